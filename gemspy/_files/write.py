"""Writing tables that people will open in a spreadsheet."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from gemspy._basics.checks import GemspyError, as_path, one_of
from gemspy._basics.inputs import FilePath, Label

#: A spreadsheet takes text that begins with one of these for a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
#: What begins the name of a folder of files that are not yet complete.
STAGING = ".writing-"
_NOT_TEXT = "biufcmM"
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def defused(value: Label) -> Label:
    """Text that a spreadsheet cannot take for a formula: it gets an apostrophe in front."""
    risky = isinstance(value, str) and value.lstrip("' ").startswith(FORMULA_STARTS)
    return f"'{value}" if risky else value


def restored(text: str) -> str:
    """The inverse of `defused`."""
    return text[1:] if text[:1] == "'" and defused(text[1:]) == text else text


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


class WriteError(GemspyError, OSError):
    """A place that cannot be written, with its `path` and the `reason`."""

    def __init__(self, path: Path, reason: str) -> None:
        super().__init__(
            f"Could not write {path}: {reason}. Choose another place, or make room there and "
            "close any program that has it open."
        )
        self.path = path
        self.reason = reason

    def __reduce__(self) -> tuple[object, ...]:
        # An exception is by default unpickled from its message alone.
        return type(self), (self.path, self.reason), vars(self)


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Explain a failure to write."""
    try:
        yield
    except GemspyError:
        raise
    except OSError as error:
        file = next((one for one in path.parents if os.path.isfile(one)), None)
        reason = f"{file} is a file, not a folder" if file else error.strerror or error
        raise WriteError(path, str(reason)) from error


@contextmanager
def whole_file(path: FilePath, overwrite: bool) -> Iterator[Path]:
    """A place to write a file, which takes the path's place only once it is complete."""
    target = as_path("path", path)
    with writing_to(target):
        if target.is_dir():
            raise TakenError(f"{target} is there already, as a folder. Give the name of a file.")
        if os.path.lexists(target) and not overwrite:
            raise TakenError(
                f"{target} is there already. Choose another path, or pass overwrite=True."
            )
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=STAGING, dir=target.parent) as staging:
            yield Path(staging, target.name)
            os.replace(Path(staging, target.name), target)


class TakenError(GemspyError, FileExistsError):
    """A path that holds something already."""


def write_table(table: pd.DataFrame, path: FilePath, *, overwrite: bool = False) -> None:
    """Write a table, without its index, in the format that the path's ending names."""
    kind = one_of(
        "file ending", as_path("path", path).suffix.lower(), [".csv", ".tsv", ".xlsx", ".parquet"]
    )
    table = table.rename(columns=str)
    with whole_file(path, overwrite) as draft:
        if kind == ".parquet":
            _write_parquet(table, draft, path)
        elif kind == ".xlsx":
            _for_sheet(defused_table(table)).to_excel(draft, index=False, engine="openpyxl")
        else:
            _write_text(defused_table(table), draft, "," if kind == ".csv" else "\t")


def _write_text(table: pd.DataFrame, draft: Path, separator: str) -> None:
    # Older Pythons quote a carriage return only if lines end in one, and without quotes the text
    # after it would begin a cell.
    returns = any("\r" in text for _, text in _texts(table))
    table.to_csv(draft, sep=separator, index=False, lineterminator="\r\n" if returns else None)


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
