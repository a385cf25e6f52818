"""A continuous ``scipy.stats`` distribution as a timing law."""

import numpy as np

from gemspy._basics.arrays import Array, Value
from gemspy._basics.checks import GemspyError
from gemspy._basics.times import slack
from gemspy._laws.base import Family
from gemspy._laws.distributions import ContinuousDistribution, describe_distribution, identity_of

#: Beyond this cumulative hazard survival is below 1e-13, and a root search replaces SciPy's
#: quantile, which many distributions compute from one minus that.
_MAX_TOTAL_FOR_QUANTILE = 30.0
#: Beyond this, the logs of the density and of survival are too large for their difference to
#: give the hazard.
_MAX_TOTAL_FOR_DENSITY = 1e6
#: The relative step of finite differences.
_RELATIVE_STEP = 1e-6
_LAGUERRE_NODES = 12


class ScipyLaw(Family[()]):
    """The law of a continuous distribution whose support has no negative times."""

    def __init__(self, distribution: ContinuousDistribution, place: str) -> None:
        super().__init__()
        self.distribution = distribution
        lower_end, self._upper_end = distribution.support()
        # A lower end that was worked out as loc + a * scale can miss 0 by a rounding error.
        if np.ndim(lower_end) or not (lower_end >= 0 or lower_end >= -slack(distribution.median())):
            raise GemspyError(
                f"The distribution {self!r} of {place} must have valid single-number arguments "
                f"and give no negative waiting times; its support starts at {lower_end}. Truncate "
                "it at 0, or use gp.Sampler."
            )

    def __repr__(self) -> str:
        return describe_distribution(self.distribution)

    def _details(self) -> list[str]:
        return [repr(self), str(identity_of(self.distribution))]

    def cumulative(self, t: Value) -> Value:
        t = np.asarray(t)
        total = np.where(t <= 0, 0.0, np.maximum(-self.distribution.logsf(t), 0.0))
        underflowed = np.isnan(total) | (np.isinf(total) & np.isinf(self._upper_end) & (t < np.inf))
        if np.any(underflowed):
            return np.where(underflowed, self._cumulative_from_density(t), total)
        return total

    def _cumulative_from_density(self, t: Array) -> Array:
        """The cumulative hazard so far in the tail that SciPy's survival has underflowed.

        The density beyond ``t`` is integrated relative to its value there, by Gauss–Laguerre
        quadrature in units of its decay length. The rule is exact for an exponential tail.
        """
        step = _RELATIVE_STEP * t
        log_density = self.distribution.logpdf(t)
        decay_rate = (log_density - self.distribution.logpdf(t + step)) / step
        nodes, weights = np.polynomial.laguerre.laggauss(_LAGUERRE_NODES)
        relative_tail = sum(
            weight * np.exp(self.distribution.logpdf(t + node / decay_rate) - log_density + node)
            for node, weight in zip(nodes, weights, strict=True)
        )
        total: Array = -log_density - np.log(relative_tail / decay_rate)
        return np.nan_to_num(total, nan=np.inf, posinf=np.inf)

    def hazard(self, t: Value) -> Value:
        total = self.cumulative(t)
        log_density = self.distribution.logpdf(np.asarray(t))
        hazard = np.exp(log_density + total)
        is_deep = total > _MAX_TOTAL_FOR_DENSITY
        if np.any(is_deep):
            hazard = np.where(is_deep, self._hazard_from_cumulative(t, total), hazard)
        return np.where(total < np.inf, hazard, np.inf)

    def _hazard_from_cumulative(self, t: Value, total: Value) -> Value:
        """The hazard, by a central difference of the log cumulative hazard in log time."""
        later, earlier = (self.cumulative(t * np.exp(side * _RELATIVE_STEP)) for side in (1, -1))
        hazard: Value = total / t * np.log(later / earlier) / (2 * _RELATIVE_STEP)
        return hazard

    def inverse(self, total: Array) -> Array:
        # Early times keep more digits in the distribution function, and late ones in survival.
        early = total < 0.5
        t = np.empty(len(total))
        t[early] = self.distribution.ppf(-np.expm1(-total[early]))
        t[~early] = self.distribution.isf(np.exp(-total[~early]))
        searched = np.flatnonzero((total > _MAX_TOTAL_FOR_QUANTILE) | np.isnan(t))
        t[searched] = super().inverse(total[searched])
        return np.maximum(t, 0.0)
