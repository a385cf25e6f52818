"""The best-fitting parameters, by minimising a loss on common random numbers.

Every simulation has the same seed, so the loss is a fixed function of the parameters, and the
optimum has the Monte Carlo error of one simulation. Weighted least squares uses SciPy's
``least_squares``, and a user's loss its Nelder-Mead method. Both are local searches on the priors'
normal scores.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Mask
from gemspy._basics.checks import GemspyError
from gemspy._calibration.particles import tempered_smc
from gemspy._calibration.problem import (
    MAX_SCORE,
    CalibrationProblem,
    SearchResult,
    interpolate_quantiles,
)

#: From the simulated figures and the table of targets, to the number that is minimised.
Loss: TypeAlias = Callable[[pd.Series, pd.DataFrame], float]
#: Counts of people change in steps, so finite differences need wide steps in the normal scores.
_FIRST_STEP = 0.16
_MIN_STEP = 0.002
_MAX_STEP = 0.32
#: A step that moves the figures by so many standard errors is above the noise, and yet local.
_WANTED_CHANGE = 4
#: A ridge penalty towards the priors' medians, too weak to matter unless the targets say nothing.
_PRIOR_PULL = 0.02
#: The residual of a failed simulation, which turns the search back.
_FAILED_RESIDUAL = 1e12
#: Beyond this score, a parameter with a bounded prior is at its bound.
_BOUND_SCORE = 2
#: The size of Nelder-Mead's first simplex, in normal scores.
_FIRST_SIMPLEX = 0.4
_OUT_OF_SIMULATIONS = "it used up its simulations before it settled"


def best_fit(problem: CalibrationProblem, max_simulations: int, loss: Loss | None) -> SearchResult:
    """Minimise the loss, starting from the model's own values or a better point of a hypercube."""
    n_tries = min(10 * problem.n_parameters, max_simulations // 4)
    candidates = np.vstack([problem.given_scores(), problem.latin_hypercube(n_tries)])
    outputs = problem.simulate(candidates, same_seed=True)
    if loss is not None:
        return _nelder_mead(problem, loss, candidates, outputs, max_simulations)
    # If the standard errors are only nominal, such as 1 throughout, the pull of the priors would
    # outweigh the fit. They are then scaled down, to a tenth of the figures' scatter.
    scatter = np.linalg.norm(np.nanstd(outputs / problem.target_se, axis=0))
    se_factor = float(np.clip(scatter / 10, 1e-12, 1)) if scatter else 1.0
    start = candidates[problem.chi_square(outputs).argmin()]
    return _least_squares(problem, start, max_simulations, se_factor)


def _nelder_mead(
    problem: CalibrationProblem, loss: Loss, candidates: Array, outputs: Array, max_simulations: int
) -> SearchResult:
    """Minimise a user's loss, from the best of the candidates, whose `outputs` are known."""
    from scipy import optimize

    def loss_of(figures: Array) -> float:
        if np.isnan(figures).any():
            return np.inf
        value = float(loss(pd.Series(figures, problem.targets.index), problem.targets.copy()))
        if np.isnan(value):
            raise GemspyError(f"loss returned NaN for the figures {figures.tolist()}.")
        return value

    def loss_at(scores: Array) -> float:
        return loss_of(problem.simulate(scores[None], same_seed=True)[0])

    start = candidates[np.argmin([loss_of(figures) for figures in outputs])]
    simplex = np.vstack([start, start + _FIRST_SIMPLEX * np.eye(problem.n_parameters)])
    with np.errstate(invalid="ignore"):
        result = optimize.minimize(
            loss_at,
            start,
            method="Nelder-Mead",
            options={
                "initial_simplex": simplex,
                "adaptive": True,
                "xatol": 1e-3,
                "fatol": np.inf,  # The loss has no known scale, so only the simplex's size counts.
                "maxfev": max_simulations - len(candidates),
            },
        )
    return SearchResult(
        optimum=result.x,
        diagnostics={"loss": float(result.fun)},
        why_not_converged=None if result.success else _OUT_OF_SIMULATIONS,
    )


def _least_squares(
    problem: CalibrationProblem, start: Array, max_simulations: int, se_factor: float
) -> SearchResult:
    """Minimise the sum of squared residuals, and approximate the posterior around the optimum."""
    from scipy import optimize

    objective = _LeastSquaresObjective(problem, problem.target_se * se_factor)
    # An iteration takes one simulation, and two per parameter. The last Jacobian takes as many.
    per_jacobian = 2 * problem.n_parameters
    remaining = max_simulations - len(problem.outputs) - per_jacobian
    result = optimize.least_squares(
        objective.residuals,
        start,
        objective.jacobian,
        bounds=(-MAX_SCORE, MAX_SCORE),
        xtol=1e-4,
        ftol=1e-4,
        max_nfev=max(remaining // (per_jacobian + 1), 2),
    )
    optimum = result.x
    # At the end of a bounded prior a step in the score moves nothing, so look further in.
    centres = np.where(_at_bound(problem, optimum), np.sign(optimum) * _BOUND_SCORE, optimum)
    differences = objective.differences(optimum, centres)
    upper, lower = problem.parameter_values(np.array([differences.upper, differences.lower]))
    jacobian = _difference_quotients(differences.change, upper, lower) * se_factor
    residuals = objective.known_residuals(optimum) * se_factor
    return SearchResult(
        draws=_linearised_posterior(problem, optimum, residuals, jacobian),
        optimum=optimum,
        diagnostics={"loss": float(residuals @ residuals)},
        why_not_converged=None if result.success else _OUT_OF_SIMULATIONS,
    )


class _FiniteDifferences(NamedTuple):
    """The change in the residuals as each parameter's score goes from `lower` to `upper`."""

    #: Of shape (targets, parameters).
    change: Array
    upper: Array
    lower: Array


class _LeastSquaresObjective:
    """The residuals, in units of `se`, and their Jacobian with respect to the normal scores."""

    def __init__(self, problem: CalibrationProblem, se: Array) -> None:
        self._problem = problem
        self._se = se
        self._steps = np.full(problem.n_parameters, _FIRST_STEP)
        self._known: dict[bytes, Array] = {}

    def residuals(self, scores: Array) -> Array:
        """One residual for each target, and then one for each parameter's prior."""
        residuals = self._simulate(scores[None])[0]
        self._known[scores.tobytes()] = residuals
        return np.append(np.nan_to_num(residuals, nan=_FAILED_RESIDUAL), _PRIOR_PULL * scores)

    def known_residuals(self, scores: Array) -> Array:
        """The targets' residuals at a point at which `residuals` has been called."""
        return self._known[scores.tobytes()]

    def jacobian(self, scores: Array) -> Array:
        """The Jacobian of `residuals` by central differences, whose steps adapt for the next."""
        differences = self.differences(scores, centres=scores)
        slopes = _difference_quotients(differences.change, differences.upper, differences.lower)
        sensitivity = np.maximum(np.linalg.norm(slopes, axis=0), 1e-9)
        self._steps = np.clip(_WANTED_CHANGE / sensitivity, _MIN_STEP, _MAX_STEP)
        return np.vstack([slopes, _PRIOR_PULL * np.eye(len(scores))])

    def differences(self, scores: Array, centres: Array) -> _FiniteDifferences:
        """Step each parameter to both sides of its centre, while the others stay at `scores`."""
        n_parameters = len(scores)
        ends = np.array([centres + self._steps, centres - self._steps])
        points = np.where(np.eye(n_parameters, dtype=bool), ends[:, None], scores)
        residuals = self._simulate(points.reshape(-1, n_parameters)).reshape(2, n_parameters, -1)
        # Where a simulation fails, the difference is one-sided.
        failed = np.isnan(residuals).any(axis=2)
        residuals[failed] = self.known_residuals(scores)
        ends = np.where(failed, scores, ends)
        return _FiniteDifferences((residuals[0] - residuals[1]).T, upper=ends[0], lower=ends[1])

    def _simulate(self, points: Array) -> Array:
        """The targets' residuals at some points, of shape (points, targets)."""
        outputs = self._problem.simulate(points, same_seed=True)
        return np.asarray((outputs - self._problem.target_values) / self._se)


def _difference_quotients(change: Array, upper: Array, lower: Array) -> Array:
    """The change divided by each parameter's step; 0 where there was no step."""
    return np.asarray(change / np.where(upper > lower, upper - lower, np.inf))


def _at_bound(problem: CalibrationProblem, scores: Array) -> Mask:
    """Which parameters are close to a finite end of their prior."""
    lower, upper = np.array([prior.support() for prior in problem.priors.values()]).T
    nearer_end = np.where(scores > 0, upper, lower)
    return np.asarray((np.abs(scores) > _BOUND_SCORE) & np.isfinite(nearer_end))


def _linearised_posterior(
    problem: CalibrationProblem, optimum: Array, residuals: Array, jacobian: Array
) -> Array:
    """Posterior draws of the scores, with the residuals taken as linear in the parameters.

    The `jacobian` is with respect to the parameters themselves. The priors are used exactly.
    """
    best_values = problem.parameter_values(optimum[None])[0]

    def log_posterior(points: Array) -> Array:
        values = interpolate_quantiles(problem.quantile_table, points)
        chi_square = np.sum((residuals + (values - best_values) @ jacobian.T) ** 2, axis=1)
        return np.asarray(-(chi_square + np.sum(points**2, axis=1)) / 2)

    prior_mean = np.zeros(problem.n_parameters)
    draws = tempered_smc(log_posterior, prior_mean, np.eye(problem.n_parameters), problem.rng)
    return problem.feasible_draws(draws)
