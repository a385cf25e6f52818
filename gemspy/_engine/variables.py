"""Giving people's variables the values that an action returned."""

import contextlib
from collections.abc import Mapping, Sequence

import numpy as np

from gemspy._basics.arrays import Array, Value, pick
from gemspy._basics.checks import GemspyError
from gemspy._engine.countdowns import Lasting
from gemspy._engine.observer import Observer
from gemspy._people.block import Block


def assign(
    block: Block,
    changes: Mapping[str, Value],
    index: Array,
    now: Value,
    countdowns: Sequence[Lasting],
    observer: Observer | None,
    place: str,
    *,
    forces: bool = False,
    stepping: bool = False,
) -> Array | None:
    """Store new values, after revising the timers that read them. Gives who was revised.

    With ``stepping``, all these people's timers are about to be looked at anyway.
    """
    revised, changes = None, dict(changes)
    for name, value in changes.items():
        for flag in () if forces else block.variables.forced.get(name, ()):
            held = True if flag is None else block.variables[flag].take(index)
            changes[name] = value = np.where(held, block.variables[name].take(index), value)
        _make_room(block, name, np.asarray(value), index, place)
        readers = [countdown for countdown in countdowns if countdown.reads(name)]
        watched = observer is not None and observer.cares(name)
        if not readers and not watched:
            continue
        if stepping and not watched and not any(reader.revisable for reader in readers):
            continue
        old = block.variables[name].take(index)
        differs = (old != value) & ((old == old) | (value == value))
        some = np.flatnonzero(differs)
        if not len(some):
            continue
        if observer is not None and watched:
            observer.changing(index[some], pick(now, some))
        for countdown in readers:
            countdown.revise(index[some], pick(now, some))
            revised = differs if revised is None else revised | differs
    for name, value in changes.items():
        block.variables[name][index] = value
    return revised


def _make_room(block: Block, name: str, values: Array, index: Array, place: str) -> None:
    """Widen a variable's type if need be, so that 0.5 is not stored as 0; refuse a stray NaN."""
    column = block.variables[name]
    if values.dtype.kind == "O" and not isinstance(values.flat[0], str):
        with contextlib.suppress(TypeError, ValueError):
            values = values.astype(float)
    if (values.dtype.kind in "UO") != (column.dtype.kind == "O"):
        raise GemspyError(
            f"The action of {place} mixes text and numbers in the variable {name!r}: it returned "
            f"{values.flat[0].item() if values.dtype.kind != 'O' else values.flat[0]!r} for one "
            f"that holds {column[:1].tolist()[0]!r}. Keep to one kind."
        )
    if values.dtype.kind == "f" and name not in block.variables.blank and np.isnan(values.min()):
        who = block.first + index[np.argmax(np.isnan(values))]
        raise GemspyError(
            f"The action of {place} returned NaN for the variable {name!r}, for person {who}. If "
            "that is meant, make NaN the variable's first value; np.inf cancels an appointment."
        )
    if values.dtype != column.dtype:
        wider = np.result_type(column.dtype, storage_type(values))
        block.variables[name] = column.astype(wider, copy=False)


def storage_type(values: Array) -> type:
    """The type in which a variable holds such values: 64-bit, so that sums cannot wrap."""
    kinds = {"b": bool, "i": np.int64, "u": np.int64, "f": float}
    return kinds.get(values.dtype.kind, object)
