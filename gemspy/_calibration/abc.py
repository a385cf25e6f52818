"""Sequential approximate Bayesian computation (ABC), on the simulator itself.

Each simulation is weighted by a normal kernel of its distance from the targets. The kernel narrows
from round to round until its width is the targets' own standard error, at which it is their
likelihood. The simulations' Monte Carlo error then still widens the posterior.

The simulations of all rounds are kept, and are weighted against the mixture of all the proposals so
far. That is adaptive multiple importance sampling (Cornuet, Marin, Mira and Robert 2012).
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from gemspy._basics.arrays import Array, Value
from gemspy._calibration.particles import (
    N_DRAWS,
    effective_sample_size,
    normalised_weights,
    resample,
    tempering_power,
)
from gemspy._calibration.problem import CalibrationProblem, SearchResult

#: The effective sample size at which to stop, and the least that counts as converged.
_WANTED_SIZE = 1000
_MIN_SIZE = 200
#: A proposal is a t distribution, whose heavy tails keep the importance weights even.
_PROPOSAL_DF = 6
#: Added to its variances, so that it is not singular.
_JITTER = 1e-12


def sequential_abc(problem: CalibrationProblem, max_simulations: int) -> SearchResult:
    """Run rounds of simulations until the effective sample is large enough, or none are left."""
    from scipy import stats

    n_parameters = problem.n_parameters
    per_round = min(max(200, 40 * n_parameters), max_simulations // 3)
    # The next proposal's covariance has to be estimated from a sample of this effective size.
    size_for_proposal = max(per_round / 6, 3 * n_parameters)
    prior = stats.multivariate_normal(np.zeros(n_parameters))
    log_proposals: list[Callable[[Array], Value]] = [prior.logpdf]
    points = problem.latin_hypercube(per_round)
    chi_square = problem.chi_square(problem.simulate(points))
    while True:
        log_mixture = special.logsumexp([logpdf(points) for logpdf in log_proposals], axis=0)
        log_importance = prior.logpdf(points) - log_mixture
        power = tempering_power(log_importance, chi_square, size_for_proposal)
        weights = normalised_weights(log_importance - power * chi_square / 2)
        effective_size = effective_sample_size(weights)
        finished = power == 1 and effective_size >= _WANTED_SIZE
        if finished or len(points) + per_round > max_simulations:
            break
        covariance = np.atleast_2d(np.cov(points.T, aweights=weights, bias=True))
        covariance = covariance + _JITTER * np.eye(n_parameters)
        proposal = stats.multivariate_t(
            weights @ points, covariance, df=_PROPOSAL_DF, allow_singular=False
        )
        log_proposals.append(proposal.logpdf)
        drawn = proposal.rvs(per_round, random_state=problem.rng)
        new_points = np.reshape(drawn, (per_round, n_parameters))
        points = np.vstack([points, new_points])
        chi_square = np.append(chi_square, problem.chi_square(problem.simulate(new_points)))

    tolerance = power**-0.5  # The kernel's width, in the targets' standard errors.
    why_not_converged = None
    if power < 1:
        why_not_converged = f"its tolerance is still {tolerance:.3g} standard errors"
    elif effective_size < _MIN_SIZE:
        why_not_converged = f"its effective sample size is only {effective_size:.0f}"
    return SearchResult(
        draws=resample(points, weights, N_DRAWS, problem.rng),
        diagnostics={
            "rounds": len(log_proposals),
            "tolerance": tolerance,
            "effective_size": effective_size,
        },
        why_not_converged=why_not_converged,
    )
