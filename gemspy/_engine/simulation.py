"""Simulating one block of people, event by event and in continuous time.

The timers (transitions and events) of a person's state compete, and the earliest fires. To do this
on arrays, people wait in a queue for each state. A *step* takes the whole queue of one state, finds
each person's earliest timer and fires it, so the work is in proportion to the number of events.

A schedule that everybody shares is a *barrier* instead: all people are simulated up to its time,
and it then fires for all of them at once.

Throughout, ``index`` holds people's positions in the block, and ``rows`` holds positions within
``index``. ``now`` is the current time and ``entered`` the time of entry to the current state, each
one number or one per person in ``index``.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Index, Mask, Times, Value, is_zero, pick, spread
from gemspy._basics.checks import TooLargeError
from gemspy._basics.states import CODE, NONE
from gemspy._basics.times import Stage, earliest, latest
from gemspy._engine.barriers import SharedSchedule, barriers, shared_origin
from gemspy._engine.control import Component, Firing, NextDue
from gemspy._engine.countdowns import AppointmentCountdown, Countdown, PersistentCountdown
from gemspy._engine.loop_guard import LoopGuard
from gemspy._engine.observer import ObserverFactory
from gemspy._engine.packed import PackedPart
from gemspy._engine.plan import Plan
from gemspy._engine.run_warnings import RunWarnings
from gemspy._engine.scheduled import ScheduledCountdown, TieOrder
from gemspy._engine.stay_guard import (
    LOGGED_BYTES_PER_STAY,
    PACKED_BYTES_PER_STAY,
    Pilot,
    StayGuard,
)
from gemspy._engine.variables import assign_variables
from gemspy._expressions.traces import Traces
from gemspy._histories.parts import Part
from gemspy._histories.weights import baseline_weights
from gemspy._laws.schedules import Appointment, ScheduleLaw
from gemspy._laws.steps import beyond_data_warnings
from gemspy._model.enrolment import releases_of
from gemspy._model.timers import Timer
from gemspy._people.block import Tables
from gemspy._people.past import LoggedMove
from gemspy._people.subset import Subset
from gemspy._workers.parallel import raise_if_cancelled

#: A timer that is due at infinity must not fire, even if the horizon is infinite too.
_LARGEST_TIME = float(np.finfo(float).max)
#: Above every rank that `TieOrder` gives.
_RANK_IF_NOT_DUE = 2
_PILOT_SIZE = 32


class SimulatedBlock(NamedTuple):
    """A block's histories, and the warnings that simulating them gave rise to."""

    packed: PackedPart
    warnings: RunWarnings


class _MoveGroup(NamedTuple):
    """Those people of a firing who go from one state to one target."""

    source: int
    target: int
    rows: Index | slice


def simulate_block(
    plan: Plan,
    tables: Tables | None = None,
    observe: ObserverFactory | None = None,
    component: Component | None = None,
) -> SimulatedBlock:
    """Simulate all the people of a plan as one block.

    Parameters
    ----------
    plan
        The model, the people and the seed.
    tables
        A cache of integrated hazards, which the blocks of a run share.
    observe
        Makes an observer, which is notified of all that happens.
    component
        Takes the place of the component that is attached to the model.
    """
    component = component or plan.model.attached(Component) or Component()
    if tables is None:
        tables = {}
    with np.errstate(all="ignore"):
        return _BlockSimulation(plan, tables, observe, component).run()


def simulate_pilot(plan: Plan, block_size: int, *, kept: bool) -> PackedPart:
    """Simulate a few of a plan's people, and refuse a run whose stays would not fit in memory.

    The run has `block_size` people at work at a time. With `kept`, it keeps everybody's stays.
    """
    size = min(_PILOT_SIZE, plan.n)
    people = plan.n if kept else block_size
    bytes_per_stay = (people * PACKED_BYTES_PER_STAY + block_size * LOGGED_BYTES_PER_STAY) / size
    pilot = Pilot(people, bytes_per_stay)
    component = plan.model.attached(Component) or Component()

    def simulate_from(first: int) -> PackedPart:
        few = plan.cut(first, first + size)
        with np.errstate(all="ignore"):
            return _BlockSimulation(few, {}, None, component, pilot).run().packed

    # The first people may be unlike the rest, as in a sorted baseline. So the last have a say too.
    with suppress(TooLargeError):
        return simulate_from(0)
    return simulate_from(plan.n - size)


