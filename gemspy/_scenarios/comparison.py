"""`compare` and `Comparison`: several models, simulated with common random numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import overload

import numpy as np
import pandas as pd

from gemspy._api.cohort import Cohort
from gemspy._api.model import Model
from gemspy._api.summary import Summary, summarize
from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, as_times, one_of, unknown
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Label, Numbers
from gemspy._economics.decision import ComparedOutcomes
from gemspy._economics.simulated import SimulatedAnalysis
from gemspy._engine.request import GivenTimes, Request, Workers
from gemspy._engine.table import simulate
from gemspy._estimators.probabilities import CurvesByGroup, StateProbabilities
from gemspy._estimators.shares import shares
from gemspy._estimators.tally import Estimator, paired_estimate, side_by_side
from gemspy._expressions.routes import restarts_on_route_change
from gemspy._histories.parts import Part
from gemspy._model.discount import GivenDiscount
from gemspy._model.population import GivenBaseline
from gemspy._model.rewards import Rewards
from gemspy._random.keys import choose_seed
from gemspy._results.curves import CURVE_KINDS, INCIDENCE, OCCUPANCY
from gemspy._results.display import Displayed, people
from gemspy._results.estimates import concat_with_keys
from gemspy._results.grouping import GivenGroups, Grouping
from gemspy._scenarios.arguments import (
    GivenFirstStates,
    checked_models,
    requests_by_scenario,
    rewards_by_scenario,
)
from gemspy._scenarios.differences import difference_estimator
from gemspy._scenarios.streams import independence_notes
from gemspy._screening.compared import ComparedScreening, compared_screening
from gemspy._screening.screening import Screening
from gemspy._workers.parallel import AnyExecutor


@entry_point
@restarts_on_route_change
def compare(
    models: Mapping[str, Model | Screening],
    n: int,
    *,
    to: float = np.inf,
    seed: int | None = None,
    baseline: GivenBaseline | None = None,
    initial_state: GivenFirstStates | None = None,
    elapsed: GivenTimes | None = None,
    start: GivenTimes | None = None,
    draws: int | None = None,
    workers: int | None = None,
    executor: AnyExecutor | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Simulate the same people under each of several models.

    Timers of the same name get the same random numbers. An uncertain parameter gets the same draws
    in the scenarios that take it from the same fit or give it the same distribution, and
    independent draws otherwise.

    Parameters
    ----------
    models : dict
        From a scenario's name to its `Model`. The first is the reference. A `Screening` stands
        for the reference with that strategy.
    initial_state : optional
        As for `Model.simulate`, or a dict that gives that for each scenario.
    n, to, seed, baseline, elapsed, start, draws, workers, executor, progress
        As for `Model.simulate`.

    Returns
    -------
    Comparison

    Notes
    -----
    This is the method of common random numbers. A person's histories differ only where the models
    do, so a difference between scenarios usually has a much smaller Monte Carlo error than it would
    have between independent cohorts.

    Examples
    --------
    >>> import gemspy as gp
    >>> death = gp.Transition("alive", "dead", gp.Exponential("rate"))
    >>> usual = gp.Model(["alive", "dead"], [death], parameters={"rate": 0.2})
    >>> treated = usual.with_parameters(rate=0.1)
    >>> comparison = gp.compare({"usual": usual, "treated": treated}, 5_000, to=10, seed=1)
    >>> comparison.differences([5])["treated"].probabilities["alive"].round(2).tolist()
    [0.24]
    """
    request = Request(
        n=n,
        to=to,
        seed=choose_seed(seed),
        baseline=baseline,
        elapsed=elapsed,
        start=start,
        draws=draws,
        workers=Workers(count=workers, executor=executor, progress=progress),
    )
    checked = checked_models(models)
    requests = requests_by_scenario(checked, request, initial_state)
    cohorts = {}
    for name, model in checked.items():
        cohorts[name] = Cohort(simulate(unwrap(model), requests[name]), model)
    return Comparison(cohorts)


