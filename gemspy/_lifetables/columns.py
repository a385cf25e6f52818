"""Taking a life table's sections apart into columns of numbers, each with its ages and keys.

A *key* is whatever tells one table from another, such as the sex, the year or the country.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index
from gemspy._lifetables.grid import CellGrid
from gemspy._lifetables.headers import (
    ColumnHeading,
    merge_meanings,
    resolve_actuarial_sexes,
    resolve_letter_case,
)
from gemspy._lifetables.numbers import is_missing, is_numeric, parse_numbers
from gemspy._lifetables.sections import TableSection, find_sections
from gemspy._lifetables.words import (
    HAZARD_MEASURES,
    HeaderMeaning,
    age_header_score,
    holds_sexes,
    parse_header,
    role_of,
    text_of,
)

#: A key with more distinct values than this is not searched for the names of measures.
_MAX_MEASURE_LABELS = 60


@dataclass(frozen=True)
class MeasureColumn:
    """The cells of one measure, such as qx, in one column of one section of a life table.

    All its arrays have an entry for each row.
    """

    name: str
    #: What its headers say, and what the titles above its section say.
    meaning: HeaderMeaning
    title: HeaderMeaning
    cells: Array
    age_labels: Array
    #: What a message calls each row.
    row_labels: Array
    #: The keys that have a value in each row: the table's other columns, by header.
    row_keys: dict[str, Array]
    #: The keys that hold for all the rows: the sheet, and what headers and titles say.
    fixed_keys: dict[str, str]
    #: Whether the header is no more than a sex, a year or a word such as "value".
    generic: bool = False

    def take(self, rows: Array | Index) -> "MeasureColumn":
        """Some of the rows, by position or by mask."""
        return replace(
            self,
            cells=self.cells[rows],
            age_labels=self.age_labels[rows],
            row_labels=self.row_labels[rows],
            row_keys={name: cells[rows] for name, cells in self.row_keys.items()},
        )


def find_columns(grid: CellGrid) -> list[MeasureColumn]:
    """All the columns of numbers in a grid; none if it has no ages."""
    columns: list[MeasureColumn] = []
    for number, section in enumerate(find_sections(grid), 1):
        for column in _section_columns(section, number):
            columns += _split_by_measure(column)
    return columns


def _section_columns(section: TableSection, section_number: int) -> Iterator[MeasureColumn]:
    """The columns of numbers in one section, from left to right."""
    grid, headings, age_columns = section.grid, section.headings, section.age_columns
    body = grid.cells[section.rows]
    resolve_letter_case(headings, [_rough_number(cell) for cell in body[0]])
    resolve_actuarial_sexes(headings)
    title = merge_meanings([parse_header(grid.sheet), section.title])
    title = title._replace(measure=title.measure or _measure_in_file_name(grid.file_stem))
    value_columns, key_columns = _classify_columns(body, headings, age_columns)

    times_seen: Counter[tuple[str, ...]] = Counter()
    for start, stop in pairwise([*age_columns, body.shape[1]]):
        ages = body[:, start]
        # Keys to the left of the first ages serve every panel.
        row_keys = {
            _key_name(headings[k], body[:, k], k): _fill_down(body[:, k], ages)
            for k in key_columns
            if k < age_columns[0] or start < k < stop
        }
        first = 0 if start == age_columns[0] else start
        for k in [k for k in value_columns if first <= k < stop]:
            heading = headings[k]
            meaning = heading.meaning
            name = heading.name or f"column {k + 1}"
            # Columns with the same headers are told apart by their order, as the key "block".
            headers = (meaning.measure, meaning.sex, meaning.year, heading.group, name)
            times_seen[headers] += 1
            column = MeasureColumn(
                name=name,
                meaning=meaning,
                title=title,
                cells=body[:, k],
                age_labels=ages,
                row_labels=grid.row_labels[section.rows],
                row_keys={key: cells for key, cells in row_keys.items() if key != name},
                fixed_keys={
                    "sheet": grid.sheet,
                    "section": str(section_number),
                    "column": name,
                    "heading": heading.group,
                    "block": str(times_seen[headers]),
                    "sex": meaning.sex or title.sex,
                    "year": meaning.year or title.year,
                },
                generic=heading.is_generic(),
            )
            # One panel may be shorter than its neighbours.
            yield column.take(ages != "") if len(age_columns) > 1 else column


def _classify_columns(
    body: Array, headings: list[ColumnHeading], age_columns: list[int]
) -> tuple[list[int], list[int]]:
    """The positions of the columns that may hold a measure, and of those that may be keys.

    A column of numbers under an unknown header is among both.
    """
    filled = [k for k in range(body.shape[1]) if k not in age_columns and (body[:, k] != "").any()]
    filled = [k for k in filled if not _holds_flags(body, headings, k)]
    numeric = [k for k in filled if headings[k].meaning.certain or _is_mostly_numeric(body[:, k])]
    keys = [k for k in filled if k not in numeric or not _is_a_measure(headings[k], body[:, k])]

    # A download may give each value twice: as a number, and rounded for display.
    value_names = [headings[k].name for k in numeric if role_of(headings[k].name) == "value"]
    value_names.sort(key=lambda name: "numeric" not in name.casefold())
    duplicates = set(value_names) - set(value_names[:1])

    def may_hold_a_measure(name: str) -> bool:
        is_key = role_of(name) in ("sex", "year", "country")
        return name not in duplicates and not is_key and not age_header_score(name)

    return [k for k in numeric if may_hold_a_measure(headings[k].name)], keys


def _holds_flags(body: Array, headings: list[ColumnHeading], position: int) -> bool:
    """Whether a column has only marks of quality, under the header of the figures before it."""
    meaning = headings[position].meaning
    if position == 0 or not meaning.certain or meaning != headings[position - 1].meaning:
        return False
    return not any(map(is_numeric, pd.unique(body[:, position])))


def _rough_number(cell: object) -> float:
    """A cell as a number, before the decimal mark is known; 0 if it is not plainly one.

    Any mark before three digits is taken for a thousands separator, which suffices to spot a radix.
    """
    text = re.sub(r"[,.\s](?=\d{3}(?!\d))", "", text_of(cell))[:30]
    return float(text) if re.fullmatch(r"\d+(\.\d+)?", text) else 0


def _measure_in_file_name(stem: str) -> str:
    """The measure that a file's name gives, as Mx_1x1 does; or ""."""
    meaning = parse_header(stem)
    return meaning.measure if meaning.certain and meaning.measure in HAZARD_MEASURES else ""


