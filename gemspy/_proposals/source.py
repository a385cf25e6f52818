"""A user's table and arguments, with the codebook that is being drafted for them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Mask, Times
from gemspy._basics.checks import GemspyError, folded, listed, unknown
from gemspy._basics.inputs import Label, OneOrMore, State
from gemspy._basics.states import several, state_names
from gemspy._codebooks.columns import Column
from gemspy._codebooks.rules import Rules
from gemspy._files.dates import TimeColumns, TimeKind, kind_of
from gemspy._files.read import find_column, need_column
from gemspy._histories.coding import GivenStates
from gemspy._histories.rows import Rows
from gemspy._layouts.table import has_repeats, people_of
from gemspy._layouts.values import Labels, meaning, without_missing
from gemspy._proposals.headers import ROLES
from gemspy._proposals.missing import missing_words

#: A state's time and status, or a time alone that is missing where it was not entered.
EventColumns: TypeAlias = tuple[Label, Label | None] | str
#: The marks of censoring for all statuses, or by the header of each.
GivenCensoring: TypeAlias = OneOrMore[Label] | Mapping[Any, OneOrMore[Label]]
#: A column with more distinct values than this holds no codes.
_MOST_CODES = 30
#: So many of the first rows mostly show what a column is.
_FIRST_ROWS = 2000


class _Default(str):
    """A default that can be told from the same word, given by the user."""

    __slots__ = ()


#: Dates become days by default, but plain numbers are not thereby said to be days.
DAYS_IF_DATES: str = _Default("days")


@dataclass(frozen=True, kw_only=True)
class Arguments:
    """The arguments of `read_histories` that fill in parts of a codebook."""

    layout: str | None = None
    columns: Mapping[str, Label | None] = field(default_factory=dict)
    states: GivenStates | None = None
    absorbing: OneOrMore[State] | None = None
    events: Mapping[str, EventColumns] | None = None
    transitions: Iterable[tuple[State, State]] | None = None
    follow_up: float | str | None = None
    censored: GivenCensoring | None = None
    origin: str | date | np.datetime64 | None = None
    unit: str = DAYS_IF_DATES
    dayfirst: bool | None = None
    zero_length: str = "keep"
    covariates: Sequence[Label] | None = None

    @property
    def told_unit(self) -> str | None:
        """The unit, if the user gave one."""
        return None if isinstance(self.unit, _Default) else self.unit

    @property
    def names_outcome(self) -> bool:
        """Whether the user has said which columns hold the outcome."""
        return self.events is not None or {"time", "status"} <= self.columns.keys()


class Source:
    """A table from which a layout takes columns. Those that are left become covariates.

    Attributes
    ----------
    table : DataFrame
        The user's table, without the words that some conventions have for a missing value.
    given : Arguments
    named : dict
        From a role to the header that the user or a convention names for it, or None for no column.
    draft : dict
        What has been made of each column so far.
    settings : dict
        The other fields of the codebook's `Rules` that have been settled.
    states : list or dict or None
        The user's states, or names for them that the table gives.
    """

    def __init__(self, table: pd.DataFrame, given: Arguments) -> None:
        self.given = given
        self._missing_words = missing_words(table)
        self.table = without_missing(table, self._missing_words)
        for role in given.columns.keys() - ROLES.keys():
            raise unknown("role", role, ROLES, "columns")
        self.named = {
            role: None if name is None else self.column_named(name)
            for role, name in given.columns.items()
        }
        self.covariates = None
        if given.covariates is not None:
            self.covariates = [self.column_named(name) for name in given.covariates]
        self.states = given.states
        self.draft: dict[Label, Column] = {}
        self.settings: dict[str, Any] = {}
        #: The time that goes with each status that has been paired.
        self.time_of: dict[Label, Label] = {}
        self._by_folded_header = defaultdict(list)
        for header in self.table.columns:
            self._by_folded_header[folded(header)].append(header)
        self._few_values: dict[Label, list[Label] | None] = {}
        self._kinds: dict[Label, TimeKind | None] = {}
        self._days: dict[Label, Times] = {}
        self.person = people_of(self.table, self.take("person"))

    @property
    def has_ids(self) -> bool:
        """Whether a column says whose each row is."""
        return any(column.role == "person" for column in self.draft.values())

    @property
    def rows(self) -> Rows:
        """For errors that name people and rows."""
        return Rows(self.person)

    @cached_property
    def repeats(self) -> bool:
        """Whether anybody has several rows."""
        return has_repeats(self.person)

    def keep_rows(self, is_kept: Mask) -> None:
        """Go on with only some rows. Call it before any column has been looked at."""
        self.table = self.table[is_kept]
        self.person = self.person[is_kept]

    # Finding columns

    def column_named(self, name: Label) -> Label:
        """The header of a column that the user named."""
        return need_column(self.table, "The table", name)

    def free(self) -> list[Label]:
        """The columns that have no role so far, and that the user has not called covariates."""
        taken = {*self.draft, *(self.covariates or ())}
        return [header for header in self.table.columns if header not in taken]

    def find(self, role: str) -> Label | None:
        """The column that is named for a role, or else a free one with a usual header; or None."""
        if role in self.named:
            return self.named[role]
        for name in ROLES[role]:
            alike = [
                header
                for header in self._by_folded_header.get(folded(name), ())
                if header not in (*self.named.values(), *(self.covariates or ()))
                and header not in self.draft
            ]
            if alike:
                return alike[0] if len(alike) == 1 else find_column(self.table[alike], name)
        return None

    def has(self, *roles: str) -> bool:
        """Whether there is a column for each role."""
        return all(self.find(role) is not None for role in roles)

    def need(self, role: str) -> Label:
        """The column of a role, which must be there."""
        header = self.find(role)
        if header is None:
            usual = [name for name in ROLES[role] if not name.startswith("_")]
            raise GemspyError(
                f"The table has no column for the {role}, such as {listed(usual, 4)}. It has "
                f"{listed(self.table.columns, 30)}. Name it, as in columns={{{role!r}: …}}.",
                suggestions=[{"columns": {role: ...}}],
            )
        return header

    def need_ids(self) -> None:
        """Refuse a table without a column that says whose each row is."""
        if not self.has_ids:
            self.need("person")

    # Drafting

    def take(self, role: str) -> Label | None:
        """Give a role to its column, if there is one."""
        return self.assign(self.find(role), role)

    def assign(self, header: Label | None, role: str, **settings: Any) -> Label | None:
        """Draft a column, and return its header. The first role that it is given stays."""
        if header is not None and header not in self.draft:
            self.draft[header] = Column(role, **settings)
        return header

    def amend(self, header: Label, **settings: Any) -> None:
        """Change some settings of a column that has a role."""
        self.draft[header] = replace(self.draft[header], **settings)

    def set_aside(self, header: Label | None, why: str) -> None:
        """Use a column neither for the histories nor as a covariate."""
        self.assign(header, "unused", note=why)

    def assign_copy(self, header: Label, original: Label, why: str) -> None:
        """Set aside a column that repeats another, and note how it could be written again."""
        pairs = self.table[[original, header]].dropna()
        if self.few_values(original) and self.few_values(header):
            values = [Labels.of(pairs[name]) for name in (original, header)]
            seen = np.unique(np.column_stack([one.codes for one in values]), axis=0)
            codes = {values[0].labels[i]: values[1].labels[j] for i, j in seen}
            if len(codes) == len(seen):
                self.assign(header, "copy", of=original, codes=codes, note=why)
        if all(dtype.kind in "iuf" for dtype in pairs.dtypes) and pairs[original].sum() > 0:
            factor = float(pairs[header].sum() / pairs[original].sum())
            tolerance = 0.01 * pairs[header].max()
            if np.allclose(pairs[header], factor * pairs[original], rtol=0, atol=tolerance):
                self.draft.pop(header, None)
                self.assign(header, "copy", of=original, factor=float(f"{factor:.6g}"), note=why)
        self.set_aside(header, why)

    def rules(self, layout: str) -> Rules:
        """The codebook as far as it has been drafted."""
        text = set(self.table.attrs.get("text", ()))
        columns = {}
        for header, values in self.table.items():
            is_listed = self.covariates is not None and header in self.covariates
            role = "covariate" if self.covariates is None or is_listed else "unused"
            column = self.draft.get(header, Column(role))
            columns[header] = replace(
                column,
                type=_type_of(values, is_text=header in text),
                resolution=values.dt.unit if values.dtype.kind == "M" else "us",
                missing=self._missing_words.get(header, ()),
                covariate=is_listed and column.role != "covariate",
            )
        return Rules(
            layout=layout, columns=columns, zero_length=self.given.zero_length, **self.settings
        )

    # What the values are

    def few_values(self, header: Label) -> list[Label] | None:
        """The distinct values of a column of codes or words; None for any other column."""
        if header not in self._few_values:
            self._few_values[header] = _few_values(self.table[header])
        return self._few_values[header]

    def kind(self, header: Label) -> TimeKind | None:
        """``"dates"``, or ``"numbers"`` also for durations; None if a column can hold no times."""
        if header not in self._kinds:
            values = self.table[header]
            kind = kind_of(values)
            if kind == "numbers" and not _is_mostly_numbers(values):
                kind = None
            self._kinds[header] = "numbers" if kind == "durations" else kind
        return self._kinds[header]

    def days(self, header: Label) -> Times:
        """A column of times as numbers, to compare it with others of its kind."""
        if header in self._days:
            return self._days[header]
        alike = [header]
        if self.kind(header) == "dates" and self.given.dayfirst is None:
            # One date that shows whether the day comes first settles it for all.
            alike = [other for other in self.table.columns if self.kind(other) == "dates"]
        try:
            read = self.time_columns(alike)
        except GemspyError:
            # The fault may lie in a column that nobody needs.
            alike = [header]
            read = self.time_columns(alike)
        self._days |= {other: read[other] for other in alike}
        return self._days[header]

    def time_columns(self, headers: Iterable[Label]) -> TimeColumns:
        """Some columns, each read as the kind of time that its values show."""
        kinds = {header: kind_of(self.table[header]) for header in headers}
        return TimeColumns(self.table, kinds, self.given.dayfirst)

    def filled(self, header: Label) -> Mask:
        """The rows in which a column has a value."""
        return self.table[header].notna().to_numpy()

    def value_labels(self, header: Label) -> Mapping[Label, str]:
        """The label of each code, if the file had labels."""
        labels: Mapping[Label, str] = self.table.attrs.get("value_labels", {}).get(header, {})
        return labels

    # What the user said

    def state_names(self) -> tuple[str, ...]:
        """Check the states, for a layout that needs them as names."""
        return state_names(cast("int | Iterable[str]", self.states))

    def censoring_marks(self, header: Label = None) -> tuple[Label, ...] | None:
        """The values that the user says mark censoring in a column, or None if they do not say."""
        marks = self.given.censored
        if isinstance(marks, Mapping):
            by_header = {self.column_named(name): own for name, own in marks.items()}
            marks = by_header.get(header)
        return None if marks is None else several(marks)

    def take_state_names(self, header: Label) -> None:
        """Name a column's numbered states by a column of names beside it, as our exports have."""
        names = find_column(self.table, f"{header}_name")
        if names is None or self.table[header].dtype.kind not in "iuf":
            return
        self.assign_copy(names, header, f"names of {header!r}")
        if self.given.states is None:
            pairs = self.table[[header, names]].dropna().drop_duplicates()
            known = self.states if isinstance(self.states, Mapping) else {}
            found = {**known, **dict(pairs.to_numpy().tolist())}
            self.states = dict(sorted((code, str(name)) for code, name in found.items()))

    def given_name(self, label: Label) -> Label | None:
        """The state for which the user's dict of states has a value, or None."""
        return meaning(label, dict(self.states)) if isinstance(self.states, Mapping) else None


