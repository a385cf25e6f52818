"""`Cohort`: simulated histories, with the model and the seed that made them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from gemspy._api.histories import Histories
from gemspy._basics.arrays import Value
from gemspy._basics.entry import entry_point
from gemspy._basics.states import select_rows_and_states
from gemspy._engine.request import FirstStates
from gemspy._engine.streamed import StreamedTable
from gemspy._engine.table import SimulatedTable
from gemspy._estimators import recording
from gemspy._histories.copy_watch import PASS_THE_TABLE
from gemspy._people.baseline import BaselineTable
from gemspy._random.keys import group_of

if TYPE_CHECKING:
    import gemspy

#: A cohort on disk prints its counts only up to so many parts, since that reads them all.
_MOST_PARTS_TO_PRINT = 4


@dataclass(frozen=True)
class GemsInputs:
    """The arguments that `simulateCohort` was given."""

    transitionFunctions: gemspy.TransitionStructure | None = None
    parameters: gemspy.TransitionStructure | dict[str, Value] | None = None
    parameterCovariances: gemspy.TransitionStructure | None = None
    timeToTransition: object = None


@entry_point
class Cohort(Histories):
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

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(100, to=30, seed=1)
    >>> print(cohort.size, cohort.seed, cohort.follow_up)
    100 1 30.0
    >>> cohort["dead"].head(3).round(1).tolist()
    [1.2, 0.9, 4.2]
    """

    _inner: SimulatedTable

    variables_at = recording.variables_at
    mean_variables = recording.mean_variables
    trace = recording.trace

    def __init__(
        self, table: SimulatedTable, model: gemspy.Model | None, inputs: GemsInputs | None = None
    ) -> None:
        if inputs is None:
            inputs = GemsInputs(parameters=dict(table.outline.parameters))
        self._inner = table
        self._inputs = inputs
        self.model = model
        self.transitionFunctions = inputs.transitionFunctions
        self.parameters = inputs.parameters
        self.parameterCovariances = inputs.parameterCovariances
        self.timeToTransition = inputs.timeToTransition

    def _display(self) -> list[str | pd.DataFrame]:
        table = self._inner
        if isinstance(table, StreamedTable):
            return [table.title()]
        items: list[str | pd.DataFrame] = [table.title()]
        if table.in_memory or len(table.parts) <= _MOST_PARTS_TO_PRINT:
            items.append(self.summary())
        return [*items, "Times of first entry:", self.head()]

    @property
    def seed(self) -> int:
        """The seed, also if it was chosen for you."""
        return self._inner.seed

    @cached_property
    def draws(self) -> pd.DataFrame | None:
        """The uncertain parameters as drawn: a row per draw, or per person without ``draws=``."""
        if self._inner.outline.draws:
            return self._inner.shared_draws
        return self._inner.personal_draws()

    @property
    def draw(self) -> pd.Series | None:
        """With ``draws=``, each person's row of `draws`."""
        count = self._inner.outline.draws
        if not count:
            return None
        return pd.Series(group_of(0, self.size, count), self._inner.ids, name="draw")

    @property
    def variables(self) -> pd.DataFrame:
        """Each person's variables at the horizon, or when they were absorbed."""
        return self._inner.variables()

    @property
    def states_number(self) -> int:
        """The number of states."""
        return len(self.states)

    @property
    def time_to_state(self) -> pd.DataFrame:
        """The time of each person's first entry to each state; NaN if there was none.

        It is a new table each time, so changing it changes nothing. To estimate from changed
        times, keep the table and pass it to `transitionProbabilities` or `cumulativeIncidence`.
        """
        self._inner.copy_watcher.notice_lost_edits()
        table = self._inner.entry_times()
        if self.transitionFunctions is not None:
            # A script written for gems may edit the table and expect the cohort to change.
            self._inner.copy_watcher.watch(table)
        return table

    @time_to_state.setter
    def time_to_state(self, table: object) -> None:
        raise AttributeError(f"A cohort's time_to_state cannot be set. {PASS_THE_TABLE}")

    def head(self, n: int = 6) -> pd.DataFrame:
        """The entry times of the first `n` people."""
        part = self._inner.parts[0]
        if 0 <= n <= part.n:  # The first part is enough, so the others are not read.
            times = part.entry_times(len(self.states))[:, :n]
            return pd.DataFrame(times.T, self._inner.ids[:n], self.states, copy=True)
        return self.time_to_state.head(n)

    def tail(self, n: int = 6) -> pd.DataFrame:
        """The entry times of the last `n` people."""
        return self._inner.copy_watcher.original.tail(n).copy()

    def __getitem__(self, key: object) -> Any:
        self._inner.copy_watcher.notice_lost_edits()
        return select_rows_and_states(self._inner.copy_watcher.original, key)

    def update(
        self,
        newsize: int,
        addbaseline: BaselineTable | None = None,
        newInitialStates: FirstStates | None = None,
    ) -> Cohort:
        """A larger cohort that begins with these people. It equals a run of the new size.

        These people are kept as they are, even if one of your functions has changed since.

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
        Cohort
            A new one. This one stays as it is.

        Examples
        --------
        >>> import gemspy as gp
        >>> small = gp.models.illness_death().simulate(10, to=30, seed=1)
        >>> large = small.update(100)
        >>> large.head(10).equals(small.time_to_state)
        True
        """
        table = self._inner.planned().enlarged(newsize, addbaseline, newInitialStates)
        return Cohort(table, self.model, self._inputs)


ArtCohort = Cohort
"""The name of `Cohort` in gems. It is the same class."""
