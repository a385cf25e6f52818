"""When one timer is next due, for each person of a block."""

import numpy as np

from gemspy._basics.arrays import Array, Index, Keys, Mask, Value, is_zero, pick, spread
from gemspy._basics.times import Stage, due_at, earliest, latest, slack, tidy, time_bits
from gemspy._engine.control import Control
from gemspy._laws.schedules import AtLaw, Schedule
from gemspy._model.timers import Timer
from gemspy._people.block import Block
from gemspy._people.subset import Fault, Subset
from gemspy._random.keys import exponential, uniform


class Countdown:
    """A timer that is set on entering its state and is over when anything fires."""

    #: Whether it can outlast another timer's firing, and so must be told what happens.
    lasts = False

    def __init__(self, timer: Timer, control: Control, recurrent: bool) -> None:
        self.timer, self.control, self.block = timer, control, control.block
        self.n = len(self.block.keys)
        self.can_tie = timer.can_tie
        #: How often each person's timer has been set.
        self.count = np.zeros(self.n, np.int32) if recurrent else None
        #: For each person, the fault at which the timer is due, if there is one.
        self.faults: Array | None = None

    def times(self, index: Index, keys: Keys, now: Value, entered: Value, limit: Value) -> Array:
        """When it is due. Past ``limit``, the time need not be exact."""
        subset = self._subset(index, self._counted(index), self._origin(index, entered))
        since = 0.0 if subset.origin is now else now - subset.origin
        budget = self._budget(index, keys, subset.occurrence)
        return self._due(subset, now, since, budget, limit)

    def action_subset(self, index: Index, now: Value) -> Subset:
        """The subset in which the action runs; its ``t`` is the time itself."""
        label = f"{self.timer.name}\0action"
        return Subset(self.block, index, self.timer.place, label, self._occurrence(index))

    def _budget(self, index: Index, keys: Keys, occurrence: Value) -> Array:
        return exponential(self.control.keys(self.timer, index, keys), self.timer.name, occurrence)

    def _occurrence(self, index: Index) -> Value:
        return 0 if self.count is None else self.count.take(index) - 1

    def _counted(self, index: Index) -> Value:
        if self.count is None:
            return 0
        count = self.count.take(index)
        self.count[index] = count + 1
        return count

    def _subset(self, index: Index, occurrence: Value, origin: Value) -> Subset:
        return Subset(self.block, index, self.timer.place, self.timer.name, occurrence, origin)

    def _origin(self, index: Index, entered: Value) -> Value:
        if self.timer.clock == "reset":
            return entered
        return 0.0 if self.timer.clock == "forward" else self._subset(index, 0, 0.0).birth()

    def _due(self, subset: Subset, now: Value, since: Value, budget: Array, limit: Value) -> Array:
        if self.timer.law.costly:
            # It may tie with its rival, and be listed first.
            limit = limit - subset.origin + 2 * slack(limit, subset.origin)
        if self.can_tie and not is_zero(since):
            since = tidy(since, subset.origin)
        subset.faults = faults = list[Fault]()
        due = self.timer.law.reach(subset, since, budget, limit)
        if faults or self.faults is not None:
            self._keep(subset.index, faults)
        if self.can_tie:
            return np.asarray(due_at(due, subset.origin, now))
        if not is_zero(subset.origin):
            due += subset.origin
        if not is_zero(since):
            np.maximum(due, now, out=due)
        return due

    def _keep(self, index: Index, faults: list[Fault]) -> None:
        if self.faults is None:
            self.faults = np.full(self.n, None)
        self.faults[index] = None
        for fault in faults:
            self.faults[fault.subset.index] = [fault.refuse_person]

    def refuse_faults(self, index: Index) -> None:
        """Raise if any of these people, for whom it fires, has reached a fault of its law."""
        if self.faults is not None:
            for person in index[self.faults[index].astype(bool)][:1]:
                self.faults[person](person)


