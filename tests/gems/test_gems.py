import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, assert_share

import gemspy as gp


def matrices(cells, states=3):
    hf = gp.generateHazardMatrix(states)
    mu = gp.generateParameterMatrix(hf)
    for cell, (hazard, values) in cells.items():
        hf[cell], mu[cell] = hazard, values
    return hf, mu


def benchmark():
    values = {(1, 2): [1.5, 8], (1, 3): [1.2, 20], (2, 3): [0.8, 4]}
    return matrices({cell: ("WEIBULL", v) for cell, v in values.items()}, ["well", "ill", "dead"])


def test_the_front_builds_the_same_model():
    cohort = gp.simulateCohort(*benchmark(), 500, False, to=30, seed=1, sampler_steps=50)
    assert_same(cohort, gp.models.illness_death().simulate(500, to=30, seed=1))
    assert (cohort.size, cohort.follow_up, cohort.seed) == (500, 30, 1)
    assert cohort.model.parameters["scale_2_3"] == 4


def test_matrices():
    hf, mu = benchmark()
    twin = hf.copy()
    twin["well", "dead"] = "impossible"
    assert (hf[1, 3], twin[1, 3], mu[2, 3]) == ("Weibull", "impossible", [0.8, 4])
    assert twin.possibleTransitions().to_numpy().tolist() == [[0, 1, 0], [0, 0, 1], [0, 0, 0]]
    assert "shape=0.8, scale=4" in repr(mu)
    assert "rate=?" in repr(gp.generateParameterMatrix(matrices({(1, 2): ("Exponential", 1)})[0]))
    cov = gp.generateParameterCovarianceMatrix(mu)
    assert cov[1, 2].tolist() == [[0, 0], [0, 0]]
    cov[1, 2][1, 1] = 0.25
    cohort = gp.simulateCohort(hf, mu, 5000, cov, seed=1)
    np.testing.assert_allclose(cohort.draws.std(), [0, 0.5], atol=0.03)
    assert "0.25" in repr(cohort.parameterCovariances)


def test_the_cohort_keeps_copies_of_its_inputs():
    hf, mu = benchmark()
    cohort = gp.simulateCohort(hf, mu, 5, seed=1)
    mu[1, 2][0], hf[1, 2] = 99, "impossible"
    assert (cohort.parameters[1, 2], cohort.transitionFunctions[1, 2]) == ([1.5, 8], "Weibull")


@pytest.mark.parametrize(
    "values",
    [
        [[0.3, 0.7], [0.7, 4], [1, 6]],
        [0.3, [0.7, 4], [1, 6]],
        [0.3, 0.7, 4, 1, 6],
        [0.3, 0.7, 0.7, 4, 1, 6],
        {"w": 0.3, "shapes": [0.7, 4], "scales": [1, 6]},
    ],
)
def test_forms_of_a_mixture(values):
    def run(hazard, values):
        return gp.simulateCohort(*matrices({(1, 2): (hazard, values)}), 50, seed=1)["State 2"]

    np.testing.assert_allclose(
        run("multWeibull", values), run(gp.WeibullMixture([0.3], [0.7, 4], [1, 6]), None)
    )


@pytest.mark.parametrize(
    "waiting", [[(1, 2), (2, 1)], np.ones((2, 2), bool), [["State 1", 2], [2, 1]]]
)
def test_waiting_times_and_a_backward_transition(waiting):
    hf, mu = matrices(
        {(1, 2): (lambda wait: wait, 1), (2, 1): (lambda history: 2 * history[1], None)}, 2
    )
    cohort = gp.simulateCohort(hf, mu, 1, timeToTransition=waiting, to=9)
    assert cohort.stays["exit"].tolist() == [1, 3, 4, 8, 9, 9]


def test_parameters_may_have_any_free_name_or_a_default():
    hf, mu = matrices({(1, 2): (lambda age, time=2, t=None: age * time, [3])})
    assert gp.simulateCohort(hf, mu, 1, timeToTransition=[(1, 2)])[0, 2] == 6
    mu[1, 2] = [3, 4]
    assert gp.simulateCohort(hf, mu, 1, timeToTransition=[(1, 2)])[0, 2] == 12


def test_absorbing_and_array_baseline():
    hf, mu = matrices({(1, 2): (lambda bl: bl[1], []), (2, 3): ("Exponential", 9)})
    cohort = gp.simulateCohort(
        hf, mu, 2, None, [(1, 2)], np.array([[0, 1.5], [1, 2.5]]), absorbing=[2, 3]
    )
    np.testing.assert_equal(cohort.time_to_state.to_numpy(), [[0, 1.5, np.nan], [0, 2.5, np.nan]])


def test_indexing():
    cohort = gp.simulateCohort(*benchmark(), 20, seed=1)
    table = cohort.time_to_state
    pd.testing.assert_frame_equal(cohort.head(), table[:6])
    pd.testing.assert_frame_equal(cohort.tail(2), cohort[-2:])
    pd.testing.assert_series_equal(cohort[:, 3], table["dead"])
    pd.testing.assert_frame_equal(cohort[[1, 2], ["ill", 3]], table.iloc[1:3, 1:])
    assert len(cohort[cohort["ill"].notna()]) == cohort.summary().loc["ill", "entered"]
    with pytest.raises(gp.GemspyError, match="numbered from 1"):
        cohort[0, 0]


