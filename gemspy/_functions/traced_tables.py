"""The user's lists, tuples, dicts and pandas tables, in which a traced key can be looked up.

A look-up is one step for everybody. Without these, each value of the key would need its own path.
"""

import functools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._functions.keyed_arrays import for_each_key
from gemspy._functions.recorder import Intercepted, Recorder
from gemspy._functions.tracer import Tracer, holds_tracer, items_of, plain, wrapped


@functools.cache
def traced_sequence_type(kind: Intercepted) -> type:
    """The subclass of list or tuple whose numbers a traced index can look up."""

    def entry(self: Sequence[object], key: object) -> object:
        if isinstance(key, Tracer) and not key.ndim and key.dtype.kind in "iub":
            table = _as_regular_array(self)
            if table is not None:
                return Tracer(key.recorder, table, table.dtype, lenient=True)[key]
        return kind.__getitem__(self, key)

    return type(kind.__name__, (kind,), {"__getitem__": entry, "__slots__": ()})


def _as_regular_array(rows: Iterable[object]) -> Array | None:
    """Nested sequences of known numbers, or one of text, as an array; None for anything else."""
    if holds_tracer(rows):
        return None
    try:
        table = np.array(plain(rows, ""))
    except ValueError:  # The rows differ in length.
        return None
    is_text = table.dtype.kind == "U" and all(isinstance(row, str) for row in rows)
    return table if table.size and (table.dtype.kind in "biuf" or is_text) else None


class TracedDict(dict[object, object]):
    """A dict that a traced key can look up."""

    def __getitem__(self, key: object) -> object:
        return entry_of(dict(self), key) if holds_tracer(key) else super().__getitem__(key)


def entry_of(table: Intercepted, key: object) -> object:
    """``table[key]`` for a mapping or a table of pandas, where the key may be traced."""
    parts = key if isinstance(key, tuple) else (key,)
    tracers = [part for part in parts if isinstance(part, Tracer)]
    if tracers and holds_tracer(key):
        found = _look_up(tracers[0].recorder, table, key)
        if found is not NotImplemented:
            return found
    if isinstance(table, Mapping):
        return table[key]
    return table[plain(key, "looks a value up in a table")]


def _look_up(recorder: Recorder, table: Intercepted, key: Intercepted) -> object:
    """Trace ``table[key]`` as one step; NotImplemented unless it gives one number or text."""
    several = isinstance(key, tuple)
    terms = [items_of(one) for one in (key if several else (key,))]
    if any(np.ndim(term) or isinstance(term, slice) for term in terms):
        return NotImplemented
    if any(map(recorder.runs_with_time, terms)):
        recorder.abort("uses a time as a key")
    term = for_each_key(recorder, lambda *keys: table[keys if several else keys[0]], terms)
    return NotImplemented if term is None else wrapped(recorder, term)
