"""Tables and columns in other libraries' types, as plain pandas ones."""

from typing import TypeVar

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array

_Value = TypeVar("_Value")


def as_pandas(value: _Value) -> _Value:
    """A table or column of polars or pyarrow in pandas; anything else as it is."""
    if type(value).__module__.partition(".")[0] not in ("polars", "pyarrow"):
        return value
    convert = getattr(value, "to_pandas", None)
    return value if convert is None else convert()


def gaps_as_nan(values: Array) -> Array:
    """Objects with NaN for ``pd.NA`` and ``pd.NaT``, which cannot be compared or made floats."""
    missing = np.asarray(pd.isna(values))
    if not any(gap is pd.NA or gap is pd.NaT for gap in values[missing]):
        return values
    return np.where(missing, np.nan, values)


def plain_column(column: pd.Series) -> pd.Series:
    """A column with a type of NumPy's, or a categorical one. Numbers with gaps become floats."""
    kind = column.dtype
    if isinstance(kind, pd.CategoricalDtype) or (isinstance(kind, np.dtype) and kind.kind != "O"):
        return column
    if isinstance(kind, pd.ArrowDtype):
        import pyarrow as pa

        if pa.types.is_decimal(kind.pyarrow_dtype):
            return column.astype(pd.ArrowDtype(pa.float64())).astype(float)
        if pa.types.is_dictionary(kind.pyarrow_dtype) or kind.kind in "Mm":
            converted: pd.Series = pa.array(column.array).to_pandas(date_as_object=False)
            return pd.Series(converted.array, column.index, name=column.name)
    if kind.kind == "f" or (kind.kind in "iub" and column.hasnans):
        values = column.to_numpy(dtype=float, na_value=np.nan)
    elif kind.kind in "iub":
        values = column.to_numpy(dtype=getattr(kind, "numpy_dtype", None))
    elif kind.kind in "Mm":
        return column
    else:
        values = gaps_as_nan(column.to_numpy(dtype=object))
    plain = pd.Series(values, column.index, values.dtype, column.name, copy=False)
    # Newer pandas would turn text back into a type of its own.
    inferred = plain.infer_objects() if values.dtype == object else plain
    return plain if isinstance(inferred.dtype, pd.StringDtype) else inferred


def is_arrow_dictionary(column: pd.Series) -> bool:
    """Whether a column is Arrow's kind of categorical one."""
    return isinstance(column.dtype, pd.ArrowDtype) and column.dtype.name.startswith("dictionary")
