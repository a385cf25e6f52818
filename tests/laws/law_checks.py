"""What every timing law must satisfy. A new law's own test calls `check_law`."""

import numpy as np
import pytest
from helpers import assert_share, deaths
from scipy import integrate

TIMES = np.array([0.01, 0.5, 2, 4, 7])


def check_law(law, survival):
    """Compare every use of a law with its survival function from an independent source.

    Choose arguments with which some live to time 7, and at least three in four fire at last.
    """
    check_survival(law, survival)
    check_hazard(law, survival)
    for elapsed in (0, 2):
        check_simulation(law, survival, elapsed)


def check_survival(law, survival):
    np.testing.assert_allclose(law.survival(TIMES), survival(TIMES), rtol=1e-7)
    np.testing.assert_allclose(
        survival(law.quantile([1e-6, 0.3, 0.75])), [1 - 1e-6, 0.7, 0.25], rtol=1e-7
    )


def check_hazard(law, survival):
    area = integrate.quad(lambda t: float(law.hazard(t)), 0.5, 4, points=[1, 3])[0]
    exact = np.log(survival(0.5) / survival(4.0))
    assert area == pytest.approx(exact, rel=1e-6), (area, exact)


def check_simulation(law, survival, elapsed):
    times = deaths(law, elapsed=elapsed, to=10)
    exact = survival(TIMES[:4] + elapsed) / survival(np.float64(elapsed))
    assert_share((times[:, None] > TIMES[:4]).mean(axis=0), exact, len(times))
