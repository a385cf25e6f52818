"""Bounds on a recorded expression over a stretch of time, by interval arithmetic.

They show whether anything can hide between the times at which a hazard is read. A step hides
nothing if its argument moves little, on the scale on which that step bends. Otherwise its whole
range may be hidden, and that amount is carried through the later steps.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from gemspy._basics.arrays import Array, Times, Value, pick, spread
from gemspy._expressions import operations as steps
from gemspy._expressions.nodes import (
    TIME,
    Contextual,
    Node,
    Read,
    Term,
    level_of,
    topological_order,
)
from gemspy._expressions.operations import Operation
from gemspy._functions.batch import Batch

#: Steps that bend on a fixed scale, with how far their argument may move across a stretch.
SCALES: dict[Operation, float] = {
    **dict.fromkeys([np.exp, np.expm1, np.sinh, np.sin, np.cos, np.logaddexp], 8.0),
    **dict.fromkeys([special.expit, special.log_expit, special.ndtr, special.log_ndtr], 8.0),
    **dict.fromkeys([np.tanh, special.erf, special.erfc], 5.0),
}
#: Steps that bend on the scale of the distance from a point.
_LOGARITHMS: dict[Operation, float] = {
    **dict.fromkeys([np.log, np.log2, np.log10, np.cbrt], 0.0),
    np.log1p: -1.0,
}
#: Steps that only rise or only fall with an argument, while any other stands still.
MONOTONE = (SCALES.keys() - {np.sin, np.cos}) | {*_LOGARITHMS, np.arctan, np.add, np.subtract}
#: The ratio between the ends that is little for a logarithm or a modest power.
_RATIO = 8.0
#: The steepest slope of a step that bends little, in units of its mean slope.
_STEEPEST = 8.0


class Bounds(NamedTuple):
    """The range of a value, and how much of it may not show in values read across the stretch."""

    low: Value
    high: Value
    hidden: Value = 0.0

    @property
    def size(self) -> Value:
        """The largest absolute value."""
        return np.maximum(np.abs(self.low), np.abs(self.high))


def bounds_of(term: Term, batch: Batch, time: Node, since: Times, until: Times) -> Bounds:
    """The bounds of a smooth term between two times. NaN means that nothing is known."""
    known: dict[Term, Bounds] = {time: Bounds(since, until)}

    def of(one: Term) -> Bounds:
        if level_of(one) == TIME:
            return known[one]
        value = batch.value(one)
        return Bounds(value, value)

    for node in topological_order([term], TIME, known):
        known[node] = _step(node, batch, [of(argument) for argument in node.arguments])
    return of(term)


def _step(node: Node, batch: Batch, given: list[Bounds]) -> Bounds:
    operation, a, b = node.operation, given[0], given[-1]
    if operation is np.add:
        return Bounds(a.low + b.low, a.high + b.high, a.hidden + b.hidden)
    if operation is np.subtract:
        return Bounds(a.low - b.high, a.high - b.low, a.hidden + b.hidden)
    if operation in (np.multiply, steps.times_hazard_ratio):
        return _product(a, b)
    if operation is np.divide:
        return _product(a, _power(b, -1.0))
    if operation is np.power and b.low is b.high:
        return _power(a, b.low)
    if operation is np.power and a.low is not a.high:
        return _bent(np.exp, _product(b, _bent(np.log, a)))
    if operation is np.power:
        return _bent(np.exp, _product(b, Bounds(*[np.log(np.maximum(a.low, 1e-300))] * 2)))
    if operation is steps.where:
        return Bounds(*(np.where(a.low, yes, no) for yes, no in zip(given[1], b, strict=True)))
    if operation in (np.maximum, np.minimum, np.logaddexp):
        low, high = operation(a.low, b.low), operation(a.high, b.high)
        little = operation is not np.logaddexp or a.high - a.low + b.high - b.low <= 8
        return Bounds(low, high, np.where(little, a.hidden + b.hidden, high - low))
    if operation in SCALES or operation in MONOTONE:
        return _bent(operation, a)
    return _sampled(node, batch, given)


def _some(hidden: Value) -> bool:
    return not (isinstance(hidden, float) and hidden == 0)


def _product(a: Bounds, b: Bounds) -> Bounds:
    if b.low is b.high:
        a, b = b, a
    one, other = a.low * b.low, a.low * b.high
    low, high = np.fmin(one, other), np.fmax(one, other)
    if a.low is not a.high:
        one, other = a.high * b.low, a.high * b.high
        low, high = np.fmin(low, np.fmin(one, other)), np.fmax(high, np.fmax(one, other))
    hidden: Value = 0.0
    for part, rest in ((a, b), (b, a)):
        if _some(part.hidden):
            size = rest.size
            hidden = hidden + np.where((part.hidden == 0) | (size == 0), 0, part.hidden * size)
    return Bounds(low, high, hidden)


def _passed(x: Bounds, low: Value, high: Value, little: Value) -> Bounds:
    """The bounds of a step, for which its argument moves ``little`` or not."""
    share: Value = 0.0
    if _some(x.hidden):
        share = np.where(x.hidden == 0, 0, np.fmin(_STEEPEST * x.hidden / (x.high - x.low), 1))
    share = np.where(little, share, 1.0)
    return Bounds(low, high, np.where((share == 0) | (low == high), 0, share * (high - low)))


def _power(x: Bounds, exponent: Value) -> Bounds:
    if x.low is x.high:
        return Bounds(*[np.float_power(x.low, exponent)] * 2)
    whole = exponent % 1 == 0
    least: Value = np.where(whole, x.low, np.maximum(x.low, 0.0))
    one, other = np.power(least, exponent), np.power(x.high, exponent)
    low, high = np.minimum(one, other), np.maximum(one, other)
    crosses = (least < 0) & (x.high >= 0)
    if np.any(crosses):
        low = np.where(crosses, np.where(exponent < 0, -np.inf, np.minimum(low, 0)), low)
        high = np.where(crosses & (exponent < 0), np.inf, high)
    little = np.abs(np.log(x.high / least)) * np.maximum(np.abs(exponent) / 4, 1) <= np.log(_RATIO)
    return _passed(x, low, high, little | (whole & (exponent >= 0) & (exponent <= 4)))


def _bent(operation: Operation, x: Bounds) -> Bounds:
    moved, least = x.high - x.low, x.low
    if operation in SCALES:
        little = moved <= SCALES[operation]
    else:
        point = _LOGARITHMS.get(operation, 0.0)
        distance = np.maximum(x.low - point, point - x.high)
        little = moved <= np.maximum((_RATIO - 1) * distance, 4 * (operation is np.arctan))
        least = least if operation in (np.arctan, np.cbrt) else np.maximum(least, point)
    one, other = operation(least), operation(x.high)
    low, high = np.minimum(one, other), np.maximum(one, other)
    if operation in (np.sin, np.cos):
        first, last = (end / (2 * np.pi) - 0.25 * (operation is np.sin) for end in x[:2])
        high = np.where(np.floor(last) >= first, 1.0, high)
        low = np.where(np.floor(last - 0.5) >= first - 0.5, -1.0, low)
    return _passed(x, low, high, little)


def _sampled(node: Node, batch: Batch, given: list[Bounds]) -> Bounds:
    """A smooth step without a rule of its own, from its values at the ends and between them."""
    context = [batch] * isinstance(node.compute, Contextual)
    points = (
        [x.low] * 3 if x.low is x.high else [x.low, (x.low + x.high) / 2, x.high] for x in given
    )
    values = np.array([node.compute(*context, *point) for point in zip(*points, strict=True)])
    low, high = values.min(axis=0), values.max(axis=0)
    knotted = isinstance(node.operation, steps.Smooth | Read)
    hidden: Value = 0.0
    for x in (x for x in given if x.low is not x.high):
        # The special functions bend on a scale of 1, or far from 0 on that of their argument.
        little = knotted or x.high - x.low <= 4 + np.minimum(np.abs(x.low), np.abs(x.high)) / 4
        hidden = hidden + np.where(little, _passed(x, low, high, True).hidden, np.inf)
    return Bounds(low, high, hidden)


class Departure(Contextual):
    """The first time at which a smooth term leaves its limits, however briefly."""

    _STEPS = 2000

    def __init__(self, term: Term, time: Node) -> None:
        self.term, self.time = term, time

    def __call__(self, batch: Batch, *values: Value) -> Times:
        """Takes the times to search between, and the limits. It may stop short, but never late."""
        n = len(batch)
        since, end, low, high = (spread(value, n) for value in values)
        found, who, width, doubts = np.full(n, np.inf), np.arange(n), end - since, np.zeros(n)
        level = Batch(batch, {self.time: since}).value(self.term)
        # A value that starts outside, as NaN does, leaves by coming in.
        outside = ~((level >= low) & (level <= high))
        for _ in range(self._STEPS):
            until = np.minimum(since + width, end)
            some = Batch(batch, {self.time: until}, who)
            bounds = bounds_of(self.term, some, self.time, since, until)
            level = some.value(self.term)
            holds = ((level >= low) & (level <= high)) != outside
            sure = outside | ((bounds.low >= low) & (bounds.high <= high))
            # Bounds are wider than the truth, and never get past a term that runs along its limit.
            doubts = doubts + (holds & ~sure)
            trusted = np.minimum(1e-8 * 1.2 ** np.maximum(doubts - 60, 0), 1 / 200) * (since + 1)
            stays = holds & (sure | (width <= trusted))
            found[who[~holds]] = until[~holds]
            width = (until - since) * np.where(stays, 2, 0.5)
            since, end = np.where(stays, until, since), np.where(holds, end, until)
            width = np.where(found[who] < np.inf, np.minimum(width, (end - since) / 2), width)
            rest = np.flatnonzero(end - since > 1e-13 * (since + 1))
            if not len(rest):
                return found
            carried: list[Array] = [who, since, end, low, high, width, outside, doubts]
            who, since, end, low, high, width, outside, doubts = (pick(x, rest) for x in carried)
        found[who] = since
        return found
