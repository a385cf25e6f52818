"""Laws whose log cumulative hazard is a spline of log time."""

from collections.abc import Mapping

import numpy as np

from gemspy._basics.arrays import Array, Mask, Value, count_below
from gemspy._basics.checks import GemspyError
from gemspy._functions.arguments import POSITIVE, REAL, Argument, Given, GivenVector
from gemspy._laws.base import Family


class _LogSpline(Family[Value, Array]):
    """log H is a height plus a cubic of log t between each two knots, and a line beyond them.

    The formulas take that height, and the coefficients by power, piece and person.
    """

    def __init__(self, knots: Array, basis: Array, height: Argument, weights: Argument) -> None:
        self._knots = np.log(knots)
        #: Where each piece's coordinate is 0, and its coefficients for each weight.
        self._origins, self._basis = np.append(self._knots[0], self._knots), basis
        super().__init__(height, weights)

    def _details(self) -> list[str]:
        return [f"knots=[{', '.join(f'{knot:.6g}' for knot in np.exp(self._knots))}]"]

    def coefficients(self, weights: Array) -> Array:
        """Powers by pieces by people, from weights by people."""
        return np.asarray(sum(self._basis[..., k, None] * row for k, row in enumerate(weights)))

    def _local(self, t: Value, weights: Array) -> tuple[Array, Array]:
        """Each time's coordinate within its piece, and that piece's coefficients."""
        x = np.log(np.clip(np.atleast_1d(t), 1e-300, 1e300))
        piece, table = count_below(self._knots, x), self.coefficients(weights)
        if table.shape[2] == 1:
            return x - self._origins[piece], table[:, :, 0].take(piece, axis=1)
        return x - self._origins[piece], table[:, piece, np.arange(table.shape[2])]

    def rise(self, t: Value, weights: Array) -> Array:
        """Log H, less the height."""
        x, (a, b, c, d) = self._local(t, weights)
        return np.asarray(a + x * (b + x * (c + x * d)))

    def _log_height(self, height: Value) -> Value:
        return height

    def cumulative(self, t: Value, height: Value, weights: Array) -> Value:
        return np.where(t > 0, np.exp(self._log_height(height) + self.rise(t, weights)), 0.0)

    def hazard(self, t: Value, height: Value, weights: Array) -> Value:
        x, (a, b, c, d) = self._local(t, weights)
        total = np.exp(self._log_height(height) + a + x * (b + x * (c + x * d)))
        return np.asarray(total * (b + x * (2 * c + 3 * x * d)) / np.maximum(t, 1e-300))

    def inverse(self, total: Array, height: Value, weights: Array) -> Array:
        table, rise = self.coefficients(weights), np.log(total) - self._log_height(height)
        piece = (table[0, 1:] < rise).sum(axis=0)
        a, b, c, d = table[:, piece, np.arange(table.shape[2])]
        rise = rise - a
        # Where there is no cubic term this is exact, and else it starts Newton's steps.
        x = np.where(c == 0, rise / b, 2 * rise / (b + np.sqrt(np.abs(b * b + 4 * c * rise))))
        if (some := np.flatnonzero(d)).size:
            low, high = np.zeros(len(some)), np.diff(self._knots)[piece[some] - 1]
            b, c, d, rise, y = b[some], c[some], d[some], rise[some], x[some]
            for step in range(16):
                y = np.where((y >= low) & (y <= high), y, (low + high) / 2)
                miss = y * (b + y * (c + y * d)) - rise
                low, high = np.where(miss > 0, low, y), np.where(miss > 0, y, high)
                y = y - (step < 15) * miss / (b + y * (2 * c + 3 * y * d))
            x[some] = y
        return np.asarray(np.exp(self._origins[piece] + x))


class Spline(_LogSpline):
    """Like `RoystonParmar`, but quadratic, so that it cannot fall.

    The slope of log H against log t has a positive value at each knot, is linear between knots
    and level beyond them. Equal slopes give a Weibull law. ``level`` is H at the first knot.
    """

    def __init__(self, knots: Array, level: Given, slopes: GivenVector) -> None:
        widths, units = np.diff(np.log(knots))[:, None], np.eye(len(knots))
        basis = np.zeros((4, len(knots) + 1, len(knots)))
        basis[0, 2:] = np.cumsum(widths * (units[1:] + units[:-1]) / 2, axis=0)
        basis[1] = np.vstack([units[0], units])
        basis[2, 1:-1] = np.diff(units, axis=0) / (2 * widths)
        weights = Argument(slopes, "slopes", POSITIVE, vector=True)
        super().__init__(knots, basis, Argument(level, "level", POSITIVE), weights)

    def _log_height(self, height: Value) -> Value:
        return np.log(height)


class RoystonParmar(_LogSpline):
    """Royston and Parmar's (2002) natural cubic spline, with the coefficients of flexsurv."""

    def __init__(self, knots: Array, gamma0: Given, gammas: GivenVector) -> None:
        at = np.log(knots)
        origins, share = np.append(at[0], at), (at[-1] - at[1:-1]) / (at[-1] - at[0])
        # The cubes of the distance past each knot, in each piece's own coordinate.
        past, lead = np.arange(len(at) + 1)[:, None] > np.arange(len(at)), origins[:, None] - at
        cubes = np.array([lead**3, 3 * lead**2, 3 * lead, np.ones(lead.shape)]) * past
        bends = cubes[..., 1:-1] - share * cubes[..., :1] - (1 - share) * cubes[..., -1:]
        bends[2:, -1] = 0
        line = np.array([origins, origins**0, 0 * origins, 0 * origins])
        basis = np.concatenate([line[..., None], bends], axis=2)
        weights = Argument(gammas, "gammas", REAL, vector=True)
        super().__init__(knots, basis, Argument(gamma0, "gamma0", REAL), weights)

    def rises(self, weights: Array) -> Mask:
        """Whose cumulative hazard rises everywhere."""
        _, b, c, d = self.coefficients(weights)
        widths = np.diff(self._origins, append=self._origins[-1])[:, None]
        with np.errstate(all="ignore"):
            x = np.clip(np.where(d > 0, -c / (3 * d), 0), 0, widths)
        return np.asarray(np.all((b > 0) & (b + x * (2 * c + 3 * x * d) > 0), axis=0))

    def check_together(self, place: str, known: Mapping[str, Value]) -> None:
        if "gammas" in known and not self.rises(np.asarray(known["gammas"])).all():
            raise GemspyError(
                f"The Royston–Parmar spline of {place} falls, so its hazard would be negative. Use "
                'fewer knots, or family="spline", which cannot fall.'
            )

    def admits_together(
        self, parameters: Mapping[str, Value], drawn: Mapping[str, Array]
    ) -> Mask | bool:
        weights = self.arguments["gammas"].lookup(parameters, drawn, "")
        return True if weights is None else self.rises(np.asarray(weights))
