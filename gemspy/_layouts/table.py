"""A table together with its codebook: the people, the times and the states in its columns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Mask, Times
from gemspy._basics.checks import GemspyError, folded, listed, unknown
from gemspy._basics.inputs import Label
from gemspy._codebooks.columns import TIME_ROLES, Column
from gemspy._codebooks.rules import LAYOUTS, Rules
from gemspy._files.dates import DAYS, TimeColumns, TimeKind, days_of
from gemspy._files.read import find_column, numbers_in
from gemspy._histories.rows import Rows
from gemspy._histories.stays import COLUMNS, OPTIONAL
from gemspy._histories.weights import WEIGHT
from gemspy._layouts.values import Labels, meaning, without_missing

_RESERVED = frozenset(map(folded, (*COLUMNS, *OPTIONAL)))
#: The roles of columns that are written, but not needed for reading.
_NOT_READ = ("unused", "copy", "move_number")


def as_covariate(header: Label) -> Label:
    """The name of a covariate, which must not be that of a column of stays."""
    return f"{header} (covariate)" if folded(header) in _RESERVED else header


def people_of(table: pd.DataFrame, header: Label | None) -> pd.Series:
    """Each row's person: the column of ids, or else a file's rows from 1, or else the index."""
    if header is not None:
        return table[header]
    if table.index.name == "line":
        return pd.Series(np.arange(1, len(table) + 1), table.index)
    return table.index.to_series()


def has_repeats(person: pd.Series) -> bool:
    """Whether anybody has several rows."""
    if person.dtype.kind in "iu" and person.is_monotonic_increasing:
        return not np.diff(person.to_numpy()).all()
    return not person.iloc[:1000].is_unique or not person.is_unique


def refuse_second_rows(person: pd.Series) -> None:
    """Refuse a person with several rows. A missing id is a fault of another kind."""
    if has_repeats(person):
        Rows(person).refuse(
            (person.duplicated() & person.notna()).to_numpy(),
            "A person has a second row, but this layout has one for each",
            "If the rows are different endpoints, keep those of one. If each is a unit of its own, "
            "such as an eye, pass columns={'person': None}, or give no column of a codebook the "
            "role person. If they are periods, name their entry and exit in columns=. If they are "
            'samples or visits, a codebook with further_rows = "ignore" reads only the first.',
            suggestions=[{"columns": {"person": None}}, {"columns": ...}],
            blames_people=False,
        )


class Status(NamedTuple):
    """What a column of statuses says of each row."""

    #: The position among `states` of the state that was entered, or -1 if none was.
    target: Array
    #: The states that its values name. None stands for an event whose state it does not name.
    states: list[str | None]
    missing: Mask

    @property
    def happened(self) -> Mask:
        """The rows with an event."""
        return np.asarray(self.target >= 0)


@dataclass(frozen=True)
class CodedTable:
    """A table whose columns are spelt as in its codebook, and the person of each row."""

    table: pd.DataFrame
    rules: Rules
    person: pd.Series

    @classmethod
    def of(cls, table: pd.DataFrame, rules: Rules) -> "CodedTable":
        """Find a codebook's columns in a table, and keep the rows of the analysis."""
        rules = _with_headers_of(table, rules)
        words = {
            header: (*column.missing, *rules.missing)
            for header, column in rules.columns.items()
            if header in table and (column.missing or rules.missing)
        }
        if words:
            table = without_missing(table, words)
        coded = cls(table, rules, people_of(table, rules.header("person")))
        header = rules.header("include")
        if header is not None:
            values = Labels.of(table[header])
            coded = coded.where(values.rows(values.among(rules.columns[header].keep)))
            if not len(coded):
                raise GemspyError(f"No row has a value that the codebook keeps in {header!r}.")
        if rules.further_rows == "ignore" and LAYOUTS[rules.layout].one_row_each:
            coded = coded.where((~coded.person.duplicated() | coded.person.isna()).to_numpy())
        return coded

    def where(self, is_kept: Mask) -> "CodedTable":
        """The table with only some rows."""
        return replace(self, table=self.table[is_kept], person=self.person[is_kept])

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def rows(self) -> Rows:
        """For errors that name people and rows."""
        return Rows(self.person)

    def times(self, header: Label | None) -> Times:
        """A column as times since time 0, in the codebook's unit. None gives zeros."""
        if header is None:
            return np.zeros(len(self))
        column = self.rules.columns[header]
        times = self._raw_times[header]
        origin = origin_column(self.rules)
        # Beside dates, a plain number is a time since the origin already.
        if origin is not None and column.counts_like(origin):
            assert self.origins is not None
            times = times - self.origins * unit_ratio(origin.time_unit, column.time_unit)
        if column.holds_dates and (origin is None or not origin.holds_dates):
            raise GemspyError(
                f"The column {header!r} holds dates, so the codebook needs a date as its origin, "
                "or from_entry = true."
            )
        ratio = unit_ratio(self.rules.unit, column.time_unit)
        if ratio != 1:
            times = times / ratio
        self.rows.refuse(times < 0, f"The {header} is before time 0", "Correct it.")
        return times

    @cached_property
    def origins(self) -> Times | None:
        """Each row's time 0, as `origin_column` has it; None if times count from 0."""
        rules = self.rules
        if rules.from_entry:
            entries = pd.Series(self._raw_times[entry_header(rules)])
            return entries.groupby(self.person.to_numpy()).transform("min").to_numpy()
        if rules.origin is None:
            return None
        if rules.origin in rules.columns:
            origins = self._raw_times[rules.origin]
            self.rows.refuse(np.isnan(origins), f"The {rules.origin} is missing", "Fill it in.")
            return origins
        (day,) = days_of([rules.origin], self._raw_times.dayfirst)
        if np.isnan(day):
            raise GemspyError(
                "origin must be a column, or among dates a date such as '2020-01-31'; got "
                f"{rules.origin!r}. The columns are {listed(self.table.columns, 30)}."
            )
        return np.full(len(self), day)

    @cached_property
    def _raw_times(self) -> TimeColumns:
        rules = self.rules
        kinds = {
            header: _time_kind(column)
            for header, column in rules.columns.items()
            if _is_read(header, rules) and (column.role in TIME_ROLES or header == rules.origin)
        }
        table = self.table.copy(deep=False)
        for header in kinds:
            written = rules.columns[header].format or ""
            if "%y" in written:  # Only a declared format lets a year have two digits.
                cells = table[header].astype(object)
                dates = pd.to_datetime(cells, format=written, errors="coerce")
                table[header] = dates.astype(str).where(dates.notna(), cells)
        return TimeColumns(table, kinds, rules.dayfirst)

    def status(self, header: Label) -> Status:
        """A column of statuses or causes, every value of which the codebook must list."""
        column = self.rules.columns[header]
        values = Labels.of(self.table[header])
        is_censored = values.among(column.censored)
        is_plain_event = values.among(column.happened)
        names = [meaning(label, dict(column.codes)) for label in values.labels]
        is_known = (
            is_censored | is_plain_event | np.array([name is not None for name in names], bool)
        )
        known = listed([*column.codes, *column.happened, *column.censored])
        self.rows.refuse(
            values.rows(~is_known),
            f"The {header} is none of {known}",
            "Correct it, or add it to the column's codes, happened, censored or missing.",
            blames_people=False,
        )
        states: list[Any] = list(dict.fromkeys([*column.codes.values(), None]))
        targets = np.where(is_censored, -1, [states.index(name) for name in names])
        target = np.append(targets, -1).astype(np.int16)[values.codes]
        return Status(target, states, missing=values.codes < 0)

    def states_in(self, header: Label) -> pd.Series:
        """A column of states by their names, with censoring as a missing value.

        A value without a code stays as it is, and is then taken for a name or a position.
        """
        column = self.rules.columns[header]
        if not column.codes and not column.censored and column.role != "next":
            return self.table[header]
        values = Labels.of(self.table[header])
        names = [meaning(label, dict(column.codes)) or label for label in values.labels]
        is_censored = values.among(column.censored)
        states = dict.fromkeys(np.array(names, object)[~is_censored])
        position = {state: k for k, state in enumerate(states)}
        codes = np.where(is_censored, -1, [position.get(name, -1) for name in names])
        codes = np.append(codes, -1).astype(values.codes.dtype)[values.codes]
        named = pd.Categorical.from_codes(codes, pd.Index(list(states), dtype=object))
        return pd.Series(named, self.table.index, name=header)

    def state_position(self, name: str | None, header: Label) -> int:
        """The position among the codebook's states of one that a column names."""
        if name is None:
            raise GemspyError(
                f"The codebook does not say which state the column {header!r} leads to. Give it "
                'event = "…", or codes.'
            )
        if name not in self.rules.states:
            raise unknown("state", name, self.rules.states, f"the codebook's column {header!r}")
        return self.rules.states.index(name)

    def stays(self, rows: Index | slice, columns: Mapping[str, object]) -> pd.DataFrame:
        """A table of stays, each from one of the rows, with that row's covariates."""
        own: dict[Label, Any] = {"person": self.person.array[rows]}
        own.update((name, getattr(values, "array", values)) for name, values in columns.items())
        for role in ("elapsed", WEIGHT):
            header = self.rules.header(role)
            if header is not None:
                own[role] = self.table[header].array[rows]
        header = self.rules.header("elapsed")
        if header is not None:
            ratio = unit_ratio(self.rules.unit, self.rules.columns[header].unit)
            if ratio != 1:
                own["elapsed"] = numbers_in(self.table, header, blanks=True)[rows] / ratio
        covariates = [header for header, one in self.rules.columns.items() if one.is_covariate]
        for header in covariates:
            own[as_covariate(header)] = self.table[header].array[rows]
        stays = pd.DataFrame(own, self.table.index[rows], copy=False)
        text = set(self.table.attrs.get("text", ()))
        stays.attrs["text"] = [as_covariate(header) for header in covariates if header in text]
        return stays


