"""The question of who is where: occupancy, incidence and the time spent in each state."""

import numpy as np

from gemspy._basics.arrays import Array, Times
from gemspy._basics.times import earliest, latest
from gemspy._functions.function import Function
from gemspy._solver.cases import Cases
from gemspy._solver.course import Answer, Condition, Needs, Stays, weight_scale


class Occupancy:
    """A `Question`. Without `incidence`, that part of the answer is 0."""

    def __init__(
        self, times: Times, states: int, *, incidence: bool = True, sums: Array | None = None
    ) -> None:
        #: States by curves: those that are added up.
        self.sums = np.eye(states) if sums is None else sums
        self.times, self.states, self.incidence = times, states, incidence
        self.size, self.end = len(times) * (2 * states + 1) + states, float(times.max())
        self.functions: list[Function | None] = []

    def reading(self, cases: Cases, condition: Condition | None) -> "_Reading":
        """Prepare for some cases."""
        return _Reading(self, cases, cases.start if condition is None else condition.time)

    def parts(self, totals: Array) -> tuple[Array, Array, Array, Array]:
        """Views of an answer: the weight by time, two curves by time and state, and the times."""
        count, rest = len(self.times), totals.shape[1:]
        weights, curves, spent = np.split(totals, [count, self.size - self.states])
        occupancy, incidence = curves.reshape(2, count, self.states, *rest)
        return weights, occupancy, incidence, spent

    def figures(self, totals: Array) -> list[Array]:
        """Occupancy, incidence and the time spent, from the sum of the answers."""
        weights, occupancy, incidence, spent = self.parts(totals)
        occupancy, incidence = (
            np.einsum("ts...,sc->tc...", one, self.sums) for one in (occupancy, incidence)
        )
        spent = np.tensordot(self.sums.T, spent, 1)
        # Extrapolation can overshoot 0 or 1, by less than the error.
        curves = [np.clip(curve / weights[:, None], 0, 1) for curve in (occupancy, incidence)]
        return [*curves, np.maximum(spent / weights[self.times.argmax()], 0)]


class _Reading:
    def __init__(self, question: Occupancy, cases: Cases, first: float) -> None:
        self.question, self.n, self.span = question, cases.n, cases.end - first or 1.0
        #: Those who have not joined yet do not count.
        self.joined = question.times >= earliest(cases.start)
        times = np.maximum(question.times[self.joined], first)
        together = [tuple(np.flatnonzero(one).tolist()) for one in question.sums.T if one.sum() > 1]
        self.needs = Needs(times, first_entries=question.incidence, together=together)

    def tally(self) -> "_Tally":
        return _Tally(self)


class _Tally:
    def __init__(self, reading: _Reading) -> None:
        self.reading, self.values = reading, np.zeros((reading.question.size, reading.n))

    def add(self, stays: Stays) -> None:
        reading = self.reading
        _, occupancy, _, spent = reading.question.parts(self.values)
        self.where = np.searchsorted(stays.since[0], latest(latest(reading.needs.times)), "right")
        occupancy[reading.joined, stays.state] = stays.present[0, self.where - 1]
        spent[stays.state] = (stays.until - stays.since)[0] @ stays.mean[0]

    def answer(self, weight: Array, ever: Array | None) -> Answer:
        reading = self.reading
        weights, _, incidence, _ = reading.question.parts(self.values)
        weights[reading.joined] = weight
        if ever is not None:
            incidence[reading.joined] = ever[self.where - 1]
        sizes = np.ones((len(self.values), 1))
        sizes[-reading.question.states :] = reading.span
        return Answer(self.values, sizes * weight_scale(weight))
