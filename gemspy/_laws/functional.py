"""Laws that users give as a function: the hazard, its integral, or the waiting time itself."""

from __future__ import annotations

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from gemspy._basics.arrays import Array, Times, Value, is_zero, pick, read_only, spread
from gemspy._basics.checks import GemspyError, as_times, is_number
from gemspy._basics.inputs import Numbers, UserFunction
from gemspy._basics.times import earliest, latest
from gemspy._functions.arguments import DURATION, Argument, Given
from gemspy._functions.function import Function
from gemspy._laws.base import Law
from gemspy._laws.integration import Factor, Integrand, checked_total, integrate
from gemspy._laws.march import FOREVER, RESOLUTION
from gemspy._laws.roots import first_crossing
from gemspy._laws.table import Table
from gemspy._laws.timing import Timing
from gemspy._people.subset import Subset
from gemspy._workers.parallel import heed_stop

_TRIES = 10_000


class _OfFunction(Law):
    timed = ("function",)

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


class Integrated(Law):
    """A law that knows only its hazard, which is integrated."""

    costly = True
    resolution: float | None = None

    def _integrand(self, subset: Subset) -> Integrand:
        resolution = self.resolution
        if resolution is not None and self.underlying is not None:
            # Another law's resolution says nothing about this function.
            resolution = min(resolution, subset.setting.span * RESOLUTION)
        return Integrand(self.factors(), self.rate, self.breaks(), resolution)

    def _table(self, subset: Subset, end: Value) -> Table | None:
        block = subset.block
        if not block.is_shared(self.inputs(block.setting.parameters)):
            return None
        table: Table | None = block.tables.get(id(self))
        if table is None or table.asked < np.max(end):
            table = block.tables[id(self)] = Table(self._integrand(subset), subset, np.max(end))
        return table

    def reach(self, subset: Subset, since: Value, budget: Array, limit: Value) -> Array:
        end = subset.setting.to - subset.origin
        table = self._table(subset, end)
        if table is None:
            return self._integrated(subset, since, end, budget, limit)
        times = table.reach(since, budget, end)
        if len(rest := np.flatnonzero(np.isnan(times))):
            some = pick(since, rest), pick(end, rest), budget[rest], pick(limit, rest)
            times[rest] = self._integrated(subset.take(rest), *some)
        return times

    def _integrated(
        self, subset: Subset, since: Value, end: Value, budget: Array, limit: Value
    ) -> Array:
        integrand = self._integrand(subset)
        times, faults = integrate(integrand, subset, since, end, budget, limit)
        if len(who := np.flatnonzero(faults == faults)):
            times[who] = subset.postpone(who, faults[who], integrand.refuse)
        return times

    def spent(self, subset: Subset, since: Value, until: Array) -> Value:
        table = self._table(subset, np.maximum(until, subset.setting.to - subset.origin))
        if table is None:
            return checked_total(self._integrand(subset), subset, since, until)
        totals = table.spent(since, until)
        if len(rest := np.flatnonzero(np.isnan(totals))):
            some = (pick(value, rest) for value in (since, until))
            totals[rest] = checked_total(self._integrand(subset), subset.take(rest), *some)
        return totals

    def switches(self, subset: Subset, since: Value, until: Value) -> Times:
        found = [self.breaks()]
        integrate(self._integrand(subset), subset, since, until, switches=found)
        return np.unique(np.concatenate(found))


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
        For such a function, the width of the narrowest peak or dip that must not be missed; by
        default at most 1/200 of the run's length.
    """

    def __init__(
        self,
        function: UserFunction,
        breakpoints: Numbers | None = (),
        *,
        resolution: float | None = None,
    ) -> None:
        super().__init__(HazardLaw(function, breakpoints, resolution))


class HazardLaw(_OfFunction, Integrated):
    """The law behind `Hazard`."""

    def __init__(
        self, function: UserFunction, breakpoints: Numbers | None, resolution: float | None
    ) -> None:
        super().__init__(function, "hazard")
        given = breakpoints is not None and np.asarray(breakpoints).size
        points = as_times(breakpoints, name="breakpoints") if given else np.empty(0)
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

    def rate(self, subset: Subset, t: Array) -> Value:
        rate = self._function.on_curve(subset, t)
        self._function.refuse_own_draws(subset)
        return rate

    def is_steady(self, subset: Subset) -> bool:
        """Whether the function reads nothing that changes with time."""
        return not subset.setting.changes_with_time(self._function.needs)

    def reach(self, subset: Subset, since: Value, budget: Array, limit: Value) -> Array:
        if not self.is_steady(subset):
            return super().reach(subset, since, budget, limit)
        times: Array = since + budget / self.steady_rate(subset, since)
        return times

    def spent(self, subset: Subset, since: Value, until: Array) -> Value:
        if not self.is_steady(subset):
            return super().spent(subset, since, until)
        return np.where(until > since, self.steady_rate(subset, since) * (until - since), 0.0)

    def steady_rate(self, subset: Subset, since: Value) -> Value:
        """The checked value of such a function."""
        rate = self._function(subset)
        self._function.refuse_own_draws(subset)
        _refuse_invalid(rate, "hazard", subset, since)
        return np.abs(rate)


class CumulativeHazard(Timing):
    """Any law, as its cumulative hazard.

    Parameters
    ----------
    function : callable
        Like that of `Hazard`. It must not decrease with ``t``; it may jump, or be infinite from
        some time on. Only its differences count.
    """

    def __init__(self, function: UserFunction) -> None:
        super().__init__(CumulativeHazardLaw(function, "cumulative hazard"))


class CumulativeHazardLaw(_OfFunction):
    """The law behind `CumulativeHazard`."""

    costly = True

    def _total(self, subset: Subset, t: Value, *, strict: bool = True) -> Array:
        """Unless ``strict``, it is infinite where it has no valid value, so a search ends there."""
        # Formulas with log(t) have no value at 0 itself.
        t = spread(np.maximum(t, 1e-300), len(subset))
        total = spread(self._function.on_curve(subset, t, strict=strict), len(subset))
        self._function.refuse_own_draws(subset)
        if strict:
            _refuse_invalid(total, "cumulative hazard", subset, t)
        return total if strict else np.where(total >= -1e-14, total, np.inf)

    def _refuse(self, subset: Subset, time: float) -> NoReturn:
        self._total(subset, time)
        raise AssertionError("it was invalid a moment ago")

    def _rise(self, subset: Subset, before: Array, t: Array, *, strict: bool = True) -> Array:
        after = self._total(subset, t, strict=strict)
        falls = np.flatnonzero(after < before * (1 - 1e-9) - 1e-14)
        if len(falls):
            raise GemspyError(
                f"The cumulative hazard of {subset.place} falls before t = {t[falls[0]]:.6g}, for "
                f"{subset.person(falls[0])}. That is a negative hazard: it must never decrease."
            )
        return np.where(after < np.inf, np.maximum(after - before, 0), np.inf)

    def reach(self, subset: Subset, since: Value, budget: Array, limit: Value) -> Array:
        before = self._total(subset, since)
        end = spread(np.minimum(subset.setting.to - subset.origin, FOREVER), len(subset))
        times = first_crossing(
            lambda t, who: self._rise(subset.take(who), before[who], t, strict=False),
            budget,
            since,
            end,
        )
        # The search looks at few times, so follow the longest wait closely for a fall.
        stop = np.minimum(times, end)
        who = np.full(400, np.argmax(stop - since))
        grid = np.linspace(spread(since, len(subset))[who[0]], stop[who[0]], 401)
        one = subset.take(who)
        self._rise(one, self._total(one, grid[:-1], strict=False), grid[1:], strict=False)
        if len(who := np.flatnonzero(times < np.inf)):
            valid = spread(
                self._function.on_curve(subset.take(who), times[who], strict=False) >= -1e-14,
                len(who),
            )
            if len(who := who[~valid]):
                times[who] = subset.postpone(who, times[who], self._refuse)
        return np.where(before < np.inf, times, since)

    def spent(self, subset: Subset, since: Value, until: Array) -> Value:
        if subset.setting.past_faults is None:
            return self._rise(subset, self._total(subset, since), until)
        rise = self._rise(subset, self._total(subset, since, strict=False), until, strict=False)
        failed = ~(
            self._function.on_curve(subset, np.maximum(until, 1e-300), strict=False) >= -1e-14
        )
        return np.where(failed, subset.setting.past_faults, rise)


class Sampler(Timing):
    """A function that returns the waiting time itself, counted from the clock's zero.

    People who enter late are drawn again until their time lies ahead.

    Parameters
    ----------
    function : callable
        Draws from its argument ``rng``, and may ask for ``bl``, ``history``, ``status`` and
        parameters. It returns ``np.inf`` for never.
    """

    def __init__(self, function: UserFunction) -> None:
        super().__init__(SamplerLaw(function, "waiting time"))


class SamplerLaw(_OfFunction):
    """The law behind `Sampler`."""

    has_hazard = False

    def draw(self, subset: Subset, since: Value) -> Times:
        """A time for each person, which may lie before ``since``."""
        return spread(self.arguments["function"](subset, since), len(subset)).astype(float)

    def reach(self, subset: Subset, since: Value, budget: Array, limit: Value) -> Array:
        times = self.draw(subset, since)
        if "rng" in self._function.needs or self._function.draws_elsewhere(subset):
            return draw_ahead(self.draw, subset, since, times)
        return np.asarray(np.maximum(times, since))


class Fixed(Timing):
    """Fire when the clock shows a set time, or at once if it is already past that.

    Parameters
    ----------
    time : float, str or function
        Not negative; ``np.inf`` for never.
    """

    def __init__(self, time: Given) -> None:
        super().__init__(FixedLaw(time))


class FixedLaw(Law):
    """The law behind `Fixed`."""

    def __init__(self, time: Given) -> None:
        self.arguments = {"time": Argument(time, "time", DURATION)}

    def reach(self, subset: Subset, since: Value, budget: Array, limit: Value) -> Array:
        time = spread(np.maximum(self.arguments["time"](subset), since), len(subset))
        return np.where(budget < np.inf, time, np.inf)

    def spent(self, subset: Subset, since: Value, until: Array) -> Value:
        return np.where(latest(until) >= self.arguments["time"](subset), np.inf, 0.0)


def draw_ahead(
    draw: Callable[[Subset, Value], Array], subset: Subset, since: Value, times: Array
) -> Array:
    """Condition a sampler's times on lying ahead, by drawing again on further streams."""
    behind = np.empty(0, np.intp) if is_zero(since) else np.flatnonzero(times < earliest(since))
    for attempt in range(_TRIES):
        if not len(behind):
            return times
        heed_stop()
        if attempt == 100 and len(behind) > 1:
            # The hardest case first, so that a hopeless one fails soon.
            hardest = behind[[np.argmax(spread(since, len(times))[behind])]]
            one, its = subset.take(hardest), pick(since, hardest)
            draw_ahead(draw, one, its, draw(one, its))
        again = subset.take(behind)
        again.occurrence = np.add(again.occurrence, (attempt + 1) << 32, dtype=np.int64)
        times[behind] = draw(again, pick(since, behind))
        behind = behind[times[behind] < earliest(pick(since, behind))]
    raise GemspyError(
        f"The sampler of {subset.place} gave no time after {np.max(pick(since, behind[:1])):.6g}, "
        f"when {subset.person(behind[0])} becomes at risk, in {_TRIES:,} tries. Use a law with a "
        "hazard, which can be entered at any time."
    )


def _refuse_invalid(values: Value, role: str, subset: Subset, t: Value) -> None:
    if not np.min(values) >= -1e-14:
        values = spread(values, len(subset))
        who = int(np.argmin(values >= -1e-14))
        shown = "NaN" if np.isnan(values[who]) else f"negative ({values[who]:.3g})"
        raise GemspyError(
            f"The {role} of {subset.place} is {shown} at t = {spread(t, len(subset))[who]:.6g}, "
            f"for {subset.person(who)}. It must be a number, 0 or more."
        )
