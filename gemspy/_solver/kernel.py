"""The semi-Markov kernel of a state: the probability of having left it by each route.

For a stay that begins at time s, this is the cumulative incidence of each of the competing exits by
time t. It is computed from increments of the cumulative hazards, and never from the hazards
themselves, which may be infinite. Those who leave within a step are shared among the transitions in
proportion to their increments. That is exact for a single route or for proportional hazards, and
otherwise of second order in the step.
"""

from functools import reduce

import numpy as np
from numpy.polynomial.legendre import leggauss

from gemspy._basics.arrays import Array, Mask, Times
from gemspy._basics.times import latest
from gemspy._solver.hazards import CaseHazards
from gemspy._solver.mesh import LEFT_LIMIT, Mesh
from gemspy._solver.trajectory import StateShares

#: Two-point Gauss-Legendre quadrature on [0, 1], over the time of entry within a cell.
ENTRY_NODES = (leggauss(2)[0] + 1) / 2
_ENTRY_WEIGHTS = np.full(2, 0.5)
# For exits within the cell of entry, a hazard may be infinite at duration 0. So five points are
# used, and the substitution x = 1 - u**3 crowds them towards the end of the cell.
_FIVE_NODES = (leggauss(5)[0] + 1) / 2
_FIVE_WEIGHTS = leggauss(5)[1] / 2
_SAME_CELL_NODES = 1 - _FIVE_NODES**3
_SAME_CELL_WEIGHTS = 3 * _FIVE_NODES**2 * _FIVE_WEIGHTS

#: Short stays are resolved by geometric steps between these shares of the period. The number of
#: steps doubles whenever the mesh is halved.
_SHORT_STAYS = (1e-9, 0.1)
_SHORT_STAY_STEPS = 12
#: The most breakpoints of one transition that are added to those steps.
_MAX_STAY_BREAKPOINTS = 200


