"""The interface between the methods of solving and the figures that are wanted from them.

A `Question` is prepared for a block of cases, and then states its `Requirements`. A method solves
the model to those, and feeds the shares of people to an `Accumulator`, which gives the `Answer`.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from gemspy._basics.arrays import Array, Times
from gemspy._functions.function import Function
from gemspy._solver.cases import Cases
from gemspy._solver.trajectory import StateCondition, StateShares

#: A case that meets the condition with a smaller probability is left out of the error estimate.
_NEGLIGIBLE_PROBABILITY = 1e-10


@dataclass(kw_only=True)
class Requirements:
    """What a question needs to know of a solution."""

    #: The times that have to be points of the mesh.
    times: Times
    #: Whether values at those times may instead be interpolated, with the error allowed for.
    may_interpolate: bool = False
    #: Whether they are, which the solver decides.
    is_interpolated: bool = False
    #: The states whose people are needed by their time of entry.
    states_by_entry: Collection[int] = ()
    #: The times since entry at which a reward jumps or bends.
    durations: Times = field(default_factory=lambda: np.empty(0))
    #: The timers whose moves have to be told apart from others with the same target.
    timers: Collection[int] = ()
    #: Whether the shares that leave each state are needed.
    exits: bool = False
    #: Whether the cumulative incidence is needed, which counts first entries only.
    incidence: bool = False
    #: Groups of states that count as one in the cumulative incidence.
    state_groups: Collection[tuple[int, ...]] = ()
    #: Whether all the times within a cell have the same weight. Under discounting they do not.
    constant_in_cells: bool = True
    #: False if a user's function of time is called, since that could hide a kink.
    smooth: bool = True

    def absorbing_sets(self, recurring: Iterable[int]) -> list[tuple[int, ...]]:
        """The sets of states for each of which the model must be solved once more.

        The first entries to a set that can be entered repeatedly are its entries in a *variant* of
        the model in which that set is absorbing.
        """
        if not self.incidence:
            return []
        grouped = {state for group in self.state_groups for state in group}
        single = [(state,) for state in recurring if state not in grouped]
        return [*self.state_groups, *single]


@dataclass(frozen=True)
class Answer:
    """The figures for a block of cases. They are joint with any condition, so they add up."""

    #: Of shape (figures, cases).
    values: Array
    #: The size against which the error of each value is measured.
    scale: Array

    def relative_difference(self, other: "Answer") -> float:
        """The largest difference from another answer, in units of this one's scale."""
        differences = np.abs(self.values - other.values)
        return float(np.max(differences / self.scale, initial=0, where=differences > 0))

    def extrapolated(self, coarser: "Answer") -> "Answer":
        """Richardson extrapolation from a mesh with cells twice as wide, for second order."""
        return Answer((4 * self.values - coarser.values) / 3, self.scale)


class Accumulator(Protocol):
    """Adds up one solution of a block of cases."""

    def add(self, shares: StateShares) -> None:
        """Take in the people of one state.

        Each state comes once, pooled over the times of entry. Those of `states_by_entry` also come
        by their time of entry, in any number of pieces.
        """

    def answer(self, condition_probability: Array, incidence: Array | None) -> Answer:
        """The figures, once all states have been added. The arguments are as in `Trajectory`."""


class PreparedQuestion(Protocol):
    """A question, as it applies to one block of cases."""

    requirements: Requirements

    def accumulator(self) -> Accumulator:
        """A new, empty accumulator. Each mesh needs its own."""


class Question(Protocol):
    """A set of figures that are linear in the shares of people."""

    n_figures: int
    #: The last time that the figures concern.
    end: float
    #: The user's functions that it calls.
    functions: list[Function | None]

    def prepare(self, cases: Cases, condition: StateCondition | None) -> PreparedQuestion:
        """Apply the question to a block of cases."""


def condition_scale(probability: Array) -> Array:
    """The condition's probability as a scale of errors; infinite for cases that cannot meet it."""
    return np.where(probability > _NEGLIGIBLE_PROBABILITY, probability, np.inf)
