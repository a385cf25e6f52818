"""Finding the first of the wanted times at which each move counts."""

import numpy as np

from gemspy._basics.arrays import Index, Times, Value, count_below
from gemspy._basics.times import SAME_TIME, earliest


class Grid:
    """Times in any order, and maybe repeated, as sorted points."""

    def __init__(self, times: Times) -> None:
        self.points, self.back = np.unique(times, return_inverse=True)
        count = len(self.points)
        self._step = (self.points[-1] - self.points[0]) / max(count - 1, 1)
        even = self.points[0] + self._step * np.arange(count)
        self._even = count > 4 and np.allclose(self.points, even, rtol=SAME_TIME / 8, atol=0)

    def __len__(self) -> int:
        return len(self.points)

    def bins(self, times: Value) -> Index:
        """The number of points before each time."""
        times = earliest(np.atleast_1d(times))
        if not self._even:
            return count_below(self.points, times)
        times -= self.points[0]
        times *= 1 / self._step
        np.ceil(times, out=times)
        bins: Index = np.clip(times, 0, len(self.points), out=times).astype(np.intp)
        return bins
