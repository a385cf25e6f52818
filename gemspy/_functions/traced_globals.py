"""What a function that is being traced finds around it: globals, helpers, objects and modules.

``math.exp`` takes only plain numbers, and a list only plain indices. So the function runs as a copy
whose globals are *adapted* to take tracers, as it reaches them. The user's own are never changed.
A tracer that is handed to something that is not adapted aborts the trace, or splits the path,
rather than give up its value.
"""

import builtins
import collections
import copy
import enum
import functools
import inspect
import types
from collections.abc import Iterator, Mapping, MutableSequence, Sequence
from typing import NoReturn

import numpy as np
from numpy.typing import DTypeLike

from gemspy._basics.arrays import Array, read_only
from gemspy._basics.inputs import UserFunction
from gemspy._functions import libraries
from gemspy._functions.bytecode import owner_of, traits_of_code
from gemspy._functions.declarations import Declared
from gemspy._functions.items import as_objects
from gemspy._functions.numpy_calls import call_numpy
from gemspy._functions.recorder import Intercepted, Recorder
from gemspy._functions.traced_builtins import BUILTINS, converter
from gemspy._functions.traced_tables import TracedDict, entry_of, traced_sequence_type
from gemspy._functions.tracer import Tracer, Wrapper, holds_tracer, items_of, plain, wrapped
from gemspy._functions.ufunc_calls import call_ufunc

#: Values of these types cannot change, and need no adapting.
_AS_IT_IS = (int, float, complex, str, bytes, type(None), np.generic, np.dtype, enum.Enum, range)
#: They would show the function its own machinery, or reach round the tracers.
_INTROSPECTION = "globals locals vars dir id eval exec setattr delattr".split()
#: The special methods that an `_Object` passes on.
_OPERATORS = (
    "len contains bool hash neg abs invert eq ne lt le gt ge and or enter exit "
    "add sub mul truediv pow matmul radd rsub rmul rtruediv rpow rmatmul"
).split()
_CACHED = type(functools.cache(len))
#: A function gets copies of these, so that no tracer is left in the user's.
_COPIED_COLLECTIONS = (set, collections.deque)
_COPIED_MAPPINGS = (collections.defaultdict, collections.OrderedDict, collections.Counter)
#: Python's other classes whose objects hold values, which must be adapted and never be tracers.
_HOLDERS = (_CACHED, types.SimpleNamespace, Mapping, MutableSequence)


