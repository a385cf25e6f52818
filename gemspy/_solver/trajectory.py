"""What a method of solving returns: who is in each state, and who leaves it, over time.

Time is cut into *cells*, the intervals between the points of a mesh. A *share* is a probability for
one person. Under a `StateCondition` it is the joint probability with that condition, so that shares
can be averaged over people before they are divided by the condition's probability.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Times
from gemspy._basics.times import latest

#: A smaller share counts as nobody, so a user's function need have no value there.
NEGLIGIBLE_SHARE = 1e-14


@dataclass(frozen=True)
class StateCondition:
    """A landmark: follow only those who are in one of `states` at `time`."""

    time: float
    states: Index

    def mask(self, n_states: int) -> Mask:
        """For each state of the model, whether it meets the condition."""
        return np.isin(range(n_states), self.states)


class ExitRoute(NamedTuple):
    """A way out of a state. Transitions to one target share a route, unless they are told apart."""

    #: The next state. For those who stay through a cycle, it is the state itself.
    target: int
    #: The code of the route's timer, or None if no reward depends on which timer fired.
    timer: int | None
    #: False for staying through a cycle.
    is_move: bool = True


@dataclass(frozen=True, kw_only=True)
class StateShares:
    """The shares of people who are in one state, and who leave it, in each cell of time.

    Shares have the shape (entry times, cells, cases), and times (entry times, cells). An axis has
    length 1 where nothing varies along it.
    """

    state: int
    #: The times of entry to the state, or None if its people are pooled over those.
    entered: Times | None
    cell_start: Times
    cell_end: Times
    #: Whether all the moves at a cell's first time have been made. If not, the cell has no length
    #: and holds those moves.
    after_moves: Mask
    #: The share in the state as each cell begins, and on average within the cell.
    at_start: Array
    mean: Array
    #: The share that leaves by each route within each cell, and the time at which it is counted.
    exits: Mapping[ExitRoute, Array]
    exit_times: Times

    @classmethod
    def on_mesh(
        cls,
        state: int,
        entered: Times | None,
        times: Times,
        present: Array,
        exits: Mapping[ExitRoute, Array],
        mean: Array | None = None,
    ) -> Self:
        """Build from the shares `present` at `times`, and the `exits` between successive times.

        Without `mean`, the trapezoidal rule gives it. Exits count at the middle of their cell. One
        more cell, of no length, holds the last time.
        """

        def with_last(cells: Array, last: Array) -> Array:
            return np.concatenate([cells, last[:, -1:]], axis=1)

        cell_end = with_last(times[:, 1:], times)
        after_moves = cell_end > latest(times)
        after_moves[:, -1] = True
        if mean is None:
            mean = (present[:, 1:] + present[:, :-1]) / 2
        no_exits = np.zeros_like(present[:, -1:])
        return cls(
            state=state,
            entered=entered,
            cell_start=times,
            cell_end=cell_end,
            after_moves=after_moves,
            at_start=present,
            mean=with_last(mean, present),
            exits={route: with_last(shares, no_exits) for route, shares in exits.items()},
            exit_times=(times + cell_end) / 2,
        )


class Trajectory(NamedTuple):
    """The solution of a continuous-time model for a block of cases, on one mesh."""

    #: The people of each reachable state, pooled over their times of entry.
    by_state: list[StateShares]
    #: The probability of the condition for each case, which is 1 if there is none.
    condition_probability: Array
    #: The cumulative incidence, of shape (times, states, cases), if it was asked for.
    incidence: Array | None
    #: The people of some states by their time of entry. They are computed as they are read.
    by_entry: Iterable[StateShares] = ()
