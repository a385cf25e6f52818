"""The tails of the gamma distribution and their inverses, on the scale of a cumulative hazard."""

import functools

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from scipy import special

from gemspy._basics.arrays import Array, Value

#: Beyond this cumulative hazard, survival is about to underflow.
DEEP = 600.0
# A table holds the logarithm of the inverse as polynomials in that of the cumulative hazard.
_FIRST, _LAST, _PER_UNIT, _DEGREE = -14, 4, 16, 5
_NODES = (chebyshev.chebpts1(_DEGREE + 1) + 1) / 2
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_NODES, _DEGREE))


def gamma_tail(shape: Value, x: Value, upper: Value) -> Array:
    """Minus the logarithm of the upper or lower tail of a standard gamma law."""
    shape, x, upper = np.broadcast_arrays(shape, np.atleast_1d(x), upper)
    below, above = special.gammainc(shape, x), special.gammaincc(shape, x)
    tail, other = np.where(upper, above, below), np.where(upper, below, above)
    total: Array = np.where(tail < 0.5, -np.log(tail), -np.log1p(-other))
    deep = (total > DEEP) & (x > 0) & (x < np.inf)
    if deep.any():
        a, z = shape[deep], x[deep]
        fraction = np.zeros(len(z))
        for k in range(40, 0, -1):  # Legendre's continued fraction
            fraction = k * (k - a) / (z + 2 * k + 1 - a - fraction)
        rest = np.where(upper[deep], 1 / (z + 1 - a - fraction), 1.0)
        low = ~upper[deep]
        rest[low] = special.hyp1f1(1, a[low] + 1, z[low]) / a[low]
        total[deep] = z - a * np.log(z) + special.gammaln(a) - np.log(rest)
    return total


def _exact_point(shape: Value, total: Array, upper: Value) -> Array:
    """The inverse of `gamma_tail`, worked from the smaller tail."""
    shape, total, upper = np.broadcast_arrays(shape, total, upper)
    small = total > np.log(2)
    tail = np.where(small, np.exp(-total), -np.expm1(-total))
    x, from_above = np.empty(len(total)), small == upper
    x[from_above] = special.gammainccinv(shape[from_above], tail[from_above])
    x[~from_above] = special.gammaincinv(shape[~from_above], tail[~from_above])
    return x


def gamma_point(shape: Value, total: Array, upper: Value) -> Array:
    """The inverse of `gamma_tail`. SciPy's is slow, so a shape that all share gets a table."""
    table = None if np.ndim(shape) or np.ndim(upper) else _table(float(shape), bool(upper))
    if table is None:
        return _exact_point(shape, total, upper)
    place = (np.log(total) - _FIRST) * _PER_UNIT
    x = _interpolated(table, place)
    if len(outside := np.flatnonzero(~((place >= 0) & (place < table.shape[1])))):
        x[outside] = _exact_point(shape, total[outside], upper)
    return x


def _interpolated(table: Array, place: Array) -> Array:
    cell = place.astype(np.intp)
    share, value = place - cell, table[-1].take(cell, mode="clip")
    for row in table[-2::-1]:
        value *= share
        value += row.take(cell, mode="clip")
    return np.asarray(np.exp(value))


@functools.lru_cache(maxsize=256)
def _table(shape: float, upper: bool) -> Array | None:
    """Coefficients by cell; None unless they are right to 12 digits, at each edge, where worst."""

    def exact(place: Array) -> Array:
        return _exact_point(shape, np.exp(place.ravel() / _PER_UNIT + _FIRST), upper)

    cells = np.arange((_LAST - _FIRST) * _PER_UNIT, dtype=float)
    table = _TO_POWERS @ np.log(exact(cells + _NODES[:, None])).reshape(-1, len(cells))
    errors = np.abs(_interpolated(table, cells) / exact(cells) - 1)
    return table if errors.max() < 1e-12 else None
