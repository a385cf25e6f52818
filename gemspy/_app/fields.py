"""The controls of a form. Each checks what the browser sends, and then changes the state."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Literal, TypeVar

from gemspy._app.limits import LARGEST_NUMBER, LONGEST_NAME
from gemspy._app.upload import Upload
from gemspy._basics.checks import GemspyError

_Value = TypeVar("_Value")
_LOGARITHMIC_POSITIONS = 100
#: The browser sends a slider's position after this sign, and a typed number as it is.
SLIDER_SIGN = "@"
_WITH_THOUSANDS_SEPARATORS = re.compile(r"[1-9]\d{0,2}([, ]\d{3})+")
_POINT_BEFORE_THREE_DIGITS = re.compile(r"[1-9]\d{0,2}\.\d{3}")


@dataclass
class Field:
    """A control. Its key is its id in the page, and is never made of the user's text."""

    key: str
    label: str

    def take(self, text: str) -> None:
        """Act on what was entered, or raise the message to show beside it."""
        raise NotImplementedError


@dataclass(frozen=True)
class Span:
    """The range of a slider. Without a step, its scale is logarithmic."""

    low: float
    high: float
    step: float | None = None

    @property
    def last_position(self) -> int:
        """The position at the high end; that at the low end is 0."""
        if self.step:
            return round((self.high - self.low) / self.step)
        return _LOGARITHMIC_POSITIONS

    def value_at(self, position: float) -> float:
        """The value at a position, rounded so that it reads well."""
        position = min(max(position, 0), self.last_position)
        if self.step:
            return float(f"{self.low + position * self.step:.10f}")
        fraction = position / self.last_position
        value = self.low * (self.high / self.low) ** fraction
        return float(f"{value:.3g}")

    def position_of(self, value: float) -> int:
        """The position that is nearest to a value."""
        value = min(max(value, self.low), self.high)
        if self.step:
            return round((value - self.low) / self.step)
        fraction = math.log(value / self.low) / math.log(self.high / self.low)
        return round(self.last_position * fraction)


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
        """Take a typed number, or the position of the slider."""
        if self.clear and not text.strip():
            self.clear()
            return
        if self.span and text.startswith(SLIDER_SIGN):
            position = self._parse(text.removeprefix(SLIDER_SIGN))
            value = self.span.value_at(position)
            if self.whole:
                value = round(value)
        else:
            value = self._parse(text)
        self._check(value)
        self.put(int(value) if self.whole else value)

    def _parse(self, text: str) -> float:
        try:
            value = float(self._without_separators(text.strip()))
        except GemspyError:
            raise
        except ValueError:
            value = math.nan
        if not abs(value) < LARGEST_NUMBER:
            example = "200" if self.whole else "2.5"
            raise GemspyError(f"Enter a number such as {example}.")
        return value

    def _without_separators(self, text: str) -> str:
        """A number as people write it, in the form that Python reads."""
        if _WITH_THOUSANDS_SEPARATORS.fullmatch(text):
            may_be_decimal = text.count(",") == 1 and not self.whole and self.least < 1000
            if may_be_decimal:
                as_thousands = text.replace(",", "")
                as_decimal = text.replace(",", ".")
                raise GemspyError(f"Write {as_thousands} or {as_decimal}, whichever you mean.")
            return re.sub("[, ]", "", text)
        if self.whole and _POINT_BEFORE_THREE_DIGITS.fullmatch(text):
            raise GemspyError("Enter a whole number, without a point.")
        return text.replace("−", "-").replace(",", ".")

    def _check(self, value: float) -> None:
        if self.whole and value % 1:
            raise GemspyError("Enter a whole number.")
        if self.positive and value <= 0:
            raise GemspyError("Enter a number above 0.")
        if value < self.least:
            raise GemspyError(f"The least is {self.least:,.10g}.")
        if value > self.most:
            raise GemspyError(f"The most is {self.most:,.10g}.")


