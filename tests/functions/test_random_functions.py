"""Random functions, made of the idioms that people use, against plain calls for one person."""

import enum
import math

import numpy as np
import pandas as pd
import pytest
from helpers import survival_model
from hypothesis import given, settings
from hypothesis import strategies as st

import gemspy as gp


class Arm(enum.Enum):
    CONTROL = 0
    LOW = 1
    HIGH = 2


def _table(n):
    rng = np.random.default_rng(2)
    return pd.DataFrame(
        {
            "age": rng.uniform(30, 70, n),
            "sex": rng.integers(0, 2, n),
            "smoker": rng.random(n) < 0.4,
            "site": rng.choice(["a", "b", "c"], n),
            "code": rng.choice(["B", "B20", "A15.3", "17", "<50"], n),
            "arm": rng.choice(list(Arm), n),
            "born": pd.Timestamp("1960-01-01") + pd.to_timedelta(rng.integers(0, 9000, n), "D"),
            "cd4": np.where(rng.random(n) < 0.3, np.nan, rng.uniform(50, 900, n)),
            "note": pd.Series(rng.choice([None, "seen", "away"], n), dtype=object),
            "grade": pd.Series(rng.choice(np.array([1, 2.5, "x"], object), n), dtype=object),
        }
    )


N, TO = 24, 6
#: More people than a check samples, so that a wrong trace could get past it.
MANY = _table(120)
PEOPLE = MANY[:N]
ROWS = PEOPLE.to_dict("records")
SHARED = """
import copy, dataclasses, datetime, functools, math, types
from math import exp
import numpy as np
import pandas as pd
TABLE = np.linspace(0.1, 1.2, 12)
LIST = TABLE.tolist()
BY_SITE = {"a": 0.3, "b": 0.8, "c": 1.1}
BY_ARM = dict(zip(Arm, [0.2, 0.7, 1.4]))
EDGES = np.linspace(0.013, 3.013, 21)
EFFECTS = types.SimpleNamespace(sex=0.3, smoker=0.6)
START = pd.Timestamp("1972-06-01")
@dataclasses.dataclass
class Patient:
    level: float = 0.5
    def doubled(self):
        return 2 * self.level
    @functools.cached_property
    def squared(self):
        return self.level * self.level
USUAL = Patient()
class Capped:
    def __init__(self, level):
        self.level = level
    @property
    def level(self):
        return self._level
    @level.setter
    def level(self, level):
        self._level = min(level, 0.9)
def changed(level):
    patient = copy.copy(USUAL)
    patient.level = level
    return patient
def number_in(text):
    try:
        return float(text) / 20
    except ValueError:
        return 0.45
def filled(value, default):
    return default if math.isnan(value) else value / 500
def damped(x):
    return x / (1 + abs(x))
class Risk:
    slope = 0.4
    def of(self, x):
        return math.sqrt(self.slope + x * x)
risk = Risk()
def scaled_by(k):
    return lambda x: k * x if x > 0.5 else x
halved = scaled_by(0.5)
"""
LEAVES = st.sampled_from(
    [
        *("t", "t", "t / 3", "0.37", "1.3", "x", "bl['age'] / 50", "bl['sex']", "bl['smoker']"),
        *("BY_SITE[bl['site']]", "(bl['age'] + t) / 60"),
    ]
)
FORMS = [
    *("({0} + {1})", "({0} - {1})", "({0} * {1})", "({0} / (1.1 + abs({1})))", "abs({0}) ** 0.7"),
    *("min({0}, {1})", "max({0}, {1}, 0.21)", "np.minimum(1.0 * {0}, {1})"),
    *("np.clip(1.0 * {0}, 0.23, 1.7)", "exp(damped({0}))", "math.log(1.2 + abs({0}))"),
    *("np.sin(3.0 * {0})", "risk.of({0})", "halved({0} + 0.013)", "(({0} + 0.013) % 0.7)"),
    *("int({0} + 0.013)", "math.floor(2 * {0} + 0.013)", "LIST[int(abs({0}) + 0.013) % 12]"),
    *("TABLE[min(int(4 * abs({0}) + 0.013), 11)]", "[0.2, 0.9][{2}]", "({0} if {2} else {1})"),
    *(
        "float(np.where({2}, {0}, {1}))",
        "(({2}) + ({3}))",
        "np.interp({0}, [0.1, 1, 3], [1, 0, 2])",
    ),
]
TESTS = [
    *("bool({0} < {1} + 0.017)", "bool(0.31 <= {0} < 1.73)", "bl['site'] == 'b'"),
    *("bool(not {0} > 0.77)", "bool({0} > 0.41 and bl['sex'] == 1)"),
    "bool(bl['smoker'] or {0} >= 1.19)",
]


