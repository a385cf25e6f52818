"""Sums over the risk sets of a Cox model, with strata and Efron's approximation for ties.

They are cumulative sums, so their cost is linear in the number of rows.
"""

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Times
from gemspy._estimators.risk_sets import RiskIntervals


class EfronRiskSets:
    """The risk set of each event, under Efron's approximation.

    Of ``d`` tied events, number ``k`` (from 0) has a risk set from which the fraction ``k / d`` of
    each tied row is removed. Arrays "for each event" are in order of stratum and time.
    """

    def __init__(self, spells: RiskIntervals, is_event: Mask, stratum: Index) -> None:
        rows = np.flatnonzero(is_event)
        distinct = np.unique(spells.until[rows])

        def position(times: Times) -> Index:
            """Each row's time as a whole number, on an axis along which the strata follow."""
            return stratum * (len(distinct) + 1) + np.searchsorted(distinct, times, "right")

        entry = position(spells.at_risk_after())
        end = position(spells.until)
        #: For each event, its row.
        self.rows = rows[np.argsort(end[rows], kind="stable")]
        positions, time_index, ties = np.unique(
            end[self.rows], return_inverse=True, return_counts=True
        )
        events_before = np.cumsum(ties) - ties
        #: The distinct event times of each stratum, end to end, and the stratum of each.
        self.times = spells.until[self.rows[events_before]]
        self.strata = stratum[self.rows[events_before]]
        #: For each event, the position of its time among them.
        self.time_index = time_index
        rank_in_tie = np.arange(len(rows)) - events_before[self.time_index]
        self._removed = rank_in_tie / ties[self.time_index]
        #: For each event, the mean weight of the events at its time.
        self.weight = self.mean_over_ties(spells.weight[self.rows])
        # Each row is at risk at times[start:stop].
        self._start = np.searchsorted(positions, entry, "right")
        self._stop = np.maximum(np.searchsorted(positions, end, "right"), self._start)
        # A person's second event at one instant removes nobody, as their first one already did.
        self._in_risk_set = (self._stop > self._start)[self.rows]

    def sum_by_time(self, per_event: Array) -> Array:
        """For each distinct time, the sum of a value over the events at that time."""
        return np.bincount(self.time_index, per_event, len(self.times))

    def mean_over_ties(self, per_event: Array) -> Array:
        """For each event, the mean of a value over the events at its time."""
        means: Array = self.sum_by_time(per_event) / np.bincount(self.time_index)
        return means[self.time_index]

    def sum_over_risk_set(self, per_row: Array) -> Array:
        """For each event, the sum of a value over the rows in its risk set."""
        size = len(self.times) + 1
        changes = np.bincount(self._stop, per_row, size) - np.bincount(self._start, per_row, size)
        at_risk = np.cumsum(changes[:0:-1])[::-1]
        tied = self.sum_by_time(per_row[self.rows] * self._in_risk_set)
        return np.asarray(at_risk[self.time_index] - self._removed * tied[self.time_index])

    def sum_while_at_risk(self, per_event: Array) -> Array:
        """For each row, the sum of a value over the events in whose risk sets the row is."""
        cumulative = np.append(0, np.cumsum(self.sum_by_time(per_event)))
        sums: Array = cumulative[self._stop] - cumulative[self._start]
        removed = self.sum_by_time(self._removed * per_event)
        sums[self.rows] -= removed[self.time_index] * self._in_risk_set
        return sums
