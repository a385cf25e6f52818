"""The paths through a user's function, as a tree of the decisions that it takes.

A path is traced when the first person takes it, and is checked against plain calls before it is
used. If any check fails, the whole function takes the plain route.
"""

import functools
import math
import time
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from gemspy._basics.checks import GemspyError
from gemspy._expressions.nodes import Node, Term
from gemspy._expressions.operations import groups_of, is_valid_index
from gemspy._expressions.routes import (
    ARRAYS,
    BRANCHES,
    GRID,
    PERSON_BY_PERSON,
    FunctionReport,
    RouteChanged,
    Verdict,
)
from gemspy._expressions.traces import Traces
from gemspy._functions.batch import Batch
from gemspy._functions.bytecode import traits_of
from gemspy._functions.callee import Callee
from gemspy._functions.ends import End, Failure, Group, Result, Untraceable
from gemspy._functions.forms import earliest, form_of
from gemspy._functions.person import Style
from gemspy._functions.plain_calls import PlainCalls
from gemspy._functions.recorder import Recorder, Use
from gemspy._functions.time_vectors import TimeVectorTrial
from gemspy._functions.trace_checks import TraceCheck, TraceRefuted
from gemspy._functions.tracing import HANDLERS, plain_route, trace
from gemspy._people.subset import Subset

#: Past these, more tracing would cost more than it saves.
_MOST_PATHS = 5000
_MOST_STEPS = 400_000
#: How often a call is repeated to see whether its inputs settle it. A function that is known to use
#: a generator gets more repeats, since it may draw an outcome that is rare.
_REPEATS = 1
_REPEATS_WITH_GENERATOR = 200
#: So many people of a plain route are tried for randomness, and on a vector of times.
_PEOPLE_TRIED = 4
_DRAWS = (
    "It draws random numbers of its own, or keeps a state, so the seed does not reproduce the run. "
    "Give it an argument rng and draw from that."
)


@dataclass
class Fork:
    """A condition, with the path for each value of it that has been met."""

    condition: Term
    style: Style
    #: How many decisions come before it in a call of that style; -1 for the start of a call.
    depth: int
    paths: "dict[Hashable, Fork | End]" = field(default_factory=dict)


