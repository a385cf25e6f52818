"""What the likelihood of one transition must provide, and the law that its maximum gives.

A parameter appears on three scales:

- The *natural* scale is that of the law, such as a positive Weibull scale.
- The *link* scale is its log, its logit or itself. There the estimate is about normal.
- The *working* parameters are linear combinations of those on the link scale, with the covariates
  centred, chosen so that the maximisation is well conditioned.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from gemspy._basics.arrays import Array, Value
from gemspy._fitting.anchor import HazardAnchor
from gemspy._fitting.newton import LikelihoodDerivatives
from gemspy._fitting.transition_data import TransitionData
from gemspy._functions.function import Routine
from gemspy._laws.regression import Predictor
from gemspy._laws.timing import Timing


@dataclass(frozen=True)
class FittedLaw:
    """One transition's law, and the estimates of its parameters."""

    law: Timing
    hazard_ratio: Routine[Value] | str | None
    #: The link scale of each of the law's own parameters, by name.
    scales: Mapping[str, str]
    #: On the link scale: the law's own parameters, the coefficients, and then for a Cox model the
    #: factors on its baseline hazard.
    values: Array
    #: The derivatives of the values by the working parameters, and then by the baseline errors.
    jacobian: Array
    #: What the law adds to the number of parameters in the AIC, without the coefficients.
    degrees_of_freedom: int
    #: The rates that are estimated as exactly 0, and so are not among the values.
    zero_rates: list[str] = field(default_factory=list)
    #: For a Cox model, the variance of the relative error of each block of its baseline hazard,
    #: given the coefficients.
    baseline_variances: Array = field(default_factory=lambda: np.empty(0))
    #: For a Cox model, a function from each row's cluster to the clusters' influence on those
    #: errors, of shape (clusters, blocks).
    baseline_influence: Callable[[Array], Array] | None = None
    anchor: HazardAnchor | None = None
    #: For a Cox model, the law of each stratum that has events, by its number. `law` is the first.
    laws_by_stratum: Mapping[int, Timing] = field(default_factory=dict)


class TransitionLikelihood(Protocol):
    """One transition's log-likelihood.

    Its argument ``theta`` has the law's working parameters, and then the regression coefficients.
    """

    data: TransitionData
    #: The means of the regressors, at which the likelihood centres them.
    means: Array
    #: The names of the law's working parameters, and some starting values for them.
    names: list[str]
    starts: list[Array]
    #: Whether a coefficient is the log of a ratio of the "hazard" or of the "time".
    ratios: str
    #: The position of a parameter that left truncation may leave unidentified without harm to the
    #: hazard where people were seen. It is then held at its starting value.
    dispensable: int | None

    def log_likelihood(self, theta: Array) -> float:
        """The log-likelihood, or minus infinity or NaN where it does not exist."""

    def derivatives(self, theta: Array) -> LikelihoodDerivatives:
        """The gradient and the observed information of the log-likelihood."""

    def row_scores(self, theta: Array) -> Array:
        """Each data row's contribution to the gradient, of shape (rows, parameters)."""

    def fitted_law(self, theta: Array) -> FittedLaw:
        """The law that has these parameters."""


def regression_argument(
    data: TransitionData, intercept: str | None, scale: str = "log"
) -> Predictor | str | None:
    """The argument of a law, or the hazard ratio, that depends on a transition's covariates.

    It is the parameter ``intercept``, if there is one, with the linear predictor added on the
    given link scale. Without covariates it is just that parameter's name in the model.
    """
    parameter = None if intercept is None else intercept + data.suffix
    if data.design is None:
        return parameter
    inverse_link: Callable[[Value], Value] = np.exp if scale == "log" else np.asarray
    return Predictor(data.design, f"beta{data.suffix}", parameter or 0.0, inverse_link)
