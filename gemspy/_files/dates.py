"""Columns of times, which may be numbers, dates or durations."""

import datetime
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gemspy._basics.arrays import Array, Times
from gemspy._basics.checks import AmbiguityError, GemspyError, listed
from gemspy._basics.inputs import Label
from gemspy._basics.silence import ignoring
from gemspy._files.read import numbers_in

DAYS = {"hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d\d)((?:[ T,].*)?)")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
#: SAS and Stata write 01JAN2020, and put the time after a colon or a space.
_NAMED_MONTH = re.compile(
    rf"(\d{{1,2}})[- /]?({'|'.join(_MONTHS)})[- /]?(\d{{4}}|\d\d)(?:[: T] ?(\d\d?:\d\d.*))?",
    re.IGNORECASE | re.ASCII,
)
_ISO = r"^\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?$"
_DATE = re.compile(r"\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{2,4}|\d{4}-\d\d-|.{0,40}[A-Za-z]{3}.{0,40}\d\d")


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
        self._distinct = {c: _distinct(table[c]) for c in kinds if kinds[c] == "dates"}
        if dayfirst is None:
            dayfirst = _day_first(cells for _, cells in self._distinct.values())
        self.dayfirst = dayfirst
        self._values = {column: self._read(table, column) for column in kinds}

    def __getitem__(self, column: Label) -> Times:
        return self._values[column]

    def _read(self, table: pd.DataFrame, column: Label) -> Times:
        if self.kind == "numbers" or table[column].isna().all():
            return numbers_in(table, column, blanks=True)
        if self.kind == "durations":
            return np.asarray(
                pd.to_timedelta(np.asarray(table[column])) / pd.Timedelta(days=1), np.float64
            )
        where, distinct = self._distinct.pop(column)
        days = np.append(days_of(distinct, self.dayfirst), np.nan)[where]
        for row in np.flatnonzero(np.isnan(days) & (where >= 0))[:1]:
            raise GemspyError(
                f"Row {table.index[row]} of the column {column!r} is {table[column].iloc[row]!r}, "
                "which is no date with a four-digit year. Write it as in 2024-01-31."
            )
        return np.asarray(days)


def _distinct(column: pd.Series) -> tuple[Array, pd.Index]:
    """The distinct cells that occur, and which of them each row has; -1 if it has none."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return pd.factorize(column)
    codes, cells = column.cat.codes.to_numpy(), column.cat.categories
    used = np.zeros(len(cells) + 1, bool)
    used[codes] = True
    if used[:-1].all():
        return codes, cells
    return np.append(np.cumsum(used[:-1]) - 1, -1)[codes], cells[used[:-1]]


def days_of(dates: pd.Index | list[object], dayfirst: bool | None) -> Times:
    """Days since 1970; NaN for what is no date."""
    if isinstance(dates, pd.Index) and dates.dtype.kind == "M":
        return _days(pd.DatetimeIndex(dates))
    if (days := _iso_days(dates)) is not None:
        return days
    written = [_as_iso(date, dayfirst) for date in dates]
    if (days := _iso_days(written)) is not None:
        return days
    # About orders and time zones that pandas had to guess.
    with ignoring():
        try:
            cells = pd.Index(written, dtype=object)
            return _days(pd.to_datetime(cells, format="mixed", errors="coerce", utc=True))
        except (ValueError, OverflowError, TypeError):
            if len(written) == 1:
                return np.full(1, np.nan)
    return np.concatenate([days_of([date], dayfirst) for date in dates])


def _days(stamps: pd.DatetimeIndex) -> Times:
    naive = stamps if stamps.tz is None else stamps.tz_convert(None)
    return np.asarray((naive.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "D"), float)


def _iso_days(dates: pd.Index | list[object]) -> Times | None:
    """The days, if all are text in the plainest ISO form, with years that pandas can hold."""
    if pd.api.types.infer_dtype(dates, skipna=False) != "string":
        return None
    try:
        text = pa.array(np.asarray(dates, object), pa.large_string())
        if not pc.all(pc.match_substring_regex(text, _ISO)).as_py():
            return None
        return _days(pd.DatetimeIndex(text.cast(pa.timestamp("ns")).to_numpy()))
    except (pa.ArrowException, UnicodeError):
        return None


def _as_iso(date: object, dayfirst: bool | None) -> object:
    """A date with its year first, or else as it is. None if its year or its order is in doubt."""
    if isinstance(date, float | int | np.number):
        return str(int(date)) if np.isfinite(float(date)) else None
    if not isinstance(date, str):
        return date
    if len(date) > 80 or not re.search(r"\d{4}", date):
        return None
    if parts := _NAMED_MONTH.fullmatch(date):
        day, month = parts[1], str(_MONTHS.index(parts[2].lower()) + 1)
        time = f" {parts[4]}" if parts[4] else ""
    elif parts := _YEAR_LAST.fullmatch(date):
        if dayfirst is None and int(parts[1]) != int(parts[2]):
            return None
        day, month = (parts[1], parts[2]) if dayfirst else (parts[2], parts[1])
        time = parts[4]
    else:
        return date
    if len(parts[3]) < 4 or int(month) > 12:
        return None
    return f"{parts[3]}-{month:0>2}-{day:0>2}{time}"


def kind_of(column: pd.Series) -> str | None:
    filled = column.iloc[:1000].dropna()
    if len(filled) < 50:
        filled = column.dropna()
    if not len(filled):
        return None
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.dtype.kind != "O":
        return kind_of(pd.Series(_distinct(column)[1]))
    if column.dtype.kind in "Mm":
        return "dates" if column.dtype.kind == "M" else "durations"
    if column.dtype.kind in "iuf":
        return "dates" if _packed(filled) and _packed(column.dropna()) else "numbers"
    first = filled.iloc[:50].tolist()
    if all(isinstance(cell, datetime.timedelta) for cell in first):
        return "durations"
    dated = [
        isinstance(cell, datetime.date) or (isinstance(cell, str) and bool(_DATE.match(cell)))
        for cell in first
    ]
    return "dates" if 2 * sum(dated) > len(dated) else "numbers"


def _packed(numbers: pd.Series) -> bool:
    """Whether these are all dates such as 20240131."""
    return bool(numbers.between(18000101, 22001231).all() and (numbers % 100).between(1, 31).all())


def _day_first(columns: Iterable[pd.Index]) -> bool | None:
    """Whether the day comes first, as some date must show."""
    text = (cell for cells in columns if cells.dtype.kind == "O" for cell in cells.to_numpy())
    dates = [m for cell in text if isinstance(cell, str) and (m := _YEAR_LAST.fullmatch(cell))]
    shown = {int(m[1]) > 12: m[0] for m in dates if max(int(m[1]), int(m[2])) > 12}
    if len(shown) > 1:
        raise GemspyError(
            f"The dates {listed(shown.values())} put day and month in different orders. Write all "
            "dates alike."
        )
    doubtful = next((m[0] for m in dates if int(m[1]) != int(m[2])), None)
    if doubtful and not shown:
        raise AmbiguityError(
            f"In dates such as {doubtful!r}, nothing tells whether the day or the month comes "
            "first. Settle it with dayfirst=True or dayfirst=False.",
            f"In dates such as {doubtful!r}, what comes first?",
            {"The day": {"dayfirst": True}, "The month": {"dayfirst": False}},
            suggestions=[{"dayfirst": True}, {"dayfirst": False}],
        )
    return next(iter(shown), None)
