"""The rows of a user's table: whose they are, and their order in time."""

from collections import defaultdict, deque

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Codes, Index, Mask, Times
from gemspy._basics.checks import GemspyError, plain, warn
from gemspy._basics.states import NONE

#: So many rows are worked on at once where whole columns would need large temporaries.
CHUNK = 2**16


class Rows:
    """The rows of a table, for messages."""

    def __init__(self, people: pd.Series) -> None:
        self.labels, self.people = people.index, people
        #: The rows to which masks refer, if those are not in the table's order.
        self.order: Index | None = None

    def refuse(self, bad: Mask, fault: str, mend: str) -> None:
        """Raise an error if a mask is true for any row."""
        if not np.any(bad):
            return
        rows = np.flatnonzero(bad) if self.order is None else np.sort(self.order[bad])
        shown = [f"person {plain(self.people.iloc[r])!r} (row {self.labels[r]})" for r in rows[:5]]
        more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
        raise GemspyError(f"{fault}: {', '.join(shown)}{more}. {mend}")

    def sorted(self, values: Array) -> Array:
        """A copy of a column, in the order of the masks."""
        return values.copy() if self.order is None else values.take(self.order)

    def in_table(self, rows: Index) -> Index:
        """Where some rows are in the table."""
        return rows if self.order is None else self.order.take(rows)


def ranked(rows: Rows) -> Array:
    """For each row, a number to sort people by: by their own numbers, or else as they appear."""
    people, missing = rows.people, ("The person is missing", "Fill it in.")
    if people.dtype.kind not in "iuf":
        coded = isinstance(people.dtype, pd.CategoricalDtype)
        codes: Array = people.cat.codes.to_numpy() if coded else pd.factorize(people)[0]
        rows.refuse(codes < 0, *missing)
        if coded and not _rises(codes):
            codes = _as_they_appear(codes)
        return codes.astype(np.int32, copy=False)
    rows.refuse(people.isna().to_numpy(), *missing)
    numbers = np.asarray(people)
    if numbers.dtype.kind == "f" and np.abs(numbers).max() >= 2 / np.finfo(numbers.dtype).eps:
        warn(
            "The ids are floats with more digits than a float holds, so several people may have "
            "become one. Read them as text or as integers."
        )
    if _rises(numbers):
        return numbers
    if numbers.dtype.kind != "f" and int(numbers.max()) - int(numbers.min()) < 4 * len(numbers):
        return np.asarray(np.subtract(numbers, numbers.min(), dtype=np.int64, casting="unsafe"))
    return np.asarray(pd.factorize(numbers, sort=True)[0])


def _rises(values: Array) -> bool:
    return bool(np.all(values[1:] >= values[:-1]))


def _as_they_appear(codes: Array) -> Array:
    """The same as factorizing, without a hash table."""
    first = np.empty(int(codes.max()) + 1, np.int32)
    # Of repeated cells NumPy keeps the last value, so going backwards leaves the first row.
    first[codes[::-1]] = np.arange(len(codes) - 1, -1, -1, dtype=np.int32)
    return np.asarray(first[codes])


def ids_of(people: pd.Series, rows: Index) -> pd.Index:
    """The labels of the people of some rows."""
    if isinstance(people.dtype, pd.CategoricalDtype):
        labels = people.cat.categories.array.take(people.cat.codes.to_numpy()[rows])
    else:
        labels = people.array.take(rows)
    ids: pd.Index = pd.Index(labels if labels.dtype == "str" else np.asarray(labels), name="person")
    return ids


def time_order(rank: Array, entry: Times, leave: Times) -> Index | None:
    """The rows by person, entry and exit; None if that is how they are."""
    if not _rises(rank):
        order = _roughly_sorted(rank, entry)
        rank = rank.take(order)
        early = _too_early(rank, entry, leave, order)
    elif len(early := _too_early(rank, entry, leave, None)):
        order = np.arange(len(rank))
    else:
        return None
    if len(early):
        whose = pd.unique(rank[early])
        begins, ends = np.searchsorted(rank, whose), np.searchsorted(rank, whose, "right")
        slots = runs(begins, ends - begins)
        some = np.sort(order[slots])
        own = rank[slots][np.argsort(order[slots])]
        order[slots] = some[np.lexsort((leave[some], entry[some], own))]
    return order


