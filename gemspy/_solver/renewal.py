"""Semi-Markov models, solved by the Markov renewal equations.

Let F_r(t) be the expected number of moves by route r up to time t, E_i(t) the sum of those into
state i, and K_r(s, t) the probability that a stay which begins at s has ended by route r at t. Then
for each route r out of state i::

    F_r(t) = (exits from the first stay) + integral of K_r(s, t) dE_i(s) over s from 0 to t

These Volterra equations are solved by product integration: the entries within a cell of the mesh
are taken as spread evenly over it, and K is averaged over the cell. The error is of second order in
the cells' width, even where a hazard is infinite at 0, and the work is quadratic in their number.

For the discrete-time form of the equation see Barbu and Limnios (2008), as cited in R's smmR.
"""

from collections.abc import Iterator

import numpy as np

from gemspy._basics.arrays import Array, Times
from gemspy._basics.checks import GemspyError
from gemspy._solver.flows import FlowNetwork, FlowsByVariant
from gemspy._solver.hazards import CaseHazards
from gemspy._solver.kernel import ENTRY_NODES, SemiMarkovKernel
from gemspy._solver.limits import limit_block_size, refuse
from gemspy._solver.mesh import Mesh
from gemspy._solver.trajectory import NEGLIGIBLE_SHARE, StateCondition, StateShares, Trajectory
from gemspy._workers.parallel import raise_if_cancelled

#: So many cells × times × cases stay in the processor's cache.
_CACHED_NUMBERS = 2**16
#: The most times × cases on the first mesh, which leaves room for halving it. A model with more
#: than the usual number of routes gets fewer in proportion.
_MAX_FIRST_MESH_NUMBERS = 2**12
_USUAL_ROUTES = 8
#: The kernels of all the states of a batch hold at most about so many numbers for each route.
_KERNEL_NUMBERS = 2**22
#: A share of people this small is lost in the rounding of the others.
_NO_ARRIVALS = 1e-20
#: Cells are solved as one dense linear system, with an unknown for each state and cell.
_MAX_UNKNOWNS = 160
_MAX_BATCH_CELLS = 64
#: Of more wanted times than this, so many are kept as points of the first mesh if that can be done.
_MANY_TIMES = 2000
_TIMES_KEPT = 380
#: If it cannot, more than this are refused.
_MOST_TIMES = 50_000


