"""Several models, run on the same people."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gemspy._analysis.economics.decision import ComparedOutcomes
from gemspy._analysis.estimators.grid import Grid
from gemspy._analysis.estimators.paired import paired_changes
from gemspy._analysis.tally import Estimator, Frame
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

KINDS = {"transition_probabilities": OCCUPANCY, "cumulative_incidence": INCIDENCE}


def compare(
    models: Mapping[str, Model],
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
        From a scenario's name to its `Model`. The first is the reference.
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
    for name, model in models.items():
        if not isinstance(model, Model):
            raise GemspyError(f"The scenario {name!r} must be a gp.Model; got {model!r:.50}.")
    return dict(models)


def paired_curves(
    frame: Frame, reference: Frame, kind: str, times: Any
) -> Estimator[PosteriorProbabilities]:
    """The estimator of a difference between curves. It counts a pair of parts."""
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
        return paired_changes(parts[0], parts[1], kind, grid, (own, theirs), frame.draws or 1)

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
        return CurvesByGroup(
            "scenario", {k: c.transition_probabilities(times) for k, c in self.items()}
        )

    def cumulative_incidence(self, times: Any) -> CurvesByGroup:
        """The share that has been in each state by these times, by scenario."""
        return CurvesByGroup(
            "scenario", {k: c.cumulative_incidence(times) for k, c in self.items()}
        )

    def differences(self, times: Any, of: str = "transition_probabilities") -> CurvesByGroup:
        """Each scenario's curves less the reference's, with errors that allow for the pairing.

        Parameters
        ----------
        times : array-like
            When.
        of : {"transition_probabilities", "cumulative_incidence"}
            Which curves.

        Returns
        -------
        CurvesByGroup
        """
        kind, (first, *others) = KINDS[one_of("of", of, list(KINDS))], self.values()
        results = {}
        for name, cohort in zip(list(self)[1:], others, strict=True):
            estimator = paired_curves(Frame.of(cohort), Frame.of(first), kind, times)
            pairs = zip(cohort._parts, first._parts, strict=True)
            results[name] = estimator.finish(sum(map(estimator.count, pairs)))
        return CurvesByGroup("scenario", results)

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
        each = {
            name: cohort.outcomes(discount=discount, by=by, **given[name])
            for name, cohort in self.items()
        }

        def again(changes: Mapping[str, Any]) -> ComparedOutcomes:
            cohorts = {}
            for name, cohort in self.items():
                model = cohort.model.with_uncertainty(None)
                model = model.with_parameters(
                    {k: v for k, v in changes.items() if k in model.parameters}
                )
                request = replace(cohort._request, seed=self.seed, draws=None)
                cohorts[name] = run(model, cohort.size, request, cohort._workers)
            return Comparison(cohorts).outcomes(discount=discount, **rewards)

        return ComparedOutcomes.of(each, again)


def rewards_by_scenario(
    models: Mapping[str, Model], rewards: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """The same outcomes, in the same order, for each scenario."""
    if not rewards:
        names = next(iter(models.values())).rewards
        rewards = {o: {k: m.rewards[o] for k, m in models.items() if o in m.rewards} for o in names}
    for outcome, given in rewards.items():
        if isinstance(given, Mapping):
            for name in given.keys() - models.keys():
                raise unknown("scenario", name, models, f"the outcome {outcome!r}")
            for name in models.keys() - given.keys():
                raise GemspyError(
                    f"The outcome {outcome!r} has no rewards for the scenario {name!r}."
                )
    return {
        k: {o: r[k] if isinstance(r, Mapping) else r for o, r in rewards.items()} for k in models
    }
