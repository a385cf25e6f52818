"""What a function that is being recorded finds around it: globals, helpers, objects and modules.

``math.exp`` takes only plain numbers, and a list only plain indices. So the function runs as a copy
whose scope are adapted as it reaches them. The user's own are never changed. What is not
adapted still cannot go wrong, since a tracer ends the recording rather than give up its value.
"""

import builtins
import collections
import copy
import enum
import functools
import inspect
import types
from collections.abc import Iterable, Iterator, Mapping, MutableSequence, Sequence
from typing import NoReturn

import numpy as np
from numpy.typing import DTypeLike

from gemspy._basics.arrays import Array, read_only
from gemspy._basics.inputs import UserFunction
from gemspy._functions import libraries
from gemspy._functions.bytecode import owner_of, traits_of_code
from gemspy._functions.declarations import Declared
from gemspy._functions.items import as_objects
from gemspy._functions.recorder import Intercepted, Recorder
from gemspy._functions.tracer import (
    Tracer,
    Wrapper,
    call_numpy,
    call_ufunc,
    holds_tracer,
    items_of,
    plain,
    wrapped,
)

_AS_IT_IS = (int, float, complex, str, bytes, type(None), np.generic, np.dtype, enum.Enum, range)
#: They would show the function its own machinery, or reach round the tracers.
_INTROSPECTION = "globals locals vars dir id eval exec setattr delattr".split()
_OPERATORS = (
    "len contains bool hash neg abs invert eq ne lt le gt ge and or enter exit "
    "add sub mul truediv pow matmul radd rsub rmul rtruediv rpow rmatmul"
).split()
_CACHED = type(functools.cache(len))
#: A function gets copies of these, so that no tracer is left in the user's.
_CONTAINERS = (
    *(set, collections.deque),
    *(collections.defaultdict, collections.OrderedDict, collections.Counter),
)