@entry_point
@restarts_on_route_change
def summarize_comparison(
    models: Mapping[str, Model | Screening],
    n: int,
    *,
    times: Numbers | None = None,
    reports: Mapping[str, Callable[[Comparison], object]] | None = None,
    to: float = np.inf,
    seed: int | None = None,
    baseline: GivenBaseline | None = None,
    initial_state: GivenFirstStates | None = None,
    elapsed: GivenTimes | None = None,
    start: GivenTimes | None = None,
    draws: int | None = None,
    workers: int | None = None,
    executor: AnyExecutor | None = None,
    progress: bool | None = None,
    by: str | None = None,
) -> Summary:
    """Compare scenarios as `compare` does, but keep only totals, so that `n` costs no memory.

    Parameters
    ----------
    models, initial_state
        As for `compare`.
    n, times, reports, by, to, seed, baseline, elapsed, start, draws
        As for `Model.summarize`; each report is a function of a `Comparison`.
    workers, executor, progress
        As for `Model.simulate`.

    Returns
    -------
    Summary

    Examples
    --------
    >>> import gemspy as gp
    >>> death = gp.Transition("alive", "dead", gp.Exponential("rate"))
    >>> usual = gp.Model(["alive", "dead"], [death], parameters={"rate": 0.2})
    >>> models = {"usual": usual, "treated": usual.with_parameters(rate=0.1)}
    >>> summary = gp.summarize_comparison(models, 5_000, times=[5], to=10, seed=1)
    >>> summary.transition_probabilities["treated"].probabilities["alive"].round(1).tolist()
    [0.6]
    """
    checked = checked_models(models)
    if times is None and reports and by is not None:
        raise GemspyError("by= splits the curves, so give times=. A report takes a by= of its own.")
    request = Request(
        n=n,
        to=to,
        seed=seed,
        baseline=baseline,
        elapsed=elapsed,
        start=start,
        draws=draws,
        workers=Workers(count=workers, executor=executor, progress=progress),
    )
    requests = requests_by_scenario(checked, request, initial_state)

    def comparison_of(cohort_of: Callable[[Model, Request], Cohort]) -> Comparison:
        cohorts = {name: cohort_of(model, requests[name]) for name, model in checked.items()}
        return Comparison(cohorts)

    return summarize(comparison_of, request, times, reports, by=by)


