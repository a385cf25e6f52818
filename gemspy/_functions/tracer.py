"""The values that a function receives while it is recorded. They act like NumPy's own."""

import functools
import inspect
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from gemspy._basics.arrays import Array
from gemspy._expressions import operations as steps
from gemspy._expressions.nodes import Node, Term, apply
from gemspy._functions import items as rules
from gemspy._functions.items import Items, as_known, as_objects, as_term, is_recorded
from gemspy._functions.keyed_arrays import (
    LONG_VECTOR,
    KeyedArray,
    compared_with_edges,
    for_each_key,
    joined,
)
from gemspy._functions.recorder import DROPS_FRACTION, Intercepted, Recorder

#: A known array that is larger is only read, and not copied item by item.
_SMALL = 2500
_METHODS = rules.RULES.keys() | rules.ARRANGING
#: They change an argument, or may return it as it is.
_IN_PLACE = {"putmask", "copyto", "fill_diagonal", "put", "place", "asarray", "asanyarray"}
_TO_NUMBER = "turns a value into a plain number, in code that gemspy cannot enter"
#: Their first argument is a list of arrays, which may differ in shape.
_OF_LISTS = {"concatenate", "stack", "hstack", "vstack", "column_stack", "select"}


class Wrapper:
    """Stands for something else, such as a view for its vector."""

    __slots__ = ()

    def unwrapped(self) -> Intercepted:
        """That thing."""
        raise NotImplementedError


