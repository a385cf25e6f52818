"""Hazards whose value at one time depends on the other times get gems' grid."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, deaths

import gemspy as gp

N, TO = 200, 10


def simulated(hazard, n=N, **options):
    hf = gp.generateHazardMatrix(["alive", "dead"])
    hf[1, 2] = hazard
    return gp.simulateCohort(hf, gp.generateParameterMatrix(hf), n, to=TO, seed=1, **options)


def times_on_grid(hazard, steps=1000):
    """The times of death if each value on the grid holds until the next time of the grid."""
    grid = np.linspace(0, TO, steps)
    with np.errstate(divide="ignore"):
        rates = np.broadcast_to(hazard(grid), grid.shape)
    rates = np.where(np.isfinite(rates), rates, 0)
    cumulative = np.append(0, np.cumsum(rates[:-1] * np.diff(grid)))
    return np.interp(deaths(gp.Exponential(1), N), cumulative, grid, right=np.nan)


def without_the_pole(t):
    h = 0.3 * t**-0.4
    h[0] = 0
    return h


def running_dose(t):
    return np.cumsum(np.exp(-t / 3)) / len(t)


def share_of_follow_up(t):
    return 0.5 * t / max(t)


def step_length(t):
    return np.full(len(t), 20 * (t[1] - t[0]))


def lagged(t):
    h = np.where(t < 2, 0.5, 0.1)
    return np.append(np.repeat(h[0], 20), h)[: len(t)]


def moving_average(t):
    return pd.Series(np.where(t < 2, 0.5, 0.1)).rolling(10, min_periods=1).mean().to_numpy()


@pytest.mark.filterwarnings("ignore:.*it is given gems' whole grid")
@pytest.mark.parametrize(
    "hazard",
    [without_the_pole, running_dose, share_of_follow_up, step_length, lagged, moving_average],
)
def test_a_hazard_of_the_whole_vector_is_read_on_the_grid(hazard):
    cohort = simulated(hazard)
    np.testing.assert_allclose(cohort["dead"], times_on_grid(hazard), rtol=1e-9)
    assert cohort.model.explain()["route"].tolist() == ["time grid"]


def test_sampler_steps_sets_the_grid():
    cohort = simulated(step_length, sampler_steps=51)
    np.testing.assert_allclose(cohort["dead"], times_on_grid(step_length, 51), rtol=1e-9)


def test_each_person_has_their_own_values_on_the_grid():
    scale = np.resize([1.0, 3.0], N)
    cohort = simulated(lambda t, bl: bl["scale"] * running_dose(t), baseline={"scale": scale})
    low = times_on_grid(running_dose)
    high = times_on_grid(lambda t: 3 * running_dose(t))
    np.testing.assert_allclose(cohort["dead"], np.where(scale == 1, low, high), rtol=1e-9)


def test_a_hazard_that_treats_each_time_by_itself_is_integrated_exactly():
    cohort = simulated(lambda t: np.full(len(t), 0.08) * t)
    exact = deaths(gp.Weibull(2, 5), N, to=TO)
    np.testing.assert_allclose(cohort["dead"].fillna(np.inf), exact, rtol=1e-9)


def test_a_hazard_with_two_readings_gets_the_grid_and_a_warning_unless_declared():
    def hazard(t):
        return 0.08 * np.max(t)

    with pytest.warns(gp.GemspyWarning, match=r"whole grid.*put gp.Hazard\(function\)"):
        cohort = simulated(hazard)
    np.testing.assert_allclose(cohort["dead"], times_on_grid(hazard), rtol=1e-9)
    with pytest.warns(gp.GemspyWarning, match="mixes people up"):
        declared = simulated(gp.Hazard(hazard))
    exact = deaths(gp.Weibull(2, 5), N, to=TO)
    np.testing.assert_allclose(declared["dead"].fillna(np.inf), exact, rtol=1e-9)


def test_outside_the_gems_front_a_hazard_of_the_whole_vector_gets_a_warning():
    with pytest.warns(gp.GemspyWarning, match="depends on the other times"):
        deaths(gp.Hazard(without_the_pole), 5, to=TO)


def test_a_cohort_on_the_grid_can_be_enlarged():
    assert_same(simulated(running_dose, 30).update(N), simulated(running_dose))
