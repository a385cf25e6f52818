"""The content of a codebook, and the table of layouts with the roles that each has."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from gemspy._basics.checks import GemspyError, listed
from gemspy._basics.inputs import Label
from gemspy._codebooks.columns import Column


class Layout(NamedTuple):
    """A way of laying out histories in a table."""

    #: What a row is, in a few words.
    description: str
    one_row_each: bool
    #: The roles that a table must have, and those that it may have besides the `_ANYWHERE`.
    required: tuple[str, ...]
    optional: tuple[str, ...]


LAYOUTS = {
    "stays": Layout(
        "a row for each stay",
        one_row_each=False,
        required=("person", "state", "next"),
        optional=("entry", "exit", "length", "cause"),
    ),
    "long": Layout(
        "a row for each move that a stay could have ended in",
        one_row_each=False,
        required=("person", "state", "next", "entry", "exit", "status"),
        optional=("length", "move_number"),
    ),
    "survival": Layout(
        "rows with a start and a stop, and a status or the next state",
        one_row_each=False,
        required=("person",),
        optional=("entry", "exit", "length", "status", "state", "next", "cause"),
    ),
    "changes": Layout(
        "a row whenever a state is seen",
        one_row_each=False,
        required=("person", "time", "state"),
        optional=(),
    ),
    "wide": Layout(
        "a row for each person, with a time for each event",
        one_row_each=True,
        required=("time",),
        optional=("status", "cause", "entry", "follow_up", "initial_state"),
    ),
    "entry_times": Layout(
        "a row for each person, with the time of entry to each state",
        one_row_each=True,
        required=("time",),
        optional=("follow_up",),
    ),
    "competing": Layout(
        "a row for each person, with one time and one status",
        one_row_each=True,
        required=("time", "status"),
        optional=("cause", "entry", "length"),
    ),
}
_ANYWHERE = ("person", "origin", "elapsed", "design_weight", "include")
#: The roles that several columns may have, in any layout and in some.
_REPEATABLE = ("covariate", "copy", "unused")
_REPEATABLE_IN = {
    "wide": ("time", "status", "cause"),
    "entry_times": ("time",),
    "survival": ("status",),
}


@dataclass(frozen=True, kw_only=True)
class Rules:
    """What `Codebook` wraps. Its parameters describe these fields."""

    layout: str
    columns: Mapping[Label, Column]
    states: tuple[str, ...] = ()
    absorbing: tuple[str, ...] | None = None
    transitions: tuple[tuple[str, str], ...] | None = None
    unit: str | None = None
    origin: Label = None
    from_entry: bool = False
    usual_origin: str | float | None = None
    dayfirst: bool | None = None
    follow_up: float | None = None
    missing: tuple[Label, ...] = ()
    zero_length: str = "keep"
    further_rows: str = "refuse"

    def headers(self, role: str) -> list[Label]:
        """The headers of the columns that have a role."""
        return [header for header, column in self.columns.items() if column.role == role]

    def header(self, role: str) -> Label | None:
        """The header of the one column that has a role, or None."""
        return next(iter(self.headers(role)), None)

    def listed_as(self, name: Label) -> Label | None:
        """The header that a setting refers to, or None. A file spells every header as text."""
        if name in self.columns:
            return name
        return next((header for header in self.columns if str(header) == str(name)), None)

    def allowed_roles(self) -> tuple[str, ...]:
        """The roles that the layout has."""
        layout = LAYOUTS[self.layout]
        return (*layout.required, *layout.optional, *_ANYWHERE, *_REPEATABLE)

    def may_repeat(self, role: str) -> bool:
        """Whether several columns may have a role in the layout."""
        return role in _REPEATABLE or role in _REPEATABLE_IN.get(self.layout, ())

    def check_roles(self) -> None:
        """Refuse roles that the layout lacks, needs, or has only once."""
        layout = LAYOUTS[self.layout]
        for role in layout.required:
            if self.header(role) is None:
                raise GemspyError(
                    f"The layout {self.layout!r} has {layout.description}, so one column of the "
                    f'codebook needs role = "{role}".'
                )
        allowed = self.allowed_roles()
        for role in dict.fromkeys(column.role for column in self.columns.values()):
            headers = self.headers(role)
            if role not in allowed:
                raise GemspyError(
                    f"The layout {self.layout!r} has no role {role!r}, which the codebook gives to "
                    f"{listed(headers)}. Its roles are {listed(allowed, 30)}."
                )
            if len(headers) > 1 and not self.may_repeat(role):
                raise GemspyError(
                    f"The codebook gives the role {role!r} to {listed(headers)}, and the layout "
                    f"{self.layout!r} has only one such column."
                )

    def settings(self) -> dict[str, Any]:
        """The fields that are not at their default, as the arguments of `Codebook`."""
        settings = {
            one.name: _with_lists(getattr(self, one.name))
            for one in dataclasses.fields(self)
            if one.name != "columns" and getattr(self, one.name) != one.default
        }
        settings["columns"] = {
            header: _with_lists(column.settings()) for header, column in self.columns.items()
        }
        return settings


def _with_lists(value: object) -> object:
    """A copy of a setting in which every tuple is a list."""
    if isinstance(value, Mapping):
        return {key: _with_lists(one) for key, one in value.items()}
    return [_with_lists(one) for one in value] if isinstance(value, tuple) else value
