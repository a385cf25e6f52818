"""Writing tables that people will open in a spreadsheet."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gemspy._basics.checks import GemspyError, as_path, one_of
from gemspy._basics.inputs import FilePath, Label
from gemspy._files.replace import whole_file

if TYPE_CHECKING:
    from openpyxl.cell import Cell

#: A spreadsheet takes text that begins with one of these for a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
#: Text that readers take for a missing value.
MISSING = frozenset({"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "\\N"})
#: These are missing only among numbers.
NO_NUMBER = MISSING | {".", "-", "–", "—", "None", "na", "N.A.", "n.a."}
_NOT_TEXT = "biufcmM"
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def defused(value: Label) -> Label:
    """Text that a spreadsheet cannot take for a formula: it gets an apostrophe in front."""
    if not isinstance(value, str):
        return value
    is_formula = value.lstrip("' ").startswith(FORMULA_STARTS)
    # `restored` would take this text's own apostrophe for ours.
    seems_marked = value.startswith("'") and looks_missing(value.lstrip("'"))
    return f"'{value}" if is_formula or seems_marked else value


def restored(text: str) -> str:
    """The inverse of `defused`. An apostrophe also marks a word such as NA as text."""
    is_marked = text[:1] == "'" and (defused(text[1:]) == text or looks_missing(text[1:]))
    return text[1:] if is_marked else text


def looks_missing(value: object) -> bool:
    """Whether a value is a word that may stand for a missing value."""
    return isinstance(value, str) and value != "" and value in NO_NUMBER


def keep_as_text(cell: "Cell") -> None:
    """Store a cell of a sheet as text, even if it reads like an error or a missing value.

    Such a cell gets the mark that a spreadsheet gives to what is typed after an apostrophe.
    """
    if cell.data_type == "e" or looks_missing(cell.value):
        cell.data_type = "s"
        cell.quotePrefix = True


def defused_table(table: pd.DataFrame) -> pd.DataFrame:
    """A table with its labels and text defused, whatever type holds them."""
    table = table.rename(columns=defused)
    if table.index.dtype.kind not in _NOT_TEXT:
        table = table.rename(index=defused)
    table.index = table.index.set_names([defused(name) for name in table.index.names])
    for position, (_, column) in enumerate(list(table.items())):
        if any(defused(text) != text for text in _distinct_text(column)):
            table.isetitem(position, np.frompyfunc(defused, 1, 1)(column.to_numpy(dtype=object)))
    return table


def table_format(path: FilePath) -> str:
    """The ending of a path, which must be that of a format in which tables are written."""
    ending = as_path("path", path).suffix.lower()
    return one_of("file ending", ending, [".csv", ".tsv", ".xlsx", ".parquet"])


def write_table(table: pd.DataFrame, path: FilePath, *, overwrite: bool = False) -> None:
    """Write a table, without its index, in the format that the path's ending names.

    A CSV file gets the ``separator`` and the ``decimal`` mark in ``table.attrs["dialect"]``.
    """
    kind = table_format(path)
    dialect = table.attrs.get("dialect", {}) if kind == ".csv" else {"separator": "\t"}
    table = table.rename(columns=str)
    with whole_file(path, overwrite) as draft:
        if kind == ".parquet":
            _write_parquet(table, draft, path)
        elif kind == ".xlsx":
            _write_sheet(_for_sheet(defused_table(table)), draft)
        else:
            _write_text(defused_table(table), draft, **dialect)


def _write_text(table: pd.DataFrame, draft: Path, separator: str = ",", decimal: str = ".") -> None:
    # Older Pythons quote a carriage return only if lines end in one, and without quotes the text
    # after it would begin a cell.
    returns = any("\r" in text for _, text in _texts(table))
    table.to_csv(
        draft,
        sep=separator,
        decimal=decimal,
        index=False,
        lineterminator="\r\n" if returns else None,
    )


def _write_sheet(table: pd.DataFrame, draft: Path) -> None:
    with draft.open("wb") as file:
        writer = pd.ExcelWriter(file, engine="openpyxl")
        table.to_excel(writer, index=False)
        for row in writer.sheets["Sheet1"].iter_rows():
            for cell in row:
                keep_as_text(cell)
        writer.close()


def _write_parquet(table: pd.DataFrame, draft: Path, path: FilePath) -> None:
    import pyarrow as pa

    try:
        table.to_parquet(draft, index=False)
    except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError) as error:
        raise GemspyError(
            f"Could not write {path}: {error.args[-1]}. Give that column one type, or write .csv."
        ) from None


def _for_sheet(table: pd.DataFrame) -> pd.DataFrame:
    """A table that a sheet holds without loss."""
    if len(table) >= 2**20 or table.shape[1] > 2**14:
        size = f"{len(table):,} rows" if len(table) >= 2**20 else f"{table.shape[1]:,} columns"
        raise GemspyError(f"A sheet cannot hold {size}. Write .csv or .parquet.")
    for header, text in _texts(table):
        if len(text) >= 2**15 or _CONTROL.search(text):
            raise GemspyError(
                f"A sheet cannot hold the text {text!r:.40} of the column {header!r}: it is too "
                "long, or has a control character. Write .csv or .parquet."
            )
    for position, (_, column) in enumerate(table.items()):
        if column.dtype.kind == "M" and getattr(column.dt, "tz", None) is not None:
            # A sheet's dates have no time zone, so these go as text.
            table.isetitem(position, column.astype(object).map(str, na_action="ignore").to_numpy())
    return table


def _texts(table: pd.DataFrame) -> Iterator[tuple[Label, str]]:
    """Each header, and each distinct text with its header."""
    for header, column in table.items():
        yield header, str(header)
        yield from ((header, text) for text in _distinct_text(column))


def _distinct_text(column: pd.Series) -> list[str]:
    if column.dtype.kind in _NOT_TEXT:
        return []
    try:
        cells = list(column.unique())
    except (TypeError, NotImplementedError):  # Such as lists, which cannot be hashed.
        cells = list(column)
    return [cell for cell in cells if isinstance(cell, str)]
