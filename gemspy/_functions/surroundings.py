"""What a function that is being recorded finds around it: globals, helpers, objects and modules.

``math.exp`` takes only plain numbers, and a list only plain indices. So the function runs as a copy
whose surroundings are adapted as it reaches them. The user's own are never changed. What is not
adapted still cannot go wrong, since a stand-in ends the recording rather than give up its value.
"""

import builtins
import collections
import copy
import dis
import enum
import functools
import inspect
import itertools
import sys
import types
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import DTypeLike

from gemspy._basics.arrays import Array, read_only
from gemspy._basics.inputs import UserFunction
from gemspy._functions import libraries
from gemspy._functions.items import as_objects
from gemspy._functions.recorder import Intercepted, Recorder
from gemspy._functions.standins import (
    StandIn,
    Wrapper,
    call_numpy,
    call_ufunc,
    holds_stand_in,
    items_of,
    plain,
    wrapped,
)

_AS_IT_IS = (int, float, complex, str, bytes, type(None), np.generic, np.dtype, enum.Enum, range)
#: Their code is called and not entered.
_LIBRARIES = frozenset(
    "numpy scipy pandas sklearn lifelines statsmodels formulaic patsy numba torch jax math random "
    "secrets".split()
)
_OPERATORS = (
    "len contains bool hash neg abs invert eq ne lt le gt ge and or enter exit "
    "add sub mul truediv pow matmul radd rsub rmul rtruediv rpow rmatmul"
).split()
_CACHED = type(functools.cache(len))
_HEAP_TYPE = 1 << 9
#: A function gets copies of these, so that no stand-in is left in the user's.
_CONTAINERS = (
    *(set, collections.deque),
    *(collections.defaultdict, collections.OrderedDict, collections.Counter),
)


def _home(value: object) -> str:
    """Whose a module, class, function or object is: "library", "python" or "user"."""
    if isinstance(value, types.ModuleType):
        name = value.__name__
    elif inspect.isbuiltin(value):
        name = value.__module__ or type(value.__self__).__module__
    else:
        named = value if isinstance(value, type) or inspect.isroutine(value) else type(value)
        name = getattr(named, "__module__", "builtins") or "__main__"
        if name == "builtins" and getattr(named, "__flags__", 0) & _HEAP_TYPE:
            name = "__main__"  # A class that was made by exec.
    root = name.partition(".")[0]
    ours = root == "gemspy" and not name.startswith(("gemspy.models", "gemspy._random.rng"))
    if root in _LIBRARIES or ours:
        return "library"
    return "python" if root in sys.stdlib_module_names and root != "__main__" else "user"


@functools.lru_cache(maxsize=1024)
def _tests_identity(code: types.CodeType) -> bool:
    """Whether code says ``is True``: the one step that Python does not show to its operands."""
    inner = (one for one in code.co_consts if isinstance(one, types.CodeType))
    if any(map(_tests_identity, inner)):
        return True
    # From Python 3.15, True and False are not among the code's constants.
    return any(
        second.opname == "IS_OP" and isinstance(first.argval, bool)
        for first, second in itertools.pairwise(dis.get_instructions(code))
    )


class Surroundings:
    """Adapts values for one recording."""

    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self._adapted: dict[int, tuple[object, Intercepted]] = {}
        self.builtins = libraries.BUILTINS | {"__import__": self._import}

    def _import(self, *given: Intercepted, **named: Intercepted) -> object:
        return self.adapt(builtins.__import__(*given, **named))

    def adapt(self, value: object) -> Intercepted:
        """The value as the function is to see it."""
        if isinstance(value, (*_AS_IT_IS, StandIn, Wrapper, libraries.Frozen)):
            return value
        if id(value) not in self._adapted:
            self._adapted[id(value)] = value, value  # For one that holds itself.
            self._adapted[id(value)] = value, self._new(value)
        return self._adapted[id(value)][1]

    def entered(self, function: UserFunction) -> UserFunction:
        """The function that is to be recorded, whoever wrote it."""
        return (
            self._copy(function) if type(function) is types.FunctionType else self.adapt(function)
        )

    def _new(self, value: Intercepted) -> object:
        kind: type = type(value)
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
        if kind is types.MethodType and _home(value.__func__) == "user":
            return types.MethodType(self.adapt(value.__func__), self.adapt(value.__self__))
        if kind is functools.partial:
            named = {name: self.adapt(one) for name, one in value.keywords.items()}
            return functools.partial(self.adapt(value.func), *map(self.adapt, value.args), **named)
        if isinstance(value, type):
            if value in (int, float) or issubclass(value, np.number):
                number: type = value
                return libraries.converter(number)
            curve = value.__module__.startswith(("numpy.polynomial", "scipy.interpolate"))
            called = (
                curve or value is np.vectorize or _home(value) == "user" or libraries.draws(value)
            )
            return (
                _Object(self, value) if called and not issubclass(value, BaseException) else value
            )
        name = value.__name__ if inspect.isbuiltin(value) else ""
        if getattr(builtins, name, None) is value:
            return self.builtins[name]
        if kind is types.FunctionType and _home(value) == "user":
            return self._copy(value)
        holder = isinstance(value, _CACHED | types.SimpleNamespace | Mapping)
        return _Object(self, value) if holder or _home(value) != "python" else value

    def _copy(self, function: types.FunctionType) -> types.FunctionType:
        code, key = function.__code__, id(function.__globals__)
        self.recorder.tests_identity |= _tests_identity(code)
        self.recorder.catches |= (
            bool(code.co_exceptiontable) and not code.co_flags & inspect.CO_GENERATOR
        )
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
        recorder, recorded = self.recorder, holds_stand_in([given, dict(named)])
        module = getattr(function, "__module__", None) or ""
        if libraries.draws(function):
            recorder.draws_elsewhere = True
            recorder.give_up("draws random numbers of its own")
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
        if isinstance(function, type) and _home(function) == "user":
            return self._made(function, given, named)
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

    def _made(
        self, kind: Intercepted, given: Sequence[object], named: Mapping[str, object]
    ) -> object:
        """An object of the user's class, whose ``__init__`` is entered too."""
        if kind.__new__ is not object.__new__ or not inspect.isfunction(kind.__init__):
            return self.adapt(kind(*given, **named))
        made = self.adapt(object.__new__(kind))
        self.entered(kind.__init__)(made, *given, **named)
        return made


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
    def __init__(self, surroundings: Surroundings, real: dict[str, object]) -> None:
        known: dict[str, object] = {
            name: real[name] for name in ("__name__", "__package__", "__spec__") if name in real
        }
        super().__init__(known, __builtins__=surroundings.builtins)
        self._surroundings, self._real = surroundings, real

    def __missing__(self, name: str) -> object:
        self[name] = value = self._surroundings.adapt(self._real[name])
        return value


