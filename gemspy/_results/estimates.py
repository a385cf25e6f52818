"""Estimates with their errors, from totals that can be summed over blocks of people."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Value
from gemspy._basics.checks import warn
from gemspy._basics.silence import ignoring

#: The 97.5% quantile of the standard normal distribution, for 95% intervals.
Z = 1.959963984540054
#: What an interval means for simulated people, and for observed people.
MONTE_CARLO = "95% interval: Monte Carlo error"
SAMPLING = "95% interval: sampling error"
#: Above this share of the variance across draws, noise widens the band by more than 15%.
_MAX_NOISE_SHARE = 0.25
#: A variance of a probability that is below this is rounding error.
ZERO_VARIANCE = 1e-18
#: A centred sum of squares below this share of the raw one is what rounding leaves of equal values.
_CANCELLATION = 1e-13
#: Draws whose variance is below this share of the squared estimate differ only by rounding.
_CONSTANT_ACROSS_DRAWS = 1e-24

_Key = TypeVar("_Key", bound=Hashable)


@dataclass(frozen=True)
class Estimates:
    """Point estimates with their standard errors and 95% limits, as arrays of one shape."""

    estimate: Array
    se: Array
    lower: Array
    upper: Array
    #: What the limits mean, in words, such as `MONTE_CARLO` or `SAMPLING`.
    interval: str
    #: Only with parameter draws: the Monte Carlo error of the estimate, the standard deviation
    #: across draws without the simulation's noise, and each draw's result on an extra, last axis.
    mc_se: Array | None = None
    parameter_sd: Array | None = None
    per_draw: Array | None = None

    def columns(self) -> dict[str, Array]:
        """The arrays that a table of estimates shows, by the name of their column."""
        names = ("estimate", "se", "lower", "upper", "mc_se", "parameter_sd")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def table(self, index: pd.Index | range) -> pd.DataFrame:
        """A table with a row for each estimate, in the order of the flattened arrays."""
        columns = {name: np.ravel(values) for name, values in self.columns().items()}
        return labelled(pd.DataFrame(columns, index=index), self.interval)


def note_clustering(interval: str, clustered: bool = True) -> str:
    """The description of an interval, with a note added if its errors are clustered by person."""
    return f"{interval} (clustered by person)" if clustered else interval


def labelled(table: pd.DataFrame, interval: str) -> pd.DataFrame:
    """Say in a table's header, and in its ``attrs``, what its interval means."""
    table.attrs["interval"] = interval
    # The header has room only for the kind of error: the words between the colon and any comma.
    _, _, meaning = interval.partition(": ")
    table.columns.name = meaning.partition(",")[0]
    return table


def concat_with_keys(tables: Mapping[_Key, pd.DataFrame], name: str) -> pd.DataFrame:
    """Tables stacked into one, with their keys as the first level, `name`, of the index."""
    table: pd.DataFrame = pd.concat(list(tables.values()), keys=range(len(tables)), names=[name])
    # Keys that are tuples stay one level.
    assert isinstance(table.index, pd.MultiIndex)
    levels = [pd.Index(list(tables), tupleize_cols=False), *table.index.levels[1:]]
    table.index = table.index.set_levels(levels)  # type: ignore[arg-type]  # The stubs lack Index.
    table.attrs = dict(next(iter(tables.values())).attrs)
    return table


def wilson(share: Array, n: Value) -> tuple[Array, Array]:
    """The lower and upper limit of Wilson's 95% score interval for a proportion of `n` people.

    It is that of Wilson (1927), as ``scipy.stats.binomtest`` cites it, with no continuity
    correction. `n` may be an effective sample size, which need not be whole.
    """
    with np.errstate(all="ignore"):
        centre = (share * n + Z**2 / 2) / (n + Z**2)
        half_width = Z * np.sqrt(n * share * (1 - share) + Z**2 / 4) / (n + Z**2)
    return np.clip(centre - half_width, 0, share), np.clip(centre + half_width, share, 1)


def of_shares(counts: Array, totals: Array, interval: str) -> Estimates:
    """The proportions ``counts / totals``, with binomial errors and Wilson's limits.

    The last axis of both runs over parameter draws, or has length 1. With several draws, the errors
    and limits are those of `across_draws`.
    """
    with np.errstate(all="ignore"):
        n = totals.sum(axis=-1)
        share = counts.sum(axis=-1) / n
        if counts.shape[-1] == 1:
            se = np.sqrt(share * (1 - share) / n)
            lower, upper = wilson(share, n)
            return Estimates(share, se, lower, upper, interval)
        per_draw = counts / totals
        return across_draws(share, per_draw, per_draw * (1 - per_draw) / (totals - 1))


def of_weighted_shares(counts: Array, totals: Array, interval: str) -> Estimates:
    """Like `of_shares`, from sums of design weights and then of their squares on the last axis.

    The variance is the linearised one of a weighted proportion. The limits are Wilson's, at the
    sample size that gives that variance.
    """
    weight_in, squares_in = np.split(counts, 2, axis=-1)
    weight, squares = np.split(totals, 2, axis=-1)
    with np.errstate(all="ignore"):
        share = np.clip(weight_in / weight, 0, 1)
        variance = np.maximum(squares_in * (1 - 2 * share) + share**2 * squares, 0) / weight**2
        if share.shape[-1] > 1:
            overall = np.clip(weight_in.sum(axis=-1) / weight.sum(axis=-1), 0, 1)
            return across_draws(overall, share, variance)
        kish_n = weight**2 / squares
        effective_n = np.where(variance > ZERO_VARIANCE, share * (1 - share) / variance, kish_n)
    lower, upper = wilson(share[..., 0], effective_n[..., 0])
    return Estimates(share[..., 0], np.sqrt(variance[..., 0]), lower, upper, interval)


