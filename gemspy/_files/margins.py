"""What stands around a table: titles above it, and totals and notes below."""

import datetime
import math
import re
from collections.abc import Sequence
from typing import TypeAlias

from gemspy._files.cells import is_filled, looks_numeric
from gemspy._files.write import NO_NUMBER

Row: TypeAlias = Sequence[object]

#: Titles end within so many rows of the first wide one. A footer has at most so many.
_MOST_TITLE_ROWS = 12
_MOST_FOOTER_ROWS = 100
#: With more rows than this, those at hand may be only a part of the table.
_PARTIAL_TABLE = 150
_TOTAL = re.compile(
    r"((grand|overall) )?(totals?|sums?|summe|(ins)?gesamt|totaa?le?|totaux|somme|suma)"
    r"( ?:| ?\(.*\)| (n|of|patients|subjects|people)\b.*)?",
    re.IGNORECASE,
)
_SUMMARY = re.compile(r"(mean|average|median|sd|min(imum)?|max(imum)?|count|all|overall):?", re.I)
_NOTE = re.compile(
    r"((foot)?notes?|(data )?sources?|abbreviations?|legend|key|quelle|n\.?b\.?) ?:|[*†‡©]+ ?\w"
    r"|\(\d+ rows?( affected)?\)",
    re.IGNORECASE,
)
_ID_HEADER = re.compile(
    r"(.*[ _.])?id|(person|patient|pat|u?subj|subject|p)[ _.]?(id|nr|no)?|", re.IGNORECASE
)


def is_comment(row: Row) -> bool:
    """Whether a row starts with # or a Markdown fence, and is no row of the table."""
    is_marked = re.match(r"#( |$|#)|```", str(row[0])) is not None
    return is_marked and 2 * sum(map(is_filled, row[1:])) < len(row)


def header_position(rows: Sequence[Row]) -> int:
    """The position of the row of names, below any titles and notes, which are narrower."""
    has_numbers = [any(map(looks_numeric, row)) for row in rows]
    # cBioPortal describes the columns in rows of full width that begin with #.
    n_marked = next((k for k, row in enumerate(rows) if not str(row[0]).startswith("#")), 0)
    widths = [sum(map(is_filled, row)) for row in rows]
    full_width = max(widths)
    if n_marked > 1 and not has_numbers[n_marked] and widths[n_marked] == full_width:
        return n_marked

    wide = (k for k, row in enumerate(rows) if 2 * widths[k] > full_width and not is_comment(row))
    first = next(wide, 0)
    for k in range(first + 1, min(first + _MOST_TITLE_ROWS, len(rows) - 1)):
        stands_above_numbers = not has_numbers[k] and has_numbers[k + 1]
        if stands_above_numbers:
            first_is_title = widths[k] > widths[first] or full_width == 1 or has_numbers[first]
            return k if first_is_title else first
        if has_numbers[k] and widths[k] == full_width:
            break
    return first


def footer_length(header: Row, rows: Sequence[Row], lines: Sequence[int]) -> int:
    """How many of the last rows are totals or notes. The middle of a long table may be left out."""
    last_rows = range(max(len(rows) - _MOST_FOOTER_ROWS, 1), len(rows))
    suspects = {
        k for k in last_rows if _label(rows[k]) or _is_prose(rows[k]) or is_comment(rows[k])
    }
    data = [row for k, row in enumerate(rows) if k not in suspects]
    length = 0
    for k in reversed(last_rows):
        if k not in suspects:
            break
        row = rows[k]
        # An empty line sets apart all the rows below it, as far as they are suspect.
        last_of_data = next(j for j in range(k, -1, -1) if j not in suspects)
        is_set_apart = lines[k] - lines[last_of_data] > k - last_of_data
        is_group = is_filled(row[0]) and sum(other[:1] == row[:1] for other in rows) > 1
        is_foreign = _is_total(row, header, data) or _is_note(row, header, data, is_set_apart)
        if not is_comment(row) and (is_group or not is_foreign):
            break
        length += 1
    return length


def says_total(cell: object) -> bool:
    """Whether a cell is a word for a sum."""
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(cell.strip()))


def _label(row: Row) -> tuple[int, str] | None:
    """The position and text of a row's first filled cell, if that names a sum or the like."""
    for position, cell in enumerate(row):
        if is_filled(cell):
            text = str(cell).strip()
            return (position, text) if says_total(text) or _SUMMARY.fullmatch(text) else None
    return None


def _is_prose(row: Row) -> bool:
    """Whether a row begins like a note, or with several words that no number follows."""
    first = row[0]
    if not isinstance(first, str) or looks_numeric(first):
        return False
    has_words = re.search(r"\S\s+\S", first) and re.search(r"[^\W\d]{2}", first)
    return bool(_NOTE.match(first.strip()) or (has_words and not any(map(looks_numeric, row[1:]))))


def _column(rows: Sequence[Row], position: int) -> list[object]:
    """The cells at a position in some rows, without the missing ones."""
    cells = (row[position] for row in rows if position < len(row))
    return [cell for cell in cells if str(cell).strip() not in NO_NUMBER]


def _holds_numbers(cells: list[object]) -> bool:
    return bool(cells) and all(isinstance(c, datetime.date) or looks_numeric(c) for c in cells)


def _number(cell: object) -> float:
    try:
        return float(str(cell).replace(",", "."))
    except ValueError:
        return math.nan


def _is_total(row: Row, header: Row, data: Sequence[Row]) -> bool:
    """Whether a row sums up the `data`. A group or a target may be called "total" too."""
    label = _label(row)
    if label is None:
        return False
    position, text = label
    above = _column(data, position)
    if not above or _holds_numbers(above):
        return position == 0 or bool(above) or says_total(text)
    title = str(header[position]).strip() if position < len(header) else ""
    if not says_total(text) or title.lower() in ("name", "target"):
        return False
    if _ID_HEADER.fullmatch(title):
        return True
    return any(_adds_up(cell, _column(data, k), len(data)) for k, cell in enumerate(row))


def _adds_up(cell: object, above: list[object], n_rows: int) -> bool:
    """Whether a cell is the sum of three or more of those above it."""
    numbers = [_number(one) for one in above]
    total = sum(numbers)
    value = _number(cell)
    is_sum = math.isclose(value, total, rel_tol=1e-3) or (n_rows > _PARTIAL_TABLE and value > total)
    return is_sum and sum(number > 0 for number in numbers) > 2


def _is_note(row: Row, header: Row, data: Sequence[Row], is_set_apart: bool) -> bool:
    """Whether a row of prose is a note, and not a person with a name of several words."""
    if sum(map(is_filled, header)) < 2 or not _is_prose(row):
        return False
    text = str(row[0]).strip()
    above = _column(data, 0)
    stands_alone = not any(map(is_filled, row[1:]))
    if _NOTE.match(text):
        has_numbers = any(map(looks_numeric, row[1:]))
        return stands_alone or not has_numbers or is_set_apart or text[0].isalpha()
    if _holds_numbers(above):
        return is_set_apart or (stands_alone and not text[0].isdigit())
    most_words = max((len(str(cell).split()) for cell in above), default=0)
    return len(text.split()) > most_words + 1 and (stands_alone or is_set_apart)
