"""Sequential approximate Bayesian computation, on the simulator itself.

A run counts by a normal kernel of its distance from the targets. The kernel narrows from round to
round until its width is the targets' own standard error, at which it is their likelihood. Every
run of every round is kept, weighted against the mixture of all proposals so far (Cornuet et al.
2012).
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from gemspy._basics.arrays import Array, Value
from gemspy._calibration.particles import effective_size, normalised, resampled, sharpness
from gemspy._calibration.problem import Found, Problem

_GOAL, _LEAST = 1000, 200


def sequential_abc(problem: Problem, budget: int) -> Found:
    """Rounds until the effective sample is large enough, or the simulations are spent."""
    from scipy import stats

    size = problem.size
    batch = min(max(200, 40 * size), budget // 3)
    prior = stats.multivariate_normal(np.zeros(size))
    densities: list[Callable[[Array], Value]] = [prior.logpdf]
    points, distances = problem.hypercube(batch), np.empty(0)
    while True:
        distances = np.append(
            distances, problem.distances(problem.simulate(points[len(distances) :]))
        )
        mixture = special.logsumexp([density(points) for density in densities], axis=0)
        base = prior.logpdf(points) - mixture
        sharp = sharpness(base, distances, max(batch / 6, 3 * size))
        weights = normalised(base - sharp * distances / 2)
        worth = effective_size(weights)
        if (sharp == 1 and worth >= _GOAL) or len(points) + batch > budget:
            break
        spread = np.atleast_2d(np.cov(points.T, aweights=weights, bias=True)) + 1e-12 * np.eye(size)
        proposal = stats.multivariate_t(weights @ points, spread, df=6, allow_singular=False)
        densities.append(proposal.logpdf)
        fresh = proposal.rvs(batch, random_state=problem.rng)
        points = np.vstack([points, np.reshape(fresh, (batch, size))])
    doubt = None
    if sharp < 1:
        doubt = f"its tolerance is still {sharp**-0.5:.3g} standard errors"
    elif worth < _LEAST:
        doubt = f"its effective sample size is only {worth:.0f}"
    diagnostics = {"rounds": len(densities), "tolerance": sharp**-0.5, "effective_size": worth}
    return Found(resampled(points, weights, 2000, problem.rng), None, diagnostics, doubt)
