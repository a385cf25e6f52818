"""The form of the real table, in which synthetic people are written: its codebook and its types."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, spread
from gemspy._basics.checks import GemspyError, GemspyWarning, listed, one_of
from gemspy._basics.inputs import Label
from gemspy._basics.silence import ignoring
from gemspy._codebooks.columns import Column
from gemspy._files.dates import date_format, days_of
from gemspy._files.read import need_column, read_compact
from gemspy._fitting.flexible.variables import (
    LEAST_COUNT,
    Quantity,
    Variable,
    rounded,
    rounding_step,
)
from gemspy._histories.table import HistoryTable
from gemspy._layouts.read import read_by_codebook
from gemspy._layouts.table import as_covariate
from gemspy._layouts.write import as_written, write_by_codebook
from gemspy._proposals.times import DATE_OF_TIME_0
from gemspy._synthesis.columns import TREATMENTS, Serials, Treatment, treatment_of
from gemspy._synthesis.generator import Batch, as_histories
from gemspy._synthesis.ties import find_formula, is_bound


def with_dates_of_time_0(histories: HistoryTable, table: pd.DataFrame) -> HistoryTable:
    """The histories with a column of first dates as their origin, though reading left it out."""
    rules = histories.rules
    assert rules is not None
    for header, column in rules.columns.items():
        if column.note == DATE_OF_TIME_0 and histories.origins is None:
            is_text = column.type not in ("date", "datetime")
            written = date_format(table[header], rules.dayfirst) if is_text else None
            origin = replace(column, role="origin", format=written, note="")
            dated = replace(rules, columns={**rules.columns, header: origin})
            with suppress(GemspyError), ignoring(GemspyWarning):
                again = read_by_codebook(read_compact(table), dated, drop=True)
                if again.size == histories.size:
                    return replace(again, excluded=histories.excluded)
    return histories


class TableForm:
    """Decides what becomes of each column of a real table, and writes new people like it.

    Attributes
    ----------
    treatments : dict
        By header, in the table's order.
    rules : Rules
        The codebook of the synthetic table.
    covariates : list
        The variables to model, named as in the histories' baseline.
    """

    def __init__(
        self, histories: HistoryTable, table: pd.DataFrame, wanted: Mapping[Label, str]
    ) -> None:
        assert histories.rules is not None
        self.outline = histories.outline
        self.rules = histories.rules
        wanted = {need_column(table, "The table", name): kind for name, kind in wanted.items()}
        self.treatments: dict[Label, Treatment] = {}
        columns: dict[Label, Column] = {}
        for header in table.columns:
            column = self.rules.columns.get(header, Column("unused", note="not in the codebook"))
            if header == self.rules.origin:
                column = replace(column, role="origin")
            treatment = self._treatment(header, column, histories, wanted.get(header))
            self.treatments[header] = treatment
            if treatment.kind == "omit":
                column = replace(column, role="unused")
            columns[header] = replace(column, covariate=False)
        self.rules = replace(self.rules, columns=columns)
        self.covariates: list[Variable] = [
            one.variable for one in self.treatments.values() if one.variable is not None
        ]
        self._serials = {
            header: Serials.unlike(_plain(table[header]))
            for header, treatment in self.treatments.items()
            if treatment.kind == "invent"
        }
        self._dtypes = {
            header: _safe_dtype(table[header], is_invented=header in self._serials)
            for header in table.columns
        }
        self._steps_of_copies = {
            header: rounding_step(table[header].to_numpy(float))
            for header, column in columns.items()
            if column.factor is not None
        }
        self._date_columns = self._forms_of_dates(table)

    def _treatment(
        self, header: Label, column: Column, histories: HistoryTable, wanted: str | None
    ) -> Treatment:
        if wanted is not None:
            one_of(f"treat[{header!r}]", wanted, list(TREATMENTS))
            if column.role != "covariate":
                raise GemspyError(
                    f"treat= is for covariates, and {header!r} has the role {column.role!r}. The "
                    f"covariates are {listed(self.rules.headers('covariate'), 30)}."
                )
        if column.role == "person":
            return Treatment("invent", "it says who a person is")
        if column.role == "unused":
            # A column that the reader sets aside has a note, and one that the user does has none.
            return Treatment(
                "omit", column.note or "it is no covariate", is_asked_for=not column.note
            )
        if column.role != "covariate":
            return Treatment("history")
        name = as_covariate(header)
        if name not in histories.baseline:
            return Treatment("omit", "it changes over time")
        treatment = treatment_of(name, histories.baseline[name], self.rules.dayfirst, wanted)
        variable = treatment.variable
        if wanted is None and isinstance(variable, Quantity):
            values = variable.encode(histories.baseline[name])
            if _tells_of_follow_up(values, histories):
                return Treatment(
                    "omit", "it tells when follow-up ended, so it was not known at entry"
                )
        return treatment

    def _forms_of_dates(self, table: pd.DataFrame) -> dict[Label, Column]:
        """For each covariate of dates that are written as text or digits, how they are written."""
        forms = {}
        for header, treatment in self.treatments.items():
            variable = treatment.variable
            column = self.rules.columns[header]
            is_dated = isinstance(variable, Quantity) and variable.kind == "dates"
            if is_dated and column.type not in ("date", "datetime"):
                assert isinstance(variable, Quantity)
                written = date_format(table[header], variable.dayfirst)
                forms[header] = replace(column, format=written)
        return forms

    def write(self, batch: Batch, first: int) -> pd.DataFrame:
        """Some people as rows of the table. `first` is the number of those written before."""
        n = batch.part.n
        person = self.rules.header("person")
        ids = pd.RangeIndex(n) if person is None else self._serials[person].take(first, n)
        baseline = batch.baseline.copy()
        for header, column in self._date_columns.items():
            name = as_covariate(header)
            baseline[name] = as_written(days_of(pd.Index(baseline[name]), None), column)
        for header, serials in self._serials.items():
            if header != person:
                baseline[as_covariate(header)] = serials.take(first, n)
        histories = as_histories(batch._replace(baseline=baseline), self.outline, ids)
        table = write_by_codebook(replace(histories, rules=self.rules), self.rules)
        for header, step in self._steps_of_copies.items():
            table[header] = rounded(table[header].to_numpy(float), step)
        return table

    def in_real_types(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with each column in the type of the real one, if its values allow that."""
        for header in table.columns:
            with suppress(TypeError, ValueError, OverflowError):
                column = table[header]
                dtype = self._dtypes[header]
                if isinstance(dtype, pd.DatetimeTZDtype):
                    column = column.dt.tz_localize("UTC")
                typed = column.astype(dtype)
                loses_digits = typed.dtype.kind in "iub" and not (typed == column).all()
                if not loses_digits and typed.count() == column.count():
                    table[header] = typed
        return table


def _tells_of_follow_up(values: Array, histories: HistoryTable) -> bool:
    """Whether a quantity follows from the end of follow-up, or is a time that never passes it."""
    part = histories.parts[0]
    start = np.array(spread(part.start, part.n), float)
    end = start.copy()
    np.maximum.at(end, part.person, part.exit)
    times: dict[Label, Array] = {"start": start, "end": end}
    if histories.origins is not None:
        times["origin"] = histories.origins
    formula = find_formula(values, times)
    if formula is not None:
        return "end" in formula.parents
    return is_bound(values, end) and not is_bound(values, start)


def _plain(column: pd.Series) -> pd.Series:
    """A column's known values, without categories."""
    return column.dropna().astype(object).infer_objects()


def _safe_dtype(column: pd.Series, *, is_invented: bool) -> Any:
    """A column's type, without the rare categories that it would otherwise list."""
    dtype = column.dtype
    if not isinstance(dtype, pd.CategoricalDtype):
        return dtype
    if is_invented:
        return "category"
    counts = column.value_counts(sort=False)
    is_safe = ((counts == 0) | (counts >= LEAST_COUNT)).to_numpy()
    return pd.CategoricalDtype(dtype.categories[is_safe], dtype.ordered)
