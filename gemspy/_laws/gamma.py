"""The tails of the gamma distribution and their inverses, on the scale of a cumulative hazard.

A gamma variable ``x`` of scale 1 is given as ``u = log(x / shape)``. With a small shape ``x``
itself underflows while much of the probability still lies below it, and with a large shape it has
too few digits to say how far it is from its mean. Throughout, ``upper`` chooses the upper tail.

The tails are SciPy's regularised incomplete gamma functions, but in three regions:

- Next to 0, the lower tail is the first term of its power series.
- Far from the mean, each tail is the density over a continued fraction.
- Near the mean of a large shape, they are Temme's uniform expansion about the normal distribution.
"""

import functools

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from scipy import special

from gemspy._basics.arrays import Array, Mask, Value, pick, spread

#: Beyond this cumulative hazard, survival is about to underflow.
DEEP_TAIL = 600.0
#: Below this log of x, the second term of the lower tail's series is lost in rounding.
_LOG_NEAR_ZERO = -40.0
#: Above this shape SciPy's series stops before it has converged.
_LARGE_SHAPE = 1e5
#: The continued fractions take over where the log density has fallen from its peak by so much. For
#: a large shape, that is at 4 standard deviations.
_FAR_FALL = 300.0
_FAR_FALL_OF_LARGE_SHAPE = 8.0
_FRACTION_TERMS = 40
#: The steps of Newton's method that lead from the normal quantile to that of a large shape.
_NEWTON_STEPS = 5
#: Above this shape, the remainder of Stirling's formula is taken from its series. As a difference
#: of large terms it would lose its digits.
_STIRLING_SHAPE = 1e3
#: The power series of ``exp(u) - 1 - u``.
_EXP_SERIES = [0, 0, 1 / 2, 1 / 6, 1 / 24, 1 / 120, 1 / 720, 1 / 5040]

# An inverse table gives u as a piecewise polynomial in the log of the cumulative hazard. It has
# cells of equal width between these two logs, which cover all but about one in a million
# exponential draws. Each cell's polynomial interpolates at Chebyshev points.
_MIN_LOG_TOTAL = -14
_MAX_LOG_TOTAL = 4
_CELLS_PER_UNIT = 16
_DEGREE = 5
_NODES = (chebyshev.chebpts1(_DEGREE + 1) + 1) / 2
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_NODES, _DEGREE))
#: A table whose error is not below this is not used.
_TABLE_TOLERANCE = 1e-12


def neg_log_gamma_tail(shape: Value, u: Value, *, upper: Value) -> Array:
    """Minus the log of a tail probability at ``u``. The upper tail gives the cumulative hazard."""
    return _tail(shape, u, upper)[0]


def log_gamma_hazard(shape: Value, u: Value, *, upper: Value) -> Array:
    """The log of the density of ``u`` over a tail probability."""
    return _tail(shape, u, upper)[1]


def _tail(shape: Value, u: Value, upper: Value) -> tuple[Array, Array]:
    """`neg_log_gamma_tail` and `log_gamma_hazard`, each region by its own method."""
    fall = shape * _exp_remainder(np.atleast_1d(u))
    log_density = np.log(shape) / 2 - _stirling_remainder(shape) - fall
    is_near_zero = np.atleast_1d(u + np.log(shape) < _LOG_NEAR_ZERO)
    shape, u, upper = (spread(value, len(fall)) for value in (shape, u, upper))
    is_large = shape > _LARGE_SHAPE
    is_far = fall > np.where(is_large, _FAR_FALL_OF_LARGE_SHAPE, _FAR_FALL)

    total = np.empty(len(fall))
    for method, where in (
        (_tail_by_scipy, ~(is_far | is_near_zero | is_large)),
        (_tail_near_zero, ~is_far & is_near_zero),
        (_tail_of_large_shape, ~is_far & is_large),
    ):
        if where.all():
            total = method(shape, u, upper)
        elif where.any():
            total[where] = method(shape[where], u[where], upper[where])
    if not is_far.any():
        return total, log_density + total

    far = np.flatnonzero(is_far)
    log_fraction = np.log(_continued_fraction(shape[far], u[far]))
    log_outer_tail = np.where(fall[far] < np.inf, log_density[far] - log_fraction, -np.inf)
    is_outer = (u[far] > 0) == upper[far]
    total[far] = -np.where(is_outer, log_outer_tail, _log_complement(log_outer_tail))
    log_hazard = log_density + total
    # In the outer tail that sum of two huge terms has no digits left.
    log_hazard[far[is_outer]] = log_fraction[is_outer]
    return total, log_hazard


