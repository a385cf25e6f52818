"""The discount of an outcome, within one period of time."""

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
class Weighting:
    """What an amount counts for: its discount within a period, and nothing outside it."""

    discount: Discount
    #: Flows are discounted from the start of each cycle, if there is one.
    cycle: float | None
    low: float = 0.0
    high: float = np.inf
    #: Whether a sum that is paid on an edge belongs to the period before.
    closing: bool = False

    def __str__(self) -> str:
        return str(self.discount)

    def holds(self, times: Value, closing: bool) -> Mask:
        """Which times are in the period."""
        nudged = earliest(times) if closing else latest(times)
        return np.asarray((nudged >= self.low) & (nudged < self.high))

    def at(self, times: Value, joining: bool = False) -> Value:
        """The weight of a lump sum."""
        return self.discount.factor(times) * self.holds(times, self.closing and not joining)

    def over(self, since: Value, until: Value) -> Value:
        """The integral of a flow's weight."""
        if self.low > 0 or self.high < np.inf:
            since, until = (np.clip(times, self.low, self.high) for times in (since, until))
        return self.discount.integral(since, until, self.cycle)

    def stretches(self) -> Iterator[tuple[float, float, Factor]]:
        """Each part of the period that has one rate, with a flow's weight as a factor."""
        for low, high, force in self.discount.steps_of(self.cycle):
            if max(low, self.low) < min(high, self.high):
                yield max(low, self.low), min(high, self.high), partial(self._pieces, low, force)

    def _pieces(self, low: float, force: float, batch: Batch) -> Iterator[Piece]:
        time = batch.subset.block.traces.read_at_time(Subset.clock, "time")
        if self.cycle:
            time = apply(np.floor, time / self.cycle) * self.cycle
        level = float(self.discount.factor(low))
        yield batch, apply(np.exp, (time - low) * -force) * level if force else level, np.inf
