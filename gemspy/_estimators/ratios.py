"""Ratios of sums over people, such as events per person-time, and their errors.

The variance is the delta method's, with people as the independent units. For a ratio
``r = Σy / Σx`` it is ``Σ(y − r x)² / (Σx)²``, which holds in large samples. It needs five sums that
add up over parts: those of ``y``, ``x``, ``y²``, ``xy`` and ``x²``, in that order.
"""

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._estimators.bands import Bands
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._results.estimates import ZERO_VARIANCE, Estimates, Z, across_draws, wilson


def ratio_sums(periods: Bands, part: Part, top: Array, bottom: Array) -> Array:
    """The five sums of each person's numerator `top` and denominator `bottom`, as (5, draws).

    `periods` only adds up the values within each parameter draw. It does not split them by time.
    """
    terms = (top, bottom, top * top, top * bottom, bottom * bottom)
    return np.array([periods.by_draw(part, term) for term in terms])


def residual_sum_of_squares(totals: Array) -> Array:
    """``Σ(y − r x)²`` for the ratio ``r = Σy / Σx``, from the five sums on the first axis."""
    sum_y, sum_x, sum_yy, sum_xy, sum_xx = totals
    ratio = sum_y / sum_x
    return np.asarray(np.maximum(sum_yy - 2 * ratio * sum_xy + ratio**2 * sum_xx, 0))


def of_ratios(totals: Array, outline: Outline, *, shares: bool = True) -> Estimates:
    """Ratios with their errors, from summed `ratio_sums` of shape (5, ..., draws).

    If they are `shares`, between 0 and 1, the limits are Wilson's at the sample size that gives
    their variance. Otherwise they are the normal ones.
    """
    sum_y, sum_x, _, _, sum_xx = totals
    with np.errstate(all="ignore"):
        ratio = sum_y / sum_x
        variance = residual_sum_of_squares(totals) / sum_x**2
        if outline.draws:
            return across_draws(sum_y.sum(axis=-1) / sum_x.sum(axis=-1), ratio, variance)
        estimate = ratio[..., 0]
        se = np.sqrt(variance[..., 0])
        if not shares:
            return Estimates(estimate, se, estimate - Z * se, estimate + Z * se, outline.interval)
        # Where nothing varies, the sample size is that of people weighted by their denominators.
        effective_n = np.where(
            variance > ZERO_VARIANCE, ratio * (1 - ratio) / variance, sum_x**2 / sum_xx
        )
    lower, upper = wilson(estimate, effective_n[..., 0])
    return Estimates(estimate, se, lower, upper, outline.interval)
