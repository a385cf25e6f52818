"""Laws made from another law or from a SciPy distribution."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Value, is_zero, pick, spread
from gemspy._basics.checks import GemspyError, is_number
from gemspy._basics.fronts import unwrap
from gemspy._basics.times import slack
from gemspy._expressions.operations import scaled
from gemspy._functions.arguments import NON_NEGATIVE, PROBABILITY, Argument, Given
from gemspy._laws.base import Family, Law
from gemspy._laws.distributions import (
    ContinuousDistribution,
    GivenDistribution,
    as_distribution,
    describe_distribution,
    identity_of,
    is_continuous,
    lacks_arguments,
)
from gemspy._laws.fitted import from_lifelines
from gemspy._laws.functional import FixedLaw, Integrated, SamplerLaw, draw_ahead
from gemspy._laws.gamma import DEEP
from gemspy._laws.integration import Factor
from gemspy._laws.timing import Timing
from gemspy._people.subset import Subset
from gemspy._random.keys import uniform


class LifelinesFitter(Protocol):
    """A fitted model of lifelines."""

    @property
    def fit(self) -> Callable[..., object]: ...


#: What may be given as the timing of a timer.
GivenTiming: TypeAlias = Timing | Law | GivenDistribution | LifelinesFitter


class Cure(Timing):
    """A share of people in whom the timer never fires; the rest follow another law.

    Survival is ``fraction + (1 - fraction) * S(t)``. Cure is settled anew each time the timer
    starts.

    Parameters
    ----------
    fraction : float, str or function
        The share that is cured.
    timing : timing law
        The law of those who are not.
    """

    def __init__(self, fraction: Given, timing: GivenTiming) -> None:
        super().__init__(CureLaw(fraction, timing))


class CureLaw(Law):
    """The law behind `Cure`."""

    underlying: Law
    has_atoms = False

    def __init__(self, fraction: Given, timing: GivenTiming) -> None:
        self.arguments = {"fraction": Argument(fraction, "fraction", PROBABILITY)}
        self.underlying = as_law(timing, "Cure")
        self.has_hazard, self.costly = self.underlying.has_hazard, self.underlying.costly
        if not self.has_hazard and not hasattr(self.underlying, "draw"):
            raise GemspyError(f"Cure takes a law for a waiting time; {timing!r} is a schedule.")

    def _uncured(self, subset: Subset, since: Value) -> Value:
        """The share not cured among those for whom the timer has not fired."""
        cured = self.arguments["fraction"](subset)
        if is_zero(since):
            return 1 - cured
        before = self.underlying.spent(subset, 0.0, spread(since, len(subset)))
        waiting = (1 - cured) * np.exp(-before)
        return np.where((cured > 0) & (since > 0), waiting / (cured + waiting), 1 - cured)

    def draw(self, subset: Subset, since: Value) -> Array:
        """A time for each person, where the underlying law is a sampler."""
        assert isinstance(self.underlying, CureLaw | SamplerLaw)
        u = uniform(
            subset.keys(), f"{subset.label}\0cure {len(list(self.layers()))}", subset.occurrence
        )
        cured = u < self.arguments["fraction"](subset)
        return np.where(cured, np.inf, self.underlying.draw(subset, since))

    def reach(self, subset: Subset, since: Value, budget: Array, limit: Value) -> Array:
        if not self.has_hazard:
            return draw_ahead(self.draw, subset, since, self.draw(subset, since))
        uncured = self._uncured(subset, since)
        inner = np.where(uncured == 1, budget, -np.log1p(np.expm1(-budget) / uncured))
        return _reach_where_finite(self.underlying, subset, since, inner, limit)

    def spent(self, subset: Subset, since: Value, until: Array) -> Value:
        uncured, inner = self._uncured(subset, since), self.underlying.spent(subset, since, until)
        return np.where(uncured == 1, inner, -np.log1p(uncured * np.expm1(-inner)))

    def rate(self, subset: Subset, t: Array) -> Value:
        return self.underlying.rate(subset, t) * self._uncured(subset, t)


class _Ratio(Law):
    underlying: Law

    def __init__(self, timing: Law, ratio: Argument) -> None:
        self.arguments, self.underlying = {"ratio": ratio}, timing
        self.costly = self.costly or timing.costly

    def __repr__(self) -> str:
        return f"{self.underlying!r} × {self.arguments['ratio']!r}"

    def factors(self) -> list[Factor]:
        return [*self.underlying.factors(), self.arguments["ratio"].pieces]


class Scaled(_Ratio):
    """A law whose hazard is multiplied by a ratio that does not change with time."""

    has_atoms = False

    def reach(self, subset: Subset, since: Value, budget: Array, limit: Value) -> Array:
        ratio = np.abs(self.arguments["ratio"](subset))
        return _reach_where_finite(self.underlying, subset, since, budget / ratio, limit)

    def spent(self, subset: Subset, since: Value, until: Array) -> Value:
        ratio = self.arguments["ratio"](subset)
        return np.where(ratio > 0, ratio * self.underlying.spent(subset, since, until), 0.0)

    def rate(self, subset: Subset, t: Array) -> Value:
        return self.arguments["ratio"](subset) * self.underlying.rate(subset, t)


class TimeScaled(_Ratio, Integrated):
    """A law whose hazard is multiplied by a function of time."""

    timed = ("ratio",)

    def __init__(self, timing: Law, ratio: Argument) -> None:
        super().__init__(timing, ratio)
        given = (getattr(law, "resolution", None) for law in timing.layers())
        self.resolution = min(filter(None, given), default=None)

    def rate(self, subset: Subset, t: Array) -> Value:
        ratio = self.arguments["ratio"].function
        assert ratio is not None
        return scaled(ratio.on_curve(subset, t), self.underlying.rate(subset, t))


class Frozen(Family[()]):
    """A continuous ``scipy.stats`` distribution."""

    def __init__(self, distribution: ContinuousDistribution, place: str) -> None:
        super().__init__()
        self._distribution = distribution
        low, self._high = distribution.support()
        # A lower end that was worked out as loc + a * scale can miss 0 by a rounding error.
        if np.ndim(low) or not (low >= 0 or low >= -slack(distribution.median())):
            raise GemspyError(
                f"The distribution {self!r} of {place} must have valid single-number arguments "
                f"and give no negative waiting times; its support starts at {low}. Truncate it "
                "at 0, or use gp.Sampler."
            )

    def __repr__(self) -> str:
        return describe_distribution(self._distribution)

    def _details(self) -> list[str]:
        return [repr(self), str(identity_of(self._distribution))]

    def cumulative(self, t: Value) -> Value:
        t = np.asarray(t)
        total = np.where(t <= 0, 0.0, np.maximum(-self._distribution.logsf(t), 0.0))
        lost = np.isnan(total) | (np.isinf(total) & (np.isinf(self._high)) & (t < np.inf))
        return np.where(lost, self._deep(t), total) if np.any(lost) else total

    def _deep(self, t: Array) -> Array:
        """The cumulative hazard where SciPy's survival has underflowed, from the log density."""
        step = 1e-6 * t
        here = self._distribution.logpdf(t)
        decay = (here - self._distribution.logpdf(t + step)) / step
        # Gauss-Laguerre over the tail, in units of the density's decay length.
        nodes, weights = np.polynomial.laguerre.laggauss(12)
        rest = sum(
            weight * np.exp(self._distribution.logpdf(t + node / decay) - here + node)
            for node, weight in zip(nodes, weights, strict=True)
        )
        total: Array = -here - np.log(rest / decay)
        return np.nan_to_num(total, nan=np.inf, posinf=np.inf)

    def hazard(self, t: Value) -> Value:
        t, total = np.asarray(t), self.cumulative(t)
        return np.where(total < np.inf, np.exp(self._distribution.logpdf(t) + total), np.inf)

    def inverse(self, total: Array) -> Array:
        early, t = total < 0.5, np.empty(len(total))
        t[early] = self._distribution.ppf(-np.expm1(-total[early]))
        t[~early] = self._distribution.isf(np.exp(-total[~early]))
        deep = np.flatnonzero((total > DEEP / 20) | np.isnan(t))
        t[deep] = super().inverse(total[deep])
        return np.maximum(t, 0.0)


