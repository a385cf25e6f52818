"""Each layout with the columns and codes that its own tools expect."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, spread
from gemspy._basics.checks import GemspyError, folded, listed, matching, warn
from gemspy._basics.states import NONE
from gemspy._codebooks.rules import LAYOUTS
from gemspy._histories.table import HistoryTable
from gemspy._histories.weights import WEIGHT
from gemspy._layouts.rows import LayoutRows

#: The stay behind each row of a layout, and the layout's own columns.
_Table: TypeAlias = tuple[Index, dict[str, object]]
#: R's survival takes times for equal that differ by less than this, or by this share of their mean.
_R_TOLERANCE = 1.5e-8


def standard_table(histories: HistoryTable, layout: str) -> pd.DataFrame:
    """The histories in a layout, with their ids before its columns and their covariates after."""
    stays = LayoutRows(histories, layout)
    part = stays.part
    rows, own_columns = _COLUMNS[layout](stays)
    person = part.person[rows]
    id_header = "person" if layout == "stays" else "id"
    columns = {id_header: histories.ids.to_numpy()[person], **own_columns}
    if np.any(part.elapsed):
        columns["elapsed"] = spread(part.elapsed, part.n)[person]
    covariates = histories.baseline.iloc[person].reset_index(drop=True)
    if part.weight is not None:
        columns[WEIGHT] = part.weight[person]
        covariates = covariates.drop(columns=[matching(WEIGHT, covariates)], errors="ignore")

    if histories.periods is not None and LAYOUTS[layout].one_row_each:
        warn(
            f"The layout {layout!r} has one row for each person, so it leaves out "
            f"{listed(histories.periods.values)}, which change over time. To keep them, use "
            '"stays", "survival" or "long".'
        )
    elif histories.periods is not None:
        changing = stays.changing.iloc[rows].reset_index(drop=True)
        covariates = covariates.rename(columns={name: f"{name}_baseline" for name in changing})
        covariates = pd.concat([covariates, changing], axis=1)
    taken = {folded(name) for name in columns}
    clashes = {name: f"{name} (covariate)" for name in covariates if folded(name) in taken}
    return pd.concat([pd.DataFrame(columns), covariates.rename(columns=clashes)], axis=1)


def _named(stays: LayoutRows, codes: Array) -> "pd.Categorical[str]":
    return pd.Categorical.from_codes(codes, pd.Index(stays.histories.outline.states))


def _stays(stays: LayoutRows) -> _Table:
    part = stays.part
    columns: dict[str, object] = {
        "state": _named(stays, part.state),
        "entry": part.entry,
        "exit": part.exit,
        "next": _named(stays, part.target),
    }
    events = stays.histories.outline.events
    if events:
        columns["event"] = pd.Categorical.from_codes(part.event, pd.Index(events))
    return stays.rows, columns


def _survival(stays: LayoutRows) -> _Table:
    part = stays.part
    states = stays.histories.outline.states
    if "censor" in states:
        raise GemspyError("The layout 'survival' cannot hold a state called 'censor'.")
    _warn_of_rows_too_short_for_surv(stays, "tstart", "tstop")
    return stays.rows, {
        "tstart": part.entry,
        "tstop": part.exit,
        "istate": _named(stays, part.state),
        "event": pd.Categorical.from_codes(part.target + 1, pd.Index(["censor", *states])),
    }


def _long(stays: LayoutRows) -> _Table:
    part = stays.part
    rows, source, target, number = stays.possible_moves()
    _warn_of_rows_too_short_for_surv(stays, "Tstart", "Tstop")
    return rows, {
        "from": source + 1,
        "to": target + 1,
        "trans": pd.Series(number).astype("Int64"),
        "Tstart": part.entry[rows],
        "Tstop": part.exit[rows],
        "time": (part.exit - part.entry)[rows],
        "status": (part.target[rows] == target).astype(int),
        "from_name": _named(stays, source),
        "to_name": _named(stays, target),
    }


def _changes(stays: LayoutRows) -> _Table:
    rows, time, state, _ = stays.sightings()
    part = stays.part
    is_instant = (part.entry == part.exit) & (part.target != NONE)
    if is_instant.any():
        warn(
            f"R's msm cannot place two states at one time. That is so for {is_instant.sum():,} of "
            f"the moves, as for person {stays.person_of(is_instant)!r}. To keep them, put the "
            "later of the two a little later, such as by half a day."
        )
    return rows, {"time": time, "state": state.astype(int) + 1, "state_name": _named(stays, state)}


def _entry_times(stays: LayoutRows) -> _Table:
    times, until = stays.first_entries()
    columns: dict[str, object] = dict(zip(stays.histories.outline.states, times, strict=True))
    return stays.rows[stays.is_first], columns | {"follow_up": until}


def _wide(stays: LayoutRows) -> _Table:
    times, until = stays.first_entries()
    part = stays.part
    columns = {"initial_state": _named(stays, part.initial), **_late_entry(stays)}
    for code, state in enumerate(stays.histories.outline.states):
        if code or np.any(part.target == 0):
            happened = ~np.isnan(times[code]) & (part.initial != code)
            columns[f"{state}_time"] = np.where(happened, times[code], until)
            columns[f"{state}_status"] = happened.astype(int)
    return stays.rows[stays.is_first], columns


def _competing(stays: LayoutRows) -> _Table:
    part = stays.part
    stays.require_one_move_at_most()
    stays.refuse((part.state != 0) | (part.target == 0), "does not just leave the first state")
    status = np.maximum(part.target, 0).astype(int)
    columns = {"time": part.exit, "status": status, "cause": _named(stays, status)}
    return stays.rows, _late_entry(stays) | columns


def _late_entry(stays: LayoutRows) -> dict[str, object]:
    part = stays.part
    return {"entry": spread(part.start, part.n)} if np.any(part.start) else {}


def _warn_of_rows_too_short_for_surv(stays: LayoutRows, start: str, stop: str) -> None:
    """Warn of the rows that R's ``Surv`` would drop, or at which ``aeqSurv`` would stop."""
    part = stays.part
    is_instant = part.entry == part.exit
    moves = is_instant & (part.target != NONE)
    # Without a move such a row adds nothing, unless it is all that there is of somebody.
    is_alone = stays.is_first & stays.is_last & ~stays.histories.outline.absorbing[part.state]
    is_lost = moves | (is_instant & is_alone)
    if is_lost.any():
        warn(
            f"R's Surv drops rows of no length, in which {stop} equals {start}. Here that loses "
            f"{is_lost.sum():,} of the stays and {moves.sum():,} of the moves, as for person "
            f"{stays.person_of(moves if moves.any() else is_lost)!r}. To keep them, put the later "
            "of two events at the same time a little later, such as by half a day: add that to the "
            f"row's {stop}, and to the {start} of the row after it."
        )
    finite = part.exit[np.isfinite(part.exit)]
    tolerance = _R_TOLERANCE * max(1, finite.mean() if len(finite) else 1)
    is_tiny = ~is_instant & (part.exit - part.entry < tolerance)
    if is_tiny.any():
        warn(
            f"{is_tiny.sum():,} of the stays are so short that R's survival takes their ends for "
            f"equal and stops, as for person {stays.person_of(is_tiny)!r}. Give survfit and coxph "
            "the option timefix = FALSE."
        )


_COLUMNS: dict[str, Callable[[LayoutRows], _Table]] = {
    "stays": _stays,
    "long": _long,
    "survival": _survival,
    "changes": _changes,
    "wide": _wide,
    "entry_times": _entry_times,
    "competing": _competing,
}
