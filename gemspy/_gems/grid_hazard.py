"""A hazard function of the gems front, which gets gems' grid of times if its values depend on it.

In gems 1.1.1 (``sampler`` in ``R/gems.r``), a hazard is called once for each person with
``sampler.steps`` equally spaced times from 0 to ``to``. Each value holds until the next time, and
one that is infinite, missing or negative counts as 0. For most functions that is a rough form of
what `Hazard` computes, and they are run as one. A function such as ``h[0] = 0`` or ``np.cumsum``
has a meaning only on the grid, so it gets gems' own method.
"""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from gemspy._basics.arrays import Array, Index, Times, Value, spread
from gemspy._expressions.nodes import apply
from gemspy._expressions.routes import GRID, RouteChanged
from gemspy._functions.batch import Batch
from gemspy._functions.function import Function, Piece
from gemspy._laws.functional import Hazard, HazardLaw
from gemspy._laws.integration import Factor
from gemspy._laws.timing import Timing
from gemspy._people.subset import Subset

_Result = TypeVar("_Result")


def gems_hazard(function: Function, resolution: float | None) -> Timing:
    """The `Hazard` for a cell's function, which has a ``time_grid`` unless there is no horizon."""
    hazard = Hazard(function, resolution=resolution)
    if function.time_grid is not None:
        Timing.__init__(hazard, GemsHazardLaw(function, (), resolution))
    return hazard


class GemsHazardLaw(HazardLaw):
    """A hazard function that is integrated as any other, until it proves to need the grid."""

    @property
    def _grid(self) -> Times:
        grid = self._function.time_grid
        assert grid is not None
        return grid

    @property
    def _is_on_grid(self) -> bool:
        verdict = self._function.verdict
        return verdict is not None and verdict.route == GRID

    def _by_route(self, usual: Callable[[], _Result], on_grid: Callable[[], _Result]) -> _Result:
        if not self._is_on_grid:
            try:
                return usual()
            except RouteChanged as change:
                if change.is_late or not self._is_on_grid:
                    raise
        return on_grid()

    def _step_functions(self, subset: Subset) -> Iterator[tuple[slice, Array, Array]]:
        """Positions of people, their hazard on each step, and its integral up to each step."""
        block = subset.block
        is_shared = block.is_shared(self.inputs(block.setting.parameters))
        called = subset.take(slice(1)) if is_shared else subset
        for position, values in enumerate(self._function.on_grid(called)):
            rates = np.where((values > 0) & (values < np.inf), values, 0.0)
            integrals = np.append(0, np.cumsum(rates[:-1] * np.diff(self._grid)))
            yield slice(None) if is_shared else slice(position, position + 1), rates, integrals

    def _step(self, t: Array) -> Index:
        """The step of the grid in which each time lies. The last one has no end."""
        return np.searchsorted(self._grid, t, "right") - 1

    def _cumulative(self, t: Array, rates: Array, integrals: Array) -> Array:
        step = self._step(t)
        cumulative: Array = integrals[step] + rates[step] * (t - self._grid[step])
        return cumulative

    def inverse_cumulative_hazard(
        self, subset: Subset, since: Value, exponential_draw: Array, limit: Value
    ) -> Array:
        """The time at which the hazard integrated from ``since`` reaches each person's draw."""

        def on_grid() -> Array:
            starts = spread(since, len(subset))
            times = np.empty(len(subset))
            for who, rates, integrals in self._step_functions(subset):
                level = self._cumulative(starts[who], rates, integrals) + exponential_draw[who]
                step = np.searchsorted(integrals, level) - 1
                times[who] = self._grid[step] + (level - integrals[step]) / rates[step]
            return times

        usual = super().inverse_cumulative_hazard
        return self._by_route(lambda: usual(subset, since, exponential_draw, limit), on_grid)

    def integrated_hazard(self, subset: Subset, since: Value, until: Array) -> Value:
        """The hazard integrated between two times."""

        def on_grid() -> Value:
            ends = np.array([spread(since, len(subset)), spread(until, len(subset))])
            totals = np.empty(len(subset))
            for who, rates, integrals in self._step_functions(subset):
                before, after = self._cumulative(ends[:, who], rates, integrals)
                totals[who] = after - before
            return totals

        usual = super().integrated_hazard
        return self._by_route(lambda: usual(subset, since, until), on_grid)

    def hazard_at(self, subset: Subset, t: Array) -> Value:
        """The hazard at one time for each person."""
        if not self._is_on_grid:
            return super().hazard_at(subset, t)
        return self._rates_at(self._all_rates(subset), t)

    def breaks(self) -> Times:
        """The times at which the hazard is known to jump."""
        return self._grid[1:] if self._is_on_grid else super().breaks()

    def factors(self) -> list[Factor]:
        """The hazard as a factor of a product that is to be integrated."""
        return [self._pieces_on_grid] if self._is_on_grid else super().factors()

    def _pieces_on_grid(self, batch: Batch) -> Iterator[Piece]:
        """The hazard on each person's step of the grid, which ends at the next of the `breaks`."""
        traces = batch.subset.block.traces
        yield batch, apply(self._rates_at, traces.read(self._all_rates), traces.inside), np.inf

    def _all_rates(self, subset: Subset) -> Array:
        """For each person, an array of the hazard on every step."""

        def gather() -> Array:
            arrays = np.empty(len(subset), object)
            for who, rates, _ in self._step_functions(subset):
                arrays[who].fill(rates)
            return arrays

        return subset.cached(self._function, gather)

    def _rates_at(self, all_rates: Array, t: Value) -> Array:
        steps = spread(self._step(np.asarray(t)), len(all_rates))
        return np.array([rates[step] for rates, step in zip(all_rates, steps, strict=True)])
