"""Curves over time, as plain values."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from gemspy._basics.arrays import Array, Times
from gemspy._results.estimates import Estimates

OCCUPANCY = "Transition probabilities"
INCIDENCE = "Cumulative incidence"


@dataclass(frozen=True)
class Curves:
    """Estimates by time and state."""

    times: Times
    states: Sequence[str]
    values: Estimates
    #: `OCCUPANCY`, `INCIDENCE`, or words for a difference.
    type: str

    def table(self, values: Array) -> pd.DataFrame:
        """Any figures by time and state, with their labels."""
        return pd.DataFrame(values, pd.Index(self.times, name="time"), list(self.states))
