"""State occupancy and cumulative incidence curves, by the estimator that suits the histories.

If everybody is followed to the horizon, the curves are plain proportions (`shares`). Under
censoring, delayed entry or design weights they are Aalen–Johansen estimates (`aalen_johansen`).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import overload

import numpy as np

from gemspy._basics.arrays import Times
from gemspy._basics.checks import GemspyError, as_times, warn
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import Label, Numbers, OneOrMore, State
from gemspy._basics.states import NONE
from gemspy._basics.times import latest
from gemspy._estimators.aalen_johansen import AalenJohansen
from gemspy._estimators.jumps import MAX_PLOTTED_STEPS, cycle_steps, steps_within
from gemspy._estimators.landmark import Landmark
from gemspy._estimators.probabilities import CurvesByGroup, StateProbabilities
from gemspy._estimators.risk_sets import states_with_repeated_stays
from gemspy._estimators.shares import shares
from gemspy._estimators.tally import estimate, whole_groups
from gemspy._histories.parts import Part
from gemspy._histories.table import HistoryTable
from gemspy._results.curves import INCIDENCE, OCCUPANCY, TimeAxis
from gemspy._results.estimates import SAMPLING, Estimates
from gemspy._results.grouping import GivenGroups, Grouping
from gemspy._workers.memory import require_memory_for_times


@overload
def transition_probabilities(
    self: Front[HistoryTable],
    times: Numbers,
    *,
    start: float | None = ...,
    given: OneOrMore[State] | None = ...,
    by: None = ...,
    markov: bool | None = ...,
    states: GivenGroups | None = ...,
) -> StateProbabilities: ...
@overload
def transition_probabilities(
    self: Front[HistoryTable],
    times: Numbers,
    *,
    start: float | None = ...,
    given: OneOrMore[State] | None = ...,
    by: str,
    markov: bool | None = ...,
    states: GivenGroups | None = ...,
) -> CurvesByGroup: ...
def transition_probabilities(
    self: Front[HistoryTable],
    times: Numbers,
    *,
    start: float | None = None,
    given: OneOrMore[State] | None = None,
    by: str | None = None,
    markov: bool | None = None,
    states: GivenGroups | None = None,
) -> StateProbabilities | CurvesByGroup:
    """The share of people in each state. A move at exactly a time counts.

    With censoring or late entry this is the Aalen–Johansen estimate. Its errors are
    Greenwood's, or clustered by person if somebody has two stays in one state, unless `given`
    and `markov` assume a Markov process.

    Parameters
    ----------
    times : array-like
        When, up to `follow_up`.
    start : float, optional
        Begin at this time. Without `given`, the shares then are those of the whole cohort.
    given : state or list of states, optional
        Condition on being there at `start`.
    by : str, optional
        A baseline column; each of its values gets its own curves.
    markov : bool, optional
        How to condition. False follows only those who were there at `start` (landmarking),
        which is valid for any process. True pools everybody's moves, which is more precise
        but assumes a Markov process. The default is True if there is censoring or late
        entry, and otherwise False.
    states : dict, optional
        Groups of states that get one curve each, as in ``{"alive": ["well", "ill"]}``. The other
        states keep their own.

    Returns
    -------
    StateProbabilities
        With `by`, a `CurvesByGroup`.

    Notes
    -----
    The Aalen–Johansen estimate multiplies the empirical transition matrices at the event times,
    and its clustered errors are the infinitesimal jackknife, both as in R's ``survival::survfit``.
    With ``markov=False`` it is the landmark estimator of Putter and Spitoni, as in R's
    ``mstate::LMAJ``. The band is Wilson's score interval at each time, for the sample size at which
    a plain proportion would have the same variance.

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(1000, to=10, seed=1)
    >>> curves = cohort.transition_probabilities([5, 10])
    >>> curves.probabilities.loc[5].round(2).to_dict()
    {'well': 0.52, 'ill': 0.2, 'dead': 0.28}

    The same for those who are ill at time 5:

    >>> curves = cohort.transition_probabilities([10], start=5, given="ill")
    >>> curves.probabilities.loc[10].round(2).to_dict()
    {'well': 0.0, 'ill': 0.36, 'dead': 0.64}
    """
    return _curves(
        unwrap(self),
        OCCUPANCY,
        times,
        start=start,
        given=given,
        by=by,
        markov=markov,
        states=states,
    )


@overload
def cumulative_incidence(
    self: Front[HistoryTable],
    times: Numbers,
    *,
    start: float | None = ...,
    given: OneOrMore[State] | None = ...,
    by: None = ...,
    markov: bool | None = ...,
    states: GivenGroups | None = ...,
) -> StateProbabilities: ...
@overload
def cumulative_incidence(
    self: Front[HistoryTable],
    times: Numbers,
    *,
    start: float | None = ...,
    given: OneOrMore[State] | None = ...,
    by: str,
    markov: bool | None = ...,
    states: GivenGroups | None = ...,
) -> CurvesByGroup: ...
def cumulative_incidence(
    self: Front[HistoryTable],
    times: Numbers,
    *,
    start: float | None = None,
    given: OneOrMore[State] | None = None,
    by: str | None = None,
    markov: bool | None = None,
    states: GivenGroups | None = None,
) -> StateProbabilities | CurvesByGroup:
    """The share of people who have been in each state by each time, the first state included.

    Parameters
    ----------
    times, start, given, by, markov
        As for `transition_probabilities`.
    states : dict, optional
        Groups of states that get one curve each: the share who have been in any of its states.

    Returns
    -------
    StateProbabilities
        With `by`, a `CurvesByGroup`.

    Notes
    -----
    With censoring or late entry, each curve is the Aalen–Johansen estimate of being in its state
    once that state is made absorbing. The other moves are competing risks.

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(1000, to=10, seed=1)
    >>> cohort.cumulative_incidence([5, 10]).probabilities["ill"].round(2).tolist()
    [0.35, 0.64]
    """
    return _curves(
        unwrap(self),
        INCIDENCE,
        times,
        start=start,
        given=given,
        by=by,
        markov=markov,
        states=states,
    )


def overall_curves(histories: HistoryTable, kind: str, times: Numbers) -> StateProbabilities:
    """The curves of all the people together. `kind` is `OCCUPANCY` or `INCIDENCE`."""
    curves = _curves(histories, kind, times)
    assert isinstance(curves, StateProbabilities)
    return curves


def _curves(
    histories: HistoryTable,
    kind: str,
    times: Numbers,
    *,
    start: float | None = None,
    given: OneOrMore[State] | None = None,
    by: str | None = None,
    markov: bool | None = None,
    states: GivenGroups | None = None,
) -> StateProbabilities | CurvesByGroup:
    """Check the user's arguments, and estimate curves for everybody or for each group."""
    outline = histories.outline
    landmark = Landmark.of(histories, start, given)
    times = as_times(times, outline.follow_up)
    if landmark is not None:
        landmark.check(times)
    estimation = _CurveEstimation(
        histories=histories,
        kind=kind,
        times=times,
        landmark=landmark,
        by=by,
        markov=markov,
        grouping=Grouping.of(outline.states, states),
    )
    curves = estimation.curves()
    return curves[None] if by is None else CurvesByGroup(by, curves)


