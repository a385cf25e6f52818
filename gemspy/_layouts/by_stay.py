"""Stays from the layouts that have several rows for a person."""

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Index, Mask, Times
from gemspy._basics.checks import GemspyError
from gemspy._files.read import one_spelling
from gemspy._layouts.by_person import Stays, status_targets
from gemspy._layouts.table import CodedTable
from gemspy._layouts.values import Labels, plain_values


def from_stays(coded: CodedTable) -> Stays:
    """A row for each stay, with its state and the next. Without states, see `_from_intervals`."""
    rules = coded.rules
    if rules.header("state") is None:
        return _from_intervals(coded)
    header = rules.header("next")
    if header is None:
        raise GemspyError('Beside a column of states, the codebook needs one with role = "next".')
    state = coded.states_in(rules.header("state"))
    target = coded.states_in(header)
    if rules.columns[header].censored_if_same:
        values = Labels.of(coded.table[header])
        may_censor = values.rows(values.among(rules.columns[header].censored_if_same))
        is_same = plain_values(one_spelling(state, target.cat.categories)) == plain_values(target)
        target = target.mask(may_censor & is_same)
    entry, exit_ = _intervals(coded)
    columns = {"state": state, "entry": entry, "exit": exit_, "next": target}
    if rules.header("cause") is not None:
        columns["event"] = coded.table[rules.header("cause")]
    return Stays(coded.stays(slice(None), columns), rules.absorbing)


def _intervals(coded: CodedTable) -> tuple[Times, Times]:
    """When each row begins and ends. Without an entry, it begins as the person's last row ends."""
    rules = coded.rules
    entry, exit_, length = (rules.header(role) for role in ("entry", "exit", "length"))
    if exit_ is None and length is None:
        raise GemspyError('The codebook needs a column with role = "exit", or role = "length".')
    if entry is not None:
        entries = coded.times(entry)
        return entries, entries + coded.times(length) if exit_ is None else coded.times(exit_)
    person = pd.factorize(coded.person)[0]
    if exit_ is None:
        # Lengths cannot order the rows, so they are taken as they stand.
        exits = pd.Series(coded.times(length)).groupby(person).cumsum(skipna=False).to_numpy()
        order = np.argsort(person, kind="stable")
    else:
        exits = coded.times(exit_)
        order = np.lexsort((exits, person))
    entries = np.zeros_like(exits)
    followed = np.flatnonzero(np.diff(person[order]) == 0)
    entries[order[followed + 1]] = exits[order[followed]]
    return entries, np.asarray(exits, float)


def rows_in_order(person: pd.Series, entry: Times, exit_: Times) -> tuple[Index, Mask]:
    """The order of rows by person and time, and which rows in that order are a person's first."""
    codes = pd.factorize(person)[0]
    order = np.lexsort((exit_, entry, codes))
    return order, np.diff(codes[order], prepend=-1) != 0


def _from_intervals(coded: CodedTable) -> Stays:
    """Rows with a start, a stop and statuses. As in R's survival, the latest event is the state."""
    rules = coded.rules
    if not rules.headers("status"):
        raise GemspyError('The codebook needs a column with role = "status", or a state and next.')
    target = np.full(len(coded), -1, np.int16)
    for header in rules.headers("status"):
        own, is_missing = status_targets(coded, header)
        if header == rules.header("status"):
            coded.rows.refuse(is_missing, f"The {header} is missing", "Fill it in.")
        coded.rows.refuse((own >= 0) & (target >= 0), "A row ends in two events", "Correct one.")
        target = np.maximum(target, own)
    entry, exit_ = _intervals(coded)
    order, is_first = rows_in_order(coded.person, entry, exit_)
    target = target[order]

    # The row that last set the state: the one after an event, or else the person's first.
    sets_state = is_first | (np.roll(target, 1) >= 0)
    since = np.maximum.accumulate(np.where(sets_state, np.arange(len(order)), 0))
    state = np.where(is_first[since], 0, target[since - 1])
    names = pd.Index(rules.states)
    columns = {
        "entry": entry[order],
        "exit": exit_[order],
        "state": pd.Categorical.from_codes(state, names),
        "next": pd.Categorical.from_codes(target, names),
    }
    main = rules.columns[rules.header("status")]
    if main.codes and main.event is not None:  # It names the cause of moves within one state.
        columns["event"] = pd.Categorical.from_codes(np.minimum(target, 0), pd.Index([main.event]))
    absorbing = rules.absorbing
    if absorbing is None:
        absorbing = tuple(names[np.setdiff1d(range(len(names)), state)])
    return Stays(coded.stays(order, columns), absorbing)


