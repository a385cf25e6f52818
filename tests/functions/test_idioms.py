"""What people write in functions runs on arrays, and gives each person what a plain call would."""

import bisect
import dataclasses
import functools
import itertools
import math
import math as m
import statistics
import sys
import types
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor
from math import exp, floor, log

import numpy as np
import pandas as pd
import pytest
from helpers import survival_model
from numpy import where, zeros
from scipy import integrate, interpolate, special, stats

import gemspy as gp

N, TO = 60, 12
_u = np.random.default_rng(5).random((5, N))
PEOPLE = pd.DataFrame(
    {
        "age": 20 + 60 * _u[0],
        "sex": (_u[1] < 0.5).astype(int),
        "smoker": _u[2] < 0.3,
        "stage": np.array(["early", "mid", "late"])[(3 * _u[3]).astype(int)],
        "dose": np.array([0.5, 1.0, 2.5])[(3 * _u[4]).astype(int)],
    }
)
RATES = np.outer([1.0, 1.5], 0.02 + 0.002 * np.arange(100))
LISTS = RATES.tolist()
BY_AGE = dict(enumerate(RATES[0].tolist()))
BY_BOTH = {(sex, age): RATES[sex, age] for sex, age in np.ndindex(RATES.shape)}
BY_STAGE = {"early": {0: 0.1, 1: 0.15}, "mid": {0: 0.2, 1: 0.25}, "late": {0: 0.4, 1: 0.5}}
TABLE = pd.DataFrame(RATES.T, columns=["women", "men"])
CUTS, STEPS = [1.0, 2.5, 6.0], [0.3, 0.1, 0.05, 0.2]
SPLINE = interpolate.CubicSpline([0, 2, 5, 12], [0.2, 0.1, 0.15, 0.3])
LINEAR = interpolate.interp1d([0, 2, 5, 12.5], [0.2, 0.1, 0.15, 0.3])
BETA = np.array([0.01, 0.3])
SETTINGS = types.SimpleNamespace(rates=STEPS, link=math.exp)
Pair = namedtuple("Pair", "early late")
PAIR = Pair(0.3, 0.1)


def expit(x):
    return 1 / (1 + exp(-x))


@functools.cache
def remembered(sex):
    return math.sqrt(1 + sex)


@dataclasses.dataclass
class Score:
    slope: float

    def linear(self, age):
        return math.exp(self.slope * (min(age, 70) - 50))

    @property
    def base(self):
        return RATES[0]

    @staticmethod
    def boost(sex):
        return math.pow(1.3, sex)

    def __call__(self, t, bl):
        return self.base[int(t)] * self.linear(bl["age"] + t) * Score.boost(bl["sex"])


class Steeper(Score):
    def linear(self, age):
        return 2 * super().linear(round(age)) if age > 200 else math.log(age) / 4


def ladder(t, bl):
    if t < 1:
        return 0.5
    elif 1 <= t < 3 and not bl["smoker"]:
        return 0.05
    elif bl["sex"] == 1 or bl["age"] + t > 65:
        return 0.2 * math.exp(-0.1 * t)
    return 0.02 * t


def imports_inside(t, bl):
    import math
    from math import sqrt

    return 0.1 * math.exp(bl["sex"]) * sqrt(1 + t)


def masks(t, bl):
    h = zeros(len(t))
    h[t < 2] = 0.3
    later = t >= 2
    h[later] = 0.1 * np.exp(-0.1 * t[later])
    h[(t > 5) & (bl["sex"] == 1)] *= 2
    return h


def loops_over_times(t, bl):
    h = np.empty(len(t))
    for i in range(len(t)):
        h[i] = 0.3 if t[i] < bl["dose"] else 0.1
    return h


def fills_a_matrix(t, bl):
    table = np.zeros((2, 2))
    table[0][1] = bl["dose"] / 10
    table[1, :] = [0.2, 0.01 * t]
    return table[bl["sex"], 1]


def catches(t, bl):
    try:
        ratio = 1 / bl["sex"]
    except ZeroDivisionError:
        ratio = 3
    try:
        return ratio * 0.05 * math.log(bl["age"] - 50 + t) ** 2
    except ValueError:
        return 0.1


def matches(t, bl):
    match bl["stage"]:
        case "early" | "mid":
            return 0.1
        case _:
            return 0.3 / (1 + t)


def counts_doses(t, bl):
    h = 0.05
    for k in range(1 + bl["sex"]):
        h += 0.3 * exp(-(t - 2 * k)) if t > 2 * k else 0
    return h


