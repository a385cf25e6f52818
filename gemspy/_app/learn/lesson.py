"""What a lesson consists of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pandas as pd

from gemspy._app.fields import Span
from gemspy._app.sheet import Sheet
from gemspy._app.terms import Term

#: The value of each of a lesson's sliders, by the slider's name.
Values = Mapping[str, float]
#: The type of a lesson's table. In the lessons' own files, `pd` is the term for pandas.
Results = pd.DataFrame


@dataclass(frozen=True, kw_only=True)
class Slider:
    """Something to vary, and the value at which it starts."""

    label: str
    start: float
    span: Span
    whole: bool = False


@dataclass(frozen=True, kw_only=True)
class Lesson:
    """A question, an experiment that settles it, and an account of any result of that experiment.

    Kept work refers to a lesson by its `name`, to a slider by its key and to an option by its
    place, so a later release must change none of these.
    """

    name: str
    title: str
    setting: str
    question: str
    options: tuple[str, ...]
    #: The place of the right option.
    answer: int
    #: Why that option is right. It is about the question, wherever the sliders are.
    reason: str
    task: str
    sliders: Mapping[str, Slider]
    #: Draws two pictures, and returns the table of results, rounded as it is to be read.
    experiment: Callable[[Sheet, Values], Term]
    table_title: str
    #: Puts that table into words. It sees only what the learner sees, so it cannot say otherwise.
    explain: Callable[[Results, Values], str]


def number(value: float) -> str:
    """A number in a sentence, with all the digits that it has in the table."""
    return f"{value:z,.10g}".replace("-", "−")


def percent(value: float) -> str:
    """A percentage in a sentence."""
    return f"{number(value)}%"


def counted(count: float, noun: str) -> str:
    """A number with its noun, as in "1 year" and "4 years"."""
    return f"1 {noun}" if count == 1 else f"{number(count)} {noun}s"


def compared(value: float, reference: float, *, lower: str, same: str, higher: str) -> str:
    """The one of three wordings that is true of a value beside a reference."""
    if value < reference:
        return lower
    if value > reference:
        return higher
    return same
