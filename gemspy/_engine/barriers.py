"""Schedules whose times are the same for everybody, such as the cycles of a discrete model.

Each such time is a *barrier*: the engine simulates all people up to it, and then fires the timer
for all of them at once. The histories equal those that a `ScheduledCountdown` would give, but no
due time has to be worked out for each person.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from gemspy._basics.arrays import Index, Value
from gemspy._basics.times import due_at, latest, slack, time_bits
from gemspy._engine.control import Control
from gemspy._engine.countdowns import Countdown
from gemspy._laws.schedules import ScheduleLaw
from gemspy._model.graph import Graph
from gemspy._model.timers import Timer
from gemspy._people.block import Block
from gemspy._people.subset import Subset


class SharedSchedule(Countdown):
    """A timer that is due at the same times for everybody, as its clock has one `origin`."""

    def __init__(self, timer: Timer, control: Control, origin: float) -> None:
        super().__init__(timer, control, recurrent=False)
        assert isinstance(timer.law, ScheduleLaw)
        anybody = self._subset(np.zeros(1, np.intp), origin=origin)
        first_start = float(np.min(self.block.start))
        horizon = self.block.setting.to
        readings = timer.law.all_times(anybody, first_start - origin, horizon - origin)
        readings = readings[origin + readings >= first_start - slack(first_start, origin)]
        #: The times at which it fires, counted from time 0.
        self.firing_times = np.asarray(due_at(readings, origin, first_start))

    def action_subset(self, index: Index, now: Value) -> Subset:
        """The people as the timer's action sees them, with random numbers keyed by the time.

        `ScheduledCountdown` keys them in the same way, so both give the same histories.
        """
        subset = super().action_subset(index, now)
        subset.occurrence = time_bits(now)
        return subset


def shared_origin(timer: Timer, block: Block, graph: Graph, *, shuffled: bool) -> float | None:
    """The time at which a timer's clock shows 0, if it can be a `SharedSchedule`; else None.

    ``shuffled`` says whether ties are broken at random, and so differently for each person.
    """
    if not isinstance(timer.law, ScheduleLaw):
        return None
    if not block.is_shared(timer.inputs) or not timer.law.is_shared(block):
        return None
    if shuffled or timer.conditions or block.setting.to == np.inf or timer.clock == "age":
        return None
    if timer.clock == "forward":
        return 0.0
    # The reset clock is shared only if everybody starts it together, and nobody starts it later.
    entered = block.past.first_entered
    if np.ndim(entered) or _can_start_later(timer, graph):
        return None
    return float(entered)


def _can_start_later(timer: Timer, graph: Graph) -> bool:
    """Whether a move, or an action that may be one, can start a timer's reset clock."""
    for state, active in enumerate(graph.active):
        for other in active:
            if state not in timer.sources and (other.action or other.target in timer.sources):
                return True
            if timer.sources == (state,) and other.target == state:
                return True
    return False


def barriers(
    schedules: Sequence[SharedSchedule], horizon: float
) -> Iterator[tuple[float, SharedSchedule]]:
    """Each firing of the schedules up to the horizon, in order of time, with ties as listed."""
    if not schedules:
        return
    times = np.concatenate([schedule.firing_times for schedule in schedules])
    counts = [len(schedule.firing_times) for schedule in schedules]
    owners = np.repeat(range(len(schedules)), counts)
    order = np.argsort(times)
    times = times[order]
    owners = owners[order]
    # Times that differ only by rounding all become the first of them.
    is_new_time = times > latest(np.append(-np.inf, times[:-1]))
    times = times[is_new_time][np.cumsum(is_new_time) - 1]
    for firing in np.lexsort((owners, times)):
        if times[firing] <= latest(horizon):
            yield min(float(times[firing]), horizon), schedules[owners[firing]]
