"""Histories from a table in any of the layouts that people have."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from gemspy._basics.checks import GemspyError, Suggestion, listed, matching, one_of
from gemspy._basics.states import NONE, state_code
from gemspy._files.read import find_column
from gemspy._histories.table import HistoryTable
from gemspy._layouts import by_person, by_stay
from gemspy._layouts.endpoints import find_endpoints
from gemspy._layouts.headers import joined, time_header
from gemspy._layouts.reading import reading_of
from gemspy._layouts.source import Source
from gemspy._layouts.status import is_truth

READERS = {
    "stays": by_stay.from_stays,
    "long": by_stay.from_long,
    "survival": by_stay.from_stays,
    "changes": by_stay.from_changes,
    "wide": by_person.from_wide,
    "entry_times": by_person.from_entry_table,
    "competing": by_person.from_competing,
}


class NoLayoutError(GemspyError):
    """A table whose `headers` do not tell what its columns are."""

    def __init__(
        self,
        message: str,
        *,
        headers: Iterable[object] = (),
        suggestions: Iterable[Suggestion] = (),
    ) -> None:
        super().__init__(message, suggestions=suggestions)
        self.headers = list(headers)


def table_from(given: Source, layout: str | None, zero_length: str) -> HistoryTable:
    """Read a source in a layout; by default in the one that it points to."""
    layout = layout_of(given) if layout is None else one_of("layout", layout, list(READERS))
    for name, value, layouts in (
        ("events", given.events, ["wide"]),
        ("transitions", given.transitions, ["wide", "entry_times"]),
        ("follow_up", given.follow_up, ["entry_times"]),
    ):
        if value is not None and layout not in layouts:
            raise GemspyError(
                f"{name}= is for the layout {listed(layouts)}, not {layout!r}.",
                suggestions=[{name: ...}],
            )
    stays = READERS[layout](given)
    if one_of("zero_length", zero_length, ["keep", "drop"]) == "drop":
        stays = stays[stays["entry"] != stays["exit"]]
    histories = HistoryTable.of_stays(stays, given.states, None, given.absorbing)
    names, routes = histories.outline.states, histories.outline.routes
    lookup = given.states if isinstance(given.states, Mapping) else {}
    for pair in given.possible:
        labels = [matching(lookup.get(label, label), names) for label in pair]
        if all(label in names or label in range(1, len(names) + 1) for label in labels):
            start, end = (state_code(names, label) for label in labels)
            routes |= {(start, end, NONE)}
    return replace(
        histories.amended(routes=routes, unit=given.time_unit()),
        layout=layout,
        reading=reading_of(given, histories),
    )


def layout_of(source: Source) -> str:
    """The layout that the headers and options point to."""
    if source.events is not None:
        return "wide"
    if source.follow_up is not None:
        return "entry_times"
    _refuse_several_parameters(source)
    _find_intervals(source)
    _find_ages(source)
    if not source.repeats and (source.find("exit"), source.find("status")) == ("_t", "_d"):
        # Stata's stset has declared these, and the columns that they came from are still there.
        source.columns = {**source.columns, "time": "_t", "status": "_d"}
    if source.has("state") and _is_a_covariate(source):
        source.columns = {**source.columns, "state": None}
    if source.has("state", "entry", "exit"):
        status = source.has("next", "status") and source.find("status") != source.find("event")
        return "long" if status else "stays" if source.has("next") else "survival"
    if source.has("state", "next", "time") and not source.has("status"):
        return "stays"
    if source.repeats and source.has("state", "time"):
        return "changes"
    if source.repeats and source.has("entry", "exit"):
        return "survival"
    if {"time", "status"} <= source.columns.keys():
        return "competing"
    if events := find_endpoints(source).events:
        return "competing" if len(events) == 1 and events[0].general else "wide"
    if source.has("state", "time"):
        return "changes"
    if _holds_entry_times(source):
        return "entry_times"
    if source.has("status") and (source.has("time") or source.has("exit")):
        return "competing"
    raise NoLayoutError(
        f"The headers {listed(source.table.columns, 30)} fit no layout. For one row a person, name "
        "the columns, as in columns={'time': …, 'status': …}, or for several events as in "
        f"events={{'ill': (time, status), …}}. The layouts are {listed(READERS)}.",
        headers=source.table.columns,
        suggestions=[{"columns": {"time": ..., "status": ...}}, {"events": ...}],
    )


def _refuse_several_parameters(source: Source) -> None:
    """A CDISC table holds all of a trial's endpoints, each in rows of its own."""
    column = find_column(source.table, "paramcd")
    if column is not None and source.repeats and len(kinds := source.table[column].unique()) > 1:
        choices = " or ".join(f"table[table[{column!r}] == {kind!r}]" for kind in kinds[:6])
        raise GemspyError(
            f"The table holds the endpoints {listed(kinds)}, and nothing tells how they make one "
            f"history. With table = gp.read_table(file), read the rows of one: {choices}."
        )


def _find_intervals(source: Source) -> None:
    """Two numbered times are the start and stop, if one row starts where the last one stopped."""
    if not source.repeats or source.has("exit"):
        return
    for names in (("time0", "time1"), ("t0", "t1"), ("time1", "time2"), ("t1", "t2")):
        start, stop = (find_column(source.table, name) for name in names)
        if None not in (start, stop) and source.kind(start) == source.kind(stop) == "numbers":
            person = source.person.to_numpy()
            meets = (source.days(start)[1:] == source.days(stop)[:-1])[person[1:] == person[:-1]]
            if meets.size and meets.mean() > 0.5:
                source.columns = {**source.columns, "entry": start, "exit": stop}
                return


def _find_ages(source: Source) -> None:
    """Ages at entry and exit are the times, where there are no others."""
    pair = [
        find_column(source.table, f"age_at_{word}", f"age_{word}", f"{word}_age")
        for word in ("entry", "exit")
    ]
    if None not in pair and not any(map(time_header, source.free())) and not source.has("exit"):
        source.columns = {**source.columns, "entry": pair[0], "exit": pair[1]}


def _is_a_covariate(source: Source) -> bool:
    """Whether ``state`` is where people live: it is text, and a 0 or 1 says how the row ends."""
    state, status = source.find("state"), source.find("status")
    if (
        "state" in source.columns
        or joined(state) != "state"
        or source.has("next")
        or status is None
    ):
        return False
    if source.table[state].dtype.kind != "O" or not is_truth(source.few_values(status) or ()):
        return False
    return bool(source.table[state].groupby(source.person.to_numpy()).nunique().max() == 1)


def _holds_entry_times(source: Source) -> bool:
    """Whether the first columns are times of entry, of which the first is each row's earliest."""
    free, end = source.free(), source.find("follow_up")
    if any(joined(column) == "state1" for column in free):
        return True
    columns = free[: free.index(end)] if end in free else free
    if len(columns) < 2 or any(
        source.kind(c) is None and source.table[c].notna().any() for c in columns
    ):
        return False
    times = np.column_stack([source.days(column) for column in columns])
    least = np.fmin.reduce(times, axis=1)
    return not np.any(times[:, 0] > least) and (
        end is not None or bool(not least.any() and np.isnan(times).any())
    )
