"""Cox models on the reset clock, solved by convolution.

If a hazard depends only on the time since entry, the exits from a state are the convolution of its
entries with the distribution of the stay. Moves are counted at a set of *points* in time. Those are
either all the times at which anybody can move (``jump_sums.py``), or equally spaced
(``lattice.py``). This file has what the two have in common.
"""

import numpy as np

from gemspy._basics.arrays import Array, Index, Times
from gemspy._solver.flows import FlowNetwork, FlowsByVariant
from gemspy._solver.hazards import CaseHazards, TransitionHazard
from gemspy._solver.kernel import SemiMarkovKernel
from gemspy._solver.limits import limit_block_size, refuse
from gemspy._solver.mesh import Mesh
from gemspy._solver.trajectory import StateCondition, Trajectory
from gemspy._workers.parallel import raise_if_cancelled

#: The most routes × cases × points in a block.
_MAX_NUMBERS = 2**21
#: Moves are followed until the share still to be followed is below this, in at most so many rounds.
_REMAINING_SHARE = 1e-11
_MAX_ROUNDS = 1000
#: Stands for an infinite increment of a cumulative hazard: exp(-100) is as good as 0.
_CERTAIN_EXIT = 100
#: A cell that is a smaller share of the period has next to no width.
_NARROW_CELL = 1e-10


class Convolution(FlowNetwork):
    """The moves of a block of cases at some points in time. A subclass convolves them.

    *Moves* are the shares that move at each point, of shape (routes, cases, points). *Flows* are
    their cumulative sums at given times, of shape (routes, times, cases).

    Parameters
    ----------
    hazards
        The transitions.
    points
        The sorted times of the points.
    first_points, first_ends
        The points at which the first stay can end, and the time up to which each takes its exits.
    """

    def __init__(
        self, hazards: CaseHazards, points: Times, first_points: Index, first_ends: Times
    ) -> None:
        super().__init__(hazards)
        self.points = points
        self._first_points = first_points
        self._first_ends = first_ends
        limit_block_size(self.n_cases, _MAX_NUMBERS / len(points) / self.n_routes)

    def exits(self, state: int, entries: Array) -> Array:
        """The moves by each route out of a state, given its entries of shape (cases, points)."""
        raise NotImplementedError

    def last_point(self, times: Times) -> Index:
        """For each time, the last point whose moves have been made by then."""
        raise NotImplementedError

    def first_stay(self, times: Times) -> tuple[Array, Array]:
        """The exits from the stay in which people start: as moves, and as flows at `times`."""
        flows = self._first_stay_flows(np.concatenate([self._first_ends, times]))
        at_points, at_times = np.split(flows, [len(self._first_ends)], axis=1)
        moves = np.zeros((self.n_routes, self.n_cases, len(self.points)))
        moves[..., self._first_points] = np.diff(at_points, axis=1, prepend=0).swapaxes(1, 2)
        return moves, at_times

    def increments(self, state: int, transitions: list[TransitionHazard], ends: Times) -> Array:
        """Some transitions' hazards in a stay that begins at the start, from each end to the next.

        The shape is (the state's routes, cases, ends).
        """
        routes = self.hazards.routes(state)
        start = np.array([self.hazards.start])
        increments = np.zeros((len(routes), self.n_cases, len(ends)))
        for transition in transitions if len(ends) else ():
            cumulative = self.hazards.integrated(transition, state, start, start, ends[None])
            row = routes.index(transition.route)
            increments[row] += np.fmax(np.diff(cumulative[0].T, prepend=0), 0)
        return increments

    def subsequent_moves(self, moves: Array, absorbing: tuple[int, ...]) -> Array:
        """All the moves that follow from the given ones, if the `absorbing` states are not left.

        The states are taken in the order of the diagram, so one round is enough without loops.
        """
        total = np.zeros_like(moves)
        pending_entries = np.tensordot(self.into, moves, 1)
        rank = self.hazards.cases.model.graph.rank
        states = [state for state in self.intermediate_states if state not in absorbing]
        states.sort(key=lambda state: rank[state])
        for _ in range(_MAX_ROUNDS):
            raise_if_cancelled()
            if not states or np.abs(pending_entries[states].sum(axis=-1)).max() < _REMAINING_SHARE:
                return total
            for state in states:
                exits = self.exits(state, pending_entries[state])
                pending_entries[state] = 0
                total[self.rows(state)] += exits
                for target, arrivals in zip(self.target[self.rows(state)], exits, strict=True):
                    pending_entries[target] += arrivals
        refuse(f"people go round a loop of its Cox models more than {_MAX_ROUNDS:,} times")

    def flows_at(self, moves: Array, times: Times) -> Array:
        """The sums of the moves up to each of the times."""
        # There are far more points than times, and sums are quicker than cumulative sums.
        stops, stop_of_time = np.unique(self.last_point(times) + 1, return_inverse=True)
        sums = np.add.reduceat(moves[..., : stops[-1]], np.append(0, stops[:-1]), axis=-1)
        return np.cumsum(sums, axis=-1)[..., stop_of_time].swapaxes(1, 2)

    def flow_integrals(self, moves: Array, times: Times) -> Array:
        """The integrals of the flows up to each time t, to which a move at s adds t - s."""
        flows = self.flows_at(moves, times)
        return flows * times[:, None] - self.flows_at(moves * self.points, times)

    def _first_stay_flows(self, times: Times) -> Array:
        """The flows out of the first stay, at these times."""
        hazards = self.hazards
        flows = np.zeros((self.n_routes, len(times), self.n_cases))
        if hazards.initial in hazards.out_of:
            # Competing transitions share people exactly only on a mesh through all their jumps.
            jumps = [
                transition.breakpoint_times(hazards.initial_entry)
                for transition in hazards.out_of[hazards.initial]
            ]
            points = np.unique(np.clip(np.concatenate([times, *jumps]), hazards.start, hazards.end))
            exits = SemiMarkovKernel(hazards, hazards.initial, Mesh(points)).for_first_stay()
            flows[self.rows(hazards.initial)] = exits[:, np.searchsorted(points, times)]
        return flows


