"""Random functions, made of the idioms that people use, against plain calls for one person."""

import math

import numpy as np
import pytest
from helpers import survival_model
from hypothesis import given, settings
from hypothesis import strategies as st

import gemspy as gp

N, TO = 24, 6
_u = np.random.default_rng(2).random((4, N))
PEOPLE = {
    "age": 30 + 40 * _u[0],
    "sex": (_u[1] < 0.5).astype(int),
    "smoker": _u[2] < 0.4,
    "site": np.array(["a", "b", "c"])[(3 * _u[3]).astype(int)],
}
ROWS = [{name: column[who].item() for name, column in PEOPLE.items()} for who in range(N)]
SHARED = """
import math
from math import exp
import numpy as np
TABLE = np.linspace(0.1, 1.2, 12)
LIST = TABLE.tolist()
BY_SITE = {"a": 0.3, "b": 0.8, "c": 1.1}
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


def conditions(values):
    return st.builds(str.format, st.sampled_from(TESTS), values, values).map("({})".format)


def combined(values):
    test = conditions(values)
    return st.builds(str.format, st.sampled_from(FORMS), values, values, test, test)


VALUES = st.recursive(LEAVES, combined, max_leaves=5)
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
    names = {}
    exec(source, names)
    return names["f"]


def as_an_action(function, time):
    event = gp.Event("look", "alive", gp.At(time), function)
    model = gp.Model(["alive"], events=[event], variables={"x": 0.0})
    return model.simulate(N, to=TO, seed=1, baseline=PEOPLE).variables["x"].to_numpy()


@settings(max_examples=60)
@given(
    st.lists(STATEMENTS, min_size=1, max_size=3), st.floats(0.1, 5).map(lambda t: t + math.pi / 99)
)
def test_values_are_those_of_plain_calls(statements, time):
    f = function_of(statements)
    values = as_an_action(lambda t, bl: {"x": f(t, bl)}, time)
    np.testing.assert_allclose(values, [f(time, row) for row in ROWS], rtol=1e-9)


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
