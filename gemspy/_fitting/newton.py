"""Maximisation of a log-likelihood by a damped Newton method, and a test of identifiability.

Each step solves ``(I + damping) step = gradient``, where ``I`` is the information matrix with its
eigenvalues made positive, and the damping keeps the step within a trust radius. SciPy's
trust-region methods are not used, since they cannot step back from a point at which the likelihood
does not exist. All tolerances assume that the parameters are of about unit scale.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Array, Index

_MAX_ITERATIONS = 200
#: How often the trust radius may shrink within one iteration.
_MAX_REJECTIONS = 40
#: A longer step would change a hazard by more than the quadratic model can foresee.
_MAX_RADIUS = 2.0
#: With a greater variance, which is a standard error of 20, a direction counts as not identified.
_MAX_VARIANCE = 400.0

# These bound the squared Newton decrement, which is twice the rise in the log-likelihood that a
# full Newton step promises.
_TOLERANCE = 1e-11
#: Along a flat ridge the search could creep on for long, to no purpose.
_TOLERANCE_ON_RIDGE = 1e-4
#: Below this, a step that fails to go up is put down to rounding.
_TOLERANCE_OF_ROUNDING = 1e-6
#: Below this, a search in which no step goes up still counts as converged.
_TOLERANCE_IF_STUCK = 1e-3

# A maximum is confirmed by a probe to each side, along all the information's eigenvectors at once.
#: The probe's length along each, in standard errors and at most.
_PROBE_IN_ERRORS = 0.01
_LONGEST_PROBE = 1e-3

#: Of two searches that end about equally high, this makes the one that converged win.
_CONVERGENCE_BONUS = 1e-3


class LikelihoodDerivatives(NamedTuple):
    """The gradient of a log-likelihood, and the observed information, or minus its Hessian."""

    gradient: Array
    information: Array


class Optimum(NamedTuple):
    """The point at which a maximisation ended, with the log-likelihood and information there."""

    values: Array
    log_likelihood: float
    information: Array
    converged: bool

    def unidentified(self) -> Index:
        """The parameters along which the likelihood is flat or has no maximum, the worst first.

        They are those that load on the eigenvectors of the information with tiny eigenvalues.
        """
        if not np.isfinite(self.information).all():
            return np.arange(len(self.values))
        eigenvalues, eigenvectors = np.linalg.eigh(self.information)
        flat = eigenvalues < 1 / _MAX_VARIANCE
        if not self.converged:
            flat[:1] = True  # The flattest direction takes the blame.
        loadings = (eigenvectors[:, flat] ** 2).sum(axis=1)
        order = np.argsort(-loadings)
        notable = loadings[order] > 0.1 * loadings.max(initial=0)
        return np.asarray(order[notable])


def whitening(covariance: Array) -> Array:
    """The matrix ``W`` for which the columns of ``X @ W`` are uncorrelated and of unit variance.

    ``covariance`` is that of the columns of ``X``. Coefficients ``b`` of the whitened terms are
    the coefficients ``W @ b`` of the original ones. ``W`` is built from the symmetric inverse root
    of the correlation matrix, which leaves each term most like itself, so that a message can still
    name the term that is not identified.
    """
    sd = np.sqrt(np.diag(covariance))
    eigenvalues, eigenvectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    inverse_root = eigenvectors / np.sqrt(eigenvalues.clip(min=1e-15)) @ eigenvectors.T
    return np.asarray(inverse_root / sd[:, None])


def maximise(
    log_likelihood: Callable[[Array], float],
    derivatives: Callable[[Array], LikelihoodDerivatives],
    starts: Iterable[Array],
) -> Optimum:
    """Run Newton's method from each starting point, and return the highest result.

    ``log_likelihood`` gives NaN or minus infinity where the likelihood does not exist.
    """

    def merit(optimum: Optimum) -> float:
        value = optimum.log_likelihood + _CONVERGENCE_BONUS * optimum.converged
        return float(np.nan_to_num(value, nan=-np.inf))

    with np.errstate(all="ignore"):
        optima = [_newton(log_likelihood, derivatives, start) for start in starts]
        best = max(optima, key=merit)
        if best.converged and not _is_smooth_peak(log_likelihood, best):
            return best._replace(converged=False)
    return best


def _is_smooth_peak(log_likelihood: Callable[[Array], float], optimum: Optimum) -> bool:
    """Whether the log-likelihood falls about a point as its information says that it should.

    A search also comes to rest at an edge, where a formula overflows or loses its digits. Numerical
    derivatives there show a sharp peak, and would give tiny standard errors.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(optimum.information)
    lengths = np.minimum(_PROBE_IN_ERRORS / np.sqrt(np.abs(eigenvalues)), _LONGEST_PROBE)
    probe = eigenvectors @ lengths
    sides = log_likelihood(optimum.values + probe) + log_likelihood(optimum.values - probe)
    fall = 2 * optimum.log_likelihood - sides
    expected = eigenvalues @ lengths**2
    rounding = _TOLERANCE_OF_ROUNDING + 1e-12 * abs(optimum.log_likelihood)
    return bool(abs(fall - expected) <= abs(expected) / 2 + rounding)


def _newton(
    log_likelihood: Callable[[Array], float],
    derivatives: Callable[[Array], LikelihoodDerivatives],
    point: Array,
) -> Optimum:
    """Take damped Newton steps from one point until the log-likelihood can rise no further."""
    current = log_likelihood(point)
    radius = _MAX_RADIUS
    for _ in range(_MAX_ITERATIONS):
        gradient, information = derivatives(point)
        if not np.isfinite(current + gradient.sum() + information.sum()):
            break
        eigenvalues, eigenvectors = np.linalg.eigh(information)
        rotated_gradient = eigenvectors.T @ gradient
        # Positive curvatures make the step go uphill also where the likelihood is not concave.
        curvatures = np.abs(eigenvalues)
        curvatures = np.maximum(curvatures, 1e-14 * curvatures.max(initial=1.0))
        decrement = float(rotated_gradient @ (rotated_gradient / curvatures))
        on_ridge = curvatures.min(initial=1) < 0.1 / _MAX_VARIANCE
        if decrement < (_TOLERANCE_ON_RIDGE if on_ridge else _TOLERANCE):
            return Optimum(point, current, information, converged=True)

        damping = 0.0
        for _ in range(_MAX_REJECTIONS):
            while np.linalg.norm(rotated_gradient / (curvatures + damping)) > radius:
                damping = max(1.5 * damping, 0.1 * curvatures.min())
            step = eigenvectors @ (rotated_gradient / (curvatures + damping))
            trial = log_likelihood(point + step)
            if trial > current:
                break
            if decrement < _TOLERANCE_OF_ROUNDING:
                return Optimum(point, current, information, converged=True)
            radius = float(np.linalg.norm(step)) / 3
        else:
            return Optimum(point, current, information, converged=decrement < _TOLERANCE_IF_STUCK)
        point = point + step
        current = trial
        radius = min(3 * radius, _MAX_RADIUS)
    return Optimum(point, current, information, converged=False)
