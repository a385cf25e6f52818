"""Baseline covariates: from the forms in which users give them to a table, and on to arrays."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gemspy._basics.arrays import Array, read_only
from gemspy._basics.checks import GemspyError, listed, unknown
from gemspy._basics.foreign import as_pandas, holds_members, is_arrow_dictionary, plain_column
from gemspy._basics.inputs import Table
from gemspy._files.read import is_file, read_table

#: Covariates with a row per person, or single values that hold for everybody.
BaselineTable: TypeAlias = Table | pd.Series | Array | Sequence[Sequence[object]]
#: The types of column that need no conversion.
_NATIVE_TYPES = frozenset(map(np.dtype, (float, np.int64, bool)))
#: The 64-bit type for each kind of NumPy's numbers.
_WIDE_TYPES = {"f": float, "i": np.int64, "u": np.int64, "b": bool}


def baseline_frame(baseline: object, n: int | None, name: str = "baseline") -> pd.DataFrame:
    """A copy of the baseline with a row per person, matched by position.

    Single values, in a dict or a Series, hold for everybody. With ``n=None`` any length will do.
    """
    if baseline is None:
        return pd.DataFrame(index=pd.RangeIndex(n or 1))
    frame = _as_frame(baseline, n, name)
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()]
        raise GemspyError(f"{name} has more than one column named {listed(twice)}. Rename them.")
    has_right_length = len(frame) == n if n else len(frame) > 0
    if not has_right_length:
        raise GemspyError(
            f"{name} has {len(frame):,} rows, but there are {n or 1:,} people. Give one row per "
            "person, or a dict of single values that hold for all."
        )
    for header, column in frame.items():
        if is_arrow_dictionary(column) or isinstance(column.dtype, pd.SparseDtype):
            frame[header] = plain_column(column)
    return frame


def _as_frame(baseline: object, n: int | None, name: str) -> pd.DataFrame:
    """A new, unchecked table from a file, a Series, a dict, a DataFrame or an array."""
    # Population belongs to a higher layer, and so cannot be imported here.
    if type(baseline).__name__ == "Population":
        raise GemspyError(f"{name} must be a table here. Pass population.sample(n, seed=…).")
    if is_file(baseline):
        baseline = read_table(baseline)
    baseline = as_pandas(baseline)
    if isinstance(baseline, pd.Series):
        # A row of a table has text labels; a column of one has a name.
        is_row = baseline.index.inferred_type == "string"
        baseline = baseline.to_dict() if is_row else baseline.to_frame()
    if isinstance(baseline, Mapping):
        return _from_columns(baseline, n, name)
    if isinstance(baseline, pd.DataFrame):
        return baseline.reset_index(drop=True).copy()
    array = np.asarray(baseline, dtype=getattr(baseline, "dtype", object))
    if array.ndim == 2 or array.dtype.names:
        return pd.DataFrame(array, copy=True).infer_objects()
    raise GemspyError(
        f"{name} must be a DataFrame, a path, a dict of columns, or a 2-D array with a row per "
        f"person; got {type(baseline).__name__} {baseline!r:.50}."
    )


def _from_columns(columns: Mapping[Hashable, ArrayLike], n: int | None, name: str) -> pd.DataFrame:
    """A table from a dict of columns and single values. Without any column it has ``n`` rows."""
    columns = {key: as_pandas(values) for key, values in columns.items()}
    lengths = {key: np.shape(values)[0] for key, values in columns.items() if np.ndim(values)}
    if len(set(lengths.values())) > 1 or any(np.ndim(values) > 1 for values in columns.values()):
        raise GemspyError(f"The columns of {name} must be flat and of one length; got {lengths}.")
    n_rows = next(iter(lengths.values()), n or 1)
    # A Series would be aligned by its index, but people are matched by position.
    unindexed: dict[Hashable, object] = {
        key: values.array if isinstance(values, pd.Series) else values
        for key, values in columns.items()
    }
    index = pd.RangeIndex(n_rows)
    for key, values in columns.items():
        if holds_members(values):
            unindexed[key] = pd.Series(values, index, dtype=object)
    return pd.DataFrame(unindexed, index=index)


class OrderedLevel(str):
    """A level of an ordered categorical column, which compares by that order and not as text."""

    _order: tuple[str, ...]

    def __new__(cls, text: str, order: tuple[str, ...] = ()) -> "OrderedLevel":
        level = super().__new__(cls, text)
        level._order = order
        return level

    def _places_after(self, other: str) -> int:
        """By how many places this level comes after another. It is negative if before."""
        if other not in self._order:
            raise unknown("level", other, self._order, "a comparison with an ordered column")
        return self._order.index(self) - self._order.index(other)

    def __lt__(self, other: str) -> bool:
        return self._places_after(other) < 0

    def __le__(self, other: str) -> bool:
        return self._places_after(other) <= 0

    def __gt__(self, other: str) -> bool:
        return self._places_after(other) > 0

    def __ge__(self, other: str) -> bool:
        return self._places_after(other) >= 0


def column_array(column: pd.Series) -> Array:
    """A column as 64-bit numbers, truth values or objects, so that arithmetic cannot wrap."""
    if isinstance(column.dtype, np.dtype) and column.dtype in _NATIVE_TYPES:
        return read_only(column.to_numpy())
    column = plain_column(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = tuple(column.cat.categories)
        if column.cat.ordered and all(isinstance(level, str) for level in order):
            # A missing value has the code -1, which picks the None at the end.
            levels = np.array(
                [*(OrderedLevel(level, order) for level in order), None], dtype=object
            )
            return read_only(levels[column.cat.codes])
        column = plain_column(pd.Series(np.asarray(column)))
    return read_only(column.to_numpy(dtype=_WIDE_TYPES.get(column.dtype.kind)))


def baseline_columns(baseline: object, n: int | None) -> dict[Hashable, Array]:
    """A baseline in any form that `baseline_frame` takes, as a read-only array for each column."""
    return frame_columns(baseline_frame(baseline, n))


def frame_columns(frame: pd.DataFrame) -> dict[Hashable, Array]:
    """The columns of a table from `baseline_frame`, as read-only arrays."""
    return {name: column_array(column) for name, column in frame.items()}


def categories_of(frame: pd.DataFrame) -> dict[Hashable, pd.CategoricalDtype]:
    """The types of the categorical columns, which arrays lose."""
    return {
        name: dtype
        for name, dtype in frame.dtypes.items()
        if isinstance(dtype, pd.CategoricalDtype)
    }