def _is_a_measure(heading: ColumnHeading, cells: Array) -> bool:
    """Whether a column of numbers is surely no key. A column "male" of 0 and 1 is a key."""
    if heading.meaning.certain:
        return True
    return heading.is_generic() and not set(parse_numbers(cells[:1000], ".")) <= {0, 1}


def _is_mostly_numeric(cells: Array) -> bool:
    """Whether half or more of the first distinct values that are not missing are numbers."""
    sample = [cell for cell in pd.unique(cells)[:50] if not is_missing(cell)]
    return 2 * sum(map(is_numeric, sample)) >= len(sample)


def _key_name(heading: ColumnHeading, cells: Array, position: int) -> str:
    """The header of a key's column, or a name for one that has none."""
    if heading.name:
        return heading.name
    return "sex" if holds_sexes(list(pd.unique(cells))) else f"column {position + 1}"


def _fill_down(cells: Array, ages: Array) -> Array:
    """Carry down a key that is written only where the ages start again."""
    written = cells != ""
    has_gaps = written[0] and 1 < written.sum() < len(cells)
    if not has_gaps or (ages[written] != ages[0]).any():
        return cells
    return np.asarray(cells[written][written.cumsum() - 1])


def _split_by_measure(column: MeasureColumn) -> list[MeasureColumn]:
    """Split a column such as "value" by the key that names each row's measure, if there is one."""
    key = _key_of_measures(column) if column.generic else None
    if key is None:
        return [column]
    parts = []
    for label in pd.unique(column.row_keys[key]):
        part = column.take(column.row_keys[key] == label)
        meaning = parse_header(label)
        parts.append(
            replace(
                part,
                name=str(label),
                meaning=meaning._replace(per=meaning.per or column.meaning.per),
                # The key is now constant, and is not what tells two tables apart.
                row_keys={name: cells for name, cells in part.row_keys.items() if name != key},
                fixed_keys=part.fixed_keys | {key: str(label)},
                generic=False,
            )
        )
    return parts


def _key_of_measures(column: MeasureColumn) -> str | None:
    """The key whose values name the most measures, a certain one counting twice; or None."""
    best_key = None
    best_score = 0
    for key, cells in column.row_keys.items():
        labels = pd.unique(cells)
        if len(labels) > _MAX_MEASURE_LABELS or role_of(key):
            continue
        meanings = [parse_header(label) for label in labels]
        score = sum(meaning.certain + bool(meaning.measure) for meaning in meanings)
        if score > best_score:
            best_key, best_score = key, score
    return best_key
