"""Text files as rows of cells, whatever their encoding and separator."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from gemspy._basics.checks import AmbiguityError, GemspyError, warn
from gemspy._files.content import Content
from gemspy._files.limits import LONGEST_LINE, MOST_COLUMNS, check_shape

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
_CODE_PAGES = {
    "cp1250": "Central European", "cp1251": "Cyrillic", "cp1253": "Greek", "cp1254": "Turkish",
    "mac_roman": "Western, from a Mac", "cp932": "Japanese", "gbk": "Chinese", "cp949": "Korean",
}  # fmt: skip


def decoded(data: bytes, encoding: str | None, name: str) -> str:
    """A file's text."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    start = data[:2000]
    if marked is None and start.count(0) > len(start) / 5:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or marked or "utf-8")
    except (LookupError, TypeError):
        raise GemspyError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        binary = encoding or marked or 0 in data
        text = "\0" if binary else _as_western(data, getattr(error, "start", 0), name)
    if re.search("[\0-\x08]", text[:100_000]):
        raise GemspyError(
            f"{name} is not text in {encoding or marked or 'a known encoding'}, nor a format "
            "that gemspy reads. Save it as CSV, or name its encoding in encoding=.",
            suggestions=[{"encoding": ...}],
        )
    return text.lstrip("\ufeff").rstrip("\x1a")


def _as_western(data: bytes, position: int, name: str) -> str:
    line = data.count(b"\n", 0, position) + 1
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError:
        raise AmbiguityError(
            f"{name} is not UTF-8 (line {line}). Name its code page, as in encoding='cp1250'.",
            f"Which alphabet is {name} written in?",
            {label: {"encoding": code} for code, label in _CODE_PAGES.items()},
            suggestions=[{"encoding": "cp1250"}],
        ) from None
    warn(
        f"{name} is not UTF-8, so it was read as Western Windows text: line {line} has "
        f"{text[max(position - 12, 0) : position + 12]!r}. If that is garbled, name the code page, "
        "as in encoding='cp1250'; encoding='cp1252' silences this.",
        suggestions=[{"encoding": "cp1250"}, {"encoding": "cp1252"}],
    )
    return text


