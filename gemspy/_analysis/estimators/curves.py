"""Occupancy and cumulative incidence, by the estimator that suits the histories."""

from typing import Any

from gemspy._analysis.estimators.aalen_johansen import Process
from gemspy._analysis.estimators.shares import shares
from gemspy._analysis.frame import Frame, Landmark
from gemspy._analysis.tally import estimate, whole_groups
from gemspy._core.checks import GemspyError, as_times
from gemspy._core.curves import OCCUPANCY, CurvesByGroup, PosteriorProbabilities
from gemspy._core.histories import Histories


def curves(
    histories: Histories,
    kind: str,
    times: Any,
    start: float | None,
    given: Any,
    by: str | None,
    markov: bool | None,
) -> PosteriorProbabilities | CurvesByGroup:
    """Curves for everybody, or for each group."""
    frame, landmark = Frame.of(histories), Landmark.of(histories, start, given)
    times = as_times(times, frame.follow_up)
    if landmark is not None:
        landmark.check(times)
    if histories._complete and not markov:
        results = estimate(histories, shares(frame, kind, times, landmark), by)
    else:
        results = {}
        for level, process in processes(histories, landmark, by, markov).items():
            values = process.occupancy(times) if kind == OCCUPANCY else process.incidence(times)
            results[level] = PosteriorProbabilities(times, frame.states, values, kind)
    return results[None] if by is None else CurvesByGroup(by, results)


def processes(
    histories: Histories, landmark: Landmark | None, by: str | None, markov: bool | None
) -> dict[Any, Process]:
    """The Aalen–Johansen process of each group."""
    if histories._draws:
        raise GemspyError(
            "The Aalen–Johansen estimator gives no band across parameter draws. Leave out "
            "markov=True, or simulate without draws=."
        )
    frame = Frame.of(histories)
    return {
        level: Process(part, frame, landmark, markov is None or markov)
        for level, part in whole_groups(histories, by).items()
    }
