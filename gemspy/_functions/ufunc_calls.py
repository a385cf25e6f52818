"""Tracing NumPy's ufuncs, which include a tracer's arithmetic and comparisons."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from gemspy._expressions import operations as steps
from gemspy._expressions.nodes import Term, apply
from gemspy._functions.items import Items, as_objects, cast, each, reduced
from gemspy._functions.keyed_tracer import through_keys
from gemspy._functions.numpy_rules import RULES
from gemspy._functions.recorder import Intercepted, Recorder
from gemspy._functions.tracer import Tracer, holds_tracer, items_of, plain, wrapped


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
        result = through_keys(recorder, ufunc, given, by_entry)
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
    """Record a ufunc with a step for each entry, and write the result to any ``out=``."""
    if ufunc is np.divmod:
        return given[0] // given[1], given[0] % given[1]
    options = dict(options)
    out = options.pop("out", None)
    target = out[0] if isinstance(out, tuple) else out
    items = _result_items(recorder, ufunc, method, given, options)
    if target is not None and "where" in options:
        items = each(recorder, steps.where, items_of(options["where"]), items, items_of(target))
    lenient = any(getattr(argument, "lenient", False) is True for argument in given)
    result = wrapped(recorder, items, lenient=lenient)
    return result if target is None else write_out(recorder, target, result)


def _result_items(
    recorder: Recorder,
    ufunc: np.ufunc,
    method: str,
    given: Sequence[Intercepted],
    options: Mapping[str, Intercepted],
) -> Items:
    """The items of a ufunc's result."""
    items: Intercepted
    if not holds_tracer([given, options]):
        items = getattr(ufunc, method)(*plain(given, ""), **plain(options, ""))
    elif ufunc is np.matmul:
        items = RULES["matmul"](recorder, *map(items_of, given))
    elif method == "__call__" and ufunc.nout == 1 and options.keys() <= {"where", "dtype"}:
        terms = [items_of(argument) for argument in given]
        if recorder.catches and not any(map(np.ndim, terms)):
            _raise_as_python(recorder, ufunc, terms)
        items = cast(recorder, each(recorder, ufunc, *terms), options.get("dtype"))
    elif method == "reduce" and options.keys() <= {"axis"}:
        items = reduced(recorder, ufunc, items_of(given[0]), options.get("axis", 0))
    elif method == "outer" and not options:
        left, right = (as_objects(items_of(argument)) for argument in given)
        items = each(recorder, ufunc, left.reshape(left.shape + (1,) * right.ndim), right)
    else:
        recorder.abort(f"uses np.{ufunc.__name__} in an unusual way")
    result: Items = items
    return result


def write_out(recorder: Recorder, target: object, result: object) -> Tracer:
    """Assign a result to the array that was given as ``out=``, and return that array."""
    if np.isscalar(target):
        raise TypeError("out must be an array")
    if not isinstance(target, Tracer):
        recorder.abort("writes to an array that it did not make")
    target[...] = result
    return target


def _raise_as_python(recorder: Recorder, ufunc: np.ufunc, terms: Sequence[Term]) -> None:
    """Python's numbers raise where NumPy's give infinity, and the function may count on that."""
    if ufunc in (np.divide, np.floor_divide, np.remainder):
        divisor = terms[1]
        if recorder.holds(apply(np.equal, divisor, 0)):
            raise ZeroDivisionError("division by zero")
    elif ufunc is np.power and recorder.holds(apply(np.isinf, apply(np.float_power, *terms))):
        base = terms[0]
        if recorder.holds(apply(np.equal, base, 0)):
            raise ZeroDivisionError
        raise OverflowError