class Tracer(NDArrayOperatorsMixin):
    """One person's number, text or small array, which records what is done to it.

    An array is ``lenient`` if truth values and whole floats may index it, as for a parameter.
    """

    __slots__ = ("_dtype", "items", "lenient", "recorder", "row_of")
    __pandas_priority__ = 10_000

    def __init__(
        self,
        recorder: Recorder,
        items: Items,
        dtype: np.dtype | None = None,
        *,
        lenient: bool = False,
    ) -> None:
        self.recorder, self.items, self._dtype, self.lenient = recorder, items, dtype, lenient
        self.row_of: tuple[Array, list[Items]] | None = None

    # Its shape and type.

    @property
    def shape(self) -> tuple[int, ...]:
        return self.items.shape if isinstance(self.items, np.ndarray) else ()

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def dtype(self) -> np.dtype:
        if self._dtype is None:
            return rules.type_of(self.recorder, self.items)
        return self._dtype

    @property
    def T(self) -> object:
        return call_numpy(self.recorder, np.transpose, (self,), {})

    def __len__(self) -> int:
        self._refuse_text()
        if not self.ndim:
            raise TypeError("a number has no len()")
        return self.shape[0]

    def _refuse_text(self) -> None:
        if not self.ndim and self.dtype.kind in "OU":
            self.recorder.abort("uses text as a sequence")

    def __iter__(self) -> Iterator[object]:
        return (self[k] for k in range(len(self)))

    def known(self) -> Array:
        """As a plain array, which cannot be written to. No item may be recorded."""
        array = np.asarray(self.items if self._dtype is not None else as_known(self.items))
        array = array.astype(self._dtype or array.dtype, copy=False).view()
        array.flags.writeable = False
        return array

    def plain(self, use: str) -> Intercepted:
        """Its plain value, with a path for each that people have."""
        return rules.decided(self.recorder, self.items, use) if self.is_traced else self.known()

    @property
    def is_traced(self) -> bool:
        """Whether any item differs between people or times."""
        return is_recorded(self.items)

    # What Python asks of a single value.

    def _one(self) -> Term:
        if self.size != 1:
            raise TypeError("only an array of one item can be used as a single value")
        return as_term(as_objects(self.items))

    def __bool__(self) -> bool:
        if self.size != 1:
            raise ValueError("The truth value of an array with more than one element is ambiguous.")
        return self.recorder.holds(self._one())

    def __index__(self) -> int:
        if self.ndim or self.dtype.kind not in "iub":
            raise TypeError("only a whole number can be used as an index")
        return int(self.recorder.value_of(self._one(), _TO_NUMBER))

    def __int__(self) -> int:
        return int(self.recorder.value_of(apply(steps.to_whole, self._one()), _TO_NUMBER))

    def __float__(self) -> float:
        return float(self.recorder.value_of(self._one(), _TO_NUMBER))

    def __hash__(self) -> int:
        if self.ndim:
            raise TypeError("an array cannot be a key")
        return hash(self.recorder.value_of(self._one(), "uses a time as a key", any_number=True))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        array = np.asarray(self.plain("passes a value to code that gemspy cannot enter"), dtype)
        return array.copy() if copy else array

    def __format__(self, spec: str) -> str:
        return format(self.plain("turns a number into text"), spec)

    def __str__(self) -> str:
        return str(self.plain("turns a number into text"))

    def __repr__(self) -> str:
        return repr(self.plain("turns a number into text"))

    def __contains__(self, value: object) -> bool:
        return bool((self == value).any()) if self.ndim else value in self.plain("searches text")

    def _whole(self, rounding: np.ufunc) -> object:
        term = self._one()
        if self.dtype.kind == "f":
            if not self.recorder.decide(apply(np.isfinite, term)):
                raise ValueError("cannot convert NaN or infinity to a whole number")
            term = term if rounding is np.trunc else self.recorder.step(rounding, term)
        return wrapped(self.recorder, self.recorder.step(steps.to_whole, term))

    def __trunc__(self) -> object:
        return self._whole(np.trunc)

    def __floor__(self) -> object:
        return self._whole(np.floor)

    def __ceil__(self) -> object:
        return self._whole(np.ceil)

    def __round__(self, digits: int | None = None) -> object:
        if digits is None:
            return self._whole(np.rint)
        if self.recorder.runs_with_time(self._one()):
            return self.round(digits)
        # Python rounds the exact decimal value, and NumPy its product with a power of ten.
        exact = steps.ForEachValue(functools.partial(round, ndigits=digits))
        return wrapped(self.recorder, self.recorder.step(exact, self._one()))

    def __copy__(self) -> object:
        return self.copy()

    def __deepcopy__(self, memo: object) -> object:
        return self.copy()

    # What NumPy asks.

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *given: object, **options: object
    ) -> Intercepted:
        return call_ufunc(self.recorder, ufunc, method, given, options)

    def __array_function__(
        self,
        function: Callable[..., object],
        _: object,
        given: Sequence[object],
        options: Mapping[str, object],
    ) -> Intercepted:
        return call_numpy(self.recorder, function, given, options)

    def __getattr__(self, name: str) -> Intercepted:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in ("sort", "fill", "put", "resize"):
            self.recorder.abort(f"changes an array with {name}")
        if name in _METHODS and hasattr(np.ndarray, name):
            return functools.partial(self._method, name)
        if not hasattr(np.ndarray if self.ndim else self.recorder.sample(self._one()).item(), name):
            raise AttributeError(name)
        return getattr(self.plain(f"uses .{name}"), name)

    def _method(self, name: str, *given: object, **options: object) -> Intercepted:
        if name in ("reshape", "transpose") and len(given) > 1:
            given = (given,)
        return call_numpy(self.recorder, getattr(np, name), (self, *given), options)

    def item(self) -> Intercepted:
        return wrapped(self.recorder, self._one())

    def tolist(self) -> object:
        return [_as_list(row) for row in self] if self.ndim else self.item()

    def flatten(self) -> object:
        return self.ravel().copy()

    # Indexing.

    def __getitem__(self, key: object) -> Intercepted:
        found = _through_keys(self.recorder, operator.getitem, (self, key), _item_by_entry)
        return self.indexed(key) if found is NotImplemented else found

    def indexed(self, key: object) -> Intercepted:
        """``self[key]``, traced entry by entry."""
        recorder = self.recorder
        keys = _keys_of(key)
        if not self.ndim and keys and keys[0] is not None and keys[0] is not ...:
            if self.dtype.kind not in "OU":
                raise TypeError("a number cannot be indexed")
            return self.plain("reads a part of a text")[key]
        keys = [self._mask_or_index(one) for one in keys]
        table = np.asarray(self.items) if self.ndim else as_objects(self.items)
        if not any(map(is_recorded, keys)):
            return wrapped(recorder, table[tuple(map(as_known, keys))], self._dtype, self.lenient)
        slices = [isinstance(one, slice) for one in keys]
        if any(one is None or one is ... for one in keys) or (
            any(slices) and any(map(np.ndim, keys))
        ):
            return self[tuple(rules.decided(recorder, one, "indexes an array") for one in keys)]
        if any(slices):
            table = table[tuple(one if isinstance(one, slice) else slice(None) for one in keys)]
            chosen = [axis for axis, is_slice in enumerate(slices) if not is_slice]
            table, keys = np.moveaxis(table, chosen, range(len(chosen))), [keys[k] for k in chosen]
        elif self.row_of is not None:
            table, keys = self.row_of[0], [*self.row_of[1], *keys]
        return self._part(table, keys)

    def _part(self, table: Array, keys: list[Items]) -> object:
        recorder = self.recorder
        if len(keys) > table.ndim:
            raise IndexError("too many indices for array")
        arrays = np.broadcast_arrays(*map(as_objects, keys))
        parts = np.empty(arrays[0].shape + table.shape[len(keys) :], object)
        for at in np.ndindex(arrays[0].shape):
            parts[at] = rules.looked_up(recorder, table, [array.item(at) for array in arrays])
        result = wrapped(recorder, parts, self._dtype, self.lenient)
        if parts.ndim and not arrays[0].ndim:
            # table[sex][age] is then one look-up, and not a choice among a hundred.
            parts.flags.writeable, result.row_of = False, (table, keys)
        return result

    def _mask_or_index(self, key: Intercepted) -> object:
        if isinstance(key, slice) or key is None or key is ...:
            return key
        kind = rules.type_of(self.recorder, key).kind if np.size(key) else "i"
        whole_mask = np.ndim(key) and np.size(key) == self.shape[0] and not is_recorded(key)
        if kind == "b" and (whole_mask or not self.lenient or np.size(key) > 1):
            return np.asarray(rules.mapped(self.recorder.holds, key), bool)[()]
        if self.lenient and kind in "bf" and not is_recorded(key):
            return rules.mapped(lambda i: rules.as_index(self.recorder, i, 2**62), key)
        return key if np.size(key) else np.empty(np.shape(key), int)

    def __setitem__(self, key: object, value: object) -> None:
        recorder, target = self.recorder, self.items
        if not isinstance(target, np.ndarray):
            raise TypeError("a number does not support item assignment")
        if target.dtype != object or not target.flags.writeable:
            recorder.abort("assigns to an array that it did not make")
        new, dtype = items_of(value), self.dtype
        real = (
            dtype.kind in "iu" and np.asarray(new).size and rules.type_of(recorder, new).kind == "f"
        )
        if real and (is_recorded(new) or np.any(as_known(new) % 1)):
            recorder.warnings.add(DROPS_FRACTION)
        new = rules.cast(recorder, new, dtype) if dtype.kind in "biuf" else new
        keys = _keys_of(key)
        if len(keys) == 1 and is_recorded(mask := keys[0]):
            plainly = np.shape(mask) in ((), target.shape) and not np.asarray(new).ndim
            if plainly and rules.type_of(recorder, mask).kind == "b":
                target[...] = rules.each(recorder, steps.where, mask, new, target)
                return
        keys = [rules.decided(recorder, one, "assigns by position") for one in keys]
        target[tuple(one if np.size(one) else np.empty(np.shape(one), int) for one in keys)] = new


