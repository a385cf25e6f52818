"""Cox's proportional hazards model for one transition, with left truncation and weights.

The partial likelihood is in the counting-process form of Andersen and Gill, with Efron's
approximation for ties, which is also the default of R's ``survival::coxph``. Its derivatives are
analytic.
"""

from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask
from gemspy._fitting.efron import EfronRiskSets
from gemspy._fitting.likelihood import FittedLaw, regression_argument
from gemspy._fitting.newton import LikelihoodDerivatives
from gemspy._fitting.transition_data import TransitionData
from gemspy._laws.steps import Steps
from gemspy._laws.timing import Timing

#: Over one block of jumps, the variance of the cumulative baseline hazard grows by at most this
#: factor. Only the first block may exceed it.
_VARIANCE_GROWTH = 1.5
#: Each block adds a parameter to the model, so their number is limited.
_MAX_BLOCKS = 32
#: Many strata share so many blocks between them.
_MAX_BLOCKS_IN_ALL = 400


class _RiskSetSums(NamedTuple):
    """What the derivatives and the baseline hazard need at some coefficients."""

    #: For each row, its weight times ``exp(x @ beta)``.
    risk_score: Array
    #: For each event, the jump of the cumulative hazard at the mean covariates.
    hazard_jumps: Array
    #: The mean regressors of each risk set, weighted by risk score, of shape (events, terms).
    risk_set_means: Array


class _Blocks(NamedTuple):
    """The positions of a stratum's times among all, and of each block's first among those."""

    times: Index
    starts: Index


