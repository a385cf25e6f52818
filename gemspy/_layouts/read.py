"""Histories from a table in any of the layouts that people have."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gemspy._basics.checks import GemspyError, folded, listed, matching, one_of, warn
from gemspy._basics.states import NONE, state_code
from gemspy._histories.stays import COLUMNS, OPTIONAL
from gemspy._histories.table import HistoryTable
from gemspy._layouts import by_person, by_stay
from gemspy._layouts.source import Source

READERS = {
    "stays": by_stay.from_stays,
    "long": by_stay.from_long,
    "survival": by_stay.from_stays,
    "changes": by_stay.from_changes,
    "wide": by_person.from_wide,
    "entry_times": by_person.from_entry_table,
    "competing": by_person.from_competing,
}


def table_from(given: Source, layout: str | None, zero_length: str) -> HistoryTable:
    """Read a source in a layout; by default in the one that it points to."""
    layout = layout_of(given) if layout is None else one_of("layout", layout, list(READERS))
    for name, value, layouts in (
        ("events", given.events, ["wide"]),
        ("transitions", given.transitions, ["wide", "entry_times"]),
        ("follow_up", given.follow_up, ["entry_times"]),
    ):
        if value is not None and layout not in layouts:
            raise GemspyError(f"{name}= is for the layout {listed(layouts)}, not {layout!r}.")
    stays = READERS[layout](given)
    if one_of("zero_length", zero_length, ["keep", "drop"]) == "drop":
        stays = stays[stays["entry"] != stays["exit"]]
    histories = HistoryTable.of_stays(stays, given.states, None, given.absorbing)
    varying = [c for c in stays if c not in (*COLUMNS, *OPTIONAL, *histories.baseline)]
    if varying:
        warn(f"The columns {listed(varying)} change within a person, so the baseline lacks them.")
    names, routes = histories.outline.states, histories.outline.routes
    lookup = given.states if isinstance(given.states, Mapping) else {}
    for pair in given.possible:
        labels = [matching(lookup.get(label, label), names) for label in pair]
        if all(label in names or label in range(1, len(names) + 1) for label in labels):
            start, end = (state_code(names, label) for label in labels)
            routes |= {(start, end, NONE)}
    return replace(histories.amended(routes=routes), layout=layout)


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
