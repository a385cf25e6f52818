"""Stays from the layouts that have one row for each person."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Mask, Times
from gemspy._basics.checks import GemspyError, warn
from gemspy._basics.inputs import Label
from gemspy._basics.states import state_code, state_codes
from gemspy._basics.times import merge_near_ties
from gemspy._codebooks.columns import TIME_ROLES
from gemspy._codebooks.rules import Rules
from gemspy._files.read import one_spelling
from gemspy._histories.coding import ABSORBING_NAME
from gemspy._histories.entries import from_entry_times
from gemspy._layouts.table import CodedTable


class Stays(NamedTuple):
    """What a layout makes of a table."""

    table: pd.DataFrame
    #: The absorbing states, or None if the stays themselves are to show them.
    absorbing: tuple[str, ...] | None
    #: Moves that the table says are possible, whether or not anybody makes them.
    possible: tuple[tuple[Label, Label], ...] = ()


def status_targets(coded: CodedTable, header: Label) -> tuple[Array, Mask]:
    """The state that a status leads to in each row, or -1, and the rows in which it is missing.

    If a column of causes goes with the status, that names the state.
    """
    rules = coded.rules
    status = coded.status(header)
    happened = status.happened
    naming_header = cause_header(rules, header)
    if naming_header is None:
        naming_header = header
        naming = status
    else:
        naming = coded.status(naming_header)
        coded.rows.refuse(
            happened & ~naming.happened, f"The {naming_header} is missing", "Fill it in."
        )
    positions = np.full(len(naming.states) + 1, -1, np.int16)
    for k in np.flatnonzero(np.bincount(naming.target[happened])):
        name = naming.states[k] or rules.columns[header].event
        positions[k] = coded.state_position(name, naming_header)
    return np.where(happened, positions[naming.target], -1), status.missing


def cause_header(rules: Rules, status: Label) -> Label | None:
    """The column of causes that goes with a status. By default one goes with the first status."""
    for header in rules.headers("cause"):
        partner = rules.columns[header].of
        if status == (rules.header("status") if partner is None else partner):
            return header
    return None


def from_competing(coded: CodedTable) -> Stays:
    """One time for each person, and the cause that ended it."""
    rules = coded.rules
    header = rules.header("status")
    target, is_missing = status_targets(coded, header)
    coded.rows.refuse(is_missing, f"The {header} is missing", "Fill it in.")
    states = pd.Index(rules.states)
    columns = {
        "state": pd.Categorical.from_codes(np.zeros(len(coded), np.int8), states),
        "entry": coded.times(rules.header("entry")),
        "exit": coded.times(rules.header("time")),
        "next": pd.Categorical.from_codes(target, states),
    }
    return Stays(coded.stays(slice(None), columns), absorbing=rules.states[1:])


def from_wide(coded: CodedTable) -> Stays:
    """A time, and mostly a status, for each state, as mstate's msprep takes them."""
    rules = coded.rules
    entered = np.full((len(coded), len(rules.states)), np.nan)
    for state, times in _event_times(coded):
        entered[:, state] = np.fmin(entered[:, state], times)
    for header, column in rules.columns.items():
        if column.includes is not None:
            own = entered[:, coded.state_position(column.event, header)]
            own[own == entered[:, coded.state_position(column.includes, header)]] = np.nan

    ends = [*rules.headers("time"), *rules.headers("follow_up")]
    until = np.fmax.reduce([coded.times(header) for header in ends])
    coded.rows.refuse(np.isnan(until), "There is no time at all", "Give the time of censoring.")
    entry = coded.times(rules.header("entry"))
    coded.rows.refuse(
        np.isnan(entry) | (entered < entry[:, None]).any(axis=1),
        "The entry is missing, or after an event",
        "Correct it, or give the state at entry in a column initial_state.",
    )
    initial = _initial_states(coded)
    entered[np.arange(len(coded)), initial] = entry
    return _chained(coded, entered, until, initial)


def _event_times(coded: CodedTable) -> Iterator[tuple[int, Times]]:
    """Each state that the columns of a wide table tell of, with the times of entry or NaN."""
    rules = coded.rules
    timed = set()
    for header in rules.headers("status"):
        column = rules.columns[header]
        time_header = time_of_status(rules, header)
        timed.add(time_header)
        times = coded.times(time_header)
        target, is_missing = status_targets(coded, header)
        if column.codes:  # It says how follow-up as a whole ended, which everybody needs.
            coded.rows.refuse(is_missing, f"The {header} is missing", "Fill it in.")
        coded.rows.refuse(
            np.where(np.isnan(times), target >= 0, is_missing),
            f"One of {time_header} and {header} is missing",
            "Fill it in.",
        )
        for state in np.flatnonzero(np.bincount(target[target >= 0])).tolist():
            yield state, np.where(target == state, times, np.nan)
    for header in rules.headers("time"):
        event = rules.columns[header].event
        if event is not None or header not in timed:
            yield coded.state_position(event, header), coded.times(header)


def time_of_status(rules: Rules, header: Label) -> Label:
    """The column of times that goes with a status of the wide layout."""
    time_header = rules.columns[header].of
    if time_header not in rules.headers("time"):
        raise GemspyError(
            f'In the codebook, the status {header!r} needs of = "…", with the header of a column '
            'that has role = "time".'
        )
    return time_header


