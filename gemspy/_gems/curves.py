"""gems' two estimators, with its band across groups of people."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gemspy._analysis.estimators.curves import curves
from gemspy._analysis.estimators.grid import Grid
from gemspy._analysis.estimators.shares import count_changes, shares
from gemspy._analysis.frame import Frame
from gemspy._analysis.tally import estimate
from gemspy._core.arrays import Array
from gemspy._core.checks import GemspyError, as_times, whole_number
from gemspy._core.curves import INCIDENCE, OCCUPANCY, PosteriorProbabilities
from gemspy._core.entries import from_entry_times
from gemspy._core.estimates import Estimates, of_shares
from gemspy._core.histories import Histories
from gemspy._core.parts import Part
from gemspy._core.states import state_names
from gemspy._core.streams import group_of
from gemspy._engine.cohort import ArtCohort

_LEAST_GROUP = 10


def transitionProbabilities(
    object: Any, times: Any, M: int = 100, stateNames: Sequence[str] | None = None
) -> PosteriorProbabilities:
    """The share of people in each state. A move at exactly a time counts.

    The band is gems': the 2.5% and 97.5% points across `M` equal groups of people. It shows the
    noise of a cohort that is `M` times smaller, and hardly any parameter uncertainty. For groups
    of under 10 it is a binomial interval, and after ``draws=`` it is across the draws.

    Parameters
    ----------
    object : ArtCohort, Histories, DataFrame or 2-D array
        A cohort, or its table of entry times: people by states, NaN if never entered.
    times : array-like
        When, up to the horizon.
    M : int, default 100
        The number of groups.
    stateNames : list of str, optional
        Other names for the states.

    Returns
    -------
    PosteriorProbabilities
    """
    return _curves(OCCUPANCY, object, times, M, stateNames)


def cumulativeIncidence(
    object: Any, times: Any, M: int = 100, stateNames: Sequence[str] | None = None
) -> PosteriorProbabilities:
    """The share of people who have entered each state by each time.

    The arguments, the band and the result are those of `transitionProbabilities`.
    """
    return _curves(INCIDENCE, object, times, M, stateNames)


def _curves(
    kind: str, given: Any, times: Any, M: int, names: Sequence[str] | None
) -> PosteriorProbabilities:
    if isinstance(given, ArtCohort):
        given._notice_lost_edits()
    histories = given if isinstance(given, Histories) else _from_table(given, kind)
    groups, frame = whole_number("M", M), Frame.of(histories)
    times = as_times(times, frame.follow_up)
    if names is not None and len(state_names(names)) != len(frame.states):
        raise GemspyError(f"stateNames must have {len(frame.states)} names; got {len(names)}.")

    def count(part: Part, grid: Grid) -> Array:
        part = replace(part, group=group_of(part.first, part.n, groups))
        return count_changes(part, kind, grid, frame, groups)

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

    if frame.draws or not histories._complete or not 1 < groups <= histories.size / _LEAST_GROUP:
        result = curves(histories, kind, times, None, None, None, None)
        assert isinstance(result, PosteriorProbabilities)
    else:
        result = estimate(histories, shares(frame, kind, times, None, count, band), None)[None]
    return PosteriorProbabilities(
        times, state_names(frame.states if names is None else names), result._values, kind
    )


def _from_table(table: Any, kind: str) -> Histories:
    if not isinstance(table, pd.DataFrame) and np.ndim(table) != 2 and not isinstance(table, dict):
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
    histories = Histories(stays, states, absorbing=[])
    histories._complete, histories.follow_up = True, horizon
    return histories
