"""When a timer (a transition or an event) is next due, for each person of a block.

A timer draws a standard exponential number, and is due when its cumulative hazard reaches that
draw. If something that the hazard depends on changes first, the hazard integrated so far is
subtracted from the draw, and the remainder is inverted under the new hazard. This is the modified
next reaction method (Anderson 2007, J. Chem. Phys. 127, 214107, as cited by libRoadRunner). There
is no time step, so the times are as accurate as the law's cumulative hazard and its inverse.

Throughout, ``index`` holds people's positions in the block. ``now`` is the current time and
``entered`` the time of entry to the current state, each one number or one per person in ``index``.
A clock's *origin* is the time at which it showed 0, so its *reading* is ``now - origin``.
"""

import numpy as np

from gemspy._basics.arrays import Array, Index, Keys, Mask, Value, is_zero, pick, spread
from gemspy._basics.times import due_at, earliest, latest, slack, tidy
from gemspy._engine.control import Control
from gemspy._laws.steps import steps_of
from gemspy._model.timers import Timer
from gemspy._people.subset import Fault, Subset
from gemspy._random.keys import exponential

#: The remainder of a draw stays positive even if rounding uses it all up, so it can be inverted.
_LEAST_REMAINDER = 1e-300


class Countdown:
    """The due times of a timer that is set on entry to its state, and ends when any timer fires.

    It need not remember those times. ``recurrent`` says whether it can be set twice in a life.
    """

    def __init__(self, timer: Timer, control: Control, recurrent: bool) -> None:
        self.timer = timer
        self.control = control
        self.block = control.block
        self.n = len(self.block.keys)
        self.can_tie = timer.can_tie
        #: The baseline hazard of a Cox model or the like, which is due a little before it fires.
        self.steps = steps_of(timer.law)
        #: How often each person's timer has been set. Each occurrence has its own random numbers.
        self.times_set = np.zeros(self.n, np.int32) if recurrent else None
        #: For each person, None or a function that raises an error. It is a function if they are
        #: due only because the law is invalid from then on, which matters only if the timer fires.
        self.pending_errors: Array | None = None

    def due_times(
        self, index: Index, keys: Keys, now: Value, entered: Value, limit: Value
    ) -> Array:
        """When the timer is due for each person. A time past `limit` need not be exact."""
        subset = self._subset(index, self._next_occurrence(index), self._origin(index, entered))
        reading = 0.0 if subset.origin is now else now - subset.origin
        exponential_draw = self._exponential_draw(index, keys, subset.occurrence)
        return self._invert_hazard(subset, now, reading, exponential_draw, limit)

    def exact_due_times(self, index: Index, due: Array, entered: Value) -> Array:
        """When the timer fires for those for whom it is the first to be due."""
        if self.steps is None:
            return due
        origin = self._running_origin(index, entered)
        readings = self.steps.exact_times(due - origin)
        return np.where(origin == 0, readings, tidy(origin + readings, origin))

    def action_subset(self, index: Index, now: Value) -> Subset:
        """The people as the timer's action sees them: its ``t`` counts from time 0."""
        label = f"{self.timer.name}\0action"
        return Subset(self.block, index, self.timer.place, label, self._current_occurrence(index))

    def raise_pending_errors(self, index: Index) -> None:
        """Raise if the timer fires for any of these people because its law became invalid."""
        if self.pending_errors is None:
            return
        affected = index[self.pending_errors[index].astype(bool)]
        if len(affected):
            person = affected[0]
            raise_error = self.pending_errors[person]
            raise_error(person)

    def _exponential_draw(self, index: Index, keys: Keys, occurrence: Value) -> Array:
        """Each person's standard exponential number for one occurrence of the timer."""
        return exponential(self.control.keys(self.timer, index, keys), self.timer.name, occurrence)

    def _current_occurrence(self, index: Index) -> Value:
        """The number, from 0, of the timer's latest start for each person."""
        return 0 if self.times_set is None else self.times_set.take(index) - 1

    def _next_occurrence(self, index: Index) -> Value:
        """Count a new start of the timer for each person, and return its number from 0."""
        if self.times_set is None:
            return 0
        occurrence = self.times_set.take(index)
        self.times_set[index] = occurrence + 1
        return occurrence

    def _subset(self, index: Index, occurrence: Value = 0, origin: Value = 0.0) -> Subset:
        """The people as the timer's law and conditions see them."""
        return Subset(self.block, index, self.timer.place, self.timer.name, occurrence, origin)

    def _origin(self, index: Index, entered: Value) -> Value:
        """The time at which the timer's clock showed 0: entry to the state, time 0, or birth."""
        if self.timer.clock == "reset":
            return entered
        if self.timer.clock == "forward":
            return 0.0
        return self.timer.birth(self._subset(index))

    def _running_origin(self, index: Index, entered: Value) -> Value:
        """The origin from which the timer's due times were worked out."""
        return self._origin(index, entered)

    def _past_jump_at_zero(self, subset: Subset, since: Value) -> Value:
        """The readings, moved past a jump at 0 for those who have already had an event then.

        On a clock that is not reset, only those who start at 0 are at risk of such a jump.
        """
        steps = self.steps
        if steps is None or self.timer.clock == "reset" or not np.any(steps.times[:1] == 0):
            return since
        had_event = self.block.past.has_moved(subset.index) | (subset.occurrence > 0)
        return np.where(had_event, np.maximum(since, steps.over_by[0]), since)

    def _invert_hazard(
        self, subset: Subset, now: Value, since: Value, exponential_draw: Array, limit: Value
    ) -> Array:
        """The time at which the hazard integrated from the reading `since` equals the draw.

        The result and `limit` count from time 0. A time past `limit` need not be exact.
        """
        if self.timer.law.is_slow_to_invert:
            # Go a little past the rival's time: this timer may tie with it, and be listed first.
            limit = limit - subset.origin + 2 * slack(limit, subset.origin)
        if self.can_tie and not is_zero(since):
            since = tidy(since, subset.origin)
        since = self._past_jump_at_zero(subset, since)
        faults: list[Fault] = []
        subset.faults = faults
        due = self.timer.law.inverse_cumulative_hazard(subset, since, exponential_draw, limit)
        if faults or self.pending_errors is not None:
            self._store_pending_errors(subset.index, faults)
        if self.can_tie:
            return np.asarray(due_at(due, subset.origin, now))
        if not is_zero(subset.origin):
            due += subset.origin
        if not is_zero(since):
            np.maximum(due, now, out=due)
        return due

    def _store_pending_errors(self, index: Index, faults: list[Fault]) -> None:
        """Replace these people's pending errors by those of the law's latest evaluation."""
        if self.pending_errors is None:
            self.pending_errors = np.full(self.n, None)
        self.pending_errors[index] = None
        for fault in faults:
            self.pending_errors[fault.subset.index] = [fault.refuse_person]