class TracedGlobals:
    """Adapts values for one recording."""

    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        #: By id, each value and its adapted form. Keeping the value keeps its id from being reused.
        self._adapted: dict[int, tuple[object, Intercepted]] = {}
        self.builtins = BUILTINS | {"__import__": self._import}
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
            self._adapted[id(value)] = value, self._newly_adapted(value)
        return self._adapted[id(value)][1]

    def adapt_own(self, value: object) -> Intercepted:
        """An object of ours that was made for this call, and so may be changed by it."""
        return _Object(self, value, own=True)

    def entered(self, function: UserFunction) -> UserFunction:
        """The function that is to be recorded, whoever wrote it."""
        if type(function) is types.FunctionType:
            return self._copy(function)
        adapted: UserFunction = self.adapt(function)
        return adapted

    def _newly_adapted(self, value: Intercepted) -> object:
        """A value that the function reaches for the first time, as it is to see it."""
        kind: type = type(value)
        if isinstance(value, Declared):
            self.recorder.abort("calls a function that is declared untraced or vectorized")
        if kind is np.ndarray:
            return wrapped(self.recorder, read_only(value))
        if kind in (list, tuple):
            return traced_sequence_type(kind)(map(self.adapt, value))
        if kind is dict:
            return TracedDict((key, self.adapt(one)) for key, one in value.items())
        if kind in _COPIED_COLLECTIONS:
            return copy.copy(value)
        if kind in _COPIED_MAPPINGS:
            return self.adapt_own(copy.copy(value))
        if isinstance(value, type):
            return self._adapted_class(value)
        callee = self._adapted_callable(value)
        if callee is not None:
            return callee
        if isinstance(value, _HOLDERS) or owner_of(value) != "python":
            return _Object(self, value)
        return value

    def _adapted_class(self, value: type) -> object:
        """A class. It is wrapped if its calls must be seen, and otherwise left as it is."""
        is_number = value in (int, float) or issubclass(value, np.number)
        if is_number:
            return converter(value)
        if issubclass(value, BaseException):
            return value
        is_curve = value.__module__.startswith(("numpy.polynomial", "scipy.interpolate"))
        is_users = owner_of(value) == "user"
        if is_curve or is_users or value is np.vectorize or libraries.draws(value):
            return _Object(self, value)
        return value

    def _adapted_callable(self, value: Intercepted) -> object:
        """A method, a partial, a built-in or a function of the user's; None for anything else."""
        kind = type(value)
        if kind is types.MethodType and owner_of(value.__func__) == "user":
            return types.MethodType(self.adapt(value.__func__), self.adapt(value.__self__))
        if kind is types.MethodType and not isinstance(value.__self__, type):
            # The object may keep what it is given, and must not be left with a tracer.
            return _Object(self, value)
        if kind is functools.partial:
            named = self._adapted_values(value.keywords)
            return functools.partial(self.adapt(value.func), *map(self.adapt, value.args), **named)
        if inspect.isbuiltin(value):
            name = value.__name__
            if getattr(builtins, name, None) is value:
                return self.builtins[name]
        if kind is types.FunctionType and owner_of(value) == "user":
            return self._copy(value)
        return None

    def _copy(self, function: types.FunctionType) -> types.FunctionType:
        """A function with the same code, whose globals, closure and defaults are adapted."""
        code = function.__code__
        traits = traits_of_code(code)
        if traits.tests_identity and not str(function.__module__).startswith("gemspy."):
            self.recorder.abort("tests the identity or class of a value, with `is` or `match`")
        self.recorder.catches |= traits.catches
        closure = function.__closure__ or ()
        new_closure = tuple(types.CellType() for _ in closure)
        new_globals = self._adapted_globals(function.__globals__)
        twin = types.FunctionType(code, new_globals, function.__name__, None, new_closure)
        # The twin is noted before its closure is filled, as that may hold the function itself.
        self._adapted[id(function)] = function, twin
        for name, cell, new_cell in zip(code.co_freevars, closure, new_closure, strict=True):
            try:
                contents = cell.cell_contents
            except ValueError:  # Not filled yet.
                continue
            # super() needs the class itself.
            new_cell.cell_contents = contents if name == "__class__" else self.adapt(contents)
        twin.__defaults__ = tuple(map(self.adapt, function.__defaults__ or ()))
        twin.__kwdefaults__ = self._adapted_values(function.__kwdefaults__ or {})
        twin.__dict__.update(self._adapted_values(vars(function)))
        return twin

    def _adapted_values(self, values: Mapping[str, object]) -> dict[str, object]:
        return {name: self.adapt(value) for name, value in values.items()}

    def _adapted_globals(self, real: dict[str, object]) -> Intercepted:
        """A module's globals, which all its functions share."""
        if id(real) not in self._adapted:
            self._adapted[id(real)] = real, _Globals(self, real)
        return self._adapted[id(real)][1]

    def call(
        self, function: Intercepted, given: Sequence[Intercepted], named: Mapping[str, object]
    ) -> object:
        """Call something that is not a plain function of the user's."""
        recorder = self.recorder
        is_recorded = holds_tracer([given, dict(named)])
        module = getattr(function, "__module__", None) or ""
        if libraries.draws(function):
            recorder.uses_generator = True
            recorder.abort("uses a random generator of its own")
        if isinstance(function, _CACHED) and is_recorded:
            return self.adapt(function.__wrapped__)(*given, **named)
        if isinstance(function, type) and issubclass(function, tuple):
            return self.adapt(function(*given, **named))
        if module == "math" and (is_recorded or function.__name__ in ("fsum", "prod")):
            return libraries.call_math(recorder, function, given)
        result = self._call_numpy(function, given, named)
        if result is NotImplemented and is_recorded:
            result = libraries.call_scipy(recorder, function, given, named)
        if result is not NotImplemented:
            return result
        use = f"passes a value to {getattr(function, '__name__', type(function).__name__)}"
        return self.adapt(function(*plain(given, use), **plain(dict(named), use)))

    def _call_numpy(
        self, function: Intercepted, given: Sequence[Intercepted], named: Mapping[str, object]
    ) -> object:
        """Call a ufunc or another of NumPy's functions; NotImplemented for anything else."""
        recorder = self.recorder
        owner = getattr(function, "__self__", None)
        module = getattr(function, "__module__", None) or ""
        if isinstance(function, np.ufunc):
            return call_ufunc(recorder, function, "__call__", given, named)
        if isinstance(owner, np.ufunc):
            return call_ufunc(recorder, owner, function.__name__, given, named)
        if function is np.vectorize:
            return functools.partial(_on_each, recorder, given[0])
        if isinstance(function, np.vectorize):
            return _on_each(recorder, self.adapt(function.pyfunc), *given, **named)
        if function is np.sum and len(given) == 1 and isinstance(given[0], Wrapper):
            return given[0].sum(**named)  # type: ignore[attr-defined]
        if module.startswith("numpy") and inspect.isroutine(function):
            return self.adapt(call_numpy(recorder, function, given, named))
        return NotImplemented


def _on_each(
    recorder: Recorder, function: UserFunction, *given: Intercepted, **named: object
) -> object:
    """What ``np.vectorize`` does: call a function on each entry of some arrays."""
    if not any(np.ndim(one) for one in given):
        return function(*given, **named)
    rows = zip(*call_numpy(recorder, np.broadcast_arrays, given, {}), strict=True)
    results = [_on_each(recorder, function, *row, **named) for row in rows]
    return call_numpy(recorder, np.array, [results], {})


class _Globals(dict[str, object]):
    """A module's globals, each of which is adapted when it is first read."""

    def __init__(self, scope: TracedGlobals, real: dict[str, object]) -> None:
        known: dict[str, object] = {
            name: real[name] for name in ("__name__", "__package__", "__spec__") if name in real
        }
        super().__init__(known, __builtins__=scope.builtins)
        self._scope = scope
        self._real = real

    def __missing__(self, name: str) -> object:
        self[name] = self._scope.adapt(self._real[name])
        return self[name]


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
        real = self._real
        adapt = self._scope.adapt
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
        real = self._real
        scope = self._scope
        method = getattr(type(real), name, None)
        if isinstance(method, types.FunctionType) and owner_of(method) == "user":
            return scope.adapt(method)(self, *given, **named)
        if name == "__call__":
            return scope.call(real, given, named)
        if name == "__getitem__" and (real is np.c_ or real is np.r_) and holds_tracer(given):
            parts = tuple(as_objects(items_of(part)) for part in np.index_exp[given[0]])
            return wrapped(scope.recorder, real[parts])
        if name == "__getitem__":
            return scope.adapt(entry_of(real, given[0]))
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


for _operator in _OPERATORS:
    _name = f"__{_operator}__"
    setattr(_Object, _name, functools.partialmethod(vars(_Object)["_special"], _name))
