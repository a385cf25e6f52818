"""The maximum of a panel's likelihood, and the covariance of the estimates.

The search is a quasi-Newton method on the analytic gradient. Its result is confirmed with the
observed information, from central differences of that gradient, whose inverse is the covariance.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple, NoReturn

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask
from gemspy._fitting.newton import LikelihoodDerivatives, Optimum, maximise
from gemspy._fitting.panel.likelihood import PanelEvaluation, PanelLikelihood
from gemspy._fitting.panel.structure import PanelStructure, pair_indices
from gemspy._fitting.panel.visits import PanelVisits, latest_flagged


class _StartingPoint(NamedTuple):
    """A factor on the crude rates, and the odds of each misclassification."""

    rate_factor: float
    odds: float


_STARTS = [
    _StartingPoint(rate_factor=1.0, odds=0.1),
    _StartingPoint(rate_factor=0.3, odds=0.3),
    _StartingPoint(rate_factor=1.0, odds=0.01),
    _StartingPoint(rate_factor=3.0, odds=0.1),
]
#: With misclassification the likelihood can have several maxima, so more starts are always tried.
_STARTS_WITH_MISCLASSIFICATION = 3
#: The step of the central differences for the observed information.
_STEP = 1e-4
#: An expected number of transitions that is as good as none.
_NO_EVENTS = 1e-3
#: How often a search is restarted with the observed information, before it counts as failed.
_MAX_RESTARTS = 4
#: A later maximum replaces an earlier one only if its log-likelihood is higher by this much.
_BETTER_MAXIMUM = 1e-4
#: A restart that gains less than this confirms the maximum.
_NEGLIGIBLE_GAIN = 1e-6
#: A BFGS update is damped if the curvature along the step is below this share of the predicted.
_MIN_CURVATURE_RATIO = 0.2


class PanelMaximum(NamedTuple):
    """The maximum likelihood estimates of a `PanelLikelihood`'s working parameters."""

    values: Array
    covariance: Array
    #: Which entries are log rates whose rate is estimated as 0. They have no variance.
    is_zero: Mask
    evaluation: PanelEvaluation


def crude_rates(structure: PanelStructure, visits: PanelVisits) -> Array:
    """Starting values: each transition's count over its time at risk, taking visits at face value.

    People are assumed to have gone by the shortest path at the moment when they were seen. Half a
    transition and one mean interval are added, so that every rate is positive and finite.
    """
    from scipy.sparse.csgraph import shortest_path

    n_states = len(structure.states)
    state = visits.seen[latest_flagged(visits.seen >= 0)]
    rows = np.flatnonzero(~visits.is_first)
    intervals = visits.time[rows] - visits.time[rows - 1]
    mean_interval = intervals.mean()
    time_at_risk = np.bincount(state[rows - 1], intervals, n_states) + mean_interval
    pairs = np.bincount(state[rows - 1] * n_states + state[rows], minlength=n_states**2)
    pairs = pairs.reshape(n_states, n_states)
    _, predecessors = shortest_path(structure.adjacency(structure.moves), return_predecessors=True)
    events = np.full((n_states, n_states), 0.5)
    for first, last in np.argwhere((pairs > 0) & (predecessors >= 0)):
        count = pairs[first, last]
        path_back = [last]
        while path_back[-1] != first:
            path_back.append(predecessors[first, path_back[-1]])
        for target, source in pairwise(path_back):
            events[source, target] += count
            if source != first:  # A state that was passed through gets a share of an interval.
                time_at_risk[source] += count * mean_interval / len(path_back)
    return np.asarray((events / time_at_risk[:, None])[pair_indices(structure.moves)])


