"""Where curves jump, so that a plot can show their steps whatever times were asked for."""

import warnings
from collections.abc import Callable

import numpy as np

from gemspy._basics.arrays import Array, Times
from gemspy._basics.states import NONE
from gemspy._estimators.grid import Grid
from gemspy._histories.outline import Outline
from gemspy._results.curves import TimeAxis
from gemspy._results.estimates import Estimates

#: Steps that are narrower than one in so many of the axis cannot be seen.
MOST_STEPS = 2000


def steps_within(times: Times, jumps: Times, most: int = MOST_STEPS) -> Times:
    """The first and the last of some times, and the jumps between: of too many, the visible."""
    low, high = times.min(), times.max()
    jumps = np.unique(jumps[(jumps > low) & (jumps < high)])
    if len(jumps) > most:
        cells = np.floor((jumps - low) / (high - low) * most)
        jumps = jumps[np.diff(cells, append=np.inf) > 0]
    return np.union1d([low, high], jumps)


def cycle_steps(outline: Outline, times: Times) -> Times | None:
    """The times, with those of the cycles' moves between them; None if curves do not step."""
    moving = {timer for _, target, timer in outline.routes if target != NONE}
    if outline.chain is None or len(moving) > 1:
        return None
    cycle, moves_at = outline.chain
    first, last = np.floor(np.array([times.min(), times.max()]) / cycle)
    cells = (last - first) * len(outline.states) * (outline.draws or 1)
    if not (last - first <= MOST_STEPS and cells <= 5e6):
        return None
    return np.union1d(times, steps_within(times, (np.arange(first, last + 1) + moves_at) * cycle))


class CountingGrid(Grid):
    """The times that were asked for, and those at which a discrete-time model's people move."""

    def __init__(self, outline: Outline, times: Times) -> None:
        steps = cycle_steps(outline, times)
        super().__init__(times if steps is None else steps)
        self.back = np.searchsorted(self.points, times)
        self._unit, self._stepwise = outline.unit, steps is not None

    def axis(self, estimates: Callable[[Array], Estimates]) -> TimeAxis:
        """What a plot needs, given the estimates at any positions among the points."""

        def steps() -> tuple[Times, Estimates]:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # They were given with the curves themselves.
                return self.points, estimates(np.arange(len(self)))

        return TimeAxis(self._unit, self._stepwise, steps if self._stepwise else None)
