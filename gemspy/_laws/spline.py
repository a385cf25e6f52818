"""Laws whose log cumulative hazard, log H, is a spline of log time."""

from collections.abc import Mapping

import numpy as np

from gemspy._basics.arrays import Array, Mask, Value, count_below
from gemspy._basics.checks import GemspyError
from gemspy._functions.arguments import POSITIVE, REAL, Argument, Given, GivenVector
from gemspy._laws.base import Family

#: Times are kept within these limits, so that their logarithms are finite.
_MIN_TIME = 1e-300
_MAX_TIME = 1e300
#: The number of Newton steps that invert a cubic. It is the same for everybody, so that nobody's
#: time depends on who shares the block.
_NEWTON_STEPS = 15


class _LogSpline(Family[Value, Array]):
    """log H is an intercept plus a spline of log t, cubic between the knots and linear outside.

    The formulas take the intercept, and the weights of the basis functions in the shape (weights,
    people). On each piece the spline is ``a + b x + c x**2 + d x**3``, where ``x`` is log t less
    the piece's origin. That origin is the knot before the piece, or for the first the knot after.

    Parameters
    ----------
    knots
        The knots, as times.
    basis
        The coefficients of the basis functions, of shape (4 powers, pieces, weights).
    """

    def __init__(self, knots: Array, basis: Array, intercept: Argument, weights: Argument) -> None:
        self.knots = knots
        self._log_knots = np.log(knots)
        self._origins = np.append(self._log_knots[0], self._log_knots)
        self._basis = basis
        super().__init__(intercept, weights)

    def _details(self) -> list[str]:
        return [f"knots=[{', '.join(f'{knot:.6g}' for knot in np.exp(self._log_knots))}]"]

    def _coefficients(self, weights: Array) -> Array:
        """The spline's coefficients, of shape (4 powers, pieces, people)."""
        return np.asarray(sum(self._basis[..., k, None] * row for k, row in enumerate(weights)))

    def _local_cubic(self, t: Value, weights: Array) -> tuple[Array, Array]:
        """Each time's ``x`` within its piece, and the piece's coefficients, of shape (4, times)."""
        log_t = np.log(np.clip(np.atleast_1d(t), _MIN_TIME, _MAX_TIME))
        piece = count_below(self._log_knots, log_t)
        x = log_t - self._origins[piece]
        coefficients = self._coefficients(weights)
        if coefficients.shape[2] == 1:
            return x, coefficients[:, :, 0].take(piece, axis=1)
        return x, coefficients[:, piece, np.arange(coefficients.shape[2])]

    def spline_value(self, t: Value, weights: Array) -> Array:
        """The value of the spline at some times, which is log H less the intercept."""
        x, (a, b, c, d) = self._local_cubic(t, weights)
        return np.asarray(a + x * (b + x * (c + x * d)))

    def _on_log_scale(self, intercept: Value) -> Value:
        """The law's first argument as a term of log H."""
        return intercept

    def cumulative(self, t: Value, intercept: Value, weights: Array) -> Value:
        return np.where(
            t > 0, np.exp(self._on_log_scale(intercept) + self.spline_value(t, weights)), 0.0
        )

    def hazard(self, t: Value, intercept: Value, weights: Array) -> Value:
        x, (a, b, c, d) = self._local_cubic(t, weights)
        total = np.exp(self._on_log_scale(intercept) + a + x * (b + x * (c + x * d)))
        slope = b + x * (2 * c + 3 * x * d)
        return np.asarray(total * slope / np.maximum(t, _MIN_TIME))

    def inverse(self, total: Array, intercept: Value, weights: Array) -> Array:
        coefficients = self._coefficients(weights)
        level = np.log(total) - self._on_log_scale(intercept)
        piece = (coefficients[0, 1:] < level).sum(axis=0)
        a, b, c, d = coefficients[:, piece, np.arange(coefficients.shape[2])]
        level = level - a
        # This root is exact where there is no cubic term, and otherwise starts Newton's method.
        x = np.where(c == 0, level / b, 2 * level / (b + np.sqrt(np.abs(b * b + 4 * c * level))))
        cubic = np.flatnonzero(d)
        if len(cubic):
            x[cubic] = _solve_cubic(
                b[cubic],
                c[cubic],
                d[cubic],
                level=level[cubic],
                guess=x[cubic],
                width=np.diff(self._log_knots)[piece[cubic] - 1],
            )
        return np.asarray(np.exp(self._origins[piece] + x))


def _solve_cubic(
    b: Array, c: Array, d: Array, *, level: Array, guess: Array, width: Array
) -> Array:
    """The ``x`` from 0 to ``width`` at which the rising ``b x + c x**2 + d x**3`` equals ``level``.

    This is Newton's method, with bisection in place of a step that leaves the bracket.
    """
    low = np.zeros(len(level))
    high = width
    x = _within_bracket(guess, low, high)
    for _ in range(_NEWTON_STEPS):
        residual = x * (b + x * (c + x * d)) - level
        low = np.where(residual > 0, low, x)
        high = np.where(residual > 0, x, high)
        slope = b + x * (2 * c + 3 * x * d)
        x = _within_bracket(x - residual / slope, low, high)
    return x