class PersistentCountdown(Countdown):
    """The due times of a timer that keeps running while other timers fire.

    A time is kept until the timer fires (`fired`), the person leaves its states (`stop`), or
    something that its law reads changes (`revise`). While a ``when=`` condition is false, the timer
    is *held*: its clock runs, but no hazard accumulates.
    """

    def __init__(self, timer: Timer, control: Control, recurrent: bool) -> None:
        super().__init__(timer, control, recurrent)
        #: The due time, or NaN where it has to be worked out.
        self.due = np.full(self.n, np.nan)
        #: The clock's origin, or NaN for people outside the timer's states.
        self.origin = np.full(self.n, np.nan)
        self.last_fired = np.full(self.n, np.nan) if recurrent else None

        self.reads_history = "history" in timer.inputs
        reads_variables = not timer.inputs.isdisjoint(["status", *self.block.variables])
        #: Whether the hazard can change while the timer runs.
        self.revisable = self.reads_history or reads_variables
        revisable_size = self.n if self.revisable else 0
        #: What remains of the exponential draw, or NaN where a new draw is needed.
        self.remaining_draw = np.full(revisable_size, np.nan)
        #: The clock reading at which that much remained, or NaN while the timer is held.
        self.since = np.full(revisable_size, np.nan)

        # A condition that draws random numbers gets new ones each time that the timer restarts.
        random_conditions = any("rng" in condition.inputs() for condition in timer.conditions)
        self.restart_counts = np.zeros(self.n, np.int32) if random_conditions else None
        self.awaits_restart = np.zeros(self.n if random_conditions else 0, bool)

    def due_times(
        self, index: Index, keys: Keys, now: Value, entered: Value, limit: Value
    ) -> Array:
        """When the timer is due for each person. The times are kept, so `limit` is ignored."""
        due = self.due.take(index)
        unset = np.flatnonzero(np.isnan(due))
        if len(unset) == len(index):
            due = self._set_unless_held(index, keys, now, entered)
            self.due[index] = due
        elif len(unset):
            new_times = self._set_unless_held(
                index[unset], keys[unset], pick(now, unset), pick(entered, unset)
            )
            self.due[index[unset]] = new_times
            due[unset] = new_times
        return due

    def reads(self, name: str) -> bool:
        """Whether the timer's law or conditions have read a variable."""
        return self.revisable and name in self.block.variables.reads[self.timer.name]

    def revise(self, index: Index, now: Value) -> None:
        """Subtract the hazard integrated up to `now` from the draw, and forget the due time.

        Call it just before something that the law reads changes, while the old hazard still holds.
        """
        if self.steps is not None:
            # A jump at this very time acts under the old hazard, so whoever it takes stays due.
            is_due_now = self.due[index] <= now
            others = np.flatnonzero(~is_due_now)
            index = index[others]
            now = pick(now, others)
        due = self.due[index]
        running = np.flatnonzero(~np.isnan(due) & ~np.isnan(self.since[index]))
        self.due[index] = np.nan
        index = index[running]
        now = pick(now, running)
        if not len(index) or not self.timer.law.has_hazard:
            return
        subset = self._subset(index, self._current_occurrence(index), self.origin[index])
        since = self.since[index]
        until = now - subset.origin
        if self.can_tie:
            # A timer that is due now has yet to take its turn, so stop short of its jump.
            just_before = np.maximum(until - 3 * slack(now, subset.origin), since)
            until = np.where(due[running] <= latest(now), just_before, until)
        integrated_hazard = np.where(
            until > since, self.timer.law.integrated_hazard(subset, since, np.asarray(until)), 0.0
        )
        self.remaining_draw[index] = np.maximum(
            self.remaining_draw[index] - integrated_hazard, _LEAST_REMAINDER
        )
        self.since[index] = until

    def fired(self, index: Index, now: Value) -> None:
        """Record that the timer has fired for these people, so that it starts again."""
        self._clear(index)
        if self.last_fired is not None:
            self.last_fired[index] = now
        if self.timer.clock == "reset":
            self.origin[index] = now

    def stop(self, index: Index) -> None:
        """Stop the timer for people who leave its states."""
        self._clear(index)
        self.origin[index] = np.nan

    def _running_origin(self, index: Index, entered: Value) -> Value:
        return self.origin.take(index)

    def _clear(self, index: Index) -> None:
        """Forget these people's due times and draws."""
        self.due[index] = np.nan
        if self.revisable:
            self.remaining_draw[index] = np.nan
        if self.restart_counts is not None:
            self.awaits_restart[index] = True

    def _set_unless_held(self, index: Index, keys: Keys, now: Value, entered: Value) -> Array:
        """Work out due times, which are infinite where a ``when=`` condition is false."""
        if not self.timer.conditions:
            return self._set(index, keys, now, entered)
        conditions_met = self._conditions_met(index)
        running = np.flatnonzero(conditions_met)
        held = np.flatnonzero(~conditions_met)
        self._start_clock(index[held], pick(now, held), pick(entered, held))
        if self.revisable:
            self.since[index[held]] = np.nan
        due = np.full(len(index), np.inf)
        if len(running):
            due[running] = self._set(
                index[running], keys[running], pick(now, running), pick(entered, running)
            )
        return due

    def _conditions_met(self, index: Index) -> Mask:
        """For whom all the timer's ``when=`` conditions are true."""
        occurrence: Value = 0
        if self.restart_counts is not None:
            occurrence = self.restart_counts[index] + self.awaits_restart[index]
            self.restart_counts[index] = occurrence
            self.awaits_restart[index] = False
        subset = self._subset(index, occurrence)
        met = np.ones(len(index), bool)
        for condition in self.timer.conditions:
            met &= np.not_equal(condition(subset), 0)
        return met

    def _start_clock(self, index: Index, now: Value, entered: Value) -> tuple[Array, Mask]:
        """Start the clock of those who have just entered the timer's states.

        Returns everybody's origin, and a mask of those who have just entered.
        """
        origin = self.origin.take(index)
        just_entered = np.isnan(origin)
        if just_entered.any():
            origin = np.where(just_entered, self._origin(index, entered), origin)
            self.origin[index] = origin
            self._on_entry(index[just_entered], pick(now, just_entered))
        return origin, just_entered

    def _on_entry(self, index: Index, now: Value) -> None:
        """Forget firings in earlier visits to the timer's states, except one at this very time."""
        if self.last_fired is not None and self.timer.clock != "reset":
            fired_earlier = self.last_fired[index] < earliest(now)
            self.last_fired[index[fired_earlier]] = np.nan

    def _set(self, index: Index, keys: Keys, now: Value, entered: Value) -> Array:
        """Work out the due times of people for whom the timer is not held."""
        origin, _ = self._start_clock(index, now, entered)
        since = now - origin
        if self.revisable:
            remaining = self.remaining_draw.take(index)
            needs_draw = np.isnan(remaining)
            self._next_occurrence(index[needs_draw])
            occurrence = self._current_occurrence(index)
            draw = np.where(needs_draw, self._exponential_draw(index, keys, occurrence), remaining)
            # fmin skips the NaN of a timer that was held, which goes on from the present reading.
            since = np.where(needs_draw, since, np.fmin(self.since[index], since))
            self.remaining_draw[index] = draw
            self.since[index] = since
        else:
            occurrence = self._next_occurrence(index)
            draw = self._exponential_draw(index, keys, occurrence)
        subset = self._subset(index, occurrence, origin)
        due = self._invert_hazard(subset, now, since if since.any() else 0.0, draw, limit=np.inf)
        if self.revisable:
            np.maximum(due, now, out=due)
        if self.last_fired is not None and self.timer.clock != "reset":
            due_again = np.flatnonzero((due <= now) & ~np.isnan(self.last_fired[index]))
            if len(due_again):
                exhausted = self._was_exhausted(subset.take(due_again), draw[due_again])
                due[due_again[exhausted]] = np.inf
        return due

    def _was_exhausted(self, subset: Subset, exponential_draw: Array) -> Mask:
        """For whom the law was at the end of its support when the timer last fired.

        On a clock that is not reset, such a timer would otherwise fire again at once, for ever.
        """
        assert self.last_fired is not None
        subset.faults = []
        reading = tidy(self.last_fired[subset.index] - subset.origin, subset.origin)
        next_reading = self.timer.law.inverse_cumulative_hazard(
            subset, reading, exponential_draw, np.inf
        )
        return next_reading <= reading + slack(reading, subset.origin)


