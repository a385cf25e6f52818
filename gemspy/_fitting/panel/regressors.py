"""The regressors of a panel model's transitions, centred and whitened for the maximisation."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._fitting.design import RegressionDesign, check_terms
from gemspy._fitting.formula import Formula
from gemspy._fitting.newton import whitening
from gemspy._fitting.panel.visits import PanelVisits
from gemspy._laws.regression import Predictor
from gemspy._people.block import RESERVED


@dataclass(frozen=True)
class WhitenedTerms:
    """A formula's terms, which the likelihood has centred, uncorrelated and of unit variance."""

    design: RegressionDesign | None
    #: Where they are among the regressors of all transitions.
    columns: slice
    means: Array
    #: The matrix from the coefficients of the whitened terms to those of the original ones.
    whitening: Array

    @property
    def terms(self) -> list[str]:
        """The names of the original terms."""
        return [] if self.design is None else self.design.terms

    def jacobian(self, n_periods: int, *, centred: bool) -> Array:
        """The matrix from a transition's working parameters to its log rates and coefficients.

        The rates are those at terms of 0 or, if ``centred``, at the means of the terms.
        """
        jacobian = np.eye(n_periods + len(self.means))
        jacobian[n_periods:, n_periods:] = self.whitening
        if not centred:
            jacobian[:n_periods, n_periods:] = -self.means @ self.whitening
        return jacobian

    def hazard_ratio(self, parameter: str, *, centred: bool) -> Predictor | None:
        """The hazard ratio for a model in which ``parameter`` has the coefficients."""
        if self.design is None:
            return None
        design = self.design.centred_at(self.means) if centred else self.design
        return Predictor(design, parameter)


def whitened_regressors(
    formulas: Mapping[str, Formula | None], visits: PanelVisits
) -> tuple[list[WhitenedTerms], Array]:
    """The terms of each transition, and the whitened values of all, of shape (rows, regressors).

    Transitions with the same formula have the same columns. A person's last row begins no
    interval, so it is left at 0.
    """
    rows = np.flatnonzero(~visits.is_last)
    table = visits.covariates.iloc[rows]
    # A model cannot have variables of these names.
    time_varying = [name for name in visits.time_varying() if name not in {*RESERVED, "state"}]
    no_terms = WhitenedTerms(
        design=None, columns=slice(0, 0), means=np.empty(0), whitening=np.empty((0, 0))
    )
    by_text: dict[str, WhitenedTerms] = {}
    regressors = np.empty((len(visits.person), 0))
    for name, formula in formulas.items():
        if formula is None or formula.text in by_text:
            continue
        design = RegressionDesign(formula, table, time_varying)
        if not design.terms:
            by_text[formula.text] = no_terms
            continue
        matrix = design.matrix(table)
        check_terms(matrix, design.terms, name)
        means = matrix.mean(axis=0)
        transform = whitening((matrix - means).T @ (matrix - means) / len(rows))
        columns = slice(regressors.shape[1], regressors.shape[1] + len(means))
        regressors = np.pad(regressors, ((0, 0), (0, len(means))))
        # Term by term, so that equal rows stay equal to the last digit.
        for centred_term, weights in zip((matrix - means).T, transform, strict=True):
            regressors[rows, columns] += centred_term[:, None] * weights
        by_text[formula.text] = WhitenedTerms(
            design=design, columns=columns, means=means, whitening=transform
        )
    terms = [no_terms if one is None else by_text[one.text] for one in formulas.values()]
    return terms, regressors