class _QuasiNewton:
    """One search for the maximum, with a cheap approximation to the information.

    At first that is the outer product of the scores (BHHH). Once a step gains less than 1 in
    log-likelihood, or from the start if an ``information`` is given, it is updated by BFGS.
    """

    def __init__(self, likelihood: PanelLikelihood, information: Array | None = None) -> None:
        self._likelihood = likelihood
        self._information = information
        self._use_bfgs = information is not None
        self._cached: tuple[Array, PanelEvaluation] | None = None
        #: The parameters, the gradient and the log-likelihood at the previous iteration.
        self._previous: tuple[Array, Array, float] | None = None

    def maximise_from(self, start: Array) -> Optimum:
        """Run the search. The result has the approximate information."""
        return maximise(self._log_likelihood, self._derivatives, [start])

    def _evaluate(self, theta: Array) -> PanelEvaluation:
        """The likelihood at ``theta``. The last result is kept, as it has the gradient too."""
        if self._cached is None or not np.array_equal(theta, self._cached[0]):
            self._cached = theta, self._likelihood(theta)
        return self._cached[1]

    def _log_likelihood(self, theta: Array) -> float:
        return self._evaluate(theta).log_likelihood

    def _derivatives(self, theta: Array) -> LikelihoodDerivatives:
        """The gradient, and the approximate information brought up to date with the last step."""
        here = self._evaluate(theta)
        weight = self._likelihood.weight
        gradient = here.scores @ weight
        if self._information is None or not self._use_bfgs:
            self._information = here.scores * weight @ here.scores.T
            if self._previous is not None:
                _, _, previous_log_likelihood = self._previous
                self._use_bfgs = here.log_likelihood < previous_log_likelihood + 1
        elif self._previous is not None:
            previous_theta, previous_gradient, _ = self._previous
            self._information = _bfgs_update(
                self._information, step=theta - previous_theta, change=previous_gradient - gradient
            )
        self._previous = theta, gradient, here.log_likelihood
        return LikelihoodDerivatives(gradient, self._information)


def _bfgs_update(information: Array, step: Array, change: Array) -> Array:
    """The damped BFGS update, after a step over which the gradient fell by ``change``.

    Damping keeps the matrix positive definite where the likelihood is not concave. See Nocedal and
    Wright, Numerical Optimization (2006), as cited for ``damp_update`` in ``scipy.optimize.BFGS``.
    """
    predicted = information @ step
    predicted_curvature = step @ predicted
    if not predicted_curvature > 0:
        return information
    ratio = step @ change / predicted_curvature
    damping = (1 - _MIN_CURVATURE_RATIO) / (1 - ratio) if ratio < _MIN_CURVATURE_RATIO else 1
    change = predicted + (change - predicted) * damping
    return np.asarray(
        information
        + np.outer(change, change) / (step @ change)
        - np.outer(predicted, predicted) / predicted_curvature
    )


def _observed_information(likelihood: PanelLikelihood, theta: Array) -> Array:
    """Minus the Hessian, from central differences of the analytic gradient, made symmetric."""
    differences = [
        (likelihood(theta - step).scores - likelihood(theta + step).scores) @ likelihood.weight
        for step in _STEP * np.eye(len(theta))
    ]
    return np.asarray(np.add(differences, np.transpose(differences)) / (4 * _STEP))


def _best_of_starts(
    likelihood: PanelLikelihood, crude: Array, starts: list[_StartingPoint]
) -> Optimum:
    """The highest result of the searches from some starting points."""
    optima = []
    for start in starts:
        theta = np.zeros(likelihood.size)
        theta[likelihood.log_odds] = np.log(start.odds)
        for log_rates, rate in zip(likelihood.log_rates, crude, strict=True):
            theta[log_rates] = np.log(start.rate_factor * rate)
        optima.append(_QuasiNewton(likelihood).maximise_from(theta))
    return max(optima, key=lambda optimum: optimum.log_likelihood)


def _confirmed(likelihood: PanelLikelihood, optimum: Optimum) -> Optimum:
    """The optimum with its observed information, once a restart with that gets no higher."""
    for _ in range(_MAX_RESTARTS):
        information = _observed_information(likelihood, optimum.values)
        if not np.isfinite(information).all():
            break
        eigenvalues, eigenvectors = np.linalg.eigh(information)
        positive_definite = eigenvectors * np.abs(eigenvalues) @ eigenvectors.T
        restarted = _QuasiNewton(likelihood, positive_definite).maximise_from(optimum.values)
        if restarted.log_likelihood < optimum.log_likelihood + _NEGLIGIBLE_GAIN:
            return restarted._replace(information=information)
        optimum = restarted
    return optimum._replace(information=information, converged=False)