class KeyedTracer(Tracer):
    """A `KeyedArray` as a function sees it. Its entries are traced only if they are needed.

    With ``signs_only``, the keys settle just which entries are 0 and which are above 0.
    """

    __slots__ = ("_items", "keyed", "signs_only")

    def __init__(self, recorder: Recorder, keyed: KeyedArray, *, signs_only: bool = False) -> None:
        self.recorder = recorder
        self.lenient = False
        self.row_of = None
        self._dtype = None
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
        found = _through_keys(self.recorder, builtin, [self], lambda given: builtin(list(given[0])))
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
    return at(*(steps.key_of(recorder.sample(key)) for key in keys))


def _item_by_entry(given: Sequence[Intercepted]) -> object:
    array, key = given
    return array.indexed(key)


def _through_keys(
    recorder: Recorder,
    function: Callable[..., object],
    given: Sequence[Intercepted],
    by_entry: Callable[[Sequence[Intercepted]], object],
) -> Intercepted:
    """Trace a function of keyed arrays and known values; NotImplemented for other arguments.

    ``by_entry`` takes the same arguments, and traces the function entry by entry.
    """
    is_comparison = function in steps.COMPARISONS
    if not any(isinstance(one, KeyedTracer) and one.keyed is not None for one in given):
        return _compared(recorder, function, given, by_entry) if is_comparison else NotImplemented
    against_zero = is_comparison and any(type(one) in (int, float) and one == 0 for one in given)
    arguments: list[object] = []
    for one in given:
        if isinstance(one, KeyedTracer) and one.keyed is not None:
            if one.signs_only and not against_zero:
                return NotImplemented
            arguments.append(one.keyed)
        elif holds_tracer(one) or _is_traced_slice(one):
            return NotImplemented
        else:
            arguments.append(_frozen(plain(one, "")))
    compute = steps.with_python_semantics(function) if isinstance(function, np.ufunc) else function
    keys, at = joined(compute, arguments)
    snapshots = [_snapshot(one) for one in given]
    recorder.adds_truths |= function is np.add
    return _keyed_result(recorder, keys, at, lambda: by_entry([make() for make in snapshots]))