@dataclass(kw_only=True, eq=False)
class _CurveEstimation:
    """One request for curves. A plot comes back to it for the jumps and the numbers at risk.

    A ``level`` is a value of the column `by`, or None if there are no groups.
    """

    histories: HistoryTable
    #: `OCCUPANCY` or `INCIDENCE`.
    kind: str
    times: Times
    landmark: Landmark | None
    by: str | None
    markov: bool | None
    grouping: Grouping

    def curves(self) -> dict[Label, StateProbabilities]:
        """The curves of each group at the wanted times."""
        outline = self.histories.outline
        if self._plain_proportions:
            estimator = shares(
                outline, self.kind, self.times, self.landmark, grouping=self.grouping
            )
            results = estimate(self.histories, estimator, self.by)
            if outline.interval != SAMPLING:
                return results
            # Observed people's curves are drawn as steps, which needs another time axis.
            values = {level: unwrap(curves).values for level, curves in results.items()}
        else:
            n_figures = len(self.times) * len(outline.states) * len(self._estimators)
            require_memory_for_times(len(self.times), n_figures)
            values = {level: self._at(level, self.times) for level in self._estimators}
        names = self.grouping.names
        return {
            level: StateProbabilities(self.times, names, estimates, self.kind, self._axis(level))
            for level, estimates in values.items()
        }

    @property
    def _plain_proportions(self) -> bool:
        """Whether it is enough to count the people in each state."""
        return self.histories.outline.complete and not self.markov

    @cached_property
    def _estimators(self) -> dict[Label, AalenJohansen]:
        """Each group's Aalen–Johansen estimator. Plain proportions need it only for a plot."""
        if self._plain_proportions:
            markov = False
            robust = False
        else:
            markov = self.markov is None or self.markov
            # A pooled estimate with given= is right only for a Markov process, and then so is
            # Greenwood's error.
            conditional = self.landmark is not None and self.landmark.given is not None
            robust = not (conditional and markov)
        return aalen_johansen_by_group(
            self.histories,
            self.landmark,
            self.by,
            markov=markov,
            robust=robust,
            until=self.times.max(),
        )

    def _at(self, level: Label, times: Times) -> Estimates:
        """One group's estimates at any times."""
        estimates = self._estimate(level, times)
        if self.landmark is None:
            return estimates
        return self.landmark.exact_where_ruled_out(estimates, self.histories.outline, self.grouping)

    def _estimate(self, level: Label, times: Times) -> Estimates:
        """One group's plain proportions or Aalen–Johansen estimates."""
        estimator = self._estimators[level]
        if self._plain_proportions:
            if self.landmark is None:
                part = whole_groups(self.histories, self.by)[level]
            else:
                part = estimator.initial_sample
            proportions = shares(self.histories.outline, self.kind, times, grouping=self.grouping)
            return unwrap(proportions.finish(proportions.count(part))).values
        if self.kind == OCCUPANCY:
            return estimator.occupancy(times, self.grouping)
        return estimator.incidence(times, self.grouping)

    def _at_jumps(self, level: Label) -> tuple[Times, Estimates]:
        """The times at which one group's curves visibly jump, and the estimates at those."""
        estimator = self._estimators[level]
        # Each time costs clustered errors a pass over the people.
        most = MAX_PLOTTED_STEPS // 4 if estimator.clustered else MAX_PLOTTED_STEPS
        move_times = estimator.part.exit[estimator.part.target != NONE]
        jump_times = steps_within(self.times, move_times, most)
        return jump_times, self._at(level, jump_times)

    def _axis(self, level: Label) -> TimeAxis:
        """How to draw one group's curves: as steps for observed people and for cycles."""
        outline = self.histories.outline
        if outline.interval != SAMPLING and cycle_steps(outline, self.times) is None:
            return TimeAxis(unit=outline.unit)
        return TimeAxis(
            unit=outline.unit,
            stepwise=True,
            steps=cache(partial(self._at_jumps, level)),
            at_risk=lambda times: self._estimators[level].at_risk(times, self.grouping),
        )


