"""Text files as rows of cells, whatever their encoding and separator."""

import codecs
import csv
import io
import re
from collections import Counter
from typing import TYPE_CHECKING

from gemspy._basics.checks import GemspyError, warn

if TYPE_CHECKING:
    from _csv import Reader

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"\s*[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?\s*")
#: Stands for "one column": no file holds it.
NO_SEPARATOR = "\x1f"


def decoded(data: bytes, encoding: str | None, name: str) -> str:
    """A file's text."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    start = data[:2000]
    if marked is None and start.count(0) > len(start) / 5:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or marked or "utf-8")
    except LookupError:
        raise GemspyError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        binary = encoding or marked or 0 in data
        text = "\0" if binary else _as_western(data, error.start, name)
    if re.search("[\0-\x08]", text[:100_000]):
        raise GemspyError(
            f"{name} is not text in {encoding or marked or 'a known encoding'}, nor xlsx or "
            "Parquet. Save it in one of those forms, or name its encoding in encoding=."
        )
    return text.lstrip("\ufeff").rstrip("\x1a")


def _as_western(data: bytes, position: int, name: str) -> str:
    line = data.count(b"\n", 0, position) + 1
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError:
        raise GemspyError(
            f"{name} is not UTF-8 (line {line}). Name its code page, as in encoding='cp1250'."
        ) from None
    warn(
        f"{name} is not UTF-8, so it was read as Western Windows text: line {line} has "
        f"{text[max(position - 12, 0) : position + 12]!r}. If that is garbled, name the code page, "
        "as in encoding='cp1250'; encoding='cp1252' silences this."
    )
    return text


def split(text: str, name: str) -> tuple[list[list[str]], list[int], str]:
    """The rows, the line on which each starts, and the separator."""
    lines = io.StringIO(text, newline=None).readlines()
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*\n?', lines[0] if lines else "", re.IGNORECASE)
    if declared:
        lines[0] = "\n"
    separator = declared[1] if declared else _separator(lines[:300])
    reader = _reader(lines, separator)
    rows, numbers = [], [1]
    try:
        for row in reader:
            rows.append(row)
            numbers.append(reader.line_num + 1)
        unclosed = bool(rows and rows[-1] and "\n" in rows[-1][-1] and text.count('"') % 2)
    except csv.Error:
        unclosed = True
        numbers.append(0)
    if unclosed:
        raise GemspyError(f"{name} has a quotation mark in line {numbers[-2]} that is not closed.")
    return rows, numbers[:-1], separator


def _reader(lines: list[str], separator: str) -> "Reader":
    if separator == " ":
        lines = [line.strip(" \n") + "\n" for line in lines]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _separator(lines: list[str]) -> str:
    """The separator that leaves the most numbers, and then the most rows of one width."""
    lines = [line for line in lines if line.strip() and not line.startswith("#")]
    if lines and "," not in lines[0] and all(map(_NUMBER.fullmatch, lines[1:])):
        return NO_SEPARATOR
    scores: dict[str, tuple[int, int]] = {}
    # Under much prose, the table is the rows of one width that hold the most numbers.
    blocks: dict[str, int] = {}
    for separator in "\t;|, ":
        try:
            rows = [row for row in _reader(lines, separator) if len(row) > 1]
        except csv.Error:
            continue
        if not rows:
            continue
        counts = [sum(bool(_NUMBER.fullmatch(cell)) for cell in row) for row in rows]
        even = Counter(map(len, rows)).most_common(1)[0][1]
        numeric = [len(row) for row, n in zip(rows, counts, strict=True) if 2 * n >= len(row)]
        width, height = Counter(numeric).most_common(1)[0] if numeric else (0, 0)
        if height > 1 and (separator != " " or width > 2):
            blocks[separator] = width * height
        if separator == " ":
            # Spaces also stand inside text, so they have to give an even table.
            rivals = max((numbers for numbers, _ in scores.values()), default=0)
            if even < max(len(lines) - 3, 2) or not sum(counts):
                continue
            if scores and (rivals or separator not in blocks):
                continue
        if 2 * len(rows) > len(lines) - 4:
            scores[separator] = (sum(counts), even)
    best = max(scores, key=scores.__getitem__, default=NO_SEPARATOR)
    if blocks and (not scores or not scores[best][0]):
        return max(blocks, key=blocks.__getitem__)
    return best
