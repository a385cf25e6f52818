"""Laws that users give as a function: the hazard, its integral, or the waiting time itself."""

from __future__ import annotations

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from gemspy._basics.arrays import Array, Mask, Times, Value, is_zero, pick, read_only, spread
from gemspy._basics.checks import GemspyError, as_times, is_number
from gemspy._basics.entry import entry_point
from gemspy._basics.inputs import Numbers, UserFunction
from gemspy._basics.times import earliest, latest
from gemspy._functions.arguments import DURATION, Argument, Given
from gemspy._functions.function import Function
from gemspy._laws.base import Law
from gemspy._laws.integrated import IntegratedLaw
from gemspy._laws.integration import Factor
from gemspy._laws.roots import first_crossing
from gemspy._laws.timing import Timing
from gemspy._laws.tolerances import FOREVER, NEGLIGIBLE_HAZARD
from gemspy._people.subset import Subset
from gemspy._workers.memory import require_memory
from gemspy._workers.parallel import raise_if_cancelled

#: A cumulative hazard is read here in place of 0, where formulas with log(t) have no value.
_ALMOST_ZERO = 1e-300
#: A relative fall of a cumulative hazard up to this size is put down to rounding.
_FALL_TOLERANCE = 1e-9
#: The number of intervals on which a cumulative hazard is checked for a fall.
_FALL_CHECKS = 400
#: A sampler is refused if so many draws give no time after a person's entry.
_MAX_REDRAWS = 10_000
#: After so many draws, the latest entry is tried alone, so that a hopeless case fails soon.
_REDRAWS_BEFORE_PROBE = 100
#: The least working memory for integrating a hazard between two breakpoints.
_BYTES_PER_BREAKPOINT = 1000


class _FunctionLaw(Law):
    """A law whose one argument is a user's function. ``role`` says what that returns."""

    time_varying_arguments = ("function",)

    def __init__(self, function: UserFunction, role: str) -> None:
        wrapped = function if isinstance(function, Function) else Function(function, role)
        self.arguments = {"function": Argument(wrapped, role, DURATION)}

    def __repr__(self) -> str:
        return f"{self.name}({self._function!r})"

    @property
    def _function(self) -> Function:
        function = self.arguments["function"].function
        assert function is not None
        return function


@entry_point
class Hazard(Timing):
    """Any hazard, as a function. It may jump, oscillate, be 0, or be infinite at 0.

    Parameters
    ----------
    function : callable
        Asks by argument name for what it needs: ``t``, ``bl``, ``history``, ``status``, ``rng``,
        ``age``, ``time`` and parameters.
    breakpoints : sequence of float, optional
        Times at which the hazard jumps or bends. They are found without this, unless the function
        has to be called person by person.
    resolution : float, optional
        For a function that is called person by person, the width of the narrowest peak or dip
        that must not be missed. By default it is at most 1/200 of the run's length.

    Notes
    -----
    The function is traced to find where it switches. Between switches, constant, linear,
    exponential and power hazards are integrated exactly, and all others by adaptive quadrature
    with polynomials of degree 8. In tests against closed forms, the distribution function of the
    simulated time is right to within 1e-5.

    Examples
    --------
    A high risk in the first year after an operation, and a low one after that:

    >>> import gemspy as gp
    >>> law = gp.Hazard(lambda t: 0.3 if t < 1 else 0.05)
    >>> law.cumulative_hazard([1, 5]).round(3).tolist()
    [0.3, 0.5]
    """

    def __init__(
        self,
        function: UserFunction,
        breakpoints: Numbers | None = (),
        *,
        resolution: float | None = None,
    ) -> None:
        super().__init__(HazardLaw(function, breakpoints, resolution))


