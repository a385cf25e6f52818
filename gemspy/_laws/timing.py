"""A timing law as users see it."""

from __future__ import annotations

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, as_numbers
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Numbers
from gemspy._laws.base import Law
from gemspy._people.baseline import BaselineTable


class Timing:
    """A law for the time at which a timer fires; the base of all the timing laws.

    Any argument of a law may be a number, the name of a parameter, or a function. The methods
    evaluate the law for one person.
    """

    def __init__(self, law: Law) -> None:
        self._inner = law
        if type(self) is not Timing:
            law.title = type(self).__name__

    def __repr__(self) -> str:
        return repr(self._inner)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Timing) and self._inner == unwrap(other)

    def __hash__(self) -> int:
        return hash(self._inner)

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"A timing law cannot be changed. Make a new one to set {name}.")
        super().__setattr__(name, value)

    def hazard(
        self, times: Numbers, *, baseline: BaselineTable | None = None, **parameters: Numbers
    ) -> Array:
        """The hazard.

        Parameters
        ----------
        times : float or array-like
            Readings of the law's clock.
        baseline : dict, optional
            One person's covariates, if the law uses any.
        **parameters
            Values of the parameters that the law names.

        Returns
        -------
        numpy.ndarray
            In the shape of `times`.
        """
        return self._inner.evaluate(self._inner.rate, times, baseline, parameters)

    def cumulative_hazard(
        self, times: Numbers, *, baseline: BaselineTable | None = None, **parameters: Numbers
    ) -> Array:
        """The hazard integrated from 0. The arguments are those of `hazard`."""
        return self._inner.evaluate(
            lambda s, t: self._inner.spent(s, 0.0, t), times, baseline, parameters
        )

    def survival(
        self, times: Numbers, *, baseline: BaselineTable | None = None, **parameters: Numbers
    ) -> Array:
        """The probability of not having fired. The arguments are those of `hazard`."""
        return np.exp(-self.cumulative_hazard(times, baseline=baseline, **parameters))

    def quantile(
        self, shares: Numbers, *, baseline: BaselineTable | None = None, **parameters: Numbers
    ) -> Array:
        """The time by which these shares have fired; infinite if they never do.

        The other arguments are those of `hazard`.
        """
        given = as_numbers("shares", shares)
        if not np.all((given > 0) & (given < 1)):
            raise GemspyError("shares must lie strictly between 0 and 1.")
        return self._inner.evaluate(
            lambda subset, p: self._inner.reach(subset, 0.0, -np.log1p(-p), np.inf),
            *(shares, baseline, parameters),
            bounded=False,
        )
