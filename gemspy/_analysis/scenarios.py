"""Several models, run on the same people."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gemspy._analysis.economics.decision import ComparedOutcomes
from gemspy._analysis.estimators.grid import Grid
from gemspy._analysis.estimators.paired import paired_changes
from gemspy._analysis.estimators.shares import shares
from gemspy._analysis.frame import Frame
from gemspy._analysis.screening.compared import ComparedScreening, compared_screening
from gemspy._analysis.screening.strategy import Screening
from gemspy._analysis.tally import Estimator, paired_estimate, side_by_side
from gemspy._core.arrays import Array
from gemspy._core.checks import GemspyError, as_times, one_of, unknown
from gemspy._core.curves import INCIDENCE, OCCUPANCY, CurvesByGroup, PosteriorProbabilities
from gemspy._core.display import Displayed, people
from gemspy._core.estimates import keyed, of_means
from gemspy._core.streams import choose_seed
from gemspy._engine.cohort import ArtCohort, run
from gemspy._engine.plan import Request
from gemspy._engine.run import Workers
from gemspy._model.model import Model
from gemspy._model.rewards import Rewards

KINDS = {"transition_probabilities": OCCUPANCY, "cumulative_incidence": INCIDENCE}


def compare(
    models: Mapping[str, Model | Screening],
    n: int,
    *,
    to: float = np.inf,
    seed: int | None = None,
    baseline: Any = None,
    initial_state: Any = None,
    elapsed: Any = None,
    start: Any = None,
    draws: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> "Comparison":
    """Simulate the same people under each of several models.

    Timers of the same name get the same random numbers, and uncertain parameters the same draws.

    Parameters
    ----------
    models : dict
        From a scenario's name to its `Model`. The first is the reference. A `Screening` stands
        for the reference with that strategy.
    n, to, seed, baseline, initial_state, elapsed, start, draws, workers, executor, progress
        As for `Model.simulate`.

    Returns
    -------
    Comparison
    """
    request = Request(to, choose_seed(seed), baseline, initial_state, elapsed, start, draws)
    where = Workers(workers, executor, progress)
    return Comparison(
        {name: run(model, n, request, where) for name, model in checked_models(models).items()}
    )


def checked_models(models: Any) -> dict[str, Model]:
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
    return checked


def paired_curves(
    frame: Frame, reference: Frame, kind: str, times: Any
) -> Estimator[PosteriorProbabilities]:
    """The estimator of a difference between curves. It counts the reference first."""
    times = as_times(times, frame.follow_up)
    grid, states = Grid(times), list(dict.fromkeys([*reference.states, *frame.states]))
    own, theirs = (
        np.array([f.states.index(s) if s in f.states else -2 for s in states])
        for f in (frame, reference)
    )

    def finish(changes: Array) -> PosteriorProbabilities:
        values = of_means(np.cumsum(changes, axis=1)[:, grid.back], frame.interval)
        return PosteriorProbabilities(times, states, values, f"Difference in {kind.lower()}")

    def count(parts: Any) -> Array:
        return paired_changes(parts[1], parts[0], kind, grid, (own, theirs), frame.draws or 1)

    return Estimator(count, finish)


class Comparison(Displayed, Mapping[str, ArtCohort]):
    """A mapping from scenarios to cohorts of the same people, from `compare`.

    Attributes
    ----------
    reference : str
        The first scenario, from which differences are taken.
    seed : int
        The seed of all the cohorts.
    """

    def __init__(self, cohorts: Mapping[str, ArtCohort]) -> None:
        self._cohorts = dict(cohorts)
        self.reference = next(iter(cohorts))
        self.seed = cohorts[self.reference].seed

    def __getitem__(self, name: str) -> ArtCohort:
        if name not in self._cohorts:
            raise KeyError(str(unknown("scenario", name, self._cohorts)))
        return self._cohorts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._cohorts)

    def __len__(self) -> int:
        return len(self._cohorts)

    def _display(self) -> "list[str | pd.DataFrame]":
        first = self[self.reference]
        title = f"Comparison on {people(first.size)}, to {first.follow_up:g}, seed {self.seed}"
        return [title, keyed({name: cohort.summary() for name, cohort in self.items()}, "scenario")]

    @property
    def time_to_state(self) -> pd.DataFrame:
        """Each person's times of first entry under each scenario: columns by scenario and state."""
        tables = [cohort.time_to_state for cohort in self.values()]
        return pd.concat(tables, axis=1, keys=list(self), names=["scenario", "state"])

    def transition_probabilities(self, times: Any) -> CurvesByGroup:
        """The share in each state at these times, by scenario. Its ``plot`` overlays them."""
        return self._curves(OCCUPANCY, times)

    def cumulative_incidence(self, times: Any) -> CurvesByGroup:
        """The share that has been in each state by these times, by scenario."""
        return self._curves(INCIDENCE, times)

    def _curves(self, kind: str, times: Any) -> CurvesByGroup:
        times = as_times(times, self[self.reference].follow_up)
        each = [shares(Frame.of(cohort), kind, times) for cohort in self.values()]
        results = paired_estimate(list(self.values()), side_by_side(each, range(len(each))), None)
        return CurvesByGroup("scenario", dict(zip(self, results[None], strict=True)))

    def differences(
        self, times: Any, of: str = "transition_probabilities", *, by: str | None = None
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

        Returns
        -------
        CurvesByGroup
        """
        kind, (first, *others) = KINDS[one_of("of", of, list(KINDS))], self.values()
        each = [paired_curves(Frame.of(other), Frame.of(first), kind, times) for other in others]
        pairs = [(0, k) for k in range(1, len(self))]
        groups = paired_estimate(list(self.values()), side_by_side(each, pairs), by)
        results = {
            name if by is None else (name, level): curves[k]
            for k, name in enumerate(list(self)[1:])
            for level, curves in groups.items()
        }
        return CurvesByGroup("scenario" if by is None else f"scenario, {by}", results)

    def screening(self, from_age: float = 40.0, *, weight: float = 0.1) -> ComparedScreening:
        """The benefits and burdens of each strategy, against a reference without screening.

        The arguments are those of `Screened.summary`.
        """
        reference = self[self.reference]
        models = [cohort.model for cohort in self.values()]
        estimator = compared_screening(list(self), models, Frame.of(reference), from_age, weight)
        return paired_estimate(list(self.values()), estimator, None)[None]

    def outcomes(
        self, *, discount: Any = 0.0, by: str | None = None, **rewards: Any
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
        given = rewards_by_scenario({name: cohort.model for name, cohort in self.items()}, rewards)

        def again(changes: Mapping[str, Any]) -> ComparedOutcomes:
            cohorts = {}
            for name, cohort in self.items():
                model = cohort.model.with_uncertainty(None)
                model = model.with_parameters(
                    {k: v for k, v in changes.items() if k in model.parameters}
                )
                request = replace(cohort._request, seed=self.seed, draws=None)
                cohorts[name] = cohort._again(model, request)
            return Comparison(cohorts).outcomes(discount=discount, **rewards)

        return ComparedOutcomes(self, given, discount, by, again)


def rewards_by_scenario(
    models: Mapping[str, Model], rewards: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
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