class Lasting(Countdown):
    """A timer that keeps its time while other things happen, until it is stopped or revised."""

    lasts = True

    def __init__(self, timer: Timer, control: Control, recurrent: bool) -> None:
        super().__init__(timer, control, recurrent)
        #: NaN where the timer has to be set.
        self.due = np.full(self.n, np.nan)
        self.reads_history = "history" in timer.inputs
        self.revisable = self.reads_history or not timer.inputs.isdisjoint(
            ["status", *self.block.variables]
        )
        #: The clock's zero, or NaN outside the timer's states.
        self.origin = np.full(self.n, np.nan)
        #: When it last fired.
        self.last = np.full(self.n, np.nan) if recurrent else None
        # What is left of the exponential draw (NaN if a new one is due), as of a clock reading.
        self.budget, self.since = np.full((2, self.n if self.revisable else 0), np.nan)
        # For conditions that draw: how often it has started again, and who is between two runs.
        drawing = any("rng" in condition.inputs() for condition in timer.conditions)
        self.restarts = np.zeros(self.n, np.int32) if drawing else None
        self.ended = np.zeros(self.n if drawing else 0, bool)

    def times(self, index: Index, keys: Keys, now: Value, entered: Value, limit: Value) -> Array:
        """When it is due."""
        due = self.due.take(index)
        idle = np.flatnonzero(np.isnan(due))
        if len(idle) == len(index):
            self.due[index] = due = self._set_unless_held(index, keys, now, entered)
        elif len(idle):
            fresh = self._set_unless_held(
                index[idle], keys[idle], pick(now, idle), pick(entered, idle)
            )
            self.due[index[idle]] = due[idle] = fresh
        return due

    def _set_unless_held(self, index: Index, keys: Keys, now: Value, entered: Value) -> Array:
        if not self.timer.conditions:
            return self._set(index, keys, now, entered)
        occurrence: Value = 0
        if self.restarts is not None:
            self.restarts[index] = occurrence = self.restarts[index] + self.ended[index]
            self.ended[index] = False
        subset, running = self._subset(index, occurrence, 0.0), np.ones(len(index), bool)
        for condition in self.timer.conditions:
            running &= np.not_equal(condition(subset), 0)
        due, some, held = (
            np.full(len(index), np.inf),
            np.flatnonzero(running),
            np.flatnonzero(~running),
        )
        # The clock runs while the timer is held, but no hazard is gathered.
        self._clock(index[held], pick(now, held), pick(entered, held))
        if self.revisable:
            self.since[index[held]] = np.nan
        if len(some):
            due[some] = self._set(index[some], keys[some], pick(now, some), pick(entered, some))
        return due

    def _clock(self, index: Index, now: Value, entered: Value) -> tuple[Array, Array]:
        """The clock's zero, and who has just come into the timer's states."""
        origin = self.origin.take(index)
        arrived = np.isnan(origin)
        if arrived.any():
            origin = np.where(arrived, self._origin(index, entered), origin)
            self.origin[index] = origin
            self._arrive(index[arrived], pick(now, arrived))
        return origin, arrived

    def _arrive(self, index: Index, now: Value) -> None:
        """Forget the firings of earlier spells, but not one at this very time."""
        if self.last is not None and self.timer.clock != "reset":
            self.last[index[self.last[index] < earliest(now)]] = np.nan

    def _set(self, index: Index, keys: Keys, now: Value, entered: Value) -> Array:
        origin, _ = self._clock(index, now, entered)
        since = now - origin
        if self.revisable:
            left = self.budget.take(index)
            new = np.isnan(left)
            self._counted(index[new])
            occurrence = self._occurrence(index)
            budget = np.where(new, self._budget(index, keys, occurrence), left)
            since = np.where(new, since, np.fmin(self.since[index], since))
            self.budget[index], self.since[index] = budget, since
        else:
            occurrence = self._counted(index)
            budget = self._budget(index, keys, occurrence)
        subset = self._subset(index, occurrence, origin)
        due = self._due(subset, now, since if since.any() else 0.0, budget, np.inf)
        if self.revisable:
            np.maximum(due, now, out=due)
        if self.last is not None and self.timer.clock != "reset":
            again = np.flatnonzero((due <= now) & ~np.isnan(self.last[index]))
            if len(again):
                due[again[self._had_ended(subset.take(again), budget[again])]] = np.inf
        return due

    def _had_ended(self, subset: Subset, budget: Array) -> Mask:
        """On a clock that runs on, a law that was at its end when it fired does not fire again."""
        assert self.last is not None
        subset.faults, reading = [], tidy(self.last[subset.index] - subset.origin, subset.origin)
        following = self.timer.law.reach(subset, reading, budget, np.inf)
        return following <= reading + slack(reading, subset.origin)

    def reads(self, name: str) -> bool:
        """Whether the law has looked at a variable."""
        return self.revisable and name in self.block.variables.reads[self.timer.name]

    def revise(self, index: Index, now: Value) -> None:
        """Bank what is left of the draw, just before something that the law reads changes."""
        due = self.due[index]
        running = np.flatnonzero(~np.isnan(due) & ~np.isnan(self.since[index]))
        self.due[index] = np.nan
        index, now = index[running], pick(now, running)
        if len(index) and self.timer.law.has_hazard:
            subset = self._subset(index, self._occurrence(index), self.origin[index])
            since, until = self.since[index], now - subset.origin
            if self.can_tie:
                # A timer that is due now has yet to take its turn.
                before = np.maximum(until - 3 * slack(now, subset.origin), since)
                until = np.where(due[running] <= latest(now), before, until)
            spent = np.where(
                until > since, self.timer.law.spent(subset, since, np.asarray(until)), 0.0
            )
            self.budget[index] = np.maximum(self.budget[index] - spent, 1e-300)
            self.since[index] = until

    def fired(self, index: Index, now: Value) -> None:
        """Start again after firing."""
        self._clear(index)
        if self.last is not None:
            self.last[index] = now
        if self.timer.clock == "reset":
            self.origin[index] = now

    def stop(self, index: Index) -> None:
        """Stop for people who leave the timer's states."""
        self._clear(index)
        self.origin[index] = np.nan

    def _clear(self, index: Index) -> None:
        self.due[index] = np.nan
        if self.revisable:
            self.budget[index] = np.nan
        if self.restarts is not None:
            self.ended[index] = True


