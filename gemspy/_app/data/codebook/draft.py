"""A codebook that is being edited, beside the table that it describes."""

import io
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import Any, TypeAlias

import pandas as pd

from gemspy._app.limits import MOST_LEVELS
from gemspy._app.upload import Upload
from gemspy._basics.inputs import Label
from gemspy._codebooks.codebook import codebook_of, rules_in_text, rules_of
from gemspy._codebooks.columns import STATE_ROLES, Column, value_key
from gemspy._codebooks.rules import Rules
from gemspy._files.read import find_column, read_compact
from gemspy._layouts.by_person import cause_header
from gemspy._layouts.values import Labels, meaning
from gemspy._proposals.source import Arguments, Source

#: The roles of the columns whose values each need a meaning.
CODED_ROLES = ("status", "cause", *STATE_ROLES)


class Mark(Enum):
    """What a value can mean, other than a state."""

    CENSORED = "censored"
    #: An event whose state another column names.
    HAPPENED = "happened"
    MISSING = "missing"


#: What a value means: the name of a state, a mark, or None if the codebook does not say.
Meaning: TypeAlias = str | Mark | None


@dataclass(frozen=True, eq=False)
class Draft:
    """A codebook, which may be unfinished, with a line for each column of its table."""

    rules: Rules
    table: pd.DataFrame
    #: The distinct values of the columns that have been looked at. Edited drafts share them.
    _values: dict[Label, list[Label] | None] = field(default_factory=dict)

    @classmethod
    def of(cls, rules: Rules, table: pd.DataFrame) -> "Draft":
        """The draft of a codebook, with its headers spelt and ordered as in a table.

        Columns that it does not list are unused, and those that the table lacks come last.
        """
        spelling = {}
        for header in rules.columns:
            found = find_column(table, header)
            spelling[header] = str(header if found is None else found)

        def respelt(name: Label) -> Label:
            return name if name is None else spelling.get(rules.listed_as(name), name)

        listed = {
            spelling[header]: replace(column, of=respelt(column.of))
            for header, column in rules.columns.items()
        }
        columns: dict[Label, Column] = {}
        for header in table.columns:
            name = str(header)
            columns[name] = listed.pop(name) if name in listed else _unused(table[[header]])
        columns.update(listed.items())
        origin = rules.header("origin") if rules.origin is None else rules.origin
        return cls(replace(rules, columns=columns, origin=respelt(origin)), table)

    @classmethod
    def from_text(cls, text: str, table: pd.DataFrame) -> "Draft":
        """The draft of the codebook whose file has this text."""
        return cls.of(rules_in_text(text, "The codebook"), table)

    @cached_property
    def text(self) -> str:
        """The text of the codebook's file."""
        return repr(codebook_of(self.rules))

    def changed(self, **settings: Any) -> "Draft":
        """A draft with other settings of the whole table."""
        return replace(self, rules=replace(self.rules, **settings))

    def with_column(self, header: Label, column: Column) -> "Draft":
        """A draft with another line for one column."""
        return self.changed(columns={**self.rules.columns, header: column})

    def amended(self, header: Label, **settings: Any) -> "Draft":
        """A draft with other settings of one column."""
        return self.with_column(header, replace(self.rules.columns[header], **settings))

    def cells(self, header: Label) -> pd.Series | None:
        """A column of the table, or None if it has none of that name."""
        found = find_column(self.table, header)
        return None if found is None else self.table[found]

    def values(self, header: Label) -> list[Label] | None:
        """The distinct values of a column, in order; None unless they are a few codes or words."""
        if header not in self._values:
            cells = self.cells(header)
            self._values[header] = None if cells is None else _few_values(cells)
        return self._values[header]

    def meanings(self, header: Label) -> dict[Label, Meaning]:
        """What each of the values in a column of statuses, causes or states means."""
        return {value: self._meaning(header, value) for value in self.values(header) or ()}

    def _meaning(self, header: Label, value: Label) -> Meaning:
        """What one value means, by the same precedence as in reading."""
        column = self.rules.columns[header]
        if is_among(value, (*column.missing, *self.rules.missing)):
            return Mark.MISSING
        if is_among(value, column.censored):
            return Mark.CENSORED
        state = meaning(value, dict(column.codes))
        if state is None and column.role in STATE_ROLES:
            state = meaning(value, {name: name for name in self.rules.states})
        if state is not None:
            return str(state)
        if not is_among(value, column.happened):
            return None
        return column.event if self.names_states(header) else Mark.HAPPENED

    def names_states(self, header: Label) -> bool:
        """Whether a column's values say which state is entered, and not only that one is."""
        if self.rules.columns[header].role != "status":
            return True
        return self.rules.layout != "long" and cause_header(self.rules, header) is None

    def needs_event(self, header: Label) -> bool:
        """Whether a column of times stands by itself for the entry to a state."""
        rules = self.rules
        column = rules.columns[header]
        if column.role != "time" or rules.layout not in ("wide", "entry_times"):
            return False
        has_status = any(rules.columns[one].of == header for one in rules.headers("status"))
        return column.event is not None or not has_status

    @property
    def starts_in_first_state(self) -> bool:
        """Whether people start in the first of the states, as no column says where they do."""
        rules = self.rules
        is_named = rules.header("state") is not None or rules.header("initial_state") is not None
        return not is_named and rules.layout in ("competing", "wide", "survival")


def is_among(value: Label, values: tuple[Label, ...]) -> bool:
    """Whether a codebook's list has a value, in any spelling."""
    return value_key(value) in map(value_key, values)


def text_of_file(file: Upload) -> str:
    """The text of a codebook that the user opens. Any other file is refused."""
    stream = io.BytesIO(file.content or b"")
    stream.name = file.name
    return repr(codebook_of(rules_of(stream)))  # type: ignore[arg-type]


def _unused(one_column: pd.DataFrame) -> Column:
    """The line of a column that is left out, with the type that its values show."""
    proposed = Source(read_compact(one_column), Arguments()).rules("competing")
    (column,) = proposed.columns.values()
    return replace(column, role="unused")


def _few_values(cells: pd.Series) -> list[Label] | None:
    """The distinct values of a column in order, if they are few and a codebook can list them."""
    if cells.nunique() > 2 * MOST_LEVELS:  # Some of them may be other spellings of one value.
        return None
    values = Labels.of(cells).labels
    if len(values) > MOST_LEVELS or not all(isinstance(one, str | int | float) for one in values):
        return None
    numbers = sorted(one for one in values if isinstance(one, int | float))
    words = sorted(one for one in values if isinstance(one, str))
    return [*numbers, *words]
