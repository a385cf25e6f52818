"""The event at which the people of a discrete-time model move."""

import copy
from collections.abc import Callable, Hashable, Mapping
from functools import partial

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Mask, Times, Value, pick, spread
from gemspy._basics.checks import GemspyError, is_number, listed
from gemspy._basics.states import CODE
from gemspy._basics.times import Stage, earliest, latest, slack, tidy
from gemspy._functions.arguments import PROBABILITY, Argument
from gemspy._functions.function import Function
from gemspy._functions.values import VectorFunction
from gemspy._laws.schedules import Every, EveryLaw
from gemspy._model.actions import Expectation, Placed
from gemspy._model.cells import LawCell, is_law
from gemspy._people.block import Baseline, Block, Setting
from gemspy._people.made_up import PEOPLE, MadeUp, MadeUpVariables
from gemspy._people.past import Past
from gemspy._people.subset import Subset
from gemspy._random.keys import person_keys, uniform

_REST = "rest"
SLACK = 1e-8
DRAWN_ROWS = (
    " The parameters are drawn, and the row must hold in every draw: draw its entries together "
    "from a Dirichlet distribution, or write each as a share of those whom the others leave."
)


class WithinCycles(EveryLaw):
    """Moves at a share of each cycle. Who joins after that moves at the same share of the rest."""

    def __init__(self, cycle: float, moves_at: float) -> None:
        super().__init__(cycle, cycle * moves_at)
        self._cycle, self._moves_at = cycle, moves_at

    def __repr__(self) -> str:
        return repr(Every(self._cycle, self._cycle * self._moves_at))

    def _first_move(self, joins: Value) -> Value:
        """The time of the extra move; infinite for those who have none."""
        began = np.floor(latest(joins) / self._cycle) * self._cycle
        late = joins > latest(began + self._cycle * self._moves_at)
        return np.where(late, joins + self._moves_at * (began + self._cycle - joins), np.inf)

    def is_shared(self, block: Block) -> bool:
        """Whether nobody has an extra move."""
        return bool(np.isinf(self._first_move(block.start)).all())

    def next_time(self, subset: Subset, since: Value, strictly: Mask | bool, last: Value) -> Value:
        """The next regular move, or the extra one if that comes first."""
        first = self._first_move(pick(subset.block.start, subset.index))
        ahead = np.where(strictly, first > latest(since), first >= earliest(since))
        return np.minimum(
            super().next_time(subset, since, strictly, last), np.where(ahead, first, np.inf)
        )


