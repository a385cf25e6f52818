"""Covariates that change within a person, and cutting stays where they do."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Mask, Times
from gemspy._basics.checks import GemspyError, matching
from gemspy._basics.inputs import Label
from gemspy._basics.times import earliest, latest
from gemspy._histories.rows import runs


class Pieces(NamedTuple):
    """Stays, cut so that no covariate changes within a piece."""

    #: The row of its stay, and that of its period or -1 if no values are known.
    stay: Index
    period: Index
    entry: Times
    exit: Times
    #: Whether it ends its stay. Only then is the stay's move its own.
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
        """Some of the periods."""
        return Periods(self.person[rows], self.entry[rows], self.exit[rows], self.values_of(rows))

    def values_of(self, rows: Index) -> pd.DataFrame:
        """The values of some periods; missing ones for -1."""
        values = self.values
        if np.any(rows < 0):  # Or whole numbers would become floats, and lose digits.
            whole = [name for name, kind in values.dtypes.items() if kind.kind in "iub"]
            values = values.astype(values[whole][:0].convert_dtypes().dtypes.to_dict())
        return values.reindex(rows).reset_index(drop=True)

    def select(self, chosen: Mask) -> "Periods":
        """Those of the people for whom a mask is true."""
        some = self.with_rows(np.flatnonzero(chosen[self.person]))
        return replace(some, person=(np.cumsum(chosen, dtype=np.int32) - 1)[some.person])

    def within(self, since: Times, until: Times) -> "Periods":
        """What lies between two times for each person."""
        begin, end = since[self.person], until[self.person]
        inside = (self.entry >= begin) & (self.exit <= latest(end))
        overlaps = (self.exit > latest(begin)) & (self.entry < earliest(end))
        at_once = (end == begin) & (self.entry <= begin) & (begin < self.exit)
        clipped = replace(self, entry=self.entry.clip(begin, end), exit=self.exit.clip(begin, end))
        return clipped.with_rows(np.flatnonzero(inside | overlaps | at_once))

    def at(self, person: Array, time: Times) -> Index:
        """The last period that holds each of some people's times, or -1."""
        if not len(self.person):
            return np.full(len(person), -1)
        (begins, ends), (now, soon) = self._keys(person, earliest(time), latest(time))
        rows = np.searchsorted(begins, soon, "right") - 1
        return np.where((rows >= 0) & (ends[rows] >= now), rows, -1)

    def cut(self, person: Array, entry: Times, leave: Times) -> Pieces:
        """Cut stays, which are in order of person and time, at the ends of the periods."""
        (begins, ends), (since, until) = self._keys(person, entry, leave)
        # Stays and periods of no length at one instant are paired off in their order.
        earlier = np.arange(len(person)) - np.searchsorted(since, since)
        beyond = np.searchsorted(ends, since, "right")
        low = np.minimum(np.searchsorted(begins, since) + earlier, beyond)
        high = np.where(since == until, np.minimum(low + 1, beyond), np.searchsorted(begins, until))
        closes = until != np.append(since[1:], -1)
        high = np.where(closes, np.maximum(high, np.searchsorted(ends, until, "right")), high)
        bare = np.flatnonzero(high <= low)
        if len(bare):
            # A stay of no length with no period of its own has the values that led up to it.
            before = beyond[bare] - 1
            leads = (np.append(ends, -1)[before] == since[bare]) & (since == until)[bare]
            low[bare] = np.where(leads, before, self.at(person[bare], entry[bare]))
            high[bare] = low[bare] + 1
        stay, period = np.repeat(np.arange(len(person)), high - low), runs(low, high - low)
        first, last = period == low[stay], period == high[stay] - 1
        begin = np.where(first, entry[stay], np.append(self.entry, np.nan)[period])
        return Pieces(stay, period, begin, np.where(last, leave[stay], np.roll(begin, -1)), last)

    def _keys(self, person: Array, *times: Times) -> tuple[list[Array], list[Array]]:
        """The periods' ends, and others' times, as integers that sort by person and time."""
        distinct, rank = np.unique(np.concatenate([self.entry, self.exit, *times]), False, True)
        own, others = np.split(rank, [2 * len(self.person)])
        own = own.reshape(2, -1) + self.person.astype(np.int64) * len(distinct)
        others = others.reshape(len(times), -1) + person.astype(np.int64) * len(distinct)
        return list(own), list(others)

    def refuse(self, names: Iterable[Label], place: str) -> None:
        """Raise an error if one of these covariates is named where a baseline column must be."""
        for name in (matching(name, self.values.columns) for name in names):
            if name in self.values:
                raise GemspyError(
                    f"The column {name!r} changes within a person, so it is in "
                    f"variables_over_time, and {place} takes only baseline columns. To use its "
                    "value at entry, add that to the table as a column of its own."
                )
