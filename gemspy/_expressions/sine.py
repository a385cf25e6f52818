"""A fast sine and cosine for the quadrature of seasonal hazards.

Only arrays of two or more dimensions take the fast path, since those are the nodes of quadrature
panels. The angle is reduced to a quarter of a turn either side of 0, where a polynomial of degree
15 stands for the sine. That is its Taylor series, shortened by Chebyshev economisation.
``tests/functions/test_sine.py`` holds it to within 2e-14 of NumPy's for angles up to 50.
"""

import functools
import math

import numpy as np

from gemspy._basics.arrays import Value

_TAYLOR_TERMS = 13
_ECONOMISED_TERMS = 8
#: So many values stay in the processor's cache.
_CHUNK = 8192


@functools.cache
def _coefficients() -> list[float]:
    """The coefficients of sin(πr) / r in powers of r², highest first, for r up to 1/2."""
    taylor = np.polynomial.Polynomial(
        [(-1) ** k * np.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(_TAYLOR_TERMS)]
    )
    economised = taylor.convert([0, 0.25], np.polynomial.Chebyshev).truncate(_ECONOMISED_TERMS)
    return list(economised.convert(kind=np.polynomial.Polynomial).coef[::-1])


def sine(x: Value) -> Value:
    """The sine. On the nodes of panels, it is three times as fast as NumPy's."""
    if np.ndim(x) < 2:
        return np.sin(x)
    highest, *middle, lowest = _coefficients()
    # The array starts as the angles in turns, and each chunk is overwritten with its sines.
    result = np.multiply(x, 0.5 / np.pi, order="C")
    for first in range(0, result.size, _CHUNK):
        r = result.reshape(-1)[first : first + _CHUNK]
        # Drop whole turns, and count in half turns, so that the sine is sin(πr) with |r| <= 1.
        r -= np.rint(r)
        r += r
        # Reflect r at ±1/2, about which the sine is symmetric.
        clipped = np.clip(r, -0.5, 0.5)
        np.subtract(clipped + clipped, r, out=r)
        square = np.multiply(r, r, out=clipped)
        # Horner's rule.
        value = square * highest
        for coefficient in middle:
            value += coefficient
            value *= square
        value += lowest
        np.clip(value * r, -1, 1, out=r)
    return result


def cosine(x: Value) -> Value:
    """The cosine, by way of `sine` on the nodes of panels."""
    return np.cos(x) if np.ndim(x) < 2 else sine(x + np.pi / 2)
