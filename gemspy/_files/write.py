"""Writing tables that people will open in a spreadsheet."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from gemspy._basics.checks import GemspyError, as_path, one_of
from gemspy._basics.inputs import FilePath, Label

#: A spreadsheet takes text that begins with one of these for a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def defused(value: Label) -> Label:
    """Text that a spreadsheet cannot take for a formula: it gets an apostrophe in front."""
    risky = isinstance(value, str) and value.lstrip("' ").startswith(FORMULA_STARTS)
    return f"'{value}" if risky else value


def restored(text: str) -> str:
    """The inverse of `defused`."""
    return text[1:] if text[:1] == "'" and defused(text[1:]) == text else text


def defused_table(table: pd.DataFrame) -> pd.DataFrame:
    """A table with its headers and text defused."""
    table = table.rename(columns=defused)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            table.isetitem(position, table.iloc[:, position].map(defused, na_action="ignore").array)
    return table


@contextmanager
def whole_file(path: FilePath, overwrite: bool) -> Iterator[Path]:
    """A place to write a file, which takes the path's place only once it is complete."""
    target = as_path("path", path)
    if target.is_dir() or (os.path.lexists(target) and not overwrite):
        raise TakenError(f"{target} is there already. Choose another path, or pass overwrite=True.")
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=target.parent) as staging:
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
            table.to_parquet(draft, index=False)
        elif kind != ".xlsx":
            defused_table(table).to_csv(draft, sep="," if kind == ".csv" else "\t", index=False)
        elif len(table) < 2**20:
            defused_table(table).to_excel(draft, index=False, engine="openpyxl")
        else:
            raise GemspyError(f"A sheet cannot hold {len(table):,} rows. Write .csv or .parquet.")
