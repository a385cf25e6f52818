"""How long people spend in each state: the restricted mean, and quantiles of a single stay."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, as_numbers, as_times, is_number
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import Label, Numbers, OneOrMore, State
from gemspy._basics.states import NONE
from gemspy._estimators.curves import aalen_johansen_by_group
from gemspy._estimators.landmark import Landmark
from gemspy._estimators.risk_sets import RiskIntervals, states_with_repeated_stays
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
from gemspy._results.estimates import (
    Estimates,
    Z,
    moments,
    note_clustering,
    of_means,
    pseudo_values,
)

#: A Kaplan–Meier curve is a long product, so it may miss by this much a level that it has reached.
_LEVEL_TOLERANCE = 1e-12


def _horizon(outline: Outline, to: float | None) -> float:
    """Check the argument ``to``. None stands for the end of follow-up."""
    if to is None or (to == np.inf and outline.follow_up == np.inf):
        return outline.follow_up
    if not is_number(to):
        raise GemspyError(f"to must be one time; got {to!r:.60}.")
    return float(as_times(to, outline.follow_up, "to")[0])


def _time_in_states(outline: Outline, to: float, landmark: Landmark | None) -> TableEstimator:
    """The estimator of the mean time in each state, for people followed to the horizon."""
    n_states = len(outline.states)

    def count(part: Part) -> Array:
        if landmark is not None:
            part = part.landmark(landmark.time, landmark.given, outline.absorbing)
        if np.max(part.start, initial=0) > to:
            part = part.select(np.broadcast_to(part.start <= to, part.n))
        # The time in an absorbing state has no row, so it is appended to the stays.
        absorbed, absorbing_state, absorbed_at = part.absorptions(outline.absorbing)
        person = np.append(part.person, absorbed)
        state = np.append(part.state, absorbing_state)
        lengths = np.append(np.minimum(part.exit, to) - part.entry, to - absorbed_at).clip(0)
        times = np.bincount(state.astype(np.intp) * part.n + person, lengths, n_states * part.n)
        values = pseudo_values(times.reshape(n_states, part.n), part.weight)
        return moments(values, part.group, outline.draws)

    def finish(totals: Array) -> pd.DataFrame:
        head_counts = totals[0]
        if not head_counts.any():
            raise (landmark or Landmark(to, given=None)).empty_error(outline.states)
        return of_means(totals, outline.interval).table(pd.Index(outline.states, name="state"))

    return Estimator(count, finish)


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

    Notes
    -----
    This is the restricted mean time in each state. With censoring or late entry it is the exact
    area under the Aalen–Johansen curve, and otherwise a plain mean. The interval is the normal one.

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(1000, to=10, seed=1)
    >>> cohort.length_of_stay()["estimate"].round(1).to_dict()
    {'well': 5.5, 'ill': 1.7, 'dead': 2.8}
    """
    histories = unwrap(self)
    outline = histories.outline
    landmark = Landmark.of(histories, start, given)
    to = _horizon(outline, to)
    if landmark is not None:
        landmark.check(np.array([to]), "to")
    if outline.complete and not markov:
        return estimate_table(histories, _time_in_states(outline, to, landmark), by)
    estimators = aalen_johansen_by_group(
        histories, landmark, by, markov=markov is None or markov, robust=True, until=to
    )
    index = pd.Index(outline.states, name="state")
    tables = {level: one.length_of_stay(to).table(index) for level, one in estimators.items()}
    return stacked(tables, by)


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

    Notes
    -----
    A quantile is the first time at which the Kaplan–Meier curve reaches its level. Its limits are
    the times at which the curve's pointwise band does so, as in R's ``survival::quantile.survfit``.
    The band is the plain one, and ``se`` is the interval's width divided by 2 × 1.96.

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(1000, to=10, seed=1)
    >>> cohort.sojourn_times(0.5)["estimate"].round(1).to_dict()
    {('well', 0.5): 5.3, ('ill', 0.5): 2.5}
    """
    histories = unwrap(self)
    probabilities = np.atleast_1d(as_numbers("quantiles", quantiles))
    if probabilities.ndim != 1 or not np.all((probabilities > 0) & (probabilities < 1)):
        raise GemspyError(f"quantiles must lie strictly between 0 and 1; got {quantiles!r:.60}.")
    groups = whole_groups(histories, by)
    repeated = states_with_repeated_stays(groups.values())
    interval = note_clustering(histories.outline.interval, bool(repeated))
    tables: dict[Label, pd.DataFrame] = {}
    for level, part in groups.items():
        states = np.unique(part.state)
        results = np.empty((3, len(states), len(probabilities)))
        for position, state in enumerate(states):
            spells = RiskIntervals.of(part, state, "reset")
            results[:, position] = _quantiles(spells, probabilities, clustered=state in repeated)
        estimate, lower, upper = results
        with np.errstate(invalid="ignore"):
            se = np.where(upper < np.inf, (upper - lower) / (2 * Z), np.inf)
        names = [histories.outline.states[state] for state in states]
        index = pd.MultiIndex.from_product(
            [names, pd.Index(probabilities)], names=["state", "quantile"]
        )
        tables[level] = Estimates(estimate, se, lower, upper, interval).table(index)
    return stacked(tables, by)


def _quantiles(spells: RiskIntervals, probabilities: Array, *, clustered: bool) -> Array:
    """Kaplan–Meier quantiles, and their lower and upper limits, as (3, probabilities).

    The limits are Brookmeyer and Crowley's: the times at which the band crosses each probability.
    """
    ended = spells.target != NONE
    times, events, at_risk = spells.risk_table(ended)
    survival = np.cumprod(1 - events / at_risk)
    se = survival * np.sqrt(spells.variance(ended, clustered=clustered, survival=True))
    distribution = 1 - survival
    times_or_never = np.append(times, np.inf)
    crossings = []
    # The upper edge of the band crosses first, so it gives the lower limit.
    for curve in (distribution, distribution + Z * se, distribution - Z * se):
        rising = np.maximum.accumulate(curve)
        crossings.append(times_or_never[np.searchsorted(rising, probabilities - _LEVEL_TOLERANCE)])
    return np.array(crossings)
