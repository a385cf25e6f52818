"""Stays from the layouts that have several rows for a person."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gemspy._files.read import find_column, one_spelling
from gemspy._layouts.source import Source


def from_stays(source: Source) -> pd.DataFrame:
    """A row per stay; survival's counting-process form has the next state in ``event``."""
    source.need("person")
    state = source.labels(source.need("state"))
    entry, leave = source.need("entry"), source.need("exit")
    after = source.labels(
        source.need("next" if source.has("next") or not source.has("event") else "event")
    )
    zero_is_state = isinstance(source.states, Mapping) and 0 in source.states
    after = after.mask(source.is_censored(after, not (zero_is_state or (state == 0).any())))
    times = source.times([leave], entry)
    columns = {"state": state, "entry": times[entry], "exit": times[leave], "next": after}
    if (event := source.take("event")) is not None:
        columns["event"] = source.table[event]
    return source.stays(slice(None), columns)


def from_long(source: Source) -> pd.DataFrame:
    """A row for each move that a stay could have ended in, as in mstate."""
    source.need("person")
    state, after = (one_spelling(source.labels(source.need(role))) for role in ("state", "next"))
    entry, leave, status = (source.need(role) for role in ("entry", "exit", "status"))
    source.used.update(find_column(source.table, name) for name in ("trans", "time"))
    times, flags = source.times([leave], entry), source.flags(status)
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
    source.used.add(find_column(source.table, "obstype"))
    when = source.times([], time)[time]
    source.rows.refuse(np.isnan(when), f"The {time} is missing", "Fill it in.")
    source.rows.refuse(
        state.isna().to_numpy(), "The state is missing", "Repeat the last one to mark censoring."
    )
    person = pd.factorize(source.person)[0]
    code = np.where(source.is_censored(state, False), -1, pd.factorize(state)[0])
    order = np.lexsort((code < 0, when, person))
    person, code, when = person[order], code[order], when[order]
    opens = np.diff(person, prepend=-1) != 0
    closes = np.append(opens[1:], True)
    source.rows.refuse(
        ((code < 0) & (opens | ~closes))[np.argsort(order)],
        "A mark of censoring is not the last of several rows",
        "Correct or drop it.",
    )
    begins = np.flatnonzero(opens | ((code != np.roll(code, 1)) & (code >= 0)))
    last = np.append(begins[1:], len(order)) - 1
    moves = ~closes[last]
    ends = last + moves
    kept = moves | (when[ends] > when[begins]) | opens[begins] | (ends > begins)
    begins, ends, moves = begins[kept], ends[kept], moves[kept]
    columns = {
        "state": state.iloc[order[begins]],
        "entry": when[begins],
        "exit": when[ends],
        "next": state.iloc[order[ends]].where(moves),
    }
    return source.stays(order[begins], columns)