class HazardLaw(_FunctionLaw, IntegratedLaw):
    """The law behind `Hazard`. A function that does not read the time needs no integration."""

    def __init__(
        self, function: UserFunction, breakpoints: Numbers | None, resolution: float | None
    ) -> None:
        super().__init__(function, "hazard")
        has_breakpoints = breakpoints is not None and np.asarray(breakpoints).size
        points = as_times(breakpoints, name="breakpoints") if has_breakpoints else np.empty(0)
        size = _BYTES_PER_BREAKPOINT * len(points)
        require_memory(size, f"A hazard with {len(points):,} breakpoints", "Use fewer.")
        self._breakpoints = read_only(np.unique(points[points > 0]))
        if resolution is not None and not (is_number(resolution) and 0 < resolution < np.inf):
            raise GemspyError(f"resolution must be a positive length of time; got {resolution!r}.")
        self.resolution = resolution

    def identity(self) -> tuple[object, ...]:
        return super().identity(), self.resolution

    def breaks(self) -> Times:
        return self._breakpoints

    def factors(self) -> list[Factor]:
        return [self._function.pieces]

    def hazard_at(self, subset: Subset, t: Array) -> Value:
        rate = self._function.on_curve(subset, t)
        self._function.refuse_own_draws(subset)
        return rate

    def is_constant(self, subset: Subset) -> bool:
        """Whether the hazard is constant, since the function reads no clock."""
        return not subset.setting.changes_with_time(self._function.needs)

    def constant_hazard(self, subset: Subset, since: Value) -> Value:
        """The value of a constant hazard. An invalid one is refused as that at ``since``."""
        rate = self._function(subset)
        self._function.refuse_own_draws(subset)
        _refuse_invalid(rate, "hazard", subset, since)
        return np.abs(rate)

    def inverse_cumulative_hazard(
        self, subset: Subset, since: Value, exponential_draw: Array, limit: Value
    ) -> Array:
        if not self.is_constant(subset):
            return super().inverse_cumulative_hazard(subset, since, exponential_draw, limit)
        times: Array = since + exponential_draw / self.constant_hazard(subset, since)
        return times

    def integrated_hazard(self, subset: Subset, since: Value, until: Array) -> Value:
        if not self.is_constant(subset):
            return super().integrated_hazard(subset, since, until)
        return np.where(until > since, self.constant_hazard(subset, since) * (until - since), 0.0)


@entry_point
class CumulativeHazard(Timing):
    """Any law, as a function that gives its cumulative hazard.

    Parameters
    ----------
    function : callable
        Asks by argument name for what it needs, as that of `Hazard` does. It must not decrease
        with ``t``. It may jump, or be infinite from some time on. Only its differences count.

    Notes
    -----
    The function is inverted by a bracketing root search (the Illinois method, with bisection),
    to nearly the precision of floats. Nothing is integrated.

    Examples
    --------
    >>> import gemspy as gp
    >>> law = gp.CumulativeHazard(lambda t: (t / 10) ** 2)
    >>> round(float(law.quantile(0.5)), 3)
    8.326
    """

    def __init__(self, function: UserFunction) -> None:
        super().__init__(CumulativeHazardLaw(function, "cumulative hazard"))


