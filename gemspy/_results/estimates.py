"""Estimates with their errors, from totals that can be summed over blocks of people."""

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Value
from gemspy._basics.checks import warn

Z = 1.959963984540054
MONTE_CARLO = "95% interval: Monte Carlo error"
SAMPLING = "95% interval: sampling error"
#: Above this share of the variance across draws, noise widens the band by more than 15%.
_NOISY = 0.25

_Key = TypeVar("_Key", bound=Hashable)


@dataclass(frozen=True)
class Estimates:
    """Arrays of one shape, and what their interval means. The last three come with draws."""

    estimate: Array
    se: Array
    lower: Array
    upper: Array
    interval: str
    mc_se: Array | None = None
    parameter_sd: Array | None = None
    #: With the draws on an extra, last axis.
    per_draw: Array | None = None

    def columns(self) -> dict[str, Array]:
        """The arrays that a table shows."""
        names = ("estimate", "se", "lower", "upper", "mc_se", "parameter_sd")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def table(self, index: pd.Index | range) -> pd.DataFrame:
        """A table of estimates."""
        columns = {name: np.ravel(values) for name, values in self.columns().items()}
        return labelled(pd.DataFrame(columns, index=index), self.interval)


def by_person(interval: str, clustered: bool = True) -> str:
    """What an interval means, with a note if it allows for one person giving many stays."""
    return f"{interval} (clustered by person)" if clustered else interval


def labelled(table: pd.DataFrame, interval: str) -> pd.DataFrame:
    """Say in a table's header, and in its ``attrs``, what its interval means."""
    table.attrs["interval"] = interval
    table.columns.name = interval.partition(": ")[2].partition(",")[0]
    return table


def keyed(tables: Mapping[_Key, pd.DataFrame], name: str) -> pd.DataFrame:
    """Tables as one, with their keys as the first level of the index."""
    table: pd.DataFrame = pd.concat(list(tables.values()), keys=range(len(tables)), names=[name])
    # Keys that are tuples stay one level.
    assert isinstance(table.index, pd.MultiIndex)
    levels = [pd.Index(list(tables), tupleize_cols=False), *table.index.levels[1:]]
    table.index = table.index.set_levels(levels)  # type: ignore[arg-type]  # The stubs lack Index.
    table.attrs = dict(next(iter(tables.values())).attrs)
    return table


def wilson(share: Array, n: Value) -> tuple[Array, Array]:
    """Wilson's 95% score interval."""
    with np.errstate(all="ignore"):
        centre = (share * n + Z**2 / 2) / (n + Z**2)
        half = Z * np.sqrt(n * share * (1 - share) + Z**2 / 4) / (n + Z**2)
    return np.clip(centre - half, 0, share), np.clip(centre + half, share, 1)


def of_shares(counts: Array, totals: Array, interval: str) -> Estimates:
    """Shares of people. The last axis runs over parameter draws, or has length 1."""
    with np.errstate(all="ignore"):
        n = totals.sum(axis=-1)
        share = counts.sum(axis=-1) / n
        if counts.shape[-1] == 1:
            return Estimates(share, np.sqrt(share * (1 - share) / n), *wilson(share, n), interval)
        each = counts / totals
        return across_draws(share, each, each * (1 - each) / (totals - 1))


def moments(values: Array, group: Array | None, draws: int | None) -> Array:
    """Count, sum and sum of squares of each row of values, as (3, rows, draws or 1)."""
    if group is None or draws is None:
        count = np.full(len(values), values.shape[1])
        return np.array([count, values.sum(axis=1), np.square(values).sum(axis=1)])[..., None]
    count = np.bincount(group, minlength=draws)
    sums = [[np.bincount(group, row**power, draws) for row in values] for power in (1, 2)]
    return np.array([np.tile(count, (len(values), 1)), *sums])


def of_means(totals: Array, interval: str) -> Estimates:
    """Means, from summed `moments`."""
    count, total, squares = totals
    with np.errstate(all="ignore"):
        each = total / count
        scatter = squares - total * each
        # What is left of equal values is rounding.
        noise = np.where(scatter <= 1e-13 * squares, 0, scatter) / (count - 1) / count
        if count.shape[-1] > 1:
            return across_draws(total.sum(axis=-1) / count.sum(axis=-1), each, noise)
        mean, se = each[..., 0], np.sqrt(noise[..., 0])
        return Estimates(mean, se, mean - Z * se, mean + Z * se, interval)


def across_draws(estimate: Array, each: Array, noise: Array) -> Estimates:
    """The spread of results over parameter draws, given the Monte Carlo variance of each."""
    draws = each.shape[-1]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # A draw may have nobody in a subgroup, and then has no say.
        warnings.simplefilter("ignore", RuntimeWarning)
        quantile = np.nanquantile if np.isnan(each).any() else np.quantile
        lower, upper = quantile(each, [0.025, 0.975], axis=-1)
        spread, count = np.nanvar(each, axis=-1, ddof=1), np.sum(~np.isnan(each), axis=-1)
        # With one person in a draw, all of the spread has to count as noise.
        within = np.fmin(np.nanmean(noise, axis=-1), spread)
        varies = spread > 1e-24 * estimate**2
        share = float(np.median((within / spread)[varies])) if varies.any() else 0.0
        mc_se = np.sqrt(spread / count)
    if share > _NOISY:
        warn(
            f"Monte Carlo noise makes up about {share:.0%} of the variance across the {draws:,} "
            "draws, so the band overstates parameter uncertainty: the groups are too small. "
            "Simulate more people for each draw. parameter_sd has the noise taken out."
        )
    interval = f"95% interval: parameter uncertainty, across {draws:,} draws"
    return Estimates(
        estimate, np.sqrt(spread), lower, upper, interval, mc_se, np.sqrt(spread - within), each
    )
