"""Cohorts that keep no people: each block is simulated, counted and dropped.

An estimator's *count* turns a block into totals that add up over blocks. A *pass* simulates every
block once, and applies all the counts that are waiting for it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NoReturn, TypeAlias, TypeVar

import numpy as np

from gemspy._basics.checks import GemspyError
from gemspy._basics.inputs import Label
from gemspy._engine.plan import Plan, make_plan
from gemspy._engine.request import Request, Workers
from gemspy._engine.run import BlockSimulator, map_blocks, run_pilot
from gemspy._engine.table import PlannedTable
from gemspy._histories.table import Count, HistoryTable, Total, summed
from gemspy._model.definition import Definition
from gemspy._workers.batching import ask, run_batched

_Result = TypeVar("_Result")
#: The plans of some scenarios, and a count that takes the same block of each.
_CountJob: TypeAlias = tuple[Sequence[Plan], Count[Total]]


class SharedPasses:
    """Lets several estimators share each pass over the people."""

    def __init__(self, workers: Workers) -> None:
        self.workers = workers

    def run_reports(self, reports: Sequence[Callable[[], _Result]]) -> list[_Result]:
        """Call the reports, pausing each at `totals` until one pass can serve them all."""
        return run_batched(reports, self._run_pass)

    def totals(self, plans: Sequence[Plan], count: Count[Total]) -> dict[Label, Total]:
        """A count summed over all blocks. Outside `run_reports`, it gets a pass of its own."""
        return ask((plans, count), self._run_pass)

    def _run_pass(self, jobs: Sequence[_CountJob[Total]]) -> list[dict[Label, Total]]:
        """Simulate each distinct plan of the jobs once, and return each job's totals."""
        if not jobs:
            return []
        plans_by_id = {id(plan): plan for job_plans, _ in jobs for plan in job_plans}
        plans = list(plans_by_id.values())
        for plan in plans:
            run_pilot(plan)
        position_of = {plan_id: position for position, plan_id in enumerate(plans_by_id)}
        counts = []
        for job_plans, count in jobs:
            positions = [position_of[id(plan)] for plan in job_plans]
            counts.append((positions, count))
        totals: list[dict[Label, Total]] = [{} for _ in jobs]
        for block_totals in map_blocks(plans, partial(_count_block, counts), self.workers):
            totals = [summed(pair) for pair in zip(totals, block_totals, strict=True)]
        return totals


def _count_block(
    counts: Sequence[tuple[list[int], Count[Total]]],
    scenarios: Sequence[Plan],
    simulate: BlockSimulator,
) -> list[Mapping[Label, Total]]:
    """Simulate one block in every scenario, and apply each count to those at its positions."""
    parts = [simulate(plan).packed.unpacked(plan) for plan in scenarios]
    with np.errstate(all="ignore"):
        return [count([parts[k] for k in positions]) for positions, count in counts]


class _NoBlocks(Sequence[NoReturn]):
    """Stands for the blocks that a summary does not keep. Reading it raises an error."""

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
    """A cohort whose people exist only while they are counted, as in `Model.summarize`."""

    passes: SharedPasses | None = None
    in_memory = False

    @classmethod
    def of_request(
        cls, model: Definition, request: Request, passes: SharedPasses
    ) -> "StreamedTable":
        """Check a request and make its cohort, without simulating anybody yet."""
        plan, baseline = make_plan(model, replace(request, workers=passes.workers))
        table = cls.of_run(plan, request, baseline, _NoBlocks())
        return replace(table, passes=passes)

    def title(self, kind: str = "Summary") -> str:
        """The first line of the printed cohort."""
        return super().title(kind)

    def totals(self, tables: Sequence[HistoryTable], count: Count[Total]) -> dict[Label, Total]:
        """A count summed over the blocks of some scenarios' `tables`, as they are simulated."""
        assert self.passes is not None
        plans = [table.plan for table in tables if isinstance(table, PlannedTable)]
        return self.passes.totals(plans, count)

    def under(self, model: Definition) -> "StreamedTable":
        """The same people under another model with the same states."""
        table = self.of_run(self.plan.under(model), self.request, self.covariates, self.blocks)
        return replace(table, passes=self.passes)

    def without_draws(self, model: Definition) -> "StreamedTable":
        """The same people under a model whose parameters are certain."""
        assert self.passes is not None
        return self.of_request(model, replace(self.request, draws=None), self.passes)
