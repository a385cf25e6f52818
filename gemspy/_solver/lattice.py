"""Cox models on the reset clock, solved by convolution on a lattice of equally spaced times.

A Cox model's cumulative hazard has thousands of jumps, and after two moves no mesh could pass
through all their sums. But if a hazard depends only on the time since entry, the exits from a state
are the convolution of its entries with the distribution of the stay, which an FFT gives quickly.

If the data's times are whole multiples of a unit, such as a day, the lattice is aligned to it, and
the Cox models' jumps and ties are exact. Otherwise each jump goes to the nearest point. That error
does not fall regularly with the step, so answers are not extrapolated.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Array, Times
from gemspy._solver.flows import FlowNetwork, FlowsByVariant
from gemspy._solver.hazards import CaseHazards, TransitionHazard
from gemspy._solver.kernel import SemiMarkovKernel
from gemspy._solver.limits import limit_block_size, refuse
from gemspy._solver.mesh import Mesh
from gemspy._solver.trajectory import StateCondition, Trajectory
from gemspy._workers.parallel import raise_if_cancelled

#: The points of the first lattice, and the most that a common unit of the data may call for.
_FIRST_POINTS = 2**14
_MAX_UNIT_POINTS = 16 * _FIRST_POINTS
#: A jump lies on a point if it is within this share of the period.
_ON_POINT = 1e-10
#: The most routes × cases × points in a block.
_MAX_NUMBERS = 2**21
#: Moves are followed until the share still to be followed is below this, in at most so many rounds.
_REMAINING_SHARE = 1e-11
_MAX_ROUNDS = 1000
#: Stands for an infinite increment of a cumulative hazard: exp(-100) is as good as 0.
_CERTAIN_EXIT = 100
#: Entries are divided by a survival probability. Beyond this total, the FFT's rounding would show.
_MAX_RESCALED_ENTRIES = 1e7


def fits_lattice(hazards: CaseHazards) -> bool:
    """Whether the lattice method applies to a model and its question.

    It does if there are no fixed times, no reward reads the time of entry, and each hazard after
    the first move depends either on the time since entry alone, or smoothly on the time itself.
    """
    if hazards.requirements.states_by_entry:
        return False
    if any(transition.atoms for transition in hazards.transitions):
        return False
    return all(
        _depends_on_duration_only(one) or (one.is_markov and one.cox_baseline is None)
        for state in hazards.later_states
        for one in hazards.out_of.get(state, ())
    )


def solve_lattice(hazards: CaseHazards, mesh: Mesh, condition: StateCondition | None) -> Trajectory:
    """Solve on a lattice as fine as the mesh's level asks, and read the result off at its times."""
    lattice = _Lattice(hazards, mesh)
    times = mesh.times
    # The first stay needs no convolution, so its flows at the mesh's times are taken exactly.
    first_moves, first_flows = lattice.first_stay(times)
    shares = lattice.initial_shares
    # The exits from later stays that have begun by the time of the condition.
    under_way = np.zeros_like(first_moves)

    if condition is not None:
        first = mesh.position(condition.time)
        times = times[first:]
        first_flows = first_flows[:, first:]
        followed = condition.mask(hazards.n_states)
        is_past = np.arange(lattice.n_points) <= lattice.last_point(times[:1])
        later_moves = lattice.subsequent_moves(first_moves, absorbing=())
        flows_so_far = first_flows[:, :1] + lattice.flows_at(later_moves, times[:1])
        shares = lattice.occupancy(shares, flows_so_far)[:, 0] * followed[:, None]
        past_entries = np.tensordot(lattice.into, (first_moves + later_moves) * is_past, 1)
        for state in lattice.intermediate_states:
            under_way[lattice.rows(state)] = lattice.exits(state, past_entries[state]) * ~is_past
        from_followed = followed[lattice.source, None, None]
        first_flows = (first_flows - first_flows[:, :1]) * from_followed
        first_moves = first_moves * ~is_past * from_followed
        under_way = under_way * from_followed

    variants: FlowsByVariant = {}
    # The model itself comes last, because its moves are used after the loop.
    for absorbing in [*lattice.absorbing_sets, ()]:
        is_open = ~np.isin(lattice.source, absorbing)[:, None, None]
        later_moves = lattice.subsequent_moves((first_moves + under_way) * is_open, absorbing)
        later_moves += under_way * is_open
        variants[absorbing] = first_flows * is_open + lattice.flows_at(later_moves, times)

    widths = np.diff(times)[:, None]
    mean_flows = np.diff(lattice.flow_integrals(first_moves + later_moves, times), axis=1) / widths
    # In a cell of next to no width, that quotient is rounding noise.
    mean_flows = np.where(widths > 1e-6 * lattice.step, mean_flows, variants[()][:, :-1])
    return lattice.trajectory(times, shares, variants, mean_flows)


