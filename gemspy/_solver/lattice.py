"""Cox models on the reset clock, solved by convolution on a lattice of equally spaced times.

A large Cox model's cumulative hazard has thousands of jumps, and after two moves there are too many
sums of their times to list. On equally spaced times, an FFT gives the convolution quickly.

If the data's times are whole multiples of a unit, such as a day, the lattice is aligned to it, and
the Cox models' jumps and ties are exact. Otherwise each jump goes to the nearest point. That error
does not fall regularly with the step, so answers are not extrapolated.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Array, Index, Times
from gemspy._solver.convolution import (
    Convolution,
    exit_probabilities,
    solve_by_convolution,
    stay_probabilities,
)
from gemspy._solver.hazards import CaseHazards, TransitionHazard
from gemspy._solver.limits import refuse
from gemspy._solver.mesh import Mesh
from gemspy._solver.trajectory import StateCondition, Trajectory

#: The points of the first lattice, and the most that a common unit of the data may call for.
_FIRST_POINTS = 2**14
_MAX_UNIT_POINTS = 16 * _FIRST_POINTS
#: A jump lies on a point if it is within this share of the period.
_ON_POINT = 1e-10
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
    return solve_by_convolution(_Lattice(hazards, mesh), mesh, condition)


class _TimeHazards(NamedTuple):
    """The effect of the hazards out of a state that depend on the time itself."""

    #: For each route, the probability of leaving by them at each point.
    exits: Array
    #: The probability of surviving them from the start to the middle of each point.
    survival: Array
    #: The factor that takes survival from the end of a point back to its middle.
    half_step: Array


class _StayDistribution(NamedTuple):
    """How a stay ends, by hazards on the time since entry and by hazards on the time itself."""

    #: For each route, the Fourier transform of the probability of leaving by it after each
    #: duration, if only the hazards on the time since entry acted.
    duration_spectrum: Array
    #: None if there are no hazards on the time itself.
    by_time: _TimeHazards | None


class _Lattice(Convolution):
    """A lattice of times, and the convolutions on it."""

    def __init__(self, hazards: CaseHazards, mesh: Mesh) -> None:
        from scipy import fft

        span = hazards.end - hazards.start
        min_points = _FIRST_POINTS * 2**mesh.level
        unit = common_unit(hazards)
        if unit is None:
            self.step = span / min_points
        elif hazards.only_cox:
            self.step = unit  # Nothing happens between multiples of the unit.
        else:
            self.step = unit / np.ceil(unit * min_points / span)
        self.n_points = int(span / self.step + 0.5) + 2
        points = hazards.start + self.step * np.arange(self.n_points)
        #: A point takes what happens up to half a step after it.
        self._point_ends = np.minimum(points + self.step / 2, hazards.end)
        first_transitions = hazards.out_of.get(hazards.initial, [])
        first_points = self._points_with_hazard(first_transitions, hazards.initial_entry)
        super().__init__(hazards, points, first_points, self._point_ends[first_points])
        # A time is rounded to the nearest point, or down if all jumps lie exactly on points.
        self._rounding = 0.5 if unit is None else 1e-7
        # Twice the length keeps the circular convolution from wrapping round.
        self._fft_length = int(fft.next_fast_len(2 * self.n_points, real=True))
        self._stays = {state: self._stay_distribution(state) for state in self.intermediate_states}

    def exits(self, state: int, entries: Array) -> Array:
        """The moves by each route out of a state, given its entries of shape (cases, points)."""
        stay = self._stays[state]
        if stay.by_time is None:
            return self._convolve(entries, stay.duration_spectrum)
        # Surviving the hazards on the time itself from s to t has probability S(t) / S(s). So
        # divide the entries by S, convolve, and multiply by S again.
        time_exits, survival, half_step = stay.by_time
        rescaled = entries / survival
        if rescaled.sum(axis=-1).max() > _MAX_RESCALED_ENTRIES:
            refuse(
                "a Cox model on the reset clock competes with a transition on another clock that "
                "almost nobody survives"
            )
        by_duration = self._convolve(rescaled, stay.duration_spectrum)
        net_entries = rescaled - by_duration.sum(axis=0)
        at_risk = np.cumsum(net_entries, axis=-1) - net_entries / 2
        return np.asarray((by_duration + at_risk * time_exits * half_step) * survival)

    def last_point(self, times: Times) -> Index:
        """For each time, the last point whose moves have been made by then."""
        return np.asarray((times - self.points[0]) / self.step + self._rounding, np.intp)

    def _points_with_hazard(self, transitions: list[TransitionHazard], entered: float) -> Index:
        """The points at which these transitions can end a stay that began at `entered`."""
        if not all(transition.cox_baseline for transition in transitions):
            return np.arange(self.n_points)
        # A jump that the end of the period cuts short has no breakpoint to end it.
        times = [self._point_ends[-1:], *(one.breakpoint_times(entered) for one in transitions)]
        points = np.searchsorted(self._point_ends, np.concatenate(times))
        return np.unique(np.minimum(points, self.n_points - 1))

    def _stay_distribution(self, state: int) -> _StayDistribution:
        """Put the hazards out of a state on the lattice."""
        transitions = self.hazards.out_of[state]
        on_duration = [one for one in transitions if _depends_on_duration_only(one)]
        on_time = [one for one in transitions if not _depends_on_duration_only(one)]

        points = self._points_with_hazard(on_duration, self.hazards.start)
        at_points = stay_probabilities(
            self.increments(state, on_duration, self._point_ends[points])
        )
        probabilities = np.zeros((*at_points.shape[:2], self._fft_length))
        probabilities[..., points] = at_points
        spectrum = np.fft.rfft(probabilities)
        if not on_time:
            return _StayDistribution(spectrum, by_time=None)

        exits, total = exit_probabilities(self.increments(state, on_time, self._point_ends))
        # It will be divided by, so it must not be 0.
        survival = np.maximum(np.exp(-np.cumsum(total, axis=-1)), 1e-200)
        half_step = np.exp(total / 2)
        by_time = _TimeHazards(exits, survival * half_step, half_step) if total.any() else None
        return _StayDistribution(spectrum, by_time)

    def _convolve(self, entries: Array, spectrum: Array) -> Array:
        """Convolve entries along the lattice with the sequences that have these transforms."""
        product = np.fft.rfft(entries, self._fft_length) * spectrum
        return np.asarray(np.fft.irfft(product, self._fft_length)[..., : self.n_points])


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


def common_unit(hazards: CaseHazards) -> float | None:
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
