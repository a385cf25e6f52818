"""The weighted partial likelihood of Fine and Gray (1999), as R's ``cmprsk::crr`` computes it.

Somebody who had a competing event at ``T`` stays in the risk set at a later time ``t``, with the
weight ``G(t) / G(T)``. Here ``G`` is the Kaplan–Meier estimate of being uncensored just before a
time. The weight is a product of a factor for the person and one for the time, so all sums over risk
sets are cumulative sums, and no row is expanded.
"""

import numpy as np

from gemspy._basics.arrays import Array, Mask, Times
from gemspy._fitting.newton import LikelihoodDerivatives


def _from_then_on(by_time: Array) -> Array:
    """For each time, the sum over that time and all later ones."""
    return np.cumsum(by_time[::-1], axis=0)[::-1]


def _before(by_time: Array) -> Array:
    """For each time, the sum over all earlier ones."""
    return np.cumsum(np.insert(by_time[:-1], 0, 0, axis=0), axis=0)


class SubdistributionLikelihood:
    """The likelihood of the coefficients of the centred terms `x`, of shape (people, terms).

    Arrays by person or by time have two axes, so that one sum serves for numbers and for terms.
    """

    def __init__(self, time: Times, is_event: Mask, is_competing: Mask, x: Array) -> None:
        #: The distinct times, and the position of each person's among them.
        self.times, self._step = np.unique(time, return_inverse=True)
        self._x = x
        self._is_event = is_event[:, None]
        self._is_censored = (~is_event & ~is_competing)[:, None]
        self._events = self._sum_by_time(self._is_event)
        self._followed = _from_then_on(self._sum_by_time(np.ones((len(time), 1))))
        self._censoring_jumps = self._sum_by_time(self._is_censored) / self._followed
        self._uncensored = np.cumprod(np.append(1, 1 - self._censoring_jumps[:-1]))[:, None]
        #: The person's factor of the weight, which is 0 without a competing event.
        self._carried = is_competing[:, None] / self._uncensored[self._step]

    def _sum_by_time(self, by_person: Array) -> Array:
        return np.column_stack([np.bincount(self._step, column) for column in by_person.T])

    def _sum_over_carried(self, by_person: Array) -> Array:
        """For each time, the sum over earlier competing events, with the people's factors."""
        return _before(self._sum_by_time(self._carried * by_person))

    def _sum_over_risk_set(self, by_person: Array) -> Array:
        """For each time, the weighted sum over its risk set."""
        still_followed = _from_then_on(self._sum_by_time(by_person))
        return np.asarray(still_followed + self._uncensored * self._sum_over_carried(by_person))

    def _sum_while_at_risk(self, by_time: Array) -> Array:
        """For each person, the weighted sum over the times at which they are in the risk set."""
        until_exit = np.cumsum(by_time, axis=0)
        weighted = self._uncensored * by_time
        after_exit = _from_then_on(weighted) - weighted
        return np.asarray(until_exit[self._step] + self._carried * after_exit[self._step])

    def _risk_set_sums(self, beta: Array) -> tuple[Array, Array, Array]:
        """Each person's risk score, and by time the hazard's jump and the mean of the terms."""
        risk = np.exp(self._x @ beta)[:, None]
        total_risk = self._sum_over_risk_set(risk)
        means = self._sum_over_risk_set(risk * self._x) / total_risk
        return risk, self._events / total_risk, means

    def hazard_jumps(self, beta: Array) -> Array:
        """Breslow's estimate of the jump of the subdistribution hazard at each time."""
        _, jumps, _ = self._risk_set_sums(beta)
        return jumps[:, 0]

    def log_likelihood(self, beta: Array) -> float:
        """The log pseudo-likelihood, or NaN where it overflows."""
        predictor = (self._x @ beta)[:, None]
        total_risk = self._sum_over_risk_set(np.exp(predictor))
        value = float(predictor[self._is_event].sum() - np.sum(self._events * np.log(total_risk)))
        return value if value < np.inf else np.nan

    def derivatives(self, beta: Array) -> LikelihoodDerivatives:
        """The score and the observed information."""
        x = self._x
        risk, jumps, means = self._risk_set_sums(beta)
        expected = risk * self._sum_while_at_risk(jumps)
        return LikelihoodDerivatives(
            gradient=(self._is_event - expected)[:, 0] @ x,
            information=x.T @ (expected * x) - means.T @ (self._events * means),
        )

    def scores(self, beta: Array) -> Array:
        """Each person's part in the score: their residual, and their effect on the weights."""
        x = self._x
        risk, jumps, means = self._risk_set_sums(beta)
        observed = self._is_event * (x - means[self._step])
        expected = x * self._sum_while_at_risk(jumps) - self._sum_while_at_risk(jumps * means)
        residuals = observed - risk * expected

        # A censoring lowers the later weights of all who have had a competing event before it.
        later_jumps = _from_then_on(self._uncensored * jumps)
        later_means = _from_then_on(self._uncensored * jumps * means)
        effect = self._sum_over_carried(risk * x) * later_jumps
        effect -= self._sum_over_carried(risk) * later_means
        effect /= self._followed
        expected_effect = np.cumsum(effect * self._censoring_jumps, axis=0)
        through_weights = self._is_censored * effect[self._step] - expected_effect[self._step]
        return np.asarray(residuals + through_weights)