def _keyed_result(
    recorder: Recorder,
    keys: tuple[Term, ...],
    at: Callable[..., Intercepted],
    entries: Callable[[], Intercepted],
) -> Intercepted:
    """What a function is given for a value that some keys settle."""
    try:
        sample = _for_witness(recorder, keys, at)
    except Exception:  # Traced entry by entry, those who raise get a path of their own.
        return NotImplemented
    if isinstance(sample, tuple) and all(np.ndim(part) for part in sample):

        def part(k: int) -> object:
            return _keyed_result(recorder, keys, lambda *x: at(*x)[k], lambda: entries()[k])

        return tuple(map(part, range(len(sample))))
    if isinstance(sample, np.ndarray) and sample.ndim:
        return KeyedTracer(recorder, KeyedArray(keys, at, entries))
    term = for_each_key(recorder, at, keys)
    return term if term is NotImplemented else wrapped(recorder, term)


def _compared(
    recorder: Recorder,
    comparison: Intercepted,
    given: Sequence[Intercepted],
    by_entry: Callable[[Sequence[Intercepted]], object],
) -> Intercepted:
    """A long known array compared with one traced number; NotImplemented for other arguments."""
    for edges_first, (edges, x) in ((True, given), (False, given[::-1])):
        is_long = isinstance(edges, Tracer | np.ndarray) and edges.size >= LONG_VECTOR
        is_number = isinstance(x, Tracer) and x.size == 1 and x.ndim <= 1 and x.is_traced
        if is_long and is_number and not holds_tracer(edges):
            snapshots = [_snapshot(one) for one in given]
            keyed = compared_with_edges(
                recorder,
                comparison,
                np.array(plain(edges, "")),
                as_term(x.items),
                lambda snapshots=snapshots: by_entry([make() for make in snapshots]),  # type: ignore[misc]
                edges_first=edges_first,
            )
            return NotImplemented if keyed is None else KeyedTracer(recorder, keyed)
    return NotImplemented


