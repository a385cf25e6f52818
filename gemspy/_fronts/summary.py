"""Results from people who are simulated block by block, counted and dropped.

A report is an ordinary function of a cohort. It is given a cohort without people, and is paused when an
estimator asks for totals. One pass over the people then gives the totals that all the reports are
waiting for, and they go on.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from gemspy._basics.checks import GemspyError, unknown
from gemspy._basics.fronts import unwrap
from gemspy._engine.request import Request
from gemspy._engine.streamed import Passes, StreamedTable
from gemspy._fronts.cohort import ArtCohort
from gemspy._random.keys import choose_seed
from gemspy._report.overview import CURVES
from gemspy._results.display import Displayed, people

if TYPE_CHECKING:
    import gemspy


class Summary(Displayed):
    """The results of `Model.summarize` or `summarize_comparison`. Index it by a report's name.

    Attributes
    ----------
    transition_probabilities, cumulative_incidence : PosteriorProbabilities or None
        At the times that were asked for; with `by`, or for scenarios, a `CurvesByGroup`.
    reports : dict
        What each report returned.
    size, seed : int
        The number of people, and the seed.
    """

    def __init__(
        self, curves: Sequence[Any], reports: dict[str, Any], size: int, seed: int
    ) -> None:
        self.transition_probabilities, self.cumulative_incidence = curves
        self.reports, self.size, self.seed = reports, size, seed

    def __getitem__(self, name: str) -> Any:
        if name not in self.reports:
            raise KeyError(str(unknown("report", name, self.reports)))
        return self.reports[name]

    def _display(self) -> "list[str | pd.DataFrame]":
        items: list[str | pd.DataFrame] = [f"Summary of {people(self.size)}, seed {self.seed}"]
        if self.transition_probabilities is not None:
            items += self.transition_probabilities._display()
        return items + [f"Reports: {', '.join(map(str, self.reports))}"] * bool(self.reports)


def summarize_model(
    model: gemspy.Model, request: Request, times: Any, reports: Any, by: str | None
) -> Summary:
    """As `Model.summarize`."""
    if times is None and reports and by is not None:
        raise GemspyError("by= splits the curves, so give times=. A report takes a by= of its own.")
    return summarize(lambda cohort_of: cohort_of(model), request, times, reports, by=by)


def summarize(
    subject_of: Callable[[Callable[[gemspy.Model], ArtCohort]], Any],
    request: Request,
    times: Any,
    reports: Any,
    **options: str | None,
) -> Summary:
    """Run the reports on a subject, which is made of cohorts that keep no people."""
    if not isinstance(reports := reports or {}, Mapping) or not all(
        map(callable, reports.values())
    ):
        raise GemspyError('reports must be like {"years": lambda cohort: cohort.length_of_stay()}.')
    if times is None and not reports:
        raise GemspyError("Say what to keep: give times=, reports=, or both.")
    seed, passes = choose_seed(request.seed), Passes(request.workers)

    def cohort_of(model: gemspy.Model) -> ArtCohort:
        return ArtCohort(
            StreamedTable.of_request(unwrap(model), replace(request, seed=seed), passes), model
        )

    subject = subject_of(cohort_of)
    curves = [partial(_curves, subject, name, times, options) for name in CURVES]
    results = passes.share([*curves, *(partial(report, subject) for report in reports.values())])
    return Summary(results[:2], dict(zip(reports, results[2:], strict=True)), request.n, seed)


def _curves(subject: Any, name: str, times: Any, options: Mapping[str, Any]) -> Any:
    return None if times is None else getattr(subject, name)(times, **options)
