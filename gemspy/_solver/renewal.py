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

from gemspy._basics.arrays import Array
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
#: A batch of cells is one dense linear system, with an unknown for each state and cell.
_MAX_UNKNOWNS = 160
_MAX_BATCH_CELLS = 64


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
        #: Which routes lead to a state that can be left.
        self._leads_on = np.isin(self.target, self.intermediate_states)

    def first_stay_flows(self) -> Array:
        """The flows out of the stay in which people start."""
        flows = np.zeros((self.n_routes, self.n_times, self.n_cases))
        initial = self.hazards.initial
        if initial in self.kernels:
            flows[self.rows(initial)] = self.kernels[initial].for_first_stay()
        return flows

    def advance(self, variants: FlowsByVariant, first: int, last: int) -> None:
        """Add to the flows, in place, the exits from all stays that begin in cells ``first:last``.

        The cells are solved a batch at a time, and a batch's exits are added at all later times.
        """
        low = first
        while self.intermediate_states and low < last:
            raise_if_cancelled()
            high = min(low + self._batch_size(low), last)
            # No stay begins in these cells unless an earlier one ends in them.
            arriving = np.diff(variants[()][:, low : high + 1], axis=1)[self._leads_on]
            if arriving.any():
                kernels = {
                    state: self.kernels[state].for_cells(low, high)
                    for state in self.intermediate_states
                }
                for absorbing, flows in variants.items():
                    can_leave = {one: kernels[one] for one in kernels if one not in absorbing}
                    self._add_exits(flows, can_leave, low, high)
            low = high

    def _batch_size(self, low: int) -> int:
        """How many cells to solve together, from cell `low` on."""
        fit_in_cache = _CACHED_NUMBERS // ((self.n_times - low) * self.n_cases)
        fit_in_system = _MAX_UNKNOWNS // len(self.intermediate_states)
        return max(min(fit_in_system, _MAX_BATCH_CELLS, fit_in_cache), 2)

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
