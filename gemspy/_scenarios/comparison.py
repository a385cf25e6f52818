"""Several models, run on the same people."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import TypeAlias, overload

import numpy as np
import pandas as pd

from gemspy._api.cohort import Cohort
from gemspy._api.model import Model
from gemspy._api.summary import Summary, summarize
from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, as_times, listed, one_of, unknown, warn
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Label, Numbers
from gemspy._economics.decision import ComparedOutcomes
from gemspy._economics.simulated import Simulated
from gemspy._engine.request import FirstStates, GivenTimes, Request, Workers
from gemspy._engine.table import simulate
from gemspy._estimators.jumps import CountingGrid
from gemspy._estimators.paired import paired_changes
from gemspy._estimators.probabilities import CurvesByGroup, StateProbabilities
from gemspy._estimators.shares import shares
from gemspy._estimators.tally import Estimator, paired_estimate, side_by_side
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._model.definition import Definition
from gemspy._model.discount import GivenDiscount
from gemspy._model.drawing import differences_lost
from gemspy._model.population import GivenBaseline
from gemspy._model.rewards import Rewards
from gemspy._random.keys import choose_seed
from gemspy._results.curves import INCIDENCE, OCCUPANCY
from gemspy._results.display import Displayed, people
from gemspy._results.estimates import Estimates, keyed, of_means
from gemspy._results.grouping import GivenGroups, Grouping
from gemspy._screening.compared import ComparedScreening, compared_screening
from gemspy._screening.screening import Screening
from gemspy._workers.parallel import AnyExecutor

KINDS = {"transition_probabilities": OCCUPANCY, "cumulative_incidence": INCIDENCE}
#: By outcome: the same rewards under every scenario, or those of each.
_Outcomes: TypeAlias = Mapping[str, Rewards | Mapping[str, Rewards]]
#: The same first states under every scenario, or those of each.
GivenFirstStates: TypeAlias = FirstStates | Mapping[str, FirstStates | None]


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

    Timers of the same name get the same random numbers, and uncertain parameters the same draws.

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
    """
    where, seed = Workers(workers, executor, progress), choose_seed(seed)
    request = Request(n, to, seed, baseline, None, elapsed, start, draws, where)
    each = checked_models(models).items()
    own = requests_by_scenario(models, request, initial_state)
    return Comparison(
        {name: Cohort(simulate(unwrap(model), own[name]), model) for name, model in each}
    )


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
    """`compare`, keeping only totals, so that memory does not grow with `n`.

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
    """
    where, each = Workers(workers, executor, progress), checked_models(models).items()
    if times is None and reports and by is not None:
        raise GemspyError("by= splits the curves, so give times=. A report takes a by= of its own.")
    request = Request(n, to, seed, baseline, None, elapsed, start, draws, where)
    own = requests_by_scenario(models, request, initial_state)
    return summarize(
        lambda cohort_of: Comparison({name: cohort_of(model, own[name]) for name, model in each}),
        request,
        times,
        reports,
        by=by,
    )


def requests_by_scenario(
    scenarios: Collection[str], request: Request, initial_state: GivenFirstStates | None
) -> dict[str, Request]:
    """The request of each scenario, with its own first states if a dict gives them."""
    if not isinstance(initial_state, Mapping):
        return dict.fromkeys(scenarios, replace(request, initial_state=initial_state))
    for name in initial_state:
        if name not in scenarios:
            raise GemspyError(
                f"{unknown('scenario', name, scenarios, 'initial_state')} For shares of states, "
                "use gp.Shares({state: share})."
            )
    for name in scenarios:
        if name not in initial_state:
            raise GemspyError(
                f"initial_state has nothing for the scenario {name!r}. Give it a state, or None "
                "for its model's own."
            )
    return {name: replace(request, initial_state=initial_state[name]) for name in scenarios}


def checked_models(models: object) -> dict[str, Model]:
    """Check a dict of scenarios."""
    if not isinstance(models, Mapping) or len(models) < 2:
        raise GemspyError("models must be a dict from two or more names to their models.")
    checked: dict[str, Model] = {}
    for name, model in models.items():
        if isinstance(model, Screening) and checked:
            model = model.add_to(next(iter(checked.values())))
        if not isinstance(model, Model):
            raise GemspyError(f"The scenario {name!r} must be a gp.Model; got {model!r:.50}.")
        checked[name] = model
    if len(units := {model.unit for model in checked.values() if model.unit}) > 1:
        raise GemspyError(f"The scenarios must share a unit of time; got {listed(sorted(units))}.")
    for (first, one), (second, other) in combinations(checked.items(), 2):
        if lost := differences_lost(unwrap(one), unwrap(other)):
            warn(
                f"{first!r} and {second!r} give {listed(lost)} different values but the same "
                "distribution, so they are equal in every draw. Give each its own distribution, "
                "or make the difference a parameter of its own, such as a ratio."
            )
    return checked