def _resimulate(plan: Plan, component: Component, people: Index | None) -> Part:
    """The histories of some or all of a plan's people under another component."""
    if people is not None:
        plan = plan.select(people)
    return simulate_block(plan, component=component).packed.unpacked()


def _next_due_unknown(variables: Collection[str]) -> None:
    """The `Firing.next_due` of a barrier, at which the other timers are not looked at."""


class _BlockSimulation:
    """The queues, countdowns and log of moves of one block while it is simulated."""

    def __init__(
        self,
        plan: Plan,
        tables: Tables,
        observe: ObserverFactory | None,
        component: Component,
        pilot: Pilot | None = None,
    ) -> None:
        self.plan = plan
        self.graph = plan.model.graph
        self.block, self.elapsed, self.redrawn = plan.joined(tables, Traces())
        self.past = self.block.past
        self.loop_guard = LoopGuard(self.block)
        can_have_pilot = plan.n > 2 * _PILOT_SIZE and plan.chosen is None
        run_pilot = partial(simulate_pilot, plan, plan.n, kept=True) if can_have_pilot else None
        self.stay_guard = StayGuard(self.block, plan.model, pilot, run_pilot)
        self.control = component.control(self.block, partial(_resimulate, plan))
        self.observer = self.control.make_observer(observe)
        self.shuffled = plan.model.order == "random"
        self._make_countdowns(plan.model.timers)
        #: For each state, the batches of people who wait for a step, with their current times.
        self.queues: dict[int, list[tuple[Index, Value]]] = {}
        #: Whether anybody has moved to a state that comes earlier in the graph's order.
        self.anybody_moved_back = False
        #: Whether every step finds people just as they enter their state.
        self.steps_begin_at_entry = (
            is_zero(self.elapsed) and not any(self.graph.eventful) and not self.shared_schedules
        )
        if self.shared_schedules:
            #: When each person who is paused at a barrier is next due, and the least such time.
            self.resume_time = np.full(plan.n, np.inf)
            self.first_resume_time = np.inf
            #: A cache of who is in some states, with the length of the log when it was filled.
            self.occupants: dict[tuple[int, ...], tuple[int, Index]] = {}

    def _make_countdowns(self, timers: tuple[Timer, ...]) -> None:
        """Give each timer a `SharedSchedule` if it can have one, and otherwise a countdown."""
        self.shared_schedules: list[SharedSchedule] = []
        personal_timers = []
        for timer in timers:
            origin = shared_origin(timer, self.block, self.graph, shuffled=self.shuffled)
            if origin is None:
                personal_timers.append(timer)
            else:
                self.shared_schedules.append(SharedSchedule(timer, self.control, origin))

        self.ties: TieOrder | None = None
        if self.shuffled or any(isinstance(timer.law, ScheduleLaw) for timer in personal_timers):
            self.ties = TieOrder(self.block, timers, self.shuffled)

        countdowns = {timer: self._countdown_for(timer) for timer in personal_timers}
        self.has_steps = any(countdown.steps for countdown in countdowns.values())
        #: For each state, the countdowns that compete in it, as the model lists their timers.
        self.active = [
            [countdowns[timer] for timer in timers_in_state if timer in countdowns]
            for timers_in_state in self.graph.active
        ]
        self.persistent = [
            countdown
            for countdown in countdowns.values()
            if isinstance(countdown, PersistentCountdown)
        ]

    def _countdown_for(self, timer: Timer) -> Countdown:
        """The cheapest kind of countdown that is right for a timer."""
        if isinstance(timer.law, Appointment):
            return AppointmentCountdown(timer, self.control)
        if isinstance(timer.law, ScheduleLaw):
            assert self.ties is not None
            return ScheduledCountdown(timer, self.control, self.ties)
        outlasts_other_firings = (
            len(timer.sources) > 1 or self.graph.eventful[timer.sources[0]] or self.shared_schedules
        )
        needs_last_firing = self.graph.recurrent and timer.clock != "reset" and timer.can_tie
        recurrent = self.graph.restarts(timer)
        if outlasts_other_firings or timer.conditions or needs_last_firing:
            return PersistentCountdown(timer, self.control, recurrent)
        return Countdown(timer, self.control, recurrent)

    def run(self) -> SimulatedBlock:
        """Simulate everybody until they are absorbed or reach the horizon."""
        horizon = self.block.setting.to
        self._enqueue(self.past.initial, np.arange(self.plan.n), self.block.start)
        for time, schedule in barriers(self.shared_schedules, horizon):
            self._advance_to(time, barrier_code=schedule.timer.code)
            self._fire_shared(schedule, time)
        self._advance_to(horizon, barrier_code=None)
        if self.shared_schedules:
            self._censor_unabsorbed()
        self._stop_interventions_of_absorbed()
        if self.observer:
            self.observer.finish()
        warnings = self._warnings()
        return SimulatedBlock(self._packed(), warnings)

    # Queues and steps

    def _enqueue(self, states: Value, index: Index, now: Value) -> None:
        """Put people in the queues of their states, unless those are absorbing."""
        for state, rows in _rows_by_code(states):
            people = index[rows]
            if not self.graph.absorbing[state] and len(people):
                self.queues.setdefault(state, []).append((people, pick(now, rows)))
                if self.shared_schedules:
                    self.resume_time[people] = np.inf

    def _advance_to(self, limit: float, barrier_code: int | None) -> None:
        """Take steps until no timer is due by the time `limit`.

        If that is a barrier's time, `barrier_code` is its timer's place in the model's list. Timers
        that are due at the same time and are listed later are left for after the barrier.
        """
        if self.shared_schedules and self.first_resume_time <= latest(limit):
            resuming = np.flatnonzero(self.resume_time <= latest(limit))
            self._enqueue(self.past.state()[resuming], resuming, self.resume_time[resuming])
            self.first_resume_time = self.resume_time.min()
        previous_rank = -1
        while self.queues:
            state = self._next_state(previous_rank)
            previous_rank = self.graph.rank[state]
            index, now = _merge_batches(self.queues.pop(state))
            self._step(state, index, now, limit, barrier_code)

    def _next_state(self, previous_rank: int) -> int:
        """The state whose queue to take next. The choice affects only the speed.

        Taking the states in the graph's order keeps the batches large. Once people move back, the
        states take turns: emptying one before the next would repeat its long tail of small steps.
        """
        rank = self.graph.rank
        if not self.anybody_moved_back:
            return min(self.queues, key=rank.__getitem__)
        return min(self.queues, key=lambda state: (rank[state] <= previous_rank, rank[state]))

    def _step(
        self, state: int, index: Index, now: Value, limit: float, barrier_code: int | None
    ) -> None:
        """Fire each person's earliest timer in a state, if it is due by the time `limit`."""
        active = self.active[state]
        if not active:
            return
        self.loop_guard.count_step(state, index, now)
        entered = now if self.steps_begin_at_entry else self.past.entered().take(index)
        due, soonest = self._due_times(active, index, now, entered)
        unclaimed = soonest <= min(latest(limit), _LARGEST_TIME)
        not_firing = ~unclaimed
        for countdown, fires in self._earliest_timers(active, due, index, soonest):
            # In a tie, the first countdown to claim a person keeps them.
            fires &= unclaimed
            unclaimed ^= fires
            if barrier_code is not None and countdown.timer.code > barrier_code:
                after_barrier = fires & (soonest >= earliest(limit))
                not_firing |= after_barrier
                fires ^= after_barrier
            rows = np.flatnonzero(fires)
            if not len(rows):
                continue
            people = index.take(rows)
            entry_times = pick(entered, rows)
            when = countdown.exact_due_times(people, soonest.take(rows), entry_times)
            # Rounding must not put a firing past the limit, or before the previous one.
            np.minimum(when, limit, out=when)
            if self.shared_schedules or self.has_steps:
                np.maximum(when, pick(now, rows), out=when)
            next_due = partial(self._next_due, countdown, due, rows, limit)
            self._fire(countdown, state, people, when, entry_times, next_due)

        rows = np.flatnonzero(not_firing)
        if not len(rows):
            return
        if self.shared_schedules:
            self._pause(index[rows], soonest[rows])
        else:
            self._censor(state, index[rows], pick(entered, rows))

    def _due_times(
        self, active: Sequence[Countdown], index: Index, now: Value, entered: Value
    ) -> tuple[dict[Countdown, Times], Times]:
        """When each countdown is due for each person, and the earliest of those times."""
        keys = self.block.keys.take(index)
        # Costly laws go last, so that they can stop integrating at a rival's time.
        cheapest, *others = sorted(
            active, key=lambda countdown: countdown.timer.law.is_slow_to_invert
        )
        soonest = cheapest.due_times(index, keys, now, entered, np.inf)
        due = {cheapest: soonest}
        for countdown in others:
            due[countdown] = countdown.due_times(index, keys, now, entered, soonest)
            soonest = np.minimum(soonest, due[countdown])
        return due, soonest

    def _earliest_timers(
        self,
        active: Sequence[Countdown],
        due: Mapping[Countdown, Times],
        index: Index,
        soonest: Times,
    ) -> Iterator[tuple[Countdown, Mask]]:
        """Each countdown, as listed, with a mask of the people for whom it is the earliest.

        Tied people are in several masks, unless the model breaks ties at random.
        """
        can_tie = any(countdown.can_tie for countdown in active)
        cutoff = latest(soonest) if can_tie else soonest
        if not self.shuffled or len(active) == 1:
            return ((countdown, due[countdown] <= cutoff) for countdown in active)
        assert self.ties is not None
        ranks = [
            np.where(
                due[countdown] <= cutoff,
                self.ties.rank(countdown.timer, index, soonest),
                _RANK_IF_NOT_DUE,
            )
            for countdown in active
        ]
        lowest = np.min(ranks, axis=0)
        return ((countdown, rank == lowest) for countdown, rank in zip(active, ranks, strict=True))

    def _next_due(
        self,
        firing: Countdown,
        due: Mapping[Countdown, Times],
        rows: Index,
        limit: float,
        variables: Collection[str],
    ) -> Times | None:
        """When a timer other than `firing` is next due for some rows of a step, at most `limit`.

        It is None if ties are broken at random, or if a change of `variables` could move the time.
        """
        if self.shuffled:
            return None
        for countdown in self.persistent:
            if isinstance(countdown, AppointmentCountdown) and not countdown.timer.conditions:
                continue  # Its time is read anew at each step.
            if any(countdown.reads(name) for name in variables):
                return None
        soonest = np.full(len(rows), limit)
        for rival, times in due.items():
            if rival is not firing:
                np.minimum(soonest, times.take(rows), out=soonest)
        return soonest

    # Barriers

    def _pause(self, index: Index, next_due: Times) -> None:
        """Keep people out of the queues until the block advances to their next due time."""
        self.resume_time[index] = next_due
        self.first_resume_time = min(self.first_resume_time, next_due.min())

    def _fire_shared(self, schedule: SharedSchedule, time: float) -> None:
        """Fire a shared schedule for everybody who has joined and is in one of its states."""
        raise_if_cancelled()
        index = self._people_in(schedule.timer.sources)
        now: Value = time
        if np.max(self.block.start) > time:
            start = spread(self.block.start, self.plan.n)
            index = index[start[index] <= latest(time)]
            if np.any(start[index] > time):  # They join at this time, but for rounding.
                now = np.maximum(start[index], time)
        if len(index):
            self._fire(schedule, None, index, now, entered=0.0, next_due=_next_due_unknown)

    def _people_in(self, states: tuple[int, ...]) -> Index:
        """The positions of the people who are in any of some states."""
        log_length = len(self.past.moves)
        if states in self.occupants:
            cached_at, index = self.occupants[states]
            if cached_at == log_length:
                return index
        current = self.past.state()
        inside = current == states[0]
        for state in states[1:]:
            inside |= current == state
        index = np.flatnonzero(inside)
        self.occupants[states] = (log_length, index)
        return index

    # Firing and moving

    def _fire(
        self,
        countdown: Countdown,
        state: int | None,
        index: Index,
        now: Value,
        entered: Value,
        next_due: NextDue,
    ) -> None:
        """Fire a timer for some people: run its action, set their variables, and move them.

        At a barrier people may be in several states, so `state` is None and `entered` is unused.
        """
        timer = countdown.timer
        observer = self.observer
        countdown.raise_pending_errors(index)
        if observer:
            observer.firing(timer, index, now)
        action_subset = partial(countdown.action_subset, index, now)
        changes = self.control.act(Firing(timer, index, now, action_subset, next_due))
        if isinstance(countdown, PersistentCountdown):
            countdown.fired(index, now)
        if self.ties:
            self.ties.record_firing(timer, index, now)

        chosen_state = changes.pop("state", NONE)
        all_go_to_target = not timer.action and timer.target != NONE and not np.ndim(chosen_state)
        if state is not None and all_go_to_target:
            if observer:
                observer.leaving(index, now, state, timer.target)
            self._set_variables(timer, changes, index, now, in_step=True)
            self._move(timer, state, timer.target, index, now, entered)
        else:
            self._apply_action(timer, state, chosen_state, changes, index, now)
        if observer:
            observer.fired(timer, index, now)

    def _apply_action(
        self,
        timer: Timer,
        state: int | None,
        chosen_state: Value,
        changes: Mapping[str, Value],
        index: Index,
        now: Value,
    ) -> None:
        """Carry out a firing after which people may go to different states, or stay."""
        groups = self._move_groups(timer, state, chosen_state, index)
        if self.observer:
            for source, target, rows in groups:
                self.observer.leaving(index[rows], pick(now, rows), source, target)
        revised = self._set_variables(timer, changes, index, now, in_step=state is not None)

        # After a step, all who stay need another. After a barrier, only those whose timers changed.
        requeue = revised if state is None else np.ones(len(index), bool)
        for source, target, rows in groups:
            people = index[rows]
            self._move(
                timer, source, target, people, pick(now, rows), self.past.entered().take(people)
            )
            if requeue is not None:
                requeue[rows] = False
        if requeue is not None:
            staying = np.flatnonzero(requeue)
            states = self.past.state()[index[staying]] if state is None else state
            self._enqueue(states, index[staying], pick(now, staying))

    def _set_variables(
        self, timer: Timer, changes: Mapping[str, Value], index: Index, now: Value, *, in_step: bool
    ) -> Mask | None:
        """Store an action's new values. Returns whose timers were revised, or None if nobody's."""
        return assign_variables(
            self.block,
            changes,
            index,
            now,
            countdowns=self.persistent,
            observer=self.observer,
            place=timer.place,
            forces=timer.stage is Stage.INTERVENTION,
            stepping=in_step,
        )

    def _move_groups(
        self, timer: Timer, state: int | None, chosen_state: Value, index: Index
    ) -> list[_MoveGroup]:
        """The people whom a firing moves, grouped by source and target.

        They go to the state that the action chose or, where that is `NONE`, to the timer's target.
        An action that chooses a person's current state keeps them there.
        """
        if np.ndim(chosen_state) == 0 and chosen_state == NONE and timer.target == NONE:
            return []
        current = self.past.state().take(index) if state is None else state
        has_target = (chosen_state != NONE) | (timer.target != NONE)
        moves = np.not_equal(chosen_state, current) & has_target
        rows = np.flatnonzero(spread(moves, len(index)))
        chosen_state = pick(chosen_state, rows)
        targets = np.where(chosen_state == NONE, timer.target, chosen_state)
        n_states = len(self.block.setting.states)
        pair_codes = np.asarray(pick(current, rows), np.intp) * n_states + targets
        groups = []
        for pair_code, members in _rows_by_code(spread(pair_codes, len(rows))):
            source, target = divmod(pair_code, n_states)
            groups.append(_MoveGroup(source, target, rows[members]))
        return groups

    def _move(
        self, timer: Timer, state: int, target: int, index: Index, now: Value, entered: Value
    ) -> None:
        """Log a move of people from `state` to `target`, and put them in the target's queue."""
        if self.observer:
            self.observer.moving(index, now, state, target)
        if not self.graph.absorbing[target]:
            self.anybody_moved_back |= self.graph.rank[target] < self.graph.rank[state]
            self._stop_or_revise_countdowns(state, target, index, now)
        elif self.shared_schedules:
            self.resume_time[index] = np.inf
        self.past.moves.append(LoggedMove(state, target, timer.code, index, entered, now))
        self.stay_guard.count_move(index, now)
        self._enqueue(target, index, now)

    def _stop_or_revise_countdowns(self, state: int, target: int, index: Index, now: Value) -> None:
        """Before a move, stop the timers that it ends, and revise those whose hazard it changes."""
        for countdown in self.active[state]:
            if not isinstance(countdown, PersistentCountdown):
                continue
            sources = countdown.timer.sources
            if target not in sources or len(sources) == 1:
                countdown.stop(index)
            elif countdown.reads_history or countdown.reads("state"):
                countdown.revise(index, now)

    # The end of the run

    def _censor(self, state: int, index: Index, entered: Value) -> None:
        """Log that these people are still in `state` at the horizon."""
        self.past.moves.append(LoggedMove(state, NONE, NONE, index, entered, self.block.setting.to))

    def _censor_unabsorbed(self) -> None:
        """Censor everybody who is not absorbed. With barriers, steps only pause such people."""
        current = self.past.state()
        for state in np.flatnonzero(~self.graph.absorbing):
            index = np.flatnonzero(current == state)
            self._censor(int(state), index, self.past.entered().take(index))

    def _stop_interventions_of_absorbed(self) -> None:
        """Apply interventions' ``stop`` to absorbed people, who have no timer to do it."""
        block = self.block
        horizon = block.setting.to
        for release in releases_of(self.plan.model.interventions):
            stop = release.enrol.stop
            index = np.flatnonzero(block.variables[str(release.enrol.flag)])
            if len(index) and stop <= latest(horizon):
                changes = release(Subset(block, index, "intervene"))
                assign_variables(
                    block,
                    changes,
                    index,
                    now=min(stop, horizon),
                    countdowns=[],
                    observer=self.observer,
                    place="intervene",
                    forces=True,
                )

    def _warnings(self) -> RunWarnings:
        """The warnings of the finished block."""
        model = self.plan.model
        messages: set[str] = set()
        for countdown in self.persistent:
            if isinstance(countdown, ScheduledCountdown):
                messages |= countdown.warnings
        for timer in model.timers:
            messages |= beyond_data_warnings(
                timer.law, timer.place, partial(self._clock_range, timer)
            )
        scenario = 0
        expectations = {
            (scenario, message): is_met(self.block)
            for message, is_met in model.expectations().items()
        }
        return RunWarnings(
            messages=messages,
            function_warnings=self.block.traces.reports,
            redrawn=self.redrawn,
            expectations=expectations,
        )

    def _clock_range(self, timer: Timer) -> tuple[float, float]:
        """The least and the greatest reading of a timer's clock while anybody was at risk of it."""
        least = np.inf
        greatest = -np.inf
        for move in self.past.moves:
            if move.state not in timer.sources:
                continue
            origin = move.entry if timer.clock == "reset" else 0.0
            if timer.clock == "age":
                origin = timer.birth(Subset(self.block, move.people, timer.place))
            at_risk_from = np.maximum(move.entry, pick(self.block.start, move.people))
            least = np.min(at_risk_from - origin, initial=least)
            greatest = np.max(move.exit - origin, initial=greatest)
        return least, greatest

    def _packed(self) -> PackedPart:
        """The finished block's people and stays, in the compact form in which they are kept."""
        block = self.block
        groups = self.plan.groups()
        if groups is not None:
            groups = groups.astype(np.min_scalar_type(self.plan.draws or 0))
        no_codes = np.empty(0, CODE)
        no_times = np.empty(0)
        people = Part(
            initial=spread(np.asarray(self.past.initial, CODE), self.plan.n),
            start=block.start,
            elapsed=self.elapsed,
            person=no_codes,
            state=no_codes,
            target=no_codes,
            event=no_codes,
            entry=no_times,
            exit=no_times,
            first=block.first,
            group=groups,
            baseline=block.baseline.own,
            variables=dict(block.variables),
            weight=baseline_weights(block.baseline.own) if self.plan.weighted else None,
        )
        return PackedPart.from_moves(people, self.control.history.moves)


def _merge_batches(batches: Sequence[tuple[Index, Value]]) -> tuple[Index, Value]:
    """The people of a queue as one batch: their positions in the block, and their current times."""
    if len(batches) == 1:
        return batches[0]
    index = np.concatenate([people for people, _ in batches])
    now = np.concatenate([spread(times, len(people)) for people, times in batches])
    return index, now


def _rows_by_code(codes: Value) -> Iterator[tuple[int, Index | slice]]:
    """Each distinct integer code with the rows that have it. A single number holds for all rows."""
    if not isinstance(codes, np.ndarray):
        yield int(codes), slice(None)
        return
    for code in np.flatnonzero(np.bincount(codes)):
        yield int(code), np.flatnonzero(codes == code)
