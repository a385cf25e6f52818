"""The event at which the people of a discrete-time model move.

A discrete-time model is an ordinary model with one recurring event. Its action, `CycleStep`, draws
each person's next state from their row of the transition matrix.
"""

import copy
from collections.abc import Callable, Hashable, Mapping
from functools import partial

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Codes, Mask, Times, Value, pick
from gemspy._basics.checks import GemspyError, is_number, listed
from gemspy._basics.states import CODE
from gemspy._basics.times import Stage, earliest, latest, slack, tidy
from gemspy._functions.arguments import PROBABILITY, Argument
from gemspy._functions.function import Function
from gemspy._functions.values import VectorFunction
from gemspy._laws.schedules import Every, EveryLaw
from gemspy._model.actions import Expectation, ParametricMoves
from gemspy._model.law_cells import LawCell, is_law
from gemspy._people.block import Baseline, Block, Setting
from gemspy._people.made_up import N_MADE_UP_PEOPLE, MadeUpColumns, MadeUpVariables
from gemspy._people.past import Past
from gemspy._people.subset import Subset
from gemspy._random.keys import person_keys, uniform

#: The entry that stands for 1 minus the sum of the rest of its row.
_REST = "rest"
#: How far from 1 the sum of probabilities or shares may be.
SUM_TOLERANCE = 1e-8
#: Advice for a row that does not sum to 1 in a run with uncertain parameters.
DRAWN_ROWS_ADVICE = (
    " The parameters are drawn, and the row must hold in every draw: draw its entries together "
    "from a Dirichlet distribution, or write each as a share of those whom the others leave."
)


class WithinCycles(EveryLaw):
    """The schedule of moves that are made when the share `moves_at` of each cycle has passed.

    Somebody who joins after that point in a cycle has an extra move, at the same share of what is
    left of it.
    """

    def __init__(self, cycle: float, moves_at: float) -> None:
        super().__init__(cycle, cycle * moves_at)
        self.cycle = cycle
        self.moves_at = moves_at

    def __repr__(self) -> str:
        return repr(Every(self.cycle, self.cycle * self.moves_at))

    def _extra_move(self, joins: Value) -> Value:
        """The time of the extra move of people who join at these times; infinite if none."""
        cycle_start = np.floor(latest(joins) / self.cycle) * self.cycle
        late = joins > latest(cycle_start + self.cycle * self.moves_at)
        return np.where(late, joins + self.moves_at * (cycle_start + self.cycle - joins), np.inf)

    def is_shared(self, block: Block) -> bool:
        """Whether everybody in a block has the same schedule, as nobody has an extra move."""
        return bool(np.isinf(self._extra_move(block.start)).all())

    def next_time(self, subset: Subset, since: Value, strictly: Mask | bool, last: Value) -> Value:
        """The time of the next regular move, or of the extra one if that comes first."""
        extra = self._extra_move(pick(subset.block.start, subset.index))
        still_ahead = np.where(strictly, extra > latest(since), extra >= earliest(since))
        regular = super().next_time(subset, since, strictly, last)
        return np.minimum(regular, np.where(still_ahead, extra, np.inf))


