"""The public base class of the timing laws, which evaluates a law for one person."""

from __future__ import annotations

import numpy as np

from gemspy._basics.arrays import Array, Value
from gemspy._basics.checks import GemspyError, as_numbers
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Numbers
from gemspy._laws.base import Law
from gemspy._people.baseline import BaselineTable
from gemspy._people.subset import Subset


@entry_point
class Timing:
    """A law for the time at which a timer fires; the base of all the timing laws.

    Any argument of a law may be a number, the name of a parameter, or a function. The methods
    evaluate the law for one person. To make a law, call a subclass such as `Weibull`.

    Notes
    -----
    A time is simulated by inversion: it is the time at which the cumulative hazard, counted from
    when the person became at risk, equals a standard exponential draw.

    Examples
    --------
    >>> import gemspy as gp
    >>> law = gp.Exponential(lambda bl, rate: rate * 2 ** bl["smoker"])
    >>> isinstance(law, gp.Timing)
    True
    >>> float(law.hazard(5, baseline={"smoker": 1}, rate=0.1))
    0.2
    """

    def __init__(self, law: Law) -> None:
        self._inner = law
        if type(self) is not Timing:
            law.public_name = type(self).__name__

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
        """The hazard, which is the rate of the event among those who are still at risk.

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

        Examples
        --------
        >>> import gemspy as gp
        >>> gp.Weibull(shape=2, scale="s").hazard([1, 5], s=10).round(3).tolist()
        [0.02, 0.1]
        """
        return self._inner.evaluate(self._inner.hazard_at, times, baseline, parameters)

    def cumulative_hazard(
        self, times: Numbers, *, baseline: BaselineTable | None = None, **parameters: Numbers
    ) -> Array:
        """The hazard integrated from 0 to each time.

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

        Examples
        --------
        >>> import gemspy as gp
        >>> gp.Weibull(shape=2, scale=10).cumulative_hazard([5, 10]).round(3).tolist()
        [0.25, 1.0]
        """

        def from_zero(subset: Subset, t: Array) -> Value:
            return self._inner.integrated_hazard(subset, since=0.0, until=t)

        return self._inner.evaluate(from_zero, times, baseline, parameters)

    def survival(
        self, times: Numbers, *, baseline: BaselineTable | None = None, **parameters: Numbers
    ) -> Array:
        """The probability that the event has not happened by each time.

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

        Examples
        --------
        >>> import gemspy as gp
        >>> gp.Weibull(shape=2, scale=10).survival([5, 10]).round(3).tolist()
        [0.779, 0.368]
        """
        return np.exp(-self.cumulative_hazard(times, baseline=baseline, **parameters))

    def quantile(
        self, shares: Numbers, *, baseline: BaselineTable | None = None, **parameters: Numbers
    ) -> Array:
        """The times by which given shares of people have had the event.

        Parameters
        ----------
        shares : float or array-like
            Probabilities, strictly between 0 and 1.
        baseline : dict, optional
            One person's covariates, if the law uses any.
        **parameters
            Values of the parameters that the law names.

        Returns
        -------
        numpy.ndarray
            In the shape of `shares`. It is infinite for a share that is never reached.

        Examples
        --------
        >>> import gemspy as gp
        >>> gp.Cure(0.4, gp.Exponential(0.1)).quantile([0.3, 0.9]).round(2).tolist()
        [6.93, inf]
        """
        given = as_numbers("shares", shares)
        if not np.all((given > 0) & (given < 1)):
            raise GemspyError("shares must lie strictly between 0 and 1.")

        def inverse_cdf(subset: Subset, probability: Array) -> Array:
            total = -np.log1p(-probability)
            times = self._inner.inverse_cumulative_hazard(
                subset, since=0.0, exponential_draw=total, limit=np.inf
            )
            return self._inner.exact_times(times)

        return self._inner.evaluate(inverse_cdf, shares, baseline, parameters, bounded=False)
