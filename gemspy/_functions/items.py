"""The items of one person's value: a term, or a small array of terms, which has the object type.

An item is *recorded* if it differs between people or times, and *known* if it is a constant.
"""

import functools
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from gemspy._basics.arrays import Array, Value
from gemspy._expressions import operations as steps
from gemspy._expressions.nodes import Node, Term, apply
from gemspy._expressions.operations import Operation
from gemspy._functions.recorder import MIXES_PEOPLE, Intercepted, Recorder

#: A term, or an array of terms.
Items: TypeAlias = Term | Array
Axes: TypeAlias = int | Sequence[int] | None
Dtype: TypeAlias = DTypeLike | None


def is_recorded(items: Items) -> bool:
    """Whether any item differs between people or times."""
    if isinstance(items, np.ndarray):
        return items.dtype == object and any(type(item) is Node for item in items.flat)
    return type(items) is Node


def as_objects(items: Items | Sequence[Items]) -> Array:
    """Items as an array of the object type."""
    return np.asarray(items, dtype=object)


def as_term(items: Items) -> Term:
    """Items of which there is only one."""
    return items.item() if isinstance(items, np.ndarray) else items


def as_known(items: Items) -> Intercepted:
    """Items that are all known, in the type that NumPy would give them."""
    if isinstance(items, np.ndarray) and items.dtype == object:
        return np.array(items.tolist()).reshape(items.shape)
    return items


def type_of(recorder: Recorder, items: Items) -> np.dtype:
    """The type that NumPy would give an array of the witness's values."""
    terms = as_objects(items).ravel()
    return np.concatenate([recorder.sample(term) for term in terms] or [np.empty(0)]).dtype


def each(recorder: Recorder, operation: Operation, *given: Items) -> Items:
    """A step on every item."""
    return mapped(functools.partial(recorder.step, operation), *given)


def mapped(function: Callable[..., Items], *given: Items) -> Items:
    """A function of terms, on every item."""
    if not any(isinstance(items, np.ndarray) for items in given):
        return function(*given)
    arrays = np.broadcast_arrays(*map(as_objects, given))
    result = np.empty(arrays[0].shape, object)
    arguments_by_entry = zip(*(array.flat for array in arrays), strict=True)
    result.ravel()[:] = [function(*terms) for terms in arguments_by_entry]
    return result[()]


def decided(recorder: Recorder, items: Items, use: str) -> Intercepted:
    """The plain values of items, with a path for each combination."""
    if not is_recorded(items):
        return as_known(items)
    return as_known(mapped(lambda term: recorder.value_of(term, use), items))


def cast(recorder: Recorder, items: Items, dtype: Dtype) -> Items:
    """Items converted to a type, as by ``astype``."""
    if dtype is None or np.dtype(dtype).kind == "O":
        return items
    kind = np.dtype(dtype).kind
    if any(recorder.sample(term).dtype.kind in "OU" for term in as_objects(items).flat):
        recorder.abort("converts text")
    if kind == "b":
        return each(recorder, steps.to_truth, items)
    if kind in "if" and np.dtype(dtype).itemsize == 8:
        return each(recorder, steps.to_whole if kind == "i" else steps.to_real, items)
    if kind in "iu":
        return each(recorder, _Narrowed(dtype), each(recorder, steps.to_whole, items))
    if kind == "f" and not any(map(recorder.runs_with_time, as_objects(items).flat)):
        return each(recorder, _Narrowed(dtype), items)
    known = decided(recorder, items, f"converts to {np.dtype(dtype)}")
    return np.asarray(known).astype(dtype)[()]


class _Narrowed:
    """The operation that converts to a type with fewer values than Python's, such as int8."""

    def __init__(self, dtype: DTypeLike) -> None:
        self.dtype = dtype

    def __call__(self, value: Value) -> Value:
        return np.asarray(value).astype(self.dtype)


def as_index(recorder: Recorder, term: Term, length: int) -> Term:
    """A valid position. Those for whom it is not one take another path, and raise there."""
    if recorder.sample(term).dtype.kind not in "iubf":
        raise IndexError("an index must be a whole number")
    whole = apply(steps.to_whole, term)
    if recorder.sample(term).dtype.kind == "f" and not recorder.holds(apply(np.equal, whole, term)):
        raise IndexError("an index must be a whole number")
    if not recorder.decide(apply(steps.is_valid_index, whole, length)):
        raise IndexError("index out of range")
    return whole


def looked_up(recorder: Recorder, table: Array, indices: Sequence[Term]) -> Items:
    """The part of an array at a recorded index for each of its first axes."""
    shape = table.shape[: len(indices)]
    whole = [as_index(recorder, i, length) for i, length in zip(indices, shape, strict=True)]
    rest = np.empty(table.shape[len(indices) :], object)
    if is_recorded(table):
        # Each person chooses among the table's terms, by a position in the flattened axes.
        flat = sum(
            apply(np.remainder, i, shape[k]) * int(np.prod(shape[k + 1 :]))
            for k, i in enumerate(whole)
        )
        for at in np.ndindex(rest.shape):
            rest[at] = apply(steps.choose, flat, *table[(..., *at)].flat)
    else:
        entry = steps.TableLookup(as_known(table))
        for at in np.ndindex(rest.shape):
            rest[at] = apply(entry, *whole, *at)
    return rest[()]


def folded(recorder: Recorder, operation: Operation, terms: Sequence[Term]) -> Term:
    """A step between all terms. The known ones are taken together, as most of a history is 0."""
    nodes: list[Term] = [term for term in terms if type(term) is Node]
    known: list[Term] = [term for term in terms if type(term) is not Node]
    if known:
        counted = known if operation in (np.add, np.multiply) else dict.fromkeys(known)
        nodes.append(functools.reduce(functools.partial(apply, operation), counted))
    return functools.reduce(functools.partial(recorder.step, operation), nodes)


def reduced(
    recorder: Recorder, operation: np.ufunc, a: Items, axis: Axes = None, keepdims: bool = False
) -> Items:
    """A ufunc's reduction, such as a sum or a maximum, over some axes or over all."""
    array = as_objects(a)
    if not array.ndim and operation not in steps.LOGICAL:
        recorder.warnings.add(MIXES_PEOPLE)
    axes = tuple(range(array.ndim)) if axis is None else tuple(np.atleast_1d(axis).tolist())
    n_kept = array.ndim - len(axes)
    reduced_last = np.moveaxis(array, axes, range(n_kept, array.ndim))
    result = np.empty(reduced_last.shape[:n_kept], object)
    identity = [] if operation in (np.maximum, np.minimum) else [operation.identity]
    for at in np.ndindex(result.shape):
        result[at] = folded(recorder, operation, [*reduced_last[(*at, ...)].flat, *identity])
    return np.expand_dims(result, axes) if keepdims else result[()]
