"""A user's table of histories: which column plays which role, and its times as numbers."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Index, Times, Value, is_zero
from gemspy._basics.checks import GemspyError, folded, listed, unknown, warn
from gemspy._basics.inputs import Label, OneOrMore, State
from gemspy._basics.states import state_names
from gemspy._files.dates import DAYS, TimeColumns, days_of, kind_of
from gemspy._files.read import find_column, need_column
from gemspy._histories.coding import GivenStates
from gemspy._histories.rows import Rows
from gemspy._histories.stays import COLUMNS, OPTIONAL
from gemspy._histories.weights import WEIGHT
from gemspy._layouts.headers import ROLES, names_date, time_header

#: A state's time and status, or a time alone that is missing where it was not entered.
EventColumns: TypeAlias = tuple[Label, Label | None] | str
_MOST_CODES = 30
#: Numbers that may be dates: calendar years, and days as spreadsheets, SAS, Stata and R count them.
_YEARS, _DAY_COUNTS = (1800, 2200), (2200, 80_000)


class _Unsaid(str):
    """A default that can be told from the same word, given by the user."""

    __slots__ = ()


#: Dates become days by default, but plain numbers are not thereby said to be days.
DAYS_IF_DATES: str = _Unsaid("days")
_RESERVED = frozenset(map(folded, (*COLUMNS, *OPTIONAL)))


@dataclass(eq=False)
class Source:
    """A table and its options. A layout takes columns from it; the rest are covariates."""

    table: pd.DataFrame
    columns: Mapping[str, Label | None]
    states: GivenStates | None
    absorbing: OneOrMore[State] | None
    events: Mapping[str, EventColumns] | None
    transitions: Iterable[tuple[State, State]] | None
    follow_up: float | str | None
    censored: OneOrMore[Label] | None
    origin: str | date | np.datetime64 | None
    unit: str
    dayfirst: bool | None
    covariates: Sequence[Label] | None = None
    #: What has been made of each column so far.
    roles: dict[Label, str] = field(default_factory=dict)
    #: The time that goes with each status that has been paired.
    timed: dict[Label, Label] = field(default_factory=dict)
    #: The moves that the table says are possible, as its labels.
    possible: list[tuple[Label, Label]] = field(default_factory=list)
    #: The units that the times have been found to be in.
    units: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        if not isinstance(self.columns, Mapping):
            raise GemspyError(
                f"columns must be a dict such as {{'time': 'days'}}; got {self.columns!r:.60}. To "
                "choose the covariates, use covariates=.",
                suggestions=[{"covariates": ...}],
            )
        for role in self.columns.keys() - ROLES.keys():
            raise unknown("role", role, ROLES, "columns")
        self.columns = {
            role: None if name is None else self.named(name) for role, name in self.columns.items()
        }
        if self.covariates is not None:
            self.covariates = [self.named(name) for name in self.covariates]
        self._few: dict[Label, list[Label] | None] = {}
        self._kinds: dict[Label, str | None] = {}
        self._days: dict[Label, Times] = {}
        ids = self.take("person")
        self.person = self.table.index.to_series() if ids is None else self.table[ids]
        if ids is None and self.table.index.name == "line":
            self.person = pd.Series(np.arange(1, len(self.table) + 1), self.table.index)
        self.rows, self.has_ids = Rows(self.person), ids is not None
        self.rows.refuse(self.person.isna().to_numpy(), "The person is missing", "Fill it in.")

    @cached_property
    def repeats(self) -> bool:
        """Whether anybody has several rows."""
        if self.person.dtype.kind in "iu" and self.person.is_monotonic_increasing:
            return not np.diff(self.person.to_numpy()).all()
        return not self.person.iloc[:1000].is_unique or not self.person.is_unique

    def free(self) -> list[Label]:
        """The columns that have no role so far, and that the user has not called covariates."""
        taken = {*self.roles, *(self.covariates or ())}
        return [column for column in self.table.columns if column not in taken]

    def find(self, role: str) -> Label | None:
        """The column that plays a role, or None."""
        if role in self.columns:
            return self.columns[role]
        free = [column for column in self.free() if column not in self.columns.values()]
        return find_column(pd.DataFrame(columns=free), *ROLES[role])

    def has(self, *roles: str) -> bool:
        """Whether there is a column for each role."""
        return all(self.find(role) is not None for role in roles)

    def take(self, role: str) -> Label | None:
        """Use up the column of a role, if there is one."""
        return self.take_as(self.find(role), role.replace("_", " "))

    def take_as(self, column: Label | None, role: str) -> Label | None:
        """Note what is made of a column. The first role that it is given stays."""
        if column is not None:
            self.roles.setdefault(column, role)
        return column

    def need(self, role: str) -> Label:
        """Use up the column of a role."""
        if role == "person" and self.has_ids:
            return None
        if not self.has(role):
            usual = [name for name in ROLES[role] if not name.startswith("_")]
            raise GemspyError(
                f"The table has no column for the {role}, such as {listed(usual, 4)}. It has "
                f"{listed(self.table.columns, 30)}. Name it, as in columns={{{role!r}: …}}.",
                suggestions=[{"columns": {role: ...}}],
            )
        return self.take(role)

    def named(self, name: Label) -> Label:
        """A column that the user named."""
        return need_column(self.table, "The table", name)

    def few_values(self, column: Label) -> list[Label] | None:
        """The distinct values of a column of codes or words; None for any other column."""
        if column not in self._few:
            self._few[column] = _few_values(self.table[column])
        return self._few[column]

    def kind(self, column: Label) -> str | None:
        """``"dates"``, or ``"numbers"`` also for durations; None if a column can hold no times."""
        if column not in self._kinds:
            values = self.table[column]
            kind = kind_of(values)
            if kind == "numbers" and values.dtype.kind not in "iuf":
                numbers = pd.to_numeric(values.iloc[:200].dropna().astype(object), errors="coerce")
                kind = kind if values.dtype.kind != "b" and numbers.notna().mean() >= 0.5 else None
            self._kinds[column] = "numbers" if kind == "durations" else kind
        return self._kinds[column]

    def are_dates(self, columns: Iterable[Label]) -> bool:
        """Whether columns of times hold dates, even if those have been saved as numbers."""
        columns = list(columns)
        return any(self.kind(column) == "dates" for column in columns) or any(
            self._numbered(columns, span) for span in (_YEARS, _DAY_COUNTS)
        )

    def _numbered(self, columns: Sequence[Label], span: tuple[int, int]) -> bool:
        """Whether a header speaks of a date, and all the numbers lie in a span."""
        if not any(map(names_date, columns)):
            return False
        filled = [column for column in columns if self.table[column].notna().any()]
        return bool(filled) and all(
            self.kind(column) == "numbers"
            and not np.any((self.days(column) < span[0]) | (self.days(column) > span[1]))
            for column in filled
        )

    def days(self, column: Label) -> Times:
        """A column of times as numbers, to compare it with others of its kind."""
        if column not in self._days:
            alike = [column]
            if self.kind(column) == "dates" and self.dayfirst is None:
                # One date that shows whether the day comes first settles it for all.
                alike = [c for c in self.table.columns if self.kind(c) == "dates"]
            try:
                read = TimeColumns(self.table, alike, self.dayfirst)
            except GemspyError:
                # The fault may lie in a column that nobody needs.
                read, alike = TimeColumns(self.table, [column], self.dayfirst), [column]
            self._days |= {one: read[one] for one in alike}
        return self._days[column]

    def value_labels(self, column: Label) -> Mapping[Label, str]:
        """The label of each code, if the file had labels."""
        labels: Mapping[Label, str] = self.table.attrs.get("value_labels", {}).get(column, {})
        return labels

    def state_names(self) -> tuple[str, ...]:
        """Check the states, for a layout that needs them as names."""
        return state_names(cast("int | Iterable[str]", self.states))

    def one_row_each(self) -> None:
        """Refuse a person with several rows."""
        if self.repeats:
            self.rows.refuse(
                self.person.duplicated().to_numpy(),
                "A person has a second row, but this layout has one for each",
                "If the rows are different endpoints, keep those of one. If each is a unit of its "
                "own, such as an eye, pass columns={'person': None}. If they are periods, name "
                "their entry and exit in columns=.",
                suggestions=[{"columns": {"person": None}}, {"columns": ...}],
            )

    def times(
        self, columns: Iterable[Label | None], entry: Label | None
    ) -> dict[Label | None, Times]:
        """Columns as times; under None, the time 0. Dates count from ``origin``.

        By default that is each person's first date in the column ``entry``.
        """
        columns = [column for column in (*columns, entry) if column is not None]
        anchor = None if self.origin is None else find_column(self.table, self.origin)
        self.take_as(anchor, "time 0")
        read = TimeColumns(self.table, [*columns, *[anchor] * (anchor is not None)], self.dayfirst)
        zero: Value = 0.0
        in_days = read.kind != "numbers" or self._numbered(columns, _DAY_COUNTS)
        # Calendar years with a column of entry are a time scale of their own.
        dated = self.are_dates(columns) and (in_days or entry is None)
        if anchor is not None:
            zero = read[anchor]
            self.rows.refuse(np.isnan(zero), f"The {anchor} is missing", "Fill it in.")
        elif self.origin is not None:
            zero = days_of([self.origin], read.dayfirst)[0]
            if read.kind != "dates" or np.isnan(zero):
                raise GemspyError(
                    f"origin must be a column, or among dates a date such as '2020-01-31'; got "
                    f"{self.origin!r}. The columns are {listed(self.table.columns, 30)}."
                )
        elif dated:
            if entry is None:
                dates = [c for c in self.free() if self.are_dates([c])]
                choices = " or ".join(f"origin={column!r}" for column in dates) or "origin="
                raise GemspyError(
                    f"The times are dates: name the column of time 0 in {choices}.",
                    suggestions=[{"origin": column} for column in dates] or [{"origin": ...}],
                )
            zero = (
                pd.Series(read[entry]).groupby(self.person.to_numpy()).transform("min").to_numpy()
            )
        elif entry is not None and 36_000 < read[entry].min() <= read[entry].max() < 54_000:
            warn(
                f"The times in {entry!r} look like a spreadsheet's numbers for dates, and are "
                "taken as they are. Format them as dates, or give origin= a column of time 0.",
                suggestions=[{"origin": ...}],
            )
        unit = DAYS[self.unit] if in_days else 1.0
        headers = [time_header(column) for column in columns]
        named = {header.unit for header in headers if header and header.unit}
        self.units |= {str(self.unit)} if in_days else named
        plainly = unit == 1 and is_zero(zero)
        times = {c: read[c] if plainly else (read[c] - zero) / unit for c in columns}
        for column, values in times.items():
            self.rows.refuse(values < 0, f"The {column} is before time 0", "Correct it.")
        return times | {None: np.zeros(len(self.table))}

    def time_unit(self) -> str | None:
        """The unit of the times that were read: as the table shows it, or as the user says."""
        told = None if isinstance(self.unit, _Unsaid) else self.unit
        if told and self.units - {told}:
            warn(
                f"unit={told!r} converts only dates. These times are numbers, whose headers say "
                f"{listed(sorted(self.units))}, and stay as they are. Divide them yourself.",
                suggestions=[{"unit": told}],
            )
        return None if len(self.units) > 1 else next(iter(self.units), told)

    def labels(self, column: Label) -> pd.Series:
        """A column of states: by the names beside its numbers, if it was exported with those."""
        names = find_column(self.table, f"{column}_name")
        if names is not None and self.table[column].dtype.kind in "iuf":
            self.take_as(names, f"names of {column!r}")
            pairs = self.table[[column, names]].dropna().drop_duplicates()
            if self.states is None or isinstance(self.states, _Found):
                found = {**(self.states or {}), **dict(pairs.to_numpy().tolist())}
                self.states = _Found(sorted((code, str(name)) for code, name in found.items()))
        return self.table[column]

    def stays(self, rows: Index | slice, columns: Mapping[str, object]) -> pd.DataFrame:
        """A table of stays, each from one of the rows, with that row's covariates."""
        own: dict[Label, object] = {"person": self.person.array[rows]}
        own.update(columns.items())
        for role in ("elapsed", WEIGHT):
            if (column := self.take(role)) is not None:
                own[role] = self.table[column].array[rows]
        kept = self.free() if self.covariates is None else self.covariates
        own |= {as_covariate(column): self.table[column].array[rows] for column in kept}
        values: dict[Label, Any] = {k: getattr(v, "array", v) for k, v in own.items()}
        stays = pd.DataFrame(values, self.table.index[rows], copy=False)
        text = self.table.attrs.get("text", ())
        stays.attrs["text"] = [as_covariate(column) for column in text if column in kept]
        return stays


def as_covariate(header: Label) -> Label:
    """The name of a covariate, which must not be that of a column of stays."""
    return f"{header} (covariate)" if folded(header) in _RESERVED else header


def _few_values(column: pd.Series) -> list[Label] | None:
    if column.dtype.kind in "Mm":
        return None
    for rows in (column.iloc[:2000], column):
        distinct = pd.Series(rows.unique()).dropna()
        whole = distinct.dtype.kind != "f" or ((distinct % 1 == 0) & (distinct.abs() < 1e15)).all()
        if len(distinct) > _MOST_CODES or not whole:
            return None
    return [*(distinct.astype(int) if distinct.dtype.kind == "f" else distinct).tolist()]


class _Found(dict[Label, str]):
    """Names of states that came from the table."""
