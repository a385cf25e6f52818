"""A grid as strips: columns of figures, each with its ages, its measure and its keys."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index
from gemspy._basics.checks import GemspyError
from gemspy._lifetables.ages import Age, age_of
from gemspy._lifetables.grid import Grid, distinct
from gemspy._lifetables.headers import (
    MAIN,
    Heading,
    headings_of,
    holds_sexes,
    merged,
    settle_letters,
    title_of,
)
from gemspy._lifetables.numbers import figures, is_figure, is_missing
from gemspy._lifetables.words import Meaning, age_rank, meaning_of, period_of, role_of, text_of

_SUMS = re.compile(r"(?i)(age_?)?(total|all( ?ages)?|sum|unk(nown)?|not stated|ns)\W*")


@dataclass(frozen=True)
class Strip:
    """The cells of one measure in one column of one block."""

    name: str
    meaning: Meaning
    title: Meaning
    cells: Array
    #: Each row's label of age, and what a message calls the row.
    ages: Array
    rows: Array
    #: The other columns, by header.
    columns: dict[str, Array]
    #: What holds for all the rows: the sheet, and what headings and titles say.
    fixed: dict[str, str]
    #: Whether the header is no more than a sex, a year or a word such as "value".
    bare: bool = False

    def only(self, rows: Array | Index) -> "Strip":
        """Some of the rows."""
        columns = {name: cells[rows] for name, cells in self.columns.items()}
        cells, ages, names = self.cells[rows], self.ages[rows], self.rows[rows]
        return replace(self, cells=cells, ages=ages, rows=names, columns=columns)


def strips_of(grid: Grid) -> list[Strip]:
    """All the strips of a grid; none if it has no ages."""
    found = _age_header(grid.cells)
    if found is None and (turned := _turned(grid)) is not None:
        grid, found = turned, _age_header(turned.cells)
    if found is None:
        return []
    strips: list[Strip] = []
    for number, (rows, headings, title, starts) in enumerate(_blocks(grid, *found), 1):
        fixed = {"sheet": grid.sheet, "section": str(number)}
        strips += _of_block(grid, rows, headings, title, starts, fixed)
    return strips


def _age_header(cells: Array) -> tuple[int, int] | None:
    """The row and the column of the ages' header. Worded ages tell it if its name does not."""
    top = cells[:200]
    ages = distinct(top, age_of)
    is_age = distinct(top, lambda cell: age_of(cell) is not None).astype(bool)
    ranks = distinct(top, age_rank).astype(int)
    found = [
        (-ranks[row, column], row, column)
        for row, column in np.argwhere(ranks).tolist()
        if is_age[row + 1 : row + 9, column].any() and not _has_ages_across(top[row])
    ]
    if found:
        # Of the words above the first figures, the last are the header, and the rest a title.
        first = min(row + 1 + int(is_age[row + 1 :, column].argmax()) for _, row, column in found)
        near = [(rank, -row, column) for rank, row, column in found if row < first]
        _, row, column = min(near, key=lambda place: (place[1], place[0], place[2]))
        while row < 0 and ranks[-row - 1, column] and (top[-row - 1] != "").sum() > 1:
            row += 1
        return -row, column
    for column in range(top.shape[1]):
        rows = np.flatnonzero(is_age[:, column])
        worded = [
            k for k in rows if not is_figure(top[k, column]) and not period_of(top[k, column])
        ]
        starts = [age.start for age in ages[rows, column] if np.isfinite(age.start)]
        if worded and len(rows) > 1 and rows[0] > 0 and max(starts, default=999) <= 130:
            filled = np.flatnonzero((top[: rows[0]] != "").sum(axis=1) > (column > 0))
            if len(filled):
                return int(filled[-1]), column
    return None


def _has_ages_across(row: Array) -> bool:
    ages = [age.start for age in map(age_of, row) if age is not None]
    return len(ages) > 4 and ages[-1] <= 130 and all(0 < b - a <= 10 for a, b in pairwise(ages))


