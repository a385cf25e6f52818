"""The one reader of the tables that users bring."""

import gzip
import io
import os
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO, TypeGuard
from unicodedata import normalize

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, folded, listed, matching, one_of
from gemspy._basics.inputs import FilePath, Label, Table
from gemspy._files.cells import Column, clean_cell, looks_numeric
from gemspy._files.text import decoded, split
from gemspy._files.workbook import sheet_rows
from gemspy._files.write import restored

#: The header that R's row names get, unless they only count the rows.
ROW_NAMES = "row names"


def is_file(source: object) -> TypeGuard[FilePath | IO[str] | IO[bytes]]:
    """Whether a value is a path or an open file."""
    return isinstance(source, str | os.PathLike) or hasattr(type(source), "read")


def read_table(
    source: Table,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a table as it was really saved.

    Every argument that takes a table reads a path through this. Call it yourself where a file is
    ambiguous and needs an option.

    Parameters
    ----------
    source : path, open file, DataFrame or dict of columns
        Delimited text, which may be gzipped, xlsx or Parquet; the content tells which.
    encoding : str, optional
        Needed only for a code page other than Western Windows.
    decimal : {".", ","}, optional
        Needed only where nothing tells whether ``1,234`` is more than a thousand.
    sheet : str, optional
        Needed only if several sheets hold tables.

    Returns
    -------
    DataFrame
        That of a text file or a sheet is indexed by line number, so that messages can name it.
    """
    if decimal is not None:
        one_of("decimal", decimal, [".", ","])
    if isinstance(source, pd.DataFrame | Mapping):
        return _tidied(source)
    if not is_file(source):
        raise GemspyError(f"A table must be a DataFrame or a file's path; got {source!r:.60}.")
    data, name = _content(source)
    if isinstance(data, str):
        return _parsed(*split(data.lstrip("\ufeff"), name), decimal, name)
    if data.startswith(b"PAR1"):
        return _tidied(_parquet(data, name))
    if data.startswith(b"PK\x03\x04"):
        rows = sheet_rows(data, sheet, name)
        return _parsed(rows, list(range(1, len(rows) + 1)), "\t", decimal, name)
    return _parsed(*split(decoded(data, encoding, name), name), decimal, name)


def read_compact(source: Table) -> pd.DataFrame:
    """Like `read_table`, but text may be Categoricals, whose headers ``attrs["text"]`` lists."""
    table = read_table(source)
    table.attrs["text"] = []
    return table


def read_rows(
    source: FilePath | IO[str] | IO[bytes], *, encoding: str | None = None, sheet: str | None = None
) -> tuple[list[list[object]], str]:
    """Every row of a text file or a sheet, with titles and notes, and the file's name.

    Rows may differ in length. Blank cells are "", and the cells of a text file are all text.
    """
    data, name = _content(source)
    if isinstance(data, bytes) and data.startswith(b"PK\x03\x04"):
        return sheet_rows(data, sheet, name), name
    if isinstance(data, bytes) and data.startswith(b"PAR1"):
        table = _tidied(_parquet(data, name)).astype(object)
        return [list(table.columns), *table.where(table.notna(), "").to_numpy().tolist()], name
    text = data.lstrip("\ufeff") if isinstance(data, str) else decoded(data, encoding, name)
    return [list(row) for row in split(text, name)[0]], name


def _content(source: FilePath | IO[str] | IO[bytes]) -> tuple[bytes | str, str]:
    if hasattr(source, "read"):
        data, name = source.read(), str(getattr(source, "name", "the file"))
    else:
        name = os.fspath(source)
        if not Path(name).expanduser().is_file():
            raise MissingFileError(f"There is no file {name}.")
        data = Path(name).expanduser().read_bytes()
    if isinstance(data, bytes) and data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise GemspyError(f"{name} is damaged: {error}.") from None
    return data, name


class MissingFileError(GemspyError, FileNotFoundError):
    """A path that leads to nothing."""


def _parquet(data: bytes, name: str) -> pd.DataFrame:
    try:
        table = pd.read_parquet(io.BytesIO(data))
    except (OSError, ValueError) as error:
        raise GemspyError(f"{name} is damaged: {error}") from None
    return table.reset_index() if any(table.index.names) else table


def _tidied(source: pd.DataFrame | Mapping[str, object]) -> pd.DataFrame:
    """A table that is in memory, without stray spaces. The user's is left as it is."""
    try:
        table = pd.DataFrame(source).copy(deep=False)
    except ValueError as error:
        raise GemspyError(f"The columns do not make a table: {error}.") from None
    table.columns = pd.Index([c.strip() if isinstance(c, str) else c for c in table.columns])
    _refuse_repeats(table.columns, "The table")
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind == "O" and not isinstance(dtype, pd.CategoricalDtype):
            where, cells = pd.factorize(table.iloc[:, position])
            if any(isinstance(c, str) and (c != c.strip() or not c) for c in cells):
                cleaned = np.array([*map(clean_cell, cells), None], object)
                table.isetitem(position, cleaned[where])
    return _with_row_names(table, "Unnamed: 0")


def _with_row_names(table: pd.DataFrame, header: str) -> pd.DataFrame:
    if header not in table or table.shape[1] == 1:
        return table
    counts = any(np.array_equal(table[header], np.arange(len(table)) + k) for k in (0, 1))
    return table.drop(columns=header) if counts else table.rename(columns={header: ROW_NAMES})


def _refuse_repeats(headers: Iterable[Label], name: str) -> None:
    twice = [header for header, count in Counter(headers).items() if count > 1]
    if twice:
        raise GemspyError(f"{name} has more than one column named {listed(twice)}. Rename them.")


def _parsed(
    rows: Sequence[Sequence[object]],
    lines: list[int],
    separator: str,
    decimal: str | None,
    name: str,
) -> pd.DataFrame:
    kept = [k for k, row in enumerate(rows) if any(map(_is_filled, row))]
    while kept and _is_comment(rows[kept[-1]]):
        kept.pop()
    if not kept:
        raise GemspyError(f"{name} is empty.")
    top = _header_position([rows[k] for k in kept[:200]])
    header, kept = rows[kept[top]], kept[top + 1 :]
    # Files that were joined end to end repeat their header.
    kept = [k for k in kept if rows[k] != header]
    if not kept:
        raise GemspyError(f"{name} has a header but no rows.")
    body, lines = [rows[k] for k in kept], [lines[k] for k in kept]
    if all(len(row) == len(header) + 1 for row in body) and any(_is_filled(r[-1]) for r in body):
        header = ["", *header]
    width = len(header)
    for k, (row, line) in enumerate(zip(body, lines, strict=True)):
        if len(row) != width:
            if any(map(_is_filled, row[width:])):
                raise GemspyError(
                    f"Line {line} of {name} has {len(row)} cells, but the header has {width}. Put "
                    f"quotes around text or numbers that hold {separator!r}."
                )
            body[k] = [*row, *[""] * width][:width]
    columns: list[Column] = []
    for number, (title, cells) in enumerate(zip(header, zip(*body, strict=True), strict=True), 1):
        title = restored(" ".join(str(title).split()))
        if title or any(map(_is_filled, cells)):
            columns.append(Column(title or f"column {number}" * bool(columns), cells, lines))
    _refuse_repeats((column.name for column in columns), name)
    values = {c.name: c.values(decimal, _usual_mark(c, columns, separator), name) for c in columns}
    return _with_row_names(pd.DataFrame(values, pd.Index(lines, name="line")).infer_objects(), "")


def _usual_mark(column: Column, columns: list[Column], separator: str) -> str | None:
    """The decimal mark for a column such as 1,234 that does not show its own."""
    shown = {other.marks[0] for other in columns if len(other.marks) == 1}
    if shown:
        return shown.pop() if len(shown) == 1 else None
    expected = "," if separator == ";" else "."
    return expected if expected in (column.doubt or "") else None


def _is_filled(cell: object) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def _is_comment(row: Sequence[object]) -> bool:
    return bool(re.match(r"#( |$|#)", str(row[0]))) and 2 * sum(map(_is_filled, row[1:])) < len(row)


def _header_position(rows: Sequence[Sequence[object]]) -> int:
    """Skip titles and notes: rows that are narrower than the table, above its row of names."""
    filled = [sum(map(_is_filled, row)) for row in rows]
    numeric = [any(map(looks_numeric, row)) for row in rows]
    wide = [k for k, row in enumerate(rows) if 2 * filled[k] > max(filled) and not _is_comment(row)]
    first = top = wide[0] if wide else 0
    for k in range(first + 1, min(first + 12, len(rows) - 1)):
        if not numeric[k] and numeric[k + 1]:
            top = k if filled[k] > filled[first] or max(filled) == 1 or numeric[first] else top
            break
        if numeric[k] and filled[k] == max(filled):
            break
    return top


def find_column(table: pd.DataFrame, *names: Label) -> Label | None:
    """The first of these names that a table has, whatever its case and spacing; else None."""
    for name in names:
        if name in table:
            return name
        alike = [column for column in table.columns if folded(column) == folded(name)]
        if len(alike) > 1:
            raise GemspyError(f"The columns {listed(alike)} could each be {name!r}. Rename one.")
        if alike:
            return alike[0]
    return None


def need_column(table: pd.DataFrame, what: str, *names: Label) -> Label:
    """Like `find_column`, but the column must be there."""
    found = find_column(table, *names)
    if found is None:
        raise GemspyError(f"{what} has no column {names[0]!r}. It has {listed(table.columns, 30)}.")
    return found


def numbers_in(table: pd.DataFrame, column: Label, *, blanks: bool = False) -> Array:
    """A column as floats, or an error that names the first cell that is no number."""
    cells = table[column]
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    bad = np.flatnonzero(np.isnan(values) & (cells.notna().to_numpy() | (not blanks)))
    if len(bad):
        # Among decimal commas, the cell to blame is the one that is no number in any way.
        row = int(next((k for k in bad if not looks_numeric(str(cells.iloc[k]))), bad[0]))
        shown = "missing" if pd.isna(cells.iloc[row]) else repr(cells.iloc[row])
        raise GemspyError(
            f"The column {column!r} must hold numbers, with one decimal mark, but row "
            f"{table.index[row]} is {shown}. Correct it."
        )
    return values


def one_spelling(labels: pd.Series, known: Iterable[Label] = ()) -> pd.Series:
    """Labels that differ in case or spacing as one: the known spelling, or else the commonest."""
    if labels.dtype.kind != "O":
        return labels
    known, counts = list(known), labels.value_counts()
    usual: dict[str, str] = {}
    changes: dict[Label, Label] = {}
    for label in counts.index[counts > 0]:
        if isinstance(label, str):
            spelling = matching(label, known)
            if spelling not in known:
                spelling = usual.setdefault(
                    " ".join(normalize("NFKC", label).casefold().split()), label.strip()
                )
            changes[label] = spelling
    if all(label == spelling for label, spelling in changes.items()):
        return labels
    return labels.astype(object).map(lambda label: changes.get(label, label))