class _StayDistribution(NamedTuple):
    """How a stay ends, by hazards on the time since entry and by hazards on the time itself."""

    #: For each route, the Fourier transform of the probability of leaving by it after each
    #: duration, if only the hazards on the time since entry acted.
    duration_spectrum: Array
    #: For each route, the probability of leaving at each point by the hazards on the time itself.
    #: It is empty if there are none.
    time_exits: Array
    #: The probability of surviving those hazards from the start to the end of each point.
    time_survival: Array
    #: The factor that takes this survival back to the middle of the point.
    half_step: Array


class _Lattice(FlowNetwork):
    """A lattice of times, and the convolutions on it.

    *Moves* are the shares that move at each point, of shape (routes, cases, points). *Flows* are
    their cumulative sums at given times, of shape (routes, times, cases).
    """

    def __init__(self, hazards: CaseHazards, mesh: Mesh) -> None:
        from scipy import fft

        super().__init__(hazards)
        span = hazards.end - hazards.start
        min_points = _FIRST_POINTS * 2**mesh.level
        unit = _common_unit(hazards)
        if unit is None:
            self.step = span / min_points
        elif any(transition.cox_baseline is None for transition in hazards.transitions):
            self.step = unit / np.ceil(unit * min_points / span)
        else:
            self.step = unit  # Nothing happens between multiples of the unit.
        self.n_points = int(span / self.step + 0.5) + 2
        limit_block_size(self.n_cases, _MAX_NUMBERS / self.n_points / self.n_routes)
        self._points = hazards.start + self.step * np.arange(self.n_points)
        #: A point takes what happens up to half a step after it.
        self._point_ends = np.minimum(self._points + self.step / 2, hazards.end)
        # A time is rounded to the nearest point, or down if all jumps lie exactly on points.
        self._rounding = 0.5 if unit is None else 1e-7
        # Twice the length keeps the circular convolution from wrapping round.
        self._fft_length = int(fft.next_fast_len(2 * self.n_points, real=True))
        self._stays = {state: self._stay_distribution(state) for state in self.intermediate_states}

    def first_stay(self, times: Times) -> tuple[Array, Array]:
        """The exits from the stay in which people start: as moves, and as flows at `times`."""
        all_times = np.concatenate([self._point_ends, times])
        order = np.argsort(all_times, kind="stable")
        flows = self._first_stay_flows(all_times[order])[:, np.argsort(order)]
        at_points, at_times = np.split(flows, [self.n_points], axis=1)
        moves = np.diff(at_points, axis=1, prepend=0).swapaxes(1, 2)
        return np.ascontiguousarray(moves), at_times

    def exits(self, state: int, entries: Array) -> Array:
        """The moves by each route out of a state, given its entries of shape (cases, points)."""
        stay = self._stays[state]
        if not len(stay.time_exits):
            return self._convolve(entries, stay.duration_spectrum)
        # Surviving the hazards on the time itself from s to t has probability S(t) / S(s). So
        # divide the entries by S, convolve, and multiply by S again.
        survival = stay.time_survival * stay.half_step
        rescaled = entries / survival
        if rescaled.sum(axis=-1).max() > _MAX_RESCALED_ENTRIES:
            refuse(
                "a Cox model on the reset clock competes with a transition on another clock that "
                "almost nobody survives"
            )
        by_duration = self._convolve(rescaled, stay.duration_spectrum)
        net_entries = rescaled - by_duration.sum(axis=0)
        at_risk = np.cumsum(net_entries, axis=-1) - net_entries / 2
        return np.asarray((by_duration + at_risk * stay.time_exits * stay.half_step) * survival)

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

    def last_point(self, times: Times) -> Array:
        """For each time, the last point whose moves have been made by then."""
        return np.asarray((times - self._points[0]) / self.step + self._rounding, np.intp)

    def flows_at(self, moves: Array, times: Times) -> Array:
        """The sums of the moves up to each of the times."""
        return np.cumsum(moves, axis=-1)[..., self.last_point(times)].swapaxes(1, 2)

    def flow_integrals(self, moves: Array, times: Times) -> Array:
        """The integrals of the flows up to each time t, to which a move at s adds t - s."""
        flows = self.flows_at(moves, times)
        return flows * times[:, None] - self.flows_at(moves * self._points, times)

    def _first_stay_flows(self, times: Times) -> Array:
        """The flows out of the first stay, at sorted times."""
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

    def _stay_distribution(self, state: int) -> _StayDistribution:
        """Put the hazards out of a state on the lattice."""
        hazards = self.hazards
        routes = hazards.routes(state)
        start = self._points[:1]
        by_duration = np.zeros((len(routes), self.n_cases, self.n_points))
        by_time = np.zeros_like(by_duration)
        for transition in hazards.out_of[state]:
            cumulative = hazards.integrated(transition, state, start, start, self._point_ends[None])
            increments = by_duration if _depends_on_duration_only(transition) else by_time
            row = routes.index(transition.route)
            increments[row] += np.fmax(np.diff(cumulative[0].T, prepend=0), 0)

        duration_exits, duration_total = _exit_probabilities(by_duration)
        survival = np.exp(-np.cumsum(duration_total, axis=-1))
        survival_before = np.concatenate([np.ones_like(survival[:, :1]), survival[:, :-1]], axis=-1)
        time_exits, time_total = _exit_probabilities(by_time)
        return _StayDistribution(
            duration_spectrum=np.fft.rfft(duration_exits * survival_before, self._fft_length),
            time_exits=time_exits if by_time.any() else time_exits[:0],
            # It will be divided by, so it must not be 0.
            time_survival=np.maximum(np.exp(-np.cumsum(time_total, axis=-1)), 1e-200),
            half_step=np.exp(time_total / 2),
        )

    def _convolve(self, entries: Array, spectrum: Array) -> Array:
        """Convolve entries along the lattice with the sequences that have these transforms."""
        product = np.fft.rfft(entries, self._fft_length) * spectrum
        return np.asarray(np.fft.irfft(product, self._fft_length)[..., : self.n_points])