def _initial_states(coded: CodedTable) -> Array | int:
    header = coded.rules.header("initial_state")
    if header is None:
        return 0
    states = coded.rules.states
    labels = coded.states_in(header)
    coded.rows.refuse(labels.isna().to_numpy(), f"The {header} is missing", "Fill it in.")
    return state_codes(states, one_spelling(labels, states), str(header))


def from_entry_table(coded: CodedTable) -> Stays:
    """The time of entry to each state, as in gems' ``time.to.state``."""
    rules = coded.rules
    entered = np.full((len(coded), len(rules.states)), np.nan)
    for header in rules.headers("time"):
        state = coded.state_position(rules.columns[header].event, header)
        entered[:, state] = coded.times(header)
    coded.rows.refuse(np.isnan(entered).all(axis=1), "No state has a time", "Give the first 0.")
    end = rules.header("follow_up")
    if end is None:
        until = np.full(len(coded), rules.follow_up or np.nan, float)
    else:
        until = coded.times(end)
    return _chained(coded, entered, until, np.nanargmin(entered, axis=1))


def _chained(coded: CodedTable, entered: Times, until: Times, initial: Array | int) -> Stays:
    """Stays through the states in order of time. At one time, absorbing states come last.

    `entered` has the shape (people, states), and `until` is the end of follow-up or NaN.
    """
    rules = coded.rules
    states = rules.states
    if _has_several_units(rules):  # Converting them parts times that are equal.
        merged, until = merge_near_ties(entered.ravel(), until)
        entered = merged.reshape(entered.shape)
    last_entry = np.nanmax(entered, axis=1)
    coded.rows.refuse(until < last_entry, "A state is entered after follow-up ends", "Correct one.")
    allowed = _allowed_moves(rules)
    if rules.absorbing is not None:
        codes = [state_code(states, state, "absorbing") for state in rules.absorbing]
        is_absorbing = np.isin(range(len(states)), codes)
    elif allowed is not None:
        is_absorbing = np.asarray(~allowed.any(axis=1))
    else:
        is_absorbing = _never_followed(rules, entered, until)

    rank = np.tile(np.arange(len(states)) + len(states) * is_absorbing, (len(entered), 1))
    rank[np.arange(len(entered)), initial] = -1
    if allowed is not None:
        entered = _reachable(entered, rank, allowed, states)
    is_absorbed = ~np.isnan(entered[:, is_absorbing]).all(axis=1)
    coded.rows.refuse(
        np.isnan(until) & ~is_absorbed,
        "Nothing tells how long a person who is not absorbed was followed",
        "Give follow_up=, as gems' `to` or a column; or list the absorbing states in absorbing=.",
        suggestions=[{"follow_up": ...}, {"absorbing": ...}],
        blames_people=not np.isnan(until).all(),
    )
    table = pd.DataFrame(entered, columns=list(states))
    stays, _ = from_entry_times(table, np.fmax(until, last_entry), rank)
    rows = stays.pop("person").to_numpy()
    return Stays(
        coded.stays(rows, {str(name): column for name, column in stays.items()}),
        absorbing=tuple(states[code] for code in np.flatnonzero(is_absorbing)),
    )


def _has_several_units(rules: Rules) -> bool:
    return len({one.time_unit for one in rules.columns.values() if one.role in TIME_ROLES}) > 1


def _never_followed(rules: Rules, entered: Times, until: Times) -> Mask:
    """The states in which nobody is followed, or that are named like "dead", or else the last."""
    last_entry = np.nanmax(entered, axis=1)
    # One horizon for everybody does not show who was followed up to it.
    is_own_end = rules.follow_up is None
    followed_until = np.fmax(until, last_entry) if is_own_end else last_entry
    is_named_so = np.array([bool(ABSORBING_NAME.search(state)) for state in rules.states])
    is_absorbing: Mask = ~(entered < followed_until[:, None]).any(axis=0) | is_named_so
    is_absorbing[-1] |= not is_absorbing.any()
    if np.isnan(until).all() or not is_own_end:
        is_absorbing[:-1] &= is_named_so[:-1]
    return is_absorbing


def _allowed_moves(rules: Rules) -> Mask | None:
    """The codebook's transitions as a matrix, or None if it allows any move."""
    if rules.transitions is None:
        return None
    allowed = np.zeros((len(rules.states), len(rules.states)), bool)
    for pair in rules.transitions:
        source, target = (state_code(rules.states, state, "transitions") for state in pair)
        allowed[source, target] = True
    return allowed


def _reachable(entered: Times, rank: Array, allowed: Mask, states: tuple[str, ...]) -> Times:
    """The entry times without the events that cannot be reached from where a person then is."""
    order = np.lexsort((rank, entered))
    everybody = np.arange(len(entered))
    entered = entered.copy()
    current = order[:, 0]
    n_barred = np.zeros(len(states), int)
    for state in order.T[1:]:
        happens = ~np.isnan(entered[everybody, state])
        is_barred = happens & ~allowed[current, state]
        entered[is_barred, state[is_barred]] = np.nan
        n_barred += np.bincount(state[is_barred], minlength=len(states))
        current = np.where(happens & ~is_barred, state, current)
    if n_barred.any():
        counts = ", ".join(f"{n_barred[k]:,} of {states[k]!r}" for k in np.flatnonzero(n_barred))
        warn(
            f"Events that transitions= does not allow at that point were passed over: {counts}.",
            suggestions=[{"transitions": ...}],
        )
    return entered
