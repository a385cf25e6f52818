"""Results from people who are simulated block by block, counted and dropped.

A report is an ordinary function of a cohort. It is given a stand-in, and is paused when an
estimator asks for totals. One pass over the people then gives the totals that all the reports are
waiting for, and they go on.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from gemspy._analysis.overview import CURVES
from gemspy._analysis.scenarios import Comparison, checked_models
from gemspy._analysis.screening.strategy import Screening
from gemspy._analysis.tally import summed
from gemspy._core.checks import GemspyError, unknown, whole_number
from gemspy._core.display import Displayed, people
from gemspy._core.parts import Part
from gemspy._core.streams import choose_seed
from gemspy._core.turns import ask, in_turns
from gemspy._engine.cohort import ArtCohort, GemsInputs
from gemspy._engine.plan import Plan, Request, make_plan
from gemspy._engine.run import Simulator, Workers, over_blocks, pilot
from gemspy._model.model import Model

#: The plans of some cohorts, and a count of a part of each.
Job = tuple[Sequence[Plan], Callable[[Sequence[Part]], Mapping[Any, Any]]]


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


def summarize_comparison(
    models: Mapping[str, Model | Screening],
    n: int,
    *,
    times: Any = None,
    reports: Mapping[str, Callable[[Comparison], Any]] | None = None,
    to: float = np.inf,
    seed: int | None = None,
    baseline: Any = None,
    initial_state: Any = None,
    elapsed: Any = None,
    start: Any = None,
    draws: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Summary:
    """`compare`, keeping only totals, so that memory does not grow with `n`.

    Parameters
    ----------
    models : dict
        As for `compare`.
    n, times, reports, to, seed, baseline, initial_state, elapsed, start, draws
        As for `Model.summarize`; each report is a function of a `Comparison`.
    workers, executor, progress
        As for `Model.simulate`.

    Returns
    -------
    Summary
    """
    request = Request(to, seed, baseline, initial_state, elapsed, start, draws)
    where = Workers(workers, executor, progress)
    return summarize(checked_models(models), n, request, where, times, reports, {})


def summarize(
    models: Model | dict[str, Model],
    n: Any,
    request: Request,
    workers: Workers,
    times: Any,
    reports: Any,
    options: Mapping[str, Any],
) -> Summary:
    """Run the reports on one model, or on scenarios."""
    n, seed = whole_number("The number of people n", n), choose_seed(request.seed)
    if not isinstance(reports := reports or {}, Mapping) or not all(
        map(callable, reports.values())
    ):
        raise GemspyError('reports must be like {"years": lambda cohort: cohort.length_of_stay()}.')
    if times is None and not reports:
        raise GemspyError("Say what to keep: give times=, reports=, or both.")
    if times is None and options.get("by") is not None:
        raise GemspyError("by= splits the curves, so give times=. A report takes a by= of its own.")
    passes = _Passes(workers)
    cohort = partial(_Passing.of, n=n, request=replace(request, seed=seed), passes=passes)
    subject = (
        cohort(models)
        if isinstance(models, Model)
        else Comparison({name: cohort(model) for name, model in models.items()})
    )
    curves = [partial(_curves, subject, name, times, options) for name in CURVES]
    results = passes.run([*curves, *(partial(report, subject) for report in reports.values())])
    return Summary(results[:2], dict(zip(reports, results[2:], strict=True)), n, seed)


def _curves(subject: Any, name: str, times: Any, options: Mapping[str, Any]) -> Any:
    return None if times is None else getattr(subject, name)(times, **options)


class _Passes:
    def __init__(self, workers: Workers) -> None:
        self.workers = workers

    def run(self, reports: Sequence[Callable[[], Any]]) -> list[Any]:
        return in_turns(reports, self._once)

    def totals(self, cohorts: Sequence[ArtCohort], count: Any) -> dict[Any, Any]:
        job = [cohort._plan for cohort in cohorts], count
        # A result's own methods, such as a breakdown of outcomes, may ask later.
        sums: dict[Any, Any] = ask(job, self._once)
        return sums

    def _once(self, jobs: Sequence[Job]) -> list[dict[Any, Any]]:
        if not jobs:
            return []
        plans = list({id(plan): plan for some, _ in jobs for plan in some}.values())
        for plan in plans:
            pilot(plan)
        positions = {id(plan): k for k, plan in enumerate(plans)}
        counts = [([positions[id(plan)] for plan in some], count) for some, count in jobs]
        sums: list[dict[Any, Any]] = [{} for _ in jobs]
        for block in over_blocks(plans, partial(_count, counts), self.workers):
            sums = [summed(pair) for pair in zip(sums, block, strict=True)]
        return sums


def _count(
    counts: Sequence[tuple[list[int], Any]], blocks: Sequence[Plan], simulate: Simulator
) -> list[dict[Any, Any]]:
    parts = [simulate(block).packed.unpacked(block) for block in blocks]
    with np.errstate(all="ignore"):
        return [count([parts[k] for k in positions]) for positions, count in counts]


class _Passing(ArtCohort):
    """A cohort whose people exist only while they are counted."""

    _in_memory, _kind = False, "Summary"

    def __init__(
        self, plan: Plan, baseline: pd.DataFrame, request: Request, passes: _Passes
    ) -> None:
        self._passes, self._stream = passes, passes.totals
        self._follow(plan, baseline, request, passes.workers)
        self._remember(GemsInputs(parameters=dict(plan.model.parameters)))

    @classmethod
    def of(cls, model: Model, n: int, request: Request, passes: _Passes) -> "_Passing":
        plan, baseline = make_plan(model, n, request)
        return cls(passes.workers.sharing(plan), baseline, request, passes)

    def _people(self) -> NoReturn:
        raise GemspyError(
            "A summary keeps no people, so a report can use only estimators that add up: curves, "
            "length_of_stay, summary, paths, rates, prevalence, person_time, mean_variables, "
            "outcomes and screening. For the others, use simulate."
        )

    _parts = _blocks = property(_people)

    def _display(self) -> "list[str | pd.DataFrame]":
        return [self._title()]

    def _under(self, model: Model) -> ArtCohort:
        return _Passing(self._plan.under(model), self._given, self._request, self._passes)

    def _again(self, model: Model, request: Request) -> ArtCohort:
        return self.of(model, self.size, request, self._passes)