def _is_traced_slice(value: object) -> bool:
    parts = value if isinstance(value, tuple) else (value,)
    return any(isinstance(s, slice) and holds_tracer([s.start, s.stop, s.step]) for s in parts)


def _frozen(value: object) -> object:
    """A value that later changes to an array do not reach."""
    return value.copy() if isinstance(value, np.ndarray) and value.flags.writeable else value


def _snapshot(value: object) -> Callable[[], object]:
    """A function that gives an argument as it is now, although it may be changed later."""
    if isinstance(value, KeyedTracer) and (keyed := value.keyed) is not None:
        return lambda: wrapped(value.recorder, np.array(items_of(keyed.entries()), object))
    if isinstance(value, Tracer):
        copied = Tracer(value.recorder, _frozen(value.items), value._dtype, lenient=value.lenient)  # type: ignore[arg-type]  # noqa: SLF001
        return lambda: copied
    frozen = _frozen(value)
    return lambda: frozen


def _keys_of(key: object) -> list[Intercepted]:
    return [items_of(one) for one in (key if isinstance(key, tuple) else (key,))]


def _in_place(name: str) -> Callable[[Tracer, object], object]:
    """``+=`` and its kin change an array, but give a new number."""
    of_array, of_number = getattr(Tracer, f"__i{name}__"), getattr(Tracer, f"__{name}__")
    return lambda self, other: (of_array if self.ndim else of_number)(self, other)


for _name in "add sub mul truediv floordiv mod pow and or xor lshift rshift".split():
    setattr(Tracer, f"__i{_name}__", _in_place(_name))


def _as_list(value: object) -> object:
    return value.tolist() if isinstance(value, Tracer) else value


def wrapped(
    recorder: Recorder, items: object, dtype: np.dtype | None = None, lenient: bool = False
) -> Intercepted:
    """What a function is given for some items. Known single values are given as they are."""
    if isinstance(items, np.ndarray) and not items.ndim:
        items = items[()]
    if type(items) is Node:
        return Tracer(recorder, items)
    if isinstance(items, tuple | list):
        return type(items)(wrapped(recorder, one) for one in items)
    if not isinstance(items, np.ndarray):
        typed = isinstance(items, np.generic)
        return items if typed or dtype is None or dtype.kind not in "biuf" else dtype.type(items)
    if items.dtype != object:
        dtype = items.dtype
        items = items.astype(object) if items.size <= _SMALL and items.flags.writeable else items
    return Tracer(recorder, items, dtype, lenient=lenient)


def items_of(value: object) -> Intercepted:
    """The `Items` in a value. Nested lists become an array, and what is no number is left alone."""
    if isinstance(value, Wrapper):
        value = value.unwrapped()
    if isinstance(value, Tracer):
        return value.items
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, list | tuple):
        if not holds_tracer(value):
            return np.asarray(plain(value, ""), dtype=object)
        return np.stack([as_objects(items_of(one)) for one in value])
    return np.asarray(value) if hasattr(value, "__array__") or type(value) is range else value


def holds_tracer(value: object) -> bool:
    """Whether a value, or a list or dict of them, has anything recorded in it."""
    if isinstance(value, Wrapper):
        value = value.unwrapped()
    if isinstance(value, Tracer):
        return value.is_traced
    if isinstance(value, list | tuple | dict):
        return any(map(holds_tracer, value.values() if isinstance(value, dict) else value))
    return False


def plain(value: object, use: str) -> Intercepted:
    """A value without tracers, for code that knows nothing of them."""
    if isinstance(value, Wrapper):
        value = value.unwrapped()
    if isinstance(value, Tracer):
        return value.plain(use)
    if isinstance(value, list | tuple) and not hasattr(value, "_fields"):
        return (list if isinstance(value, list) else tuple)(plain(one, use) for one in value)
    if isinstance(value, dict):
        return {key: plain(one, use) for key, one in value.items()}
    return value


