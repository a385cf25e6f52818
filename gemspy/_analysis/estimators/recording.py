"""People's variables at chosen times, and one person's events."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gemspy._analysis.estimators.grid import Grid
from gemspy._analysis.frame import Frame
from gemspy._analysis.tally import Estimator, each_part, group_codes, stacked, totals
from gemspy._core.arguments import REAL, Argument
from gemspy._core.arrays import Array, Value, spread
from gemspy._core.checks import GemspyError, as_times, plain, unknown, whole_number
from gemspy._core.estimates import of_means
from gemspy._core.memory import require_memory
from gemspy._core.parts import Part
from gemspy._core.scope import Scope, World
from gemspy._core.states import several
from gemspy._engine.cohort import ArtCohort
from gemspy._engine.observer import Observer
from gemspy._engine.replay import SpellObserver, replay
from gemspy._model.model import Model
from gemspy._model.timers import Timer
from gemspy._model.validation import check_inputs


class Snapshots(SpellObserver):
    """Calls back with the people whose spell holds a wanted time, and that time's position."""

    def __init__(
        self, world: World, grid: Grid, take: Callable[[World, Array, Array], None]
    ) -> None:
        super().__init__(world, None)
        self.grid, self.take = grid, take

    def spell(self, index: Array, since: Array, until: Value, last: bool) -> None:
        """Look at the times from a spell's start to just before its end."""
        point = self.grid.bins(since)
        end = spread(len(self.grid) if last else self.grid.bins(until), len(index))
        while len(going := np.flatnonzero(point < end)):
            index, point, end = index[going], point[going], end[going]
            self.take(self.world, index, point)
            point = point + 1


def variables_at(cohort: ArtCohort, times: Any, names: Any) -> pd.DataFrame:
    """A row for each person and time."""
    grid, known = Grid(as_times(times, cohort.follow_up)), cohort._model("variables_at")._variables
    names = list(known) if names is None else list(several(names))
    for name in set(names) - set(known):
        raise unknown("variable", name, known)
    size = cohort.size * len(grid) * 16 * (len(names) + 3)
    require_memory(size, "This table", "Ask for fewer times, or use mean_variables.")

    def of_part(part: Part) -> pd.DataFrame:
        chunks: list[list[Array]] = []

        def observe(world: World) -> Snapshots:
            chunks[:] = [[np.empty(0, np.intp)] * 3 + [world.variables[name][:0] for name in names]]
            return Snapshots(world, grid, take)

        def take(world: World, index: Array, point: Array) -> None:
            values = [world.variables[name][index] for name in names]
            chunks.append([index, point, world.past.state()[index], *values])

        replay(part, observe, "variables_at")
        person, point, state, *values = map(np.concatenate, zip(*chunks, strict=True))
        index = pd.MultiIndex.from_arrays(
            [person + part.first, grid.points[point]], names=["person", "time"]
        )
        columns = {"state": pd.Categorical.from_codes(state, pd.Index(cohort.states))}
        return pd.DataFrame(columns | dict(zip(names, values, strict=True)), index).sort_index()

    return pd.concat(each_part(cohort, of_part))


def mean_variables(cohort: ArtCohort, times: Any, values: Any, by: str | None) -> pd.DataFrame:
    """Means among the living."""
    estimator = variable_means(cohort._model("mean_variables"), Frame.of(cohort), times, values, by)
    count = estimator.count
    sums = totals([cohort], lambda parts: count(parts[0]), by)
    return stacked({level: estimator.finish(total) for level, total in sums.items()}, by)


def variable_means(
    model: Model, frame: Frame, times: Any, values: Any, by: str | None
) -> Estimator[pd.DataFrame]:
    """The estimator behind `mean_variables`. Its counts are by group."""
    grid, draws = Grid(as_times(times, frame.follow_up)), frame.draws or 1
    if values is None:
        values = [name for name, first in model._variables.items() if not isinstance(first, str)]
    given = values if isinstance(values, Mapping) else {name: name for name in several(values)}
    if not given:
        raise GemspyError("The model has no numeric variables. Give values= a dict of functions.")
    arguments = [Argument(value, f"value {name!r}", REAL) for name, value in given.items()]
    for argument in arguments:
        check_inputs(argument.inputs(), "mean_variables", model._parameters, model._variables)

    def count(part: Part) -> dict[Any, Array]:
        levels, level = group_codes(part, by)
        group = level * draws + (0 if part.group is None else part.group)
        totals = np.zeros((3, len(arguments), len(levels) * draws, len(grid)))

        def observe(world: World) -> Snapshots:
            totals.fill(0)
            return Snapshots(world, grid, take)

        def take(world: World, index: Array, point: Array) -> None:
            alive = np.flatnonzero(~frame.absorbing[world.past.state()[index]])
            if len(alive):
                scope, cell = (
                    Scope(world, index[alive], "mean_variables"),
                    (group[index[alive]], point[alive]),
                )
                for number, argument in enumerate(arguments):
                    value = np.asarray(argument(scope, grid.points[cell[1]]), dtype=float)
                    for power in range(3):
                        np.add.at(totals[power, number], cell, value**power)

        replay(part, observe, "mean_variables").world.traces.findings.report()
        shaped = totals.reshape(3, len(arguments), len(levels), draws, len(grid))
        return {key: shaped[:, :, k].transpose(0, 3, 1, 2) for k, key in enumerate(levels)}

    def finish(totals: Array) -> pd.DataFrame:
        levels: list[Any] = [grid.points, list(given)]
        table = of_means(totals, frame.interval).table(
            pd.MultiIndex.from_product(levels, names=["time", "value"])
        )
        table["people"] = totals[0].sum(axis=-1).ravel().astype(int)
        return table[table["people"] > 0]

    return Estimator(count, finish)


class _Diary(Observer):
    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.rows: list[dict[str, Any]] = []
        self._write("(start)", world.start)

    def _write(self, event: str, now: Value) -> None:
        world = self.world
        row = {
            "time": float(np.ravel(now)[0]),
            "event": event,
            "state": world.states[world.past.state()[0]],
        }
        self.rows.append(row | {name: plain(values[0]) for name, values in world.variables.items()})

    def fired(self, timer: Timer, index: Array, now: Value) -> None:
        self._write(timer.name, now)


def trace(cohort: ArtCohort, person: Any) -> pd.DataFrame:
    """Every firing in one life."""
    number = whole_number("person", person, 0)
    if number >= cohort.size:
        raise GemspyError(f"There is no person {number}: they are numbered 0 to {cohort.size - 1}.")
    part = next(part for part in cohort._parts if number < part.first + part.n)
    one = part.select(np.arange(part.n) == number - part.first)
    return pd.DataFrame(replay(one, _Diary, "trace").rows)
