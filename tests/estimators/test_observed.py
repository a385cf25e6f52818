"""Estimates from censored histories, against R's mstate and survival, and cases worked by hand."""

import numpy as np
import pandas as pd
import public_data
import pytest
import r_answers
from helpers import EBMT3, stays
from numpy.testing import assert_allclose

import gemspy as gp


def assert_matches_mstate(histories, cases):
    for case in cases:
        curves = histories.transition_probabilities(
            case["times"], start=case["start_time"], given=case["start_state"]
        )
        assert_allclose(curves.probabilities, case["probabilities"], atol=1e-8, rtol=0)
        assert_allclose(curves.se, case["greenwood_se"], atol=1e-6, rtol=0)
        assert (curves.lower >= 0).all(axis=None)
        assert (curves.upper <= 1).all(axis=None)


def test_ebmt3():
    histories = gp.read_histories(public_data.ebmt3(), **EBMT3)
    assert_matches_mstate(histories, r_answers.EBMT3_AALEN_JOHANSEN)
    long = histories.to_frame("long")
    assert len(long) == 5577
    assert long.groupby("trans")["status"].sum().tolist() == [1169, 458, 383]
    assert list(histories.baseline) == ["dissub", "age", "drmatch", "tcd"]
    guessed = gp.read_histories(public_data.ebmt3())
    assert guessed.states == ["start", "pr", "rfs"]
    assert np.array_equal(guessed.time_to_state, histories.time_to_state, equal_nan=True)


def test_prothr():
    table = public_data.prothr()
    states = ["Normal", "Low", "Death"]
    histories = gp.read_histories(table, states=states, zero_length="drop")
    assert_matches_mstate(histories, r_answers.PROTHR_AALEN_JOHANSEN)
    deaths = (table["status"] * (table["to"] == 3)).sum()
    assert gp.read_histories(table, states=states).summary()["entered"]["Death"] == deaths
    assert histories.summary()["entered"]["Death"] == deaths - 8


def test_aidssi():
    histories = gp.read_histories(public_data.aidssi())
    truth = r_answers.AIDSSI_INCIDENCE
    assert histories.states == truth["states"]
    curves = histories.transition_probabilities(truth["times"])
    assert_allclose(curves.probabilities, truth["probabilities"], atol=1e-8, rtol=0)
    assert_allclose(curves.se, truth["se"], atol=1e-6, rtol=0)


def test_small_case_7():
    table = {"id": ["A", "B"], "ill_time": [2, 10], "ill_status": [1, 0]}
    histories = gp.read_histories(
        table | {"dead_time": [5, 10], "dead_status": [1, 0]}, transitions=[(1, 2), (1, 3), (2, 3)]
    )
    long = histories.to_frame("long")
    assert (len(histories.stays), len(long), long["status"].sum()) == (3, 5, 2)


def test_small_case_8():
    rows = [(1, "well", 0, 1, "ill"), (1, "ill", 1, 3, None), (2, "well", 0, 3, None)]
    rows += [(3, "well", 0, 3, None), (4, "ill", 0, 2, "dead")]
    histories = gp.Histories(stays(rows), ["well", "ill", "dead"])
    for markov in (None, True):
        shares = histories.transition_probabilities([0, 1, 2], markov=markov).probabilities
        assert_allclose(shares, [[0.75, 0.25, 0], [0.5, 0.5, 0], [0.5, 0.25, 0.25]])


def test_small_case_9():
    histories = gp.read_histories({"time": [1, 1, 1, 2], "status": [1, 2, 0, 1]})
    assert_allclose(histories.cumulative_incidence([1, 2]).probabilities["cause 1"], [0.25, 0.75])


@pytest.mark.parametrize("markov", [None, True])
def test_small_case_10(markov):
    histories = gp.read_histories({"time": [1, 2, 3, 4], "status": [1, 2, 1, 2]}, censored=[])
    curves = histories.cumulative_incidence([4], markov=markov)
    assert curves.probabilities["cause 1"][4] == pytest.approx(0.5)
    assert curves.se["cause 1"][4] ** 2 == pytest.approx(0.0625)


@pytest.mark.parametrize("method", ["transition_probabilities", "cumulative_incidence"])
def test_without_censoring_they_are_the_shares_even_with_ties_and_moves_at_0(method):
    day = gp.Sampler(lambda rng: rng.integers(0, 4))
    moves = [("a", "b"), ("b", "a"), ("b", "c"), ("c", "d"), ("a", "d")]
    slow = gp.Sampler(lambda rng: rng.integers(1, 5))
    model = gp.Model(list("abcd"), [gp.Transition(*m, slow if m[1] == "a" else day) for m in moves])
    cohort = model.simulate(500, to=6, seed=1)
    plain, pooled = (getattr(cohort, method)(range(7), markov=m) for m in (False, True))
    assert_allclose(pooled.probabilities, plain.probabilities, atol=1e-12)
    assert_allclose(pooled.se, plain.se, atol=1e-9)


def test_late_entry_by_hand():
    rows = [(1, "a", 0, 1, "b"), (2, "a", 0, 4, None), (3, "a", 1, 3, "b"), (4, "a", 2, 5, "b")]
    histories = gp.Histories(stays(rows))
    assert_allclose(
        histories.transition_probabilities([1, 3, 5]).probabilities["a"], [1 / 2, 1 / 3, 0]
    )
    table = histories.cumulative_hazard([0.5, 1, 3, 5]).loc["a -> b"]
    assert_allclose(table["estimate"], [0, 1 / 2, 5 / 6, 11 / 6])
    assert_allclose(table["se"] ** 2, [0, 1 / 4, 13 / 36, 49 / 36])
    assert_allclose(histories.cumulative_hazard([2], clock="reset")["estimate"], 1 / 4 + 1 / 3)


def test_first_shares_from_a_handful_are_pointed_out():
    rows = [(k, "ab"[k % 2], k / 100, 9, "c" if k % 3 else None) for k in range(50)]
    with pytest.warns(gp.GemspyWarning, match="rest on the 1 who"):
        gp.Histories(stays(rows)).transition_probabilities([5])


def test_nelson_aalen_follows_the_true_hazard():
    cohort = gp.models.illness_death().simulate(20_000, to=30, seed=1)
    table = cohort.cumulative_hazard([2, 6], clock="reset").loc["ill -> dead"]
    assert np.all(abs(table["estimate"] - (np.array([2, 6]) / 4) ** 0.8) < 4.5 * table["se"])


def test_a_group_that_is_carried_past_its_follow_up_is_pointed_out():
    table = pd.DataFrame({"time": [1, 2, 5, 10, 3], "status": [1, 0, 1, 0, 1], "arm": [*"aabbc"]})
    histories = gp.read_histories(table)
    for estimator in ("transition_probabilities", "cumulative_incidence", "length_of_stay"):
        getattr(histories, estimator)(2, by="arm")
        # Everybody in c has died, so its curve is known for all time.
        with pytest.warns(gp.GemspyWarning, match=r"'a' was last seen at 2\."):
            getattr(histories, estimator)(9, by="arm")