class CumulativeHazardLaw(_FunctionLaw):
    """The law behind `CumulativeHazard`, which is inverted by a root search."""

    is_slow_to_invert = True

    def _cumulative(self, subset: Subset, t: Value, *, strict: bool = True) -> Array:
        """The function's value at one time for each person.

        An invalid value is an error if ``strict``. Otherwise it counts as infinite, so that a
        search ends there.
        """
        t = spread(np.maximum(t, _ALMOST_ZERO), len(subset))
        total = spread(self._function.on_curve(subset, t, strict=strict), len(subset))
        self._function.refuse_own_draws(subset)
        if not strict:
            return np.where(total >= -NEGLIGIBLE_HAZARD, total, np.inf)
        _refuse_invalid(total, "cumulative hazard", subset, t)
        return total

    def _is_valid(self, subset: Subset, t: Array) -> Mask:
        """Whether the function gives a number that is not negative, at one time for each person."""
        total = self._function.on_curve(subset, t, strict=False)
        return spread(total >= -NEGLIGIBLE_HAZARD, len(subset))

    def _refuse(self, subset: Subset, time: float) -> NoReturn:
        """Raise the error of one person, whose function has no valid value at a time."""
        self._cumulative(subset, time)
        raise AssertionError("it was invalid a moment ago")

    def _increase(self, subset: Subset, earlier: Array, t: Array, *, strict: bool = True) -> Array:
        """The cumulative hazard at ``t`` less its ``earlier`` value. A fall is an error."""
        later = self._cumulative(subset, t, strict=strict)
        falls = np.flatnonzero(later < earlier * (1 - _FALL_TOLERANCE) - NEGLIGIBLE_HAZARD)
        if len(falls):
            raise GemspyError(
                f"The cumulative hazard of {subset.place} falls before t = {t[falls[0]]:.6g}, for "
                f"{subset.person(falls[0])}. That is a negative hazard: it must never decrease."
            )
        return np.where(later < np.inf, np.maximum(later - earlier, 0), np.inf)

    def _check_longest_wait(self, subset: Subset, since: Value, until: Array) -> None:
        """Look on a fine grid for a fall during the longest wait, as a search reads few times."""
        who = np.argmax(until - since)
        grid = np.linspace(spread(since, len(subset))[who], until[who], _FALL_CHECKS + 1)
        repeated = subset.take(np.full(_FALL_CHECKS, who))
        earlier = self._cumulative(repeated, grid[:-1], strict=False)
        self._increase(repeated, earlier, grid[1:], strict=False)

    def inverse_cumulative_hazard(
        self, subset: Subset, since: Value, exponential_draw: Array, limit: Value
    ) -> Array:
        at_entry = self._cumulative(subset, since)
        end = spread(np.minimum(subset.setting.to - subset.origin, FOREVER), len(subset))
        times = first_crossing(
            lambda t, who: self._increase(subset.take(who), at_entry[who], t, strict=False),
            level=exponential_draw,
            low=since,
            high=end,
        )
        self._check_longest_wait(subset, since, until=np.minimum(times, end))

        # A search also ends where the function becomes invalid, which is a fault and no event.
        ended = np.flatnonzero(times < np.inf)
        if len(ended):
            at_fault = ended[~self._is_valid(subset.take(ended), times[ended])]
            if len(at_fault):
                times[at_fault] = subset.postpone(at_fault, times[at_fault], self._refuse)
        return np.where(at_entry < np.inf, times, since)

    def integrated_hazard(self, subset: Subset, since: Value, until: Array) -> Value:
        if subset.setting.hazard_past_faults is None:
            return self._increase(subset, self._cumulative(subset, since), until)
        at_entry = self._cumulative(subset, since, strict=False)
        increase = self._increase(subset, at_entry, until, strict=False)
        is_valid = self._is_valid(subset, np.maximum(until, _ALMOST_ZERO))
        return np.where(is_valid, increase, subset.setting.hazard_past_faults)


@entry_point
class Sampler(Timing):
    """A function that returns the waiting time itself, counted from the clock's zero.

    Parameters
    ----------
    function : callable
        Draws from its argument ``rng``, and may ask for ``bl``, ``history``, ``status`` and
        parameters. It returns ``np.inf`` for never.

    Notes
    -----
    Delayed entry is handled by rejection: whoever enters late is drawn again until their time
    lies ahead. A sampler has no hazard, so it takes no hazard ratio.

    Examples
    --------
    >>> import gemspy as gp
    >>> law = gp.Sampler(lambda rng: rng.uniform(2, 3))
    >>> model = gp.Model(["alive", "dead"], [gp.Transition("alive", "dead", law)])
    >>> bool(model.simulate(100, seed=1)["dead"].between(2, 3).all())
    True
    """

    def __init__(self, function: UserFunction) -> None:
        super().__init__(SamplerLaw(function, "waiting time"))


