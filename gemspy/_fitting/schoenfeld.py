"""Checks of proportional hazards, from the Schoenfeld residuals of a Cox model.

The test is that of Grambsch and Therneau (1994), as version 3 of R's ``survival::cox.zph`` has it:
a score test for adding the term ``x g(t)`` to the model, with the exact information.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from gemspy._basics.arrays import Array, Index
from gemspy._basics.checks import GemspyError
from gemspy._fitting.covariance import CorrelatedEstimates
from gemspy._fitting.cox import CoxLikelihood
from gemspy._fitting.labels import plain_labels
from gemspy._fitting.likelihood import TransitionLikelihood
from gemspy._fitting.options import Move
from gemspy._fitting.proportional import RATIO, ProportionalBaselines
from gemspy._fitting.transition_data import TransitionData
from gemspy._plots.residuals import ResidualPanel

TRANSFORMS = ("km", "identity", "log", "rank")


@dataclass(frozen=True)
class FittedCox:
    """One transition's part of a fitted Cox model, which may also hold other transitions."""

    name: str
    likelihood: CoxLikelihood
    #: All the coefficients of the likelihood, and their covariance.
    beta: Array
    covariance: Array
    #: The transition's own coefficients: their positions, the terms of the formula that they come
    #: from, and their labels in a plot.
    columns: Index
    parents: list[str]
    labels: list[str]

    def score_tests(self, transform: str) -> pd.DataFrame:
        """The test of each term of the formula, and of all at once."""
        likelihood, beta = self.likelihood, self.beta
        rows, residuals = likelihood.schoenfeld_residuals(beta)
        g = _transformed_times(likelihood.data, transform)
        g = g - g[rows].mean()
        score = g[rows] @ residuals
        # The information about the new terms, less what estimating the old ones uses up.
        cross = likelihood.weighted_information(beta, g)
        variance = likelihood.weighted_information(beta, g**2) - cross @ self.covariance @ cross

        tested = {term: self.columns[np.isin(self.parents, term)] for term in self.parents}
        results = []
        for own in [*tested.values(), self.columns]:
            block = variance[np.ix_(own, own)]
            statistic = score[own] @ np.linalg.pinv(block, hermitian=True) @ score[own]
            results.append((statistic, len(own), special.chdtrc(len(own), statistic)))
        index = pd.Index([*tested, "global"], name="term")
        return pd.DataFrame(results, index, ["statistic", "df", "p"])

    def panels(self) -> list[ResidualPanel]:
        """For each coefficient, the scaled residuals, whose mean is its value at that time."""
        data = self.likelihood.data
        rows, residuals = self.likelihood.schoenfeld_residuals(self.beta)
        information = self.likelihood.derivatives(self.beta).information
        weight = data.spells.weight[rows]
        scaled = self.beta + weight.sum() * residuals @ np.linalg.pinv(information, hermitian=True)
        times = data.spells.until[rows]
        return [
            ResidualPanel(self.name, label, data.clock, times, scaled[:, k], weight, self.beta[k])
            for k, label in zip(self.columns, self.labels, strict=True)
        ]


def _transformed_times(data: TransitionData, transform: str) -> Array:
    """The function ``g`` at the end of each row. Only its values at events are used."""
    times = np.where(data.is_event, data.spells.until, 1.0)
    if transform == "identity":
        return times
    if transform == "log":
        if not times.all():
            raise GemspyError(f'{data.name!r} has an event at time 0, so use transform="km".')
        return np.log(times)
    if transform == "rank":
        return pd.Series(data.spells.until).rank().to_numpy()
    event_times, events, at_risk = data.spells.risk_table(data.is_event)
    survival_before = np.append(1, np.cumprod(1 - events / at_risk))
    return np.asarray(1 - survival_before[np.searchsorted(event_times, times)])


def fitted_cox_models(
    groups: list[CorrelatedEstimates],
    likelihoods: Mapping[Move, TransitionLikelihood],
    pools: list[ProportionalBaselines],
) -> list[FittedCox]:
    """The Cox transitions that have coefficients, from the estimates before pools are split."""
    members_of = {pool.move: list(zip(pool.members, pool.columns, strict=True)) for pool in pools}
    models = {}
    for group in groups:
        start = 0
        for estimate in group.transitions:
            likelihood = likelihoods[estimate.data.move]
            # The coefficients follow the level.
            positions = 1 + np.arange(len(estimate.data.terms))
            if isinstance(likelihood, CoxLikelihood):
                beta = estimate.fitted.values[positions]
                covariance = group.covariance[np.ix_(start + positions, start + positions)]
                alone = [(estimate.data, positions - 1)]
                for data, columns in members_of.get(estimate.data.move, alone):
                    ratio = [RATIO] if len(columns) > len(data.terms) else []
                    parents = ratio + (data.design.parents if data.design else [])
                    labels = ratio + list(plain_labels(data.design).values() if data.design else [])
                    models[data.move] = FittedCox(
                        data.name, likelihood, beta, covariance, columns, parents, labels
                    )
            start += len(estimate.fitted.values)
    return [models[move] for move in sorted(models) if models[move].parents]
