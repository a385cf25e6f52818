"""People's variables at chosen times, and one person's events.

A cohort keeps only its stays. So these functions run the simulation again under an observer, and
the keyed random numbers make it the same run.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Times, Value, spread
from gemspy._basics.checks import GemspyError, as_times, plain, unknown, whole_number
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import Label, Numbers, OneOrMore
from gemspy._basics.states import several
from gemspy._engine.observer import Observer
from gemspy._engine.replay import SpellObserver, replay
from gemspy._engine.table import SimulatedTable
from gemspy._estimators.grid import TimeGrid
from gemspy._estimators.tally import each_part, group_codes, stacked, totals
from gemspy._expressions.routes import restarts_on_route_change
from gemspy._functions.arguments import REAL, Argument, Given
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._model.definition import Definition
from gemspy._model.timers import Timer
from gemspy._model.validation import check_inputs
from gemspy._people.block import Block
from gemspy._people.subset import Subset
from gemspy._results.estimates import moments_of_pseudo_values, of_means
from gemspy._workers.memory import require_memory, require_memory_for_times


class _Snapshots(SpellObserver):
    """An observer that calls ``record(block, people, points)`` as people pass the wanted times.

    ``people`` are positions in the block, and ``points`` the positions of their times in the grid.
    """

    def __init__(
        self, block: Block, grid: TimeGrid, record: Callable[[Block, Index, Index], None]
    ) -> None:
        super().__init__(block, None)
        self._grid = grid
        self._record = record

    def spell(self, index: Index, since: Times, until: Value, last: bool) -> None:
        """Record the wanted times from a spell's start to just before its end."""
        point = self._grid.bins(since)
        end = spread(len(self._grid) if last else self._grid.bins(until), len(index))
        while len(unfinished := np.flatnonzero(point < end)):
            index = index[unfinished]
            point = point[unfinished]
            end = end[unfinished]
            self._record(self.block, index, point)
            point = point + 1


def variables_at(
    self: Front[SimulatedTable], times: Numbers, names: OneOrMore[str] | None = None
) -> pd.DataFrame:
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

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(2, to=10, seed=1)
    >>> cohort.variables_at([0, 10])["state"].tolist()
    ['well', 'dead', 'well', 'dead']
    """
    cohort = unwrap(self)
    grid = TimeGrid(as_times(times, cohort.outline.follow_up))
    known = cohort.require_model("variables_at").variables
    wanted: tuple[str, ...] = tuple(known) if names is None else several(names)
    if absent := set(wanted) - set(known):
        raise unknown("variable", absent.pop(), known)
    # Person, time, state and the variables take 8 bytes each, in chunks and again when joined.
    n_bytes = cohort.size * len(grid) * 16 * (len(wanted) + 3)
    require_memory(n_bytes, "This table", "Ask for fewer times, or use mean_variables.")

    def table_of(part: Part) -> pd.DataFrame:
        chunks: list[list[Array]] = []

        def make_observer(block: Block) -> _Snapshots:
            # Begin afresh, with an empty chunk that gives the columns their types.
            no_rows = np.empty(0, np.intp)
            no_values = [block.variables[name][:0] for name in wanted]
            chunks[:] = [[no_rows, no_rows, no_rows, *no_values]]
            return _Snapshots(block, grid, record)

        def record(block: Block, people: Index, point: Index) -> None:
            values = [block.variables[name][people] for name in wanted]
            chunks.append([people, point, block.past.state()[people], *values])

        replay(part, make_observer, "variables_at")
        person, point, state, *values = map(np.concatenate, zip(*chunks, strict=True))
        index = pd.MultiIndex.from_arrays(
            [person + part.first, grid.points[point]], names=["person", "time"]
        )
        columns = {"state": pd.Categorical.from_codes(state, pd.Index(cohort.outline.states))}
        return pd.DataFrame(columns | dict(zip(wanted, values, strict=True)), index).sort_index()

    return pd.concat(each_part(cohort, table_of))


@restarts_on_route_change
def mean_variables(
    self: Front[SimulatedTable],
    times: Numbers,
    values: OneOrMore[str] | Mapping[str, Given] | None = None,
    *,
    by: str | None = None,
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

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(1000, to=10, seed=1)
    >>> means = cohort.mean_variables([5, 10], {"ill": lambda status: status["state"] == "ill"})
    >>> means["estimate"].round(2).tolist()
    [0.28, 0.57]
    """
    cohort = unwrap(self)
    model = cohort.require_model("mean_variables")
    outline = cohort.outline
    times = as_times(times, outline.follow_up)
    quantities = _quantities(model, values)
    require_memory_for_times(len(times), len(times) * len(quantities) * (outline.draws or 1))
    grid = TimeGrid(times)

    def count(parts: Sequence[Part]) -> dict[Label, Array]:
        return _moments_by_group(parts[0], outline, grid, list(quantities.values()), by)

    def finish(sums: Array) -> pd.DataFrame:
        index = pd.MultiIndex.from_product(
            [pd.Index(grid.points), list(quantities)], names=["time", "value"]
        )
        table = of_means(sums, outline.interval).table(index)
        table["people"] = sums[0].sum(axis=-1).ravel().astype(int)
        return table[table["people"] > 0]

    # The count sorts out the groups itself, so that one run of the model serves them all.
    sums_by_group = totals([cohort], count, by)
    return stacked({level: finish(sums) for level, sums in sums_by_group.items()}, by)


