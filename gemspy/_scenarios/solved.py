"""Several models, solved for the same people and the same draws."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from gemspy._api.model import Model
from gemspy._basics.checks import GemspyError, as_times, is_number
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Numbers
from gemspy._economics.decision import ComparedOutcomes
from gemspy._engine.joining import checked_start
from gemspy._engine.request import GivenTimes, Request, Workers
from gemspy._estimators.probabilities import CurvesByGroup
from gemspy._model.discount import GivenDiscount
from gemspy._model.drawing import KnownDraws
from gemspy._model.population import GivenBaseline
from gemspy._model.rewards import Rewards
from gemspy._random.keys import choose_seed
from gemspy._results.display import Displayed
from gemspy._results.grouping import GivenGroups, Grouping
from gemspy._scenarios.comparison import (
    GivenFirstStates,
    checked_models,
    requests_by_scenario,
    rewards_by_scenario,
)
from gemspy._solver.analysis import Solving, traces_of
from gemspy._solver.population import People, population_size
from gemspy._solver.solution import Solution


def solve_comparison(
    models: Mapping[str, Model],
    *,
    to: float,
    draws: int | None = None,
    seed: int | None = None,
    baseline: GivenBaseline | None = None,
    initial_state: GivenFirstStates | None = None,
    elapsed: GivenTimes | None = None,
    start: GivenTimes | None = None,
    tolerance: float = 1e-5,
    progress: bool | None = None,
) -> SolvedComparison:
    """`compare`, without simulation and so without its noise.

    Parameters
    ----------
    models : dict
        From a scenario's name to its `Model`. The first is the reference.
    to : float
        The horizon, which must be finite.
    draws, seed, baseline, elapsed, start, tolerance, progress : optional
        As for `Model.solve`. All scenarios share the draws of a parameter.
    initial_state : optional
        As for `compare`: for all scenarios, or a dict by scenario.

    Returns
    -------
    SolvedComparison

    Examples
    --------
    >>> import gemspy as gp
    >>> models = {key: gp.models.sick_sicker(key == "new", cycles=True) for key in ("old", "new")}
    >>> outcomes = gp.solve_comparison(models, to=31).outcomes(discount=0.03)
    >>> outcomes.icer_table()["cost"].round().tolist()
    [75976.0, 141623.0]
    """
    if not (is_number(to) and 0 < to < float("inf")):
        raise GemspyError(
            f"to must be a positive, finite time; got {to!r}. For a lifetime, give a time by which "
            "nearly everybody has died."
        )
    each, where = checked_models(models), Workers(progress=progress)
    request = Request(
        1, float("inf"), choose_seed(seed), baseline, None, elapsed, start, draws, where
    )
    requests = requests_by_scenario(each, request, initial_state)
    rows, known = max(map(population_size, requests.values())), KnownDraws()
    populations = {
        name: People(unwrap(model), replace(requests[name], n=rows), None, tolerance, known)
        for name, model in each.items()
    }
    for people in populations.values():
        checked_start(people.period[1], to)
        people.try_one(to)
    return SolvedComparison(populations, float(to))


class SolvedComparison(Displayed):
    """Scenarios that are solved for whatever is asked of them, from `solve_comparison`.

    Attributes
    ----------
    reference : str
        The first scenario, from which differences are taken.
    seed : int or None
        With ``draws=``, their seed.
    """

    def __init__(self, populations: Mapping[str, People], to: float) -> None:
        self._populations, self._to = populations, to
        self.reference, first = next(iter(populations.items()))
        self.seed, self._draws = first.seed if first.draws else None, first.draws

    def _display(self) -> list[str | pd.DataFrame]:
        times = as_times(self._to)
        shares = {
            name: traces_of(people, times, None)[None].probabilities.iloc[0]
            for name, people in self._populations.items()
        }
        draws = f", with {self._draws:,} draws from seed {self.seed}" if self._draws else ""
        return [
            f"Comparison solved to {self._to:g}{draws}",
            "The share in each state at that time" + ", at the given values" * bool(draws),
            pd.DataFrame(shares).T.rename_axis("scenario"),
        ]

    def transition_probabilities(
        self, times: Numbers, *, states: GivenGroups | None = None
    ) -> CurvesByGroup:
        """The share in each state at these times, by scenario. Its ``plot`` overlays them."""
        return CurvesByGroup("scenario", self._solutions(times, states))

    def cumulative_incidence(
        self, times: Numbers, *, states: GivenGroups | None = None
    ) -> CurvesByGroup:
        """The share that has been in each state by these times, by scenario."""
        each = self._solutions(times, states).items()
        return CurvesByGroup("scenario", {name: one.cumulative_incidence for name, one in each})

    def _solutions(self, times: Numbers, states: GivenGroups | None) -> dict[str, Solution]:
        times, each = as_times(times, self._to), self._populations.items()
        grouping = Grouping.across([people.model.states for _, people in each], states)
        return {name: Solution(one, times, grouping.within(one.model.states)) for name, one in each}

    def outcomes(
        self,
        *,
        discount: GivenDiscount = 0.0,
        by: str | None = None,
        **rewards: Rewards | Mapping[str, Rewards],
    ) -> ComparedOutcomes:
        """Costs, QALYs or other outcomes under each scenario, and their differences.

        Parameters
        ----------
        discount, by, **rewards
            As for `Comparison.outcomes`.

        Returns
        -------
        ComparedOutcomes
        """
        models = {name: people.model for name, people in self._populations.items()}
        given = rewards_by_scenario(models, rewards)
        return ComparedOutcomes(Solving.of(self._populations, self._to, given, discount, by))
