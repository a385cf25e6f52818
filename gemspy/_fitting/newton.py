"""The maximum of a likelihood by Newton's method, and whether the data identify it."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Array, Index

#: On parameters of about unit scale: the longest step, and the greatest variance that means much.
_LONGEST, _VAGUE = 2.0, 400.0
_MOST_STEPS = 200


class Slopes(NamedTuple):
    """The gradient of a log-likelihood, and minus its second derivatives."""

    gradient: Array
    information: Array


class Peak(NamedTuple):
    """Where a search ended."""

    values: Array
    log_likelihood: float
    information: Array
    converged: bool

    def unidentified(self) -> Index:
        """The parameters along which the likelihood is flat or runs away, the chief first."""
        if not np.isfinite(self.information).all():
            return np.arange(len(self.values))
        sizes, directions = np.linalg.eigh(self.information)
        flat = sizes < 1 / _VAGUE
        flat[:1] |= not self.converged
        shares = (directions[:, flat] ** 2).sum(axis=1)
        order = np.argsort(-shares)
        return np.asarray(order[shares[order] > 0.1 * shares.max(initial=0)])


def whitening(covariance: Array) -> Array:
    """From coefficients of terms made uncorrelated and of unit variance, to those of the terms.

    Of all ways to remove correlation, this leaves each term most like itself.
    """
    sd = np.sqrt(np.diag(covariance))
    sizes, directions = np.linalg.eigh(covariance / np.outer(sd, sd))
    return np.asarray(directions / np.sqrt(sizes.clip(min=1e-15)) @ directions.T / sd[:, None])


def maximise(
    value: Callable[[Array], float], slopes: Callable[[Array], Slopes], starts: Iterable[Array]
) -> Peak:
    """The best of the searches from some starts. Parameters must be of about unit scale.

    SciPy's trust regions cannot step back from where a likelihood does not exist.
    """
    with np.errstate(all="ignore"):
        peaks = [_climb(value, slopes, start) for start in starts]
    return max(
        peaks, key=lambda one: np.nan_to_num(one.log_likelihood + 1e-3 * one.converged, nan=-np.inf)
    )


def _climb(value: Callable[[Array], float], slopes: Callable[[Array], Slopes], at: Array) -> Peak:
    height, longest = value(at), _LONGEST
    for _ in range(_MOST_STEPS):
        gradient, information = slopes(at)
        if not np.isfinite(height + gradient.sum() + information.sum()):
            break
        sizes, directions = np.linalg.eigh(information)
        along = directions.T @ gradient
        sizes = np.maximum(np.abs(sizes), 1e-14 * np.abs(sizes).max(initial=1.0))
        gain = float(along @ (along / sizes))
        # Along a flat ridge the search could creep on for long, to no purpose.
        if gain < (1e-4 if sizes.min(initial=1) < 0.1 / _VAGUE else 1e-11):
            return Peak(at, height, information, True)
        damping = 0.0
        for _ in range(40):
            while np.linalg.norm(along / (sizes + damping)) > longest:
                damping = max(1.5 * damping, 0.1 * sizes.min())
            step = directions @ (along / (sizes + damping))
            if (reached := value(at + step)) > height:
                break
            if gain < 1e-6:  # What is left is rounding.
                return Peak(at, height, information, True)
            longest = float(np.linalg.norm(step)) / 3
        else:
            return Peak(at, height, information, gain < 1e-3)
        at, height, longest = at + step, reached, min(3 * longest, _LONGEST)
    return Peak(at, height, information, False)
