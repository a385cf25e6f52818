"""What each column of a life table holds, from the rows of headers and titles above it.

A table may have several *panels* side by side, each with its own column of ages.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._lifetables.words import (
    HeaderMeaning,
    only_value,
    parse_header,
    period_of,
    role_of,
    text_of,
)

# How far above the header of the ages to look for further headers, and for titles.
_MAX_UPPER_HEADER_ROWS = 4
_MAX_TITLE_ROWS = 30


@dataclass
class ColumnHeading:
    """All the headers that stand above one column."""

    #: The column's own header: the one with a symbol, or else the lowest.
    name: str
    #: What each header says, the lowest first.
    meanings: list[HeaderMeaning] = field(default_factory=list)
    #: A header that it shares with its neighbours, and that is no sex, year or measure.
    group: str = ""

    @property
    def meaning(self) -> HeaderMeaning:
        """What the headers say together."""
        return merge_meanings(self.meanings)

    def add_above(self, header: object) -> None:
        """Take in a header that stands above all those added so far."""
        meaning = parse_header(header)
        if self.meanings and meaning.other_words and not meaning.measure:
            self.group = self.group or text_of(header)
        if not self.name or (meaning.by_symbol and not self.meaning.by_symbol):
            self.name = text_of(header)
        self.meanings.append(meaning)

    def is_generic(self) -> bool:
        """Whether the headers name no more than a sex, a year, a unit or a word like "value"."""
        meaning = self.meaning
        if meaning.measure:
            return False
        only_keys = bool(meaning.sex or meaning.year or meaning.per) and not meaning.other_words
        return only_keys or role_of(self.name) == "value"


def merge_meanings(meanings: list[HeaderMeaning]) -> HeaderMeaning:
    """Several headers' meanings as one.

    The measure is that of a symbol, or else of certain words. Otherwise the earliest counts.
    """
    with_measure = [meaning for meaning in meanings if meaning.measure]
    if with_measure:
        best = max(with_measure, key=lambda meaning: (meaning.by_symbol, meaning.certain))
    else:
        best = HeaderMeaning(other_words=meanings[0].other_words if meanings else "")
    return best._replace(
        sex=next((m.sex for m in meanings if m.sex), ""),
        year=next((m.year for m in meanings if m.year), ""),
        per=next((m.per for m in meanings if m.per), None),
        yearly=any(m.yearly for m in meanings),
    )


def parse_titles(rows: Array) -> HeaderMeaning:
    """What rows of titles say of a whole table. If they name two sexes or years, neither counts."""
    lines = [" ".join(_filled_texts(row)) for row in rows[-_MAX_TITLE_ROWS:]]
    meanings = [parse_header(line) for line in reversed(lines) if line]
    # A line that is only a sex or a year outweighs a sentence.
    brief = merge_meanings([m for m in meanings if not m.other_words and not m.measure])
    return HeaderMeaning(
        measure=only_value({m.measure for m in meanings if m.measure}),
        sex=brief.sex or only_value({m.sex for m in meanings if m.sex}),
        year=brief.year or only_value({m.year for m in meanings if m.year}),
        per=next((m.per for m in meanings if m.per and m.measure in ("mx", "qx", "")), None),
        yearly=any(m.yearly and m.measure == "qx" for m in meanings),
    )


def parse_headings(
    rows: Array, header_row: int, age_columns: list[int]
) -> tuple[list[ColumnHeading], HeaderMeaning]:
    """Each column's heading, and what the titles say.

    Parameters
    ----------
    rows
        The cells above the first row of data, of shape (rows, columns).
    header_row
        The row that holds the header of the ages.
    age_columns
        The column of ages of each panel.
    """
    # Under the header there may be symbols, and the title of the first section.
    below = [k for k in range(header_row + 1, len(rows)) if not _is_section_title(rows[k])]
    above = [
        k
        for k in range(max(header_row - _MAX_UPPER_HEADER_ROWS, 0), header_row)
        if _is_upper_header(rows[k], header_row - k, age_columns)
    ]
    own_rows = [*reversed(below), header_row]  # The lowest first.
    headings = []
    for cells in rows[own_rows].T:
        texts = _filled_texts(cells)
        headings.append(ColumnHeading(name=texts[0] if texts else ""))

    for k in [*own_rows, *reversed(above)]:
        headers = list(rows[k])
        if k in above or (k != own_rows[0] and _has_spanning_headers(rows[k])):
            headers = _fill_spans(rows[k], [heading.meaning for heading in headings], age_columns)
        for column, header in enumerate(headers):
            if header != "" and column not in age_columns:
                headings[column].add_above(header)
    title_rows = [k for k in range(len(rows)) if k not in own_rows and k not in above]
    return headings, parse_titles(rows[title_rows])


def _filled_texts(cells: Array) -> list[str]:
    return [text_of(cell) for cell in cells if cell != ""]


def _is_section_title(row: Array) -> bool:
    """Whether a row is blank, or has one cell that names a sex or a year and no measure."""
    filled = [cell for cell in row if cell != ""]
    if len(filled) != 1:
        return not filled
    meaning = parse_header(filled[0])
    return bool(meaning.sex or meaning.year) and not meaning.measure


def _has_spanning_headers(row: Array) -> bool:
    """Whether a row has blanks, and headers that may stand for the blank columns too."""
    return bool((row == "").any()) and any(cell != "" and not role_of(cell) for cell in row)


def _is_upper_header(row: Array, distance: int, age_columns: list[int]) -> bool:
    """Whether a row, `distance` rows above the header, tells columns apart and so is no title."""
    filled = np.flatnonzero(row != "")
    meanings = [parse_header(row[k]) for k in filled]
    sexes = {m.sex for m in meanings if m.sex}
    periods = {period_of(row[k]) for k in filled} - {""}
    measures = {m.measure for m in meanings if m.certain}
    # A sentence that was split at its spaces or commas starts at the left, and has no gaps.
    contiguous = len(filled) > 1 and filled[-1] == len(filled) - 1
    is_sentence = contiguous and any(m.other_words for m in meanings[1:])
    if len(sexes) > 1 or len(periods) > 1 or len(measures) > 1:
        return not is_sentence or distance == 1
    if len(age_columns) > 1 and len(filled) == len(age_columns):
        return not is_sentence
    return distance == 1 and len(filled) > 0 and filled[-1] > age_columns[0] and not is_sentence


def _fill_spans(row: Array, lower: list[HeaderMeaning], age_columns: list[int]) -> list[object]:
    """A row of headers in which each is repeated over all the columns that it stands for.

    A header may be put anywhere above its columns. `lower` is what the rows below say of each
    column, which shows where the spans end. Failing that, a header fills the blanks to its right.
    """
    spans = _column_spans(lower, age_columns)
    result = list(row)
    for skip_ages in (False, True):  # The column of ages may have a word of its own.
        headers_by_span = []
        for start, stop in spans:
            first = start + 1 if skip_ages and start in age_columns else start
            headers_by_span.append([cell for cell in row[first:stop] if cell != ""])
        if all(len(headers) == 1 for headers in headers_by_span):
            for (start, stop), headers in zip(spans, headers_by_span, strict=True):
                result[start:stop] = headers * (stop - start)
            return result
    for column in range(age_columns[0] + 2, len(row)):
        if result[column] == "":
            result[column] = result[column - 1]
    return result


def _column_spans(meanings: list[HeaderMeaning], age_columns: list[int]) -> list[tuple[int, int]]:
    """Runs of columns as (start, stop). One starts at each panel, and where a header repeats."""
    starts = [age_columns[0]]
    seen: set[tuple[str, str]] = set()
    for column in range(age_columns[0] + 1, len(meanings)):
        kind = (meanings[column].measure, meanings[column].sex)
        if column in age_columns or (any(kind) and kind in seen):
            starts.append(column)
            seen = set()
        seen.add(kind)
    return list(pairwise([*starts, len(meanings)]))


def resolve_letter_case(headings: list[ColumnHeading], first_values: Sequence[float]) -> None:
    """Correct, in place, measures whose symbols differ only in case, which tables do not respect.

    Survivors (lx) are told from person-years (Lx), and death rates (mx) from the actuaries'
    commutation column Mx, by the other columns and by each column's first value.
    """
    measures = [heading.meaning.measure for heading in headings]
    counts = Counter(measures)
    names = {re.sub(r"[\W_]", "", heading.name) for heading in headings}
    n_tables = max(counts["mx"], counts["qx"], counts["ex"])
    lx_is_doubled = counts["lx"] == 2 * n_tables and not counts["Lx"]
    has_commutation_columns = {"Dx", "Nx"} <= names
    for k, (heading, measure) in enumerate(zip(headings, measures, strict=True)):
        is_capital_m = measure == "mx" and heading.name.startswith("M")
        if measure == "Lx" and not counts["lx"] and is_radix(first_values[k]):
            corrected = "lx"
        elif measure == "lx" and lx_is_doubled and measures[k - 1] == "dx":
            corrected = "Lx"
        elif is_capital_m and has_commutation_columns and first_values[k] > 1:
            corrected = ""
        else:
            continue
        heading.meanings = [heading.meaning._replace(measure=corrected, certain=bool(corrected))]


def resolve_actuarial_sexes(headings: list[ColumnHeading]) -> None:
    """Where qy stands beside qx, give x to men and y to women, in place, as actuaries do."""
    names = {heading.name for heading in headings}
    twins = {name: re.sub(r"y(\)?)$", r"x\1", name) for name in names}
    twins = {y: x for y, x in twins.items() if y != x and x in names and parse_header(x).by_symbol}
    if not twins:
        return
    for heading in headings:
        if heading.name in twins:
            meaning = parse_header(twins[heading.name])._replace(sex="female")
            heading.meanings = [meaning, *heading.meanings]
        elif heading.meaning.by_symbol:
            heading.meanings.append(HeaderMeaning(sex="male"))


def is_radix(value: float) -> bool:
    """Whether a number is one with which a column of survivors starts."""
    return value in (1, 100, 1e3, 1e4, 1e5, 1e6, 1e7)
