"""Writing tables that people will open in a spreadsheet."""

from pathlib import Path
from typing import Any

import pandas as pd

#: A spreadsheet takes text that begins with one of these for a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def defused(value: Any) -> Any:
    """Text that a spreadsheet cannot take for a formula: it gets an apostrophe in front."""
    risky = isinstance(value, str) and value.lstrip("' ").startswith(FORMULA_STARTS)
    return f"'{value}" if risky else value


def defused_table(table: pd.DataFrame) -> pd.DataFrame:
    """A table with its headers and text defused."""
    table = table.rename(columns=defused)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            table.isetitem(position, table.iloc[:, position].map(defused, na_action="ignore").array)
    return table


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table, without its index, as UTF-8."""
    defused_table(table).to_csv(path, index=False)
