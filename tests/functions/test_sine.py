"""The polynomial that stands for the sine on a panel's nodes."""

import numpy as np

from gemspy._expressions.operations import with_python_semantics


def test_it_is_numpys_sine_to_rounding():
    x = np.random.default_rng(1).uniform(-50, 50, (3000, 9)).T
    for ufunc in (np.sin, np.cos):
        np.testing.assert_allclose(with_python_semantics(ufunc)(x), ufunc(x), rtol=0, atol=2e-14)
    np.testing.assert_allclose(with_python_semantics(np.sin)(x * 1e-20), x * 1e-20, rtol=1e-14)
    assert np.abs(with_python_semantics(np.sin)(np.pi / 2 + x * 1e-10)).max() <= 1