def call_ufunc(
    recorder: Recorder,
    ufunc: np.ufunc,
    method: str,
    given: Sequence[Intercepted],
    options: Mapping[str, Intercepted],
) -> Intercepted:
    """Record a ufunc, or one of its methods."""
    if method == "__call__" and not options:
        by_entry = functools.partial(_ufunc_by_entry, recorder, ufunc, method, options={})
        result = _through_keys(recorder, ufunc, given, by_entry)
        if result is not NotImplemented:
            return result
    return _ufunc_by_entry(recorder, ufunc, method, given, options)


def _ufunc_by_entry(
    recorder: Recorder,
    ufunc: np.ufunc,
    method: str,
    given: Sequence[Intercepted],
    options: Mapping[str, Intercepted],
) -> Intercepted:
    options = dict(options)
    out = options.pop("out", None)
    lenient = any(getattr(v, "lenient", False) is True for v in given)
    target = out[0] if isinstance(out, tuple) else out
    if ufunc is np.divmod:
        return given[0] // given[1], given[0] % given[1]
    if not holds_tracer([given, options]):
        items = getattr(ufunc, method)(*plain(given, ""), **plain(options, ""))
    elif ufunc is np.matmul:
        items = rules.RULES["matmul"](recorder, *map(items_of, given))
    elif method == "__call__" and ufunc.nout == 1 and options.keys() <= {"where", "dtype"}:
        terms = [items_of(one) for one in given]
        if recorder.catches and not any(map(np.ndim, terms)):
            _raise_as_python(recorder, ufunc, terms)
        items = rules.cast(recorder, rules.each(recorder, ufunc, *terms), options.get("dtype"))
    elif method == "reduce" and options.keys() <= {"axis"}:
        items = rules.reduced(recorder, ufunc, items_of(given[0]), options.get("axis", 0))
    elif method == "outer" and not options:
        a, b = (as_objects(items_of(one)) for one in given)
        items = rules.each(recorder, ufunc, a.reshape(a.shape + (1,) * b.ndim), b)
    else:
        recorder.abort(f"uses np.{ufunc.__name__} in an unusual way")
    if target is not None and "where" in options:
        items = rules.each(
            recorder, steps.where, items_of(options["where"]), items, items_of(target)
        )
    result = wrapped(recorder, items, lenient=lenient)
    return result if target is None else _written(recorder, target, result)


def _written(recorder: Recorder, target: object, result: object) -> Tracer:
    """What ``out=`` does."""
    if np.isscalar(target):
        raise TypeError("out must be an array")
    if not isinstance(target, Tracer):
        recorder.abort("writes to an array that it did not make")
    target[...] = result
    return target


def _raise_as_python(recorder: Recorder, ufunc: np.ufunc, terms: Sequence[Term]) -> None:
    """Python's numbers raise where NumPy's give infinity, and the function may count on that."""
    if ufunc in (np.divide, np.floor_divide, np.remainder):
        if recorder.holds(apply(np.equal, terms[1], 0)):
            raise ZeroDivisionError("division by zero")
    elif ufunc is np.power and recorder.holds(apply(np.isinf, apply(np.float_power, *terms))):
        raise ZeroDivisionError if recorder.holds(apply(np.equal, terms[0], 0)) else OverflowError


def call_numpy(
    recorder: Recorder,
    function: Callable[..., object],
    given: Sequence[Intercepted],
    options: Mapping[str, Intercepted],
) -> Intercepted:
    """Record one of NumPy's functions."""
    if not options and getattr(function, "__name__", "") not in _IN_PLACE:
        by_entry = functools.partial(_numpy_by_entry, recorder, function, options={})
        result = _through_keys(recorder, function, given, by_entry)
        if result is not NotImplemented:
            return result
    return _numpy_by_entry(recorder, function, given, options)


