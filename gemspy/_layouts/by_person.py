"""Stays from the layouts that have one row for a person."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Mask, Times
from gemspy._basics.checks import GemspyError, folded, is_number, listed, matching, plain, warn
from gemspy._basics.inputs import Label, State
from gemspy._basics.states import several, state_code, state_codes, state_names
from gemspy._files.read import one_spelling
from gemspy._histories.entries import from_entry_times
from gemspy._histories.stays import SOUNDS_FINAL
from gemspy._layouts.source import Source

_TIME = re.compile(r"(.+?)[ ._]?(?:time|dur|date|days)|(?:time|date)[ ._]?(.+)", re.IGNORECASE)
_STATUS = ("{}status", "{}stat", "{}s", "{}event", "status{}", "{}")


def event_columns(table: pd.DataFrame) -> dict[str, tuple[Label, Label]]:
    """Pairs of a time and a status, such as ``ill_time`` and ``ill_status``, by their stem."""
    headers = {folded(column): column for column in table.columns}
    pairs: dict[str, tuple[Label, Label]] = {}
    for column in table.columns:
        match = _TIME.fullmatch(str(column))
        stem = (match[1] or match[2]) if match else str(column)
        forms = _STATUS if match else _STATUS[:2] + _STATUS[2:3] * (f"{stem}.s" in table)
        status = next((headers[k] for f in forms if (k := f.format(folded(stem))) in headers), None)
        if status is not None and (match or f"{stem}_time" not in table):
            pairs[stem] = (column, status)
    return pairs


def from_wide(source: Source) -> pd.DataFrame:
    """A time and a status for each state, as mstate's msprep takes them."""
    source.one_row_each()
    events = source.events or event_columns(source.table)
    if (
        not isinstance(events, Mapping)
        or not events
        or {len(_items(v)) for v in events.values()} != {2}
    ):
        raise GemspyError(
            "Name the columns of each state that can be entered, as in events={'ill': ('ill_time', "
            f"'ill_status')}}. The table has {listed(source.table.columns, 30)}."
        )
    pairs = {state: [source.named(name) for name in pair] for state, pair in events.items()}
    entry, end, first = (source.take(role) for role in ("entry", "follow_up", "initial_state"))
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
    for state, (time, status) in zip(codes, pairs.values(), strict=True):
        flags, when = source.flags(status), times[time]
        bad = np.where(np.isnan(when), flags == 1, np.isnan(flags))
        source.rows.refuse(bad, f"One of {time} and {status} is missing", "Fill it in.")
        entered[:, state_code(states, state, "events")] = np.where(flags == 1, when, np.nan)
        until = np.fmax(until, when)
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
        end = source.named(given)
    if source.states is None:
        before = table.columns[: None if end is None else list(table).index(end)]
        source.states = [column for column in before if column not in source.used]
    elif not isinstance(source.states, Iterable):
        source.states = source.state_names()
    names = source.states if isinstance(source.states, Mapping) else {s: s for s in source.states}
    columns, states = [source.named(name) for name in names], state_names(map(str, names.values()))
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
        codes = [state_code(states, state, "absorbing") for state in _items(source.absorbing)]
        final = np.isin(range(len(states)), codes)
    elif allowed is not None:
        final = np.asarray(~allowed.any(axis=1))
    else:
        followed = latest if is_number(source.follow_up) else np.fmax(until, latest)
        final = ~(entered < followed[:, None]).any(axis=0)
        final |= np.array([bool(SOUNDS_FINAL.search(state)) for state in states])
        final[-1] |= not final.any()
        if np.isnan(until).all() or is_number(source.follow_up):
            final[:-1] &= np.array([bool(SOUNDS_FINAL.search(state)) for state in states[:-1]])
    source.absorbing = [states[code] for code in np.flatnonzero(final)]
    rank = np.tile(np.arange(len(states)) + len(states) * final, (len(entered), 1))
    rank[everybody, begins] = -1
    if allowed is not None:
        entered = _along(source, entered, rank, allowed, final, states)
        source.possible = [(states[i], states[j]) for i, j in np.argwhere(allowed)]
    absorbed = ~np.isnan(entered[:, final]).all(axis=1)
    source.rows.refuse(
        np.isnan(until) & ~absorbed,
        "Nothing tells how long a person who is not absorbed was followed",
        "Give follow_up=, as gems' `to` or a column; or list the absorbing states in absorbing=.",
    )
    table = pd.DataFrame(entered, columns=list(states))
    stays = from_entry_times(table, np.fmax(until, latest), rank)[0]
    return source.stays(stays.pop("person").to_numpy(), {str(k): v for k, v in stays.items()})