class CycleStep(Placed):
    """The action that draws each person's next state from their row."""

    stage = Stage.CYCLE

    def __init__(
        self, states: tuple[str, ...], given: object, cycle: float, moves_at: float, final: set[int]
    ) -> None:
        self.states, self.cycle, self.moves_at, count = states, cycle, moves_at, len(states)
        #: The states that are declared absorbing, and those of which it is not known.
        self.final, self.doubted = final, set[int]()
        self.whole: Argument | None = None
        self.rows: list[dict[int, Argument | None]] = [{} for _ in states]
        if isinstance(given, str) or callable(given):
            function = given if isinstance(given, str) else VectorFunction(given, "probabilities")
            self.whole = Argument(function, "probabilities", PROBABILITY)
            super().__init__("probabilities", self.whole.inputs())
            return
        if isinstance(given, pd.DataFrame) and given.columns.inferred_type == "string":
            if any(sorted(labels) != sorted(states) for labels in given.axes):
                raise GemspyError(f"Label the rows and columns of probabilities {listed(states)}.")
            given = given.loc[list(states), list(states)]
        table = np.array(given, dtype=object)
        self._need_shape(table.shape)
        for source, target in np.ndindex(count, count):
            entry: object = table[source, target]
            role = f"probability of {states[source]!r} -> {states[target]!r}"
            if is_law(entry):
                if source == target:
                    raise GemspyError(f'The {role} is that of staying: give "rest", not a law.')
                entry = LawCell(entry, cycle, role)
            if not (is_number(entry) and entry == 0):
                self.rows[source][target] = (
                    None if entry == _REST else Argument(entry, role, PROBABILITY)
                )
        entries = [entry for row in self.rows for entry in row.values() if entry is not None]
        super().__init__("probabilities", frozenset().union(*(entry.inputs() for entry in entries)))

    def functions(self) -> list[Function | None]:
        """Those for the matrix or its entries."""
        entries = [self.whole, *(entry for row in self.rows for entry in row.values())]
        return [entry.function for entry in entries if entry is not None]

    def laws(self) -> list[LawCell]:
        """The entries that are laws."""
        return [function for function in self.functions() if isinstance(function, LawCell)]

    def _need_shape(self, shape: tuple[int, ...]) -> None:
        count = len(self.states)
        if shape != (count, count):
            raise GemspyError(
                f"probabilities must be {count} × {count}, from by to; got shape {shape}."
            )

    def settle(self, parameters: Mapping[str, Value]) -> None:
        """Check the rows that are known already, and list the moves that can ever happen."""
        for entry in self.laws():
            entry.law.check(parameters, entry.place)
        possible = np.ones((len(self.states),) * 2, bool)
        if self.whole is None:
            for source in range(len(self.states)):
                possible[source] = self._targets(source, parameters)
        elif self.whole.function is not None:
            known = _constants(self.whole.function, self.states, parameters)
            for cell in np.ndindex(possible.shape):
                possible[cell] = known.get(cell) != 0
            self.doubted = set() if self.final or known else set(range(len(self.states)))
        elif self.whole.name is not None and self.whole.name in parameters:
            self._need_shape(np.shape(parameters[self.whole.name]))
        self.moves = self._moves(possible)

    def _targets(self, source: int, parameters: Mapping[str, Value]) -> list[bool]:
        row = self.rows[source]
        if list(row.values()).count(None) > 1:
            raise GemspyError(f'The row of {self.states[source]!r} has "rest" more than once.')
        given = {target: entry for target, entry in row.items() if entry is not None}
        found = {target: entry.lookup(parameters, {}, "") for target, entry in given.items()}
        values = {target: value for target, value in found.items() if value is not None}
        if len(values) == len(given):
            self.completed(source, values, None)
        nothing_left = sum(entry.constant or 0 for entry in given.values()) >= 1 - SLACK
        return [j in given or (j in row and not nothing_left) for j in range(len(self.states))]

    def _moves(self, possible: Mask) -> list[tuple[int, int]]:
        return [(i, j) for i, j in np.argwhere(possible).tolist() if i != j and i not in self.final]

    def placed(self, may_be_nonzero: Callable[[str], Value]) -> "CycleStep":
        """Itself, with the moves that a matrix given by name allows."""
        if self.whole is None or self.whole.name is None:
            return self
        placed = copy.copy(self)
        placed.moves = self._moves(
            np.broadcast_to(may_be_nonzero(self.whole.name), (len(self.states),) * 2)
        )
        return self if placed.moves == self.moves else placed

    def expectations(self) -> dict[str, Expectation]:
        """That somebody could leave each state that may be absorbing."""
        return {
            f"Nobody could leave {self.states[state]!r}, but the function for the probabilities "
            "does not show that nobody ever can, so its people count as living. If it is final, "
            f"pass absorbing=[{self.states[state]!r}].": partial(self._could_leave, state)
            for state in self.doubted
        }

    def _could_leave(self, state: int, block: Block) -> bool | None:
        could: bool | None = block.scratch.get((self, state))
        return could

    def completed(
        self, source: int, values: dict[int, Value], subset: Subset | None
    ) -> dict[int, Value]:
        """A row's entries, checked and with the rest."""
        total = sum(values.values())
        rest = [target for target, entry in self.rows[source].items() if entry is None]
        wrong = np.atleast_1d((total > 1 + SLACK) | ((total < 1 - SLACK) & (not rest)))
        if wrong.any():
            who = int(wrong.argmax())
            whose = f" for {subset.person(who)}" if subset else ""
            raise GemspyError(
                f"The cycle probabilities from {self.states[source]!r} sum to "
                f"{np.ravel(total)[who]:.10g}{whose}. Each row must sum to 1; one entry may "
                'be "rest".' + (DRAWN_ROWS if subset and subset.block.drawn else "")
            )
        return dict(sorted((values | dict.fromkeys(rest, 1 - total)).items()))

    def row(self, source: int, subset: Subset, t: Value) -> dict[int, Value]:
        """The entries that are given, for a cycle that starts at a time in the state."""
        if self.whole is None:
            return {
                j: entry(subset, t) for j, entry in self.rows[source].items() if entry is not None
            }
        function, name = self.whole.function, self.whole.name
        matrix = np.asarray(function(subset, t) if function else subset.parameter(str(name)))
        self._need_shape(matrix.shape[:2])
        self.whole.check(matrix[source], f"the row of {self.states[source]!r}", subset)
        if source in self.doubted and not subset.block.scratch.get((self, source)):
            subset.block.scratch[self, source] = bool(np.min(matrix[source, source]) < 1)
        return dict(enumerate(matrix[source]))

    def __call__(self, subset: Subset, t: Value | None = None) -> dict[str, Value]:
        """The states after the cycle's move."""
        assert t is not None
        block, joins = subset.block, pick(subset.block.start, subset.index)
        current = block.past.state().take(subset.index)
        end = self._end(t)
        began, chosen = np.maximum(end - self.cycle, joins), current.astype(CODE)
        u = uniform(subset.keys(), subset.label, subset.occurrence)
        # Somebody who joined during the cycle runs that share of its risks.
        if np.any(joins > end - self.cycle + slack(end)):
            share = tidy(end - began, end) / self.cycle
            spared = uniform(subset.keys(), f"{subset.label}\0joined", subset.occurrence) > share
            at_risk = np.where(spared, len(self.states), current)
        else:
            at_risk = current
        for source in np.flatnonzero(np.bincount(at_risk)[: len(self.states)]).tolist():
            here = np.flatnonzero(at_risk == source)
            some = subset.take(here)
            stayed = np.maximum(pick(began, here) - self._entered(some), 0)
            some.origin = pick(began, here) - stayed
            row = self.completed(source, self.row(source, some, stayed), some)
            edge: Value = 0.0
            mine, passed = u[here], np.zeros(len(here), CODE)
            for value in list(row.values())[:-1]:
                edge = edge + value
                passed += mine > spread(edge, len(here)) if np.size(edge) > 1 else mine > edge
            chosen[here] = np.array(list(row), CODE)[passed]
        if self.moves_at < 1:
            moved = np.flatnonzero(chosen != current)
            self._moved_at(block)[subset.index[moved]] = pick(t, moved)
        return {"state": chosen}

    def _end(self, time: Value) -> Value:
        """The end of the cycle in which a move at this time is made."""
        return tidy(np.ceil(earliest(time) / self.cycle) * self.cycle)

    def _moved_at(self, block: Block) -> Times:
        if self not in block.scratch:
            block.scratch[self] = np.full(len(block.keys), np.nan)
        times: Times = block.scratch[self]
        return times

    def _entered(self, subset: Subset) -> Value:
        """The time of entry as the chain has it: the end of the cycle that made the move."""
        entered = subset.block.past.entered().take(subset.index)
        if self.moves_at == 1:
            return entered
        by_cycle = self._moved_at(subset.block).take(subset.index) == entered
        return np.where(by_cycle, self._end(entered), entered)


def _constants(
    function: Function, states: tuple[str, ...], parameters: Mapping[str, Value]
) -> Mapping[Hashable, float]:
    """The entries of a function's matrix that no person, time or parameter value changes."""
    block = Block(
        person_keys(0, np.arange(PEOPLE)),
        Past(PEOPLE, 0, 0.0),
        Setting(states, parameters),
        baseline=Baseline(MadeUp()),
        drawn={
            name: np.repeat(np.asarray(v)[..., None], PEOPLE, -1) for name, v in parameters.items()
        },
        variables=MadeUpVariables(),
    )
    block.variables.update(block.drawn)
    try:
        with np.errstate(all="ignore"):
            return function.constants(Subset(block, np.arange(1), "the cycle"), 0.0)
    except GemspyError:  # The run will tell, if it is not just these people.
        return {}