@dataclass
class Text(Field):
    """A box for a line of text. The hint is shown in it while it is empty."""

    value: str
    put: Callable[[str], object]
    longest: int = LONGEST_NAME
    hint: str = ""

    def take(self, text: str) -> None:
        """Take the text without the spaces around it."""
        if len(text) > self.longest:
            raise GemspyError(f"Use at most {self.longest} characters.")
        if not text.replace("\xa0", " ").isprintable():
            raise GemspyError("Use only characters that can be printed.")
        self.put(text.strip())


@dataclass
class Pick(Field):
    """One of some options, each with its label and its action."""

    options: Sequence[tuple[str, Callable[[], object]]]
    chosen: int | None = None
    look: Literal["list", "tabs", "buttons"] = "list"
    disabled: bool = False

    def take(self, text: str) -> None:
        """Take an option's number."""
        if self.disabled:
            return
        if text not in map(str, range(len(self.options))):
            raise GemspyError("Choose one of the options.")
        _, action = self.options[int(text)]
        action()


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
    disabled: bool = False

    def take(self, text: str) -> None:
        """Do it."""
        if not self.disabled:
            self.act()


@dataclass
class FileChoice(Field):
    """A button that opens one of the user's files. `put` may refuse the file with an error."""

    put: Callable[[Upload], object]
    #: The endings that the browser's dialogue offers first, such as ".json".
    accept: str = ""

    def take(self, text: str) -> None:
        """Do nothing: a file comes by a request of its own, and not as text."""


@dataclass
class SaveLink(Field):
    """A button that downloads a file which follows from the state alone."""

    file_name: str
    content: Callable[[], bytes]

    def take(self, text: str) -> None:
        """Do nothing: a file is fetched by a request of its own."""


@dataclass
class Group:
    """Controls and sentences that belong together.

    A "section", and an "inner" one within it, can be opened and closed, and starts closed if it is
    `folded`. Any other look is the name of a class in the style sheets, such as "card" or "row".
    """

    key: str
    title: str
    members: Sequence["Member"]
    look: str = "section"
    folded: bool = False


Member = Field | Group | str


@dataclass(frozen=True)
class Mistake:
    """A message for a field or group, and any typed text that was refused."""

    message: str
    typed: str | None = None


def fields_in(members: Iterable[Member]) -> Iterator[Field]:
    """Every control, at any depth."""
    for member in members:
        if isinstance(member, Group):
            yield from fields_in(member.members)
        elif isinstance(member, Field):
            yield member


def in_unit(label: str, unit: str | None) -> str:
    """The label of a time, with any unit added."""
    return f"{label} ({unit})" if unit else label


def setter(owner: object, name: str) -> Callable[[object], None]:
    """A function that sets one attribute of a state."""
    return partial(setattr, owner, name)


def pick(
    key: str,
    label: str,
    options: Mapping[_Value, str],
    value: object,
    put: Callable[[_Value], object],
    look: Literal["list", "tabs", "buttons"] = "list",
) -> Pick:
    """A choice among values, which `options` gives with their labels."""
    values = list(options)
    chosen = next((number for number, option in enumerate(values) if option == value), None)
    actions = [(text, partial(put, option)) for option, text in options.items()]
    return Pick(key, label, actions, chosen, look)


def or_none(label: str, options: Mapping[_Value, str]) -> dict[_Value | None, str]:
    """Some options, after one that stands for None."""
    extended: dict[_Value | None, str] = {None: label}
    for option, text in options.items():
        extended[option] = text
    return extended


def ticks(
    key: str,
    title: str,
    options: Mapping[_Value, str],
    chosen: Iterable[_Value],
    put: Callable[[list[_Value]], object],
) -> Group:
    """A choice of any number of values, which are kept in the order of the options."""
    ticked = set(chosen)

    def change(changed: _Value, on: bool) -> None:
        now_ticked = ticked | {changed} if on else ticked - {changed}
        put([option for option in options if option in now_ticked])

    boxes = [
        Tick(f"{key}-{number}", text, option in ticked, partial(change, option))
        for number, (option, text) in enumerate(options.items())
    ]
    return Group(key, title, boxes, "ticks")