class Booked(Lasting):
    """An `Appointment`: its time is simply read from the variable."""

    def __init__(self, timer: Timer, control: Control) -> None:
        Countdown.__init__(self, timer, control, recurrent=False)
        self.variable, self.reads_history = str(timer.law.arguments["time"].name), False
        self.revisable = False

    def times(self, index: Index, keys: Keys, now: Value, entered: Value, limit: Value) -> Array:
        """When it is due."""
        due = self.block.variables[self.variable].take(index)
        due[due < earliest(now)] = np.inf
        np.maximum(due, now, out=due)
        for condition in self.timer.conditions:
            due[spread(condition(self._subset(index, 0, 0.0)) == 0, len(index))] = np.inf
        return due

    def reads(self, name: str) -> bool:
        """Whether the time may depend on a variable."""
        return name == self.variable or (name != "state" and bool(self.timer.conditions))

    def revise(self, index: Index, now: Value) -> None:
        """Nothing is kept."""

    fired = revise

    def stop(self, index: Index) -> None:
        """Nothing is kept."""


class TieOrder:
    """The order of timers that are due together: as listed, or keyed by person and time."""

    def __init__(self, block: Block, timers: tuple[Timer, ...], shuffled: bool) -> None:
        self.block, self.timers, self.shuffled = block, timers, shuffled
        #: When something last fired for each person, and the highest rank that fired then.
        self.time, self.highest = np.full((2, len(block.keys)), np.nan)

    def rank(self, timer: Timer, index: Index, now: Value) -> Value:
        """Lower ranks go first. Shuffled ones lie between 0 and 1."""
        if not self.shuffled or timer.stage is not Stage.TIMER:
            return timer.code - len(self.timers)
        return uniform(self.block.keys[index], f"{timer.name}\0turn", time_bits(now))

    def note(self, timer: Timer, index: Index, now: Value) -> None:
        """Record a firing."""
        before = np.where(self.time[index] >= earliest(now), self.highest[index], np.nan)
        self.time[index], self.highest[index] = now, np.fmax(before, self.rank(timer, index, now))

    def passed(self, timer: Timer, index: Index, now: Value) -> Mask:
        """For whom the timer's turn at this time is over."""
        ranked = self.rank(timer, index, now) <= self.highest[index]
        return np.asarray((self.time[index] >= earliest(now)) & ranked)