class CycleStep(ParametricMoves):
    """The action that draws each person's next state from their row of the transition matrix.

    `given` is the argument ``probabilities`` of `discrete_model`, and `absorbing` holds the codes
    of the states that were declared absorbing. Call `check_and_find_moves` before using it in a
    model.
    """

    stage = Stage.CYCLE

    def __init__(
        self,
        states: tuple[str, ...],
        given: object,
        cycle: float,
        moves_at: float,
        absorbing: set[int],
    ) -> None:
        self.states = states
        self.cycle = cycle
        self.moves_at = moves_at
        self.absorbing = absorbing
        #: The states that may be absorbing, as only a run can tell whether anybody leaves them.
        self._possibly_absorbing: set[int] = set()
        #: The one parameter or function that gives the whole matrix, if it is given so.
        self.whole_matrix: Argument | None = None
        #: Otherwise, for each source, the entries that are not 0, by target. None is "rest".
        self.rows: list[dict[int, Argument | None]] = [{} for _ in states]
        if isinstance(given, str):
            self.whole_matrix = Argument(given, "probabilities", PROBABILITY)
        elif callable(given):
            function = VectorFunction(given, "probabilities")
            self.whole_matrix = Argument(function, "probabilities", PROBABILITY)
        else:
            self._read_entries(given)
        inputs = frozenset().union(*(argument.inputs() for argument in self._arguments()))
        super().__init__("probabilities", inputs)

    def _read_entries(self, given: object) -> None:
        """Fill `rows` from a matrix that is given entry by entry."""
        states = self.states
        if isinstance(given, pd.DataFrame) and given.columns.inferred_type == "string":
            if any(sorted(labels) != sorted(states) for labels in given.axes):
                raise GemspyError(f"Label the rows and columns of probabilities {listed(states)}.")
            given = given.loc[list(states), list(states)]
        table = np.array(given, dtype=object)
        self._check_shape(table.shape)
        for source, target in np.ndindex(table.shape):
            entry: object = table[source, target]
            role = f"probability of {states[source]!r} -> {states[target]!r}"
            if is_law(entry):
                if source == target:
                    raise GemspyError(f'The {role} is that of staying: give "rest", not a law.')
                entry = LawCell(entry, self.cycle, role)
            if is_number(entry) and entry == 0:
                continue
            argument = None if entry == _REST else Argument(entry, role, PROBABILITY)
            self.rows[source][target] = argument

    def _given_entries(self, source: int) -> dict[int, Argument]:
        """The entries of a row, by target, other than zeros and "rest"."""
        return {target: entry for target, entry in self.rows[source].items() if entry is not None}

    def _arguments(self) -> list[Argument]:
        """Everything that gives probabilities: the whole matrix, or else each of its entries."""
        if self.whole_matrix is not None:
            return [self.whole_matrix]
        return [entry for row in self.rows for entry in row.values() if entry is not None]

    def functions(self) -> list[Function | None]:
        """The functions that give the matrix or its entries."""
        return [argument.function for argument in self._arguments()]

    def laws(self) -> list[LawCell]:
        """The entries of the matrix that are timing laws."""
        return [function for function in self.functions() if isinstance(function, LawCell)]

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        count = len(self.states)
        if shape != (count, count):
            raise GemspyError(
                f"probabilities must be {count} × {count}, from by to; got shape {shape}."
            )

    def check_and_find_moves(self, parameters: Mapping[str, Value]) -> None:
        """Check the rows that the parameters alone determine, and set the possible `moves`."""
        for cell in self.laws():
            cell.law.check(parameters, cell.place)
        count = len(self.states)
        possible = np.ones((count, count), bool)
        if self.whole_matrix is None:
            for source in range(count):
                self._check_row(source, parameters)
                possible[source] = self._possible_targets(source)
        elif self.whole_matrix.function is not None:
            constants = _constant_entries(self.whole_matrix.function, self.states, parameters)
            for position in np.ndindex(possible.shape):
                possible[position] = constants.get(position) != 0
            if not self.absorbing and not constants:
                self._possibly_absorbing = set(range(count))
        elif self.whole_matrix.name is not None and self.whole_matrix.name in parameters:
            self._check_shape(np.shape(parameters[self.whole_matrix.name]))
        self.moves = self._moves_in(possible)

    def _check_row(self, source: int, parameters: Mapping[str, Value]) -> None:
        """Refuse a row with "rest" twice, or one of numbers and parameters with a wrong sum."""
        if list(self.rows[source].values()).count(None) > 1:
            raise GemspyError(f'The row of {self.states[source]!r} has "rest" more than once.')
        given = self._given_entries(source)
        looked_up = {target: entry.lookup(parameters, {}, "") for target, entry in given.items()}
        known = {target: value for target, value in looked_up.items() if value is not None}
        if len(known) == len(given):
            self.completed_row(source, known, None)

    def _possible_targets(self, source: int) -> list[bool]:
        """For each state, whether its entry in the row of `source` can be above 0."""
        given = self._given_entries(source)
        constant_total = sum(entry.constant or 0 for entry in given.values())
        rest_is_zero = constant_total >= 1 - SUM_TOLERANCE
        targets = given.keys() if rest_is_zero else self.rows[source].keys()
        return [state in targets for state in range(len(self.states))]

    def _moves_in(self, possible: Mask) -> list[tuple[int, int]]:
        """The (source, target) pairs of a from × to mask that leave a non-absorbing state."""
        return [
            (source, target)
            for source, target in np.argwhere(possible).tolist()
            if source != target and source not in self.absorbing
        ]

    def with_possible_moves(self, may_be_nonzero: Callable[[str], Value]) -> "CycleStep":
        """The step with the moves that its matrix allows, if that is one named parameter."""
        if self.whole_matrix is None or self.whole_matrix.name is None:
            return self
        count = len(self.states)
        moves = self._moves_in(
            np.broadcast_to(may_be_nonzero(self.whole_matrix.name), (count, count))
        )
        if moves == self.moves:
            return self
        step = copy.copy(self)
        step.moves = moves
        return step

    def expectations(self) -> dict[str, Expectation]:
        """Tests that somebody could leave each possibly absorbing state, under their warnings."""
        tests: dict[str, Expectation] = {}
        for state in self._possibly_absorbing:
            name = self.states[state]
            warning = (
                f"Nobody could leave {name!r}, but the function for the probabilities does not "
                "show that nobody ever can, so its people count as living. If it is final, pass "
                f"absorbing=[{name!r}]."
            )
            tests[warning] = partial(self._could_leave, state)
        return tests

    def _could_leave(self, state: int, block: Block) -> bool | None:
        """Whether anybody had a chance of leaving a state; None if nobody was in it."""
        could_leave: bool | None = block.scratch.get((self, state))
        return could_leave

    def completed_row(
        self, source: int, values: dict[int, Value], subset: Subset | None
    ) -> dict[int, Value]:
        """A row's probabilities in order of target, with "rest" filled in and their sum checked.

        `subset` holds the people whom the values are for, so that an error can name one.
        """
        total = sum(values.values())
        rest = [target for target, entry in self.rows[source].items() if entry is None]
        wrong = np.atleast_1d(total > 1 + SUM_TOLERANCE)
        if not rest:
            wrong |= total < 1 - SUM_TOLERANCE
        if wrong.any():
            position = int(wrong.argmax())
            whose = f" for {subset.person(position)}" if subset else ""
            advice = DRAWN_ROWS_ADVICE if subset and subset.block.drawn else ""
            raise GemspyError(
                f"The cycle probabilities from {self.states[source]!r} sum to "
                f"{np.ravel(total)[position]:.10g}{whose}. Each row must sum to 1; one entry may "
                f'be "rest".{advice}'
            )
        row = values | dict.fromkeys(rest, 1 - total)
        return dict(sorted(row.items()))

    def row(self, source: int, subset: Subset, t: Value) -> dict[int, Value]:
        """A row's probabilities by target, without "rest", for some people.

        `t` is their time in the state at the start of the cycle.
        """
        if self.whole_matrix is None:
            given = self._given_entries(source)
            return {target: entry(subset, t) for target, entry in given.items()}
        # The matrix is from × to, with a third axis for people if it differs between them.
        if self.whole_matrix.function:
            matrix = np.asarray(self.whole_matrix.function(subset, t))
        else:
            matrix = np.asarray(subset.parameter(str(self.whole_matrix.name)))
        self._check_shape(matrix.shape[:2])
        self.whole_matrix.check(matrix[source], f"the row of {self.states[source]!r}", subset)
        if source in self._possibly_absorbing and not self._could_leave(source, subset.block):
            subset.block.scratch[self, source] = bool(np.min(matrix[source, source]) < 1)
        return dict(enumerate(matrix[source]))

    def __call__(self, subset: Subset, t: Value | None = None) -> dict[str, Value]:
        """Each person's state after the move that is made at time `t`."""
        assert t is not None
        block = subset.block
        count = len(self.states)
        joins = pick(block.start, subset.index)
        current = block.past.state().take(subset.index)
        cycle_end = self._cycle_end(t)
        at_risk_from = np.maximum(cycle_end - self.cycle, joins)
        next_state = current.astype(CODE)
        u = uniform(subset.keys(), subset.label, subset.occurrence)
        row_of_person = current
        # Somebody who joined during the cycle runs that share of its risks. The code `count`
        # stands for no row, and so for no move.
        if np.any(joins > cycle_end - self.cycle + slack(cycle_end)):
            share = tidy(cycle_end - at_risk_from, cycle_end) / self.cycle
            spared = uniform(subset.keys(), f"{subset.label}\0joined", subset.occurrence) > share
            row_of_person = np.where(spared, count, current)
        for source in np.flatnonzero(np.bincount(row_of_person)[:count]).tolist():
            positions = np.flatnonzero(row_of_person == source)
            people = subset.take(positions)
            time_in_state = np.maximum(pick(at_risk_from, positions) - self._entered(people), 0)
            people.origin = pick(at_risk_from, positions) - time_in_state
            row = self.completed_row(source, self.row(source, people, time_in_state), people)
            next_state[positions] = _draw_targets(row, u[positions])
        if self.moves_at < 1:
            moved = np.flatnonzero(next_state != current)
            self._last_move_times(block)[subset.index[moved]] = pick(t, moved)
        return {"state": next_state}

    def _cycle_end(self, time: Value) -> Value:
        """The end of the cycle in which a move at this time is made."""
        return tidy(np.ceil(earliest(time) / self.cycle) * self.cycle)

    def _last_move_times(self, block: Block) -> Times:
        """When this step last moved each person of a block; NaN if it has not."""
        if self not in block.scratch:
            block.scratch[self] = np.full(len(block.keys), np.nan)
        times: Times = block.scratch[self]
        return times

    def _entered(self, subset: Subset) -> Value:
        """When people entered their state. A move within a cycle counts as made at its end."""
        entered = subset.block.past.entered().take(subset.index)
        if self.moves_at == 1:
            return entered
        moved_by_cycle = self._last_move_times(subset.block).take(subset.index) == entered
        return np.where(moved_by_cycle, self._cycle_end(entered), entered)


