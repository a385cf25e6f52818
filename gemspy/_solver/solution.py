"""The result of solving a model."""

from collections.abc import Sequence

import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._estimators.probabilities import PosteriorProbabilities
from gemspy._results.curves import INCIDENCE, OCCUPANCY
from gemspy._results.estimates import Estimates


class Solution(PosteriorProbabilities):
    """The probability of each state, from `Model.solve`.

    Attributes
    ----------
    cumulative_incidence : PosteriorProbabilities
        The probability of having been in each state.
    length_of_stay : DataFrame
        The expected time in each state up to the last of the times, as a table of estimates.
    error : float
        An estimate of the largest numerical error of a probability. That of a length of stay is
        this times the period.
    draws : DataFrame or None
        With ``draws=``, the parameters as drawn.
    seed : int or None
        With ``draws=``, their seed.
    """

    def __init__(
        self,
        times: Array,
        states: Sequence[str],
        values: Sequence[Estimates],
        error: float,
        draws: pd.DataFrame | None,
        seed: int | None,
    ) -> None:
        occupancy, incidence, spent = values
        super().__init__(times, states, occupancy, OCCUPANCY)
        self.cumulative_incidence = PosteriorProbabilities(times, states, incidence, INCIDENCE)
        self.length_of_stay = spent.table(pd.Index(states, name="state"))
        self.error, self.draws, self.seed = error, draws, seed

    def _display(self) -> list[str | pd.DataFrame]:
        _, *rest = super()._display()
        return [f"{self.type}, solved with a numerical error of about {self.error:.0e}", *rest]