def _quantities(
    model: Definition, values: OneOrMore[str] | Mapping[str, Given] | None
) -> dict[str, Argument]:
    """Check the argument ``values`` of `mean_variables`, and give what to average by its name."""
    if values is None:
        values = [name for name, first in model.variables.items() if not isinstance(first, str)]
    names: tuple[str, ...] = several(values)
    given = values if isinstance(values, Mapping) else {name: name for name in names}
    if not given:
        raise GemspyError("The model has no numeric variables. Give values= a dict of functions.")
    quantities = {name: Argument(value, f"value {name!r}", REAL) for name, value in given.items()}
    for quantity in quantities.values():
        check_inputs(quantity.inputs(), "mean_variables", model.parameters, model.variables)
    return quantities


def _moments_by_group(
    part: Part, outline: Outline, grid: TimeGrid, quantities: list[Argument], by: str | None
) -> dict[Label, Array]:
    """The count, sum and sum of squares of each quantity among people who are not absorbed.

    Each group's array has the shape (3, times, quantities, draws).
    """
    draws = outline.draws or 1
    levels, level_codes = group_codes(part, by)
    level_and_draw = level_codes * draws + (0 if part.group is None else part.group)
    weight_powers = [part.relative_weights**power for power in range(3 if outline.weighted else 1)]
    sums = np.zeros((len(weight_powers), 3, len(quantities), len(levels) * draws, len(grid)))

    def make_observer(block: Block) -> _Snapshots:
        sums.fill(0)
        return _Snapshots(block, grid, record)

    def record(block: Block, people: Index, point: Index) -> None:
        alive = np.flatnonzero(~outline.absorbing[block.past.state()[people]])
        if not len(alive):
            return
        people = people[alive]
        point = point[alive]
        subset = Subset(block, people, "mean_variables")
        cell = (level_and_draw[people], point)
        for number, quantity in enumerate(quantities):
            value = np.asarray(quantity(subset, grid.points[point]), dtype=float)
            for weighted_sums, weight in zip(sums, weight_powers, strict=True):
                for power in range(3):
                    np.add.at(weighted_sums[power, number], cell, weight[people] * value**power)

    observer = replay(part, make_observer, "mean_variables")
    observer.block.traces.reports.emit()
    by_level = sums.reshape(-1, 3, len(quantities), len(levels), draws, len(grid))
    by_level = by_level.transpose(3, 0, 1, 5, 2, 4)
    return {
        level: moments_of_pseudo_values(by_power) if outline.weighted else by_power[0]
        for level, by_power in zip(levels, by_level, strict=True)
    }


class _EventLog(Observer):
    """An observer of a block of one person, which writes a row at the start and at each firing."""

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self.rows: list[dict[str, object]] = []
        self._write("(start)", block.start)

    def _write(self, event: str, now: Value) -> None:
        block = self.block
        row = {
            "time": float(np.ravel(now)[0]),
            "event": event,
            "state": block.setting.states[block.past.state()[0]],
        }
        self.rows.append(row | {name: plain(values[0]) for name, values in block.variables.items()})

    def fired(self, timer: Timer, index: Index, now: Value) -> None:
        self._write(timer.name, now)


def trace(self: Front[SimulatedTable], person: int) -> pd.DataFrame:
    """One person's life: a row for each firing, with their state and variables after it.

    Parameters
    ----------
    person : int
        The person's number, from 0.

    Returns
    -------
    DataFrame
        ``time``, ``event``, ``state`` and a column for each variable.

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(10, to=50, seed=1)
    >>> cohort.trace(0)["state"].tolist()
    ['well', 'dead']
    """
    cohort = unwrap(self)
    number = whole_number("person", person, 0)
    if number >= cohort.size:
        raise GemspyError(f"There is no person {number}: they are numbered 0 to {cohort.size - 1}.")
    part = next(part for part in cohort.parts if number < part.first + part.n)
    one_person = part.select(np.arange(part.n) == number - part.first)
    return pd.DataFrame(replay(one_person, _EventLog, "trace").rows)
