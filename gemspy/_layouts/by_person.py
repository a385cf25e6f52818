"""Stays from the layouts that have one row for a person."""

from collections.abc import Iterable, Mapping
from typing import cast

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Mask, Times
from gemspy._basics.checks import GemspyError, is_number, listed, matching, warn
from gemspy._basics.inputs import Label, State
from gemspy._basics.states import several, state_code, state_codes, state_names
from gemspy._files.read import one_spelling
from gemspy._histories.coding import ABSORBING_NAME
from gemspy._histories.entries import from_entry_times
from gemspy._layouts.endpoints import Endpoint, Endpoints, find_endpoints, follow_up_column
from gemspy._layouts.headers import (
    BEGINNINGS,
    COMPOSITE,
    TimeHeader,
    endpoint_of,
    joined,
    status_header,
    time_header,
)
from gemspy._layouts.reading import refuse_frequencies, screen_outcomes, set_aside_lengths
from gemspy._layouts.source import Source
from gemspy._layouts.status import cause_names, flags_of, own_names, with_causes


def _given_events(source: Source) -> list[Endpoint]:
    events = source.events if isinstance(source.events, Mapping) else {}
    given: dict[str, tuple[Label, ...]] = {k: several(cast("Label", v)) for k, v in events.items()}
    pairs = {name: (*columns, None)[:2] for name, columns in given.items()}
    if not pairs or any(len(columns) not in (1, 2) for columns in given.values()):
        raise GemspyError(
            "Name the columns of each state that can be entered, as in events={'ill': ('ill_time', "
            f"'ill_status')}}. The table has {listed(source.table.columns, 30)}.",
            suggestions=[{"events": {"ill": ("ill_time", "ill_status")}}],
        )
    return [
        Endpoint(
            name, source.named(time), None if status is None else source.named(status), named=True
        )
        for name, (time, status) in pairs.items()
    ]


def _entry_column(source: Source, times: Iterable[Label]) -> Label | None:
    """The column of late entry; among dates, that on which follow-up begins."""
    times = list(times)
    dated = source.are_dates(times)
    entry = source.find("entry")
    if entry is not None and "entry" not in source.columns and source.origin is None:
        if not dated and source.kind(entry) == "dates":
            source.take_as(entry, "date of time 0")
            return None
    elif entry is None and dated and source.origin is None:
        stems = {c: time_header(c) or TimeHeader(joined(c)) for c in source.free()}
        kinds = set(map(source.kind, times))
        starts = [c for c, h in stems.items() if h.stem in BEGINNINGS and source.kind(c) in kinds]
        starts = [c for c in starts if source.are_dates([c])]
        if len(starts) == 1 and source.kind(starts[0]) == "numbers":
            source.origin = str(starts[0])
        elif len(starts) == 1:
            entry = starts[0]
    return source.take_as(entry, "entry")


def _by_state(source: Source, events: list[Endpoint]) -> dict[str, tuple[Label, Array | None]]:
    """Each state's column of times, and who entered it: 0, 1 or NaN; None for all with a time."""
    found: dict[str, tuple[Label, Array | None]] = {}
    for one in events:
        source.take_as(one.time, f"time of {one.name!r}")
        source.take_as(one.status, f"status of {one.name!r}")
    for one in events:
        if one.status is None:
            found[one.name] = one.time, None
        elif one.general:
            status = with_causes(source, one.status, named=one.named)
            names = own_names(source, status, one.status)
            for label, name in (names or {None: one.name}).items():
                chosen = status.happened & (status.codes == _place(status.labels, label))
                found[name if name not in found else f"{name} ({one.status})"] = (
                    one.time,
                    chosen * 1.0,
                )
        else:
            found[one.name] = one.time, flags_of(source, one.status, named=one.named)
    return found


def _place(labels: list[Label], label: Label) -> int:
    return labels.index(label) if label in labels else -2


def _less_deaths(source: Source, events: list[Endpoint], entered: dict[str, Times]) -> None:
    """Progression-free survival counts a death as its event, which is then no progression."""
    deaths = [one.name for one in events if endpoint_of(joined(one.name)) == "death"]
    for one in events:
        header = None if one.status is None else status_header(one.status)
        composite = header is not None and header.stem.removesuffix("survival") in COMPOSITE
        if composite and len(deaths) == 1 and entered.keys() >= {one.name, *deaths}:
            times, died = entered[one.name], entered[deaths[0]]
            if np.any(times == died):
                source.roles[one.status] += f", but for those at the time of {deaths[0]!r}"
                times[times == died] = np.nan


