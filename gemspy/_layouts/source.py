"""A user's table of histories: which column plays which role, and its times as numbers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any, cast

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Mask, Times, Value
from gemspy._basics.checks import GemspyError, folded, listed, unknown, warn
from gemspy._basics.inputs import Label, OneOrMore, State
from gemspy._basics.states import state_names
from gemspy._files.dates import DAYS, TimeColumns, days_of
from gemspy._files.read import ROW_NAMES, find_column, need_column
from gemspy._histories.stays import WEIGHT, GivenStates, Rows

#: The headers by which each role is known.
ROLES = {
    "person": (
        *("person", "id", "person_id", "patient_id", "patid", "patnr", "ptnum", "pid", "patient"),
        *("subject", "subject_id", "subjid", "usubjid", ROW_NAMES),
    ),
    "state": ("state", "from", "istate"),
    "next": ("next", "to", "next_state"),
    "entry": ("entry", "tstart", "start", "entry_date", "start_date", "entry_time"),
    "exit": ("exit", "tstop", "stop", "end", "exit_date", "end_date", "exit_time"),
    "time": ("time", "years", "months", "days", "date", "futime", "ftime", "etime", "duration"),
    "status": ("status", "fstatus", "event"),
    "event": ("event", "cause"),
    "initial_state": ("initial_state",),
    "follow_up": ("follow_up",),
    "elapsed": ("elapsed",),
    WEIGHT: (WEIGHT,),
}
_CENSORED = frozenset({"censor", "censored", "cens", "censoring"})
_WORDS = {"0": 0, "1": 1, "no": 0, "yes": 1, "n": 0, "y": 1, "false": 0, "true": 1}


@dataclass
class Source:
    """A table and its options. A layout takes columns from it; the rest are covariates."""

    table: pd.DataFrame
    columns: Mapping[str, Label]
    states: GivenStates | None
    absorbing: OneOrMore[State] | None
    events: Mapping[str, tuple[Label, Label]] | None
    transitions: Iterable[tuple[State, State]] | None
    follow_up: float | str | None
    censored: OneOrMore[Label] | None
    origin: str | date | np.datetime64 | None
    unit: str
    dayfirst: bool | None
    used: set[Label] = field(default_factory=set)
    #: The moves that the table says are possible, as its labels.
    possible: list[tuple[Label, Label]] = field(default_factory=list)

    def __post_init__(self) -> None:
        for role in self.columns.keys() - ROLES.keys():
            raise unknown("role", role, ROLES, "columns")
        self.columns = {role: self.named(name, False) for role, name in self.columns.items()}
        ids = self.take("person")
        self.person = self.table.index.to_series() if ids is None else self.table[ids]
        if ids is None and self.table.index.name == "line":
            self.person = pd.Series(np.arange(1, len(self.table) + 1), self.table.index)
        self.rows, self.has_ids = Rows(self.person), ids is not None
        self.rows.refuse(self.person.isna().to_numpy(), "The person is missing", "Fill it in.")

    def find(self, role: str) -> Label | None:
        """The column that plays a role, or None."""
        if role in self.columns:
            return self.columns[role]
        taken = self.used | set(self.columns.values())
        return find_column(self.table[[c for c in self.table if c not in taken]][:0], *ROLES[role])

    def has(self, *roles: str) -> bool:
        """Whether there is a column for each role."""
        return all(self.find(role) is not None for role in roles)

    def take(self, role: str) -> Label | None:
        """Use up the column of a role, if there is one."""
        column = self.find(role)
        self.used.add(column)
        return column

    def need(self, role: str) -> Label:
        """Use up the column of a role."""
        if role == "person" and self.has_ids:
            return None
        if not self.has(role):
            raise GemspyError(
                f"The table has no column for the {role}, such as {listed(ROLES[role], 4)}. It has "
                f"{listed(self.table.columns, 30)}. Name it, as in columns={{{role!r}: …}}."
            )
        return self.take(role)

    def named(self, name: Label, use: bool = True) -> Label:
        """A column that the user named."""
        column = need_column(self.table, "The table", name)
        self.used.update([column] * use)
        return column

    def state_names(self) -> tuple[str, ...]:
        """Check the states, for a layout that needs them as names."""
        return state_names(cast("int | Iterable[str]", self.states))

    def one_row_each(self) -> None:
        """Refuse a person with several rows."""
        self.rows.refuse(
            self.person.duplicated().to_numpy(),
            "A person has a second row, but this layout has one for each",
            "Drop it, or choose another layout.",
        )

    def times(
        self, columns: Iterable[Label | None], entry: Label | None
    ) -> dict[Label | None, Times]:
        """Columns as times; under None, the time 0. Dates count from ``origin``.

        By default that is each person's first date in the column ``entry``.
        """
        columns = [column for column in (*columns, entry) if column is not None]
        anchor = None if self.origin is None else find_column(self.table, self.origin)
        self.used.add(anchor)
        read = TimeColumns(self.table, [*columns, *[anchor] * (anchor is not None)], self.dayfirst)
        zero: Value = 0.0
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
        elif read.kind == "dates":
            if entry is None:
                raise GemspyError("The times are dates: name the column of time 0 in origin=.")
            zero = (
                pd.Series(read[entry]).groupby(self.person.to_numpy()).transform("min").to_numpy()
            )
        elif entry is not None and np.all(np.abs(read[entry] - 45_000) < 9_000):
            warn(
                f"The times in {entry!r} look like a spreadsheet's numbers for dates, and are "
                "taken as they are. Format them as dates, or give origin= a column of time 0."
            )
        unit = 1.0 if read.kind == "numbers" else DAYS[self.unit]
        times = {column: (read[column] - zero) / unit for column in columns}
        for column, values in times.items():
            self.rows.refuse(values < 0, f"The {column} is before time 0", "Correct it.")
        return times | {None: np.zeros(len(self.table))}

    def flags(self, column: Label) -> Array:
        """A column of statuses as 0, 1 or NaN."""
        where, distinct = pd.factorize(self.table[column])
        words = (str(int(v) if v in (0, 1) else v).lower() for v in distinct)
        flags = np.array([*(_WORDS.get(word, -1) for word in words), np.nan])[where]
        self.rows.refuse(flags < 0, f"The {column} is not 0 or 1", "Use 1 for an event, else 0.")
        return np.asarray(flags)

    def is_censored(self, labels: pd.Series, zero: bool) -> Mask:
        """Which labels mark censoring; with ``zero``, the code 0 is one by default."""
        where, distinct = pd.factorize(labels)
        marks = _CENSORED | ({"0", "false", "no"} if zero else set())
        if self.censored is not None:
            marks = frozenset(folded(mark) for mark in np.array(self.censored, ndmin=1).tolist())
        words = (folded(f"{v:g}" if isinstance(v, float) else v) for v in distinct)
        return np.asarray(np.array([*(word in marks for word in words), False])[where])

    def labels(self, column: Label) -> pd.Series:
        """A column of states: by the names beside its numbers, if it was exported with those."""
        names = find_column(self.table, f"{column}_name")
        if names is not None and self.table[column].dtype.kind in "iuf":
            self.used.add(names)
            pairs = self.table[[column, names]].dropna().drop_duplicates()
            if self.states is None or isinstance(self.states, _Found):
                found = {**(self.states or {}), **dict(pairs.to_numpy().tolist())}
                self.states = _Found(sorted((code, str(name)) for code, name in found.items()))
        return self.table[column]

    def stays(self, rows: Index | slice, columns: Mapping[str, object]) -> pd.DataFrame:
        """A table of stays, each from one of the rows, with that row's covariates."""
        own = {"person": self.person.to_numpy()[rows], **columns}
        for role in ("elapsed", WEIGHT):
            if (column := self.take(role)) is not None:
                own[role] = self.table[column].to_numpy()[rows]
        rest = self.table[[c for c in self.table if c not in self.used]].iloc[rows]
        reserved = {*own, "event"}
        rest = rest.rename(columns=lambda c: f"{c} (covariate)" if folded(c) in reserved else c)
        values: dict[str, Any] = {k: getattr(v, "array", v) for k, v in own.items()}
        return rest.assign(**values)


class _Found(dict[Label, str]):
    """Names of states that came from the table."""
