"""The people in a fit: their rows, their covariates, and what is done about missing values."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Mask, spread
from gemspy._basics.checks import GemspyError, listed, matching, plain, unknown, warn
from gemspy._basics.inputs import Label
from gemspy._estimators.risk_sets import RiskIntervals
from gemspy._fitting.design import RegressionDesign, check_terms
from gemspy._fitting.formula import Formula
from gemspy._fitting.growing import growing_covariates
from gemspy._fitting.transition_data import BackgroundHazard
from gemspy._histories.parts import concatenate_parts
from gemspy._histories.table import HistoryTable
from gemspy._laws.age_units import (
    age_scale_of,
    birth_on_clock_of,
    check_life_tables,
    in_unit_of_time,
    life_tables_in,
    warn_of_ages_in_years,
)
from gemspy._laws.base import Law
from gemspy._laws.lifetable import MAX_AGE
from gemspy._people.block import Baseline
from gemspy._people.detached import detached_people

#: With fewer clusters than this, the sandwich estimate of a variance is plainly too small.
_FEW_CLUSTERS = 10
#: If somebody is this old at entry, the ages are taken to be in years.
_ADULT_AGE = 18


class NeededColumn(NamedTuple):
    """A column that must not be missing."""

    name: Label
    #: The state in which people need it, or None for all states.
    state: int | None
    #: What needs it, as a message should name it.
    place: str


class PeopleInFit:
    """The histories that are being fitted, in memory, with the covariates of each row.

    Attributes
    ----------
    stays : Part
        Everybody's stays, with their own design weights.
    rows : Part
        The stays, split where a covariate in use changes, and with relative weights.
    baseline : DataFrame
        The covariates that do not change, with a row for each person.
    columns : list
        The names of all covariates, with those that change over time.
    """

    def __init__(self, table: HistoryTable) -> None:
        self.stays = concatenate_parts(list(table.parts))
        self.baseline = table.baseline
        self._ids = table.ids
        self._unit = table.outline.unit
        periods = self.stays.periods
        self._time_varying: list[Label] = [] if periods is None else list(periods.values)
        self.columns: list[Label] = [*self.baseline, *self._time_varying]
        self.split_at_changes(())

    def split_at_changes(self, covariates: Collection[Label]) -> None:
        """Make `rows` from the stays, split wherever one of these covariates may change."""
        self._covariates = covariates
        self.rows = self.stays
        if self.stays.weight is not None:
            # With the design weights, the likelihood would be that of the whole population.
            self.rows = replace(self.stays, weight=self.stays.relative_weights)
        self._row_values = pd.DataFrame()
        if not set(covariates).isdisjoint(self._time_varying):
            self.rows, self._row_values = self.rows.split()

    def _covariate_table(self, columns: Iterable[Label], rows: Index) -> pd.DataFrame:
        """The values of some covariates in some of the `rows`."""
        values = {}
        for name in columns:
            if name in self._row_values:
                values[name] = self._row_values[name].array[rows]
            elif name in self.baseline:
                values[name] = self.baseline[name].array[self.rows.person[rows]]
            else:  # A formula's only other name is that of the time of entry to the state.
                values[name] = pd.array(self.rows.entered()[rows], float)
        return pd.DataFrame(values, range(len(rows)))

    def handle_missing(self, needed: Iterable[NeededColumn], *, drop: bool) -> None:
        """Refuse people who lack a needed column or, with ``drop``, leave them out altogether."""
        n = self.rows.n
        dropped = np.zeros(n, bool)
        incomplete: list[Label] = []
        for column in needed:
            lacking = self._people_to_drop(column, allowed=drop)
            if lacking.any() and column.name not in incomplete:
                incomplete.append(column.name)
            dropped |= lacking
        names = listed(incomplete)
        if dropped.all():
            raise GemspyError(f"Everybody lacks one of {names}, so nobody is left to fit.")
        if dropped.any():
            warn(f"{dropped.sum():,} of {n:,} people lack {names}, and are left out.")
            self.stays = self.stays.select(~dropped)
            self._ids = self._ids[~dropped]
            self.baseline = self.baseline[~dropped]
            self.split_at_changes(self._covariates)

    def _people_to_drop(self, column: NeededColumn, *, allowed: bool) -> Mask:
        """Who must be left out for lack of a column. It is an error, unless it is ``allowed``."""
        person, n = self.rows.person, self.rows.n
        rows = np.flatnonzero((self.rows.state == column.state) | (column.state is None))
        is_missing = self._covariate_table([column.name], rows)[column.name].isna().to_numpy()
        lacking: Mask = np.bincount(person[rows[is_missing]], minlength=n) > 0
        if not lacking.any():
            return lacking
        if not allowed:
            raise GemspyError(
                f"The covariate {column.name!r} of {column.place} is missing for person "
                f"{plain(self._ids[int(lacking.argmax())])!r}, and for {lacking.sum():,} in "
                'all. Impute it, or leave them out with missing="drop".',
                suggestions=[{"missing": "drop"}],
            )
        if column.name in self._row_values:
            return lacking
        missing_at_baseline: Mask = self.baseline[column.name].isna().to_numpy()
        never_in_state = np.bincount(person[rows], minlength=n) == 0
        if missing_at_baseline[never_in_state].all():
            # The column is recorded only on reaching the state, so the others cannot have it.
            return lacking
        # To drop only those who reach the state would be to select on the outcome.
        return missing_at_baseline

    def regressors(
        self, formula: Formula | None, state: int, name: str, *, common_design: bool
    ) -> tuple[RegressionDesign | None, Array]:
        """The design of a transition's formula, and its matrix for the rows in the source state.

        The design takes its levels and statistics, such as means and knots, from those rows, or
        with ``common_design`` from the rows in all states. It is None if there are no terms.
        """
        rows = np.flatnonzero(self.rows.state == state)
        if formula is None:
            return None, np.empty((len(rows), 0))
        reference = np.arange(len(self.rows.state)) if common_design else rows
        if set(self.baseline).issuperset(formula.columns):
            # Each person counts once, however many rows they have.
            _, first_rows = np.unique(self.rows.person[reference], return_index=True)
            reference = reference[first_rows]
        design = RegressionDesign(
            formula, self._covariate_table(formula.columns, reference).dropna(), self._time_varying
        )
        matrix = design.matrix(self._covariate_table(formula.columns, rows))
        check_terms(matrix, design.terms, name)
        return (design if design.terms else None), matrix

    def check_ages(self, spells: RiskIntervals, name: str) -> None:
        """Warn if, on the age clock, times in days or months seem to be added to ages in years."""
        ages = self.baseline[self.baseline_column("age", name)]
        oldest_at_entry = ages.max()
        oldest = spells.until.max()
        if _ADULT_AGE <= oldest_at_entry < MAX_AGE < oldest:
            warn(
                f"On the age clock of {name!r}, nobody is older than {oldest_at_entry:.3g} at "
                f"entry, but somebody reaches {oldest:,.0f}. The times must be in the unit of the "
                'ages: divide them, or read dates with unit="years".',
                suggestions=[{"unit": "years"}],
            )
        else:
            warn_of_ages_in_years(self._unit, ages.to_numpy(), f"transition {name!r}")

    def background(
        self, law: Law, spells: RiskIntervals, state: int, name: str
    ) -> BackgroundHazard:
        """A life table's hazard for the ``spells`` of the transition ``name`` out of a state."""
        place = f"the background of {name!r}"
        baseline = Baseline(self.rows.baseline)
        start = self.rows.start
        law = in_unit_of_time(law, self._unit, {})
        ages = self.baseline[self.baseline_column("age", place)].to_numpy()
        check_life_tables(life_tables_in(law), self._unit, ages, place)
        birth = birth_on_clock_of(
            law, detached_people(spells.person, place, baseline=baseline, start=start)
        )
        exit_ages = RiskIntervals.of(self.rows, state, "forward").until - birth
        oldest = exit_ages.max()
        if oldest > max(MAX_AGE * age_scale_of(law), 2 * law.breaks().max(initial=0)):
            raise GemspyError(
                f"In {place}, somebody reaches the age of {oldest:,.0f}. The times must be in the "
                'unit of the ages: divide them, or read dates with unit="years".',
                suggestions=[{"unit": "years"}],
            )
        people = detached_people(spells.person, place, baseline=baseline, start=start, origin=birth)
        return BackgroundHazard(law=law, people=people, age_offset=exit_ages - spells.until)

    def growing_covariates(self) -> tuple[str, ...]:
        """The covariates in use that grow with time within a person, as current age does."""
        periods = self.stays.periods
        if periods is None:
            return ()
        in_use = [name for name in self._time_varying if name in self._covariates]
        return growing_covariates(periods.person, periods.values[in_use])

    def columns_read_by(self, life_table: Law) -> list[Label]:
        """The baseline columns that a life table reads, found by evaluating it for one person."""
        baseline = Baseline(self.stays.baseline)
        most_complete = self.baseline.isna().sum(axis=1).to_numpy().argmin()
        person = detached_people(np.array([most_complete]), "the background", baseline=baseline)
        life_table.hazard_at(person, np.array([life_table.breaks().max(initial=0)]))
        return [name for name in self.baseline if name in baseline.read]

    def baseline_column(self, name: Label, place: str) -> Label:
        """The baseline's own spelling of a column that ``place`` needs, which must be there."""
        self.stays.refuse_changing([name], place)
        spelling = matching(name, self.baseline)
        if spelling not in self.baseline:
            raise unknown("baseline column", name, self.baseline, place)
        return spelling

    def clusters(self, column: Label | None) -> Array:
        """The number of each person's cluster. Without a column, each person is a cluster."""
        if column is None:
            codes = np.arange(self.rows.n)
            what = "people"
        else:
            codes, _ = pd.factorize(self.baseline[column])
            what = f"clusters of {column!r}"
        count = codes.max() + 1
        if count < 2:
            raise GemspyError(f"Robust errors need several {what}. Pass robust=False.")
        if count < _FEW_CLUSTERS:
            warn(f"There are only {count} {what}, so the robust errors are likely too small.")
        return codes

    def delayed_entries(self, state: int) -> Mask:
        """The people with delayed entry in a state, unless the data give the time spent in it."""
        stays = self.stays
        delayed = (stays.initial == state) & (spread(stays.start, stays.n) > 0)
        return np.asarray(delayed & ~np.any(stays.elapsed))
