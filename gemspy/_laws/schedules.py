"""Schedules: timers that fire at set times, and have no hazard."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, overload

import numpy as np

from gemspy._basics.arrays import Array, Mask, Times, Value, count_below
from gemspy._basics.checks import GemspyError
from gemspy._basics.entry import entry_point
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

#: A schedule with more firings than this in one run is taken for a mistake of units.
_MAX_FIRINGS = 1e7


class _TimeOrNone(Domain):
    """The times that are not negative, and NaN, which stands for no appointment."""

    @overload
    def holds(self, value: Array) -> Mask: ...
    @overload
    def holds(self, value: float) -> bool: ...
    def holds(self, value: Value) -> Mask | bool:
        return np.logical_not(value < 0)


class ScheduleLaw(Law):
    """A law that fires at set times. One that passes while the timer is not active is missed."""

    has_hazard = False

    def next_time(self, subset: Subset, since: Value, strictly: Mask | bool, last: Value) -> Value:
        """Each person's first set time from ``since`` on, or after it where ``strictly``.

        ``last`` is when the timer last fired, or NaN. The result is infinite if no time is left.
        """
        raise NotImplementedError

    def all_times(self, subset: Subset, since: float, until: float) -> Times:
        """The times of a schedule that is the same for everybody, at least those in a range."""
        raise NotImplementedError

    def is_shared(self, block: Block) -> bool:
        """Whether the schedule is the same for everybody, given that its arguments are."""
        return True


@entry_point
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

    Examples
    --------
    >>> import gemspy as gp
    >>> visit = gp.Transition("waiting", "seen", gp.Every(5, start=2), clock="forward")
    >>> model = gp.Model(["waiting", "seen"], [visit])
    >>> model.simulate(2, to=10, seed=1)["seen"].tolist()
    [2.0, 2.0]
    """

    def __init__(self, interval: Given, start: Given | None = None, stop: Given = np.inf) -> None:
        super().__init__(EveryLaw(interval, start, stop))


class _RegularTimes(NamedTuple):
    """The times ``anchor + k * interval``, for whole k from ``first_multiple``, up to ``stop``."""

    interval: Value
    anchor: Value
    stop: Value
    first_multiple: int


