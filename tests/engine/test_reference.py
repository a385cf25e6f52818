"""Simulation against exact answers; the figures are those of the reference README."""

import cases
import numpy as np
import pytest
from exact_answers import EXACT
from helpers import assert_estimates, assert_share, deaths

import gemspy as gp

N = 200_000


def test_every_case_is_covered():
    assert set(EXACT) == set(cases.NAMES)


@pytest.mark.parametrize("route", ["gems", "model"])
@pytest.mark.parametrize("name", cases.NAMES)
def test_exact_case(name, route):
    case = EXACT[name]
    run = {
        "to": 100 if name == "singular" else max(case["times"]),
        "seed": 3,
        "baseline": cases.people(N),
    }
    if route == "gems":
        cohort = cases.through_gems(name, N, **run)
        occupancy = gp.transitionProbabilities(cohort, case["times"])
        incidence = gp.cumulativeIncidence(cohort, case["times"])
    else:
        cohort = cases.model(name).simulate(N, **run)
        occupancy = cohort.transition_probabilities(case["times"])
        incidence = cohort.cumulative_incidence(case["times"])
    assert_share(occupancy.probabilities, case["probabilities"], N)
    assert_share(incidence.probabilities["State 2"], case["ever_in_2"], N)


def test_background_mortality_by_age_with_excess_by_time_in_state():
    model = gp.Model(
        ["ill", "dead"],
        [
            gp.Transition("ill", "dead", gp.Piecewise([70], [0.02, 0.05]), clock="age"),
            gp.Transition("ill", "dead", gp.Weibull(0.8, 4)),
        ],
    )
    cohort = model.simulate(N, to=5, seed=1, baseline={"age": 68})
    assert_share(cohort.transition_probabilities(5).probabilities["ill"], 0.250214, N)


def test_fixed_delay_is_exact():
    moves = [(1, 2, gp.Fixed(9)), (2, 3, gp.Fixed(0.25)), (2, 4, gp.Exponential(0.4))]
    cohort = gp.Model(4, [gp.Transition(*move) for move in moves]).simulate(N, to=20, seed=1)
    assert_share((cohort["State 3"] == 9.25).mean(), 0.904837, N)


def test_elapsed_time_conditions_on_survival():
    assert_share(np.mean(deaths(gp.Weibull(0.8, 4), N, elapsed=2) > 3), 0.537358, N)


def test_run_without_horizon_ends_when_some_never_leave():
    assert_share(np.isinf(deaths(gp.Gompertz(-0.05, 0.04), N)).mean(), 0.449329, N)


def test_simple_person():
    cohort = gp.models.simple_person().simulate(N, seed=1)
    assert_share(cohort[["cancer", "cancer death"]].notna().mean(), [0.505643, 0.199330], N)
    assert_estimates(cohort.length_of_stay().loc[["healthy", "cancer"]], [67.49983, 8.21131])
    assert_share(cohort.transition_probabilities(70).probabilities["cancer"], 0.193988, N)


@pytest.mark.parametrize(("zsd", "ever"), [(0, 0.405368), (1, 0.408481)])
def test_cure_and_frailty(zsd, ever):
    n = 2_000_000  # Enough to tell the two apart.
    cohort = gp.models.cure_and_frailty(cure=0.2, zsd=zsd).simulate(n, seed=1)
    assert_share(cohort["cancer"].notna().mean(), ever, n)
    assert cohort.summary()["ended"].iloc[:2].sum() == 0


def test_illness_death_options():
    for clock, name in [("reset", "benchmark"), ("forward", "benchmark_forward")]:
        case = EXACT[name]
        cohort = gp.models.illness_death(clock=clock).simulate(N, to=30, seed=2)
        assert_share(
            cohort.transition_probabilities(case["times"]).probabilities, case["probabilities"], N
        )
    never = gp.Exponential(0)
    model = gp.models.illness_death(
        onset=gp.Exponential(0.3), recovery=0.6, death_well=never, death_ill=never
    )
    ill = model.simulate(N, to=2, seed=2).transition_probabilities(2).probabilities["ill"]
    assert_share(ill, (1 - np.exp(-1.8)) / 3, N)
