"""People's columns in Parquet, with what the manifest must say to bring them back unchanged."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, plain


def to_json(value: Any) -> Any:
    """Numbers as JSON has them; it has no infinity, so that is text."""
    if isinstance(value, np.ndarray | list | tuple) and np.ndim(value):
        return [to_json(one) for one in value]
    value = plain(value[()] if isinstance(value, np.ndarray) else value)
    return str(value) if isinstance(value, float) and np.isinf(value) else value


def from_json(value: Any) -> Any:
    """A number or an array, from `to_json`."""
    array = np.array(value, dtype=float)
    return array if array.ndim else float(array)


def describe(frame: pd.DataFrame, typed: bool = True) -> list[dict[str, Any]]:
    """For each column: its name, its name in the file, and its type where Parquet could lose it."""
    entries: list[dict[str, Any]] = []
    for name, kind in frame.dtypes.items():
        if not isinstance(plain(name), str | int):
            raise GemspyError(f"The column {name!r} cannot be saved: name it with text.")
        column = str(name)
        while column in ("person", *(entry["column"] for entry in entries)):
            column += "_"
        entry = {"name": plain(name), "column": column}
        if isinstance(kind, pd.CategoricalDtype):
            entry |= {"categories": _levels(name, kind.categories), "ordered": bool(kind.ordered)}
        elif typed and (kind.kind in "biuf" or str(kind) == "string"):
            entry["dtype"] = str(kind)
        entries.append(entry)
    return entries


def _levels(name: Any, levels: "pd.Index[Any]") -> Any:
    if isinstance(levels, pd.IntervalIndex) and levels.left.dtype.kind in "iuf":
        ends = {side: to_json(getattr(levels, side).to_numpy()) for side in ("left", "right")}
        return ends | {"closed": levels.closed}
    if len(set(_labels(levels))) < len(levels) or not all(
        isinstance(x, str) or (isinstance(x, int | float) and np.isfinite(x))
        for x in levels.tolist()
    ):
        raise GemspyError(f"The categories of {name!r} cannot be saved: make them distinct texts.")
    return levels.tolist()


def category_type(entry: Mapping[str, Any]) -> pd.CategoricalDtype:
    """The type of a categorical column."""
    levels = entry["categories"]
    if isinstance(levels, Mapping):
        ends = (
            [float(x) if isinstance(x, str) else x for x in levels[side]]
            for side in ("left", "right")
        )
        levels = pd.IntervalIndex.from_arrays(next(ends), next(ends), levels["closed"])
    return pd.CategoricalDtype(levels, entry["ordered"])


def labelled(codes: Array, names: Sequence[str]) -> Any:
    """Codes as a column of names, which is missing where a code is negative."""
    import pyarrow as pa

    return pa.DictionaryArray.from_arrays(
        pa.array(codes.astype(np.int32), mask=codes < 0), pa.array(names, pa.string())
    )


def codes_in(column: Any, names: Sequence[str]) -> Array:
    """The inverse of `labelled`."""
    found = column.to_pandas().astype("category").array
    lookup = np.array([*map(list(names).index, found.categories), -1])
    return np.asarray(lookup[found.codes])


def to_arrow(columns: Mapping[Any, Array], entries: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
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


def _labels(levels: "pd.Index[Any]") -> list[str]:
    return [str(level) for level in levels]


def from_arrow(table: Any, entries: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """The columns as they were."""
    columns: dict[Any, Any] = {}
    for entry in entries:
        column = table[entry["column"]]
        if "categories" in entry:
            kind = category_type(entry)
            columns[entry["name"]] = pd.Categorical.from_codes(
                codes_in(column, _labels(kind.categories)), dtype=kind
            )
        else:
            values = column.to_pandas()
            columns[entry["name"]] = values.astype(entry["dtype"]) if "dtype" in entry else values
    return pd.DataFrame(columns, pd.RangeIndex(table.num_rows))
