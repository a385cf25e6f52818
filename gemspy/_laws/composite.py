"""Laws that are made from another law, by a cure fraction or a hazard ratio.

`as_timing` turns whatever a user gives as that other law, or as a timer's, into a timing law.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Value, is_zero, pick, spread
from gemspy._basics.checks import GemspyError, is_number
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import SelfChecked
from gemspy._expressions.operations import times_hazard_ratio
from gemspy._functions.arguments import NON_NEGATIVE, PROBABILITY, Argument, Given
from gemspy._laws.base import Law
from gemspy._laws.distributions import (
    GivenDistribution,
    as_distribution,
    is_continuous,
    lacks_arguments,
)
from gemspy._laws.from_lifelines import is_from_lifelines, law_from_lifelines
from gemspy._laws.functional import FixedLaw, SamplerLaw, redraw_until_after_entry
from gemspy._laws.integrated import IntegratedLaw
from gemspy._laws.integration import Factor
from gemspy._laws.scipy_law import ScipyLaw
from gemspy._laws.timing import Timing
from gemspy._people.subset import Subset
from gemspy._random.keys import uniform

#: Beyond this cumulative hazard, survival would lose its digits as a difference from 1.
_FEW_SURVIVE = 7.0


class LifelinesFitter(Protocol):
    """A fitted model of lifelines."""

    @property
    def fit(self) -> Callable[..., object]: ...


#: What may be given as the timing of a timer.
GivenTiming: TypeAlias = SelfChecked[Timing | Law | GivenDistribution | LifelinesFitter]


@entry_point
class Cure(Timing):
    """A mixture cure model: a share of people never have the event, and the rest follow a law.

    Survival is ``fraction + (1 - fraction) * S(t)``. Cure is settled anew each time the timer
    starts.

    Parameters
    ----------
    fraction : float, str or function
        The share that is cured.
    timing : timing law
        The law of those who are not, whose survival is ``S(t)``.

    Examples
    --------
    >>> import gemspy as gp
    >>> law = gp.Cure(0.4, gp.Weibull(shape=2, scale=3))
    >>> law.survival([3, 100]).round(3).tolist()
    [0.621, 0.4]
    """

    def __init__(self, fraction: Given, timing: GivenTiming) -> None:
        super().__init__(CureLaw(fraction, timing))


class CureLaw(Law):
    """The law behind `Cure`.

    If the underlying law has a hazard, the mixture's survival is inverted directly. Only over a
    sampler is each person's cure drawn.
    """

    underlying: Law
    has_atoms = False

    def __init__(self, fraction: Given, timing: GivenTiming) -> None:
        self.arguments = {"fraction": Argument(fraction, "fraction", PROBABILITY)}
        self.underlying = as_law(timing, "Cure")
        self.has_hazard = self.underlying.has_hazard
        self.is_slow_to_invert = self.underlying.is_slow_to_invert
        if not self.has_hazard and not hasattr(self.underlying, "draw"):
            raise GemspyError(f"Cure takes a law for a waiting time; {timing!r} is a schedule.")

    def _shares(self, subset: Subset, t: Value) -> tuple[Value, Value]:
        """The probabilities of being cured and of not being so, given no event by time ``t``.

        Either may be too small to be found as 1 less the other.
        """
        cured = self.arguments["fraction"](subset)
        if is_zero(t):
            return cured, 1 - cured
        total = self.underlying.integrated_hazard(subset, since=0.0, until=spread(t, len(subset)))
        has_thinned = (cured > 0) & (t > 0)
        uncured_survivors = (1 - cured) * np.where(has_thinned, np.exp(-total), 1.0)
        survivors = np.where(has_thinned, cured + uncured_survivors, 1.0)
        return cured / survivors, uncured_survivors / survivors

    def draw(self, subset: Subset, since: Value) -> Array:
        """A time for each person from the underlying sampler, or infinity for the cured."""
        assert isinstance(self.underlying, CureLaw | SamplerLaw)
        # The depth is in the label, so that a cure within a cure has numbers of its own.
        depth = len(list(self.layers()))
        u = uniform(subset.keys(), f"{subset.label}\0cure {depth}", subset.occurrence)
        is_cured = u < self.arguments["fraction"](subset)
        return np.where(is_cured, np.inf, self.underlying.draw(subset, since))

    def inverse_cumulative_hazard(
        self, subset: Subset, since: Value, exponential_draw: Array, limit: Value
    ) -> Array:
        if not self.has_hazard:
            return redraw_until_after_entry(self.draw, subset, since, self.draw(subset, since))
        cured, susceptible = self._shares(subset, since)
        # This solves exp(-draw) = cured + susceptible * exp(-underlying_draw). For the cured it has
        # no finite solution.
        underlying_draw = -np.log1p(np.expm1(-exponential_draw) / susceptible)
        late = np.flatnonzero(exponential_draw > _FEW_SURVIVE)
        uncured_survivors = np.exp(-exponential_draw[late]) - pick(cured, late)
        underlying_draw[late] = -np.log(uncured_survivors / pick(susceptible, late))
        underlying_draw = np.where(cured == 0, exponential_draw, underlying_draw)
        return _invert_where_finite(self.underlying, subset, since, underlying_draw, limit)

    def integrated_hazard(self, subset: Subset, since: Value, until: Array) -> Value:
        cured, susceptible = self._shares(subset, since)
        total = self.underlying.integrated_hazard(subset, since, until)
        mixed = -np.log1p(susceptible * np.expm1(-total))
        is_early = mixed <= _FEW_SURVIVE
        if not np.all(is_early):
            mixed = np.where(is_early, mixed, -np.log(cured + susceptible * np.exp(-total)))
        return np.where(cured == 0, total, mixed)

    def hazard_at(self, subset: Subset, t: Array) -> Value:
        _, susceptible = self._shares(subset, t)
        return times_hazard_ratio(susceptible, self.underlying.hazard_at(subset, t))


class _HazardRatioLaw(Law):
    """A law whose hazard is that of ``timing`` multiplied by a ratio."""

    underlying: Law

    def __init__(self, timing: Law, ratio: Argument) -> None:
        self.arguments = {"ratio": ratio}
        self.underlying = timing
        self.is_slow_to_invert = self.is_slow_to_invert or timing.is_slow_to_invert

    def __repr__(self) -> str:
        return f"{self.underlying!r} × {self.arguments['ratio']!r}"

    def factors(self) -> list[Factor]:
        return [*self.underlying.factors(), self.arguments["ratio"].pieces]


class ProportionalHazardsLaw(_HazardRatioLaw):
    """Proportional hazards: a law's hazard times a ratio that does not change with time.

    The exponential draw is divided by the ratio, so nothing needs to be integrated.
    """

    has_atoms = False

    def inverse_cumulative_hazard(
        self, subset: Subset, since: Value, exponential_draw: Array, limit: Value
    ) -> Array:
        # A ratio of -0.0 would make the draw minus infinity.
        ratio = np.abs(self.arguments["ratio"](subset))
        return _invert_where_finite(self.underlying, subset, since, exponential_draw / ratio, limit)

    def integrated_hazard(self, subset: Subset, since: Value, until: Array) -> Value:
        ratio = self.arguments["ratio"](subset)
        return np.where(
            ratio > 0, ratio * self.underlying.integrated_hazard(subset, since, until), 0.0
        )

    def hazard_at(self, subset: Subset, t: Array) -> Value:
        ratio = self.arguments["ratio"](subset)
        return times_hazard_ratio(ratio, self.underlying.hazard_at(subset, t))


class TimeVaryingRatioLaw(_HazardRatioLaw, IntegratedLaw):
    """A law's hazard times a ratio that is a function of time. The product is integrated."""

    time_varying_arguments = ("ratio",)

    def __init__(self, timing: Law, ratio: Argument) -> None:
        super().__init__(timing, ratio)
        resolutions = [
            law.resolution
            for law in timing.layers()
            if isinstance(law, IntegratedLaw) and law.resolution is not None
        ]
        self.resolution = min(resolutions, default=None)

    def hazard_at(self, subset: Subset, t: Array) -> Value:
        ratio = self.arguments["ratio"].function
        assert ratio is not None
        return times_hazard_ratio(ratio.on_curve(subset, t), self.underlying.hazard_at(subset, t))


