"""The best fit, on fixed random numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from gemspy._analysis.calibration.problem import EDGE, Found, Problem
from gemspy._core.arrays import Array
from gemspy._core.checks import GemspyError

#: Counts of people change in steps, so slopes are taken over this much of a prior's spread.
_STEP = 0.04
#: A pull towards the priors' medians, too weak to matter unless the targets say nothing.
_PULL = 0.02
_SPENT = "it used up its simulations before it settled"


def best_fit(problem: Problem, budget: int, loss: Callable[..., Any] | None) -> Found:
    """Start from the best of a small hypercube and of the model's own values."""
    starts = np.vstack(
        [problem.given_scores(), problem.hypercube(min(10 * problem.size, budget // 4))]
    )
    outputs = problem.simulate(starts, fixed=True)
    if loss is None:
        return _least_squares(problem, starts[problem.distances(outputs).argmin()], budget)

    def loss_of(figures: Array) -> float:
        if np.isnan(figures).any():
            return np.inf
        value = float(loss(pd.Series(figures, problem.targets.index), problem.targets.copy()))
        if np.isnan(value):
            raise GemspyError(f"loss returned NaN for the figures {figures.tolist()}.")
        return value

    start = starts[np.argmin([loss_of(figures) for figures in outputs])]
    options: Any = {
        "initial_simplex": np.vstack([start, start + 0.4 * np.eye(problem.size)]),
        "adaptive": True,
        "xatol": 1e-3,
        "fatol": np.inf,
        "maxfev": budget - len(starts),
    }
    with np.errstate(invalid="ignore"):
        minimize: Any = optimize.minimize
        result = minimize(
            lambda z: loss_of(problem.simulate(z[None], fixed=True)[0]),
            start,
            method="Nelder-Mead",
            options=options,
        )
    return Found(None, result.x, {"loss": float(result.fun)}, None if result.success else _SPENT)


def _least_squares(problem: Problem, start: Array, budget: int) -> Found:
    size, steps = problem.size, np.full(problem.size, 4 * _STEP)

    def residuals(z: Array) -> Array:
        misses = (problem.simulate(z[None], fixed=True)[0] - problem.value) / problem.se
        return np.append(np.nan_to_num(misses, nan=1e12), _PULL * z)

    def jacobian(z: Array) -> Array:
        outputs = problem.simulate(z + np.vstack([np.diag(steps), -np.diag(steps)]), fixed=True)
        slopes = np.nan_to_num((outputs[:size] - outputs[size:]) / problem.se).T / (2 * steps)
        # A step that moves the targets by a few standard errors is above the noise, yet local.
        steps[:] = np.clip(
            4 / np.maximum(np.linalg.norm(slopes, axis=0), 1e-9), _STEP / 20, 8 * _STEP
        )
        return np.vstack([slopes, _PULL * np.eye(size)])

    result: Any = optimize.least_squares(
        residuals,
        start,
        jacobian,
        bounds=(-EDGE, EDGE),
        xtol=1e-4,
        ftol=1e-4,
        max_nfev=max((budget - len(problem.outputs)) // (2 * size + 1), 2),
    )
    # Laplace's approximation, in which the priors bound what the targets leave open.
    covariance = np.linalg.inv(result.jac.T @ result.jac + np.eye(size))
    draws = problem.rng.multivariate_normal(result.x, covariance, 2000, method="cholesky")
    return Found(
        draws, result.x, {"loss": float(2 * result.cost)}, None if result.success else _SPENT
    )
