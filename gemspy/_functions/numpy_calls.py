"""Tracing NumPy's functions other than ufuncs: which rule applies, and with what arguments."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from gemspy._expressions import operations as steps
from gemspy._functions.items import Items, as_objects, cast, each, type_of
from gemspy._functions.keyed_tracer import through_keys
from gemspy._functions.numpy_rules import ARRANGING, RULES
from gemspy._functions.recorder import Intercepted, Recorder
from gemspy._functions.tracer import Tracer, holds_tracer, items_of, plain, wrapped
from gemspy._functions.ufunc_calls import write_out

#: The functions that change an argument, or may return it as it is.
_IN_PLACE = {"putmask", "copyto", "fill_diagonal", "put", "place", "asarray", "asanyarray"}
#: By function, how many of its first arguments are lists of arrays, which may differ in shape.
_LIST_ARGUMENTS = {
    "concatenate": 1,
    "stack": 1,
    "hstack": 1,
    "vstack": 1,
    "column_stack": 1,
    "select": 2,
}


def call_numpy(
    recorder: Recorder,
    function: Callable[..., object],
    given: Sequence[Intercepted],
    options: Mapping[str, Intercepted],
) -> Intercepted:
    """Record one of NumPy's functions."""
    if not options and getattr(function, "__name__", "") not in _IN_PLACE:
        by_entry = functools.partial(_numpy_by_entry, recorder, function, options={})
        result = through_keys(recorder, function, given, by_entry)
        if result is not NotImplemented:
            return result
    return _numpy_by_entry(recorder, function, given, options)


def _numpy_by_entry(
    recorder: Recorder,
    function: Callable[..., object],
    given: Sequence[Intercepted],
    options: Mapping[str, Intercepted],
) -> Intercepted:
    """Record a function with a step for each entry. One without a rule gets plain values."""
    name = _top_level_name(function)
    first = given[0] if given else None
    is_recorded = holds_tracer([given, dict(options)])
    if name in ARRANGING and (is_recorded or _is_own_array(first)):
        return _arranged(recorder, function, given, options)
    if name in ("asarray", "asanyarray") and _needs_no_conversion(given, options):
        return first
    if options.get("out") is not None:
        other_options = {key: value for key, value in options.items() if key != "out"}
        result = call_numpy(recorder, function, given, other_options)
        return write_out(recorder, options["out"], result)
    if name in ("putmask", "copyto") and isinstance(first, Tracer):
        _assign_by_mask(recorder, name, given, options)
        return None
    if is_recorded:
        result = _by_rule(recorder, function, given, options)
        if result is not NotImplemented:
            return result
    use = f"passes a value to np.{getattr(function, '__name__', 'a function')}"
    return wrapped(recorder, function(*plain(given, use), **plain(dict(options), use)))


def _top_level_name(function: Callable[..., object]) -> str:
    """A function's name if it is ``np.<name>``, and otherwise no name."""
    name = getattr(function, "__name__", "")
    return name if getattr(np, name, None) is function else ""


def _is_own_array(value: object) -> bool:
    """Whether the traced function made an array itself, and so may later assign terms to it."""
    return isinstance(value, Tracer) and getattr(value.items, "dtype", None) == np.dtype(object)


def _needs_no_conversion(given: Sequence[Intercepted], options: Mapping[str, Intercepted]) -> bool:
    """Whether ``np.asarray`` would return its argument itself."""
    if not given or not isinstance(given[0], Tracer) or not given[0].ndim:
        return False
    dtype = given[1] if len(given) > 1 else options.get("dtype")
    return dtype is None or bool(np.dtype(dtype) == given[0].dtype)


def _assign_by_mask(
    recorder: Recorder, name: str, given: Sequence[Intercepted], options: Mapping[str, Intercepted]
) -> None:
    """``np.putmask`` or ``np.copyto``."""
    target = given[0]
    if name == "putmask":
        mask, values = given[1:]
    else:
        mask = options.get("where", True)
        values = given[1]
    write_out(recorder, target, call_numpy(recorder, np.where, (mask, values, target), {}))


def _arranged(
    recorder: Recorder,
    function: Callable[..., object],
    given: Sequence[Intercepted],
    options: Mapping[str, Intercepted],
) -> Intercepted:
    """A function that only moves items about, which NumPy itself does on an array of terms."""
    name = function.__name__
    first = given[0] if given else None
    arrays: object
    if name in _LIST_ARGUMENTS and isinstance(first, list | tuple):
        arrays = [as_objects(items_of(array)) for array in first]
    else:
        arrays = as_objects(items_of(first))
    arranged = function(arrays, *_later_arguments(name, given[1:]), **options)
    keeps_type = isinstance(arranged, np.ndarray) and name not in ("append", "insert")
    dtype = first.declared_dtype if keeps_type and isinstance(first, Tracer) else None
    return wrapped(recorder, arranged, dtype)


def _later_arguments(name: str, later: Sequence[object]) -> list[object]:
    """The later arguments of an arranging function: more items, or else plain shapes and counts."""
    if name in ("append", "fill_diagonal", "broadcast_arrays", "atleast_1d", "atleast_2d"):
        return [as_objects(items_of(array)) for array in later]
    if name == "insert":
        return [plain(later[0], "inserts by position"), as_objects(items_of(later[1]))]
    return [plain(count, "makes an array of a computed length") for count in later]


def _by_rule(
    recorder: Recorder,
    function: Callable[..., object],
    given: Sequence[Intercepted],
    options: Mapping[str, Intercepted],
) -> Intercepted:
    """Record a function by its rule; NotImplemented if it has none."""
    name = _top_level_name(function)
    if function is np.linalg.norm and len(given) == 1:
        squares = np.square(Tracer(recorder, items_of(given[0])))
        return np.sqrt(call_numpy(recorder, np.sum, [squares], options))
    if name == "piecewise":
        return _piecewise(recorder, *given)
    if name not in RULES:
        return NotImplemented
    arguments: list[object] = []
    for position, argument in enumerate(given):
        if position < _LIST_ARGUMENTS.get(name, 0) and isinstance(argument, list | tuple):
            arguments.append([items_of(array) for array in argument])
        else:
            arguments.append(_items_or_type(argument))
    keywords = {key: _items_or_type(value) for key, value in options.items()}
    try:
        inspect.signature(RULES[name]).bind(recorder, *arguments, **keywords)
    except TypeError:
        recorder.abort(f"uses np.{name} with an unusual option")
    return wrapped(recorder, RULES[name](recorder, *arguments, **keywords))


def _items_or_type(argument: object) -> Items | type:
    """An argument as items, unless it is a type, as for ``dtype=``."""
    return argument if isinstance(argument, type) else items_of(argument)


def _piecewise(
    recorder: Recorder, x: object, conditions: object, pieces: Sequence[object]
) -> object:
    """``np.piecewise``. The last true condition decides, and an extra piece is the default."""
    conditions = conditions if isinstance(conditions, list | tuple) else [conditions]
    values = [items_of(piece(x) if callable(piece) else piece) for piece in pieces]
    result = values[-1] if len(values) > len(conditions) else 0
    for condition, value in zip(conditions, values, strict=False):
        result = each(recorder, steps.where, items_of(condition), value, result)
    return wrapped(recorder, cast(recorder, result, type_of(recorder, items_of(x))))
