"""Laws as the entries of a discrete model's matrix."""

import numpy as np
import pytest
from helpers import assert_share
from scipy import stats

import gemspy as gp

N = 20_000
TABLE = gp.LifeTable([0, 70], {"f": [0.02, 0.1], "m": [0.04, 0.3]})


def mortal(law, **options):
    return gp.discrete_model(["alive", "dead"], [["rest", law], [0, 1]], cycle=0.25, **options)


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        (gp.Weibull(2, "scale"), np.exp(1 / 16 - 1)),
        (stats.weibull_min(2, scale=4), np.exp(1 / 16 - 1)),
        (gp.Hazard(lambda t, scale=1: 2 * t / scale**2), np.exp(1 / 16 - 1)),
        (gp.Hazard(lambda age: 0.3 * (age > 70)), np.exp(-0.3 * 1.6)),
        (TABLE, np.exp(-0.04 * 1.4 - 0.3 * 1.6)),
        (gp.Fixed(4), 0),
        (gp.Fixed(4.1), 1),
    ],
)
def test_at_the_ends_of_cycles_survival_is_that_of_the_law(law, exact):
    cohort = mortal(law, parameters={"scale": 4}).simulate(
        N, to=3, seed=1, elapsed=1, baseline={"age": 68.6, "sex": "m"}
    )
    assert_share(cohort.transition_probabilities([3]).probabilities["alive"], exact, N)


def test_each_law_in_a_row_gives_its_own_entry():
    def model(rate):
        row = ["rest", gp.Exponential(0.5), gp.Exponential(rate)]
        return gp.discrete_model(3, [row, [0, 1, 0], [0, 0, 1]])

    shares = model(0.3).simulate(N, to=1, seed=1).transition_probabilities([1]).probabilities
    assert_share(shares.iloc[0, 1:], -np.expm1([-0.5, -0.3]), N)
    with pytest.raises(gp.GemspyError, match="sum to 1.2"):
        model(2).simulate(9, to=1, seed=1)


def test_draws_outside_a_laws_domain_are_drawn_again():
    model = mortal(gp.Exponential("rate"), uncertainty={"rate": stats.norm(1, 0.5)})
    with pytest.warns(gp.GemspyWarning, match="redrawn"):
        assert model.simulate(999, to=1, seed=1).draws["rate"].min() >= 0


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ([gp.Exponential(1), "rest"], "that of staying"),
        (["rest", gp.Every(1)], "no hazard"),
        (["rest", gp.Weibull(2, "scale")], "Unknown parameter 'scale'"),
        (["rest", gp.LifeTable([0], [0.1])], "'age' is needed"),
    ],
)
def test_bad_cells_are_refused(row, words):
    with pytest.raises(gp.GemspyError, match=words):
        gp.discrete_model(2, [row, [0, 1]]).simulate(9, to=1, seed=1)