def closure(cuts, rates):
    link = math.exp
    return lambda t, bl: rates[bisect.bisect(cuts, t)] * link(0.2 * bl["sex"])


def for_arrays(t, bl):
    x = np.column_stack([bl["age"] - 50, bl["sex"]])
    basis = np.maximum(t[:, None] - np.array(CUTS), 0)
    return 0.1 * np.exp(x @ BETA + (basis * [0.1, -0.2, 0.1]).sum(axis=1))


def masks_people(t, bl):
    h = np.full_like(t, 0.1)
    old = bl["age"] > 50
    h[old] = bl["age"][old] / 300
    return h * np.ones(len(bl["sex"]))


def takes_either(t, bl):
    if isinstance(t, float):
        return 0.1 + 0.1 * bl["sex"]
    return np.full(len(t), 9.0)


def writes_out(t, bl):
    h, ratio = 0.05 * t, np.ones_like(t)
    np.minimum(h, 0.2, out=h)
    np.divide(3, t, out=ratio, where=t > 3)
    np.clip(h, 0.08, None, out=h)
    np.putmask(h, t > 9, 0.4)
    h[np.where(t < 1)] = 0.3
    return h * ratio


def catches_anything(t, bl):
    try:
        return min(math.exp(12 * bl["age"]), 0.3) / bl["sex"] * {"early": 1, "mid": 2}[bl["stage"]]
    except:  # noqa: E722
        return 0.1 + 0.1 * is_listed(bl["stage"])


def is_listed(stage):
    try:
        return SHARES[stage]
    except KeyError:
        return 0


def aliases(t, bl):
    values = np.array([bl["age"], t])
    same = np.asarray(values, dtype=float)
    same[0] = min(same[0], 60)
    return values[0] / 300


def changes_a_row(t, bl):
    rates = np.full((2, 2), 0.05)
    rates[bl["sex"]][0] *= 1 + 3 * (t > 5)
    return rates[bl["sex"], 0]


@dataclasses.dataclass
class Logged:
    value: float

    def __post_init__(self):
        self.log = math.log(self.value)


