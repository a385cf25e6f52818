"""The posterior by Markov chain Monte Carlo (MCMC) on a surrogate of the simulator.

A surrogate over the whole prior is rarely as precise as the targets. So it is fitted in waves:
first to simulations on a Latin hypercube, and then to ones around the posterior that the last
surrogate gave. The surrogate's cross-validated error is added to the targets' variance, so a poor
surrogate widens the posterior. The chains are emcee's, with its differential evolution move (Nelson
et al. 2013, as cited for ``emcee.moves.DEMove``).
"""

from types import ModuleType

import numpy as np

from gemspy._basics.arrays import Array, Mask
from gemspy._basics.checks import GemspyError
from gemspy._basics.extras import import_extra
from gemspy._calibration.particles import N_DRAWS, LogDensity, tempered_smc
from gemspy._calibration.problem import MAX_SCORE, CalibrationProblem, SearchResult
from gemspy._calibration.surrogate import Surrogate

_N_WAVES = 5
#: The simulations at the best point, which measure the Monte Carlo error of one.
_N_REPEATS = 12
#: The next wave is drawn with this power of the likelihood, which makes it about twice as wide.
_WAVE_POWER = 0.3
#: The steps that each walker keeps, and how many of the first are discarded.
_N_STEPS = 600
_BURN_IN = 120
#: The limits of convergence. The surrogate's error is in the targets' standard errors.
_MAX_R_HAT = 1.1
_MIN_EFFECTIVE_SIZE = 200
_MAX_SURROGATE_ERROR = 2


def emulated_posterior(problem: CalibrationProblem, max_simulations: int) -> SearchResult:
    """Fit a surrogate in waves of simulations, and sample the posterior that it gives."""
    emcee = import_extra("emcee", "calibrate", 'method="emulator"')
    per_wave = (max_simulations - _N_REPEATS) // _N_WAVES
    min_per_wave = 2 * problem.n_parameters + 20
    if per_wave < min_per_wave:
        least = _N_WAVES * min_per_wave + _N_REPEATS
        raise GemspyError(f"The emulator needs simulations={least} or more for these priors.")

    surrogate, log_posterior, starts = _fit_in_waves(problem, per_wave)
    chains = _run_chains(emcee, log_posterior, starts, problem.rng)
    pooled = chains.reshape(-1, problem.n_parameters)
    draws = pooled[problem.rng.choice(len(pooled), N_DRAWS, replace=False)]

    r_hat = _split_r_hat(chains)
    autocorrelation_time = float(np.max(emcee.autocorr.integrated_time(chains, tol=0)))
    effective_size = len(pooled) / autocorrelation_time
    surrogate_error = np.sqrt(np.diag(surrogate.error_covariance)) / problem.target_se
    typical_error = np.median(surrogate_error)
    why_not_converged = None
    if r_hat > _MAX_R_HAT or effective_size < _MIN_EFFECTIVE_SIZE:
        why_not_converged = (
            f"the chains have not mixed (R-hat {r_hat:.2f}, effective size {effective_size:.0f}), "
            "as when the posterior has several modes"
        )
    elif typical_error > _MAX_SURROGATE_ERROR:
        why_not_converged = f"the surrogate's error is {typical_error:.1f} standard errors"
    return SearchResult(
        draws=problem.feasible_draws(draws),
        diagnostics={
            "r_hat": r_hat,
            "effective_size": effective_size,
            "surrogate_error": float(surrogate_error.max()),
        },
        why_not_converged=why_not_converged,
    )


