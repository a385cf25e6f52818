"""Semi-Markov models: the renewal equations for the flows between states.

Those who enter a state within a cell of the mesh are taken as spread evenly over it, and the
chance that they have left is averaged over the cell. That is of second order even where a hazard
is infinite. Cells are solved a batch at a time, and their flows passed on to all later times.
"""

import numpy as np

from gemspy._basics.arrays import Array, Times
from gemspy._solver.kernel import Kernel
from gemspy._solver.mesh import Mesh
from gemspy._solver.outcome import Condition, Outcome
from gemspy._solver.profile import Profile, refuse
from gemspy._workers.parallel import heed_stop


def solve_renewal(
    profile: Profile, mesh: Mesh, wanted: Times, condition: Condition | None
) -> Outcome:
    """The outcome on a mesh."""
    system = _System(profile, mesh)
    shares, flows, first = np.eye(profile.count)[profile.initial], system.first_flows(), 0
    if condition is not None:
        first = int(mesh.locate(np.array([condition.time]))[0])
        system.advance({None: flows}, 0, first)
        given = np.isin(range(profile.count), condition.states)
        shares = system.occupancy(shares, flows)[first] * given
        flows = (flows - flows[:, first, None]) * given[system.source, None]
    # A state's first entries are its entries in a model in which it cannot be left.
    variants: dict[int | None, Array] = {None: flows}
    variants |= {state: flows * (system.source != state)[:, None] for state in profile.recurring}
    system.advance(variants, first, len(mesh.times) - 1)
    occupancy = system.occupancy(shares, flows)[first:]
    ever = shares + (system.into @ flows).T[first:]
    for state in profile.recurring:
        ever[:, state] = shares[state] + system.into[state] @ variants[state][:, first:]
    areas = np.diff(mesh.times[first:])[:, None] * (occupancy[1:] + occupancy[:-1]) / 2
    spent = np.vstack([np.zeros(profile.count), np.cumsum(areas, axis=0)])
    values = np.array([occupancy, ever, spent])[:, mesh.locate(wanted) - first]
    return Outcome(values, float(shares.sum()))


class _System:
    """Flows are cumulative, with a row for each pair of states and a column for each time."""

    def __init__(self, profile: Profile, mesh: Mesh) -> None:
        self.profile, self.size = profile, len(mesh.times)
        self.kernels = {state: Kernel(profile, state, mesh) for state in profile.exits}
        pairs = [
            (state, target) for state, kernel in self.kernels.items() for target in kernel.targets
        ]
        self.source, self.target = np.array(pairs).T
        states = np.arange(profile.count)[:, None]
        self.into, self.out_of = (self.target == states) * 1.0, (self.source == states) * 1.0
        #: The states that are entered after the start and can be left.
        self.entered = [state for state in self.kernels if state in self.target]

    def first_flows(self) -> Array:
        flows, initial = np.zeros((len(self.source), self.size)), self.profile.initial
        flows[self.source == initial] = self.kernels[initial].of_first_stay()
        return flows

    def occupancy(self, shares: Array, flows: Array) -> Array:
        occupancy: Array = shares + ((self.into - self.out_of) @ flows).T
        return occupancy

    def advance(self, variants: dict[int | None, Array], first: int, last: int) -> None:
        """Add the exits of those who enter a state in these cells; a variant's key is not left."""
        if not self.entered:
            return
        batch = max(min(160 // len(self.entered), 64, 2**16 // self.size), 4)
        for low in range(first, last, batch):
            heed_stop()
            high = min(low + batch, last)
            left = {state: self.kernels[state].of_cells(low, high) for state in self.entered}
            for stopped, flows in variants.items():
                leaving = {state: values for state, values in left.items() if state != stopped}
                for state, entries in self._entries(flows, leaving, low, high).items():
                    flows[self.source == state, low + 1 :] += entries @ leaving[state]

    def _entries(
        self, flows: Array, left: dict[int, Array], low: int, high: int
    ) -> dict[int, Array]:
        """The entries in each cell: those already on their way, and those that they lead to."""
        states, cells = list(left), high - low
        known = np.diff(self.into[states] @ flows[:, low : high + 1], axis=1)
        system = np.eye(known.size).reshape(len(states), cells, len(states), cells)
        coupled = False
        for column, state in enumerate(states):
            for target, values in zip(self.kernels[state].targets, left[state], strict=True):
                if target in left:
                    steps = np.diff(values[:, :cells], axis=1, prepend=0)
                    system[states.index(target), :, column] -= steps.T
                    coupled = True
        if coupled:
            try:
                known = np.linalg.solve(system.reshape(known.size, -1), known.ravel()).reshape(
                    known.shape
                )
            except np.linalg.LinAlgError:
                refuse("it has a loop that does not advance time")
        return dict(zip(states, known, strict=True))
