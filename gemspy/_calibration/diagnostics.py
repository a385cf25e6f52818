"""Checking a calibration: how well it fits the targets, and what the user should be warned of."""

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import listed
from gemspy._basics.silence import ignoring
from gemspy._calibration.problem import CalibrationProblem, SearchResult

#: The simulations that check a result: at posterior draws, and repeated at its centre.
_N_AT_DRAWS = 40
_N_REPEATS = 10
N_CHECK_SIMULATIONS = _N_AT_DRAWS + _N_REPEATS
#: In standard errors: how near a target some simulation must come, and how near the result.
_COVERED_Z = 2
_MISSED_Z = 4
#: The ratio of Monte Carlo error to standard error at which the simulations are too noisy.
_NOISY = 1.5
#: The share of the prior's variance that the posterior may keep: for one parameter, and in the
#: widest direction of several.
_MAX_VARIANCE_ALONE = 0.8
_MAX_VARIANCE_JOINTLY = 0.5
#: A parameter takes part in that direction if its squared loading is above this.
_MIN_LOADING = 0.05


def fit_table(problem: CalibrationProblem, search: SearchResult) -> pd.DataFrame:
    """The targets beside new simulations, at the optimum or else at posterior draws."""
    if search.optimum is not None:
        repeats = problem.simulate(np.tile(search.optimum, (_N_REPEATS, 1)))
        simulated = repeats
    else:
        assert search.draws is not None
        repeats = problem.simulate(np.tile(np.median(search.draws, axis=0), (_N_REPEATS, 1)))
        simulated = problem.simulate(search.draws[:_N_AT_DRAWS])
    # Failures have a warning of their own.
    with ignoring(RuntimeWarning):
        lower, median, upper = np.nanquantile(simulated, [0.025, 0.5, 0.975], axis=0)
        mc_se = np.nanstd(repeats, axis=0, ddof=1)
    z = (median - problem.target_values) / problem.target_se
    return problem.targets.assign(simulated=median, lower=lower, upper=upper, z=z, mc_se=mc_se)


def calibration_warnings(
    problem: CalibrationProblem, search: SearchResult, fit: pd.DataFrame
) -> list[str]:
    """The text of each warning that a calibration calls for. `fit` is its `fit_table`."""
    texts = []
    outputs = np.array(problem.outputs)
    if search.why_not_converged:
        texts.append(
            f"The calibration has not converged: {search.why_not_converged}. Raise simulations=."
        )
    if problem.failures:
        texts.append(
            f"{len(problem.failures):,} of {len(outputs):,} simulations failed, and those "
            f"parameters count as impossible. The first: {problem.failures[0]}"
        )
    lowest = np.nanmin(outputs, axis=0) - _COVERED_Z * problem.target_se
    highest = np.nanmax(outputs, axis=0) + _COVERED_Z * problem.target_se
    uncovered = (problem.target_values < lowest) | (problem.target_values > highest)
    if uncovered.any():
        texts.append(
            f"The priors do not cover the targets {listed(fit.index[uncovered])}: no simulation "
            f"came within {_COVERED_Z} standard errors. Widen the priors, or check the targets' "
            "units."
        )
    relative_noise = fit["mc_se"] / fit["se"]
    too_far = fit["z"].abs() > _MISSED_Z * np.hypot(1, relative_noise)
    missed = ~uncovered & too_far.to_numpy()
    if missed.any() and search.draws is not None:
        texts.append(
            f"The calibrated model misses the targets {listed(fit.index[missed])} by more than "
            f"{_MISSED_Z} standard errors. The priors may not cover them all at once, or the model "
            "is wrong."
        )
    if np.median(relative_noise) > _NOISY:
        effect = "widens the posterior" if search.optimum is None else "shifts the optimum"
        texts.append(f"The simulations are noisier than the targets, which {effect}. Raise n.")
    if search.draws is not None:
        texts += _identifiability_warnings(search.draws, np.array(list(problem.priors)))
    return texts


def _identifiability_warnings(draws: Array, names: Array) -> list[str]:
    """Warn of parameters, and of combinations, whose posterior is about as wide as the prior.

    The draws are normal scores, in which the prior has variance 1 in every direction.
    """
    covariance = np.atleast_2d(np.cov(draws.T))
    # Far out in a prior's tail the scores spread too, but only the targets can have put them there.
    central = np.abs(draws.mean(axis=0)) < 1
    unidentified = central & (np.diag(covariance) > _MAX_VARIANCE_ALONE)
    texts = []
    if unidentified.any():
        texts.append(
            f"The parameters {listed(names[unidentified])} are not identified: the posterior is "
            "about as wide as the prior. Add a target that depends on them, or fix them."
        )
    others = np.flatnonzero(central & ~unidentified)
    variances, directions = np.linalg.eigh(covariance[np.ix_(others, others)])
    if len(others) > 1 and variances[-1] > _MAX_VARIANCE_JOINTLY:
        involved = others[directions[:, -1] ** 2 > _MIN_LOADING]
        if len(involved) > 1:
            texts.append(
                f"The parameters {listed(names[involved])} are not identified apart: the targets "
                "settle only a combination of them."
            )
    return texts
