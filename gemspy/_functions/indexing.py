"""Reading and assigning the entries of a traced array, by indices that may be traced too."""

import operator
from collections.abc import Sequence

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._expressions import operations as steps
from gemspy._functions.items import (
    Items,
    as_index,
    as_known,
    as_objects,
    cast,
    decided,
    each,
    is_recorded,
    looked_up,
    mapped,
    type_of,
)
from gemspy._functions.keyed_tracer import through_keys
from gemspy._functions.recorder import DROPS_FRACTION, Intercepted, Recorder
from gemspy._functions.tracer import Tracer, items_of, wrapped

#: A length for which any whole number is a valid index. NumPy then checks the real one.
_ANY_LENGTH = 2**62


def get_item(array: Tracer, key: object) -> Intercepted:
    """``array[key]``."""
    found = through_keys(array.recorder, operator.getitem, (array, key), _get_by_entry)
    return _get_by_entry((array, key)) if found is NotImplemented else found


def _get_by_entry(array_and_key: Sequence[Intercepted]) -> Intercepted:
    """``array[key]``, traced entry by entry."""
    array, key = array_and_key
    indices = _indices_in(key)
    if not array.ndim and indices and not _adds_or_skips_axes(indices[0]):
        if array.dtype.kind not in "OU":
            raise TypeError("a number cannot be indexed")
        return array.plain("reads a part of a text")[key]
    indices = [_mask_or_index(array, index) for index in indices]
    table = np.asarray(array.items) if array.ndim else as_objects(array.items)
    if any(map(is_recorded, indices)):
        return _get_by_traced_indices(array, table, indices)
    part = table[tuple(map(as_known, indices))]
    return wrapped(array.recorder, part, array.declared_dtype, lenient=array.lenient)


def _indices_in(key: object) -> list[Intercepted]:
    """The items of the index for each axis."""
    indices = key if isinstance(key, tuple) else (key,)
    return [items_of(index) for index in indices]


def _adds_or_skips_axes(index: object) -> bool:
    return index is None or index is ...


def _mask_or_index(array: Tracer, index: Intercepted) -> object:
    """An index in a form that NumPy takes. A traced mask is decided, with a path for each value."""
    if isinstance(index, slice) or _adds_or_skips_axes(index):
        return index
    if not np.size(index):
        return np.empty(np.shape(index), int)
    recorder = array.recorder
    kind = type_of(recorder, index).kind
    is_known = not is_recorded(index)
    covers_axis = np.ndim(index) and np.size(index) == array.shape[0] and is_known
    if kind == "b" and (covers_axis or not array.lenient or np.size(index) > 1):
        return np.asarray(mapped(recorder.holds, index), bool)[()]
    if array.lenient and kind in "bf" and is_known:
        return mapped(lambda term: as_index(recorder, term, _ANY_LENGTH), index)
    return index


def _get_by_traced_indices(array: Tracer, table: Array, indices: list[Intercepted]) -> object:
    """A look-up for each entry of the result. Where that cannot be, a path for each index."""
    sliced = [isinstance(index, slice) for index in indices]
    mixes_slices_and_arrays = any(sliced) and any(map(np.ndim, indices))
    if mixes_slices_and_arrays or any(map(_adds_or_skips_axes, indices)):
        return array[tuple(decided(array.recorder, one, "indexes an array") for one in indices)]
    if any(sliced):
        # Take the slices first, and bring the other axes to the front.
        table = table[tuple(one if isinstance(one, slice) else slice(None) for one in indices)]
        other_axes = [axis for axis, is_sliced in enumerate(sliced) if not is_sliced]
        table = np.moveaxis(table, other_axes, range(len(other_axes)))
        indices = [indices[axis] for axis in other_axes]
    elif array.row_of is not None:
        table, earlier_indices = array.row_of
        indices = [*earlier_indices, *indices]
    return _looked_up_part(array, table, indices)


def _looked_up_part(array: Tracer, table: Array, indices: list[Items]) -> object:
    """The part of a table at an index, or an array of indices, for each of its first axes."""
    if len(indices) > table.ndim:
        raise IndexError("too many indices for array")
    by_axis = np.broadcast_arrays(*map(as_objects, indices))
    index_shape = by_axis[0].shape
    part = np.empty(index_shape + table.shape[len(indices) :], object)
    for at in np.ndindex(index_shape):
        part[at] = looked_up(array.recorder, table, [index.item(at) for index in by_axis])
    result = wrapped(array.recorder, part, array.declared_dtype, lenient=array.lenient)
    if part.ndim and not index_shape:
        # table[sex][age] is then one look-up, and not a choice among a hundred.
        part.flags.writeable = False
        result.row_of = (table, indices)
    return result


def set_item(array: Tracer, key: object, value: object) -> None:
    """``array[key] = value``."""
    recorder = array.recorder
    target = array.items
    if not isinstance(target, np.ndarray):
        raise TypeError("a number does not support item assignment")
    if target.dtype != object or not target.flags.writeable:
        recorder.abort("assigns to an array that it did not make")
    new = _as_assigned(recorder, items_of(value), array.dtype)
    indices = _indices_in(key)
    if len(indices) == 1 and _is_traced_mask(recorder, indices[0], target) and not np.ndim(new):
        # This needs no path for each value of the mask.
        target[...] = each(recorder, steps.where, indices[0], new, target)
        return
    known = [decided(recorder, index, "assigns by position") for index in indices]
    target[tuple(one if np.size(one) else np.empty(np.shape(one), int) for one in known)] = new


def _as_assigned(recorder: Recorder, new: Items, dtype: np.dtype) -> Intercepted:
    """Items as an array of some type would store them, with a warning if that drops a fraction."""
    if dtype.kind in "iu" and np.asarray(new).size and type_of(recorder, new).kind == "f":
        may_have_fraction = is_recorded(new) or np.any(as_known(new) % 1)
        if may_have_fraction:
            recorder.warnings.add(DROPS_FRACTION)
    return cast(recorder, new, dtype) if dtype.kind in "biuf" else new


def _is_traced_mask(recorder: Recorder, index: Intercepted, target: Array) -> bool:
    """Whether an index is traced truth values: one in all, or one for each entry of the target."""
    if not is_recorded(index) or np.shape(index) not in ((), target.shape):
        return False
    return type_of(recorder, index).kind == "b"
