"""The rows of a user's table: whose they are, their order in time, and errors that name them."""

from collections import defaultdict, deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Codes, Index, Mask, Times
from gemspy._basics.checks import GemspyError, Suggestion, plain, warn
from gemspy._basics.states import NONE

#: So many rows are worked on at once where whole columns would need large temporaries.
CHUNK = 2**16
#: An error names up to so many of the bad rows.
_ROWS_NAMED = 5
#: Integer ids serve as their own ranks if their range is less than so many times the rows.
_DENSE_IDS = 4
#: The most bits of a sort key that hold the time. That is well within what a float holds exactly.
_MAX_TIME_BITS = 40


class FaultyRowsError(GemspyError):
    """Histories that are missing or impossible. `people` has each such row's person."""

    def __init__(
        self,
        message: str,
        *,
        fault: str = "",
        people: pd.Series | None = None,
        suggestions: Iterable[Suggestion] = (),
    ) -> None:
        super().__init__(message, suggestions=suggestions)
        self.fault = fault
        self.people = pd.Series() if people is None else people


class Rows:
    """The person and label of each row of a user's table, so that errors can name them.

    Once `order` is set, masks and positions refer to the sorted rows.
    """

    def __init__(self, people: pd.Series) -> None:
        self.people = people
        self.labels = people.index
        #: For each sorted row, its position in the table. None means the table's own order.
        self.order: Index | None = None

    def refuse(
        self,
        bad: Mask,
        fault: str,
        mend: str,
        *,
        suggestions: Iterable[Suggestion] = (),
        blames_people: bool = True,
    ) -> None:
        """If a mask is true for any row, raise an error with the fault, those rows and the mend.

        Unless it `blames_people`, the fault lies in how the table is read, and leaving them out
        would not mend it.
        """
        if not np.any(bad):
            return
        rows = np.flatnonzero(bad) if self.order is None else np.sort(self.order[bad])
        named = ", ".join(
            f"person {plain(self.people.iloc[row])!r} (row {self.labels[row]})"
            for row in rows[:_ROWS_NAMED]
        )
        if len(rows) > _ROWS_NAMED:
            named += f" and {len(rows) - _ROWS_NAMED:,} more"
        message = f"{fault}: {named}. {mend}"
        if not blames_people:
            raise GemspyError(message, suggestions=suggestions)
        people = self.people.iloc[rows]
        raise FaultyRowsError(message, fault=fault, people=people, suggestions=suggestions)

    def sorted(self, values: Array) -> Array:
        """A copy of a column of the table, in the sorted order."""
        return values.copy() if self.order is None else values.take(self.order)

    def in_table(self, rows: Index) -> Index:
        """The positions in the user's table of some of the sorted rows."""
        return rows if self.order is None else self.order.take(rows)


class SortedRows(NamedTuple):
    """The rows of a table of stays, sorted by person and time."""

    #: Leads back to the user's table.
    rows: Rows
    #: Per person: their label, and their first row.
    ids: pd.Index
    first: Index
    #: Per row: the person's number from 0, the times, and whether it is that person's first.
    person: Array
    entry: Times
    exit: Times
    is_first: Mask


def person_ranks(rows: Rows) -> Array:
    """For each row, a number to sort people by: in the order of numeric ids, or as they appear."""
    people = rows.people
    if people.dtype.kind in "iuf":
        rows.refuse(people.isna().to_numpy(), "The person is missing", "Fill it in.")
        return _ranks_of_numbers(np.asarray(people))
    is_categorical = isinstance(people.dtype, pd.CategoricalDtype)
    codes: Array = people.cat.codes.to_numpy() if is_categorical else pd.factorize(people)[0]
    rows.refuse(codes < 0, "The person is missing", "Fill it in.")
    if is_categorical and not _is_sorted(codes):
        codes = _first_row_of_code(codes)
    return codes.astype(np.int32, copy=False)


def _ranks_of_numbers(ids: Array) -> Array:
    """Numbers that sort as numeric ids do: the ids if they are sorted, or else small integers."""
    is_float = ids.dtype.kind == "f"
    if is_float and np.abs(ids).max() >= 2 / np.finfo(ids.dtype).eps:
        warn(
            "The ids are floats with more digits than a float holds, so several people may have "
            "become one. Read them as text or as integers."
        )
    if _is_sorted(ids):
        return ids
    if not is_float and int(ids.max()) - int(ids.min()) < _DENSE_IDS * len(ids):
        return np.asarray(np.subtract(ids, ids.min(), dtype=np.int64, casting="unsafe"))
    return np.asarray(pd.factorize(ids, sort=True)[0])


def _is_sorted(values: Array) -> bool:
    return bool(np.all(values[1:] >= values[:-1]))


def _first_row_of_code(codes: Array) -> Array:
    """For each row, the first row with its code. That ranks codes as they appear, with no hash."""
    first = np.empty(int(codes.max()) + 1, np.int32)
    # Of repeated cells NumPy keeps the last value, so going backwards leaves the first row.
    first[codes[::-1]] = np.arange(len(codes) - 1, -1, -1, dtype=np.int32)
    return np.asarray(first[codes])


def ids_of(people: pd.Series, rows: Index) -> pd.Index:
    """The labels in some rows of the column ``person``, as an index."""
    if isinstance(people.dtype, pd.CategoricalDtype):
        labels = people.cat.categories.array.take(people.cat.codes.to_numpy()[rows])
    else:
        labels = people.array.take(rows)
    ids: pd.Index = pd.Index(
        labels if labels.dtype == "str" else np.asarray(labels), name="person", copy=False
    )
    return ids


