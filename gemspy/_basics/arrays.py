"""Type names, and helpers for values that are either shared by all or given per person."""

from typing import Any, TypeAlias, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: An array whose type of entry is known only at run time, or does not matter.
Array: TypeAlias = NDArray[Any]
#: One number for everybody, or an array whose last axis runs over people.
Value: TypeAlias = Array | float
#: Times or clock readings.
Times: TypeAlias = NDArray[np.float64]
#: Positions in another array, such as those of some people in their block.
Index: TypeAlias = NDArray[np.intp]
#: Whether something holds, for each person or row.
Mask: TypeAlias = NDArray[np.bool_]
#: States or timers, numbered from 0.
Codes: TypeAlias = NDArray[np.int16]
#: The keys from which each person's random numbers are computed.
Keys: TypeAlias = NDArray[np.uint64]

#: Up to this many edges, a vector comparison for each beats a binary search's missed branches.
_MOST_EDGES_TO_COMPARE = 48
#: A lookup table repays the cost of building it only for more values than this.
_MOST_VALUES_TO_SEARCH = 4000
#: With more edges than this, a search in random order is slowed by reading from memory.
_MOST_EDGES_IN_CACHE = 2**14
#: Shifting a float's bits by this leaves its sign, its exponent and 6 bits of its mantissa, so
#: there are 64 buckets for each power of 2.
_BUCKET_SHIFT = 46
#: Each further edge in one bucket costs another pass over the values.
_MOST_EDGES_IN_BUCKET = 3

_Shared = TypeVar("_Shared")


@overload
def pick(value: Array, index: Array | slice | int) -> Array: ...
@overload
def pick(value: _Shared, index: Array | slice | int) -> _Shared: ...
def pick(value: object, index: Array | slice | int) -> object:
    """Select people on a value's last axis. A value that everybody shares is returned as it is."""
    if not isinstance(value, np.ndarray) or value.ndim == 0:
        return value
    if value.ndim == 1:
        return value[index]
    return value if value.shape[-1] == 1 else value[..., index]


def spread(value: ArrayLike, n: int) -> Array:
    """Give a value one entry per person, without copying. Do not write to the result."""
    if isinstance(value, np.ndarray) and value.shape == (n,):
        return value
    return np.broadcast_to(value, (n,))


def is_zero(value: Value) -> bool:
    """Whether a value is a single 0 for everybody. An array of zeros does not count."""
    return not isinstance(value, np.ndarray) and bool(value == 0)


def read_only(array: Array) -> Array:
    """A view of an array that users' code cannot write to."""
    view = array.view()
    view.flags.writeable = False
    return view


def count_below(edges: Array, x: Value) -> Index:
    """How many of the sorted edges lie strictly below each x.

    This is a faster ``np.searchsorted(edges, x)``, for x that is not NaN.
    """
    if len(edges) <= _MOST_EDGES_TO_COMPARE:
        count = np.zeros(np.shape(x), np.int8)
        for edge in edges:
            count += np.greater(x, edge).view(np.int8)
        return count.astype(np.intp)
    many_floats = (
        np.size(x) > _MOST_VALUES_TO_SEARCH and edges.dtype == np.asarray(x).dtype == float
    )
    if many_floats and len(edges) > _MOST_EDGES_IN_CACHE and np.ndim(x) == 1:
        return _count_in_order(edges, np.asarray(x))
    if many_floats and edges[0] >= 0:
        from_table = _count_by_table(edges, np.asarray(x))
        if from_table is not None:
            return from_table
    return np.searchsorted(edges, x)


def _count_in_order(edges: Times, x: Times) -> Index:
    """Count the edges below each x, searching in ascending order so that the cache is of use."""
    order = np.argsort(x)
    count = np.empty(len(x), np.intp)
    count[order] = np.searchsorted(edges, x.take(order))
    return count


def _count_by_table(edges: Times, x: Times) -> Index | None:
    """Count the sorted, non-negative edges below each x, with a lookup table.

    The bits of non-negative floats sort as the floats do, so their leading bits number buckets of
    neighbouring values. The table gives the count of edges in all lower buckets, and x is then
    compared with the few in its own. The result is None if the edges are too crowded for that.
    """
    edge_buckets = edges.view(np.int64) >> _BUCKET_SHIFT
    positive_finite = (edges > 0) & (edges < np.inf)
    if not positive_finite.any():
        return None
    first = edge_buckets[positive_finite][0]
    last = edge_buckets[positive_finite][-1] + 1
    in_bucket = np.bincount(edge_buckets.clip(first, last) - first, minlength=last - first + 1)
    if in_bucket.max() > _MOST_EDGES_IN_BUCKET:
        return None
    in_lower_buckets = np.cumsum(in_bucket) - in_bucket
    count: Index = in_lower_buckets.take((x.view(np.int64) >> _BUCKET_SHIFT) - first, mode="clip")
    padded_edges = np.append(edges, np.inf)
    for _ in range(in_bucket.max()):
        count += x > padded_edges.take(count)
    return count
