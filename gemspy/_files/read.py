"""The one reader of the tables that users bring."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import IO, TypeGuard
from unicodedata import normalize

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, folded, listed, matching, one_of
from gemspy._basics.entry import entry_point
from gemspy._basics.inputs import FilePath, Label, Table
from gemspy._files.arff import arff_table
from gemspy._files.cells import looks_numeric
from gemspy._files.content import Content, opened
from gemspy._files.frames import expanded, tidied
from gemspy._files.grid import sheet_table, text_table
from gemspy._files.limits import check_shape
from gemspy._files.parquet import parquet_table
from gemspy._files.programs import PROGRAMS, statistics_table
from gemspy._files.r import r_table
from gemspy._files.text import read_text
from gemspy._files.workbook import WORKBOOKS, sheet_rows

#: So many of the bad cells of a column are searched for the one that is most at fault.
_ROWS_SEARCHED = 10_000


def is_file(source: object) -> TypeGuard[FilePath | IO[str] | IO[bytes]]:
    """Whether a value is a path or an open file."""
    return isinstance(source, str | os.PathLike) or hasattr(type(source), "read")


@entry_point
def read_table(
    source: Table,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    r"""Read a table as it was really saved.

    Every argument that takes a table reads a path through this. Call it yourself where a file is
    ambiguous and needs an option.

    Parameters
    ----------
    source : path, open file, DataFrame or dict of columns
        Delimited text, a workbook, Parquet, ARFF, or a file of Stata, SPSS, SAS or R, any of which
        may be compressed. The content tells which.
    encoding : str, optional
        Needed only for a code page other than Western Windows.
    decimal : {".", ","}, optional
        Needed only where nothing tells whether ``1,234`` is more than a thousand.
    sheet : str, optional
        Needed only to choose among several sheets, R data frames or files in a zip archive.

    Returns
    -------
    DataFrame
        That of a text file or a sheet is indexed by line number, so that messages can name it.
        ``attrs["value_labels"]`` has the codes and labels of each labelled column, and
        ``attrs["footer"]`` the lines under the table that were left out as totals or notes.

    Examples
    --------
    A file with semicolons and decimal commas needs no options:

    >>> import gemspy as gp
    >>> import io
    >>> file = io.StringIO("id;time;status\n1;2,5;dead\n2;4,25;alive\n")
    >>> gp.read_table(file)["time"].tolist()
    [2.5, 4.25]
    """
    if decimal is not None:
        one_of("decimal", decimal, [".", ","])
    return _read(source, encoding, decimal, sheet, compact=False)


def read_compact(source: Table) -> pd.DataFrame:
    """Like `read_table`, but text may be Categoricals, whose headers ``attrs["text"]`` lists.

    The order of their categories means nothing.
    """
    return _read(source, None, None, None, compact=True)


def read_rows(
    source: FilePath | IO[str] | IO[bytes], *, encoding: str | None = None, sheet: str | None = None
) -> tuple[list[list[object]], str]:
    """Every row of a text file or a sheet, with titles and notes, and the file's name.

    Rows may differ in length. Blank cells are "", and the cells of a text file are all text.
    """
    with opened(source, sheet) as content:
        if content.kind in WORKBOOKS:
            return sheet_rows(content, sheet), content.name
        if content.kind not in ("text", "decoded"):
            table = tidied(_typed(content, encoding, sheet), compact=False).astype(object)
            cells = table.where(table.notna(), "").to_numpy().tolist()
            return [list(table.columns), *cells], content.name
        text = read_text(content, encoding)
        # Each row is a list here, which takes as much memory as several cells.
        check_shape(len(text.records), 8, content.size, content.name)
        rows: list[list[object]] = [[] for _ in range(1, text.lines[0])] if len(text.lines) else []
        for row in text.records.rows(np.arange(len(text.records))):
            rows.append([cell.lstrip(" ") for cell in row] if any(row) else [])
        return rows, content.name


def _read(
    source: Table, encoding: str | None, decimal: str | None, sheet: str | None, *, compact: bool
) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame | Mapping):
        return tidied(source, compact=compact)
    if not is_file(source):
        raise GemspyError(f"A table must be a DataFrame or a file's path; got {source!r:.60}.")
    with opened(source, sheet) as content:
        if content.kind in WORKBOOKS:
            table = sheet_table(sheet_rows(content, sheet), decimal, content)
        elif content.kind in ("text", "decoded"):
            table = text_table(read_text(content, encoding), decimal)
        else:
            return tidied(_typed(content, encoding, sheet), compact=compact)
        return table if compact else expanded(table)


def _typed(content: Content, encoding: str | None, sheet: str | None) -> pd.DataFrame:
    """The table of a format whose columns have types."""
    if content.kind in PROGRAMS:
        return statistics_table(content, encoding)
    if content.kind == "r":
        return r_table(content, encoding, sheet)
    return arff_table(content, encoding) if content.kind == "arff" else parquet_table(content)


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
    if isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "biuf":
        values = cells.to_numpy(float, copy=True)
        if blanks:
            return values
    elif isinstance(cells.dtype, pd.CategoricalDtype):
        distinct = _as_floats(pd.Series(cells.cat.categories))
        values = np.append(distinct, np.nan)[cells.cat.codes.to_numpy()]
    else:
        values = _as_floats(cells)
    bad = np.flatnonzero(np.isnan(values) & (cells.notna().to_numpy() | (not blanks)))
    if len(bad):
        # Among decimal commas, the cell to blame is the one that is no number in any way.
        words = (row for row in bad[:_ROWS_SEARCHED] if not looks_numeric(str(cells.iloc[row])))
        row = int(next(words, bad[0]))
        shown = "missing" if pd.isna(cells.iloc[row]) else repr(cells.iloc[row])
        raise GemspyError(
            f"The column {column!r} must hold numbers, with one decimal mark, but row "
            f"{table.index[row]} is {shown}. Correct it."
        )
    return values


def _as_floats(cells: pd.Series) -> Array:
    return pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)


def one_spelling(labels: pd.Series, known: Iterable[Label] = ()) -> pd.Series:
    """Labels that differ in case or spacing as one: the known spelling, or else the commonest."""
    if labels.dtype.kind != "O":
        return labels
    where: Array
    if isinstance(labels.dtype, pd.CategoricalDtype):
        where = labels.cat.codes.to_numpy()
        distinct = labels.cat.categories
    else:
        where, distinct = pd.factorize(labels)
    as_written = distinct.to_numpy(object)
    spellings = _usual_spellings(as_written, where, list(known))
    if spellings.tolist() == as_written.tolist():
        return labels
    if isinstance(labels.dtype, pd.CategoricalDtype):
        positions, merged = pd.factorize(spellings)
        codes = np.append(positions, -1).astype(where.dtype)[where]
        values = pd.Categorical.from_codes(codes, pd.Index(merged), labels.cat.ordered)
        return pd.Series(values, labels.index, name=labels.name)
    return pd.Series(np.append(spellings, np.array([None]))[where], labels.index, name=labels.name)


def _usual_spellings(labels: Array, where: Array, known: list[Label]) -> Array:
    """The spelling for each of some distinct labels. `where` has each row's label, or -1."""
    counts = pd.Series(where).value_counts(sort=False).drop(-1, errors="ignore")
    spellings = labels.copy()
    commonest: dict[str, str] = {}
    for code in counts.sort_values(ascending=False, kind="stable").index:
        label = labels[code]
        if not isinstance(label, str):
            continue
        spellings[code] = matching(label, known)
        if spellings[code] not in known:
            caseless = " ".join(normalize("NFKC", label).casefold().split())
            spellings[code] = commonest.setdefault(caseless, label.strip())
    return spellings
