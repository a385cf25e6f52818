"""Curves over time, as plain values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Times
from gemspy._results.estimates import Estimates

OCCUPANCY = "Transition probabilities"
INCIDENCE = "Cumulative incidence"


@dataclass(frozen=True)
class TimeAxis:
    """What a plot needs to know of curves besides their values."""

    unit: str | None = None
    #: Whether they are level between jumps.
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
    """Estimates by time and state."""

    times: Times
    states: Sequence[str]
    values: Estimates
    #: `OCCUPANCY`, `INCIDENCE`, or words for a difference.
    type: str
    axis: TimeAxis = TimeAxis()

    def as_drawn(self) -> "Curves":
        """The same in order of time, and at every jump if those are known."""
        times, values = self.axis.steps() if self.axis.steps else (self.times, self.values)
        order = np.argsort(times)
        columns = (
            column[order] for column in (values.estimate, values.se, values.lower, values.upper)
        )
        estimate, se, lower, upper = columns
        return replace(
            self, times=times[order], values=Estimates(estimate, se, lower, upper, values.interval)
        )

    def table(self, values: Array) -> pd.DataFrame:
        """Any figures by time and state, with their labels."""
        return pd.DataFrame(values, pd.Index(self.times, name="time"), list(self.states))