class Scheduled(Lasting):
    """A timer with set times."""

    def __init__(self, timer: Timer, control: Control, ties: TieOrder) -> None:
        super().__init__(timer, control, recurrent=True)
        assert isinstance(timer.law, Schedule)
        self.schedule, self.ties = timer.law, ties
        self.notes: set[str] = set()
        #: The latest time at which it has had its turn.
        self.done = np.full(self.n, np.nan)

    def _arrive(self, index: Index, now: Value) -> None:
        assert self.last is not None
        if self.timer.clock == "reset":
            self.last[index] = self.done[index] = np.nan
            self._counted(index)
        else:
            passed = self.ties.passed(self.timer, index, now)
            self.done[index[passed]] = pick(now, passed)

    def _set(self, index: Index, keys: Keys, now: Value, entered: Value) -> Array:
        assert self.last is not None
        origin, arrived = self._clock(index, now, entered)
        subset = self._subset(index, self._occurrence(index), origin)
        strictly = self.done.take(index) >= earliest(now)
        reading = self.schedule.next_time(
            subset, now - origin, strictly, self.last.take(index) - origin
        )
        if self.revisable and isinstance(self.schedule, AtLaw):
            self._notice_missed(subset, now - origin, arrived)
        return np.asarray(due_at(reading, origin, now))

    def _notice_missed(self, subset: Subset, since: Array, arrived: Array) -> None:
        assert isinstance(self.schedule, AtLaw)
        final = spread(self.schedule.times(subset).max(axis=0, initial=-np.inf), len(subset))
        before = self.since[subset.index]
        moved = ~arrived & (final != before) & ~np.isnan(before)
        self.since[subset.index] = final
        if np.any(moved & (final < since - slack(since, subset.origin))):
            self.notes.add(
                f"An action set the time of {subset.place} to one that had already passed, so it "
                f"did not fire. At takes a reading of its clock ({self.timer.clock!r}), not a "
                'delay: use t + delay with clock="forward", and np.inf to cancel.'
            )

    def _occurrence(self, index: Index) -> Value:
        return super()._occurrence(index) if self.timer.clock == "reset" else 0

    def action_subset(self, index: Index, now: Value) -> Subset:
        """The action's numbers are keyed by the time, so a changed schedule keeps the others."""
        subset = super().action_subset(index, now)
        subset.occurrence = subset.occurrence + time_bits(now)
        return subset

    def fired(self, index: Index, now: Value) -> None:
        """Go on to the next time."""
        assert self.last is not None
        self.due[index] = np.nan
        self.last[index] = self.done[index] = now


class Tick(Countdown):
    """A schedule that everybody shares, which the engine fires for all of them at once."""

    def __init__(self, timer: Timer, control: Control, origin: float) -> None:
        super().__init__(timer, control, recurrent=False)
        assert isinstance(timer.law, Schedule)
        subset = self._subset(np.zeros(1, np.intp), 0, origin)
        first = float(np.min(self.block.start))
        readings = timer.law.all_times(subset, first - origin, self.block.setting.to - origin)
        readings = readings[origin + readings >= first - slack(first, origin)]
        self.all_times = np.asarray(due_at(readings, origin, first))

    def action_subset(self, index: Index, now: Value) -> Subset:
        """As for `Scheduled`, so that both give the same histories."""
        subset = super().action_subset(index, now)
        subset.occurrence = time_bits(now)
        return subset
