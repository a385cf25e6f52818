"""Discrete-time models, and conversion between cycle probabilities and rates."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gemspy._core.arguments import PROBABILITY, Argument
from gemspy._core.arrays import Array, Value, pick, spread
from gemspy._core.checks import GemspyError, as_numbers, is_number, listed
from gemspy._core.functions.function import Function
from gemspy._core.functions.values import VectorFunction
from gemspy._core.laws.schedules import Every
from gemspy._core.scope import Scope
from gemspy._core.states import CODE, several, state_code, state_names
from gemspy._core.streams import uniform
from gemspy._model.actions import OwnAction
from gemspy._model.model import Model
from gemspy._model.timers import Event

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
        Needed only if one function gives the whole matrix; otherwise those that nobody can leave.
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
    step = _Step(names, probabilities, cycle * moves_at)
    final = {state_code(names, state, "absorbing") for state in several(absorbing)}
    known = Model(names, (), parameters, uncertainty)._parameters
    step.moves = [pair for pair in step.settle(known) if pair[0] not in final]
    living = sorted({source + 1 for source, _ in step.moves})
    timing = Every(cycle, cycle * moves_at if moves_at < 1 else None)
    events = [Event("cycle", living, timing, step, clock="forward")] if living else []
    return Model(names, events, parameters, uncertainty, **options)


class _Step(OwnAction):
    """The action that draws each person's next state from their row."""

    ends_cycle = True

    def __init__(self, states: tuple[str, ...], given: Any, since_start: float) -> None:
        self.states, self.since_start, count = states, since_start, len(states)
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

    def settle(self, parameters: Mapping[str, Value]) -> list[tuple[int, int]]:
        """Check the rows that are known already, and list the moves that can happen."""
        count = len(self.states)
        if self.whole is not None:
            matrix = parameters.get(self.whole.name or "", np.full((count, count), 1 / count))
            self._need_shape(np.shape(matrix))
            return [(i, j) for i, j in np.argwhere(matrix).tolist() if i != j]
        for source, row in enumerate(self.rows):
            if list(row.values()).count(None) > 1:
                raise GemspyError(f'The row of {self.states[source]!r} has "rest" more than once.')
            values = {j: e.lookup(parameters, {}, "") for j, e in row.items() if e is not None}
            if all(value is not None for value in values.values()):
                self._completed(source, values, None)
        return [(i, j) for i, row in enumerate(self.rows) for j in row if i != j]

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
        return dict(enumerate(matrix[source]))

    def __call__(self, scope: Scope, t: Value = None) -> dict[str, Value]:
        current = scope.world.past.state().take(scope.index)
        u = uniform(scope.keys(), scope.label, scope.occurrence)
        chosen = np.empty(len(scope), CODE)
        for source in np.flatnonzero(np.bincount(current)).tolist():
            here = np.flatnonzero(current == source)
            some = scope.take(here)
            some.origin = scope.world.past.entered().take(some.index)
            began = np.maximum(
                pick(t, here) - self.since_start, pick(scope.world.start, some.index)
            )
            row = self._completed(
                source, self._row(source, some, np.maximum(began - some.origin, 0)), some
            )
            mine, edge, passed = u[here], 0.0, np.zeros(len(here), CODE)
            for value in list(row.values())[:-1]:
                edge = edge + value
                passed += mine > spread(edge, len(here)) if np.size(edge) > 1 else mine > edge
            chosen[here] = np.array(list(row), CODE)[passed]
        # Somebody who joined during the cycle runs that share of its risks.
        share = (t - pick(scope.world.start, scope.index)) / self.since_start
        if np.min(share) < 1 - 1e-9:
            spared = uniform(scope.keys(), f"{scope.label}\0joined", scope.occurrence) > share
            chosen[spared] = current[spared]
        return {"state": chosen}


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
