"""Histories as a table in the form that a codebook describes."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Mask, Times, spread
from gemspy._basics.checks import GemspyError, is_number, listed, matching, unknown, warn
from gemspy._basics.inputs import Label
from gemspy._basics.states import NONE
from gemspy._codebooks.columns import Column, value_key
from gemspy._codebooks.rules import Rules
from gemspy._files.dates import TimeColumns, dates_of, days_of, kind_of
from gemspy._histories.parts import concatenate_parts
from gemspy._histories.table import HistoryTable
from gemspy._histories.weights import WEIGHT
from gemspy._layouts.by_person import cause_header, time_of_status
from gemspy._layouts.rows import LayoutRows
from gemspy._layouts.table import as_covariate, origin_column, unit_ratio
from gemspy._layouts.values import Labels, meaning

#: Converting a time leaves errors of this relative size beside a number of so many decimals.
_ROUNDING = 1e-13
_DECIMALS = 8


def write_by_codebook(histories: HistoryTable, rules: Rules) -> pd.DataFrame:
    """A table with the codebook's columns, which reads back to the same histories.

    Times are rounded only as far as a column's type demands.
    """
    rules.check_roles()
    return _Writer(histories, rules).table()


class _Writer:
    """Gives each row of a layout the values of the codebook's columns."""

    def __init__(self, histories: HistoryTable, rules: Rules) -> None:
        origin = rules.header("origin") if rules.origin is None else rules.listed_as(rules.origin)
        columns = {
            header: column if column.of is None else replace(column, of=rules.listed_as(column.of))
            for header, column in rules.columns.items()
        }
        self.rules = replace(rules, columns=columns, origin=origin or rules.origin)
        self.histories = histories
        if rules.layout == "survival" and rules.header("state") is None:
            histories = _without_last_arrivals(histories)
        self.layout = LayoutRows(histories, rules.layout)
        self.part = self.layout.part
        self.states = list(histories.outline.states)
        #: The row of the part behind each row of the table, and the columns that are ready.
        self.rows = self.layout.rows
        self.values: dict[Label, Any] = {}

    def table(self) -> pd.DataFrame:
        """The whole table."""
        rules = self.rules
        has_states = rules.header("state") is not None
        fill = {
            "stays": self._fill_stays,
            "survival": self._fill_stays if has_states else self._fill_intervals,
            "long": self._fill_long,
            "changes": self._fill_changes,
            "wide": self._fill_wide,
            "entry_times": self._fill_entry_times,
            "competing": self._fill_competing,
        }
        fill[rules.layout]()
        self._fill_people()
        self._fill_covariates()
        self._fill_copies()
        index = pd.RangeIndex(len(self.rows))
        table = {}
        for header, column in rules.columns.items():
            if header in self.values:
                values = pd.Series(self.values[header]).set_axis(index)
                if column.missing and values.hasnans:
                    values = with_integer_type(values, column)
                    values = values.astype(object).where(values.notna(), column.missing[0])
                table[header] = values
        return pd.DataFrame(table, index)

    # The layouts

    def _fill_stays(self) -> None:
        part = self.part
        self._put_intervals()
        self._put_states("state", part.state)
        column = self.rules.columns[self.rules.header("next")]
        target = part.target
        if not column.censored and column.censored_if_same:
            names = [meaning(one, dict(column.codes)) or one for one in column.censored_if_same]
            can_repeat = np.isin(np.array(self.states)[part.state], list(map(str, names)))
            target = np.where((target == NONE) & can_repeat, part.state, target)
        self._put_states("next", target)
        cause = self.rules.header("cause")
        if cause is not None:
            self.values[cause] = np.array([*self.histories.outline.events, None])[part.event]

    def _fill_intervals(self) -> None:
        self._require_start_in_first_state()
        self._put_intervals()
        for header in self.rules.headers("status"):
            self._put_status(header, self.part.target)
        self._require_written(self.part.target, self._states_of_statuses())

    def _fill_long(self) -> None:
        named = self.rules.transitions or ()
        possible = [
            (self.states.index(source), self.states.index(target))
            for source, target in named
            if source in self.states and target in self.states
        ]
        self.rows, source, target, number = self.layout.possible_moves(possible)
        self._put_intervals()
        self._put_states("state", source)
        self._put_states("next", target)
        header = self.rules.header("status")
        column = self.rules.columns[header]
        flags = [_first(column.censored, header), _first([*column.happened, *column.codes], header)]
        moved = self.part.target[self.rows] == target
        self.values[header] = _typed(flags, column)[moved.astype(int)]
        for header in self.rules.headers("move_number"):
            self.values[header] = number

    def _fill_changes(self) -> None:
        self.rows, time, state, is_censoring = self.layout.sightings()
        self._put_times("time", time)
        header = self.rules.header("state")
        has_mark = bool(self.rules.columns[header].censored)
        self._put_states("state", np.where(is_censoring & has_mark, NONE, state))

    def _fill_competing(self) -> None:
        self.layout.require_one_move_at_most()
        self._require_start_in_first_state()
        self._put_entry(self.part.entry)
        self._put_times("time", self.part.exit)
        self._put_times("length", self.part.exit - self.part.entry)
        self._put_status(self.rules.header("status"), self.part.target)
        self._require_written(self.part.target, self._states_of_statuses())

    def _fill_entry_times(self) -> None:
        entered, until = self.layout.first_entries()
        self.rows = self.rows[self.layout.is_first]
        written = set()
        for header in self.rules.headers("time"):
            event = self.rules.columns[header].event
            written.add(event)
            self._put_time(header, self._entry_to(event, entered))
        self._require_written(np.append(self.part.state, self.part.target), written)
        self._put_times("follow_up", until)
        if self.rules.header("follow_up") is None:
            is_censored = self.part.target[self.layout.is_last] == NONE
            self._refuse(
                is_censored & (until != self.rules.follow_up),
                'is censored at a time that no column with role = "follow_up" could hold',
            )

    def _fill_wide(self) -> None:
        rules = self.rules
        entered, until = self.layout.first_entries()
        self.rows = self.rows[self.layout.is_first]
        if rules.header("initial_state") is None:
            self._require_start_in_first_state()
        self._put_states("initial_state", self.part.initial)
        self._put_entry(spread(self.part.start, self.part.n))
        entered[self.part.initial, np.arange(self.part.n)] = np.nan
        written = self._states_of_statuses()
        for header in rules.headers("time"):
            event = rules.columns[header].event
            if event is not None:
                written.add(event)
                self._put_time(header, self._entry_to(event, entered))
        for header in rules.headers("status"):
            self._put_timed_status(header, entered, until)
        self._require_written(self.part.target, written)
        self._put_times("follow_up", until)

    def _put_timed_status(self, header: Label, entered: Times, until: Times) -> None:
        """A status of the wide layout, and its time: that of the first of its events."""
        column = self.rules.columns[header]
        time = np.full(len(until), np.inf)
        target = np.full(len(until), NONE)
        for state in self._states_of(header):
            own = self._entry_to(state, entered)
            if column.includes is not None:
                own = np.fmin(own, self._entry_to(column.includes, entered))
            if state in self.states:
                target[own < time] = self.states.index(state)
                time = np.fmin(time, own)
        self._put_status(header, target)
        censoring_time = np.nan if column.blank_if_censored else until
        time_header = time_of_status(self.rules, header)
        self._put_time(time_header, np.where(target == NONE, censoring_time, time))

    def _entry_to(self, state: str | None, entered: Times) -> Times:
        if state not in self.states:
            return np.full(entered.shape[1], np.nan)
        return np.asarray(entered[self.states.index(state)])

    # Times

    def _put_intervals(self) -> None:
        entry = self.part.entry[self.rows]
        exit_ = self.part.exit[self.rows]
        if self.rules.header("entry") is None:
            self.layout.require_no_gaps()
            self._refuse(self.part.entry[self.layout.is_first] > 0, "enters late")
        self._put_times("entry", entry)
        self._put_times("exit", exit_)
        self._put_times("length", exit_ - entry)

    def _put_entry(self, entry: Times) -> None:
        if self.rules.header("entry") is None:
            self._refuse(entry > 0, "enters late")
        self._put_times("entry", entry)

    def _put_times(self, role: str, times: Times) -> None:
        for header in self.rules.headers(role):
            self._put_time(header, times)

    def _put_time(self, header: Label, times: Times) -> None:
        """Write times since time 0 in a column's own unit, origin and type."""
        column = self.rules.columns[header]
        unit = self.histories.outline.unit or self.rules.unit
        times = times * unit_ratio(unit, column.time_unit)
        origin = origin_column(self.rules)
        if origin is not None and column.counts_like(origin):
            ratio = unit_ratio(origin.time_unit, column.time_unit)
            times = times + ratio * self._origins()[self.part.person[self.rows]]
        self.values[header] = as_written(times, column)

    def _origins(self) -> Times:
        """Each person's time 0: as it was read, or from their covariates, or else the usual one."""
        rules = self.rules
        histories = self.histories
        origin = origin_column(rules)
        assert origin is not None
        is_one_date = not rules.from_entry and rules.origin not in rules.columns
        if not is_one_date and histories.origins is not None and histories.rules is not None:
            as_read = origin_column(histories.rules)
            if as_read is not None and as_read.holds_dates == origin.holds_dates:
                return histories.origins
        if rules.origin in histories.baseline:
            kind = kind_of(histories.baseline[rules.origin])
            times = TimeColumns(histories.baseline, {rules.origin: kind}, rules.dayfirst)
            return times[rules.origin]
        given = rules.origin if is_one_date else rules.usual_origin
        value = given if is_number(given) else days_of([given], rules.dayfirst)[0]
        if np.isnan(value):
            raise GemspyError(
                "These people have no time 0 of their own. Give the codebook one for them, as in "
                'usual_origin = "2020-01-01".'
            )
        return np.full(histories.size, value, float)

    # States

    def _put_states(self, role: str, codes: Array) -> None:
        """Write states, or `NONE` for censoring, as the values that a column has for them."""
        header = self.rules.header(role)
        if header is None:
            return
        column = self.rules.columns[header]
        value_of = _first_codes(column)
        values: list[Label] = []
        for code, state in enumerate(self.states):
            has_value = state in value_of or column.type in ("text", "category")
            if not has_value and np.any(codes == code):
                raise unknown("state", state, value_of, f"the codes of the column {header!r}")
            values.append(value_of.get(state, state if has_value else None))
        values.append(next(iter(column.censored), None))
        self.values[header] = _typed(values, column, codes)

    def _put_status(self, header: Label, target: Array) -> None:
        """Write a status, and any column of causes with it, from the states that are entered."""
        column = self.rules.columns[header]
        cause = cause_header(self.rules, header)
        own_states = self._states_of(header)
        for name in [header] if cause is None else [header, cause]:
            own = self.rules.columns[name]
            value_of = _first_codes(own)
            censored = next(iter(own.censored), None)
            plain_event = next(iter(own.happened), None)
            values = [
                value_of.get(state, plain_event) if state in own_states else censored
                for state in self.states
            ]
            self.values[name] = _typed([*values, censored], own, target)
        if not column.blank_if_censored and pd.isna(self.values[header]).any():
            _first((), header)

    def _states_of(self, header: Label) -> list[str]:
        """The states that a status can lead to."""
        column = self.rules.columns[header]
        cause = cause_header(self.rules, header)
        naming = column if cause is None else self.rules.columns[cause]
        states = list(naming.codes.values())
        if column.happened and column.event is not None and cause is None:
            states.append(column.event)
        return list(dict.fromkeys(states))

    def _states_of_statuses(self) -> set[str | None]:
        return {
            state for header in self.rules.headers("status") for state in self._states_of(header)
        }

    def _require_written(self, codes: Array, written: set[str | None]) -> None:
        """Refuse histories that enter a state for which the codebook has no column or code."""
        entered = [self.states[code] for code in np.unique(codes[codes != NONE])]
        lost = [state for state in entered if state not in written]
        if lost:
            raise GemspyError(
                f"The codebook has no column or code for the states {listed(lost)}. Its states are "
                f"{listed(self.rules.states)}."
            )

    def _require_start_in_first_state(self) -> None:
        """Refuse people who start elsewhere, unless the first state is only called otherwise."""
        first = next(iter(self.rules.states), None)
        code = self.states.index(first) if first in self.states else 0
        self._refuse(self.part.initial != code, f"does not start in {self.states[code]!r}")

    def _refuse(self, people: Mask, fault: str) -> None:
        if people.any():
            who = self.histories.ids.tolist()[people.argmax()]
            raise GemspyError(f"The codebook cannot hold these histories: person {who!r} {fault}.")

    # The other columns

    def _fill_people(self) -> None:
        """The columns that have one value for each person."""
        part = self.part
        person = part.person[self.rows]
        for header, column in self.rules.columns.items():
            if column.role == "person":
                ids = self.histories.ids
                self.values[header] = (ids.astype(str) if column.type == "text" else ids)[person]
            elif column.role == "origin":
                self.values[header] = as_written(self._origins()[person], column)
            elif column.role == "elapsed":
                ratio = unit_ratio(self.histories.outline.unit or self.rules.unit, column.unit)
                self.values[header] = spread(part.elapsed, part.n)[person] * ratio
            elif column.role == WEIGHT:
                weights = spread(1 if part.weight is None else part.weight, part.n)
                self.values[header] = weights[person]
            elif column.role == "include":
                self.values[header] = _typed([_first(column.keep, header)], column)[0 * person]
        is_lost = part.weight is not None and np.ptp(part.weight) and not self.rules.header(WEIGHT)
        if is_lost or (np.any(part.elapsed) and not self.rules.header("elapsed")):
            warn("The codebook has no column for these people's design weights or elapsed times.")

    def _fill_covariates(self) -> None:
        baseline = self.histories.baseline
        changing = self.layout.changing
        absent = []
        for header in self.rules.headers("covariate"):
            name = as_covariate(header)
            if name in changing:
                values = changing[name].iloc[self.rows]
            elif (name := matching(name, baseline.columns)) in baseline:
                values = baseline[name].iloc[self.part.person[self.rows]]
            else:
                absent.append(header)
                continue
            self.values[header] = values
        if absent:
            warn(f"The columns {listed(absent)} are left out, as these histories lack them.")

    def _fill_copies(self) -> None:
        """The columns that repeat another, in other codes or in another unit."""
        for header in self.rules.headers("copy"):
            column = self.rules.columns[header]
            if column.of not in self.values:
                continue
            original = pd.Series(self.values[column.of])
            if column.codes:
                labels = Labels.of(original)
                own = [meaning(label, dict(column.codes)) for label in labels.labels]
                self.values[header] = _typed([*own, None], column, labels.codes)
            elif column.factor is not None:
                self.values[header] = as_written(original.to_numpy(float) * column.factor, column)
            else:
                self.values[header] = original


