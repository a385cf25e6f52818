"""The values that a function receives while it is traced. They act like NumPy's own.

A `Tracer` answers what Python asks of a single value. It hands indexing and NumPy's functions to
the recorder's `Handlers`, which are in `indexing`, `ufunc_calls` and `numpy_calls`.
"""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from gemspy._basics.arrays import Array
from gemspy._expressions import operations as steps
from gemspy._expressions.nodes import Node, Term, apply
from gemspy._functions.items import (
    Items,
    as_known,
    as_objects,
    as_term,
    decided,
    is_recorded,
    type_of,
)
from gemspy._functions.numpy_rules import ARRANGING, RULES
from gemspy._functions.recorder import Intercepted, Recorder

#: A known array with more entries is only read, and is not copied item by item.
_MOST_COPIED_ITEMS = 2500
#: An array's method of one of these names is traced as NumPy's function of that name.
_METHODS = RULES.keys() | ARRANGING
_TO_NUMBER = "turns a value into a plain number, in code that gemspy cannot enter"


class Wrapper:
    """Stands for something else, such as a view for its vector."""

    __slots__ = ()

    def unwrapped(self) -> Intercepted:
        """That thing."""
        raise NotImplementedError


class Tracer(NDArrayOperatorsMixin):
    """One person's number, text or small array, which records what is done to it.

    Parameters
    ----------
    items
        A term, or an array of terms.
    dtype
        The type of an array that was made with one. Otherwise the witness's values settle it.
    lenient
        Whether truth values and whole floats may index the array, as they may a parameter.
    """

    __slots__ = ("declared_dtype", "items", "lenient", "recorder", "row_of")
    __pandas_priority__ = 10_000

    def __init__(
        self,
        recorder: Recorder,
        items: Items,
        dtype: np.dtype | None = None,
        *,
        lenient: bool = False,
    ) -> None:
        self.recorder = recorder
        self.items = items
        self.declared_dtype = dtype
        self.lenient = lenient
        #: If it is the row of a table at some traced indices, that table and those indices.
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
        if self.declared_dtype is None:
            return type_of(self.recorder, self.items)
        return self.declared_dtype

    @property
    def T(self) -> object:
        return self.recorder.handlers.function(self.recorder, np.transpose, (self,), {})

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
        if self.declared_dtype is None:
            array = np.asarray(as_known(self.items)).view()
        else:
            array = np.asarray(self.items).astype(self.declared_dtype, copy=False).view()
        array.flags.writeable = False
        return array

    def plain(self, use: str) -> Intercepted:
        """Its plain value, with a path for each that people have."""
        return decided(self.recorder, self.items, use) if self.is_traced else self.known()

    @property
    def is_traced(self) -> bool:
        """Whether any item differs between people or times."""
        return is_recorded(self.items)

    # What Python asks of a single value.

    def _only_term(self) -> Term:
        """Its only item."""
        if self.size != 1:
            raise TypeError("only an array of one item can be used as a single value")
        return as_term(as_objects(self.items))

    def __bool__(self) -> bool:
        if self.size != 1:
            raise ValueError("The truth value of an array with more than one element is ambiguous.")
        return self.recorder.holds(self._only_term())

    def __index__(self) -> int:
        if self.ndim or self.dtype.kind not in "iub":
            raise TypeError("only a whole number can be used as an index")
        return int(self.recorder.value_of(self._only_term(), _TO_NUMBER))

    def __int__(self) -> int:
        return int(self.recorder.value_of(apply(steps.to_whole, self._only_term()), _TO_NUMBER))

    def __float__(self) -> float:
        return float(self.recorder.value_of(self._only_term(), _TO_NUMBER))

    def __hash__(self) -> int:
        if self.ndim:
            raise TypeError("an array cannot be a key")
        return hash(
            self.recorder.value_of(self._only_term(), "uses a time as a key", any_number=True)
        )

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
        if self.ndim:
            return bool((self == value).any())
        return value in self.plain("searches text")

    def _rounded_to_int(self, rounding: np.ufunc) -> object:
        """The value rounded to an ``int``, which Python refuses for NaN and infinity."""
        term = self._only_term()
        if self.dtype.kind == "f":
            if not self.recorder.decide(apply(np.isfinite, term)):
                raise ValueError("cannot convert NaN or infinity to a whole number")
            if rounding is not np.trunc:
                term = self.recorder.step(rounding, term)
        return wrapped(self.recorder, self.recorder.step(steps.to_whole, term))

    def __trunc__(self) -> object:
        return self._rounded_to_int(np.trunc)

    def __floor__(self) -> object:
        return self._rounded_to_int(np.floor)

    def __ceil__(self) -> object:
        return self._rounded_to_int(np.ceil)

    def __round__(self, digits: int | None = None) -> object:
        if digits is None:
            return self._rounded_to_int(np.rint)
        if self.recorder.runs_with_time(self._only_term()):
            return self.round(digits)
        # Python rounds the exact decimal value, and NumPy its product with a power of ten.
        exact = steps.ForEachValue(functools.partial(round, ndigits=digits))
        return wrapped(self.recorder, self.recorder.step(exact, self._only_term()))

    def __copy__(self) -> object:
        return self.copy()

    def __deepcopy__(self, memo: object) -> object:
        return self.copy()

    # What NumPy asks.

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *given: object, **options: object
    ) -> Intercepted:
        return self.recorder.handlers.ufunc(self.recorder, ufunc, method, given, options)

    def __array_function__(
        self,
        function: Callable[..., object],
        _: object,
        given: Sequence[object],
        options: Mapping[str, object],
    ) -> Intercepted:
        return self.recorder.handlers.function(self.recorder, function, given, options)

    def __getattr__(self, name: str) -> Intercepted:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in ("sort", "fill", "put", "resize"):
            self.recorder.abort(f"changes an array with {name}")
        if name in _METHODS and hasattr(np.ndarray, name):
            return functools.partial(self._method, name)
        example = np.ndarray if self.ndim else self.recorder.sample(self._only_term()).item()
        if not hasattr(example, name):
            raise AttributeError(name)
        return getattr(self.plain(f"uses .{name}"), name)

    def _method(self, name: str, *given: object, **options: object) -> Intercepted:
        if name in ("reshape", "transpose") and len(given) > 1:
            given = (given,)
        function = getattr(np, name)
        return self.recorder.handlers.function(self.recorder, function, (self, *given), options)

    def item(self) -> Intercepted:
        return wrapped(self.recorder, self._only_term())

    def tolist(self) -> object:
        return [_as_list(row) for row in self] if self.ndim else self.item()

    def flatten(self) -> object:
        return self.ravel().copy()

    # Indexing.

    def __getitem__(self, key: object) -> Intercepted:
        return self.recorder.handlers.get_item(self, key)

    def __setitem__(self, key: object, value: object) -> None:
        self.recorder.handlers.set_item(self, key, value)


