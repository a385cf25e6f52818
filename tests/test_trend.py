import numpy as np
import pytest
from helpers import deaths
from scipy import special

import gemspy as gp

X = np.linspace(-1, 1, 400)


def evaluations_and_times(formula, disguised):
    count = []

    def hazard(t, bl):
        count.append(np.size(t) if isinstance(t, np.ndarray) else 0)
        return formula(np.asarray(t) if disguised else t, bl["x"])

    times = deaths(gp.Hazard(hazard), len(X), to=10, baseline={"x": X})
    return sum(count), times


@pytest.mark.parametrize(
    "formula",
    [
        lambda t, x: np.logaddexp(0, x * t / 3 - 2) / 3,
        lambda t, x: 0.05 * (t + 1) ** x * np.exp(x * t / 9),
        lambda t, x: 0.3 * special.expit(t - 5 - x),
        lambda t, x: np.where(x > 0, 0.2 / (1 + t), np.maximum(0.01 * t * t, 0.1)),
    ],
)
def test_a_monotone_formula_is_read_less_often_with_the_same_result(formula):
    (few, quick), (many, close) = (evaluations_and_times(formula, how) for how in (False, True))
    assert quick == pytest.approx(close, rel=2e-5)
    assert few < 0.75 * many


@pytest.mark.parametrize(
    "formula",
    [
        lambda t, x: 9 * np.exp(-(((t - 5 - x) / 0.03) ** 2)),
        lambda t, x: 9 * np.exp(-np.square(t - 5 - x) / 0.001),
        lambda t, x: 9 * special.expit(300 * (t - 5 - x)) * special.expit(300 * (5.06 + x - t)),
        lambda t, x: np.maximum(np.minimum(300 * (t - 5 - x), 300 * (5.1 + x - t)), 0),
        lambda t, x: 9 * (np.tanh(200 * (t - 5 - x)) - np.tanh(200 * (t - 5.06 - x))),
        lambda t, x: (
            9 * np.exp(-np.exp(np.minimum(0.01 / (5 + x - t), 9)) + 1) * (t < 5.1 + x) * (t > 5 + x)
        ),
        lambda t, x: np.minimum(np.maximum(0.5 / (t - 5 - x), 5) - 5, 20),
    ],
)
def test_a_narrow_peak_is_not_taken_for_a_trend(formula):
    (few, quick), (many, close) = (evaluations_and_times(formula, how) for how in (False, True))
    assert (few, quick.tolist()) == (many, close.tolist())
    assert np.isfinite(quick).mean() > 0.15
