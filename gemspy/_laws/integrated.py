"""The base of the laws that have only a hazard, and no formula for its integral."""

import numpy as np

from gemspy._basics.arrays import Array, Times, Value, pick
from gemspy._laws.base import Law
from gemspy._laws.integration import Integrand, checked_integral, integrate
from gemspy._laws.shared_hazard import CumulativeHazardTable
from gemspy._laws.tolerances import RESOLUTION
from gemspy._people.subset import Subset


class IntegratedLaw(Law):
    """A law whose hazard is integrated numerically. A subclass gives `rate` and `factors`.

    A hazard that is the same for everybody is integrated once, into a table. Any other is
    integrated for each person, as are the people for whom the table has no answer.
    """

    is_slow_to_invert = True
    #: The narrowest peak to look for in a function that cannot be traced; None for the default.
    resolution: float | None = None

    def _integrand(self, subset: Subset) -> Integrand:
        """The hazard, in the form that `integrate` takes."""
        resolution = self.resolution
        if resolution is not None and self.underlying is not None:
            # The underlying law's resolution says nothing about this layer's function.
            resolution = min(resolution, subset.setting.span * RESOLUTION)
        return Integrand(
            self.factors(), self.hazard_at, breaks=self.breaks(), resolution=resolution
        )

    def _table(self, subset: Subset, end: Value) -> CumulativeHazardTable | None:
        """A table of the cumulative hazard up to ``end``, or None if people's hazards differ."""
        block = subset.block
        if not block.is_shared(self.inputs(block.setting.parameters)):
            return None
        table: CumulativeHazardTable | None = block.tables.get(id(self))
        if table is None or table.requested_end < np.max(end):
            table = CumulativeHazardTable(self._integrand(subset), subset, np.max(end))
            block.tables[id(self)] = table
        return table

    def inverse_cumulative_hazard(
        self, subset: Subset, since: Value, exponential_draw: Array, limit: Value
    ) -> Array:
        end = subset.setting.to - subset.origin
        table = self._table(subset, end)
        if table is None:
            return self._invert_per_person(subset, since, end, exponential_draw, limit)
        times = table.inverse_cumulative_hazard(since, exponential_draw, end)
        unanswered = np.flatnonzero(np.isnan(times))
        if len(unanswered):
            times[unanswered] = self._invert_per_person(
                subset.take(unanswered),
                since=pick(since, unanswered),
                end=pick(end, unanswered),
                exponential_draw=exponential_draw[unanswered],
                limit=pick(limit, unanswered),
            )
        return times

    def _invert_per_person(
        self, subset: Subset, since: Value, end: Value, exponential_draw: Array, limit: Value
    ) -> Array:
        """Event times, by integrating each person's hazard.

        Where a hazard becomes invalid, the timer is due then, and raises the error if it fires.
        """
        integrand = self._integrand(subset)
        times, faults = integrate(integrand, subset, since, end, exponential_draw, limit)
        at_fault = np.flatnonzero(~np.isnan(faults))
        if len(at_fault):
            times[at_fault] = subset.postpone(at_fault, faults[at_fault], integrand.refuse)
        return times

    def integrated_hazard(self, subset: Subset, since: Value, until: Array) -> Value:
        table = self._table(subset, np.maximum(until, subset.setting.to - subset.origin))
        if table is None:
            return checked_integral(self._integrand(subset), subset, since, until)
        totals = table.integrated_hazard(since, until)
        unanswered = np.flatnonzero(np.isnan(totals))
        if len(unanswered):
            totals[unanswered] = checked_integral(
                self._integrand(subset),
                subset.take(unanswered),
                since=pick(since, unanswered),
                until=pick(until, unanswered),
            )
        return totals

    def switches(self, subset: Subset, since: Value, until: Value) -> Times:
        found = [self.breaks()]
        integrate(self._integrand(subset), subset, since, until, switches=found)
        return np.unique(np.concatenate(found))
