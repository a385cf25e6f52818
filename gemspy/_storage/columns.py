"""Converting columns to Arrow and numbers to JSON, and back without loss.

Parquet does not keep every pandas type, so each column has a `ColumnEntry` in the manifest.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Value
from gemspy._basics.checks import GemspyError, plain
from gemspy._basics.inputs import Label
from gemspy._storage.schema import ColumnEntry, IntervalCategories, JsonNumbers

if TYPE_CHECKING:
    import pyarrow as pa

#: A 64-bit float holds every integer up to this size exactly.
_LARGEST_EXACT_INTEGER = 2**53


def number_to_json(value: float) -> float | str:
    """A number as JSON can hold it: infinity becomes text."""
    value = np.asarray(value).item()
    return str(value) if isinstance(value, float) and np.isinf(value) else value


def to_json(value: Value) -> JsonNumbers:
    """A number or an array as JSON can hold it: an array becomes nested lists."""
    if not isinstance(value, np.ndarray):
        return number_to_json(value)
    if value.ndim == 0:
        return number_to_json(value.item())
    return [to_json(element) for element in value]


def from_json(value: JsonNumbers) -> Value:
    """The float or array of floats that `to_json` has encoded."""
    array = np.array(value, dtype=float)
    return array if array.ndim else float(array)


def describe_columns(frame: pd.DataFrame, *, typed: bool = True) -> list[ColumnEntry]:
    """The manifest's entry for each column. Unless `typed`, only categorical types are recorded."""
    entries: list[ColumnEntry] = []
    taken = {"person"}
    for header, dtype in frame.dtypes.items():
        name = plain(header)
        if not isinstance(name, str | int):
            raise GemspyError(f"The column {header!r} cannot be saved: name it with text.")
        name_in_file = str(header)
        while name_in_file in taken:
            name_in_file += "_"
        taken.add(name_in_file)
        entry = ColumnEntry(name=name, column=name_in_file)
        if isinstance(dtype, pd.CategoricalDtype):
            entry["categories"] = _categories_to_json(header, dtype.categories)
            entry["ordered"] = bool(dtype.ordered)
        elif typed and (dtype.kind in "biuf" or str(dtype) == "string"):
            entry["dtype"] = str(dtype)
        entries.append(entry)
    return entries


def _categories_to_json(name: Label, levels: pd.Index) -> list[float | str] | IntervalCategories:
    """The levels of the categorical column `name`, which must be texts, numbers or intervals."""
    if isinstance(levels, pd.IntervalIndex) and levels.left.dtype.kind in "iuf":
        return IntervalCategories(
            left=[number_to_json(end) for end in levels.left],
            right=[number_to_json(end) for end in levels.right],
            closed=levels.closed,
        )
    labels_are_distinct = len(set(_labels(levels))) == len(levels)
    if not labels_are_distinct or not all(_is_text_or_finite(level) for level in levels.tolist()):
        raise GemspyError(f"The categories of {name!r} cannot be saved: make them distinct texts.")
    return levels.tolist()


def _is_text_or_finite(value: object) -> bool:
    """Whether a value is text or a finite number, which JSON gives back unchanged."""
    return isinstance(value, str) or (isinstance(value, int | float) and bool(np.isfinite(value)))


def category_type(entry: ColumnEntry) -> pd.CategoricalDtype:
    """The pandas type of a categorical column, from its entry in the manifest."""
    levels = entry["categories"]
    if isinstance(levels, list):
        return pd.CategoricalDtype(levels, entry["ordered"])
    left = _ends_from_json(levels["left"])
    right = _ends_from_json(levels["right"])
    intervals = pd.IntervalIndex.from_arrays(left, right, levels["closed"])
    return pd.CategoricalDtype(intervals, entry["ordered"])


def _ends_from_json(ends: Sequence[float | str]) -> list[float]:
    """The ends of intervals, with infinity restored from text and integers left as they are."""
    return [float(end) if isinstance(end, str) else end for end in ends]


def codes_to_arrow(codes: Array, names: Sequence[str]) -> "pa.Array":
    """Positions in `names` as an Arrow column of those names. A negative code becomes missing."""
    import pyarrow as pa

    return pa.DictionaryArray.from_arrays(
        pa.array(codes.astype(np.int32), mask=codes < 0), pa.array(names, pa.string())
    )


def codes_from_arrow(column: "pa.ChunkedArray", names: Sequence[str]) -> Array:
    """The position in `names` of each value of an Arrow column, and -1 where it is missing."""
    categorical = column.to_pandas().astype("category").array
    positions = [list(names).index(name) for name in categorical.categories]
    lookup = np.array([*positions, -1])  # A missing value has the code -1 in pandas too.
    return np.asarray(lookup[categorical.codes])


def to_arrow(
    columns: Mapping[Label, Array], entries: Sequence[ColumnEntry]
) -> dict[str, "pa.Array"]:
    """Columns as Arrow arrays, by their names in the file. Categories become their labels."""
    import pyarrow as pa

    stored = {}
    for entry in entries:
        values = columns[entry["name"]]
        if "categories" in entry:
            levels = category_type(entry).categories
            codes = levels.get_indexer(pd.Index(values))
            stored[entry["column"]] = codes_to_arrow(codes, _labels(levels))
            continue
        try:
            stored[entry["column"]] = pa.array(values, from_pandas=values.dtype.kind == "O")
        except (pa.ArrowException, TypeError, OverflowError) as error:
            raise GemspyError(
                f"The column {entry['name']!r} cannot be saved ({error}). Make it all numbers, or "
                "all text."
            ) from None
    return stored


def _labels(levels: pd.Index) -> list[str]:
    """The texts that stand for a column's categories in the file."""
    return [str(level) for level in levels]


def _loses_digits_as_float(column: "pa.ChunkedArray") -> bool:
    """Whether a column has both gaps, for which pandas makes integers floats, and huge integers."""
    import pyarrow as pa

    if not column.null_count or not pa.types.is_integer(column.type):
        return False
    return bool(np.any(np.abs(column.drop_null().to_numpy()) > _LARGEST_EXACT_INTEGER))


def from_arrow(table: "pa.Table", entries: Sequence[ColumnEntry]) -> pd.DataFrame:
    """The columns of an Arrow table that `entries` lists, with their original names and types."""
    columns: dict[Label, pd.Categorical | pd.Series] = {}
    for entry in entries:
        column = table[entry["column"]]
        if "categories" in entry:
            dtype = category_type(entry)
            codes = codes_from_arrow(column, _labels(dtype.categories))
            columns[entry["name"]] = pd.Categorical.from_codes(codes, dtype=dtype)
        else:
            keep_integers = "dtype" in entry or _loses_digits_as_float(column)
            values = column.to_pandas(integer_object_nulls=keep_integers)
            columns[entry["name"]] = values.astype(entry["dtype"]) if "dtype" in entry else values
    return pd.DataFrame(columns, pd.RangeIndex(table.num_rows))
