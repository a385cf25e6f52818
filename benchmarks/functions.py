"""Users' functions that are hard to trace: ``python benchmarks/functions.py [NAME ...]``.

Times are in units of one NumPy Weibull variate for each person, on one worker. A function that is
called person by person cannot be faster than those calls, so their own cost is shown too: the
time of the same calls, made again without gemspy.
Where that is above the target, it takes the target's place.
"""

import datetime
import functools
import math
import statistics
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from harness import best
from scipy import integrate, interpolate, stats

import gemspy as gp

TO = 10
AGES = np.arange(111.0)
MORTALITY = 0.002 + 0.00004 * np.exp(0.088 * AGES)
AGE_GROUPS = pd.DataFrame({"start": [0, 45, 65], "stop": [45, 65, 150], "rate": [0.02, 0.06, 0.14]})
RATE_BY_INTERVAL = AGE_GROUPS["rate"].set_axis(
    pd.IntervalIndex.from_arrays(AGE_GROUPS["start"], AGE_GROUPS["stop"], closed="left")
)
CUMULATIVE_HAZARD = interpolate.PchipInterpolator([0, 2, 4, 7, 10], [0, 0.3, 0.4, 0.85, 1.0])
RATE_SURFACE = interpolate.RectBivariateSpline(
    [0, 4, 10], [0, 55, 100], np.outer([1, 1.6, 2.5], [0.02, 0.05, 0.13]), kx=1, ky=1
)


def people(n):
    rng = np.random.default_rng(1)
    return {"age": rng.uniform(20, 80, n), "score": rng.uniform(-1, 1, n)}


@functools.cache
def risk_model():
    from sklearn.linear_model import LogisticRegression

    rng = np.random.default_rng(2)
    x = rng.normal(size=(300, 2))
    return LogisticRegression().fit(x, x[:, 0] + rng.normal(size=300) > 1)


def predicted_rate(bl):
    survival = risk_model().predict_proba([[bl["score"], bl["age"] / 50]])[0, 0]
    return -math.log(survival)


def filtered_table(bl):
    in_group = (AGE_GROUPS["start"] <= bl["age"]) & (AGE_GROUPS["stop"] > bl["age"])
    return AGE_GROUPS.loc[in_group, "rate"].iloc[0]


def frozen_mean(bl):
    return 1 / stats.gamma(3, scale=bl["age"] / 15).mean()


def integrated_exposure(bl):
    exposure, _ = integrate.quad(lambda years: math.exp(years * bl["score"]), 0, 2)
    return exposure / 20


def interval_index(t, bl):
    return RATE_BY_INTERVAL[bl["age"] + t]


def periodic(t, bl):
    return np.interp(t, [0.1, 0.6], [0.3, 0.1], period=1) * bl["age"] / 50


def spline_derivative(t, bl):
    return math.exp(bl["score"]) * CUMULATIVE_HAZARD(t, nu=1)


def spline_surface(t, bl):
    return RATE_SURFACE(t, bl["age"])[0, 0]


def calendar_month(t, bl):
    date = datetime.date(2024, 1, 1) + datetime.timedelta(days=t * 365.25)
    is_winter = date.month == 12 or date.month <= 2
    return bl["age"] * (0.01 if is_winter else 0.003)


def normal_cdf(t, bl):
    return statistics.NormalDist(4, 2).cdf(bl["score"] + t) / 3


def row_by_which(t, bl):
    return MORTALITY[np.where(bl["age"] + t >= AGES)[0][-1]]


def row_by_mask(t, bl):
    age = bl["age"] + t
    return MORTALITY[(age >= AGES) & (age < AGES + 1)][0]


def one_transition(law, n):
    model = gp.Model(["alive", "dead"], [gp.Transition("alive", "dead", law)])
    baseline = people(n)
    return lambda: model.simulate(n, to=TO, seed=1, baseline=baseline, workers=1)


