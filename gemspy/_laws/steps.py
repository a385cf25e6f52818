"""A cumulative hazard that is a step function, as that of a Cox model or a Kaplan–Meier curve."""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Array, Index, Times, Value, count_below, is_zero
from gemspy._basics.checks import GemspyError
from gemspy._basics.times import SAME_TIME, latest
from gemspy._functions.arguments import NON_NEGATIVE, Argument, GivenVector
from gemspy._laws.base import Family, Law
from gemspy._laws.piecewise import PiecewiseLinear
from gemspy._people.subset import Subset

#: The width of a ramp, as a share of the time of the last jump.
_RAMP_WIDTH = 1e-9
#: A ramp ends this share of its time early, so that no part of it counts as equal to that time.
_CLEARANCE = 10 * SAME_TIME
#: An entry up to so many ramp widths before a jump counts as tied with it, since the move into the
#: state may itself have come on a ramp.
_TIE_WIDTHS = 100
#: Data may start this share of their range after the clock does, without a warning. The first
#: person to enter a risk set always does so a little after 0.
_LATE_START = 0.05
#: The first words of the warning of `beyond_data_warnings`.
BEYOND_DATA_WARNING = "People are followed beyond the data"


class GivenSteps(NamedTuple):
    """The arguments from which a `Steps` law was made, which a model file keeps."""

    times: Times
    jumps: Array
    lead: int
    blocks: Index | None
    among: tuple[int, int] | None


