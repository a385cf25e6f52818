"""What either method gives for one person on one mesh."""

from dataclasses import dataclass

import numpy as np

from gemspy._basics.arrays import Array, Index


@dataclass(frozen=True)
class Condition:
    """Follow only those who are in some states at a time."""

    time: float
    states: Index


@dataclass(frozen=True)
class Outcome:
    """Probabilities joint with the condition, so that they can be averaged over people."""

    #: Occupancy, incidence and the time spent so far, each as times by states.
    values: Array
    #: The probability of the condition.
    weight: float

    def gap(self, other: "Outcome", span: float) -> float:
        """The largest difference of the conditional figures, with times as shares of the span."""
        if not (self.weight > 0 and other.weight > 0):
            return 0.0
        gaps = np.abs(self.values / self.weight - other.values / other.weight).max(axis=(1, 2))
        return float(max(*gaps[:2], gaps[2] / (span or 1)))

    def extrapolated(self, coarser: "Outcome") -> "Outcome":
        """Richardson's step for errors that go as the square of the cell's width."""
        return Outcome(
            (4 * self.values - coarser.values) / 3, (4 * self.weight - coarser.weight) / 3
        )
