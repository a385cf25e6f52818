"""The controls of a form. Each checks what the browser sends, and then changes the state."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import TypeVar

from gemspy._app.limits import LONGEST_NAME
from gemspy._basics.checks import GemspyError

_Value = TypeVar("_Value")
_POSITIONS = 100


@dataclass
class Field:
    """A control. Its key is never made of the user's text."""

    key: str
    label: str

    def take(self, text: str) -> None:
        """Act on what was entered, or raise the message to show beside it."""
        raise NotImplementedError


@dataclass(frozen=True)
class Span:
    """The reach of a slider. Without a step, it moves by equal ratios."""

    low: float
    high: float
    step: float | None = None

    @property
    def positions(self) -> int:
        """The last position; the first is 0."""
        return round((self.high - self.low) / self.step) if self.step else _POSITIONS

    def value_at(self, position: float) -> float:
        """A round number."""
        if self.step:
            return float(f"{self.low + position * self.step:.10f}")
        return float(f"{self.low * (self.high / self.low) ** (position / _POSITIONS):.3g}")

    def position_of(self, value: float) -> int:
        """The nearest position."""
        value = min(max(value, self.low), self.high)
        if self.step:
            return round((value - self.low) / self.step)
        return round(_POSITIONS * math.log(value / self.low) / math.log(self.high / self.low))


@dataclass
class Number(Field):
    """A box for a number, with a slider if it has a span. With `clear`, it may be left empty."""

    value: float | None
    put: Callable[[float], object]
    span: Span | None = None
    _: KW_ONLY
    least: float = -math.inf
    most: float = math.inf
    positive: bool = False
    whole: bool = False
    clear: Callable[[], object] | None = None

    def take(self, text: str) -> None:
        """Take a number, or a slider's position after an @."""
        if self.clear and not text.strip():
            self.clear()
            return
        slid = text.startswith("@")
        written = self._plain(text[slid:].strip())
        try:
            value = float(written)
        except ValueError:
            value = math.nan
        if not abs(value) < 1e15:
            raise GemspyError(f"Enter a number such as {'200' if self.whole else '2.5'}.")
        if slid and self.span:
            value = self.span.value_at(min(max(value, 0), self.span.positions))
            value = round(value) if self.whole else value
        if self.whole and value % 1:
            raise GemspyError("Enter a whole number.")
        if self.positive and value <= 0:
            raise GemspyError("Enter a number above 0.")
        if value < self.least:
            raise GemspyError(f"The least is {self.least:,.10g}.")
        if value > self.most:
            raise GemspyError(f"The most is {self.most:,.10g}.")
        self.put(int(value) if self.whole else value)

    def _plain(self, text: str) -> str:
        """A number as people write it, without its commas."""
        if re.fullmatch(r"[1-9]\d{0,2}([, ]\d{3})+", text):
            if text.count(",") == 1 and not self.whole and self.least < 1000:
                thousands, decimal = text.replace(",", ""), text.replace(",", ".")
                raise GemspyError(f"Write {thousands} or {decimal}, whichever you mean.")
            return re.sub("[, ]", "", text)
        if self.whole and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text):
            raise GemspyError("Enter a whole number, without a point.")
        return text.replace("−", "-").replace(",", ".")


@dataclass
class Text(Field):
    """A box for a line of text."""

    value: str
    put: Callable[[str], object]
    longest: int = LONGEST_NAME
    hint: str = ""

    def take(self, text: str) -> None:
        """Take it without the spaces around it."""
        if len(text) > self.longest:
            raise GemspyError(f"Use at most {self.longest} characters.")
        if not text.replace("\xa0", " ").isprintable():
            raise GemspyError("Use only characters that can be printed.")
        self.put(text.strip())


@dataclass
class Pick(Field):
    """One of some options, each with its action. The look is "list", "tabs" or "buttons"."""

    options: Sequence[tuple[str, Callable[[], object]]]
    chosen: int | None = None
    look: str = "list"

    def take(self, text: str) -> None:
        """Take an option's number."""
        if text not in map(str, range(len(self.options))):
            raise GemspyError("Choose one of the options.")
        self.options[int(text)][1]()


@dataclass
class Tick(Field):
    """A box to tick."""

    value: bool
    put: Callable[[bool], object]

    def take(self, text: str) -> None:
        """Take "true" or "false"."""
        self.put(text == "true")


@dataclass
class Button(Field):
    """Something to do. A sign stands in for the label where there is little room."""

    act: Callable[[], object]
    sign: str = ""

    def take(self, text: str) -> None:
        """Do it."""
        self.act()


@dataclass
class Group:
    """Controls and sentences that belong together.

    The look is "section", "folded" for one that starts closed, "card" or "foldedcard" within a
    section, "row", "ticks", or "question".
    """

    key: str
    title: str
    members: Sequence["Member"]
    look: str = "section"


Member = Field | Group | str


def fields_in(members: Iterable[Member]) -> Iterator[Field]:
    """Every control."""
    for member in members:
        if isinstance(member, Group):
            yield from fields_in(member.members)
        elif isinstance(member, Field):
            yield member


def in_unit(label: str, unit: str | None) -> str:
    """The label of a time."""
    return f"{label} ({unit})" if unit else label


def setter(owner: object, name: str) -> Callable[[object], None]:
    """What sets one attribute of a state."""
    return partial(setattr, owner, name)


def pick(
    key: str,
    label: str,
    options: Mapping[_Value, str],
    value: object,
    put: Callable[[_Value], object],
    look: str = "list",
) -> Pick:
    """A choice among values, given with their labels."""
    chosen = next((number for number, one in enumerate(options) if one == value), None)
    return Pick(
        key, label, [(text, partial(put, one)) for one, text in options.items()], chosen, look
    )


def or_none(label: str, options: Mapping[_Value, str]) -> dict[_Value | None, str]:
    """Options, after one that stands for None."""
    return dict([(None, label), *options.items()])


def ticks(
    key: str,
    title: str,
    options: Mapping[_Value, str],
    chosen: Iterable[_Value],
    put: Callable[[list[_Value]], object],
) -> Group:
    """A choice of any number of values, which are kept in the order of the options."""
    now = list(chosen)

    def change(value: _Value, on: bool) -> None:
        put([one for one in options if (on if one == value else one in now)])

    boxes = [
        Tick(f"{key}-{number}", text, one in now, partial(change, one))
        for number, (one, text) in enumerate(options.items())
    ]
    return Group(key, title, boxes, "ticks")
