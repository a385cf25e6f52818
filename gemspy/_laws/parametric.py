"""Families of timing laws with a few numeric arguments."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeVarTuple

import numpy as np
from scipy import special

from gemspy._basics.arrays import Array, Mask, Value, is_zero
from gemspy._basics.checks import GemspyError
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
from gemspy._laws.gamma import DEEP, gamma_point, gamma_tail
from gemspy._laws.integration import Factor
from gemspy._laws.timing import Timing
from gemspy._people.subset import Subset

_Values = TypeVarTuple("_Values")


class Exponential(Timing):
    """A constant hazard.

    Parameters
    ----------
    rate : float, str or function
        The hazard. With 0 the timer never fires.
    """

    def __init__(self, rate: Given) -> None:
        super().__init__(ExponentialLaw(Argument(rate, "rate", NON_NEGATIVE)))


class ExponentialLaw(Family[Value]):
    """The formulas of `Exponential`."""

    def hazard(self, t: Value, rate: Value) -> Value:
        return rate

    def factors(self) -> list[Factor]:
        return [self.arguments["rate"].pieces]

    def reach(self, subset: Subset, since: Value, budget: Array, limit: Value) -> Array:
        wait: Array = budget / np.abs(self._values(subset)[0])  # abs, for the sake of -0.0
        return wait if is_zero(since) else wait + since

    def spent(self, subset: Subset, since: Value, until: Array) -> Value:
        return self._values(subset)[0] * (until - since)


class Weibull(Timing):
    """Survival ``exp(-(t / scale) ** shape)``.

    Parameters
    ----------
    shape, scale : float, str or function
        Both positive.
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
        t: Array = np.log(total)
        t *= 1 / shape
        np.exp(t, out=t)
        t *= scale
        return t