@entry_point
class Comparison(Displayed, Mapping[str, Cohort]):
    """A mapping from scenarios to cohorts of the same people, from `compare`.

    Attributes
    ----------
    reference : str
        The first scenario, from which differences are taken.
    seed : int
        The seed of all the cohorts.

    Examples
    --------
    >>> import gemspy as gp
    >>> usual = gp.models.illness_death()
    >>> models = {"usual": usual, "later onset": usual.with_parameters(onset_scale=20)}
    >>> comparison = gp.compare(models, 100, to=10, seed=1)
    >>> comparison.reference
    'usual'
    >>> comparison["later onset"].size
    100
    """

    def __init__(self, cohorts: Mapping[str, Cohort]) -> None:
        self._cohorts = dict(cohorts)
        self._tables = {name: unwrap(cohort).planned() for name, cohort in cohorts.items()}
        if len({table.outline.weighted for table in self._tables.values()}) > 1:
            raise GemspyError(
                "Only some of the scenarios' own baselines have design weights. Give all of them "
                "the same people, with baseline=."
            )
        self.reference = next(iter(cohorts))
        self.seed = cohorts[self.reference].seed

    def __getitem__(self, name: str) -> Cohort:
        if name not in self._cohorts:
            raise KeyError(str(unknown("scenario", name, self._cohorts)))
        return self._cohorts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._cohorts)

    def __len__(self) -> int:
        return len(self._cohorts)

    def _display(self) -> list[str | pd.DataFrame]:
        first = self[self.reference]
        title = f"Comparison on {people(first.size)}, to {first.follow_up:g}, seed {self.seed}"
        return [
            title,
            *independence_notes(table.plan.model for table in self._tables.values()),
            concat_with_keys({name: cohort.summary() for name, cohort in self.items()}, "scenario"),
        ]

    @property
    def time_to_state(self) -> pd.DataFrame:
        """Each person's times of first entry under each scenario: columns by scenario and state."""
        tables = [cohort.time_to_state for cohort in self.values()]
        return pd.concat(tables, axis=1, keys=list(self), names=["scenario", "state"])

    def transition_probabilities(
        self, times: Numbers, *, by: str | None = None, states: GivenGroups | None = None
    ) -> CurvesByGroup:
        """The share in each state at these times, by scenario. Its ``plot`` overlays them.

        With `by`, a baseline column, the keys are pairs of scenario and value. `states` groups
        states, as in `Histories.transition_probabilities`.
        """
        return self._curves(OCCUPANCY, times, by, states)

    def cumulative_incidence(
        self, times: Numbers, *, by: str | None = None, states: GivenGroups | None = None
    ) -> CurvesByGroup:
        """The share that has been in each state by these times, by scenario.

        With `by`, a baseline column, the keys are pairs of scenario and value. `states` groups
        states, as in `Histories.transition_probabilities`.
        """
        return self._curves(INCIDENCE, times, by, states)

    def _grouping(self, states: GivenGroups | None) -> Grouping:
        """The curves to draw, over the states of all the scenarios."""
        return Grouping.across([cohort.states for cohort in self.values()], states)

    def _curves(
        self, kind: str, times: Numbers, by: str | None, states: GivenGroups | None
    ) -> CurvesByGroup:
        """Each scenario's occupancy or cumulative incidence, in one pass over the people."""
        times = as_times(times, self[self.reference].follow_up)
        grouping = self._grouping(states)
        estimators = [
            shares(table.outline, kind, times, grouping=grouping.within(table.outline.states))
            for table in self._tables.values()
        ]
        return self._by_scenario(list(self), side_by_side(estimators, range(len(self))), by)

    def _by_scenario(
        self,
        names: Sequence[str],
        estimator: Estimator[Sequence[Part], Array, list[StateProbabilities]],
        by: str | None,
    ) -> CurvesByGroup:
        """Run an estimator that gives curves for each of the named scenarios, and label them."""
        by_level = paired_estimate(list(self._tables.values()), estimator, by)
        labelled = {
            name if by is None else (name, level): curves[position]
            for position, name in enumerate(names)
            for level, curves in by_level.items()
        }
        return CurvesByGroup("scenario" if by is None else f"scenario, {by}", labelled)

    def differences(
        self,
        times: Numbers,
        of: str = "transition_probabilities",
        *,
        by: str | None = None,
        states: GivenGroups | None = None,
    ) -> CurvesByGroup:
        """Each scenario's curves less the reference's, with errors that allow for the pairing.

        Parameters
        ----------
        times : array-like
            The times at which to compare.
        of : {"transition_probabilities", "cumulative_incidence"}
            Which curves.
        by : str, optional
            A baseline column. The keys of the result are then pairs of scenario and value.
        states : dict, optional
            Groups of states, as in `Histories.transition_probabilities`.

        Returns
        -------
        CurvesByGroup
            For each scenario but the reference.

        Notes
        -----
        The estimate is the mean of each person's own difference, and its Monte Carlo error is the
        standard error of that mean.

        Examples
        --------
        A scenario that changes nothing differs by exactly 0, since the people are the same.

        >>> import gemspy as gp
        >>> model = gp.models.illness_death()
        >>> comparison = gp.compare({"usual": model, "same": model}, 100, to=10, seed=1)
        >>> comparison.differences([5, 10])["same"].probabilities["ill"].tolist()
        [0.0, 0.0]
        """
        kind = CURVE_KINDS[one_of("of", of, list(CURVE_KINDS))]
        grouping = self._grouping(states)
        reference = self._tables[self.reference].outline
        others = list(self)[1:]
        estimators = [
            difference_estimator(self._tables[name].outline, reference, kind, times, grouping)
            for name in others
        ]
        pairs = [(0, position) for position in range(1, len(self))]
        return self._by_scenario(others, side_by_side(estimators, pairs), by)

    @overload
    def screening(
        self, from_age: float = ..., *, weight: float = ..., by: None = ...
    ) -> ComparedScreening: ...
    @overload
    def screening(
        self, from_age: float = ..., *, weight: float = ..., by: str
    ) -> dict[Label, ComparedScreening]: ...
    def screening(
        self, from_age: float = 40.0, *, weight: float = 0.1, by: str | None = None
    ) -> ComparedScreening | dict[Label, ComparedScreening]:
        """The benefits and burdens of each strategy, against a reference without screening.

        The arguments are those of `Screened.summary`. With `by`, a baseline column, the result is
        a dict from its values to their own comparisons.
        """
        reference = self._tables[self.reference]
        models = [table.plan.model for table in self._tables.values()]
        estimator = compared_screening(list(self), models, reference.outline, from_age, weight)
        groups = paired_estimate(list(self._tables.values()), estimator, by)
        return groups[None] if by is None else groups

    @restarts_on_route_change
    def outcomes(
        self,
        *,
        discount: GivenDiscount = 0.0,
        by: str | None = None,
        **rewards: Rewards | Mapping[str, Rewards],
    ) -> ComparedOutcomes:
        """Costs, QALYs or other outcomes under each scenario, and their paired differences.

        Parameters
        ----------
        discount, by
            As for `Histories.outcomes`.
        **rewards : Rewards, or dict from scenario to Rewards
            The outcomes. By default, each model's own.

        Returns
        -------
        ComparedOutcomes

        Examples
        --------
        >>> import gemspy as gp
        >>> models = {"usual": gp.models.sick_sicker(False), "new": gp.models.sick_sicker(True)}
        >>> outcomes = gp.compare(models, 500, to=30, seed=1).outcomes(discount=0.03)
        >>> outcomes.icer_table()["cost"].idxmax()
        'new'
        """
        models = {name: table.plan.model for name, table in self._tables.items()}
        given = rewards_by_scenario(models, rewards)
        return ComparedOutcomes(SimulatedAnalysis.of(self._tables, given, discount, by))