def forty_states(n):
    """One hazard in every cell, which works out the current state from the history."""
    numbers = np.asarray(gp.auxcounter(40))

    def progression(t, bl, history):
        latest = max(np.where(history > 0)[0]) + 1 if any(history != 0) else 1
        state = np.argwhere(numbers == latest)[0][1]
        is_old = bl["age"] + sum(history) + t > 50
        return (0.4 + state / 100) * (1.5 if is_old else 1)

    hazards = gp.generateHazardMatrix(40)
    for state in range(1, 40):
        hazards[state, state + 1] = progression
    for state in range(1, 36):
        hazards[state, state + 5] = progression
    parameters = gp.generateParameterMatrix(hazards)
    baseline = people(n)
    return lambda: gp.simulateCohort(
        hazards, parameters, n, baseline=baseline, to=3, seed=1, workers=1
    )


@dataclass(frozen=True)
class Workload:
    n: int
    target: int
    #: For a model of one transition, its law and the function that the law is given.
    law: Callable | None = None
    function: Callable | None = None


WORKLOADS = {
    "sklearn_predict": Workload(2000, 25_000, gp.Exponential, predicted_rate),
    "pandas_filter_by_age": Workload(2000, 25_000, gp.Exponential, filtered_table),
    "mean_of_frozen": Workload(2000, 25_000, gp.Exponential, frozen_mean),
    "quad_of_covariate": Workload(20_000, 25_000, gp.Exponential, integrated_exposure),
    "pandas_interval_index": Workload(100, 25_000, gp.Hazard, interval_index),
    "periodic_interp": Workload(100, 25_000, gp.Hazard, periodic),
    "spline_derivative": Workload(200, 25_000, gp.Hazard, spline_derivative),
    "spline_surface": Workload(200, 25_000, gp.Hazard, spline_surface),
    "normal_dist": Workload(200, 25_000, gp.Hazard, normal_cdf),
    "calendar_month": Workload(200, 100_000, gp.Hazard, calendar_month),
    "row_by_which": Workload(10_000, 2000, gp.Hazard, row_by_which),
    "row_by_mask": Workload(10_000, 2000, gp.Hazard, row_by_mask),
    "forty_states": Workload(10_000, 15_000),
    # That is 60 million units in all.
    "forty_states_200": Workload(200, 300_000),
}


def own_calls(workload):
    """The seconds that a run's plain calls take, when they are made again without gemspy."""
    function = workload.function
    calls = []

    @functools.wraps(function)
    def logged(*given, **named):
        result = function(*given, **named)
        # While the function is traced, it appends to a copy of the list.
        calls.append((given, named))
        return result

    one_transition(workload.law(logged), workload.n)()
    columns = list(people(1))

    def as_dict(value):
        return {name: value[name] for name in columns} if hasattr(value, "keys") else value

    arguments = [[as_dict(one) for one in (*given, *named.values())] for given, named in calls]
    seconds, _ = best(lambda: [function(*one) for one in arguments])
    return seconds


def main(names):
    if unknown := set(names) - set(WORKLOADS):
        sys.exit(f"Unknown workloads {sorted(unknown)}. Known: {', '.join(WORKLOADS)}.")
    warnings.simplefilter("ignore", gp.GemspyWarning)
    print(f"{'':22}{'people':>8}{'units':>10}{'own calls':>11}{'target':>9}")
    for name in names or WORKLOADS:
        workload = WORKLOADS[name]
        if workload.function is None:
            seconds, unit = best(forty_states(workload.n))
            own = "-"
        else:
            seconds, unit = best(one_transition(workload.law(workload.function), workload.n))
            own = f"{own_calls(workload) / unit / workload.n:,.0f}"
        units = seconds / unit / workload.n
        verdict = "  over" if units > workload.target else ""
        figures = f"{workload.n:>8,}{units:>10,.0f}{own:>11}{workload.target:>9,}"
        print(f"{name:22}{figures}{verdict}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