SHARES = {"early": 1, "late": 2}
SERIES = pd.Series([0.1, 0.2, 0.3], ["early", "mid", "late"])
GRID = interpolate.RegularGridInterpolator(
    ([20, 50, 80], [0, 4, 13]), RATES[0, 30:39].reshape(3, 3)
)
IDIOMS = {
    "out": writes_out,
    "any exception": catches_anything,
    "aliases": aliases,
    "a Series": lambda t, bl: SERIES[bl["stage"]].to_numpy(),
    "c_": lambda t, bl: 0.05 * np.exp(np.c_[bl["age"], t / 4] @ BETA),
    "grid": lambda t, bl: GRID((bl["age"], t)),
    "softmax": lambda t, bl: special.softmax([t / 9, bl["dose"]])[0] + np.linalg.norm([t, 1]) / 99,
    "Polynomial": lambda t, bl: np.polynomial.Polynomial([0.1, 0.02])(t) * bl["dose"],
    "if, elif, and, or, not": ladder,
    "math by any name": lambda t, bl: 0.1 * m.exp(bl["sex"]) * log(2 + t, 3) * expit(t - 3),
    "imports inside": imports_inside,
    "min, max, abs": lambda t, bl: max(0.05, min(0.3, abs(t - 5) / bl["age"] * 4), 0.01 * t),
    "int and a list": lambda t, bl: LISTS[bl["sex"]][int(bl["age"] + t)],
    "floor and rows": lambda t, bl: RATES[bl["sex"]][floor(bl["age"] + t)],
    "a column": lambda t, bl: RATES[:, min(math.ceil(bl["age"] + t), 85)][bl["sex"]],
    "round": lambda t, bl: round(bl["age"], 1) / 400 + round(t) / 100,
    "quotient and rest": lambda t, bl: 0.02 * (t // 2.5) + 0.1 * ((t + bl["dose"]) % 1.5),
    "dict by age": lambda t, bl: BY_AGE[int(bl["age"] + t)],
    "dict by pairs": lambda t, bl: BY_BOTH[bl["sex"], int(bl["age"] + t)],
    "dict of dicts": lambda t, bl: BY_STAGE[bl["stage"]][bl["sex"]],
    "dict.get": lambda t, bl: {0.5: 0.1, 1: 0.2}.get(bl["dose"], 0.3) + BY_AGE.get(int(t) - 3, 0),
    "a list written in place": lambda t, bl: [0.1, 0.3][bl["smoker"]] * (1, 2, 3)[int(t / 5)],
    "pandas": lambda t, bl: TABLE.loc[int(bl["age"] + t), "men"] + TABLE["women"].iloc[bl["sex"]],
    "text": lambda t, bl: 0.1 + 0.1 * bl["stage"].startswith("l") + 0.2 * ("i" in bl["stage"]),
    "in": lambda t, bl: 0.3 if bl["stage"] in ("mid", "late") or int(t) in {2, 3} else 0.1,
    "match": matches,
    "counting": lambda t, bl: (
        0.1 * ((t > 1) + (t > 2) + bl["smoker"]) + sum(t > c for c in CUTS) / 9
    ),
    "masks": masks,
    "loop over times": loops_over_times,
    "list of times": lambda t, bl: np.array([0.3 if one < 2 else 0.1 for one in t]),
    "matrix": fills_a_matrix,
    "try": catches,
    "range": counts_doses,
    "closure and bisect": closure(CUTS, STEPS),
    "object": Score(0.02),
    "method": lambda t, bl: Steeper(0.02).linear(bl["age"] + t) / 9,
    "partial": functools.partial(lambda scale, t, bl: scale * exp(0.1 * t * bl["sex"]), 0.1),
    "cache": lambda t, bl: 0.1 * remembered(bl["sex"]),
    "namespace": lambda t, bl: SETTINGS.rates[bl["sex"]] * SETTINGS.link(-t / 9) + PAIR.late,
    "vectorize": lambda t, bl: np.vectorize(expit)(t - 4) / 3,
    "where": lambda t, bl: where((t < 2) | ~np.bool_(bl["smoker"]), 0.1, 0.05 * t**0.5),
    "select": lambda t, bl: np.select([t < 1, t < 4], [0.3, 0.1 * t], 0.05),
    "piecewise": lambda t, bl: np.piecewise(t, [t < 2, t >= 2], [0.3, lambda s: 0.4 / s]),
    "searchsorted": lambda t, bl: np.array(STEPS)[np.searchsorted(CUTS, t * bl["dose"])],
    "digitize": lambda t, bl: np.take(STEPS, np.digitize(t, CUTS)),
    "interp": lambda t, bl: np.interp(bl["age"] + t, [30, 50, 70], [0.1, 0.3, 0.05]),
    "clip": lambda t, bl: np.clip(0.02 * np.exp(0.4 * t), 0.05, bl["dose"] / 2),
    "dot": lambda t, bl: 0.05 * np.exp(np.dot(BETA, [bl["age"], bl["sex"]]) - 0.1 * t),
    "sum of products": lambda t, bl: 0.05 * np.exp(np.sum(BETA * np.array([bl["age"], t / 4]))),
    "polyval": lambda t, bl: np.polyval([0.004, -0.03, 0.2], t) + np.poly1d([0.01, 0])(t),
    "sort": lambda t, bl: np.sort([t, 3, bl["dose"]])[1] / 10 + np.argmax([t, 4]) / 10,
    "nan": lambda t, bl: np.nan_to_num(np.sqrt(np.float64(5) - t) / 9, nan=0.3),
    "two curves": lambda t, bl: np.maximum(
        0.1 * np.exp(0.1 * t), bl["dose"] * 0.1 * np.exp(t / 10)
    ),
    "a curve's sign": lambda t, bl: 0.5 if math.sin(t + bl["dose"]) > 0.9 else 0.1,
    "for arrays": for_arrays,
    "masks people": masks_people,
    "special": lambda t, bl: special.expit(t - 5) * special.gamma(1 + t / 9) * math.erf(t) / 3,
    "density": lambda t, bl: 0.05 + stats.gamma.pdf(t, 3, scale=bl["dose"]),
    "frozen": lambda t, bl: (d := stats.lognorm(0.8, scale=5 * bl["dose"])).pdf(t) / d.sf(t),
    "splines": lambda t, bl: (SPLINE(t) + LINEAR(t)) * bl["dose"] / 2,
}
LOST = {
    "a class": lambda t, bl: Logged(bl["age"] + t).log / 20,
    "type": lambda t, bl: 0.1 if type(bl["sex"]) is int and type(t) is float else 0.3,
    "is True": lambda t, bl: 0.4 if bl["smoker"] is True and (t < 3) is True else 0.1,
    "isinstance": takes_either,
    "text of a number": lambda t, bl: float(f"{bl['age']:.0f}") / 300 * (2 if t < 2 else 1),
    "another library": lambda t, bl: statistics.NormalDist(5, 3).cdf(t) * bl["dose"] / 4,
    "a row that is changed": changes_a_row,
    "not, on arrays": lambda t, bl: np.where(~(t[0] > np.float64(2)), np.sinc(t / 9), 0.3),
}


def plain_call(function, t, row):
    """With Python's own values; else with a vector of times; else with arrays of one."""
    arrays = {name: np.array([value]) for name, value in row.items()}
    for given in ((t, row), (np.array([t]), row), (np.array([t]), arrays)):
        try:
            with np.errstate(all="ignore"):
                return np.ravel(function(*given))[0]
        except (TypeError, IndexError, AttributeError):
            continue
    raise AssertionError


def check_against_quadrature(function, people=PEOPLE, checked=6):
    model = survival_model(gp.Hazard(function))
    run = {"to": TO, "seed": 3, "baseline": people}
    times = model.simulate(len(people), **run)["dead"].to_numpy()
    draws = survival_model(gp.Exponential(1)).simulate(len(people), seed=3)["dead"].to_numpy()
    for time, draw, row in zip(times, draws, people.to_dict("records")[:checked], strict=False):
        end = TO if np.isnan(time) else time
        edges = np.append(np.arange(0, end, 0.5), end)
        total = sum(
            integrate.quad(lambda t, row=row: plain_call(function, t, row), a, b, epsabs=1e-7)[0]
            for a, b in itertools.pairwise(edges)
        )
        assert total < draw if np.isnan(time) else total == pytest.approx(draw, abs=1e-4)
    return model


def values_at(function, t, people):
    """Everybody's value at one time, as an action sees it."""
    event = gp.Event("look", "alive", gp.At(t), lambda t, bl: {"x": function(t, bl)})
    model = gp.Model(["alive"], events=[event], variables={"x": 0.0})
    return model.simulate(len(people), to=TO, seed=1, baseline=people).variables["x"].to_numpy()


@pytest.mark.parametrize("name", IDIOMS)
def test_an_idiom_is_followed_and_right(name):
    function = IDIOMS[name]
    model = check_against_quadrature(function, checked=2 if name in ("frozen", "density") else 6)
    assert model.explain()["route"].tolist() in (["arrays"], ["branches"])
    for t in (0.4, 2.5, 7.3):
        expected = [plain_call(function, t, row) for row in PEOPLE.to_dict("records")]
        np.testing.assert_allclose(values_at(function, t, PEOPLE), expected, rtol=1e-12)


@pytest.mark.parametrize("name", LOST)
def test_what_cannot_be_followed_is_right_with_one_warning(name):
    with pytest.warns(gp.GemspyWarning, match=r"one person at a time.*model.explain\(\)") as told:
        model = check_against_quadrature(LOST[name], PEOPLE[:4])
    assert len(told) == 1
    assert model.explain()["route"].tolist() == ["person by person"]


def test_modules_and_globals_are_left_as_they_were_also_with_threads():
    module, memo, seen = sys.modules[__name__], {}, set()
    before = dict(vars(module)), dict(vars(math)), RATES.copy()

    def hazard(t, bl):
        seen.add(sys.modules[__name__].exp)
        memo[bl["sex"]] = RATES[bl["sex"], 0]
        return memo[bl["sex"]] * exp(t / 9)

    def run(seed):
        return survival_model(gp.Hazard(hazard)).simulate(N, to=TO, seed=seed % 2, baseline=PEOPLE)

    with ThreadPoolExecutor(4) as pool:
        cohorts = list(pool.map(run, range(8)))
    assert all(cohort.stays.equals(cohorts[k % 2].stays) for k, cohort in enumerate(cohorts))
    assert (dict(vars(module)), dict(vars(math))) == before[:2]
    assert np.array_equal(RATES, before[2])
    assert seen == {math.exp}
    assert all(isinstance(value, float) for value in memo.values())


def test_a_global_that_changes_between_runs_is_read_afresh():
    rate = [1.0]
    model = survival_model(gp.Hazard(lambda t, bl: rate[0] + 0 * t))
    first = model.simulate(5, seed=1)["dead"]
    rate[0] = 2.0
    np.testing.assert_allclose(model.simulate(5, seed=1)["dead"], first / 2)