def pseudo_values(values: Array, weight: Array | None) -> Array:
    """Values whose plain mean and its error are the weighted mean m and its linearised error.

    They are ``m + w (x − m)``, with weights w of mean 1. People are on the last axis.
    """
    if weight is None or not len(weight):
        return values
    relative = weight / weight.mean()
    mean = np.mean(values * relative, axis=-1, keepdims=True)
    return np.asarray(np.where(np.isfinite(mean), mean + relative * (values - mean), mean))


def moments_of_pseudo_values(by_power: Array) -> Array:
    """The `moments` of `pseudo_values`, from the moments under the weights' powers 0, 1 and 2.

    The argument has the shape (powers, 3, ..., draws), and the result (3, ..., draws).
    """
    count = by_power[0, 0]
    sum_w, sum_wx, _ = by_power[1]
    sum_ww, sum_wwx, sum_wwxx = by_power[2]
    with np.errstate(all="ignore"):
        total_weight = sum_w.sum(axis=-1, keepdims=True)
        mean = sum_wx.sum(axis=-1, keepdims=True) / total_weight
        mean_weight = total_weight / count.sum(axis=-1, keepdims=True)
        deviations = (sum_wx - mean * sum_w) / mean_weight
        squared_deviations = (sum_wwxx - 2 * mean * sum_wwx + mean**2 * sum_ww) / mean_weight**2
    squares = count * mean**2 + 2 * mean * deviations + squared_deviations
    return np.array([count, count * mean + deviations, squares])


def moments(values: Array, group: Array | None, draws: int | None) -> Array:
    """The count, sum and sum of squares of each quantity, as (3, quantities, draws or 1).

    `values` has the shape (quantities, people), and `group` is each person's parameter draw.
    """
    if group is None or draws is None:
        count = np.full(len(values), values.shape[1])
        return np.array([count, values.sum(axis=1), np.square(values).sum(axis=1)])[..., None]
    counts = np.tile(np.bincount(group, minlength=draws), (len(values), 1))
    sums = [np.bincount(group, row, draws) for row in values]
    squares = [np.bincount(group, row**2, draws) for row in values]
    return np.array([counts, sums, squares])


def of_means(totals: Array, interval: str) -> Estimates:
    """Means with their standard errors and normal limits, from `moments` summed over parts.

    With several parameter draws, the errors and limits are those of `across_draws`.
    """
    count, total, squares = totals
    with np.errstate(all="ignore"):
        per_draw = total / count
        centred_squares = squares - total * per_draw
        centred_squares = np.where(centred_squares <= _CANCELLATION * squares, 0, centred_squares)
        variance = centred_squares / (count - 1) / count
        if count.shape[-1] > 1:
            return across_draws(total.sum(axis=-1) / count.sum(axis=-1), per_draw, variance)
        mean = per_draw[..., 0]
        se = np.sqrt(variance[..., 0])
        return Estimates(mean, se, mean - Z * se, mean + Z * se, interval)


def across_draws(estimate: Array, each: Array, noise: Array) -> Estimates:
    """Estimates whose errors and limits describe the spread of results over parameter draws.

    The limits are the 2.5% and 97.5% quantiles of the draws, and ``se`` is their standard
    deviation. Their variance is the parameters' part plus the mean Monte Carlo variance within a
    draw, so ``parameter_sd`` comes from the difference, as in a one-way analysis of variance.

    Parameters
    ----------
    estimate
        The result for all people together.
    each, noise
        Each draw's result and its Monte Carlo variance, with the draws on an extra, last axis.
    """
    draws = each.shape[-1]
    # A draw may have nobody in a subgroup. Its result is then NaN, and is left out.
    with ignoring(RuntimeWarning), np.errstate(all="ignore"):
        quantile = np.nanquantile if np.isnan(each).any() else np.quantile
        lower, upper = quantile(each, [0.025, 0.975], axis=-1)
        total_variance = np.nanvar(each, axis=-1, ddof=1)
        usable_draws = np.sum(~np.isnan(each), axis=-1)
        # With one person in a draw, all of the spread has to count as noise.
        within_variance = np.fmin(np.nanmean(noise, axis=-1), total_variance)
        varies = total_variance > _CONSTANT_ACROSS_DRAWS * estimate**2
        noise_share = 0.0
        if varies.any():
            noise_share = float(np.median((within_variance / total_variance)[varies]))
        mc_se = np.sqrt(total_variance / usable_draws)
    if noise_share > _MAX_NOISE_SHARE:
        warn(
            f"Monte Carlo noise makes up about {noise_share:.0%} of the variance across the "
            f"{draws:,} draws, so the band overstates parameter uncertainty: the groups are too "
            "small. Simulate more people for each draw."
        )
    return Estimates(
        estimate=estimate,
        se=np.sqrt(total_variance),
        lower=lower,
        upper=upper,
        interval=f"95% interval: parameter uncertainty, across {draws:,} draws",
        mc_se=mc_se,
        parameter_sd=np.sqrt(total_variance - within_variance),
        per_draw=each,
    )