class Paths:
    """The paths through one function, for one way of reading it in time.

    Timers that have the same function and parameter values share their paths, so the methods take
    the function on whose behalf they are called.
    """

    def __init__(self, function: Callee, traces: Traces, use: Use) -> None:
        self.traces = traces
        self.use = use
        self.traits = functools.cache(functools.partial(traits_of, function.function))
        #: Whether the function's inputs do not settle its result.
        self.draws_elsewhere = False
        self._root: Fork | End = Fork(True, Style(), -1)
        if function.is_untraced:
            calls = PlainCalls(function, self.traits, timed=use is not Use.TIMELESS)
            self._root = Untraceable("It is declared untraced.", calls)
        self._check = TraceCheck(function, self.traits, use)
        self.plain_calls = self._check.calls
        self._functions: dict[str, Callee] = {}
        #: Whether the result of a trace has been handed out.
        self._is_used = False
        self._results = 0
        self._traced_calls = 0
        self._steps = 0
        self._noted: set[tuple[str, End]] = set()

    def groups(self, function: Callee, batch: Batch) -> list[Group]:
        """A batch's people in groups, by the path that they take."""
        self._functions[function.token] = function
        if function.verdict is not None:
            self._follow(function, function.verdict, batch)
        try:
            groups = self._checked_groups(function, batch)
        except TraceRefuted as refuted:
            self._follow(function, Verdict(PERSON_BY_PERSON, str(refuted)), batch)
            groups = self._checked_groups(function, batch)
        for group in groups:
            self._is_used |= not isinstance(group.end, Untraceable)
            if (function.token, group.end) not in self._noted:
                self._note(function, group)
        return groups

    def constants(self) -> dict[Hashable, float]:
        """The entries of the result that are plain numbers, if every other path is an error."""
        path = self._root
        while isinstance(path, Fork) and len(path.paths) == 1:
            step = getattr(path.condition, "operation", is_valid_index)
            if (
                step is not is_valid_index
                and getattr(step, "function", None) is not Subset.is_missing
            ):
                break
            (path,) = path.paths.values()
        entries = path.entries if isinstance(path, Result) else {}
        return {key: term for key, term in entries.items() if type(term) is not Node}

    # Sorting people by path.

    def _checked_groups(self, function: Callee, batch: Batch) -> list[Group]:
        try:
            groups = self._sorted(function, batch)
            for group in groups:
                began = time.thread_time()
                self._verify(function, group)
                self.traces.reports.spend(function.token, time.thread_time() - began)
        except (GemspyError, TraceRefuted, MemoryError):
            raise
        except Exception as error:
            if isinstance(self._root, Untraceable):
                raise
            raise TraceRefuted(f"Its trace fails on arrays ({type(error).__name__}).") from error
        return groups

    def _sorted(self, function: Callee, batch: Batch) -> list[Group]:
        """Send people down the tree, and trace each path that nobody has taken before."""
        groups = []
        waiting: list[tuple[Batch, Fork | End, Term]] = [(batch, self._root, np.inf)]
        while waiting:
            batch, path, switch = waiting.pop()
            if not isinstance(path, Fork):
                groups.append(self._group(function, batch, path, switch))
                continue
            condition = path.condition
            if self.use is Use.PIECES:
                form = form_of(condition, self.traces)
                condition = form.term
                switch = earliest(switch, form.switch)
            for key, positions in groups_of(batch.value(condition)):
                some = batch.take(positions)
                if key not in path.paths:
                    began = time.thread_time()
                    path.paths[key] = self._traced(function, some.first(), path, key)
                    self.traces.reports.spend(function.token, time.thread_time() - began)
                waiting.append((some, path.paths[key], switch))
        return groups

    def _group(self, function: Callee, batch: Batch, end: End, switch: Term) -> Group:
        values = {}
        if isinstance(end, Result) and self.use is not Use.PIECES:
            for key, term in end.entries.items():
                values[key] = function.checked(key, batch.value(term), batch)
        return Group(batch, end, switch, values)

    def _traced(self, function: Callee, one: Batch, fork: Fork, key: Hashable) -> Fork | End:
        """The rest of the path of one person, who has the value ``key`` at a fork."""
        if self._traced_calls >= _MOST_PATHS or self._steps >= _MOST_STEPS:
            reason = (
                f"People take too many different paths through it: over {self._traced_calls:,}."
            )
            return self.traces.notes(
                (self, _MOST_PATHS), lambda: plain_route(function, self.traits, self.use, reason)
            )
        traces = self.traces
        on_pieces = self.use is Use.PIECES
        witness = Batch(one, {traces.time: one.value(traces.inside if on_pieces else traces.time)})
        recorder = Recorder(traces, witness, one if on_pieces else None, self.use, HANDLERS)
        end = trace(function, self.traits, recorder, fork.style)
        self._traced_calls += 1
        self._steps += recorder.steps
        self._results += isinstance(end, Result)
        decisions = list(recorder.decisions.items())
        if fork.depth >= 0 and [value for _, value in decisions[fork.depth :][:1]] != [key]:
            raise TraceRefuted("It does not take the same steps each time.")
        path = Fork(True, end, -1) if isinstance(end, Style) else end
        for depth in reversed(range(fork.depth + 1, len(decisions))):
            condition, value = decisions[depth]
            path = Fork(condition, fork.style, depth, {value: path})
        return path

    # Checking the paths.

    def _verify(self, function: Callee, group: Group) -> None:
        end = group.end
        if isinstance(end, Untraceable) and not end.is_tried:
            self._try_plain_route(function, group.batch, end)
            end.is_tried = True
        elif isinstance(end, Result | Failure):
            people = self._check.check(group)
            # Outside the gems front, a vector of times can only lead to a warning.
            is_due = (
                end.sampling.batches == 1 if function.time_grid is None else end.sampling.searches
            )
            if people and is_due and self.use is Use.PIECES:
                trial = TimeVectorTrial(function, self.plain_calls, getattr(end, "warnings", set()))
                self._heed(function, trial.verdict(people), group.batch)

    def _try_plain_route(self, function: Callee, batch: Batch, end: Untraceable) -> None:
        """Find out whether a function is random, and what it does with a vector of times."""
        traces = self.traces
        times = batch.value(traces.inside if self.use is Use.PIECES else traces.time)
        positions = np.unique(np.linspace(0, len(batch) - 1, _PEOPLE_TRIED).astype(int))
        few = batch.take(positions)
        times = np.broadcast_to(times, len(batch))[positions]
        if self.use is Use.PIECES:
            # Many hazards are 0 at the start, whatever they draw.
            times = times + np.minimum(few.value(traces.end) - times, 1 + times) / math.e
        people = [end.calls.person(few, k, t) for k, t in enumerate(times.tolist())]
        repeats = _REPEATS_WITH_GENERATOR // len(people) if end.uses_generator else _REPEATS
        if not all(end.calls.repeats(person, repeats) for person in people):
            self.draws_elsewhere = True
            end.reason = _DRAWS
        elif self.use is Use.PIECES:
            trial = TimeVectorTrial(function, end.calls, end.warnings)
            self._heed(function, trial.verdict(people), batch)
            end.calls.passes_vectors = trial.allows_vectors(people)

    def _heed(self, function: Callee, verdict: Verdict | None, batch: Batch) -> None:
        if verdict is not None:
            self._follow(function, verdict, batch)

    def _follow(self, function: Callee, verdict: Verdict, batch: Batch) -> None:
        """Take the route of a verdict, or raise `RouteChanged` if that cannot be done here."""
        for one in self._functions.values():
            one.verdict = verdict
        if verdict.route == PERSON_BY_PERSON and isinstance(self._root, Untraceable):
            return
        is_late = self._is_used
        if verdict.route == PERSON_BY_PERSON:
            self._root = plain_route(function, self.traits, self.use, verdict.reason)
            self._is_used = False
        if is_late or verdict.route == GRID:
            raise RouteChanged(function.title(batch), tuple(self._functions), verdict, is_late)

    def _note(self, function: Callee, group: Group) -> None:
        """Keep how a path is run, for `Model.explain` and for the run's warning."""
        end = group.end
        self._noted.add((function.token, end))
        if isinstance(end, Untraceable):
            route = PERSON_BY_PERSON
            reason = end.reason
        elif isinstance(end, Result) and self._results > 1:
            route = BRANCHES
            reason = f"People take {self._results:,} paths, each on arrays."
        elif isinstance(end, Result):
            route = ARRAYS
            reason = "Everybody takes the same steps."
        else:
            return
        report = FunctionReport(
            title=function.title(group.batch),
            route=route,
            reason=reason,
            warnings=frozenset(end.warnings),
            is_declared=function.is_untraced and not self.draws_elsewhere,
            verdict=function.verdict,
        )
        self.traces.reports.add({function.token: report})
