"""The covariates in a table of stays: baseline ones, and those that change within a person.

A ``text`` argument names the Categorical columns that the file reader made only to hold text
compactly. Their categories mean nothing, and users see them as ordinary text.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Mask, read_only
from gemspy._basics.checks import GemspyError, listed, plain, unknown, warn
from gemspy._basics.inputs import Label
from gemspy._files.read import find_column
from gemspy._histories.periods import Periods
from gemspy._histories.rows import SortedRows
from gemspy._histories.spellings import unify_spellings
from gemspy._people.baseline import baseline_frame, column_array

#: A float holds every whole number up to this one.
_LARGEST_EXACT_INTEGER = 2**53


class TableCovariates:
    """The covariate columns of a table of stays, divided into baseline and time-varying ones.

    Parameters
    ----------
    columns
        The covariates, with the rows in the table's own order.
    text
        The columns that are Categorical only to save memory.
    stays
        The table's rows by person and time.
    given_baseline
        The user's ``baseline``, or None. If given, it replaces the constant columns.

    Attributes
    ----------
    baseline : DataFrame
        A row for each person.
    arrays : dict
        The columns of `baseline` as arrays.
    """

    def __init__(
        self,
        columns: dict[Label, pd.Series],
        text: Collection[Label],
        stays: SortedRows,
        given_baseline: object,
    ) -> None:
        self._stays = stays
        self._text = text
        self._time_varying: dict[Label, pd.Series] = {}
        constant: dict[Label, pd.Series] = {}
        # From each column that is filled in only later to the first person for whom it is.
        filled_late: dict[Label, Label] = {}
        first_rows = stays.rows.in_table(stays.first)
        for name, as_written in columns.items():
            column = _respelled(name, as_written, text)
            constancy = _check_constancy(column, stays)
            if not constancy.is_constant:
                self._time_varying[name] = column
                if constancy.late_person is not None:
                    filled_late[name] = plain(stays.ids[constancy.late_person])
            elif given_baseline is None:
                value_rows = first_rows if constancy.value_rows is None else constancy.value_rows
                constant[name] = _take(column, value_rows)

        if given_baseline is not None:
            frame = _aligned_baseline(given_baseline, stays)
            text = [*frame.attrs.get("text", ())]
            constant = {name: _respelled(name, column, text) for name, column in frame.items()}
        elif filled_late:
            example = next(iter(filled_late.values()))
            warn(
                f"The columns {listed(filled_late)} are missing at first and filled in later, as "
                f"for person {example!r}, so they are in variables_over_time. If "
                "they were known from the start, fill in each person's first row."
            )
        self.arrays = {name: _exact_array(column) for name, column in constant.items()}
        self.baseline = _as_frame(constant, text, stays.ids, self.arrays)

    def periods(self, followed: Mask, touches: Mask) -> Periods | None:
        """The periods of the time-varying covariates, or None if there are no such covariates.

        The masks tell which of the sorted rows are in a state that can be left, and which begin as
        the same person's row before ends.
        """
        if not self._time_varying:
            return None
        stays = self._stays
        # Rows of no length add nothing once the values have stopped changing at their instant.
        zero_length = np.flatnonzero(followed & touches & (stays.entry == stays.exit))
        differs = self._differs_from_row_above(zero_length)
        instant = np.cumsum(np.diff(zero_length, prepend=-1) > 1)
        last_change = np.zeros(len(zero_length) + 1, np.intp)
        last_change[instant[differs]] = zero_length[differs]
        kept = followed.copy()
        kept[zero_length] = zero_length <= last_change[instant]

        rows = np.flatnonzero(kept)
        table_rows = stays.rows.in_table(rows)
        values = {name: _take(column, table_rows) for name, column in self._time_varying.items()}
        frame = _as_frame(values, self._text, pd.RangeIndex(len(rows)), arrays={})
        return Periods(stays.person[rows], stays.entry[rows], stays.exit[rows], frame)

    def _differs_from_row_above(self, rows: Index) -> Mask:
        """For some of the sorted rows, whether any covariate differs from the row before."""
        pairs = self._stays.rows.in_table(np.append(rows - 1, rows))
        differs = np.zeros(len(rows), bool)
        for column in self._time_varying.values():
            codes, _ = pd.factorize(_take(column, pairs))
            above, below = codes.reshape(2, -1)
            differs |= above != below
        return differs


def exact_columns(frame: pd.DataFrame) -> dict[Label, Array]:
    """A table's columns as arrays, in which long integers keep their digits beside missing ones."""
    return {name: _exact_array(column) for name, column in frame.items()}


