"""`solve_comparison`: several models, solved for the same people and the same draws."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from gemspy._api.model import Model
from gemspy._basics.checks import GemspyError, as_times, is_number, one_of
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Numbers
from gemspy._economics.decision import ComparedOutcomes
from gemspy._engine.joining import checked_start
from gemspy._engine.request import GivenTimes, Request, Workers
from gemspy._estimators.probabilities import CurvesByGroup
from gemspy._expressions.routes import restarts_on_route_change
from gemspy._model.discount import GivenDiscount
from gemspy._model.drawing import KnownDraws
from gemspy._model.population import GivenBaseline
from gemspy._model.rewards import Rewards
from gemspy._random.keys import choose_seed
from gemspy._results.curves import CURVE_KINDS
from gemspy._results.display import Displayed
from gemspy._results.grouping import GivenGroups, Grouping
from gemspy._scenarios.arguments import (
    GivenFirstStates,
    checked_models,
    requests_by_scenario,
    rewards_by_scenario,
)
from gemspy._scenarios.solved_differences import solved_differences
from gemspy._scenarios.streams import independence_notes
from gemspy._solver.analysis import SolvedAnalysis, occupancy_by_group
from gemspy._solver.population import SolverPopulation, population_size
from gemspy._solver.solution import Solution


@entry_point
@restarts_on_route_change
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
    """Compare scenarios as `compare` does, but solve them, so that there is no Monte Carlo error.

    Parameters
    ----------
    models : dict
        From a scenario's name to its `Model`. The first is the reference.
    to : float
        The horizon, which must be finite.
    draws, seed, baseline, elapsed, start, tolerance, progress : optional
        As for `Model.solve`. Scenarios share draws as they do in `compare`.
    initial_state : optional
        As for `compare`: for all scenarios, or a dict by scenario.

    Returns
    -------
    SolvedComparison

    Notes
    -----
    The methods and their accuracy are described under `Solution`. This function only checks that
    the models can be solved. The work is done when curves or outcomes are asked for.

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
    checked = checked_models(models)
    request = Request(
        n=1,
        to=float("inf"),
        seed=choose_seed(seed),
        baseline=baseline,
        elapsed=elapsed,
        start=start,
        draws=draws,
        workers=Workers(progress=progress),
    )
    requests = requests_by_scenario(checked, request, initial_state)
    # One scenario's first states may be given by row, and then all need that many rows.
    n_rows = max(map(population_size, requests.values()))
    known_draws = KnownDraws()
    populations = {
        name: SolverPopulation(
            unwrap(model),
            replace(requests[name], n=n_rows),
            tolerance=tolerance,
            known_draws=known_draws,
        )
        for name, model in checked.items()
    }
    for people in populations.values():
        checked_start(people.last_start, to)
        people.check_first_case(to)
    return SolvedComparison(populations, float(to))


@entry_point
class SolvedComparison(Displayed):
    """Scenarios that are solved for whatever is asked of them, from `solve_comparison`.

    Attributes
    ----------
    reference : str
        The first scenario, from which differences are taken.
    seed : int or None
        With ``draws=``, their seed.

    Examples
    --------
    >>> import gemspy as gp
    >>> death = gp.Transition("alive", "dead", gp.Exponential("rate"))
    >>> usual = gp.Model(["alive", "dead"], [death], parameters={"rate": 0.2})
    >>> models = {"usual": usual, "treated": usual.with_parameters(rate=0.1)}
    >>> curves = gp.solve_comparison(models, to=10).transition_probabilities([5, 10])
    >>> curves["treated"].probabilities["alive"].round(4).tolist()
    [0.6065, 0.3679]
    """

    def __init__(self, populations: Mapping[str, SolverPopulation], to: float) -> None:
        self._populations = populations
        self._to = to
        self.reference = next(iter(populations))
        self._draws = populations[self.reference].draws
        self.seed = populations[self.reference].seed if self._draws else None

    def _display(self) -> list[str | pd.DataFrame]:
        shares = {}
        for name, people in self._populations.items():
            overall = occupancy_by_group(people, as_times(self._to), by=None)[None]
            shares[name] = overall.probabilities.iloc[0]
        title = f"Comparison solved to {self._to:g}"
        caption = "The share in each state at that time"
        if self._draws:
            title += f", with {self._draws:,} draws from seed {self.seed}"
            caption += ", at the given values"
        notes = independence_notes(people.model for people in self._populations.values())
        return [title, *notes, caption, pd.DataFrame(shares).T.rename_axis("scenario")]

    def transition_probabilities(
        self, times: Numbers, *, states: GivenGroups | None = None
    ) -> CurvesByGroup:
        """The share in each state at these times, by scenario. Its ``plot`` overlays them.

        `states` groups states, as in `Histories.transition_probabilities`.
        """
        return CurvesByGroup("scenario", self._solutions(times, states))

    def cumulative_incidence(
        self, times: Numbers, *, states: GivenGroups | None = None
    ) -> CurvesByGroup:
        """The share that has been in each state by these times, by scenario.

        `states` groups states, as in `Histories.transition_probabilities`.
        """
        solutions = self._solutions(times, states)
        incidence = {name: solution.cumulative_incidence for name, solution in solutions.items()}
        return CurvesByGroup("scenario", incidence)

    @restarts_on_route_change
    def differences(
        self,
        times: Numbers,
        of: str = "transition_probabilities",
        *,
        by: str | None = None,
        states: GivenGroups | None = None,
    ) -> CurvesByGroup:
        """Each scenario's curves less the reference's. With draws, the band is of that difference.

        Parameters
        ----------
        times, of, by, states
            As for `Comparison.differences`.

        Returns
        -------
        CurvesByGroup
            For each scenario but the reference.

        Examples
        --------
        >>> import gemspy as gp
        >>> death = gp.Transition("alive", "dead", gp.Exponential("rate"))
        >>> usual = gp.Model(["alive", "dead"], [death], parameters={"rate": 0.2})
        >>> models = {"usual": usual, "treated": usual.with_parameters(rate=0.1)}
        >>> gains = gp.solve_comparison(models, to=10).differences([5])
        >>> gains["treated"].probabilities["alive"].round(4).tolist()
        [0.2387]
        """
        kind = CURVE_KINDS[one_of("of", of, list(CURVE_KINDS))]
        all_states = [people.model.states for people in self._populations.values()]
        grouping = Grouping.across(all_states, states)
        return solved_differences(self._populations, kind, as_times(times, self._to), by, grouping)

    def _solutions(self, times: Numbers, states: GivenGroups | None) -> dict[str, Solution]:
        """Solve each scenario at these times, with the states grouped alike in all."""
        times = as_times(times, self._to)
        all_states = [people.model.states for people in self._populations.values()]
        grouping = Grouping.across(all_states, states)
        return {
            name: Solution(people, times, grouping.within(people.model.states))
            for name, people in self._populations.items()
        }

    @restarts_on_route_change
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
        return ComparedOutcomes(SolvedAnalysis.of(self._populations, self._to, given, discount, by))
