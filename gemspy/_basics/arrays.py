"""Type names, and helpers for values that are either shared by all or given per person."""

from typing import Any, TypeAlias, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: An array whose type of entry is known only at run time, or does not matter.
Array: TypeAlias = NDArray[Any]
#: One number for everybody, or an array whose last axis runs over people.
Value: TypeAlias = Array | float
#: Arrays with an entry for each of some people: times or clock readings, their positions in their
#: block, whether something holds for them, codes of states or timers, and their random keys.
Times: TypeAlias = NDArray[np.float64]
Index: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Codes: TypeAlias = NDArray[np.int16]
Keys: TypeAlias = NDArray[np.uint64]

_Shared = TypeVar("_Shared")


@overload
def pick(value: Array, index: Array | slice | int) -> Array: ...
@overload
def pick(value: _Shared, index: Array | slice | int) -> _Shared: ...
def pick(value: object, index: Array | slice | int) -> object:
    """Select people from a value, leaving a shared one as it is."""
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
    """Whether a value is the shared number 0."""
    return not isinstance(value, np.ndarray) and bool(value == 0)


def read_only(array: Array) -> Array:
    """A view that users' code cannot change."""
    view = array.view()
    view.flags.writeable = False
    return view


def count_below(edges: Array, x: Value) -> Index:
    """How many of the sorted edges lie strictly below each x."""
    if len(edges) > 48:
        many = np.size(x) > 4000 and edges.dtype == np.asarray(x).dtype == float
        found = _count_by_table(edges, np.asarray(x)) if many and edges[0] >= 0 else None
        return np.searchsorted(edges, x) if found is None else found
    # A few vector comparisons beat a binary search and its missed branches.
    count = np.zeros(np.shape(x), np.int8)
    for edge in edges:
        count += np.greater(x, edge).view(np.int8)
    return count.astype(np.intp)


def _count_by_table(edges: Times, x: Times) -> Index | None:
    """The same from the floats' leading bits, unless too many edges share theirs."""
    leading, inner = edges.view(np.int64) >> 46, (edges > 0) & (edges < np.inf)
    if not inner.any():
        return None
    low, high = leading[inner][0], leading[inner][-1] + 1
    shared = np.bincount(leading.clip(low, high) - low, minlength=high - low + 1)
    if shared.max() > 3:
        return None
    count: Index = (np.cumsum(shared) - shared).take((x.view(np.int64) >> 46) - low, mode="clip")
    padded = np.append(edges, np.inf)
    for _ in range(shared.max()):
        count += x > padded.take(count)
    return count