def _zero_rates(likelihood: PanelLikelihood, evaluation: PanelEvaluation, crude: Array) -> Mask:
    """Which entries are log rates whose maximum lies on the boundary, at a rate of 0.

    That is accepted for a period with people at risk, if the transition is made in another period.
    """
    gradient = evaluation.scores @ likelihood.weight
    is_zero = np.zeros(likelihood.size, bool)
    for move, log_rates in enumerate(likelihood.log_rates):
        events = evaluation.events[move]
        no_events = events < _NO_EVENTS
        if no_events.all():
            continue
        # On a ridge any rate would do as well. At the boundary a higher one does worse.
        higher_is_worse = gradient[log_rates] < -1e-3 * events
        some_at_risk = evaluation.time_at_risk[move] * crude[move] > _NO_EVENTS
        is_zero[log_rates] = no_events & higher_is_worse & some_at_risk
    return is_zero


def _unidentified(
    likelihood: PanelLikelihood, optimum: Optimum, evaluation: PanelEvaluation, free: Mask
) -> Index:
    """The ``free`` parameters that the data do not identify, the worst first.

    In a large panel, the rounding error of the observed information may pass for curvature. So a
    direction also counts as flat if no chain's score varies along it and its curvature is small.
    """
    information = optimum.information[np.ix_(free, free)]
    optimum = optimum._replace(values=optimum.values[free], information=information)
    unidentified = optimum.unidentified()
    if not len(unidentified):
        scores = evaluation.scores[free]
        score_variances, directions = np.linalg.eigh(scores * likelihood.weight @ scores.T)
        curvatures = np.einsum("ik,ij,jk->k", directions, information, directions)
        flat = score_variances < 1e-12 * score_variances.max()
        flat &= curvatures < 1e-4 * curvatures.max()
        projection = directions * ~flat @ directions.T
        unidentified = optimum._replace(information=projection).unidentified()
    return np.flatnonzero(free)[unidentified]


def maximise_panel(
    likelihood: PanelLikelihood,
    crude: Array,
    design_weight: Array | None,
    refuse: Callable[[Index], NoReturn],
) -> PanelMaximum:
    """Find the maximum likelihood estimates, starting from each transition's ``crude`` rate.

    If some parameters are not identified, the remaining starts are tried before ``refuse`` is
    called with their positions. With each person's ``design_weight``, the covariance is the
    sandwich estimate, clustered by person.
    """
    n_first = _STARTS_WITH_MISCLASSIFICATION if likelihood.structure.misclassifications else 1
    highest = -np.inf
    unidentified = np.arange(likelihood.size)
    for starts in (_STARTS[:n_first], _STARTS[n_first:]):
        optimum = _best_of_starts(likelihood, crude, starts)
        if not optimum.log_likelihood > highest + _BETTER_MAXIMUM:
            continue
        optimum = _confirmed(likelihood, optimum)
        highest = optimum.log_likelihood
        evaluation = likelihood(optimum.values)
        free = ~_zero_rates(likelihood, evaluation, crude)
        unidentified = _unidentified(likelihood, optimum, evaluation, free)
        if not len(unidentified):
            break
    else:
        refuse(unidentified)

    covariance = np.zeros(optimum.information.shape)
    covariance[np.ix_(free, free)] = np.linalg.inv(optimum.information[np.ix_(free, free)])
    if design_weight is not None:
        chains = likelihood.chains
        chain_weight = design_weight[chains.person]
        scores_by_person = [
            np.bincount(chains.person, scores[chains.representative] * chain_weight)
            for scores in evaluation.scores
        ]
        influence = covariance @ scores_by_person
        covariance = influence @ influence.T
    return PanelMaximum(optimum.values, covariance, is_zero=~free, evaluation=evaluation)
