"""Markov models, solved as a product of matrix exponentials.

Over each cell of the mesh, the transition matrix is exp(A), where A is the intensity matrix
integrated over the cell: it holds the increments of the cumulative hazards. That is exact for
intensities that are constant on each cell, as in ``pmatrix.piecewise.msm`` of R's msm. Otherwise
the error is of second order in the cells' width.

The jumps of Cox models have narrow cells of their own, in which a person moves at most once. If
nobody moves between those, ``jumps.py`` takes the product.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Array, Mask
from gemspy._solver.exponential import exponential_and_mean
from gemspy._solver.hazards import CaseHazards
from gemspy._solver.jumps import propagate_jumps
from gemspy._solver.limits import limit_block_size
from gemspy._solver.mesh import Mesh
from gemspy._solver.trajectory import ExitRoute, StateCondition, StateShares, Trajectory
from gemspy._workers.parallel import raise_if_cancelled

#: Stands for the infinite increment at the end of a law's support.
_CERTAIN_EXIT = 1e7
#: The most numbers in a block's results over all times, and in its matrices for one cell.
_MAX_RESULT_NUMBERS = 2**22
_MAX_MATRIX_NUMBERS = 2**15
#: So many numbers are exponentiated at once, which stay in the processor's cache.
_CACHED_NUMBERS = 2**16
#: Successive cells share their matrices if their increments agree to this relative difference.
_SAME_INCREMENT = 1e-13


@dataclass(frozen=True)
class _HazardIncrements:
    """The increments of the cumulative hazards over the cells of a mesh."""

    #: The source state and the route of each row of `values`.
    routes: list[tuple[int, ExitRoute]]
    #: Of shape (routes, cells, cases).
    values: Array
    #: Which cells lie within a jump of a Cox model.
    is_jump: Mask

    def in_cells(self, cells: slice) -> "_HazardIncrements":
        """The increments of a range of cells."""
        return _HazardIncrements(self.routes, self.values[:, cells], self.is_jump[cells])

    def with_absorbing(self, states: tuple[int, ...]) -> "_HazardIncrements":
        """The increments of a model in which these states cannot be left."""
        is_open = np.array([source not in states for source, _ in self.routes], bool)
        return replace(self, values=self.values * is_open[:, None, None])


class _SmoothCell(NamedTuple):
    """The transition matrix over a cell, and its mean within it: (states, states, cases)."""

    transition_matrix: Array
    mean_matrix: Array


class _JumpCell(NamedTuple):
    """The effect of a jump of a Cox model, in which nobody moves twice."""

    #: The probability of each move, of shape (states, states, cases).
    moving: Array
    #: The probability of staying, and the mean share at risk, of shape (states, cases).
    staying: Array
    at_risk: Array


def solve_markov(hazards: CaseHazards, mesh: Mesh, condition: StateCondition | None) -> Trajectory:
    """Solve a Markov model on one mesh, from the start or from the condition's time."""
    n_states = hazards.n_states
    by_results = _MAX_RESULT_NUMBERS / len(mesh.times) / (n_states + len(hazards.transitions))
    limit_block_size(hazards.cases.n, min(by_results, _MAX_MATRIX_NUMBERS / n_states**2))

    increments = _hazard_increments(hazards, mesh)
    shares = np.zeros((n_states, hazards.cases.n))
    shares[hazards.initial] = 1
    first = 0
    if condition is not None:
        first = mesh.position(condition.time)
        present, _ = _propagate(shares, increments.in_cells(slice(first)))
        shares = present[-1] * condition.mask(n_states)[:, None]
        increments = increments.in_cells(slice(first, None))

    present, at_risk = _propagate(shares, increments)
    incidence = None
    if hazards.requirements.incidence:
        incidence = _cumulative_incidence(hazards, increments, present, at_risk)
    by_state = []
    for state in sorted(hazards.graph.reachable):
        exits = {
            route: (increment * at_risk[:, state])[None]
            for (source, route), increment in zip(increments.routes, increments.values, strict=True)
            if source == state
        }
        in_state = StateShares.on_mesh(
            state,
            entered=None,
            times=mesh.times[None, first:],
            present=present[None, :, state],
            exits=exits,
            mean=at_risk[None, :, state],
        )
        by_state.append(in_state)
    return Trajectory(by_state, shares.sum(axis=0), incidence)


def _hazard_increments(hazards: CaseHazards, mesh: Mesh) -> _HazardIncrements:
    """Integrate each hazard over each cell, and add up the transitions that share a route."""
    starts = mesh.times[:-1]
    ends = mesh.times[1:, None]
    routes = [(state, route) for state in hazards.out_of for route in hazards.routes(state)]
    values = np.zeros((len(routes), len(starts), hazards.cases.n))
    for state, transitions in hazards.out_of.items():
        for transition in transitions:
            if transition.cox_baseline and transition.is_piecewise_constant:
                # It is finite, so differences will do, which need it at half as many times.
                first = mesh.times[:1]
                cumulative = hazards.integrated(transition, state, first, first, mesh.times[None])
                increment = np.maximum(np.diff(cumulative[0], axis=0), 0)
            else:
                increment = hazards.integrated(transition, state, starts, starts, ends)[:, 0]
            values[routes.index((state, transition.route))] += np.minimum(increment, _CERTAIN_EXIT)
    is_jump = (np.diff(mesh.times) <= mesh.jump_width) & (mesh.jump_width > 0)
    return _HazardIncrements(routes, values, is_jump)


