"""The value behind `Cohort`, and the run that makes it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self, TypeVar

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, spread
from gemspy._basics.checks import GemspyError, listed, whole_number
from gemspy._engine.packed import Packed
from gemspy._engine.plan import Plan, initial_states, make_plan
from gemspy._engine.request import FirstStates, Request
from gemspy._engine.run import require_room, simulate_parts
from gemspy._functions.function import Function
from gemspy._histories.outline import Outline
from gemspy._histories.parts import LazyParts, Part
from gemspy._histories.table import HistoryTable
from gemspy._model.definition import Definition
from gemspy._model.drawing import draw_for_people, draws_frame
from gemspy._model.population import GivenBaseline
from gemspy._people.baseline import BaselineTable, baseline_frame
from gemspy._results.display import people

_Name = TypeVar("_Name")


def simulate(model: Definition, request: Request) -> "PlannedTable":
    """Simulate a cohort, and keep it in memory."""
    require_room(request.n)
    plan, baseline = make_plan(model, request)
    return PlannedTable.of_run(plan, request, baseline, simulate_parts(plan, request.workers))


@dataclass(frozen=True, eq=False, kw_only=True)
class SimulatedTable(HistoryTable):
    """The histories of simulated people, wherever they are kept."""

    seed: int
    #: The parameter draws that people share.
    group_draws: Mapping[str, Array] = field(default_factory=dict)

    def planned(self) -> "PlannedTable":
        """Itself, if it knows how it was simulated."""
        raise GemspyError(
            "A cohort on disk cannot be enlarged or screened. Simulate anew with "
            f"seed={self.seed}, which gives the same people; for screening, use the model of "
            "Screening.add_to."
        )

    def needed_model(self, what: str) -> Definition:
        """The model, for something that cannot do without."""
        if self.model is None:
            raise GemspyError(f"{what} runs the model again. Use gp.load(path, model=…).")
        return self.model

    def _people(self) -> Iterable[Part]:
        """The parts, which may lack their rows."""
        return self.parts

    @property
    def ids(self) -> pd.Index:
        """The people's numbers."""
        return pd.RangeIndex(self.size, name="person")

    def title(self, kind: str = "Cohort") -> str:
        """What it is called in print."""
        outline = self.outline
        draws = f", {outline.draws:,} parameter draws" if outline.draws else ""
        return f"{kind} of {people(self.size)}, to {outline.follow_up:g}, seed {self.seed}{draws}"

    def _routes(self) -> frozenset[tuple[int, int, int]]:
        return frozenset().union(*(part.routes() for part in self.parts))

    @cached_property
    def shared_draws(self) -> pd.DataFrame | None:
        """The parameters of each draw, if people share draws."""
        count = self.outline.draws
        return draws_frame(self.group_draws, count, "draw") if count else None

    def personal_draws(self) -> pd.DataFrame | None:
        """The uncertain parameters of people who do not share draws."""
        drawn = _joined([own_draws(part) for part in self.parts])
        return draws_frame(drawn, self.size, "person") if drawn else None

    def variables(self) -> pd.DataFrame:
        """Each person's last variables."""
        columns = _joined([part.variables for part in self._people()])
        return pd.DataFrame(columns, self.ids)


