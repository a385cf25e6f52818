"""A posterior by MCMC on a surrogate of the simulator.

A surrogate of the whole prior is rarely as good as the targets are precise. So it is built in
waves: a Latin hypercube first, then runs around the posterior that the last surrogate gave.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gemspy._analysis.calibration.problem import EDGE, Found, Problem
from gemspy._analysis.calibration.surrogate import Surrogate
from gemspy._core.arrays import Array
from gemspy._core.checks import GemspyError
from gemspy._core.extras import need

_WAVES, _REPEATS = 5, 12
#: The power of the likelihood from which the next wave is drawn: it is about twice as wide.
_WIDE = 0.3


def emulated_posterior(problem: Problem, budget: int) -> Found:
    """Waves of runs, and then the chains."""
    emcee = need("emcee", "calibrate", 'method="emulator"')
    need("sklearn", "calibrate", 'method="emulator"')
    batch = (budget - _REPEATS) // _WAVES
    if batch < 2 * problem.size + 20:
        least = _WAVES * (2 * problem.size + 20) + _REPEATS
        raise GemspyError(f"The emulator needs simulations={least} or more for these priors.")
    points, outputs = np.empty((0, problem.size)), np.empty((0, len(problem.value)))
    design, noise = problem.hypercube(batch), np.zeros(len(problem.value))
    for wave in range(1, _WAVES + 1):
        points, outputs = (
            np.vstack([points, design]),
            np.vstack([outputs, problem.simulate(design)]),
        )
        used = _among(points, design) & ~np.isnan(outputs).any(axis=1)
        if used.sum() < problem.size + 15:
            raise GemspyError(f"Too many simulations failed. The first: {problem.failures[0]}")
        if wave == _WAVES:
            best = points[problem.distances(outputs).argmin()]
            noise = np.nan_to_num(
                np.std(problem.simulate(np.tile(best, (_REPEATS, 1))), axis=0, ddof=1)
            )
        surrogate = Surrogate(problem, points[used], outputs[used], noise)
        density = _log_posterior(problem, surrogate, 1.0 if wave == _WAVES else _WIDE)
        chain = _chains(emcee, density, points[used], problem.rng, wave == _WAVES)
        flat = chain.reshape(-1, problem.size)
        design = flat[
            problem.rng.choice(len(flat), batch if wave < _WAVES else 2000, replace=False)
        ]
    r_hat = _r_hat(chain)
    worth = len(flat) / float(np.max(emcee.autocorr.integrated_time(chain, tol=0)))
    error = np.sqrt(np.diag(surrogate.error)) / problem.se
    doubt = None
    if r_hat > 1.1 or worth < 200:
        doubt = f"the chains have not mixed (R-hat {r_hat:.2f}, effective size {worth:.0f})"
    elif np.median(error) > 2:
        doubt = f"the surrogate's error is {np.median(error):.1f} standard errors"
    diagnostics = {"r_hat": r_hat, "effective_size": worth, "surrogate_error": float(error.max())}
    return Found(design, None, diagnostics, doubt)


def _among(points: Array, design: Array) -> Array:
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
    emcee: Any,
    density: Callable[[Array], Array],
    known: Array,
    rng: np.random.Generator,
    final: bool,
) -> Array:
    """Steps by walkers by parameters, after the burn-in."""
    size = known.shape[1]
    walkers = max(48, 8 * size)
    best = known[np.argsort(-density(known))[: walkers // 2]]
    start = best[np.arange(walkers) % len(best)] + 1e-3 * known.std(axis=0) * rng.standard_normal(
        (walkers, size)
    )
    moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.DEMove(gamma0=0.3 / np.sqrt(size)), 0.2)]
    sampler = emcee.EnsembleSampler(walkers, size, density, moves=moves, vectorize=True)
    state = emcee.State(start, random_state=np.random.RandomState(rng.integers(2**32)).get_state())
    with np.errstate(invalid="ignore"):
        for _ in range(3):
            state = sampler.run_mcmc(
                state, 40 + 20 * size, store=False, skip_initial_state_check=True
            )
            # Walkers that are stranded far below the rest would stay there.
            lost = ~(state.log_prob > np.median(state.log_prob) - 10 - 2 * size)
            twins = rng.choice(np.flatnonzero(~lost), lost.sum())
            state.coords[lost], state.log_prob[lost] = state.coords[twins], state.log_prob[twins]
        steps, thin = (600, 1 + size) if final else (100, 1 + size // 2)
        sampler.run_mcmc(state, steps, thin_by=thin, skip_initial_state_check=True)
    return np.asarray(sampler.get_chain(discard=steps // 5))


def _r_hat(chain: Array) -> float:
    """Gelman and Rubin's, over the halves of the walkers' chains."""
    halves = np.concatenate(np.split(chain[: len(chain) // 2 * 2], 2), axis=1)
    within = halves.var(axis=0, ddof=1).mean(axis=0)
    return float(np.sqrt(1 + halves.mean(axis=0).var(axis=0, ddof=1) / within).max())