def _draw_targets(row: dict[int, Value], u: Array) -> Codes:
    """Draw a target for each uniform number, by inverting the row's cumulative probabilities."""
    cumulative: Value = 0.0
    position = np.zeros(len(u), CODE)
    for probability in list(row.values())[:-1]:
        cumulative = cumulative + probability
        position += u > cumulative
    targets: Codes = np.array(list(row), CODE)[position]
    return targets


def _constant_entries(
    function: Function, states: tuple[str, ...], parameters: Mapping[str, Value]
) -> Mapping[Hashable, float]:
    """The entries of a function's matrix that no person, time or parameter value changes.

    They are found by tracing the function on made-up people, for whom every parameter counts as
    varying. The result is keyed by (source, target), and is empty if that fails.
    """
    per_person = {
        name: np.repeat(np.asarray(value)[..., None], N_MADE_UP_PEOPLE, axis=-1)
        for name, value in parameters.items()
    }
    block = Block(
        keys=person_keys(0, np.arange(N_MADE_UP_PEOPLE)),
        past=Past(n=N_MADE_UP_PEOPLE, initial=0, entered=0.0),
        setting=Setting(states=states, parameters=parameters),
        baseline=Baseline(MadeUpColumns()),
        drawn=per_person,
        variables=MadeUpVariables(),
    )
    block.variables.update(block.drawn)
    try:
        with np.errstate(all="ignore"):
            return function.constants(Subset(block, np.arange(1), "the cycle"), 0.0)
    except GemspyError:
        # The fault may lie with the made-up people. If it does not, the run will report it.
        return {}