@dataclass(frozen=True, eq=False, kw_only=True)
class PlannedTable(SimulatedTable):
    """A cohort with the plan that made it, so that its people can be simulated again."""

    plan: Plan
    request: Request
    blocks: Sequence[Packed]

    @classmethod
    def of_run(
        cls, plan: Plan, request: Request, baseline: pd.DataFrame, blocks: Sequence[Packed]
    ) -> Self:
        """From a plan, what it was made of, and its simulated blocks."""
        return cls(
            outline=Outline.of_model(plan.model, plan.to, plan.draws),
            size=plan.n,
            parts=LazyParts(blocks, partial(_unpacked, plan)),
            covariates=baseline,
            seed=plan.seed,
            model=plan.model,
            rewards=plan.model.rewards,
            threads=request.workers.count,
            group_draws=plan.group_draws,
            plan=plan,
            # An executor may have been shut down by the time that the cohort is used again.
            request=replace(
                request, seed=plan.seed, workers=replace(request.workers, executor=None)
            ),
            blocks=blocks,
        )

    def planned(self) -> Self:
        """Itself."""
        return self

    def _people(self) -> Iterable[Part]:
        return (block.people for block in self.blocks)

    @cached_property
    def baseline(self) -> pd.DataFrame:
        """The covariates, with a row per person."""
        if len(self.covariates) == self.size:
            return self.covariates
        columns = _joined([part.baseline for part in self._people()])
        return pd.DataFrame(columns, pd.RangeIndex(self.size)).astype(self.categories)

    def _fill_entry_times(self, times: Array, number: int) -> None:
        block = self.blocks[number]
        block.fill_entry_times(times[:, block.people.first :][:, : block.people.n])

    def _is_told_by_entries(self) -> bool:
        return not self.plan.model.graph.recurrent or super()._is_told_by_entries()

    def under(self, model: Definition) -> "PlannedTable":
        """The same people under another model with the same states."""
        plan = self.plan.under(model)
        blocks = simulate_parts(plan, self.request.workers)
        return PlannedTable.of_run(plan, self.request, self.covariates, blocks)

    def without_draws(self, model: Definition) -> "PlannedTable":
        """The same people under a model whose parameters are certain."""
        return simulate(model, replace(self.request, draws=None))

    def enlarged(
        self, newsize: int, baseline: BaselineTable | None, states: FirstStates | None
    ) -> "PlannedTable":
        """As `Cohort.update`."""
        n, plan, request = whole_number("newsize", newsize, self.size), self.plan, self.request
        added = n - self.size
        require_room(n)
        if isinstance(plan.start, np.ndarray) or isinstance(plan.elapsed, np.ndarray):
            raise GemspyError(
                "update cannot tell the start and elapsed of the new people. Simulate the larger "
                f"cohort with seed={self.seed}: it begins with these people."
            )
        if added:
            request = replace(
                request,
                baseline=self._more_baseline(baseline, added),
                initial_state=self._more_states(states, added),
            )
        return simulate(plan.model, replace(request, n=n))

    def _more_baseline(self, given: BaselineTable | None, added: int) -> GivenBaseline | None:
        old = self.baseline
        if given is None and self.request.baseline is None:
            return None
        if given is None and self.request.same_baseline():
            return self.request.baseline
        new = baseline_frame(given, added, "addbaseline")
        if isinstance(given, np.ndarray) and new.shape[1] == old.shape[1]:
            new.columns = old.columns
        if set(new.columns) != set(old.columns):
            raise GemspyError(
                f"addbaseline must have the columns {listed(old.columns)} for the {added:,} new "
                f"people; got {listed(new.columns)}."
            )
        return pd.concat([old, new[old.columns]], ignore_index=True)

    def _more_states(self, given: FirstStates | None, added: int) -> FirstStates | None:
        old = self.plan.initial
        if given is None and isinstance(old, np.ndarray) and np.any(old != old[0]):
            raise GemspyError(
                "People started in different states, so give newInitialStates for the new ones."
            )
        if given is None and isinstance(old, Function):
            return self.request.initial_state
        first = np.concatenate([part.initial for part in self.parts])
        new = (
            first[0]
            if given is None
            else initial_states(self.plan.model, given, added, "newInitialStates")
        )
        if isinstance(new, Function):
            raise GemspyError("newInitialStates must be one state, or one for each new person.")
        return np.append(first, spread(new, added)) + 1


def own_draws(part: Part) -> Mapping[str, Array]:
    """The uncertain parameters of a part's people, who do not share draws."""
    plan = part.source
    return part.drawn if plan is None else draw_for_people(plan.model, plan.keys())[0]


def _joined(tables: Sequence[Mapping[_Name, Array]]) -> dict[_Name, Array]:
    return {name: np.concatenate([one[name] for one in tables], axis=-1) for name in tables[0]}


def _unpacked(plan: Plan, block: Packed) -> Part:
    return block.unpacked(plan.cut(block.people.first, block.people.first + block.people.n))
