"""The elementary steps of a recorded function, as they are carried out on arrays.

Each gives a person what Python gives them alone, and none raises for a person's value: a step that
can fail is recorded together with a test, at which those for whom it fails are split off.
"""

import functools
import math
import operator
from collections.abc import Callable, Hashable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Mask, Value

Operation: TypeAlias = Callable[..., Value]

COMPARISONS: dict[Operation, Operation] = {
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
    np.equal: operator.eq,
    np.not_equal: operator.ne,
}
LOGICAL: set[Operation] = {np.logical_and, np.logical_or, np.logical_xor, np.logical_not}
_KEEPING_TRUTHS = LOGICAL | {
    *(np.bitwise_and, np.bitwise_or, np.bitwise_xor, np.invert),
    *(np.maximum, np.minimum, np.fmax, np.fmin, np.multiply),
}


def is_truth(value: object) -> bool:
    """Whether a value is a truth value, or an array of them."""
    if isinstance(value, np.ndarray):
        return bool(value.dtype.kind == "b")
    return isinstance(value, bool | np.bool_)


@functools.cache
def on_numbers(ufunc: np.ufunc) -> Operation:
    """A ufunc for which truth values are 0 and 1, as in R and Python: NumPy adds them as "or"."""
    if ufunc in COMPARISONS:
        return COMPARISONS[ufunc]
    if ufunc in _KEEPING_TRUTHS:
        return ufunc
    own: dict[Operation, Operation] = {np.power: _power, np.sin: _sine, np.cos: _cosine}
    function = own.get(ufunc, ufunc)

    def counting(*values: Value) -> Value:
        for value in values:
            if is_truth(value):
                return function(*(np.multiply(v, 1) if is_truth(v) else v for v in values))
        return function(*values)

    return counting


def _power(base: Value, exponent: Value) -> Value:
    if isinstance(exponent, float) or np.result_type(base, exponent).kind != "i":
        return np.power(base, exponent)
    # NumPy's whole numbers refuse a negative exponent, and wrap where Python's grow.
    real = np.float_power(base, exponent)
    return np.power(base, exponent) if np.min(exponent) >= 0 and abs(real).max() < 2**62 else real


@functools.cache
def _sine_terms() -> list[float]:
    """sin(πr) / r for r up to 1/2, in powers of r², highest first: its series, economised."""
    series = [(-1) ** k * np.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(13)]
    short = np.polynomial.Polynomial(series).convert([0, 0.25], np.polynomial.Chebyshev).truncate(8)
    return list(short.convert(kind=np.polynomial.Polynomial).coef[::-1])


def _sine(x: Value) -> Value:
    """On a panel's nodes it is a polynomial, which is three times as fast as NumPy's."""
    if np.ndim(x) < 2:
        return np.sin(x)
    turns, (highest, *middle, lowest) = np.multiply(x, 0.5 / np.pi, order="C"), _sine_terms()
    # In pieces that stay in the processor's cache.
    for begin in range(0, turns.size, 8192):
        r = turns.reshape(-1)[begin : begin + 8192]
        r -= np.rint(r)
        r += r
        square = np.clip(r, -0.5, 0.5)
        np.subtract(square + square, r, out=r)
        np.multiply(r, r, out=square)
        value = square * highest
        for term in middle:
            value += term
            value *= square
        value += lowest
        np.clip(value * r, -1, 1, out=r)
    return turns


def _cosine(x: Value) -> Value:
    return np.cos(x) if np.ndim(x) < 2 else _sine(x + np.pi / 2)


def where(condition: Value, yes: Value, no: Value) -> Array:
    """One value or the other."""
    return np.where(condition, yes, no)


def larger(first: Value, second: Value) -> Array:
    """Python's ``max``, which keeps the first where either is NaN."""
    return np.where(second > first, second, first)


def smaller(first: Value, second: Value) -> Array:
    """Python's ``min``."""
    return np.where(second < first, second, first)


def to_truth(value: Value) -> Mask:
    """``bool``."""
    return np.asarray(value, bool)


