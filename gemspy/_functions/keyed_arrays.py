"""A long array that is traced as one value, since a few discrete values settle all its entries.

``EDGES <= age + t`` has an entry for each edge, but depends only on where ``age + t`` falls among
the edges. ``history > 0`` depends only on which moves a person has made. Whatever NumPy computes
from such an array alone is again settled by those *keys*. So NumPy itself is called once for each
distinct key, and the entries need not be traced one by one.
"""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._expressions import operations as steps
from gemspy._expressions.nodes import Term, apply
from gemspy._functions.recorder import Intercepted, Recorder

#: A shorter array costs less to trace entry by entry.
LONG_VECTOR = 16
#: By the test ``edges ⋚ x``, the side from which to search for x, and whether the edges that pass
#: are those before that position.
_SEARCHES = {
    np.less: ("left", True),
    np.less_equal: ("right", True),
    np.greater: ("right", False),
    np.greater_equal: ("left", False),
}
_MIRRORED = {
    np.less: np.greater,
    np.less_equal: np.greater_equal,
    np.greater: np.less,
    np.greater_equal: np.less_equal,
}


class KeyedArray(NamedTuple):
    """An array as a function of some discrete terms."""

    keys: tuple[Term, ...]
    #: Gives the plain array for a value of each key.
    at: Callable[..., Intercepted]
    #: Traces the array entry by entry, for use together with other traced values.
    entries: Callable[[], Intercepted]

    def part(self, position: int) -> "KeyedArray":
        """One of the arrays, where the keys settle a tuple of them, as for ``np.where``."""
        return KeyedArray(
            keys=self.keys,
            at=lambda *values: self.at(*values)[position],
            entries=lambda: self.entries()[position],
        )


def compared_with_edges(
    recorder: Recorder,
    comparison: np.ufunc,
    edges: Array,
    x: Term,
    entries: Callable[[], Intercepted],
    *,
    edges_first: bool,
) -> KeyedArray | None:
    """A comparison of a known array with one traced number; None if no key settles it."""
    kind = recorder.sample(x).dtype.kind
    if edges.size < LONG_VECTOR or edges.dtype.kind not in "if" or kind not in "if":
        return None
    if comparison not in _SEARCHES:
        # A test of equality has x itself as its key, which must then be discrete.
        if kind == "f":
            return None
        return KeyedArray((x,), functools.partial(comparison, edges), entries)
    if np.isnan(edges).any() or recorder.holds(apply(np.isnan, x)):
        return None
    side, passes_before = _SEARCHES[comparison if edges_first else _MIRRORED[comparison]]
    distinct = np.unique(edges)
    ranks = np.searchsorted(distinct, edges)

    def mask(position: int) -> Array:
        return ranks < position if passes_before else ranks >= position

    position = recorder.step(steps.SearchSorted(distinct, side), x)
    return KeyedArray((position,), mask, entries)


def joined(
    function: Callable[..., object], arguments: Sequence[object]
) -> tuple[tuple[Term, ...], Callable[..., Intercepted]]:
    """A function of keyed arrays and plain values, as its keys and its value for those."""
    arrays = [one for one in arguments if isinstance(one, KeyedArray)]
    keys = tuple(dict.fromkeys(key for array in arrays for key in array.keys))

    def at(*values: Hashable) -> object:
        by_key = dict(zip(keys, values, strict=True))
        plain = [
            one.at(*map(by_key.get, one.keys)) if isinstance(one, KeyedArray) else one
            for one in arguments
        ]
        return function(*plain)

    return keys, at


def for_each_key(
    recorder: Recorder, function: Callable[..., object], keys: Sequence[Term]
) -> Term | None:
    """Trace a plain function that is called once for each distinct value of some keys.

    The result is None unless the function gives the witness one number or text. People
    for whom it gives something else, or raises, take another path.
    """

    @functools.cache
    def outcome(*values: Hashable) -> tuple[str, object]:
        """The kind of the function's result, which is empty if it is of no use, and the result."""
        try:
            found = function(*values)
        except Exception:  # Those people take another path, and raise there.
            return "", None
        if isinstance(found, int | float | np.number | np.bool_):
            return "number", found
        return ("text", found) if isinstance(found, str) else ("", None)

    kind_of_result = steps.ForEachValue(lambda *values: outcome(*values)[0])
    kind = recorder.decide(apply(kind_of_result, *keys))
    if not kind:
        return None
    # People on other paths may share the array, and need some value of the same kind.
    placeholder = "" if kind == "text" else False

    def value(*values: Hashable) -> object:
        own_kind, found = outcome(*values)
        return found if own_kind == kind else placeholder

    return recorder.step(steps.ForEachValue(value), *keys)
