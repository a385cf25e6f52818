"""A text file as rows of cells: its lines, and the separator between its cells."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gemspy._basics.arrays import Index
from gemspy._basics.checks import GemspyError
from gemspy._files.content import Content
from gemspy._files.delimited import Records, UnclosedQuoteError, split_records, split_rows
from gemspy._files.encoding import decoded
from gemspy._files.limits import LONGEST_LINE, check_shape

#: Stands for "one column": no file holds it.
NO_SEPARATOR = "\x1f"
#: The separator is chosen on up to so many of the first lines, and characters.
_HEAD_LINES = 300
_HEAD_LENGTH = 1_000_000
#: Excel's way of declaring the separator, in a first line of its own.
_DECLARATION = re.compile(r'"?sep=([\t -!#-~])"?[,;\t]*\n', re.IGNORECASE)
_NUMBER = re.compile(r"\s*[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?\s*")
#: CDC WONDER puts this line between an export's table and its notes.
_NOTES_FOLLOW = '"---"'


class Text(NamedTuple):
    """The rows of a text file."""

    name: str
    separator: str
    records: Records
    #: The number of each row's first line.
    lines: Index
    #: The number of characters.
    size: int


def read_text(content: Content, encoding: str | None) -> Text:
    """Decode a text file, find its separator, and split it."""
    name = content.name
    text = decoded(content.whole(), "utf-8" if content.kind == "decoded" else encoding, name)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\n") + "\n"
    n_lines = text.count("\n")
    check_shape(n_lines, 1, n_lines, name)

    declared = _DECLARATION.match(text)
    first_line = 2 if declared else 1
    if declared:
        text = text[declared.end() :]
    head = _first_lines(text, name)
    separator = declared[1] if declared else _separator(head)
    width = _usual_width(head, separator)
    check_shape(n_lines, width // 2, len(text), name)
    try:
        records = split_records(text, separator, width)
    except UnclosedQuoteError as error:
        line = error.args[0] + first_line - 1
        raise GemspyError(
            f"{name} has a quotation mark in line {line} that is not closed."
        ) from None
    except pa.ArrowInvalid:
        raise _long_line_error(name) from None
    lines = np.arange(first_line, first_line + len(records))
    if first_line - 1 + len(records) < n_lines:
        lines[1:] += np.cumsum(records.line_breaks[:-1])
    return Text(name, separator, records, lines, len(text))


def _long_line_error(name: str) -> GemspyError:
    return GemspyError(
        f"{name} is too large: a line is over the limit of {LONGEST_LINE:,} bytes. Look for a "
        "quotation mark that is not closed."
    )


def _first_lines(text: str, name: str) -> list[str]:
    """The first lines that are neither empty nor comments, nor notes after the table."""
    end = text.find("\n", min(_HEAD_LENGTH, len(text) - 1))
    if end > LONGEST_LINE:
        raise _long_line_error(name)
    lines = text[:end].split("\n", _HEAD_LINES)[:_HEAD_LINES]
    if _NOTES_FOLLOW in lines[2:]:
        lines = lines[: lines.index(_NOTES_FOLLOW, 2)]
    return [line for line in lines if line.strip() and not line.startswith("#")]


def _rows_of(lines: list[str], separator: str) -> list[list[str]]:
    """The rows in some lines, up to any quoted cell that runs on beyond them."""
    try:
        return split_rows("".join(f"{line}\n" for line in lines), separator)
    except UnclosedQuoteError as error:
        return _rows_of(lines[: min(error.args[0], len(lines)) - 1], separator)


def _usual_width(lines: list[str], separator: str) -> int:
    widths = Counter(map(len, _rows_of(lines, separator)))
    return widths.most_common(1)[0][0] if widths else 1


class _Evidence(NamedTuple):
    """How well a separator splits some lines."""

    #: Of the rows that it splits at all: how many there are, how many have the commonest width,
    #: and how many of their cells are numbers.
    n_rows: int
    n_even_rows: int
    n_numbers: int
    #: The width and the height of the largest block of rows that are mostly numbers.
    block: tuple[int, int]


def _evidence(lines: list[str], separator: str) -> _Evidence | None:
    """The evidence for a separator, or None if it splits no line."""
    if not any(separator in line for line in lines):
        return None
    rows = [row for row in _rows_of(lines, separator) if len(row) > 1]
    if not rows:
        return None
    numbers = [sum(1 for cell in row if _NUMBER.fullmatch(cell)) for row in rows]
    numeric_widths = Counter(
        len(row) for row, count in zip(rows, numbers, strict=True) if 2 * count >= len(row)
    )
    return _Evidence(
        n_rows=len(rows),
        n_even_rows=Counter(map(len, rows)).most_common(1)[0][1],
        n_numbers=sum(numbers),
        block=numeric_widths.most_common(1)[0] if numeric_widths else (0, 0),
    )


def _separator(lines: list[str]) -> str:
    """The separator that leaves the most numbers, and then the most rows of one width."""
    if len(lines) == 1:
        return max([NO_SEPARATOR, *"\t;|,"], key=lines[0].count)
    if lines and "," not in lines[0] and all(map(_NUMBER.fullmatch, lines[1:])):
        return NO_SEPARATOR
    found = {one: evidence for one in "\t;|, " if (evidence := _evidence(lines, one))}
    block_sizes = _block_sizes(lines, found)
    scores = {
        separator: (evidence.n_numbers, evidence.n_even_rows)
        for separator, evidence in found.items()
        if 2 * evidence.n_rows > len(lines) - 4
    }
    if " " in scores:
        scores = _with_spaces_weighed(lines, scores, forms_block=" " in block_sizes)
    best = max(scores, key=scores.__getitem__, default=NO_SEPARATOR)
    leaves_numbers = best in scores and scores[best][0] > 0
    if block_sizes and not leaves_numbers:
        return max(block_sizes, key=block_sizes.__getitem__)
    return best


def _block_sizes(lines: list[str], found: dict[str, _Evidence]) -> dict[str, int]:
    """The cells in each separator's block of numbers. Under much prose, that block is the table."""
    n_lone_numbers = sum(line.strip().isdigit() for line in lines)
    sizes = {}
    for separator, evidence in found.items():
        width, height = evidence.block
        if height > max(n_lone_numbers, 1) and (separator != " " or width > 2):
            sizes[separator] = width * height
    return sizes


def _with_spaces_weighed(
    lines: list[str], scores: dict[str, tuple[int, int]], *, forms_block: bool
) -> dict[str, tuple[int, int]]:
    """The scores that still count. Spaces also stand inside text, so they must do more to win."""
    rivals = {separator: score for separator, score in scores.items() if separator != " "}
    n_numbers, n_even_rows = scores[" "]
    if n_even_rows < max(len(lines) - 3, 2) or not n_numbers:
        return rivals
    commas_are_decimal = not re.search(r"\D,|,\D", "\n".join(lines))
    if list(rivals) == [","] and commas_are_decimal:
        return {" ": scores[" "]}
    rivals_leave_numbers = any(count for count, _ in rivals.values())
    return rivals if rivals and (rivals_leave_numbers or not forms_block) else scores
