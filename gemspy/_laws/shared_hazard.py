"""A hazard function that is the same for everybody: integrated once, and then looked up.

The table keeps the panels of adaptive quadrature, each with its polynomial. Against closed forms,
``tests/laws/test_inversion.py`` holds the distribution function of the event time to within 1e-6,
and to within 1e-5 for narrow peaks and for runs without a horizon.
"""

import numpy as np

from gemspy._basics.arrays import Array, Index, Times, Value, spread
from gemspy._basics.checks import GemspyError
from gemspy._expressions.routes import RouteChanged
from gemspy._laws import panels
from gemspy._laws.integration import Integrand, integrate
from gemspy._laws.panels import Panels
from gemspy._laws.tolerances import FOREVER, INFINITE_INTEGRAL
from gemspy._people.subset import Subset

#: The edges of the segments, which are integrated side by side as if each were a person. They are
#: densest near 0, since much happens soon after a clock is reset. They do not depend on how far a
#: table goes, so a longer table gives the same values.
_SEGMENT_EDGES = np.concatenate(
    [
        [0.0],
        2.0 ** np.arange(-20, -4),
        np.arange(1, 16) / 16,
        # Sixteen segments for each doubling of time.
        np.ravel(2.0 ** np.arange(17)[:, None] * (1 + np.arange(16) / 16)),
        np.geomspace(2**17, FOREVER, 100),
    ]
)
# A look-up subtracts the cumulative hazard at its start, and would lose too many digits if that
# were above this value, or above this multiple of the exponential draw.
_MAX_START = 1e4
_MAX_START_PER_DRAW = 1e8


class CumulativeHazardTable:
    """The cumulative hazard from 0 to at least ``end``, as a piecewise polynomial.

    The table only saves time. Where it has no answer it gives NaN, and those people are integrated
    one by one. That is so across a *hole*, which is a segment that could not be integrated.
    """

    def __init__(self, integrand: Integrand, subset: Subset, end: float) -> None:
        last_edge = max(int(np.searchsorted(_SEGMENT_EDGES, end)), 1)
        edges = _SEGMENT_EDGES[: last_edge + 1]
        self.requested_end = end
        #: The last time that the table covers; minus infinity if it covers none.
        self._end = edges[-1]
        one_per_segment = subset.take(np.zeros(len(edges) - 1, np.intp))
        found: list[Panels] = []
        try:
            integral = integrate(integrand, one_per_segment, edges[:-1], edges[1:], panels=found)
        except RouteChanged:
            raise
        except GemspyError:
            # The error may lie where nobody goes. If not, it comes back with the person's number.
            self._end = -np.inf
            return
        self._store(panels.concatenate(found), edges, integral.faults)

    def _store(self, found: Panels, edges: Array, faults: Array) -> None:
        """Keep the panels in order of time, with one empty panel for each segment with a fault."""
        usable = np.flatnonzero(np.isnan(faults[found.who]) & (found.width > 0))
        holes = np.flatnonzero(~np.isnan(faults))
        left = np.append(found.left[usable], edges[holes])
        order = np.argsort(left, kind="stable")

        def in_order(column: Array, *, in_holes: float) -> Array:
            filler = np.full((*column.shape[:-1], len(holes)), in_holes)
            return np.concatenate([column[..., usable], filler], axis=-1).take(order, axis=-1)

        self._left = left[order]
        self._width = in_order(found.width, in_holes=1.0)
        self._area = np.maximum(in_order(found.area, in_holes=0.0), 0)
        self._power = in_order(found.power, in_holes=np.nan)
        values = in_order(found.values, in_holes=0.0)
        self._coefficients = panels.antiderivative(values, self._width)
        # The cumulative hazard and the number of holes before each panel, and after the last.
        self._total_before = np.append(0.0, np.cumsum(self._area))
        self._holes_before = np.append(0, np.cumsum(order >= len(usable)))

    def _look_up(self, t: Value) -> tuple[Index, Array]:
        """The panel that holds each time, and the cumulative hazard at that time."""
        t = np.atleast_1d(t)
        panel = np.maximum(np.searchsorted(self._left, t, "right") - 1, 0)
        fraction = np.clip((t - self._left[panel]) / self._width[panel], 0, 1)
        within, _ = panels.value_and_slope(self._coefficients.take(panel, axis=1), 2 * fraction - 1)
        area = self._area[panel]
        power = self._power[panel]
        within = np.where(np.isnan(power), within * (fraction > 0), area * fraction**power)
        return panel, self._total_before[panel] + np.clip(within, 0, area)

    def integrated_hazard(self, since: Value, until: Array) -> Array:
        """The hazard integrated between two times, or NaN where the table has no answer."""
        if self._end < 0:
            return np.full(len(until), np.nan)
        first_panel, at_since = self._look_up(since)
        last_panel, at_until = self._look_up(until)
        crosses_no_hole = self._holes_before[last_panel + 1] == self._holes_before[first_panel]
        answered = crosses_no_hole & (at_since < _MAX_START) & (until <= self._end)
        difference = np.where(at_until > INFINITE_INTEGRAL, np.inf, at_until - at_since)
        return np.where(answered, difference, np.nan)

    def inverse_cumulative_hazard(self, since: Value, exponential_draw: Array, end: Value) -> Times:
        """The time at which the hazard integrated from ``since`` equals each draw.

        It may be infinite if it is after ``end``, and is NaN where the table has no answer.
        """
        if self._end < 0:
            return np.full(len(exponential_draw), np.nan)
        first_panel, at_since = self._look_up(since)
        level = at_since + exponential_draw
        event_panel = np.searchsorted(self._total_before[1:], level)
        times = np.full(len(level), np.inf)
        has_event = np.flatnonzero(event_panel < len(self._left))
        panel = event_panel[has_event]
        fraction = panels.fraction_at_level(
            self._coefficients.take(panel, axis=1),
            area=self._area[panel],
            power=self._power[panel],
            level=level[has_event] - self._total_before[panel],
        )
        times[has_event] = self._left[panel] + self._width[panel] * fraction

        answered = at_since < _MAX_START_PER_DRAW * exponential_draw
        answered &= (times < np.inf) | (np.minimum(end, FOREVER) <= self._end)
        if self._holes_before[-1]:
            end_panel = np.searchsorted(self._left, spread(end, len(level))) - 1
            last_panel = np.minimum(event_panel, end_panel)
            answered &= self._holes_before[last_panel + 1] <= self._holes_before[first_panel]
        return np.where(answered, np.maximum(times, since), np.nan)
