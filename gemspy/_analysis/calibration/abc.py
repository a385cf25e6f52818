"""Sequential approximate Bayesian computation, on the simulator itself.

A run counts by a normal kernel of its distance from the targets. The kernel narrows from round to
round until its width is the targets' own standard error, at which it is their likelihood. Every
run of every round is kept, weighted against the mixture of all proposals so far (Cornuet et al.
2012).
"""

from typing import Any

import numpy as np
from scipy import special, stats

from gemspy._analysis.calibration.problem import Found, Problem
from gemspy._core.arrays import Array

_GOAL, _LEAST = 1000, 200


def sequential_abc(problem: Problem, budget: int) -> Found:
    """Rounds until the effective sample is large enough, or the simulations are spent."""
    size = problem.size
    batch = min(max(200, 40 * size), budget // 3)
    prior = stats.multivariate_normal(np.zeros(size))
    proposals: list[Any] = [prior]
    points, distances = problem.hypercube(batch), np.empty(0)
    while True:
        distances = np.append(
            distances, problem.distances(problem.simulate(points[len(distances) :]))
        )
        mixture = special.logsumexp([one.logpdf(points) for one in proposals], axis=0)
        base = prior.logpdf(points) - mixture
        sharp = _sharpness(base, distances, max(batch / 6, 3 * size))
        weights = normalised(base - sharp * distances / 2)
        worth = effective_size(weights)
        if (sharp == 1 and worth >= _GOAL) or len(points) + batch > budget:
            break
        spread = np.atleast_2d(np.cov(points.T, aweights=weights, bias=True)) + 1e-12 * np.eye(size)
        proposals.append(stats.multivariate_t(weights @ points, spread, df=6, allow_singular=False))
        fresh = proposals[-1].rvs(batch, random_state=problem.rng)
        points = np.vstack([points, np.reshape(fresh, (batch, size))])
    doubt = None
    if sharp < 1:
        doubt = f"its tolerance is still {sharp**-0.5:.3g} standard errors"
    elif worth < _LEAST:
        doubt = f"its effective sample size is only {worth:.0f}"
    diagnostics = {"rounds": len(proposals), "tolerance": sharp**-0.5, "effective_size": worth}
    return Found(resampled(points, weights, 2000, problem.rng), None, diagnostics, doubt)


def normalised(log_weights: Array) -> Array:
    """Weights that sum to 1."""
    return np.asarray(special.softmax(log_weights))


def effective_size(weights: Array) -> float:
    """Kish's, of weights that sum to 1."""
    return float(1 / np.sum(weights**2))


def _sharpness(base: Array, distances: Array, least: float) -> float:
    """The highest power of the likelihood, up to 1, that leaves so many effective points."""
    powers = np.geomspace(1, 1e-14, 300)
    enough = (p for p in powers if effective_size(normalised(base - p * distances / 2)) >= least)
    return float(next(enough, powers[-1]))


def resampled(points: Array, weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Equally weighted points, by systematic resampling, in random order."""
    chosen = np.searchsorted(
        np.cumsum(weights), (np.arange(count) + rng.random()) / count * (1 - 1e-9)
    )
    return np.asarray(points[rng.permutation(chosen)])
