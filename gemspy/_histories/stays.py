"""Turning a user's table of stays into histories, and refusing impossible ones."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Codes, Mask, Value
from gemspy._basics.checks import GemspyError, listed
from gemspy._basics.inputs import Label, OneOrMore, State, Table
from gemspy._basics.states import CODE, NONE
from gemspy._basics.times import SAME_TIME
from gemspy._files.read import find_column, is_file, read_table
from gemspy._histories.coding import (
    CodedStates,
    GivenStates,
    code_states,
    declared_absorbing,
    factorize_column,
    inferred_absorbing,
    order_by_mean_entry,
    renumber_as_they_appear,
)
from gemspy._histories.covariates import TableCovariates
from gemspy._histories.parts import Part
from gemspy._histories.rows import (
    Rows,
    SortedRows,
    ids_of,
    order_simultaneous_rows,
    person_ranks,
    time_order,
)
from gemspy._histories.weights import WEIGHT, baseline_weights
from gemspy._people.baseline import BaselineTable

#: The column of design weights. A column "weight" is more often a body weight.
#: The columns that a table of stays must have, and those that it may. All others are covariates.
COLUMNS = ("person", "state", "entry", "exit", "next")
OPTIONAL = ("event", "elapsed", WEIGHT)
#: An entry is the exit before it if they differ by less than this share. It is wider than the rule
#: for equal times, since a file may have rounded both.
_SAME_BOUNDARY = 10 * SAME_TIME


class CheckedStays(NamedTuple):
    """A valid table of stays as a `Part`, with the names that its codes stand for."""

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
) -> CheckedStays:
    """Check a table with one or more rows for each stay, and join the rows that only split a stay.

    The arguments are those of `Histories`.
    """
    table, text = _with_standard_headers(stays)
    ordered, coded = _check_and_sort_rows(table, states, text)
    touches = _touches_previous(ordered)
    # Such a row only carries on the stay of the one before.
    continues = touches & np.roll(coded.target == NONE, 1)
    coded = order_by_mean_entry(coded, ordered.entry, begins_stay=~continues)
    if absorbing is None:
        is_absorbing = inferred_absorbing(
            coded,
            ordered.rows,
            is_last=np.roll(ordered.is_first, -1),
            has_length=ordered.exit > ordered.entry,
        )
    else:
        is_absorbing = declared_absorbing(coded, absorbing, ordered.rows)
    # The extra False is for `NONE`, the target of a censored row.
    absorbs = np.append(is_absorbing, False)[coded.target]
    _check_sequence(ordered, coded, touches=touches, continues=continues, absorbs=absorbs)

    event, event_names = _events(table, coded.target, ordered.rows)
    elapsed = _elapsed(table, ordered)
    weight = _weights(table, ordered)
    other_columns: dict[Label, pd.Series] = {
        name: table[name] for name in table if name not in (*COLUMNS, *OPTIONAL)
    }
    covariates = TableCovariates(other_columns, text, ordered, baseline)
    if weight is None:
        weight = baseline_weights(covariates.arrays)
    followed = ~is_absorbing[coded.state]
    periods = covariates.periods(followed, touches)

    # Somebody last seen arriving in a state that can be left is censored there on arrival.
    lost_on_arrival = (coded.target != NONE) & ~absorbs & ~np.roll(touches, -1)
    columns = _one_row_per_stay(
        ordered,
        coded,
        event,
        begins=followed & ~continues,
        ends=followed & ~np.roll(continues, -1),
        lost_on_arrival=lost_on_arrival,
    )
    delayed_entry = np.any(ordered.is_first & (ordered.entry != ordered.entry[0]))
    part = Part(
        initial=coded.state[ordered.first],
        start=ordered.entry[ordered.first] if delayed_entry else float(ordered.entry[0]),
        elapsed=elapsed,
        baseline=covariates.arrays,
        weight=weight,
        periods=periods,
        **columns,
    )
    return CheckedStays(part, coded.names, event_names, is_absorbing, covariates.baseline)


def _check_sequence(
    ordered: SortedRows, coded: CodedStates, *, touches: Mask, continues: Mask, absorbs: Mask
) -> None:
    """Refuse a row whose state contradicts the same person's row before it.

    The masks tell which rows begin as the one before ends, which of those follow a censored row,
    and which rows end in an absorbing state.
    """
    state = coded.state
    differs_from_target = np.roll(coded.target, 1) != state
    ordered.rows.refuse(
        ~ordered.is_first & np.roll(absorbs, 1) & differs_from_target,
        "A stay follows arrival in an absorbing state",
        "Drop it, or correct the earlier move.",
    )
    changes_without_move = continues & (np.roll(state, 1) != state)
    contradicts_move = touches & ~continues & differs_from_target
    ordered.rows.refuse(
        changes_without_move | contradicts_move,
        "A stay is not in the state in which the one before ended",
        "Correct `state`, or the earlier `next`.",
    )


def _one_row_per_stay(
    ordered: SortedRows,
    coded: CodedStates,
    event: Codes,
    *,
    begins: Mask,
    ends: Mask,
    lost_on_arrival: Mask,
) -> dict[str, Any]:
    """The per-stay columns of a `Part`, from the rows that begin and that end each stay.

    After each row in `lost_on_arrival`, a censored stay of no length is added in its target.
    """
    rows_are_stays = bool(begins.all())
    insert_at = np.flatnonzero(lost_on_arrival[ends]) + 1
    arrivals = np.flatnonzero(lost_on_arrival)

    def column(values: Array, chosen: Mask, added: Value) -> Array:
        if not rows_are_stays:
            values = values[chosen]
        return np.insert(values, insert_at, added) if len(insert_at) else values

    return {
        "person": column(ordered.person, begins, added=ordered.person[arrivals]),
        "state": column(coded.state, begins, added=coded.target[arrivals]),
        "target": column(coded.target, ends, added=NONE),
        "event": column(event, ends, added=NONE),
        "entry": column(ordered.entry, begins, added=ordered.exit[arrivals]),
        "exit": column(ordered.exit, ends, added=ordered.exit[arrivals]),
    }


def _with_standard_headers(stays: Table) -> tuple[pd.DataFrame, set[Label]]:
    """The stays as a table whose columns are spelled as in `COLUMNS` and `OPTIONAL`.

    Also the names of the columns that the reader made Categorical only to hold text compactly.
    """
    if not (isinstance(stays, pd.DataFrame | Mapping) or is_file(stays)):
        raise GemspyError(f"stays must be a table with the columns {listed(COLUMNS)}.")
    if isinstance(stays, pd.DataFrame) and "text" in stays.attrs and stays.columns.is_unique:
        table = stays  # It lists its text, so it has been through the reader.
    else:
        table = read_table(stays)
    standard: dict[Label, Label] = {
        find_column(table, name): name for name in (*COLUMNS, *OPTIONAL)
    }
    standard.pop(None, None)
    text = {standard.get(name, name) for name in table.attrs.get("text", ())}
    table = table.copy(deep=False)
    table.columns = pd.Index([standard.get(name, name) for name in table.columns], dtype=object)
    for column in COLUMNS:
        if column not in table:
            raise GemspyError(
                f"stays has no column {column!r}. It needs {listed(COLUMNS)}, and has "
                f"{listed(table.columns)}. For other layouts, use gp.read_histories."
            )
    if not len(table):
        raise GemspyError("stays has no rows.")
    return table, text


def _check_and_sort_rows(
    table: pd.DataFrame, states: GivenStates | None, text: set[Label]
) -> tuple[SortedRows, CodedStates]:
    """Check each row by itself, and sort copies of the columns by person and time."""
    rows = Rows(table["person"])
    rank = person_ranks(rows)
    for column in ("state", "entry", "exit"):
        rows.refuse(table[column].isna().to_numpy(), f"The {column} is missing", "Fill it in.")
    entries = _non_negative_numbers(table["entry"], rows)
    exits = _non_negative_numbers(table["exit"], rows)
    rows.refuse(exits < entries, "The exit is before the entry", "Correct the times.")
    dtype = table["state"].dtype
    categories_give_order = isinstance(dtype, pd.CategoricalDtype) and (
        bool(dtype.ordered) or "state" not in text
    )
    coded = code_states(table, states, categories_give_order=categories_give_order)
    rows.refuse(
        np.isinf(entries) | (np.isinf(exits) & (coded.target != NONE)),
        "A move is at an infinite time",
        "Censor it.",
    )

    rows.order = time_order(rank, entries, exits)
    if rows.order is not None:
        rank = rows.sorted(rank)
    is_first = np.append(True, rank[1:] != rank[:-1])
    del rank  # This lowers the peak of memory.
    entries = rows.sorted(entries)
    exits = rows.sorted(exits)
    state = rows.sorted(coded.state)
    target = rows.sorted(coded.target)
    slots, their_rows = order_simultaneous_rows(is_first, entries, exits, state, target)
    if len(slots):
        if rows.order is None:
            rows.order = np.arange(len(table))
        for values in (rows.order, state, target):
            values[slots] = values[their_rows]

    person = np.cumsum(is_first, dtype=np.int32)
    person -= 1
    first = np.flatnonzero(is_first)
    ordered = SortedRows(
        rows=rows,
        ids=ids_of(table["person"], rows.in_table(first)),
        first=first,
        person=person,
        entry=entries,
        exit=exits,
        is_first=is_first,
    )
    return ordered, coded._replace(state=state, target=target)


def _non_negative_numbers(column: pd.Series, rows: Rows) -> Array:
    """A column of times or weights as floats, refusing all but numbers that are 0 or more."""
    if column.dtype.kind in "Mm":
        raise GemspyError(f"The column {column.name!r} holds dates: use gp.read_histories.")
    values: Array
    if column.dtype == np.float64:
        values = column.to_numpy()
    else:
        values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    rows.refuse(~(values >= 0), f"The {column.name} is not a number, 0 or more", "Correct it.")
    return values


def _touches_previous(ordered: SortedRows) -> Mask:
    """Which rows begin as the same person's row before ends. Rows that overlap are refused.

    Times that differ only by rounding are made equal, in place.
    """
    entries = ordered.entry
    exits = ordered.exit
    touches = ~ordered.is_first
    unequal = np.flatnonzero(touches[1:] & (entries[1:] != exits[:-1])) + 1
    previous_exit = exits[unequal - 1]
    is_close = np.isclose(entries[unequal], previous_exit, rtol=_SAME_BOUNDARY, atol=0)
    overlaps = np.zeros(len(entries), bool)
    overlaps[unequal] = ~is_close & (entries[unequal] < previous_exit)
    ordered.rows.refuse(
        overlaps, "A stay overlaps the one before", "Correct the times, or drop a duplicate."
    )
    touches[unequal] = is_close
    rounded = unequal[is_close]
    entries[rounded] = previous_exit[is_close]
    exits[rounded] = np.maximum(exits[rounded], entries[rounded])
    return touches


def _events(table: pd.DataFrame, target: Codes, rows: Rows) -> tuple[Codes, tuple[str, ...]]:
    """The cause of each row's move, and the names of the causes as they first appear in time."""
    if "event" not in table:
        return np.full(len(target), NONE, CODE), ()
    mend = "That is too many for causes of moves. Give the column another name."
    codes, labels = factorize_column(table["event"], np.iinfo(CODE).max, mend)
    codes = rows.sorted(codes)
    event, used = renumber_as_they_appear(codes, len(labels), CODE)
    event[target == NONE] = NONE
    return event, tuple(str(labels[code]) for code in used)


def _elapsed(table: pd.DataFrame, ordered: SortedRows) -> Value:
    """The time that each person had spent in their first state before entry; 0 if not given."""
    if "elapsed" not in table:
        return 0.0
    column = table["elapsed"]
    if column.dtype.kind not in "iufMm":
        column = column.astype(object)  # Text and categories could not hold the 0.
    values = _non_negative_numbers(column.where(column.notna(), 0), Rows(table["person"]))
    return values[ordered.rows.in_table(ordered.first)]


def _weights(table: pd.DataFrame, ordered: SortedRows) -> Array | None:
    """Each person's design weight, which all their rows must share; None if there is no column."""
    if WEIGHT not in table:
        return None
    row_weight = ordered.rows.sorted(_non_negative_numbers(table[WEIGHT], Rows(table["person"])))
    weight = row_weight[ordered.first]
    ordered.rows.refuse(
        (row_weight == 0) | np.isinf(row_weight) | (row_weight != weight[ordered.person]),
        f"The {WEIGHT} is 0, infinite or changes",
        "Give each person one positive, finite weight on all their rows.",
    )
    return weight
