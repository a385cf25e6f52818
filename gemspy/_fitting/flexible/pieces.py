"""Cutting a clock into pieces of constant hazard, and each person's time at risk in them."""

from dataclasses import dataclass, replace

import numpy as np

from gemspy._basics.arrays import Array, Mask, Times, Value, spread
from gemspy._fitting.flexible.variables import LEAST_COUNT

#: A piece has about so many events, and there are at most so many pieces of that kind.
_EVENTS_PER_PIECE = 15
_MOST_PIECES = 25
#: Further cuts at so many even steps keep the pieces short where events are sparse.
_EVEN_PIECES = 6
#: A time with at least this share of the events, such as a yearly visit, gets a piece of its own.
_HEAPED_SHARE = 1 / 50
#: The integrated hazard of an interval in which everybody leaves.
_CERTAIN = 12.0


@dataclass(frozen=True)
class Spells:
    """Intervals at risk on one clock. An end is known only to lie within `width` before `until`."""

    since: Times
    until: Times
    width: Value
    is_event: Mask
    #: Whether the spell ends in the event or in a competing one.
    is_exit: Mask

    def shifted(self, offset: Value) -> "Spells":
        """The spells on a clock that is ahead by an offset for each."""
        return replace(self, since=np.maximum(self.since + offset, 0), until=self.until + offset)

    def cuts(self) -> Times:
        """The times at which the hazard may change."""
        widths = spread(self.width, len(self.until))[self.is_event]
        times = self.until[self.is_event]
        if len(times) < 2 * LEAST_COUNT:
            return np.empty(0)
        ordered = np.sort(times)
        n_pieces = int(np.clip(len(times) // _EVENTS_PER_PIECE, 2, _MOST_PIECES))
        quantiles = ordered[len(times) * np.arange(1, n_pieces) // n_pieces]
        even = np.linspace(self.since.min(), self.until.max(), _EVEN_PIECES + 1)[1:-1]
        # Each cut is the end of an interval of rounding, so that none of those is split.
        ends = np.sort(self.until)
        even = ends[np.searchsorted(ends, even).clip(max=len(ends) - 1)]
        tails = ordered[[LEAST_COUNT - 1, -LEAST_COUNT]]

        distinct, first, counts = np.unique(self._merged(times), True, return_counts=True)
        is_heaped = counts >= max(LEAST_COUNT, _HEAPED_SHARE * len(times))
        heaps = distinct[is_heaped]
        before_heaps = heaps - widths[first][is_heaped]
        cuts = np.unique(self._merged(np.r_[quantiles, even, tails, heaps, before_heaps]))
        margin = self._precision()
        return np.asarray(cuts[(cuts > self.since.min() + margin) & (cuts < ends[-1] - margin)])

    def exposure(self, cuts: Times) -> tuple[Array, Array]:
        """The time at risk by spell and piece, and the piece in which each spell ends."""
        ends = self._expected_ends()
        starts = np.append(0, cuts)
        widths = np.append(np.diff(starts), np.inf)
        until_end = np.clip(ends[:, None] - starts, 0, widths)
        until_entry = np.clip(self.since[:, None] - starts, 0, widths)
        return until_end - until_entry, np.searchsorted(cuts, ends)

    def _expected_ends(self) -> Times:
        """The mean time of leaving within its interval, given the share who leave in that one.

        With it, the estimated rate gives back that share however coarse the rounding is.
        """
        until = self._merged(self.until)
        times, position, n_leaving = np.unique(until[self.is_exit], False, True, True)
        n_entered = np.searchsorted(np.sort(self._merged(self.since)), times)
        n_at_risk = np.maximum(n_entered - np.searchsorted(np.sort(until), times), n_leaving)
        with np.errstate(divide="ignore"):
            integrated = np.minimum(-np.log1p(-n_leaving / n_at_risk), _CERTAIN)
        fraction_lived = 1 / integrated - 1 / np.expm1(integrated)
        widths = np.minimum(self.width, self.until - self.since)[self.is_exit]
        ends = self.until.copy()
        ends[self.is_exit] -= widths * (1 - fraction_lived[position])
        return ends

    def _precision(self) -> float:
        return float(np.min(self.width)) / 100

    def _merged(self, times: Times) -> Times:
        """Times that are equal where only the arithmetic of floats parts them."""
        return np.round(times, int(np.ceil(-np.log10(self._precision()))) + 1)