def paired_curves(
    outline: Outline, reference: Outline, kind: str, times: Numbers, grouping: Grouping
) -> Estimator[Sequence[Part], Array, StateProbabilities]:
    """The estimator of a difference between curves. It counts the reference first."""
    times = as_times(times, outline.follow_up)
    grouping = grouping.within([*reference.states, *outline.states])
    both = replace(outline, routes=outline.routes | reference.routes)
    grid = CountingGrid(
        both if outline.chain == reference.chain else replace(both, chain=None), times
    )
    names, homes = grouping.names, dict(zip(grouping.homes, grouping.codes, strict=True))
    own, theirs = (np.array([homes[state] for state in one.states]) for one in (outline, reference))

    def finish(changes: Array) -> StateProbabilities:
        sums = np.cumsum(changes, axis=1)

        def at(points: Array) -> Estimates:
            return of_means(sums[:, points], outline.interval)

        words = f"Difference in {kind.lower()}"
        return StateProbabilities(times, names, at(grid.back), words, grid.axis(at))

    def count(parts: Sequence[Part]) -> Array:
        one, other = parts[1].recoded(own), parts[0].recoded(theirs)
        return paired_changes(one, other, kind, grid, len(names), outline.draws or 1)

    return Estimator(count, finish)


class Comparison(Displayed, Mapping[str, Cohort]):
    """A mapping from scenarios to cohorts of the same people, from `compare`.

    Attributes
    ----------
    reference : str
        The first scenario, from which differences are taken.
    seed : int
        The seed of all the cohorts.
    """

    def __init__(self, cohorts: Mapping[str, Cohort]) -> None:
        self._cohorts = dict(cohorts)
        self._tables = {name: unwrap(cohort).planned() for name, cohort in cohorts.items()}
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
        return [title, keyed({name: cohort.summary() for name, cohort in self.items()}, "scenario")]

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
        """The share that has been in each state by these times, by scenario and any `by`."""
        return self._curves(INCIDENCE, times, by, states)

    def _grouping(self, states: GivenGroups | None) -> Grouping:
        return Grouping.across([cohort.states for cohort in self.values()], states)

    def _curves(
        self, kind: str, times: Numbers, by: str | None, states: GivenGroups | None
    ) -> CurvesByGroup:
        times, grouping = as_times(times, self[self.reference].follow_up), self._grouping(states)
        outlines = [table.outline for table in self._tables.values()]
        each = [shares(one, kind, times, grouping=grouping.within(one.states)) for one in outlines]
        return self._by_scenario(list(self), side_by_side(each, range(len(each))), by)

    def _by_scenario(
        self,
        names: Sequence[str],
        estimator: Estimator[Sequence[Part], Array, list[StateProbabilities]],
        by: str | None,
    ) -> CurvesByGroup:
        groups = paired_estimate(list(self._tables.values()), estimator, by)
        results = {
            name if by is None else (name, level): curves[k]
            for k, name in enumerate(names)
            for level, curves in groups.items()
        }
        return CurvesByGroup("scenario" if by is None else f"scenario, {by}", results)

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
            When.
        of : {"transition_probabilities", "cumulative_incidence"}
            Which curves.
        by : str, optional
            A baseline column. The keys of the result are then pairs of scenario and value.
        states : dict, optional
            Groups of states, as in `Histories.transition_probabilities`.

        Returns
        -------
        CurvesByGroup
        """
        kind, (first, *others) = KINDS[one_of("of", of, list(KINDS))], self._tables.values()
        grouping = self._grouping(states)
        each = [
            paired_curves(other.outline, first.outline, kind, times, grouping) for other in others
        ]
        pairs = [(0, k) for k in range(1, len(self))]
        return self._by_scenario(list(self)[1:], side_by_side(each, pairs), by)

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
        """
        models = {name: table.plan.model for name, table in self._tables.items()}
        given = rewards_by_scenario(models, rewards)
        return ComparedOutcomes(Simulated.of(self._tables, given, discount, by))


def rewards_by_scenario(
    models: Mapping[str, Definition], rewards: _Outcomes
) -> dict[str, dict[str, Rewards]]:
    """The same outcomes, in the same order, for each scenario."""
    if not rewards:
        own = [model.rewards for model in models.values()]
        # An outcome that only tests add to is nil where there are no tests.
        nil = {o: r for each in own for o, r in each.items() if r == Rewards()}
        given = dict(zip(models, (nil | each for each in own), strict=True))
        names = next(iter(given.values()))
        rewards = {o: {k: each[o] for k, each in given.items() if o in each} for o in names}
    for outcome, values in rewards.items():
        if isinstance(values, Mapping):
            for name in values.keys() - models.keys():
                raise unknown("scenario", name, models, f"the outcome {outcome!r}")
            for name in models.keys() - values.keys():
                raise GemspyError(
                    f"The outcome {outcome!r} has no rewards for the scenario {name!r}."
                )
    return {
        k: {o: r[k] if isinstance(r, Mapping) else r for o, r in rewards.items()} for k in models
    }
