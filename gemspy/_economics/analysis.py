"""What `Outcomes` and `ComparedOutcomes` are made from, by simulation or by solving."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Mask, Times, Value
from gemspy._basics.checks import GemspyError
from gemspy._basics.inputs import Label
from gemspy._estimators.probabilities import StateProbabilities
from gemspy._histories.outline import Outline
from gemspy._model.definition import Definition
from gemspy._model.discount import GivenDiscount
from gemspy._model.rewards import Rewards
from gemspy._results.estimates import Estimates, across_draws

SOLVED = "none: solved exactly"


@dataclass(frozen=True)
class Scenario:
    """The inputs of one scenario."""

    #: The states, the horizon, the parameters' values and the number of draws.
    outline: Outline
    model: Definition | None
    #: The same outcomes, in the same order, in every scenario.
    rewards: Mapping[str, Rewards]
    #: The uncertain parameters, with the draws on the last axis. Scenarios may share the arrays.
    drawn: Mapping[str, Array]


class Folds(NamedTuple):
    """The people of each draw, split at random into four."""

    #: What each adds to its draw's gains over the reference, by scenario, outcome, fold and draw.
    parts: Array
    #: Each fold's share of the people, as folds by draws.
    shares: Array
    #: The mean number of people in a draw.
    people: float


@dataclass(frozen=True)
class Means:
    """The mean outcomes of one group of people. Those of this class have no Monte Carlo error."""

    #: Scenarios by outcomes by draws. Without draws, the last axis has length 1.
    values: Array

    def overall(self) -> Array:
        """The means over the draws, as scenarios by outcomes."""
        means: Array = self.values.mean(axis=-1)
        return means

    def estimates(self, weights: Array, paired: bool) -> Estimates:
        """Weighted sums of the outcomes, as scenarios by rows of weights.

        With `paired`, each scenario after the first, less the first.
        """
        values = self.values[1:] - self.values[0] if paired else self.values
        if values.shape[-1] == 1:
            exact = values[..., 0] @ weights.T
            return Estimates(exact, np.zeros_like(exact), exact, exact, SOLVED)
        if not len(weights):
            nothing = np.empty((len(values), 0))
            return Estimates(nothing, nothing, nothing, nothing, SOLVED)
        columns = []
        # A row at a time, as there may be a million draws and a hundred rows.
        for row in weights:
            each = np.einsum("o,sod->sd", row, values)
            one = across_draws(each.mean(axis=-1), each, np.zeros((len(each), 1)))
            columns.append(one.columns())
        joined = {k: np.stack([column[k] for column in columns], axis=-1) for k in columns[0]}
        return Estimates(interval=one.interval, **joined)

    def folds(self, draws: Mask | slice) -> Folds | None:
        """What tells the simulation noise within these draws, if there is any."""
        return None


class Source(NamedTuple):
    """Where a part of an outcome comes from."""

    outcome: str
    #: A state, a move as ``"well -> ill"``, or an event.
    name: str


@dataclass(frozen=True, kw_only=True)
class Analysis(ABC):
    """Scenarios with their rewards, and a way to work out what follows from them.

    Results are by group, in the order in which to show them, and under None if `by` is None.
    """

    #: The first is the reference. A lone scenario may have any name.
    scenarios: Mapping[str, Scenario]
    discount: GivenDiscount
    by: str | None = None
    #: That of the draws, and of any simulated people.
    seed: int | None = None
    #: The number of people, or None if the models are solved.
    people: int | None = None

    @property
    def first(self) -> Scenario:
        """The reference."""
        return next(iter(self.scenarios.values()))

    @property
    def outcomes(self) -> list[str]:
        """The names of the outcomes."""
        return list(self.first.rewards)

    @abstractmethod
    def means(self) -> Mapping[Label, Means]:
        """The mean outcomes. This is asked for once, when the result is made."""

    @abstractmethod
    def breakdown(
        self, scenario: str, edges: Array
    ) -> tuple[Sequence[Source], Mapping[Label, Means]]:
        """The parts of a scenario's outcomes, and their means in the periods between edges.

        The means are as (1, sources × periods, draws), with the periods running fastest. An edge
        at or past the horizon is given as infinity.
        """

    @abstractmethod
    def traces(self, times: Times) -> Mapping[Label, Mapping[str, StateProbabilities]]:
        """The share in each state by scenario; with draws, the mean over them or the base case.

        Only the estimates and the words of ``interval`` are shown.
        """

    @abstractmethod
    def again(self, changes: Mapping[str, Value]) -> "Analysis":
        """The same without draws, and with these values in the models that have the parameters."""

    def period(self) -> tuple[float, float]:
        """The first and last times for which there are traces."""
        return 0.0, self.first.outline.follow_up

    def per_person(self) -> Sequence[pd.DataFrame]:
        """For each scenario, people by outcomes."""
        raise GemspyError(
            "A solved model has means, and no people. Use summary, by= for subgroups, or simulate."
        )
