"""Rewards that are paid once a cycle: when people are counted, and the weight of each count.

The reward for time in a state is a quadrature over counts at the boundaries of cycles. The rules
are the left and right rectangle rules ("start" and "end"), the trapezoid rule, which is the
half-cycle correction, and Simpson's rule. They are exact if the discounted reward is constant,
linear and cubic in time, respectively.

A count at the boundary between two cycles has two parts: one opens the next cycle, and one closes
the last. Both see the person after all that happens at that time, with one exception. An
intervention that starts or stops then does not show in the closing part, which belongs to the time
before.
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Index, Times, Value, is_zero
from gemspy._basics.checks import GemspyError, as_numbers, one_of
from gemspy._basics.times import SAME_TIME, earliest, latest, tidy
from gemspy._model.discount import Discount

#: The share of a cycle that each rule counts at its start, for odd and for even cycles. The rest is
#: counted at its end, which gives Simpson's weights 1/3, 4/3, 2/3, 4/3, …, 1/3.
_OPENING = {"start": (1, 1), "end": (0, 0), "trapezoid": (0.5, 0.5), "simpson": (1 / 3, 2 / 3)}
#: More cycles than this are taken for a mistake in the unit of time.
_MOST_CYCLES = 10**7
#: The name of a rule, or a weight for each boundary of a cycle.
Weights: TypeAlias = str | tuple[float, ...]


class CycleTiming(NamedTuple):
    """The timing of a discrete-time model's moves."""

    #: The length of a cycle.
    cycle: float
    #: The share of each cycle that has passed when people move.
    moves_at: float

    def entered(self, times: Value, start: Value) -> Value:
        """Round times of entry up to the ends of their cycles, as the transition matrix sees them.

        The entry to the first state, at a person's time of joining `start`, is left as it is.
        """
        cycle_ends = tidy(np.ceil(earliest(times) / self.cycle) * self.cycle)
        return np.where(times > latest(start), cycle_ends, times)


class Counts(NamedTuple):
    """The nodes and weights of the quadrature, each with an entry for each count.

    A weight is what a reward per unit of time is multiplied by. It includes the length of the cycle
    and the discount factor.
    """

    times: Times
    #: The part of each weight that belongs to the cycle that starts at that time.
    opening: Array
    #: The part that belongs to the cycle that ends at that time.
    closing: Array

    @property
    def weights(self) -> Array:
        """The whole weight of each count."""
        return self.opening + self.closing

    def first(self, start: Value) -> Index:
        """The number of the count that opens the cycle in which people join, at time `start`."""
        return np.asarray(np.searchsorted(self.times, latest(start), "right") - 1)

    def at(self, numbers: Index, start: Value) -> "Counts":
        """The counts with these numbers, adjusted for people who join at time `start`.

        Those who join within a cycle are first counted as they join, for their share of it.
        """
        times = self.times.take(numbers)
        opening = self.opening.take(numbers)
        closing = self.closing.take(numbers)
        if is_zero(start):
            return Counts(times, opening, closing)
        first = self.first(start)
        cycle_start = self.times[first]
        cycle_end = self.times.take(first + 1, mode="clip")
        late = (start > latest(cycle_start)) & (cycle_end > cycle_start)
        share = np.where(late, (cycle_end - start) / np.where(late, cycle_end - cycle_start, 1), 1)
        return Counts(
            times=np.maximum(times, start),
            opening=np.where(numbers == first, share, 1) * opening,
            # The first count closes no cycle in which the person was present.
            closing=np.where(numbers == first + 1, share, numbers > first) * closing,
        )


@dataclass(frozen=True)
class Counting:
    """A quadrature rule for rewards of states, which reads them at the boundaries of cycles."""

    cycle: float
    weights: Weights = "start"
    #: If below 1, it stands in for the weights. People are paid for the state that they are in
    #: until this share of the cycle and for the next one after it, all discounted from its start.
    moves_at: float = 1.0

    def counts(self, to: float, discount: Discount, start: float = 0.0) -> Counts:
        """The discounted counts up to the finite horizon `to`, for people who join at `start`."""
        cycles = int(np.ceil(earliest(to) / self.cycle))
        if cycles > _MOST_CYCLES:
            raise GemspyError(
                f"Rewards with cycle={self.cycle:g} would be read {cycles:,} times. Check its unit "
                "against that of `to`."
            )
        times = np.append(tidy(self.cycle * np.arange(cycles)), to)
        opening, closing = self._cycle_shares(cycles, to)
        opening_worth = self.cycle * np.asarray(discount.factor(times))
        # If people move within a cycle, its closing part too is discounted from its start.
        closing_worth = np.roll(opening_worth, 1) if self.moves_at < 1 else opening_worth
        from_zero = Counts(times, opening * opening_worth, closing * closing_worth)
        first = int(from_zero.first(start))
        return from_zero.at(np.arange(first, cycles + 1), start)

    def _cycle_shares(self, cycles: int, to: float) -> tuple[Array, Array]:
        """The undiscounted opening and closing weights in cycles, each of length cycles + 1."""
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
    cycle: float | None, weights: Weights | None, chain: CycleTiming | None
) -> Counting | None:
    """The rule by which people are counted, or None if they are paid for their exact time.

    `cycle` and `weights` are those of the `Rewards`, and `chain` is that of a discrete-time model.
    Without weights, people are counted only where that equals paying for their exact time: in a
    discrete-time model whose moves fit the cycle. Elsewhere the cycle's only effect is to hold the
    discount factor constant within it.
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
    """Check the argument ``weights`` of `Rewards`."""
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
    """Whether a length of time is a whole number of cycles, but for rounding."""
    return abs(length - round(length / cycle) * cycle) <= SAME_TIME * length