def to_whole(value: Value) -> Array:
    """``int``."""
    return np.asarray(value).astype(np.int64, copy=False)


def to_real(value: Value) -> Array:
    """``float``."""
    return np.asarray(value, float)


def scaled(ratio: Value, rate: Value) -> Value:
    """A hazard times a ratio. Two negatives must not pass for a valid hazard."""
    return np.where(ratio > 0, ratio * rate, ratio)


def within(index: Value, length: int) -> Mask | bool:
    """Whether an index is valid."""
    index = np.asarray(index)
    if index.min() >= -length and index.max() < length:
        return True
    return (index >= -length) & (index < length)


def choose(index: Value, *options: Value) -> Array:
    """The option with each person's number."""
    *columns, which = np.broadcast_arrays(*options, index)
    chosen: Array = np.take_along_axis(np.array(columns), which[None] % len(columns), axis=0)[0]
    return chosen


class Entry:
    """The entry of a table at an index for each axis."""

    def __init__(self, table: Array) -> None:
        self.table = table

    def __call__(self, *indices: Array | int) -> Value:
        """Any entry will do for an invalid index."""
        try:
            entry: Value = self.table[indices]
        except IndexError:
            shape = self.table.shape
            entry = self.table[tuple(i % length for i, length in zip(indices, shape, strict=True))]
        return entry


class Position:
    """Where a value falls among sorted edges."""

    def __init__(self, edges: Array, side: str) -> None:
        self.edges, self.side = edges, side

    def __call__(self, value: Value) -> Value:
        """As ``np.searchsorted``."""
        return np.searchsorted(self.edges, value, "left" if self.side == "left" else "right")


class ForEachValue:
    """A look-up that knows nothing of arrays, made once for each distinct key."""

    def __init__(self, look_up: Callable[..., object]) -> None:
        self.look_up = functools.cache(look_up)

    def __call__(self, *keys: Value) -> Array:
        """Its results."""
        columns = np.broadcast_arrays(*keys)
        codes = np.zeros(columns[0].size, np.int64)
        for column in columns:
            own, distinct = pd.factorize(column.ravel(), use_na_sentinel=False)
            codes = pd.factorize(codes * len(distinct) + own)[0] if len(columns) > 1 else own
        rows = np.empty(codes.max() + 1, np.intp)
        rows[codes] = np.arange(len(codes))
        results = [self.look_up(*(column.item(row) for column in columns)) for row in rows.tolist()]
        return gathered(results)[codes].reshape(columns[0].shape)


class Smooth:
    """Another library's function that works value by value, and has no peak between its knots."""

    def __init__(self, function: Operation, keywords: Sequence[str] = ()) -> None:
        self.function, self.keywords = function, keywords

    def __call__(self, *values: Value) -> Value:
        """The last values are passed by keyword."""
        plain = len(values) - len(self.keywords)
        named = dict(zip(self.keywords, values[plain:], strict=True))
        return self.function(*values[:plain], **named)


def gathered(values: Sequence[object]) -> Array:
    """People's results as one array."""
    text = any(isinstance(value, str) or value is None for value in values)
    return np.array(values, dtype=object if text else None)


def key_of(value: Value) -> Hashable:
    """One person's value as the key of a branch. All NaNs are one key."""
    item = value.item() if isinstance(value, np.ndarray | np.generic) else value
    return np.nan if item != item else item


def groups_of(values: Value) -> list[tuple[Hashable, Index | None]]:
    """Each distinct value with the positions that hold it, or None if all do."""
    if not isinstance(values, np.ndarray) or values.ndim == 0:
        return [(key_of(values), None)]
    if values.dtype.kind == "b":
        count = np.count_nonzero(values)
        if count in (0, len(values)):
            return [(bool(count), None)]
        return [(True, values.nonzero()[0]), (False, (~values).nonzero()[0])]
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    if len(distinct) == 1:
        return [(key_of(values[0]), None)]
    order = np.argsort(codes.astype(np.min_scalar_type(len(distinct))), kind="stable")
    parts = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    return [(key_of(values[part[0]]), part) for part in parts]
