"""Columns of times, which may be numbers, dates or durations.

pandas and Arrow parse the dates. What is decided here is what they would guess: whether the day or
the month comes first, and the century of a year of two digits, which is refused.
"""

import datetime
import re
from collections.abc import Iterable, Mapping
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gemspy._basics.arrays import Array, Times
from gemspy._basics.checks import AmbiguityError, GemspyError, listed
from gemspy._basics.inputs import Label
from gemspy._basics.silence import ignoring
from gemspy._files.read import numbers_in

TimeKind: TypeAlias = Literal["numbers", "dates", "durations"]

#: The length of each unit of time.
DAYS = {"hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d\d)((?:[ T,].*)?)")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
#: SAS and Stata write 01JAN2020, and put the time after a colon or a space.
_NAMED_MONTH = re.compile(
    rf"(\d{{1,2}})[- /]?({'|'.join(_MONTHS)})[- /]?(\d{{4}}|\d\d)(?:[: T] ?(\d\d?:\d\d.*))?",
    re.IGNORECASE | re.ASCII,
)
_ISO = r"^\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?$"
_LOOKS_LIKE_DATE = re.compile(
    r"\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{2,4}|\d{4}-\d\d-|.{0,40}[A-Za-z]{3}.{0,40}\d\d"
)
_LONGEST_DATE = 80
#: So many filled cells tell a column's kind. They are mostly among the first rows.
_CELLS_LOOKED_AT = 50
_FIRST_ROWS = 1000


class TimeColumns:
    """Some columns of a table as numbers, with dates and durations in days.

    Parameters
    ----------
    table, kinds
        The table, and the kind of each column to read.
    dayfirst
        Whether 01/02/2024 is in February. If None, some date must show it, and the attribute of
        that name then tells.
    """

    def __init__(
        self, table: pd.DataFrame, kinds: Mapping[Label, TimeKind | None], dayfirst: bool | None
    ) -> None:
        dates = {column: _distinct(table[column]) for column in kinds if kinds[column] == "dates"}
        if dayfirst is None:
            dayfirst = _day_first(cells for _, cells in dates.values())
        self.dayfirst = dayfirst
        # A date without a zone is a local one, and can be compared only with the local time.
        local = any(getattr(cells, "tz", None) is None for _, cells in dates.values() if len(cells))
        self._values = {}
        for column, kind in kinds.items():
            if kind == "dates":
                self._values[column] = self._dates(table[column], *dates[column], local=local)
            elif kind == "durations":
                self._values[column] = _durations(table[column])
            else:
                self._values[column] = numbers_in(table, column, blanks=True)

    def __getitem__(self, column: Label) -> Times:
        return self._values[column]

    def _dates(self, column: pd.Series, where: Array, distinct: pd.Index, *, local: bool) -> Times:
        if local and isinstance(distinct, pd.DatetimeIndex):
            distinct = distinct.tz_localize(None)
        days: Times = np.append(days_of(distinct, self.dayfirst), np.nan)[where]
        is_unread = np.isnan(days) & (where >= 0)
        if is_unread.any():
            row = int(is_unread.argmax())
            raise GemspyError(
                f"Row {column.index[row]} of the column {column.name!r} is {column.iloc[row]!r}, "
                "which is no date with a four-digit year. Write it as in 2024-01-31."
            )
        return days


def _durations(column: pd.Series) -> Times:
    try:
        durations = pd.to_timedelta(np.asarray(column))
    except (TypeError, ValueError) as error:
        raise GemspyError(f"The column {column.name!r} must hold durations: {error}.") from None
    return np.asarray(durations / pd.Timedelta(days=1), np.float64)