def _without_last_arrivals(histories: HistoryTable) -> HistoryTable:
    """The histories without the stay of no length that follows a move at the end of follow-up.

    Rows of a start, a stop and a status leave that stay out, and reading them restores it.
    """
    part = concatenate_parts(list(histories.parts)).in_order()
    follows_move = (np.diff(part.person, prepend=-1) == 0) & (np.roll(part.target, 1) != NONE)
    is_implied = follows_move & (part.target == NONE) & (part.exit == part.entry)
    if not is_implied.any() or type(histories) is not HistoryTable:
        return histories
    return replace(histories, parts=[part.with_rows(np.flatnonzero(~is_implied))])


def as_written(times: Times, column: Column) -> Any:
    """Times, with dates and durations in days, in the type and format of a column."""
    if column.type == "duration":
        return pd.to_timedelta(times, unit="D").round("ms")
    if not column.holds_dates:
        times = np.round(times) if column.type == "integer" else _significant(times)
        is_whole = column.type == "integer" and np.isfinite(times).all()
        return times.astype(np.int64) if is_whole else times
    has_time_of_day = column.type == "datetime" or "%H" in (column.format or "")
    dates = dates_of(times if has_time_of_day else np.round(times))
    if column.format is None:
        return dates.astype(f"datetime64[{column.resolution}]")
    where, distinct = pd.factorize(dates)
    texts = np.array([*pd.DatetimeIndex(distinct).strftime(column.format), None], object)
    return pd.to_numeric(texts[where]) if column.type in ("integer", "number") else texts[where]


