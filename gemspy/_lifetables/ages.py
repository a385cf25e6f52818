"""Parsing a life table's age labels, such as "1-4 years", "Y_GE85" and "100 and over"."""

import html
import math
import re
from typing import NamedTuple
from unicodedata import normalize

from gemspy._basics.checks import is_number

_NUMBER = r"(\d{1,6}(?:[.,]\d{1,17})?)"
_PLAIN_NUMBER = re.compile(r"-?(\d{1,9}(\.\d*)?|\.\d+)(e[-+]?0?\d)?")
_FOOTNOTES = re.compile(r"[¹²³⁰⁴-⁹*†‡]|\[note \d+\]")
_PREFIX = re.compile(r"^(age ?group|age[sd]?|years|yrs|y|from)[ _:]*")
_UNITS = re.compile(r"(?<![a-z])(years?|yrs?|y|old|of age|ans?|jahre?|años?)(?![a-z])\.?")
_AND_OVER = r"(?:and|or|&|et|ou|und|y) ?(?:over|older|above|more|up|plus|mehr|älter|más|\+)"
#: "1-4", "5 to 9" and "[5, 10)".
_RANGE = re.compile(
    rf"[\[(]?{_NUMBER} ?(?:-{{1,2}}|to|t|_|à|a|bis|, )(?: ?(?:under|unter|<))? ?{_NUMBER}[\])]?"
)
#: "[5,10)", in which the comma is no decimal mark.
_BRACKETS = re.compile(r"[\[(](\d{1,6}),(\d{1,6})[\])]")
#: "<1" and "under 5".
_UNDER = re.compile(rf"(?:<=?|≤|under|less than|below|lt|unter|moins de?'?) ?{_NUMBER}")
#: "85+", ">=85", "[85, inf)" and "85-ω".
_OPEN = re.compile(
    rf"{_NUMBER}[ _]?(?:\+|plus|-|{_AND_OVER})"
    rf"|(?:>=|≥|ge) ?{_NUMBER}"
    rf"|\[{_NUMBER}, ?inf[\])]"
    rf"|{_NUMBER} ?- ?(?:inf|ω)"
)
#: "over 85", which starts at 85 in some tables and at 86 in others.
_OVER = re.compile(rf"(?:>|over|above|older than|gt) ?{_NUMBER}")
#: Longer text is a note, and is not worth searching.
_LONGEST_LABEL = 200


class AgeInterval(NamedTuple):
    """An interval of age, as it is written."""

    start: float
    #: The upper bound, which some tables include in the interval and some do not.
    end: float = math.nan
    #: Whether it has no upper bound, as "85+" has none.
    open: bool = False
    #: Whether it starts where the row before ends, as "over 85" does.
    follows: bool = False


def parse_age(cell: object) -> AgeInterval | None:
    """The interval of age that a cell names, or None if it names none."""
    if is_number(cell):
        return AgeInterval(float(cell)) if abs(cell) < 1e9 else None
    if not isinstance(cell, str) or len(cell) > _LONGEST_LABEL:
        return None
    text = _normalised(cell)
    if _PLAIN_NUMBER.fullmatch(text):
        return AgeInterval(float(text))
    return _parse_bounds(_without_age_words(text))


def is_age(cell: object) -> bool:
    """Whether a cell names an age or an interval of age."""
    return parse_age(cell) is not None


def _normalised(label: str) -> str:
    """A label in lower case, with plain dashes, single spaces and no footnote signs."""
    text = _FOOTNOTES.sub("", html.unescape(label))
    text = normalize("NFKC", text).casefold()
    return re.sub("[‐-―−]", "-", " ".join(text.split())).rstrip(". ")


def _without_age_words(text: str) -> str:
    """A normalised label without words such as "aged" and "years"."""
    text = re.sub(r"^(y\w+) ?:.*", r"\1", text)  # Eurostat gives a code, and then its label.
    text = _PREFIX.sub("", _PREFIX.sub("", text))  # There may be two, as in "age from 5".
    return " ".join(_UNITS.sub("", text).split())


def _parse_bounds(text: str) -> AgeInterval | None:
    """The interval that text such as "1-4", "under 1" or "85+" names, or None."""
    if text in ("birth", "at birth", "infant", "infants"):
        return AgeInterval(0.0)
    if text == "open":
        return AgeInterval(math.inf, open=True, follows=True)
    if match := re.fullmatch(_NUMBER, text):
        return AgeInterval(_matched_numbers(match)[0])
    if match := _BRACKETS.fullmatch(text) or _RANGE.fullmatch(text):
        start, end = _matched_numbers(match)
        return AgeInterval(start, end) if start <= end else None
    if match := _UNDER.fullmatch(text):
        return AgeInterval(0.0, _matched_numbers(match)[0])
    if match := _OPEN.fullmatch(text):
        return AgeInterval(_matched_numbers(match)[0], open=True)
    if match := _OVER.fullmatch(text):
        return AgeInterval(_matched_numbers(match)[0], open=True, follows=True)
    return None


def _matched_numbers(match: re.Match[str]) -> list[float]:
    return [float(part.replace(",", ".")) for part in match.groups() if part]
