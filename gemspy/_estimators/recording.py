"""People's variables at chosen times, and one person's events."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Value, spread
from gemspy._basics.checks import GemspyError, as_times, plain, unknown, whole_number
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.states import several
from gemspy._engine.observer import Observer
from gemspy._engine.replay import SpellObserver, replay
from gemspy._engine.table import SimulatedTable
from gemspy._estimators.grid import Grid
from gemspy._estimators.tally import Estimator, each_part, group_codes, stacked, totals
from gemspy._functions.arguments import REAL, Argument
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._model.definition import Definition
from gemspy._model.timers import Timer
from gemspy._model.validation import check_inputs
from gemspy._people.block import Block
from gemspy._people.subset import Subset
from gemspy._results.estimates import of_means
from gemspy._workers.memory import require_memory


class Snapshots(SpellObserver):
    """Calls back with the people whose spell holds a wanted time, and that time's position."""

    def __init__(
        self, block: Block, grid: Grid, take: Callable[[Block, Array, Array], None]
    ) -> None:
        super().__init__(block, None)
        self.grid, self.take = grid, take

    def spell(self, index: Array, since: Array, until: Value, last: bool) -> None:
        """Look at the times from a spell's start to just before its end."""
        point = self.grid.bins(since)
        end = spread(len(self.grid) if last else self.grid.bins(until), len(index))
        while len(going := np.flatnonzero(point < end)):
            index, point, end = index[going], point[going], end[going]
            self.take(self.block, index, point)
            point = point + 1


def variables_at(self: Front[SimulatedTable], times: Any, names: Any = None) -> pd.DataFrame:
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
    cohort = unwrap(self)
    grid, known = (
        Grid(as_times(times, cohort.outline.follow_up)),
        cohort.needed_model("variables_at").variables,
    )
    names = list(known) if names is None else list(several(names))
    for name in set(names) - set(known):
        raise unknown("variable", name, known)
    size = cohort.size * len(grid) * 16 * (len(names) + 3)
    require_memory(size, "This table", "Ask for fewer times, or use mean_variables.")

    def of_part(part: Part) -> pd.DataFrame:
        chunks: list[list[Array]] = []

        def observe(block: Block) -> Snapshots:
            chunks[:] = [[np.empty(0, np.intp)] * 3 + [block.variables[name][:0] for name in names]]
            return Snapshots(block, grid, take)

        def take(block: Block, index: Array, point: Array) -> None:
            values = [block.variables[name][index] for name in names]
            chunks.append([index, point, block.past.state()[index], *values])

        replay(part, observe, "variables_at")
        person, point, state, *values = map(np.concatenate, zip(*chunks, strict=True))
        index = pd.MultiIndex.from_arrays(
            [person + part.first, grid.points[point]], names=["person", "time"]
        )
        columns = {"state": pd.Categorical.from_codes(state, pd.Index(cohort.outline.states))}
        return pd.DataFrame(columns | dict(zip(names, values, strict=True)), index).sort_index()

    return pd.concat(each_part(cohort, of_part))


def mean_variables(
    self: Front[SimulatedTable], times: Any, values: Any = None, *, by: str | None = None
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
    cohort = unwrap(self)
    estimator = variable_means(
        cohort.needed_model("mean_variables"), cohort.outline, times, values, by
    )
    count = estimator.count
    sums = totals([cohort], lambda parts: count(parts[0]), by)
    return stacked({level: estimator.finish(total) for level, total in sums.items()}, by)


def variable_means(
    model: Definition, outline: Outline, times: Any, values: Any, by: str | None
) -> Estimator[pd.DataFrame]:
    """The estimator behind `mean_variables`. Its counts are by group."""
    grid, draws = Grid(as_times(times, outline.follow_up)), outline.draws or 1
    if values is None:
        values = [name for name, first in model.variables.items() if not isinstance(first, str)]
    given = values if isinstance(values, Mapping) else {name: name for name in several(values)}
    if not given:
        raise GemspyError("The model has no numeric variables. Give values= a dict of functions.")
    arguments = [Argument(value, f"value {name!r}", REAL) for name, value in given.items()]
    for argument in arguments:
        check_inputs(argument.inputs(), "mean_variables", model.parameters, model.variables)

    def count(part: Part) -> dict[Any, Array]:
        levels, level = group_codes(part, by)
        group = level * draws + (0 if part.group is None else part.group)
        totals = np.zeros((3, len(arguments), len(levels) * draws, len(grid)))

        def observe(block: Block) -> Snapshots:
            totals.fill(0)
            return Snapshots(block, grid, take)

        def take(block: Block, index: Array, point: Array) -> None:
            alive = np.flatnonzero(~outline.absorbing[block.past.state()[index]])
            if len(alive):
                subset, cell = (
                    Subset(block, index[alive], "mean_variables"),
                    (group[index[alive]], point[alive]),
                )
                for number, argument in enumerate(arguments):
                    value = np.asarray(argument(subset, grid.points[cell[1]]), dtype=float)
                    for power in range(3):
                        np.add.at(totals[power, number], cell, value**power)

        replay(part, observe, "mean_variables").block.traces.findings.report()
        shaped = totals.reshape(3, len(arguments), len(levels), draws, len(grid))
        return {key: shaped[:, :, k].transpose(0, 3, 1, 2) for k, key in enumerate(levels)}

    def finish(totals: Array) -> pd.DataFrame:
        levels: list[Any] = [grid.points, list(given)]
        table = of_means(totals, outline.interval).table(
            pd.MultiIndex.from_product(levels, names=["time", "value"])
        )
        table["people"] = totals[0].sum(axis=-1).ravel().astype(int)
        return table[table["people"] > 0]

    return Estimator(count, finish)


class _Diary(Observer):
    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self.rows: list[dict[str, Any]] = []
        self._write("(start)", block.start)

    def _write(self, event: str, now: Value) -> None:
        block = self.block
        row = {
            "time": float(np.ravel(now)[0]),
            "event": event,
            "state": block.setting.states[block.past.state()[0]],
        }
        self.rows.append(row | {name: plain(values[0]) for name, values in block.variables.items()})

    def fired(self, timer: Timer, index: Array, now: Value) -> None:
        self._write(timer.name, now)


def trace(self: Front[SimulatedTable], person: int) -> pd.DataFrame:
    """One person's life: a row for each firing, with their state and variables after it."""
    cohort = unwrap(self)
    number = whole_number("person", person, 0)
    if number >= cohort.size:
        raise GemspyError(f"There is no person {number}: they are numbered 0 to {cohort.size - 1}.")
    part = next(part for part in cohort.parts if number < part.first + part.n)
    one = part.select(np.arange(part.n) == number - part.first)
    return pd.DataFrame(replay(one, _Diary, "trace").rows)
