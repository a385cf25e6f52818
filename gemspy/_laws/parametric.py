"""The parametric families of timing laws.

Each has a public class, which takes the arguments, and a `Family` with the formulas. In those,
``total`` is a value of the cumulative hazard.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeVarTuple

import numpy as np
from scipy import special

from gemspy._basics.arrays import Array, Mask, Value, is_zero
from gemspy._basics.checks import GemspyError
from gemspy._basics.entry import entry_point
from gemspy._functions.arguments import (
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    REAL,
    Argument,
    Given,
    GivenVector,
)
from gemspy._laws.base import Family
from gemspy._laws.gamma import (
    DEEP_TAIL,
    inverse_neg_log_gamma_tail,
    log_gamma_hazard,
    neg_log_gamma_tail,
)
from gemspy._laws.integration import Factor
from gemspy._laws.timing import Timing
from gemspy._people.subset import Subset

_Values = TypeVarTuple("_Values")

#: How far the weights of a mixture may miss a sum of 1.
_WEIGHT_TOLERANCE = 1e-8
#: A smaller share of survivors would lose its digits as a difference from 1.
_FEW_SURVIVORS = 1e-3
#: A q nearer to 0 is moved out to this. The law is then log-normal to the last digit, and the
#: formulas can divide by q.
_LEAST_Q = 1e-30


@entry_point
class Exponential(Timing):
    """A constant hazard.

    Parameters
    ----------
    rate : float, str or function
        The hazard. With 0 the timer never fires.

    Examples
    --------
    >>> import gemspy as gp
    >>> gp.Exponential(rate=0.1).survival([1, 10]).round(3).tolist()
    [0.905, 0.368]
    """

    def __init__(self, rate: Given) -> None:
        super().__init__(ExponentialLaw(Argument(rate, "rate", NON_NEGATIVE)))


class ExponentialLaw(Family[Value]):
    """The formulas of `Exponential`. They work on waiting times, since the law has no memory."""

    def hazard(self, t: Value, rate: Value) -> Value:
        return rate

    def factors(self) -> list[Factor]:
        return [self.arguments["rate"].pieces]

    def inverse_cumulative_hazard(
        self, subset: Subset, since: Value, exponential_draw: Array, limit: Value
    ) -> Array:
        (rate,) = self._values(subset)
        # A rate of -0.0 would give a wait of minus infinity.
        wait: Array = exponential_draw / np.abs(rate)
        return wait if is_zero(since) else wait + since

    def integrated_hazard(self, subset: Subset, since: Value, until: Array) -> Value:
        (rate,) = self._values(subset)
        return rate * (until - since)


@entry_point
class Weibull(Timing):
    """The Weibull law, with survival ``exp(-(t / scale) ** shape)``.

    Parameters
    ----------
    shape, scale : float, str or function
        Both positive. The hazard rises with time if the shape is above 1, and falls if below.

    Examples
    --------
    >>> import gemspy as gp
    >>> gp.Weibull(shape=2, scale=10).hazard([1, 5]).round(3).tolist()
    [0.02, 0.1]
    """

    def __init__(self, shape: Given, scale: Given) -> None:
        super().__init__(
            WeibullLaw(Argument(shape, "shape", POSITIVE), Argument(scale, "scale", POSITIVE))
        )


class WeibullLaw(Family[Value, Value]):
    """The formulas of `Weibull`."""

    smooth = True

    def cumulative(self, t: Value, shape: Value, scale: Value) -> Value:
        total: Value = np.exp(np.log(t / scale) * shape)
        return total

    def hazard(self, t: Value, shape: Value, scale: Value) -> Value:
        rate: Value = shape / scale * np.power(t / scale, shape - 1)
        return rate

    def inverse(self, total: Array, shape: Value, scale: Value) -> Array:
        # This is scale * total ** (1 / shape), worked out in one array.
        t: Array = np.log(total)
        t *= 1 / shape
        np.exp(t, out=t)
        t *= scale
        return t


@entry_point
class WeibullMixture(Timing):
    """A mixture of k Weibull laws, whose survival is the weighted mean of theirs.

    Parameters
    ----------
    weights : sequence, str or function
        k weights that sum to 1, or the first k − 1 of them.
    shapes, scales : sequence, str or function
        The k shapes and the k scales of the components.

    Notes
    -----
    The cumulative hazard has no closed inverse, so times are found by a root search.

    Examples
    --------
    >>> import gemspy as gp
    >>> law = gp.WeibullMixture(weights=[0.3, 0.7], shapes=[1, 2], scales=[1, 10])
    >>> law.survival([1, 10]).round(3).tolist()
    [0.803, 0.258]
    """

    def __init__(self, weights: GivenVector, shapes: GivenVector, scales: GivenVector) -> None:
        super().__init__(
            WeibullMixtureLaw(
                Argument(weights, "weights", PROBABILITY, vector=True),
                Argument(shapes, "shapes", POSITIVE, vector=True),
                Argument(scales, "scales", POSITIVE, vector=True),
            )
        )


class WeibullMixtureLaw(Family[Array, Array, Array]):
    """The formulas of `WeibullMixture`. Its arguments have the shape (components, people)."""

    def check_together(self, place: str, known: Mapping[str, Value]) -> None:
        if len(known) == len(self.arguments):
            weights, shapes, scales = map(np.asarray, known.values())
            self._check_components(place, weights, shapes, scales)

    def _check_components(self, place: str, weights: Array, shapes: Array, scales: Array) -> None:
        """Refuse arguments whose lengths do not match, or weights with the wrong sum."""
        if len(shapes) != len(scales) or len(shapes) - len(weights) not in (0, 1):
            raise GemspyError(
                f"The mixture of {place} needs k shapes, k scales, and k or k − 1 weights; got "
                f"{len(shapes)}, {len(scales)} and {len(weights)}."
            )
        total = weights.sum(axis=0)
        bad = total > 1 + _WEIGHT_TOLERANCE
        if len(weights) == len(shapes):
            bad |= total < 1 - _WEIGHT_TOLERANCE
        if bad.any():
            raise GemspyError(
                f"The weights of {place} sum to {total[bad][0]:.8g}. Give k weights that sum to "
                "1, or k − 1 that sum to at most 1."
            )

    def jointly_valid_draws(
        self, parameters: Mapping[str, Value], drawn: Mapping[str, Array]
    ) -> Mask | bool:
        weights, shapes, _ = (
            argument.lookup(parameters, drawn, "") for argument in self.arguments.values()
        )
        if weights is None or shapes is None or np.size(weights, 0) == np.size(shapes, 0):
            return True
        return np.asarray(np.sum(weights, axis=0) <= 1)

    def _values(self, subset: Subset) -> tuple[Array, Array, Array]:
        weights, shapes, scales = super()._values(subset)
        drawn = any(leaf.name in subset.block.drawn for leaf in self.arguments["weights"].leaves())
        if drawn and len(weights) == len(shapes):
            # Uncertain weights are drawn apart, and so need not sum to 1.
            weights = weights / sum(weights)
        self._check_components(subset.place, weights, shapes, scales)
        if len(weights) < len(shapes):
            last_weight = np.maximum(1 - sum(weights, np.zeros(1)), 0)
            weights = np.vstack([weights, last_weight])
        return weights, shapes, scales

    def cumulative(self, t: Value, weights: Array, shapes: Array, scales: Array) -> Value:
        least, excess = self._above_least(t, weights, shapes, scales)
        relative_survival_less_1 = sum(weights * np.expm1(-excess))
        log_relative_survival = np.log1p(relative_survival_less_1)
        is_small = relative_survival_less_1 < _FEW_SURVIVORS - 1
        if np.any(is_small):
            from_sum = np.log(sum(weights * np.exp(-excess)))
            log_relative_survival = np.where(is_small, from_sum, log_relative_survival)
        return np.where(least < np.inf, least - log_relative_survival, np.inf)

    def hazard(self, t: Value, weights: Array, shapes: Array, scales: Array) -> Value:
        least, excess = self._above_least(t, weights, shapes, scales)
        survivors = weights * np.exp(-excess)
        hazards = shapes / scales * np.power(t / scales, shapes - 1)
        mean = sum(np.where(survivors > 0, survivors * hazards, 0)) / sum(survivors)
        return np.where(least < np.inf, mean, np.inf)

    def _above_least(
        self, t: Value, weights: Array, shapes: Array, scales: Array
    ) -> tuple[Array, Array]:
        """The least of the components' cumulative hazards, and by how much each exceeds it.

        Factoring out the component that survives best keeps the digits at early and late times.
        """
        totals = np.where(weights > 0, np.exp(np.log(t / scales) * shapes), np.inf)
        least = totals.min(axis=0)
        return least, totals - least


@entry_point
class Gompertz(Timing):
    """The Gompertz law, with the hazard ``rate * exp(shape * t)``.

    Parameters
    ----------
    shape : float, str or function
        The growth of the log hazard per unit of time. If it is negative, a share
        ``exp(rate / shape)`` of people never have the event.
    rate : float, str or function
        The hazard at 0.

    Examples
    --------
    >>> import gemspy as gp
    >>> gp.Gompertz(shape=0.1, rate=0.001).hazard([0, 10]).round(5).tolist()
    [0.001, 0.00272]
    """

    def __init__(self, shape: Given, rate: Given) -> None:
        super().__init__(
            GompertzLaw(Argument(shape, "shape", REAL), Argument(rate, "rate", NON_NEGATIVE))
        )


class GompertzLaw(Family[Value, Value]):
    """The formulas of `Gompertz`. From any entry on, it is Gompertz with the hazard at entry."""

    smooth = True

    def hazard(self, t: Value, shape: Value, rate: Value) -> Value:
        hazard: Value = np.exp(shape * t + np.log(rate))
        return hazard

    def inverse_cumulative_hazard(
        self, subset: Subset, since: Value, exponential_draw: Array, limit: Value
    ) -> Array:
        shape, rate = self._values(subset)
        at_constant_hazard = exponential_draw / self.hazard(since, shape, rate)
        growth = shape * at_constant_hazard
        wait = np.log1p(np.maximum(growth, -1)) / shape
        if not np.max(growth) < np.inf:
            log_growth = np.log(shape * exponential_draw) - shape * since - np.log(rate)
            wait = np.where(growth == np.inf, log_growth / shape, wait)
        if not np.all(shape):
            wait = np.where(shape == 0, at_constant_hazard, wait)
        times: Array = since + wait
        return times

    def integrated_hazard(self, subset: Subset, since: Value, until: Array) -> Value:
        shape, rate = self._values(subset)
        duration = until - since
        per_entry_hazard = np.where(shape == 0, duration, np.expm1(shape * duration) / shape)
        is_positive = (per_entry_hazard > 0) & (rate > 0)
        total = self.hazard(since, shape, rate) * per_entry_hazard
        overflowed = per_entry_hazard == np.inf
        if overflowed.any():
            total = np.where(overflowed, self.hazard(until, shape, rate) / shape, total)
        return np.where(is_positive, total, 0.0)


class _ByQuantile(Family[*_Values]):
    """A family that is inverted through a quantile function, until survival underflows.

    Deeper in the tail, it is inverted by a root search.
    """

    smooth = True

    def _inverse_by_quantile(self, total: Array, *values: *_Values) -> Array:
        """The inverse cumulative hazard, which needs to be right only up to `DEEP_TAIL`."""
        raise NotImplementedError

    def inverse(self, total: Array, *values: *_Values) -> Array:
        t = self._inverse_by_quantile(total, *values)
        deep = np.flatnonzero(total > DEEP_TAIL)
        if len(deep):
            t[deep] = super().inverse(total[deep], *self._pick(values, deep))
        return t


@entry_point
class LogNormal(Timing):
    """The log-normal law, in which the logarithm of the time is normal.

    Parameters
    ----------
    meanlog, sdlog : float, str or function
        The mean and standard deviation of the logarithm.

    Examples
    --------
    >>> import gemspy as gp
    >>> round(float(gp.LogNormal(meanlog=1, sdlog=0.5).quantile(0.5)), 3)
    2.718
    """

    def __init__(self, meanlog: Given, sdlog: Given) -> None:
        super().__init__(
            LogNormalLaw(Argument(meanlog, "meanlog", REAL), Argument(sdlog, "sdlog", POSITIVE))
        )


class LogNormalLaw(_ByQuantile[Value, Value]):
    """The formulas of `LogNormal`."""

    def cumulative(self, t: Value, meanlog: Value, sdlog: Value) -> Value:
        total: Value = -special.log_ndtr((meanlog - np.log(t)) / sdlog)
        return total

    def hazard(self, t: Value, meanlog: Value, sdlog: Value) -> Value:
        z = (np.log(t) - meanlog) / sdlog
        # The scaled error function gives the normal hazard without underflow in the tail.
        normal_hazard = np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))
        return np.where(t > 0, normal_hazard / (t * sdlog), 0.0)

    def _inverse_by_quantile(self, total: Array, meanlog: Value, sdlog: Value) -> Array:
        t: Array = np.exp(meanlog - sdlog * special.ndtri_exp(-total))
        return t


@entry_point
class LogLogistic(Timing):
    """The log-logistic law, with survival ``1 / (1 + (t / scale) ** shape)``.

    Parameters
    ----------
    shape, scale : float, str or function
        Both positive. The scale is the median.

    Examples
    --------
    >>> import gemspy as gp
    >>> gp.LogLogistic(shape=2, scale=5).survival([5, 10]).round(3).tolist()
    [0.5, 0.2]
    """

    def __init__(self, shape: Given, scale: Given) -> None:
        super().__init__(
            LogLogisticLaw(Argument(shape, "shape", POSITIVE), Argument(scale, "scale", POSITIVE))
        )


class LogLogisticLaw(Family[Value, Value]):
    """The formulas of `LogLogistic`."""

    smooth = True

    def cumulative(self, t: Value, shape: Value, scale: Value) -> Value:
        total: Value = np.logaddexp(0, shape * np.log(t / scale))
        return total

    def hazard(self, t: Value, shape: Value, scale: Value) -> Value:
        rate: Value = shape / (t + scale * np.power(t / scale, 1 - shape))
        return rate

    def inverse(self, total: Array, shape: Value, scale: Value) -> Array:
        t: Array = scale * np.exp((total + np.log(-np.expm1(-total))) / shape)
        return t


@entry_point
class Gamma(Timing):
    """A gamma-distributed time, with mean ``shape / rate``.

    Parameters
    ----------
    shape : float, str or function
        Positive.
    rate, scale : float, str or function
        Give one of them; the scale is ``1 / rate``.

    Examples
    --------
    >>> import gemspy as gp
    >>> gp.Gamma(shape=2, rate=0.5).survival([2, 4]).round(3).tolist()
    [0.736, 0.406]
    """

    def __init__(
        self, shape: Given, rate: Given | None = None, *, scale: Given | None = None
    ) -> None:
        if (rate is None) == (scale is None):
            raise GemspyError("Gamma takes a shape and either a rate or a scale.")
        shape_argument = Argument(shape, "shape", POSITIVE)
        if scale is None:
            rate_or_scale = Argument(rate, "rate", POSITIVE)
        else:
            rate_or_scale = Argument(scale, "scale", POSITIVE)
        super().__init__(GammaLaw(shape_argument, rate_or_scale))


class GammaLaw(_ByQuantile[Value, Value]):
    """The formulas of `Gamma`. They take the rate, even if the law was given a scale."""

    def _values(self, subset: Subset) -> tuple[Value, Value]:
        shape, rate_or_scale = super()._values(subset)
        rate = rate_or_scale if "rate" in self.arguments else 1 / rate_or_scale
        return shape, rate

    def cumulative(self, t: Value, shape: Value, rate: Value) -> Value:
        return neg_log_gamma_tail(shape, np.log(t * (rate / shape)), upper=True)

    def hazard(self, t: Value, shape: Value, rate: Value) -> Value:
        log_hazard_of_u = log_gamma_hazard(shape, np.log(t * (rate / shape)), upper=True)
        hazard_at_zero = rate * np.power(0.0, shape - 1)
        return np.where(t > 0, np.exp(log_hazard_of_u - np.log(t)), hazard_at_zero)

    def _inverse_by_quantile(self, total: Array, shape: Value, rate: Value) -> Array:
        t: Array = np.exp(inverse_neg_log_gamma_tail(shape, total, upper=True))
        t *= shape / rate
        return t


@entry_point
class GeneralizedGamma(Timing):
    """The generalized gamma law, in the parametrisation of flexsurv and lifelines.

    Parameters
    ----------
    mu, sigma : float, str or function
        Location and positive scale of the logarithm of the time.
    q : float, str or function
        The shape: 1 gives a Weibull law, 0 a log-normal, and `sigma` a gamma.

    Notes
    -----
    The parametrisation is that of Prentice (1974), as in R's ``flexsurv::dgengamma``. If ``g`` has
    a gamma distribution of shape ``1 / q**2``, the time is ``exp(mu + sigma * log(q**2 * g) / q)``.

    Examples
    --------
    >>> import gemspy as gp
    >>> gp.GeneralizedGamma(mu=0, sigma=0.5, q=1).survival([1, 2]).round(3).tolist()
    [0.368, 0.018]
    >>> gp.Weibull(shape=2, scale=1).survival([1, 2]).round(3).tolist()
    [0.368, 0.018]
    """

    def __init__(self, mu: Given, sigma: Given, q: Given) -> None:
        super().__init__(
            GeneralizedGammaLaw(
                Argument(mu, "mu", REAL), Argument(sigma, "sigma", POSITIVE), Argument(q, "q", REAL)
            )
        )


class GeneralizedGammaLaw(_ByQuantile[Value, Value, Value]):
    """The formulas of `GeneralizedGamma`.

    With ``w = (log t - mu) / sigma``, the variable ``exp(q w) / q**2`` has a gamma distribution of
    shape ``1 / q**2``. It rises with time if q is positive, and falls if q is negative.
    """

    def _values(self, subset: Subset) -> tuple[Value, Value, Value]:
        mu, sigma, q = super()._values(subset)
        return mu, sigma, np.where(np.abs(q) < _LEAST_Q, _LEAST_Q, q)[()]

    def cumulative(self, t: Value, mu: Value, sigma: Value, q: Value) -> Value:
        w = (np.log(t) - mu) / sigma
        return neg_log_gamma_tail(1 / q**2, q * w, upper=q > 0)

    def hazard(self, t: Value, mu: Value, sigma: Value, q: Value) -> Value:
        log_t = np.log(t)
        w = (log_t - mu) / sigma
        log_hazard_of_qw = log_gamma_hazard(1 / q**2, q * w, upper=q > 0)
        hazard: Value = np.exp(log_hazard_of_qw + np.log(np.abs(q) / sigma) - log_t)
        if np.all(t > 0):
            return hazard
        return np.where(t > 0, hazard, self._hazard_at_zero(mu, sigma, q))

    def _hazard_at_zero(self, mu: Value, sigma: Value, q: Value) -> Value:
        """With a positive q the hazard starts as a multiple of ``t ** (1 / (sigma q) - 1)``."""
        shape = 1 / q**2
        if_constant = np.exp(shape * np.log(shape) - special.gammaln(shape + 1) - mu)
        return np.select([sigma * q > 1, sigma * q == 1], [np.inf, if_constant], 0.0)

    def _inverse_by_quantile(self, total: Array, mu: Value, sigma: Value, q: Value) -> Array:
        w = inverse_neg_log_gamma_tail(1 / q**2, total, upper=q > 0) / q
        t: Array = np.exp(mu + sigma * w)
        return t
