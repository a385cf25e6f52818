"""gems' estimators of state occupancy and cumulative incidence, with its band across groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from gemspy._api.histories import Histories
from gemspy._basics.arrays import Array, Times
from gemspy._basics.checks import GemspyError, as_times, whole_number
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Numbers
from gemspy._basics.states import state_names
from gemspy._estimators.curves import overall_curves
from gemspy._estimators.grid import TimeGrid
from gemspy._estimators.probabilities import StateProbabilities
from gemspy._estimators.shares import count_changes, shares
from gemspy._estimators.tally import estimate
from gemspy._histories.entries import from_entry_times
from gemspy._histories.parts import Part
from gemspy._histories.table import HistoryTable
from gemspy._random.keys import group_of
from gemspy._results.curves import INCIDENCE, OCCUPANCY
from gemspy._results.estimates import Estimates, of_shares
from gemspy._workers.memory import require_memory

#: Times of first entry, with a row for each person and a column for each state.
EntryTimes: TypeAlias = pd.DataFrame | dict[str, Numbers] | Array | Sequence[Sequence[float]]
#: Quantiles across smaller groups than this are too coarse, so a binomial interval replaces them.
_LEAST_GROUP = 10
#: The memory that is allowed for each combination of group, time and state.
_BYTES_PER_COUNT = 32


@entry_point
def transitionProbabilities(
    object: Histories | EntryTimes,
    times: Numbers,
    M: int = 100,
    stateNames: Sequence[str] | None = None,
) -> StateProbabilities:
    """The share of people in each state at each time.

    Somebody who moves at exactly one of the times is counted in the new state.

    Parameters
    ----------
    object : Cohort, Histories, DataFrame or 2-D array
        A cohort, or its table of entry times: people by states, NaN if never entered.
    times : array-like
        The times at which to estimate, up to the horizon.
    M : int, default 100
        The number of groups across which the band is taken.
    stateNames : list of str, optional
        Other names for the states.

    Returns
    -------
    StateProbabilities

    Notes
    -----
    The band is gems': the 2.5% and 97.5% points across `M` equal groups of people. It shows the
    noise of a cohort that is `M` times smaller, and hardly any parameter uncertainty. For groups
    of under 10 it is a binomial interval, and after ``draws=`` it is across the draws.

    Examples
    --------
    >>> import gemspy as gp
    >>> entry_times = {"alive": [0, 0, 0, 0], "dead": [1, 2, 3, 4]}
    >>> gp.transitionProbabilities(entry_times, times=[1, 3]).probabilities["dead"].tolist()
    [0.25, 0.75]
    """
    return _curves(OCCUPANCY, object, times, M, stateNames)


@entry_point
def cumulativeIncidence(
    object: Histories | EntryTimes,
    times: Numbers,
    M: int = 100,
    stateNames: Sequence[str] | None = None,
) -> StateProbabilities:
    """The share of people who have entered each state by each time.

    Parameters
    ----------
    object : Cohort, Histories, DataFrame or 2-D array
        A cohort, or its table of entry times: people by states, NaN if never entered.
    times : array-like
        The times at which to estimate, up to the horizon.
    M : int, default 100
        The number of groups across which the band is taken, as in `transitionProbabilities`.
    stateNames : list of str, optional
        Other names for the states.

    Returns
    -------
    StateProbabilities

    Examples
    --------
    Both people have been ill by time 5, though one has died since.

    >>> import gemspy as gp
    >>> entry_times = {"well": [0, 0], "ill": [1, 4], "dead": [2, 9]}
    >>> gp.cumulativeIncidence(entry_times, times=[3, 5]).probabilities["ill"].tolist()
    [0.5, 1.0]
    """
    return _curves(INCIDENCE, object, times, M, stateNames)


def _curves(
    kind: str, given: Histories | EntryTimes, times: Numbers, M: int, names: Sequence[str] | None
) -> StateProbabilities:
    """Check gems' arguments, and estimate the curves of one `kind`: occupancy or incidence."""
    histories = unwrap(given) if isinstance(given, Histories) else _from_table(given, kind)
    histories.copy_watcher.notice_lost_edits()
    outline = histories.outline
    n_groups = whole_number("M", M)
    times = as_times(times, outline.follow_up)
    size = _BYTES_PER_COUNT * n_groups * (len(times) + 1) * (len(outline.states) + 1)
    require_memory(size, f"M={n_groups:,} groups at {len(times):,} times", "Ask for fewer.")
    if names is not None and len(state_names(names)) != len(outline.states):
        raise GemspyError(f"stateNames must have {len(outline.states)} names; got {len(names)}.")

    groups_are_usable = 1 < n_groups <= histories.size / _LEAST_GROUP
    if groups_are_usable and outline.complete and not outline.draws and not outline.weighted:
        result = _curves_with_group_band(histories, kind, times, n_groups)
    else:
        result = overall_curves(histories, kind, times)
    curves = unwrap(result)
    states = state_names(outline.states if names is None else names)
    return StateProbabilities(times, states, curves.values, kind, curves.axis)


def _curves_with_group_band(
    histories: HistoryTable, kind: str, times: Times, n_groups: int
) -> StateProbabilities:
    """Shares of the whole cohort, with the central 95% of its groups' shares as the band."""
    outline = histories.outline

    def count(part: Part, grid: TimeGrid) -> Array:
        part = replace(part, group=group_of(part.first, part.n, n_groups))
        return count_changes(part, kind, grid, outline, n_groups)

    def band(counts: Array, totals: Array, interval: str) -> Estimates:
        # Groups are on the last axis of both arrays.
        pooled = of_shares(counts.sum(-1, keepdims=True), totals.sum(-1, keepdims=True), interval)
        large_enough = totals.min(axis=-1) >= _LEAST_GROUP
        lower, upper = np.quantile(counts / np.maximum(totals, 1), [0.025, 0.975], axis=-1)
        return replace(
            pooled,
            lower=np.where(large_enough, lower, pooled.lower),
            upper=np.where(large_enough, upper, pooled.upper),
            interval=f"95% range: Monte Carlo noise across {n_groups} groups, each of "
            f"{histories.size // n_groups:,} people (se is the whole cohort's)",
        )

    estimator = shares(outline, kind, times, None, count, band)
    # Without by=, the one result has the key None.
    return estimate(histories, estimator, None)[None]


def _from_table(table: EntryTimes, kind: str) -> HistoryTable:
    """Histories from a table of times of first entry, in which nobody is censored early."""
    if not isinstance(table, pd.DataFrame | dict) and np.ndim(table) != 2:
        raise GemspyError(
            f"The first argument must be a cohort, or a table of entry times; got {table!r:.60}."
        )
    frame = table if isinstance(table, pd.DataFrame) else pd.DataFrame(table)
    if frame.attrs.get("weighted"):
        raise GemspyError("This table lacks its people's design weights. Pass the cohort itself.")
    if kind == OCCUPANCY and not frame.attrs.get("whole", True):
        raise GemspyError(
            "These people return to states or are censored, so their times of first entry do not "
            "tell where they are. Pass the cohort itself."
        )
    horizon = frame.attrs.get("follow_up", np.inf)
    stays, states = from_entry_times(frame.reset_index(drop=True), horizon)
    return HistoryTable.of_stays(stays, states, None, []).amended(complete=True, follow_up=horizon)
