"""Turning a wide table of entry times, such as gems' ``time.to.state``, into a table of stays."""

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Value
from gemspy._basics.checks import GemspyError, plain
from gemspy._basics.states import state_names


def from_entry_times(
    table: pd.DataFrame, until: Value, ties: Array | None = None
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The stays of people who are followed ``until`` a time, and the names of the states.

    The table has a row per person and a column per state. States entered at one time are passed
    through in the order of ``ties``, or else of the columns.
    """
    named = all(isinstance(column, str) for column in table.columns)
    states = state_names(table.columns if named else table.shape[1])
    times = _checked_times(table, states)
    # Each person's states, and their entry times, in the order in which they were entered.
    order = np.argsort(times, axis=1, kind="stable") if ties is None else np.lexsort((ties, times))
    entries = np.take_along_axis(times, order, axis=1)
    has_no_entry = np.isinf(entries[:, 0])
    if has_no_entry.any():
        row = table.index[has_no_entry.argmax()]
        raise GemspyError(f"Row {row} has no entry time. Give the first state 0.")

    person, rank = np.nonzero(entries < np.inf)
    next_entry = np.column_stack([entries, np.full(len(entries), np.inf)])[person, rank + 1]
    is_last = np.isinf(next_entry)
    next_state = np.where(is_last, -1, order[person, np.minimum(rank + 1, len(states) - 1)])
    names = pd.Index(states)
    stays = {
        "person": table.index[person],
        "state": pd.Categorical.from_codes(order[person, rank], names),
        "entry": entries[person, rank],
        "exit": np.where(is_last, np.broadcast_to(until, len(table))[person], next_entry),
        "next": pd.Categorical.from_codes(next_state, names),
    }
    return pd.DataFrame(stays, index=table.index[person]), states


def _checked_times(table: pd.DataFrame, states: tuple[str, ...]) -> Array:
    """The entry times as floats of shape (people, states), infinite where they are missing."""
    times = table.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    invalid = table.notna().to_numpy() & ~(times >= 0)
    if invalid.any():
        row, column = np.argwhere(invalid)[0]
        raise GemspyError(
            f"The entry time in row {table.index[row]}, column {states[column]!r}, is "
            f"{plain(table.iloc[row, column])!r}. It must be a number, 0 or more, or missing."
        )
    return np.where(np.isnan(times), np.inf, times)
