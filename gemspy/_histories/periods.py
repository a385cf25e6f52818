"""Time-varying covariates as periods of constant values, and splitting stays at their changes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Mask, Times
from gemspy._basics.checks import GemspyError, matching
from gemspy._basics.inputs import Label
from gemspy._basics.times import earliest, latest
from gemspy._histories.rows import concatenated_ranges


class SplitStays(NamedTuple):
    """Stays split into pieces within which no covariate changes, with an element for each piece."""

    #: The row of the piece's stay, and that of its period or -1 if no values are known.
    stay: Index
    period: Index
    entry: Times
    exit: Times
    #: Whether the piece is the last of its stay, and so ends with the stay's move.
    last: Mask


@dataclass(frozen=True)
class Periods:
    """Spans of time with the values that held in them, by person and time.

    They cover each person's stays. People are numbered as in their `Part`.
    """

    person: Array
    entry: Times
    exit: Times
    #: A row for each period, and a column for each covariate.
    values: pd.DataFrame

    def with_rows(self, rows: Index) -> "Periods":
        """Only the periods in these rows."""
        return Periods(self.person[rows], self.entry[rows], self.exit[rows], self.values_of(rows))

    def values_of(self, rows: Index) -> pd.DataFrame:
        """The covariates in these rows, as a new table. The row -1 gives missing values."""
        values = self.values
        if np.any(rows < 0):
            # Without nullable types, whole numbers would become floats and lose digits.
            whole = [name for name, dtype in values.dtypes.items() if dtype.kind in "iub"]
            nullable_types = values[whole][:0].convert_dtypes().dtypes
            values = values.astype(nullable_types.to_dict())
        return values.reindex(rows).reset_index(drop=True)

    def select(self, chosen: Mask) -> "Periods":
        """The periods of the people for whom a mask is true, who are numbered from 0 again."""
        some = self.with_rows(np.flatnonzero(chosen[self.person]))
        return replace(some, person=(np.cumsum(chosen, dtype=np.int32) - 1)[some.person])

    def within(self, since: Times, until: Times) -> "Periods":
        """The periods clipped to a window from `since` to `until`, which are given per person."""
        begin = since[self.person]
        end = until[self.person]
        inside = (self.entry >= begin) & (self.exit <= latest(end))
        overlaps = (self.exit > latest(begin)) & (self.entry < earliest(end))
        holds_empty_window = (end == begin) & (self.entry <= begin) & (begin < self.exit)
        clipped = replace(self, entry=self.entry.clip(begin, end), exit=self.exit.clip(begin, end))
        return clipped.with_rows(np.flatnonzero(inside | overlaps | holds_empty_window))

    def at(self, person: Array, time: Times) -> Index:
        """For pairs of a person and a time, the row of the last period that holds it, or -1."""
        if not len(self.person):
            return np.full(len(person), -1)
        begins, ends, just_before, just_after = self._sort_keys(
            person, earliest(time), latest(time)
        )
        rows = np.searchsorted(begins, just_after, "right") - 1
        return np.where((rows >= 0) & (ends[rows] >= just_before), rows, -1)

    def cut(self, person: Array, entry: Times, leave: Times) -> SplitStays:
        """Split stays, which are in order of person and time, at the ends of the periods."""
        low, high = self._periods_of_stays(person, entry, leave)
        n_pieces = high - low
        stay = np.repeat(np.arange(len(person)), n_pieces)
        period = concatenated_ranges(low, n_pieces)
        is_first = period == low[stay]
        is_last = period == high[stay] - 1
        piece_entry = np.where(is_first, entry[stay], np.append(self.entry, np.nan)[period])
        piece_exit = np.where(is_last, leave[stay], np.roll(piece_entry, -1))
        return SplitStays(stay, period, piece_entry, piece_exit, is_last)

    def _periods_of_stays(self, person: Array, entry: Times, leave: Times) -> tuple[Index, Index]:
        """For each stay, the rows ``low:high`` of its periods. There is at least one, maybe -1."""
        begins, ends, since, until = self._sort_keys(person, entry, leave)
        zero_length = since == until
        # Stays and periods of no length at one instant are paired off in their order.
        earlier_at_instant = np.arange(len(person)) - np.searchsorted(since, since)
        first_unfinished = np.searchsorted(ends, since, "right")
        low = np.minimum(np.searchsorted(begins, since) + earlier_at_instant, first_unfinished)
        high = np.where(
            zero_length, np.minimum(low + 1, first_unfinished), np.searchsorted(begins, until)
        )
        # A stay that no other follows at once also takes the periods of no length at its end.
        not_followed = until != np.append(since[1:], -1)
        high = np.where(not_followed, np.maximum(high, np.searchsorted(ends, until, "right")), high)

        without_period = np.flatnonzero(high <= low)
        if len(without_period):
            # A stay of no length with no period of its own has the values that led up to it.
            previous = first_unfinished[without_period] - 1
            leads_up = np.append(ends, -1)[previous] == since[without_period]
            leads_up &= zero_length[without_period]
            holding = self.at(person[without_period], entry[without_period])
            low[without_period] = np.where(leads_up, previous, holding)
            high[without_period] = low[without_period] + 1
        return low, high

    def _sort_keys(
        self, person: Array, since: Times, until: Times
    ) -> tuple[Array, Array, Array, Array]:
        """Integers that sort by person and then by time, so that one search serves everybody.

        They are those of the periods' entries and exits, and of some people's `since` and `until`.
        """
        all_times = np.concatenate([self.entry, self.exit, since, until])
        distinct, rank = np.unique(all_times, return_inverse=True)
        own, others = np.split(rank, [2 * len(self.person)])
        own = own.reshape(2, -1) + self.person.astype(np.int64) * len(distinct)
        others = others.reshape(2, -1) + person.astype(np.int64) * len(distinct)
        return own[0], own[1], others[0], others[1]

    def refuse(self, names: Iterable[Label], place: str) -> None:
        """Raise an error if one of these covariates is named where a baseline column must be."""
        for given in names:
            name = matching(given, self.values.columns)
            if name in self.values:
                raise GemspyError(
                    f"The column {name!r} changes within a person, so it is in "
                    f"variables_over_time, and {place} takes only baseline columns. To use its "
                    "value at entry, add that to the table as a column of its own."
                )