def solve_by_convolution(
    convolution: Convolution, mesh: Mesh, condition: StateCondition | None
) -> Trajectory:
    """Follow people through all their stays, and read the result off at the mesh's times."""
    hazards = convolution.hazards
    times = mesh.times
    # The first stay needs no convolution, so its flows at the mesh's times are taken exactly.
    first_moves, first_flows = convolution.first_stay(times)
    shares = convolution.initial_shares
    # The exits from later stays that have begun by the time of the condition.
    under_way = np.zeros_like(first_moves)

    if condition is not None:
        first = mesh.position(condition.time)
        times = times[first:]
        first_flows = first_flows[:, first:]
        followed = condition.mask(hazards.n_states)
        is_past = np.arange(len(convolution.points)) <= convolution.last_point(times[:1])
        later_moves = convolution.subsequent_moves(first_moves, absorbing=())
        flows_so_far = first_flows[:, :1] + convolution.flows_at(later_moves, times[:1])
        shares = convolution.occupancy(shares, flows_so_far)[:, 0] * followed[:, None]
        past_entries = np.tensordot(convolution.into, (first_moves + later_moves) * is_past, 1)
        for state in convolution.intermediate_states:
            under_way[convolution.rows(state)] = (
                convolution.exits(state, past_entries[state]) * ~is_past
            )
        from_followed = followed[convolution.source, None, None]
        first_flows = (first_flows - first_flows[:, :1]) * from_followed
        first_moves = first_moves * ~is_past * from_followed
        under_way = under_way * from_followed

    variants: FlowsByVariant = {}
    # The model itself comes last, because its moves are used after the loop.
    for absorbing in [*convolution.absorbing_sets, ()]:
        is_open = ~np.isin(convolution.source, absorbing)[:, None, None]
        later_moves = convolution.subsequent_moves((first_moves + under_way) * is_open, absorbing)
        later_moves += under_way * is_open
        variants[absorbing] = first_flows * is_open + convolution.flows_at(later_moves, times)

    widths = np.diff(times)[:, None]
    flow_integrals = convolution.flow_integrals(first_moves + later_moves, times)
    mean_flows = np.diff(flow_integrals, axis=1) / widths
    # In a cell of next to no width, that quotient is rounding noise.
    is_wide = widths > _NARROW_CELL * (hazards.end - hazards.start)
    mean_flows = np.where(is_wide, mean_flows, variants[()][:, :-1])
    return convolution.trajectory(times, shares, variants, mean_flows)


def exit_probabilities(increments: Array) -> tuple[Array, Array]:
    """From competing hazards' increments, the probability of each exit, and the total increment."""
    increments = np.minimum(increments, _CERTAIN_EXIT)
    total = increments.sum(axis=0)
    return increments * np.where(total > 0, -np.expm1(-total) / total, 0), total


def stay_probabilities(increments: Array) -> Array:
    """From competing hazards' increments, the probability that a stay ends by each, at each."""
    exits, total = exit_probabilities(increments)
    exits[..., 1:] *= np.exp(-np.cumsum(total[:, :-1], axis=-1))
    return exits