class CoxLikelihood:
    """The partial likelihood: a `TransitionLikelihood` whose only parameters are coefficients.

    Parameters
    ----------
    data
        The rows at risk of the transition.
    any_cause
        The rows that end in this or any competing transition that has a Cox model on this clock.
    upstream_states
        The number of other states from which the source state can be reached. `Steps` needs it to
        order the jumps of successive transitions at one time.
    """

    ratios = "hazard"
    dispensable: int | None = None

    def __init__(self, data: TransitionData, any_cause: Mask, upstream_states: int) -> None:
        events = data.is_event.sum()
        if events < 2:
            data.refuse(
                f"has too few events: {events}",
                'Give it family="exponential".',
                {"family": "exponential"},
            )
        self.data = data
        self.names: list[str] = []
        self.starts: list[Array] = [np.empty(0)]
        self.means = data.regressors.mean(axis=0)
        self._any_cause = any_cause
        self._upstream_states = upstream_states
        self._x = np.asfortranarray(data.regressors - self.means)
        self._risk_sets = EfronRiskSets(data.spells, data.is_event, data.stratum)
        self._weight = data.spells.weight
        self._x_sum_over_events = (self._weight * data.is_event) @ self._x

    def _risk_set_sums(self, beta: Array, risk_sets: EfronRiskSets) -> _RiskSetSums:
        """The risk scores, the hazard jumps and the means of the risk sets at ``beta``."""
        risk_score = self._weight * np.exp(self._x @ beta)
        total_risk = risk_sets.sum_over_risk_set(risk_score)
        weighted_sums = np.reshape(
            [risk_sets.sum_over_risk_set(risk_score * term) for term in self._x.T],
            (len(beta), len(total_risk)),
        )
        return _RiskSetSums(
            risk_score=risk_score,
            hazard_jumps=risk_sets.weight / total_risk,
            risk_set_means=(weighted_sums / total_risk).T,
        )

    def log_likelihood(self, beta: Array) -> float:
        """The partial log-likelihood, or NaN where it overflows."""
        total_risk = self._risk_sets.sum_over_risk_set(self._weight * np.exp(self._x @ beta))
        value = float(self._x_sum_over_events @ beta - self._risk_sets.weight @ np.log(total_risk))
        return value if value < np.inf else np.nan

    def row_log_likelihoods(self, beta: Array) -> Array:
        """Each row's part in the partial log-likelihood. Tied events share their denominators."""
        risk_sets = self._risk_sets
        predictor = self._x @ beta
        log_risk = np.log(risk_sets.sum_over_risk_set(self._weight * np.exp(predictor)))
        predictor[risk_sets.rows] -= risk_sets.mean_over_ties(log_risk)
        return np.asarray(self._weight * self.data.is_event * predictor)

    def schoenfeld_residuals(self, beta: Array) -> tuple[Index, Array]:
        """The rows of the events, and their terms less the means of their risk sets."""
        risk_sets = self._risk_sets
        means = self._risk_set_sums(beta, risk_sets).risk_set_means
        expected = np.transpose([risk_sets.mean_over_ties(mean) for mean in means.T])
        return risk_sets.rows, self._x[risk_sets.rows] - expected

    def weighted_information(self, beta: Array, factor: Array) -> Array:
        """The information, with each event's part multiplied by the ``factor`` of its row."""
        risk_sets, x = self._risk_sets, self._x
        risk_score, hazard_jumps, means = self._risk_set_sums(beta, risk_sets)
        by_event = factor[risk_sets.rows]
        expected = risk_score * risk_sets.sum_while_at_risk(by_event * hazard_jumps)
        squared_means = means.T @ ((by_event * risk_sets.weight)[:, None] * means)
        return np.asarray(x.T @ (expected[:, None] * x) - squared_means)

    def derivatives(self, beta: Array) -> LikelihoodDerivatives:
        """The score and the observed information of the partial log-likelihood."""
        risk_sets, x = self._risk_sets, self._x
        risk_score, hazard_jumps, means = self._risk_set_sums(beta, risk_sets)
        expected_events = risk_score * risk_sets.sum_while_at_risk(hazard_jumps)
        second_moments = x.T @ (expected_events[:, None] * x)
        squared_means = means.T @ (risk_sets.weight[:, None] * means)
        return LikelihoodDerivatives(
            gradient=self._x_sum_over_events - expected_events @ x,
            information=second_moments - squared_means,
        )

    def row_scores(self, beta: Array) -> Array:
        """The weighted score residuals, of shape (rows, terms)."""
        risk_sets, x = self._risk_sets, self._x
        risk_score, hazard_jumps, means = self._risk_set_sums(beta, risk_sets)
        expected_events = risk_score * risk_sets.sum_while_at_risk(hazard_jumps)
        scores: Array = -expected_events[:, None] * x
        for term, mean in enumerate(means.T):
            scores[:, term] += risk_score * risk_sets.sum_while_at_risk(hazard_jumps * mean)
            schoenfeld_residual = x[risk_sets.rows, term] - risk_sets.mean_over_ties(mean)
            scores[risk_sets.rows, term] += self._weight[risk_sets.rows] * schoenfeld_residual
        return scores

    def fitted_law(self, beta: Array, upstream_states: int | None = None) -> FittedLaw:
        """The step function of the baseline hazard at covariates of 0, times the hazard ratio.

        Without ties the baseline is Breslow's estimate. Tied events leave the risk set one by one,
        whatever their cause, so that survival and the shares of the causes are those of the data.

        The uncertainty of the baseline is carried by parameters whose estimates are all 1: a
        ``level`` that multiplies all jumps, and a factor for each block of consecutive jumps.
        ``upstream_states`` is for another transition that has this baseline.
        """
        data = self.data
        risk_sets = EfronRiskSets(data.spells, self._any_cause, data.stratum)
        risk_score, any_cause_jumps, means = self._risk_set_sums(beta, risk_sets)
        weight = self._weight[risk_sets.rows]
        own_weight = weight * data.is_event[risk_sets.rows]
        own_share = risk_sets.sum_by_time(own_weight) / risk_sets.sum_by_time(weight)
        own_jumps = any_cause_jumps * own_share[risk_sets.time_index]
        jump_per_weight = any_cause_jumps / risk_sets.weight
        jumps = risk_sets.sum_by_time(own_jumps)
        variances = risk_sets.sum_by_time(own_weight * weight * jump_per_weight**2)

        blocks = _blocks_by_stratum(risk_sets.strata, variances)
        block_starts = np.concatenate([times[starts] for times, starts in blocks.values()])
        # A time before the first block has no jump.
        block_of_time = (np.searchsorted(block_starts, np.arange(len(jumps)), "right") - 1).clip(0)
        block_of_event = block_of_time[risk_sets.time_index]
        block_hazards = np.bincount(block_of_time, jumps)
        n_blocks = len(block_hazards)

        def influence(cluster: Array) -> Array:
            """Each cluster's summed martingale residuals, relative to each block's hazard."""
            columns = []
            for block, hazard in enumerate(block_hazards):
                inside = block_of_event == block
                expected = risk_sets.sum_while_at_risk(inside * own_jumps * jump_per_weight)
                residuals = -risk_score * expected
                residuals[risk_sets.rows] += inside * own_weight * jump_per_weight
                columns.append(np.bincount(cluster, residuals, cluster.max() + 1) / hazard)
            return np.transpose(columns)

        block_means = np.reshape(
            [np.bincount(block_of_event, own_jumps * mean) / block_hazards for mean in means.T],
            (len(beta), n_blocks),
        )
        lead = self._upstream_states if upstream_states is None else upstream_states
        laws = self._step_functions(
            risk_sets.times, jumps * np.exp(-self.means @ beta), blocks, lead
        )
        return FittedLaw(
            law=next(iter(laws.values())),
            laws_by_stratum=laws,
            hazard_ratio=regression_argument(data, "level"),
            scales={"level": "log"},
            values=np.concatenate([[0], beta, np.zeros(n_blocks)]),
            jacobian=_baseline_jacobian(
                by_coefficients=-block_means.T - self.means,
                block_events=np.bincount(block_of_event, own_weight),
            ),
            degrees_of_freedom=0,
            baseline_variances=np.bincount(block_of_time, variances) / block_hazards**2,
            baseline_influence=influence,
        )

    def _step_functions(
        self, times: Array, jumps: Array, blocks: dict[int, _Blocks], lead: int
    ) -> dict[int, Timing]:
        """The baseline hazard of each stratum. Their blocks' factors are in one parameter."""
        data = self.data
        n_blocks = sum(len(starts) for _, starts in blocks.values())
        laws = {}
        first_block = 0
        for stratum, (own, starts) in blocks.items():
            own_times = times[own]
            own_jumps = jumps[own]
            if data.last_jump is not None and data.last_jump > own_times[-1]:
                own_times = np.append(own_times, data.last_jump)
                own_jumps = np.append(own_jumps, 0)
            rows = data.stratum == stratum
            known = float(data.spells.since[rows].min()), float(data.spells.until[rows].max())
            factors = f"steps{data.suffix}"
            steps = Steps(
                own_times, own_jumps, known, lead, starts, factors, (first_block, n_blocks)
            )
            laws[stratum] = Timing(steps)
            first_block += len(starts)
        return laws


