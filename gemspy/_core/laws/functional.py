"""Laws that users give as a function: the hazard, its integral, or the waiting time itself."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from gemspy._core.arguments import DURATION, Argument, Given
from gemspy._core.arrays import Array, Value, is_zero, pick, read_only, spread
from gemspy._core.checks import GemspyError, as_times, is_number
from gemspy._core.functions.function import Function
from gemspy._core.laws.base import Timing
from gemspy._core.laws.integration import Factor, Integrand, checked_total, integrate
from gemspy._core.laws.march import FOREVER, RESOLUTION
from gemspy._core.laws.roots import first_crossing
from gemspy._core.laws.table import Table
from gemspy._core.scope import Scope
from gemspy._core.times import (
    earliest,
    latest,
)

_TRIES = 10_000


class _OfFunction(Timing):
    _timed = ("function",)

    def __init__(self, function: Callable[..., Any], role: str) -> None:
        wrapped = function if isinstance(function, Function) else Function(function, role)
        self._arguments = {"function": Argument(wrapped, role, DURATION)}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._function!r})"

    @property
    def _function(self) -> Function:
        function = self._arguments["function"].function
        assert function is not None
        return function


class Integrated(Timing):
    """A law that knows only its hazard, which is integrated."""

    _costly = True
    _resolution: float | None = None

    def _integrand(self, scope: Scope) -> Integrand:
        resolution = self._resolution
        if resolution is not None and self._inner is not None:
            # Another law's resolution says nothing about this function.
            resolution = min(resolution, scope.world.span * RESOLUTION)
        return Integrand(self._factors(), self._rate, self._breaks(), resolution)

    def _table(self, scope: Scope, end: Value) -> Table | None:
        world = scope.world
        if not world.is_shared(self._inputs(world.parameters)):
            return None
        table: Table | None = world.tables.get(id(self))
        if table is None or table.asked < np.max(end):
            table = world.tables[id(self)] = Table(self._integrand(scope), scope, np.max(end))
        return table

    def _reach(self, scope: Scope, since: Value, budget: Array, limit: Value) -> Array:
        end = scope.world.to - scope.origin
        table = self._table(scope, end)
        if table is None:
            return self._integrated(scope, since, end, budget, limit)
        times = table.reach(since, budget, end)
        if len(rest := np.flatnonzero(np.isnan(times))):
            some = (pick(value, rest) for value in (since, end, budget, limit))
            times[rest] = self._integrated(scope.take(rest), *some)
        return times

    def _integrated(
        self, scope: Scope, since: Value, end: Value, budget: Array, limit: Value
    ) -> Array:
        integrand = self._integrand(scope)
        times, faults = integrate(integrand, scope, since, end, budget, limit)
        if len(who := np.flatnonzero(faults == faults)):
            times[who] = scope.postpone(who, faults[who], integrand.refuse)
        return times

    def _spent(self, scope: Scope, since: Value, until: Array) -> Value:
        table = self._table(scope, np.maximum(until, scope.world.to - scope.origin))
        if table is None:
            return checked_total(self._integrand(scope), scope, since, until)
        totals = table.spent(since, until)
        if len(rest := np.flatnonzero(np.isnan(totals))):
            some = (pick(value, rest) for value in (since, until))
            totals[rest] = checked_total(self._integrand(scope), scope.take(rest), *some)
        return totals

    def _switches(self, scope: Scope, since: float, until: float) -> Array:
        found = [self._breaks()]
        integrate(self._integrand(scope), scope, since, until, switches=found)
        return np.unique(np.concatenate(found))


class Hazard(_OfFunction, Integrated):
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
        function: Callable[..., Any],
        breakpoints: Any = (),
        *,
        resolution: float | None = None,
    ) -> None:
        super().__init__(function, "hazard")
        given = breakpoints is not None and np.size(breakpoints)
        points = as_times(breakpoints, name="breakpoints") if given else np.empty(0)
        self._breakpoints = read_only(np.unique(points[points > 0]))
        if resolution is not None and not (is_number(resolution) and 0 < resolution < np.inf):
            raise GemspyError(f"resolution must be a positive length of time; got {resolution!r}.")
        self._resolution = resolution

    def _identity(self) -> Any:
        return super()._identity(), self._resolution

    def _breaks(self) -> Array:
        return self._breakpoints

    def _factors(self) -> list[Factor]:
        return [self._function.pieces]

    def _rate(self, scope: Scope, t: Array) -> Value:
        rate = self._function.on_curve(scope, t)
        self._function.refuse_own_draws(scope)
        return rate

    def _is_steady(self, scope: Scope) -> bool:
        return not scope.world.changes_with_time(self._function.needs)

    def _reach(self, scope: Scope, since: Value, budget: Array, limit: Value) -> Array:
        if not self._is_steady(scope):
            return super()._reach(scope, since, budget, limit)
        times: Array = since + budget / self._steady_rate(scope, since)
        return times

    def _spent(self, scope: Scope, since: Value, until: Array) -> Value:
        if not self._is_steady(scope):
            return super()._spent(scope, since, until)
        return np.where(until > since, self._steady_rate(scope, since) * (until - since), 0.0)

    def _steady_rate(self, scope: Scope, since: Value) -> Value:
        rate = self._function(scope)
        self._function.refuse_own_draws(scope)
        _refuse_invalid(rate, "hazard", scope, since)
        return np.abs(rate)


class CumulativeHazard(_OfFunction):
    """Any law, as its cumulative hazard.

    Parameters
    ----------
    function : callable
        Like that of `Hazard`. It must not decrease with ``t``; it may jump, or be infinite from
        some time on. Only its differences count.
    """

    _costly = True

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, "cumulative hazard")

    def _total(self, scope: Scope, t: Value, *, strict: bool = True) -> Array:
        """Unless ``strict``, it is infinite where it has no valid value, so a search ends there."""
        # Formulas with log(t) have no value at 0 itself.
        t = spread(np.maximum(t, 1e-300), len(scope))
        total = spread(self._function.on_curve(scope, t, strict=strict), len(scope))
        self._function.refuse_own_draws(scope)
        if strict:
            _refuse_invalid(total, "cumulative hazard", scope, t)
        return total if strict else np.where(total >= -1e-14, total, np.inf)

    def _refuse(self, scope: Scope, time: float) -> NoReturn:
        self._total(scope, time)
        raise AssertionError("it was invalid a moment ago")

    def _rise(self, scope: Scope, before: Array, t: Array, *, strict: bool = True) -> Array:
        after = self._total(scope, t, strict=strict)
        falls = np.flatnonzero(after < before * (1 - 1e-9) - 1e-14)
        if len(falls):
            raise GemspyError(
                f"The cumulative hazard of {scope.place} falls before t = {t[falls[0]]:.6g}, for "
                f"{scope.person(falls[0])}. That is a negative hazard: it must never decrease."
            )
        return np.where(after < np.inf, np.maximum(after - before, 0), np.inf)

    def _reach(self, scope: Scope, since: Value, budget: Array, limit: Value) -> Array:
        before = self._total(scope, since)
        end = spread(np.minimum(scope.world.to - scope.origin, FOREVER), len(scope))
        times = first_crossing(
            lambda t, who: self._rise(scope.take(who), before[who], t, strict=False),
            budget,
            since,
            end,
        )
        # The search looks at few times, so follow the longest wait closely for a fall.
        stop = np.minimum(times, end)
        who = np.full(400, np.argmax(stop - since))
        grid = np.linspace(spread(since, len(scope))[who[0]], stop[who[0]], 401)
        one = scope.take(who)
        self._rise(one, self._total(one, grid[:-1], strict=False), grid[1:], strict=False)
        if len(who := np.flatnonzero(times < np.inf)):
            valid = spread(
                self._function.on_curve(scope.take(who), times[who], strict=False) >= -1e-14,
                len(who),
            )
            if len(who := who[~valid]):
                times[who] = scope.postpone(who, times[who], self._refuse)
        return np.where(before < np.inf, times, since)

    def _spent(self, scope: Scope, since: Value, until: Array) -> Value:
        if scope.world.past_faults is None:
            return self._rise(scope, self._total(scope, since), until)
        rise = self._rise(scope, self._total(scope, since, strict=False), until, strict=False)
        failed = ~(
            self._function.on_curve(scope, np.maximum(until, 1e-300), strict=False) >= -1e-14
        )
        return np.where(failed, scope.world.past_faults, rise)


class Sampler(_OfFunction):
    """A function that returns the waiting time itself, counted from the clock's zero.

    People who enter late are drawn again until their time lies ahead.

    Parameters
    ----------
    function : callable
        Draws from its argument ``rng``, and may ask for ``bl``, ``history``, ``status`` and
        parameters. It returns ``np.inf`` for never.
    """

    _has_hazard = False

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, "waiting time")

    def _draw(self, scope: Scope, since: Value) -> Array:
        return spread(self._arguments["function"](scope, since), len(scope)).astype(float)

    def _reach(self, scope: Scope, since: Value, budget: Array, limit: Value) -> Array:
        times = self._draw(scope, since)
        if "rng" in self._function.needs or self._function.draws_elsewhere(scope):
            return draw_ahead(self._draw, scope, since, times)
        return np.asarray(np.maximum(times, since))


class Fixed(Timing):
    """Fire when the clock shows a set time, or at once if it is already past that.

    Parameters
    ----------
    time : float, str or function
        Not negative; ``np.inf`` for never.
    """

    def __init__(self, time: Given) -> None:
        self._arguments = {"time": Argument(time, "time", DURATION)}

    def _reach(self, scope: Scope, since: Value, budget: Array, limit: Value) -> Array:
        time = spread(np.maximum(self._arguments["time"](scope), since), len(scope))
        return np.where(budget < np.inf, time, np.inf)

    def _spent(self, scope: Scope, since: Value, until: Array) -> Value:
        return np.where(latest(until) >= self._arguments["time"](scope), np.inf, 0.0)


def draw_ahead(
    draw: Callable[[Scope, Value], Array], scope: Scope, since: Value, times: Array
) -> Array:
    """Condition a sampler's times on lying ahead, by drawing again on further streams."""
    behind = np.empty(0, np.intp) if is_zero(since) else np.flatnonzero(times < earliest(since))
    for attempt in range(_TRIES):
        if not len(behind):
            return times
        scope.world.heed_stop()
        if attempt == 100 and len(behind) > 1:
            # The hardest case first, so that a hopeless one fails soon.
            hardest = behind[[np.argmax(spread(since, len(times))[behind])]]
            one, its = scope.take(hardest), pick(since, hardest)
            draw_ahead(draw, one, its, draw(one, its))
        again = scope.take(behind)
        again.occurrence = np.add(again.occurrence, (attempt + 1) << 32, dtype=np.int64)
        times[behind] = draw(again, pick(since, behind))
        behind = behind[times[behind] < earliest(pick(since, behind))]
    raise GemspyError(
        f"The sampler of {scope.place} gave no time after {np.max(pick(since, behind[:1])):.6g}, "
        f"when {scope.person(behind[0])} becomes at risk, in {_TRIES:,} tries. Use a law with a "
        "hazard, which can be entered at any time."
    )


def _refuse_invalid(values: Value, role: str, scope: Scope, t: Value) -> None:
    if not np.min(values) >= -1e-14:
        values = spread(values, len(scope))
        who = int(np.argmin(values >= -1e-14))
        shown = "NaN" if np.isnan(values[who]) else f"negative ({values[who]:.3g})"
        raise GemspyError(
            f"The {role} of {scope.place} is {shown} at t = {spread(t, len(scope))[who]:.6g}, for "
            f"{scope.person(who)}. It must be a number, 0 or more."
        )
