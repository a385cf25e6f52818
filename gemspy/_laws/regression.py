"""The argument of a law that covariates and their coefficients make up."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from gemspy._basics.arrays import Array, Value
from gemspy._functions.function import Routine
from gemspy._people.subset import Subset


class Regressors(Protocol):
    """Turns people's covariates into the terms of a regression."""

    @property
    def columns(self) -> Sequence[str]:
        """The covariates that it reads."""

    @property
    def inputs(self) -> frozenset[str]:
        """Where it finds them, as a function's arguments would say."""

    def __call__(self, subset: Subset) -> Array:
        """People by terms."""


class Predictor(Routine[Value]):
    """``link(offset + regressors · coefficients)``. Each is numbers, or a parameter's name.

    With ``link=np.exp``, a named offset is on its natural scale, and multiplies.
    """

    def __init__(
        self,
        design: Regressors,
        coefficients: Array | str,
        offset: float | str = 0.0,
        link: Callable[[Value], Value] = np.exp,
    ) -> None:
        names = [name for name in (offset, coefficients) if isinstance(name, str)]
        text = f"regression({', '.join([*design.columns, *names])})"
        super().__init__(text, design.inputs.union(names))
        self.design, self.coefficients, self.offset, self.link = design, coefficients, offset, link

    def __call__(self, subset: Subset, t: Value | None = None) -> Value:
        """Its value for each person."""
        beta, offset = (
            subset.parameter(x) if isinstance(x, str) else x
            for x in (self.coefficients, self.offset)
        )
        regressors = subset.kept((Predictor, id(self.design)), lambda: self.design(subset))
        multiplies = self.link is np.exp and isinstance(self.offset, str)
        total: Value = np.log(offset) if multiplies else offset
        # Term by term, as a product of matrices rounds by the number of people.
        for column, coefficient in zip(regressors.T, np.asarray(beta), strict=True):
            total = total + column * coefficient
        return self.link(total)
