"""Stays from a table of entry times."""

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
    times = table.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    for row, column in np.argwhere(table.notna().to_numpy() & ~(times >= 0))[:1]:
        raise GemspyError(
            f"The entry time in row {table.index[row]}, column {states[column]!r}, is "
            f"{plain(table.iloc[row, column])!r}. It must be a number, 0 or more, or missing."
        )
    times = np.where(np.isnan(times), np.inf, times)
    order = np.argsort(times, axis=1, kind="stable") if ties is None else np.lexsort((ties, times))
    entry = np.take_along_axis(times, order, axis=1)
    for row in np.flatnonzero(np.isinf(entry[:, 0]))[:1]:
        raise GemspyError(f"Row {table.index[row]} has no entry time. Give the first state 0.")
    person, rank = np.nonzero(entry < np.inf)
    leave = np.column_stack([entry, np.full(len(entry), np.inf)])[person, rank + 1]
    last = np.isinf(leave)
    after = np.where(last, -1, order[person, np.minimum(rank + 1, len(states) - 1)])
    names = pd.Index(states)
    stays = {
        "person": table.index[person],
        "state": pd.Categorical.from_codes(order[person, rank], names),
        "entry": entry[person, rank],
        "exit": np.where(last, np.broadcast_to(until, len(table))[person], leave),
        "next": pd.Categorical.from_codes(after, names),
    }
    return pd.DataFrame(stays, index=table.index[person]), states
