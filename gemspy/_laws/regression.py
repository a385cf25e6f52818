"""An argument of a law that is a function of a linear predictor, as in a survival regression."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from gemspy._basics.arrays import Array, Value
from gemspy._functions.function import Routine
from gemspy._people.subset import Subset


class DesignSource(Protocol):
    """Anything that builds a design matrix from people's covariates."""

    @property
    def columns(self) -> Sequence[str]:
        """The names of the covariates that it reads."""

    @property
    def inputs(self) -> frozenset[str]:
        """Where it finds them, by the names that a user's function would use, such as ``"bl"``."""

    def __call__(self, subset: Subset) -> Array:
        """The design matrix, of shape (people, regressors)."""


class Predictor(Routine[Value]):
    """The value ``link(offset + design @ coefficients)`` for each person.

    Parameters
    ----------
    design
        Builds the design matrix.
    coefficients, offset
        Numbers, or the name of the parameter that holds them. With ``link=np.exp``, an offset
        that is a name is on its natural scale, and so multiplies the result.
    link
        The inverse link function.
    """

    def __init__(
        self,
        design: DesignSource,
        coefficients: Array | str,
        offset: float | str = 0.0,
        link: Callable[[Value], Value] = np.exp,
    ) -> None:
        names = [name for name in (offset, coefficients) if isinstance(name, str)]
        text = f"regression({', '.join([*design.columns, *names])})"
        super().__init__(text, design.inputs.union(names))
        self.design = design
        self.coefficients = coefficients
        self.offset = offset
        self.link = link

    def __call__(self, subset: Subset, t: Value | None = None) -> Value:
        """The value for each person, which is the same at every time ``t``."""
        beta = _look_up(self.coefficients, subset)
        linear_predictor = _look_up(self.offset, subset)
        if self.link is np.exp and isinstance(self.offset, str):
            linear_predictor = np.log(linear_predictor)
        matrix = subset.cached((Predictor, id(self.design)), lambda: self.design(subset))
        # Term by term, since a product of matrices is rounded by the number of people.
        for column, coefficient in zip(matrix.T, np.asarray(beta), strict=True):
            linear_predictor = linear_predictor + column * coefficient
        return self.link(linear_predictor)


class ProductOfRatios(Routine[Value]):
    """The product of some hazard ratios, each a routine or the name of a parameter."""

    def __init__(self, factors: Sequence[Routine[Value] | str]) -> None:
        needs = [{one} if isinstance(one, str) else one.needs for one in factors]
        super().__init__(" × ".join(map(str, factors)), frozenset().union(*needs))
        self.factors = factors

    def __call__(self, subset: Subset, t: Value | None = None) -> Value:
        """The value for each person, which is the same at every time ``t``."""
        product: Value = 1.0
        for factor in self.factors:
            product = product * (
                subset.parameter(factor) if isinstance(factor, str) else factor(subset)
            )
        return product


def _look_up(given: Value | str, subset: Subset) -> Value:
    """The value of a parameter that is given by name, or else the numbers that are given."""
    return subset.parameter(given) if isinstance(given, str) else given