class EveryLaw(ScheduleLaw):
    """The law behind `Every`."""

    def __init__(self, interval: Given, start: Given | None = None, stop: Given = np.inf) -> None:
        self.arguments = {"interval": Argument(interval, "interval", POSITIVE)}
        if start is not None:
            self.arguments["start"] = Argument(start, "start", DURATION)
        self.arguments["stop"] = Argument(stop, "stop", DURATION)
        self._check_constants("Every")

    def check_together(self, place: str, known: Mapping[str, Value]) -> None:
        start = known.get("start", 0.0)
        stop = known.get("stop", np.inf)
        if start > stop:
            raise GemspyError(f"The start of {place}, {start:g}, is after its stop, {stop:g}.")

    def _regular_times(self, subset: Subset) -> _RegularTimes:
        """The schedule of these people, from the values of its arguments."""
        values = {name: argument(subset) for name, argument in self.arguments.items()}
        return _RegularTimes(
            interval=values["interval"],
            anchor=values.get("start", 0.0),
            stop=latest(values["stop"]),
            first_multiple=0 if "start" in values else 1,
        )

    def next_time(self, subset: Subset, since: Value, strictly: Mask | bool, last: Value) -> Value:
        interval, anchor, stop, first_multiple = self._regular_times(subset)
        if self.arguments["interval"].inputs() & {"status", *subset.block.variables}:
            # An interval that can change is counted from the last firing.
            anchor = np.fmax(anchor, last)
        margin = slack(since + interval, subset.origin)
        multiple = np.ceil((since - anchor + np.where(strictly, margin, -margin)) / interval)
        time = anchor + np.maximum(multiple, first_multiple) * interval
        return np.where(time <= stop, time, np.inf)

    def all_times(self, subset: Subset, since: float, until: float) -> Times:
        interval, anchor, stop, first_multiple = (
            np.asarray(value).item() for value in self._regular_times(subset)
        )
        if anchor > min(stop, latest(until)):
            return np.empty(0)
        first = max((since - anchor) // interval, first_multiple)
        last = (min(stop, until) - anchor) // interval
        if last - first > _MAX_FIRINGS:
            raise GemspyError(
                f"The schedule of {subset.place} would fire {last - first:,.0f} times for each "
                "person. Check the unit of its interval against that of `to`."
            )
        # One more multiple is tried, since the division may have been rounded down.
        times: Array = anchor + np.arange(first, last + 2) * interval
        return times.compress(times <= stop)


@entry_point
class At(Timing):
    """Fire at listed times, or at a time that a variable holds.

    Parameters
    ----------
    times : float, sequence, str or function
        One time or several. The name of a variable, or a function of ``status``, makes an
        appointment: an action can move it, or cancel it with ``np.inf``.

    Examples
    --------
    >>> import gemspy as gp
    >>> visit = gp.Transition("waiting", "seen", gp.At([50, 60]), clock="age")
    >>> model = gp.Model(["waiting", "seen"], [visit])
    >>> model.simulate(2, to=20, seed=1, baseline={"age": [45, 53]})["seen"].tolist()
    [5.0, 7.0]
    """

    def __init__(self, times: Given | GivenVector) -> None:
        super().__init__(AtLaw(times))


class AtLaw(ScheduleLaw):
    """The law behind `At`."""

    def __init__(self, times: Given | GivenVector) -> None:
        if isinstance(times, str) or callable(times):
            argument = Argument(times, "times", _TimeOrNone(DURATION.words, 0.0, np.inf))
        else:
            argument = Argument(times, "times", DURATION, vector=True)
        self.arguments = {"times": argument}

    def times(self, subset: Subset) -> Times:
        """The set times, of shape (times, people), or (times, 1) if everybody has the same."""
        argument = self.arguments["times"]
        if argument.name in subset.setting.parameters:
            # A parameter may hold several times, whereas a variable holds one.
            argument = Argument(argument.name, "times", DURATION, vector=True)
        times: Array = np.atleast_2d(argument(subset))
        if not argument.vector and np.isnan(times).any():
            _refuse_computed_nan(times[0], subset)
        return times

    def next_time(self, subset: Subset, since: Value, strictly: Mask | bool, last: Value) -> Value:
        times = self.times(subset)
        margin = slack(since, subset.origin)
        after = np.where(strictly, since + margin, np.nextafter(since - margin, -np.inf))
        is_shared_list = times.shape[1] == 1 and len(times) != 1
        if is_shared_list:
            ordered = np.sort(times[:, 0])
            passed = count_below(ordered, np.nextafter(after, np.inf))
            return np.append(ordered, np.inf)[passed]
        return np.asarray(np.where(times > after, times, np.inf).min(axis=0))

    def all_times(self, subset: Subset, since: float, until: float) -> Times:
        return np.unique(self.times(subset))


def _refuse_computed_nan(times: Times, subset: Subset) -> None:
    """Refuse a time of NaN that is a slip in a formula.

    NaN means no appointment only if a variable that was read for the person is NaN too.
    """
    has_blank_variable = np.zeros(len(subset), bool)
    for name in subset.block.variables.reads[subset.label] - {"state"}:
        values = subset.variable(name)
        # Unlike isnan, this also takes text.
        has_blank_variable |= values != values
    unexplained = np.where(np.isnan(times) & ~has_blank_variable, np.nan, 0)
    Argument(0.0, "times", NON_NEGATIVE).check(unexplained, subset.place, subset)


class Appointment(Law):
    """Fire when the clock shows the time that a variable holds.

    It is a faster `At` for the package's own actions, and checks nothing. Those actions never set
    a time that has passed, except minus infinity for no appointment.
    """

    has_hazard = False

    def __init__(self, variable: str) -> None:
        self.arguments = {"time": Argument(variable, "time", Domain("a time", -np.inf, np.inf))}
