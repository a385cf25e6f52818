"""How long people spend in each state: in all, and in one stay."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, as_numbers, as_times, is_number
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import Label, Numbers, OneOrMore, State
from gemspy._basics.states import NONE
from gemspy._estimators.curves import processes
from gemspy._estimators.hazards import Spells, revisited
from gemspy._estimators.landmark import Landmark
from gemspy._estimators.tally import (
    Estimator,
    TableEstimator,
    estimate_table,
    stacked,
    whole_groups,
)
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._histories.table import HistoryTable
from gemspy._results.estimates import Estimates, Z, by_person, moments, of_means


def _horizon(outline: Outline, to: float | None) -> float:
    """Check the time up to which something is counted."""
    if to is None or (to == np.inf and outline.follow_up == np.inf):
        return outline.follow_up
    if not is_number(to):
        raise GemspyError(f"to must be one time; got {to!r:.60}.")
    return float(as_times(to, outline.follow_up, "to")[0])


def _time_in_states(outline: Outline, to: float, landmark: Landmark | None) -> TableEstimator:
    """The estimator of the mean time in each state, for people followed to the horizon."""
    count = len(outline.states)

    def count_part(part: Part) -> Array:
        if landmark is not None:
            part = part.landmark(landmark.time, landmark.given, outline.absorbing)
        if np.max(part.start, initial=0) > to:
            part = part.select(np.broadcast_to(part.start <= to, part.n))
        person, state, since = part.rests(outline.absorbing)
        person, state = np.append(part.person, person), np.append(part.state, state)
        lengths = np.append(np.minimum(part.exit, to) - part.entry, to - since).clip(0)
        times = np.bincount(state.astype(np.intp) * part.n + person, lengths, count * part.n)
        return moments(times.reshape(count, part.n), part.group, outline.draws)

    def finish(totals: Array) -> pd.DataFrame:
        if not totals[0].any():
            raise (landmark or Landmark(to, None)).nobody(outline.states)
        return of_means(totals, outline.interval).table(pd.Index(outline.states, name="state"))

    return Estimator(count_part, finish)


def length_of_stay(
    self: Front[HistoryTable],
    to: float | None = None,
    *,
    start: float | None = None,
    given: OneOrMore[State] | None = None,
    by: str | None = None,
    markov: bool | None = None,
) -> pd.DataFrame:
    """The mean time that a person spends in each state, over all their stays.

    The errors allow for one person giving many stays.

    Parameters
    ----------
    to : float, optional
        Count up to this time; by default `follow_up`. With no horizon, a state in which
        somebody stays for ever has an infinite mean.
    start, given, by, markov
        As for `transition_probabilities`.

    Returns
    -------
    DataFrame
        ``estimate``, ``se``, ``lower`` and ``upper``, by state.
    """
    histories = unwrap(self)
    outline, landmark = histories.outline, Landmark.of(histories, start, given)
    to = _horizon(outline, to)
    if landmark is not None:
        landmark.check(np.array([to]), "to")
    if outline.complete and not markov:
        return estimate_table(histories, _time_in_states(outline, to, landmark), by)
    index = pd.Index(outline.states, name="state")
    groups = processes(histories, landmark, by, markov, robust=True, until=to)
    return stacked(
        {k: process.length_of_stay(to).table(index) for k, process in groups.items()}, by
    )


def sojourn_times(
    self: Front[HistoryTable], quantiles: Numbers = (0.25, 0.5, 0.75), *, by: str | None = None
) -> pd.DataFrame:
    """Quantiles of the length of one stay, by Kaplan–Meier, so that unfinished stays count.

    All stays count alike. The limits are clustered by person where somebody has two in the state.

    Parameters
    ----------
    quantiles : array-like, default the quartiles
        Shares between 0 and 1.
    by : str, optional
        A baseline column.

    Returns
    -------
    DataFrame
        A table of estimates by state and quantile. One that follow-up does not reach is
        infinite.
    """
    histories = unwrap(self)
    shares = np.atleast_1d(as_numbers("quantiles", quantiles))
    if shares.ndim != 1 or not np.all((shares > 0) & (shares < 1)):
        raise GemspyError(f"quantiles must lie strictly between 0 and 1; got {quantiles!r:.60}.")
    tables: dict[Label, pd.DataFrame] = {}
    groups = whole_groups(histories, by)
    repeated = revisited(groups.values())
    interval = by_person(histories.outline.interval, bool(repeated))
    for level, part in groups.items():
        states = np.unique(part.state)
        results = np.empty((len(states), 3, len(shares)))
        for result, state in zip(results, states, strict=True):
            result[:] = _quantiles(Spells.of(part, state, "reset"), shares, state in repeated)
        middle, lower, upper = results.swapaxes(0, 1)
        with np.errstate(invalid="ignore"):
            se = np.where(upper < np.inf, (upper - lower) / (2 * Z), np.inf)
        names = [histories.outline.states[state] for state in states]
        index = pd.MultiIndex.from_product([names, pd.Index(shares)], names=["state", "quantile"])
        tables[level] = Estimates(middle, se, lower, upper, interval).table(index)
    return stacked(tables, by)


def _quantiles(spells: Spells, shares: Array, clustered: bool) -> Array:
    """Estimates and Brookmeyer–Crowley limits: where the curve and its band cross each share."""
    times, events, at_risk = spells.risk_table(spells.target != NONE)
    survival = np.cumprod(1 - events / at_risk)
    variance = spells.variance(spells.target != NONE, clustered=clustered, survival=True)
    se = survival * np.sqrt(variance)
    bands = np.maximum.accumulate(1 - survival + Z * np.array([[0], [1], [-1]]) * se, axis=1)
    return np.array([np.append(times, np.inf)[np.searchsorted(b, shares - 1e-12)] for b in bands])
