"""Where curves jump, so that a plot can show their steps whatever times were asked for."""

from collections.abc import Callable

import numpy as np

from gemspy._basics.arrays import Array, Times
from gemspy._basics.silence import ignoring
from gemspy._basics.states import NONE
from gemspy._estimators.grid import TimeGrid
from gemspy._histories.outline import Outline
from gemspy._results.curves import TimeAxis
from gemspy._results.estimates import Estimates

#: Steps that are narrower than one in so many of the axis cannot be seen.
MAX_PLOTTED_STEPS = 2000
#: The most cycles × states × draws that are counted just for a plot, which bounds its memory.
_MAX_CELLS = 5e6


def steps_within(times: Times, jumps: Times, most: int = MAX_PLOTTED_STEPS) -> Times:
    """The earliest and the latest of `times`, with the distinct `jumps` between them, in order.

    If there are more than `most` jumps, the range is cut into so many equal cells, and only the
    last jump in each is kept.
    """
    low = times.min()
    high = times.max()
    jumps = np.unique(jumps[(jumps > low) & (jumps < high)])
    if len(jumps) > most:
        cell = np.floor((jumps - low) / (high - low) * most)
        is_last_in_cell = np.diff(cell, append=np.inf) > 0
        jumps = jumps[is_last_in_cell]
    return np.union1d([low, high], jumps)


def cycle_steps(outline: Outline, times: Times) -> Times | None:
    """The wanted times, with the times between them at which a discrete-time model's people move.

    It is None if people also move between cycles, or if the cycles are too many to draw.
    """
    moving_timers = {timer for _, target, timer in outline.routes if target != NONE}
    if outline.chain is None or len(moving_timers) > 1:
        return None
    cycle_length, moves_at = outline.chain
    first, last = np.floor(np.array([times.min(), times.max()]) / cycle_length)
    n_cycles = last - first
    cells = n_cycles * len(outline.states) * (outline.draws or 1)
    if not (n_cycles <= MAX_PLOTTED_STEPS and cells <= _MAX_CELLS):
        return None
    move_times = (np.arange(first, last + 1) + moves_at) * cycle_length
    return np.union1d(times, steps_within(times, move_times))


class CountingGrid(TimeGrid):
    """The times that were asked for, and those at which a discrete-time model's people move."""

    def __init__(self, outline: Outline, times: Times) -> None:
        steps = cycle_steps(outline, times)
        super().__init__(times if steps is None else steps)
        self.positions = np.searchsorted(self.points, times)
        self._unit = outline.unit
        self._stepwise = steps is not None

    def axis(self, estimates: Callable[[Array], Estimates]) -> TimeAxis:
        """The time axis for a plot. `estimates` gives the curves at positions among the points."""

        def steps() -> tuple[Times, Estimates]:
            # They were given with the curves themselves.
            with ignoring():
                return self.points, estimates(np.arange(len(self)))

        return TimeAxis(
            unit=self._unit, stepwise=self._stepwise, steps=steps if self._stepwise else None
        )