def _numpy_by_entry(
    recorder: Recorder,
    function: Callable[..., object],
    given: Sequence[Intercepted],
    options: Mapping[str, Intercepted],
) -> Intercepted:
    name = getattr(function, "__name__", "")
    name = name if getattr(np, name, None) is function else ""
    first = given[0] if given else None
    recorded = holds_tracer([given, dict(options)])
    if name in rules.ARRANGING and (recorded or _is_own_array(first)):
        arranged = function(
            _listed(first, name, as_objects), *_rest(recorder, name, given), **options
        )
        dtype = getattr(first, "_dtype", None) if name not in ("append", "insert") else None
        return wrapped(recorder, arranged, dtype if isinstance(arranged, np.ndarray) else None)
    if name in ("asarray", "asanyarray") and isinstance(first, Tracer) and first.ndim:
        dtype = given[1] if len(given) > 1 else options.get("dtype")
        if dtype is None or np.dtype(dtype) == first.dtype:
            return first
    if options.get("out") is not None:
        rest = {key: value for key, value in options.items() if key != "out"}
        return _written(recorder, options["out"], call_numpy(recorder, function, given, rest))
    if name in ("putmask", "copyto") and isinstance(first, Tracer):
        mask, new = given[1:] if name == "putmask" else (options.get("where", True), given[1])
        _written(recorder, first, call_numpy(recorder, np.where, (mask, new, first), {}))
        return None
    if function is np.linalg.norm and recorded and len(given) == 1:
        return np.sqrt(
            call_numpy(recorder, np.sum, [np.square(Tracer(recorder, items_of(first)))], options)
        )
    if recorded and name == "piecewise":
        return _piecewise(recorder, *given)
    if recorded and name in rules.RULES:
        arguments = [
            _listed(one, name if k < 1 + (name == "select") else "", lambda x: x)
            for k, one in enumerate(given)
        ]
        settings = {key: _setting(value) for key, value in options.items()}
        try:
            inspect.signature(rules.RULES[name]).bind(recorder, *arguments, **settings)
        except TypeError:
            recorder.abort(f"uses np.{name} with an unusual option")
        return wrapped(recorder, rules.RULES[name](recorder, *arguments, **settings))
    use = f"passes a value to np.{getattr(function, '__name__', 'a function')}"
    return wrapped(recorder, function(*plain(given, use), **plain(dict(options), use)))


def _is_own_array(value: object) -> bool:
    return isinstance(value, Tracer) and getattr(value.items, "dtype", None) == np.dtype(object)


def _listed(value: object, name: str, finish: Callable[[Intercepted], object]) -> object:
    if name in _OF_LISTS and isinstance(value, list | tuple):
        return [finish(items_of(one)) for one in value]
    return finish(_setting(value))


def _setting(value: object) -> Items | type:
    return value if isinstance(value, type) else items_of(value)


def _rest(recorder: Recorder, name: str, given: Sequence[object]) -> list[object]:
    """The later arguments of an arranging function: more items, or else plain shapes and counts."""
    if name in ("append", "fill_diagonal", "broadcast_arrays", "atleast_1d", "atleast_2d"):
        return [as_objects(items_of(one)) for one in given[1:]]
    if name == "insert":
        return [plain(given[1], "inserts by position"), as_objects(items_of(given[2]))]
    return [plain(one, "makes an array of a computed length") for one in given[1:]]


def _piecewise(
    recorder: Recorder, x: object, conditions: object, pieces: Sequence[object]
) -> object:
    conditions = conditions if isinstance(conditions, list | tuple) else [conditions]
    values = [items_of(piece(x) if callable(piece) else piece) for piece in pieces]
    result = values[-1] if len(values) > len(conditions) else 0
    for condition, value in zip(conditions, values, strict=False):
        result = rules.each(recorder, steps.where, items_of(condition), value, result)
    return wrapped(recorder, rules.cast(recorder, result, rules.type_of(recorder, items_of(x))))