def runs(begins: Index, lengths: Index) -> Index:
    """Runs of consecutive numbers, end to end."""
    offsets: Index = np.repeat(begins - (np.cumsum(lengths) - lengths), lengths)
    return offsets + np.arange(len(offsets))


def _roughly_sorted(rank: Array, entry: Times) -> Index:
    """The rows by person and, but for near times, by entry.

    Person, rounded time and row are packed in one integer, which sorts many times as fast.
    """
    row_bits = len(rank).bit_length()
    time_bits = min(63 - row_bits - int(rank.max()).bit_length(), 40)
    if time_bits < 1:
        return np.argsort(rank, kind="stable")
    low, span = entry.min(), np.ptp(entry) or 1.0
    keys = np.empty(len(rank), np.int64)
    for begin in range(0, len(rank), CHUNK):
        some = slice(begin, begin + CHUNK)
        key = rank[some].astype(np.int64) << time_bits
        key += ((entry[some] - low) / span * (2**time_bits - 1)).astype(np.int64)
        keys[some] = (key << row_bits) + np.arange(begin, begin + len(key))
    keys.sort()
    keys &= 2**row_bits - 1
    return keys


def _too_early(rank: Array, entry: Times, leave: Times, order: Index | None) -> Index:
    """The rows that belong before the one above them, which is the same person's."""
    begin = entry if order is None else entry.take(order)
    doubts = np.flatnonzero((rank[1:] == rank[:-1]) & (begin[1:] <= begin[:-1]))
    above, below = (doubts, doubts + 1) if order is None else (order[doubts], order[doubts + 1])
    early: Index = doubts[(entry[below] < entry[above]) | (leave[below] < leave[above])]
    return early


def chained(
    opens: Mask, entry: Times, leave: Times, state: Codes, target: Codes
) -> tuple[Index, Index]:
    """Where rows of one instant should go, and which: only their chain of states can tell."""
    instant = entry == leave
    tied = np.flatnonzero(instant[1:] & instant[:-1] & ~opens[1:] & (entry[1:] == entry[:-1])) + 1
    begins = tied[np.diff(tied, prepend=-1) > 1] - 1
    ends = tied[np.diff(tied, append=len(entry) + 1) > 1] + 1

    def after(rows: Index) -> Array:
        return np.where(target[rows] == NONE, state[rows], target[rows])

    unknown = opens[begins] | ((target[begins - 1] == NONE) & (leave[begins - 1] != entry[begins]))
    came = np.where(unknown, NONE, after(begins - 1))
    broken = ~unknown & (came != state[begins])
    broken[np.searchsorted(begins, tied[after(tied - 1) != state[tied]], "right") - 1] = True
    rows: list[int] = []
    for begin, end, at in zip(begins[broken], ends[broken], came[broken], strict=True):
        chain = _chain(state[begin:end].tolist(), target[begin:end].tolist(), int(at))
        rows += [begin + row for row in chain]
    return runs(begins[broken], (ends - begins)[broken]), np.array(rows, np.intp)


def _chain(states: list[int], targets: list[int], at: int) -> list[int]:
    """An order in which each row begins where the last ended, as far as there is one."""
    waiting = defaultdict[int, deque[int]](deque)
    for row in sorted(range(len(states)), key=lambda row: targets[row] != NONE):
        waiting[states[row]].append(row)
    if at == NONE:
        reached = set(targets)
        moving = [s for s, target in zip(states, targets, strict=True) if target != NONE]
        at = next((s for s in moving if s not in reached), (moving or states)[0])
    order = []
    while waiting[at]:
        order.append(row := waiting[at].popleft())
        at = at if targets[row] == NONE else targets[row]
    return order + sorted(row for rest in waiting.values() for row in rest)