def renewal_mesh_times(hazards: CaseHazards) -> Times:
    """Those of the wanted times that the mesh has to pass through.

    The work grows with the square of their number. So of very many, only some are taken, and the
    others are interpolated. Refinement compares the answers at all of them, and so sees that error
    too. Curves that jump cannot be interpolated.
    """
    requirements = hazards.requirements
    times = np.unique(requirements.times)
    if len(times) <= _MANY_TIMES:
        return requirements.times
    jumps = any(one.atoms or one.cox_baseline is not None for one in hazards.transitions)
    if requirements.may_interpolate and not jumps:
        requirements.is_interpolated = True
        # Curves bend most near the start, where a hazard may be infinite.
        evenly = np.linspace(0, len(times) - 1, _TIMES_KEPT)
        early = np.geomspace(1, len(times) - 1, _TIMES_KEPT // 2)
        return np.take(times, np.unique(np.append(evenly, early).astype(int)))
    if len(times) > _MOST_TIMES:
        raise GemspyError(
            f"This model cannot be solved at {len(times):,} times, as the work grows with their "
            f"square. Ask for at most {_MOST_TIMES:,}, or use simulate."
        )
    return times


def solve_renewal(hazards: CaseHazards, mesh: Mesh, condition: StateCondition | None) -> Trajectory:
    """Solve a semi-Markov model on one mesh, from the start or from the condition's time."""
    system = _RenewalSystem(hazards, mesh)
    if mesh.level == 0:
        route_factor = max(system.n_routes / _USUAL_ROUTES, 1)
        limit_block_size(system.n_cases, _MAX_FIRST_MESH_NUMBERS / system.n_times / route_factor)
    flows = system.first_stay_flows()
    if condition is None:
        first = 0
        landmark = None
        followed = np.ones(hazards.n_states, bool)
        earlier_flows = flows[:, :1]
        shares = system.initial_shares
    else:
        # Solve up to the landmark, and keep only the stays under way in the condition's states.
        first = mesh.position(condition.time)
        landmark = condition.time
        followed = condition.mask(hazards.n_states)
        system.advance({(): flows}, 0, first)
        earlier_flows = flows[:, : first + 1]
        shares = system.occupancy(system.initial_shares, flows)[:, first] * followed[:, None]
        flows = (flows - flows[:, first, None]) * followed[system.source, None, None]

    variants: FlowsByVariant = {(): flows}
    for absorbing in system.absorbing_sets:
        variants[absorbing] = flows * ~np.isin(system.source, absorbing)[:, None, None]
    system.advance(variants, first, system.n_times - 1)
    variants = {absorbing: values[:, first:] for absorbing, values in variants.items()}

    def by_entry() -> Iterator[StateShares]:
        """The first stay, the others under way at the landmark, and then all later ones."""
        for state in hazards.requirements.states_by_entry:
            kernel = system.kernels.get(state) or SemiMarkovKernel(hazards, state, mesh)
            if state == hazards.initial and followed[state]:
                yield kernel.follow(
                    entered=np.array([hazards.initial_entry]),
                    since=np.array([hazards.start]),
                    shares=np.ones((1, system.n_cases)),
                    landmark=landmark,
                )
            if followed[state]:
                yield from system.stays_by_entry(kernel, earlier_flows, first=0, landmark=landmark)
            yield from system.stays_by_entry(kernel, variants[()], first=first, landmark=None)

    trajectory = system.trajectory(mesh.times[first:], shares, variants)
    return trajectory._replace(by_entry=by_entry())


class _RenewalSystem(FlowNetwork):
    """The renewal equations on one mesh. Flows have the shape (routes, times, cases)."""

    def __init__(self, hazards: CaseHazards, mesh: Mesh) -> None:
        super().__init__(hazards)
        self.times = mesh.times
        self.n_times = len(mesh.times)
        self.kernels = {state: SemiMarkovKernel(hazards, state, mesh) for state in hazards.out_of}

    def first_stay_flows(self) -> Array:
        """The flows out of the stay in which people start."""
        flows = np.zeros((self.n_routes, self.n_times, self.n_cases))
        initial = self.hazards.initial
        if initial in self.kernels:
            flows[self.rows(initial)] = self.kernels[initial].for_first_stay()
        return flows

    def advance(self, variants: FlowsByVariant, first: int, last: int) -> None:
        """Add to the flows, in place, the exits from all stays that begin in cells ``first:last``.

        States among which people can go round are solved together, and after all that lead to
        them. Their cells are solved a batch at a time, and a batch's exits are added at all later
        times.
        """
        for states in self._components():
            low = first
            while low < last:
                raise_if_cancelled()
                high = min(low + self._batch_size(low, len(states)), last)
                self._advance_batch(variants, states, low, high)
                low = high

    def _components(self) -> list[list[int]]:
        """The strongly connected sets of intermediate states, each after those that lead to it."""
        states = self.intermediate_states
        reaches = (self.out_of[states] @ self.into[states].T > 0) | np.eye(len(states), dtype=bool)
        for middle in range(len(states)):  # Warshall's transitive closure.
            reaches |= reaches[:, middle, None] & reaches[middle]
        # A later set reaches fewer states.
        order = np.argsort(-reaches.sum(axis=1), kind="stable")
        components = dict.fromkeys(tuple(np.flatnonzero(reaches[k] & reaches[:, k])) for k in order)
        return [[states[k] for k in component] for component in components]

    def _batch_size(self, low: int, n_states: int) -> int:
        """For how many cells to work out the kernels together, from cell `low` on."""
        per_cell = (self.n_times - low) * self.n_cases
        fitting = min(_CACHED_NUMBERS // per_cell, _KERNEL_NUMBERS // (per_cell * n_states))
        return max(min(fitting, _MAX_BATCH_CELLS), 2)

    def _advance_batch(
        self, variants: FlowsByVariant, states: list[int], low: int, high: int
    ) -> None:
        """Add the exits from the stays in some states that begin in the cells ``low:high``."""
        # No stay begins in these cells unless an earlier one ends in them.
        arriving = np.diff(variants[()][self.into[states].any(axis=0), low : high + 1], axis=1)
        if not np.any(np.abs(arriving) > _NO_ARRIVALS):
            return
        kernels = {state: self.kernels[state].for_cells(low, high) for state in states}
        n_cells = max(_MAX_UNKNOWNS // len(states), 1)
        for skipped in range(0, high - low, n_cells):
            cells = slice(skipped, skipped + n_cells)
            for absorbing, flows in variants.items():
                can_leave = {
                    state: kernel[:, cells, skipped:]
                    for state, kernel in kernels.items()
                    if state not in absorbing
                }
                self._add_exits(flows, can_leave, low + skipped, min(low + cells.stop, high))

    def _add_exits(self, flows: Array, kernels: dict[int, Array], low: int, high: int) -> None:
        """Add the exits from the stays that begin in cells ``low:high``, given their kernels."""
        for state, entries in self._entries(flows, kernels, low, high).items():
            kernel = kernels[state]
            later_flows = flows[self.rows(state), low + 1 :]
            if kernel.shape[-1] == 1:
                later_flows += kernel[..., 0].swapaxes(1, 2) @ entries
            else:
                later_flows += np.einsum("ec,retc->rtc", entries, kernel)

    def _entries(
        self, flows: Array, kernels: dict[int, Array], low: int, high: int
    ) -> dict[int, Array]:
        """By state, the entries in each of the cells ``low:high``, of shape (cells, cases).

        Those from earlier stays are in `flows` already. Each entry can lead to further ones within
        the batch, so that ``entries = from_earlier + A @ entries``, which is solved here.
        """
        states = list(kernels)
        n_cells = high - low
        entries = np.tensordot(self.into[states], np.diff(flows[:, low : high + 1], axis=1), 1)
        # The blocks of A: a target's position, a source's position, and the kernel between them.
        links = [
            (states.index(route.target), column, kernel[:, :n_cells])
            for column, state in enumerate(states)
            for route, kernel in zip(self.kernels[state].routes, kernels[state], strict=True)
            if route.target in kernels
        ]
        if links:
            n_unknowns = len(states) * n_cells
            n_systems = max(kernel.shape[-1] for _, _, kernel in links)  # One, or one per case.
            matrix = np.tile(np.eye(n_unknowns), (n_systems, 1, 1))
            blocks = matrix.reshape(n_systems, len(states), n_cells, len(states), n_cells)
            for row, column, kernel in links:
                blocks[:, row, :, column] -= np.diff(kernel, axis=1, prepend=0).T
            from_earlier = entries.reshape(n_unknowns, n_systems, -1).swapaxes(0, 1)
            try:
                solution = np.linalg.solve(matrix, from_earlier)
            except np.linalg.LinAlgError:
                refuse("it has a loop that does not advance time")
            entries = solution.swapaxes(0, 1).reshape(entries.shape)
        return dict(zip(states, entries, strict=True))

    def stays_by_entry(
        self, kernel: SemiMarkovKernel, flows: Array, first: int, landmark: float | None
    ) -> Iterator[StateShares]:
        """Follow those whom `flows` bring into the kernel's state, by their time of entry.

        The flows begin at position `first` of the mesh. The entries of a cell are put in equal
        parts at its two quadrature nodes.
        """
        entries = np.diff(np.tensordot(self.into[kernel.state], flows, 1), axis=0)
        occupied = np.flatnonzero(entries.max(axis=1, initial=0) > NEGLIGIBLE_SHARE)
        n_nodes = len(ENTRY_NODES)
        batch_size = max(_CACHED_NUMBERS // (n_nodes * self.n_times * self.n_cases), 1)
        for low in range(0, len(occupied), batch_size):
            raise_if_cancelled()
            cells = occupied[low : low + batch_size]
            starts = self.times[first + cells]
            widths = np.diff(self.times)[first + cells]
            entered = np.ravel(starts[:, None] + widths[:, None] * ENTRY_NODES)
            shares = np.repeat(entries[cells] / n_nodes, n_nodes, axis=0)
            yield kernel.follow(entered, since=entered, shares=shares, landmark=landmark)