def _baseline_jacobian(by_coefficients: Array, block_events: Array) -> Array:
    """The derivatives of (log level, coefficients, log factors) by (coefficients, block errors).

    ``by_coefficients`` has the derivatives of the log of each block's hazard, of shape (blocks,
    terms). The log level is the mean of those logs, weighted by ``block_events``, and a block's
    log factor is what remains of its own.
    """
    n_blocks, n_terms = by_coefficients.shape
    blocks = np.hstack([by_coefficients, np.eye(n_blocks)])
    level = block_events @ blocks / block_events.sum()
    return np.vstack([level, np.eye(n_terms, len(level)), blocks - level])


def _blocks_by_stratum(strata: Index, variances: Array) -> dict[int, _Blocks]:
    """The blocks of each stratum that has events, from each time's stratum and variance."""
    with_events = np.unique(strata[variances > 0])
    most = min(_MAX_BLOCKS, _MAX_BLOCKS_IN_ALL // len(with_events))
    blocks = {}
    for stratum in with_events.tolist():
        times = np.flatnonzero(strata == stratum)
        blocks[stratum] = _Blocks(times, _block_starts(variances[times], most))
    return blocks


def _block_starts(variances: Array, most: int) -> Index:
    """The first jump of each block, given the variance of each jump of the baseline hazard.

    The jumps of a block are drawn together. The blocks are short enough for the draws of the
    cumulative hazard to have about the right variance at every time.
    """
    nonzero = np.flatnonzero(variances)
    cumulative = np.cumsum(variances[nonzero])
    # Going back from the end leaves the longest block for the start, where the hazard is least.
    starts: list[int] = []
    end = len(nonzero)
    while len(starts) < most - 1 and end > 0:
        start = int(np.searchsorted(cumulative, cumulative[end - 1] / _VARIANCE_GROWTH)) + 1
        end = min(start, end - 1)
        starts.append(end)
    later_starts = [start for start in reversed(starts) if start > 0]
    return np.append(0, nonzero[later_starts])
