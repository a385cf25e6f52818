import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, assert_share

import gemspy as gp

STATES = ["a", "b", "c"]
P = np.array([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2], [0, 0, 1]])


def test_cycles_are_matrix_powers():
    cohort = gp.discrete_model(STATES, P, cycle=0.5).simulate(50_000, to=3, seed=1)
    exact = [np.linalg.matrix_power(P, k)[0] for k in (0, 1, 6)]
    assert_share(cohort.transition_probabilities([0.49, 0.5, 3]).probabilities, exact, 50_000)
    halfway = gp.discrete_model(STATES, P, moves_at=0.5).simulate(99, to=3, seed=1)
    assert set(halfway.stays["exit"]) == {0.5, 1.5, 2.5, 3}


def test_every_form_of_the_matrix_gives_the_same_people():
    def run(matrix, **options):
        model = gp.discrete_model(STATES, matrix, {"p": 0.2, "all": P}, **options)
        return model.simulate(300, to=5, seed=1, baseline={"x": 1.0})

    for matrix in (
        pd.DataFrame(P, STATES, STATES).iloc[::-1],
        "all",
        [["rest", "p", lambda bl: 0.1 * bl["x"]], *P[1:]],
    ):
        assert_same(run(matrix), run(P))
    assert_same(
        run(lambda bl, p: [[0.7, p * bl["x"], 0.1], *P[1:].tolist()], absorbing="c"), run(P)
    )


def test_probabilities_by_age_are_read_at_the_start_of_the_cycle():
    model = gp.discrete_model(2, [["rest", lambda age: 1.0 * (age >= 62)], [0, 1]])
    assert model.simulate(2, to=9, baseline={"age": [60, 62]})["State 2"].tolist() == [3, 1]


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ([[0.5, 0.4], [0, 1]], "from 'State 1' sum to 0.9"),
        ([[0.5, lambda bl: bl["x"]], [0, 1]], "sum to 1.1 for person 1"),
        (lambda bl: [[0.5, bl["x"]], [0, 1]], "sum to 1.1 for person 1"),
        ([[1.2, -0.2], [0, 1]], "between 0 and 1"),
        ([[1, 0]], "2 × 2"),
        ([["rest", "rest"], [0, 1]], "more than once"),
    ],
)
def test_bad_matrices(matrix, words):
    with pytest.raises(gp.GemspyError, match=words):
        gp.discrete_model(2, matrix).simulate(3, to=1, baseline={"x": [0.5, 0.6, 0.5]})


def test_conversion():
    assert gp.rates_to_probabilities(0.1, 2) == pytest.approx(1 - np.exp(-0.2))
    assert gp.probabilities_to_rates([0.5], 2) == pytest.approx([np.log(2) / 2])
    rates = pd.DataFrame([[0, 1, 0], [0, 0, 1], [0, 0, 0]], STATES, STATES)
    probabilities = gp.rates_to_probabilities(rates)
    np.testing.assert_allclose(probabilities.loc["a"], [1 / np.e, 1 / np.e, 1 - 2 / np.e])
    np.testing.assert_allclose(
        gp.probabilities_to_rates(probabilities), rates - np.diag([1, 1, 0]), atol=1e-9
    )


def test_probabilities_without_rates():
    chain = pd.DataFrame([[0.8, 0.2, 0], [0, 0.7, 0.3], [0, 0, 1]], STATES, STATES)
    with pytest.raises(gp.GemspyError, match="No valid rate matrix.* 'a' to 'c'"):
        gp.probabilities_to_rates(chain)
    assert gp.probabilities_to_rates(chain, nearest=True).loc["a", "c"] == 0
    with pytest.raises(gp.GemspyError, match="eigenvalue"):
        gp.probabilities_to_rates([[0, 1], [1, 0]])
