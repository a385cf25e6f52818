"""Turning a user's table of stays into histories, and refusing impossible ones."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Mask, Times, Value, pick
from gemspy._basics.checks import GemspyError, is_number, listed, plain, unknown
from gemspy._basics.inputs import Label, OneOrMore, State, Table
from gemspy._basics.states import CODE, NONE, several, state_code, state_names
from gemspy._basics.times import SAME_TIME
from gemspy._files.read import find_column, is_file, one_spelling, read_table
from gemspy._histories.parts import Part
from gemspy._people.baseline import BaselineTable, baseline_frame, frame_columns

#: The column of design weights. A column "weight" is more often a body weight.
WEIGHT = "design_weight"
COLUMNS = ("person", "state", "entry", "exit", "next")
OPTIONAL = ("event", "elapsed", WEIGHT)
SOUNDS_FINAL = re.compile(r"(?<![a-z])(dead|death|died|deceased)(?![a-z])", re.IGNORECASE)
#: The names of the states in order, their numbers or their count; or a dict from codes to names.
GivenStates: TypeAlias = int | Iterable[State] | Mapping[Label, str]


class Checked(NamedTuple):
    """Valid histories."""

    part: Part
    states: tuple[str, ...]
    events: tuple[str, ...]
    absorbing: Mask
    baseline: pd.DataFrame


class Rows:
    """The rows of a table, for messages."""

    def __init__(self, people: pd.Series) -> None:
        self.labels, self.people, self.order = people.index, people, np.arange(len(people))

    def refuse(self, bad: Mask, fault: str, mend: str) -> None:
        """Raise an error if a mask is true for any row."""
        rows = np.sort(self.order[bad])
        if len(rows):
            shown = [
                f"person {plain(self.people.iloc[r])!r} (row {self.labels[r]})" for r in rows[:5]
            ]
            more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
            raise GemspyError(f"{fault}: {', '.join(shown)}{more}. {mend}")


def check_stays(
    stays: Table,
    states: GivenStates | None,
    baseline: BaselineTable | None,
    absorbing: OneOrMore[State] | None,
) -> Checked:
    """Check a table with a row per stay."""
    if not (isinstance(stays, pd.DataFrame | Mapping) or is_file(stays)):
        raise GemspyError(f"stays must be a table with the columns {listed(COLUMNS)}.")
    table = read_table(stays)
    table = table.rename(columns={find_column(table, c): c for c in (*COLUMNS, *OPTIONAL)})
    for column in COLUMNS:
        if column not in table:
            raise GemspyError(
                f"stays has no column {column!r}. It needs {listed(COLUMNS)}, and has "
                f"{listed(table.columns)}. For other layouts, use gp.read_histories."
            )
    if not len(table):
        raise GemspyError("stays has no rows.")
    rows = Rows(table["person"])
    for column in COLUMNS[:4]:
        rows.refuse(table[column].isna().to_numpy(), f"The {column} is missing", "Fill it in.")
    entry, leave = (_times(table, column, rows) for column in ("entry", "exit"))
    rows.refuse(leave < entry, "The exit is before the entry", "Correct the times.")
    names, state, target = _coded(table, states, entry)
    rows.refuse(
        np.isinf(entry) | (np.isinf(leave) & (target != NONE)),
        "A move is at an infinite time",
        "Censor it.",
    )
    person, ids = _numbered(table["person"])
    rows.order = order = _in_time_order(person, entry, leave, state, target)
    person, state, target = person[order], state[order], target[order]
    entry, leave = entry[order], leave[order]
    opens = np.append(True, person[1:] != person[:-1])
    closes = np.append(opens[1:], True)
    before, came = np.roll(leave, 1), np.roll(target, 1)
    joined = ~opens & np.isclose(entry, before, rtol=10 * SAME_TIME, atol=0)
    entry = np.where(joined, before, entry)
    leave = np.maximum(leave, entry)
    rows.refuse(
        ~opens & (entry < before),
        "A stay overlaps the one before",
        "Correct the times, or drop a duplicate.",
    )
    final = _absorbing(names, absorbing, state, target, closes, leave > entry, rows)
    rows.refuse(
        ~opens & (came != NONE) & final[came] & (state != came),
        "A stay follows arrival in an absorbing state",
        "Drop it, or correct the earlier move.",
    )
    rows.refuse(
        joined & (np.where(came == NONE, np.roll(state, 1), came) != state),
        "A stay is not in the state in which the one before ended",
        "Correct `state`, or the earlier `next`.",
    )
    events: Iterable[object] = ()
    event = np.full(len(table), NONE)
    if "event" in table:
        event, events = pd.factorize(table["event"].to_numpy(object)[order])
    first = np.flatnonzero(opens)
    elapsed = (
        _times(table.fillna({"elapsed": 0}), "elapsed", Rows(table["person"]))[order][first]
        if "elapsed" in table
        else 0.0
    )
    weight = None
    if WEIGHT in table:
        weight = _times(table, WEIGHT, Rows(table["person"]))[order]
        bad = (weight == 0) | np.isinf(weight) | (weight != weight[first][person])
        rows.refuse(bad, f"The {WEIGHT} is 0, infinite or changes", "Give each person one.")
    frame = _baseline(table, baseline, ids, person, order, first)
    # Somebody last seen arriving in a state that can be left is censored there on arrival.
    loose = np.flatnonzero((target != NONE) & ~final[target] & (closes | ~np.roll(joined, -1)))
    kept = np.insert(~final[state], loose + 1, True)

    def column_of(values: Array, added: Value, dtype: type) -> Array:
        return np.insert(values, loose + 1, added).compress(kept).astype(dtype)

    part = Part(
        initial=state[first].astype(CODE),
        start=float(entry[0]) if np.all(entry[first] == entry[0]) else entry[first],
        elapsed=elapsed,
        person=column_of(person, person[loose], np.int32),
        state=column_of(state, target[loose], CODE),
        target=column_of(target, NONE, CODE),
        event=column_of(np.where(target == NONE, NONE, event), NONE, CODE),
        entry=column_of(entry, leave[loose], float),
        exit=column_of(leave, leave[loose], float),
        baseline=frame_columns(frame),
        weight=pick(weight, first),
    )
    return Checked(part, names, tuple(map(str, events)), final, frame)


def _times(table: pd.DataFrame, column: str, rows: Rows) -> Times:
    if table[column].dtype.kind in "Mm":
        raise GemspyError(f"The column {column!r} holds dates: use gp.read_histories.")
    values: Times = pd.to_numeric(table[column], errors="coerce").to_numpy(float, na_value=np.nan)
    rows.refuse(~(values >= 0), f"The {column} is not a number, 0 or more", "Correct it.")
    return values


def _numbered(people: pd.Series) -> tuple[Index, pd.Index]:
    person, ids = pd.factorize(people, sort=people.dtype.kind in "iuf")
    return person, pd.Index(np.asarray(ids), name="person")


def _in_time_order(person: Index, entry: Times, leave: Times, state: Array, target: Array) -> Index:
    later = (person[1:] > person[:-1]) | ((person[1:] == person[:-1]) & (entry[1:] > entry[:-1]))
    order = (
        np.arange(len(person))
        if later.all()
        else np.lexsort((target == NONE, leave, entry, person))
    )
    p, a, b = person[order], entry[order], leave[order]
    tied = np.append(False, (p[1:] == p[:-1]) & (a[1:] == b[:-1]) & (a[:-1] == b[1:]))
    # Several moves at one instant: only the chain of states can order them.
    for end in np.flatnonzero(tied & ~np.append(tied[1:], False)):
        begin = end
        while tied[begin]:
            begin -= 1
        rest = list(order[begin : end + 1])
        at = target[order[begin - 1]] if begin and p[begin - 1] == p[begin] else NONE
        if at == NONE:
            at = next((state[r] for r in rest if state[r] not in target[rest]), state[rest[0]])
        for slot in range(begin, end + 1):
            order[slot] = row = next((r for r in rest if state[r] == at), rest[0])
            rest.remove(row)
            at = target[row]
    return order


def _coded(
    table: pd.DataFrame, states: GivenStates | None, entry: Times
) -> tuple[tuple[str, ...], Array, Array]:
    lookup: Mapping[Label, str] = states if isinstance(states, Mapping) else {}
    given: list[Label] = list(states) if isinstance(states, Iterable) else []
    known = [*given, *lookup.values()]
    visited = one_spelling(table["state"], known)
    known = known or list(visited.unique())
    (here, left), (there, reached) = map(
        pd.factorize, (visited, one_spelling(table["next"], known))
    )
    labels = [plain(label) for label in (*left, *reached)]
    if isinstance(states, Mapping):
        states = list(dict.fromkeys(lookup.values()))
    elif all(map(is_number, given)) and np.array(states, object).ndim:
        labels, states = [*labels, *given], None
    if states is None and all(map(is_number, labels)):
        if min(labels) < 1 or max(labels) > 4 * len(set(labels)):
            raise GemspyError(
                f"The states are coded {listed(sorted(set(labels)))}, but numbers count from 1. "
                "Name the codes, as in states={0: 'well', 1: 'ill'}."
            )
        states = int(max(labels))
    elif states is None and isinstance(visited.dtype, pd.CategoricalDtype):
        states = list(dict.fromkeys([*visited.cat.categories, *reached]))
    elif states is None:
        mean_entry = np.bincount(here, entry) / np.bincount(here)
        ordered = [
            *np.asarray(left, object)[np.argsort(mean_entry, kind="stable")],
            *sorted(reached, key=str),
        ]
        states = list(dict.fromkeys(ordered))
    names = state_names(cast("int | Iterable[str]", states))

    def codes(values: Iterable[Label], column: str) -> Array:
        found = []
        for value in values:
            try:
                found.append(state_code(names, lookup.get(value, value), f"the column {column!r}"))
            except GemspyError as error:
                row = table.index[int(np.argmax(table[column] == value))]
                raise GemspyError(f"{error} See row {row}.") from None
        return np.array([*found, NONE])

    return names, codes(left, "state")[here], codes(reached, "next")[there]


def _absorbing(
    names: tuple[str, ...],
    given: object,
    state: Array,
    target: Array,
    closes: Mask,
    lasts: Mask,
    rows: Rows,
) -> Mask:
    moves = target != NONE
    if given is not None:
        final = np.zeros(len(names), bool)
        final[[state_code(names, one, "absorbing") for one in several(given)]] = True
        rows.refuse(final[state] & moves, "A move leaves an absorbing state", "Correct or drop it.")
        return final
    arrivals = np.bincount(target[moves], minlength=len(names))
    ends = np.bincount(target[moves & closes], minlength=len(names))
    sounds = np.array([bool(SOUNDS_FINAL.search(name)) for name in names])
    for code in [*np.flatnonzero(sounds), *np.flatnonzero((ends > 0) & (2 * ends >= arrivals))]:
        rows.refuse(
            (state == code) & moves,
            f"A move leaves {names[code]!r}, which looks like an absorbing state",
            "Correct it, or list the states that are absorbing in absorbing=.",
        )
    left = np.bincount(state[moves], minlength=len(names)) > 0
    stayed = np.bincount(state[lasts], minlength=len(names)) > 0
    absorbing: Mask = ~left & (~stayed | sounds)
    return absorbing


def _baseline(
    table: pd.DataFrame, given: object, ids: pd.Index, person: Index, order: Index, first: Index
) -> pd.DataFrame:
    """Covariates with a row per person: those given, or the columns that never change."""
    if given is None:
        extra = table.drop(columns=[*COLUMNS, *OPTIONAL], errors="ignore").iloc[order]
        steady = {}
        for name, column in extra.items():
            # A covariate is often written on one of a person's rows only.
            codes, source = pd.factorize(column)[0], first.copy()
            filled = np.flatnonzero(codes >= 0)
            source[person[filled]] = filled
            if np.all(codes[filled] == codes[source][person[filled]]):
                steady[name] = column.iloc[source].array
        return pd.DataFrame(steady, ids)
    frame = given if isinstance(given, pd.DataFrame) else baseline_frame(given, None)
    if (header := find_column(frame, "person")) is not None:
        frame = frame.set_index(header)
    elif frame.index.equals(pd.RangeIndex(len(frame))) and not ids.isin(frame.index).all():
        if not ids.equals(pd.Index(pd.unique(table["person"]))):
            raise GemspyError(
                "It is not clear which row of baseline is whose. Give it a column 'person', or "
                "index it by person."
            )
        frame = baseline_frame(given, len(ids)).set_axis(ids)
    if frame.index.has_duplicates:
        twice = frame.index[frame.index.duplicated()]
        raise GemspyError(f"baseline has more than one row for person {listed(twice, 5)}.")
    for missing in ids.difference(frame.index)[:1]:
        raise unknown("person", missing, frame.index[:12], "baseline")
    return frame.loc[ids].set_axis(ids)
