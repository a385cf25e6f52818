"""Proposing the origin of a table's times, and the unit and form of each column of them."""

from collections.abc import Iterable, Sequence

import numpy as np

from gemspy._basics.checks import GemspyError, listed, warn
from gemspy._basics.inputs import Label
from gemspy._files.dates import date_format, days_of, kind_of
from gemspy._files.read import find_column
from gemspy._proposals.headers import names_date, time_header
from gemspy._proposals.source import Source

# Numbers that may be dates: calendar years, and days as spreadsheets, SAS, Stata and R count them.
_YEARS = (1800, 2200)
_DAY_COUNTS = (2200, 80_000)
#: A spreadsheet's numbers for the years 1998 to 2047.
_SPREADSHEET_DAYS = (36_000, 54_000)

#: The note on a column of first dates, beside times that already count from them.
DATE_OF_TIME_0 = "date of time 0"


def are_dates(source: Source, headers: Iterable[Label]) -> bool:
    """Whether columns of times hold dates, even if those have been saved as numbers."""
    headers = list(headers)
    if any(source.kind(header) == "dates" for header in headers):
        return True
    return _are_numbered(source, headers, _YEARS) or _are_numbered(source, headers, _DAY_COUNTS)


def _are_numbered(source: Source, headers: Sequence[Label], span: tuple[int, int]) -> bool:
    """Whether a header speaks of a date, and all the numbers lie in a span."""
    if not any(map(names_date, headers)):
        return False
    filled = [header for header in headers if source.filled(header).any()]
    if not filled or any(source.kind(header) != "numbers" for header in filled):
        return False
    values = np.concatenate([source.days(header) for header in filled])
    return not np.any((values < span[0]) | (values > span[1]))


def draft_times(source: Source, headers: Iterable[Label | None], entry: Label | None) -> None:
    """Settle how some columns, which have their roles, become times since time 0.

    Dates count from the user's ``origin``, or else from each person's first date in `entry`.
    """
    given = source.given
    headers = list(dict.fromkeys(header for header in (*headers, entry) if header is not None))
    origin = source.settings.pop("origin", given.origin)
    anchor = None if origin is None else find_column(source.table, origin)
    source.assign(anchor, "origin")
    all_headers = headers if anchor is None else [*headers, anchor]
    kind = _common_kind(source, all_headers)
    if kind == "dates":
        _draft_date_formats(source, all_headers)

    are_lengths = given.told_unit and "time" in given.columns and entry is None and origin is None
    is_dated = kind == "dates" or (are_dates(source, headers) and not are_lengths)
    in_days = kind != "numbers" or (is_dated and _are_numbered(source, headers, _DAY_COUNTS))
    if anchor is not None:
        source.settings["origin"] = anchor
    elif origin is not None:
        source.settings["origin"] = _checked_date(source, origin, kind)
    elif is_dated and entry is None:
        raise _no_origin_error(source, kind)
    elif is_dated and in_days:  # Calendar years with an entry are a time scale of their own.
        source.settings["from_entry"] = True
    elif entry is not None:
        _warn_of_spreadsheet_dates(source, entry)

    if in_days:
        source.settings["unit"] = str(given.unit)
        for header in all_headers if kind == "numbers" else ():
            source.amend(header, unit="days")
    else:
        _draft_units(source, headers)


def _common_kind(source: Source, headers: list[Label]) -> str:
    """What some columns hold: numbers, dates or durations. They must agree."""
    kinds = {header: kind_of(source.table[header]) for header in headers}
    examples = {kind: header for header, kind in kinds.items() if kind}
    if len(examples) > 1:
        mixed = " and ".join(f"{header!r} holds {kind}" for kind, header in examples.items())
        raise GemspyError(
            f"The column {mixed}. Give all times in one way, or give each its unit in a codebook."
        )
    return next(iter(examples), "numbers")


def _draft_date_formats(source: Source, headers: list[Label]) -> None:
    """Note whether the day comes first, and how each column that is not typed writes its dates."""
    dayfirst = source.time_columns(headers).dayfirst
    source.settings["dayfirst"] = dayfirst
    filled = [header for header in headers if source.filled(header).any()]
    for header in headers:
        # An empty column is written like the others.
        column = source.table[header if header in filled else filled[0]]
        is_typed = column.dtype.kind == "M" or hasattr(column.dropna().iloc[0], "year")
        if not is_typed or header not in filled:
            source.amend(header, format=date_format(column, dayfirst))


def _checked_date(source: Source, origin: object, kind: str) -> str:
    if kind != "dates" or np.isnan(days_of([origin], source.settings["dayfirst"])[0]):
        raise GemspyError(
            f"origin must be a column, or among dates a date such as '2020-01-31'; got {origin!r}. "
            f"The columns are {listed(source.table.columns, 30)}."
        )
    return str(origin)


def _no_origin_error(source: Source, kind: str) -> GemspyError:
    dates = [header for header in source.free() if are_dates(source, [header])]
    choices = " or ".join(f"origin={header!r}" for header in dates) or "origin="
    message = f"The times are dates: name the column of time 0 in {choices}."
    if kind == "numbers":
        message += " If they are lengths of time, name their column and give unit=."
    suggestions = [{"origin": header} for header in dates]
    return GemspyError(message, suggestions=suggestions or [{"origin": ...}])


def _warn_of_spreadsheet_dates(source: Source, entry: Label) -> None:
    low, high = _SPREADSHEET_DAYS
    times = source.days(entry)
    if np.all((low < times) & (times < high)):
        warn(
            f"The times in {entry!r} look like a spreadsheet's numbers for dates, and are taken "
            "as they are. Format them as dates, or give origin= a column of time 0.",
            suggestions=[{"origin": ...}],
        )


def _draft_units(source: Source, headers: list[Label]) -> None:
    """Give plain numbers the units that their headers name. Several are converted to one."""
    units = {header: unit_named_by(header) for header in headers}
    named = list(dict.fromkeys(filter(None, units.values())))
    told = source.given.told_unit
    if len(named) > 1:
        for header, unit in units.items():
            source.amend(header, unit=unit)
        source.settings["unit"] = told or named[-1]
        warn(
            f"The headers say that the times are in {' and in '.join(named)}, so all are converted "
            f"to {source.settings['unit']}."
        )
        return
    source.settings["unit"] = named[0] if named else told
    for header in headers:
        source.amend(header, unit=source.settings["unit"])
    if told and named and named != [told]:
        warn(
            f"unit={told!r} converts only dates. These times are numbers, whose headers say "
            f"{listed(named)}, and stay as they are. To convert them, change the unit in their "
            "codebook.",
            suggestions=[{"unit": told}],
        )


def unit_named_by(header: Label) -> str | None:
    """The unit of time that a header names, if any."""
    named = time_header(header)
    return None if named is None else named.unit
