"""Histories from a table in any of the layouts that people have."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gemspy._analysis.data import by_person, by_stay
from gemspy._analysis.data.source import Source
from gemspy._core.checks import GemspyError, folded, listed, matching, one_of, warn
from gemspy._core.files.dates import DAYS
from gemspy._core.files.read import read_table
from gemspy._core.histories import Histories
from gemspy._core.states import NONE, state_code
from gemspy._core.stays import COLUMNS, OPTIONAL

READERS = {
    "stays": by_stay.from_stays,
    "long": by_stay.from_long,
    "survival": by_stay.from_stays,
    "changes": by_stay.from_changes,
    "wide": by_person.from_wide,
    "entry_times": by_person.from_entry_table,
    "competing": by_person.from_competing,
}


def read_histories(
    source: Any,
    layout: str | None = None,
    *,
    states: Any = None,
    absorbing: Any = None,
    columns: Mapping[str, Any] | None = None,
    events: Mapping[str, tuple[Any, Any]] | None = None,
    transitions: Any = None,
    follow_up: Any = None,
    censored: Any = None,
    origin: Any = None,
    unit: str = "days",
    dayfirst: bool | None = None,
    zero_length: str = "keep",
) -> Histories:
    """Read observed histories. Other columns that never change in a person become the baseline.

    Parameters
    ----------
    source : path or DataFrame
        Read by `read_table`.
    layout : str, optional
        By default it is told from the headers.

        - ``"stays"``: ``person``, ``state``, ``entry``, ``exit``, ``next``.
        - ``"long"``: mstate's ``id``, ``from``, ``to``, ``Tstart``, ``Tstop``, ``status``.
        - ``"survival"``: survival's ``id``, ``tstart``, ``tstop``, ``istate``, ``event``.
        - ``"changes"``: msm's ``id``, ``time``, ``state``; a repeated last state is censoring.
        - ``"wide"``: a time and a status for each state, as for mstate's msprep.
        - ``"entry_times"``: a column for each state, as gems writes it.
        - ``"competing"``: ``time`` and ``status``, which is 0 or the cause.
    states : list of str or dict, optional
        The states in order, or a dict from the table's codes to names.
    absorbing : state or list of states, optional
        By default, those in which nobody is followed.
    columns : dict, optional
        From a role to its header, where that is unusual. The roles are ``person``, ``state``,
        ``next``, ``entry``, ``exit``, ``time``, ``status``, ``event``, ``initial_state``,
        ``follow_up``, ``elapsed`` and ``design_weight``.
    events : dict, optional
        For the wide layout: from each state but the first to its ``(time, status)`` columns.
    transitions : list of (from, to), optional
        For the wide layout: the possible moves. By default people pass through all their events.
    follow_up : float or str, optional
        For entry times: when those who are not absorbed were censored, or the column that says.
    censored : value or list, optional
        What marks censoring in a column of causes or next states; by default 0 or "censored".
    origin : str or date, optional
        Time 0: a column, such as the date of birth, or one date. By default, each person's entry.
    unit : {"days", "hours", "weeks", "months", "years"}, default "days"
        The unit into which dates are turned. A year has 365.25 days.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February; needed only if no date shows it.
    zero_length : {"keep", "drop"}, default "keep"
        Whether to drop stays of no length, and the moves that end them, as mstate does.

    Returns
    -------
    Histories
    """
    table, unit = read_table(source), one_of("unit", unit, list(DAYS))
    if not len(table):
        raise GemspyError("The table has no rows.")
    given = Source(
        *(table, columns or {}, states, absorbing, events, transitions),
        *(follow_up, censored, origin, unit, dayfirst),
    )
    layout = layout_of(given) if layout is None else one_of("layout", layout, list(READERS))
    for name, value, layouts in (
        ("events", events, ["wide"]),
        ("transitions", transitions, ["wide", "entry_times"]),
        ("follow_up", follow_up, ["entry_times"]),
    ):
        if value is not None and layout not in layouts:
            raise GemspyError(f"{name}= is for the layout {listed(layouts)}, not {layout!r}.")
    stays = READERS[layout](given)
    if one_of("zero_length", zero_length, ["keep", "drop"]) == "drop":
        stays = stays[stays["entry"] != stays["exit"]]
    histories = Histories(stays, given.states, absorbing=given.absorbing)
    varying = [c for c in stays if c not in (*COLUMNS, *OPTIONAL, *histories._baseline)]
    if varying:
        warn(f"The columns {listed(varying)} change within a person, so the baseline lacks them.")
    histories._layout, names = layout, histories._states
    lookup = given.states if isinstance(given.states, Mapping) else {}
    for pair in given.possible:
        labels = [matching(lookup.get(label, label), names) for label in pair]
        if all(label in names or label in range(1, len(names) + 1) for label in labels):
            start, end = (state_code(names, label) for label in labels)
            histories._routes |= {(start, end, NONE)}
    return histories


def layout_of(source: Source) -> str:
    """The layout that the headers and options point to."""
    headers = {folded(column) for column in source.table.columns}
    if source.events is not None:
        return "wide"
    if source.follow_up is not None:
        return "entry_times"
    if source.has("state", "entry", "exit"):
        status = source.has("next", "status") and source.find("status") != source.find("event")
        return "long" if status else "stays" if source.has("next") else "survival"
    repeats = source.person.duplicated().any()
    if source.has("state", "time") and (repeats or not source.has("status")):
        return "changes"
    pairs = by_person.event_columns(source.table)
    ended = source.has("status") or source.has("event")
    if ended and (source.has("time") or source.has("exit")) and not pairs:
        return "competing"
    if pairs:
        return "wide"
    others = source.table[[column for column in source.table if column not in source.used]]
    starts = others.shape[1] > 1 and np.any(others.iloc[:, 0] == 0)
    if "followup" in headers or "state1" in headers or (starts and others.isna().any(axis=None)):
        return "entry_times"
    raise GemspyError(
        f"The headers {listed(source.table.columns, 30)} fit no layout. Name one of "
        f"{listed(READERS)} in layout=, and its columns in columns=."
    )
