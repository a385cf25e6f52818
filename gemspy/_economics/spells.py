"""Spells of people's lives, and the rewards of states when people are counted once a cycle.

A *count* is the reading of everybody's state at the edge between two cycles. Its weight has an
opening part, for the cycle after it, and a closing part, for the cycle before. Rules such as the
half-cycle correction differ only in those parts (see `gemspy._model.counting`).
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Times, Value, is_zero, pick, spread
from gemspy._basics.checks import GemspyError
from gemspy._basics.times import earliest, latest
from gemspy._economics.period_discount import PeriodDiscount
from gemspy._functions.arguments import Argument
from gemspy._model.counting import Counting, Counts, CycleTiming
from gemspy._people.subset import Subset

#: Without a horizon or a discount, a reward that is 0 after so many more cycles is taken to stay 0.
_LOOK_AHEAD_CYCLES = 1000
#: Without a horizon, counting stops when the discount factor has fallen by exp(-30), about 1e-13.
_NEGLIGIBLE_LOG_DISCOUNT = 30

#: Gives a reward per unit of time from the positions of some spells and a time in each.
_RewardReader: TypeAlias = Callable[[Index, Value], Value]


@dataclass(frozen=True)
class RewardSpells:
    """Intervals in which nothing about a person changes but the clocks.

    Each array has an entry for each spell, and a person may have several spells.
    """

    state: Array
    #: The person's position in the block.
    person: Index
    since: Times
    until: Value
    #: When the state was entered, which may be before the spell began.
    entered: Times
    #: Whether the spell lasts to the horizon, and so includes a count at the horizon.
    to_horizon: Array | bool

    def take(self, rows: Index) -> "RewardSpells":
        """The spells at these positions."""
        return RewardSpells(
            state=self.state[rows],
            person=self.person[rows],
            since=self.since[rows],
            until=pick(self.until, rows),
            entered=self.entered[rows],
            to_horizon=pick(self.to_horizon, rows),
        )


class InterventionChange(NamedTuple):
    """The spells that began with an intervention starting or stopping."""

    changed: Mask
    #: Gives a context in which the people at some positions are as they were before the change.
    undone: Callable[[Index], AbstractContextManager[None]]


class CycleCounter:
    """Adds up a state's reward over the counts that fall within each of some spells.

    `start` is when each person of the block joined, and `to` is the horizon.
    """

    def __init__(
        self,
        counting: Counting,
        discount: PeriodDiscount,
        spells: RewardSpells,
        *,
        start: Value,
        to: float,
    ) -> None:
        self.spells = spells
        self.start = pick(start, spells.person)
        self.cycle = counting.cycle
        #: The spells that last for ever, with no discount to make their sum finite.
        self.endless = np.isinf(spells.until) & (discount.discount.rates[-1] <= 0)
        horizon = to if to < np.inf else self._finite_horizon(counting, discount)
        times, opening, closing = counting.counts(horizon, discount.discount)
        opening = opening * discount.holds(times, closing=False)
        closing = closing * discount.holds(times, closing=True)
        self.counts = Counts(times, opening, closing)
        #: Each spell holds the counts numbered from `first` up to, but not including, `end`.
        self.first = self._next_count(spells.since)
        end = np.where(spells.to_horizon, len(times), self._next_count(spells.until))
        self.end = spread(end, len(spells.person))

    def _finite_horizon(self, counting: Counting, discount: PeriodDiscount) -> float:
        """A time to stand in for an infinite horizon, after which counts add next to nothing."""
        if not isinstance(counting.weights, str):
            raise GemspyError("A vector of weights needs a horizon. Simulate with a finite `to`.")
        until = np.asarray(self.spells.until)
        time = max(self.spells.since.max(initial=0), until.max(initial=0, where=until < np.inf))
        if np.isinf(until).any():
            last_step_start, _, force = discount.discount.steps[-1]
            time = max(time, last_step_start)
            if force > 0:
                time += _NEGLIGIBLE_LOG_DISCOUNT / force
            else:
                time += _LOOK_AHEAD_CYCLES * self.cycle
        # Simpson's rule needs an even number of cycles.
        two_cycles = 2 * self.cycle
        return float(two_cycles * (time // two_cycles + 2))

    def _next_count(self, times: Value) -> Index:
        """The number of the first count that is not before each time."""
        numbers = np.minimum(np.ceil(earliest(times) / self.cycle), len(self.counts.times))
        if not is_zero(self.start):
            # Those who join within a cycle are first counted as they join.
            numbers = np.where(times <= latest(self.start), self.counts.first(self.start), numbers)
        return np.asarray(numbers, np.intp)

    def weights(self) -> Array:
        """The sum of the weights of each spell's counts: the value of a constant reward of 1."""
        counts = self.counts
        cumulative = np.append(0.0, np.cumsum(counts.weights))
        total: Array = cumulative.take(self.end) - cumulative.take(self.first)
        if is_zero(self.start):
            return total
        # Joining within a cycle shortens it, which changes the weights of its two counts.
        for offset in (0, 1):
            number = counts.first(self.start) + offset
            inside = (self.first <= number) & (number < self.end)
            number = np.minimum(number, len(counts.times) - 1)
            total += inside * (counts.at(number, self.start).weights - counts.weights[number])
        return total

    def total(
        self,
        reward: Argument,
        subset: Subset,
        chain: CycleTiming | None,
        change: InterventionChange | None,
    ) -> Array:
        """The discounted sum of a reward in each spell. `subset` has a person for each spell."""
        entered = self.spells.entered
        if chain is not None and chain.moves_at < 1:
            # The transition matrix counts time in a state from the end of the cycle of entry.
            entered = np.asarray(chain.entered(entered, self.start))

        def read(rows: Index, times: Value) -> Value:
            people = subset.take(rows)
            people.origin = np.minimum(entered[rows], times)
            return np.asarray(reward(people, times - people.origin), float)

        totals = np.zeros(len(subset))
        counted = np.flatnonzero(self.first < self.end)
        function = reward.function
        if function is not None and subset.setting.changes_with_time(function.needs):
            self._add_count_by_count(totals, counted, read)
        elif len(counted):
            totals[counted] = read(counted, self.spells.since[counted]) * self.weights()[counted]
        endless = np.flatnonzero(spread(self.endless, len(subset)))
        if len(endless):
            still_paid = spread(read(endless, self.counts.times[-1]) != 0, len(endless))
            totals[endless[still_paid]] = np.inf
        if change is not None:
            self._correct_closing(totals, counted[change.changed[counted]], read, change, subset)
        return totals

    def _add_count_by_count(self, totals: Array, rows: Index, read: _RewardReader) -> None:
        """Add a reward that varies with time to `totals`, by reading it at every count."""
        number = self.first[rows]
        while len(rows):
            counts = self.counts.at(number, pick(self.start, rows))
            weights = counts.weights
            # A function need have no value where it has no weight, as at the horizon.
            paid = np.flatnonzero(weights)
            if len(paid):
                totals[rows[paid]] += weights[paid] * read(rows[paid], counts.times[paid])
            unfinished = number + 1 < self.end[rows]
            rows = rows[unfinished]
            number = number[unfinished] + 1

    def _correct_closing(
        self,
        totals: Array,
        rows: Index,
        read: _RewardReader,
        change: InterventionChange,
        subset: Subset,
    ) -> None:
        """Correct `totals` where an intervention starts or stops exactly at a count.

        The count's closing part pays for the cycle before, so it must not see the change.
        """
        if not len(rows):
            return
        times, _, closing = self.counts.at(self.first[rows], pick(self.start, rows))
        at_count = (closing != 0) & (times <= latest(self.spells.since[rows]))
        rows = rows[at_count]
        if not len(rows):
            return
        with change.undone(subset.index[rows]):
            before = read(rows, times[at_count])
        after = read(rows, times[at_count])
        totals[rows] += closing[at_count] * (before - after)