def _exit_probabilities(increments: Array) -> tuple[Array, Array]:
    """From competing hazards' increments, the probability of each exit, and the total increment."""
    increments = np.minimum(increments, _CERTAIN_EXIT)
    total = increments.sum(axis=0)
    return increments * np.where(total > 0, -np.expm1(-total) / total, 0), total


def _depends_on_duration_only(transition: TransitionHazard) -> bool:
    """Whether a hazard is the same function of the time since entry, whenever that entry was."""
    if transition.origin is not None or len(transition.by_epoch) > 1:
        return False
    return transition.by_epoch[0].inputs.isdisjoint(["time", "age", "history"])


def _jump_offsets(hazards: CaseHazards) -> Times:
    """The sorted times of the Cox models' jumps, counted from the start or from a later entry."""
    offsets = []
    resolution = 0.0
    for transition in hazards.transitions:
        baseline = transition.cox_baseline
        if baseline is None:
            continue
        if transition.origin is not None:
            origins = list(np.unique(transition.origin) - hazards.start)
        elif hazards.initial in transition.timer.sources:
            origins = [0.0, hazards.initial_entry - hazards.start]
        else:
            origins = [0.0]
        offsets += [origin + baseline.times for origin in origins]
        resolution = max(resolution, baseline.tie_tolerance)
    times: Times = np.unique(np.concatenate(offsets))
    span = hazards.end - hazards.start
    return times[(times > resolution) & (times <= span + resolution)]


def _common_unit(hazards: CaseHazards) -> float | None:
    """A length of which all the jumps' times are whole multiples; None if it would be too short."""
    span = hazards.end - hazards.start
    times = _jump_offsets(hazards)
    if not len(times):
        return span / _FIRST_POINTS
    unit = float(times[0])
    while span / unit < _MAX_UNIT_POINTS:
        off_lattice = np.abs(times - np.rint(times / unit) * unit) > _ON_POINT * span
        if not off_lattice.any():
            return unit
        in_units = Fraction(times[off_lattice.argmax()] / unit).limit_denominator(_MAX_UNIT_POINTS)
        unit /= max(in_units.denominator, 2)
    return None