def _distinct(column: pd.Series) -> tuple[Array, pd.Index]:
    """Which of a column's distinct cells each row has, or -1 for none, and those cells."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return pd.factorize(column)
    codes = column.cat.codes.to_numpy()
    cells = column.cat.categories
    # The code -1 marks the extra last element.
    is_used = np.zeros(len(cells) + 1, bool)
    is_used[codes] = True
    is_used = is_used[:-1]
    if is_used.all():
        return codes, cells
    return np.append(np.cumsum(is_used) - 1, -1)[codes], cells[is_used]


def days_of(dates: pd.Index | list[object], dayfirst: bool | None) -> Times:
    """Days since 1970; NaN for what is no date."""
    if isinstance(dates, pd.Index) and dates.dtype.kind == "M":
        return _days(pd.DatetimeIndex(dates))
    days = _iso_days(dates)
    if days is not None:
        return days
    year_first = [_with_year_first(date, dayfirst) for date in dates]
    days = _iso_days(year_first)
    if days is not None:
        return days
    with ignoring():  # About orders and time zones that pandas had to guess.
        try:
            cells = pd.Index(year_first, dtype=object)
            return _days(pd.to_datetime(cells, format="mixed", errors="coerce", utc=True))
        except (ValueError, OverflowError, TypeError):
            if len(year_first) == 1:
                return np.full(1, np.nan)
    return np.concatenate([days_of([date], dayfirst) for date in dates])


def dates_of(days: Times) -> pd.DatetimeIndex:
    """The inverse of `days_of`, to the millisecond."""
    milliseconds = np.round(days * 86_400_000).astype("timedelta64[ms]")
    return pd.DatetimeIndex((np.datetime64(0, "ms") + milliseconds).astype("datetime64[us]"))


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


def _with_year_first(date: object, dayfirst: bool | None) -> object:
    """A date with its year first, or else as it is. None if its year or its order is in doubt."""
    if isinstance(date, float | int | np.number):
        return str(int(date)) if np.isfinite(float(date)) else None
    if not isinstance(date, str):
        return date
    if len(date) > _LONGEST_DATE or not re.search(r"\d{4}", date):
        return None
    if parts := _NAMED_MONTH.fullmatch(date):
        day, month_name, year, time = parts.groups()
        month = str(_MONTHS.index(month_name.lower()) + 1)
        time = f" {time}" if time else ""
    elif parts := _YEAR_LAST.fullmatch(date):
        day, month, year, time = parts.groups()
        if dayfirst is None and int(day) != int(month):
            return None
        if not dayfirst:
            day, month = month, day
    else:
        return date
    if len(year) < 4 or int(month) > 12:
        return None
    return f"{year}-{month:0>2}-{day:0>2}{time}"


def date_format(column: pd.Series, dayfirst: bool | None) -> str:
    """The ``strftime`` format of the first date in a column of text or numbers; else ISO's."""
    from pandas.tseries.api import guess_datetime_format

    cell = column.loc[column.notna().to_numpy()].iloc[0]
    if isinstance(cell, float | int | np.number):
        return "%Y%m%d"
    text = str(cell)
    is_day_first = bool(dayfirst) if _YEAR_LAST.fullmatch(text) else not text[:4].isdigit()
    with ignoring():  # That the text does not have the order that was asked for.
        return guess_datetime_format(text, dayfirst=is_day_first) or "%Y-%m-%d"


def kind_of(column: pd.Series) -> TimeKind | None:
    """What a column would hold as a column of times; None if it is empty."""
    filled = column.iloc[:_FIRST_ROWS].dropna()
    if len(filled) < _CELLS_LOOKED_AT:
        filled = column.dropna()
    if not len(filled):
        return None
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.dtype.kind != "O":
        return kind_of(pd.Series(_distinct(column)[1]))
    if column.dtype.kind in "Mm":
        return "dates" if column.dtype.kind == "M" else "durations"
    if column.dtype.kind in "iuf":
        return "dates" if _are_packed(filled) and _are_packed(column.dropna()) else "numbers"
    cells = filled.iloc[:_CELLS_LOOKED_AT].tolist()
    if all(isinstance(cell, datetime.timedelta) for cell in cells):
        return "durations"
    return "dates" if 2 * sum(map(_looks_like_date, cells)) > len(cells) else "numbers"


def _looks_like_date(cell: object) -> bool:
    if isinstance(cell, str):
        return _LOOKS_LIKE_DATE.match(cell) is not None
    return isinstance(cell, datetime.date)


def _are_packed(numbers: pd.Series) -> bool:
    """Whether these are all dates such as 20240131."""
    values = numbers.to_numpy()
    if values.min() < 1800_01_01 or values.max() > 2200_12_31:
        return False
    return bool(np.all((values % 100 >= 1) & (values % 100 <= 31)))


def _day_first(columns: Iterable[pd.Index]) -> bool | None:
    """Whether the day comes first, as some date must show. None if it does not matter."""
    # An example of each order that a date shows, and one that could have either.
    shown: dict[bool, str] = {}
    doubtful = None
    for cells in columns:
        for cell in cells.to_numpy() if cells.dtype.kind == "O" else ():
            parts = _YEAR_LAST.fullmatch(cell) if isinstance(cell, str) else None
            if parts is None:
                continue
            first = int(parts[1])
            second = int(parts[2])
            if max(first, second) > 12:
                shown[first > 12] = cell
            elif first != second:
                doubtful = doubtful or cell
    if len(shown) > 1:
        raise GemspyError(
            f"The dates {listed(shown.values())} put day and month in different orders. Write all "
            "dates alike."
        )
    if doubtful and not shown:
        raise AmbiguityError(
            f"In dates such as {doubtful!r}, nothing tells whether the day or the month comes "
            "first. Settle it with dayfirst=True or dayfirst=False.",
            f"In dates such as {doubtful!r}, what comes first?",
            {"The day": {"dayfirst": True}, "The month": {"dayfirst": False}},
            suggestions=[{"dayfirst": True}, {"dayfirst": False}],
        )
    return next(iter(shown), None)
