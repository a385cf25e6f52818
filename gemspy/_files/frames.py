"""Tables that are in memory, with plain types and tidy text."""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, listed
from gemspy._basics.inputs import Label
from gemspy._files.cells import (
    as_categorical,
    as_objects,
    clean_cell,
    column_of_cells,
    whole_if_all,
)
from gemspy._files.margins import footer_length, says_total
from gemspy._files.numbers import LARGEST_EXACT

#: The header that R's row names get, unless they only count the rows.
ROW_NAMES = "row names"
#: What readers note in a table's ``attrs``. ``censoring`` has the types of R's Surv columns.
_NOTES = ("value_labels", "footer", "censoring")


def tidied(source: pd.DataFrame | Mapping[str, object], *, compact: bool) -> pd.DataFrame:
    """A table without stray spaces or nullable types. The user's is left as it is."""
    try:
        table = pd.DataFrame(source).copy(deep=False)
    except (ValueError, TypeError) as error:
        raise GemspyError(f"The columns do not make a table: {error}.") from None
    given = source.attrs if isinstance(source, pd.DataFrame) else {}
    table.attrs = {}
    table.columns = pd.Index([c.strip() if isinstance(c, str) else c for c in table.columns])
    refuse_repeats(table.columns, "The table")
    notes = {key: given[key] for key in _NOTES if key in given}
    total = _total_row(table)
    if total:
        notes["footer"] = {table.index[-1]: total}
        table = table.iloc[:-1].infer_objects()

    # A compact table lists its Categoricals that only hold text.
    was_text = set(given["text"]) if isinstance(given.get("text"), list) else set()
    text = []
    for position, (header, as_given) in enumerate(table.items()):
        column = as_given
        if not isinstance(column.dtype, pd.CategoricalDtype):
            column = _plain(column)
        elif str(header).strip() in was_text:
            column = pd.Series(as_objects(pd.Categorical(column)), table.index)
        if column.dtype.kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype):
            column = _tidy_text(column, compact)
            if isinstance(column.dtype, pd.CategoricalDtype):
                text.append(header)
        if column is not as_given:
            table.isetitem(position, column.array)
    table.attrs = notes | ({"text": text} if compact else {})
    return with_row_names(table, "Unnamed: 0")


def _tidy_text(column: pd.Series, compact: bool) -> pd.Series:
    """A column of objects without stray spaces. If `compact`, text becomes a Categorical."""
    try:
        where, distinct = pd.factorize(column)
    except TypeError:
        return column  # Its cells are lists or the like.
    cells = distinct.to_numpy(object)
    if any(isinstance(c, str) and (c != c.strip() or not c) for c in cells):
        values = column_of_cells(np.fromiter(map(clean_cell, cells), object), where)
        if isinstance(values, pd.Categorical) and not compact:
            values = as_objects(values)
        return pd.Series(values, column.index)
    if compact and pd.api.types.infer_dtype(cells) == "string":
        return pd.Series(as_categorical(where, cells), column.index)
    return column


def _plain(column: pd.Series) -> pd.Series:
    """A nullable or Arrow-backed column with the type that pandas gives by default."""
    if getattr(column.dtype, "na_value", None) is not pd.NA:
        return column
    cells = pa.table([column], [""])[0]
    return from_arrow(cells).set_axis(column.index)


def from_arrow(cells: pa.ChunkedArray) -> pd.Series:
    """A plain column. Whole numbers that a float would round become text, as in a CSV file."""
    kind = cells.type
    if pa.types.is_decimal(kind) or (pa.types.is_integer(kind) and cells.null_count):
        floats = cells.cast(pa.string()) if pa.types.is_decimal(kind) else cells
        numbers = floats.cast(pa.float64(), safe=False).to_numpy()
        if getattr(kind, "scale", 0) or not np.any(np.abs(numbers) >= LARGEST_EXACT):
            return pd.Series(whole_if_all(numbers))
        cells = cells.cast(pa.string())
    elif pa.types.is_null(kind) or (pa.types.is_boolean(kind) and cells.null_count):
        cells = cells.cast(pa.float64())
    column: pd.Series = cells.to_pandas(date_as_object=False)
    return column


def _total_row(table: pd.DataFrame) -> str | None:
    """The label of the last row, if that row is a total."""
    if len(table) < 3 or not table.shape[1]:
        return None
    if says_total(table.index[-1]):
        return str(table.index[-1])
    if not says_total(table.iloc[-1, 0]) or isinstance(table.dtypes.iloc[0], pd.CategoricalDtype):
        return None
    sample = table.iloc[[*range(min(len(table) - 1, 200)), -1]].astype(object)
    rows = sample.where(sample.notna(), "").to_numpy().tolist()
    return str(rows[-1][0]) if footer_length(list(table), rows, range(len(rows))) else None


def expanded(table: pd.DataFrame) -> pd.DataFrame:
    """A compact table with its text as text."""
    for header in table.attrs.pop("text"):
        text = pd.Series(as_objects(pd.Categorical(table[header])), table.index, copy=False)
        table[header] = text
    return table


def with_row_names(table: pd.DataFrame, header: str) -> pd.DataFrame:
    """Name R's row names as such, or drop them if they only count the rows."""
    if header not in table or table.shape[1] == 1:
        return table
    names = table[header]
    if names.dtype.kind in "iuf" and any(
        np.array_equal(names, np.arange(k, len(table) + k)) for k in (0, 1)
    ):
        del table[header]
    else:
        table.columns = pd.Index([ROW_NAMES if c == header else c for c in table.columns])
        refuse_repeats(table.columns, "The table")
        if header in table.attrs.get("text", ()):
            table.attrs["text"] = [ROW_NAMES if c == header else c for c in table.attrs["text"]]
    return table


def refuse_repeats(headers: Iterable[Label], name: str) -> None:
    """Refuse two columns with one name."""
    twice = [header for header, count in Counter(headers).items() if count > 1]
    if twice:
        raise GemspyError(f"{name} has more than one column named {listed(twice)}. Rename them.")


def labelled_table(
    columns: Mapping[str, pd.Series], labels: Mapping[str, Mapping[float | str, str]]
) -> pd.DataFrame:
    """A table whose columns are their value labels, where every value has one."""
    values: dict[str, pd.Series | pd.Categorical | Array] = {}
    kept: dict[str, dict[float | str, str]] = {}
    for header, column in columns.items():
        floats = column.dtype.kind == "f"
        values[header] = whole_if_all(column.to_numpy()) if floats else column
        names = {
            int(code) if isinstance(code, float) and code.is_integer() else code: label.strip()
            for code, label in sorted(labels.get(header, {}).items())
            if label.strip()
        }
        if names:
            kept[header.strip()] = names
            where = pd.Index(list(names)).get_indexer(pd.Index(column))
            if np.any(where >= 0) and np.all((where >= 0) | column.isna().to_numpy()):
                codes, distinct = pd.factorize(pd.Index(list(names.values())))
                values[header] = pd.Categorical.from_codes(np.append(codes, -1)[where], distinct)
    table = pd.DataFrame(values)
    if kept:
        table.attrs["value_labels"] = kept
    return table