#: Objects, text, enums, dates and gaps. Many of these cannot be traced.
OTHER_LEAVES = st.sampled_from(
    [
        "len(bl['code'])",
        "sum(letter.isdigit() for letter in bl['code'])",
        "bl['code'].count('5')",
        "number_in(bl['code'])",
        "BY_ARM[bl['arm']]",
        "bl['arm'].value",
        "(bl['born'] - START).days / 4000",
        "bl['born'].month / 7",
        "(0.8 if pd.isna(bl['cd4']) else bl['cd4'] / 500)",
        "float(np.nan_to_num(bl['cd4'], nan=400.0)) / 500",
        "(0.3 if isinstance(bl['grade'], str) else bl['grade'])",
        "sum(effect * bl[name] for name, effect in vars(EFFECTS).items())",
    ]
)
OTHER_FORMS = [
    "Patient({0}).doubled()",
    "Patient({0}).squared",
    "Capped({0}).level",
    "changed({0}).doubled()",
    "dataclasses.replace(USUAL, level={0}).doubled()",
    "types.SimpleNamespace(level={0}).level",
    "filled(bl['cd4'], {0})",
    "dict(a={0}, b={1}).get(bl['site'], 0.2)",
    "int(np.sum(EDGES <= {0})) / 9",
    "float(EDGES[np.where(EDGES <= 0.02 + abs({0}))[0][-1]])",
]
OTHER_TESTS = [
    "bl['arm'] is Arm.HIGH",
    "bl['arm'] == Arm.LOW",
    "bl['arm'] in (Arm.CONTROL, Arm.HIGH)",
    "bl['code'].startswith('B')",
    "bl['code'][-1] == '0'",
    "'5' in bl['code']",
    "bl['code'] < 'B'",
    "bl['code'] + bl['site'] == 'Ba'",
    "bl['born'] < START",
    "bl['born'].date() > datetime.date(1975, 1, 1)",
    "math.isnan(bl['cd4'])",
    "bl['note'] is None",
    "bl['note'] is not None and bl['note'] == 'seen'",
    "bl['grade'] == 'x'",
    "bl['smoker'] is True",
]


def conditions(values, tests=TESTS):
    return st.builds(str.format, st.sampled_from(tests), values, values).map("({})".format)


def expressions(leaves, forms, tests):
    def combined(values):
        test = conditions(values, tests)
        return st.builds(str.format, st.sampled_from(forms), values, values, test, test)

    return st.recursive(leaves, combined, max_leaves=5)


VALUES = expressions(LEAVES, FORMS, TESTS)
ANY_VALUES = expressions(LEAVES | OTHER_LEAVES, FORMS + OTHER_FORMS, TESTS + OTHER_TESTS)
ANY_STATEMENTS = st.one_of(
    st.builds("x = damped({})".format, ANY_VALUES),
    st.builds(
        "if {}:\n        x += damped({})".format, conditions(VALUES, OTHER_TESTS), ANY_VALUES
    ),
)
STATEMENTS = st.one_of(
    st.builds("x = damped({})".format, VALUES),
    st.builds(
        "if {}:\n        x = damped({})\n    elif {}:\n        return 0.4 + damped({}) / 3".format,
        *(conditions(VALUES), VALUES) * 2,
    ),
    st.builds("for k in range(1 + bl['sex']):\n        x += damped({}) / 2".format, VALUES),
    st.builds(
        "h = np.full(2, 0.3)\n    h[np.array([{}, {}])] = damped({})\n    x = h.sum()".format,
        *(conditions(VALUES), conditions(LEAVES), VALUES),
    ),
)
LOOP = st.builds("while rng.random() < 0.4:\n        x += damped({}) * rng.normal()".format, VALUES)


def function_of(statements, arguments="t, bl"):
    lines = ["x = 0.6", *statements, "return 0.4 + damped(x) / 3"]
    source = f"{SHARED}\ndef f({arguments}):\n" + "".join(f"    {line}\n" for line in lines)
    names = {"Arm": Arm, "__name__": __name__}
    exec(source, names)
    return names["f"]


