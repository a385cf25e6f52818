"""Python's built-ins as a traced function sees them.

Some would need a plain value, as ``float`` does, and some would take a branch for each comparison,
as ``max`` does. Those that test a value's type give up the trace.
"""

import builtins
import functools
import math
from collections.abc import Callable

import numpy as np

from gemspy._expressions import operations as steps
from gemspy._functions.keyed_tracer import is_keyed
from gemspy._functions.recorder import Intercepted
from gemspy._functions.tracer import Tracer, Wrapper, holds_tracer, items_of, plain, wrapped


class _Converter(type):
    """The metaclass of a stand-in for a numeric type, which converts tracers too."""

    real: type
    dtype: np.dtype

    def __instancecheck__(cls, value: object) -> bool:
        return _isinstance(value, cls.real)

    def __eq__(cls, other: object) -> bool:
        return cls.real is getattr(other, "real", other)

    def __hash__(cls) -> int:
        return hash(cls.real)

    def __getattr__(cls, name: str) -> object:
        return getattr(cls.real, name)

    def __call__(cls, *given: Intercepted, **named: object) -> object:
        if len(given) != 1 or not holds_tracer(given):
            return cls.real(*plain(given, "converts text"), **named)
        value = given[0].unwrapped() if isinstance(given[0], Wrapper) else given[0]
        if isinstance(value, Tracer) and value.dtype.kind in "OU":
            value.recorder.abort("converts text")
        if cls.real is int:
            return math.trunc(value)
        if cls.real is float:
            value = value.item()
        return value.astype(cls.real)


@functools.cache
def converter(real: type) -> type:
    """``int``, ``float`` or one of NumPy's types, for values that may be recorded."""
    return _Converter(real.__name__, (), {"real": real, "dtype": np.dtype(real)})


def _refuse_type_test(value: object) -> None:
    """A tracer is of no type that the function expects, so a test of its type ends the trace."""
    if isinstance(value, Tracer):
        value.recorder.abort("tests the type of a value")


def _isinstance(value: object, kinds: object) -> bool:
    _refuse_type_test(value)
    if isinstance(value, Wrapper) and not hasattr(type(value), "__array_ufunc__"):
        value = value.unwrapped()
    return isinstance(value, plain(kinds, ""))


def _type(value: Intercepted, *rest: Intercepted) -> type:
    _refuse_type_test(value)
    kind = type(value, *rest) if rest else value.__class__
    return converter(kind) if kind in (int, float) else kind


def _hasattr(value: object, name: str) -> bool:
    _refuse_type_test(value)
    return hasattr(value, name)


def _sum(values: Intercepted, /, start: Intercepted = 0) -> object:
    """The built-in ``sum``, of which that of ``history`` is the time of entry to the state."""
    if isinstance(values, Wrapper) and hasattr(type(values), "total"):
        total = values.total()  # type: ignore[attr-defined]
    elif _is_keyed_vector(values):
        total = values.sum()
    else:
        return sum(values, start)
    return total if type(start) is int and start == 0 else start + total


def _is_keyed_vector(values: Intercepted) -> bool:
    return is_keyed(values) and values.ndim == 1


def _extreme(
    builtin: Callable[..., Intercepted], operation: steps.Operation
) -> Callable[..., object]:
    """The built-in ``max`` or ``min``, as steps between the values and not as branches."""

    def extreme(*given: Intercepted, **named: object) -> object:
        if "key" in named or not given:
            return builtin(*given, **named)
        if len(given) == 1 and not named and _is_keyed_vector(given[0]):
            return given[0].reduced_by(builtin)
        values = list(given[0]) if len(given) == 1 else list(given)
        tracers = [value for value in values if isinstance(value, Tracer)]
        if not tracers or any(np.ndim(items_of(value)) for value in values):
            return builtin(values, **named)
        recorder = tracers[0].recorder
        # With the type in the key, 1 and 1.0 stay apart.
        unique = dict.fromkeys((type(term), term) for term in map(items_of, values))
        step = functools.partial(recorder.step, operation)
        return wrapped(recorder, functools.reduce(step, (term for _, term in unique)))

    return extreme


def _over_all(builtin: Callable[..., Intercepted]) -> Callable[..., object]:
    """The built-in ``any`` or ``all``, as one step for a traced vector."""

    def test(values: object) -> object:
        if isinstance(values, Tracer) and values.ndim == 1:
            return getattr(values, builtin.__name__)()
        return builtin(values)

    return test


#: The ``__builtins__`` of a traced function.
BUILTINS: dict[str, object] = vars(builtins) | {
    "int": converter(int),
    "float": converter(float),
    "isinstance": _isinstance,
    "type": _type,
    "hasattr": _hasattr,
    "sum": _sum,
    "max": _extreme(max, steps.larger),
    "min": _extreme(min, steps.smaller),
    "any": _over_all(any),
    "all": _over_all(all),
}
