"""Giving people's variables the values that an action returned."""

from collections.abc import Mapping, Sequence

import numpy as np

from gemspy._basics.arrays import Index, Mask, Value, pick
from gemspy._engine.countdowns import Lasting
from gemspy._engine.observer import Observer
from gemspy._people.block import Block


def assign(
    block: Block,
    changes: Mapping[str, Value | str],
    index: Index,
    now: Value,
    countdowns: Sequence[Lasting],
    observer: Observer | None,
    place: str,
    *,
    forces: bool = False,
    stepping: bool = False,
) -> Mask | None:
    """Store new values, after revising the timers that read them. Gives who was revised.

    With ``stepping``, all these people's timers are about to be looked at anyway.
    """
    revised, changes = None, dict(changes)
    for name, value in changes.items():
        if not forces:
            changes[name] = value = block.variables.unless_forced(name, value, index)
        block.variables.make_room(name, np.asarray(value), index, block.first, place)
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
