"""Markov models in which people move only at the jumps of Cox models.

The shares are a product of transition matrices, one for each jump, and a large fit has 100,000 of
those. So the jumps are cut into *stretches*, which are worked through side by side. A first pass
finds each stretch's transition matrix, and from those the shares at its start. A second pass fills
in the shares within the stretches. Nothing is approximated, and the loops in Python are only as
long as the square root of the number of jumps.
"""

from collections.abc import Iterator
from math import isqrt

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask
from gemspy._workers.parallel import raise_if_cancelled


def propagate_jumps(
    shares: Array, source: Index, target: Index, increments: Array, is_jump: Mask
) -> tuple[Array, Array]:
    """Carry initial shares through the cells of a mesh, outside whose jumps nobody moves.

    Parameters
    ----------
    shares
        Of shape (states, cases).
    source, target
        The states at the two ends of each route.
    increments
        The increments of the cumulative hazards, of shape (routes, cells, cases).
    is_jump
        Which cells lie within a jump. Adjacent ones are one jump, in which nobody moves twice.

    Returns
    -------
    The shares at each point of the mesh, and the mean shares at risk within each cell. The shapes
    are (times, states, cases) and (cells, states, cases).
    """
    stretches = _Stretches(len(shares), source, target, increments, is_jump)

    shares_at_starts = [shares]
    for matrix in stretches.transition_matrices()[:-1]:
        shares_at_starts.append(np.einsum("ic,ijc->jc", shares_at_starts[-1], matrix))
    present, at_risk = stretches.shares_within(np.stack(shares_at_starts, axis=1))

    # Between jumps the shares stay as they are, and all of them are at risk.
    n_steps = present.shape[1]
    table = np.concatenate([present, at_risk, shares[:, None]], axis=1)
    steps_taken = np.append(0, np.cumsum(is_jump))
    at_points = np.append(-1, stretches.positions)[steps_taken]
    in_cells = at_points[1:] + n_steps * is_jump
    return table.take(at_points, axis=1).swapaxes(0, 1), table.take(in_cells, axis=1).swapaxes(0, 1)


def _cut_into_stretches(begins_jump: Mask) -> tuple[Index, Index]:
    """For each cell within a jump, its stretch and its step in that. No jump is cut in two."""
    n_cells = len(begins_jump)
    first_cells = np.flatnonzero(begins_jump)
    longest_jump = np.diff(first_cells, append=n_cells).max()
    length = max(isqrt(n_cells) // 2, longest_jump)
    stretch_starts = first_cells[np.diff(first_cells // length, prepend=-1) > 0]
    sizes = np.diff(stretch_starts, append=n_cells)
    stretch = np.repeat(np.arange(len(sizes)), sizes)
    return stretch, np.arange(n_cells) - stretch_starts[stretch]


class _Stretches:
    """The cells within jumps, laid out by step and stretch. Short stretches end in empty steps."""

    def __init__(
        self, n_states: int, source: Index, target: Index, increments: Array, is_jump: Mask
    ) -> None:
        cells = np.flatnonzero(is_jump)
        begins_jump = np.diff(cells, prepend=-2) > 1
        stretch, step = _cut_into_stretches(begins_jump)
        self._n_states = n_states
        self._routes = list(zip(source.tolist(), target.tolist(), strict=True))
        shape = int(step.max()) + 1, int(stretch[-1]) + 1
        #: The position of each of those cells among the steps × stretches.
        self.positions = np.ravel_multi_index((step, stretch), shape)
        cell_of_step = np.full(shape, -1)
        cell_of_step[step, stretch] = cells
        #: Of shape (routes, steps, stretches, cases).
        self._increments = increments.take(cell_of_step, axis=1)
        self._increments[:, cell_of_step < 0] = 0
        #: Of shape (steps, stretches, cases).
        self._begins_jump = np.zeros((*shape, increments.shape[2]), bool)
        self._begins_jump[step, stretch] = begins_jump[:, None]

        #: By state that can be left: the probability of staying, and the mean share at risk.
        self._staying = {}
        self._exposure = {}
        for state in np.unique(source).tolist():
            exponent = -self._increments[source == state].sum(axis=0)
            self._staying[state] = np.exp(exponent)
            self._exposure[state] = np.where(exponent < 0, np.expm1(exponent) / exponent, 1)

    def transition_matrices(self) -> Array:
        """The transition matrix of each stretch, of shape (stretches, states, states, cases)."""
        identity = np.eye(self._n_states)[:, :, None, None]
        shares = identity * np.ones(self._begins_jump.shape[1:])
        arrived = np.zeros_like(shares)
        for _ in self._steps(shares, arrived):
            pass
        return np.asarray(shares + arrived).transpose(2, 1, 0, 3)

    def shares_within(self, shares: Array) -> tuple[Array, Array]:
        """From the shares at the start, those after each step and the mean ones at risk in it.

        The argument has the shape (states, stretches, cases), and is used up. The results have the
        shape (states, steps × stretches, cases).
        """
        present = np.empty((self._n_states, *self._begins_jump.shape))
        mean = np.empty_like(present)
        arrived = np.zeros_like(shares)
        for step, at_risk in enumerate(self._steps(shares, arrived)):
            np.add(shares, arrived, out=present[:, step])
            mean[:, step] = at_risk
        shape = self._n_states, -1, shares.shape[-1]
        return present.reshape(shape), mean.reshape(shape)

    def _steps(self, shares: Array, arrived: Array) -> Iterator[Array]:
        """Take each step in place, and yield the mean shares at risk in it, by state.

        Whoever arrives during a jump is held in `arrived`, and joins `shares` at the next jump.
        """
        for step, begins_jump in enumerate(self._begins_jump):
            raise_if_cancelled()
            released = arrived * begins_jump
            shares += released
            arrived -= released
            at_risk = shares.copy()
            for state, staying in self._staying.items():
                at_risk[state] *= self._exposure[state][step]
                shares[state] *= staying[step]
            for (source, target), increments in zip(self._routes, self._increments, strict=True):
                arrived[target] += at_risk[source] * increments[step]
            yield at_risk