class WeibullMixture(Timing):
    """Survival that is a weighted mean of Weibull survivals.

    Parameters
    ----------
    weights : sequence, str or function
        k weights that sum to 1, or the first k − 1 of them.
    shapes, scales : sequence, str or function
        k of each.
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
    """The formulas of `WeibullMixture`."""

    def check_together(self, place: str, known: Mapping[str, Value]) -> None:
        if len(known) == len(self.arguments):
            self._check_parts(place, *map(np.asarray, known.values()))

    def _check_parts(self, place: str, weights: Array, shapes: Array, scales: Array) -> None:
        if len(shapes) != len(scales) or len(shapes) - len(weights) not in (0, 1):
            raise GemspyError(
                f"The mixture of {place} needs k shapes, k scales, and k or k − 1 weights; got "
                f"{len(shapes)}, {len(scales)} and {len(weights)}."
            )
        total = weights.sum(axis=0)
        bad = (total > 1 + 1e-8) | ((total < 1 - 1e-8) & (len(weights) == len(shapes)))
        if bad.any():
            raise GemspyError(
                f"The weights of {place} sum to {total[bad][0]:.8g}. Give k weights that sum to "
                "1, or k − 1 that sum to at most 1."
            )

    def admits_together(
        self, parameters: Mapping[str, Value], drawn: Mapping[str, Array]
    ) -> Mask | bool:
        weights, shapes, _ = (a.lookup(parameters, drawn, "") for a in self.arguments.values())
        if weights is None or shapes is None or np.size(weights, 0) == np.size(shapes, 0):
            return True
        return np.asarray(np.sum(weights, axis=0) <= 1)

    def _values(self, subset: Subset) -> tuple[Array, Array, Array]:
        weights, shapes, scales = super()._values(subset)
        drawn = any(leaf.name in subset.block.drawn for leaf in self.arguments["weights"].leaves())
        if drawn and len(weights) == len(shapes):
            weights = weights / sum(weights)
        self._check_parts(subset.place, weights, shapes, scales)
        if len(weights) < len(shapes):
            weights = np.vstack([weights, np.maximum(1 - sum(weights, np.zeros(1)), 0)])
        return weights, shapes, scales

    def cumulative(self, t: Value, weights: Array, shapes: Array, scales: Array) -> Value:
        parts = np.where(weights > 0, np.exp(np.log(t / scales) * shapes), np.inf)
        # Taking out the slowest part keeps the digits at both ends.
        least = parts.min(axis=0)
        lost = sum(weights * np.expm1(least - parts))
        return np.where(least < np.inf, least - np.log1p(lost), np.inf)

    def hazard(self, t: Value, weights: Array, shapes: Array, scales: Array) -> Value:
        total = self.cumulative(t, weights, shapes, scales)
        shares = weights * np.exp(total - np.power(t / scales, shapes))
        rates = shapes / scales * np.power(t / scales, shapes - 1)
        return sum(np.where(shares > 0, shares * rates, 0))


class Gompertz(Timing):
    """The hazard ``rate * exp(shape * t)``.

    Parameters
    ----------
    shape : float, str or function
        If it is negative, a share ``exp(rate / shape)`` never fires.
    rate : float, str or function
        The hazard at 0.
    """

    def __init__(self, shape: Given, rate: Given) -> None:
        super().__init__(
            GompertzLaw(Argument(shape, "shape", REAL), Argument(rate, "rate", NON_NEGATIVE))
        )


class GompertzLaw(Family[Value, Value]):
    """The formulas of `Gompertz`."""

    smooth = True

    def hazard(self, t: Value, shape: Value, rate: Value) -> Value:
        hazard: Value = np.exp(shape * t + np.log(rate))
        return hazard

    def reach(self, subset: Subset, since: Value, budget: Array, limit: Value) -> Array:
        shape, rate = self._values(subset)
        steady = budget / self.hazard(since, shape, rate)
        wait = np.log1p(np.maximum(shape * steady, -1)) / shape
        times: Array = since + (wait if np.all(shape) else np.where(shape == 0, steady, wait))
        return times

    def spent(self, subset: Subset, since: Value, until: Array) -> Value:
        shape, rate = self._values(subset)
        grown = np.where(shape == 0, until - since, np.expm1(shape * (until - since)) / shape)
        return np.where((grown > 0) & (rate > 0), self.hazard(since, shape, rate) * grown, 0.0)


class LogNormal(Timing):
    """A time whose logarithm is normal.

    Parameters
    ----------
    meanlog, sdlog : float, str or function
        The mean and standard deviation of the logarithm.
    """

    def __init__(self, meanlog: Given, sdlog: Given) -> None:
        super().__init__(
            LogNormalLaw(Argument(meanlog, "meanlog", REAL), Argument(sdlog, "sdlog", POSITIVE))
        )


class LogNormalLaw(Family[Value, Value]):
    """The formulas of `LogNormal`."""

    smooth = True

    def cumulative(self, t: Value, meanlog: Value, sdlog: Value) -> Value:
        total: Value = -special.log_ndtr((meanlog - np.log(t)) / sdlog)
        return total

    def hazard(self, t: Value, meanlog: Value, sdlog: Value) -> Value:
        z = (np.log(t) - meanlog) / sdlog
        ratio = np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))
        return np.where(t > 0, ratio / (t * sdlog), 0.0)

    def inverse(self, total: Array, meanlog: Value, sdlog: Value) -> Array:
        t: Array = np.exp(meanlog - sdlog * special.ndtri_exp(-total))
        return t


class LogLogistic(Timing):
    """Survival ``1 / (1 + (t / scale) ** shape)``.

    Parameters
    ----------
    shape, scale : float, str or function
        Both positive. The scale is the median.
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


class _GammaLike(Family[*_Values]):
    """A family whose closed inverse works on survival, and so not deep in the tail."""

    smooth = True

    def _shallow_inverse(self, total: Array, *values: *_Values) -> Array:
        raise NotImplementedError

    def inverse(self, total: Array, *values: *_Values) -> Array:
        t = self._shallow_inverse(total, *values)
        deep = np.flatnonzero(total > DEEP)
        if len(deep):
            t[deep] = super().inverse(total[deep], *self._pick(values, deep))
        return t


