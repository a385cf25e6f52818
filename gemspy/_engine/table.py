"""The tables of simulated histories that `Cohort` wraps, and `simulate`, which makes one."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self, TypeVar

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, spread
from gemspy._basics.checks import GemspyError, listed, whole_number
from gemspy._engine.packed import PackedPart
from gemspy._engine.plan import Plan, initial_states, make_plan
from gemspy._engine.request import FirstStates, Request
from gemspy._engine.run import require_cohort_memory, simulate_parts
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
    require_cohort_memory(request.n)
    plan, baseline = make_plan(model, request)
    blocks = simulate_parts(plan, request.workers)
    return PlannedTable.of_run(plan, request, baseline, blocks)


@dataclass(frozen=True, eq=False, kw_only=True)
class SimulatedTable(HistoryTable):
    """The histories of simulated people, wherever they are kept."""

    seed: int
    #: The parameter draws that groups of people share, with the draws on the last axis.
    group_draws: Mapping[str, Array] = field(default_factory=dict)

    def planned(self) -> "PlannedTable":
        """The table as a `PlannedTable`. It is an error if the cohort has no plan to rerun."""
        raise GemspyError(
            "A cohort on disk cannot be enlarged or screened. Simulate anew with "
            f"seed={self.seed}, which gives the same people; for screening, use the model of "
            "Screening.add_to."
        )

    def require_model(self, what: str) -> Definition:
        """The cohort's model. If it has none, the error names `what` as needing it."""
        if self.model is None:
            raise GemspyError(f"{what} runs the model again. Use gp.load(path, model=…).")
        return self.model

    def _per_person_parts(self) -> Iterable[Part]:
        """The parts, for reading what they hold per person. They may lack their stays."""
        return self.parts

    @property
    def ids(self) -> pd.Index:
        """The people's numbers."""
        return pd.RangeIndex(self.size, name="person")

    def title(self, kind: str = "Cohort") -> str:
        """The first line of the printed cohort."""
        outline = self.outline
        draws = f", {outline.draws:,} parameter draws" if outline.draws else ""
        return f"{kind} of {people(self.size)}, to {outline.follow_up:g}, seed {self.seed}{draws}"

    def _routes(self) -> frozenset[tuple[int, int, int]]:
        """Each distinct (source, target, timer) of the stays. Censoring has the target `NONE`."""
        return frozenset().union(*(part.routes() for part in self.parts))

    @cached_property
    def shared_draws(self) -> pd.DataFrame | None:
        """The parameters of each draw, if people share draws."""
        count = self.outline.draws
        return draws_frame(self.group_draws, count, "draw") if count else None

    def personal_draws(self) -> pd.DataFrame | None:
        """The drawn parameters, with a row for each person; None if no parameter is uncertain.

        This is only for a run without ``draws=``. For one with, use `shared_draws`.
        """
        drawn = _concatenate_columns([own_draws(part) for part in self.parts])
        return draws_frame(drawn, self.size, "person") if drawn else None

    def variables(self) -> pd.DataFrame:
        """Each person's variables at the horizon, or when they were absorbed."""
        columns = _concatenate_columns([part.variables for part in self._per_person_parts()])
        return pd.DataFrame(columns, self.ids)


