"""Semi-Markov models: the renewal equations for the flows between states.

Those who enter a state within a cell of the mesh are taken as spread evenly over it, and the
chance that they have left is averaged over the cell. That is of second order even where a hazard
is infinite. Cells are solved a batch at a time, and their flows passed on to all later times.
"""

from collections.abc import Iterator

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._solver.course import NOBODY, Condition, Solved, Stays
from gemspy._solver.flows import Flows
from gemspy._solver.kernel import NODES, Kernel
from gemspy._solver.limits import need_room, refuse
from gemspy._solver.mesh import Mesh
from gemspy._solver.profile import Profile
from gemspy._workers.parallel import heed_stop

#: So many cells by times by cases stay in the processor's cache.
_CACHED = 2**16


def solve_renewal(profile: Profile, mesh: Mesh, condition: Condition | None) -> Solved:
    """The course of things on a mesh."""
    system = _System(profile, mesh)
    if not mesh.level:
        need_room(profile.cases.n, 2**12 / system.size / max(len(system.routes) / 8, 1))
    shares, flows, first = system.first_shares, system.first_flows(), 0
    given, earlier = np.ones(profile.count, bool), flows[:, :1]
    if condition is not None:
        first = int(mesh.locate(np.array([condition.time]))[0])
        system.advance({(): flows}, 0, first)
        given, earlier = np.isin(range(profile.count), condition.states), flows[:, : first + 1]
        shares = system.occupancy(shares, flows)[:, first] * given[:, None]
        flows = (flows - flows[:, first, None]) * given[system.source, None, None]
    variants: dict[tuple[int, ...], Array] = {(): flows}
    variants |= {s: flows * ~np.isin(system.source, s)[:, None, None] for s in system.stopped}
    system.advance(variants, first, system.size - 1)
    variants = {key: values[:, first:] for key, values in variants.items()}

    def by_entry() -> Iterator[Stays]:
        seen = None if condition is None else condition.time
        for state in profile.needs.timed:
            kernel = system.kernels.get(state) or Kernel(profile, state, mesh)
            if state == profile.initial and given[state]:
                first_stay = np.array([profile.entered]), np.array([profile.start])
                yield kernel.stays(*first_stay, np.ones((1, profile.cases.n)), seen)
            if given[state]:
                yield from system.by_entry(kernel, earlier, 0, seen)
            yield from system.by_entry(kernel, variants[()], first, None)

    return system.solved(mesh.times[first:], shares, variants)._replace(by_entry=by_entry())


class _System(Flows):
    def __init__(self, profile: Profile, mesh: Mesh) -> None:
        super().__init__(profile)
        self.times, self.size, self.n = mesh.times, len(mesh.times), profile.cases.n
        self.kernels = {state: Kernel(profile, state, mesh) for state in profile.exits}

        self._onward = np.isin(self.target, self.entered)

    def first_flows(self) -> Array:
        flows, initial = np.zeros((len(self.source), self.size, self.n)), self.profile.initial
        if initial in self.kernels:
            flows[self.rows(initial)] = self.kernels[initial].of_first_stay()
        return flows

    def advance(self, variants: dict[tuple[int, ...], Array], first: int, last: int) -> None:
        """Add the exits of those who enter a state in these cells; a variant's key is not left."""
        low = first
        while self.entered and low < last:
            heed_stop()
            room = _CACHED // ((self.size - low) * self.n)
            high = min(low + max(min(160 // len(self.entered), 64, room), 2), last)
            # Nobody comes within these cells unless some are on their way, as after a lump.
            coming = np.diff(variants[()][:, low : high + 1], axis=1)[self._onward]
            if not coming.any():
                low = high
                continue
            left = {state: self.kernels[state].of_cells(low, high) for state in self.entered}
            for stopped, flows in variants.items():
                leaving = {state: values for state, values in left.items() if state not in stopped}
                for state, entries in self._entries(flows, leaving, low, high).items():
                    values = leaving[state]
                    flows[self.rows(state), low + 1 :] += (
                        values[..., 0].swapaxes(1, 2) @ entries
                        if values.shape[-1] == 1
                        else np.einsum("ec,retc->rtc", entries, values)
                    )
            low = high

    def _entries(
        self, flows: Array, left: dict[int, Array], low: int, high: int
    ) -> dict[int, Array]:
        """The entries in each cell: those already on their way, and those that they lead to."""
        states, cells = list(left), high - low
        known = np.tensordot(self.into[states], np.diff(flows[:, low : high + 1], axis=1), 1)
        links = [
            (states.index(route.target), column, values[:, :cells])
            for column, state in enumerate(states)
            for route, values in zip(self.kernels[state].routes, left[state], strict=True)
            if route.target in left
        ]
        if links:
            size, width = len(states) * cells, max(values.shape[-1] for *_, values in links)
            system = np.tile(np.eye(size), (width, 1, 1))
            parts = system.reshape(width, len(states), cells, len(states), cells)
            for row, column, values in links:
                parts[:, row, :, column] -= np.diff(values, axis=1, prepend=0).T
            sides = known.reshape(size, width, -1).swapaxes(0, 1)
            try:
                known = np.linalg.solve(system, sides).swapaxes(0, 1).reshape(known.shape)
            except np.linalg.LinAlgError:
                refuse("it has a loop that does not advance time")
        return dict(zip(states, known, strict=True))

    def by_entry(
        self, kernel: Kernel, flows: Array, first: int, seen: float | None
    ) -> Iterator[Stays]:
        """Those who enter a state by some flows, which begin at an edge."""
        entries = np.diff(np.tensordot(self.into[kernel.state], flows, 1), axis=0)
        cells = np.flatnonzero(entries.max(axis=1, initial=0) > NOBODY)
        batch = max(_CACHED // (2 * self.size * self.n), 1)
        for low in range(0, len(cells), batch):
            heed_stop()
            some = cells[low : low + batch]
            begin, width = self.times[first + some], np.diff(self.times)[first + some]
            entered = np.ravel(begin[:, None] + width[:, None] * NODES)
            yield kernel.stays(entered, entered, np.repeat(entries[some] / 2, 2, axis=0), seen)