def _tail_by_scipy(shape: Array, u: Array, upper: Mask) -> Array:
    """Minus the log of a tail, from the smaller of the two, which has the more digits."""
    x = shape * np.exp(u)
    smaller = special.gammainc(shape, x)
    is_above_median = smaller > 0.5
    smaller[is_above_median] = special.gammaincc(shape[is_above_median], x[is_above_median])
    return _minus_log_tail(smaller, is_wanted=is_above_median == upper)


def _tail_near_zero(shape: Array, u: Array, upper: Mask) -> Array:
    """Minus the log of a tail where the lower one is ``x**shape / shape!``."""
    log_lower = shape * (u + np.log(shape)) - _log_factorial(shape)
    return -np.where(upper, _log_complement(log_lower), log_lower)


def _tail_of_large_shape(shape: Array, u: Array, upper: Mask) -> Array:
    """Minus the log of a tail near the mean: the normal tail, and two terms in ``1 / shape``."""
    eta = np.sign(u) * np.sqrt(2 * _exp_remainder(u))
    z = eta * np.sqrt(shape)
    first_term = polynomial.polyval(eta, [-1 / 3, 1 / 12, -2 / 135, 1 / 864])
    second_term = polynomial.polyval(eta, [-1 / 540, -1 / 288]) / shape
    correction = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi * shape) * (first_term + second_term)
    smaller = special.ndtr(-np.abs(z)) + np.where(z > 0, correction, -correction)
    return _minus_log_tail(smaller, is_wanted=(z > 0) == upper)


def _minus_log_tail(smaller: Array, is_wanted: Mask) -> Array:
    """Minus the log of the `smaller` tail where that is the one wanted, and else of the other."""
    return np.where(is_wanted, -np.log(smaller), -np.log1p(-smaller))


def _continued_fraction(shape: Array, u: Array) -> Array:
    """The density of ``u`` over the tail that lies away from the mean.

    Above the mean this is Legendre's continued fraction. Below, it is that of Kummer's function.
    """
    x = shape * np.exp(u)
    distance = shape * np.abs(np.expm1(u))
    is_above = u > 0
    rest = np.zeros(len(u))
    for k in range(_FRACTION_TERMS, 0, -1):
        numerator = k * np.where(is_above, shape - k, x)
        rest = numerator / (distance + k + is_above * (k + 1) + rest)
    return np.asarray(distance + is_above + rest)


def _exp_remainder(u: Array) -> Array:
    """``exp(u) - 1 - u``, with all its digits also near 0."""
    remainder: Array = np.expm1(u) - np.minimum(u, 1e300)
    small = np.flatnonzero(np.abs(u) < 0.01)
    if len(small):
        remainder[small] = polynomial.polyval(u[small], _EXP_SERIES)
    return remainder


def _log_complement(log_p: Array) -> Array:
    """``log(1 - p)``, from ``log(p)``."""
    return np.where(log_p > -np.log(2), np.log(-np.expm1(log_p)), np.log1p(-np.exp(log_p)))


def _log_factorial(k: Value) -> Array:
    """``log gamma(1 + k)``, also for a ``k`` whose digits would be lost in that sum."""
    series = k * (np.pi**2 / 12 * k - np.euler_gamma)
    return np.where(k < 1e-5, series, special.gammaln(1 + k))


def _stirling_remainder(k: Value) -> Array:
    """``log gamma(k) - (k - 1/2) log k + k``, which tends to ``log(2 pi) / 2`` as k grows."""
    direct = special.gammaln(k) - (k - 0.5) * np.log(k) + k
    series = np.log(2 * np.pi) / 2 + (1 - 1 / (30 * k * k)) / (12 * k)
    return np.where(k > _STIRLING_SHAPE, series, direct)