def from_wide(source: Source) -> pd.DataFrame:
    """A time and a status for each state, as mstate's msprep takes them."""
    source.one_row_each()
    found = Endpoints([]) if source.events is not None else find_endpoints(source)
    events = found.events or _given_events(source)
    pairs = _by_state(source, events)
    end = source.take_as(found.follow_up, "follow up") or source.take("follow_up")
    if end is None and all(flags is None for _, flags in pairs.values()):
        end = source.take_as(follow_up_column(source), "follow up")
    entry, first = _entry_column(source, (one.time for one in events)), source.take("initial_state")
    initial = None if first is None else one_spelling(source.table[first], pairs)
    if source.states is None:
        begun = ["start"] if initial is None else list(initial.dropna().unique())
        source.states = [*(state for state in begun if state not in pairs), *pairs]
    states = source.state_names()
    codes = [matching(state, states) for state in pairs]
    if source.events is None and not set(codes) <= set(states) and len(states) == len(pairs) + 1:
        codes = list(states[1:])
    times = source.times([*(time for time, _ in pairs.values()), end], entry)
    entered = np.full((len(source.table), len(states)), np.nan)
    until = times[end] if end is not None else np.full(len(entered), np.nan)
    when = {}
    for name, (time, flags) in pairs.items():
        if flags is not None:
            bad = np.where(np.isnan(times[time]), flags == 1, np.isnan(flags))
            status = next(one.status for one in events if one.time == time)
            source.rows.refuse(bad, f"One of {time} and {status} is missing", "Fill it in.")
        when[name] = np.where(True if flags is None else flags == 1, times[time], np.nan)
        until = np.fmax(until, times[time])
    happened = {
        one.status or one.time: ~np.isnan(when[one.name]) for one in events if one.name in when
    }
    screen_outcomes(source, happened, chosen=source.events is not None)
    _less_deaths(source, events, when)
    for state, values in zip(codes, when.values(), strict=True):
        entered[:, state_code(states, state, "events")] = values
    source.rows.refuse(np.isnan(until), "There is no time at all", "Give the time of censoring.")
    begins = (
        0 if initial is None else state_codes(states, one_spelling(initial, states), str(first))
    )
    source.rows.refuse(
        np.isnan(times[entry]) | (entered < times[entry][:, None]).any(axis=1),
        "The entry is missing, or after an event",
        "Correct it, or give the state at entry in a column initial_state.",
    )
    entered[np.arange(len(entered)), begins] = times[entry]
    return _chained(source, entered, states, until, begins)


def from_entry_table(source: Source) -> pd.DataFrame:
    """The time of entry to each state, as in gems' ``time.to.state``."""
    source.one_row_each()
    table, given = source.table, source.follow_up
    end = source.take("follow_up") if given is None else None
    if given is not None and not is_number(given):
        end = source.take_as(source.named(given), "follow up")
    if source.states is None:
        before = table.columns[: None if end is None else list(table).index(end)]
        source.states = [column for column in before if column in source.free()]
    elif not isinstance(source.states, Iterable):
        source.states = source.state_names()
    names = source.states if isinstance(source.states, Mapping) else {s: s for s in source.states}
    columns, states = [source.named(name) for name in names], state_names(map(str, names.values()))
    for column, state in zip(columns, states, strict=True):
        source.take_as(column, f"time of {state!r}")
    times = source.times([*columns, end], columns[0])
    entered = np.column_stack([times[column] for column in columns])
    source.rows.refuse(
        np.all(np.isnan(entered), axis=1), "No state has a time", "Give the first 0."
    )
    until = times[end] if end is not None else np.full(len(table), given or np.nan, float)
    source.states = list(states)
    return _chained(source, entered, states, until, np.nanargmin(entered, axis=1))


