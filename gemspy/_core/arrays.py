"""Type names, and helpers for values that are either shared by all or given per person."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: One number for everybody, or an array whose last axis runs over people.
Value: TypeAlias = Any


def pick(value: Value, index: Array | slice | int) -> Value:
    """Select people from a value, leaving a shared one as it is."""
    if not isinstance(value, np.ndarray) or value.ndim == 0:
        return value
    if value.ndim == 1:
        return value[index]
    return value if value.shape[-1] == 1 else value[..., index]


def spread(value: Value, n: int) -> Array:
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


def count_below(edges: Array, x: Array) -> Array:
    """How many of the sorted edges lie strictly below each x."""
    if len(edges) > 48:
        return np.searchsorted(edges, x)
    # A few vector comparisons beat a binary search and its missed branches.
    count = np.zeros(np.shape(x), np.int8)
    for edge in edges:
        count += (x > edge).view(np.int8)
    return count.astype(np.intp)
