"""The solver's question for state occupancy, cumulative incidence and restricted mean times."""

from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Array, Times
from gemspy._basics.times import earliest, latest
from gemspy._functions.function import Function
from gemspy._solver.cases import Cases
from gemspy._solver.questions import Answer, Requirements, condition_scale
from gemspy._solver.trajectory import StateCondition, StateShares


class OccupancyTotals(NamedTuple):
    """Views of the parts of a flat array of figures. All keep its further axes, such as cases."""

    #: By time: the people who have joined and who meet any condition.
    weight: Array
    #: By time and state.
    occupancy: Array
    incidence: Array
    #: By state: the time spent in it up to the last of the times.
    length_of_stay: Array


class OccupancyQuestion:
    """A `Question` for the probability of being in each state, and of having been in it.

    Parameters
    ----------
    times
        When.
    n_states
        The number of states of the model.
    incidence
        Whether to compute the cumulative incidence. Without it, that part of the answer is 0.
    grouping
        A matrix of 0 and 1, of shape (states, curves), which says which states each curve adds up.
        By default there is a curve for each state.
    """

    def __init__(
        self, times: Times, n_states: int, *, incidence: bool = True, grouping: Array | None = None
    ) -> None:
        self.times = times
        self.n_states = n_states
        self.incidence = incidence
        self.grouping = np.eye(n_states) if grouping is None else grouping
        self.n_figures = len(times) * (2 * n_states + 1) + n_states
        self.end = float(times.max())
        self.functions: list[Function | None] = []

    def prepare(self, cases: Cases, condition: StateCondition | None) -> "_PreparedOccupancy":
        """Apply the question to a block of cases."""
        first_time = cases.start if condition is None else condition.time
        return _PreparedOccupancy(self, cases, first_time)

    def unpack(self, totals: Array) -> OccupancyTotals:
        """Split an array with the figures on its first axis into writable views."""
        n_times = len(self.times)
        weight, curves, length_of_stay = np.split(totals, [n_times, self.n_figures - self.n_states])
        occupancy, incidence = curves.reshape(2, n_times, self.n_states, *totals.shape[1:])
        return OccupancyTotals(weight, occupancy, incidence, length_of_stay)

    def means(self, totals: Array) -> tuple[Array, Array, Array]:
        """Occupancy, cumulative incidence and length of stay, from the answers' sum over people.

        The states are grouped into curves. Extrapolation can overshoot 0 or 1 by less than the
        numerical error, so the results are clipped.
        """
        parts = self.unpack(totals)

        def probabilities(by_state: Array) -> Array:
            by_curve = np.einsum("ts...,sc->tc...", by_state, self.grouping)
            return np.asarray(np.clip(by_curve / parts.weight[:, None], 0, 1))

        total_time = np.tensordot(self.grouping.T, parts.length_of_stay, 1)
        length_of_stay = np.maximum(total_time / parts.weight[self.times.argmax()], 0)
        return probabilities(parts.occupancy), probabilities(parts.incidence), length_of_stay


class _PreparedOccupancy:
    """An `OccupancyQuestion` for a block of cases that are followed from `first_time`."""

    def __init__(self, question: OccupancyQuestion, cases: Cases, first_time: float) -> None:
        self.question = question
        self.n_cases = cases.n
        self.span = cases.end - first_time or 1.0
        #: At which of the times the cases have joined. Before that they do not count.
        self.joined = question.times >= earliest(cases.start)
        groups = [tuple(np.flatnonzero(column).tolist()) for column in question.grouping.T]
        self.requirements = Requirements(
            times=np.maximum(question.times[self.joined], first_time),
            may_interpolate=True,
            incidence=question.incidence,
            state_groups=[group for group in groups if len(group) > 1],
        )

    def accumulator(self) -> "_OccupancyAccumulator":
        return _OccupancyAccumulator(self)


class _OccupancyAccumulator:
    """Reads the curves off one solution at the question's times."""

    def __init__(self, prepared: _PreparedOccupancy) -> None:
        self._prepared = prepared
        self._values = np.zeros((prepared.question.n_figures, prepared.n_cases))
        self._parts = prepared.question.unpack(self._values)
        #: The cell in which each of the times lies, and how far into it. They are the same for all
        #: states. A time is the start of its cell, unless there are too many for the mesh.
        self._cells = np.empty(0, np.intp)
        self._fractions = np.empty(0)

    def add(self, shares: StateShares) -> None:
        # The mesh may have merged a time with a neighbour that counts as the same.
        times = self._prepared.requirements.times
        self._cells = np.searchsorted(shares.cell_start[0], latest(latest(times)), "right") - 1
        widths = (shares.cell_end - shares.cell_start)[0]
        if self._prepared.requirements.is_interpolated:
            inside = np.maximum(times - shares.cell_start[0, self._cells], 0)
            self._fractions = inside / np.where(widths > 0, widths, np.inf)[self._cells]
        occupancy = self._at_times(shares.at_start[0])
        self._parts.occupancy[self._prepared.joined, shares.state] = occupancy
        self._parts.length_of_stay[shares.state] = widths @ shares.mean[0]

    def _at_times(self, at_cell_starts: Array) -> Array:
        """Values at the question's times, from those on the mesh along the first axis."""
        before: Array = at_cell_starts[self._cells]
        if not self._fractions.any():
            return before
        after = at_cell_starts.take(self._cells + 1, axis=0, mode="clip")
        return np.asarray(before + ((after - before).T * self._fractions).T)

    def answer(self, condition_probability: Array, incidence: Array | None) -> Answer:
        prepared = self._prepared
        self._parts.weight[prepared.joined] = condition_probability
        if incidence is not None:
            self._parts.incidence[prepared.joined] = self._at_times(incidence)
        # The error of a probability is absolute, and that of a time is relative to the period.
        scale = np.ones((len(self._values), 1))
        scale[-prepared.question.n_states :] = prepared.span
        return Answer(self._values, scale * condition_scale(condition_probability))
