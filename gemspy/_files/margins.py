"""What stands around a table: titles above it, and totals and notes below."""

import datetime
import math
import re
from collections.abc import Sequence
from typing import TypeAlias

from gemspy._files.cells import is_filled, looks_numeric
from gemspy._files.write import NO_NUMBER

Row: TypeAlias = Sequence[object]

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
_PERSON = re.compile(r"(.*[ _.])?id|(person|patient|pat|u?subj|subject|p)[ _.]?(id|nr|no)?|", re.I)


def is_comment(row: Row) -> bool:
    """Whether a row starts with # or a Markdown fence, and is no row of the table."""
    return bool(re.match(r"#( |$|#)|```", str(row[0]))) and 2 * sum(map(is_filled, row[1:])) < len(
        row
    )


def header_position(rows: Sequence[Row]) -> int:
    """Skip titles and notes: rows that are narrower than the table, above its row of names."""
    filled = [sum(map(is_filled, row)) for row in rows]
    numeric = [any(map(looks_numeric, row)) for row in rows]
    wide = [k for k, row in enumerate(rows) if 2 * filled[k] > max(filled) and not is_comment(row)]
    first = top = wide[0] if wide else 0
    for k in range(first + 1, min(first + 12, len(rows) - 1)):
        if not numeric[k] and numeric[k + 1]:
            top = k if filled[k] > filled[first] or max(filled) == 1 or numeric[first] else top
            break
        if numeric[k] and filled[k] == max(filled):
            break
    return top


def footer_length(header: Row, rows: Sequence[Row], lines: Sequence[int]) -> int:
    """How many of the last rows are totals or notes. The middle of a long table may be left out."""
    ends = range(max(len(rows) - 100, 1), len(rows))
    suspects = {k for k in ends if _label(rows[k]) or _is_prose(rows[k]) or is_comment(rows[k])}
    data = [row for k, row in enumerate(rows) if k not in suspects]
    count, apart = 0, False
    for k in reversed(ends):
        if k not in suspects:
            break
        # An empty line sets apart all the rows below it, as far as they are suspect.
        top = next(j for j in range(k, -1, -1) if j not in suspects)
        apart = any(lines[j] > lines[j - 1] + 1 for j in range(top + 1, k + 1))
        row = rows[k]
        repeated = sum(other[:1] == row[:1] and is_filled(row[0]) for other in rows) > 1
        if not is_comment(row) and (
            repeated or not (_is_total(row, header, data) or _is_note(row, header, data, apart))
        ):
            break
        count += 1
    return count


def says_total(cell: object) -> bool:
    """Whether a cell is a word for a sum."""
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(cell.strip()))


def _label(row: Row) -> tuple[int, str] | None:
    """The place and text of a row's first cell, if that names a sum or the like."""
    place, text = next(((k, str(c).strip()) for k, c in enumerate(row) if is_filled(c)), (0, ""))
    return (place, text) if says_total(text) or _SUMMARY.fullmatch(text) else None


def _is_prose(row: Row) -> bool:
    if not isinstance(row[0], str) or looks_numeric(row[0]):
        return False
    words = bool(re.search(r"\S\s+\S", row[0])) and bool(re.search(r"[^\W\d]{2}", row[0]))
    return bool(_NOTE.match(row[0].strip())) or (words and not any(map(looks_numeric, row[1:])))


def _column(rows: Sequence[Row], place: int) -> list[object]:
    cells = (row[place] for row in rows if place < len(row))
    return [cell for cell in cells if str(cell).strip() not in NO_NUMBER]


def _holds_numbers(cells: list[object]) -> bool:
    return bool(cells) and all(isinstance(c, datetime.date) or looks_numeric(c) for c in cells)


def _number(cell: object) -> float:
    try:
        return float(str(cell).replace(",", "."))
    except ValueError:
        return math.nan


def _is_total(row: Row, header: Row, data: Sequence[Row]) -> bool:
    """A group or a target may be called "total" too, so the word alone does not tell."""
    if not (label := _label(row)):
        return False
    place, text = label
    above = _column(data, place)
    if not above or _holds_numbers(above):
        return place == 0 or bool(above) or says_total(text)
    title = str(header[place]).strip() if place < len(header) else ""
    if not says_total(text) or title.lower() in ("name", "target"):
        return False
    if _PERSON.fullmatch(title):
        return True
    for k, cell in enumerate(row):
        numbers = [_number(one) for one in _column(data, k)]
        total, value = sum(numbers), _number(cell)
        # Of a long table, only a part is at hand.
        adds_up = math.isclose(value, total, rel_tol=1e-3) or (len(data) > 150 and value > total)
        if adds_up and sum(number > 0 for number in numbers) > 2:
            return True
    return False


def _is_note(row: Row, header: Row, data: Sequence[Row], apart: bool) -> bool:
    if sum(map(is_filled, header)) < 2 or not _is_prose(row):
        return False
    text, above = str(row[0]).strip(), _column(data, 0)
    alone = not any(map(is_filled, row[1:]))
    if _NOTE.match(text):
        return alone or not any(map(looks_numeric, row[1:])) or apart or text[0].isalpha()
    longest = max((len(str(cell).split()) for cell in above), default=0)
    if _holds_numbers(above):
        return apart or (alone and not text[0].isdigit())
    return len(text.split()) > longest + 1 and (alone or apart)
