"""The elementary operations of a traced function, as they are carried out on arrays.

Each gives every person what Python would give that person alone. None raises for one person's
value: an operation that can fail is recorded together with a test, which splits off the people for
whom it does.
"""

import functools
import operator
from collections.abc import Callable, Hashable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Mask, Value
from gemspy._expressions.sine import cosine, sine

Operation: TypeAlias = Callable[..., Value]

#: Python's operator for each of NumPy's comparisons.
COMPARISONS: dict[Operation, Operation] = {
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
    np.equal: operator.eq,
    np.not_equal: operator.ne,
}
LOGICAL: set[Operation] = {np.logical_and, np.logical_or, np.logical_xor, np.logical_not}
#: The ufuncs that are right for truth values as they are, without turning them into 0 and 1.
_RIGHT_FOR_TRUTHS = LOGICAL | {
    np.bitwise_and,
    np.bitwise_or,
    np.bitwise_xor,
    np.invert,
    np.maximum,
    np.minimum,
    np.fmax,
    np.fmin,
    np.multiply,
}
#: A whole power below this surely fits in a 64-bit integer.
_MAX_WHOLE_POWER = 2**62


def is_truth(value: object) -> bool:
    """Whether a value is a truth value, or an array of them."""
    if isinstance(value, np.ndarray):
        return bool(value.dtype.kind == "b")
    return isinstance(value, bool | np.bool_)


@functools.cache
def with_python_semantics(ufunc: np.ufunc) -> Operation:
    """A version of a ufunc that counts truth values as 0 and 1, as Python and R do.

    In NumPy, ``True + True`` is ``True``.
    """
    if ufunc in COMPARISONS:
        return COMPARISONS[ufunc]
    if ufunc is np.multiply:
        return _product
    if ufunc in _RIGHT_FOR_TRUTHS:
        return ufunc
    replacements: dict[Operation, Operation] = {np.power: _power, np.sin: sine, np.cos: cosine}
    function = replacements.get(ufunc, ufunc)

    def with_truths_as_numbers(*values: Value) -> Value:
        for value in values:
            if is_truth(value):
                return function(*map(_truth_as_number, values))
        return function(*values)

    return with_truths_as_numbers


def _truth_as_number(value: Value) -> Value:
    """Truth values as 0 and 1, and any other value as it is."""
    return np.multiply(value, 1) if is_truth(value) else value


def _product(first: Value, second: Value) -> Value:
    """A product, which is a float where 64-bit integers would wrap round and Python's grow."""
    product = np.multiply(first, second)
    if product.dtype.kind == "i":
        real = np.multiply(first, second, dtype=float)
        if np.abs(real).max(initial=0) >= 2**63:
            return real
    return product


def _power(base: Value, exponent: Value) -> Value:
    """Python's ``**``. NumPy's integers refuse a negative exponent, and wrap on overflow."""
    if isinstance(exponent, float) or np.result_type(base, exponent).kind != "i":
        return np.power(base, exponent)
    as_floats = np.float_power(base, exponent)
    stays_whole = np.min(exponent) >= 0 and abs(as_floats).max() < _MAX_WHOLE_POWER
    return np.power(base, exponent) if stays_whole else as_floats


def where(condition: Value, yes: Value, no: Value) -> Array:
    """Python's ``yes if condition else no``, for each person."""
    return np.where(condition, yes, no)


def larger(first: Value, second: Value) -> Array:
    """Python's ``max``, which keeps the first where either is NaN."""
    return np.where(second > first, second, first)


def smaller(first: Value, second: Value) -> Array:
    """Python's ``min``, which keeps the first where either is NaN."""
    return np.where(second < first, second, first)


def to_truth(value: Value) -> Mask:
    """Python's ``bool``, for each person."""
    return np.asarray(value, bool)


def to_whole(value: Value) -> Array:
    """Python's ``int``, for each person. It rounds towards 0."""
    return np.asarray(value).astype(np.int64, copy=False)


def to_real(value: Value) -> Array:
    """Python's ``float``, for each person."""
    return np.asarray(value, float)


def times_hazard_ratio(ratio: Value, rate: Value) -> Value:
    """A hazard times a hazard ratio, or the ratio itself where that is not positive.

    A ratio of 0 thus gives 0 whatever the hazard, and two negatives do not pass for a valid hazard.
    """
    return np.where(ratio > 0, ratio * rate, ratio)