def from_long(coded: CodedTable) -> Stays:
    """A row for each move that a stay could have ended in, as in mstate."""
    rules = coded.rules
    state = one_spelling(coded.states_in(rules.header("state")))
    target = coded.states_in(rules.header("next"))
    entry, exit_ = _intervals(coded)
    header = rules.header("status")
    status = coded.status(header)
    moved = status.happened
    coded.rows.refuse(status.missing, f"The {header} is missing", "Use 1 for a move, else 0.")
    coded.rows.refuse(moved & target.isna().to_numpy(), "A move has no target", "Fill it in.")

    keys = pd.DataFrame(
        {"person": coded.person.array, "state": state.array, "entry": entry, "exit": exit_}
    )
    # A stay of no length can come twice at one instant; any other repeat is an overlap.
    same_move = keys.assign(to=target.array).groupby([*keys, "to"], dropna=False, observed=True)
    keys["repeat"] = same_move.cumcount()
    stay = keys.groupby(list(keys), dropna=False, sort=False, observed=True).ngroup().to_numpy()
    coded.rows.refuse(
        (np.bincount(stay, moved)[stay] > 1) & moved,
        "A stay ends in two moves",
        f"Give one of them {header} 1.",
    )
    # Of each stay's rows, take the one with its move if there is one.
    order = np.lexsort((~moved, stay))
    rows = order[np.diff(stay[order], prepend=-1) > 0]
    columns = {
        "state": state.iloc[rows],
        "entry": entry[rows],
        "exit": exit_[rows],
        "next": target.where(moved).iloc[rows],
    }
    pairs = pd.DataFrame({"state": state.array, "next": target.array}).dropna().drop_duplicates()
    possible = tuple(pairs.itertuples(index=False, name=None))
    return Stays(coded.stays(rows, columns), rules.absorbing, possible)


def from_changes(coded: CodedTable) -> Stays:
    """A row whenever a state is seen, as in msm. A move is put at the first sight of its target."""
    rules = coded.rules
    time_header = rules.header("time")
    state_header = rules.header("state")
    time = coded.times(time_header)
    coded.rows.refuse(np.isnan(time), f"The {time_header} is missing", "Fill it in.")
    coded.rows.refuse(
        coded.table[state_header].isna().to_numpy(),
        "The state is missing",
        "Repeat the last one to mark censoring.",
    )
    state = one_spelling(coded.states_in(state_header))
    code = pd.factorize(state)[0]
    person = pd.factorize(coded.person)[0]
    order = np.lexsort((code < 0, time, person))
    code = code[order]
    time = time[order]
    is_first = np.diff(person[order], prepend=-1) != 0
    is_last = np.append(is_first[1:], True)
    coded.rows.refuse(
        ((code < 0) & (is_first | ~is_last))[np.argsort(order)],
        "A mark of censoring is not the last of several rows",
        "Correct or drop it.",
    )

    begins_row = is_first | ((code != np.roll(code, 1)) & (code >= 0))
    if any(column.is_covariate for column in rules.columns.values()):
        # A sight of the same state again may bring other values of the covariates.
        begins_row |= ~is_last & (time > np.roll(time, 1))
    begins = np.flatnonzero(begins_row)
    last_sights = np.append(begins[1:], len(order)) - 1
    goes_on = ~is_last[last_sights]
    ends = last_sights + goes_on
    # A last sight of a new state only ends the stay before it.
    is_stay = goes_on | is_first[begins] | (ends > begins)
    begins = begins[is_stay]
    ends = ends[is_stay]
    moves = goes_on[is_stay] & (code[ends] != code[begins])
    columns = {
        "state": state.iloc[order[begins]],
        "entry": time[begins],
        "exit": time[ends],
        "next": state.iloc[order[ends]].where(moves),
    }
    return Stays(coded.stays(order[begins], columns), rules.absorbing)