def _exact_array(column: pd.Series) -> Array:
    """A column as an array. Integers that floats would round become objects if any is missing."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered:
        if dtype.categories.inferred_type == "string":
            # The code of a missing value, -1, picks the NaN at the end.
            levels = np.append(dtype.categories.to_numpy(object), np.array([np.nan], object))
            return read_only(levels[column.cat.codes.to_numpy()])
    elif (
        dtype.kind in "iu"
        and column.hasnans
        and (column.dropna().abs() > _LARGEST_EXACT_INTEGER).any()
    ):
        return read_only(np.where(column.isna(), np.array(None), column.to_numpy(object)))
    return column_array(column)


def _respelled(name: Label, column: pd.Series, text: Collection[Label]) -> pd.Series:
    """A covariate with one spelling for each level, such as "Male" for "male" and "Male "."""
    declared = isinstance(column.dtype, pd.CategoricalDtype) and name not in text
    return unify_spellings(name, column, declared=declared)


def _take(column: pd.Series, rows: Index) -> pd.Series:
    """Some rows of a column by position, with its type and without the cost of its index."""
    values = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
    return pd.Series(values.take(rows), dtype=column.dtype, copy=False)


def _as_frame(
    columns: dict[Label, pd.Series],
    text: Collection[Label],
    index: pd.Index,
    arrays: Mapping[Label, Array],
) -> pd.DataFrame:
    """Columns as a table, with compact text as ordinary text.

    Text that `arrays` already holds in full is shared with it, and not expanded again.
    """
    shown = {}
    for name, column in columns.items():
        dtype = column.dtype
        if name in text and isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered:
            levels = dtype.categories
            if name in arrays and levels.dtype == arrays[name].dtype == object:
                column = pd.Series(arrays[name], dtype=object, copy=False)
            else:
                codes = column.cat.codes.to_numpy()
                column = pd.Series(levels.array.take(codes, allow_fill=True), copy=False)
        shown[name] = column
    frame = pd.DataFrame(shown, pd.RangeIndex(len(index)), copy=False)
    frame.index = index
    return frame


class _Constancy(NamedTuple):
    """Whether a column has one value for each person that is known from their entry on."""

    is_constant: bool
    #: If so: the table's row that holds each person's value. None stands for their first rows.
    value_rows: Index | None = None
    #: If it fails only since values are missing at entry: the first person for whom one is.
    late_person: int | None = None


def _check_constancy(column: pd.Series, stays: SortedRows) -> _Constancy:
    """Find out whether a column is a baseline covariate. Missing values count as no change."""
    if len(stays.first) >= len(column):
        return _Constancy(is_constant=True)  # Everybody has a single row.
    values, filled = _sorted_for_comparison(column, stays)
    if filled.all():
        changes = np.any((values[1:] != values[:-1]) & ~stays.is_first[1:])
        return _Constancy(is_constant=not changes)

    # A covariate is often written on a person's first row only.
    values = values[filled]
    person = stays.person[filled]
    same_person = person[1:] == person[:-1]
    if np.any((values[1:] != values[:-1]) & same_person):
        return _Constancy(is_constant=False)
    # The rows that hold a person's first value, though they are not that person's first row.
    first_filled_later = filled & ~stays.is_first
    first_filled_later[filled] &= np.append(True, ~same_person)[: len(person)]
    rows = np.flatnonzero(first_filled_later)
    people = stays.person[rows]
    late_people = people[stays.entry[rows] > stays.entry[stays.first[people]]]
    if len(late_people):
        return _Constancy(is_constant=False, late_person=int(late_people[0]))
    value_rows = stays.first.copy()
    value_rows[people] = rows
    return _Constancy(is_constant=True, value_rows=stays.rows.in_table(value_rows))


def _sorted_for_comparison(column: pd.Series, stays: SortedRows) -> tuple[Array, Mask]:
    """A column's numbers, or else its codes, by person and time, and which are not missing."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        values = column.to_numpy()
        if stays.rows.order is not None:
            values = stays.rows.sorted(values)
        return values, values == values
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = stays.rows.sorted(column.cat.codes.to_numpy())
    else:
        codes = stays.rows.sorted(pd.factorize(column)[0])
    return codes, codes >= 0


def _aligned_baseline(given: object, stays: SortedRows) -> pd.DataFrame:
    """The user's ``baseline``, with one row for each person of the stays, in their order."""
    ids = stays.ids
    frame = given if isinstance(given, pd.DataFrame) else baseline_frame(given, None)
    header = find_column(frame, "person")
    if header is not None:
        frame = frame.set_index(header)
    elif frame.index.equals(pd.RangeIndex(len(frame))) and not ids.isin(frame.index).all():
        # Rows are matched by position, which is safe only if sorting left the people in order.
        as_they_appear = pd.Index(np.asarray(pd.unique(stays.rows.people)))
        if not ids.equals(as_they_appear):
            raise GemspyError(
                "It is not clear which row of baseline is whose. Give it a column 'person', or "
                "index it by person."
            )
        frame = baseline_frame(given, len(ids)).set_axis(ids)
    if frame.index.has_duplicates:
        repeated = frame.index[frame.index.duplicated()]
        raise GemspyError(f"baseline has more than one row for person {listed(repeated, 5)}.")
    absent = ids.difference(frame.index)
    if len(absent):
        raise unknown("person", absent[0], frame.index[:12], "baseline")
    return frame.loc[ids].reset_index(drop=True).copy()
