"""When a curve leaves the limits that it is between, as ``sin(t)`` does in ``sin(t) > 0.9``.

The search moves forward in steps. A step is taken if interval arithmetic shows that the curve stays
inside throughout, and the next is then twice as long. Otherwise the step is halved. Once the curve
has been seen outside, this is a bisection.
"""

import numpy as np

from gemspy._basics.arrays import Array, Times, Value, pick, spread
from gemspy._expressions.nodes import Contextual, Node, Term
from gemspy._functions.batch import Batch
from gemspy._functions.bounds import bounds_of

_MAX_ITERATIONS = 2000
#: The search ends when the departure is known to within this, relative to the time plus 1.
_TOLERANCE = 1e-13


class Departure(Contextual):
    """The operation that finds the first time at which a smooth term leaves its limits."""

    def __init__(self, term: Term, time: Node) -> None:
        self.term = term
        self.time = time

    def __call__(self, batch: Batch, *values: Value) -> Times:
        """Each person's time of departure, however brief, or infinity if there is none.

        The values are the two times to search between, and the lower and upper limit. A search that
        runs out of iterations gives a time that is too early, which only cuts a piece in two.
        """
        n = len(batch)
        since, end, low, high = (spread(value, n) for value in values)
        departure = np.full(n, np.inf)
        who = np.arange(n)
        width = end - since
        unproven_steps = np.zeros(n)
        value = Batch(batch, {self.time: since}).value(self.term)
        # A value that starts outside, as NaN does, leaves by coming in.
        starts_outside = ~((value >= low) & (value <= high))
        for _ in range(_MAX_ITERATIONS):
            until = np.minimum(since + width, end)
            at_until = Batch(batch, {self.time: until}, who)
            bounds = bounds_of(self.term, at_until, self.time, since, until)
            value = at_until.value(self.term)
            same_side = ((value >= low) & (value <= high)) != starts_outside
            is_proven = starts_outside | ((bounds.low >= low) & (bounds.high <= high))
            unproven_steps = unproven_steps + (same_side & ~is_proven)
            advances = same_side & (is_proven | (width <= _trusted_width(since, unproven_steps)))

            departure[who[~same_side]] = until[~same_side]
            width = (until - since) * np.where(advances, 2, 0.5)
            since = np.where(advances, until, since)
            end = np.where(same_side, end, until)
            is_bracketed = departure[who] < np.inf
            width = np.where(is_bracketed, np.minimum(width, (end - since) / 2), width)

            unfinished = np.flatnonzero(end - since > _TOLERANCE * (since + 1))
            if not len(unfinished):
                return departure
            state: list[Array] = [who, since, end, low, high, width, starts_outside, unproven_steps]
            who, since, end, low, high, width, starts_outside, unproven_steps = (
                pick(column, unfinished) for column in state
            )
        departure[who] = since
        return departure


def _trusted_width(since: Times, unproven_steps: Array) -> Array:
    """The longest step that is taken without proof.

    Bounds are wider than the truth, and never get past a term that runs along its limit. So after
    60 steps without proof this grows, up to the resolution for a function that is not traced.
    """
    share = np.minimum(1e-8 * 1.2 ** np.maximum(unproven_steps - 60, 0), 1 / 200)
    width: Array = share * (since + 1)
    return width
