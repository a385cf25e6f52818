"""The methods for many states and groups give what the plain ones do."""

import numpy as np
import pytest
from helpers import censored
from numpy.testing import assert_allclose

import gemspy as gp
from gemspy._estimators import aalen_johansen, groups


def histories(seed, *, rounded, weighted):
    """Five states in a row, with deaths from each. Whole times tie arrivals with departures."""
    states = list("abcde")
    moves = [gp.Transition(k, k + 1, gp.Exponential(0.6)) for k in (1, 2, 3)]
    moves += [gp.Transition(k, 5, gp.Exponential(0.1)) for k in (1, 2, 3, 4)]
    first = gp.Shares({"a": 0.7, "b": 0.3})
    cohort = gp.Model(states, moves).simulate(80, to=9, seed=seed, initial_state=first)
    stays = censored(cohort, seed).stays[["person", "state", "entry", "exit", "next"]]
    if rounded:
        stays = stays.assign(entry=np.ceil(stays["entry"]), exit=np.ceil(stays["exit"]))
    if weighted:
        stays = stays.assign(design_weight=1.0 + stays["person"] % 3)
    return gp.Histories(stays, states)


@pytest.mark.parametrize(("rounded", "weighted"), [(False, False), (True, False), (True, True)])
def test_moves_taken_one_at_a_time_give_the_product_of_the_matrices(monkeypatch, rounded, weighted):
    seen = histories(1, rounded=rounded, weighted=weighted)
    times = [4, 0, 1.5, 7]

    def results():
        curves = [
            seen.transition_probabilities(times),
            seen.cumulative_incidence(times),
            seen.cumulative_incidence([3, 6], start=1, given="b", states={"late": ["c", "d"]}),
        ]
        tables = [table for one in curves for table in (one.probabilities, one.se)]
        return [*tables, seen.length_of_stay(6), seen.length_of_stay(6, start=2, given="b")]

    by_matrices = results()
    monkeypatch.setattr(aalen_johansen, "_CELLS_PER_MOVE", 0)
    for found, expected in zip(results(), by_matrices, strict=True):
        assert_allclose(found, expected, atol=1e-9)


def test_the_covariance_of_grays_scores_equals_the_plain_sum():
    rng = np.random.default_rng(1)
    uncensored, immediate, mixed, later = rng.random((4, 300, 5))
    hazard = rng.random(300) / 100
    at_once = [np.diag(h) - np.outer(h, h) / h.sum() for h in uncensored]
    expected = np.zeros((5, 5))
    for t, m in enumerate(at_once):
        rest = sum((hazard[u] * at_once[u] for u in range(t + 1, 300)), np.zeros((5, 5)))
        cross = m * mixed[t] @ rest
        expected += m * immediate[t] @ m + cross + cross.T + rest * later[t] @ rest
    found = groups._gray_covariance(uncensored, hazard, immediate, mixed, later)
    assert_allclose(found, expected, rtol=1e-10)
