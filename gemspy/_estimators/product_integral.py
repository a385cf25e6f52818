"""The factors of the Aalen–Johansen product integral, and their running products.

At each event time the empirical transition matrix is ``I + dA``, where ``dA`` holds the
Nelson–Aalen increments: the moves from each state, divided by the number at risk in it.
"""

import numpy as np

from gemspy._basics.arrays import Array, Index, Times, pick
from gemspy._basics.states import NONE
from gemspy._basics.times import latest
from gemspy._histories.parts import Part


class RunningCount:
    """Counts how many of some times, or how much of their weight, lie before other times."""

    def __init__(self, times: Times, weight: Array | None = None) -> None:
        self._times = np.sort(times)
        self._cumulative_weight: Array | None = None
        if weight is not None:
            self._cumulative_weight = np.append(0, np.cumsum(weight[np.argsort(times)]))

    def before(self, times: Times) -> Array:
        """The count or weight strictly before each of these times."""
        count = np.searchsorted(self._times, times)
        return count if self._cumulative_weight is None else self._cumulative_weight[count]


class EmpiricalTransitions:
    """The moves in the window ``(after, until]``, and the risk sets at their times.

    Attributes
    ----------
    times
        The distinct event times, in order.
    """

    def __init__(self, part: Part, n_states: int, *, after: float, until: float) -> None:
        self._n_states = n_states
        in_window = (part.exit > latest(after)) & (part.exit <= latest(until))
        moves = np.flatnonzero((part.target != NONE) & in_window)
        moves = moves[np.argsort(part.exit[moves])]
        move_times = part.exit[moves]
        is_new_time = np.diff(move_times, prepend=-np.inf) > 0
        self.times = move_times[is_new_time]

        # For each move: the position of its time, its two states and its weight.
        row_weight = pick(part.weight, part.person)
        self._step = np.cumsum(is_new_time) - 1
        self._source = part.state[moves].astype(np.intp)
        self._target = part.target[moves]
        self._weight = pick(row_weight, moves)

        self._entries_and_exits = []
        for state in range(n_states):
            rows = np.flatnonzero(part.state == state)
            entries = RunningCount(part.entry[rows], pick(row_weight, rows))
            exits = RunningCount(part.exit[rows], pick(row_weight, rows))
            self._entries_and_exits.append((entries, exits))

    @property
    def n_moves(self) -> int:
        """The number of moves in the window."""
        return len(self._step)

    def distinct_moves(self) -> tuple[Index, Index, Index, Array, Array]:
        """Each kind of move to another state at each time, in order of time and then of source.

        Returns the position of its time, its source and target, the number who make it, and the
        number at risk in its source.
        """
        shape = (max(len(self.times), 1), self._n_states, self._n_states)
        is_move = self._source != self._target
        cells = np.ravel_multi_index((self._step, self._source, self._target), shape)[is_move]
        distinct, which = np.unique(cells, return_inverse=True)
        count = np.bincount(which, pick(self._weight, is_move), len(distinct))
        step, source, target = np.unravel_index(distinct[count > 0], shape)
        at_risk = np.empty(len(step))
        for state in np.unique(source):
            entries, exits = self._entries_and_exits[state]
            times = self.times[step[source == state]]
            at_risk[source == state] = entries.before(times) - exits.before(times)
        return step, source, target, count[count > 0], at_risk

    def matrices(self, low: int, high: int) -> tuple[Array, Array]:
        """The transition matrices at ``times[low:high]``, and the numbers at risk then.

        The shapes are (steps, states, states) and (steps, states). A step past the last event
        time has the identity matrix and nobody at risk.
        """
        n_states = self._n_states
        n_steps = high - low
        times = self.times[low:high]
        rows = slice(*np.searchsorted(self._step, [low, high]))
        step = self._step[rows] - low
        cell = (step * n_states + self._source[rows]) * n_states + self._target[rows]
        weight = None if self._weight is None else self._weight[rows]
        moves = np.bincount(cell, weight, n_steps * n_states**2).reshape(-1, n_states, n_states)

        at_risk = np.zeros((n_steps, n_states))
        for state, (entries, exits) in enumerate(self._entries_and_exits):
            at_risk[: len(times), state] = entries.before(times) - exits.before(times)

        matrices = moves / np.where(at_risk > 0, at_risk, 1)[:, :, None]
        diagonal = range(n_states)
        matrices[:, diagonal, diagonal] += 1 - matrices.sum(axis=2)
        return matrices, at_risk


def with_time_integrals(matrices: Array, intervals: Times) -> Array:
    """Extend transition matrices so that their product also sums the time in each state.

    Each ``P`` becomes ``[[P, dt I], [0, I]]``, where ``dt`` is the interval since the step before.
    That acts on a row of the state probabilities followed by their integrals.
    """
    n_states = matrices.shape[1]
    extended = np.zeros((len(matrices), 2 * n_states, 2 * n_states)) + np.eye(2 * n_states)
    extended[:, :n_states, :n_states] = matrices
    extended[:, :n_states, n_states:] = intervals[:, None, None] * np.eye(n_states)
    return extended


def transposed(matrices: Array) -> Array:
    """The transpose of each of a stack of matrices, contiguous so that products are fast."""
    return np.ascontiguousarray(matrices.swapaxes(-1, -2))


def running_products(first: Array, matrices: Array, innovations: Array | None = None) -> Array:
    """Every value of the recursion ``x ← x M``, from `first` on: one more than there are matrices.

    With innovations ``W``, the recursion is that of a covariance matrix, ``V ← Mᵀ V M + W``.

    This is a prefix scan. Steps are merged in pairs, and the pairs in pairs, so no Python loop
    runs over the times. It differs from stepping one at a time only by rounding.
    """
    values = np.empty((len(matrices) + 1, *first.shape))
    values[0] = first
    if len(matrices) > 1:
        earlier = slice(0, len(matrices) // 2 * 2, 2)
        later = slice(1, None, 2)
        merged_innovations = None
        if innovations is not None:
            merged_innovations = _advance(innovations[earlier], matrices[later], innovations[later])
        values[::2] = running_products(
            first, matrices[earlier] @ matrices[later], merged_innovations
        )
    # Each value at an odd position is one step on from the one before it.
    remaining_innovations = None if innovations is None else innovations[::2]
    values[1::2] = _advance(values[:-1:2], matrices[::2], remaining_innovations)
    return values


def _advance(value: Array, matrix: Array, innovation: Array | None) -> Array:
    """One step ``x M``, or with an innovation ``Mᵀ V M + W``, for stacks of matrices."""
    if innovation is None:
        return np.asarray(value @ matrix)
    return np.asarray(transposed(matrix) @ value @ matrix + innovation)