def _cumulative_incidence(
    hazards: CaseHazards, increments: _HazardIncrements, present: Array, at_risk: Array
) -> Array:
    """The share that has been in each state, of shape (times, states, cases).

    `present` and `at_risk` are the results of `_propagate` for the model itself.
    """
    shares = present[0]
    incidence = present.copy()  # For an absorbing state, it is the occupancy.

    def count_entries(states: tuple[int, ...], exposed: Array) -> None:
        incidence[:, states] = shares[list(states)]
        for (source, route), increment in zip(increments.routes, increments.values, strict=True):
            if route.target in states and source not in states:
                incidence[1:, route.target] += np.cumsum(increment * exposed[:, source], axis=0)

    absorbing_sets = hazards.requirements.absorbing_sets(hazards.graph.recurring)
    for states in absorbing_sets:
        # First entries to these states are the entries in a model in which they cannot be left.
        _, exposed = _propagate(shares, increments.with_absorbing(states))
        count_entries(states, exposed)
    for state in hazards.out_of:
        if not any(state in states for states in absorbing_sets):
            count_entries((state,), at_risk)
    return incidence


def _propagate(shares: Array, increments: _HazardIncrements) -> tuple[Array, Array]:
    """Carry initial shares of shape (states, cases) through all the cells.

    Returns the shares at each point of the mesh, and the mean shares at risk within each cell. The
    shapes are (times, states, cases) and (cells, states, cases).
    """
    is_jump = increments.is_jump
    if is_jump.any() and not increments.values.compress(~is_jump, axis=1).any():
        source, target = np.transpose([(state, route.target) for state, route in increments.routes])
        return propagate_jumps(shares, source, target, increments.values, is_jump)
    return _propagate_cell_by_cell(shares, increments)


def _propagate_cell_by_cell(shares: Array, increments: _HazardIncrements) -> tuple[Array, Array]:
    """`_propagate`, for any model."""
    is_jump = increments.is_jump
    present = np.empty((len(is_jump) + 1, *shares.shape))
    present[0] = shares
    at_risk = np.empty_like(present[1:])
    # Whoever arrives during a jump is held apart until it ends, and is not at risk of it again.
    arrived = np.zeros_like(shares)
    within_jump = False
    for cell, effect in enumerate(_cell_effects(len(shares), increments)):
        if within_jump and not is_jump[cell]:
            shares = present[cell]
            arrived = np.zeros_like(shares)
            within_jump = False
        if effect is None:
            at_risk[cell] = shares
        elif isinstance(effect, _JumpCell):
            arrived += np.einsum("ic,ijc->jc", shares, effect.moving)
            at_risk[cell] = shares * effect.at_risk
            shares = shares * effect.staying
            within_jump = True
        else:
            at_risk[cell] = np.einsum("ic,ijc->jc", shares, effect.mean_matrix)
            shares = np.einsum("ic,ijc->jc", shares, effect.transition_matrix)
        present[cell + 1] = shares + arrived if within_jump else shares
    return present, at_risk


def _cell_effects(
    n_states: int, increments: _HazardIncrements
) -> Iterator[_SmoothCell | _JumpCell | None]:
    """The matrices of each cell in turn, or None if nobody can move in it."""
    values = increments.values
    is_jump = increments.is_jump
    is_idle = np.asarray(~values.any(axis=(0, 2)))
    is_new = ~is_idle
    if len(is_jump):
        unchanged = np.abs(np.diff(values, axis=1)) <= _SAME_INCREMENT * values[:, 1:]
        is_new[1:] &= ~unchanged.all(axis=(0, 2)) | (is_jump[1:] != is_jump[:-1])

    new_effects = _compute_effects(n_states, increments, np.flatnonzero(is_new))
    effect = None
    for cell in range(len(is_jump)):
        if is_new[cell]:
            effect = next(new_effects)
        yield None if is_idle[cell] else effect


def _compute_effects(
    n_states: int, increments: _HazardIncrements, cells: Array
) -> Iterator[_SmoothCell | _JumpCell]:
    """The matrices of the given cells, computed a batch at a time."""
    n_cases = increments.values.shape[2]
    batch_size = max(_CACHED_NUMBERS // (n_states**2 * n_cases), 1)
    for low in range(0, len(cells), batch_size):
        raise_if_cancelled()
        batch = cells[low : low + batch_size]
        is_jump = increments.is_jump[batch]
        intensities = np.zeros((n_states, n_states, len(batch), n_cases))
        for (source, route), increment in zip(increments.routes, increments.values, strict=True):
            intensities[source, route.target] += increment[batch]
        total = intensities.sum(axis=1)
        if is_jump.any():
            at_risk = np.where(total > 0, -np.expm1(-total) / total, 1)
            moving = intensities * at_risk[:, None]
            staying = np.exp(-total)
        if not is_jump.all():
            intensities[range(n_states), range(n_states)] -= total
            exponentials, means = exponential_and_mean(intensities[:, :, ~is_jump])
        n_smooth = 0
        for position, jumps in enumerate(is_jump):
            if jumps:
                yield _JumpCell(moving[:, :, position], staying[:, position], at_risk[:, position])
            else:
                yield _SmoothCell(exponentials[:, :, n_smooth], means[:, :, n_smooth])
                n_smooth += 1
