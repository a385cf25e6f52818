"""Differences and ratios between groups, in a probability or in the restricted mean time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from gemspy._basics.arrays import Array, Times
from gemspy._basics.checks import GemspyError, as_times, one_of, unknown
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import Label, Numbers
from gemspy._estimators.curves import cumulative_incidence, transition_probabilities
from gemspy._estimators.durations import length_of_stay
from gemspy._histories.since_entry import on_clock
from gemspy._histories.table import HistoryTable
from gemspy._results.estimates import ZERO_VARIANCE, Z, concat_with_keys, labelled

MEASURES = ("probability", "incidence", "time")


class Pair(NamedTuple):
    """The estimates of a group and of the reference, each of shape (times, states)."""

    own: Array
    reference: Array
    own_variance: Array
    reference_variance: Array
    covariance: Array


class _Holder(NamedTuple):
    """Stands for `Histories`, which lies in a higher layer, in a call of one of its methods."""

    table: HistoryTable

    @property
    def _inner(self) -> HistoryTable:
        return self.table


def contrast(
    self: Front[HistoryTable],
    by: str,
    times: Numbers,
    measure: str = "probability",
    reference: Label | None = None,
    *,
    clock: str | None = None,
) -> pd.DataFrame:
    """Compare each group with a reference, by a difference and a ratio. Nothing is adjusted for.

    Parameters
    ----------
    by : str
        A baseline column with two or more values, and none missing.
    times : array-like
        When, up to `follow_up`.
    measure : {"probability", "incidence", "time"}, default "probability"
        The share in each state, the share who have been in it, or the restricted mean time in it.
    reference : optional
        The value of `by` to compare with; by default the first in order.
    clock : {"forward", "entry"}, optional
        As for `compare_groups`.

    Returns
    -------
    DataFrame
        By group, state and time: the ``difference`` with its ``se``, ``lower``, ``upper`` and
        ``p``, and the ``ratio`` with ``ratio_lower`` and ``ratio_upper``. ``attrs["reference"]``
        is the reference.

    Notes
    -----
    The estimates are those of `transition_probabilities`, `cumulative_incidence` and
    `length_of_stay`, in independent groups. The intervals are Wald's, for the ratio on the log
    scale by the delta method. `Fit.contrast` adjusts for covariates.

    Examples
    --------
    >>> import gemspy as gp
    >>> model = gp.models.illness_death()
    >>> cohort = model.simulate(200, to=10, seed=1, baseline={"arm": ["a", "b"] * 100})
    >>> cohort.contrast("arm", [5]).loc[("b", "dead", 5), ["difference", "se"]].round(2).tolist()
    [0.08, 0.07]
    """
    one_of("measure", measure, MEASURES)
    table = on_clock(unwrap(self), clock)
    if table.outline.draws:
        raise GemspyError(
            "Groups that share parameter draws are not independent, as a contrast needs. Simulate "
            "without draws=, or use gp.compare."
        )
    checked_times = as_times(times, table.outline.follow_up)
    estimates, errors = _estimates_by_group(_Holder(table), by, checked_times, measure)
    base = reference_level(list(estimates), reference, by)
    pairs = {
        level: Pair(
            own=estimates[level],
            reference=estimates[base],
            own_variance=errors[level] ** 2,
            reference_variance=errors[base] ** 2,
            covariance=np.zeros(()),
        )
        for level in estimates
        if level != base
    }
    outline = table.outline
    return contrast_table(pairs, by, base, checked_times, outline.states, outline.interval)


def _estimates_by_group(
    histories: Front[HistoryTable], by: str, times: Times, measure: str
) -> tuple[dict[Label, Array], dict[Label, Array]]:
    """Each group's estimates, and their standard errors, as (times, states)."""
    if measure == "time":
        tables = [length_of_stay(histories, float(time), by=by) for time in times]
        levels = tables[0].index.unique(0)

        def column(name: str) -> dict[Label, Array]:
            values = np.array([table[name].to_numpy().reshape(len(levels), -1) for table in tables])
            return dict(zip(levels, values.swapaxes(0, 1), strict=True))

        return column("estimate"), column("se")
    estimator = transition_probabilities if measure == "probability" else cumulative_incidence
    curves = estimator(histories, times, by=by)
    estimates = {level: one.probabilities.to_numpy() for level, one in curves.items()}
    return estimates, {level: one.se.to_numpy() for level, one in curves.items()}


def reference_level(levels: Sequence[Label], reference: Label | None, by: str) -> Label:
    """Check the argument ``reference`` against the values of the column `by`."""
    if len(levels) < 2:
        raise GemspyError(f"by={by!r} gives only one group. Name a column with two or more values.")
    if reference is None:
        return levels[0]
    if reference not in levels:
        raise unknown(f"value of {by}", reference, levels, "reference")
    return reference


def contrast_table(
    pairs: Mapping[Label, Pair],
    by: str,
    reference: Label,
    times: Times,
    states: Sequence[str],
    interval: str,
) -> pd.DataFrame:
    """The table of contrasts, by group, state and time."""
    # With the states' codes in the table's own order, pandas finds a state's rows without a search.
    time_codes, distinct_times = pd.factorize(times)
    index = pd.MultiIndex(
        levels=[list(states), list(distinct_times)],
        codes=[
            np.repeat(range(len(states)), len(times)).tolist(),
            time_codes.tolist() * len(states),
        ],
        names=["state", "time"],
    )
    tables = {
        level: pd.DataFrame({name: values.T.ravel() for name, values in _wald(pair).items()}, index)
        for level, pair in pairs.items()
    }
    table = labelled(concat_with_keys(tables, by), interval)
    table.attrs["reference"] = reference
    return table


@np.errstate(all="ignore")
def _wald(pair: Pair) -> dict[str, Array]:
    """The columns of a contrast. Without variance there is no test, and a ratio needs a divisor."""
    difference = pair.own - pair.reference
    variance = pair.own_variance + pair.reference_variance - 2 * pair.covariance
    se = np.sqrt(np.maximum(variance, 0))
    z = np.where(variance > ZERO_VARIANCE, difference / se, np.nan)

    ratio = np.where(pair.reference > 0, pair.own / pair.reference, np.nan)
    log_ratio_variance = (
        pair.own_variance / pair.own**2
        + pair.reference_variance / pair.reference**2
        - 2 * pair.covariance / (pair.own * pair.reference)
    )
    margin = np.exp(Z * np.sqrt(np.maximum(log_ratio_variance, 0)))
    return {
        "difference": difference,
        "se": se,
        "lower": difference - Z * se,
        "upper": difference + Z * se,
        "p": 2 * special.ndtr(-np.abs(z)),
        "ratio": ratio,
        "ratio_lower": ratio / margin,
        "ratio_upper": ratio * margin,
    }
