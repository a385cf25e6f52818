"""A block of cases that are solved together.

A *case* is one kind of person under one draw of the parameters. The cases are the last axis of the
solver's arrays. That axis has length 1 wherever a quantity is the same for all of them.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Times, Value, spread
from gemspy._basics.inputs import Label
from gemspy._basics.times import Stage, earliest, latest
from gemspy._engine.joining import initialise_block
from gemspy._engine.plan import Plan
from gemspy._engine.variables import assign_variables
from gemspy._expressions.traces import Traces
from gemspy._functions.function import Function, Routine
from gemspy._model.enrolment import Enrol, releases_of
from gemspy._people.block import CURRENT_AGE, Baseline, Block, Setting
from gemspy._people.past import Past
from gemspy._people.subset import Subset
from gemspy._solver.limits import UNOBSERVED_DIFFERENCES, CasesDifferError, refuse
from gemspy._solver.past import CurrentStayPast, Reachability


@dataclass
class SolverRecord:
    """What has been learnt so far from all the blocks of one population."""

    #: The recordings of the user's functions.
    traces: Traces = field(default_factory=Traces)
    #: The baseline columns that any function has read.
    columns_read: set[Label] = field(default_factory=set)
    #: For the text of each possible warning, whether some case has ruled out its cause.
    ruled_out: dict[str, bool] = field(default_factory=dict)

    def add_warning(self, text: str, ruled_out: bool = False) -> None:
        """Note a warning. It will be given unless this or another block rules it out."""
        self.ruled_out[text] = self.ruled_out.get(text, False) or ruled_out

    def warnings(self) -> set[str]:
        """The warnings that no block has ruled out."""
        return {text for text, ruled_out in self.ruled_out.items() if not ruled_out}


class Cases:
    """Cases with the same first state, time of joining and time already spent in that state.

    Interventions that start or stop cut time into *epochs*. Within an epoch, nothing about a
    person changes but their state and their clocks.

    Parameters
    ----------
    plan
        The model and the people.
    rows
        For each case, its person's row in the plan.
    drawn
        The uncertain parameters, with the cases on the last axis.
    end
        The last time of interest.
    record
        Shared by all the blocks of the population.
    past_faults
        The cumulative hazard to assume where a law cannot be evaluated. None makes it an error.

    Raises
    ------
    CasesDifferError
        If the cases do not start alike.
    """

    def __init__(
        self,
        plan: Plan,
        rows: Index,
        drawn: Mapping[str, Array],
        end: float,
        record: SolverRecord,
        past_faults: float | None = None,
    ) -> None:
        self.model = plan.model
        self.record = record
        self.n = len(rows)
        self._plan = plan
        self._rows = rows
        self._drawn = drawn
        self._enrolments = [intervention.enrol for intervention in self.model.interventions]
        self._setting = Setting(
            states=self.model.states,
            parameters=self.model.parameters,
            switches=self.model.switches,
            moves=self.model.graph.moves,
            hazard_past_faults=past_faults,
        )
        everybody = np.arange(self.n)
        block, elapsed = self._at_joining(everybody)
        initial = int(common_value(block.past.initial))
        self.start = common_value(block.start)
        self.end = max(end, self.start)
        self.graph = Reachability(self.model, initial, self.start - common_value(elapsed))
        self._setting = replace(self._setting, to=self.end, span=self.end - self.start or 1.0)

        self.epoch_starts = self._find_epoch_starts()
        #: For each epoch, the cases as users' functions see them.
        self.blocks = [self._in_epoch(everybody, epoch) for epoch in range(len(self.epoch_starts))]
        self._inputs_by_case = self._inputs_that_vary_by_case()
        self._inputs_by_epoch = self._inputs_that_vary_by_epoch()

    def n_evaluated(self, inputs: frozenset[str]) -> int:
        """For how many cases a function of these inputs must be evaluated: one, or all."""
        return 1 if inputs.isdisjoint(self._inputs_by_case) else self.n

    def varies_by_epoch(self, inputs: frozenset[str]) -> bool:
        """Whether a function of these inputs may differ between epochs."""
        return not inputs.isdisjoint(self._inputs_by_epoch)

    def epochs_evaluated(self, inputs: frozenset[str]) -> range:
        """The epochs in which a function of these inputs must be evaluated: the first, or all."""
        return range(len(self.epoch_starts) if self.varies_by_epoch(inputs) else 1)

    def epoch_at(self, times: Times, *, just_before: bool = False) -> Index:
        """The epoch at each of these times, or just before it."""
        moved = earliest(times) if just_before else latest(times)
        return np.asarray(np.searchsorted(self.epoch_starts[1:], moved, "right"))

    def subset(
        self,
        place: str,
        epoch: int,
        state: int,
        entered: Times,
        inputs: frozenset[str],
        n_cases: int,
        repeats: int = 1,
    ) -> Subset:
        """People in one state, for whom a law or a user's function can be evaluated.

        There is a person for each time in `entered`, each of `repeats`, and each of the first
        `n_cases` cases, with the cases varying fastest. Only what the function's `inputs` need is
        built. `place` names the function in messages.
        """
        block = self.blocks[epoch]
        cases = np.arange(n_cases)
        if "history" in inputs:
            # Histories differ by the time of entry, so each entry needs people of its own.
            block = self._in_epoch(np.tile(cases, len(entered)), epoch)
            block.variables.reads = self.blocks[epoch].variables.reads
            people = np.arange(len(entered) * n_cases).reshape(-1, 1, n_cases)
            index = np.broadcast_to(people, (len(entered), repeats, n_cases)).ravel()
            entry_times = np.repeat(entered, n_cases)
        else:
            copies = len(entered) * repeats
            index = np.tile(cases, copies) if n_cases > 1 else np.broadcast_to(np.intp(0), copies)
            entry_times = np.broadcast_to(np.nan, self.n)
        if not inputs.isdisjoint(["history", "status"]):
            block = replace(block, past=CurrentStayPast(self.graph, state, entry_times, place))
        if n_cases == 1:
            block = replace(block, setting=replace(block.setting, alike=True))
        return Subset(block, index, place)

    def check_after_solving(self, reward_functions: Iterable[Function | None]) -> None:
        """Refuse functions that turned out to be random, and note what `simulate` would warn of.

        This has to come last, because only solving shows which variables are read.
        """
        variables = self._variable_functions_read()
        for name, variable in variables.items():
            if "rng" in variable.needs:
                refuse(f"the variable {name!r} draws from rng, {UNOBSERVED_DIFFERENCES}")
        used = [*reward_functions, *variables.values(), *self._model_functions()]
        for function in _user_functions(used):
            if function.draws_elsewhere(Subset(self.blocks[0], np.arange(1), "")):
                refuse(f"the function for the {function.role} draws random numbers of its own")
        for enrol in self._enrolments:
            for text, expectation in enrol.expectations().items():
                met = expectation(self.blocks[-1])
                if met is not None:
                    self.record.add_warning(text, ruled_out=met)

    def _variable_functions_read(self) -> dict[str, Function]:
        """The variables that were read and whose first value is given by a function."""
        read: set[str] = set()
        for block in self.blocks:
            read.update(*block.variables.reads.values())
        return {
            name: variable
            for name, variable in self.model.variables.items()
            if name in read and isinstance(variable, Function)
        }

    def _model_functions(self) -> Iterator[Function[object] | None]:
        """The functions in the model's cycles, interventions and laws."""
        for timer in self.model.timers:
            if timer.stage is Stage.CYCLE:
                yield timer.action
        yield from self._enrolments
        for timer in self.model.timers:
            for law in timer.law.layers():
                for argument in law.arguments.values():
                    yield from (leaf.function for leaf in argument.leaves())

    def _find_epoch_starts(self) -> Times:
        """The time of joining, and the later times at which an intervention starts or stops."""
        times = np.unique([time for one in self._enrolments for time in (one.start, one.stop)])
        inside = (earliest(times) > self.start) & (times <= latest(self.end))
        return np.append(self.start, times[inside])

    def _at_joining(self, cases: Index) -> tuple[Block, Value]:
        """Some of the cases as they join, and the time they have already spent in their state."""
        plan = self._plan.select(self._rows[cases])
        baseline = Baseline(plan.baseline)
        baseline.read = self.record.columns_read
        block = Block(
            keys=plan.keys(),
            past=Past(n=len(cases), initial=0, entered=0.0),
            setting=self._setting,
            first=int(self._rows[0]),
            baseline=baseline,
            drawn={name: values.take(cases, axis=-1) for name, values in self._drawn.items()},
            traces=self.record.traces,
        )
        return initialise_block(block, self.model, plan.start, plan.initial, plan.elapsed)

    def _in_epoch(self, cases: Index, epoch: int) -> Block:
        """Some of the cases, after all that interventions have done by the start of an epoch."""
        block, _ = self._at_joining(cases)
        everybody = np.arange(len(cases))
        for enrol in self._enrolments:
            if (
                enrol.flag is not None
                and enrol.started_by(self.start)
                and enrol.still_running_at(self.start)
            ):
                _refuse_random_enrolment(enrol, Subset(block, everybody, "intervene"), self.start)
        for time in self.epoch_starts[1 : epoch + 1]:
            self._apply_interventions(block, everybody, time)
        return block

    def _apply_interventions(self, block: Block, everybody: Index, time: float) -> None:
        """Stop, and then start, the interventions that are due at a time."""
        releases = releases_of(self.model.interventions)
        stopping = [release for release in releases if release.enrol.stop == time]
        starting = [enrol for enrol in self._enrolments if enrol.start == time]
        for action in [*stopping, *starting]:
            subset = Subset(block, everybody, "intervene")
            if isinstance(action, Enrol):
                _refuse_random_enrolment(action, subset, time)
            changes = action(subset, time)
            assign_variables(block, changes, everybody, time, [], None, "intervene", forces=True)
            if "state" in block.variables.reads["intervene"]:
                refuse("who= or force= of an intervention reads the state at its start")

    def _inputs_that_vary_by_case(self) -> set[str]:
        """The names of the inputs of users' functions that may differ between the cases."""
        if self.n == 1:
            return set()
        names = set(self._drawn)
        if any(enrol.forced for enrol in self._enrolments) or np.ptp(self._rows):
            names |= {"bl", "age", CURRENT_AGE}
        for block in self.blocks:
            for name, values in block.variables.items():
                if len(pd.unique(values)) > 1:
                    names.add(name)
        if not names.isdisjoint(self.model.variables):
            names.add("status")
        return names.union(self.model.switches)

    def _inputs_that_vary_by_epoch(self) -> set[str]:
        """The names of the inputs that an intervention changes when it starts or stops."""
        names: set[str] = set()
        if len(self.epoch_starts) == 1:
            return names
        for enrol in self._enrolments:
            if enrol.is_timed:
                names |= {"status", str(enrol.flag), *enrol.forced, *self.model.switches}
                if enrol.forced:
                    names.add("bl")
        return names


def common_value(values: Value) -> float:
    """The one value that all the cases share. If they differ, raise `CasesDifferError`."""
    flat = np.ravel(values)
    if np.any(flat != flat[0]):
        raise CasesDifferError
    return float(flat[0])


def _refuse_random_enrolment(enrol: Enrol, subset: Subset, time: float) -> None:
    """Refuse an intervention that reaches somebody with a probability between 0 and 1."""
    probabilities = spread(enrol.who(subset, time), len(subset))
    uncertain = probabilities[(probabilities > 0) & (probabilities < 1)]
    if len(uncertain):
        refuse(
            f"who= of {enrol.flag!r} picks people at random, with a probability of "
            f"{uncertain[0]:.3g}"
        )


def _user_functions(functions: Iterable[Function[object] | None]) -> Iterator[Function[object]]:
    """The user's own functions among these, including those that our routines wrap."""
    for function in functions:
        if isinstance(function, Routine):
            yield from _user_functions(function.functions())
        elif function is not None:
            yield function
