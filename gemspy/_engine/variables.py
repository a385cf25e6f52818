"""Giving people's variables the values that an action returned."""

from collections.abc import Mapping, Sequence

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Value, pick
from gemspy._engine.countdowns import PersistentCountdown
from gemspy._engine.observer import Observer
from gemspy._people.block import Block


def assign_variables(
    block: Block,
    changes: Mapping[str, Value | str],
    index: Index,
    now: Value,
    countdowns: Sequence[PersistentCountdown],
    observer: Observer | None,
    place: str,
    *,
    forces: bool = False,
    stepping: bool = False,
) -> Mask | None:
    """Store new values of variables, after revising the timers whose hazards read them.

    Parameters
    ----------
    block, index
        The block, and the positions in it of the people whose variables change.
    changes
        The new values by name: one for all, or one for each person in `index`.
    now
        The time of the change.
    countdowns, observer
        Those that may need to be told of it.
    place
        What makes the change, as an error message should name it.
    forces
        Whether an intervention makes the change. Only then can a forced value be overwritten.
    stepping
        Whether these people will be queued for another step in any case, so that the caller need
        not know whose appointments have changed.

    Returns
    -------
    A mask over `index` of the people for whom a timer was revised, or None if there are none.
    """
    revised = None
    new_values = {}
    for name, value in changes.items():
        if not forces:
            value = block.variables.unless_forced(name, value, index)
        new_values[name] = value
        block.variables.check_and_widen(name, np.asarray(value), index, block.first, place)
        readers = [countdown for countdown in countdowns if countdown.reads(name)]
        watched = observer is not None and observer.watches_variable(name)
        if stepping:
            must_tell_readers = any(reader.revisable for reader in readers)
        else:
            must_tell_readers = bool(readers)
        if not watched and not must_tell_readers:
            continue
        changed = _differs(block.variables[name].take(index), value)
        rows = np.flatnonzero(changed)
        if not len(rows):
            continue
        if observer is not None and watched:
            observer.changing(index[rows], pick(now, rows))
        for countdown in readers:
            countdown.revise(index[rows], pick(now, rows))
            revised = changed if revised is None else revised | changed
    # Only now are the values stored, since revising a timer integrates its old hazard.
    for name, value in new_values.items():
        block.variables[name][index] = value
    return revised


def _differs(old: Array, new: Value | str) -> Mask:
    """Where a new value differs from the old one. NaN counts as equal to NaN."""
    not_both_nan = (old == old) | (new == new)
    differs: Mask = (old != new) & not_both_nan
    return differs
