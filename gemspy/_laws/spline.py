"""A log cumulative hazard that is a rising spline of log time."""

import numpy as np

from gemspy._basics.arrays import Array, Value, count_below
from gemspy._functions.arguments import POSITIVE, Argument, Given, GivenVector
from gemspy._laws.base import Family


class Spline(Family[Value, Array]):
    """Like Royston and Parmar's (2002) model, but quadratic, so that it cannot fall.

    The slope of log H against log t has a positive value at each knot, is linear between knots
    and level beyond them. Equal slopes give a Weibull law. ``level`` is H at the first knot.
    """

    def __init__(self, knots: Array, level: Given, slopes: GivenVector) -> None:
        self._knots = np.log(knots)
        super().__init__(
            Argument(level, "level", POSITIVE), Argument(slopes, "slopes", POSITIVE, vector=True)
        )

    def _details(self) -> list[str]:
        return [f"knots=[{', '.join(f'{knot:.6g}' for knot in np.exp(self._knots))}]"]

    def cumulative(self, t: Value, level: Value, slopes: Array) -> Value:
        areas = spline_basis(self._knots, np.log(np.atleast_1d(t)))[1]
        return np.asarray(level * np.exp((areas * slopes).sum(axis=0)))

    def hazard(self, t: Value, level: Value, slopes: Array) -> Value:
        t = np.maximum(t, 1e-300)
        slope = (spline_basis(self._knots, np.log(np.atleast_1d(t)))[0] * slopes).sum(axis=0)
        return np.asarray(self.cumulative(t, level, slopes) * slope / t)

    def inverse(self, total: Array, level: Value, slopes: Array) -> Array:
        slopes = np.broadcast_to(slopes, (len(self._knots), len(total)))
        widths, rise = np.diff(self._knots)[:, None], np.log(total / level)
        heights = np.zeros(slopes.shape)
        np.cumsum(widths * (slopes[1:] + slopes[:-1]) / 2, axis=0, out=heights[1:])
        bends = np.vstack([np.diff(slopes, axis=0) / widths, np.zeros(len(total))])
        at = (heights[1:] < rise).sum(axis=0), np.arange(len(total))
        rest, bend = rise - heights[at], np.where(rise > 0, bends[at], 0)
        step = 2 * rest / (slopes[at] + np.sqrt(slopes[at] ** 2 + 2 * bend * rest))
        return np.asarray(np.exp(self._knots[at[0]] + step))


def spline_basis(knots: Array, x: Array) -> tuple[Array, Array]:
    """Each knot's share of the slope at x, and of the rise from the first knot; knots by points."""
    hats = np.array([np.interp(x, knots, unit) for unit in np.eye(len(knots))])
    at_knots = np.zeros((len(knots), len(knots)))
    pairs = np.eye(len(knots))[:, 1:] + np.eye(len(knots))[:, :-1]
    np.cumsum(pairs * np.diff(knots) / 2, axis=1, out=at_knots[:, 1:])
    piece = count_below(knots[1:], x)
    mean = (np.eye(len(knots))[:, piece] + hats) / 2
    return hats, at_knots[:, piece] + np.where(mean > 0, mean * (x - knots[piece]), 0)
