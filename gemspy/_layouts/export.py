"""Histories as tables for other tools."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Mask, Times, spread
from gemspy._basics.checks import GemspyError, folded, one_of, plain
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import FilePath
from gemspy._basics.states import NONE
from gemspy._files.write import write_table
from gemspy._histories.parts import ROW_COLUMNS, joined
from gemspy._histories.stays import WEIGHT
from gemspy._histories.table import HistoryTable

_Columns = dict[str, object]
#: Every row's person, and a layout's own columns.
_Rows = tuple[Array, _Columns]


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
    write_table(to_frame(self, layout), path, overwrite=overwrite)


def to_frame(self: Front[HistoryTable], layout: str = "stays") -> pd.DataFrame:
    """The histories and covariates as one table for another tool. Censored people are kept.

    Parameters
    ----------
    layout : {"stays", "long", "survival", "changes", "wide", "entry_times", "competing"}
        See `read_histories`, which reads each of them back. A layout that cannot hold these
        histories is refused.

    Returns
    -------
    DataFrame
    """
    histories = unwrap(self)
    exporter = _Exporter(histories, one_of("layout", layout, list(_LAYOUTS)))
    person, columns = _LAYOUTS[layout](exporter)
    part = exporter.part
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
    covariates = covariates.rename(
        columns=lambda c: f"{c} (covariate)" if folded(c) in taken else c
    )
    return pd.concat([pd.DataFrame(columns), covariates], axis=1)


class _Exporter:
    """Each public method makes the layout of its name."""

    def __init__(self, histories: HistoryTable, layout: str) -> None:
        self.histories, self.layout = histories, layout
        self.states = pd.Index(histories.outline.states)
        part = joined(list(histories.parts))
        # Those who start absorbed get a stay of no length, so that nobody is lost.
        born = np.setdiff1d(np.arange(part.n), part.person)
        start, none = spread(part.start, part.n)[born], np.full(len(born), NONE)
        added: list[Array] = [born, part.initial[born], none, none, start, start]
        columns: dict[str, Any] = {
            name: np.append(getattr(part, name), new)
            for name, new in zip(ROW_COLUMNS, added, strict=True)
        }
        self.part = part = replace(part, **columns).in_order()
        self.opens = np.diff(part.person, prepend=-1) != 0
        self.closes = np.append(self.opens[1:], True)

    def _refuse(self, rows: Mask, fault: str) -> None:
        if rows.any():
            who = plain(self.histories.ids[self.part.person[rows.argmax()]])
            raise GemspyError(
                f"The layout {self.layout!r} cannot hold these histories: person {who!r} {fault}. "
                'Use "stays" or "long".'
            )

    def _unbroken(self) -> None:
        part = self.part
        self._refuse(part.state == part.target, "moves from a state to itself")
        self._refuse(~self.opens & (part.entry != np.roll(part.exit, 1)), "is out of view a while")

    def _named(self, codes: Array) -> "pd.Categorical[str]":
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
        return part.person, columns

    def survival(self) -> _Rows:
        part = self.part
        if "censor" in self.states:
            raise GemspyError("The layout 'survival' cannot hold a state called 'censor'.")
        event = pd.Categorical.from_codes(part.target + 1, pd.Index(["censor", *self.states]))
        state = self._named(part.state)
        return part.person, {
            "tstart": part.entry,
            "tstop": part.exit,
            "istate": state,
            "event": event,
        }

    def long(self) -> _Rows:
        part, model = self.part, self.histories.model
        moves = set(self.histories.moves())
        moves |= {(i, j) for i, js in enumerate(model.graph.leads if model else ()) for j in js}
        # A stay in a state that nobody leaves has one row, which leads to that state itself.
        idle = sorted(set(part.state.tolist()) - {source for source, _ in moves})
        source, target = np.array([*sorted(moves), *zip(idle, idle, strict=True)]).T
        rows, move = np.nonzero(part.state[:, None] == source)
        return part.person[rows], {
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
        return np.insert(part.person, ends + 1, part.person[ends]), {
            "time": np.insert(part.entry, ends + 1, part.exit[ends]),
            "state": state.astype(int) + 1,
            "state_name": self._named(state),
        }

    def _first_entries(self) -> tuple[Times, Times]:
        self._unbroken()
        part, count, final = self.part, len(self.states), self.histories.outline.absorbing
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
        return np.arange(self.part.n), columns | {"follow_up": until}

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
        return np.arange(part.n), columns

    def competing(self) -> _Rows:
        part = self.part
        self._refuse(~self.opens, "has more than one stay")
        self._refuse((part.state != 0) | (part.target == 0), "does not just leave the first state")
        status = np.maximum(part.target, 0).astype(int)
        columns: _Columns = {"time": part.exit, "status": status, "cause": self._named(status)}
        return part.person, self._entry() | columns


_LAYOUTS: dict[str, Callable[[_Exporter], _Rows]] = {
    name: getattr(_Exporter, name)
    for name in ("stays", "long", "survival", "changes", "wide", "entry_times", "competing")
}
