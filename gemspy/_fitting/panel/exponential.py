"""Transition matrices ``exp(Q t)`` for many intensity matrices at once, and their derivatives.

The method is scaling and squaring of a Taylor series, after the shift of uniformisation. A multiple
of the identity is added so that no entry is negative, the matrix is halved until it is small, the
series is summed, and the result is squared back. Nothing is subtracted, so even a tiny probability
keeps its relative accuracy. An eigendecomposition would lose that, and fail where rates are equal.

The tests compare it with ``scipy.linalg.expm_frechet``, to 1e-10 in the probabilities and to a
relative 1e-8 in the derivatives.
"""

import numpy as np

from gemspy._basics.arrays import Array

#: A matrix is halved until no state's total intensity exceeds this.
_MAX_INTENSITY = 0.5
#: At that size, the first term that is left out is 0.5**13 / 13!, or 2e-14.
_MIN_DEGREE = 12
#: A state that is k moves away first appears in term k, so the series goes well past the longest
#: path: its degree is at least this much more than the number of states.
_EXTRA_DEGREE = 8


def _matrix_products(left: Array, right: Array) -> Array:
    """The products of two stacks of matrices, each of shape (states, states, steps)."""
    products: Array = np.einsum("ijn,jkn->ikn", left, right)
    return products


class MatrixExponentials:
    """The exponentials of a stack of matrices, with what is needed to differentiate them.

    Parameters
    ----------
    intensity_matrices
        Of shape (states, states, steps), each already multiplied by its step's length. They are
        finite, and their rows sum to 0 or less.

    Attributes
    ----------
    transition_matrices : array
        The exponential of each, in the same shape.
    """

    def __init__(self, intensity_matrices: Array) -> None:
        n_states = len(intensity_matrices)
        diagonal = np.arange(n_states)
        shift = -intensity_matrices[diagonal, diagonal].min(axis=0)
        _, exponents = np.frexp(shift / _MAX_INTENSITY)
        halvings = np.maximum(exponents, 0)
        self._scale = np.ldexp(1.0, -halvings)
        self._shifted = intensity_matrices * self._scale
        self._shifted[diagonal, diagonal] += shift * self._scale
        self._unshift = np.exp(-shift * self._scale)

        # Horner's rule. Its partial sums are kept for the derivatives.
        degree = max(_MIN_DEGREE, n_states + _EXTRA_DEGREE)
        inverse_factorials = np.cumprod(np.append(1, 1 / np.arange(1, degree + 1)))
        series = np.eye(n_states)[..., None] * np.full(len(shift), inverse_factorials[-1])
        self._partial_sums = []
        for coefficient in inverse_factorials[-2::-1]:
            self._partial_sums.append(series)
            series = _matrix_products(self._shifted, series)
            np.einsum("iin->in", series)[...] += coefficient  # A view of the diagonals.
        self.transition_matrices = series * self._unshift

        #: For each round of squaring, the steps that took part and their matrices before it.
        self._squarings = []
        for done in range(halvings.max()):
            steps = np.flatnonzero(halvings > done)
            root = self.transition_matrices.take(steps, axis=-1)
            self._squarings.append((steps, root))
            self.transition_matrices[..., steps] = _matrix_products(root, root)

    def gradient(self, left: Array, right: Array) -> Array:
        """For each step, the derivative of ``left @ exp(A) @ right`` by each entry of ``A``.

        The vectors have the shape (states, steps), and the result (states, states, steps). It is
        found by reverse-mode differentiation through the squarings and the series.
        """
        adjoint = right[:, None] * left  # Transposed, which spares transposing the other factors.
        for steps, root in reversed(self._squarings):
            of_square = adjoint.take(steps, axis=-1)
            adjoint[..., steps] = _matrix_products(root, of_square) + _matrix_products(
                of_square, root
            )
        adjoint *= self._unshift * self._scale
        gradient = np.zeros(adjoint.shape)
        for partial_sum in reversed(self._partial_sums):
            gradient += _matrix_products(partial_sum, adjoint)
            adjoint = _matrix_products(adjoint, self._shifted)
        return gradient.transpose(1, 0, 2)
