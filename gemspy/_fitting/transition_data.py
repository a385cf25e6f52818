"""The data from which one transition's hazard is estimated."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Times, Value
from gemspy._basics.checks import GemspyError, Suggestion
from gemspy._estimators.risk_sets import RiskIntervals
from gemspy._fitting.design import RegressionDesign
from gemspy._fitting.options import Move, parameter_suffix
from gemspy._fitting.strata import Strata
from gemspy._laws.base import Law
from gemspy._people.subset import Subset


@dataclass(frozen=True)
class BackgroundHazard:
    """The known hazard of a life table, to which an excess hazard model adds the fitted one.

    Its methods take rows of a `TransitionData`, and times on that transition's clock.
    """

    #: The life table, in the unit of the data's times.
    law: Law
    #: The person of each row.
    people: Subset
    #: For each row, the age minus the reading of the transition's clock.
    age_offset: Array

    @np.errstate(all="ignore")
    def hazard(self, rows: Index, t: Times) -> Value:
        """The background hazard of each of the rows at its time ``t``."""
        return self.law.hazard_at(self.people.take(rows), t + self.age_offset[rows])

    @np.errstate(all="ignore")
    def integrated_hazard(self, rows: Index, since: Times, until: Times) -> Value:
        """The integral of the background hazard of each of the rows between two times."""
        offset = self.age_offset[rows]
        return self.law.integrated_hazard(self.people.take(rows), since + offset, until + offset)


@dataclass(frozen=True)
class TransitionData:
    """The rows at risk of one transition, in counting-process form, with its model's options.

    A row is a stay in the transition's source state or, where a covariate changes during the
    stay, a part of one.
    """

    move: Move
    name: str
    family: str
    clock: str
    #: Each row's person, weight and interval at risk, on the transition's clock.
    spells: RiskIntervals
    #: Which rows end in this transition. The others count as censored.
    is_event: Mask
    #: Which rows are a whole stay of no length.
    zero_length: Mask
    design: RegressionDesign | None
    #: The design matrix without an intercept, of shape (rows, terms).
    regressors: Array
    cure: bool
    background: BackgroundHazard | None
    #: For a Cox model with a baseline hazard for each stratum.
    strata: Strata | None = None
    #: The last jump of any Cox baseline in the fit. Where baselines are estimated from different
    #: rows, it gives the ramps of competing `Steps` one width.
    last_jump: float | None = None

    @property
    def stratum(self) -> Index:
        """The number of each row's stratum, which is 0 without strata."""
        return np.zeros(len(self.is_event), np.intp) if self.strata is None else self.strata.codes

    @property
    def suffix(self) -> str:
        """What ends the names of the transition's parameters, such as ``_1_2``."""
        return parameter_suffix(self.move)

    @property
    def terms(self) -> list[str]:
        """The names of the columns of `regressors`."""
        return self.design.terms if self.design else []

    def refuse(self, fault: str, advice: str, suggestion: Suggestion | None = None) -> NoReturn:
        """Raise the error that says why this transition cannot be fitted, and what to do."""
        raise GemspyError(
            f"The {self.family} fit of {self.name!r} {fault}. {advice}",
            suggestions=[] if suggestion is None else [suggestion],
        )
