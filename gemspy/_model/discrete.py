"""Discrete-time models, and conversion between cycle probabilities and rates."""

import copy
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from gemspy._core.arguments import PROBABILITY, Argument
from gemspy._core.arrays import Array, Value, pick, spread
from gemspy._core.checks import GemspyError, as_numbers, is_number, listed
from gemspy._core.functions.function import Function
from gemspy._core.functions.values import VectorFunction
from gemspy._core.laws.schedules import Every
from gemspy._core.past import Past
from gemspy._core.scope import Scope, World
from gemspy._core.states import CODE, several, state_code, state_names
from gemspy._core.streams import person_keys, uniform
from gemspy._core.times import (
    Stage,
    earliest,
    latest,
    slack,
    tidy,
)
from gemspy._model.actions import Expectation, Placed
from gemspy._model.model import Model
from gemspy._model.timers import Event
from gemspy._model.trial import PEOPLE, MadeUp

_REST = "rest"
_SLACK = 1e-8


def discrete_model(
    states: int | Iterable[str],
    probabilities: Any,
    parameters: Mapping[str, Any] | None = None,
    uncertainty: Any = None,
    *,
    cycle: float = 1.0,
    moves_at: float = 1.0,
    absorbing: Any = (),
    **options: Any,
) -> Model:
    """A model in which people move once a cycle, at an event named ``"cycle"``.

    Parameters
    ----------
    states, parameters, uncertainty
        As for `Model`.
    probabilities : matrix, DataFrame, str or function
        From × to, with rows that sum to 1. An entry is a number, the name of a parameter, a
        function, or ``"rest"`` for what the row leaves over. One name or function may also give
        the whole matrix. Functions see ``t`` (the time in the state), ``time`` and ``age`` at the
        start of the cycle.
    cycle : float, default 1
        The length of a cycle.
    moves_at : float, default 1
        When people move, as a share of the cycle. 0.5 is the half-cycle correction.
    absorbing : state or list of states, optional
        By default, those that nobody can leave. It is needed only if one function gives the whole
        matrix, and takes branches.
    **options
        Other arguments of `Model`, such as ``variables``, ``events`` and ``rewards``.

    Returns
    -------
    Model
    """
    names = state_names(states)
    _check_cycle(cycle)
    if not (is_number(moves_at) and 0 < moves_at <= 1):
        raise GemspyError(f"moves_at must be above 0 and at most 1; got {moves_at!r}.")
    final = {state_code(names, state, "absorbing") for state in several(absorbing)}
    step = _Step(names, probabilities, cycle, moves_at, final)
    step.settle(Model(names, (), parameters, uncertainty)._parameters)
    timing = Every(cycle) if moves_at == 1 else _WithinCycles(cycle, moves_at)
    living = step.sources()
    events = [Event("cycle", living, timing, step, clock="forward")] if living else []
    return Model(names, events, parameters, uncertainty, **options)


class _WithinCycles(Every):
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

    def _is_shared(self, world: World) -> bool:
        return bool(np.isinf(self._first_move(world.start)).all())

    def _next(self, scope: Scope, since: Value, strictly: Value, last: Value) -> Value:
        first = self._first_move(pick(scope.world.start, scope.index))
        ahead = np.where(strictly, first > latest(since), first >= earliest(since))
        return np.minimum(
            super()._next(scope, since, strictly, last), np.where(ahead, first, np.inf)
        )


