"""People's variables at chosen times, and one person's events."""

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
from gemspy._estimators.grid import Grid
from gemspy._estimators.tally import each_part, group_codes, stacked, totals
from gemspy._functions.arguments import REAL, Argument, Given
from gemspy._histories.parts import Part
from gemspy._model.timers import Timer
from gemspy._model.validation import check_inputs
from gemspy._people.block import Block
from gemspy._people.subset import Subset
from gemspy._results.estimates import of_means
from gemspy._workers.memory import require_memory


class _Snapshots(SpellObserver):
    """Calls back with the people whose spell holds a wanted time, and that time's position."""

    def __init__(
        self, block: Block, grid: Grid, take: Callable[[Block, Index, Index], None]
    ) -> None:
        super().__init__(block, None)
        self.grid, self.take = grid, take

    def spell(self, index: Index, since: Times, until: Value, last: bool) -> None:
        """Look at the times from a spell's start to just before its end."""
        point = self.grid.bins(since)
        end = spread(len(self.grid) if last else self.grid.bins(until), len(index))
        while len(going := np.flatnonzero(point < end)):
            index, point, end = index[going], point[going], end[going]
            self.take(self.block, index, point)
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
    """
    cohort = unwrap(self)
    grid = Grid(as_times(times, cohort.outline.follow_up))
    known = cohort.needed_model("variables_at").variables
    wanted: tuple[str, ...] = tuple(known) if names is None else several(names)
    for name in set(wanted) - set(known):
        raise unknown("variable", name, known)
    size = cohort.size * len(grid) * 16 * (len(wanted) + 3)
    require_memory(size, "This table", "Ask for fewer times, or use mean_variables.")

    def of_part(part: Part) -> pd.DataFrame:
        chunks: list[list[Array]] = []

        def observe(block: Block) -> _Snapshots:
            chunks[:] = [
                [np.empty(0, np.intp)] * 3 + [block.variables[name][:0] for name in wanted]
            ]
            return _Snapshots(block, grid, take)

        def take(block: Block, index: Index, point: Index) -> None:
            values = [block.variables[name][index] for name in wanted]
            chunks.append([index, point, block.past.state()[index], *values])

        replay(part, observe, "variables_at")
        person, point, state, *values = map(np.concatenate, zip(*chunks, strict=True))
        index = pd.MultiIndex.from_arrays(
            [person + part.first, grid.points[point]], names=["person", "time"]
        )
        columns = {"state": pd.Categorical.from_codes(state, pd.Index(cohort.outline.states))}
        return pd.DataFrame(columns | dict(zip(wanted, values, strict=True)), index).sort_index()

    return pd.concat(each_part(cohort, of_part))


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
    """
    cohort = unwrap(self)
    model, outline = cohort.needed_model("mean_variables"), cohort.outline
    grid, draws = Grid(as_times(times, outline.follow_up)), outline.draws or 1
    if values is None:
        values = [name for name, first in model.variables.items() if not isinstance(first, str)]
    names: tuple[str, ...] = several(values)
    given = values if isinstance(values, Mapping) else {name: name for name in names}
    if not given:
        raise GemspyError("The model has no numeric variables. Give values= a dict of functions.")
    arguments = [Argument(value, f"value {name!r}", REAL) for name, value in given.items()]
    for argument in arguments:
        check_inputs(argument.inputs(), "mean_variables", model.parameters, model.variables)

    def count(parts: Sequence[Part]) -> dict[Label, Array]:
        part = parts[0]
        levels, level = group_codes(part, by)
        group = level * draws + (0 if part.group is None else part.group)
        sums = np.zeros((3, len(arguments), len(levels) * draws, len(grid)))

        def observe(block: Block) -> _Snapshots:
            sums.fill(0)
            return _Snapshots(block, grid, take)

        def take(block: Block, index: Index, point: Index) -> None:
            alive = np.flatnonzero(~outline.absorbing[block.past.state()[index]])
            if len(alive):
                subset = Subset(block, index[alive], "mean_variables")
                cell = group[index[alive]], point[alive]
                for number, argument in enumerate(arguments):
                    value = np.asarray(argument(subset, grid.points[cell[1]]), dtype=float)
                    for power in range(3):
                        np.add.at(sums[power, number], cell, value**power)

        replay(part, observe, "mean_variables").block.traces.findings.report()
        shaped = sums.reshape(3, len(arguments), len(levels), draws, len(grid))
        return {key: shaped[:, :, k].transpose(0, 3, 1, 2) for k, key in enumerate(levels)}

    def finish(sums: Array) -> pd.DataFrame:
        index = pd.MultiIndex.from_product(
            [pd.Index(grid.points), list(given)], names=["time", "value"]
        )
        table = of_means(sums, outline.interval).table(index)
        table["people"] = sums[0].sum(axis=-1).ravel().astype(int)
        return table[table["people"] > 0]

    # The count sorts out the groups itself, so that one run of the model serves them all.
    return stacked({level: finish(sums) for level, sums in totals([cohort], count, by).items()}, by)


class _Diary(Observer):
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
    """One person's life: a row for each firing, with their state and variables after it."""
    cohort = unwrap(self)
    number = whole_number("person", person, 0)
    if number >= cohort.size:
        raise GemspyError(f"There is no person {number}: they are numbered 0 to {cohort.size - 1}.")
    part = next(part for part in cohort.parts if number < part.first + part.n)
    one = part.select(np.arange(part.n) == number - part.first)
    return pd.DataFrame(replay(one, _Diary, "trace").rows)
