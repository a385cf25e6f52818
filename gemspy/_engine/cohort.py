"""A simulated cohort."""

import weakref
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from gemspy._core.arrays import Array, spread
from gemspy._core.baseline import baseline_frame, categories_of
from gemspy._core.checks import GemspyError, listed, warn, whole_number
from gemspy._core.display import people
from gemspy._core.estimates import MONTE_CARLO
from gemspy._core.functions.function import Function
from gemspy._core.histories import Histories
from gemspy._core.parts import LazyParts, Part
from gemspy._core.states import rows_and_states
from gemspy._core.streams import group_of
from gemspy._engine.packed import Packed
from gemspy._engine.plan import Plan, Request, initial_states, make_plan
from gemspy._engine.run import Workers, require_room, simulate_parts
from gemspy._model.drawing import draw_for_people, draws_frame
from gemspy._model.model import Model

_PASS_THE_TABLE = (
    "Keep the table, as in table = cohort.time_to_state, change that, and pass it to "
    "transitionProbabilities or cumulativeIncidence."
)


@dataclass(frozen=True)
class GemsInputs:
    """The arguments that `simulateCohort` was given."""

    transitionFunctions: Any = None
    parameters: Any = None
    parameterCovariances: Any = None
    timeToTransition: Any = None


class ArtCohort(Histories):
    """Simulated `Histories`, with what made them. `Model.simulate` and `simulateCohort` return it.

    Indexing gives entry times: ``cohort[:5]`` by position from 0, ``cohort["ill"]`` by state, and
    ``cohort[:5, 2]`` by both, with states numbered from 1.

    Attributes
    ----------
    model : Model
        The model.
    seed : int
        The seed, also if it was chosen for you.
    follow_up : float
        The horizon ``to``.
    transitionFunctions, parameters, parameterCovariances, timeToTransition
        Copies of the inputs of `simulateCohort`. After `Model.simulate`, `parameters` is the
        model's and the others are None.
    """

    _interval = MONTE_CARLO
    _complete = True
    _kind = "ArtCohort"
    _lent: Sequence[pd.DataFrame] = ()

    def __init__(
        self,
        plan: Plan,
        blocks: Sequence[Packed],
        baseline: pd.DataFrame,
        request: Request,
        workers: Workers,
        inputs: GemsInputs | None = None,
    ) -> None:
        self._blocks, self._parts = blocks, LazyParts(blocks, partial(_unpacked, plan))
        self._follow(plan, baseline, request, replace(workers, executor=None))
        self._remember(inputs or GemsInputs(parameters=dict(plan.model.parameters)))

    def _follow(
        self, plan: Plan, baseline: pd.DataFrame, request: Request, workers: Workers
    ) -> None:
        self._plan, self._given, self._request, self._workers = plan, baseline, request, workers
        self._categories, self._group_draws = categories_of(baseline), plan.group_draws
        self.model = model = plan.model
        self.size, self.seed, self.follow_up, self._draws = plan.n, plan.seed, plan.to, plan.draws
        self._states, self._absorbing = model._states, model._graph.absorbing
        self._events = tuple(timer.name for timer in model._timers)
        self._rewards = model._rewards

    def _remember(self, inputs: GemsInputs) -> None:
        self._inputs = inputs
        self.transitionFunctions = self._inputs.transitionFunctions
        self.parameters = self._inputs.parameters
        self.parameterCovariances = self._inputs.parameterCovariances
        self.timeToTransition = self._inputs.timeToTransition

    def _model(self, what: str) -> Model:
        """The model, for something that cannot do without."""
        if not isinstance(self.model, Model):
            raise GemspyError(f"{what} runs the model again. Use gp.load(path, model=…).")
        return self.model

    def _people(self) -> Iterable[Part]:
        """The parts, which may lack their rows."""
        return (block.people for block in self._blocks)

    @cached_property
    def _baseline(self) -> pd.DataFrame:  # type: ignore[override]
        if len(self._given) == self.size:
            return self._given
        columns = _joined([part.baseline for part in self._people()])
        return pd.DataFrame(columns, pd.RangeIndex(self.size)).astype(self._categories)

    @property
    def _ids(self) -> "pd.Index[Any]":
        return pd.RangeIndex(self.size, name="person")

    def _threads(self) -> int | None:
        return super()._threads() or self._workers.count

    def _fill_entry_times(self, number: int, times: Array) -> None:
        block = self._blocks[number]
        block.fill_entry_times(times[:, block.people.first :][:, : block.people.n])

    def _entry_table_notes(self) -> dict[Any, Any]:
        if not self.model._graph.recurrent:
            return {"follow_up": self.follow_up, "whole": True}
        return super()._entry_table_notes()

    def _title(self) -> str:
        draws = f", {self._draws:,} parameter draws" if self._draws else ""
        return (
            f"{self._kind} of {people(self.size)}, to {self.follow_up:g}, seed {self.seed}{draws}"
        )

    def _display(self) -> "list[str | pd.DataFrame]":
        # Printing must not read a whole folder.
        counts = [self.summary()] if self._in_memory or len(self._parts) <= 4 else []
        return [self._title(), *counts, "Times of first entry:", self.head()]

    @cached_property
    def draws(self) -> pd.DataFrame | None:
        """The uncertain parameters as drawn: a row per draw, or per person without ``draws=``."""
        if self._draws:
            return draws_frame(self._group_draws, self._draws, "draw")
        drawn = _joined([own_draws(part) for part in self._parts])
        return draws_frame(drawn, self.size, "person") if drawn else None

    @property
    def _shared_draws(self) -> pd.DataFrame | None:
        return self.draws if self._draws else None

    @property
    def draw(self) -> "pd.Series[Any] | None":
        """With ``draws=``, each person's row of `draws`."""
        if not self._draws:
            return None
        return pd.Series(group_of(0, self.size, self._draws), self._ids, name="draw")

    @property
    def variables(self) -> pd.DataFrame:
        """Each person's variables at the horizon, or when they were absorbed."""
        return pd.DataFrame(_joined([part.variables for part in self._people()]), self._ids)

    def variables_at(self, times: Any, names: Any = None) -> pd.DataFrame:
        """Each person's state and variables, after whatever happens at these times.

        The model is run again for this, which takes as long as the simulation.

        Parameters
        ----------
        times : array-like
            When.
        names : str or list of str, optional
            The variables; by default all.

        Returns
        -------
        DataFrame
            Indexed by person and time, for those who have joined.
        """
        from gemspy._analysis.estimators.recording import variables_at

        return variables_at(self, times, names)

    def mean_variables(
        self, times: Any, values: Any = None, *, by: str | None = None
    ) -> pd.DataFrame:
        """Means among those who have joined and are not absorbed. It needs no memory per person.

        Parameters
        ----------
        times : array-like
            When.
        values : list of str, or dict, optional
            Variables, or functions by name; by default all variables that do not start as text.
        by : str, optional
            A baseline column.

        Returns
        -------
        DataFrame
            A table of estimates by time and value, with the number of ``people``. Times with
            nobody are left out.
        """
        from gemspy._analysis.estimators.recording import mean_variables

        return mean_variables(self, times, values, by)

    def trace(self, person: int) -> pd.DataFrame:
        """One person's life: a row for each firing, with their state and variables after it."""
        from gemspy._analysis.estimators.recording import trace

        return trace(self, person)

    @property
    def states_number(self) -> int:
        """The number of states."""
        return len(self._states)

    @property
    def time_to_state(self) -> pd.DataFrame:
        """The time of each person's first entry to each state; NaN if there was none.

        It is a new table each time, so changing it changes nothing. To estimate from changed
        times, keep the table and pass it to `transitionProbabilities` or `cumulativeIncidence`.
        """
        self._notice_lost_edits()
        table = super().time_to_state
        # In R, scripts edit this slot in place.
        self._lent = () if self.transitionFunctions is None else (*self._lent[-3:], table)
        return table

    @time_to_state.setter
    def time_to_state(self, table: object) -> None:
        raise AttributeError(f"A cohort's time_to_state cannot be set. {_PASS_THE_TABLE}")

    def _notice_lost_edits(self) -> None:
        """Warn if a table that was lately handed out was changed, and then kept by nobody."""
        lent = [(table.equals(self._entry_table), weakref.ref(table)) for table in self._lent]
        self._lent = ()
        # One that is still held may be the target of an assignment that is under way.
        self._lent = [table for same, held in lent if same and (table := held()) is not None]
        if any(not same and held() is None for same, held in lent):
            warn(f"A change to cohort.time_to_state was lost. {_PASS_THE_TABLE}")

    @cached_property
    def _entry_table(self) -> pd.DataFrame:
        return super().time_to_state

    def head(self, n: int = 6) -> pd.DataFrame:
        """The entry times of the first `n` people."""
        part = self._parts[0]
        if 0 <= n <= part.n:
            times = part.entry_times(len(self._states))[:, :n]
            return pd.DataFrame(times.T, self._ids[:n], self.states, copy=True)
        return self.time_to_state.head(n)

    def tail(self, n: int = 6) -> pd.DataFrame:
        """The entry times of the last `n` people."""
        return self._entry_table.tail(n).copy()

    def __getitem__(self, key: Any) -> Any:
        self._notice_lost_edits()
        return rows_and_states(self._entry_table, key)

    def update(
        self, newsize: int, addbaseline: Any = None, newInitialStates: Any = None
    ) -> "ArtCohort":
        """A larger cohort that begins with these people. It equals a run of the new size.

        Parameters
        ----------
        newsize : int
            The total number of people.
        addbaseline : DataFrame, dict or 2-D array, optional
            The covariates of the people who are added; needed if they differ between people.
        newInitialStates : state or sequence of states, optional
            Their first states; by default the one that everybody started in.

        Returns
        -------
        ArtCohort
            A new one. This one stays as it is.
        """
        n, plan, request = whole_number("newsize", newsize, self.size), self._plan, self._request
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
                baseline=self._more_baseline(addbaseline, added),
                initial_state=self._more_states(newInitialStates, added),
            )
        return run(self.model, n, replace(request, seed=self.seed), self._workers, self._inputs)

    def _under(self, model: Model) -> "ArtCohort":
        """The same people under another model with the same states."""
        plan = self._plan.under(model)
        blocks = simulate_parts(plan, self._workers)
        return ArtCohort(plan, blocks, self._given, self._request, self._workers)

    def _again(self, model: Model, request: Request) -> "ArtCohort":
        """As many people, simulated in the same way."""
        return run(model, self.size, request, self._workers)

    def _more_baseline(self, given: Any, added: int) -> Any:
        old = self._baseline
        if given is None and self._request.baseline is None:
            return None
        if given is None and self._request.same_baseline():
            return self._request.baseline
        new = baseline_frame(given, added, "addbaseline")
        if isinstance(given, np.ndarray) and new.shape[1] == old.shape[1]:
            new.columns = old.columns
        if set(new.columns) != set(old.columns):
            raise GemspyError(
                f"addbaseline must have the columns {listed(old.columns)} for the {added:,} new "
                f"people; got {listed(new.columns)}."
            )
        return pd.concat([old, new[old.columns]], ignore_index=True)

    def _more_states(self, given: Any, added: int) -> Any:
        old = self._plan.initial
        if given is None and isinstance(old, np.ndarray) and np.any(old != old[0]):
            raise GemspyError(
                "People started in different states, so give newInitialStates for the new ones."
            )
        if given is None and isinstance(old, Function):
            return self._request.initial_state
        first = np.concatenate([part.initial for part in self._parts])
        new = (
            first[0]
            if given is None
            else initial_states(self.model, given, added, "newInitialStates")
        )
        return np.append(first, spread(new, added)) + 1


def own_draws(part: Part) -> Mapping[str, Array]:
    """The uncertain parameters of a part's people, who do not share draws."""
    plan = part.source
    return part.drawn if plan is None else draw_for_people(plan.model, plan.keys())[0]


def _joined(tables: Sequence[Mapping[Any, Array]]) -> dict[Any, Array]:
    return {name: np.concatenate([one[name] for one in tables], axis=-1) for name in tables[0]}


def _unpacked(plan: Plan, block: Packed) -> Part:
    return block.unpacked(plan.cut(block.people.first, block.people.first + block.people.n))


def run(
    model: Model, n: Any, request: Request, workers: Workers, inputs: GemsInputs | None = None
) -> ArtCohort:
    """Simulate a cohort."""
    n = whole_number("The number of people n", n)
    require_room(n)
    plan, baseline = make_plan(model, n, request)
    plan = workers.sharing(plan)
    return ArtCohort(plan, simulate_parts(plan, workers), baseline, request, workers, inputs)
