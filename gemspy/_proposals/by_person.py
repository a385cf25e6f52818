"""Proposing a codebook for the layouts that have one row for each person."""

from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np

from gemspy._basics.arrays import Mask
from gemspy._basics.checks import GemspyError, is_number, listed, matching, warn
from gemspy._basics.inputs import Label
from gemspy._basics.states import several, state_code, state_names
from gemspy._files.read import one_spelling
from gemspy._layouts.values import Labels
from gemspy._proposals import headers
from gemspy._proposals.derived import Endpoint, Endpoints
from gemspy._proposals.endpoints import follow_up_column
from gemspy._proposals.headers import TimeHeader, endpoint_of, joined
from gemspy._proposals.leftovers import (
    refuse_frequencies,
    screen_outcomes,
    set_aside_lengths,
    take_unlisted_ids,
)
from gemspy._proposals.source import Source
from gemspy._proposals.spellings import stray_punctuation
from gemspy._proposals.status import (
    as_in_table,
    draft_codes,
    draft_flag,
    own_names,
    read_causes,
    state_names_of,
)
from gemspy._proposals.times import DATE_OF_TIME_0, are_dates, draft_times


def draft_competing(source: Source, found: Endpoints) -> None:
    """One time for each person, and the cause that ended it."""
    time, header = _time_and_status(source, found)
    source.assign(time, "time")
    source.assign(header, "status")
    entry = _draft_entry(source, [time])
    causes = read_causes(source, header, named="status" in source.named)
    first, names = state_names_of(source, causes)
    draft_codes(source, causes, as_in_table(causes, names))
    source.settings["states"] = state_names(dict.fromkeys([first, *names.values()]))
    draft_times(source, [time], entry)
    set_aside_lengths(source, entry, time)
    refuse_frequencies(source)
    take_unlisted_ids(source)
    is_chosen = not {"time", "status"}.isdisjoint(source.named)
    screen_outcomes(source, {header: causes.kinds >= 0}, chosen=is_chosen, causes=causes.kinds + 1)


def _time_and_status(source: Source, found: Endpoints) -> tuple[Label, Label]:
    events = [one for one in found.events if one.status is not None and one.marks is None]
    events = [one for one in events if one.general] or events
    if len(events) == 1:
        return events[0].time, events[0].status
    time_role = "exit" if source.has("exit") and not source.has("time") else "time"
    status_role = "event" if source.has("event") and not source.has("status") else "status"
    return source.need(time_role), source.need(status_role)


def _draft_entry(source: Source, times: Iterable[Label]) -> Label | None:
    """Find the column of late entry or, among dates, of the day on which follow-up begins."""
    times = list(times)
    is_dated = are_dates(source, times)
    entry = source.find("entry")
    has_origin = source.given.origin is not None
    if entry is not None and "entry" not in source.named and not has_origin:
        if not is_dated and source.kind(entry) == "dates":
            source.set_aside(entry, DATE_OF_TIME_0)
            return None
    elif entry is None and is_dated and not has_origin:
        entry = _only_beginning(source, times)
        if entry is not None and source.kind(entry) == "numbers":
            source.settings["origin"] = entry
            return None
    is_promised = "entry" in source.named or joined(entry) == "entry"
    if entry is not None and source.given.names_outcome and not is_promised:
        warn(
            f"The column {entry!r} is taken for the time of entry. Say so with columns={{'entry': "
            f"{entry!r}}}, or else pass columns={{'entry': None}}.",
            suggestions=[{"columns": {"entry": entry}}, {"columns": {"entry": None}}],
        )
    return source.assign(entry, "entry")


def _only_beginning(source: Source, times: list[Label]) -> Label | None:
    """The one column of dates, in the form of `times`, that is named like a diagnosis or so."""
    kinds = set(map(source.kind, times))
    beginnings = []
    for header in source.free():
        named = headers.time_header(header) or TimeHeader(joined(header))
        if named.stem in headers.BEGINNINGS and source.kind(header) in kinds:
            beginnings.append(header)
    beginnings = [header for header in beginnings if are_dates(source, [header])]
    return beginnings[0] if len(beginnings) == 1 else None


def draft_wide(source: Source, found: Endpoints) -> None:
    """A time, and mostly a status, for each state."""
    events = found.events or _given_events(source)
    for one in events:
        source.assign(one.time, "time")
        source.assign(one.status, "status", of=one.time, event=one.name)
    happened = {}
    names: list[str] = []
    for one in events:
        happened[one], own = _draft_event(source, one, taken=names)
        names += own

    end = source.assign(found.follow_up, "follow_up") or source.take("follow_up")
    if end is None and all(one.is_without_censoring_time for one in events):
        end = source.assign(follow_up_column(source), "follow_up")
    entry = _draft_entry(source, (one.time for one in events))
    initial = source.take("initial_state")
    draft_times(source, [*(one.time for one in events), end], entry)
    take_unlisted_ids(source)
    outcomes = {one.status or one.time: rows for one, rows in happened.items() if not one.general}
    screen_outcomes(source, outcomes, chosen=source.given.events is not None)
    _draft_composites(source, happened)
    _draft_wide_states(source, names, initial)


def _given_events(source: Source) -> list[Endpoint]:
    given = source.given.events or {}
    columns = {name: several(cast("Label", value)) for name, value in given.items()}
    if not columns or any(len(own) not in (1, 2) for own in columns.values()):
        raise GemspyError(
            "Name the columns of each state that can be entered, as in events={'ill': ('ill_time', "
            f"'ill_status')}}. The table has {listed(source.table.columns, 30)}.",
            suggestions=[{"events": {"ill": ("ill_time", "ill_status")}}],
        )
    events = []
    for name, (time, *rest) in columns.items():
        status = None if not rest or rest[0] is None else source.column_named(rest[0])
        events.append(Endpoint(name, source.column_named(time), status, named=True))
    return events