def _in_place(name: str) -> Callable[[Tracer, object], object]:
    """``+=`` and its kin change an array, but give a new number."""
    of_array = getattr(Tracer, f"__i{name}__")
    of_number = getattr(Tracer, f"__{name}__")

    def method(self: Tracer, other: object) -> object:
        return of_array(self, other) if self.ndim else of_number(self, other)

    return method


for _name in "add sub mul truediv floordiv mod pow and or xor lshift rshift".split():
    setattr(Tracer, f"__i{_name}__", _in_place(_name))


def _as_list(value: object) -> object:
    return value.tolist() if isinstance(value, Tracer) else value


def wrapped(
    recorder: Recorder, items: object, dtype: np.dtype | None = None, *, lenient: bool = False
) -> Intercepted:
    """What a function is given for some items. Known single values are given as they are."""
    if isinstance(items, np.ndarray) and not items.ndim:
        items = items[()]
    if type(items) is Node:
        return Tracer(recorder, items)
    if isinstance(items, tuple | list):
        return type(items)(wrapped(recorder, one) for one in items)
    if not isinstance(items, np.ndarray):
        if isinstance(items, np.generic) or dtype is None or dtype.kind not in "biuf":
            return items
        return dtype.type(items)
    if items.dtype != object:
        dtype = items.dtype
        # The function may go on to assign terms to its entries.
        if items.size <= _MOST_COPIED_ITEMS and items.flags.writeable:
            items = items.astype(object)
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
    if hasattr(value, "__array__") or type(value) is range:
        return np.asarray(value)
    return value


def holds_tracer(value: object) -> bool:
    """Whether a value, or a list or dict of them, has anything recorded in it."""
    if isinstance(value, Wrapper):
        value = value.unwrapped()
    if isinstance(value, Tracer):
        return value.is_traced
    if isinstance(value, dict):
        return any(map(holds_tracer, value.values()))
    if isinstance(value, list | tuple):
        return any(map(holds_tracer, value))
    return False


def plain(value: object, use: str) -> Intercepted:
    """A value without tracers, for code that knows nothing of them.

    ``use`` says what the function did, for the reason if the trace has to be given up.
    """
    if isinstance(value, Wrapper):
        value = value.unwrapped()
    if isinstance(value, Tracer):
        return value.plain(use)
    is_named_tuple = isinstance(value, list | tuple) and hasattr(value, "_fields")
    if isinstance(value, list | tuple) and not is_named_tuple:
        entries = [plain(one, use) for one in value]
        return entries if isinstance(value, list) else tuple(entries)
    if isinstance(value, dict):
        return {key: plain(one, use) for key, one in value.items()}
    return value