@functools.cache
def _table_type(kind: Intercepted) -> type:
    """A list or tuple whose numbers a recorded index can look up, without a branch for each."""

    def entry(self: Sequence[object], key: object) -> object:
        if isinstance(key, StandIn) and not key.ndim and key.dtype.kind in "iub":
            table = _regular(self)
            if table is not None:
                return StandIn(key.recorder, table, table.dtype, lenient=True)[key]
        return kind.__getitem__(self, key)

    return type(kind.__name__, (kind,), {"__getitem__": entry, "__slots__": ()})


def _regular(rows: Iterable[object]) -> Array | None:
    if holds_stand_in(rows):
        return None
    try:
        table = np.array(plain(rows, ""))
    except ValueError:
        return None
    text = table.dtype.kind == "U" and all(isinstance(row, str) for row in rows)
    return table if table.size and (table.dtype.kind in "biuf" or text) else None


class _Dict(dict[object, object]):
    def __getitem__(self, key: object) -> object:
        return _entry(dict(self), key) if holds_stand_in(key) else super().__getitem__(key)


def _entry(table: Intercepted, key: object) -> object:
    if holds_stand_in(key) and (recorder := _recorder_of(key)) is not None:
        found = libraries.look_up(recorder, table, key)
        if found is not NotImplemented:
            return found
    return table[key if isinstance(table, Mapping) else plain(key, "looks a value up in a table")]


def _recorder_of(key: object) -> Recorder | None:
    parts = key if isinstance(key, tuple) else (key,)
    return next((part.recorder for part in parts if isinstance(part, StandIn)), None)


class _Object(Wrapper):
    """A module, class or object, whose attributes are adapted. Setting one does not reach it."""

    __slots__ = ("__dict__", "_own", "_real", "_surroundings")

    def __init__(self, surroundings: Surroundings, real: Intercepted, own: bool = False) -> None:
        self._surroundings, self._real, self._own = surroundings, real, own

    def unwrapped(self) -> object:
        return self._real

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        real = type(self._real)
        return real if _home(real) == "user" else _Object

    def __getattr__(self, name: str) -> object:
        real, adapt = self._real, self._surroundings.adapt
        declared = getattr(type(real), name, None)
        if isinstance(declared, property) and _home(declared.fget) == "user":
            return adapt(declared.fget)(self)
        if name.startswith("__array_"):
            raise AttributeError(name)
        return adapt(getattr(real, name))

    def _special(self, name: str, *given: Intercepted, **named: object) -> object:
        """A special method: the user's own is entered, and a library's is called."""
        real, surroundings = self._real, self._surroundings
        method = getattr(type(real), name, None)
        if isinstance(method, types.FunctionType) and _home(method) == "user":
            return surroundings.adapt(method)(self, *given, **named)
        if name == "__call__":
            return surroundings.call(real, given, named)
        if name == "__getitem__" and (real is np.c_ or real is np.r_) and holds_stand_in(given):
            parts = tuple(as_objects(items_of(part)) for part in np.index_exp[given[0]])
            return wrapped(surroundings.recorder, real[parts])
        if name == "__getitem__":
            return surroundings.adapt(_entry(real, given[0]))
        if name == "__bool__":
            return bool(real)
        if method is None:
            raise TypeError(f"{type(real).__name__} does not support {name}")
        return surroundings.adapt(method(real, *plain(given, "combines a value with a table")))

    def __call__(self, /, *given: object, **named: object) -> object:
        return self._special("__call__", *given, **named)

    def __getitem__(self, key: object) -> object:
        return self._special("__getitem__", key)

    def __setitem__(self, key: object, value: object) -> None:
        if not self._own:
            self._surroundings.recorder.give_up("changes a table that it did not make")
        self._real[key] = value

    def __copy__(self) -> "_Object":
        twin = _Object(self._surroundings, self._real)
        vars(twin).update(vars(self))
        return twin

    def __iter__(self) -> Iterator[object]:
        return map(self._surroundings.adapt, iter(self._real))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self._real, dtype)

    def __format__(self, spec: str) -> str:
        return format(self._real, spec)

    def __repr__(self) -> str:
        return repr(self._real)


for _name in (f"__{name}__" for name in _OPERATORS):
    setattr(_Object, _name, functools.partialmethod(vars(_Object)["_special"], _name))