def test_update_equals_a_run_of_the_new_size():
    hf, mu = benchmark()
    hf[2, 3], mu[2, 3] = (lambda t, bl, k: k * t * bl["x"]), 0.01
    cov = gp.generateParameterCovarianceMatrix(mu)
    cov[1, 2] = np.diag([0.01, 0.1])
    people, first = pd.DataFrame({"x": np.linspace(1, 2, 90)}), np.arange(90) % 2 + 1
    small = gp.simulateCohort(hf, mu, 30, cov, None, people[:30], first[:30], to=40)
    large = gp.simulateCohort(hf, mu, 90, cov, None, people, first, to=40, seed=small.seed)
    assert_same(small.update(90, people[30:], first[30:]), large)
    assert small.size == 30
    with pytest.raises(gp.GemspyError, match="addbaseline must have"):
        small.update(90)
    with pytest.raises(gp.GemspyError, match="newInitialStates"):
        small.update(90, people[30:])


@pytest.mark.parametrize("block", [1000, 16])
def test_update_keeps_the_first_people_after_a_function_has_changed(block, small_blocks):
    small_blocks(block)
    setting = {"rate": 0.05}
    hf, mu = matrices({(1, 2): (lambda t: setting["rate"], [])}, 2)
    small = gp.simulateCohort(hf, mu, 40, to=30, seed=1)
    before = small.time_to_state.copy()
    setting["rate"] = 0.6
    large = small.update(100).time_to_state
    afresh = gp.simulateCohort(hf, mu, 100, to=30, seed=1).time_to_state
    pd.testing.assert_frame_equal(large[:40], before)
    pd.testing.assert_frame_equal(large[40:], afresh[40:])


def test_the_band_is_the_noise_of_a_small_cohort():
    cohort = gp.simulateCohort(*matrices({(1, 2): ("Exponential", 0.1)}), 100_000, seed=1)
    curves = gp.transitionProbabilities(cohort, [10], M=1000, stateNames=["a", "b", "c"])
    p = np.exp(-1)
    half = 1.96 * np.sqrt(p * (1 - p) / 100)
    assert [curves.lower["a"][10], curves.upper["a"][10]] == pytest.approx(
        [p - half, p + half], abs=0.015
    )
    assert "1000 groups" in curves.interval
    assert_share(curves.probabilities["a"], p, 100_000)
    few = gp.transitionProbabilities(cohort, [10], M=20_000)
    pd.testing.assert_frame_equal(few.lower, cohort.transition_probabilities([10]).lower)


@pytest.mark.parametrize("estimator", [gp.transitionProbabilities, gp.cumulativeIncidence])
def test_estimators_take_a_table_of_entry_times(estimator):
    cohort = gp.simulateCohort(*benchmark(), 2000, to=12, seed=1)
    expected = estimator(cohort, [0, 3, 12]).to_frame()
    pd.testing.assert_frame_equal(estimator(cohort.time_to_state, [0, 3, 12]).to_frame(), expected)
    bare = estimator(cohort.time_to_state.to_numpy(), [0, 3, 12], stateNames=cohort.states)
    pd.testing.assert_frame_equal(bare.to_frame(), expected)
    for given in (cohort, cohort.time_to_state):
        with pytest.raises(gp.GemspyError, match="horizon to=12"):
            estimator(given, [13])


def test_entry_times_of_recurring_states_are_refused():
    table = gp.models.illness_death(recovery=1).simulate(50, to=30, seed=1).time_to_state
    with pytest.raises(gp.GemspyError, match="Pass the cohort"):
        gp.transitionProbabilities(table, [1])


@pytest.mark.parametrize(
    ("cell", "covariance", "words"),
    [
        (("Weibul", [1, 2]), None, "Did you mean 'Weibull'"),
        (("Weibull", [1]), None, r"missing 'scale' for transition \[1, 2\]"),
        (("Weibull", None), None, "missing 'shape', 'scale'"),
        (("Weibull", [1, 2, 3]), None, "3 values .* takes 2"),
        (("Weibull", {"shape": 1, "scal": 2}), None, "Did you mean 'scale'"),
        (("Weibull", [-1, 2]), None, "shape of transition 'State 1 -> State 2'"),
        (("impossible", [1]), None, "impossible"),
        (("Weibull", [1, 2]), np.eye(3), "must be 2 × 2"),
        (("Weibull", [1, 2]), [0.1, 0.1], "np.diag"),
        (("Weibull", [1, 2]), [[1, 2], [2, 1]], r"\[1, 2\].*positive semi-definite"),
        (("Weibull", [1, 2]), np.eye(2), "log scale"),
    ],
)
def test_bad_matrices(cell, covariance, words):
    def run():
        hf, mu = matrices({(1, 2): cell})
        cov = gp.generateParameterCovarianceMatrix(mu)
        cov[1, 2] = covariance
        gp.simulateCohort(hf, mu, 10, cov)

    with pytest.raises(gp.GemspyError, match=words):
        run()


