"""Histories from a table and its codebook."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Times
from gemspy._basics.checks import GemspyError, is_number, listed, matching, warn
from gemspy._basics.inputs import Label
from gemspy._basics.states import NONE, state_code, with_codes
from gemspy._codebooks.columns import STATE_ROLES, Column, value_key
from gemspy._codebooks.rules import LAYOUTS, Rules
from gemspy._files.dates import dates_of
from gemspy._histories.rows import FaultyRowsError
from gemspy._histories.table import HistoryTable
from gemspy._layouts import by_person, by_stay
from gemspy._layouts.by_person import Stays
from gemspy._layouts.checks import check_times
from gemspy._layouts.table import CodedTable, as_covariate, origin_column, refuse_second_rows
from gemspy._layouts.values import Labels, meaning

_READERS: dict[str, Callable[[CodedTable], Stays]] = {
    "stays": by_stay.from_stays,
    "long": by_stay.from_long,
    "survival": by_stay.from_stays,
    "changes": by_stay.from_changes,
    "wide": by_person.from_wide,
    "entry_times": by_person.from_entry_table,
    "competing": by_person.from_competing,
}
#: The layouts whose columns name the states themselves, so that a codebook need not list them.
_NAMING_LAYOUTS = ("stays", "long", "survival", "changes")
_ROLE_WORDS = {"next": "next state", "origin": "time 0", "unused": "left out"}


def read_by_codebook(table: pd.DataFrame, rules: Rules, *, drop: bool = False) -> HistoryTable:
    """Read a table. With `drop`, people whose history is missing or impossible are left out.

    The result has the codebook with its gaps filled in: the states, their codes, and so on.
    """
    rules.check_roles()
    coded = CodedTable.of(table, rules)
    if not rules.states and not (rules.layout in _NAMING_LAYOUTS and rules.header("state")):
        raise GemspyError('The codebook needs its states, as in states = ["alive", "dead"].')
    exclusions: list[pd.DataFrame] = []
    while True:
        try:
            histories = _histories(coded)
            break
        except FaultyRowsError as error:
            is_faulty = coded.person.isin(error.people.unique()).to_numpy()
            if not drop or is_faulty.all() or not is_faulty.any():
                raise
            exclusions.append(_exclusions(error))
            coded = coded.where(~is_faulty)
    excluded = pd.concat(exclusions or [_exclusions(FaultyRowsError(""))], ignore_index=True)
    if len(excluded):
        counts = excluded["reason"].value_counts(sort=False)
        reasons = "; ".join(f"{reason} ({count:,})" for reason, count in counts.items())
        warn(f"People were left out, and .excluded lists them. {reasons}.")
    check_times(coded)
    origins = _origins_by_person(coded, histories.ids)
    rules = _completed(coded, histories, origins)
    return replace(
        histories,
        layout=rules.layout,
        reading=_reading(table, rules, histories),
        rules=rules,
        excluded=excluded,
        origins=origins,
    )


def _exclusions(error: FaultyRowsError) -> pd.DataFrame:
    """A row for each person whom an error names, with the first of their rows that is at fault."""
    people = error.people[~error.people.duplicated() | error.people.isna()]
    return pd.DataFrame(
        {"person": np.asarray(people), "row": np.asarray(people.index), "reason": error.fault}
    )


def _histories(coded: CodedTable) -> HistoryTable:
    rules = coded.rules
    coded.rows.refuse(coded.person.isna().to_numpy(), "The person is missing", "Fill it in.")
    if LAYOUTS[rules.layout].one_row_each:
        refuse_second_rows(coded.person)
    stays, absorbing, possible = _READERS[rules.layout](coded)
    if rules.zero_length == "drop":
        stays = stays[stays["entry"] != stays["exit"]]
    histories = HistoryTable.of_stays(stays, _coded_names(rules), None, absorbing)

    states = histories.outline.states
    routes = set(histories.outline.routes)
    allowed = {_codes_of(pair, states) for pair in rules.transitions or ()}
    if rules.transitions is not None:
        _refuse_other_moves(histories, allowed)
    for pair in possible:
        labels = [matching(label, states) for label in pair]
        if all(label in states or label in range(1, len(states) + 1) for label in labels):
            allowed.add(_codes_of(labels, states))
    routes |= {(source, target, NONE) for source, target in allowed}
    return histories.amended(routes=frozenset(routes), unit=rules.unit)


def _codes_of(pair: tuple[Label, Label] | list[Label], states: tuple[str, ...]) -> tuple[int, int]:
    source, target = (state_code(states, state, "transitions") for state in pair)
    return source, target


def _refuse_other_moves(histories: HistoryTable, allowed: set[tuple[int, int]]) -> None:
    states = histories.outline.states
    others = [f"{states[i]} -> {states[j]}" for i, j in histories.moves() if (i, j) not in allowed]
    if others:
        raise GemspyError(
            f"The table has the moves {listed(others)}, which the codebook's transitions lack. Add "
            "them there, or remove that line to allow any move."
        )


def _coded_names(rules: Rules) -> tuple[str, ...] | None:
    """The codebook's states, which remember the numbers by which a column of states codes them."""
    if not rules.states:
        return None
    numbers: dict[Label, str] = {}
    for role in ("next", "state"):
        for header in rules.headers(role):
            codes = rules.columns[header].codes
            numbers |= {value_key(code): name for code, name in codes.items()}
    numbers = {code: name for code, name in numbers.items() if is_number(code)}
    return with_codes(rules.states, numbers) if numbers else rules.states


