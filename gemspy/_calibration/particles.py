"""Weighted points, and draws from a cheap density with each of its modes in proportion."""

from collections.abc import Callable

import numpy as np
from scipy import special

from gemspy._basics.arrays import Array


def annealed(
    density: Callable[[Array], Array], mean: Array, spread: Array, rng: np.random.Generator
) -> Array:
    """2,000 points, led step by step from a normal that covers a log density to that density."""
    count, size = 2000, len(mean)
    root = np.linalg.cholesky(spread)

    def terms(points: Array) -> Array:
        start = -np.sum(np.linalg.solve(root, (points - mean).T) ** 2, axis=0) / 2
        return np.array([start, np.maximum(density(points), -1e300) - start])

    points = mean + rng.standard_normal((count, size)) @ root.T
    logs, power = terms(points), 0.0
    for _ in range(200):
        step = (1 - power) * sharpness(
            0.0, -2 * (1 - power) * logs[1], np.sum(logs[1] > -1e299) / 2
        )
        kept = resampled(np.arange(count), normalised(step * logs[1]), count, rng)
        points, logs, power = points[kept], logs[:, kept], min(power + step, 1)
        for _ in range((5 + size) * (4 if power == 1 else 1)):
            # Differential evolution. A whole difference carries a point to another mode.
            length = rng.choice(
                [1, 1.7 / size**0.5, 0.3 / size**0.5], (count, 1), p=[0.1, 0.5, 0.4]
            )
            tried = points + length * (rng.permutation(points) - rng.permutation(points))
            new = terms(tried)
            better = [1, power] @ (new - logs) > -rng.exponential(size=count)
            points[better], logs[:, better] = tried[better], new[:, better]
        if power == 1:
            break
    return np.asarray(points)


def normalised(log_weights: Array) -> Array:
    """Weights that sum to 1."""
    return np.asarray(special.softmax(log_weights))


def effective_size(weights: Array) -> float:
    """Kish's, of weights that sum to 1."""
    return float(1 / np.sum(weights**2))


def sharpness(base: Array | float, distances: Array, least: float) -> float:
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
