"""The tracer of a `KeyedArray`, and the steps that it can take without tracing its entries."""

import functools
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from gemspy._expressions import operations as steps
from gemspy._expressions.nodes import Term
from gemspy._functions.items import Items, as_objects, as_term
from gemspy._functions.keyed_arrays import (
    LONG_VECTOR,
    KeyedArray,
    compared_with_edges,
    for_each_key,
    joined,
)
from gemspy._functions.recorder import Intercepted, Recorder
from gemspy._functions.tracer import Tracer, holds_tracer, items_of, plain, wrapped

#: Takes the arguments of a step, and traces that step entry by entry.
ByEntry: TypeAlias = Callable[[Sequence[Intercepted]], object]


class KeyedTracer(Tracer):
    """A `KeyedArray` as a function sees it. Its entries are traced only if they are needed.

    With ``signs_only``, the keys settle just which entries are 0 and which are above 0.
    """

    __slots__ = ("_items", "keyed", "signs_only")

    def __init__(self, recorder: Recorder, keyed: KeyedArray, *, signs_only: bool = False) -> None:
        self.recorder = recorder
        self.lenient = False
        self.row_of = None
        self.declared_dtype = None
        self._items: Items | None = None
        #: None once the entries have been handed out, since they may then be changed.
        self.keyed: KeyedArray | None = keyed
        self.signs_only = signs_only

    @property
    def items(self) -> Items:  # type: ignore[override]
        """The terms of the entries."""
        if self.keyed is not None:
            self._items = np.array(items_of(self.keyed.entries()), object)
            self.keyed = None
        return self._items  # type: ignore[return-value]

    @property
    def is_traced(self) -> bool:
        """Whether any item differs between people or times."""
        return self.keyed is not None or super().is_traced

    @property
    def ndim(self) -> int:
        if self.keyed is None:
            return super().ndim
        return int(np.ndim(_for_witness(self.recorder, self.keyed.keys, self.keyed.at)))

    def plain(self, use: str) -> Intercepted:
        """Its plain value, with a path for each that people have."""
        if self.keyed is None or self.signs_only:
            return super().plain(use)
        return self.keyed.at(*map(self.recorder.decide, self.keyed.keys))

    def reduced_by(self, builtin: Callable[..., object]) -> object:
        """The built-in ``max`` or ``min`` of the entries."""
        found = through_keys(self.recorder, builtin, [self], lambda given: builtin(list(given[0])))
        if found is not NotImplemented:
            return found
        operation = steps.larger if builtin is max else steps.smaller
        terms = dict.fromkeys(as_objects(self.items).flat)
        if not terms:
            raise ValueError("the sequence is empty")
        step = functools.partial(self.recorder.step, operation)
        return wrapped(self.recorder, functools.reduce(step, terms))


def _for_witness(
    recorder: Recorder, keys: Sequence[Term], at: Callable[..., object]
) -> Intercepted:
    """The plain value that the witness's keys give."""
    return at(*(steps.key_of(recorder.sample(key)) for key in keys))


def is_keyed(value: object) -> bool:
    """Whether a value is an array that is still traced by its keys."""
    return isinstance(value, KeyedTracer) and value.keyed is not None


def through_keys(
    recorder: Recorder,
    function: Callable[..., object],
    given: Sequence[Intercepted],
    by_entry: ByEntry,
) -> Intercepted:
    """Trace a function of keyed arrays and known values; NotImplemented for other arguments."""
    is_comparison = function in steps.COMPARISONS
    if not any(map(is_keyed, given)):
        return _compared(recorder, function, given, by_entry) if is_comparison else NotImplemented
    needs_only_signs = is_comparison and any(map(_is_zero, given))
    arguments: list[object] = []
    for argument in given:
        if is_keyed(argument):
            if argument.signs_only and not needs_only_signs:
                return NotImplemented
            arguments.append(argument.keyed)
        elif holds_tracer(argument) or _is_traced_slice(argument):
            return NotImplemented
        else:
            arguments.append(_frozen(plain(argument, "")))
    compute = steps.with_python_semantics(function) if isinstance(function, np.ufunc) else function
    keys, at = joined(compute, arguments)
    recorder.adds_truths |= function is np.add
    return _keyed_result(recorder, KeyedArray(keys, at, _deferred(by_entry, given)))


def _is_zero(value: object) -> bool:
    return type(value) in (int, float) and value == 0


def _is_traced_slice(key: object) -> bool:
    indices = key if isinstance(key, tuple) else (key,)
    slices = [index for index in indices if isinstance(index, slice)]
    return any(holds_tracer([one.start, one.stop, one.step]) for one in slices)


def _keyed_result(recorder: Recorder, result: KeyedArray) -> Intercepted:
    """What a function is given for an array, a tuple of arrays or a number that keys settle."""
    try:
        sample = _for_witness(recorder, result.keys, result.at)
    except Exception:  # Traced entry by entry, those who raise get a path of their own.
        return NotImplemented
    if isinstance(sample, tuple) and all(np.ndim(part) for part in sample):
        return tuple(_keyed_result(recorder, result.part(k)) for k in range(len(sample)))
    if isinstance(sample, np.ndarray) and sample.ndim:
        return KeyedTracer(recorder, result)
    term = for_each_key(recorder, result.at, result.keys)
    return NotImplemented if term is None else wrapped(recorder, term)


def _compared(
    recorder: Recorder, comparison: Intercepted, given: Sequence[Intercepted], by_entry: ByEntry
) -> Intercepted:
    """A long known array compared with one traced number; NotImplemented for other arguments."""
    left, right = given
    edges_first = _is_long_and_known(left) and _is_traced_number(right)
    if edges_first:
        edges, number = left, right
    elif _is_long_and_known(right) and _is_traced_number(left):
        edges, number = right, left
    else:
        return NotImplemented
    keyed = compared_with_edges(
        recorder,
        comparison,
        edges=np.array(plain(edges, "")),
        x=as_term(number.items),
        entries=_deferred(by_entry, given),
        edges_first=edges_first,
    )
    return NotImplemented if keyed is None else KeyedTracer(recorder, keyed)


def _is_long_and_known(value: object) -> bool:
    is_long = isinstance(value, Tracer | np.ndarray) and value.size >= LONG_VECTOR
    return is_long and not holds_tracer(value)


def _is_traced_number(value: object) -> bool:
    return isinstance(value, Tracer) and value.size == 1 and value.ndim <= 1 and value.is_traced


def _deferred(by_entry: ByEntry, given: Sequence[object]) -> Callable[[], object]:
    """A function that will trace a step entry by entry, on its arguments as they are now."""
    snapshots = [_snapshot(argument) for argument in given]
    return lambda: by_entry([snapshot() for snapshot in snapshots])


def _snapshot(value: object) -> Callable[[], object]:
    """A function that gives an argument as it is now, although it may be changed later."""
    if isinstance(value, KeyedTracer) and (keyed := value.keyed) is not None:
        return lambda: wrapped(value.recorder, np.array(items_of(keyed.entries()), object))
    if isinstance(value, Tracer):
        items = _frozen(value.items)
        copied = Tracer(value.recorder, items, value.declared_dtype, lenient=value.lenient)
        return lambda: copied
    frozen = _frozen(value)
    return lambda: frozen


def _frozen(value: object) -> Intercepted:
    """A value that later changes to an array do not reach."""
    return value.copy() if isinstance(value, np.ndarray) and value.flags.writeable else value