def as_timing(timing: object, place: str) -> Timing:
    """A timing law from one of ours, a continuous SciPy distribution or a lifelines fitter."""
    if isinstance(timing, Timing):
        return timing
    if isinstance(timing, Law):
        return Timing(timing)
    distribution = as_distribution(timing)
    if distribution is not None and is_continuous(distribution):
        return Timing(ScipyLaw(distribution, place))
    if distribution is None and is_from_lifelines(timing):
        law, ratio = law_from_lifelines(timing, place)
        return law if ratio is None else Timing(ProportionalHazardsLaw(unwrap(law), ratio))
    raise GemspyError(
        f"The timing of {place} is not a timing law: {timing!r:.60}. {_how_to_make_a_law(timing)}"
    )


def _how_to_make_a_law(given: object) -> str:
    """Advice for a user who gave something else where a timing law belongs."""
    distribution = as_distribution(given)
    if distribution is not None:
        quantile = "ppf" if distribution is given else "icdf"
        draw = f"law.{quantile}(rng.random())"
        return f"For a discrete distribution use gp.Sampler(lambda rng: {draw})."
    if isinstance(given, type) or lacks_arguments(given):
        return "Call it with its arguments, as in gp.Weibull(shape=1.5, scale=8)."
    if callable(given):
        return "Say what the function gives: gp.Hazard(f), gp.CumulativeHazard(f) or gp.Sampler(f)."
    if is_number(given):
        return f"Use gp.Exponential({given}) for a rate, or gp.Fixed({given}) for a delay."
    return "Use a law such as gp.Weibull(1.5, 8), or a scipy.stats distribution."


def as_law(timing: object, place: str) -> Law:
    """The law behind anything that `as_timing` takes."""
    return unwrap(as_timing(timing, place))


def with_ratio(timing: Law, ratio: Argument, timed: bool, place: str) -> Law:
    """A law with its hazard multiplied by a ratio, which is a function of time if ``timed``."""
    if not timing.has_hazard or isinstance(timing, FixedLaw):
        raise GemspyError(
            f"{timing!r} in {place} has no hazard for a hazard ratio to multiply. Change its "
            "time instead, or use a law with a hazard."
        )
    return TimeVaryingRatioLaw(timing, ratio) if timed else ProportionalHazardsLaw(timing, ratio)


def ratio_argument(ratio: Given, role: str = "hazard ratio") -> Argument:
    """A user's hazard ratio as an argument of a law, which must not be negative."""
    return Argument(ratio, role, NON_NEGATIVE)


def _invert_where_finite(
    law: Law, subset: Subset, since: Value, exponential_draw: Array, limit: Value
) -> Array:
    """A law's event times. A draw that is infinite or NaN means never, and is not passed on."""
    if exponential_draw.max() < np.inf:
        return law.inverse_cumulative_hazard(subset, since, exponential_draw, limit)
    times = np.full(len(exponential_draw), np.inf)
    finite = np.flatnonzero(exponential_draw < np.inf)
    if len(finite):
        times[finite] = law.inverse_cumulative_hazard(
            subset.take(finite), pick(since, finite), exponential_draw[finite], pick(limit, finite)
        )
    return times