def _fit_in_waves(
    problem: CalibrationProblem, per_wave: int
) -> tuple[Surrogate, LogDensity, Array]:
    """The last wave's surrogate, the log posterior under it, and rough draws from that."""
    points = np.empty((0, problem.n_parameters))
    outputs = np.empty((0, problem.n_targets))
    design = problem.latin_hypercube(per_wave)
    monte_carlo_sd = np.zeros(problem.n_targets)
    for wave in range(1, _N_WAVES + 1):
        is_last = wave == _N_WAVES
        points = np.vstack([points, design])
        outputs = np.vstack([outputs, problem.simulate(design)])
        used = _within_design(points, design) & ~np.isnan(outputs).any(axis=1)
        if used.sum() < problem.n_parameters + 15:
            raise GemspyError(f"Too many simulations failed. The first: {problem.failures[0]}")
        if is_last:
            best = points[problem.chi_square(outputs).argmin()]
            repeats = problem.simulate(np.tile(best, (_N_REPEATS, 1)))
            monte_carlo_sd = np.nan_to_num(np.std(repeats, axis=0, ddof=1))
        training = points[used]
        surrogate = Surrogate(problem, training, outputs[used], monte_carlo_sd)
        log_posterior = _log_posterior(problem, surrogate, power=1.0 if is_last else _WAVE_POWER)
        covariance = np.atleast_2d(np.cov(training.T))
        draws = tempered_smc(log_posterior, training.mean(axis=0), covariance, problem.rng)
        design = draws[:per_wave]
    return surrogate, log_posterior, draws


def _within_design(points: Array, design: Array) -> Mask:
    """Which points are no further from a design's centre than its own, by Mahalanobis distance.

    The design's own points are the last rows of `points`.
    """
    precision = np.linalg.pinv(np.atleast_2d(np.cov(design.T)))
    centred = points - design.mean(axis=0)
    squared_distance = np.sum(centred @ precision * centred, axis=1)
    return np.asarray(squared_distance <= squared_distance[-len(design) :].max())


def _log_posterior(problem: CalibrationProblem, surrogate: Surrogate, power: float) -> LogDensity:
    """The log posterior of the normal scores, with the likelihood raised to a power.

    It is minus infinity outside the region in which the surrogate was fitted.
    """
    se = problem.target_se
    # The covariance of the standardised residuals: the targets' own, and the surrogate's.
    covariance = np.eye(problem.n_targets) + surrogate.error_covariance / np.outer(se, se)
    whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T

    def log_posterior(points: Array) -> Array:
        predicted, in_region = surrogate.predict(points)
        with np.errstate(all="ignore"):
            residuals = (predicted - problem.target_values) / se
            chi_square = np.sum((residuals @ whitening) ** 2, axis=1)
        in_region &= np.abs(points).max(axis=1) < MAX_SCORE
        return np.where(in_region, -(power * chi_square + np.sum(points**2, axis=1)) / 2, -np.inf)

    return log_posterior


def _run_chains(
    emcee: ModuleType, log_density: LogDensity, starts: Array, rng: np.random.Generator
) -> Array:
    """An ensemble's chains after the burn-in, of shape (steps, walkers, parameters)."""
    n_parameters = starts.shape[1]
    n_walkers = max(48, 8 * n_parameters)
    # Mostly emcee's default step, some short ones, and some long enough to reach another mode.
    moves = [
        (emcee.moves.DEMove(), 0.7),
        (emcee.moves.DEMove(gamma0=0.3 / np.sqrt(n_parameters)), 0.2),
        (emcee.moves.DEMove(gamma0=1.0), 0.1),
    ]
    sampler = emcee.EnsembleSampler(
        n_walkers, n_parameters, log_density, moves=moves, vectorize=True
    )
    random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    state = emcee.State(starts[:n_walkers], random_state=random_state)
    with np.errstate(invalid="ignore"):
        sampler.run_mcmc(state, _N_STEPS, thin_by=1 + n_parameters, skip_initial_state_check=True)
    return np.asarray(sampler.get_chain(discard=_BURN_IN))


def _split_r_hat(chains: Array) -> float:
    """The largest potential scale reduction factor (Gelman and Rubin 1992) of any parameter.

    Each half of a walker's chain counts as a chain. The factor (n - 1) / n is taken as 1.
    """
    even_length = len(chains) // 2 * 2
    halves = np.concatenate(np.split(chains[:even_length], 2), axis=1)
    within = halves.var(axis=0, ddof=1).mean(axis=0)
    between = halves.mean(axis=0).var(axis=0, ddof=1)
    return float(np.sqrt(1 + between / within).max())