def _turned(grid: Grid) -> Grid | None:
    """A table with the ages across the top, with them down the side."""
    top = next((k for k, row in enumerate(grid.cells[:30]) if _has_ages_across(row)), None)
    if top is None:
        return None
    header, body = grid.cells[top], grid.cells[top + 1 :]
    is_age = np.array([age_of(cell) is not None for cell in header])
    kept = distinct(body[:, is_age], is_figure).astype(bool).any(axis=1)
    body, count, keys = body[kept], int(is_age.sum()), int((~is_age).sum())
    cells = np.full((top + 1 + len(body) * count, keys + 2), "", object)
    cells[:top, 0] = [" ".join(map(text_of, row)).strip() for row in grid.cells[:top]]
    cells[top] = [*(cell or "row" for cell in header[~is_age]), "age", "value"]
    cells[top + 1 :, :keys] = body[:, ~is_age].repeat(count, axis=0)
    cells[top + 1 :, keys] = np.tile(header[is_age], len(body))
    cells[top + 1 :, keys + 1] = body[:, is_age].ravel()
    rows = np.concatenate([grid.rows[: top + 1], grid.rows[top + 1 :][kept].repeat(count)])
    return replace(grid, cells=cells, rows=rows)


def _blocks(
    grid: Grid, top: int, column: int
) -> Iterator[tuple[Index, list[Heading], Meaning, list[int]]]:
    """Runs of rows with ages, between which stands a new header or the title of a section."""
    cells, header = grid.cells, grid.cells[top]
    same = [k for k in range(len(header)) if header[k] == header[column] != ""]
    starts = same or [column]
    aged = distinct(cells[:, starts], lambda cell: age_of(cell) is not None).astype(bool)
    is_age = np.asarray(aged.any(axis=1))
    is_age[: top + 1] = False
    for alone in np.flatnonzero(is_age & ((cells != "").sum(axis=1) == 1)):
        is_age[alone] = not period_of(cells[alone, column])
    data = np.flatnonzero(is_age)
    if not len(data):
        return
    headings, title = headings_of(cells[: data[0]], top, starts)
    valued = [k for k, h in enumerate(headings) if h.meaning.measure or _is_bare(h)]
    _refuse_lost_rows(grid, range(top + 1, data[0]), column, valued)
    first = 0
    for k in np.flatnonzero(np.diff(data) > 1).tolist():
        gap = cells[data[k] + 1 : data[k + 1]]
        again = [n for n, row in enumerate(gap) if row[column] == header[column] != ""]
        lines = range(data[k] + 1, data[k] + 1 + again[0] if again else data[k + 1])
        _refuse_lost_rows(grid, lines, column, valued)
        new, said = headings_of(gap, again[0], starts) if again else (headings, title_of(gap))
        before, after = (age_of(cells[data[n], column]) or Age(0) for n in (k, k + 1))
        # A header that is repeated on each page starts nothing new.
        if after.start <= before.start or said.sex or [h.name for h in new] != _names(headings):
            yield data[first : k + 1], headings, title, starts
            headings, title, first = new, merged([said, title._replace(sex="")]), k + 1
    _refuse_lost_rows(grid, range(data[-1] + 1, len(cells)), column, valued)
    yield data[first:], headings, title, starts


def _names(headings: list[Heading]) -> list[str]:
    return [heading.name for heading in headings]


def _is_bare(heading: Heading) -> bool:
    meaning = heading.meaning
    named = bool(meaning.sex or meaning.year or meaning.per) and not meaning.rest
    return not meaning.measure and (named or role_of(heading.name) == "value")


def _refuse_lost_rows(grid: Grid, rows: range, column: int, valued: list[int]) -> None:
    """A row with figures but no age is a mistake, unless it is a total or a heading."""
    for k in rows:
        label, cells = grid.cells[k, column], grid.cells[k, valued]
        found = [text_of(cell) for cell in cells if is_figure(cell) and not period_of(cell)]
        words = sum(not is_figure(cell) and not is_missing(cell) for cell in cells)
        # Some tables number their columns under the header.
        numbered = len(found) > 1 and all(re.fullmatch(r"-?\d\d?", text) for text in found)
        before = grid.cells[k, :column]
        is_sum = any(
            _SUMS.fullmatch(text_of(cell)) for cell in ([label] if label != "" else before)
        )
        if len(found) > words and not is_sum and not (numbered and label == ""):
            sheet = f" of the sheet {grid.sheet!r}" if grid.sheet else ""
            raise GemspyError(
                f"Row {grid.rows[k]}{sheet} of the life table has figures, but its age is "
                f"{repr(text_of(label)) if label != '' else 'missing'}. Write it in years, as 5, "
                "5-9 or 85+. A spreadsheet may have turned an age such as 1-4 into a date."
            )