def as_an_action(function, time, people=PEOPLE):
    event = gp.Event("look", "alive", gp.At(time), function)
    model = gp.Model(["alive"], events=[event], variables={"x": 0.0})
    return model.simulate(len(people), to=TO, seed=1, baseline=people).variables["x"].to_numpy()


@settings(max_examples=60)
@given(
    st.lists(STATEMENTS, min_size=1, max_size=3), st.floats(0.1, 5).map(lambda t: t + math.pi / 99)
)
def test_values_are_those_of_plain_calls(statements, time):
    f = function_of(statements)
    values = as_an_action(lambda t, bl: {"x": f(t, bl)}, time)
    np.testing.assert_allclose(values, [f(time, row) for row in ROWS], rtol=1e-9)


@pytest.mark.filterwarnings("ignore:.*one person at a time")
@settings(max_examples=60)
@given(st.lists(ANY_STATEMENTS, min_size=1, max_size=3), st.integers(0, 1000))
def test_the_route_and_the_order_of_the_rows_change_nobodys_value(statements, shuffle):
    f = function_of(statements)
    people = MANY.sample(frac=1, random_state=shuffle, ignore_index=True)
    expected = [f(1.234, row) for row in people.to_dict("records")]

    def action(t, bl):
        return {"x": f(t, bl)}

    np.testing.assert_array_equal(as_an_action(gp.untraced(action), 1.234, people), expected)
    np.testing.assert_allclose(as_an_action(action, 1.234, people), expected, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:.*one person at a time")
@settings(max_examples=25)
@given(st.lists(ANY_STATEMENTS, min_size=1, max_size=2), st.integers(0, 1000))
def test_a_hazard_gives_the_same_times_traced_and_untraced(statements, shuffle):
    f = function_of(statements)
    people = MANY.sample(8, random_state=shuffle, ignore_index=True)

    def times(hazard):
        cohort = survival_model(gp.Hazard(hazard)).simulate(8, to=TO, seed=4, baseline=people)
        return cohort["dead"].fillna(TO)

    np.testing.assert_allclose(times(f), times(gp.untraced(f)), atol=1e-5)


class Replayed:
    """One person's numbers, as they were drawn on arrays."""

    def __init__(self, numbers):
        self.numbers = iter(numbers)

    def random(self):
        return next(self.numbers)

    def normal(self):
        from statistics import NormalDist

        return NormalDist().inv_cdf(self.random())


@pytest.fixture(scope="module")
def numbers():
    def draws(count):
        return lambda rng: {"x": [rng.random() for _ in range(count)][-1]}

    return np.transpose([as_an_action(draws(count), 1.234) for count in range(1, 30)]).tolist()


@settings(max_examples=20)
@given(st.lists(STATEMENTS | LOOP, max_size=2), LOOP)
def test_loops_over_rng_are_those_of_plain_calls(numbers, statements, loop):
    f = function_of([loop, *statements], "t, bl, rng")
    values = as_an_action(lambda t, bl, rng: {"x": f(t, bl, rng)}, 1.234)
    expected = [f(1.234, row, Replayed(own)) for row, own in zip(ROWS, numbers, strict=True)]
    np.testing.assert_allclose(values, expected, rtol=1e-9)


@settings(max_examples=30)
@given(st.lists(STATEMENTS, min_size=1, max_size=2))
def test_hazards_integrate_to_each_persons_draw(statements):
    """The midpoint rule on plain calls is right to a step's width times the hazard's jumps."""
    f, run = function_of(statements), {"seed": 4, "baseline": PEOPLE}
    times = survival_model(gp.Hazard(f)).simulate(N, to=TO, **run)["dead"]
    draws = survival_model(gp.Exponential(1)).simulate(N, **run)["dead"]
    for time, draw, row in list(zip(times.fillna(TO), draws, ROWS, strict=True))[:2]:
        values = np.array([f(t, row) for t in ((np.arange(2000) + 0.5) * time / 2000).tolist()])
        total, slack = values.mean() * time, 1e-5 + np.abs(np.diff(values)).sum() * time / 2000
        assert total < draw + slack if time == TO else abs(total - draw) < slack
