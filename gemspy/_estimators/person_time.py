"""Person-time, incidence rates and prevalence, by bands of time or age."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import Numbers, OneOrMore, State
from gemspy._basics.states import several, state_code
from gemspy._estimators.bands import Bands
from gemspy._estimators.incidence import GivenEvents, IncidenceRateCounter
from gemspy._estimators.ratios import of_ratios, ratio_sums
from gemspy._estimators.tally import Estimator, TableEstimator, estimate_table
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._histories.table import HistoryTable


def _state_codes(outline: Outline, states: OneOrMore[State] | None, name: str) -> Index:
    """The codes of the states in the argument `name`; by default all that are not absorbing."""
    if states is None:
        return np.flatnonzero(~outline.absorbing)
    return np.array([state_code(outline.states, state, name) for state in several(states)], np.intp)


def person_time(
    self: Front[HistoryTable],
    bands: Numbers | None = None,
    *,
    clock: str = "forward",
    by: str | None = None,
) -> pd.DataFrame:
    """The total time that was seen in each state that is not absorbing.

    Parameters
    ----------
    bands, clock, by
        As for `incidence_rates`.

    Returns
    -------
    DataFrame
        Bands by states.

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(100, to=10, seed=1)
    >>> cohort.person_time([0, 5, 10])["well"].round().tolist()
    [352.0, 134.0]
    """
    histories = unwrap(self)
    return estimate_table(histories, person_time_estimator(histories.outline, bands, clock), by)


def person_time_estimator(outline: Outline, bands: Numbers | None, clock: str) -> TableEstimator:
    """The estimator of the total time in each band and each state that is not absorbing."""
    periods = Bands.of(outline, bands, clock)
    transient = np.flatnonzero(~outline.absorbing)

    def count(part: Part) -> Array:
        totals = np.zeros((len(transient), len(periods.edges) - 1))
        for row, state in enumerate(transient):
            totals[row] = [
                lengths.sum() for _, lengths in periods.times_in(part, np.array([state]))
            ]
        return totals.T

    def finish(totals: Array) -> pd.DataFrame:
        columns = pd.Index([outline.states[state] for state in transient], name="state")
        return pd.DataFrame(totals, periods.index, columns)

    return Estimator(count, finish)


def incidence_rates(
    self: Front[HistoryTable],
    event: GivenEvents,
    bands: Numbers | None = None,
    *,
    at_risk: OneOrMore[State] | None = None,
    clock: str = "forward",
    per: float = 1.0,
    by: str | None = None,
) -> pd.DataFrame:
    """Events per person-time, with exact Poisson intervals.

    If somebody has the event more than once, the errors are clustered by person.

    Parameters
    ----------
    event : state, (from, to), name of a timer, or a list of those
        What to count. A state stands for every entry to it.
    bands : sequence of float, optional
        The edges of bands, each of which holds its first edge. By default there is one band.
    at_risk : state or list of states, optional
        Whose time and events count; by default the states in which the event can happen.
    clock : {"forward", "age"}, default "forward"
        Whether the bands divide the time since 0, or the age.
    per : float, default 1
        The amount of person-time, such as 100,000.
    by : str, optional
        A baseline column.

    Returns
    -------
    DataFrame
        A table of estimates by band, with ``events`` and ``person_time``. A band without
        person-time has NaN.

    Notes
    -----
    The exact limits are quantiles of the gamma distribution, as in R's ``survival::cipoisson``.
    With clustering or design weights they are approximate: the count is taken as the multiple of a
    Poisson count that has the variance of a ratio of sums over people.

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(1000, to=10, seed=1)
    >>> rates = cohort.incidence_rates("ill", [0, 5, 10], per=100)
    >>> rates["estimate"].round(1).tolist()
    [9.2, 17.4]
    """
    histories = unwrap(self)
    estimator = incidence_rates_estimator(histories.outline, event, bands, at_risk, clock, per)
    return estimate_table(histories, estimator, by)


def incidence_rates_estimator(
    outline: Outline,
    event: GivenEvents,
    bands: Numbers | None,
    at_risk: OneOrMore[State] | None,
    clock: str,
    per: float,
) -> TableEstimator:
    """The estimator of events per person-time, for the arguments of `incidence_rates`."""
    counter = IncidenceRateCounter(Bands.of(outline, bands, clock), event, at_risk, per)
    return Estimator(counter.count, counter.finish)


def prevalence(
    self: Front[HistoryTable],
    states: OneOrMore[State],
    bands: Numbers | None = None,
    *,
    among: OneOrMore[State] | None = None,
    clock: str = "forward",
    by: str | None = None,
) -> pd.DataFrame:
    """The share of person-time that is spent in some states: prevalence, averaged over a band.

    Parameters
    ----------
    states : state or list of states
        Those of the cases.
    among : state or list of states, optional
        The other states of the denominator; by default all that are not absorbing.
    bands, clock, by
        As for `incidence_rates`.

    Returns
    -------
    DataFrame
        A table of estimates by band, with the denominator's ``person_time``.

    Notes
    -----
    The error is the delta method's for a ratio of sums over people. The limits are Wilson's, at the
    sample size at which a plain proportion would have that error.

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(1000, to=10, seed=1)
    >>> cohort.prevalence("ill", [0, 5, 10])["estimate"].round(2).tolist()
    [0.13, 0.4]
    """
    histories = unwrap(self)
    estimator = prevalence_estimator(histories.outline, states, bands, among, clock)
    return estimate_table(histories, estimator, by)


def prevalence_estimator(
    outline: Outline,
    states: OneOrMore[State],
    bands: Numbers | None,
    among: OneOrMore[State] | None,
    clock: str,
) -> TableEstimator:
    """The estimator of the share of person-time that is spent in some states."""
    periods = Bands.of(outline, bands, clock)
    case_states = _state_codes(outline, states, "states")
    all_states = np.union1d(_state_codes(outline, among, "among"), case_states)

    def time_per_person(part: Part, codes: Index) -> Iterator[Array]:
        """For each band, each person's time in these states."""
        for person, lengths in periods.times_in(part, codes):
            yield np.bincount(person, lengths, part.n)

    def count(part: Part) -> Array:
        numerators = time_per_person(part, case_states)
        denominators = time_per_person(part, all_states)
        sums_by_band = [
            ratio_sums(periods, part, numerator, denominator)
            for numerator, denominator in zip(numerators, denominators, strict=True)
        ]
        return np.swapaxes(sums_by_band, 0, 1)

    def finish(totals: Array) -> pd.DataFrame:
        table = of_ratios(totals, outline).table(periods.index)
        denominators = totals[1]
        return table.assign(person_time=denominators.sum(axis=-1))

    return Estimator(count, finish)
