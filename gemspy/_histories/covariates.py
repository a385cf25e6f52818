"""The other columns of a table of stays: those that hold for a person, and those that change."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Mask, Times, read_only
from gemspy._basics.checks import GemspyError, listed, plain, unknown, warn
from gemspy._basics.inputs import Label
from gemspy._files.read import find_column
from gemspy._histories.periods import Periods
from gemspy._histories.rows import Rows
from gemspy._histories.spellings import one_level_each
from gemspy._people.baseline import baseline_frame, column_array


class Timeline(NamedTuple):
    """A table's rows by person and time."""

    rows: Rows
    ids: pd.Index
    person: Array
    entry: Times
    exit: Times
    #: Whether a row is a person's first, and where those are.
    opens: Mask
    first: Index


class Covariates:
    """Columns, sorted into those of the baseline and those that change.

    The Categoricals that are named in ``text`` are only a compact form of text.
    """

    def __init__(
        self,
        columns: dict[Label, pd.Series],
        text: Collection[Label],
        line: Timeline,
        given: object,
    ) -> None:
        self._line, self._text = line, text
        self._changing: dict[Label, pd.Series] = {}
        steady: dict[Label, pd.Series] = {}
        late: dict[Label, Label] = {}
        starts = line.rows.in_table(line.first)
        for name, as_written in columns.items():
            column = _respelled(name, as_written, text)
            source, known_late = _sources(column, line) if len(starts) < len(column) else (None, -1)
            if known_late is None or known_late >= 0:
                self._changing[name] = column
                if known_late is not None:
                    late[name] = plain(line.ids[known_late])
            elif given is None:
                steady[name] = _taken(column, starts if source is None else source)
        if given is not None:
            frame = _matched(given, line)
            text = [*frame.attrs.get("text", ())]
            steady = {name: _respelled(name, column, text) for name, column in frame.items()}
        elif late:
            warn(
                f"The columns {listed(late)} are missing at first and filled in later, as for "
                f"person {next(iter(late.values()))!r}, so they are in variables_over_time. If "
                "they were known from the start, fill in each person's first row."
            )
        #: A row for each person, and the same as arrays.
        self.baseline = _frame(steady, text, line.ids)
        self.arrays = {name: _exact_array(column) for name, column in steady.items()}

    def periods(self, followed: Mask, touches: Mask) -> Periods | None:
        """The changing values of the rows in which people are followed.

        ``touches`` tells which rows begin as the one before ends.
        """
        if not self._changing:
            return None
        line, kept = self._line, followed.copy()
        # Rows of no length add nothing once the values have stopped changing at their instant.
        instants = np.flatnonzero(followed & touches & (line.entry == line.exit))
        both = line.rows.in_table(np.append(instants - 1, instants))
        differs = np.zeros(len(instants), bool)
        for column in self._changing.values():
            above, below = pd.factorize(_taken(column, both))[0].reshape(2, -1)
            differs |= above != below
        instant = np.cumsum(np.diff(instants, prepend=-1) > 1)
        last_change = np.zeros(len(instants) + 1, np.intp)
        last_change[instant[differs]] = instants[differs]
        kept[instants] = instants <= last_change[instant]
        rows = np.flatnonzero(kept)
        source = line.rows.in_table(rows)
        values = {name: _taken(column, source) for name, column in self._changing.items()}
        frame = _frame(values, self._text, pd.RangeIndex(len(rows)))
        return Periods(line.person[rows], line.entry[rows], line.exit[rows], frame)


def exact_columns(frame: pd.DataFrame) -> dict[Label, Array]:
    """As `frame_columns`, but long whole numbers with gaps keep their digits."""
    return {name: _exact_array(column) for name, column in frame.items()}


def _exact_array(column: pd.Series) -> Array:
    kind = column.dtype
    if isinstance(kind, pd.CategoricalDtype) and not kind.ordered:
        if kind.categories.inferred_type == "string":
            levels = np.append(kind.categories.to_numpy(object), np.array([np.nan], object))
            return read_only(levels[column.cat.codes.to_numpy()])
    elif kind.kind in "iu" and column.hasnans and (column.dropna().abs() > 2**53).any():
        return read_only(np.where(column.isna(), np.array(None), column.to_numpy(object)))
    return column_array(column)


def _respelled(name: Label, column: pd.Series, text: Collection[Label]) -> pd.Series:
    declared = isinstance(column.dtype, pd.CategoricalDtype) and name not in text
    return one_level_each(name, column, declared)


def _taken(column: pd.Series, rows: Index) -> pd.Series:
    return pd.Series(column.array.take(rows), dtype=column.dtype, copy=False)


def _frame(
    columns: dict[Label, pd.Series], text: Collection[Label], index: pd.Index
) -> pd.DataFrame:
    shown = {}
    for name, column in columns.items():
        values, kind = column.array, column.dtype
        if name in text and isinstance(kind, pd.CategoricalDtype) and not kind.ordered:
            values = kind.categories.array.take(column.cat.codes.to_numpy(), allow_fill=True)
        shown[name] = values
    return pd.DataFrame(shown, index, copy=False)


def _sources(column: pd.Series, line: Timeline) -> tuple[Index | None, int | None]:
    """The row of each person's one value, if not their first, and who got theirs late.

    The latter is -1 if nobody did, and None if somebody has several values.
    """
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        values = column.to_numpy()
        values = values if line.rows.order is None else line.rows.sorted(values)
        filled = values == values
    else:
        coded = isinstance(column.dtype, pd.CategoricalDtype)
        values = line.rows.sorted(column.cat.codes.to_numpy() if coded else pd.factorize(column)[0])
        filled = values >= 0
    if filled.all():
        return None, None if np.any((values[1:] != values[:-1]) & ~line.opens[1:]) else -1
    # A covariate is often written on a person's first row only.
    values, person = values[filled], line.person[filled]
    same = person[1:] == person[:-1]
    if np.any((values[1:] != values[:-1]) & same):
        return None, None
    later = filled & ~line.opens
    later[filled] &= np.append(True, ~same)[: len(person)]
    rows = np.flatnonzero(later)
    whose = line.person[rows]
    for late in whose[line.entry[rows] > line.entry[line.first[whose]]][:1]:
        return None, int(late)
    source = line.first.copy()
    source[whose] = rows
    return line.rows.in_table(source), -1


def _matched(given: object, line: Timeline) -> pd.DataFrame:
    """A baseline that the user gave, in the order of the people."""
    ids = line.ids
    frame = given if isinstance(given, pd.DataFrame) else baseline_frame(given, None)
    if (header := find_column(frame, "person")) is not None:
        frame = frame.set_index(header)
    elif frame.index.equals(pd.RangeIndex(len(frame))) and not ids.isin(frame.index).all():
        if not ids.equals(pd.Index(np.asarray(pd.unique(line.rows.people)))):
            raise GemspyError(
                "It is not clear which row of baseline is whose. Give it a column 'person', or "
                "index it by person."
            )
        frame = baseline_frame(given, len(ids)).set_axis(ids)
    if frame.index.has_duplicates:
        twice = frame.index[frame.index.duplicated()]
        raise GemspyError(f"baseline has more than one row for person {listed(twice, 5)}.")
    for missing in ids.difference(frame.index)[:1]:
        raise unknown("person", missing, frame.index[:12], "baseline")
    return frame.loc[ids].copy()
