"""The quadrature rule for one panel, which is a short interval of time.

The hazard is interpolated at nine nodes by a polynomial of degree 8, so the rule is exact up to
that degree. The polynomial gives the panel's integral, an estimate of its error, and the cumulative
hazard at every time inside the panel. An event time is therefore found without further calls of
the hazard. Gonnet (2010, ACM Transactions on Mathematical Software 37(3), article 26) also bases
adaptive quadrature on an explicit interpolant. The nodes and the error estimate here are our own.

Arrays have a column for each panel. A panel's own coordinate ``x`` runs from −1 to 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from gemspy._basics.arrays import Array, Index

DEGREE = 8
# The nodes blend equally spaced points with Chebyshev points. Both ends are nodes, so no jump can
# hide between panels. Nearly equal gaps find narrow peaks with the fewest values, whereas exactly
# equal ones would be blind to a seasonal hazard of just that period.
_EQUISPACED = np.linspace(-1, 1, DEGREE + 1)
_POINTS = 0.75 * _EQUISPACED + 0.25 * np.sin(np.pi / 2 * _EQUISPACED)
#: The nodes as fractions of the panel's width, from 0 to 1.
NODES = (_POINTS + 1) / 2

# These matrices turn the values at the nodes into coefficients.
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_POINTS, DEGREE))
# Legendre coefficient 0 is the mean, and the two highest estimate the error. In a fast oscillation
# those two can vanish together by chance, so a small share of coefficient 5 is added.
_TO_MEAN_AND_ERROR_TERMS = np.ascontiguousarray(
    _TO_LEGENDRE[[0, 5, 7, 8]] * [[1], [1e-3], [1], [1]]
)
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_POINTS, DEGREE))
_TO_ANTIDERIVATIVE = np.ascontiguousarray(polynomial.polyint(_TO_POWERS, lbnd=-1) / 2)

#: After this step of the root search, whoever has not converged goes on by bisection alone.
_LAST_NEWTON_STEP = 12
_MAX_ROOT_STEPS = 200
#: Newton's method converges quadratically, so after a step this small the error is near its square.
_NEWTON_TOLERANCE = 1e-5
_BISECTION_TOLERANCE = 1e-15


class Panels(NamedTuple):
    """Panels that have passed the error test. The last axis of each field runs over the panels."""

    #: The person whose panel it is.
    who: Index
    #: The time at which it starts.
    left: Array
    width: Array
    #: The integral over the whole panel.
    area: Array
    #: NaN in an ordinary panel. In one that starts at a singularity, the integral over a fraction
    #: of the width is ``area * fraction ** power``.
    power: Array
    #: The hazard at the nodes, of shape (9, panels).
    values: Array


def concatenate(groups: list[Panels]) -> Panels:
    """Join several groups of panels into one."""
    return Panels._make(np.concatenate(field, axis=-1) for field in zip(*groups, strict=True))


def _multiply(matrix: Array, values: Array) -> Array:
    """The product ``matrix @ values``, rounded alike however many columns there are.

    A person's result must not depend on who shares the block. BLAS rounds by the number of
    columns, and so does ``einsum`` when there is only one.
    """
    if values.shape[1] == 1:
        return _multiply(matrix, np.repeat(values, 2, axis=1))[:, :1]
    product: Array = np.einsum("ij,jn->in", matrix, np.ascontiguousarray(values))
    return product


def mean_and_error(values: Array) -> tuple[Array, Array]:
    """Each panel's mean hazard and error estimate, from values of shape (9, panels).

    The error is that of the integral up to any point of the panel, per unit of width.
    """
    terms = _multiply(_TO_MEAN_AND_ERROR_TERMS, values)
    error_terms = np.abs(terms[1:], out=terms[1:])
    return terms[0], error_terms[0] + error_terms[1] + error_terms[2]


def antiderivative(values: Array, width: Array) -> Array:
    """The hazard integrated from each panel's start, as a polynomial in ``x``.

    The coefficients have the shape (10, panels), with the constant term first.
    """
    coefficients = _multiply(_TO_ANTIDERIVATIVE, values)
    coefficients *= width
    return coefficients


def value_and_slope(coefficients: Array, x: Array) -> tuple[Array, Array]:
    """Each column's polynomial and its derivative at that column's ``x``, by Horner's rule."""
    slope = coefficients[-1].copy()
    value = slope * x
    for row in coefficients[-2:0:-1]:
        value += row
        slope *= x
        slope += value
        value *= x
    value += coefficients[0]
    return value, slope


def fraction_at_level(coefficients: Array, area: Array, power: Array, level: Array) -> Array:
    """The fraction of each panel's width at which its integral reaches ``level``.

    ``coefficients`` come from `antiderivative`, and are overwritten. ``area`` and ``power`` are as
    in `Panels`.
    """
    singular = np.flatnonzero(~np.isnan(power))
    # These panels' polynomials mean nothing. A straight line lets the search end at once.
    coefficients[:, singular] = 0
    coefficients[:2, singular] = area[singular] / 2
    fraction = _invert_polynomial(coefficients, level, area)
    fraction[singular] = (level[singular] / area[singular]) ** (1 / power[singular])
    return fraction


def _invert_polynomial(coefficients: Array, level: Array, area: Array) -> Array:
    """The fraction of each panel's width at which a polynomial equals ``level``.

    The polynomial rises from 0 to ``area``. Newton's method starts from linear interpolation, and
    a step that leaves the bracket around the root is replaced by bisection.
    """
    x = np.clip(2 * level / area - 1, -1, 1)
    roots = x
    who = np.arange(len(x))
    low: Array = np.full(len(x), -1.0)
    high: Array = np.ones(len(x))
    for step in range(_MAX_ROOT_STEPS):
        residual, slope = value_and_slope(coefficients, x)
        residual -= level
        above = residual > 0
        low = np.where(above, low, x)
        high = np.where(above, x, high)
        newton_step = residual / slope
        x = x - newton_step
        in_bracket = (x >= low) & (x <= high)
        bisected = np.flatnonzero(~in_bracket | (step > _LAST_NEWTON_STEP))
        x[bisected] = (low[bisected] + high[bisected]) / 2
        if step == 0:
            # Few converge in one step, so testing for it would cost more than it saves.
            continue
        roots[who] = x
        # The tolerance shrinks near the panel's start, so that short waits keep their digits.
        unconverged = np.abs(newton_step) > _NEWTON_TOLERANCE * np.minimum(x + 1, 1)
        unconverged[bisected] = high[bisected] - low[bisected] > _BISECTION_TOLERANCE
        rest = np.flatnonzero(unconverged)
        if not len(rest):
            break
        who = who[rest]
        x, low, high, level = (column[rest] for column in (x, low, high, level))
        coefficients = coefficients.take(rest, axis=1)
    fraction: Array = (roots + 1) / 2
    return fraction
