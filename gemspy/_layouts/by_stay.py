"""Stays from the layouts that have several rows for a person."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Mask, Times
from gemspy._basics.checks import AmbiguityError, is_number
from gemspy._basics.inputs import Label
from gemspy._basics.states import several
from gemspy._files.read import find_column, one_spelling
from gemspy._layouts.endpoints import main_status
from gemspy._layouts.headers import endpoint_of, is_earlier, status_header
from gemspy._layouts.reading import second_status, set_aside_lengths
from gemspy._layouts.source import Source
from gemspy._layouts.status import (
    cause_names,
    censoring_marks,
    coded,
    flags_of,
    is_truth,
    next_states,
    read_status,
    with_causes,
)


def from_stays(source: Source) -> pd.DataFrame:
    """A row per stay. survival has the next state in ``event``, and etm gives only the exits."""
    source.need("person")
    if not source.has("state"):
        return _from_intervals(source)
    state = source.labels(source.need("state"))
    ends_only = source.has("time", "next") and not source.has("entry") and not source.has("exit")
    entry = None if ends_only else source.need("entry")
    leave = source.need("time" if source.has("time") and not source.has("exit") else "exit")
    role = next((role for role in ("next", "event", "status") if source.has(role)), "next")
    column = source.take_as(source.find(role), "next state")
    source.labels(source.need(role) if column is None else column)
    visited = coded(state)[1]
    ending = next_states(source, column, state, _known_states(source, visited))
    after = ending.moves()
    if all(map(is_number, visited)):
        # A word such as "cens" among the codes has made text of them all.
        after = _as_codes(after)
    _name_codes_from_0(source, [*visited, *after.categories])
    times = source.times([leave], entry)
    if ends_only:
        times[None] = _exits_before(source, times[leave])
    set_aside_lengths(source, times[entry], times[leave])
    columns = {"state": state, "entry": times[entry], "exit": times[leave], "next": after}
    if (event := source.take("event")) is not None:
        columns["event"] = source.table[event]
    return source.stays(slice(None), columns)


def _known_states(source: Source, visited: list[Label]) -> list[Label]:
    given = source.states
    named = [*given, *given.values()] if isinstance(given, Mapping) else several(given or ())
    return [*visited, *named]


def _as_codes(labels: pd.Categorical) -> pd.Categorical:
    numbers = pd.Index(pd.to_numeric(labels.categories.to_series(), errors="coerce"))
    if numbers.hasnans or not numbers.is_unique:
        return labels
    return labels.rename_categories(numbers)


def _name_codes_from_0(source: Source, labels: list[Label]) -> None:
    """Elsewhere a number is a state's position from 1, so these codes need names."""
    codes = sorted({int(label) for label in labels if is_number(label) and label % 1 == 0})
    whole = len(codes) == len(set(labels))
    if not (whole and codes and codes[0] == 0 and codes[-1] < 2 * len(codes)):
        return
    if source.states is None:
        source.states = {code: f"State {code}" for code in codes}
    elif not isinstance(source.states, Mapping) and codes[-1] < len(names := source.state_names()):
        source.states = dict(enumerate(names))


def _exits_before(source: Source, exits: Times) -> Times:
    """For each row, the end of the person's row before; 0 for their first."""
    person = pd.factorize(source.person)[0]
    order, entry = np.lexsort((exits, person)), np.zeros(len(exits))
    follows = np.flatnonzero(np.diff(person[order]) == 0)
    entry[order[follows + 1]] = exits[order[follows]]
    return entry


def _from_intervals(source: Source) -> pd.DataFrame:
    """Rows with a start, a stop and a status. As in survival, the latest event is the state."""
    entry, leave = source.need("entry"), source.need("exit")
    column = source.take_as(main_status(source), "status")
    column = source.need("status") if column is None else column
    status = with_causes(source, column, named="status" in source.columns)
    first, names = cause_names(source, status, column)
    times = source.times([leave], entry)
    set_aside_lengths(source, times[entry], times[leave])
    person = pd.factorize(source.person)[0]
    order = np.lexsort((times[leave], times[entry], person))
    states = list(dict.fromkeys([first, *names.values()]))
    places = np.array([*(states.index(names[label]) for label in status.events), -1], np.int16)
    after = places[status.moves().codes][order]
    rows, opens = np.arange(len(order)), np.diff(person[order], prepend=-1) != 0
    _refuse_repeated_status(source, column, after, opens)
    for name, dies in _deaths(source, column, status.happened, order, opens).items():
        states.append(name)
        after[dies] = len(states) - 1
    # The row that last set the state: the one after an event, or else the person's first.
    since = np.maximum.accumulate(np.where(opens | (np.roll(after, 1) >= 0), rows, 0))
    state = np.where(opens[since], 0, after[since - 1])
    columns: dict[str, object] = {"entry": times[entry][order], "exit": times[leave][order]}
    if len(states) == 2 and state.any():
        # One kind of event, after which people go on, is a move from the one state to itself.
        columns["event"] = pd.Categorical.from_codes(np.minimum(after, 0), pd.Index(states[1:]))
        state, after = np.zeros_like(state), np.minimum(after, 0)
        states = [first if source.states is not None else "at risk"]
    source.states = states
    if source.absorbing is None:
        source.absorbing = [states[k] for k in np.setdiff1d(range(len(states)), state)]
    columns |= {
        name: pd.Categorical.from_codes(codes, pd.Index(states))
        for name, codes in (("state", state), ("next", after))
    }
    return source.stays(order, columns)


