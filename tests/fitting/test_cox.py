"""A Cox model simulates its data, ties included, and is as uncertain as they leave it."""

import numpy as np
import pandas as pd
import public_data
import pytest
import r_answers
from helpers import assert_share
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gemspy as gp

N = 40_000


def shares(histories, times, *arguments):
    model = gp.fit(histories, "cox", *arguments).model.with_uncertainty(None)
    return model.simulate(N, to=max(times), seed=1).transition_probabilities(times).probabilities


def test_tied_times_give_back_survival_and_causes():
    counts = [300, 300, 100, 100, 200]
    table = {
        "time": np.repeat([1, 1, 2, 9, 9], counts),
        "status": np.repeat([1, 2, 1, 2, 0], counts),
    }
    assert_share(shares(gp.read_histories(table), [1, 9]), [[0.4, 0.3, 0.3], [0.2, 0.4, 0.4]], N)


@pytest.mark.filterwarnings("ignore:People are followed beyond")
@pytest.mark.parametrize("clock", ["forward", "reset"])
@pytest.mark.parametrize("recovery", [0, 0.3])
def test_whole_years_in_several_states_give_back_the_occupancy(clock, recovery):
    matrix = [["rest", 0.4, 0.1], [recovery, "rest", 0.4], [0, 0, 1]]
    cohort = gp.discrete_model(["well", "ill", "dead"], matrix).simulate(N, to=5, seed=2)
    exact = [np.linalg.matrix_power(_filled(matrix), k)[0] for k in (1, 2, 4)]
    assert_share(shares(cohort, [1, 2, 4], clock), exact, N / 2)


def _filled(matrix):
    numbers = np.array([[0 if cell == "rest" else cell for cell in row] for row in matrix], float)
    return numbers + np.diag(1 - numbers.sum(axis=1))


def test_draws_are_as_uncertain_as_survfit():
    right = r_answers.LUNG["cox"]
    model = gp.fit(gp.read_histories(public_data.lung()), "cox", formula="age + sex").model
    cohort = model.simulate(300_000, to=365, seed=1, draws=600, baseline={"age": 60, "sex": 1})
    curves = cohort.transition_probabilities(right["times"])
    assert_allclose(curves.probabilities["alive"], right["survival"], atol=0.006)
    assert_allclose(curves.parameter_sd["alive"], right["se"], rtol=0.12)


def test_going_past_the_data_gives_a_warning():
    table = {"time": [1, 2, 3, 4], "status": [1, 1, 0, 0], "age": 60}
    model = gp.fit(gp.read_histories(table), "cox").model
    model.simulate(50, to=4, seed=1)
    with pytest.warns(gp.GemspyWarning, match="beyond the data.*0 to 4"):
        model.simulate(50, to=4.5, seed=1)
    model = gp.fit(gp.read_histories(table), "cox", "age").model
    with pytest.warns(gp.GemspyWarning, match="beyond the data.*60 to 64"):
        model.simulate(50, to=3, seed=1, baseline={"age": 40})


@settings(max_examples=10)
@given(st.integers(0, 10_000))
def test_ties_and_late_entry_as_in_lifelines(seed):
    lifelines, rng = pytest.importorskip("lifelines"), np.random.default_rng(seed)
    table = pd.DataFrame({"entry": rng.integers(0, 3, 80) + 0.5, "x": rng.normal(size=80)})
    table["time"] = np.ceil(table["entry"] + rng.exponential(3 * np.exp(table["x"] / 2)))
    table["status"], table["z"] = rng.random(80) < 0.8, rng.integers(0, 2, 80)
    options = {"entry_col": "entry", "fit_options": {"precision": 1e-10, "r_precision": 1e-14}}
    theirs = lifelines.CoxPHFitter().fit(table, "time", "status", **options)
    ours = gp.fit(gp.read_histories(table), "cox", "forward", "x + z")
    assert ours.log_likelihood == pytest.approx(theirs.log_likelihood_)
    assert_allclose(
        ours.estimates[["estimate", "se"]][1:], theirs.summary[["coef", "se(coef)"]], atol=1e-5
    )
