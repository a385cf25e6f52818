"""Labels of ages, such as "1-4 years", "Y_GE85" and "100 and over"."""

import html
import math
import re
from typing import NamedTuple
from unicodedata import normalize

from gemspy._basics.checks import is_number

_N = r"(\d{1,6}(?:[.,]\d{1,17})?)"
_FOOTNOTES = re.compile(r"[¹²³⁰⁴-⁹*†‡]|\[note \d+\]")
_PREFIX = re.compile(r"^(age ?group|age[sd]?|years|yrs|y|from)[ _:]*")
_UNITS = re.compile(r"(?<![a-z])(years?|yrs?|y|old|of age|ans?|jahre?|años?)(?![a-z])\.?")
_MORE = r"(?:and|or|&|et|ou|und|y) ?(?:over|older|above|more|up|plus|mehr|älter|más|\+)"
_RANGE = re.compile(
    rf"[\[(]?{_N} ?(?:-{{1,2}}|to|t|_|à|a|bis|, )(?: ?(?:under|unter|<))? ?{_N}[\])]?"
)
_BRACKETS = re.compile(r"[\[(](\d{1,6}),(\d{1,6})[\])]")
_UNDER = re.compile(rf"(?:<=?|≤|under|less than|below|lt|unter|moins de?'?) ?{_N}")
_OPEN = re.compile(
    rf"{_N}[ _]?(?:\+|plus|-|{_MORE})|(?:>=|≥|ge) ?{_N}|\[{_N}, ?inf[\])]|{_N} ?- ?(?:inf|ω)"
)
_OVER = re.compile(rf"(?:>|over|above|older than|gt) ?{_N}")


class Age(NamedTuple):
    """An interval of age, as it is written."""

    start: float
    #: The upper bound, which some tables include in the interval and some do not.
    end: float = math.nan
    open: bool = False
    #: Whether it starts where the row before ends, as "over 85" does.
    follows: bool = False


def age_of(cell: object) -> Age | None:
    """The interval that a cell names, if it names one."""
    if is_number(cell):
        return Age(float(cell)) if abs(cell) < 1e9 else None
    if not isinstance(cell, str) or len(cell) > 200:
        return None
    text = normalize("NFKC", _FOOTNOTES.sub("", html.unescape(cell))).casefold()
    text = re.sub("[‐-―−]", "-", " ".join(text.split())).rstrip(". ")
    if re.fullmatch(r"-?(\d{1,9}(\.\d*)?|\.\d+)(e[-+]?0?\d)?", text):
        return Age(float(text))
    text = re.sub(r"^(y\w+) ?:.*", r"\1", text)  # A code, and then its label.
    text = _PREFIX.sub("", _PREFIX.sub("", text))
    text = " ".join(_UNITS.sub("", text).split())
    if text in ("birth", "at birth", "infant", "infants"):
        return Age(0.0)
    if text == "open":
        return Age(math.inf, open=True, follows=True)
    if found := re.fullmatch(_N, text):
        return Age(_numbers(found)[0])
    if found := _BRACKETS.fullmatch(text) or _RANGE.fullmatch(text):
        start, end = _numbers(found)
        return Age(start, end) if start <= end else None
    if found := _UNDER.fullmatch(text):
        return Age(0.0, _numbers(found)[0])
    if found := _OPEN.fullmatch(text) or _OVER.fullmatch(text):
        return Age(_numbers(found)[0], open=True, follows=found.re is _OVER)
    return None


def _numbers(found: re.Match[str]) -> list[float]:
    return [float(part.replace(",", ".")) for part in found.groups() if part]
