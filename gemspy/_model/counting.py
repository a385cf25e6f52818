"""When people are counted for the rewards of states, and what each count weighs.

A count at the edge between two cycles has two parts: one opens the next cycle, and one closes the
last. Both see the person after all that happens at that time, with one exception. An intervention
that starts or stops then does not show in the closing part, which belongs to the time before.
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Index, Times, Value, is_zero
from gemspy._basics.checks import GemspyError, as_numbers, one_of
from gemspy._basics.times import SAME_TIME, earliest, latest, tidy
from gemspy._model.discount import Discount

#: The share of a cycle that each rule counts at its start, for the first cycle and the second.
_OPENING = {"start": (1, 1), "end": (0, 0), "trapezoid": (0.5, 0.5), "simpson": (1 / 3, 2 / 3)}
_MOST_CYCLES = 10**7
#: The name of a rule, or a weight for each edge.
Weights: TypeAlias = str | tuple[float, ...]


class Chain(NamedTuple):
    """When the people of a discrete-time model move."""

    cycle: float
    moves_at: float

    def entered(self, times: Value, start: Value) -> Value:
        """Times of entry as the matrix has them: the ends of the cycles that made the moves."""
        ends = tidy(np.ceil(earliest(times) / self.cycle) * self.cycle)
        return np.where(times > latest(start), ends, times)


class Counts(NamedTuple):
    """Times, and what a rate that is read then is multiplied by: length, weight and discount."""

    times: Times
    opening: Array
    closing: Array

    @property
    def weights(self) -> Array:
        """Both parts together."""
        return self.opening + self.closing

    def first(self, start: Value) -> Index:
        """The number of the count that opens the cycle in which people join."""
        return np.asarray(np.searchsorted(self.times, latest(start), "right") - 1)

    def at(self, numbers: Index, start: Value) -> "Counts":
        """Some of the counts from time 0, as they are for people who join at other times.

        Those who join within a cycle are first counted as they join, for their share of it.
        """
        times, opening, closing = (column.take(numbers) for column in self)
        if is_zero(start):
            return Counts(times, opening, closing)
        first = self.first(start)
        began, ends = self.times[first], self.times.take(first + 1, mode="clip")
        late = (start > latest(began)) & (ends > began)
        share = np.where(late, (ends - start) / np.where(late, ends - began, 1), 1)
        return Counts(
            np.maximum(times, start),
            np.where(numbers == first, share, 1) * opening,
            np.where(numbers == first + 1, share, numbers > first) * closing,
        )


@dataclass(frozen=True)
class Counting:
    """Rewards of states that are read at the edges of cycles."""

    cycle: float
    weights: Weights = "start"
    #: If below 1, it stands in for the weights. People are paid for the state that they are in
    #: until this share of the cycle and for the next one after it, all discounted from its start.
    moves_at: float = 1.0

    def counts(self, to: float, discount: Discount, start: float = 0.0) -> Counts:
        """The counts up to a finite horizon, of somebody who joins at ``start``."""
        cycles = int(np.ceil(earliest(to) / self.cycle))
        if cycles > _MOST_CYCLES:
            raise GemspyError(
                f"Rewards with cycle={self.cycle:g} would be read {cycles:,} times. Check its unit "
                "against that of `to`."
            )
        times = np.append(tidy(self.cycle * np.arange(cycles)), to)
        opening, closing = self._shares(cycles, to)
        worth = self.cycle * np.asarray(discount.factor(times))
        whole = Counts(times, opening * worth, closing * np.roll(worth, int(self.moves_at < 1)))
        return whole.at(np.arange(int(whole.first(start)), cycles + 1), start)

    def _shares(self, cycles: int, to: float) -> tuple[Array, Array]:
        """The two parts of each edge's weight."""
        lengths = np.ones(cycles)
        if not _is_multiple(to, self.cycle):
            if self.weights != "start":
                raise GemspyError(
                    f"These weights need a whole number of cycles, but to={to:.12g} is "
                    f"{to / self.cycle:.12g} cycles of {self.cycle:.12g}. Change `to`, or use "
                    'weights="start", which pays for a part of a cycle.'
                )
            lengths[-1] = to / self.cycle - (cycles - 1)
        if not isinstance(self.weights, str):
            if len(self.weights) != cycles + 1:
                raise GemspyError(
                    f"weights has {len(self.weights):,} entries, but {cycles:,} cycles need "
                    f"{cycles + 1:,}: one for each of the times 0, {self.cycle:g}, …, {to:g}."
                )
            return np.array(self.weights), np.zeros(cycles + 1)
        if self.weights == "simpson" and cycles % 2:
            raise GemspyError(
                f'weights="simpson" needs an even number of cycles; to={to:g} gives {cycles:,}. '
                'Change `to`, or use weights="trapezoid".'
            )
        opening = np.minimum(np.resize(_OPENING[self.weights], cycles) * self.moves_at, lengths)
        return np.append(opening, 0.0), np.append(0.0, lengths - opening)


def counting_of(
    cycle: float | None, weights: Weights | None, chain: Chain | None
) -> Counting | None:
    """How people are counted. None if they are paid for the exact time that they spend.

    Without weights they are counted only where that is the same thing: in a discrete-time model
    whose moves fit the cycle. Elsewhere the cycle only holds the discount level.
    """
    if cycle is None:
        return None
    if weights is not None:
        return Counting(cycle, weights)
    if chain is None or not _is_multiple(chain.cycle, cycle):
        return None
    if chain.moves_at < 1 and not _is_multiple(cycle, chain.cycle):
        return None
    return Counting(cycle, moves_at=chain.moves_at)


def checked_weights(given: object, cycle: float | None) -> Weights | None:
    """Check the argument of `Rewards`."""
    if given is None:
        return None
    if cycle is None:
        raise GemspyError("weights= counts people once a cycle, so give its length in cycle=.")
    if isinstance(given, str):
        return one_of("weights", given, list(_OPENING))
    vector = as_numbers("weights", given)
    if vector.ndim != 1 or len(vector) < 2 or not np.all((vector >= 0) & (vector < np.inf)):
        raise GemspyError(
            "weights must be the name of a rule, or a flat sequence of finite numbers, 0 or more, "
            f"for the times 0, cycle, …, to; got {given!r:.60}."
        )
    return tuple(vector.tolist())


def _is_multiple(length: float, cycle: float) -> bool:
    return abs(length - round(length / cycle) * cycle) <= SAME_TIME * length
