"""Histories as tables for other tools."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Mask, Times, spread
from gemspy._basics.checks import (
    GemspyError,
    as_path,
    folded,
    listed,
    matching,
    one_of,
    plain,
    warn,
)
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import FilePath
from gemspy._basics.states import NONE
from gemspy._files.write import write_table
from gemspy._histories.parts import ROW_COLUMNS, concatenate_parts
from gemspy._histories.rows import concatenated_ranges
from gemspy._histories.table import HistoryTable
from gemspy._histories.weights import WEIGHT
from gemspy._workers.memory import require_memory

_Columns = dict[str, object]
#: The row of the part behind each row of a layout, and the layout's own columns.
_Rows = tuple[Array, _Columns]
#: The layouts with a row for each person, which have no room for covariates that change.
_ONE_ROW = ("wide", "entry_times", "competing")
#: Whole numbers of this size are written as text: a spreadsheet keeps only 15 digits.
_TOO_LONG = {".xlsx": 10**15, ".parquet": 2**64}


def export(
    self: Front[HistoryTable], path: FilePath, layout: str = "stays", *, overwrite: bool = False
) -> None:
    """Write `to_frame` to a file.

    Parameters
    ----------
    path : path
        Ending in ``.csv``, ``.tsv``, ``.xlsx`` or ``.parquet``.
    layout : str, default "stays"
        As for `to_frame`.
    overwrite : bool, default False
        Whether to replace a file that is there.
    """
    table = to_frame(self, layout)
    if limit := _TOO_LONG.get(as_path("path", path).suffix.lower()):
        for position in range(table.shape[1]):
            if _has_long_numbers(column := table.iloc[:, position], limit, ids=position == 0):
                cells = column.astype(object)
                table.isetitem(position, cells.map(_digits, na_action="ignore").array)
    write_table(table, path, overwrite=overwrite)


def _has_long_numbers(column: pd.Series, limit: int, ids: bool) -> bool:
    if column.dtype.kind in "iu" or (ids and column.dtype.kind == "f"):
        return any(abs(int(end)) >= limit for end in (column.min(), column.max()) if pd.notna(end))
    values = column.dropna().unique() if column.dtype.kind == "O" else ()
    return any(isinstance(one, int | np.integer) and abs(int(one)) >= limit for one in values)


def _digits(value: object) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def to_frame(self: Front[HistoryTable], layout: str = "stays") -> pd.DataFrame:
    """The histories and covariates as one table for another tool. Censored people are kept.

    Parameters
    ----------
    layout : {"stays", "long", "survival", "changes", "wide", "entry_times", "competing"}
        See `read_histories`, which reads each of them back. A layout that cannot hold these
        histories is refused. The first four split a stay where `variables_over_time` does; the
        others leave those covariates out, with a warning.

    Returns
    -------
    DataFrame
    """
    histories = unwrap(self)
    exporter = _Exporter(histories, one_of("layout", layout, list(_LAYOUTS)))
    rows, columns = _LAYOUTS[layout](exporter)
    part = exporter.part
    person = part.person[rows]
    columns = {
        "person" if layout == "stays" else "id": histories.ids.to_numpy()[person],
        **columns,
    }
    if np.any(part.elapsed):
        columns["elapsed"] = spread(part.elapsed, part.n)[person]
    if part.weight is not None:
        columns[WEIGHT] = part.weight[person]
    taken = {folded(name) for name in columns}
    covariates = histories.baseline.iloc[person].reset_index(drop=True)
    if part.weight is not None:
        covariates = covariates.drop(columns=[matching(WEIGHT, covariates)], errors="ignore")
    if histories.periods is not None and layout in _ONE_ROW:
        warn(
            f"The layout {layout!r} has one row for each person, so it leaves out "
            f"{listed(histories.periods.values)}, which change over time. To keep them, use "
            '"stays", "survival" or "long".'
        )
    elif histories.periods is not None:
        changing = exporter.changing.iloc[rows].reset_index(drop=True)
        covariates = covariates.rename(columns={name: f"{name}_baseline" for name in changing})
        covariates = pd.concat([covariates, changing], axis=1)
    covariates = covariates.rename(
        columns=lambda c: f"{c} (covariate)" if folded(c) in taken else c
    )
    return pd.concat([pd.DataFrame(columns), covariates], axis=1)


class _Exporter:
    """Each public method makes the layout of its name."""

    def __init__(self, histories: HistoryTable, layout: str) -> None:
        self.histories, self.layout = histories, layout
        self.states = pd.Index(histories.outline.states)
        part = concatenate_parts(list(histories.parts))
        # Those who start absorbed get a stay of no length, so that nobody is lost.
        born = np.setdiff1d(np.arange(part.n), part.person)
        start, none = spread(part.start, part.n)[born], np.full(len(born), NONE)
        added: list[Array] = [born, part.initial[born], none, none, start, start]
        columns: dict[str, Any] = {
            name: np.append(getattr(part, name), new)
            for name, new in zip(ROW_COLUMNS, added, strict=True)
        }
        periods = None if layout in _ONE_ROW else part.periods
        part, self.changing = replace(part, periods=periods, **columns).split()
        self.part, self.rows = part, np.arange(len(part.person))
        self.opens = np.diff(part.person, prepend=-1) != 0
        self.closes = np.append(self.opens[1:], True)

    def _refuse(self, rows: Mask, fault: str) -> None:
        if rows.any():
            who = plain(self.histories.ids[self.part.person[rows.argmax()]])
            raise GemspyError(
                f"The layout {self.layout!r} cannot hold these histories: person {who!r} {fault}. "
                'Use "stays" or "long".'
            )

    def _tell_of_instants(self, start: str, stop: str) -> None:
        part = self.part
        instant = part.entry == part.exit
        moves = instant & (part.target != NONE)
        # Without a move such a row adds nothing, unless it is all that there is of somebody.
        alone = self.opens & self.closes & ~self.histories.outline.absorbing[part.state]
        lost = moves | (instant & alone)
        if lost.any():
            who = plain(self.histories.ids[part.person[(moves if moves.any() else lost).argmax()]])
            warn(
                f"R's Surv drops rows of no length, in which {stop} equals {start}. Here that "
                f"loses {lost.sum():,} of the stays and {moves.sum():,} of the moves, as for "
                f"person {who!r}. To keep them, put the later of two events at the same time a "
                f"little later, such as by half a day: add that to the row's {stop}, and to the "
                f"{start} of the row after it."
            )

    def _unbroken(self) -> None:
        part = self.part
        self._refuse(part.state == part.target, "moves from a state to itself")
        self._refuse(~self.opens & (part.entry != np.roll(part.exit, 1)), "is out of view a while")

    def _named(self, codes: Array) -> pd.Categorical[str]:
        return pd.Categorical.from_codes(codes, self.states)

    def stays(self) -> _Rows:
        part = self.part
        columns: _Columns = {
            "state": self._named(part.state),
            "entry": part.entry,
            "exit": part.exit,
            "next": self._named(part.target),
        }
        if events := self.histories.outline.events:
            columns["event"] = pd.Categorical.from_codes(part.event, pd.Index(events))
        return self.rows, columns

    def survival(self) -> _Rows:
        part = self.part
        if "censor" in self.states:
            raise GemspyError("The layout 'survival' cannot hold a state called 'censor'.")
        event = pd.Categorical.from_codes(part.target + 1, pd.Index(["censor", *self.states]))
        state = self._named(part.state)
        self._tell_of_instants("tstart", "tstop")
        return self.rows, {
            "tstart": part.entry,
            "tstop": part.exit,
            "istate": state,
            "event": event,
        }

    def long(self) -> _Rows:
        part, model = self.part, self.histories.model
        moves = set(self.histories.moves())
        moves |= {
            (i, j) for i, js in enumerate(model.graph.successors if model else ()) for j in js
        }
        # A stay in a state that nobody leaves has one row, which leads to that state itself.
        idle = sorted(set(part.state.tolist()) - {source for source, _ in moves})
        source, target = np.array([*sorted(moves), *zip(idle, idle, strict=True)]).T
        by_source, counts = np.argsort(source, kind="stable"), np.bincount(source)
        each = counts[part.state]
        size = int(each.sum())
        require_memory(
            size * (200 + 16 * (self.histories.baseline.shape[1] + self.changing.shape[1])),
            f"The layout 'long', with its {size:,} rows,",
            'Use "stays" or "survival".',
        )
        rows = np.repeat(self.rows, each)
        move = by_source[concatenated_ranges((np.cumsum(counts) - counts)[part.state], each)]
        self._tell_of_instants("Tstart", "Tstop")
        return rows, {
            "from": source[move] + 1,
            "to": target[move] + 1,
            "trans": pd.Series(move + 1, dtype="Int64").mask(move >= len(moves)),
            "Tstart": part.entry[rows],
            "Tstop": part.exit[rows],
            "time": (part.exit - part.entry)[rows],
            "status": (part.target[rows] == target[move]).astype(int),
            "from_name": self._named(source[move]),
            "to_name": self._named(target[move]),
        }

    def changes(self) -> _Rows:
        self._unbroken()
        part = self.part
        ends = np.flatnonzero(self.closes & ((part.target != NONE) | (part.exit > part.entry)))
        last = np.where(part.target == NONE, part.state, part.target)[ends]
        state = np.insert(part.state, ends + 1, last)
        return np.insert(self.rows, ends + 1, ends), {
            "time": np.insert(part.entry, ends + 1, part.exit[ends]),
            "state": state.astype(int) + 1,
            "state_name": self._named(state),
        }

    def _first_entries(self) -> tuple[Times, Times]:
        self._unbroken()
        part, count, final = self.part, len(self.states), self.histories.outline.absorbing
        require_memory(
            40 * count * part.n, f"The layout {self.layout!r}", 'Use "stays" or "survival".'
        )
        again = part.target != NONE
        backwards = again & (part.entry == part.exit) & (part.target < part.state)
        backwards &= ~final[part.target] & ~(self.opens & (self.layout == "wide"))
        self._refuse(backwards, "moves twice at one time, against the order of the states")
        again[part.first_arrivals(count)] = False
        self._refuse(again, "returns to a state")
        return part.entry_times(count), part.exit[self.closes]

    def entry_times(self) -> _Rows:
        times, until = self._first_entries()
        columns: _Columns = dict(zip(self.states, times, strict=True))
        return self.rows[self.opens], columns | {"follow_up": until}

    def _entry(self) -> _Columns:
        return {"entry": spread(self.part.start, self.part.n)} if np.any(self.part.start) else {}

    def wide(self) -> _Rows:
        (times, until), part = self._first_entries(), self.part
        columns: _Columns = {"initial_state": self._named(part.initial), **self._entry()}
        for code, state in enumerate(self.states):
            if code or np.any(part.target == 0):
                happened = ~np.isnan(times[code]) & (part.initial != code)
                columns[f"{state}_time"] = np.where(happened, times[code], until)
                columns[f"{state}_status"] = happened.astype(int)
        return self.rows[self.opens], columns

    def competing(self) -> _Rows:
        part = self.part
        self._refuse(~self.opens, "has more than one stay")
        self._refuse((part.state != 0) | (part.target == 0), "does not just leave the first state")
        status = np.maximum(part.target, 0).astype(int)
        columns: _Columns = {"time": part.exit, "status": status, "cause": self._named(status)}
        return self.rows, self._entry() | columns


_LAYOUTS: dict[str, Callable[[_Exporter], _Rows]] = {
    name: getattr(_Exporter, name)
    for name in ("stays", "long", "survival", "changes", "wide", "entry_times", "competing")
}
