"""The interface through which `Outcomes` and `ComparedOutcomes` get their figures.

An `Analysis` holds scenarios with their rewards. One subclass works out their mean outcomes from
simulated people, and another by solving the models.
"""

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

#: What stands in place of the meaning of an interval, for results that have no error.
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
    """The people of each parameter draw, split at random into four to measure simulation noise."""

    #: What each fold adds to its draw's mean gain over the first scenario, with shape (scenarios,
    #: outcomes, folds, draws).
    contributions: Array
    #: Each fold's share of its draw's people, with shape (folds, draws).
    shares: Array
    #: The mean number of people in a draw.
    people: float


@dataclass(frozen=True)
class Means:
    """The mean outcomes of one group of people, without simulation noise.

    The subclass `SampledMeans` is for simulated people.
    """

    #: With shape (scenarios, outcomes, draws). Without draws, the last axis has length 1.
    values: Array

    def overall(self) -> Array:
        """The means over the draws, with shape (scenarios, outcomes)."""
        means: Array = self.values.mean(axis=-1)
        return means

    def estimates(self, weights: Array, paired: bool) -> Estimates:
        """Weighted sums of the outcomes, with shape (scenarios, rows of weights).

        With `paired`, they are those of each scenario after the first, less the first.
        """
        values = self.values[1:] - self.values[0] if paired else self.values
        if values.shape[-1] == 1:
            return _without_error(values[..., 0] @ weights.T)
        if not len(weights):
            return _without_error(np.empty((len(values), 0)))
        no_noise = np.zeros((len(values), 1))
        by_row = []
        # A row at a time, as there may be a million draws and a hundred rows.
        for row in weights:
            per_draw = np.einsum("o,sod->sd", row, values)
            estimates = across_draws(per_draw.mean(axis=-1), per_draw, no_noise)
            by_row.append(estimates.columns())
        columns = {name: np.stack([own[name] for own in by_row], axis=-1) for name in by_row[0]}
        return Estimates(interval=estimates.interval, **columns)

    def folds(self, draws: Mask | slice) -> Folds | None:
        """The results of these draws split by fold, or None if there is no simulation noise."""
        return None


def _without_error(values: Array) -> Estimates:
    """Solved values as estimates, with errors of 0 and intervals of no width."""
    return Estimates(values, se=np.zeros_like(values), lower=values, upper=values, interval=SOLVED)


class RewardSource(NamedTuple):
    """One reward of an outcome, as a row of a breakdown names it."""

    outcome: str
    #: A state, a move as ``"well -> ill"``, or an event.
    name: str


@dataclass(frozen=True, kw_only=True)
class Analysis(ABC):
    """Scenarios with their rewards, and the methods that work out their outcomes.

    Each result is a dict by subgroup, in the order in which to show them. If `by` is None, its one
    key is None.
    """

    #: The first is the reference. A lone scenario may have any name.
    scenarios: Mapping[str, Scenario]
    discount: GivenDiscount
    #: The baseline column that defines subgroups.
    by: str | None = None
    #: The seed of the parameter draws, and of any simulated people.
    seed: int | None = None
    #: The number of people, or None if the models are solved.
    people: int | None = None

    @property
    def first(self) -> Scenario:
        """The first scenario, with which the others are compared."""
        return next(iter(self.scenarios.values()))

    @property
    def outcomes(self) -> list[str]:
        """The names of the outcomes."""
        return list(self.first.rewards)

    @abstractmethod
    def means(self) -> Mapping[Label, Means]:
        """Each subgroup's mean outcomes. This is asked for once, when the result is made."""

    @abstractmethod
    def breakdown(
        self, scenario: str, edges: Array
    ) -> tuple[Sequence[RewardSource], Mapping[Label, Means]]:
        """The sources of a scenario's outcomes, and their means in each period.

        The means have shape (1, sources × periods, draws), with the periods running fastest. An
        edge at or past the horizon is given as infinity.
        """

    @abstractmethod
    def traces(self, times: Times) -> Mapping[Label, Mapping[str, StateProbabilities]]:
        """The share in each state at these times, by subgroup and scenario.

        With draws it may be their mean or the base case, and its ``interval`` says which.
        """

    @abstractmethod
    def with_parameters(self, changes: Mapping[str, Value]) -> "Analysis":
        """A copy of the analysis without draws, and with new values for some parameters."""

    def period(self) -> tuple[float, float]:
        """The first and last times for which there are traces."""
        return 0.0, self.first.outline.follow_up

    def per_person(self) -> Sequence[pd.DataFrame]:
        """For each scenario, a table with a row for each person and a column for each outcome."""
        raise GemspyError(
            "A solved model has means, and no people. Use summary, by= for subgroups, or simulate."
        )
