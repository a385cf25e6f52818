"""The data of one transition, and what fitting a family to them gives."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Mask, Value
from gemspy._basics.checks import GemspyError, listed, plain
from gemspy._basics.extras import need
from gemspy._basics.foreign import plain_column
from gemspy._estimators.hazards import Spells
from gemspy._laws.fitted import Design, Predictor
from gemspy._laws.timing import Timing


@dataclass(frozen=True)
class Sample:
    """The stays that could have ended in a transition."""

    name: str
    #: What ends the names of its parameters, such as ``_1_2``.
    suffix: str
    family: str
    spells: Spells
    ended: Mask
    weighted: bool
    design: Design | None
    #: Stays by terms, without an intercept.
    regressors: Array
    terms: list[str]

    def refuse(self, fault: str, mend: str) -> NoReturn:
        """Say why there is no fit."""
        raise GemspyError(f"The {self.family} fit of {self.name!r} {fault}. {mend}")

    def with_covariates(
        self, name: str, link: Callable[[Value], Value] = np.exp
    ) -> Predictor | str:
        """The argument of a law that a parameter and the regressors make up."""
        if self.design is None:
            return name + self.suffix
        return Predictor(self.design, f"beta{self.suffix}", name + self.suffix, link, skip=1)

    def hazard_ratio(self) -> Predictor | None:
        """The hazard ratio that the regressors give, if there are any."""
        return Predictor(self.design, f"beta{self.suffix}", skip=1) if self.design else None


@dataclass(frozen=True)
class Fitted:
    """A law, and its parameters on the scale on which they are normal: its own, then the terms."""

    law: Timing
    #: From the name of each of its own to whether it is on the log scale.
    logged: dict[str, bool]
    values: Array
    covariance: Array
    log_likelihood: float
    hazard_ratio: Predictor | str | None = None
    #: Parameters that the data put at 0.
    zeros: list[str] = field(default_factory=list)


def regressors_of(
    formula: object, baseline: pd.DataFrame, person: Array, name: str
) -> tuple[Design | None, Array, list[str]]:
    """What a formula makes of the covariates of the people of some stays."""
    if formula is None:
        return None, np.empty((len(person), 0)), []
    formulaic = need("formulaic", "fit", "A formula")
    if not isinstance(formula, str):
        raise GemspyError(f"formula must be text such as 'age + sex'; got {formula!r:.60}.")
    people, row = np.unique(person, return_inverse=True)
    table = baseline.iloc[people].copy()
    for position in range(table.shape[1]):
        one = plain_column(table.iloc[:, position])
        one = one.cat.remove_unused_categories() if one.dtype == "category" else one
        table.isetitem(position, one)  # type: ignore[arg-type]
    try:
        spec = formulaic.Formula(f"{formula.lstrip('~ ')} + 1")
        for column in (c for c in spec.required_variables if c in table):
            for who in table.index[table[column].isna()][:1]:
                raise GemspyError(
                    f"The covariate {column!r} of {name!r} is missing for person {plain(who)!r}, "
                    f"and for {table[column].isna().sum():,} in all. Impute it, or leave them out."
                )
        with np.errstate(all="ignore"):
            matrix = spec.get_model_matrix(table, context={}, na_action="ignore")
        values, terms = np.asarray(matrix, float)[row, 1:], list(matrix.columns[1:])
    except (formulaic.errors.FormulaicError, AttributeError, SyntaxError, TypeError) as error:
        raise GemspyError(
            f"The formula {formula!r} of {name!r} cannot be used: {error} Give its right-hand side "
            f"only, from the baseline columns {listed(baseline.columns, 30)}. Write R's factor(x) "
            "as C(x), and x^2 as I(x**2)."
        ) from None
    for k, term in enumerate(terms):
        if not np.isfinite(values[:, k]).all():
            raise GemspyError(f"The term {term!r} of {name!r} is not finite for everybody.")
        centred = values[:, : k + 1] - values[:, : k + 1].mean(axis=0)
        if np.ptp(values[:, k]) == 0 or np.linalg.matrix_rank(centred / centred.std(axis=0)) <= k:
            raise GemspyError(
                f"Among those at risk of {name!r}, the term {term!r} is constant or follows from "
                "the others. Drop it from that transition's formula."
            )
    return (Design(matrix.model_spec) if terms else None), values, terms


def sandwich(sample: Sample, bread: Array, scores: Array) -> Array:
    """The covariance under design weights, from each stay's score."""
    weighted = pd.DataFrame(scores * sample.spells.weight[:, None])
    totals = weighted.groupby(sample.spells.person).sum().to_numpy()
    return np.asarray(bread @ totals.T @ totals @ bread)
