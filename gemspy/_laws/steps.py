"""A cumulative hazard that jumps at set times, as that of a Cox model or a Kaplan–Meier curve."""

from collections.abc import Callable, Collection, Mapping

import numpy as np

from gemspy._basics.arrays import Array, Index, Times, Value, count_below, is_zero
from gemspy._basics.checks import GemspyError
from gemspy._basics.times import latest
from gemspy._functions.arguments import NON_NEGATIVE, Argument, GivenVector
from gemspy._laws.base import Family, Law
from gemspy._laws.piecewise import Pieces
from gemspy._people.subset import Subset

#: The width of a ramp, as a share of the last time.
_RAMP = 1e-9
#: So many widths before a jump count as its time, since a move may have come on an earlier ramp.
_NEAR = 100
BEYOND = "People are followed beyond the data"


class Steps(Family[Array, Array]):
    """Each jump is a steep ramp, on which rivals that jump at one time share people by hazard.

    Parameters
    ----------
    times, jumps
        Rivals give the same times, with jumps of 0 where they have none.
    known
        The readings of the clock that the data cover.
    lead
        By how many widths its ramps end before their times. With a greater lead than the moves into
        its state, it is over when they happen.
    blocks, factors
        The first jump of each run of jumps, and what multiplies each run.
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
    ) -> None:
        self.known, self._width = known, _RAMP * (times.max() or known[1] or 1)
        times = np.maximum(times, (lead + 2) * self._width)
        width = np.minimum(self._width, np.diff(times, prepend=0) / (lead + 2))
        before = np.cumsum(jumps) - jumps
        some = (jumps > 0) & (width > 0)
        #: The times of its jumps, and how long before one counts as its time.
        self.times, self.near = times[some], _NEAR * self._width
        self.ends, self.jumps = (times - lead * width)[some], jumps[some]
        self._begins = np.minimum(self.ends - width[some], np.nextafter(self.ends, 0))
        rates = np.column_stack([0 * self.jumps, self.jumps / (self.ends - self._begins)])
        self._ramps = Pieces(np.append(0, np.column_stack([self._begins, self.ends])))
        self._base = self._ramps.table(np.append(rates, 0)[:, None])
        self._blocks = Pieces(np.zeros(1) if blocks is None else np.append(0, before[blocks[1:]]))
        super().__init__(Argument(factors, "factors", NON_NEGATIVE, vector=True))

    def __repr__(self) -> str:
        return f"Steps({len(self.jumps):,} jumps, up to {self.known[1]:.6g})"

    def _details(self) -> list[str]:
        return [str(hash(self.jumps.tobytes()))]

    def breaks(self) -> Times:
        return self._ramps.edges[1:]

    def check_together(self, place: str, known: Mapping[str, Value]) -> None:
        if known and np.size(known["factors"], 0) != len(self._blocks.edges):
            raise GemspyError(f"The steps of {place} need {len(self._blocks.edges)} factors.")

    def _values(self, subset: Subset) -> tuple[Array, Array]:
        factors = self.arguments["factors"]
        if factors.name is not None and factors.name not in subset.setting.parameters:
            return self._blocks.table(np.ones((len(self._blocks.edges), 1)))
        return self._blocks.table(np.asarray(factors(subset)))

    def own_inputs(self, known: Collection[str]) -> frozenset[str]:
        """Without its factors, it is the estimate itself."""
        return super().own_inputs(known).intersection(known)

    def cumulative(self, t: Value, factors: Array, totals: Array) -> Value:
        t = np.minimum(t, self._ramps.edges[-1])
        return self._blocks.cumulative(self._ramps.cumulative(t, *self._base), factors, totals)

    def hazard(self, t: Value, factors: Array, totals: Array) -> Value:
        factor = self._blocks.hazard(self._ramps.cumulative(t, *self._base), factors, totals)
        return factor * self._ramps.hazard(t, *self._base)

    def inverse(self, total: Array, factors: Array, totals: Array) -> Array:
        return self._ramps.inverse(self._blocks.inverse(total, factors, totals), *self._base)

    def reach(self, subset: Subset, since: Value, budget: Array, limit: Value) -> Array:
        """As in a risk set, whoever arrives at the time of a jump is not at risk of it."""
        if not is_zero(since):
            ramp = count_below(self._begins, since + self.near)
            since = np.where(since > 0, np.maximum(since, np.append(0, self.ends)[ramp]), since)
        return super().reach(subset, since, budget, limit)


def beyond_data(law: Law, place: str, readings: Callable[[], tuple[float, float]]) -> set[str]:
    """A warning, if the first or last reading of a law's clock is where its data say nothing."""
    for first, last in (one.known for one in law.layers() if isinstance(one, Steps)):
        since, until = readings()
        # The first to come into view does so a little after 0.
        if until > latest(last) or since < first - 0.05 * (last - first):
            return {
                f"{BEYOND} of {place}, which cover {first:.6g} to {last:.6g} on its clock. Outside "
                "that, its hazard is 0, so too few make the move. Stay within the data, or "
                'extrapolate with a parametric family such as "royston_parmar".'
            }
    return set()