def _origins_by_person(coded: CodedTable, ids: pd.Index) -> Times | None:
    if coded.origins is None:
        return None
    is_first = ~coded.person.duplicated().to_numpy()
    positions = pd.Index(np.asarray(coded.person)[is_first]).get_indexer(ids)
    return np.asarray(coded.origins[is_first][positions])


def _completed(coded: CodedTable, histories: HistoryTable, origins: Times | None) -> Rules:
    """The codebook with all that it left to the table: states, codes, moves and a usual origin."""
    rules = coded.rules
    outline = histories.outline
    states = tuple(outline.states)
    columns = dict(rules.columns)
    for header, column in columns.items():
        if column.role in STATE_ROLES:
            columns[header] = _with_all_codes(column, coded.table[header], outline.states)

    transitions = None
    if rules.transitions is not None or rules.layout == "long":
        transitions = tuple((states[i], states[j]) for i, j in histories.moves())
    usual_origin = rules.usual_origin
    if usual_origin is None and origins is not None:
        usual_origin = _rounded_origin(rules, float(np.median(origins)))
    return replace(
        rules,
        columns=columns,
        states=states,
        absorbing=tuple(np.array(states, object)[outline.absorbing]),
        transitions=transitions,
        usual_origin=usual_origin,
    )


def _with_all_codes(column: Column, values: pd.Series, states: tuple[str, ...]) -> Column:
    """A column of states with a code for each value that is not spelt as its state."""
    codes = dict(column.codes)
    labels = Labels.of(values)
    for label, is_censored in zip(labels.labels, labels.among(column.censored), strict=True):
        if is_censored or label in states or meaning(label, codes) is not None:
            continue
        name = meaning(matching(label, states), {state: state for state in states})
        if is_number(label) and label in range(1, len(states) + 1):
            name = states[int(label) - 1]
        if name is not None:
            codes[label] = name
    return replace(column, codes=codes)


def _rounded_origin(rules: Rules, origin: float) -> str | float:
    """A time 0 that is nobody's in particular: the first of January, or a whole number."""
    column = origin_column(rules)
    if column is not None and column.holds_dates:
        return f"{dates_of(np.array([origin]))[0].year:04}-01-01"
    return float(np.floor(origin))


def _reading(table: pd.DataFrame, rules: Rules, histories: HistoryTable) -> pd.DataFrame:
    """The role of each of a table's columns, in words."""
    roles = [_role_in_words(header, rules, histories) for header in table.columns]
    reading = pd.DataFrame({"role": roles}, pd.Index(list(table.columns), name="column"))
    reading.attrs["footer"] = dict(table.attrs.get("footer", {}))
    return reading


def _role_in_words(header: Label, rules: Rules, histories: HistoryTable) -> str:
    column = rules.columns.get(header, Column("unused"))
    if column.role == "covariate":
        is_steady = as_covariate(header) in histories.baseline.columns
        return "covariate" if is_steady else "covariate that changes over time"
    if column.role in ("unused", "copy", "length", "move_number") and column.note:
        return column.note
    if column.role in ("time", "status") and rules.layout in ("wide", "entry_times"):
        statuses = [one for one in rules.headers("status") if rules.columns[one].of == header]
        named = header if column.event or not statuses else statuses[0]
        words = f"{column.role} of {rules.columns[named].event or str(named)!r}"
        if column.includes is not None:
            words += f", but for those at the time of {column.includes!r}"
        return words
    return _ROLE_WORDS.get(column.role, column.role.replace("_", " "))