def _significant(values: Times) -> Times:
    """Numbers without a tail of rounding errors, such as 2.9999999999999996 has."""
    rounded = np.round(values, _DECIMALS)
    return np.where(np.isclose(values, rounded, rtol=_ROUNDING, atol=0), rounded, values)


def _first_codes(column: Column) -> Mapping[str, Label]:
    """For each state, the first value that stands for it."""
    return {state: code for code, state in reversed(list(column.codes.items()))}


def _first(values: Iterable[Label], header: Label) -> Label:
    for value in values:
        return value
    raise GemspyError(
        f"The codebook's column {header!r} lacks a value that is needed, such as one for "
        "censoring. Add it, as in censored = [0]."
    )


def _typed(values: list[Label], column: Column, rows: Array | None = None) -> Any:
    """Values that a codebook lists, in the type of their column, at some positions among them.

    A file spells every code as text. None is a missing value.
    """
    keys = [value_key(value) for value in values]
    positions = np.arange(len(values)) if rows is None else rows
    is_numeric = column.type in ("integer", "number", "boolean")
    if is_numeric and all(key is None or isinstance(key, int | float) for key in keys):
        numbers = np.array(keys, float)[positions]
        if np.isnan(numbers).any() or column.type == "number":
            return numbers
        return numbers.astype(bool if column.type == "boolean" else np.int64)
    cells = np.array(values, object)[positions]
    if column.type == "category":
        return pd.Categorical(cells, pd.Index([*dict.fromkeys(values)], dtype=object).dropna())
    return cells


def with_integer_type(values: pd.Series, column: Column) -> pd.Series:
    """The values of an integer column as integers, if gaps have made floats of them."""
    is_float = values.dtype.kind == "f"
    if column.type == "integer" and is_float and (values.dropna() % 1 == 0).all():
        return values.astype("Int64")
    return values