class AppointmentCountdown(PersistentCountdown):
    """The due times of an `Appointment`, which are read from a variable at every step."""

    def __init__(self, timer: Timer, control: Control) -> None:
        # The variable holds all there is to remember, so the parent's arrays are not made.
        Countdown.__init__(self, timer, control, recurrent=False)
        self.variable = str(timer.law.arguments["time"].name)
        self.reads_history = False
        self.revisable = False

    def due_times(
        self, index: Index, keys: Keys, now: Value, entered: Value, limit: Value
    ) -> Array:
        """Each person's appointment; infinite if it has passed or a condition is false."""
        due = self.block.variables[self.variable].take(index)
        due[due < earliest(now)] = np.inf
        np.maximum(due, now, out=due)
        for condition in self.timer.conditions:
            held = spread(condition(self._subset(index)) == 0, len(index))
            due[held] = np.inf
        return due

    def reads(self, name: str) -> bool:
        """Whether the due time may depend on a variable."""
        return name == self.variable or (name != "state" and bool(self.timer.conditions))

    def revise(self, index: Index, now: Value) -> None:
        """Do nothing, since an appointment has no draw to revise."""

    def fired(self, index: Index, now: Value) -> None:
        """Do nothing, since an appointment keeps no record of its firings."""

    def stop(self, index: Index) -> None:
        """Do nothing, since an appointment keeps no due time."""