class TracedGlobals:
    """Adapts values for one recording."""

    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self._adapted: dict[int, tuple[object, Intercepted]] = {}
        self.builtins = libraries.BUILTINS | {"__import__": self._import}
        for name in _INTROSPECTION:
            self.builtins[name] = functools.partial(self._refuse, f"uses {name}()")

    def _refuse(self, use: str, /, *given: object, **named: object) -> NoReturn:
        self.recorder.abort(use)

    def _import(self, *given: Intercepted, **named: Intercepted) -> object:
        return self.adapt(builtins.__import__(*given, **named))

    def adapt(self, value: object) -> Intercepted:
        """The value as the function is to see it."""
        if isinstance(value, (*_AS_IT_IS, Tracer, Wrapper, libraries.Frozen)):
            return value
        if id(value) not in self._adapted:
            self._adapted[id(value)] = value, value  # For one that holds itself.
            self._adapted[id(value)] = value, self._new(value)
        return self._adapted[id(value)][1]

    def adapt_own(self, value: object) -> Intercepted:
        """An object of ours that was made for this call, and so may be changed by it."""
        return _Object(self, value, own=True)

    def entered(self, function: UserFunction) -> UserFunction:
        """The function that is to be recorded, whoever wrote it."""
        return (
            self._copy(function) if type(function) is types.FunctionType else self.adapt(function)
        )

    def _new(self, value: Intercepted) -> object:
        kind: type = type(value)
        if isinstance(value, Declared):
            self.recorder.abort("calls a function that is declared untraced or vectorized")
        if kind is np.ndarray:
            return wrapped(self.recorder, read_only(value))
        if kind in (list, tuple):
            return _table_type(kind)(map(self.adapt, value))
        if kind is dict:
            return _Dict((key, self.adapt(one)) for key, one in value.items())
        if kind in _CONTAINERS:
            return (
                _Object(self, copy.copy(value), own=True)
                if hasattr(value, "keys")
                else copy.copy(value)
            )
        if kind is types.MethodType and owner_of(value.__func__) == "user":
            return types.MethodType(self.adapt(value.__func__), self.adapt(value.__self__))
        if kind is types.MethodType and not isinstance(value.__self__, type):
            # The object may keep what it is given, and must not be left with a tracer.
            return _Object(self, value)
        if kind is functools.partial:
            named = {name: self.adapt(one) for name, one in value.keywords.items()}
            return functools.partial(self.adapt(value.func), *map(self.adapt, value.args), **named)
        if isinstance(value, type):
            if value in (int, float) or issubclass(value, np.number):
                number: type = value
                return libraries.converter(number)
            curve = value.__module__.startswith(("numpy.polynomial", "scipy.interpolate"))
            called = (
                curve
                or value is np.vectorize
                or owner_of(value) == "user"
                or libraries.draws(value)
            )
            return (
                _Object(self, value) if called and not issubclass(value, BaseException) else value
            )
        name = value.__name__ if inspect.isbuiltin(value) else ""
        if getattr(builtins, name, None) is value:
            return self.builtins[name]
        if kind is types.FunctionType and owner_of(value) == "user":
            return self._copy(value)
        holder = isinstance(value, _CACHED | types.SimpleNamespace | Mapping | MutableSequence)
        return _Object(self, value) if holder or owner_of(value) != "python" else value

    def _copy(self, function: types.FunctionType) -> types.FunctionType:
        code, key = function.__code__, id(function.__globals__)
        traits = traits_of_code(code)
        if traits.tests_identity and not str(function.__module__).startswith("gemspy."):
            self.recorder.abort("tests the identity or class of a value, with `is` or `match`")
        self.recorder.catches |= traits.catches
        if key not in self._adapted:
            self._adapted[key] = function.__globals__, _Globals(self, function.__globals__)
        cells = tuple(types.CellType() for _ in function.__closure__ or ())
        twin = types.FunctionType(code, self._adapted[key][1], function.__name__, None, cells)
        self._adapted[id(function)] = function, twin
        for name, cell, own in zip(
            code.co_freevars, cells, function.__closure__ or (), strict=True
        ):
            try:
                contents = own.cell_contents
            except ValueError:  # Not filled yet.
                continue
            # super() needs the class itself.
            cell.cell_contents = contents if name == "__class__" else self.adapt(contents)
        twin.__defaults__ = tuple(map(self.adapt, function.__defaults__ or ()))
        twin.__kwdefaults__ = {k: self.adapt(v) for k, v in (function.__kwdefaults__ or {}).items()}
        twin.__dict__.update({name: self.adapt(one) for name, one in vars(function).items()})
        return twin

    def call(
        self, function: Intercepted, given: Sequence[Intercepted], named: Mapping[str, object]
    ) -> object:
        """Call something that is not a plain function of the user's."""
        recorder, recorded = self.recorder, holds_tracer([given, dict(named)])
        module = getattr(function, "__module__", None) or ""
        if libraries.draws(function):
            recorder.uses_generator = True
            recorder.abort("uses a random generator of its own")
        if isinstance(function, np.ufunc):
            return call_ufunc(recorder, function, "__call__", given, named)
        if isinstance(ufunc := getattr(function, "__self__", None), np.ufunc):
            return call_ufunc(recorder, ufunc, function.__name__, given, named)
        if function is np.vectorize:
            return functools.partial(_on_each, recorder, given[0])
        if isinstance(function, np.vectorize):
            return _on_each(recorder, self.adapt(function.pyfunc), *given, **named)
        if isinstance(function, _CACHED) and recorded:
            return self.adapt(function.__wrapped__)(*given, **named)
        if isinstance(function, type) and issubclass(function, tuple):
            return self.adapt(function(*given, **named))
        if function is np.sum and len(given) == 1 and isinstance(given[0], Wrapper):
            return given[0].sum(**named)  # type: ignore[attr-defined]
        if module == "math" and (recorded or function.__name__ in ("fsum", "prod")):
            return libraries.call_math(recorder, function, given)
        if module.startswith("numpy") and inspect.isroutine(function):
            return self.adapt(call_numpy(recorder, function, given, named))
        if recorded:
            result = libraries.call_scipy(recorder, function, given, named)
            if result is not NotImplemented:
                return result
        use = f"passes a value to {getattr(function, '__name__', type(function).__name__)}"
        return self.adapt(function(*plain(given, use), **plain(dict(named), use)))


def _on_each(
    recorder: Recorder, function: UserFunction, *given: Intercepted, **named: object
) -> object:
    """``np.vectorize``."""
    if not any(np.ndim(one) for one in given):
        return function(*given, **named)
    rows = zip(*call_numpy(recorder, np.broadcast_arrays, given, {}), strict=True)
    results = [_on_each(recorder, function, *row, **named) for row in rows]
    return call_numpy(recorder, np.array, [results], {})


class _Globals(dict[str, object]):
    def __init__(self, scope: TracedGlobals, real: dict[str, object]) -> None:
        known: dict[str, object] = {
            name: real[name] for name in ("__name__", "__package__", "__spec__") if name in real
        }
        super().__init__(known, __builtins__=scope.builtins)
        self._scope, self._real = scope, real

    def __missing__(self, name: str) -> object:
        self[name] = value = self._scope.adapt(self._real[name])
        return value


