"""The action of ``exp(Q t)`` on vectors, and its derivatives, without forming the matrix.

The likelihood needs only products of transition matrices with vectors. By uniformisation,
``exp(A) = exp(-s) Σ (A + s I)^m / m!``, where the shift ``s`` leaves no entry negative. A product
of ``A + s I`` with a vector costs one step for each transition, so with many states this is much
faster than `MatrixExponentials`. It needs a term for about each expected move, so it does not suit
high intensities.

Nothing is subtracted, and the series is cut where a term is below 1e-15 of the first that counts.
"""

import itertools

import numpy as np

from gemspy._basics.arrays import Array, Index

_LAST_TERM = 1e-15


class UniformisedSteps:
    """The transition matrices of many steps, each applied once forwards and once backwards.

    Parameters
    ----------
    source, target
        The states at the two ends of each transition.
    off_diagonal, diagonal
        The entries of ``Q t``, of shapes (transitions, steps) and (states, steps).
    """

    def __init__(self, source: Index, target: Index, off_diagonal: Array, diagonal: Array) -> None:
        n_states = len(diagonal)
        shift = -diagonal.min(axis=0)
        self._source = source
        self._target = target
        self._off_diagonal = off_diagonal
        self._diagonal = diagonal + shift
        self._unshift = np.exp(-shift)
        self._sum_by_source = np.eye(n_states)[:, source]
        self._sum_by_target = np.eye(n_states)[:, target]
        # A state that is k moves away first appears in term k.
        n_terms = _terms_needed(float(shift.max())) + n_states
        self._inverse_factorials = np.cumprod(np.append(1, 1 / np.arange(1, n_terms)))
        #: The vectors times each power of the shifted matrix, as (terms, states, steps).
        self._left_powers = np.empty((n_terms, *diagonal.shape))
        self._right_powers = np.empty((n_terms, *diagonal.shape))

    def forward(self, left: Array, steps: slice) -> Array:
        """``left @ exp(A)`` for some steps. The vectors have the shape (states, steps)."""
        return self._series(left, steps, self._left_powers, self._source, self._sum_by_target)

    def backward(self, right: Array, steps: slice) -> Array:
        """``exp(A) @ right`` for some steps."""
        return self._series(right, steps, self._right_powers, self._target, self._sum_by_source)

    def _series(
        self, vectors: Array, steps: slice, all_powers: Array, taken_from: Index, sums: Array
    ) -> Array:
        powers = all_powers[:, :, steps]
        off_diagonal = self._off_diagonal[:, steps]
        diagonal = self._diagonal[:, steps]
        powers[0] = vectors
        for before, after in itertools.pairwise(powers):
            np.multiply(before, diagonal, out=after)
            after += sums @ (before[taken_from] * off_diagonal)
        return np.asarray(np.tensordot(self._inverse_factorials, powers, 1) * self._unshift[steps])

    def derivatives(self, left: Array, right: Array) -> tuple[Array, Array]:
        """The derivatives of ``left @ exp(A) @ right``, for the vectors that were applied.

        They are by each transition's entry of ``A``, and by the diagonal entry of its source. That
        by entry (i, j) sums ``(left A^m)[i] (A^n right)[j] / (m + n + 1)!`` over the powers.
        """
        n_terms = len(self._inverse_factorials)
        degree = np.add.outer(np.arange(n_terms), np.arange(n_terms)) + 1
        coefficients = np.append(self._inverse_factorials, 0)[np.minimum(degree, n_terms)]
        lefts = self._left_powers
        rights = np.tensordot(coefficients, self._right_powers, 1)
        by_entry = [
            np.einsum("mn,mn->n", lefts[:, source], rights[:, target])
            for source, target in zip(self._source, self._target, strict=True)
        ]
        by_diagonal = np.einsum("min,min->in", lefts, rights)[self._source]
        return by_entry * self._unshift, by_diagonal * self._unshift


def _terms_needed(shift: float) -> int:
    """How many terms of the exponential series at ``shift`` are not negligible."""
    count = 1
    term = 1.0
    while term > _LAST_TERM:
        term *= shift / count
        count += 1
    return count