def _items(value: object) -> tuple[object, ...]:
    return several(value)


def _allowed(
    transitions: Iterable[tuple[State, State]] | None, states: tuple[str, ...]
) -> Mask | None:
    if transitions is None:
        return None
    allowed = np.zeros((len(states), len(states)), bool)
    for pair in transitions:
        if len(_items(pair)) != 2:
            raise GemspyError(f"transitions must list pairs (from, to); got {pair!r}.")
        allowed[tuple(state_code(states, state, "transitions") for state in pair)] = True
    return allowed


def _along(
    source: Source, entered: Times, rank: Array, allowed: Mask, final: Mask, states: tuple[str, ...]
) -> Times:
    """Leave out the events that cannot be reached from where a person is."""
    order, everybody = np.lexsort((rank, entered)), np.arange(len(entered))
    entered, at, skipped = entered.copy(), order[:, 0], np.zeros(len(states), int)
    for state in order.T[1:]:
        happens = ~np.isnan(entered[everybody, state])
        barred = happens & ~allowed[at, state] & ~final[at]
        entered[barred, state[barred]] = np.nan
        skipped += np.bincount(state[barred], minlength=len(states))
        at = np.where(happens & ~barred, state, at)
    if skipped.any():
        counts = ", ".join(f"{skipped[k]:,} of {states[k]!r}" for k in np.flatnonzero(skipped))
        warn(f"Events that transitions= does not allow at that point were passed over: {counts}.")
    return entered


def from_competing(source: Source) -> pd.DataFrame:
    """One time for each person, and the cause that ended it."""
    source.one_row_each()
    time = source.need("time" if source.has("time") or not source.has("exit") else "exit")
    column = source.need("status" if source.has("status") or not source.has("event") else "event")
    status, entry = one_spelling(source.table[column]), source.take("entry")
    source.rows.refuse(status.isna().to_numpy(), f"The {column} is missing", "Use 0 for censoring.")
    censored = source.is_censored(status, True)
    if status.dtype.kind == "O" and not censored.any() and source.censored is None:
        warn(
            f"None of {listed(status.unique())} is taken for censoring. If one is, name it in "
            "censored=; if not, censored=[] silences this."
        )
    cause, given = status, source.states
    if (named := source.take("event")) is not None and (given is None or status.max() == 1):
        cause = one_spelling(source.table[named])
        source.rows.refuse(
            cause.isna().to_numpy() & ~censored, f"The {named} is missing", "Fill it in."
        )
    first = "event-free"
    if given is None:
        if cause is not status and cause[censored].nunique() == 1:
            label = cause[censored].dropna().iloc[:1]
            first = first if source.is_censored(label, True)[0] else str(label.iloc[0])
        seen = pd.DataFrame({"status": status.array, "cause": cause.array})[~censored]
        codes = seen.drop_duplicates().sort_values(["status", "cause"])["cause"].unique()
        given = {c: c if isinstance(c, str) else f"cause {plain(c):g}" for c in codes}
    elif isinstance(given, Mapping):
        first = given.get(0, first)
    else:
        first, *causes = source.state_names()
        given = dict(enumerate(causes, 1))
    source.states = {first: first, **given}
    source.absorbing = [name for name in dict.fromkeys(given.values()) if name != first]
    after = cause.astype(object).mask(censored)
    if cause.dtype.kind != "O":
        source.rows.refuse(
            ~censored & ~cause.isin(list(given)).to_numpy(),
            f"The {column} is none of {listed(given)}",
            "Name it in states=, or in censored=.",
        )
    times = source.times([time], entry)
    columns = {"state": first, "entry": times[entry], "exit": times[time], "next": after}
    return source.stays(slice(None), columns)
