"""A posterior by MCMC on a surrogate of the simulator.

A surrogate of the whole prior is rarely as good as the targets are precise. So it is built in
waves: a Latin hypercube first, then runs around the posterior that the last surrogate gave.
"""

from collections.abc import Callable
from types import ModuleType

import numpy as np

from gemspy._basics.arrays import Array, Mask
from gemspy._basics.checks import GemspyError
from gemspy._basics.extras import need
from gemspy._calibration.particles import annealed
from gemspy._calibration.problem import EDGE, Found, Problem
from gemspy._calibration.surrogate import Surrogate

_WAVES, _REPEATS = 5, 12
#: The power of the likelihood from which the next wave is drawn: it is about twice as wide.
_WIDE = 0.3


def emulated_posterior(problem: Problem, budget: int) -> Found:
    """Waves of runs, and then the chains."""
    emcee = need("emcee", "calibrate", 'method="emulator"')
    batch = (budget - _REPEATS) // _WAVES
    if batch < 2 * problem.size + 20:
        least = _WAVES * (2 * problem.size + 20) + _REPEATS
        raise GemspyError(f"The emulator needs simulations={least} or more for these priors.")
    points, outputs = np.empty((0, problem.size)), np.empty((0, len(problem.value)))
    design, noise = problem.hypercube(batch), np.zeros(len(problem.value))
    for wave in range(1, _WAVES + 1):
        points = np.vstack([points, design])
        outputs = np.vstack([outputs, problem.simulate(design)])
        used = _among(points, design) & ~np.isnan(outputs).any(axis=1)
        if used.sum() < problem.size + 15:
            raise GemspyError(f"Too many simulations failed. The first: {problem.failures[0]}")
        if wave == _WAVES:
            best = points[problem.distances(outputs).argmin()]
            repeats = problem.simulate(np.tile(best, (_REPEATS, 1)))
            noise = np.nan_to_num(np.std(repeats, axis=0, ddof=1))
        surrogate = Surrogate(problem, points[used], outputs[used], noise)
        density = _log_posterior(problem, surrogate, 1.0 if wave == _WAVES else _WIDE)
        seen = points[used]
        design = annealed(density, seen.mean(axis=0), np.atleast_2d(np.cov(seen.T)), problem.rng)
        design = design[: batch if wave < _WAVES else None]
    chain = _chains(emcee, density, design, problem.rng)
    flat = chain.reshape(-1, problem.size)
    draws = flat[problem.rng.choice(len(flat), 2000, replace=False)]
    r_hat = _r_hat(chain)
    worth = len(flat) / float(np.max(emcee.autocorr.integrated_time(chain, tol=0)))
    error = np.sqrt(np.diag(surrogate.error)) / problem.se
    doubt = None
    if r_hat > 1.1 or worth < 200:
        doubt = (
            f"the chains have not mixed (R-hat {r_hat:.2f}, effective size {worth:.0f}), as when "
            "the posterior has several modes"
        )
    elif np.median(error) > 2:
        doubt = f"the surrogate's error is {np.median(error):.1f} standard errors"
    diagnostics = {"r_hat": r_hat, "effective_size": worth, "surrogate_error": float(error.max())}
    return Found(problem.possible(draws), None, diagnostics, doubt)


def _among(points: Array, design: Array) -> Mask:
    """Which points lie no further out than those of the latest design."""
    precision = np.linalg.pinv(np.atleast_2d(np.cov(design.T)))
    centred = points - design.mean(axis=0)
    radius = np.sum(centred @ precision * centred, axis=1)
    return np.asarray(radius <= radius[-len(design) :].max())


def _log_posterior(
    problem: Problem, surrogate: Surrogate, power: float
) -> Callable[[Array], Array]:
    covariance = np.eye(len(problem.se)) + surrogate.error / np.outer(problem.se, problem.se)
    root = np.linalg.inv(np.linalg.cholesky(covariance)).T

    def density(points: Array) -> Array:
        outputs, inside = surrogate(points)
        with np.errstate(all="ignore"):
            misfit = np.sum((((outputs - problem.value) / problem.se) @ root) ** 2, axis=1)
        inside &= np.abs(points).max(axis=1) < EDGE
        return np.where(inside, -(power * misfit + np.sum(points**2, axis=1)) / 2, -np.inf)

    return density


def _chains(
    emcee: ModuleType, density: Callable[[Array], Array], points: Array, rng: np.random.Generator
) -> Array:
    """Steps by walkers by parameters, after the burn-in."""
    size = points.shape[1]
    walkers = max(48, 8 * size)
    lengths = {None: 0.7, 0.3 / np.sqrt(size): 0.2, 1.0: 0.1}
    moves = [(emcee.moves.DEMove(gamma0=length), share) for length, share in lengths.items()]
    sampler = emcee.EnsembleSampler(walkers, size, density, moves=moves, vectorize=True)
    stream = np.random.RandomState(rng.integers(2**32)).get_state()
    state = emcee.State(points[:walkers], random_state=stream)
    with np.errstate(invalid="ignore"):
        sampler.run_mcmc(state, 600, thin_by=1 + size, skip_initial_state_check=True)
    return np.asarray(sampler.get_chain(discard=120))


def _r_hat(chain: Array) -> float:
    """Gelman and Rubin's, over the halves of the walkers' chains."""
    halves = np.concatenate(np.split(chain[: len(chain) // 2 * 2], 2), axis=1)
    within = halves.var(axis=0, ddof=1).mean(axis=0)
    return float(np.sqrt(1 + halves.mean(axis=0).var(axis=0, ddof=1) / within).max())