def _refuse_repeated_status(source: Source, column: Label, after: Array, opens: Mask) -> None:
    """Ask where the status never changes within a person, as when their last is on every row."""
    steady = np.array_equal(after[~opens], np.roll(after, 1)[~opens])
    if steady and np.any(after[~opens] >= 0) and "status" not in source.columns:
        raise AmbiguityError(
            f"The {column} is the same in all of a person's rows, and so can be read in two ways. "
            "If it says how their follow-up ended, set it to 0 in all but their last row. If every "
            f"such row ends in an event, pass columns={{'status': {column!r}}}.",
            f"The column {column!r} is the same in all of a person's rows. If it says how their "
            "follow-up ended, set it to 0 in all but their last row. Or does every such row end in "
            "an event?",
            {"Every such row ends in an event": {"columns": {"status": column}}},
            suggestions=[{"columns": {"status": column}}],
        )


def _deaths(
    source: Source, status: Label, happened: Mask, order: Index, opens: Mask
) -> dict[str, Mask]:
    """A further status for death, beside that of the events, with its rows in their order."""
    found, closes = dict[str, Mask](), np.append(opens[1:], True)
    for column in source.free() if source.covariates is None else ():
        header = status_header(column)
        if not header or endpoint_of(header.stem) != "death" or is_earlier(column):
            continue
        if not is_truth(source.few_values(column) or ()):
            continue
        dies = read_status(source, column).happened[order]
        if np.array_equal(dies & closes, happened[order]):
            source.take_as(column, f"repeats {status!r}")
        elif "status" not in source.columns and dies.any():
            if np.any(dies & (happened[order] | ~closes)) or found:
                raise second_status(source, column, [status])
            found[str(source.take_as(column, "status of death"))] = dies
    return found


def from_long(source: Source) -> pd.DataFrame:
    """A row for each move that a stay could have ended in, as in mstate."""
    source.need("person")
    state, after = (one_spelling(source.labels(source.need(role))) for role in ("state", "next"))
    entry, leave, status = (source.need(role) for role in ("entry", "exit", "status"))
    for name, role in (("trans", "number of the move"), ("time", "repeats the times")):
        source.take_as(find_column(source.table, name), role)
    times, flags = source.times([leave], entry), flags_of(source, status, named=True)
    source.rows.refuse(np.isnan(flags), f"The {status} is missing", "Use 1 for a move, else 0.")
    source.rows.refuse(
        (flags == 1) & after.isna().to_numpy(), "A move has no target", "Fill it in."
    )
    keys = pd.DataFrame(
        {"person": source.person.array, "state": state.array, "a": times[entry], "b": times[leave]}
    )
    # A stay of no length can come twice at one instant; any other repeat is an overlap.
    keys["again"] = (
        keys.assign(to=after.array).groupby([*keys, "to"], dropna=False, observed=True).cumcount()
    )
    stay = keys.groupby(list(keys), dropna=False, sort=False, observed=True).ngroup().to_numpy()
    source.rows.refuse(
        (np.bincount(stay, flags)[stay] > 1) & (flags == 1),
        "A stay ends in two moves",
        f"Give one of them {status} 1.",
    )
    order = np.lexsort((-flags, stay))
    rows = order[np.diff(stay[order], prepend=-1) > 0]
    pairs = pd.DataFrame({"state": state.array, "next": after.array}).dropna().drop_duplicates()
    _name_codes_from_0(source, [*pairs["state"], *pairs["next"]])
    source.possible = list(pairs.itertuples(index=False, name=None))
    columns = {
        "state": state.iloc[rows],
        "entry": times[entry][rows],
        "exit": times[leave][rows],
        "next": after.where(flags == 1).iloc[rows],
    }
    return source.stays(rows, columns)


def from_changes(source: Source) -> pd.DataFrame:
    """A row whenever a state is seen, as in msm. A move is put at the first sight of its target."""
    source.need("person")
    time = source.need("time")
    state = one_spelling(source.labels(source.need("state")))
    source.take_as(find_column(source.table, "obstype"), "kind of observation")
    when = source.times([], time)[time]
    source.rows.refuse(np.isnan(when), f"The {time} is missing", "Fill it in.")
    source.rows.refuse(
        state.isna().to_numpy(), "The state is missing", "Repeat the last one to mark censoring."
    )
    person = pd.factorize(source.person)[0]
    code, labels = coded(state)
    marks = censoring_marks(source, labels)
    _name_codes_from_0(
        source, [label for label, mark in zip(labels, marks, strict=True) if not mark]
    )
    code = np.where(marks[code], -1, code)
    order = np.lexsort((code < 0, when, person))
    person, code, when = person[order], code[order], when[order]
    opens = np.diff(person, prepend=-1) != 0
    closes = np.append(opens[1:], True)
    source.rows.refuse(
        ((code < 0) & (opens | ~closes))[np.argsort(order)],
        "A mark of censoring is not the last of several rows",
        "Correct or drop it.",
    )
    # A row that sees the same state again may bring other values of the covariates.
    again = ~closes & (when > np.roll(when, 1)) & bool(source.covariates or source.free())
    begins = np.flatnonzero(opens | again | ((code != np.roll(code, 1)) & (code >= 0)))
    last = np.append(begins[1:], len(order)) - 1
    moves = ~closes[last]
    ends = last + moves
    kept = moves | (when[ends] > when[begins]) | opens[begins] | (ends > begins)
    begins, ends, moves = begins[kept], ends[kept], moves[kept]
    columns = {
        "state": state.iloc[order[begins]],
        "entry": when[begins],
        "exit": when[ends],
        "next": state.iloc[order[ends]].where(moves & (code[ends] != code[begins])),
    }
    return source.stays(order[begins], columns)
