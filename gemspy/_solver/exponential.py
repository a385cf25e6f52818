"""The exponentials of many small intensity matrices at once, by scaling and squaring.

Each matrix is halved until its norm is at most 1/2. A Taylor series is summed until the next term
is below 1e-15, and the result is squared as often as the matrix was halved. SciPy's ``linalg.expm``
scales and squares too (Al-Mohy and Higham 2009), with a Padé approximant. The series is used here
because it gives the integral of the exponential on the way.
"""

from math import factorial

import numpy as np

from gemspy._basics.arrays import Array

_TRUNCATION_ERROR = 1e-15
_MAX_ORDER = 19
#: Up to so many halvings are made for all matrices, which is quicker than picking some out.
_SHARED_HALVINGS = 2
#: Up to so many states, einsum is quicker than moving the axes for matmul.
_MAX_EINSUM_STATES = 6


def exponential_and_mean(intensities: Array) -> tuple[Array, Array]:
    """For each matrix A, exp(A) and the mean of exp(sA) for s from 0 to 1.

    The argument and both results have the shape (states, states, ...). The rows of A sum to 0.
    """
    n_states = len(intensities)
    diagonal = range(n_states), range(n_states)
    identity = np.eye(n_states)[..., None]
    matrices = intensities.reshape(n_states, n_states, -1)
    # As a row sums to 0, its absolute values sum to twice that of its diagonal element.
    norms = 2 * np.abs(matrices[diagonal]).max(axis=0)
    halvings = np.ceil(np.log2(np.maximum(2 * norms, 1))).astype(int)
    halvings = np.maximum(halvings, min(halvings.max(), _SHARED_HALVINGS))
    scaled = matrices * 0.5**halvings
    order = _series_order(float((norms * 0.5**halvings).max()))

    # The mean is the sum of A**k / (k + 1)!, here by Horner's rule.
    mean = scaled / factorial(order + 1) + identity / factorial(order)
    for k in range(order - 1, 0, -1):
        mean = _matrix_product(scaled, mean)
        mean[diagonal] += 1 / factorial(k)
    exponential = _matrix_product(scaled, mean) + identity

    for n_squared in range(halvings.max()):
        all_remain = halvings.min() > n_squared
        remaining = slice(None) if all_remain else np.flatnonzero(halvings > n_squared)
        half = exponential[..., remaining]
        mean[..., remaining] = _matrix_product(mean[..., remaining], (half + identity) / 2)
        exponential[..., remaining] = _matrix_product(half, half)
    return exponential.reshape(intensities.shape), mean.reshape(intensities.shape)


def _series_order(norm: float) -> int:
    """The highest power that the series of the mean needs, for matrices of at most this norm."""
    for order in range(1, _MAX_ORDER):
        if norm ** (order + 1) / factorial(order + 2) < _TRUNCATION_ERROR:
            return order
    return _MAX_ORDER


def _matrix_product(left: Array, right: Array) -> Array:
    """The products of two stacks of matrices, each of shape (states, states, matrices)."""
    if len(left) <= _MAX_EINSUM_STATES:
        return np.asarray(np.einsum("ijn,jkn->ikn", left, right))
    left = np.ascontiguousarray(np.moveaxis(left, 2, 0))
    right = np.ascontiguousarray(np.moveaxis(right, 2, 0))
    return np.asarray(np.moveaxis(left @ right, 0, 2))
