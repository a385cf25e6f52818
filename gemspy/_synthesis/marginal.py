"""The distribution of one quantity, smoothed so that it shows no single person's value."""

from dataclasses import dataclass

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._fitting.flexible.variables import LEAST_COUNT, extremes, rounded, rounding_step

#: Numbers are codes if this share of the people have common ones, and those fill at most this share
#: of the steps between them. No code is invented.
_COMMON_SHARE = 0.9
_FILLED_SHARE = 0.4
#: Counts are smoothed by this kernel, unless they lie so many standard errors from the result.
_KERNEL = np.array([1, 2, 3, 4, 3, 2, 1]) / 16
_HEAP = 2.2
_MOST_STEPS = 5000


@dataclass(frozen=True, eq=False)
class Marginal:
    """A quantile function, which is level at each common value and straight between the others."""

    probabilities: Array
    quantiles: Array
    #: The step to which the values are rounded, or 0.
    step: float

    @classmethod
    def of(cls, values: Array) -> "Marginal":
        """The distribution of some finite values.

        Outliers are brought in to the `fences`. Rare values are micro-aggregated: each run of
        `LEAST_COUNT` gives way to its mean.
        """
        step = rounding_step(values)
        distinct, counts = np.unique(values, return_counts=True)
        is_common = counts >= LEAST_COUNT
        if _are_codes(distinct[is_common], counts[is_common].sum() / len(values), step):
            # Each rare code joins the next common one.
            upper = np.cumsum(counts)[is_common] / len(values)
            probabilities = np.column_stack([np.append(0, upper[:-1]), upper]).ravel()
            return cls(probabilities, distinct[is_common].repeat(2), step)

        distinct, counts = _smoothed_counts(np.clip(values, *fences(np.sort(values))), step)
        is_common = counts >= LEAST_COUNT
        n_rare_before = np.cumsum(counts * ~is_common) - counts * ~is_common
        begins_group = is_common | np.roll(is_common, 1)
        begins_group |= np.diff(n_rare_before // LEAST_COUNT, prepend=-1) > 0
        group = np.cumsum(begins_group) - 1
        size = np.bincount(group, counts)
        means = np.bincount(group, counts * distinct) / size
        middle = np.cumsum(size) - size / 2
        half_width = is_common[begins_group] * size / 2
        ranks = np.column_stack([middle - half_width, middle + half_width]).ravel()
        return cls(
            probabilities=np.maximum.accumulate(np.r_[0, ranks / size.sum(), 1]),
            quantiles=np.r_[distinct[0], means.repeat(2), distinct[-1]],
            step=step,
        )

    def quantile(self, probabilities: Array) -> Array:
        """The rounded values below which these shares of the people lie."""
        values = np.interp(probabilities, self.probabilities, self.quantiles)
        return rounded(values, self.step)


def fences(ordered: Array) -> tuple[float, float]:
    """The limits beyond which some sorted values are outlying. They ignore the four at each end.

    Each lies as far outside the fifth most extreme value as that lies outside the twentieth. An
    exponential tail would have its last value about there.
    """
    lowest, highest = extremes(ordered)
    depth = min(4 * LEAST_COUNT, (len(ordered) + 1) // 2)
    return 2 * lowest - ordered[depth - 1], 2 * highest - ordered[-depth]


def _are_codes(common: Array, share_of_people: float, step: float) -> bool:
    if share_of_people < _COMMON_SHARE:
        return False
    return not step or len(common) < _FILLED_SHARE * (np.ptp(common) / step + 1)


def _smoothed_counts(values: Array, step: float) -> tuple[Array, Array]:
    """The values that can occur, and their counts without the noise of the sample.

    A true heap, such as that of the zeros or of a favourite digit, keeps its count.
    """
    if not step or not len(_KERNEL) < np.ptp(values) / step < _MOST_STEPS:
        return np.unique(values, return_counts=True)
    lowest = rounded(values.min(keepdims=True), step)
    counts = np.bincount(np.round((values - lowest) / step).astype(int)).astype(float)
    is_smooth = np.ones(len(counts), bool)
    for _ in range(3):  # Heaps that have been found no longer lift their neighbours.
        weights = np.convolve(is_smooth, _KERNEL, "same")
        smoothed = np.convolve(counts * is_smooth, _KERNEL, "same") / np.maximum(weights, 1e-9)
        is_smooth &= (counts - smoothed <= _HEAP * np.sqrt(smoothed)) | (counts < LEAST_COUNT)
    is_smooth &= smoothed - counts <= _HEAP * np.sqrt(smoothed)
    if counts[is_smooth].any():
        smoothed *= counts[is_smooth].sum() / smoothed[is_smooth].sum()
        counts[is_smooth] = smoothed[is_smooth]
    return lowest + step * np.flatnonzero(counts), counts[counts > 0]
