"""The solver's methods for many states and many times, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import gemspy as gp


def test_a_long_chain_that_is_listed_backwards():
    """Stays of gamma length add up to a gamma, whichever way the states are numbered."""
    states = [f"s{k}" for k in reversed(range(30))]
    moves = [gp.Transition(f"s{k}", f"s{k + 1}", gp.Gamma(1.5, rate=2)) for k in range(29)]
    solution = gp.Model(states, moves, initial_state="s0").solve([4, 10])
    for k in (3, 12, 20):
        reached = solution.cumulative_incidence.probabilities[f"s{k}"]
        np.testing.assert_allclose(reached, stats.gamma(1.5 * k, scale=0.5).cdf([4, 10]), atol=1e-5)


def test_very_many_times_are_as_accurate_as_few():
    moves = [gp.Transition(k, k + 1, gp.Gamma(shape, rate=1)) for k, shape in ((1, 0.7), (2, 2.5))]
    times = np.linspace(0, 12, 30_000)
    solution = gp.Model(3, moves).solve(times)
    error = np.abs(solution.probabilities["State 3"] - stats.gamma(3.2).cdf(times)).max()
    first = np.abs(solution.probabilities["State 1"] - stats.gamma(0.7).sf(times)).max()
    assert max(error, first) <= 1e-5


def test_too_many_times_are_refused_if_the_curves_jump():
    moves = [gp.Transition(1, 2, gp.Weibull(2, 3)), gp.Transition(2, 3, gp.Fixed(1))]
    with pytest.raises(gp.GemspyError, match="at 100,000 times"):
        gp.Model(3, moves).solve(np.linspace(0, 5, 100_000))


def test_numbers_that_rounding_would_spoil_are_refused():
    with pytest.raises(gp.GemspyError, match="elapsed is 1e"):
        gp.models.illness_death().solve([5], elapsed=1e17)
    with pytest.raises(gp.GemspyError, match="too many for the probabilities"):
        gp.rates_to_probabilities([[0, 1e17], [1e17, 0]])
