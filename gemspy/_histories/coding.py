"""The states of a table of stays: their names, their order, and which are absorbing."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Codes, Mask, Times
from gemspy._basics.checks import GemspyError, is_number, listed, plain
from gemspy._basics.inputs import Label, State
from gemspy._basics.states import CODE, NONE, several, state_code, state_names
from gemspy._histories.rows import CHUNK, Rows
from gemspy._histories.spellings import counts_of, state_spellings

SOUNDS_FINAL = re.compile(r"(?<![a-z])(dead|death|died|deceased)(?![a-z])", re.IGNORECASE)
#: The names of the states in order, their numbers or their count; or a dict from codes to names.
GivenStates: TypeAlias = int | Iterable[State] | Mapping[Label, str]
#: The most states that are found in a table. More can be listed in ``states=``.
MOST_STATES = 1000


class Coded(NamedTuple):
    """The columns ``state`` and ``next`` as positions among names."""

    names: tuple[str, ...]
    state: Codes
    target: Codes
    #: So many of the first names are yet to be ordered by when people enter them.
    unordered: int


def distinct(column: pd.Series, most: int, mend: str) -> tuple[Array, list[Label]]:
    """Each row's position among a column's values, or -1, and those as they first appear."""
    coded = isinstance(column.dtype, pd.CategoricalDtype)
    # The first rows mostly show a column of times, and hashing all of that would be slow.
    values = column.iloc[: 4 * most].dropna().unique()
    if len(values) <= most and coded:
        codes = column.cat.codes.to_numpy()
        used = pd.unique(codes)
        used = used[used >= 0]
        position = np.full(len(column.cat.categories) + 1, NONE, codes.dtype)
        position[used] = np.arange(len(used))
        codes, values = position[codes], column.cat.categories[used].to_numpy(object)
    elif len(values) <= most:
        codes, found = pd.factorize(column)
        codes, values = codes.astype(np.int32), found.to_numpy(object)
    if len(values) > most:
        raise GemspyError(
            f"The column {column.name!r} has more than {most:,} different values, such as "
            f"{listed(values[:3])}. {mend}"
        )
    return codes, [plain(value) for value in values]


def coded_states(table: pd.DataFrame, states: GivenStates | None, declared: bool) -> Coded:
    """Name and number the states. With ``declared``, the categories of ``state`` are in order."""
    lookup: Mapping[Label, str] = states if isinstance(states, Mapping) else {}
    given: list[Label] = list(states) if isinstance(states, Iterable) else []
    known = [*given, *lookup.values()]
    most = MOST_STATES + (int(states) if is_number(states) and states > 0 else len(given))
    mend = (
        "That is too many for states: is it a column of times or ids? Name the right one, or list "
        "all the states in states=."
    )
    (here, left), (there, reached) = (distinct(table[c], most, mend) for c in ("state", "next"))
    as_written, left = left, state_spellings(left, here, known)
    reached = state_spellings(reached, there, known or left)
    labels, unordered = [*left, *reached], 0
    if isinstance(states, Mapping):
        states = list(dict.fromkeys(lookup.values()))
    elif all(map(is_number, given)) and np.array(states, object).ndim:
        labels, states = [*labels, *given], None
    if states is None and all(map(is_number, labels)):
        numbers = cast("set[float]", set(labels))
        if min(numbers) < 1 or max(numbers) > 4 * len(numbers):
            raise GemspyError(
                f"The states are coded {listed(sorted(numbers))}, but numbers count from 1. "
                "Name the codes, as in states={0: 'well', 1: 'ill'}."
            )
        states = int(max(numbers))
    elif states is None and declared and left == as_written:
        states = cast("list[str]", list(dict.fromkeys([*table["state"].cat.categories, *reached])))
    elif states is None:
        unordered = len(set(left))
        states = cast("list[str]", list(dict.fromkeys([*left, *sorted(reached, key=str)])))
    names = state_names(cast("int | Iterable[str]", states))
    by_name: dict[Label, int] = {name: code for code, name in enumerate(names)}

    def codes(values: Iterable[Label], where: Array, column: str) -> Codes:
        found, place = [], f"the column {column!r}"
        for k, value in enumerate(values):
            name = lookup.get(value, value)
            try:
                found.append(by_name[name] if name in by_name else state_code(names, name, place))
            except GemspyError as error:
                row = table.index[int(np.argmax(where == k))]
                raise GemspyError(f"{error} See row {row}.") from None
        return np.asarray(np.array([*found, NONE], CODE)[where])

    return Coded(names, codes(left, here, "state"), codes(reached, there, "next"), unordered)


def by_mean_entry(coded: Coded, entry: Times, begins: Mask) -> Coded:
    """The states in the order in which people enter them, by the rows that begin a stay."""
    count = coded.unordered
    if count < 2:
        return coded
    totals, stays = np.zeros(count), np.zeros(count)
    for begin in range(0, len(entry), CHUNK):
        some = slice(begin, begin + CHUNK)
        state = coded.state[some].astype(np.intp)
        totals += np.bincount(state, entry[some] * begins[some], count)
        stays += np.bincount(state, begins[some], count)
    order = np.argsort(totals / np.maximum(stays, 1), kind="stable")
    if np.array_equal(order, np.arange(count)):
        return coded
    order = np.append(order, np.arange(count, len(coded.names)))
    code = np.append(np.argsort(order), NONE).astype(CODE)
    return Coded(tuple(coded.names[k] for k in order), code[coded.state], code[coded.target], 0)


def absorbing_states(coded: Coded, given: object, closes: Mask, lasts: Mask, rows: Rows) -> Mask:
    """Which states cannot be left: those that are given, or those in which nobody is followed."""
    names, state, target, _ = coded
    moves, count = target != NONE, len(names)
    if given is not None:
        final = np.zeros(count, bool)
        final[[state_code(names, one, "absorbing") for one in several(given)]] = True
        rows.refuse(final[state] & moves, "A move leaves an absorbing state", "Correct or drop it.")
        return final

    def counted(codes: Codes, chosen: Mask) -> Array:
        return counts_of((codes + 1) * chosen - 1, count)

    # Follow-up may well end at a recurrence, which is a move from a state to itself.
    onward = target != state
    arrivals, ends = counted(target, onward), counted(target, onward & closes)
    left, stayed = counted(state, moves) > 0, counted(state, lasts) > 0
    sounds = np.array([bool(SOUNDS_FINAL.search(name)) for name in names])
    for looks in (sounds, (ends > 0) & (2 * ends >= arrivals)):
        for code in np.flatnonzero(looks & left)[:1]:
            rows.refuse(
                (state == code) & moves,
                f"A move leaves {names[code]!r}, which looks like an absorbing state",
                "Correct it, or list the states that are absorbing in absorbing=.",
            )
    absorbing: Mask = ~left & (~stayed | sounds)
    return absorbing