def _few_values(column: pd.Series) -> list[Label] | None:
    if column.dtype.kind in "Mm":
        return None
    for rows in (column.iloc[:_FIRST_ROWS], column):
        distinct = np.asarray(rows.unique())
        distinct = distinct[~pd.isna(distinct)]
        if len(distinct) > _MOST_CODES or (distinct.dtype.kind == "f" and not _are_whole(distinct)):
            return None
    return [*(distinct.astype(int) if distinct.dtype.kind == "f" else distinct).tolist()]


def _are_whole(numbers: Times) -> bool:
    return bool(np.all((numbers == np.floor(numbers)) & (np.abs(numbers) < 1e15)))


def _is_mostly_numbers(column: pd.Series) -> bool:
    if column.dtype.kind in "iufb":
        return column.dtype.kind != "b"
    cells = column.iloc[:200].dropna().astype(object)
    return bool(pd.to_numeric(cells, errors="coerce").notna().mean() >= 0.5)


def _type_of(column: pd.Series, *, is_text: bool) -> str:
    """A column's type, in the words of a codebook. Whole numbers with gaps are integers."""
    kind = column.dtype.kind
    if kind == "f":
        values = column.to_numpy()
        is_filled = ~np.isnan(values)
        has_gaps = is_filled.any() and not is_filled.all()
        return "integer" if has_gaps and _are_whole(values[is_filled]) else "number"
    if kind in "iubm":
        return {"b": "boolean", "m": "duration"}.get(kind, "integer")
    if isinstance(column.dtype, pd.CategoricalDtype):
        if is_text or kind_of(column) != "dates" or column.cat.categories.dtype.kind == "O":
            return "text" if is_text else "category"
        column = column.astype(column.cat.categories.dtype)
    content = "datetime" if column.dtype.kind == "M" else pd.api.types.infer_dtype(column)
    if content == "timedelta":
        return "duration"
    if column.dtype.kind == "M":
        return "date" if column.dropna().equals(column.dropna().dt.normalize()) else "datetime"
    return content if content in ("date", "datetime") else "text"