class Gamma(Timing):
    """A gamma-distributed time, with mean ``shape / rate``.

    Parameters
    ----------
    shape : float, str or function
        Positive.
    rate, scale : float, str or function
        Give one of them; the scale is ``1 / rate``.
    """

    def __init__(
        self, shape: Given, rate: Given | None = None, *, scale: Given | None = None
    ) -> None:
        if (rate is None) == (scale is None):
            raise GemspyError("Gamma takes a shape and either a rate or a scale.")
        second = (rate, "rate") if scale is None else (scale, "scale")
        super().__init__(GammaLaw(Argument(shape, "shape", POSITIVE), Argument(*second, POSITIVE)))


class GammaLaw(_GammaLike[Value, Value]):
    """The formulas of `Gamma`."""

    def _values(self, subset: Subset) -> tuple[Value, Value]:
        shape, second = super()._values(subset)
        return shape, (second if "rate" in self.arguments else 1 / second)

    def cumulative(self, t: Value, shape: Value, rate: Value) -> Value:
        return gamma_tail(shape, t * rate, True)

    def hazard(self, t: Value, shape: Value, rate: Value) -> Value:
        density = special.xlogy(shape - 1, t * rate) - t * rate - special.gammaln(shape)
        hazard: Value = rate * np.exp(density + self.cumulative(t, shape, rate))
        return hazard

    def _shallow_inverse(self, total: Array, shape: Value, rate: Value) -> Array:
        t: Array = gamma_point(shape, total, True) / rate
        return t


class GeneralizedGamma(Timing):
    """Prentice's (1974) generalized gamma, as in flexsurv and lifelines.

    Parameters
    ----------
    mu, sigma : float, str or function
        Location and positive scale of the logarithm of the time.
    q : float, str or function
        The shape: 1 gives a Weibull law, 0 a log-normal, and `sigma` a gamma.
    """

    def __init__(self, mu: Given, sigma: Given, q: Given) -> None:
        super().__init__(
            GeneralizedGammaLaw(
                Argument(mu, "mu", REAL), Argument(sigma, "sigma", POSITIVE), Argument(q, "q", REAL)
            )
        )


class GeneralizedGammaLaw(_GammaLike[Value, Value, Value]):
    """The formulas of `GeneralizedGamma`."""

    # Closer to 0 than this, the log-normal limit is nearer the truth than the formulas are.
    _SMALL = 1e-7

    def _split(self, q: Value) -> tuple[Mask, Array]:
        """Where the log-normal limit holds, and a q that is safe to divide by."""
        normal = np.abs(q) < self._SMALL
        return normal, np.where(normal, 1.0, q)

    def cumulative(self, t: Value, mu: Value, sigma: Value, q: Value) -> Value:
        w, (normal, q) = (np.log(t) - mu) / sigma, self._split(q)
        total = gamma_tail(1 / q**2, np.exp(q * w) / q**2, q > 0)
        return np.where(normal, -special.log_ndtr(-w), total) if normal.any() else total

    def hazard(self, t: Value, mu: Value, sigma: Value, q: Value) -> Value:
        total, steep = self.cumulative(t, mu, sigma, q), (q > 0) & (sigma * q > 1)
        w, (normal, q) = (np.log(t) - mu) / sigma, self._split(q)
        k = 1 / q**2
        constant = special.gammaln(k) - (k - 0.5) * np.log(k) + k
        constant = np.where(k > 1e4, np.log(2 * np.pi) / 2 + 1 / (12 * k), constant)
        density = k * (q * w - np.expm1(q * w)) - constant
        density = np.where(normal, -(w**2 + np.log(2 * np.pi)) / 2, density)
        rate = np.exp(density + total) / (t * sigma)
        return np.where(t > 0, rate, np.where(steep, np.inf, 0.0))

    def _shallow_inverse(self, total: Array, mu: Value, sigma: Value, q: Value) -> Array:
        normal, q = self._split(q)
        w = np.log(q**2 * gamma_point(1 / q**2, total, q > 0)) / q
        if normal.any():
            w = np.where(normal, -special.ndtri_exp(-total), w)
        t: Array = np.exp(mu + sigma * w)
        return t
