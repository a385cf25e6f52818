"""Columns of times, which may be numbers, dates or durations."""

import datetime
import re
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Times
from gemspy._basics.checks import GemspyError, listed
from gemspy._basics.inputs import Label
from gemspy._files.read import numbers_in

DAYS = {"hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d\d)((?:[ T,].*)?)")
_DATE = re.compile(r"\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{2,4}|\d{4}-\d\d-|.*[A-Za-z]{3}.*\d\d")


class TimeColumns:
    """Some columns of a table as numbers: dates and durations in days.

    Attributes
    ----------
    kind : {"numbers", "dates", "durations"}
        What they all were.
    """

    def __init__(
        self, table: pd.DataFrame, columns: Iterable[Label], dayfirst: bool | None
    ) -> None:
        kinds = {column: kind_of(table[column]) for column in columns}
        found = {kind: column for column, kind in kinds.items() if kind}
        if len(found) > 1:
            mixed = " and ".join(f"{column!r} holds {kind}" for kind, column in found.items())
            raise GemspyError(f"The column {mixed}. Give all times in one way.")
        self.kind = next(iter(found), "numbers")
        self.dayfirst = _day_first(table, list(kinds)) if dayfirst is None else dayfirst
        self._values = {column: self._read(table, column) for column in kinds}

    def __getitem__(self, column: Label) -> Times:
        return self._values[column]

    def _read(self, table: pd.DataFrame, column: Label) -> Times:
        if self.kind == "numbers" or table[column].isna().all():
            return numbers_in(table, column, blanks=True)
        if self.kind == "durations":
            return np.asarray(pd.to_timedelta(table[column]) / pd.Timedelta(days=1), np.float64)
        where, distinct = pd.factorize(table[column])
        days = np.append(days_of(distinct, self.dayfirst), np.nan)[where]
        for row in np.flatnonzero(np.isnan(days) & (where >= 0))[:1]:
            raise GemspyError(
                f"Row {table.index[row]} of the column {column!r} is {table[column].iloc[row]!r}, "
                "which is no date with a four-digit year. Write it as in 2024-01-31."
            )
        return np.asarray(days)


def days_of(dates: pd.Index | list[object], dayfirst: bool | None) -> Times:
    """Days since 1970; NaN for what is no date."""

    def iso(date: object) -> object:
        if isinstance(date, float | int | np.number):
            return str(int(date))
        if not isinstance(date, str):
            return date
        parts = _YEAR_LAST.fullmatch(date)
        if not re.search(r"\d{4}", date) or (parts and dayfirst is None and parts[1] != parts[2]):
            return None
        if not parts:
            return date
        day, month = (parts[1], parts[2]) if dayfirst else (parts[2], parts[1])
        return f"{parts[3]}-{month:0>2}-{day:0>2}{parts[4]}" if int(month) <= 12 else None

    parsed = isinstance(dates, pd.Index) and dates.dtype.kind == "M"
    written: Any = dates if parsed else [iso(date) for date in dates]  # pandas checks each.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        stamps = pd.to_datetime(written, format="mixed", errors="coerce", utc=True)
    return np.asarray((stamps - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1), float)


def kind_of(column: pd.Series) -> str | None:
    """Whether times are "numbers", "dates" or "durations"; None if there are none."""
    filled = column.dropna()
    if not len(filled):
        return None
    if column.dtype.kind in "Mm":
        return "dates" if column.dtype.kind == "M" else "durations"
    if column.dtype.kind in "iuf":
        packed = filled.between(18000101, 22001231).all() and (filled % 100).between(1, 31).all()
        return "dates" if packed else "numbers"
    dated = [
        isinstance(cell, datetime.date) or (isinstance(cell, str) and bool(_DATE.match(cell)))
        for cell in filled.iloc[:50]
    ]
    return "dates" if 2 * sum(dated) > len(dated) else "numbers"


def _day_first(table: pd.DataFrame, columns: list[Label]) -> bool | None:
    """Whether the day comes first, as some date must show."""
    text = (cell for c in columns if table[c].dtype.kind == "O" for cell in table[c].unique())
    dates = [m for cell in text if isinstance(cell, str) and (m := _YEAR_LAST.fullmatch(cell))]
    shown = {int(m[1]) > 12: m[0] for m in dates if max(int(m[1]), int(m[2])) > 12}
    if len(shown) > 1:
        raise GemspyError(
            f"The dates {listed(shown.values())} put day and month in different orders. Write all "
            "dates alike."
        )
    doubtful = next((m[0] for m in dates if m[1] != m[2]), None)
    if doubtful and not shown:
        raise GemspyError(
            f"In dates such as {doubtful!r}, nothing tells whether the day or the month comes "
            "first. Settle it with dayfirst=True or dayfirst=False."
        )
    return next(iter(shown), None)
