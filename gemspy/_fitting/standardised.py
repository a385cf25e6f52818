"""Contrasts between groups that are standardised over the people of a fit: the g-formula.

The estimate for a group is the mean prediction for everybody, with their group set to that one. Its
variance has two independent parts. That of the parameters comes from solving the model for draws of
them. That of the people's covariates comes from dealing the people into random groups, whose means
vary as that of a sample of their size does (the method of random groups).
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from gemspy._api.model import Model
from gemspy._basics.arrays import Array, Index, pick
from gemspy._basics.checks import GemspyError, as_times, matching, one_of, plain, unknown
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Label, Numbers
from gemspy._engine.request import Request, Workers
from gemspy._estimators.contrasts import MEASURES, Pair, contrast_table, reference_level
from gemspy._fitting.stays import FittedStays
from gemspy._random.keys import person_keys, uniform
from gemspy._solver.solution import solved_means

_MAX_LEVELS = 20
_RANDOM_GROUPS = 200
#: The parameter draws are solved for a sample of so many people. Their spread hardly depends on it.
_PEOPLE_IN_DRAWS = 150


class Standardisation:
    """The predictions of a fitted model for its own people, with one covariate set for all."""

    def __init__(
        self, model: Model, stays: FittedStays, by: str, times: Numbers, measure: str, seed: int
    ) -> None:
        faults = {
            "late entry. In a trial, fit to .since_entry()": np.any(stays.part.start),
            "design weights": stays.part.weight is not None and np.ptp(stays.part.weight),
            "covariates that change over time": unwrap(model).given.variables,
        }
        for fault, is_present in faults.items():
            if is_present:
                raise GemspyError(f"A standardised contrast does not handle {fault}.")
        self._by = matching(by, stays.baseline)
        if self._by not in stays.baseline:
            raise unknown("covariate of the fit", by, stays.baseline, "by")
        self._model = model
        self._stays = stays
        self._times = as_times(times)
        self._measure = one_of("measure", measure, MEASURES)
        self._seed = seed

    def contrast(self, reference: Label | None, draws: int, interval: str) -> pd.DataFrame:
        """The table of each group against the reference."""
        _, distinct = pd.factorize(self._stays.baseline[self._by], sort=True)
        if len(distinct) > _MAX_LEVELS:
            raise GemspyError(
                f"by={self._by!r} has {len(distinct):,} values, and the limit is {_MAX_LEVELS}. "
                "To compare two values of it, use model.intervene(force=) and gp.solve_comparison."
            )
        levels = [plain(level) for level in distinct]
        base = reference_level(levels, reference, str(self._by))
        by_level = {level: self._estimate(level, draws) for level in levels}
        base_estimate, base_errors = by_level.pop(base)
        pairs = {
            level: Pair(
                own=estimate,
                reference=base_estimate,
                own_variance=np.sum(errors**2, axis=-1),
                reference_variance=np.sum(base_errors**2, axis=-1),
                covariance=np.sum(errors * base_errors, axis=-1),
            )
            for level, (estimate, errors) in by_level.items()
        }
        return contrast_table(pairs, str(self._by), base, self._times, self._model.states, interval)

    def _estimate(self, level: Label, draws: int) -> tuple[Array, Array]:
        """The mean prediction, of shape (times, states), and its errors on a further axis.

        The errors are scaled so that their sum of squares is the variance. They are paired between
        levels, so their sum of products is the covariance.
        """
        n = self._stays.size
        groups = self._random_groups()
        shares = np.bincount(groups) / n
        by_group = self._solved(level, np.arange(n), groups=groups)[..., 0]
        estimate = by_group @ shares
        from_people = (by_group - estimate[..., None]) * shares / np.sqrt(1 - 1 / len(shares))

        by_draw = self._solved(level, self._systematic_sample(), draws=draws)[:, :, 0]
        from_parameters = (by_draw - by_draw.mean(axis=-1, keepdims=True)) / np.sqrt(draws - 1)
        return estimate, np.concatenate([from_people, from_parameters], axis=-1)

    def _systematic_sample(self) -> Index:
        """People at even quantiles of their summed linear predictors, who stand for everybody."""
        n = self._stays.size
        score = np.zeros(n)
        for data in self._stays.transitions:
            if data.terms and np.all(self._stays.part.initial == data.move[0]):
                predictor = data.regressors @ self._model.parameters[f"beta{data.suffix}"]
                people, first_rows = np.unique(data.spells.person, return_index=True)
                score[people] += predictor[first_rows]
        size = min(n, _PEOPLE_IN_DRAWS)
        order = np.lexsort([self._uniforms(n, "sample"), score])
        ranks = (np.arange(size) + 0.5) * n / size
        return np.asarray(order[ranks.astype(int)])

    def _uniforms(self, n: int, purpose: str) -> Array:
        return uniform(person_keys(self._seed, np.arange(n)), f"standardise\0{purpose}")

    def _random_groups(self) -> Index:
        """Each person's group, among groups of about one size. A cluster stays together."""
        stays = self._stays
        cluster = np.arange(stays.size) if stays.clusters is None else stays.clusters
        n_clusters = int(cluster.max()) + 1
        n_groups = min(n_clusters, _RANDOM_GROUPS)
        return np.argsort(self._uniforms(n_clusters, "groups"))[cluster] % n_groups

    def _solved(
        self, level: Label, people: Index, *, groups: Index | None = None, draws: int | None = None
    ) -> Array:
        """The mean prediction for some people at one level, as (times, states, groups, draws)."""
        part = self._stays.part
        baseline = self._stays.baseline.iloc[people].reset_index(drop=True)
        baseline[str(self._by)] = pd.Series([level] * len(people))
        return solved_means(
            unwrap(self._model),
            self._times,
            self._measure,
            Request(
                n=1,
                to=np.inf,
                seed=self._seed,
                baseline=baseline,
                initial_state=np.array(self._model.states)[part.initial[people]].tolist(),
                elapsed=pick(part.elapsed, people),
                draws=draws,
                workers=Workers(),
            ),
            groups,
        )
