"""Cases that are solved together: each is a kind of person under one draw of the parameters."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Times, Value, spread
from gemspy._basics.inputs import Label
from gemspy._basics.times import Stage, earliest, latest
from gemspy._engine.joining import join
from gemspy._engine.plan import Plan
from gemspy._engine.variables import assign
from gemspy._expressions.traces import Traces
from gemspy._functions.function import Function, Routine
from gemspy._model.enrolment import Enrol, releases_of
from gemspy._people.block import CURRENT_AGE, Baseline, Block, Setting
from gemspy._people.past import Past
from gemspy._people.subset import Subset
from gemspy._solver.limits import UnalikeError, refuse
from gemspy._solver.past import OneStay, Paths


@dataclass
class Findings:
    """What all the cases of a population have shown so far."""

    traces: Traces = field(default_factory=Traces)
    #: The baseline columns that were read.
    read: set[Label] = field(default_factory=set)
    #: By the warning to give, whether its cause was ruled out.
    notes: dict[str, bool] = field(default_factory=dict)

    def note(self, warning: str, ruled_out: bool = False) -> None:
        """Keep a warning, unless any case rules it out."""
        self.notes[warning] = self.notes.get(warning, False) or ruled_out


class Cases:
    """Cases that start alike, in state and time. They are the last axis of every array.

    Interventions that start or stop cut time into *epochs*. Within one, nothing about a person
    changes but their state and their clocks.
    """

    def __init__(
        self,
        plan: Plan,
        rows: Index,
        drawn: Mapping[str, Array],
        end: float,
        findings: Findings,
        past_faults: float | None = None,
    ) -> None:
        self.model, self.findings, self.n = plan.model, findings, len(rows)
        self._plan, self._rows, self._drawn = plan, rows, drawn
        self._setting = Setting(
            self.model.states,
            self.model.parameters,
            self.model.switches,
            self.model.graph.moves,
            past_faults=past_faults,
        )
        block, elapsed = self._joined(np.arange(self.n))
        initial, elapsed, self.start = map(same, (block.past.initial, elapsed, block.start))
        self.end = max(end, self.start)
        self.paths = Paths(self.model, int(initial), self.start - elapsed)
        self._setting = replace(self._setting, to=self.end, span=self.end - self.start or 1.0)
        enrols = [intervention.enrol for intervention in self.model.interventions]
        edges = np.unique([time for enrol in enrols for time in (enrol.start, enrol.stop)])
        #: The time at which each epoch begins.
        self.edges: Times = np.append(
            self.start, edges[(earliest(edges) > self.start) & (edges <= latest(self.end))]
        )
        self.blocks = [self._in_epoch(np.arange(self.n), k) for k in range(len(self.edges))]
        self._varying = self._what_varies()
        self._changing: set[str] = set()
        for enrol in enrols if len(self.edges) > 1 else ():
            if enrol.is_timed:
                self._changing |= {"status", str(enrol.flag), *enrol.forced, *self.model.switches}
                self._changing |= {"bl"} if enrol.forced else set()

    def _joined(self, cases: Index) -> tuple[Block, Value]:
        plan = self._plan.select(self._rows[cases])
        baseline = Baseline(plan.baseline)
        baseline.read = self.findings.read
        block = Block(
            plan.keys(),
            Past(len(cases), 0, 0.0),
            self._setting,
            int(self._rows[0]),
            baseline=baseline,
            drawn={name: values.take(cases, axis=-1) for name, values in self._drawn.items()},
            traces=self.findings.traces,
        )
        return join(block, self.model, plan.start, plan.initial, plan.elapsed)

    def _in_epoch(self, cases: Index, epoch: int) -> Block:
        """Some cases, after all that interventions have done by the start of an epoch."""
        block, everybody = self._joined(cases)[0], np.arange(len(cases))
        enrols = [intervention.enrol for intervention in self.model.interventions]
        for enrol in enrols:
            if enrol.flag is not None and enrol.at_joining(self.start) and enrol.lasts(self.start):
                _need_certainty(enrol, Subset(block, everybody, "intervene"), self.start)
        for time in self.edges[1 : epoch + 1]:
            stops = [one for one in releases_of(self.model.interventions) if one.enrol.stop == time]
            for action in [*stops, *(enrol for enrol in enrols if enrol.start == time)]:
                subset = Subset(block, everybody, "intervene")
                if isinstance(action, Enrol):
                    _need_certainty(action, subset, time)
                changes = action(subset, time)
                assign(block, changes, everybody, time, [], None, "intervene", forces=True)
                if "state" in block.variables.reads["intervene"]:
                    refuse("who= or force= of an intervention reads the state at its start")
        return block

    def _what_varies(self) -> set[str]:
        """The inputs that may differ between the cases."""
        if self.n == 1:
            return set()
        names = set(self._drawn)
        forced = any(one.enrol.forced for one in self.model.interventions)
        if forced or np.ptp(self._rows):
            names |= {"bl", "age", CURRENT_AGE}
        for block in self.blocks:
            names |= {name for name, own in block.variables.items() if len(pd.unique(own)) > 1}
        return names | {*self.model.switches, *["status"] * bool(names & {*self.model.variables})}

    def width(self, inputs: frozenset[str]) -> int:
        """For how many of the cases something with these inputs has to be worked out."""
        return 1 if inputs.isdisjoint(self._varying) else self.n

    def changes(self, inputs: frozenset[str]) -> bool:
        """Whether something with these inputs may differ between epochs."""
        return not inputs.isdisjoint(self._changing)

    def epoch(self, times: Times, *, before: bool = False) -> Index:
        """The epoch at these times, or just before them."""
        moved = earliest(times) if before else latest(times)
        return np.asarray(np.searchsorted(self.edges[1:], moved, "right"))

    def subset(
        self,
        place: str,
        epoch: int,
        state: int,
        entered: Times,
        inputs: frozenset[str],
        width: int,
        repeats: int = 1,
    ) -> Subset:
        """People in a state, in the order of their entries, repeats of those, and cases."""
        block, cases = self.blocks[epoch], np.arange(width)
        if "history" in inputs:
            block = self._in_epoch(np.tile(cases, len(entered)), epoch)
            block.variables.reads = self.blocks[epoch].variables.reads
            people = np.arange(len(entered) * width).reshape(-1, 1, width)
            index = np.broadcast_to(people, (len(entered), repeats, width)).ravel()
            since = np.repeat(entered, width)
        else:
            size = len(entered) * repeats
            index = np.tile(cases, size) if width > 1 else np.broadcast_to(np.intp(0), size)
            since = np.broadcast_to(np.nan, self.n)
        if not inputs.isdisjoint(["history", "status"]):
            block = replace(block, past=OneStay(self.paths, state, since, place))
        if width == 1:
            block = replace(block, setting=replace(block.setting, alike=True))
        return Subset(block, index, place)

    def finish(self, others: Iterable[Function | None]) -> None:
        """Refuse what turned out to be random, and note what a simulation would warn of."""
        model, first = self.model, self.blocks[0]
        read = {name for b in self.blocks for each in b.variables.reads.values() for name in each}
        variables = {k: v for k, v in model.variables.items() if isinstance(v, Function)}
        for name in (name for name in variables if name in read and "rng" in variables[name].needs):
            refuse(f"the variable {name!r} draws from rng, so people differ in unseen ways")
        used: list[Function[object] | None] = [*others]
        used += [variables[name] for name in variables if name in read]
        used += [timer.action for timer in model.timers if timer.stage is Stage.CYCLE]
        used += [one.enrol for one in model.interventions]
        for law in (law for timer in model.timers for law in timer.law.layers()):
            used += [leaf.function for one in law.arguments.values() for leaf in one.leaves()]
        for function in _users(used):
            if function.draws_elsewhere(Subset(first, np.arange(1), "")):
                refuse(f"the function for the {function.role} draws random numbers of its own")
        for one in model.interventions:
            for warning, test in one.enrol.expectations().items():
                if (held := test(self.blocks[-1])) is not None:
                    self.findings.note(warning, held)


def same(values: Value) -> float:
    """The one value that all the cases must share."""
    flat = np.ravel(values)
    if np.any(flat != flat[0]):
        raise UnalikeError
    return float(flat[0])


def _need_certainty(enrol: Enrol, subset: Subset, time: float) -> None:
    shares = spread(enrol.who(subset, time), len(subset))
    for share in shares[(shares > 0) & (shares < 1)][:1]:
        refuse(f"who= of {enrol.flag!r} picks people at random, with a probability of {share:.3g}")


def _users(functions: Iterable[Function[object] | None]) -> Iterator[Function[object]]:
    for function in functions:
        if isinstance(function, Routine):
            yield from _users(function.functions())
        elif function is not None:
            yield function
