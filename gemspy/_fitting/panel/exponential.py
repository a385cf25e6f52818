"""The exponentials of many generators at once, and their derivatives.

Eigenvectors fail where two rates are equal, and cancel where a move is unlikely. So a generator is
shifted until no entry is negative, halved until it is small, summed as a series and squared back.
Nothing is subtracted, and so the least of chances keeps its digits.
"""

import numpy as np

from gemspy._basics.arrays import Array

#: The most moves to expect within the span of the series.
_SMALL = 0.5


def _product(left: Array, right: Array) -> Array:
    product: Array = np.einsum("ijn,jkn->ikn", left, right)
    return product


class Exponentials:
    """From finite generators, as states by states by steps, whose rows sum to 0 or less.

    Attributes
    ----------
    chances : array
        The exponential of each.
    """

    def __init__(self, generators: Array) -> None:
        count = len(generators)
        diagonal = np.arange(count)
        shift = -generators[diagonal, diagonal].min(axis=0)
        halvings = np.maximum(np.frexp(shift / _SMALL)[1], 0)
        self._share = np.ldexp(1.0, -halvings)
        self._small = generators * self._share
        self._small[diagonal, diagonal] += shift * self._share
        self._decay = np.exp(-shift * self._share)
        # The series reaches well past the longest path between two states.
        factors = np.cumprod(np.append(1, 1 / np.arange(1, max(12, count + 8) + 1)))
        total = np.eye(count)[..., None] * np.full(len(shift), factors[-1])
        self._sums = []
        for factor in factors[-2::-1]:
            self._sums.append(total)
            total = _product(self._small, total)
            np.einsum("iin->in", total)[...] += factor
        self.chances = total * self._decay
        self._roots = []
        for level in range(halvings.max()):
            steps = np.flatnonzero(halvings > level)
            root = self.chances.take(steps, axis=-1)
            self._roots.append((steps, root))
            self.chances[..., steps] = _product(root, root)

    def slopes(self, before: Array, after: Array) -> Array:
        """The derivatives of ``before @ chances @ after`` by each entry of the generators."""
        pull = after[:, None] * before
        for steps, root in reversed(self._roots):
            own = pull.take(steps, axis=-1)
            pull[..., steps] = _product(root, own) + _product(own, root)
        pull *= self._decay * self._share
        total = np.zeros(pull.shape)
        for partial in reversed(self._sums):
            total += _product(partial, pull)
            pull = _product(pull, self._small)
        return total.transpose(1, 0, 2)
