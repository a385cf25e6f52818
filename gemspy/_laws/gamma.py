"""The tails of the gamma distribution and their inverses, on the scale of a cumulative hazard.

The tails are SciPy's regularised incomplete gamma functions, but for the far ends, where those
underflow. Throughout, the gamma distribution has scale 1, and ``upper`` chooses the upper tail.
"""

import functools

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from scipy import special

from gemspy._basics.arrays import Array, Mask, Value

#: Beyond this cumulative hazard, survival is about to underflow.
DEEP_TAIL = 600.0
#: The number of terms of the continued fraction for the far upper tail.
_FRACTION_TERMS = 40

# An inverse table gives log x as a piecewise polynomial in the log of the cumulative hazard. It
# has cells of equal width between these two logs, which cover all but about one in a million
# exponential draws. Each cell's polynomial interpolates at Chebyshev points.
_MIN_LOG_TOTAL = -14
_MAX_LOG_TOTAL = 4
_CELLS_PER_UNIT = 16
_DEGREE = 5
_NODES = (chebyshev.chebpts1(_DEGREE + 1) + 1) / 2
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_NODES, _DEGREE))
#: A table whose relative error is not below this is not used.
_TABLE_TOLERANCE = 1e-12


def neg_log_gamma_tail(shape: Value, x: Value, *, upper: Value) -> Array:
    """Minus the log of a tail probability at ``x``. The upper tail gives the cumulative hazard."""
    shape, x, upper = np.broadcast_arrays(shape, np.atleast_1d(x), upper)
    below = special.gammainc(shape, x)
    above = special.gammaincc(shape, x)
    tail = np.where(upper, above, below)
    complement = np.where(upper, below, above)
    # The smaller of the two has the more digits.
    total: Array = np.where(tail < 0.5, -np.log(tail), -np.log1p(-complement))
    deep = (total > DEEP_TAIL) & (x > 0) & (x < np.inf)
    if deep.any():
        total[deep] = _neg_log_deep_tail(shape[deep], x[deep], upper[deep])
    return total


def _neg_log_deep_tail(shape: Array, x: Array, upper: Mask) -> Array:
    """Minus the log of a tail probability that is too small for a float.

    Either tail is ``x**shape * exp(-x) / gamma(shape)`` times a factor of moderate size. That is
    Legendre's continued fraction for the upper tail, and Kummer's function for the lower.
    """
    fraction = np.zeros(len(x))
    for k in range(_FRACTION_TERMS, 0, -1):
        fraction = k * (k - shape) / (x + 2 * k + 1 - shape - fraction)
    factor = np.where(upper, 1 / (x + 1 - shape - fraction), 1.0)
    lower = ~upper
    factor[lower] = special.hyp1f1(1, shape[lower] + 1, x[lower]) / shape[lower]
    return np.asarray(x - shape * np.log(x) + special.gammaln(shape) - np.log(factor))


def inverse_neg_log_gamma_tail(shape: Value, total: Array, *, upper: Value) -> Array:
    """The ``x`` at which `neg_log_gamma_tail` equals ``total``, which is at most `DEEP_TAIL`.

    SciPy's inverse is slow, so a shape that everybody shares is interpolated from a table. The
    table is used only if it agrees with SciPy to a relative 1e-12 at the start of every cell.
    """
    is_shared = not (np.ndim(shape) or np.ndim(upper))
    table = _inverse_table(float(shape), bool(upper)) if is_shared else None
    if table is None:
        return _inverse_by_scipy(shape, total, upper)
    position = (np.log(total) - _MIN_LOG_TOTAL) * _CELLS_PER_UNIT
    x = _interpolate(table, position)
    outside = np.flatnonzero(~((position >= 0) & (position < table.shape[1])))
    if len(outside):
        x[outside] = _inverse_by_scipy(shape, total[outside], upper)
    return x


def _inverse_by_scipy(shape: Value, total: Array, upper: Value) -> Array:
    """The inverse of `neg_log_gamma_tail`, from whichever tail has the smaller probability."""
    shape, total, upper = np.broadcast_arrays(shape, total, upper)
    own_tail_is_smaller = total > np.log(2)
    probability = np.where(own_tail_is_smaller, np.exp(-total), -np.expm1(-total))
    from_above = own_tail_is_smaller == upper
    x = np.empty(len(total))
    x[from_above] = special.gammainccinv(shape[from_above], probability[from_above])
    x[~from_above] = special.gammaincinv(shape[~from_above], probability[~from_above])
    return x


def _interpolate(table: Array, position: Array) -> Array:
    """Evaluate an inverse table by Horner's rule, at positions that are counted in cells."""
    cell = position.astype(np.intp)
    fraction = position - cell
    log_x = table[-1].take(cell, mode="clip")
    for row in table[-2::-1]:
        log_x *= fraction
        log_x += row.take(cell, mode="clip")
    return np.asarray(np.exp(log_x))


@functools.lru_cache(maxsize=256)
def _inverse_table(shape: float, upper: bool) -> Array | None:
    """An inverse table's coefficients, of shape (powers, cells), or None if it is inaccurate."""

    def exact(position: Array) -> Array:
        total = np.exp(position.ravel() / _CELLS_PER_UNIT + _MIN_LOG_TOTAL)
        return _inverse_by_scipy(shape, total, upper)

    cells = np.arange((_MAX_LOG_TOTAL - _MIN_LOG_TOTAL) * _CELLS_PER_UNIT, dtype=float)
    log_x_at_nodes = np.log(exact(cells + _NODES[:, None])).reshape(-1, len(cells))
    table = _TO_POWERS @ log_x_at_nodes
    # The error of interpolation is at its greatest at the edges of a cell.
    errors = np.abs(_interpolate(table, cells) / exact(cells) - 1)
    return table if errors.max() < _TABLE_TOLERANCE else None
