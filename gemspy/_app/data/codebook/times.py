"""Edits of how a codebook reads times: their units, their origin and the order in dates."""

from dataclasses import replace

from gemspy._app.data.codebook.draft import Draft
from gemspy._basics.inputs import Label
from gemspy._codebooks.columns import TIME_ROLES, Column
from gemspy._codebooks.rules import Rules
from gemspy._files.dates import date_format, kind_of
from gemspy._layouts.table import unit_ratio
from gemspy._proposals.times import unit_named_by

#: The roles of the columns that are converted from one unit of time to another.
CONVERTED_ROLES = (*TIME_ROLES, "elapsed")


def _time_columns(rules: Rules) -> dict[Label, Column]:
    """The columns that hold times."""
    return {
        header: column
        for header, column in rules.columns.items()
        if column.role in CONVERTED_ROLES or header == rules.origin
    }


def has_dates(rules: Rules) -> bool:
    """Whether any times are dates or durations, whose unit needs no telling."""
    return any(map(_is_dated, _time_columns(rules).values()))


def _is_dated(column: Column) -> bool:
    """Whether a column holds dates or durations, and not plain numbers."""
    return column.holds_dates or column.type == "duration"


def working_unit(rules: Rules) -> str | None:
    """The unit of the histories. Where a codebook names none, it is that of its first column."""
    units = [column.time_unit for column in _time_columns(rules).values()]
    return rules.unit or next(filter(None, units), None)


def units_in_file(rules: Rules) -> dict[Label, str | None]:
    """The unit of each column of plain numbers. One that has none is read in the working unit."""
    return {
        header: column.unit or working_unit(rules)
        for header, column in _time_columns(rules).items()
        if not _is_dated(column)
    }


def time_factor(before: Rules, after: Rules) -> float | None:
    """What an edit multiplies the times by; None if it changes their meaning."""
    same_origin = (before.origin, before.from_entry) == (after.origin, after.from_entry)
    if not same_origin or units_in_file(before) != units_in_file(after):
        return None
    return unit_ratio(working_unit(before), working_unit(after))


def with_unit_in_file(draft: Draft, unit: str | None) -> Draft:
    """Say what unit all the file's plain numbers are in. None says that it is not known."""
    rules = draft.rules
    earlier = units_in_file(rules)
    for header in rules.columns:
        # A column that is left out must not bring an old unit back with it.
        draft = draft.amended(header, unit=unit if header in earlier else None)
    is_converted = has_dates(rules) or set(earlier.values()) != {working_unit(rules)}
    if is_converted and unit is not None:
        return draft.changed(unit=working_unit(rules))
    # No conversion was asked for, so the times keep their numbers and get another name.
    return draft.changed(unit=unit)


def with_working_unit(draft: Draft, unit: str) -> Draft:
    """Convert all times to a unit."""
    rules = draft.rules
    # A column without a unit of its own would be relabelled, and not converted.
    for header, own_unit in units_in_file(rules).items():
        draft = draft.amended(header, unit=own_unit)
    follow_up = rules.follow_up
    if follow_up is not None:
        follow_up /= unit_ratio(unit, working_unit(rules))
    return draft.changed(unit=unit, follow_up=follow_up)


def as_time(draft: Draft, header: Label, column: Column) -> Column:
    """A column that is to hold times: with the format of its dates, or the unit of the others."""
    cells = draft.cells(header)
    if cells is None or _is_dated(column):
        return column
    if kind_of(cells) == "dates":
        return replace(column, format=date_format(cells, draft.rules.dayfirst), unit=None)
    rules = draft.rules
    # The working unit comes last, since the file's times may be in another.
    likely_units = [
        column.unit,
        unit_named_by(header),
        *units_in_file(rules).values(),
        *(other.unit for other in rules.columns.values()),
        working_unit(rules),
    ]
    return replace(column, unit=next(filter(None, likely_units), None))


def with_origin(draft: Draft, origin: Label, *, from_entry: bool = False) -> Draft:
    """Count time from a column or a date, from each person's entry, or with neither from 0."""
    for header in draft.rules.headers("origin"):
        if header != origin:
            draft = draft.amended(header, role="unused")
    column = draft.rules.columns.get(origin)
    if column is not None and column.role not in TIME_ROLES:
        column = replace(column, role="origin", note="")
        draft = draft.with_column(origin, as_time(draft, origin, column))
    return draft.changed(origin=origin, from_entry=from_entry, usual_origin=None)


def with_dayfirst(draft: Draft, dayfirst: bool | None) -> Draft:
    """Say whether dates begin with the day. They are then also written in that order."""
    for header, column in _time_columns(draft.rules).items():
        cells = draft.cells(header)
        if column.format is None or cells is None or cells.isna().all():
            continue
        # A year of two digits can only be read by its format, so that cannot be guessed anew.
        if "%y" not in column.format:
            draft = draft.amended(header, format=date_format(cells, dayfirst))
        elif dayfirst is not None and column.format.startswith("%m" if dayfirst else "%d"):
            swapped = "%m".join(part.replace("%m", "%d") for part in column.format.split("%d"))
            draft = draft.amended(header, format=swapped)
    return draft.changed(dayfirst=dayfirst)