def test_bad_indices_and_arguments():
    hf, mu = benchmark()
    with pytest.raises(gp.GemspyError, match="numbered from 1"):
        hf[0, 1] = "Weibull"
    with pytest.raises(gp.GemspyError, match="goes nowhere"):
        hf[1, 1] = "Weibull"
    with pytest.raises(gp.GemspyError, match="must come from generateHazardMatrix"):
        gp.simulateCohort(mu, hf)
    with pytest.raises(gp.GemspyError, match="3 × 3"):
        gp.simulateCohort(hf, mu, timeToTransition=np.ones((2, 2), bool))


def test_the_order_of_a_covariance_matrix():
    hf, mu = matrices({(1, 2): ("Weibull", {"scale": 10, "shape": 20})})
    cov, names = gp.generateParameterCovarianceMatrix(mu), ["scale", "shape"]
    cov[[1, 2]] = pd.DataFrame(np.diag([4, 0]), names, names)
    assert gp.simulateCohort(hf, mu, 9, cov, seed=1).draws["shape_1_2"].std() == 0
    cov[1, 2] = np.diag([4, 0])
    with pytest.warns(gp.GemspyWarning, match="order of the arguments"):
        assert gp.simulateCohort(hf, mu, 9, cov, seed=1).draws["scale_1_2"].std() == 0


def test_changing_a_table_does_not_change_the_cohort():
    cohort = gp.simulateCohort(*benchmark(), 20, seed=1)
    tables = [cohort.time_to_state, cohort[:], cohort.head(), cohort.tail()]
    for table in tables:
        table.iloc[:, :] = 99
    assert cohort.time_to_state["well"].max() == cohort["well"].max() == 0


def small_matrices():
    hf = gp.generateHazardMatrix(4)
    hf[1, 2], hf[1, 4], hf[2, 3] = "Weibull", "Exponential", "Exponential"
    mu = gp.generateParameterMatrix(hf)
    mu[1, 2], mu[1, 4], mu[2, 3] = [1.5, 4], [0.1], [0.3]
    return hf, mu


def test_slots_and_helpers_count_states_from_1():
    hf, mu = small_matrices()
    cohort = gp.simulateCohort(hf, mu, 50, to=9, seed=1)
    assert hf.states_number == mu.states_number == cohort.states_number == 4
    assert gp.possibleTransitions(mu).tolist() == [[1, 2], [1, 4], [2, 3]]
    assert np.asarray(gp.auxcounter(4))[:2].tolist() == [[0, 1, 2, 3], [0, 0, 4, 5]]
    assert gp.auxcounter(6)[2, 4] == 7
    assert gp.auxcounter(4)[:, 4].tolist() == [3, 5, 6, 0]
    assert np.asarray(hf.list_matrix)[0, 1:].tolist() == ["Weibull", "impossible", "Exponential"]
    hf.list_matrix[1, 3] = "Weibull"
    assert (hf[1, 3], hf.list_matrix[2, 4], mu.list_matrix[1, 4]) == (
        "Weibull",
        "impossible",
        [0.1],
    )
    curves = gp.cumulativeIncidence(cohort, [1, 5, 9])
    assert curves[:2, 2].tolist() == curves.probabilities["State 2"].tolist()[:2]


def test_a_lost_edit_of_the_entry_times_is_reported():
    cohort = gp.simulateCohort(*small_matrices(), 50, to=9, seed=1)
    kept = cohort.time_to_state
    kept["State 3"] = np.nan
    assert gp.cumulativeIncidence(cohort, [9])[0, 3] > gp.cumulativeIncidence(kept, [9])[0, 3] == 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas 3 has its own word on this.
        cohort.time_to_state["State 3"] = np.nan
    with pytest.warns(gp.GemspyWarning, match="change to cohort.time_to_state was lost"):
        gp.transitionProbabilities(cohort, [9])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cohort.time_to_state[cohort.time_to_state > 3] = np.nan
    with pytest.warns(gp.GemspyWarning, match="change to cohort.time_to_state was lost"):
        gp.cumulativeIncidence(cohort, [9])
    with pytest.raises(AttributeError, match="pass it to transitionProbabilities"):
        cohort.time_to_state = kept


def test_marks_that_were_set_by_state_numbers_are_refused():
    hf = gp.generateHazardMatrix(3)
    hf[1, 2], hf[2, 3] = lambda rng: rng.uniform(2, 3), gp.Exponential(0.1)
    marks, mu = np.zeros((3, 3), bool), gp.generateParameterMatrix(hf)
    marks[1, 2] = True
    with pytest.raises(gp.GemspyError, match=r"timeToTransition=\[\(1, 2\)\]"):
        gp.simulateCohort(hf, mu, 9, timeToTransition=marks)
    marks[0, 1] = True
    assert gp.simulateCohort(hf, mu, 9, timeToTransition=marks)[:, 2].between(2, 3).all()
