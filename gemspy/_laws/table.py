"""A hazard function that is the same for everybody: integrated once, then looked up."""

import numpy as np

from gemspy._basics.arrays import Array, Index, Times, Value, spread
from gemspy._basics.checks import GemspyError
from gemspy._laws import panels
from gemspy._laws.integration import Integrand, integrate
from gemspy._laws.march import FOREVER, Panels, share_reached
from gemspy._people.subset import Subset

#: The segments, which are integrated side by side. Much happens soon after a clock is set.
_LATTICE = np.concatenate(
    [
        [0.0],
        2.0 ** np.arange(-20, -4),
        np.arange(1, 16) / 16,
        np.ravel(2.0 ** np.arange(17)[:, None] * (1 + np.arange(16) / 16)),
        np.geomspace(2**17, FOREVER, 100),
    ]
)


class Table:
    """Panels from 0 onwards, on a lattice that does not depend on how far the table goes.

    It only saves time. Where it has no answer, such as past an invalid value, it gives NaN, and
    those people are integrated one by one.
    """

    def __init__(self, integrand: Integrand, subset: Subset, end: float) -> None:
        lattice = _LATTICE[: max(int(np.searchsorted(_LATTICE, end)), 1) + 1]
        self.asked, self.end = end, lattice[-1]
        count = len(lattice) - 1
        everybody = subset.take(np.zeros(count, np.intp))
        try:
            found: list[Panels] = []
            faults = integrate(integrand, everybody, lattice[:-1], lattice[1:], panels=found).faults
        except GemspyError:
            # It may lie where nobody goes. If not, it comes back with the person's name.
            self.end = -np.inf
            return
        who, left, width, area, power, values = (
            np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True)
        )
        sound = np.flatnonzero(np.isnan(faults[who]) & (width > 0))
        holes = np.flatnonzero(~np.isnan(faults))
        left = np.append(left[sound], lattice[holes])
        order = np.argsort(left, kind="stable")

        def arranged(column: Array, hole: float) -> Array:
            filler = np.full((*column.shape[:-1], len(holes)), hole)
            return np.concatenate([column[..., sound], filler], axis=-1).take(order, axis=-1)

        self.left, self.width = left[order], arranged(width, 1.0)
        self.area, self.power = np.maximum(arranged(area, 0.0), 0), arranged(power, np.nan)
        self.coefficients = panels.integral(arranged(values, 0.0), self.width)
        self.totals = np.append(0.0, np.cumsum(self.area))
        self.holes = np.append(0, np.cumsum(order >= len(sound)))

    def _at(self, t: Value) -> tuple[Index, Array]:
        t = np.atleast_1d(t)
        piece = np.maximum(np.searchsorted(self.left, t, "right") - 1, 0)
        share = np.clip((t - self.left[piece]) / self.width[piece], 0, 1)
        inside, _ = panels.value_and_slope(self.coefficients.take(piece, 1), 2 * share - 1)
        area, power = self.area[piece], self.power[piece]
        inside = np.where(np.isnan(power), inside * (share > 0), area * share**power)
        return piece, self.totals[piece] + np.clip(inside, 0, area)

    def spent(self, since: Value, until: Array) -> Array:
        """The hazard gathered between two times."""
        if self.end < 0:
            return np.full(len(until), np.nan)
        (first, before), (last, after) = self._at(since), self._at(until)
        sound = (self.holes[last + 1] == self.holes[first]) & (before < 1e4) & (until <= self.end)
        return np.where(sound, np.where(after > 1e200, np.inf, after - before), np.nan)

    def reach(self, since: Value, budget: Array, end: Value) -> Times:
        """The time at which a budget is spent, or infinity if that is after the end."""
        if self.end < 0:
            return np.full(len(budget), np.nan)
        first, before = self._at(since)
        level = before + budget
        piece = np.searchsorted(self.totals[1:], level)
        times = np.full(len(budget), np.inf)
        fires = np.flatnonzero(piece < len(self.left))
        at = piece[fires]
        rest = level[fires] - self.totals[at]
        share = share_reached(self.coefficients.take(at, 1), self.area[at], self.power[at], rest)
        times[fires] = self.left[at] + self.width[at] * share
        sound = (before < 1e8 * budget) & (
            (times < np.inf) | (np.minimum(end, FOREVER) <= self.end)
        )
        if self.holes[-1]:
            last = np.minimum(piece, np.searchsorted(self.left, spread(end, len(piece))) - 1)
            sound &= self.holes[last + 1] <= self.holes[first]
        return np.where(sound, np.maximum(times, since), np.nan)