class Steps(Family[Array, Array]):
    """A law whose cumulative hazard jumps at set times, and is flat between them.

    Each jump is spread over a very short ramp just before its time. Competing events that jump at
    one time thus share the people in proportion to their jumps, whichever is listed first, and
    come before whatever else is due then. The ramps only settle that order: `exact_times` gives the
    time at which an event happens.

    Parameters
    ----------
    times, jumps
        The times and sizes of the jumps. Competing events give the same times, with jumps of 0
        where they have none, so that their ramps coincide.
    known
        The first and last reading of the clock that the data cover.
    lead
        The number of ramp widths by which each ramp ends before its time. With a greater lead than
        the moves into its state have, a ramp is over when people arrive at that time.
    blocks, factors
        The position of the first jump in each block of consecutive jumps, and the factor that
        multiplies each block. The factors carry the uncertainty of a baseline hazard.
    among
        If strata keep their factors in one vector: where this one's begin, and its length.

    Notes
    -----
    The cumulative hazard is the composition of two piecewise linear functions. The ramps lead from
    time to the estimated cumulative hazard, and the blocks lead from that to the scaled one. The
    formulas take the blocks' factors, and the scaled cumulative hazard at each block's start.
    """

    smooth = True

    def __init__(
        self,
        times: Times,
        jumps: Array,
        known: tuple[float, float],
        lead: int = 0,
        blocks: Index | None = None,
        factors: GivenVector = (1.0,),
        among: tuple[int, int] | None = None,
    ) -> None:
        self.known = known
        self.given = GivenSteps(times=times, jumps=jumps, lead=lead, blocks=blocks, among=among)
        full_width = _RAMP_WIDTH * (times.max() or known[1] or 1)
        # Each ramp and its lead must fit after 0, and after the jump before.
        observed_times = times
        times = np.maximum(times, (lead + 2) * full_width)
        widths = np.minimum(full_width, np.diff(times, prepend=0) / (lead + 2))
        kept = (jumps > 0) & (widths > 0)
        #: The times of the jumps that are not 0.
        self.times = observed_times[kept]
        #: When each of their ramps is over. That is later only for a jump at, or next to, time 0.
        self.over_by = times[kept]
        #: How long before a jump an entry counts as tied with it.
        self.tie_tolerance = _TIE_WIDTHS * full_width
        self.jumps = jumps[kept]

        self._ramp_ends = (times - lead * widths)[kept] * (1 - _CLEARANCE)
        just_before_ends = np.nextafter(self._ramp_ends, 0)
        self._ramp_starts = np.minimum(self._ramp_ends - widths[kept], just_before_ends)
        ramp_slopes = self.jumps / (self._ramp_ends - self._ramp_starts)
        # Flat pieces alternate with ramps, and the first and the last piece are flat.
        edges = np.append(0, np.column_stack([self._ramp_starts, self._ramp_ends]))
        slopes = np.append(np.column_stack([0 * self.jumps, ramp_slopes]), 0)
        self._ramps = PiecewiseLinear(edges)
        self._slopes, self._starts = self._ramps.tabulate(slopes[:, None])

        total_before = np.cumsum(jumps) - jumps
        block_edges = np.zeros(1) if blocks is None else np.append(0, total_before[blocks[1:]])
        self._blocks = PiecewiseLinear(block_edges)
        first_factor, self._n_factors = among or (0, len(block_edges))
        self._own_factors = slice(first_factor, first_factor + len(block_edges))
        super().__init__(Argument(factors, "factors", NON_NEGATIVE, vector=True))

    def __repr__(self) -> str:
        return f"Steps({len(self.jumps):,} jumps, up to {self.known[1]:.6g})"

    def _details(self) -> list[str]:
        return [str(hash(self.jumps.tobytes()))]

    def breaks(self) -> Times:
        return self._ramps.edges[1:]

    def check_together(self, place: str, known: Mapping[str, Value]) -> None:
        if known and np.size(known["factors"], 0) != self._n_factors:
            raise GemspyError(f"The steps of {place} need {self._n_factors} factors.")

    def _values(self, subset: Subset) -> tuple[Array, Array]:
        factors = self.arguments["factors"]
        if factors.name is not None and factors.name not in subset.setting.parameters:
            return self._blocks.tabulate(np.ones((len(self._blocks.edges), 1)))
        return self._blocks.tabulate(np.asarray(factors(subset))[self._own_factors])

    def own_inputs(self, known: Collection[str]) -> frozenset[str]:
        """The factors' parameter is optional. Without it, the law is the estimate itself."""
        return super().own_inputs(known).intersection(known)

    def cumulative(self, t: Value, factors: Array, totals: Array) -> Value:
        t = np.minimum(t, self._ramps.edges[-1])
        estimate = self._ramps.value(t, self._slopes, self._starts)
        return self._blocks.value(estimate, factors, totals)

    def hazard(self, t: Value, factors: Array, totals: Array) -> Value:
        estimate = self._ramps.value(t, self._slopes, self._starts)
        return self._blocks.slope(estimate, factors) * self._ramps.slope(t, self._slopes)

    def inverse(self, total: Array, factors: Array, totals: Array) -> Array:
        estimate = self._blocks.inverse(total, factors, totals)
        return self._ramps.inverse(estimate, self._slopes, self._starts)

    def inverse_cumulative_hazard(
        self, subset: Subset, since: Value, exponential_draw: Array, limit: Value
    ) -> Array:
        """The event times. As in a risk set, whoever enters at the time of a jump misses it."""
        if not is_zero(since):
            ramps_begun = count_below(self._ramp_starts, since + self.tie_tolerance)
            end_of_latest = np.append(0, self._ramp_ends)[ramps_begun]
            since = np.where(since > 0, np.maximum(since, end_of_latest), since)
        return super().inverse_cumulative_hazard(subset, since, exponential_draw, limit)

    def exact_times(self, readings: Array) -> Array:
        """Replace each reading that lies on a ramp, but for rounding, by the time of its jump."""
        if not len(self.times):
            return readings
        between_ramps = (self._ramp_ends[:-1] + self._ramp_starts[1:]) / 2
        nearest = self.times[count_below(between_ramps, readings)]
        return np.where(np.abs(readings - nearest) <= self.tie_tolerance, nearest, readings)


def steps_of(law: Law) -> Steps | None:
    """The step function that a law is made from, if there is one."""
    return next((layer for layer in law.layers() if isinstance(layer, Steps)), None)


def beyond_data_warnings(
    law: Law, place: str, readings: Callable[[], tuple[float, float]]
) -> set[str]:
    """A set of one warning if a step function is used outside its data, or else an empty set.

    ``readings`` gives the first and last reading of the law's clock in the run. It is called only
    for a law with a step function in it.
    """
    steps = steps_of(law)
    if steps is None:
        return set()
    first, last = steps.known
    since, until = readings()
    if until > latest(last) or since < first - _LATE_START * (last - first):
        return {
            f"{BEYOND_DATA_WARNING} of {place}, which cover {first:.6g} to {last:.6g} on its "
            "clock. Outside that, its hazard is 0, so too few make the move. Stay within the "
            'data, or extrapolate with a parametric family such as "spline".'
        }
    return set()