@dataclass(frozen=True, eq=False, kw_only=True)
class PlannedTable(SimulatedTable):
    """A cohort with the plan that made it, so that its people can be simulated again."""

    plan: Plan
    request: Request
    blocks: Sequence[PackedPart]

    @classmethod
    def of_run(
        cls, plan: Plan, request: Request, baseline: pd.DataFrame, blocks: Sequence[PackedPart]
    ) -> Self:
        """The cohort of a plan, from the request and baseline behind it and its blocks."""
        # An executor may have been shut down by the time that the cohort is used again.
        workers = replace(request.workers, executor=None)
        outline = Outline.of_model(plan.model, plan.to, plan.draws)
        return cls(
            outline=replace(outline, weighted=plan.weighted),
            size=plan.n,
            parts=LazyParts(blocks, partial(_unpack_block, plan)),
            covariates=baseline,
            seed=plan.seed,
            model=plan.model,
            rewards=plan.model.rewards,
            threads=request.workers.count,
            group_draws=plan.group_draws,
            plan=plan,
            request=replace(request, seed=plan.seed, workers=workers),
            blocks=blocks,
        )

    def planned(self) -> Self:
        """The table itself, which has its plan."""
        return self

    def _per_person_parts(self) -> Iterable[Part]:
        """The parts without their stays, which saves unpacking them."""
        return (block.people for block in self.blocks)

    @cached_property
    def baseline(self) -> pd.DataFrame:
        """The covariates, with a row per person."""
        if len(self.covariates) == self.size:
            return self.covariates
        columns = _concatenate_columns([part.baseline for part in self._per_person_parts()])
        return pd.DataFrame(columns, pd.RangeIndex(self.size)).astype(self.categories)

    def _fill_entry_times(self, times: Array, number: int) -> None:
        """Write one block's first entry times into `times`, of shape (states, all people)."""
        block = self.blocks[number]
        first = block.people.first
        block.fill_entry_times(times[:, first : first + block.people.n])

    def _entry_times_tell_all(self) -> bool:
        """Whether the times of first entry tell the whole histories: no state is entered twice."""
        return not self.plan.model.graph.recurrent or super()._entry_times_tell_all()

    def under(self, model: Definition) -> "PlannedTable":
        """The same people under another model with the same states."""
        plan = self.plan.under(model)
        blocks = simulate_parts(plan, self.request.workers)
        return PlannedTable.of_run(plan, self.request, self.covariates, blocks)

    def without_draws(self, model: Definition) -> "PlannedTable":
        """Simulate the same people again, under a model whose uncertainty has been removed."""
        return simulate(model, replace(self.request, draws=None))

    def enlarged(
        self, newsize: int, baseline: BaselineTable | None, states: FirstStates | None
    ) -> "PlannedTable":
        """A cohort of `newsize` people that begins with these, who are not simulated again.

        `baseline` and `states` give the covariates and first states of the people who are added.
        """
        n = whole_number("newsize", newsize, self.size)
        plan = self.plan
        request = self.request
        added = n - self.size
        require_cohort_memory(n)
        if isinstance(plan.start, np.ndarray) or isinstance(plan.elapsed, np.ndarray):
            raise GemspyError(
                "update cannot tell the start and elapsed of the new people. Simulate the larger "
                f"cohort with seed={self.seed}: it begins with these people."
            )
        if not added:
            return self
        request = replace(
            request,
            n=n,
            baseline=self._extended_baseline(baseline, added),
            initial_state=self._extended_states(states, added),
        )
        plan, covariates = make_plan(plan.model, request)
        if plan.weighted:
            raise GemspyError(
                "update cannot enlarge a cohort with unequal design weights. Simulate the larger "
                f"cohort with seed={self.seed}: it begins with these people."
            )
        blocks = [*self.blocks, *simulate_parts(plan.cut(self.size, n), request.workers)]
        # Another scenario of these people, such as screening, is paired with them block by block.
        plan = replace(plan, block_edges=(*(block.people.first for block in blocks), n))
        return PlannedTable.of_run(plan, request, covariates, blocks)

    def _extended_baseline(self, given: BaselineTable | None, added: int) -> GivenBaseline | None:
        """The ``baseline=`` for these people followed by `added` new ones with `given` rows."""
        old = self.baseline
        if given is None and self.request.baseline is None:
            return None
        if given is None and self.request.baseline_suits_any_size():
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

    def _extended_states(self, given: FirstStates | None, added: int) -> FirstStates | None:
        """The ``initial_state=`` for these people and `added` new ones in `given` states."""
        old = self.plan.initial
        if given is None and isinstance(old, np.ndarray) and np.any(old != old[0]):
            raise GemspyError(
                "People started in different states, so give newInitialStates for the new ones."
            )
        if given is None and isinstance(old, Function):
            return self.request.initial_state
        old_codes = np.concatenate([part.initial for part in self.parts])
        if given is None:
            new_codes = old_codes[0]
        else:
            new_codes = initial_states(self.plan.model, given, added, "newInitialStates")
        if isinstance(new_codes, Function):
            raise GemspyError("newInitialStates must be one state, or one for each new person.")
        names = np.array(self.plan.model.states, object)
        return names[np.append(old_codes, spread(new_codes, added))]


def own_draws(part: Part) -> Mapping[str, Array]:
    """The parameter draw of each of a part's people, who are on the last axis.

    They are recomputed from the plan, or read as saved. This is only for a run without ``draws=``.
    """
    plan = part.source
    if plan is None:
        return part.drawn
    drawn, _ = draw_for_people(plan.model, plan.keys())
    return drawn


def _concatenate_columns(tables: Sequence[Mapping[_Name, Array]]) -> dict[_Name, Array]:
    """Join the parts' columns of the same name along their last axis, which runs over people."""
    return {name: np.concatenate([table[name] for table in tables], axis=-1) for name in tables[0]}


def _unpack_block(plan: Plan, block: PackedPart) -> Part:
    """A block of a cohort's `plan` as a part, with the plan of just its people as the source."""
    first = block.people.first
    return block.unpacked(plan.cut(first, first + block.people.n))
