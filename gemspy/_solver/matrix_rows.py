"""The rows of a discrete-time model's transition matrix, evaluated for a block of cases.

Probabilities have the shape (times since entry, cases), and either axis has length 1 if nothing
varies along it. They are cached for as long as they hold, so users' functions are called rarely.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Times, Value, spread
from gemspy._basics.checks import GemspyError
from gemspy._functions.arguments import Argument
from gemspy._model.cycles import DRAWN_ROWS_ADVICE, CycleStep
from gemspy._model.timers import Timer
from gemspy._people.block import CLOCK_INPUTS
from gemspy._people.subset import Subset
from gemspy._solver.cases import Cases
from gemspy._solver.trajectory import ExitRoute

#: From people and their time in the state, to transition probabilities by target.
_Evaluate: TypeAlias = Callable[[Subset, Value], dict[int, Value]]


class TransitionRow:
    """The transition probabilities out of one state.

    Attributes
    ----------
    targets
        The other states that it can lead to.
    routes
        One for each target, and last, one for staying.
    has_probabilities
        False for a state that cycles do not apply to, such as an absorbing one.
    reads_entry
        Whether the probabilities depend on the time of entry to the state.
    """

    def __init__(self, cases: Cases, timer: Timer, step: CycleStep, state: int) -> None:
        self.state = state
        self.targets = cases.graph.successors[state]
        self._step = step
        self._advice = DRAWN_ROWS_ADVICE if cases.blocks[0].drawn else ""
        self._parts = _row_parts(cases, timer, step, state)
        self.has_probabilities = bool(self._parts)
        self.reads_entry = any(part.reads_entry for part in self._parts)
        self._is_constant = all(part.is_cacheable and not part.reads_entry for part in self._parts)
        self.routes = [ExitRoute(target, timer.code) for target in self.targets]
        if self.has_probabilities:
            self.routes.append(ExitRoute(state, timer.code, is_move=False))
        self._last_epoch = -1
        self._last_row: list[Array] = []

    def constant_probabilities(self, epoch: int) -> list[Array]:
        """The row, if it has been evaluated and holds throughout this epoch; otherwise empty."""
        return self._last_row if self._is_constant and self._last_epoch == epoch else []

    def probabilities(
        self, epoch: int, cycle_start: float, durations: Times, entered: Times
    ) -> list[Array]:
        """The probability of each route in one cycle, for stays of these durations and entries."""
        if self.constant_probabilities(epoch):
            return self._last_row
        given: dict[int, Value] = {}
        for part in self._parts:
            given |= part.probabilities(epoch, cycle_start, durations, entered)
        try:
            row = self._step.completed_row(self.state, given, None)
        except GemspyError as error:
            raise GemspyError(
                f"{error} This is the cycle from time {cycle_start:.6g}.{self._advice}",
                suggestions=error.suggestions,
            ) from None
        # The probability of staying is what is left over, which rounding can take below 0.
        row[self.state] = np.maximum(row.get(self.state, 0.0), 0)
        self._last_epoch = epoch
        self._last_row = [np.atleast_2d(row[route.target]) for route in self.routes]
        return self._last_row


class _RowPart:
    """The probabilities that one function gives: a whole row, or one element of it."""

    def __init__(
        self, cases: Cases, place: str, state: int, inputs: frozenset[str], evaluate: _Evaluate
    ) -> None:
        self._cases = cases
        self._place = place
        self._state = state
        self._inputs = inputs
        self._function = evaluate
        self._n_cases = cases.n_evaluated(inputs)
        self._varies_by_epoch = cases.varies_by_epoch(inputs)
        self.reads_entry = not inputs.isdisjoint(["t", "history"])
        # A parameter may have the name of a clock, and then hides it.
        changing_inputs = {"history", *CLOCK_INPUTS} - {"t", *cases.model.parameters}
        #: Whether, within an epoch, it depends on nothing that changes but the time in the state.
        self.is_cacheable = inputs.isdisjoint(changing_inputs)
        self._cached_epoch = -1
        self._cached_durations = np.empty(0)
        self._cached: dict[int, Array] = {}

    def probabilities(
        self, epoch: int, cycle_start: float, durations: Times, entered: Times
    ) -> dict[int, Array]:
        """The probabilities by target, evaluating the function only for new durations."""
        if not self.reads_entry:
            durations = np.zeros(1)
            entered = entered[:1]
        if not self.is_cacheable:
            return self._evaluate(epoch, cycle_start, durations, entered)
        cache_epoch = epoch if self._varies_by_epoch else 0
        if cache_epoch != self._cached_epoch:
            self._cached_epoch = cache_epoch
            self._cached_durations = np.empty(0)
            self._cached = {}
        is_new = ~np.isin(durations, self._cached_durations)
        if is_new.any():
            new = self._evaluate(epoch, cycle_start, durations[is_new], entered[is_new])
            for target, values in new.items():
                old = self._cached.get(target, values[:0])
                self._cached[target] = np.concatenate([old, values])
            self._cached_durations = np.append(self._cached_durations, durations[is_new])
        order = np.argsort(self._cached_durations)
        rows = order[np.searchsorted(self._cached_durations, durations, sorter=order)]
        return {target: values[rows] for target, values in self._cached.items()}

    def _evaluate(
        self, epoch: int, cycle_start: float, durations: Times, entered: Times
    ) -> dict[int, Array]:
        """Call the function for each duration and case."""
        subset = self._cases.subset(
            self._place, epoch, self._state, entered, self._inputs, self._n_cases
        )
        time_in_state: Value = np.repeat(durations, self._n_cases) if self.reads_entry else 0.0
        subset.origin = cycle_start - time_in_state
        return {
            target: spread(values, len(subset)).reshape(-1, self._n_cases)
            for target, values in self._function(subset, time_in_state).items()
        }


def _row_parts(cases: Cases, timer: Timer, step: CycleStep, state: int) -> list[_RowPart]:
    """The parts of a state's row: one if a function gives the whole matrix, or one per element."""
    if state not in timer.sources:
        return []
    parameters = cases.model.parameters
    part = partial(_RowPart, cases, timer.place, state)
    if step.whole_matrix is not None:
        return [part(step.whole_matrix.inputs(parameters), partial(step.row, state))]
    return [
        part(element.inputs(parameters), partial(_evaluate_element, target, element))
        for target, element in step.rows[state].items()
        if element is not None
    ]


def _evaluate_element(target: int, element: Argument, subset: Subset, t: Value) -> dict[int, Value]:
    """One element of the matrix, in the form of a partial row."""
    return {target: element(subset, t)}