def time_order(rank: Array, entries: Times, exits: Times) -> Index | None:
    """The order that sorts rows by their person's rank, entry and exit; None if they are sorted.

    A fast, approximate sort comes first. Only the people whom it leaves out of order are then
    sorted exactly.
    """
    if _is_sorted(rank):
        misplaced = _misplaced_rows(rank, entries, exits, order=None)
        if not len(misplaced):
            return None
        order = np.arange(len(rank))
    else:
        order = _approximate_order(rank, entries)
        rank = rank.take(order)
        misplaced = _misplaced_rows(rank, entries, exits, order)
    if len(misplaced):
        people = pd.unique(rank[misplaced])
        begins = np.searchsorted(rank, people)
        ends = np.searchsorted(rank, people, "right")
        slots = concatenated_ranges(begins, ends - begins)
        # Rows that tie keep the table's order.
        table_rows = np.sort(order[slots])
        their_ranks = rank[slots][np.argsort(order[slots])]
        order[slots] = table_rows[np.lexsort((exits[table_rows], entries[table_rows], their_ranks))]
    return order


def concatenated_ranges(begins: Index, lengths: Index) -> Index:
    """The ranges ``begin, begin + 1, ...`` of these lengths, concatenated."""
    offsets: Index = np.repeat(begins - (np.cumsum(lengths) - lengths), lengths)
    return offsets + np.arange(len(offsets))


def _approximate_order(rank: Array, entries: Times) -> Index:
    """The order that sorts rows by person and, except for times that are close, by entry.

    Person, rounded time and row are packed in one integer, which sorts many times as fast.
    """
    row_bits = len(rank).bit_length()
    person_bits = int(rank.max()).bit_length()
    time_bits = min(63 - row_bits - person_bits, _MAX_TIME_BITS)
    if time_bits < 1:
        return np.argsort(rank, kind="stable")
    first_entry = entries.min()
    span = np.ptp(entries) or 1.0
    keys = np.empty(len(rank), np.int64)
    for low in range(0, len(rank), CHUNK):
        chunk = slice(low, low + CHUNK)
        key = rank[chunk].astype(np.int64) << time_bits
        key += ((entries[chunk] - first_entry) / span * (2**time_bits - 1)).astype(np.int64)
        keys[chunk] = (key << row_bits) + np.arange(low, low + len(key))
    keys.sort()
    keys &= 2**row_bits - 1
    return keys


def _misplaced_rows(rank: Array, entries: Times, exits: Times, order: Index | None) -> Index:
    """The positions in `order` at which the same person's next row belongs before this one.

    `rank` is already in that order, while the times are in the table's.
    """
    sorted_entries = entries if order is None else entries.take(order)
    same_person = rank[1:] == rank[:-1]
    candidates = np.flatnonzero(same_person & (sorted_entries[1:] <= sorted_entries[:-1]))
    above = candidates if order is None else order[candidates]
    below = candidates + 1 if order is None else order[candidates + 1]
    misplaced: Index = candidates[(entries[below] < entries[above]) | (exits[below] < exits[above])]
    return misplaced


def order_simultaneous_rows(
    is_first: Mask, entries: Times, exits: Times, state: Codes, target: Codes
) -> tuple[Index, Index]:
    """Put a person's rows of no length at one instant in the order that their states imply.

    Times cannot order such rows, but each must be in the state in which the one before ended.
    The arguments are sorted by person and time. The result is the positions that must change, and
    the row that belongs at each.
    """
    zero_length = entries == exits
    ties_above = zero_length[1:] & zero_length[:-1] & ~is_first[1:] & (entries[1:] == entries[:-1])
    tied = np.flatnonzero(ties_above) + 1
    # Each run of simultaneous rows is begins[k]:ends[k].
    begins = tied[np.diff(tied, prepend=-1) > 1] - 1
    ends = tied[np.diff(tied, append=len(entries) + 1) > 1] + 1

    def state_after(rows: Index) -> Array:
        return np.where(target[rows] == NONE, state[rows], target[rows])

    after_gap = (target[begins - 1] == NONE) & (exits[begins - 1] != entries[begins])
    start_unknown = is_first[begins] | after_gap
    start_state = np.where(start_unknown, NONE, state_after(begins - 1))
    broken = ~start_unknown & (start_state != state[begins])
    mismatches = tied[state_after(tied - 1) != state[tied]]
    broken[np.searchsorted(begins, mismatches, "right") - 1] = True

    rows: list[int] = []
    for begin, end, start in zip(begins[broken], ends[broken], start_state[broken], strict=True):
        path = _follow_moves(state[begin:end].tolist(), target[begin:end].tolist(), int(start))
        rows += [begin + row for row in path]
    return concatenated_ranges(begins[broken], (ends - begins)[broken]), np.array(rows, np.intp)


def _follow_moves(states: list[int], targets: list[int], start: int) -> list[int]:
    """An order in which each row is in the state in which the last ended, as far as there is one.

    It begins in the state `start`. If that is `NONE`, it begins in one that no move leads to.
    """
    # Within a state, censored rows come before the move that leaves it.
    rows_in_state = defaultdict[int, deque[int]](deque)
    for row in sorted(range(len(states)), key=lambda row: targets[row] != NONE):
        rows_in_state[states[row]].append(row)
    current = start
    if current == NONE:
        reached = set(targets)
        sources = [state for state, target in zip(states, targets, strict=True) if target != NONE]
        never_reached = [state for state in sources if state not in reached]
        current = (never_reached or sources or states)[0]
    order = []
    while rows_in_state[current]:
        row = rows_in_state[current].popleft()
        order.append(row)
        if targets[row] != NONE:
            current = targets[row]
    left_over = sorted(row for rows in rows_in_state.values() for row in rows)
    return order + left_over
