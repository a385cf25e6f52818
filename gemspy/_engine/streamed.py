"""Cohorts whose people are simulated block by block, counted and dropped."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NoReturn, TypeAlias, TypeVar

import numpy as np

from gemspy._basics.checks import GemspyError
from gemspy._basics.inputs import Label
from gemspy._engine.plan import Plan, make_plan
from gemspy._engine.request import Request, Workers
from gemspy._engine.run import Simulator, over_blocks, pilot
from gemspy._engine.table import PlannedTable
from gemspy._histories.table import Count, HistoryTable, Total, summed
from gemspy._model.definition import Definition
from gemspy._workers.together import ask, run_together

_Result = TypeVar("_Result")
#: The plans of some cohorts, and a count of a part of each.
Job: TypeAlias = tuple[Sequence[Plan], Count[Total]]


class Passes:
    """Runs through the people that do all the counts which are waiting."""

    def __init__(self, workers: Workers) -> None:
        self.workers = workers

    def share(self, reports: Sequence[Callable[[], _Result]]) -> list[_Result]:
        """Call functions, pausing each at an estimator, until one pass can serve them all."""
        return run_together(reports, self._once)

    def totals(self, job: Job[Total]) -> dict[Label, Total]:
        """One job's sums. A result's own methods may ask later, and get a pass of their own."""
        return ask(job, self._once)

    def _once(self, jobs: Sequence[Job[Total]]) -> list[dict[Label, Total]]:
        if not jobs:
            return []
        plans = list({id(plan): plan for some, _ in jobs for plan in some}.values())
        for plan in plans:
            pilot(plan)
        positions = {id(plan): k for k, plan in enumerate(plans)}
        counts = [([positions[id(plan)] for plan in some], count) for some, count in jobs]
        sums: list[dict[Label, Total]] = [{} for _ in jobs]
        for block in over_blocks(plans, partial(_count, counts), self.workers):
            sums = [summed(pair) for pair in zip(sums, block, strict=True)]
        return sums


def _count(
    counts: Sequence[tuple[list[int], Count[Total]]], blocks: Sequence[Plan], simulate: Simulator
) -> list[Mapping[Label, Total]]:
    parts = [simulate(block).packed.unpacked(block) for block in blocks]
    with np.errstate(all="ignore"):
        return [count([parts[k] for k in positions]) for positions, count in counts]


class _Nobody(Sequence[NoReturn]):
    def __len__(self) -> NoReturn:
        raise GemspyError(
            "A summary keeps no people, so a report can use only estimators that add up: curves, "
            "length_of_stay, summary, paths, rates, prevalence, person_time, mean_variables, "
            "outcomes and screening. For the others, use simulate."
        )

    def __getitem__(self, key: object) -> NoReturn:
        self.__len__()


@dataclass(frozen=True, eq=False, kw_only=True)
class StreamedTable(PlannedTable):
    """A cohort whose people exist only while they are counted."""

    passes: Passes | None = None
    in_memory = False

    @classmethod
    def of_request(cls, model: Definition, request: Request, passes: Passes) -> "StreamedTable":
        """Check the request, and simulate nothing yet."""
        plan, baseline = make_plan(model, replace(request, workers=passes.workers))
        return replace(cls.of_run(plan, request, baseline, _Nobody()), passes=passes)

    def title(self, kind: str = "Summary") -> str:
        """What it is called in print."""
        return super().title(kind)

    def totals(self, tables: Sequence[HistoryTable], count: Count[Total]) -> dict[Label, Total]:
        """A count summed over the blocks as they are simulated."""
        assert self.passes is not None
        plans = [table.plan for table in tables if isinstance(table, PlannedTable)]
        return self.passes.totals((plans, count))

    def under(self, model: Definition) -> "StreamedTable":
        """The same people under another model with the same states."""
        table = self.of_run(self.plan.under(model), self.request, self.covariates, self.blocks)
        return replace(table, passes=self.passes)

    def without_draws(self, model: Definition) -> "StreamedTable":
        """The same people under a model whose parameters are certain."""
        assert self.passes is not None
        return self.of_request(model, replace(self.request, draws=None), self.passes)
