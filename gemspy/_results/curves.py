"""Curves over time as plain values, which estimators make and plots draw."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Times
from gemspy._results.estimates import Estimates

#: The two kinds of curve, as their titles: being in a state, and having been in it.
OCCUPANCY = "Transition probabilities"
INCIDENCE = "Cumulative incidence"
#: The kind of curve that each method gives, by the method's name.
CURVE_KINDS = {"transition_probabilities": OCCUPANCY, "cumulative_incidence": INCIDENCE}


@dataclass(frozen=True)
class TimeAxis:
    """What a plot needs to know of curves besides their values."""

    unit: str | None = None
    #: Whether the curves are step functions, which are level between their jumps.
    stepwise: bool = False
    #: Works out the times of the jumps, and the estimates at each.
    steps: Callable[[], tuple[Times, Estimates]] | None = None
    #: The number of people at risk at some times, in each state that can be left.
    at_risk: Callable[[Times], Mapping[str, Array]] | None = None

    def __reduce__(self) -> tuple[type["TimeAxis"], tuple[str | None, bool]]:
        # The functions hold people's histories, which a pickled estimate must not pass on.
        return TimeAxis, (self.unit, self.stepwise)

    def __deepcopy__(self, memo: object) -> "TimeAxis":
        return self


@dataclass(frozen=True)
class Curves:
    """Estimates with their limits, as arrays of shape (times, states), and their labels."""

    times: Times
    states: Sequence[str]
    values: Estimates
    #: `OCCUPANCY`, `INCIDENCE`, or words for a difference.
    type: str
    axis: TimeAxis = TimeAxis()

    def as_drawn(self) -> "Curves":
        """The curves in order of time, and at every jump if the axis knows the jumps."""
        times, values = self.axis.steps() if self.axis.steps else (self.times, self.values)
        order = np.argsort(times)
        in_order = Estimates(
            estimate=values.estimate[order],
            se=values.se[order],
            lower=values.lower[order],
            upper=values.upper[order],
            interval=values.interval,
        )
        return replace(self, times=times[order], values=in_order)

    def table(self, values: Array) -> pd.DataFrame:
        """An array of shape (times, states) as a table with the labels of these curves."""
        return pd.DataFrame(values, pd.Index(self.times, name="time"), list(self.states))
