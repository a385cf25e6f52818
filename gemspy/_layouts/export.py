"""`Histories.to_frame` and `Histories.export`: histories as tables for other tools."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gemspy._basics.checks import GemspyError, as_path, one_of
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import FilePath
from gemspy._codebooks.codebook import Codebook, codebook_of, rules_of
from gemspy._codebooks.rules import LAYOUTS, Rules
from gemspy._files.write import write_table
from gemspy._histories.table import HistoryTable
from gemspy._layouts.standard import standard_table
from gemspy._layouts.write import with_integer_type, write_by_codebook

#: Whole numbers of this size are written as text: a spreadsheet keeps only 15 digits.
_TOO_LONG = {".xlsx": 10**15, ".parquet": 2**64}


def to_frame(
    self: Front[HistoryTable], layout: str = "stays", *, codebook: Codebook | FilePath | None = None
) -> pd.DataFrame:
    """The histories and covariates as one table for another tool. Censored people are kept.

    Parameters
    ----------
    layout : {"stays", "long", "survival", "changes", "wide", "entry_times", "competing"}
        See `read_histories`, which reads each of them back. A layout that cannot hold these
        histories is refused. The first four split a stay where `variables_over_time` does; the
        others leave those covariates out, with a warning.
    codebook : Codebook or path, optional
        In place of `layout`: write the table that it describes, with its columns in their order,
        and its codes, dates and types. Times are rounded if a column holds integers or dates.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> import gemspy as gp
    >>> histories = gp.read_histories({"days": [30, 90], "status": ["dead", "alive"]})
    >>> histories.to_frame(codebook=histories.codebook).to_dict("list")
    {'days': [30, 90], 'status': ['dead', 'alive']}
    """
    if codebook is None:
        return standard_table(unwrap(self), one_of("layout", layout, list(LAYOUTS)))
    return write_by_codebook(unwrap(self), _rules_for(layout, codebook))


def export(
    self: Front[HistoryTable],
    path: FilePath,
    layout: str = "stays",
    *,
    overwrite: bool = False,
    codebook: Codebook | FilePath | None = None,
) -> None:
    """Write `to_frame` to a file.

    Parameters
    ----------
    path : path
        Ending in ``.csv``, ``.tsv``, ``.xlsx`` or ``.parquet``.
    layout, codebook
        As for `to_frame`.
    overwrite : bool, default False
        Whether to replace a file that is there.
    """
    codebook = None if codebook is None else codebook_of(rules_of(codebook))
    export_table(to_frame(self, layout, codebook=codebook), path, codebook, overwrite=overwrite)


def export_table(
    table: pd.DataFrame, path: FilePath, codebook: Codebook | None, *, overwrite: bool
) -> None:
    """Write a table of histories so that its whole numbers stay whole, with all their digits."""
    rules = None if codebook is None else rules_of(codebook)
    table = table.copy(deep=False)
    limit = _TOO_LONG.get(as_path("path", path).suffix.lower())
    for position, (header, column) in enumerate(table.items()):
        if limit and _has_long_numbers(column, limit, are_ids=position == 0):
            table.isetitem(position, column.astype(object).map(_digits, na_action="ignore").array)
        elif rules is not None and column.dtype.kind == "f":
            table.isetitem(position, with_integer_type(column, rules.columns[header]).array)
    write_table(table, path, overwrite=overwrite)


def _rules_for(layout: str, codebook: Codebook | FilePath) -> Rules:
    rules = rules_of(codebook)
    if layout not in ("stays", rules.layout):
        raise GemspyError(f"The codebook has the layout {rules.layout!r}. Leave out layout=.")
    return rules


def _has_long_numbers(column: pd.Series, limit: int, *, are_ids: bool) -> bool:
    if column.dtype.kind in "iu" or (are_ids and column.dtype.kind == "f"):
        return any(abs(int(end)) >= limit for end in (column.min(), column.max()) if pd.notna(end))
    values = column.dropna().unique() if column.dtype.kind == "O" else ()
    return any(isinstance(one, int | np.integer) and abs(int(one)) >= limit for one in values)


def _digits(value: object) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