class SamplerLaw(_FunctionLaw):
    """The law behind `Sampler`. It draws its own times, and ignores the exponential draw."""

    has_hazard = False

    def draw(self, subset: Subset, since: Value) -> Times:
        """A time for each person, which may lie before ``since``."""
        return spread(self.arguments["function"](subset, since), len(subset)).astype(float)

    def inverse_cumulative_hazard(
        self, subset: Subset, since: Value, exponential_draw: Array, limit: Value
    ) -> Array:
        times = self.draw(subset, since)
        is_random = "rng" in self._function.needs or self._function.draws_elsewhere(subset)
        if is_random:
            return redraw_until_after_entry(self.draw, subset, since, times)
        return np.asarray(np.maximum(times, since))


@entry_point
class Fixed(Timing):
    """Fire when the clock shows a set time, or at once if it is already past that.

    Parameters
    ----------
    time : float, str or function
        Not negative; ``np.inf`` for never.

    Examples
    --------
    >>> import gemspy as gp
    >>> gp.Fixed(2).survival([1.9, 2]).tolist()
    [1.0, 0.0]
    """

    def __init__(self, time: Given) -> None:
        super().__init__(FixedLaw(time))


class FixedLaw(Law):
    """The law behind `Fixed`. Its cumulative hazard jumps from 0 to infinity at the set time."""

    def __init__(self, time: Given) -> None:
        self.arguments = {"time": Argument(time, "time", DURATION)}

    def inverse_cumulative_hazard(
        self, subset: Subset, since: Value, exponential_draw: Array, limit: Value
    ) -> Array:
        time = spread(np.maximum(self.arguments["time"](subset), since), len(subset))
        return np.where(exponential_draw < np.inf, time, np.inf)

    def integrated_hazard(self, subset: Subset, since: Value, until: Array) -> Value:
        return np.where(latest(until) >= self.arguments["time"](subset), np.inf, 0.0)


def redraw_until_after_entry(
    draw: Callable[[Subset, Value], Array], subset: Subset, since: Value, times: Array
) -> Array:
    """Left-truncate a sampler's ``times`` at ``since``, in place, by rejection sampling."""
    if is_zero(since):
        return times
    too_early = np.flatnonzero(times < earliest(since))
    for attempt in range(_MAX_REDRAWS):
        if not len(too_early):
            return times
        raise_if_cancelled()
        if attempt == _REDRAWS_BEFORE_PROBE and len(too_early) > 1:
            last_to_enter = too_early[[np.argmax(spread(since, len(times))[too_early])]]
            person = subset.take(last_to_enter)
            entry = pick(since, last_to_enter)
            redraw_until_after_entry(draw, person, entry, draw(person, entry))
        again = subset.take(too_early)
        # The attempt goes in the high bits of the occurrence, so each has numbers of its own.
        again.occurrence = np.add(again.occurrence, (attempt + 1) << 32, dtype=np.int64)
        times[too_early] = draw(again, pick(since, too_early))
        too_early = too_early[times[too_early] < earliest(pick(since, too_early))]
    raise GemspyError(
        f"The sampler of {subset.place} gave no time after "
        f"{np.max(pick(since, too_early[:1])):.6g}, when {subset.person(too_early[0])} becomes at "
        f"risk, in {_MAX_REDRAWS:,} tries. Use a law with a hazard, which can be entered at any "
        "time."
    )


def _refuse_invalid(values: Value, role: str, subset: Subset, t: Value) -> None:
    """Raise an error if anybody's hazard or cumulative hazard is NaN or negative."""
    if np.min(values) >= -NEGLIGIBLE_HAZARD:
        return
    values = spread(values, len(subset))
    who = int(np.argmin(values >= -NEGLIGIBLE_HAZARD))
    shown = "NaN" if np.isnan(values[who]) else f"negative ({values[who]:.3g})"
    raise GemspyError(
        f"The {role} of {subset.place} is {shown} at t = {spread(t, len(subset))[who]:.6g}, "
        f"for {subset.person(who)}. It must be a number, 0 or more."
    )
