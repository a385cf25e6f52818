"""What passes between the methods of solving and the questions that they answer."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Times
from gemspy._basics.times import latest
from gemspy._functions.function import Function
from gemspy._solver.cases import Cases

#: A share of people below which nobody is there, so that a function need have no value.
NOBODY = 1e-14


@dataclass(frozen=True)
class Condition:
    """Follow only those who are in some states at a time."""

    time: float
    states: Index


class Route(NamedTuple):
    """A way out of a state."""

    #: The state itself, for those who stay through a cycle.
    target: int
    #: The code of its timer, if the question tells that apart from others.
    timer: int | None
    #: Whether it is a move.
    moves: bool = True


@dataclass(frozen=True)
class Stays:
    """The people in one state, through some cells of time. Shares are joint with any condition.

    The axes are the times of entry, the cells and the cases. Any may have length 1 for "alike".
    """

    state: int
    #: None if they are taken together, whenever they came.
    entered: Times | None
    #: The cells' first and last times.
    since: Times
    until: Times
    #: The cells whose first time is over, with all its moves made.
    settled: Mask
    #: The share that is there as each cell begins, and on average within it.
    present: Array
    mean: Array
    #: The shares that leave in each cell, and when they do.
    left: Mapping[Route, Array]
    left_at: Times

    @classmethod
    def between(
        cls,
        state: int,
        entered: Times | None,
        times: Times,
        present: Array,
        left: Mapping[Route, Array],
        mean: Array | None = None,
    ) -> "Stays":
        """From the shares at rows of times, and those in the cells between them.

        One more cell, of no length, holds the last time.
        """

        def closed(cells: Array, last: Array) -> Array:
            return np.concatenate([cells, last[:, -1:]], axis=1)

        until, none = closed(times[:, 1:], times), np.zeros_like(present[:, -1:])
        settled = until > latest(times)
        settled[:, -1] = True
        mean = (present[:, 1:] + present[:, :-1]) / 2 if mean is None else mean
        left = {route: closed(shares, none) for route, shares in left.items()}
        middles = (times + until) / 2
        return cls(
            state, entered, times, until, settled, present, closed(mean, present), left, middles
        )


class Solved(NamedTuple):
    """The course of things on one mesh."""

    #: The people of each state together, in the order of the states.
    stays: list[Stays]
    #: The probability of the condition, by case.
    weight: Array
    #: Who has been in each state, as edges by states by cases, if that is needed.
    ever: Array | None
    #: The people of some states by their entry. They are worked out as they are read.
    by_entry: Iterable[Stays] = ()


@dataclass
class Needs:
    """What a question needs to know of the course of things."""

    #: The times that have to be edges of cells.
    times: Times
    #: The states whose people it needs by their time of entry, and the lengths of stay that matter.
    timed: Collection[int] = ()
    lags: Times = field(default_factory=lambda: np.empty(0))
    #: The timers whose moves it tells apart.
    timers: Collection[int] = ()
    #: Whether it needs those who leave, and those who enter a state for the first time.
    moves: bool = False
    first_entries: bool = False
    #: Groups of states, of which only the first that somebody enters counts as such.
    together: Collection[tuple[int, ...]] = ()
    #: Whether it weighs all the times within a cell alike.
    level: bool = True
    #: Whether it calls no function of time, which could hide a kink.
    smooth: bool = True

    def stopped(self, recurring: Iterable[int]) -> list[tuple[int, ...]]:
        """The sets of states whose first entries are their entries, were they never left."""
        alone = [(state,) for state in recurring if not any(state in one for one in self.together)]
        return [*self.together, *alone] if self.first_entries else []


@dataclass(frozen=True)
class Answer:
    """Figures by cases, which are joint with the condition and so can be averaged over people."""

    values: Array
    #: The size against which the error of each is measured.
    scale: Array

    def gap(self, other: "Answer") -> float:
        """The largest relative difference."""
        gaps = np.abs(self.values - other.values)
        return float(np.max(gaps / self.scale, initial=0, where=gaps > 0))

    def extrapolated(self, coarser: "Answer") -> "Answer":
        """Richardson's step for errors that go as the square of the cell's width."""
        return Answer((4 * self.values - coarser.values) / 3, self.scale)


class Tally(Protocol):
    """Adds up one solution of some cases."""

    def add(self, stays: Stays) -> None:
        """Take a state's people together; and by entry too, in any pieces, if that is needed."""

    def answer(self, weight: Array, ever: Array | None) -> Answer:
        """Given the condition's probability, and who has been in each state at each edge."""


class Reading(Protocol):
    """A question, as it is put to some cases."""

    needs: Needs

    def tally(self) -> Tally:
        """An empty one."""


class Question(Protocol):
    """Figures that are linear in the shares of people."""

    #: How many there are, and the last time that they concern.
    size: int
    end: float
    #: The users' functions that it calls.
    functions: list[Function | None]

    def reading(self, cases: Cases, condition: Condition | None) -> Reading:
        """Prepare for some cases."""


def weight_scale(weight: Array) -> Array:
    """The probability of the condition as a scale. Cases that cannot meet it have no say."""
    return np.where(weight > 1e-10, weight, np.inf)
