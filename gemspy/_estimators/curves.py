"""Occupancy and cumulative incidence, by the estimator that suits the histories."""

from typing import overload

from gemspy._basics.checks import GemspyError, as_times
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import Label, Numbers, OneOrMore, State
from gemspy._estimators.aalen_johansen import Process
from gemspy._estimators.hazards import revisited
from gemspy._estimators.landmark import Landmark
from gemspy._estimators.probabilities import CurvesByGroup, PosteriorProbabilities
from gemspy._estimators.shares import shares
from gemspy._estimators.tally import estimate, whole_groups
from gemspy._histories.table import HistoryTable
from gemspy._results.curves import INCIDENCE, OCCUPANCY


@overload
def transition_probabilities(
    self: Front[HistoryTable],
    times: Numbers,
    *,
    start: float | None = ...,
    given: OneOrMore[State] | None = ...,
    by: None = ...,
    markov: bool | None = ...,
) -> PosteriorProbabilities: ...
@overload
def transition_probabilities(
    self: Front[HistoryTable],
    times: Numbers,
    *,
    start: float | None = ...,
    given: OneOrMore[State] | None = ...,
    by: str,
    markov: bool | None = ...,
) -> CurvesByGroup: ...
def transition_probabilities(
    self: Front[HistoryTable],
    times: Numbers,
    *,
    start: float | None = None,
    given: OneOrMore[State] | None = None,
    by: str | None = None,
    markov: bool | None = None,
) -> PosteriorProbabilities | CurvesByGroup:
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

    Returns
    -------
    PosteriorProbabilities
        With `by`, a `CurvesByGroup`.
    """
    return _curves(unwrap(self), OCCUPANCY, times, start, given, by, markov)


@overload
def cumulative_incidence(
    self: Front[HistoryTable],
    times: Numbers,
    *,
    start: float | None = ...,
    given: OneOrMore[State] | None = ...,
    by: None = ...,
    markov: bool | None = ...,
) -> PosteriorProbabilities: ...
@overload
def cumulative_incidence(
    self: Front[HistoryTable],
    times: Numbers,
    *,
    start: float | None = ...,
    given: OneOrMore[State] | None = ...,
    by: str,
    markov: bool | None = ...,
) -> CurvesByGroup: ...
def cumulative_incidence(
    self: Front[HistoryTable],
    times: Numbers,
    *,
    start: float | None = None,
    given: OneOrMore[State] | None = None,
    by: str | None = None,
    markov: bool | None = None,
) -> PosteriorProbabilities | CurvesByGroup:
    """The share of people who have been in each state by each time, the first state included.

    The arguments and the result are those of `transition_probabilities`.
    """
    return _curves(unwrap(self), INCIDENCE, times, start, given, by, markov)


def overall_curves(histories: HistoryTable, kind: str, times: Numbers) -> PosteriorProbabilities:
    """The curves of all the people together."""
    curves = _curves(histories, kind, times, None, None, None, None)
    assert isinstance(curves, PosteriorProbabilities)
    return curves


def _curves(
    histories: HistoryTable,
    kind: str,
    times: Numbers,
    start: float | None,
    given: OneOrMore[State] | None,
    by: str | None,
    markov: bool | None,
) -> PosteriorProbabilities | CurvesByGroup:
    """Curves for everybody, or for each group."""
    outline, landmark = histories.outline, Landmark.of(histories, start, given)
    times = as_times(times, outline.follow_up)
    if landmark is not None:
        landmark.check(times)
    if outline.complete and not markov:
        results = estimate(histories, shares(outline, kind, times, landmark), by)
    else:
        results = {}
        # Such an estimate is right only for a Markov process, and then so is Greenwood's error.
        assumed = given is not None and (markov is None or markov)
        for level, process in processes(histories, landmark, by, markov, not assumed).items():
            values = process.occupancy(times) if kind == OCCUPANCY else process.incidence(times)
            results[level] = PosteriorProbabilities(times, outline.states, values, kind)
    return results[None] if by is None else CurvesByGroup(by, results)


def processes(
    histories: HistoryTable,
    landmark: Landmark | None,
    by: str | None,
    markov: bool | None,
    robust: bool,
) -> dict[Label, Process]:
    """The Aalen–Johansen process of each group. If robust, it allows for repeated stays."""
    outline = histories.outline
    if outline.draws:
        raise GemspyError(
            "The Aalen–Johansen estimator gives no band across parameter draws. Leave out "
            "markov=True, or simulate without draws=."
        )
    groups = whole_groups(histories, by)
    clustered = robust and bool(revisited(groups.values()))
    return {
        level: Process(part, outline, landmark, markov is None or markov, clustered)
        for level, part in groups.items()
    }
