"""Occupancy and cumulative incidence, by the estimator that suits the histories."""

from __future__ import annotations

from functools import cache, partial
from typing import overload

import numpy as np

from gemspy._basics.arrays import Times
from gemspy._basics.checks import GemspyError, as_times, warn
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import Label, Numbers, OneOrMore, State
from gemspy._basics.states import NONE
from gemspy._basics.times import latest
from gemspy._estimators.aalen_johansen import Process
from gemspy._estimators.hazards import revisited
from gemspy._estimators.jumps import MOST_STEPS, cycle_steps, steps_within
from gemspy._estimators.landmark import Landmark
from gemspy._estimators.probabilities import CurvesByGroup, StateProbabilities
from gemspy._estimators.shares import shares
from gemspy._estimators.tally import estimate, whole_groups
from gemspy._histories.parts import Part
from gemspy._histories.table import HistoryTable
from gemspy._results.curves import INCIDENCE, OCCUPANCY, TimeAxis
from gemspy._results.estimates import SAMPLING, Estimates
from gemspy._results.grouping import GivenGroups, Grouping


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
    """
    return _curves(unwrap(self), OCCUPANCY, times, start, given, by, markov, states)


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

    The arguments and the result are those of `transition_probabilities`. A group's curve is the
    share who have been in any of its states.
    """
    return _curves(unwrap(self), INCIDENCE, times, start, given, by, markov, states)


def overall_curves(histories: HistoryTable, kind: str, times: Numbers) -> StateProbabilities:
    """The curves of all the people together."""
    curves = _curves(histories, kind, times, None, None, None, None)
    assert isinstance(curves, StateProbabilities)
    return curves


def _curves(
    histories: HistoryTable,
    kind: str,
    times: Numbers,
    start: float | None,
    given: OneOrMore[State] | None,
    by: str | None,
    markov: bool | None,
    states: GivenGroups | None = None,
) -> StateProbabilities | CurvesByGroup:
    """Curves for everybody, or for each group."""
    outline, landmark = histories.outline, Landmark.of(histories, start, given)
    times = as_times(times, outline.follow_up)
    if landmark is not None:
        landmark.check(times)
    grouping = Grouping.of(outline.states, states)
    # Such an estimate is right only for a Markov process, and then so is Greenwood's error.
    assumed = given is not None and (markov is None or markov)
    counted = outline.complete and not markov

    @cache
    def each() -> dict[Label, Process]:
        robust = not (assumed or counted)
        return processes(histories, landmark, by, not counted and markov, robust, times.max())

    def at(level: Label, when: Times) -> Estimates:
        process = each()[level]
        if counted:
            plain = shares(outline, kind, when, grouping=grouping)
            part = whole_groups(histories, by)[level] if landmark is None else process.present
            return unwrap(plain.finish(plain.count(part))).values
        return (process.occupancy if kind == OCCUPANCY else process.incidence)(when, grouping)

    def steps(level: Label) -> tuple[Times, Estimates]:
        process = each()[level]
        # Each time costs clustered errors a pass over the people.
        most = MOST_STEPS // 4 if process.clustered else MOST_STEPS
        when = steps_within(times, process.part.exit[process.part.target != NONE], most)
        return when, at(level, when)

    def axis(level: Label) -> TimeAxis:
        if outline.interval != SAMPLING and cycle_steps(outline, times) is None:
            return TimeAxis(outline.unit)
        return TimeAxis(
            *(outline.unit, True, cache(partial(steps, level))),
            lambda when: each()[level].at_risk(when, grouping),
        )

    if counted:
        results = estimate(histories, shares(outline, kind, times, landmark, grouping=grouping), by)
    if not counted or outline.interval == SAMPLING:
        found = (
            {k: unwrap(results[k]).values for k in results}
            if counted
            else {k: at(k, times) for k in each()}
        )
        results = {
            level: StateProbabilities(times, grouping.names, values, kind, axis(level))
            for level, values in found.items()
        }
    return results[None] if by is None else CurvesByGroup(by, results)


def processes(
    histories: HistoryTable,
    landmark: Landmark | None,
    by: str | None,
    markov: bool | None,
    robust: bool,
    until: float,
) -> dict[Label, Process]:
    """The Aalen–Johansen process of each group. If robust, it allows for repeated stays."""
    outline = histories.outline
    if outline.draws:
        raise GemspyError(
            "The Aalen–Johansen estimator gives no band across parameter draws. Leave out "
            "markov=True, or simulate without draws=."
        )
    groups = whole_groups(histories, by)
    if by is not None and not outline.complete:
        _notice_early_ends(groups, by, until)
    clustered = robust and bool(revisited(groups.values()))
    return {
        level: Process(part, outline, landmark, markov is None or markov, clustered)
        for level, part in groups.items()
    }


def _notice_early_ends(groups: dict[Label, Part], by: str, until: float) -> None:
    """Point out the groups whose follow-up ends before a time, with somebody censored."""
    ends = {}
    for level, part in groups.items():
        last = part.exit.max(initial=0)
        if latest(last) < until and np.any(part.target[latest(part.exit) >= last] == NONE):
            ends[level] = last
    if ends:
        first = min(ends, key=ends.__getitem__)
        others = f", and {len(ends) - 1} more before {until:g}" if len(ends) > 1 else ""
        warn(
            f"Of the groups by {by!r}, {first!r} was last seen at {ends[first]:.6g}{others}. "
            "Its last shares are only carried forward, so compare the groups up to that time."
        )