def _of_block(
    grid: Grid,
    rows: Index,
    headings: list[Heading],
    title: Meaning,
    starts: list[int],
    fixed: dict[str, str],
) -> Iterator[Strip]:
    body = grid.cells[rows]
    first = [float(text) if re.fullmatch(r"[\d]+(\.\d+)?", text) else 0 for text in _plain(body[0])]
    settle_letters(headings, first)
    title = merged([meaning_of(grid.sheet), title])
    title = title._replace(measure=title.measure or _named_by(grid.stem))
    filled = [k for k in range(body.shape[1]) if k not in starts and (body[:, k] != "").any()]
    valued = [k for k in filled if headings[k].meaning.firm or _holds_figures(body[:, k])]
    keyed = [k for k in filled if not (k in valued and _is_measured(headings[k], body[:, k]))]
    # A download may give each value twice: as a number, and rounded for display.
    values = [headings[k].name for k in valued if role_of(headings[k].name) == "value"]
    values.sort(key=lambda name: "numeric" not in name.casefold())
    valued = [k for k in valued if headings[k].name not in set(values) - set(values[:1])]
    seen: Counter[tuple[object, ...]] = Counter()
    for start, stop in pairwise([*starts, body.shape[1]]):
        ages, left = body[:, start], 0 if start == starts[0] else start
        # Keys to the left of the first ages serve every panel.
        near = [k for k in keyed if k < starts[0] or start < k < stop]
        columns = {_key_name(headings[k], body[:, k], k): _filled(body[:, k], ages) for k in near}
        kept = ages != "" if len(starts) > 1 else np.full(len(ages), True)
        for k in (k for k in valued if left <= k < stop):
            heading, meaning = headings[k], headings[k].meaning
            if role_of(heading.name) in ("sex", "year", "country") or age_rank(heading.name):
                continue
            name = heading.name or f"column {k + 1}"
            seen[kind := (meaning.measure, meaning.sex, meaning.year, heading.group, name)] += 1
            keys = fixed | {"column": name, "heading": heading.group, "block": str(seen[kind])}
            keys |= {"sex": meaning.sex or title.sex, "year": meaning.year or title.year}
            others = {key: cells for key, cells in columns.items() if key != name}
            strip = Strip(
                name, meaning, title, body[:, k], ages, grid.rows[rows], others, keys,
                _is_bare(heading),
            )  # fmt: skip
            yield from _by_measure(strip if kept.all() else strip.only(kept))


def _plain(row: Array) -> list[str]:
    return [re.sub(r"[,.\s](?=\d{3}(?!\d))", "", text_of(cell))[:30] for cell in row]


def _named_by(stem: str) -> str:
    """The measure in a file's name, such as Mx_1x1."""
    meaning = meaning_of(stem)
    return meaning.measure if meaning.firm and meaning.measure in MAIN else ""


def _is_measured(heading: Heading, cells: Array) -> bool:
    # A column "male" of 0 and 1 is a key.
    return heading.meaning.firm or (
        _is_bare(heading) and not set(figures(cells[:1000], ".")) <= {0, 1}
    )


def _holds_figures(cells: Array) -> bool:
    sample = [cell for cell in pd.unique(cells)[:50] if not is_missing(cell)]
    return 2 * sum(map(is_figure, sample)) >= len(sample)


def _key_name(heading: Heading, cells: Array, position: int) -> str:
    return heading.name or (
        "sex" if holds_sexes(list(pd.unique(cells))) else f"column {position + 1}"
    )


def _filled(cells: Array, ages: Array) -> Array:
    """Carry down a key that is written only where the ages start again."""
    written = cells != ""
    if not (written[0] and 1 < written.sum() < len(cells)) or (ages[written] != ages[0]).any():
        return cells
    return np.asarray(cells[written][written.cumsum() - 1])


def _by_measure(strip: Strip) -> Iterator[Strip]:
    """Split a column of values by the column that says what each of them is."""
    best: tuple[int, str, dict[object, Meaning]] = (0, "", {})
    for name, cells in strip.columns.items() if strip.bare else ():
        labels = pd.unique(cells)
        if len(labels) <= 60 and not role_of(name):
            meanings = {label: meaning_of(label) for label in labels}
            count = sum(m.firm + bool(m.measure) for m in meanings.values())
            best = max(best, (count, name, meanings), key=lambda option: option[0])
    count, name, meanings = best
    if not count:
        yield strip
    for label, meaning in meanings.items():
        part = strip.only(strip.columns[name] == label)
        # Where it is constant, it is not what tells two tables apart.
        columns = {key: cells for key, cells in part.columns.items() if key != name}
        fixed = part.fixed | {name: str(label)}
        meaning = meaning._replace(per=meaning.per or strip.meaning.per)
        yield replace(
            part, name=str(label), meaning=meaning, columns=columns, fixed=fixed, bare=False
        )
