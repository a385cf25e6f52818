"""What each column of a block holds, from the rows of headers and titles above it."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._lifetables.words import Meaning, meaning_of, period_of, role_of, sexes_of, text_of

#: The measures from which a hazard follows, in the order in which they are preferred.
MAIN = ("mx", "qx", "lx", "px")


@dataclass
class Heading:
    """All that stands above one column."""

    #: Its own header: the one with a symbol, or else the lowest.
    name: str
    #: What the headers say, the lowest first.
    meanings: list[Meaning] = field(default_factory=list)
    #: Headings that it shares with its neighbours, and that are no sex, year or measure.
    group: str = ""

    @property
    def meaning(self) -> Meaning:
        """What they say together."""
        return merged(self.meanings)


def merged(meanings: list[Meaning]) -> Meaning:
    """Several meanings as one, in which the earlier have the say."""
    named = sorted((m for m in meanings if m.measure), key=lambda m: (not m.symbol, not m.firm))
    named = named or [Meaning()]
    return named[0]._replace(
        sex=next((m.sex for m in meanings if m.sex), ""),
        year=next((m.year for m in meanings if m.year), ""),
        per=next((m.per for m in meanings if m.per), None),
        yearly=any(m.yearly for m in meanings),
        rest=named[0].rest or (meanings[0].rest if meanings and not named[0].measure else ""),
    )


def title_of(rows: Array) -> Meaning:
    """What titles say of a whole block. Where they name two sexes or years, they say none."""
    lines = [" ".join(text_of(cell) for cell in row if cell != "") for row in rows[-30:]]
    said = [meaning_of(line) for line in reversed(lines) if line]
    # A line that is only a sex or a year outweighs a sentence.
    bare = merged([m for m in said if not m.rest and not m.measure])

    def only(values: set[str]) -> str:
        return values.pop() if len(values) == 1 else ""

    return Meaning(
        measure=only({m.measure for m in said if m.measure}),
        sex=bare.sex or only({m.sex for m in said if m.sex}),
        year=bare.year or only({m.year for m in said if m.year}),
        per=next((m.per for m in said if m.per and m.measure in ("mx", "qx", "")), None),
        yearly=any(m.yearly and m.measure == "qx" for m in said),
    )


def headings_of(rows: Array, top: int, starts: list[int]) -> tuple[list[Heading], Meaning]:
    """Each column's heading, and the title.

    `top` is the row with the header of the ages, and `starts` are the columns of ages.
    """
    width = rows.shape[1]
    # Under the header there may be symbols, and the title of the first section.
    own = [k for k in range(top, len(rows)) if k == top or not _is_section(rows[k])]
    above = [k for k in range(max(top - 4, 0), top) if _divides(rows[k], top - k, starts)]
    names = [[text_of(c) for c in rows[own[::-1], k] if c != ""] for k in range(width)]
    headings = [Heading(texts[0] if texts else "") for texts in names]
    for k in [*own[::-1], *above[::-1]]:
        lower = [heading.meaning for heading in headings]
        spans = k != own[-1] and (k < top or _spans(rows[k]))
        cells = _spread(rows[k], lower, starts) if spans else list(rows[k])
        for column, (heading, cell) in enumerate(zip(headings, cells, strict=True)):
            if cell != "" and column not in starts:
                meaning = meaning_of(cell)
                if heading.meanings and meaning.rest and not meaning.measure:
                    heading.group = heading.group or text_of(cell)
                if not heading.name or (meaning.symbol and not heading.meaning.symbol):
                    heading.name = text_of(cell)
                heading.meanings.append(meaning)
    titles = [k for k in range(len(rows)) if k not in own and k not in above]
    return headings, title_of(rows[titles])


def _is_section(row: Array) -> bool:
    filled = [cell for cell in row if cell != ""]
    if len(filled) != 1:
        return not filled
    meaning = meaning_of(filled[0])
    return bool(meaning.sex or meaning.year) and not meaning.measure


def _spans(row: Array) -> bool:
    return bool((row == "").any()) and any(cell != "" and not role_of(cell) for cell in row)


def _divides(row: Array, distance: int, starts: list[int]) -> bool:
    """Whether a row above the header tells columns apart, and so is no title."""
    filled = np.flatnonzero(row != "")
    said = [meaning_of(row[k]) for k in filled]
    kinds = (
        {m.sex for m in said if m.sex},
        {period_of(row[k]) for k in filled} - {""},
        {m.measure for m in said if m.firm},
    )
    # A sentence that was split at its spaces or commas starts at the left, and has no gaps.
    sentence = len(filled) > 1 and filled[-1] == len(filled) - 1 and any(m.rest for m in said[1:])
    if any(len(kind) > 1 for kind in kinds):
        return not sentence or distance == 1
    if len(starts) > 1 and len(filled) == len(starts):
        return not sentence
    return distance == 1 and len(filled) > 0 and filled[-1] > starts[0] and not sentence


def _spread(row: Array, lower: list[Meaning], starts: list[int]) -> list[object]:
    """Give a heading to all the columns that it stands for, wherever above them it is put."""
    edges, seen = [starts[0]], set[tuple[str, str]]()
    for column in range(starts[0] + 1, len(row)):
        kind = lower[column].measure, lower[column].sex
        if column in starts or (any(kind) and kind in seen):
            edges.append(column)
            seen = set()
        seen.add(kind)
    result = list(row)
    blocks = list(zip(edges, [*edges[1:], len(row)], strict=True))
    for within in (0, 1):  # The column of ages may have a word of its own.
        found = [
            [cell for cell in row[first + within * (first in starts) : last] if cell != ""]
            for first, last in blocks
        ]
        if all(len(cells) == 1 for cells in found):
            for (first, last), cells in zip(blocks, found, strict=True):
                result[first:last] = cells * (last - first)
            return result
    for column in range(starts[0] + 2, len(row)):
        if result[column] == "":
            result[column] = result[column - 1]
    return result


def settle_letters(headings: list[Heading], first: list[float]) -> None:
    """Tell lx from Lx, and mx from the actuaries' Mx, by the other columns and the first row."""
    measures = [heading.meaning.measure for heading in headings]
    counts, names = Counter(measures), {re.sub(r"[\W_]", "", h.name) for h in headings}
    twice = counts["lx"] == 2 * max(counts["mx"], counts["qx"], counts["ex"]) and not counts["Lx"]
    for k, (heading, measure) in enumerate(zip(headings, measures, strict=True)):
        other = None
        if measure == "Lx" and not counts["lx"] and is_radix(first[k]):
            other = "lx"
        elif measure == "lx" and twice and measures[k - 1] == "dx":
            other = "Lx"
        elif measure == "mx" and heading.name[:1] == "M" and {"Dx", "Nx"} <= names and first[k] > 1:
            other = ""
        if other is not None:
            heading.meanings = [heading.meaning._replace(measure=other, firm=bool(other))]


def is_radix(value: float) -> bool:
    """Whether a number is one with which survivors start."""
    return value in (1, 100, 1e3, 1e4, 1e5, 1e6, 1e7)


def holds_sexes(values: list[object]) -> bool:
    """Whether the different values of a column are the sexes."""
    return {"female", "male"} <= set(sexes_of(values[:8])) and len(values) <= 8