def as_timing(timing: object, place: str) -> Timing:
    """Check that a value is a timing law, and wrap another library's."""
    if isinstance(timing, Timing):
        return timing
    if isinstance(timing, Law):
        return Timing(timing)
    if (distribution := as_distribution(timing)) is not None:
        if is_continuous(distribution):
            return Timing(Frozen(distribution, place))
        draw = f"law.{'ppf' if distribution is timing else 'icdf'}(rng.random())"
        hint = f"For a discrete distribution use gp.Sampler(lambda rng: {draw})."
    elif any(kind.__module__.startswith("lifelines.") for kind in type(timing).__mro__):
        law, ratio = from_lifelines(timing, place)
        return law if ratio is None else Timing(Scaled(unwrap(law), ratio))
    elif isinstance(timing, type) or lacks_arguments(timing):
        hint = "Call it with its arguments, as in gp.Weibull(shape=1.5, scale=8)."
    elif callable(timing):
        hint = "Say what the function gives: gp.Hazard(f), gp.CumulativeHazard(f) or gp.Sampler(f)."
    elif is_number(timing):
        hint = f"Use gp.Exponential({timing}) for a rate, or gp.Fixed({timing}) for a delay."
    else:
        hint = "Use a law such as gp.Weibull(1.5, 8), or a scipy.stats distribution."
    raise GemspyError(f"The timing of {place} is not a timing law: {timing!r:.60}. {hint}")


def as_law(timing: object, place: str) -> Law:
    """The law behind anything that `as_timing` takes."""
    return unwrap(as_timing(timing, place))


def with_ratio(timing: Law, ratio: Argument, timed: bool, place: str) -> Law:
    """A law with its hazard multiplied."""
    if not timing.has_hazard or isinstance(timing, FixedLaw):
        raise GemspyError(
            f"{timing!r} in {place} has no hazard for a hazard ratio to multiply. Change its "
            "time instead, or use a law with a hazard."
        )
    return (TimeScaled if timed else Scaled)(timing, ratio)


def ratio_argument(ratio: Given, role: str = "hazard ratio") -> Argument:
    """A hazard ratio as an argument."""
    return Argument(ratio, role, NON_NEGATIVE)


def _reach_where_finite(
    timing: Law, subset: Subset, since: Value, budget: Array, limit: Value
) -> Array:
    if budget.max() < np.inf:
        return timing.reach(subset, since, budget, limit)
    times = np.full(len(budget), np.inf)
    some = np.flatnonzero(budget < np.inf)
    if len(some):
        times[some] = timing.reach(
            subset.take(some), pick(since, some), budget[some], pick(limit, some)
        )
    return times
