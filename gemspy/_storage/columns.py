"""People's columns in Parquet, with what the manifest must say to bring them back unchanged."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Value
from gemspy._basics.checks import GemspyError, plain
from gemspy._basics.inputs import Label
from gemspy._storage.schema import ColumnEntry, Intervals, JsonNumbers

if TYPE_CHECKING:
    import pyarrow as pa


def number_to_json(value: float) -> float | str:
    """A number as JSON can hold it."""
    value = np.asarray(value).item()
    return str(value) if isinstance(value, float) and np.isinf(value) else value


def to_json(value: Value) -> JsonNumbers:
    """A number or an array as JSON can hold it."""
    if not isinstance(value, np.ndarray):
        return number_to_json(value)
    return [to_json(one) for one in value] if value.ndim else number_to_json(value.item())


def from_json(value: JsonNumbers) -> Value:
    """The inverse of `to_json`."""
    array = np.array(value, dtype=float)
    return array if array.ndim else float(array)


def describe(frame: pd.DataFrame, typed: bool = True) -> list[ColumnEntry]:
    """The entry of each column."""
    entries: list[ColumnEntry] = []
    for header, kind in frame.dtypes.items():
        if not isinstance(name := plain(header), str | int):
            raise GemspyError(f"The column {header!r} cannot be saved: name it with text.")
        column = str(header)
        while column in ("person", *(entry["column"] for entry in entries)):
            column += "_"
        entry = ColumnEntry(name=name, column=column)
        if isinstance(kind, pd.CategoricalDtype):
            entry |= {"categories": _levels(header, kind.categories), "ordered": bool(kind.ordered)}
        elif typed and (kind.kind in "biuf" or str(kind) == "string"):
            entry["dtype"] = str(kind)
        entries.append(entry)
    return entries


def _levels(name: Label, levels: pd.Index) -> list[float | str] | Intervals:
    if isinstance(levels, pd.IntervalIndex) and levels.left.dtype.kind in "iuf":
        left, right = ([*map(number_to_json, ends)] for ends in (levels.left, levels.right))
        return Intervals(left=left, right=right, closed=levels.closed)
    if len(set(_labels(levels))) < len(levels) or not all(
        isinstance(x, str) or (isinstance(x, int | float) and np.isfinite(x))
        for x in levels.tolist()
    ):
        raise GemspyError(f"The categories of {name!r} cannot be saved: make them distinct texts.")
    return levels.tolist()


def category_type(entry: ColumnEntry) -> pd.CategoricalDtype:
    """The type of a categorical column."""
    levels = entry["categories"]
    if isinstance(levels, list):
        return pd.CategoricalDtype(levels, entry["ordered"])
    left, right = (
        [float(x) if isinstance(x, str) else x for x in ends]
        for ends in (levels["left"], levels["right"])
    )
    intervals = pd.IntervalIndex.from_arrays(left, right, levels["closed"])
    return pd.CategoricalDtype(intervals, entry["ordered"])


def labelled(codes: Array, names: Sequence[str]) -> "pa.Array":
    """Codes as a column of names, which is missing where a code is negative."""
    import pyarrow as pa

    return pa.DictionaryArray.from_arrays(
        pa.array(codes.astype(np.int32), mask=codes < 0), pa.array(names, pa.string())
    )


def codes_in(column: "pa.ChunkedArray", names: Sequence[str]) -> Array:
    """The inverse of `labelled`."""
    found = column.to_pandas().astype("category").array
    lookup = np.array([*map(list(names).index, found.categories), -1])
    return np.asarray(lookup[found.codes])


def to_arrow(
    columns: Mapping[Label, Array], entries: Sequence[ColumnEntry]
) -> dict[str, "pa.Array"]:
    """Arrays as Arrow's. Categories are written as their labels."""
    import pyarrow as pa

    stored = {}
    for entry in entries:
        values = columns[entry["name"]]
        if "categories" in entry:
            levels = category_type(entry).categories
            stored[entry["column"]] = labelled(
                levels.get_indexer(pd.Index(values)), _labels(levels)
            )
            continue
        try:
            stored[entry["column"]] = pa.array(values, from_pandas=values.dtype.kind == "O")
        except (pa.ArrowException, TypeError) as error:
            raise GemspyError(
                f"The column {entry['name']!r} cannot be saved ({error}). Make it all numbers, or "
                "all text."
            ) from None
    return stored


def _labels(levels: pd.Index) -> list[str]:
    return [str(level) for level in levels]


def _is_long(column: "pa.ChunkedArray") -> bool:
    import pyarrow as pa

    if not column.null_count or not pa.types.is_integer(column.type):
        return False
    return bool(np.any(np.abs(column.drop_null().to_numpy()) > 2**53))


def from_arrow(table: "pa.Table", entries: Sequence[ColumnEntry]) -> pd.DataFrame:
    """The columns as they were."""
    columns: dict[Label, pd.Categorical | pd.Series] = {}
    for entry in entries:
        column = table[entry["column"]]
        if "categories" in entry:
            kind = category_type(entry)
            columns[entry["name"]] = pd.Categorical.from_codes(
                codes_in(column, _labels(kind.categories)), dtype=kind
            )
        else:
            # Whole numbers with gaps would lose digits as floats.
            values = column.to_pandas(integer_object_nulls="dtype" in entry or _is_long(column))
            columns[entry["name"]] = values.astype(entry["dtype"]) if "dtype" in entry else values
    return pd.DataFrame(columns, pd.RangeIndex(table.num_rows))
