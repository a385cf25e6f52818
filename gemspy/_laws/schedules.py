"""Timers that fire at set times."""

from __future__ import annotations

from collections.abc import Mapping
from typing import overload

import numpy as np

from gemspy._basics.arrays import Array, Mask, Times, Value, count_below
from gemspy._basics.checks import GemspyError
from gemspy._basics.times import latest, slack
from gemspy._functions.arguments import (
    DURATION,
    NON_NEGATIVE,
    POSITIVE,
    Argument,
    Domain,
    Given,
    GivenVector,
)
from gemspy._laws.base import Law
from gemspy._laws.timing import Timing
from gemspy._people.block import Block
from gemspy._people.subset import Subset


class _TimeOrNone(Domain):
    """Lets NaN through, which stands for no appointment."""

    @overload
    def holds(self, value: Array) -> Mask: ...
    @overload
    def holds(self, value: float) -> bool: ...
    def holds(self, value: Value) -> Mask | bool:
        return np.logical_not(value < 0)


class Schedule(Law):
    """Set times. One that passes while the timer is not active is missed."""

    has_hazard = False

    def next_time(self, subset: Subset, since: Value, strictly: Mask | bool, last: Value) -> Value:
        """The first time from ``since`` on, or after it where ``strictly``.

        ``last`` is when the timer last fired, or NaN.
        """
        raise NotImplementedError

    def all_times(self, subset: Subset, since: float, until: float) -> Times:
        """The times of a schedule that is the same for everybody, at least those in a range."""
        raise NotImplementedError

    def is_shared(self, block: Block) -> bool:
        """Whether it is the same for everybody, if its arguments are."""
        return True


class Every(Timing):
    """Fire at regular times.

    Parameters
    ----------
    interval : float, str or function
        The time between firings. If it reads a variable, the count goes on from the last firing.
    start : float, str or function, optional
        The first time; by default one interval after the clock's zero.
    stop : float, str or function, default infinity
        The last time at which it may fire.
    """

    def __init__(self, interval: Given, start: Given | None = None, stop: Given = np.inf) -> None:
        super().__init__(EveryLaw(interval, start, stop))


class EveryLaw(Schedule):
    """The law behind `Every`."""

    def __init__(self, interval: Given, start: Given | None = None, stop: Given = np.inf) -> None:
        self.arguments = {"interval": Argument(interval, "interval", POSITIVE)}
        if start is not None:
            self.arguments["start"] = Argument(start, "start", DURATION)
        self.arguments["stop"] = Argument(stop, "stop", DURATION)
        self._check_constants("Every")

    def check_together(self, place: str, known: Mapping[str, Value]) -> None:
        start, stop = known.get("start", 0.0), known.get("stop", np.inf)
        if start > stop:
            raise GemspyError(f"The start of {place}, {start:g}, is after its stop, {stop:g}.")

    def _grid(self, subset: Subset) -> tuple[Value, Value, Value, int]:
        values = {name: argument(subset) for name, argument in self.arguments.items()}
        first = 0 if "start" in values else 1
        return values["interval"], values.get("start", 0.0), latest(values["stop"]), first

    def next_time(self, subset: Subset, since: Value, strictly: Mask | bool, last: Value) -> Value:
        interval, anchor, stop, first = self._grid(subset)
        if self.arguments["interval"].inputs() & {"status", *subset.block.variables}:
            anchor = np.fmax(anchor, last)
        margin = slack(since + interval, subset.origin)
        count = np.ceil((since - anchor + np.where(strictly, margin, -margin)) / interval)
        time = anchor + np.maximum(count, first) * interval
        return np.where(time <= stop, time, np.inf)

    def all_times(self, subset: Subset, since: float, until: float) -> Times:
        interval, anchor, stop, first = (np.asarray(one).item() for one in self._grid(subset))
        if anchor > min(stop, latest(until)):
            return np.empty(0)
        low, high = (
            max((since - anchor) // interval, first),
            (min(stop, until) - anchor) // interval,
        )
        if high - low > 1e7:
            raise GemspyError(
                f"The schedule of {subset.place} would fire {high - low:,.0f} times for each "
                "person. Check the unit of its interval against that of `to`."
            )
        times: Array = anchor + np.arange(low, high + 2) * interval
        return times.compress(times <= stop)


class At(Timing):
    """Fire at listed times, or at a time that a variable holds.

    Parameters
    ----------
    times : float, sequence, str or function
        One time or several. The name of a variable, or a function of ``status``, makes an
        appointment: an action can move it, or cancel it with ``np.inf``.
    """

    def __init__(self, times: Given | GivenVector) -> None:
        super().__init__(AtLaw(times))


class AtLaw(Schedule):
    """The law behind `At`."""

    def __init__(self, times: Given | GivenVector) -> None:
        single = isinstance(times, str) or callable(times)
        domain = _TimeOrNone(DURATION.words, 0.0, np.inf) if single else DURATION
        several = not single
        self.arguments = {"times": Argument(times, "times", domain, vector=several)}

    def times(self, subset: Subset) -> Times:
        """Its times, by people or by 1."""
        argument, block = self.arguments["times"], subset.block
        if argument.name in block.setting.parameters:
            argument = Argument(argument.name, "times", DURATION, vector=True)
        times: Array = np.atleast_2d(argument(subset))
        if not argument.vector and np.isnan(times).any():
            # NaN is "none" only if it is a variable's own value, and not a slip in a formula.
            read = [
                subset.variable(name) for name in block.variables.reads[subset.label] - {"state"}
            ]
            blank = sum((values != values for values in read), np.zeros(len(subset)))
            Argument(0.0, "times", NON_NEGATIVE).check(
                np.where(np.isnan(times[0]) & (blank == 0), np.nan, 0), subset.place, subset
            )
        return times

    def next_time(self, subset: Subset, since: Value, strictly: Mask | bool, last: Value) -> Value:
        times = self.times(subset)
        margin = slack(since, subset.origin)
        after = np.where(strictly, since + margin, np.nextafter(since - margin, -np.inf))
        if times.shape[1] == 1 and len(times) != 1:
            ordered = np.sort(times[:, 0])
            return np.append(ordered, np.inf)[count_below(ordered, np.nextafter(after, np.inf))]
        return np.asarray(np.where(times > after, times, np.inf).min(axis=0))

    def all_times(self, subset: Subset, since: float, until: float) -> Times:
        return np.unique(self.times(subset))


class Appointment(Law):
    """Fire when the clock shows what a variable holds; a leaner `At` for our own actions.

    They never set a time that has passed, except −∞ as a mark for none.
    """

    has_hazard = False

    def __init__(self, variable: str) -> None:
        self.arguments = {"time": Argument(variable, "time", Domain("a time", -np.inf, np.inf))}
