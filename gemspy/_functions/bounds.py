"""Bounds on a recorded expression over a stretch of time, by interval arithmetic.

They show whether anything can hide between the times at which a hazard is read. A step hides
nothing if its argument moves little, on the scale on which that step bends. Otherwise its whole
range may be hidden, and that amount is carried through the later steps.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from gemspy._basics.arrays import Times, Value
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
#: The largest exponent of such a power.
_MODEST_POWER = 4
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

    @property
    def is_constant(self) -> bool:
        """Whether the value does not change with time, for which both ends are one object."""
        return self.low is self.high


def _constant(value: Value) -> Bounds:
    return Bounds(value, value)


def bounds_of(term: Term, batch: Batch, time: Node, since: Times, until: Times) -> Bounds:
    """The bounds of a smooth term between two times. NaN means that nothing is known."""
    known: dict[Term, Bounds] = {time: Bounds(since, until)}

    def of(one: Term) -> Bounds:
        if level_of(one) == TIME:
            return known[one]
        return _constant(batch.value(one))

    for node in topological_order([term], TIME, known):
        known[node] = _bounds_of_step(node, batch, [of(argument) for argument in node.arguments])
    return of(term)


def _bounds_of_step(node: Node, batch: Batch, given: list[Bounds]) -> Bounds:
    """The bounds of one step, from those of its arguments."""
    operation = node.operation
    a = given[0]
    b = given[-1]
    if operation is np.add:
        return Bounds(a.low + b.low, a.high + b.high, a.hidden + b.hidden)
    if operation is np.subtract:
        return Bounds(a.low - b.high, a.high - b.low, a.hidden + b.hidden)
    if operation in (np.multiply, steps.times_hazard_ratio):
        return _product(a, b)
    if operation is np.divide:
        return _product(a, _power(b, -1.0))
    if operation is np.power:
        return _power(a, b.low) if b.is_constant else _changing_power(a, b)
    if operation is steps.where:
        # The condition holds its value throughout a piece.
        condition, yes, no = given
        fields = zip(yes, no, strict=True)
        return Bounds(*(np.where(condition.low, if_yes, if_no) for if_yes, if_no in fields))
    if operation in (np.maximum, np.minimum, np.logaddexp):
        return _extreme(operation, a, b)
    if operation in SCALES or operation in MONOTONE:
        return _elementary(operation, a)
    return _sampled(node, batch, given)


def _may_hide(x: Bounds) -> bool:
    """False if it is plain, without a look at any array, that nothing is hidden."""
    return not (isinstance(x.hidden, float) and x.hidden == 0)


def _product(a: Bounds, b: Bounds) -> Bounds:
    """The range is that of the products of the ends. What one factor hides, the other scales."""
    if b.is_constant:
        a, b = b, a
    low_by_low = a.low * b.low
    low_by_high = a.low * b.high
    low = np.fmin(low_by_low, low_by_high)
    high = np.fmax(low_by_low, low_by_high)
    if not a.is_constant:
        high_by_low = a.high * b.low
        high_by_high = a.high * b.high
        low = np.fmin(low, np.fmin(high_by_low, high_by_high))
        high = np.fmax(high, np.fmax(high_by_low, high_by_high))
    hidden: Value = 0.0
    for factor, other in ((a, b), (b, a)):
        if _may_hide(factor):
            size = other.size
            # Here 0 times infinity is 0.
            hidden = hidden + np.where((factor.hidden == 0) | (size == 0), 0, factor.hidden * size)
    return Bounds(low, high, hidden)


def _extreme(operation: Operation, a: Bounds, b: Bounds) -> Bounds:
    """A maximum or a minimum, or ``logaddexp``, which is a maximum with a rounded corner."""
    low = operation(a.low, b.low)
    high = operation(a.high, b.high)
    moves_little: Value = True
    if operation is np.logaddexp:
        moves_little = a.high - a.low + b.high - b.low <= SCALES[np.logaddexp]
    return Bounds(low, high, np.where(moves_little, a.hidden + b.hidden, high - low))


def _with_hidden(x: Bounds, low: Value, high: Value, moves_little: Value) -> Bounds:
    """The bounds of a function of ``x`` that has the range from ``low`` to ``high``.

    If ``x`` moves little, the function hides a share of its range in proportion to the share that
    ``x`` hides. Otherwise it may hide its whole range.
    """
    share: Value = 0.0
    if _may_hide(x):
        share = np.where(x.hidden == 0, 0, np.fmin(_STEEPEST * x.hidden / (x.high - x.low), 1))
    share = np.where(moves_little, share, 1.0)
    return Bounds(low, high, np.where((share == 0) | (low == high), 0, share * (high - low)))


def _power(x: Bounds, exponent: Value) -> Bounds:
    """A power whose exponent does not change with time."""
    if x.is_constant:
        return _constant(np.float_power(x.low, exponent))
    is_whole = exponent % 1 == 0
    least: Value = np.where(is_whole, x.low, np.maximum(x.low, 0.0))
    at_low = np.power(least, exponent)
    at_high = np.power(x.high, exponent)
    low = np.minimum(at_low, at_high)
    high = np.maximum(at_low, at_high)
    crosses_zero = (least < 0) & (x.high >= 0)
    if np.any(crosses_zero):
        low = np.where(crosses_zero, np.where(exponent < 0, -np.inf, np.minimum(low, 0)), low)
        high = np.where(crosses_zero & (exponent < 0), np.inf, high)
    log_ratio = np.abs(np.log(x.high / least))
    steepness = np.maximum(np.abs(exponent) / _MODEST_POWER, 1)
    moves_little = log_ratio * steepness <= np.log(_RATIO)
    is_polynomial = is_whole & (exponent >= 0) & (exponent <= _MODEST_POWER)
    return _with_hidden(x, low, high, moves_little | is_polynomial)


def _changing_power(base: Bounds, exponent: Bounds) -> Bounds:
    """A power whose exponent changes with time, as ``exp(exponent * log(base))``."""
    if base.is_constant:
        log_base = _constant(np.log(np.maximum(base.low, 1e-300)))
    else:
        log_base = _elementary(np.log, base)
    return _elementary(np.exp, _product(exponent, log_base))


def _elementary(operation: Operation, x: Bounds) -> Bounds:
    """A monotone function of one argument, a sine or a cosine."""
    width = x.high - x.low
    least = x.low
    if operation in SCALES:
        moves_little = width <= SCALES[operation]
    else:
        singularity = _LOGARITHMS.get(operation, 0.0)
        distance = np.maximum(x.low - singularity, singularity - x.high)
        # The arctangent has no singularity, so some movement is little even at 0.
        always_little = 4 if operation is np.arctan else 0
        moves_little = width <= np.maximum((_RATIO - 1) * distance, always_little)
        if operation not in (np.arctan, np.cbrt):
            least = np.maximum(least, singularity)
    at_low = operation(least)
    at_high = operation(x.high)
    low = np.minimum(at_low, at_high)
    high = np.maximum(at_low, at_high)
    if operation in (np.sin, np.cos):
        # Counted in turns from a crest, there is a crest at each whole and a trough at each half.
        first_crest = 0.25 if operation is np.sin else 0.0
        first = x.low / (2 * np.pi) - first_crest
        last = x.high / (2 * np.pi) - first_crest
        high = np.where(np.floor(last) >= first, 1.0, high)
        low = np.where(np.floor(last - 0.5) >= first - 0.5, -1.0, low)
    return _with_hidden(x, low, high, moves_little)


def _sampled(node: Node, batch: Batch, given: list[Bounds]) -> Bounds:
    """A smooth step without a rule of its own, from its values at the ends and between them."""
    context = [batch] if isinstance(node.compute, Contextual) else []
    points = (
        [x.low for x in given],
        [x.low if x.is_constant else (x.low + x.high) / 2 for x in given],
        [x.high for x in given],
    )
    values = np.array([node.compute(*context, *point) for point in points])
    low = values.min(axis=0)
    high = values.max(axis=0)
    is_cut_at_knots = isinstance(node.operation, steps.Smooth | Read)
    hidden: Value = 0.0
    for x in given:
        if x.is_constant:
            continue
        # The special functions bend on a scale of 1, or far from 0 on that of their argument.
        nearest = np.minimum(np.abs(x.low), np.abs(x.high))
        moves_little = is_cut_at_knots or x.high - x.low <= 4 + nearest / 4
        passed_on = _with_hidden(x, low, high, moves_little=True).hidden
        hidden = hidden + np.where(moves_little, passed_on, np.inf)
    return Bounds(low, high, hidden)
