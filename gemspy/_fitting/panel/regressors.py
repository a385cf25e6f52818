"""The regressors of each move of a panel model, on the scale on which they are searched."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._fitting.formula import Design, Formula, check_terms
from gemspy._fitting.newton import whitening
from gemspy._fitting.panel.visits import Visits
from gemspy._laws.regression import Predictor
from gemspy._people.block import RESERVED


@dataclass(frozen=True)
class Regressors:
    """A formula's terms. The search has them centred, uncorrelated and of unit variance."""

    design: Design | None
    #: Where they are among the regressors of all moves.
    columns: slice
    mean: Array
    #: From the coefficients of the search to those of the terms.
    units: Array

    @property
    def terms(self) -> list[str]:
        """Their names."""
        return [] if self.design is None else self.design.terms

    def jacobian(self, periods: int, centred: bool) -> Array:
        """From a move's values in the search to its coefficients and log rates.

        The rates are at terms of 0, or if ``centred`` at their means.
        """
        jacobian = np.eye(periods + len(self.mean))
        jacobian[periods:, periods:] = self.units
        jacobian[:periods, periods:] = 0 if centred else -self.mean @ self.units
        return jacobian

    def hazard_ratio(self, coefficients: str, centred: bool) -> Predictor | None:
        """What multiplies those rates in a model."""
        if self.design is None:
            return None
        return Predictor(
            self.design.counted_from(self.mean) if centred else self.design, coefficients
        )


def regressors_of(
    formulas: Mapping[str, Formula | None], visits: Visits
) -> tuple[list[Regressors], Array]:
    """Those of each move, and their values as rows by terms. One formula is worked out once."""
    rows = np.flatnonzero(~visits.closes)
    table = visits.covariates.iloc[rows]
    changing = [name for name in visits.changing() if name not in {*RESERVED, "state"}]
    none = Regressors(None, slice(0, 0), np.empty(0), np.empty((0, 0)))
    known, terms = dict[str, Regressors](), np.empty((len(visits.person), 0))
    for name, formula in formulas.items():
        if formula is None or formula.text in known:
            continue
        design = Design(formula, table, changing)
        if not design.terms:
            known[formula.text] = none
            continue
        values = design.matrix(table)
        check_terms(values, design.terms, name)
        mean = values.mean(axis=0)
        units = whitening((values - mean).T @ (values - mean) / len(rows))
        columns = slice(terms.shape[1], terms.shape[1] + len(mean))
        terms = np.pad(terms, ((0, 0), (0, len(mean))))
        # Term by term, so that equal rows stay equal to the last digit.
        for centred, own in zip((values - mean).T, units, strict=True):
            terms[rows, columns] += centred[:, None] * own
        known[formula.text] = Regressors(design, columns, mean, units)
    return [none if one is None else known[one.text] for one in formulas.values()], terms