def inverse_neg_log_gamma_tail(shape: Value, total: Array, *, upper: Value) -> Array:
    """The ``u`` at which `neg_log_gamma_tail` equals ``total``, which is at most `DEEP_TAIL`.

    The direct inverse is slow, so a shape that everybody shares is interpolated from a table. The
    table is used only if it agrees with the direct inverse at the start of every cell.
    """
    is_shared = not (np.ndim(shape) or np.ndim(upper))
    table = _inverse_table(float(shape), bool(upper)) if is_shared else None
    if table is None:
        return _direct_inverse(shape, total, upper)
    position = (np.log(total) - _MIN_LOG_TOTAL) * _CELLS_PER_UNIT
    u = _interpolate(table, position)
    outside = np.flatnonzero(~((position >= 0) & (position < table.shape[1])))
    if len(outside):
        u[outside] = _direct_inverse(shape, total[outside], upper)
    return u


def _direct_inverse(shape: Value, total: Array, upper: Value) -> Array:
    """The inverse of `neg_log_gamma_tail`, each region by its own method."""
    log_lower = np.where(upper, _log_complement(-total), -total)
    log_x_if_near_zero = (log_lower + _log_factorial(shape)) / shape
    u: Array = log_x_if_near_zero - np.log(shape)
    is_away_from_zero = log_x_if_near_zero >= _LOG_NEAR_ZERO
    for method, where in (
        (_inverse_by_scipy, is_away_from_zero & (shape <= _LARGE_SHAPE)),
        (_inverse_of_large_shape, is_away_from_zero & (shape > _LARGE_SHAPE) & (total < np.inf)),
    ):
        who = np.flatnonzero(where & (total > 0))
        if len(who):
            shapes, uppers = (spread(pick(value, who), len(who)) for value in (shape, upper))
            u[who] = method(shapes, total[who], uppers)
    return np.where(log_lower == 0, np.inf, u)


def _inverse_by_scipy(shape: Array, total: Array, upper: Mask) -> Array:
    """The inverse of `neg_log_gamma_tail`, from whichever tail has the smaller probability."""
    own_tail_is_smaller = total > np.log(2)
    probability = np.where(own_tail_is_smaller, np.exp(-total), -np.expm1(-total))
    from_above = own_tail_is_smaller == upper
    x = np.empty(len(total))
    x[from_above] = special.gammainccinv(shape[from_above], probability[from_above])
    x[~from_above] = special.gammaincinv(shape[~from_above], probability[~from_above])
    return np.asarray(np.log(x / shape))


def _inverse_of_large_shape(shape: Array, total: Array, upper: Mask) -> Array:
    """The inverse of `neg_log_gamma_tail`, by Newton's method on the log of the smaller tail."""
    own_tail_is_smaller = total > np.log(2)
    total = np.where(own_tail_is_smaller, total, -_log_complement(-total))
    upper = own_tail_is_smaller == upper
    direction = np.where(upper, 1.0, -1.0)
    u: Array = -direction * special.ndtri_exp(-total) / np.sqrt(shape)
    for _ in range(_NEWTON_STEPS):
        reached, log_slope = _tail(shape, u, upper)
        u = u + direction * (total - reached) * np.exp(-log_slope)
    return u


def _interpolate(table: Array, position: Array) -> Array:
    """Evaluate an inverse table by Horner's rule, at positions that are counted in cells."""
    cell = position.astype(np.intp)
    fraction = position - cell
    u: Array = table[-1].take(cell, mode="clip")
    for row in table[-2::-1]:
        u *= fraction
        u += row.take(cell, mode="clip")
    return u


@functools.lru_cache(maxsize=256)
def _inverse_table(shape: float, upper: bool) -> Array | None:
    """An inverse table's coefficients, of shape (powers, cells), or None if it is inaccurate."""

    def exact(position: Array) -> Array:
        total = np.exp(position.ravel() / _CELLS_PER_UNIT + _MIN_LOG_TOTAL)
        return _direct_inverse(shape, total, upper)

    cells = np.arange((_MAX_LOG_TOTAL - _MIN_LOG_TOTAL) * _CELLS_PER_UNIT, dtype=float)
    table = _TO_POWERS @ exact(cells + _NODES[:, None]).reshape(-1, len(cells))
    # The error of interpolation is at its greatest at the edges of a cell.
    errors = np.abs(_interpolate(table, cells) - exact(cells))
    # With a large shape, the standard deviation of u is 1 / sqrt(shape).
    allowed = _TABLE_TOLERANCE * min(1, np.sqrt(_LARGE_SHAPE / shape))
    return table if errors.max() < allowed else None