def _chained(
    source: Source, entered: Times, states: tuple[str, ...], until: Times, begins: Array | int
) -> pd.DataFrame:
    """Stays through the states in order of time; at one time, absorbing states come last."""
    everybody, latest = np.arange(len(entered)), np.nanmax(entered, axis=1)
    source.rows.refuse(until < latest, "A state is entered after follow-up ends", "Correct one.")
    allowed = _allowed(source.transitions, states)
    if source.absorbing is not None:
        codes = [state_code(states, state, "absorbing") for state in several(source.absorbing)]
        final = np.isin(range(len(states)), codes)
    elif allowed is not None:
        final = np.asarray(~allowed.any(axis=1))
    else:
        followed = latest if is_number(source.follow_up) else np.fmax(until, latest)
        final = ~(entered < followed[:, None]).any(axis=0)
        sounds = np.array([bool(ABSORBING_NAME.search(state)) for state in states])
        final |= sounds
        final[-1] |= not final.any()
        if np.isnan(until).all() or is_number(source.follow_up):
            final[:-1] &= sounds[:-1]
    source.absorbing = [states[code] for code in np.flatnonzero(final)]
    rank = np.tile(np.arange(len(states)) + len(states) * final, (len(entered), 1))
    rank[everybody, begins] = -1
    if allowed is not None:
        entered = _along(source, entered, rank, allowed, states)
        source.possible = [(states[i], states[j]) for i, j in np.argwhere(allowed)]
    absorbed = ~np.isnan(entered[:, final]).all(axis=1)
    source.rows.refuse(
        np.isnan(until) & ~absorbed,
        "Nothing tells how long a person who is not absorbed was followed",
        "Give follow_up=, as gems' `to` or a column; or list the absorbing states in absorbing=.",
        suggestions=[{"follow_up": ...}, {"absorbing": ...}],
    )
    table = pd.DataFrame(entered, columns=list(states))
    stays = from_entry_times(table, np.fmax(until, latest), rank)[0]
    return source.stays(stays.pop("person").to_numpy(), {str(k): v for k, v in stays.items()})


def _allowed(
    transitions: Iterable[tuple[State, State]] | None, states: tuple[str, ...]
) -> Mask | None:
    if transitions is None:
        return None
    allowed = np.zeros((len(states), len(states)), bool)
    for pair in transitions:
        if len(several(pair)) != 2:
            raise GemspyError(f"transitions must list pairs (from, to); got {pair!r}.")
        allowed[tuple(state_code(states, state, "transitions") for state in pair)] = True
    return allowed


def _along(
    source: Source, entered: Times, rank: Array, allowed: Mask, states: tuple[str, ...]
) -> Times:
    """Leave out the events that cannot be reached from where a person is."""
    order, everybody = np.lexsort((rank, entered)), np.arange(len(entered))
    entered, at, skipped = entered.copy(), order[:, 0], np.zeros(len(states), int)
    for state in order.T[1:]:
        happens = ~np.isnan(entered[everybody, state])
        barred = happens & ~allowed[at, state]
        entered[barred, state[barred]] = np.nan
        skipped += np.bincount(state[barred], minlength=len(states))
        at = np.where(happens & ~barred, state, at)
    if skipped.any():
        counts = ", ".join(f"{skipped[k]:,} of {states[k]!r}" for k in np.flatnonzero(skipped))
        warn(
            f"Events that transitions= does not allow at that point were passed over: {counts}.",
            suggestions=[{"transitions": ...}],
        )
    return entered


def from_competing(source: Source) -> pd.DataFrame:
    """One time for each person, and the cause that ended it."""
    source.one_row_each()
    time, column = _time_and_status(source)
    source.take_as(time, "time")
    source.take_as(column, "status")
    entry = _entry_column(source, [time])
    status = with_causes(source, column, named="status" in source.columns)
    first, names = cause_names(source, status, column)
    states = list(dict.fromkeys([first, *names.values()]))
    source.states, source.absorbing = states, states[1:]
    times = source.times([time], entry)
    set_aside_lengths(source, times[entry], times[time])
    refuse_frequencies(source)
    chosen = not {"time", "status"}.isdisjoint(source.columns)
    screen_outcomes(source, {column: status.happened}, chosen=chosen, causes=status.codes)
    places = np.array([*(states.index(names[label]) for label in status.events), -1], np.int16)
    columns = {
        "state": pd.Categorical.from_codes(np.zeros(len(source.table), np.int8), pd.Index(states)),
        "entry": times[entry],
        "exit": times[time],
        "next": pd.Categorical.from_codes(places[status.moves().codes], pd.Index(states)),
    }
    return source.stays(slice(None), columns)


def _time_and_status(source: Source) -> tuple[Label, Label]:
    if not {"time", "status"} <= source.columns.keys():
        events = [one for one in find_endpoints(source).events if one.status is not None]
        events = [one for one in events if one.general] or events
        if len(events) == 1:
            return events[0].time, events[0].status
    time = source.need("time" if source.has("time") or not source.has("exit") else "exit")
    return time, source.need(
        "status" if source.has("status") or not source.has("event") else "event"
    )