def is_valid_index(index: Value, length: int) -> Mask | bool:
    """Whether each person's index is valid for a sequence of this length; True if all are."""
    index = np.asarray(index)
    if index.min() >= -length and index.max() < length:
        return True
    return (index >= -length) & (index < length)


def choose(index: Value, *options: Value) -> Array:
    """Python's ``options[index]``, for each person. An invalid index gives any of the options."""
    *columns, indices = np.broadcast_arrays(*options, index)
    rows = indices[None] % len(columns)
    chosen: Array = np.take_along_axis(np.array(columns), rows, axis=0)[0]
    return chosen


class TableLookup:
    """The operation that looks up an entry of a constant table, with an index for each axis."""

    def __init__(self, table: Array) -> None:
        self.table = table

    def __call__(self, *indices: Array | int) -> Value:
        """Each person's entry. An invalid index gives any entry; a test splits its person off."""
        try:
            entry: Value = self.table[indices]
        except IndexError:
            axes = zip(indices, self.table.shape, strict=True)
            entry = self.table[tuple(index % length for index, length in axes)]
        return entry


class SearchSorted:
    """The operation that finds where a value falls among constant, sorted edges."""

    def __init__(self, edges: Array, side: str) -> None:
        self.edges = edges
        self.side = side

    def __call__(self, value: Value) -> Value:
        """Each person's position, as ``np.searchsorted`` gives it."""
        return np.searchsorted(self.edges, value, "left" if self.side == "left" else "right")


class ForEachValue:
    """The operation that calls a scalar look-up once for each distinct combination of keys."""

    def __init__(self, look_up: Callable[..., object]) -> None:
        self.look_up = functools.cache(look_up)

    def __call__(self, *keys: Value) -> Array:
        """Each person's result, in the shape that the keys broadcast to."""
        columns = np.broadcast_arrays(*keys)
        combination = np.zeros(columns[0].size, np.int64)
        for column in columns:
            codes, distinct = pd.factorize(column.ravel(), use_na_sentinel=False)
            if len(columns) == 1:
                combination = codes
            else:
                combination = pd.factorize(combination * len(distinct) + codes)[0]
        # Any one row of each combination stands for all of them.
        rows = np.empty(combination.max() + 1, np.intp)
        rows[combination] = np.arange(len(combination))
        results = [self.look_up(*(column.item(row) for column in columns)) for row in rows.tolist()]
        return results_as_array(results)[combination].reshape(columns[0].shape)


class Smooth:
    """The operation that calls another library's elementwise function, such as an interpolant.

    The function is trusted to have no narrow peak between its knots.
    """

    def __init__(self, function: Operation, keywords: Sequence[str] = ()) -> None:
        self.function = function
        self.keywords = keywords

    def __call__(self, *values: Value) -> Value:
        """Call the function. The last values are passed by name, one for each of ``keywords``."""
        n_positional = len(values) - len(self.keywords)
        named = dict(zip(self.keywords, values[n_positional:], strict=True))
        return self.function(*values[:n_positional], **named)


def results_as_array(values: Sequence[object]) -> Array:
    """The results of calls for single people as one array, of objects if any is text or None."""
    needs_objects = any(isinstance(value, str) or value is None for value in values)
    return np.array(values, dtype=object if needs_objects else None)


def key_of(value: Value) -> Hashable:
    """One person's value as a dictionary key that chooses a branch. All NaNs are one key."""
    item = value.item() if isinstance(value, np.ndarray | np.generic) else value
    is_nan = item != item
    return np.nan if is_nan else item


def groups_of(values: Value) -> list[tuple[Hashable, Index | None]]:
    """Each distinct value with the positions that hold it, or with None if all positions do."""
    if not isinstance(values, np.ndarray) or values.ndim == 0:
        return [(key_of(values), None)]
    if values.dtype.kind == "b":
        n_true = np.count_nonzero(values)
        if n_true in (0, len(values)):
            return [(bool(n_true), None)]
        return [(True, values.nonzero()[0]), (False, (~values).nonzero()[0])]
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    if len(distinct) == 1:
        return [(key_of(values[0]), None)]
    # Narrow integers sort fastest.
    order = np.argsort(codes.astype(np.min_scalar_type(len(distinct))), kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    return [(key_of(values[group[0]]), group) for group in groups]
