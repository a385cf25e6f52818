"""Laws that users give as a function: the hazard, its integral, or the waiting time itself."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gemspy._core.arguments import DURATION, Argument, Given
from gemspy._core.arrays import SAME_TIME, Array, Value, is_zero, pick, read_only, spread
from gemspy._core.checks import GemspyError, as_times, is_number
from gemspy._core.functions import Function
from gemspy._core.laws.base import Timing
from gemspy._core.laws.march import FOREVER, Integrand, March
from gemspy._core.laws.roots import first_crossing
from gemspy._core.laws.table import Table
from gemspy._core.laws.trend import is_monotone
from gemspy._core.scope import Scope

#: The narrowest feature that is sure to be seen, as a share of the run's length.
RESOLUTION = 1 / 200
#: A panel's width in units of the resolution: its widest gap between nodes is 0.142.
PANEL = 6.9
#: The widest panel of a monotone hazard, in lengths of the run.
_WIDE = 2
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

    def _refuse_noise(self, scope: Scope) -> None:
        if self._function.unkeyed:
            raise GemspyError(
                f"The {self._function.role} of {scope.place} draws random numbers of its own, so "
                "it cannot be integrated. Give it an argument rng and draw from that, or use "
                "gp.Sampler if it returns a waiting time."
            )


class Integrated(Timing):
    """A law that knows only its hazard, which is integrated numerically."""

    _costly = True
    _resolution: float | None = None

    def _rates(self, scope: Scope, t: Array) -> Array:
        """The hazard at times with a column per person."""
        raise NotImplementedError

    def _integrand(self, scope: Scope) -> Integrand:
        resolution = self._resolution or scope.world.span * RESOLUTION
        if self._inner is not None:  # Another law's resolution says nothing about this function.
            resolution = min(resolution, scope.world.span * RESOLUTION)
        return Integrand(self._rates, self._breaks(), resolution * PANEL)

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
            return self._marched(scope, since, end, budget, limit)
        times = table.reach(since, budget, end)
        rest = np.flatnonzero(np.isnan(times))
        if len(rest):
            since, end, limit = (pick(value, rest) for value in (since, end, limit))
            march = March(self._integrand(scope), scope.take(rest), since, end, budget[rest], limit)
            times[rest] = march.run().times
        return times

    def _spent(self, scope: Scope, since: Value, until: Array) -> Value:
        table = self._table(scope, np.maximum(until, scope.world.to - scope.origin))
        totals = np.full(len(scope), np.nan) if table is None else table.spent(since, until)
        rest = np.flatnonzero(np.isnan(totals))
        if len(rest):
            totals[rest] = self._marched(scope.take(rest), pick(since, rest), until[rest])
        return totals

    def _plain(self, scope: Scope, since: Value, end: Value) -> Array:
        """For whom the hazard is known to have no peak or dip between two times."""
        return np.zeros(len(scope), bool)

    def _marched(
        self, scope: Scope, since: Value, end: Value, budget: Value = None, limit: Value = np.inf
    ) -> Array:
        """Each person's time of spending a budget; without one, their total."""
        close, results = self._integrand(scope), np.empty(len(scope))
        plain = self._plain(scope, since, end) & (close.step < np.inf)
        wide = replace(close, step=max(close.step, scope.world.span * _WIDE), opening=close.step)
        for integrand, chosen in ((close, ~plain), (wide, plain)):
            if len(who := np.flatnonzero(chosen)):
                some = (pick(value, who) for value in (since, end, budget, limit))
                march = March(integrand, scope.take(who), *some).run()
                results[who] = march.totals if budget is None else march.times
        return results

    def _rate(self, scope: Scope, t: Array) -> Value:
        return self._rates(scope, t[None])[0]


class Hazard(_OfFunction, Integrated):
    """Any hazard, as a function. It may jump, oscillate, be 0, or be infinite at 0.

    Parameters
    ----------
    function : callable
        Asks by argument name for what it needs: ``t``, ``bl``, ``history``, ``status``, ``rng``,
        ``age``, ``time`` and parameters.
    breakpoints : sequence of float, optional
        Times at which the hazard jumps or bends. They save time, and are needed only around a
        feature narrower than the resolution.
    resolution : float, optional
        The width of the narrowest peak or dip that must not be missed; by default 1/200 of the
        run's length. A larger value makes a smooth hazard faster. A formula that plainly only
        rises or only falls is recognised, and is fast without it.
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

    def _rates(self, scope: Scope, t: Array) -> Array:
        self._refuse_noise(scope)
        return self._function.at_times(scope, t)

    def _plain(self, scope: Scope, since: Value, end: Value) -> Array:
        return is_monotone(self._function, scope, since, end)

    def _is_steady(self, scope: Scope) -> bool:
        self._refuse_noise(scope)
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

    def _total(self, scope: Scope, t: Value) -> Array:
        self._refuse_noise(scope)
        # Formulas with log(t) have no value at 0 itself.
        t = spread(np.maximum(t, 1e-300), len(scope))
        total = spread(self._function(scope, t), len(scope))
        _refuse_invalid(total, "cumulative hazard", scope, t)
        return total

    def _rise(self, scope: Scope, before: Array, t: Array) -> Array:
        after = self._total(scope, t)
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
            lambda t, who: self._rise(scope.take(who), before[who], t), budget, since, end
        )
        # The search looks at few times, so follow the longest wait closely for a fall.
        stop = np.minimum(times, end)
        who = np.full(400, np.argmax(stop - since))
        grid = np.linspace(spread(since, len(scope))[who[0]], stop[who[0]], 401)
        self._spent(scope.take(who), grid[:-1], grid[1:])
        return np.where(before < np.inf, times, since)

    def _spent(self, scope: Scope, since: Value, until: Array) -> Value:
        return self._rise(scope, self._total(scope, since), until)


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
        if "rng" in self._function.needs or self._function.unkeyed:
            return draw_ahead(self._draw, scope, since)
        times: Array = np.maximum(self._draw(scope, since), since)
        return times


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
        return np.where(until * (1 + SAME_TIME) >= self._arguments["time"](scope), np.inf, 0.0)


def draw_ahead(draw: Callable[[Scope, Value], Array], scope: Scope, since: Value) -> Array:
    """Condition a sampler on its time lying ahead, by drawing again on further streams."""
    times = draw(scope, since)
    behind = np.empty(0, np.intp) if is_zero(since) else np.flatnonzero(times < since)
    for attempt in range(_TRIES):
        if not len(behind):
            return times
        scope.world.heed_stop()
        if attempt == 100 and len(behind) > 1:
            # The hardest case first, so that a hopeless one fails soon.
            hardest = behind[[np.argmax(spread(since, len(times))[behind])]]
            draw_ahead(draw, scope.take(hardest), pick(since, hardest))
        again = scope.take(behind)
        again.occurrence = np.add(again.occurrence, (attempt + 1) << 32, dtype=np.int64)
        times[behind] = draw(again, pick(since, behind))
        behind = behind[times[behind] < pick(since, behind)]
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