def _draft_event(source: Source, event: Endpoint, taken: list[str]) -> tuple[Mask, list[str]]:
    """Draft an endpoint's columns. Gives the rows in which it happened, and its states' names."""
    if event.status is None:
        source.amend(event.time, event=event.name)
        return source.filled(event.time), [event.name]
    if event.marks is not None:
        values = Labels.of(source.table[event.status])
        is_event = ~values.among(event.marks)
        labels = tuple(np.array(values.labels, object)[is_event])
        source.amend(event.status, happened=labels, censored=event.marks, blank_if_censored=True)
        return values.rows(is_event), [event.name]
    if event.general:
        causes = read_causes(source, event.status, named=event.named)
        names = {
            label: f"{name} ({event.status})" if name in taken else name
            for label, name in own_names(causes).items()
        }
        if names:
            draft_codes(source, causes, names)
        happened = causes.status.happened
        states = list(dict.fromkeys(names.values())) or [event.name]
    else:
        happened = draft_flag(source, event.status, named=event.named).happened
        states = [event.name]
    is_blank = not happened.all() and not source.filled(event.time)[~happened].any()
    source.amend(event.status, blank_if_censored=is_blank)
    return happened, states


def _draft_composites(source: Source, happened: Mapping[Endpoint, Mask]) -> None:
    """Progression-free survival counts a death as its event, which is then no progression."""
    deaths = [one for one in happened if endpoint_of(joined(one.name)) == "death"]
    if len(deaths) != 1 or deaths[0].general:
        return
    (death,) = deaths
    for one, rows in happened.items():
        if one is death or one.status is None or one.general:
            continue
        is_tied = rows & happened[death] & (source.days(one.time) == source.days(death.time))
        if not is_tied.any():
            continue
        named = headers.status_header(one.status)
        if named is not None and named.stem.removesuffix("survival") in headers.COMPOSITE:
            source.amend(one.status, includes=death.name)
        elif is_tied.sum() > 1 and rows[happened[death]].all():
            warn(
                f"Nobody enters {death.name!r} without {one.name!r}, and {is_tied.sum():,} enter "
                f"both at one time. If {one.status!r} counts a death as its event, as "
                f'progression-free survival does, give it includes = "{death.name}" in a codebook.'
            )


def _draft_wide_states(source: Source, names: list[str], initial: Label | None) -> None:
    """Settle the states in order, and give the endpoints, which have these `names`, theirs."""
    first_labels = []
    if initial is not None:
        first_labels = list(one_spelling(source.table[initial], names).dropna().unique())
        slips = stray_punctuation(source, {initial: [*first_labels, *names]}, known={})
        source.amend(initial, codes=slips)
        first_labels = [label for label in first_labels if label not in slips]
    if source.states is None:
        first_states = ["start"] if initial is None else first_labels
        source.states = [*(state for state in first_states if state not in names), *names]
    states = source.state_names()
    spelt = [matching(name, states) for name in names]
    goes_by_position = source.given.events is None and len(states) == len(names) + 1
    if goes_by_position and not set(spelt) <= set(states):
        spelt = list(states[1:])
    state_of = {
        name: states[state_code(states, own, "events")]
        for name, own in zip(names, spelt, strict=True)
    }
    for header, column in list(source.draft.items()):
        if column.role in ("time", "status", "cause"):
            source.amend(
                header,
                event=state_of.get(column.event or "", None if column.codes else column.event),
                includes=state_of.get(column.includes or ""),
                codes={code: state_of[name] for code, name in column.codes.items()},
            )
    _draft_graph(source, states)


def draft_entry_times(source: Source, found: Endpoints) -> None:
    """The time of entry to each state, as in gems' ``time.to.state``."""
    given = source.given.follow_up
    if is_number(given):
        source.settings["follow_up"] = given
        end = None
    elif given is None:
        end = source.take("follow_up")
    else:
        end = source.assign(source.column_named(given), "follow_up")
    if source.states is None:
        columns: list[Any] = list(source.table.columns)
        before_end = columns if end is None else columns[: columns.index(end)]
        free = set(source.free())
        source.states = [header for header in before_end if header in free]
    elif not isinstance(source.states, Iterable):
        source.states = source.state_names()
    names = source.states if isinstance(source.states, Mapping) else {s: s for s in source.states}
    time_headers = [source.column_named(header) for header in names]
    states = state_names(map(str, names.values()))
    for header, state in zip(time_headers, states, strict=True):
        source.assign(header, "time", event=state)
    draft_times(source, [*time_headers, end], time_headers[0])
    _draft_graph(source, states)


def _draft_graph(source: Source, states: tuple[str, ...]) -> None:
    """Put the states, and the user's absorbing states and transitions by name, in the codebook."""
    source.settings["states"] = tuple(states)
    given = source.given
    if given.absorbing is not None:
        codes = [state_code(states, state, "absorbing") for state in several(given.absorbing)]
        source.settings["absorbing"] = tuple(states[code] for code in codes)
    if given.transitions is not None:
        pairs = []
        for pair in given.transitions:
            if len(several(pair)) != 2:
                raise GemspyError(f"transitions must list pairs (from, to); got {pair!r}.")
            pairs.append(tuple(states[state_code(states, one, "transitions")] for one in pair))
        source.settings["transitions"] = tuple(pairs)