class SemiMarkovKernel:
    """The exits from one state, on one mesh.

    The last axis of each result runs over the cases, or has length 1 if they agree.
    """

    def __init__(self, hazards: CaseHazards, state: int, mesh: Mesh) -> None:
        self.state = state
        self.routes = hazards.routes(state)
        self._hazards = hazards
        self._transitions = hazards.out_of.get(state, [])
        self._times = mesh.times
        self._evaluation_times = mesh.evaluation_times
        on_reset_clock = [one for one in self._transitions if one.origin is None]
        #: The positive fixed delays, after which a positive share leaves at once.
        self._delays = sorted({atom for one in on_reset_clock for atom in one.atoms if atom > 0})

        span = mesh.times[-1] - mesh.times[0]
        graded = span * np.geomspace(*_SHORT_STAYS, _SHORT_STAY_STEPS * 2**mesh.level + 1)
        breakpoints = [one.breakpoints[:_MAX_STAY_BREAKPOINTS] for one in on_reset_clock]
        #: Times since entry that resolve the start of a stay, and the breakpoints within it.
        self._fine_durations = np.concatenate([[0], graded, *breakpoints])
        # The split between competing routes changes fastest early in a stay.
        competing = len(self.routes) > 1 and on_reset_clock
        self._competing_durations = self._fine_durations if competing else np.empty(0)
        #: Of shape (routes, cells, cases): the exits by the end of the cell of entry.
        self._same_cell_exits: Array | None = None

    def for_first_stay(self) -> Array:
        """The kernel of the stay in which people start, of shape (routes, times, cases)."""
        entered = np.array([self._hazards.initial_entry])
        since = np.array([self._hazards.start])
        exits, _ = self._exits(entered, since, self._evaluation_times[None])
        return exits[:, 0]

    def for_cells(self, low: int, high: int) -> Array:
        """The kernel for entries that are spread evenly over each of the cells ``low:high``.

        Its shape is (routes, cells, the mesh's times after position `low`, cases).
        """
        starts = self._times[:-1]
        widths = np.diff(self._times)
        if self._same_cell_exits is None:
            ends = self._evaluation_times[1:, None]
            own = self._mean_over_entry(starts, widths, _SAME_CELL_NODES, _SAME_CELL_WEIGHTS, ends)
            self._same_cell_exits = own[:, :, 0]
        later = self._evaluation_times[None, low + 1 :]
        exits = self._mean_over_entry(
            starts[low:high], widths[low:high], ENTRY_NODES, _ENTRY_WEIGHTS, later
        )
        n_cases = self._same_cell_exits.shape[-1]
        if exits.shape[-1] < n_cases:
            exits = np.repeat(exits, n_cases, axis=-1)
        diagonal = np.arange(high - low)
        exits[:, diagonal, diagonal] = self._same_cell_exits[:, low:high]
        return exits

    def follow(
        self, entered: Times, since: Times, shares: Array, landmark: float | None
    ) -> StateShares:
        """Follow groups of people through their stays, each on a mesh of its own.

        Parameters
        ----------
        entered, since
            Of shape (stays,): when each stay began, and from when its people are at risk.
        shares
            Of shape (stays, cases): the share of people in each stay at `since`.
        landmark
            If given, what happens up to and at this time is left out of the result.
        """
        first = since if landmark is None else np.maximum(since, landmark)
        times = self._stay_meshes(entered, first)
        if self._transitions:
            exits = self._competing_exits(entered, since, times)
        else:
            exits = np.zeros((0, *times.shape, 1))
        if landmark is None:
            # Some may leave as they enter, which needs a first cell of no length.
            times = np.hstack([times[:, :1], times])
            exits = np.concatenate([np.zeros_like(exits[:, :, :1]), exits], axis=2)
        present = (1 - exits.sum(axis=0)) * shares[:, None]
        by_route = dict(zip(self.routes, np.diff(exits, axis=2) * shares[:, None], strict=True))
        return StateShares.on_mesh(self.state, entered, times, present, by_route)

    def _stay_meshes(self, entered: Times, first: Times) -> Times:
        """For each stay, sorted times from `first` on: the mesh, and the durations that matter."""
        delays = np.array(self._delays)
        reward_durations = self._hazards.requirements.durations
        durations = np.concatenate([self._fine_durations, reward_durations, delays])
        shared = self._evaluation_times[np.searchsorted(self._evaluation_times, first.min()) :]
        times = np.hstack(
            [
                np.broadcast_to(shared, (len(entered), len(shared))),
                entered[:, None] + durations,
                (entered[:, None] + delays) * (1 - LEFT_LIMIT),
                first[:, None],
            ]
        )
        return np.sort(np.clip(times, first[:, None], self._times[-1]), axis=1)

    def _mean_over_entry(
        self, starts: Array, widths: Array, nodes: Array, weights: Array, times: Times
    ) -> Array:
        """The kernel, averaged by quadrature over the time of entry within each of some cells.

        `times` has one row for all the cells, or a row for each. The result has the shape
        (routes, cells, times, cases).
        """
        entered = (starts[:, None] + widths[:, None] * nodes).ravel()
        node_times = times if len(times) == 1 else np.repeat(times, len(nodes), axis=0)
        exits, atom_sizes = self._exits(entered, entered, node_times)
        for delay, atom_size in zip(self._delays, atom_sizes, strict=True):
            # Quadrature counts a fixed delay as over for whole nodes. Put in its place the exact
            # share of the cell for which it is over.
            counted = latest(node_times - entered[:, None]) >= delay
            exact = np.clip((times - delay - starts[:, None]) / widths[:, None], 0, 1)
            has_width = np.repeat(widths > 0, len(nodes))[:, None]
            correction = np.where(has_width, np.repeat(exact, len(nodes), axis=0) - counted, 0)
            exits += atom_size[:, :, None] * correction[..., None]
        mean: Array = weights @ exits.reshape(len(exits), len(starts), len(nodes), -1)
        return mean.reshape(len(exits), len(starts), *exits.shape[2:])

    def _exits(self, entered: Times, since: Times, times: Times) -> tuple[Array, list[Array]]:
        """The kernel at `times`, and for each fixed delay the share that leaves exactly then.

        The shapes are (routes, stays, times, cases) and (routes, stays, cases).
        """
        n_times = times.shape[1]
        times = np.broadcast_to(times, (len(entered), n_times))
        if len(self.routes) == 1 and not self._delays:
            # This is 1 - exp(-cumulative hazard), computed in place.
            total = reduce(np.add, self._cumulative_hazards(entered, since, times))
            np.negative(total, out=total)
            np.expm1(total, out=total)
            np.negative(total, out=total)
            return total[None], []

        delay_ends = entered[:, None] + np.array(self._delays)
        early_in_stay = entered[:, None] + self._competing_durations
        extra = np.hstack([delay_ends * (1 - LEFT_LIMIT), delay_ends, early_in_stay])
        if not extra.size:
            return self._competing_exits(entered, since, times), []
        # A delay that ends after a stay's last time may end before it for others of the same cell.
        horizon = self._times[-1]
        last = np.minimum(times[:, -1:] + (horizon if self._delays else 0.0), horizon)
        times = np.hstack([times, np.minimum(extra, last)])

        order = np.argsort(times, axis=1, kind="stable")
        stays = np.arange(len(times))[:, None]
        exits = self._competing_exits(entered, since, times[stays, order])
        # Back to the columns as they were stacked: the times, before each delay, and at each.
        n_delays = len(self._delays)
        exits = exits[:, stays, np.argsort(order, axis=1)[:, : n_times + 2 * n_delays]]
        atom_sizes = [
            exits[:, :, before + n_delays] - exits[:, :, before]
            for before in range(n_times, n_times + n_delays)
        ]
        return exits[:, :, :n_times], atom_sizes

    def _cumulative_hazards(self, entered: Times, since: Times, times: Times) -> list[Array]:
        """Each transition's hazard, integrated from `since` to `times`; 0 for earlier times."""
        too_early = times < since[:, None]
        times = np.maximum(times, since[:, None])
        cumulative = [
            self._hazards.integrated(transition, self.state, entered, since, times)
            for transition in self._transitions
        ]
        for values in cumulative:
            values[too_early] = 0
        return cumulative

    def _competing_exits(self, entered: Times, since: Times, times: Times) -> Array:
        """The cumulative incidence of each route at sorted times: (routes, stays, times, cases)."""
        cumulative = np.array(np.broadcast_arrays(*self._cumulative_hazards(entered, since, times)))
        increments = cumulative.copy()
        increments[:, :, 1:] -= cumulative[:, :, :-1]
        np.fmax(increments, 0, out=increments)  # This also turns inf - inf into 0.
        total = increments.sum(axis=0)
        survival_before = np.ones_like(total)
        np.exp(-np.cumsum(total[:, :-1], axis=1), out=survival_before[:, 1:])
        leaving = increments * (survival_before * -np.expm1(-total) / np.maximum(total, 1e-300))

        instant = self._instant_steps(total, since, times)
        if instant.any():
            # At one instant, the timer that is listed first fires first, as in simulation.
            at_risk = survival_before[instant]
            for by_transition, increment in zip(leaving, increments, strict=True):
                fired = at_risk * -np.expm1(-increment[instant])
                by_transition[instant] = fired
                at_risk = at_risk - fired

        exits = np.zeros((len(self.routes), *total.shape))
        for transition, by_transition in zip(self._transitions, leaving, strict=True):
            exits[self.routes.index(transition.route)] += by_transition
        return np.cumsum(exits, axis=2, out=exits)

    def _instant_steps(self, total_increment: Array, since: Times, times: Times) -> Mask:
        """The steps whose exits are tied: those of infinite hazard, and those across an atom."""
        instant = np.isinf(total_increment)
        if any(transition.atoms for transition in self._transitions):
            widths = np.diff(np.maximum(times, since[:, None]), axis=1, prepend=since[:, None])
            instant |= (widths <= 2 * LEFT_LIMIT * times)[..., None]
        return instant
