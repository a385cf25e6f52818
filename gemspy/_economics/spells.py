"""Stretches of people's lives, and the reward of a state when they are counted once a cycle."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Times, Value, is_zero, pick, spread
from gemspy._basics.checks import GemspyError
from gemspy._basics.times import earliest, latest
from gemspy._economics.weighting import Weighting
from gemspy._functions.arguments import Argument
from gemspy._model.counting import Chain, Counting, Counts
from gemspy._people.subset import Subset

#: Without a horizon or a discount, a reward that is 0 after so many more cycles stays 0.
_LOOK_AHEAD = 1000


@dataclass(frozen=True)
class Spells:
    """Times in which nothing changes but the clocks. A person may have several."""

    state: Array
    index: Index
    since: Times
    until: Value
    #: When the state was entered.
    entered: Times
    #: Whether they last to the horizon, and include it.
    last: Array | bool

    def take(self, rows: Index) -> "Spells":
        """Some of them."""
        until, last = pick(self.until, rows), pick(self.last, rows)
        since, entered = self.since[rows], self.entered[rows]
        return Spells(self.state[rows], self.index[rows], since, until, entered, last)


class Switched(NamedTuple):
    """For whom an intervention started or stopped as their spell began."""

    people: Mask
    #: Shows some of them as they were before that.
    undone: Callable[[Index], AbstractContextManager[None]]


class Counted:
    """The counts that fall within some spells."""

    def __init__(
        self, counting: Counting, weighting: Weighting, spells: Spells, start: Value, to: float
    ) -> None:
        self.spells, self.start, self.cycle = spells, pick(start, spells.index), counting.cycle
        #: Who is counted for ever, with no discount to end the sum.
        self.endless = np.isinf(spells.until) & (weighting.discount.rates[-1] <= 0)
        horizon = to if to < np.inf else self._far_enough(counting, weighting)
        times, opening, closing = counting.counts(horizon, weighting.discount)
        self.counts = Counts(
            times, opening * weighting.holds(times, False), closing * weighting.holds(times, True)
        )
        self.first = self._edge(spells.since)
        end = np.where(spells.last, len(times), self._edge(spells.until))
        self.end = spread(end, len(spells.index))

    def _far_enough(self, counting: Counting, weighting: Weighting) -> float:
        if not isinstance(counting.weights, str):
            raise GemspyError("A vector of weights needs a horizon. Simulate with a finite `to`.")
        until = np.asarray(self.spells.until)
        time = max(self.spells.since.max(initial=0), until.max(initial=0, where=until < np.inf))
        if np.isinf(until).any():
            low, _, force = weighting.discount.steps[-1]
            time = max(time, low) + (30 / force if force > 0 else _LOOK_AHEAD * self.cycle)
        return float(2 * self.cycle * (time // (2 * self.cycle) + 2))

    def _edge(self, times: Value) -> Index:
        """The number of the first count that is not before each time."""
        edges = np.minimum(np.ceil(earliest(times) / self.cycle), len(self.counts.times))
        if not is_zero(self.start):
            edges = np.where(times <= latest(self.start), self.counts.first(self.start), edges)
        return np.asarray(edges, np.intp)

    def weights(self) -> Array:
        """What a constant rate is multiplied by, in each spell."""
        counts, first, end = self.counts, self.first, self.end
        sums = np.append(0.0, np.cumsum(counts.weights))
        total: Array = sums.take(end) - sums.take(first)
        for step in () if is_zero(self.start) else (0, 1):
            edge = counts.first(self.start) + step
            inside = (first <= edge) & (edge < end)
            edge = np.minimum(edge, len(counts.times) - 1)
            total += inside * (counts.at(edge, self.start).weights - counts.weights[edge])
        return total

    def total(
        self, value: Argument, subset: Subset, chain: Chain | None, switched: Switched | None
    ) -> Array:
        """A reward's sum in each spell, for a subset that has a person for each."""
        entered = self.spells.entered
        if chain is not None and chain.moves_at < 1:  # As for the cells of the matrix.
            entered = np.asarray(chain.entered(entered, self.start))

        def read(rows: Index, times: Value) -> Value:
            some = subset.take(rows)
            some.origin = np.minimum(entered[rows], times)
            return np.asarray(value(some, times - some.origin), float)

        totals, rows = np.zeros(len(subset)), np.flatnonzero(self.first < self.end)
        if value.function is not None and subset.setting.changes_with_time(value.function.needs):
            self._add_each(totals, rows, read)
        elif len(rows):
            totals[rows] = read(rows, self.spells.since[rows]) * self.weights()[rows]
        if len(some := np.flatnonzero(spread(self.endless, len(subset)))):
            totals[some[spread(read(some, self.counts.times[-1]) != 0, len(some))]] = np.inf
        if switched is not None and len(rows := rows[switched.people[rows]]):
            times, _, closing = self.counts.at(self.first[rows], pick(self.start, rows))
            then = (closing != 0) & (times <= latest(self.spells.since[rows]))
            if len(rows := rows[then]):
                with switched.undone(subset.index[rows]):
                    before = read(rows, times[then])
                totals[rows] += closing[then] * (before - read(rows, times[then]))
        return totals

    def _add_each(self, totals: Array, rows: Index, read: Callable[[Index, Value], Value]) -> None:
        edge = self.first[rows]
        while len(rows):
            counts = self.counts.at(edge, pick(self.start, rows))
            weights = counts.weights
            # A function need have no value where it has no weight, as at the horizon.
            if len(some := np.flatnonzero(weights)):
                totals[rows[some]] += weights[some] * read(rows[some], counts.times[some])
            going = edge + 1 < self.end[rows]
            rows, edge = rows[going], edge[going] + 1