def _within_bracket(x: Array, low: Array, high: Array) -> Array:
    """``x`` where it lies in the bracket, and otherwise the bracket's middle."""
    return np.where((x >= low) & (x <= high), x, (low + high) / 2)


class Spline(_LogSpline):
    """A law whose log cumulative hazard is a quadratic spline of log time, which cannot fall.

    The slope of log H against log t has a positive value at each knot. It is linear between the
    knots, and constant beyond them. Equal ``slopes`` give a Weibull law. ``level`` is H at the
    first knot.
    """

    def __init__(self, knots: Array, level: Given, slopes: GivenVector) -> None:
        widths = np.diff(np.log(knots))[:, None]
        # Row k is the slope at knot k of each basis function.
        slope_at_knot = np.eye(len(knots))
        basis = np.zeros((4, len(knots) + 1, len(knots)))
        # The trapezoid rule is exact for a slope that is linear.
        basis[0, 2:] = np.cumsum(widths * (slope_at_knot[1:] + slope_at_knot[:-1]) / 2, axis=0)
        basis[1] = np.vstack([slope_at_knot[0], slope_at_knot])
        basis[2, 1:-1] = np.diff(slope_at_knot, axis=0) / (2 * widths)
        super().__init__(
            knots,
            basis,
            intercept=Argument(level, "level", POSITIVE),
            weights=Argument(slopes, "slopes", POSITIVE, vector=True),
        )

    def _on_log_scale(self, intercept: Value) -> Value:
        return np.log(intercept)


class RoystonParmar(_LogSpline):
    """A law whose log cumulative hazard is a natural cubic spline of log time.

    This is the proportional-hazards model of Royston and Parmar (2002, Statistics in Medicine 21,
    2175–2197), with the coefficients of R's ``flexsurv::flexsurvspline``. ``gamma0`` is the
    intercept. ``gammas`` are the coefficients of log t, and of a cubic term for each inner knot.
    """

    def __init__(self, knots: Array, gamma0: Given, gammas: GivenVector) -> None:
        super().__init__(
            knots,
            _natural_cubic_basis(np.log(knots)),
            intercept=Argument(gamma0, "gamma0", REAL),
            weights=Argument(gammas, "gammas", REAL, vector=True),
        )

    def _is_increasing(self, weights: Array) -> Mask:
        """For each column of weights, whether the cumulative hazard rises everywhere."""
        _, b, c, d = self._coefficients(weights)
        widths = np.diff(self._origins, append=self._origins[-1])[:, None]
        # A piece's slope is a parabola, which is least at an end or, if d > 0, at its vertex.
        with np.errstate(all="ignore"):
            x = np.clip(np.where(d > 0, -c / (3 * d), 0), 0, widths)
        slope_at_vertex = b + x * (2 * c + 3 * x * d)
        return np.asarray(np.all((b > 0) & (slope_at_vertex > 0), axis=0))

    def check_together(self, place: str, known: Mapping[str, Value]) -> None:
        if "gammas" in known and not self._is_increasing(np.asarray(known["gammas"])).all():
            raise GemspyError(
                f"The Royston–Parmar spline of {place} falls, so its hazard would be negative. Use "
                'fewer knots, or family="spline", which cannot fall.',
                suggestions=[{"family": "spline"}],
            )

    def jointly_valid_draws(
        self, parameters: Mapping[str, Value], drawn: Mapping[str, Array]
    ) -> Mask | bool:
        weights = self.arguments["gammas"].lookup(parameters, drawn, "")
        return True if weights is None else self._is_increasing(np.asarray(weights))


def _natural_cubic_basis(knots: Array) -> Array:
    """The truncated power basis of a natural cubic spline, of shape (4 powers, pieces, terms).

    The first term is the straight line. That of an inner knot is the cube of the distance past it,
    less a mixture of those of the two boundary knots that makes it linear beyond the last.
    """
    origins = np.append(knots[0], knots)
    # These have the shape (pieces, knots).
    is_past_knot = np.arange(len(origins))[:, None] > np.arange(len(knots))
    distance = origins[:, None] - knots
    # The coefficients of (distance + x) ** 3, in powers of x.
    cubes = np.array([distance**3, 3 * distance**2, 3 * distance, np.ones(distance.shape)])
    cubes *= is_past_knot

    share = (knots[-1] - knots[1:-1]) / (knots[-1] - knots[0])
    cubic_terms = cubes[..., 1:-1] - share * cubes[..., :1] - (1 - share) * cubes[..., -1:]
    # Beyond the last knot the squares and cubes cancel, but for rounding.
    cubic_terms[2:, -1] = 0
    line = np.zeros((4, len(origins), 1))
    line[0, :, 0] = origins
    line[1] = 1
    return np.concatenate([line, cubic_terms], axis=2)