def aalen_johansen_by_group(
    histories: HistoryTable,
    landmark: Landmark | None,
    by: str | None,
    *,
    markov: bool,
    robust: bool,
    until: float,
) -> dict[Label, AalenJohansen]:
    """The Aalen–Johansen estimator of each group, or of everybody under the key None.

    If `robust`, the errors are clustered by person as soon as somebody has two stays in a state.
    A group whose follow-up ends before `until` causes a warning.
    """
    outline = histories.outline
    if outline.draws:
        raise GemspyError(
            "The Aalen–Johansen estimator gives no band across parameter draws. Leave out "
            "markov=True, or simulate without draws=."
        )
    groups = whole_groups(histories, by)
    if by is not None and not outline.complete:
        _warn_of_short_follow_up(groups, by, until)
    clustered = robust and bool(states_with_repeated_stays(groups.values()))
    return {
        level: AalenJohansen(part, outline, landmark, markov=markov, clustered=clustered)
        for level, part in groups.items()
    }


def _warn_of_short_follow_up(groups: dict[Label, Part], by: str, until: float) -> None:
    """Warn of the groups whose follow-up ends before `until` with somebody censored."""
    ends = {}
    for level, part in groups.items():
        last = part.exit.max(initial=0)
        if latest(last) < until and np.any(part.target[latest(part.exit) >= last] == NONE):
            ends[level] = last
    if ends:
        first = min(ends, key=ends.__getitem__)
        others = f"; in all, {len(ends)} groups end before {until:g}" if len(ends) > 1 else ""
        warn(
            f"Of the groups by {by!r}, {first!r} was last seen at {ends[first]:.6g}{others}. "
            "Its last shares are only carried forward, so compare the groups up to that time."
        )
