"""Simulating one block of people.

People wait in a queue for each state. A step takes all who wait for one state, finds each one's
earliest timer and fires it, so the work is in proportion to the events. Schedules that everybody
shares are barriers instead: all people are brought up to the time, and it fires for all at once.
"""

from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Times, Value, is_zero, pick, spread
from gemspy._basics.states import CODE, NONE
from gemspy._basics.times import Stage, earliest, latest
from gemspy._engine.control import Component, Firing
from gemspy._engine.countdowns import Booked, Countdown, Lasting, Scheduled, Tick, TieOrder
from gemspy._engine.guard import Guard
from gemspy._engine.observer import Observe
from gemspy._engine.packed import Packed
from gemspy._engine.plan import Plan
from gemspy._engine.remarks import Remarks
from gemspy._engine.variables import assign
from gemspy._expressions.traces import Traces
from gemspy._histories.parts import Part
from gemspy._laws.schedules import Appointment, Schedule
from gemspy._laws.steps import beyond_data
from gemspy._model.enrolment import releases_of
from gemspy._model.timers import Timer
from gemspy._people.block import Tables
from gemspy._people.past import Move
from gemspy._people.subset import Subset
from gemspy._workers.parallel import heed_stop

_LAST = float(np.finfo(float).max)
#: A source, a target, and the positions of those who make that move.
_Movers = tuple[int, int, Index | slice]


class Simulated(NamedTuple):
    """A block's histories, and what the user should be told."""

    packed: Packed
    remarks: Remarks


def simulate_block(
    plan: Plan,
    tables: Tables | None = None,
    observe: Observe | None = None,
    component: Component | None = None,
) -> Simulated:
    """Simulate the people of a plan; with a component, under that in place of the model's."""
    component = component or plan.model.attached(Component) or Component()
    with np.errstate(all="ignore"):
        return _Simulation(plan, {} if tables is None else tables, observe, component).run()


def _again(plan: Plan, component: Component, people: Index | None) -> Part:
    some = plan if people is None else plan.select(people)
    return simulate_block(some, component=component).packed.unpacked()


