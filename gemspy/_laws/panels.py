"""A hazard over a short stretch of time, as the polynomial through nine of its values.

Arrays have a column per panel, and a panel's own coordinate runs from −1 to 1.
"""

import numpy as np
from numpy.polynomial import legendre, polynomial

from gemspy._basics.arrays import Array

# Both ends are nodes, so no jump can hide between panels. Nearly even gaps find narrow peaks with
# the fewest values; exactly even ones would be blind to a season of just that period.
_EVEN = np.linspace(-1, 1, 9)
_POINTS = 0.75 * _EVEN + 0.25 * np.sin(np.pi / 2 * _EVEN)
#: The nodes as shares of the width.
NODES = (_POINTS + 1) / 2

_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_POINTS, 8))
_MEAN_AND_TOP = np.ascontiguousarray(_TO_LEGENDRE[[0, 5, 7, 8]] * [[1], [1e-3], [1], [1]])
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_POINTS, 8))
_TO_INTEGRAL = np.ascontiguousarray(polynomial.polyint(_TO_POWERS, lbnd=-1) / 2)


def _apply(matrix: Array, values: Array) -> Array:
    # Not BLAS, nor a lone column: either rounds by the number of columns, and a person's result
    # must not depend on who shares the block.
    if values.shape[1] == 1:
        return _apply(matrix, np.repeat(values, 2, axis=1))[:, :1]
    result: Array = np.einsum("ij,jn->in", matrix, np.ascontiguousarray(values))
    return result


def mean_and_error(values: Array) -> tuple[Array, Array]:
    """The mean hazard, and a bound on the error of its integral up to any point, per width."""
    terms = _apply(_MEAN_AND_TOP, values)
    # The two highest terms of a fast wave can vanish together by chance; a share of a third can't.
    top = np.abs(terms[1:], out=terms[1:])
    return terms[0], top[0] + top[1] + top[2]


def integral(values: Array, width: Array) -> Array:
    """Coefficients, lowest first, of the hazard gathered since the panel's start."""
    coefficients = _apply(_TO_INTEGRAL, values)
    coefficients *= width
    return coefficients


def value_and_slope(coefficients: Array, x: Array) -> tuple[Array, Array]:
    """Horner's rule."""
    slope = coefficients[-1].copy()
    value = slope * x
    for row in coefficients[-2:0:-1]:
        value += row
        slope *= x
        slope += value
        value *= x
    value += coefficients[0]
    return value, slope


def solve(coefficients: Array, level: Array, area: Array) -> Array:
    """The share of the width at which the integral reaches a level, by guarded Newton steps."""
    x = np.clip(2 * level / area - 1, -1, 1)
    found, who = x, np.arange(len(x))
    low, high = np.full(len(x), -1.0), np.ones(len(x))
    for step in range(200):
        miss, slope = value_and_slope(coefficients, x)
        miss -= level
        above = miss > 0
        low, high = np.where(above, low, x), np.where(above, x, high)
        move = miss / slope
        x = x - move
        wild = np.flatnonzero(~((x >= low) & (x <= high)) | (step > 12))
        x[wild] = (low[wild] + high[wild]) / 2
        if step == 0:
            continue
        found[who] = x
        going = np.abs(move) > 1e-5 * np.minimum(x + 1, 1)
        going[wild] = high[wild] - low[wild] > 1e-15
        rest = np.flatnonzero(going)
        if not len(rest):
            break
        who, x, low, high, level = who[rest], x[rest], low[rest], high[rest], level[rest]
        coefficients = coefficients.take(rest, axis=1)
    share: Array = (found + 1) / 2
    return share