class Text:
    """A text file as UTF-8, to be taken in rows or in blocks of whole lines."""

    def __init__(self, content: Content, encoding: str | None) -> None:
        self.name, self._file = content.name, content.file
        encoding = "utf-8" if content.kind == "decoded" else encoding
        as_it_is = encoding is None or str(encoding).lower() in ("utf-8", "utf8", "utf-8-sig")
        count = self._count_lines() if as_it_is else None
        if count is None:
            text = decoded(content.whole(), encoding, self.name)
            data = text.encode(errors="replace").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            self._file, count = io.BytesIO(data), data.count(b"\n")
        #: No fewer than it has rows.
        self.most_rows = count + 1
        check_shape(count, 1, count, self.name)
        #: The number of the next line.
        self.line = 1
        self.size = self._file.seek(0, io.SEEK_END)
        self._file.seek(0)
        start = 3 * (self._file.read(3) == codecs.BOM_UTF8)
        self._file.seek(start)
        head = list(islice(self._lines(300 * 2**12), 300))
        declared = re.fullmatch(r'"?sep=([^"\n])"?[,;\t]*\n?', "".join(head[:1]), re.IGNORECASE)
        self.separator = declared[1] if declared else _separator(head)
        self._file.seek(start)
        if declared:
            self._file.readline()
            self.line = 2

    def _count_lines(self) -> int | None:
        """The number of line ends, or None unless it is UTF-8 whose lines end in a line feed."""
        count = 0
        self._file.seek(0)
        if re.search(b"[\0-\x08]", self._file.read(100_000)):
            return None
        self._file.seek(0)
        while block := self._file.read(1 << 20) + self._file.readline(LONGEST_LINE):
            codes = np.frombuffer(block, np.uint8)
            ends = codes == 10
            if block.endswith((b"\r", b"\x1a")):
                return None
            if b"\r" in block and np.any((codes[:-1] == 13) > ends[1:]):
                return None
            try:
                _ = block.isascii() or block.decode()
            except UnicodeDecodeError:
                return None
            count += int(np.count_nonzero(ends))
        return count

    @property
    def position(self) -> int:
        """The number of bytes that have been taken."""
        return self._file.tell()

    def end_of_cells(self) -> int:
        """The position after which there are only empty rows."""
        position, end = self.position, self.size
        while end > position:
            start = self._file.seek(max(end - (1 << 16), position))
            kept = self._file.read(end - start).rstrip(b' \t\r\n"' + self.separator.encode())
            end = start + len(kept)
            if kept:
                break
        self._file.seek(position)
        return end

    def peek(self, size: int) -> bytes:
        """The next bytes, up to the end of a line, without taking them."""
        position = self.position
        block = self._file.read(size) + self._rest_of_line()
        self._file.seek(position)
        return block

    def skip(self, size: int, lines: int) -> None:
        """Take what `peek` gave."""
        self._file.seek(size, io.SEEK_CUR)
        self.line += lines

    def rows(self, until: int) -> Iterator[tuple[int, list[str]]]:
        """Take the rows that start before a position, each with the number of its first line."""
        ended = False

        def lines() -> Iterator[str]:
            nonlocal ended
            yield from self._lines(self.size)
            ended = True

        reader, first = _reader(lines(), self.separator), self.line
        while self._file.tell() < until:
            line = self.line
            try:
                row = next(reader, [])
            except csv.Error:
                row, ended = [], True
            # Only inside quotes does a row ask for a line after the last.
            if ended:
                raise GemspyError(
                    f"{self.name} has a quotation mark in line {line} that is not closed, or a "
                    "cell there is too long."
                )
            if len(row) > MOST_COLUMNS:
                check_shape(1, 1 + max(k for k, c in enumerate(row) if c or not k), 0, self.name)
            self.line = first + reader.line_num
            yield line, row

    def _lines(self, size: int) -> Iterator[str]:
        while size > 0 and (line := self._rest_of_line()):
            size -= len(line)
            yield line.decode().replace("\r\n", "\n")

    def _rest_of_line(self) -> bytes:
        line = self._file.readline(LONGEST_LINE)
        if len(line) == LONGEST_LINE:
            raise GemspyError(
                f"{self.name} is too large: a line is over the limit of {LONGEST_LINE:,} bytes."
            )
        return line


def _reader(lines: Iterable[str], separator: str) -> "Reader":
    if separator == " ":
        lines = (line.strip(" \n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _separator(lines: list[str]) -> str:
    """The separator that leaves the most numbers, and then the most rows of one width."""
    lines = [line for line in lines if line.strip() and not line.startswith("#")]
    if len(lines) == 1:
        return max([NO_SEPARATOR, *"\t;|,"], key=lines[0].count)
    if lines and "," not in lines[0] and all(map(_NUMBER.fullmatch, lines[1:])):
        return NO_SEPARATOR
    scores: dict[str, tuple[int, int]] = {}
    # Under much prose, the table is the rows of one width that hold the most numbers.
    blocks: dict[str, int] = {}
    lone = sum(line.strip().isdigit() for line in lines)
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
        if height > max(lone, 1) and (separator != " " or width > 2):
            blocks[separator] = width * height
        if separator == " ":
            # Spaces also stand inside text, so they have to give an even table.
            rivals = max((numbers for numbers, _ in scores.values()), default=0)
            if even < max(len(lines) - 3, 2) or not sum(counts):
                continue
            if list(scores) == [","] and not re.search(r"\D,|,\D", "".join(lines)):
                scores = {}  # Not even the header has a comma but between digits.
            if scores and (rivals or separator not in blocks):
                continue
        if 2 * len(rows) > len(lines) - 4:
            scores[separator] = (sum(counts), even)
    best = max(scores, key=scores.__getitem__, default=NO_SEPARATOR)
    if blocks and (not scores or not scores[best][0]):
        return max(blocks, key=blocks.__getitem__)
    return best
