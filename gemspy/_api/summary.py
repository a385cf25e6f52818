"""Results from people who are simulated block by block, counted and dropped.

A report is an ordinary function of a cohort. It is given a cohort without people, and is paused
when an estimator asks for totals. One pass over the people then gives the totals that all the
reports are waiting for, and they go on.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import pandas as pd

from gemspy._api.cohort import Cohort
from gemspy._basics.checks import GemspyError, unknown
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Numbers
from gemspy._engine.request import Request
from gemspy._engine.streamed import SharedPasses, StreamedTable
from gemspy._estimators.probabilities import CurvesByGroup, StateProbabilities
from gemspy._random.keys import choose_seed
from gemspy._report.overview import CURVES
from gemspy._results.display import Displayed, people, shown

if TYPE_CHECKING:
    import gemspy

_Subject = TypeVar("_Subject")
_Curves: TypeAlias = StateProbabilities | CurvesByGroup | None
#: By name, functions of a cohort or of a comparison.
Reports: TypeAlias = Mapping[str, Callable[[_Subject], object]]


@entry_point
class Summary(Displayed):
    """The results of `Model.summarize` or `summarize_comparison`. Index it by a report's name.

    Attributes
    ----------
    transition_probabilities, cumulative_incidence : StateProbabilities or None
        At the times that were asked for; with `by`, or for scenarios, a `CurvesByGroup`.
    reports : dict
        What each report returned.
    size, seed : int
        The number of people, and the seed.

    Examples
    --------
    >>> import gemspy as gp
    >>> reports = {"stay": lambda cohort: cohort.length_of_stay()}
    >>> summary = gp.models.illness_death().summarize(1000, to=10, reports=reports, seed=1)
    >>> summary["stay"]["estimate"].round(1).tolist()
    [5.5, 1.7, 2.8]
    """

    def __init__(
        self, curves: Sequence[_Curves], reports: dict[str, Any], size: int, seed: int
    ) -> None:
        self.transition_probabilities, self.cumulative_incidence = curves
        self.reports = reports
        self.size = size
        self.seed = seed

    def __getitem__(self, name: str) -> Any:
        if name not in self.reports:
            raise KeyError(str(unknown("report", name, self.reports)))
        return self.reports[name]

    def _display(self) -> list[str | pd.DataFrame]:
        items: list[str | pd.DataFrame] = [f"Summary of {people(self.size)}, seed {self.seed}"]
        if self.transition_probabilities is not None:
            items += shown(self.transition_probabilities)
        if self.reports:
            items.append(f"Reports: {', '.join(map(str, self.reports))}")
        return items


def summarize_model(
    model: gemspy.Model,
    request: Request,
    times: Numbers | None,
    reports: Reports[Cohort] | None,
    by: str | None,
) -> Summary:
    """The curves and reports of one model's cohort, for `Model.summarize`."""
    if times is None and reports and by is not None:
        raise GemspyError("by= splits the curves, so give times=. A report takes a by= of its own.")
    return summarize(lambda cohort_of: cohort_of(model, request), request, times, reports, by=by)


def summarize(
    subject_of: Callable[[Callable[[gemspy.Model, Request], Cohort]], _Subject],
    request: Request,
    times: Numbers | None,
    reports: Reports[_Subject] | None,
    **options: str | None,
) -> Summary:
    """Compute curves and reports from cohorts that keep no people.

    Parameters
    ----------
    subject_of
        Builds what the reports are given, such as a cohort or a comparison. Its argument is a
        function that makes a cohort without people from a model and a request.
    request
        Gives the number of people, the seed that all the cohorts share, and the workers.
    times
        The times of the transition probabilities and cumulative incidences; None for no curves.
    reports
        Functions of the subject, by name.
    **options
        Further arguments for the subject's two methods that give curves.
    """
    reports = reports or {}
    if not isinstance(reports, Mapping) or not all(map(callable, reports.values())):
        raise GemspyError('reports must be like {"years": lambda cohort: cohort.length_of_stay()}.')
    if times is None and not reports:
        raise GemspyError("Say what to keep: give times=, reports=, or both.")
    seed = choose_seed(request.seed)
    passes = SharedPasses(request.workers)

    def cohort_of(model: gemspy.Model, cohort_request: Request) -> Cohort:
        seeded = replace(cohort_request, seed=seed)
        return Cohort(StreamedTable.of_request(unwrap(model), seeded, passes), model)

    subject = subject_of(cohort_of)

    def estimate_curves(method: str) -> _Curves:
        return None if times is None else getattr(subject, method)(times, **options)

    curve_tasks = [partial(estimate_curves, method) for method in CURVES]
    report_tasks = [partial(report, subject) for report in reports.values()]
    results: list[Any] = passes.run_reports([*curve_tasks, *report_tasks])
    curves = results[: len(CURVES)]
    report_results = dict(zip(reports, results[len(CURVES) :], strict=True))
    return Summary(curves=curves, reports=report_results, size=request.n, seed=seed)
