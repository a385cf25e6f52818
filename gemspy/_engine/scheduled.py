"""Timers that fire at set times (`Every`, `At`) which may differ between people, and their ties.

Throughout, ``index`` holds people's positions in the block, and ``now`` is one time for all or one
for each of them. A clock's *origin* is the time at which it showed 0. For set times that everybody
shares, see `barriers.py`.
"""

import numpy as np

from gemspy._basics.arrays import Array, Index, Keys, Mask, Value, pick, spread
from gemspy._basics.times import Stage, due_at, earliest, slack, time_bits
from gemspy._engine.control import Control
from gemspy._engine.countdowns import PersistentCountdown
from gemspy._laws.schedules import AtLaw, ScheduleLaw
from gemspy._model.timers import Timer
from gemspy._people.block import Block
from gemspy._people.subset import Subset
from gemspy._random.keys import uniform


class TieOrder:
    """The order in which timers that are due at the same time fire, and how far it has got.

    The order is that of the model's list or, if ``shuffled``, random for each person and time.
    """

    def __init__(self, block: Block, timers: tuple[Timer, ...], shuffled: bool) -> None:
        self.block = block
        self.timers = timers
        self.shuffled = shuffled
        #: When a timer last fired for each person, and the highest rank that fired at that time.
        self.last_time = np.full(len(block.keys), np.nan)
        self.highest_rank = np.full(len(block.keys), np.nan)

    def rank(self, timer: Timer, index: Index, now: Value) -> Value:
        """A timer's rank for each person; the lowest fires first.

        Listed ranks are negative, and shuffled ones lie between 0 and 1. A cycle's moves and the
        start of an intervention are never shuffled, so they come first.
        """
        if not self.shuffled or timer.stage is not Stage.TIMER:
            return timer.code - len(self.timers)
        return uniform(self.block.keys[index], f"{timer.name}\0turn", time_bits(now))

    def record_firing(self, timer: Timer, index: Index, now: Value) -> None:
        """Record that a timer has fired for these people."""
        same_time = self.last_time[index] >= earliest(now)
        highest_so_far = np.where(same_time, self.highest_rank[index], np.nan)
        self.highest_rank[index] = np.fmax(highest_so_far, self.rank(timer, index, now))
        self.last_time[index] = now

    def turn_is_over(self, timer: Timer, index: Index, now: Value) -> Mask:
        """For whom this timer, or one that ranks after it, has already fired at this time."""
        outranked = self.rank(timer, index, now) <= self.highest_rank[index]
        same_time = self.last_time[index] >= earliest(now)
        return np.asarray(same_time & outranked)


class ScheduledCountdown(PersistentCountdown):
    """The due times of a timer that follows a schedule, and so needs no exponential draw."""

    def __init__(self, timer: Timer, control: Control, ties: TieOrder) -> None:
        super().__init__(timer, control, recurrent=True)
        assert isinstance(timer.law, ScheduleLaw)
        self.schedule = timer.law
        self.ties = ties
        self.warnings: set[str] = set()
        #: The latest time at which the timer has fired, or has missed its turn in a tie.
        self.last_turn = np.full(self.n, np.nan)

    def action_subset(self, index: Index, now: Value) -> Subset:
        """The people as the timer's action sees them, with random numbers keyed by the time.

        So adding a time to the schedule leaves the random numbers of the other times as they are.
        """
        subset = super().action_subset(index, now)
        subset.occurrence = subset.occurrence + time_bits(now)
        return subset

    def fired(self, index: Index, now: Value) -> None:
        """Record that the timer has fired for these people, so that it goes to its next time."""
        assert self.last_fired is not None
        self.due[index] = np.nan
        self.last_fired[index] = now
        self.last_turn[index] = now

    def _current_occurrence(self, index: Index) -> Value:
        """The counter that keys the schedule's random numbers.

        On the reset clock it is the number of earlier entries to the timer's states, and otherwise
        0.
        """
        return super()._current_occurrence(index) if self.timer.clock == "reset" else 0

    def _on_entry(self, index: Index, now: Value) -> None:
        """Restart the schedule on the reset clock; on others, skip a turn that is already over."""
        assert self.last_fired is not None
        if self.timer.clock == "reset":
            self.last_fired[index] = np.nan
            self.last_turn[index] = np.nan
            self._next_occurrence(index)
        else:
            too_late = self.ties.turn_is_over(self.timer, index, now)
            self.last_turn[index[too_late]] = pick(now, too_late)

    def _set(self, index: Index, keys: Keys, now: Value, entered: Value) -> Array:
        """Start the clock if need be, and return each person's next scheduled time, from time 0.

        That is `now` if this turn is still to come. `entered` is the time of entry to the current
        state. A schedule draws no random number, so `keys` is not used.
        """
        assert self.last_fired is not None
        origin, just_entered = self._start_clock(index, now, entered)
        subset = self._subset(index, self._current_occurrence(index), origin)
        strictly_later = self.last_turn.take(index) >= earliest(now)
        next_reading = self.schedule.next_time(
            subset, now - origin, strictly_later, self.last_fired.take(index) - origin
        )
        if self.revisable and isinstance(self.schedule, AtLaw):
            self._warn_if_set_to_the_past(subset, now - origin, just_entered)
        return np.asarray(due_at(next_reading, origin, now))

    def _warn_if_set_to_the_past(self, subset: Subset, reading: Array, just_entered: Mask) -> None:
        """Add a warning if an action has moved the last time of an `At` to before `reading`."""
        assert isinstance(self.schedule, AtLaw)
        final_time = spread(self.schedule.times(subset).max(axis=0, initial=-np.inf), len(subset))
        # A schedule has no draw, so `since` is free to hold its previous final time. The parent
        # class sets that to NaN while the timer is held.
        previous = self.since[subset.index]
        self.since[subset.index] = final_time
        changed = ~just_entered & (final_time != previous) & ~np.isnan(previous)
        in_the_past = final_time < reading - slack(reading, subset.origin)
        if np.any(changed & in_the_past):
            self.warnings.add(
                f"An action set the time of {subset.place} to one that had already passed, so it "
                f"did not fire. At takes a reading of its clock ({self.timer.clock!r}), not a "
                'delay: use t + delay with clock="forward", and np.inf to cancel.'
            )
