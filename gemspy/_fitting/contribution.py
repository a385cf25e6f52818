"""One transition's share of the likelihood, and the law that its maximum gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from gemspy._basics.arrays import Array, Value
from gemspy._fitting.newton import Slopes
from gemspy._fitting.sample import Sample
from gemspy._laws.regression import Predictor
from gemspy._laws.timing import Timing


@dataclass(frozen=True)
class Anchor:
    """What the data know well of a law: the log of the hazard gathered where people were seen."""

    #: From parameters by draws, on their normal scales, to that log in the whole of a window or,
    #: if asked, in each of its thirds.
    summary: Callable[[Array, bool], Array]
    #: The position of the parameter that is moved to keep the whole normal.
    level: int
    #: About the standard error of a third.
    error: float


@dataclass(frozen=True)
class Fitted:
    """A law with its parameters on their normal scales: its own, the terms, and any factors."""

    law: Timing
    hazard_ratio: Predictor | str | None
    #: The scale of each of its own.
    scales: Mapping[str, str]
    values: Array
    #: How the values change with those of the search, and then with each source of noise.
    jacobian: Array
    #: The number of parameters that the likelihood has, besides the terms.
    count: int
    #: Parameters that the data put at 0.
    zeros: list[str] = field(default_factory=list)
    #: Relative errors of estimates that follow from the maximum: their variances under the model,
    #: and a function for each cluster's influence on them.
    noise: Array = field(default_factory=lambda: np.empty(0))
    influence: Callable[[Array], Array] | None = None
    anchor: Anchor | None = None


class Contribution(Protocol):
    """A log-likelihood of some values of about unit scale, followed by the coefficients."""

    sample: Sample
    #: The means of its regressors, from which they count in the search.
    mean: Array
    #: What those values stand for, and whether a coefficient is of the "hazard" or the "time".
    names: list[str]
    ratios: str
    starts: list[Array]
    #: The position of a value that is held where it is if the data say little about it.
    optional: int | None

    def value(self, at: Array) -> float:
        """The log-likelihood; minus infinity or NaN where there is none."""

    def slopes(self, at: Array) -> Slopes:
        """Its derivatives."""

    def scores(self, at: Array) -> Array:
        """Each row's share of the gradient."""

    def fitted(self, at: Array) -> Fitted:
        """The law."""


def predictor(sample: Sample, name: str | None, scale: str = "log") -> Predictor | str | None:
    """What a parameter, if there is one, and the covariates make together."""
    own = None if name is None else name + sample.suffix
    if sample.design is None:
        return own
    link: Callable[[Value], Value] = np.exp if scale == "log" else np.asarray
    return Predictor(sample.design, f"beta{sample.suffix}", own or 0.0, link)
