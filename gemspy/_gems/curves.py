"""gems' two estimators, with its band across groups of people."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from gemspy._api.histories import Histories
from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, as_times, whole_number
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Numbers
from gemspy._basics.states import state_names
from gemspy._estimators.curves import overall_curves
from gemspy._estimators.grid import Grid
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

#: People by states.
EntryTimes: TypeAlias = pd.DataFrame | dict[str, Numbers] | Array | Sequence[Sequence[float]]
_LEAST_GROUP = 10


def transitionProbabilities(
    object: Histories | EntryTimes,
    times: Numbers,
    M: int = 100,
    stateNames: Sequence[str] | None = None,
) -> StateProbabilities:
    """The share of people in each state. A move at exactly a time counts.

    The band is gems': the 2.5% and 97.5% points across `M` equal groups of people. It shows the
    noise of a cohort that is `M` times smaller, and hardly any parameter uncertainty. For groups
    of under 10 it is a binomial interval, and after ``draws=`` it is across the draws.

    Parameters
    ----------
    object : Cohort, Histories, DataFrame or 2-D array
        A cohort, or its table of entry times: people by states, NaN if never entered.
    times : array-like
        When, up to the horizon.
    M : int, default 100
        The number of groups.
    stateNames : list of str, optional
        Other names for the states.

    Returns
    -------
    StateProbabilities
    """
    return _curves(OCCUPANCY, object, times, M, stateNames)


def cumulativeIncidence(
    object: Histories | EntryTimes,
    times: Numbers,
    M: int = 100,
    stateNames: Sequence[str] | None = None,
) -> StateProbabilities:
    """The share of people who have entered each state by each time.

    The arguments, the band and the result are those of `transitionProbabilities`.
    """
    return _curves(INCIDENCE, object, times, M, stateNames)


def _curves(
    kind: str, given: Histories | EntryTimes, times: Numbers, M: int, names: Sequence[str] | None
) -> StateProbabilities:
    histories = unwrap(given) if isinstance(given, Histories) else _from_table(given, kind)
    histories.lent.notice_lost_edits()
    groups, outline = whole_number("M", M), histories.outline
    times = as_times(times, outline.follow_up)
    size = 32 * groups * (len(times) + 1) * (len(outline.states) + 1)
    require_memory(size, f"M={groups:,} groups at {len(times):,} times", "Ask for fewer.")
    if names is not None and len(state_names(names)) != len(outline.states):
        raise GemspyError(f"stateNames must have {len(outline.states)} names; got {len(names)}.")

    def count(part: Part, grid: Grid) -> Array:
        part = replace(part, group=group_of(part.first, part.n, groups))
        return count_changes(part, kind, grid, outline, groups)

    def band(counts: Array, totals: Array, interval: str) -> Estimates:
        whole = of_shares(counts.sum(-1, keepdims=True), totals.sum(-1, keepdims=True), interval)
        enough = totals.min(axis=-1) >= _LEAST_GROUP
        lower, upper = np.quantile(counts / np.maximum(totals, 1), [0.025, 0.975], axis=-1)
        return replace(
            whole,
            lower=np.where(enough, lower, whole.lower),
            upper=np.where(enough, upper, whole.upper),
            interval=f"95% range: Monte Carlo noise across {groups} groups, each of "
            f"{histories.size // groups:,} people (se is the whole cohort's)",
        )

    if (
        outline.draws
        or not histories.outline.complete
        or not 1 < groups <= histories.size / _LEAST_GROUP
    ):
        result = overall_curves(histories, kind, times)
    else:
        result = estimate(histories, shares(outline, kind, times, None, count, band), None)[None]
    curves, states = unwrap(result), state_names(outline.states if names is None else names)
    return StateProbabilities(times, states, curves.values, kind, curves.axis)


def _from_table(table: EntryTimes, kind: str) -> HistoryTable:
    if not isinstance(table, pd.DataFrame | dict) and np.ndim(table) != 2:
        raise GemspyError(
            f"The first argument must be a cohort, or a table of entry times; got {table!r:.60}."
        )
    frame = table if isinstance(table, pd.DataFrame) else pd.DataFrame(table)
    if kind == OCCUPANCY and not frame.attrs.get("whole", True):
        raise GemspyError(
            "These people return to states or are censored, so their times of first entry do not "
            "tell where they are. Pass the cohort itself."
        )
    horizon = frame.attrs.get("follow_up", np.inf)
    stays, states = from_entry_times(frame.reset_index(drop=True), horizon)
    return HistoryTable.of_stays(stays, states, None, []).amended(complete=True, follow_up=horizon)
