"""Reading the values of a file, each checked for its type, with errors that name its place."""

import math
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NoReturn, TypeGuard, TypeVar

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index
from gemspy._basics.checks import GemspyError, is_number, unknown
from gemspy._basics.inputs import Label
from gemspy._saving.text import Json, ParsedRecord

_Part = TypeVar("_Part")
_Default = TypeVar("_Default")

_NOT_FINITE = ("inf", "-inf", "nan")
#: No count or position in a file is larger.
_LARGEST_WHOLE = 2**53


class FileError(GemspyError):
    """A fault in a model file, whose message already names its place."""


@dataclass(frozen=True)
class Entry:
    """A value in a model file, and where it stands."""

    value: Json
    file: str
    #: The way to it, such as ``model.transitions[0].timing``.
    path: str = ""
    #: Parts that have been built from this file, for entries that repeat them.
    built: dict[Hashable, object] = field(default_factory=dict)

    # Errors.

    def refuse(self, message: object) -> NoReturn:
        """Raise an error about this entry."""
        place = f"{self.file}, at {self.path}" if self.path else self.file
        raise FileError(f"{place}: {message}") from None

    def expected(self, what: str) -> NoReturn:
        """Raise the error for a value of the wrong type."""
        self.refuse(f"This must be {what}; got {self.value!r:.60}.")

    @contextmanager
    def building(self) -> Iterator[None]:
        """Give this entry's place to any error of the code that builds a part from it."""
        try:
            yield
        except FileError:
            raise
        except GemspyError as error:
            self.refuse(error)
        except (ArithmeticError, LookupError, TypeError, ValueError) as error:
            self.refuse(f"Its values do not fit together ({error!s:.200}). Check them.")

    # Objects.

    def members(self) -> dict[str, "Entry"]:
        """The entries of a JSON object, by key."""
        if not isinstance(self.value, ParsedRecord):
            self.expected("an object, in { }")
        if self.value.repeated_key is not None:
            self.refuse(f"The key {self.value.repeated_key!r} is given twice. Keep one.")
        members = {}
        for key, value in self.value.items():
            step = f".{key}" if key.isidentifier() else f"[{key!r}]"
            members[key] = replace(self, value=value, path=f"{self.path}{step}".removeprefix("."))
        return members

    def allow(self, *keys: str) -> None:
        """Refuse any other key, so that a misspelt one is not ignored."""
        for key in self.members():
            if key not in keys:
                self.refuse(unknown("key", key, keys))

    def has(self, key: str) -> bool:
        """Whether this is an object with that key."""
        return isinstance(self.value, dict) and key in self.value

    def __getitem__(self, key: str) -> "Entry":
        members = self.members()
        if key not in members:
            self.refuse(f"The key {key!r} is missing. Add it.")
        return members[key]

    def optional(
        self, key: str, read: Callable[["Entry"], _Part], default: _Default
    ) -> _Part | _Default:
        """What `read` makes of the entry under a key, or the default if there is none."""
        return read(self[key]) if key in self.members() else default

    def by_name(self, key: str, read: Callable[["Entry"], _Part]) -> dict[str, _Part]:
        """What `read` makes of each member of the object under an optional key."""
        members: dict[str, Entry] = self.optional(key, Entry.members, {})
        return {name: read(member) for name, member in members.items()}

    def each(self, key: str, read: Callable[["Entry"], _Part]) -> list[_Part]:
        """What `read` makes of each item of the list under an optional key."""
        items: list[Entry] = self.optional(key, Entry.items, [])
        return [read(item) for item in items]

    def kind(self, kinds: Collection[str]) -> str:
        """The ``kind`` of an object, which must be one of these."""
        return self["kind"].one_of(kinds)

    # Lists.

    def items(self, length: int | None = None) -> list["Entry"]:
        """The entries of a list."""
        if not isinstance(self.value, list):
            self.expected("a list, in [ ]")
        if length not in (None, len(self.value)):
            self.expected(f"a list of {length} values")
        return [
            replace(self, value=item, path=f"{self.path}[{position}]")
            for position, item in enumerate(self.value)
        ]

    def texts(self) -> list[str]:
        """A list of texts."""
        return [item.text() for item in self.items()]

    def labels(self) -> list[Label]:
        """A list of single values."""
        return [item.label() for item in self.items()]

    def levels(self) -> pd.Index:
        """A list of distinct values."""
        levels = pd.Index(self.labels())
        if not levels.is_unique or levels.hasnans:
            self.expected("a list of distinct values")
        return levels

    def positions(self) -> Index:
        """A list of whole numbers from 0."""
        return np.array([item.whole() for item in self.items()], np.intp)

    def vector(self, length: int | None = None) -> Array:
        """A flat list of numbers."""
        if _are_finite_floats(self.value) and length in (None, len(self.value)):
            return np.array(self.value, float)
        return np.array([item.number() for item in self.items(length)], float)

    def numbers(self) -> Array:
        """A number, or an array of any shape."""
        if not isinstance(self.value, list):
            return np.array(self.number())
        if _are_finite_floats(self.value):
            return np.array(self.value, float)
        rows = [item.numbers() for item in self.items()]
        if len({row.shape for row in rows}) > 1:
            self.expected("a table whose rows have one length")
        return np.array(rows)

    # Single values.

    def text(self) -> str:
        """Text."""
        if not isinstance(self.value, str):
            self.expected("text, in quotes")
        return self.value

    def one_of(self, options: Collection[str]) -> str:
        """One of some fixed words."""
        if self.text() not in options:
            self.refuse(unknown("value", self.value, options))
        return self.text()

    def state(self, states: Sequence[str]) -> int:
        """The code, from 0, of a state that is given by name."""
        if self.text() not in states:
            self.refuse(unknown("state", self.value, states))
        return states.index(self.text())

    def state_pairs(self, states: Sequence[str]) -> dict[int, int]:
        """An object from states to states, as codes."""
        pairs = {}
        for source, target in self.members().items():
            pairs[replace(target, value=source).state(states)] = target.state(states)
        return pairs

    def truth(self) -> bool:
        """A truth value."""
        if not isinstance(self.value, bool):
            self.expected("true or false")
        return self.value

    def number(self) -> float:
        """A number, as a float."""
        if self.has("number"):
            self.allow("number")
            return float(self["number"].one_of(_NOT_FINITE))
        # This also stops NaN and Infinity, which Python's parser accepts and JSON does not.
        if not (is_number(self.value) and abs(self.value) <= float(np.finfo(float).max)):
            self.expected('a number, or {"number": "inf"} for infinity')
        return float(self.value)

    def whole_or_float(self) -> float:
        """A number, which stays an int if it is written as one."""
        number = self.number()
        return self.value if isinstance(self.value, int) else number

    def whole(self, least: int = 0, most: int = _LARGEST_WHOLE) -> int:
        """A whole number."""
        number = self.number()
        if not (least <= number <= most and number % 1 == 0):
            self.expected(f"a whole number from {least} to {most:,}")
        return int(number)

    def scalar(self) -> float | str:
        """A number, a truth value or text, in its own type."""
        if isinstance(self.value, bool | int | str):
            return self.value
        return self.number()

    def label(self) -> Label:
        """A single value, which may also be an interval, or null."""
        if self.has("interval"):
            self.allow("interval", "closed")
            left, right = (end.scalar() for end in self["interval"].items(2))
            with self.building():
                interval: Label = pd.Interval(left, right, self["closed"].text())  # type: ignore[arg-type, type-var]
            return interval
        return None if self.value is None else self.scalar()


def _are_finite_floats(value: Json) -> TypeGuard[list[float]]:
    """Whether a value is a list that needs no further check, as the long ones usually are."""
    if not isinstance(value, list):
        return False
    return all(type(item) is float and math.isfinite(item) for item in value)
