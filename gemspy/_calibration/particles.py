"""Weighted samples, and a tempered sequential Monte Carlo sampler for cheap densities.

The sampler reweights, resamples and moves its particles through a sequence of tempered densities
(Del Moral, Doucet and Jasra 2006). Unlike a single Markov chain, it gives each of several modes its
share. Its draws are approximate: they have the Monte Carlo error of 2,000 correlated particles.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import special

from gemspy._basics.arrays import Array

#: From points of shape (points, parameters) to their log density, up to a constant.
LogDensity: TypeAlias = Callable[[Array], Array]
#: The number of draws by which every method describes a posterior.
N_DRAWS = 2000
_MAX_STAGES = 200
#: Stands for the log of 0, which would give NaN in differences.
_LOG_ZERO = -1e300


def tempered_smc(
    log_density: LogDensity, mean: Array, covariance: Array, rng: np.random.Generator
) -> Array:
    """`N_DRAWS` equally weighted draws from a density, of shape (draws, parameters).

    The particles start from the normal distribution with this mean and covariance, which should
    cover the density. At each stage they follow ``normal * (density / normal) ** power``, where
    the power rises to 1 in steps that leave half of the effective sample size.
    """
    n_parameters = len(mean)
    cholesky = np.linalg.cholesky(covariance)

    def log_terms(points: Array) -> Array:
        """Two rows: the log of the normal density, and that of the ratio of the target to it."""
        log_normal = -np.sum(np.linalg.solve(cholesky, (points - mean).T) ** 2, axis=0) / 2
        log_ratio = np.maximum(log_density(points), _LOG_ZERO) - log_normal
        return np.array([log_normal, log_ratio])

    points = mean + rng.standard_normal((N_DRAWS, n_parameters)) @ cholesky.T
    terms = log_terms(points)
    power = 0.0
    for _ in range(_MAX_STAGES):
        log_ratio = terms[1]
        remaining = 1 - power
        n_possible = np.sum(log_ratio > _LOG_ZERO / 10)
        step = remaining * tempering_power(0.0, -2 * remaining * log_ratio, n_possible / 2)
        power = min(power + step, 1)
        kept = resample(np.arange(N_DRAWS), normalised_weights(step * log_ratio), N_DRAWS, rng)
        points = points[kept]
        terms = terms[:, kept]

        n_moves = 5 + n_parameters
        if power == 1:
            n_moves *= 4  # The last stage has to separate the copies that resampling made.
        for _ in range(n_moves):
            proposed = _differential_evolution(points, rng)
            proposed_terms = log_terms(proposed)
            # This is Metropolis's rule, as the log of a uniform number is minus an exponential.
            accepted = [1, power] @ (proposed_terms - terms) > -rng.exponential(size=N_DRAWS)
            points[accepted] = proposed[accepted]
            terms[:, accepted] = proposed_terms[:, accepted]
        if power == 1:
            break
    return np.asarray(points)


def _differential_evolution(points: Array, rng: np.random.Generator) -> Array:
    """Propose to move each point by a multiple of the difference between two random ones.

    The whole difference can carry a point to another mode. The shorter steps explore within one.
    """
    n_points, n_parameters = points.shape
    multiples = [1, 1.7 / n_parameters**0.5, 0.3 / n_parameters**0.5]
    multiple = rng.choice(multiples, (n_points, 1), p=[0.1, 0.5, 0.4])
    return np.asarray(points + multiple * (rng.permutation(points) - rng.permutation(points)))


def normalised_weights(log_weights: Array) -> Array:
    """Weights that sum to 1, from their logarithms."""
    return np.asarray(special.softmax(log_weights))


def effective_sample_size(weights: Array) -> float:
    """The reciprocal of the sum of squares of weights that sum to 1, as in R's pomp."""
    return float(1 / np.sum(weights**2))


def tempering_power(log_weights: Array | float, chi_square: Array, min_size: float) -> float:
    """The highest power of the likelihood, up to 1, that leaves an effective sample of `min_size`.

    The points have these `log_weights` already, and the likelihood ``exp(-chi_square / 2)``. The
    power is taken from a geometric grid, and is its last value if none will do.
    """
    powers = np.geomspace(1, 1e-14, 300)
    for power in powers:
        weights = normalised_weights(log_weights - power * chi_square / 2)
        if effective_sample_size(weights) >= min_size:
            return float(power)
    return float(powers[-1])


def resample(points: Array, weights: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` equally weighted points in random order, by systematic resampling."""
    # The last factor keeps the positions below the sum of the weights, despite rounding.
    positions = (np.arange(count) + rng.random()) / count * (1 - 1e-9)
    chosen = np.searchsorted(np.cumsum(weights), positions)
    return np.asarray(points[rng.permutation(chosen)])
