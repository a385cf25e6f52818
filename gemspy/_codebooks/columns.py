"""What a codebook says about one column, and how the values of a column are matched to it."""

import dataclasses
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gemspy._basics.checks import GemspyError, is_number, one_of, plain, unknown
from gemspy._basics.inputs import Label
from gemspy._basics.states import several
from gemspy._files.dates import DAYS

#: The roles of columns that hold times.
TIME_ROLES = ("entry", "exit", "time", "length", "follow_up", "origin")
#: The roles of columns whose values name states.
STATE_ROLES = ("state", "next", "initial_state")
ROLES = (
    "person",
    *STATE_ROLES,
    *TIME_ROLES,
    "status",
    "cause",
    "elapsed",
    "design_weight",
    "include",
    "covariate",
    "move_number",
    "copy",
    "unused",
)
TYPES = ("number", "integer", "text", "category", "boolean", "date", "datetime", "duration")
_RESOLUTIONS = ("s", "ms", "us", "ns")
#: The settings that list some of a column's values.
_LISTS = ("happened", "censored", "censored_if_same", "keep", "missing")
_TEXTS = ("event", "includes", "format", "note")
_FLAGS = ("blank_if_censored", "covariate")
_TRUTHS = {"true": 1, "false": 0}


@dataclass(frozen=True)
class Column:
    """The role and the form of a column. The manual's reference describes each setting."""

    role: str
    type: str = "number"
    #: The state that a time, or a status without `codes`, says was entered.
    event: str | None = None
    #: For a status in the wide layout, the header of its time. For a cause, that of its status.
    #: For a copy, that of the column which it repeats.
    of: Label = None
    unit: str | None = None
    #: How dates are written in a column of text or integers, in the codes of ``strftime``.
    format: str | None = None
    #: The resolution of dates that are no text, as pandas names it.
    resolution: str = "us"
    #: From a value to the state that it names. For a copy, from the other column's values.
    codes: Mapping[Label, Any] = field(default_factory=dict)
    happened: tuple[Label, ...] = ()
    censored: tuple[Label, ...] = ()
    #: Next states that are no move for somebody who is in them already.
    censored_if_same: tuple[Label, ...] = ()
    #: The values that the rows of the analysis have in a column with the role ``include``.
    keep: tuple[Label, ...] = ()
    missing: tuple[Label, ...] = ()
    #: Whether a status's time is left empty where the event did not happen.
    blank_if_censored: bool = False
    #: A state that also counts as this event, as death does in progression-free survival.
    includes: str | None = None
    #: For a copy without `codes`, what the other column is multiplied by.
    factor: float | None = None
    #: Whether a column with another role is a covariate too.
    covariate: bool = False
    note: str = ""

    @property
    def holds_dates(self) -> bool:
        """Whether its values are dates, in whatever form."""
        return self.type in ("date", "datetime") or self.format is not None

    @property
    def time_unit(self) -> str | None:
        """The unit of its times, once dates and durations have been read as days."""
        return "days" if self.holds_dates or self.type == "duration" else self.unit

    @property
    def is_covariate(self) -> bool:
        """Whether its values go into the histories as a covariate."""
        return self.role == "covariate" or self.covariate

    def counts_like(self, origin: "Column") -> bool:
        """Whether its times are on the clock of an origin, which is then subtracted from them."""
        return self.role != "length" and self.holds_dates == origin.holds_dates

    def settings(self) -> dict[str, Any]:
        """The role, the type, and whatever else is not at its default."""
        given = {one.name: getattr(self, one.name) for one in dataclasses.fields(self)}
        default = Column(self.role)
        return {
            name: value
            for name, value in given.items()
            if name in ("role", "type") or value != getattr(default, name)
        }


def checked_column(header: Label, given: object) -> Column:
    """A column from a role, or from a dict of settings as a codebook's file has them."""
    if isinstance(given, Column):
        return given
    place = f"the codebook's column {header!r}"
    if isinstance(given, str):
        given = {"role": given}
    if not isinstance(given, Mapping) or "role" not in given:
        raise GemspyError(
            f'Give {place} a role, as in {{ role = "covariate" }}; got {given!r:.60}.'
        )
    names = [one.name for one in dataclasses.fields(Column)]
    settings: dict[str, Any] = {}
    for name, value in given.items():
        if name not in names:
            raise unknown("setting", name, names, place)
        if value is not None:
            settings[name] = _checked_setting(name, value, f"{name} of {place}")
    return Column(**settings)


def _checked_setting(name: str, value: Any, title: str) -> object:
    options = {"role": ROLES, "type": TYPES, "unit": tuple(DAYS), "resolution": _RESOLUTIONS}
    if name in options:
        return one_of(title, value, list(options[name]))
    if name in _LISTS and not isinstance(value, Mapping):
        values = tuple(map(plain, several(value)))
        if all(map(_is_single_value, values)):
            return values
    is_valid = (
        (name in _TEXTS and isinstance(value, str))
        or (name in _FLAGS and isinstance(value, bool))
        or (name == "factor" and is_number(value))
        or (name == "of" and _is_single_value(value))
    )
    if is_valid:
        return value
    if (
        name == "codes"
        and isinstance(value, Mapping)
        and all(map(_is_single_value, value.values()))
    ):
        return {plain(code): plain(meaning) for code, meaning in value.items()}
    raise GemspyError(f"The {title} cannot be {value!r:.60}. See the manual's page on codebooks.")


def _is_single_value(value: object) -> bool:
    return isinstance(value, str | int | float | np.number | np.bool_)


def value_key(value: Label) -> Label:
    """What a value is matched by: 1, 1.0, "1" and True are one value, as are "Yes" and "yes"."""
    value = plain(value)
    if not isinstance(value, str):
        return value
    text = " ".join(unicodedata.normalize("NFKC", value).casefold().split())
    with suppress(ValueError):
        number = float(text)
        if np.isfinite(number):
            return number
    return _TRUTHS.get(text, text)
