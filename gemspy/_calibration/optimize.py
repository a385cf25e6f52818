"""The best fit, on fixed random numbers."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Mask
from gemspy._basics.checks import GemspyError
from gemspy._calibration.particles import annealed
from gemspy._calibration.problem import EDGE, Found, Problem, read_off

#: From the simulated figures and the table of targets, to what is made small.
Loss: TypeAlias = Callable[[pd.Series, pd.DataFrame], float]
#: Counts of people change in steps, so slopes are taken over this much of a prior's spread.
_STEP = 0.04
#: A pull towards the priors' medians, too weak to matter unless the targets say nothing.
_PULL = 0.02
_SPENT = "it used up its simulations before it settled"


def best_fit(problem: Problem, budget: int, loss: Loss | None) -> Found:
    """Start from the best of a small hypercube and of the model's own values."""
    from scipy import optimize

    starts = np.vstack(
        [problem.given_scores(), problem.hypercube(min(10 * problem.size, budget // 4))]
    )
    outputs = problem.simulate(starts, fixed=True)
    if loss is None:
        # With errors that are only nominal, such as 1 throughout, the pull would outweigh the fit.
        scatter = np.linalg.norm(np.nanstd(outputs / problem.se, axis=0))
        unit = float(np.clip(scatter / 10, 1e-12, 1)) if scatter else 1.0
        return _least_squares(problem, starts[problem.distances(outputs).argmin()], budget, unit)

    def loss_of(figures: Array) -> float:
        if np.isnan(figures).any():
            return np.inf
        value = float(loss(pd.Series(figures, problem.targets.index), problem.targets.copy()))
        if np.isnan(value):
            raise GemspyError(f"loss returned NaN for the figures {figures.tolist()}.")
        return value

    def loss_at(z: Array) -> float:
        return loss_of(problem.simulate(z[None], fixed=True)[0])

    start = starts[np.argmin([loss_of(figures) for figures in outputs])]
    with np.errstate(invalid="ignore"):
        result = optimize.minimize(
            loss_at,
            start,
            method="Nelder-Mead",
            options={
                "initial_simplex": np.vstack([start, start + 0.4 * np.eye(problem.size)]),
                "adaptive": True,
                "xatol": 1e-3,
                "fatol": np.inf,
                "maxfev": budget - len(starts),
            },
        )
    return Found(None, result.x, {"loss": float(result.fun)}, None if result.success else _SPENT)


def _least_squares(problem: Problem, start: Array, budget: int, unit: float) -> Found:
    from scipy import optimize

    size, steps, se = problem.size, np.full(problem.size, 4 * _STEP), problem.se * unit
    misses: dict[bytes, Array] = {}

    def residuals(z: Array) -> Array:
        misses[z.tobytes()] = (problem.simulate(z[None], fixed=True)[0] - problem.value) / se
        return np.append(np.nan_to_num(misses[z.tobytes()], nan=1e12), _PULL * z)

    def differences(z: Array, around: Array) -> tuple[Array, Array, Array]:
        """The change in the misses along each parameter, and the scores that it lies between."""
        ends = np.array([around + steps, around - steps])
        points = np.where(np.eye(size, dtype=bool), ends[:, None], z).reshape(-1, size)
        found = ((problem.simulate(points, fixed=True) - problem.value) / se).reshape(2, size, -1)
        # Where a run fails, the difference is one-sided.
        failed = np.isnan(found).any(axis=2)
        found[failed], ends = misses[z.tobytes()], np.where(failed, z, ends)
        return (found[0] - found[1]).T, ends[0], ends[1]

    def jacobian(z: Array) -> Array:
        slopes = _ratio(*differences(z, z))
        # A step that moves the targets by a few standard errors is above the noise, yet local.
        steps[:] = np.clip(
            4 / np.maximum(np.linalg.norm(slopes, axis=0), 1e-9), _STEP / 20, 8 * _STEP
        )
        return np.vstack([slopes, _PULL * np.eye(size)])

    result = optimize.least_squares(
        residuals,
        start,
        jacobian,
        bounds=(-EDGE, EDGE),
        xtol=1e-4,
        ftol=1e-4,
        max_nfev=max((budget - len(problem.outputs) - 2 * size) // (2 * size + 1), 2),
    )
    best = result.x
    # At the end of a bounded prior a step in the score moves nothing, so look further in.
    inner = np.where(_at_edge(problem, best), np.sign(best) * 2, best)
    change, high, low = differences(best, inner)
    slopes = _ratio(change, *problem.values(np.array([high, low]))) * unit
    miss = misses[best.tobytes()] * unit
    draws = _posterior(problem, best, miss, slopes)
    return Found(draws, best, {"loss": float(miss @ miss)}, None if result.success else _SPENT)


def _ratio(change: Array, high: Array, low: Array) -> Array:
    return np.asarray(change / np.where(high > low, high - low, np.inf))


def _at_edge(problem: Problem, scores: Array) -> Mask:
    ends = np.array([prior.support() for prior in problem.priors.values()])
    return np.asarray(
        (np.abs(scores) > 2) & np.isfinite(np.where(scores > 0, ends[:, 1], ends[:, 0]))
    )


def _posterior(problem: Problem, best: Array, miss: Array, slopes: Array) -> Array:
    """Draws under the priors themselves, with the figures taken as linear in the parameters."""
    centre = problem.values(best[None])[0]

    def density(points: Array) -> Array:
        values = read_off(problem.table, points)
        misfit = np.sum((miss + (values - centre) @ slopes.T) ** 2, axis=1)
        return np.asarray(-(misfit + np.sum(points**2, axis=1)) / 2)

    return problem.possible(annealed(density, 0 * best, np.eye(problem.size), problem.rng))