@functools.cache
def _table_type(kind: Intercepted) -> type:
    """A list or tuple whose numbers a recorded index can look up, without a branch for each."""

    def entry(self: Sequence[object], key: object) -> object:
        if isinstance(key, Tracer) and not key.ndim and key.dtype.kind in "iub":
            table = _regular(self)
            if table is not None:
                return Tracer(key.recorder, table, table.dtype, lenient=True)[key]
        return kind.__getitem__(self, key)

    return type(kind.__name__, (kind,), {"__getitem__": entry, "__slots__": ()})


def _regular(rows: Iterable[object]) -> Array | None:
    if holds_tracer(rows):
        return None
    try:
        table = np.array(plain(rows, ""))
    except ValueError:
        return None
    text = table.dtype.kind == "U" and all(isinstance(row, str) for row in rows)
    return table if table.size and (table.dtype.kind in "biuf" or text) else None


class _Dict(dict[object, object]):
    def __getitem__(self, key: object) -> object:
        return _entry(dict(self), key) if holds_tracer(key) else super().__getitem__(key)


def _entry(table: Intercepted, key: object) -> object:
    if holds_tracer(key) and (recorder := _recorder_of(key)) is not None:
        found = libraries.look_up(recorder, table, key)
        if found is not NotImplemented:
            return found
    return table[key if isinstance(table, Mapping) else plain(key, "looks a value up in a table")]


def _recorder_of(key: object) -> Recorder | None:
    parts = key if isinstance(key, tuple) else (key,)
    return next((part.recorder for part in parts if isinstance(part, Tracer)), None)


class _Object(Wrapper):
    """A module, class or object, whose attributes are adapted. Only an ``own`` one can change."""

    __slots__ = ("_own", "_real", "_scope")
    _own: bool
    _real: Intercepted
    _scope: TracedGlobals

    def __init__(self, scope: TracedGlobals, real: Intercepted, own: bool = False) -> None:
        object.__setattr__(self, "_scope", scope)
        object.__setattr__(self, "_real", real)
        object.__setattr__(self, "_own", own)

    def unwrapped(self) -> object:
        return self._real

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        real = type(self._real)
        return real if owner_of(real) == "user" else _Object

    def __getattr__(self, name: str) -> object:
        real, adapt = self._real, self._scope.adapt
        declared = getattr(type(real), name, None)
        if isinstance(declared, property) and owner_of(declared.fget) == "user":
            return adapt(declared.fget)(self)
        if name.startswith("__array_"):
            raise AttributeError(name)
        if name in ("__copy__", "__deepcopy__"):
            self._scope.recorder.abort("copies an object")
        value = getattr(real, name)
        if self._own and isinstance(value, types.MethodType) and value.__self__ is real:
            return types.MethodType(adapt(value.__func__), self)
        return adapt(value)

    def _special(self, name: str, *given: Intercepted, **named: object) -> object:
        """A special method: the user's own is entered, and a library's is called."""
        real, scope = self._real, self._scope
        method = getattr(type(real), name, None)
        if isinstance(method, types.FunctionType) and owner_of(method) == "user":
            return scope.adapt(method)(self, *given, **named)
        if name == "__call__":
            return scope.call(real, given, named)
        if name == "__getitem__" and (real is np.c_ or real is np.r_) and holds_tracer(given):
            parts = tuple(as_objects(items_of(part)) for part in np.index_exp[given[0]])
            return wrapped(scope.recorder, real[parts])
        if name == "__getitem__":
            return scope.adapt(_entry(real, given[0]))
        if name == "__bool__":
            return bool(real)
        if method is None:
            raise TypeError(f"{type(real).__name__} does not support {name}")
        return scope.adapt(method(real, *plain(given, "combines a value with a table")))

    def __call__(self, /, *given: object, **named: object) -> object:
        return self._special("__call__", *given, **named)

    def __getitem__(self, key: object) -> object:
        return self._special("__getitem__", key)

    def __setitem__(self, key: object, value: object) -> None:
        if not self._own:
            self._scope.recorder.abort("changes a table that it did not make")
        self._real[key] = value

    def __setattr__(self, name: str, value: object) -> None:
        if not self._own:
            self._scope.recorder.abort("sets an attribute")
        setattr(self._real, name, value)

    def __reduce_ex__(self, protocol: object) -> NoReturn:
        self._scope.recorder.abort("copies an object")

    def __iter__(self) -> Iterator[object]:
        return map(self._scope.adapt, iter(self._real))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self._real, dtype)

    def __format__(self, spec: str) -> str:
        return format(self._real, spec)

    def __repr__(self) -> str:
        return repr(self._real)


for _name in (f"__{name}__" for name in _OPERATORS):
    setattr(_Object, _name, functools.partialmethod(vars(_Object)["_special"], _name))
