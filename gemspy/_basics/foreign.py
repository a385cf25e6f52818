"""Converting polars, Arrow and nullable pandas data to pandas with NumPy dtypes."""

from enum import Enum
from typing import TypeVar

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array

_Value = TypeVar("_Value")
#: So many of a column's first values show whether it holds an enumeration.
_VALUES_LOOKED_AT = 100


def as_pandas(value: _Value) -> _Value:
    """Convert a polars or pyarrow table or column to pandas. Leave anything else as it is."""
    if type(value).__module__.partition(".")[0] not in ("polars", "pyarrow"):
        return value
    convert = getattr(value, "to_pandas", None)
    return value if convert is None else convert()


def gaps_as_nan(values: Array) -> Array:
    """Replace ``pd.NA`` and ``pd.NaT``, which cannot be compared or made floats, with NaN."""
    missing = np.asarray(pd.isna(values))
    if not any(gap is pd.NA or gap is pd.NaT for gap in values[missing]):
        return values
    return np.where(missing, np.nan, values)


def plain_column(column: pd.Series) -> pd.Series:
    """Convert a column to a NumPy or categorical dtype. Numbers with gaps become floats."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return column
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return column
    is_temporal = dtype.kind in "Mm"
    if isinstance(dtype, pd.ArrowDtype):
        import pyarrow as pa

        if pa.types.is_decimal(dtype.pyarrow_dtype):
            return column.astype(pd.ArrowDtype(pa.float64())).astype(float)
        if pa.types.is_dictionary(dtype.pyarrow_dtype) or is_temporal:
            converted: pd.Series = pa.array(column.array).to_pandas(date_as_object=False)
            return pd.Series(converted.array, index=column.index, name=column.name)
    if is_temporal:
        return column
    values = _numpy_values(column)
    plain = pd.Series(values, index=column.index, dtype=values.dtype, name=column.name, copy=False)
    if values.dtype != object or holds_members(values):
        return plain
    inferred = plain.infer_objects()
    # Newer pandas would turn text back into a dtype of its own.
    return plain if isinstance(inferred.dtype, pd.StringDtype) else inferred


def holds_members(values: object) -> bool:
    """Whether a value or a list holds members of an enumeration, which pandas may make numbers."""
    if isinstance(values, list | tuple) or (isinstance(values, np.ndarray) and values.ndim == 1):
        return any(isinstance(value, Enum) for value in values[:_VALUES_LOOKED_AT])
    return isinstance(values, Enum)


def _numpy_values(column: pd.Series) -> Array:
    """The values of a nullable or object column as a NumPy array, with NaN for missing ones."""
    dtype = column.dtype
    is_integer_or_bool = dtype.kind in "iub"
    if dtype.kind == "f" or (is_integer_or_bool and column.hasnans):
        return column.to_numpy(dtype=float, na_value=np.nan)
    if is_integer_or_bool:
        return column.to_numpy(dtype=getattr(dtype, "numpy_dtype", None))
    return gaps_as_nan(column.to_numpy(dtype=object))


def is_arrow_dictionary(column: pd.Series) -> bool:
    """Whether a column is Arrow's kind of categorical one."""
    return isinstance(column.dtype, pd.ArrowDtype) and column.dtype.name.startswith("dictionary")
