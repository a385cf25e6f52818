"""Discounting that is confined to one period of time, so that outcomes can be split by period."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gemspy._basics.arrays import Mask, Value
from gemspy._basics.times import earliest, latest
from gemspy._expressions.nodes import apply
from gemspy._functions.batch import Batch
from gemspy._functions.function import Piece
from gemspy._laws.integration import Factor
from gemspy._model.discount import Discount
from gemspy._people.subset import Subset


@dataclass(frozen=True)
class PeriodDiscount:
    """The weight of a payment: its discount factor from `low` to `high`, and 0 at other times."""

    discount: Discount
    #: If given, a flow is discounted from the start of each cycle, and not continuously.
    cycle: float | None
    low: float = 0.0
    high: float = np.inf
    #: Whether a lump sum that is paid on the edge between two periods belongs to the earlier one.
    closing: bool = False

    def __str__(self) -> str:
        return str(self.discount)

    def holds(self, times: Value, closing: bool) -> Mask:
        """Which times lie in ``[low, high)``, or with `closing` in ``(low, high]``."""
        nudged = earliest(times) if closing else latest(times)
        return np.asarray((nudged >= self.low) & (nudged < self.high))

    def at(self, times: Value, joining: bool = False) -> Value:
        """The weight of lump sums that are paid at these times.

        A sum that is paid on `joining` the model always belongs to the period that starts then.
        """
        return self.discount.factor(times) * self.holds(times, self.closing and not joining)

    def over(self, since: Value, until: Value) -> Value:
        """The present value of a flow of 1 per unit of time, paid between these times."""
        if self.low > 0 or self.high < np.inf:
            since = np.clip(since, self.low, self.high)
            until = np.clip(until, self.low, self.high)
        return self.discount.integral(since, until, self.cycle)

    def stretches(self) -> Iterator[tuple[float, float, Factor]]:
        """Cut the period where the discount rate changes.

        Yields each stretch's start and end, and the discount as a factor for an integrand.
        """
        for step_start, step_end, force in self.discount.steps_of(self.cycle):
            start = max(step_start, self.low)
            end = min(step_end, self.high)
            if start < end:
                yield start, end, partial(self._factor_pieces, step_start, force)

    def _factor_pieces(self, step_start: float, force: float, batch: Batch) -> Iterator[Piece]:
        """The discount factor as an expression of time, under a constant force of interest."""
        time = batch.subset.block.traces.read_at_time(Subset.clock, "time")
        if self.cycle:
            time = apply(np.floor, time / self.cycle) * self.cycle
        at_start = float(self.discount.factor(step_start))
        if force:
            yield batch, apply(np.exp, (time - step_start) * -force) * at_start, np.inf
        else:
            yield batch, at_start, np.inf
