"""How long people spend in each state: in all, and in one stay."""

from typing import Any

import numpy as np
import pandas as pd

from gemspy._analysis.estimators.curves import processes
from gemspy._analysis.estimators.hazards import Spells
from gemspy._analysis.frame import Frame, Landmark
from gemspy._analysis.tally import Estimator, estimate, stacked, whole_groups
from gemspy._core.arrays import Array
from gemspy._core.checks import GemspyError, as_numbers, as_times, is_number
from gemspy._core.estimates import Estimates, Z, moments, of_means
from gemspy._core.histories import Histories
from gemspy._core.parts import Part
from gemspy._core.states import NONE


def horizon(frame: Frame, to: float | None) -> float:
    """Check the time up to which something is counted."""
    if to is None or (to == np.inf and frame.follow_up == np.inf):
        return frame.follow_up
    if not is_number(to):
        raise GemspyError(f"to must be one time; got {to!r:.60}.")
    return float(as_times(to, frame.follow_up, "to")[0])


def time_in_states(
    frame: Frame, to: float, landmark: Landmark | None = None
) -> Estimator[pd.DataFrame]:
    """The estimator of the mean time in each state, for people followed to the horizon."""
    count = len(frame.states)

    def count_part(part: Part) -> Array:
        if landmark is not None:
            part = part.landmark(landmark.time, landmark.given, frame.absorbing)
        if np.max(part.start, initial=0) > to:
            part = part.select(np.broadcast_to(part.start <= to, part.n))
        person, state, since = part.rests(frame.absorbing)
        person, state = np.append(part.person, person), np.append(part.state, state)
        lengths = np.append(np.minimum(part.exit, to) - part.entry, to - since).clip(0)
        times = np.bincount(state.astype(np.intp) * part.n + person, lengths, count * part.n)
        return moments(times.reshape(count, part.n), part.group, frame.draws)

    def finish(totals: Array) -> pd.DataFrame:
        if not totals[0].any():
            raise (landmark or Landmark(to, None)).nobody(frame.states)
        return of_means(totals, frame.interval).table(pd.Index(frame.states, name="state"))

    return Estimator(count_part, finish)


def length_of_stay(
    histories: Histories,
    to: float | None,
    start: float | None,
    given: Any,
    by: str | None,
    markov: bool | None,
) -> pd.DataFrame:
    """The mean time in each state."""
    frame, landmark = Frame.of(histories), Landmark.of(histories, start, given)
    to = horizon(frame, to)
    if landmark is not None:
        landmark.check(np.array([to]), "to")
    if histories._complete and not markov:
        return stacked(estimate(histories, time_in_states(frame, to, landmark), by), by)
    index = pd.Index(frame.states, name="state")
    groups = processes(histories, landmark, by, markov)
    return stacked(
        {k: process.length_of_stay(to).table(index) for k, process in groups.items()}, by
    )


def sojourn_times(histories: Histories, quantiles: Any, by: str | None) -> pd.DataFrame:
    """Kaplan–Meier quantiles of the length of a stay."""
    shares = np.atleast_1d(as_numbers("quantiles", quantiles))
    if shares.ndim != 1 or not np.all((shares > 0) & (shares < 1)):
        raise GemspyError(f"quantiles must lie strictly between 0 and 1; got {quantiles!r:.60}.")
    tables = {}
    for level, part in whole_groups(histories, by).items():
        states = np.unique(part.state)
        results = np.empty((len(states), 3, len(shares)))
        for result, state in zip(results, states, strict=True):
            result[:] = _quantiles(Spells.of(part, state, "reset"), shares)
        middle, lower, upper = results.swapaxes(0, 1)
        with np.errstate(invalid="ignore"):
            se = np.where(upper < np.inf, (upper - lower) / (2 * Z), np.inf)
        levels: list[Any] = [[histories._states[state] for state in states], shares]
        index = pd.MultiIndex.from_product(levels, names=["state", "quantile"])
        tables[level] = Estimates(middle, se, lower, upper, histories._interval).table(index)
    return stacked(tables, by)


def _quantiles(spells: Spells, shares: Array) -> Array:
    """Estimates and Brookmeyer–Crowley limits: where the curve and its band cross each share."""
    times, events, at_risk = spells.risk_table(spells.target != NONE)
    survival = np.cumprod(1 - events / at_risk)
    squares = spells.squares(spells.target != NONE, times)
    with np.errstate(all="ignore"):
        se = np.nan_to_num(survival * np.sqrt(np.cumsum(squares / at_risk / (at_risk - events))))
    bands = np.maximum.accumulate(1 - survival + Z * np.array([[0], [1], [-1]]) * se, axis=1)
    return np.array([np.append(times, np.inf)[np.searchsorted(b, shares - 1e-12)] for b in bands])