class _Step(Placed):
    """The action that draws each person's next state from their row."""

    stage = Stage.CYCLE

    def __init__(
        self, states: tuple[str, ...], given: Any, cycle: float, moves_at: float, final: set[int]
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
            entry, role = (
                table[source, target],
                f"probability of {states[source]!r} -> {states[target]!r}",
            )
            if not (is_number(entry) and entry == 0):
                self.rows[source][target] = (
                    None if entry == _REST else Argument(entry, role, PROBABILITY)
                )
        entries = [entry for row in self.rows for entry in row.values() if entry is not None]
        super().__init__("probabilities", frozenset().union(*(entry.inputs() for entry in entries)))

    def functions(self) -> list[Function | None]:
        entries = [self.whole, *(entry for row in self.rows for entry in row.values())]
        return [entry.function for entry in entries if entry is not None]

    def _need_shape(self, shape: tuple[int, ...]) -> None:
        count = len(self.states)
        if shape != (count, count):
            raise GemspyError(
                f"probabilities must be {count} × {count}, from by to; got shape {shape}."
            )

    def settle(self, parameters: Mapping[str, Value]) -> None:
        """Check the rows that are known already, and list the moves that can ever happen."""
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
        values = {target: entry.lookup(parameters, {}, "") for target, entry in given.items()}
        if all(value is not None for value in values.values()):
            self._completed(source, values, None)
        nothing_left = sum(entry.constant or 0 for entry in given.values()) >= 1 - _SLACK
        return [j in given or (j in row and not nothing_left) for j in range(len(self.states))]

    def _moves(self, possible: Array) -> list[tuple[int, int]]:
        return [(i, j) for i, j in np.argwhere(possible).tolist() if i != j and i not in self.final]

    def placed(self, may_be_nonzero: Callable[[str], Value]) -> "_Step":
        if self.whole is None or self.whole.name is None:
            return self
        placed = copy.copy(self)
        placed.moves = self._moves(
            np.broadcast_to(may_be_nonzero(self.whole.name), (len(self.states),) * 2)
        )
        return self if placed.moves == self.moves else placed

    def expectations(self) -> dict[str, Expectation]:
        return {
            f"Nobody could leave {self.states[state]!r}, but the function for the probabilities "
            "does not show that nobody ever can, so its people count as living. If it is final, "
            f"pass absorbing=[{self.states[state]!r}].": partial(self._could_leave, state)
            for state in self.doubted
        }

    def _could_leave(self, state: int, world: World) -> bool | None:
        could: bool | None = world.scratch.get((self, state))
        return could

    def _completed(
        self, source: int, values: dict[int, Value], scope: Scope | None
    ) -> dict[int, Value]:
        total = sum(values.values())
        rest = [target for target, entry in self.rows[source].items() if entry is None]
        wrong = np.atleast_1d((total > 1 + _SLACK) | ((total < 1 - _SLACK) & (not rest)))
        if wrong.any():
            who = int(wrong.argmax())
            whose = f" for {scope.person(who)}" if scope else ""
            raise GemspyError(
                f"The cycle probabilities from {self.states[source]!r} sum to "
                f"{np.atleast_1d(total)[who]:.10g}{whose}. Each row must sum to 1; one entry may "
                'be "rest".'
            )
        return dict(sorted((values | dict.fromkeys(rest, 1 - total)).items()))

    def _row(self, source: int, scope: Scope, t: Value) -> dict[int, Value]:
        if self.whole is None:
            return {
                j: entry(scope, t) for j, entry in self.rows[source].items() if entry is not None
            }
        function, name = self.whole.function, self.whole.name
        matrix = function(scope, t) if function else scope.parameter(str(name))
        self._need_shape(matrix.shape[:2])
        self.whole.check(matrix[source], f"the row of {self.states[source]!r}", scope)
        if source in self.doubted and not scope.world.scratch.get((self, source)):
            scope.world.scratch[self, source] = bool(np.min(matrix[source, source]) < 1)
        return dict(enumerate(matrix[source]))

    def __call__(self, scope: Scope, t: Value = None) -> dict[str, Value]:
        world, joins = scope.world, pick(scope.world.start, scope.index)
        current = world.past.state().take(scope.index)
        end = self._end(t)
        began, chosen = np.maximum(end - self.cycle, joins), current.astype(CODE)
        u = uniform(scope.keys(), scope.label, scope.occurrence)
        # Somebody who joined during the cycle runs that share of its risks.
        if np.any(joins > end - self.cycle + slack(end)):
            share = tidy(end - began, end) / self.cycle
            spared = uniform(scope.keys(), f"{scope.label}\0joined", scope.occurrence) > share
            at_risk = np.where(spared, len(self.states), current)
        else:
            at_risk = current
        for source in np.flatnonzero(np.bincount(at_risk)[: len(self.states)]).tolist():
            here = np.flatnonzero(at_risk == source)
            some = scope.take(here)
            stayed = np.maximum(pick(began, here) - self._entered(some), 0)
            some.origin = pick(began, here) - stayed
            row = self._completed(source, self._row(source, some, stayed), some)
            mine, edge, passed = u[here], 0.0, np.zeros(len(here), CODE)
            for value in list(row.values())[:-1]:
                edge = edge + value
                passed += mine > spread(edge, len(here)) if np.size(edge) > 1 else mine > edge
            chosen[here] = np.array(list(row), CODE)[passed]
        if self.moves_at < 1:
            moved = np.flatnonzero(chosen != current)
            self._moved_at(world)[scope.index[moved]] = pick(t, moved)
        return {"state": chosen}

    def _end(self, time: Value) -> Value:
        """The end of the cycle in which a move at this time is made."""
        return tidy(np.ceil(earliest(time) / self.cycle) * self.cycle)

    def _moved_at(self, world: World) -> Array:
        if self not in world.scratch:
            world.scratch[self] = np.full(len(world.keys), np.nan)
        times: Array = world.scratch[self]
        return times

    def _entered(self, scope: Scope) -> Value:
        """The time of entry as the chain has it: the end of the cycle that made the move."""
        entered = scope.world.past.entered().take(scope.index)
        if self.moves_at == 1:
            return entered
        by_cycle = self._moved_at(scope.world).take(scope.index) == entered
        return np.where(by_cycle, self._end(entered), entered)


def _constants(
    function: Function, states: tuple[str, ...], parameters: Mapping[str, Value]
) -> Mapping[Any, Value]:
    """The entries of a function's matrix that no person, time or parameter value changes."""
    world = World(
        person_keys(0, np.arange(PEOPLE)),
        Past(PEOPLE, 0, 0.0),
        states,
        baseline=MadeUp(),
        parameters=parameters,
        drawn={
            name: np.repeat(np.asarray(v)[..., None], PEOPLE, -1) for name, v in parameters.items()
        },
        variables=cast("dict[str, Array]", MadeUp()),
    )
    world.variables.update(world.drawn)
    try:
        with np.errstate(all="ignore"):
            return function.constants(Scope(world, np.arange(1), "the cycle"), 0.0)
    except GemspyError:  # The run will tell, if it is not just these people.
        return {}


def _check_cycle(cycle: Any) -> None:
    if not (is_number(cycle) and 0 < cycle < np.inf):
        raise GemspyError(f"cycle must be a positive length of time; got {cycle!r}.")


def _checked(name: str, given: Any, cycle: float) -> tuple[Array, list[Any]]:
    _check_cycle(cycle)
    if isinstance(given, pd.DataFrame) and set(given.index) == set(given.columns):
        given = given[given.index]
    values = as_numbers(name, given)
    if values.ndim > 2 or len(set(values.shape)) > 1 or not np.isfinite(values).all():
        raise GemspyError(f"{name} must be finite numbers: one, a flat list, or a square matrix.")
    labels = given.index if isinstance(given, pd.DataFrame) else range(1, values.size + 1)
    return values, list(labels)


def _like(given: Any, values: Array) -> Any:
    if isinstance(given, pd.DataFrame):
        same = set(given.index) == set(given.columns)
        return pd.DataFrame(values, given.index, given.index if same else given.columns)
    return values if values.ndim else float(values)


def rates_to_probabilities(rates: Any, cycle: float = 1.0) -> Any:
    """The probabilities of moving within a cycle, at constant rates.

    Parameters
    ----------
    rates : float, flat sequence or square matrix
        Single rates, each converted as if it had no rivals; or a from × to matrix, whose diagonal
        is 0 or minus the sum of its row. A matrix allows for rivals and for several moves.
    cycle : float, default 1
        The length of a cycle.

    Returns
    -------
    float, numpy.ndarray or DataFrame
        In the form of `rates`.
    """
    from scipy.linalg import expm

    values, _ = _checked("rates", rates, cycle)
    moves = values - np.diag(np.diag(values)) if values.ndim == 2 else values
    if np.any(moves < 0):
        raise GemspyError(f"rates must not be negative; got {moves.min():g}.")
    if values.ndim < 2:
        return _like(rates, -np.expm1(-values * cycle))
    if np.diag(values).any() and not np.allclose(values.sum(axis=1), 0, atol=1e-6 * moves.max()):
        raise GemspyError(
            "The diagonal of rates must be 0, or minus the sum of the rest of its row."
        )
    return _like(rates, np.clip(expm((moves - np.diag(moves.sum(axis=1))) * cycle), 0, 1))


def probabilities_to_rates(probabilities: Any, cycle: float = 1.0, *, nearest: bool = False) -> Any:
    """The constant rates that give these cycle probabilities: the matrix logarithm.

    Parameters
    ----------
    probabilities : float, flat sequence or square matrix
        Single probabilities, each converted as if it had no rivals; or a from × to matrix.
    cycle : float, default 1
        The length of a cycle.
    nearest : bool, default False
        Where the logarithm has negative rates, set them to 0 instead of raising an error. The
        rates then give other probabilities.

    Returns
    -------
    float, numpy.ndarray or DataFrame
        In the form of `probabilities`. A matrix has rows that sum to 0.
    """
    from scipy.linalg import logm

    values, labels = _checked("probabilities", probabilities, cycle)
    if np.any((values < 0) | (values > 1)) or (values.ndim < 2 and np.any(values == 1)):
        raise GemspyError("probabilities must lie between 0 and 1; certainty has no finite rate.")
    if values.ndim < 2:
        return _like(probabilities, -np.log1p(-values) / cycle)
    for row in np.flatnonzero(abs(values.sum(axis=1) - 1) > _SLACK):
        raise GemspyError(
            f"The probabilities from state {labels[row]!r} sum to {values[row].sum():.10g}, not 1."
        )
    roots = np.linalg.eigvals(values)
    if np.any((abs(roots.imag) < 1e-12) & (roots.real < 1e-12)):
        raise GemspyError(
            "No valid rate matrix gives these probabilities: the matrix has an eigenvalue of 0 or "
            "less, as when a state is always left. Use gp.discrete_model."
        )
    moves = np.real(logm(values)) / cycle
    np.fill_diagonal(moves, 0)
    if moves.min() < -1e-10 * max(moves.max(), 1 / cycle) and not nearest:
        source, target = np.unravel_index(moves.argmin(), moves.shape)
        raise GemspyError(
            f"No valid rate matrix gives these probabilities: from state {labels[source]!r} to "
            f"{labels[target]!r} the rate would be {moves.min():.3g}. Usually a move that two "
            "steps allow within a cycle has probability 0. Use gp.discrete_model, or nearest=True."
        )
    moves = np.maximum(moves, 0)
    return _like(probabilities, moves - np.diag(moves.sum(axis=1)))