def entry_header(rules: Rules) -> Label:
    """The column whose first time is a person's entry."""
    header = rules.header("entry")
    if header is None and rules.layout in ("changes", "entry_times"):
        return rules.header("time")
    if header is None:
        raise GemspyError('from_entry = true needs a column with role = "entry".')
    return header


def origin_column(rules: Rules) -> Column | None:
    """The form in which a codebook's time 0 is given, or None if times count from 0."""
    if rules.from_entry:
        return rules.columns[entry_header(rules)]
    if rules.origin is None:
        return None
    return rules.columns.get(rules.origin, Column("origin", "date"))


def unit_ratio(unit: str | None, other: str | None) -> float:
    """How many of the `other` unit make one `unit`. It is 1 unless both are known."""
    return 1.0 if unit is None or other is None or unit == other else DAYS[unit] / DAYS[other]


def _time_kind(column: Column) -> TimeKind:
    if column.holds_dates:
        return "dates"
    return "durations" if column.type == "duration" else "numbers"


def _is_read(header: Label, rules: Rules) -> bool:
    """Whether reading needs a column. A length is needed only where no column has the end."""
    column = rules.columns[header]
    if column.covariate or header == rules.origin:
        return True
    if column.role == "length":
        return rules.header("exit") is None and rules.header("time") is None
    return column.role not in _NOT_READ


def _with_headers_of(table: pd.DataFrame, rules: Rules) -> Rules:
    """The rules with each header spelt as in the table, which may differ in case and spacing."""
    origin = rules.header("origin") if rules.origin is None else rules.listed_as(rules.origin)
    rules = rules if origin is None else replace(rules, origin=origin)
    spelling = {}
    for header in rules.columns:
        found = find_column(table, header)
        if found is None and _is_read(header, rules):
            raise GemspyError(
                f"The table has no column {header!r}, which the codebook lists. It has "
                f"{listed(table.columns, 30)}. Correct the header there, or remove its line."
            )
        spelling[header] = header if found is None else found
    columns = {}
    for header, column in rules.columns.items():
        if column.of is not None:
            partner = rules.listed_as(column.of)
            if partner is None:
                raise unknown("column", column.of, rules.columns, f"the codebook's {header!r}")
            column = replace(column, of=spelling[partner])
        columns[spelling[header]] = column
    rules = replace(rules, columns=columns, origin=spelling.get(rules.origin, rules.origin))
    if rules.unit is None and any(one.time_unit for one in columns.values()):
        units = [one.time_unit for one in columns.values() if one.role in TIME_ROLES]
        rules = replace(rules, unit=next(filter(None, units), None))
    return rules
