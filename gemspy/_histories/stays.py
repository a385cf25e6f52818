"""Turning a user's table of stays into histories, and refusing impossible ones."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Codes, Mask, Times, Value
from gemspy._basics.checks import GemspyError, listed
from gemspy._basics.inputs import Label, OneOrMore, State, Table
from gemspy._basics.states import CODE, NONE
from gemspy._basics.times import SAME_TIME
from gemspy._files.read import find_column, is_file, read_table
from gemspy._histories.coding import (
    SOUNDS_FINAL,
    Coded,
    GivenStates,
    absorbing_states,
    by_mean_entry,
    coded_states,
    distinct,
)
from gemspy._histories.covariates import Covariates, Timeline
from gemspy._histories.parts import Part
from gemspy._histories.rows import Rows, chained, ids_of, ranked, time_order
from gemspy._people.baseline import BaselineTable

__all__ = ["COLUMNS", "OPTIONAL", "SOUNDS_FINAL", "WEIGHT", "GivenStates", "Rows", "check_stays"]

#: The column of design weights. A column "weight" is more often a body weight.
WEIGHT = "design_weight"
COLUMNS = ("person", "state", "entry", "exit", "next")
OPTIONAL = ("event", "elapsed", WEIGHT)


class Checked(NamedTuple):
    """Valid histories."""

    part: Part
    states: tuple[str, ...]
    events: tuple[str, ...]
    absorbing: Mask
    baseline: pd.DataFrame


def check_stays(
    stays: Table,
    states: GivenStates | None,
    baseline: BaselineTable | None,
    absorbing: OneOrMore[State] | None,
) -> Checked:
    """Check a table with one or more rows for each stay."""
    table, text = _table(stays)
    line, coded = _in_order(table, states, text)
    rows, opens = line.rows, line.opens
    closes, touches = np.roll(opens, -1), _touching(line)
    came = np.roll(coded.target, 1)
    # Such a row only carries on the stay of the one before.
    splits = touches & (came == NONE)
    coded = by_mean_entry(coded, line.entry, ~splits)
    state, target, came = coded.state, coded.target, np.roll(coded.target, 1)
    final = absorbing_states(coded, absorbing, closes, line.exit > line.entry, rows)
    # By the code of a target: whether it absorbs.
    arrives = np.append(final, False)[target]
    rows.refuse(
        ~opens & np.roll(arrives, 1) & (state != came),
        "A stay follows arrival in an absorbing state",
        "Drop it, or correct the earlier move.",
    )
    rows.refuse(
        (splits & (np.roll(state, 1) != state)) | (touches & ~splits & (came != state)),
        "A stay is not in the state in which the one before ended",
        "Correct `state`, or the earlier `next`.",
    )
    event, events = _events(table, target, rows)
    elapsed, weight = _elapsed(table, line), _weights(table, line)
    others: dict[Label, pd.Series] = {c: table[c] for c in table if c not in (*COLUMNS, *OPTIONAL)}
    covariates = Covariates(others, text, line, baseline)
    followed, breaks = ~final[state], ~np.roll(touches, -1)
    periods = covariates.periods(followed, touches)
    begins, ends = followed & ~splits, followed & ~np.roll(splits, -1)
    # Somebody last seen arriving in a state that can be left is censored there on arrival.
    loose = (target != NONE) & ~arrives & breaks
    whole, after = bool(begins.all()), np.flatnonzero(loose[ends]) + 1
    arrivals = np.flatnonzero(loose)

    def column(values: Array, chosen: Mask, added: Value) -> Array:
        values = values if whole else values[chosen]
        return np.insert(values, after, added) if len(after) else values

    start = line.entry[line.first]
    part = Part(
        initial=state[line.first],
        start=float(start[0]) if np.all(start == start[0]) else start,
        elapsed=elapsed,
        person=column(line.person, begins, line.person[arrivals]),
        state=column(state, begins, target[arrivals]),
        target=column(target, ends, NONE),
        event=column(event, ends, NONE),
        entry=column(line.entry, begins, line.exit[arrivals]),
        exit=column(line.exit, ends, line.exit[arrivals]),
        baseline=covariates.arrays,
        weight=weight,
        periods=periods,
    )
    return Checked(part, coded.names, events, final, covariates.baseline)


def _table(stays: Table) -> tuple[pd.DataFrame, set[Label]]:
    """The table with the usual headers, and its Categoricals that are only compact text."""
    if not (isinstance(stays, pd.DataFrame | Mapping) or is_file(stays)):
        raise GemspyError(f"stays must be a table with the columns {listed(COLUMNS)}.")
    # One that lists its text has been through the reader.
    tidy = isinstance(stays, pd.DataFrame) and "text" in stays.attrs and stays.columns.is_unique
    table = stays if tidy and isinstance(stays, pd.DataFrame) else read_table(stays)
    headers: dict[Label, Label] = {find_column(table, c): c for c in (*COLUMNS, *OPTIONAL)}
    headers.pop(None, None)
    text = {headers.get(name, name) for name in table.attrs.get("text", ())}
    table = table.copy(deep=False)
    table.columns = pd.Index([headers.get(name, name) for name in table.columns], dtype=object)
    for column in COLUMNS:
        if column not in table:
            raise GemspyError(
                f"stays has no column {column!r}. It needs {listed(COLUMNS)}, and has "
                f"{listed(table.columns)}. For other layouts, use gp.read_histories."
            )
    if not len(table):
        raise GemspyError("stays has no rows.")
    return table, text


def _in_order(
    table: pd.DataFrame, states: GivenStates | None, text: set[Label]
) -> tuple[Timeline, Coded]:
    """Check each row by itself, and sort copies of the columns by person and time."""
    rows = Rows(table["person"])
    rank = ranked(rows)
    for column in COLUMNS[1:4]:
        rows.refuse(table[column].isna().to_numpy(), f"The {column} is missing", "Fill it in.")
    entry, leave = (_times(table[column], rows) for column in ("entry", "exit"))
    rows.refuse(leave < entry, "The exit is before the entry", "Correct the times.")
    kind = table["state"].dtype
    declared = isinstance(kind, pd.CategoricalDtype) and (bool(kind.ordered) or "state" not in text)
    coded = coded_states(table, states, declared)
    rows.refuse(
        np.isinf(entry) | (np.isinf(leave) & (coded.target != NONE)),
        "A move is at an infinite time",
        "Censor it.",
    )
    rows.order = time_order(rank, entry, leave)
    rank = rank if rows.order is None else rows.sorted(rank)
    opens = np.append(True, rank[1:] != rank[:-1])
    del rank
    entry, leave = rows.sorted(entry), rows.sorted(leave)
    state, target = rows.sorted(coded.state), rows.sorted(coded.target)
    slots, chosen = chained(opens, entry, leave, state, target)
    if len(slots):
        rows.order = np.arange(len(table)) if rows.order is None else rows.order
        for values in (rows.order, state, target):
            values[slots] = values[chosen]
    person, first = np.cumsum(opens, dtype=np.int32), np.flatnonzero(opens)
    person -= 1
    ids = ids_of(table["person"], rows.in_table(first))
    line = Timeline(rows, ids, person, entry, leave, opens, first)
    return line, coded._replace(state=state, target=target)


def _times(column: pd.Series, rows: Rows) -> Times:
    if column.dtype.kind in "Mm":
        raise GemspyError(f"The column {column.name!r} holds dates: use gp.read_histories.")
    values: Times = (
        column.to_numpy()
        if column.dtype == np.float64
        else pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    )
    rows.refuse(~(values >= 0), f"The {column.name} is not a number, 0 or more", "Correct it.")
    return values


def _touching(line: Timeline) -> Mask:
    """Which rows begin as the one before ends. Times that differ by rounding are made equal."""
    entry, leave = line.entry, line.exit
    touches = ~line.opens
    apart = np.flatnonzero(touches[1:] & (entry[1:] != leave[:-1])) + 1
    before = leave[apart - 1]
    near = np.isclose(entry[apart], before, rtol=10 * SAME_TIME, atol=0)
    overlaps = np.zeros(len(entry), bool)
    overlaps[apart] = ~near & (entry[apart] < before)
    line.rows.refuse(
        overlaps, "A stay overlaps the one before", "Correct the times, or drop a duplicate."
    )
    touches[apart] = near
    rounded = apart[near]
    entry[rounded] = before[near]
    leave[rounded] = np.maximum(leave[rounded], entry[rounded])
    return touches


def _events(table: pd.DataFrame, target: Codes, rows: Rows) -> tuple[Codes, tuple[str, ...]]:
    """The cause of each row's move, and the names of the causes as they first appear in time."""
    if "event" not in table:
        return np.full(len(target), NONE, CODE), ()
    mend = "That is too many for causes of moves. Give the column another name."
    codes, labels = distinct(table["event"], np.iinfo(CODE).max, mend)
    codes = rows.sorted(codes)
    used = pd.unique(codes)
    used = used[used >= 0]
    position = np.full(len(labels) + 1, NONE, CODE)
    position[used] = np.arange(len(used))
    event: Codes = position[codes]
    event[target == NONE] = NONE
    return event, tuple(str(labels[code]) for code in used)


def _elapsed(table: pd.DataFrame, line: Timeline) -> Value:
    if "elapsed" not in table:
        return 0.0
    column = table["elapsed"]
    column = column if column.dtype.kind in "iufMm" else column.astype(object)
    values = _times(column.where(column.notna(), 0), Rows(table["person"]))
    return values[line.rows.in_table(line.first)]


def _weights(table: pd.DataFrame, line: Timeline) -> Array | None:
    if WEIGHT not in table:
        return None
    weight = line.rows.sorted(_times(table[WEIGHT], Rows(table["person"])))
    own = weight[line.first]
    bad = (weight == 0) | np.isinf(weight) | (weight != own[line.person])
    line.rows.refuse(bad, f"The {WEIGHT} is 0, infinite or changes", "Give each person one.")
    return own
