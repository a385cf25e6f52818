"""The times at which a result is wanted, and the first of them at which each move counts."""

import numpy as np

from gemspy._basics.arrays import Index, Times, Value, count_below
from gemspy._basics.times import SAME_TIME, earliest


class TimeGrid:
    """The wanted times, which may repeat and come in any order, as sorted and distinct points.

    Attributes
    ----------
    points
        The distinct times, in order.
    back
        For each wanted time, its position among the points.
    """

    def __init__(self, times: Times) -> None:
        self.points, self.positions = np.unique(times, return_inverse=True)
        n_points = len(self.points)
        self._step = (self.points[-1] - self.points[0]) / max(n_points - 1, 1)
        # On an even grid a division finds the bin, which is faster than a search of many points.
        # The tolerance is well within that for equal times, so that both ways agree.
        even_points = self.points[0] + self._step * np.arange(n_points)
        is_even = np.allclose(self.points, even_points, rtol=SAME_TIME / 8, atol=0)
        self._use_division = n_points > 4 and is_even

    def __len__(self) -> int:
        return len(self.points)

    def bins(self, times: Value) -> Index:
        """The number of points before each time: the position of the first that is not."""
        times = earliest(np.atleast_1d(times))
        if not self._use_division:
            return count_below(self.points, times)
        times -= self.points[0]
        times *= 1 / self._step
        np.ceil(times, out=times)
        bins: Index = np.clip(times, 0, len(self.points), out=times).astype(np.intp)
        return bins
