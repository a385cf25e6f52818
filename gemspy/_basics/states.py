"""States, which users name or number from 1 and which the code numbers from 0."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar, overload

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Codes
from gemspy._basics.checks import GemspyError, is_number, plain, unknown, whole_number
from gemspy._basics.inputs import Label, OneOrMore

_Item = TypeVar("_Item")
#: The type of state and timer codes.
CODE = np.int16
#: The code for "no state" and "no timer".
NONE = -1
#: The largest number of states that codes can tell apart.
_MOST_STATES = np.iinfo(CODE).max


class Position(int):
    """A state's number from 1 that can only be its place in the list, and never a table's code."""


#: The default of ``initial_state``.
FIRST_STATE = Position(1)


class CodedNames(tuple[str, ...]):
    """The names of states, together with the numbers by which the user's table coded them."""

    name_of_code: Mapping[Label, str]


def with_codes(names: tuple[str, ...], name_of_code: Mapping[Label, str]) -> tuple[str, ...]:
    """The same names, which remember a table's codes so that `state_code` can tell them apart."""
    coded = CodedNames(names)
    coded.name_of_code = dict(name_of_code)
    return coded


def gems_states(states: int | Iterable[str]) -> tuple[str, ...]:
    """Names for the gems front, in which a number is a state's place, whatever the names are."""
    names = state_names(states)
    return with_codes(names, dict(enumerate(names, start=1)))


def state_names(states: int | Iterable[str]) -> tuple[str, ...]:
    """Check a list of state names, or make ``"State 1"``, … from a count."""
    if isinstance(states, CodedNames):
        return states
    if not isinstance(states, Iterable):
        count = whole_number("The number of states", states)
        if count > _MOST_STATES:
            raise GemspyError(f"states must hold 1 to {_MOST_STATES} names; got {count}.")
        states = [f"State {number}" for number in range(1, count + 1)]
    if isinstance(states, str | set | frozenset):
        raise GemspyError(f"states must be a list of names, in order, or a count; got {states!r}.")
    names = tuple(plain(name) for name in states)
    if not 0 < len(names) <= _MOST_STATES:
        raise GemspyError(f"states must hold 1 to {_MOST_STATES} names; got {len(names)}.")
    seen = set()
    for name in names:
        if not isinstance(name, str) or not name:
            raise GemspyError(f"State names must be non-empty text; got {name!r}.")
        if name in seen:
            raise GemspyError(f"The state {name!r} is listed twice. Give each its own name.")
        seen.add(name)
    return names


def state_code(states: Sequence[str], state: object, place: str = "") -> int:
    """The code, from 0, of a state that a user gave by name or by its number from 1.

    A number is refused if it is also the code of another state. `place` names the argument that it
    came from, for error messages.
    """
    if isinstance(state, str) and state in states:
        return states.index(state)
    if is_number(state) and state % 1 == 0:
        coded = None if isinstance(state, Position) else _state_coded_as(states, int(state))
        return _numbered_state(states, int(state), coded, place)
    raise unknown("state", state, states, place)


def _state_coded_as(states: Sequence[str], number: int) -> str | None:
    """The state that has this number as its code in a table, or as its name, if there is one."""
    if isinstance(states, CodedNames) and number in states.name_of_code:
        return states.name_of_code[number]
    return next((name for name in (str(number), f"State {number}") if name in states), None)


def _numbered_state(states: Sequence[str], number: int, coded: str | None, place: str) -> int:
    """The code of the state that has this number from 1, or else of the `coded` one."""
    where = f" in {place}" if place else ""
    if not 1 <= number <= len(states):
        if coded is not None:
            return states.index(coded)
        raise GemspyError(
            f"There is no state {number}{where}: states are numbered from 1, as in gems, up to "
            f"{len(states)}. State 1 is {states[0]!r}."
        )
    listed_there = states[number - 1]
    if coded not in (None, listed_there):
        raise GemspyError(
            f"The number {number}{where} could name two states: {coded!r}, which has that code, or "
            f"{listed_there!r}, which has that place in the list. Give the state's name."
        )
    return number - 1


def positions(codes: Iterable[int]) -> list[int]:
    """Codes from 0 as numbers from 1, for passing to what takes a user's states."""
    return [Position(code + 1) for code in codes]


@overload
def several(value: OneOrMore[str]) -> tuple[str, ...]: ...
@overload
def several(value: OneOrMore[int]) -> tuple[int, ...]: ...
@overload
def several(value: OneOrMore[str | int]) -> tuple[str | int, ...]: ...
@overload
def several(value: OneOrMore[_Item]) -> tuple[_Item, ...]: ...
def several(value: object) -> tuple[object, ...]:
    """One item or an iterable of items, as a tuple. A string counts as one item."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        return (value,)
    return tuple(value)


def state_codes(states: Sequence[str], values: object, place: str = "") -> Codes:
    """The codes, from 0, of a flat sequence of states given by name or by number from 1."""
    array_types = np.ndarray, pd.Series, pd.Index, pd.Categorical
    column = values if isinstance(values, array_types) else np.array(values, dtype=object)
    if column.ndim != 1:
        raise GemspyError(f"{place} must be one state, or a flat sequence with one per person.")
    positions, distinct = pd.factorize(column, use_na_sentinel=False)
    distinct_codes = np.array([state_code(states, state, place) for state in distinct], CODE)
    codes: Codes = distinct_codes[positions]
    return codes


def select_rows_and_states(table: pd.DataFrame, key: object) -> Any:
    """Select ``[rows, states]`` from a table that has a column for each state.

    Rows are positions from 0, and states are names or numbers from 1. A key that is not a pair
    selects states if it consists of names, and otherwise rows.
    """
    if not isinstance(key, tuple):
        key = (slice(None), key) if _is_names(key) else (key, slice(None))
    rows, states = key
    if not isinstance(states, slice):
        codes = [state_code(list(table.columns), state) for state in several(states)]
        states = codes if np.ndim(states) else codes[0]
    elif states != slice(None):
        raise GemspyError("List the states, by name or by number from 1, in place of a slice.")
    if isinstance(rows, pd.Series):
        rows = np.asarray(rows)
    # A table, a column or one NumPy number, depending on the key.
    selection: Any = table.iloc[rows, states]
    return selection.copy()


def _is_names(key: object) -> bool:
    """Whether an index is one name, or a non-empty list of names."""
    if not isinstance(key, str | list) or not key:
        return False
    return all(isinstance(item, str) for item in several(key))