class _Simulation:
    def __init__(
        self, plan: Plan, tables: Tables, observe: Observe | None, component: Component
    ) -> None:
        self.plan, self.graph, model = plan, plan.model.graph, plan.model
        self.block, self.elapsed, self.redrawn = plan.joined(tables, Traces())
        self.past, self.guard = self.block.past, Guard(self.block)
        self.control = component.control(self.block, partial(_again, plan))
        self.observer = self.control.watch(observe)
        self.shuffled = model.order == "random"
        timers = model.timers
        origins = {timer: self._shared_origin(timer) for timer in timers}
        self.ticks = [Tick(t, self.control, o) for t, o in origins.items() if o is not None]
        personal = [timer for timer in timers if origins[timer] is None]
        schedules = any(isinstance(timer.law, Schedule) for timer in personal)
        self.ties = (
            TieOrder(self.block, timers, self.shuffled) if schedules or self.shuffled else None
        )
        countdowns = {timer: self._countdown(timer) for timer in personal}
        self.active = [[countdowns[t] for t in ts if t in countdowns] for ts in self.graph.active]
        self.lasting = [c for c in countdowns.values() if isinstance(c, Lasting)]
        self.queue: dict[int, list[tuple[Array, Value]]] = {}
        #: Whether anybody has moved to an earlier state.
        self.returns = False
        # Unless time can pass within a stay, a step's "now" is the time of entry.
        self.plain = is_zero(self.elapsed) and not any(self.graph.eventful) and not self.ticks
        if self.ticks:
            #: When each person who waits at a barrier is next due, and the least of those times.
            self.wake, self.soonest = np.full(plan.n, np.inf), np.inf
            self.present: dict[tuple[int, ...], tuple[int, Array]] = {}

    def _shared_origin(self, timer: Timer) -> float | None:
        """The zero of the timer's clock, if it is a schedule that all people share."""
        block = self.block
        if not isinstance(timer.law, Schedule) or not block.is_shared(timer.inputs):
            return None
        if not timer.law.is_shared(block):
            return None
        if self.shuffled or timer.conditions or block.setting.to == np.inf or timer.clock == "age":
            return None
        if timer.clock == "forward":
            return 0.0
        restarted = any(
            (state not in timer.sources and (other.action or other.target in timer.sources))
            or (timer.sources == (state,) and other.target == state)
            for state, active in enumerate(self.graph.active)
            for other in active
        )
        entered = self.past.first_entered
        return None if restarted or np.ndim(entered) else float(entered)

    def _countdown(self, timer: Timer) -> Countdown:
        if isinstance(timer.law, Appointment):
            return Booked(timer, self.control)
        if isinstance(timer.law, Schedule):
            assert self.ties is not None
            return Scheduled(timer, self.control, self.ties)
        lasts = (
            len(timer.sources) > 1
            or self.graph.eventful[timer.sources[0]]
            or self.ticks
            or timer.conditions
            or (self.graph.recurrent and timer.clock != "reset" and timer.can_tie)
        )
        return (Lasting if lasts else Countdown)(timer, self.control, self.graph.restarts(timer))

    def run(self) -> Simulated:
        block = self.block
        self._enqueue(self.past.initial, np.arange(self.plan.n), block.start)
        for time, tick in self._barriers():
            self._drain(time, tick.timer.code)
            self._tick(tick, time)
        self._drain(block.setting.to, None)
        if self.ticks:
            states = self.past.state()
            for state in np.flatnonzero(~self.graph.absorbing):
                index = np.flatnonzero(states == state)
                self._censor(int(state), index, self.past.entered().take(index))
        self._release_absorbed()
        if self.observer:
            self.observer.finish()
        notes = set[str]().union(*(c.notes for c in self.lasting if isinstance(c, Scheduled)))
        for timer in self.plan.model.timers:
            notes |= beyond_data(timer.law, timer.place, partial(self._readings, timer))
        held = {(0, note): test(block) for note, test in self.plan.model.expectations().items()}
        remarks = Remarks(notes, block.traces.findings, self.redrawn, held)
        return Simulated(self._packed(), remarks)

    def _release_absorbed(self) -> None:
        """No timer runs in an absorbing state, but an intervention stops there too."""
        block = self.block
        for release in releases_of(self.plan.model.interventions):
            stop = release.enrol.stop
            index = np.flatnonzero(block.variables[str(release.enrol.flag)])
            if len(index) and stop <= latest(block.setting.to):
                changes = release(Subset(block, index, "intervene"))
                now = min(stop, block.setting.to)
                assign(block, changes, index, now, [], self.observer, "intervene", forces=True)

    def _readings(self, timer: Timer) -> tuple[float, float]:
        """The least and the greatest reading of a timer's clock in anybody's stay."""
        least, most = np.inf, -np.inf
        for move in (move for move in self.past.moves if move.state in timer.sources):
            origin = move.entry if timer.clock == "reset" else 0.0
            if timer.clock == "age":
                origin = Subset(self.block, move.people, timer.place).birth()
            since = np.maximum(move.entry, pick(self.block.start, move.people))
            least = np.min(since - origin, initial=least)
            most = np.max(move.exit - origin, initial=most)
        return least, most

    def _barriers(self) -> Iterator[tuple[float, Tick]]:
        if self.ticks:
            times = np.concatenate([tick.all_times for tick in self.ticks])
            which = np.repeat(range(len(self.ticks)), [len(t.all_times) for t in self.ticks])
            order = np.argsort(times)
            times, which = times[order], which[order]
            opens = times > latest(np.append(-np.inf, times[:-1]))
            times = times[opens][np.cumsum(opens) - 1]
            for i in np.lexsort((which, times)):
                if times[i] <= latest(self.block.setting.to):
                    yield min(float(times[i]), self.block.setting.to), self.ticks[which[i]]

    def _enqueue(self, state: Value, index: Index, now: Value) -> None:
        for one, some in _split(state):
            people = index[some]
            if not self.graph.absorbing[one] and len(people):
                self.queue.setdefault(one, []).append((people, pick(now, some)))
                if self.ticks:
                    self.wake[people] = np.inf

    def _drain(self, time: float, before: int | None) -> None:
        """Fire all that is due earlier, or at that time and listed before a timer."""
        if self.ticks and self.soonest <= latest(time):
            woken = np.flatnonzero(self.wake <= latest(time))
            self._enqueue(self.past.state()[woken], woken, self.wake[woken])
            self.soonest = self.wake.min()
        rank, last = self.graph.rank, -1
        while self.queue:
            # Going through the states in order keeps the batches large. Where people come back,
            # finishing one state before the next would repeat its long tail of small steps.
            state = min(self.queue, key=lambda s: (self.returns and rank[s] <= last, rank[s]))
            last, batches = rank[state], self.queue.pop(state)
            index, now = batches[0]
            if len(batches) > 1:
                index = np.concatenate([people for people, _ in batches])
                now = np.concatenate([spread(when, len(people)) for people, when in batches])
            self._step(state, index, now, time, before)

    def _step(self, state: int, index: Index, now: Value, time: float, before: int | None) -> None:
        active = self.active[state]
        if not active:
            return
        self.guard.watch(state, index, now)
        keys = self.block.keys.take(index)
        entered = now if self.plain else self.past.entered().take(index)
        cheapest, *others = sorted(active, key=lambda c: c.timer.law.costly)
        soonest = cheapest.times(index, keys, now, entered, np.inf)
        due = {cheapest: soonest}
        for countdown in others:
            due[countdown] = countdown.times(index, keys, now, entered, soonest)
            soonest = np.minimum(soonest, due[countdown])
        waiting = soonest <= min(latest(time), _LAST)
        idle = ~waiting
        for countdown, first in self._winners(active, due, index, soonest):
            first &= waiting
            waiting ^= first
            if before is not None and countdown.timer.code > before:
                held = first & (soonest >= earliest(time))
                idle |= held
                first ^= held
            some = np.flatnonzero(first)
            if len(some):
                when = soonest.take(some)
                np.minimum(when, time, out=when)
                if self.ticks:
                    np.maximum(when, pick(now, some), out=when)
                next_due = partial(self._next_due, countdown, due, some, time)
                self._fire(countdown, state, index.take(some), when, pick(entered, some), next_due)
        some = np.flatnonzero(idle)
        if len(some) and self.ticks:
            self.wake[index[some]] = soonest[some]
            self.soonest = min(self.soonest, soonest[some].min())
        elif len(some):
            self._censor(state, index[some], pick(entered, some))

    def _next_due(
        self,
        firing: Countdown,
        due: dict[Countdown, Times],
        some: Index,
        limit: float,
        variables: Collection[str],
    ) -> Times | None:
        """As `Firing.next_due`, for some of the people of a step that goes up to a limit."""
        # An appointment is read anew at each step.
        kept = (c for c in self.lasting if not isinstance(c, Booked) or c.timer.conditions)
        if self.shuffled or any(other.reads(name) for other in kept for name in variables):
            return None
        soonest = np.full(len(some), limit)
        for other, times in due.items():
            if other is not firing:
                np.minimum(soonest, times.take(some), out=soonest)
        return soonest

    def _winners(
        self, active: list[Countdown], due: dict[Countdown, Times], index: Index, soonest: Array
    ) -> Iterator[tuple[Countdown, Mask]]:
        """Each timer with the people for whom it is earliest; the first to be listed takes ties."""
        same = latest(soonest) if any(countdown.can_tie for countdown in active) else soonest
        if not self.shuffled or len(active) == 1:
            return ((countdown, due[countdown] <= same) for countdown in active)
        assert self.ties is not None
        ranks = [
            np.where(due[c] <= same, self.ties.rank(c.timer, index, soonest), 2) for c in active
        ]
        least = np.min(ranks, axis=0)
        return ((countdown, rank == least) for countdown, rank in zip(active, ranks, strict=True))

    def _tick(self, tick: Tick, time: float) -> None:
        heed_stop()
        sources, moves = tick.timer.sources, len(self.past.moves)
        if self.present.get(sources, (-1,))[0] != moves:
            states = self.past.state()
            inside = states == sources[0]
            for source in sources[1:]:
                inside |= states == source
            self.present[sources] = moves, np.flatnonzero(inside)
        index = self.present[sources][1]
        now: Value = time
        if np.max(self.block.start) > time:
            joins = spread(self.block.start, self.plan.n)
            index = index[joins[index] <= latest(time)]
            now = np.maximum(joins[index], time) if np.any(joins[index] > time) else time
        if len(index):
            self._fire(tick, None, index, now, 0.0)

    def _fire(
        self,
        countdown: Countdown,
        state: int | None,
        index: Index,
        now: Value,
        entered: Value,
        next_due: Callable[[Collection[str]], Times | None] = lambda _: None,
    ) -> None:
        """Fire a timer. For a tick, ``state`` is None and ``entered`` means nothing."""
        timer, observer = countdown.timer, self.observer
        countdown.refuse_faults(index)
        if observer:
            observer.firing(timer, index, now)
        subset = partial(countdown.action_subset, index, now)
        changes = self.control.act(Firing(timer, index, now, subset, next_due))
        if isinstance(countdown, Lasting):
            countdown.fired(index, now)
        if self.ties:
            self.ties.note(timer, index, now)
        chosen = changes.pop("state", NONE)
        plain = (
            state is not None and not timer.action and timer.target != NONE and not np.ndim(chosen)
        )
        groups = [] if plain else self._movers(timer, state, chosen, index)
        if observer and plain and state is not None:
            observer.leaving(index, now, state, timer.target)
        elif observer:
            for source, target, some in groups:
                observer.leaving(index[some], pick(now, some), source, target)
        revised = assign(
            self.block,
            changes,
            index,
            now,
            self.lasting,
            observer,
            timer.place,
            forces=timer.stage is Stage.INTERVENTION,
            stepping=state is not None,
        )
        if plain:
            assert state is not None
            self._move(timer, state, timer.target, index, now, entered)
        elif state is not None or revised is not None or groups:
            waiting = np.ones(len(index), bool) if state is not None else revised
            for source, target, some in groups:
                people = index[some]
                self._move(
                    timer, source, target, people, pick(now, some), self.past.entered().take(people)
                )
                if waiting is not None:
                    waiting[some] = False
            if waiting is not None:
                some = np.flatnonzero(waiting)
                states = self.past.state()[index[some]] if state is None else state
                self._enqueue(states, index[some], pick(now, some))
        if observer:
            observer.fired(timer, index, now)

    def _movers(
        self, timer: Timer, state: int | None, chosen: Value, index: Index
    ) -> list[_Movers]:
        """Who goes to the action's state, or else the timer's: source, target and positions."""
        if np.ndim(chosen) == 0 and chosen == NONE == timer.target:
            return []
        current = self.past.state().take(index) if state is None else state
        goes = np.not_equal(chosen, current) & ((chosen != NONE) | (timer.target != NONE))
        some = np.flatnonzero(spread(goes, len(index)))
        target = np.where(pick(chosen, some) == NONE, timer.target, pick(chosen, some))
        count = len(self.block.setting.states)
        pairs = spread(np.asarray(pick(current, some), np.intp) * count + target, len(some))
        return [(*divmod(pair, count), some[which]) for pair, which in _split(pairs)]

    def _move(
        self, timer: Timer, state: int, target: int, index: Index, now: Value, entered: Value
    ) -> None:
        if self.observer:
            self.observer.moving(index, now, state, target)
        if not self.graph.absorbing[target]:
            self.returns |= self.graph.rank[target] < self.graph.rank[state]
            for countdown in self.active[state]:
                if isinstance(countdown, Lasting):
                    sources = countdown.timer.sources
                    if target not in sources or len(sources) == 1:
                        countdown.stop(index)
                    elif countdown.reads_history or countdown.reads("state"):
                        countdown.revise(index, now)
        elif self.ticks:
            self.wake[index] = np.inf
        self.past.moves.append(Move(state, target, timer.code, index, entered, now))
        self._enqueue(target, index, now)

    def _censor(self, state: int, index: Index, entered: Value) -> None:
        self.past.moves.append(Move(state, NONE, NONE, index, entered, self.block.setting.to))

    def _packed(self) -> Packed:
        block, groups, nothing = self.block, self.plan.groups(), np.empty(0)
        people = Part(
            initial=spread(np.asarray(self.past.initial, CODE), self.plan.n),
            start=block.start,
            elapsed=self.elapsed,
            person=nothing.astype(CODE),
            state=nothing.astype(CODE),
            target=nothing.astype(CODE),
            event=nothing.astype(CODE),
            entry=nothing,
            exit=nothing,
            first=block.first,
            group=None
            if groups is None
            else groups.astype(np.min_scalar_type(self.plan.draws or 0)),
            baseline=block.baseline.own,
            variables=dict(block.variables),
        )
        return Packed.of(people, self.control.history.moves)


def _split(codes: Value) -> Iterator[tuple[int, Index | slice]]:
    """Each code that occurs, with where it does."""
    if not isinstance(codes, np.ndarray):
        yield int(codes), slice(None)
        return
    for code in np.flatnonzero(np.bincount(codes)):
        yield int(code), np.flatnonzero(codes == code)
