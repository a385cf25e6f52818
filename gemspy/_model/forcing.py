"""The do-operator: values that stand in for those of variables and of baseline columns."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Value, spread
from gemspy._basics.checks import GemspyError, folded, matching, plain, unknown
from gemspy._functions.values import ValueFunction
from gemspy._people.block import Baseline, Block
from gemspy._people.forced import Hold
from gemspy._people.subset import Subset


class _Holds(NamedTuple):
    """One intervention's holds in one block, by the names that it was given."""

    variables: dict[str, Hold]
    columns: dict[str, tuple[Hashable, Hold]]


class Forcing:
    """Forces each name wherever it stands: as a variable, as a baseline column, or as both."""

    def __init__(
        self, flag: str | None, values: Mapping[str, ValueFunction | float | str], timed: bool
    ) -> None:
        self.flag, self.values, self.timed = flag, values, timed

    def _holds(self, block: Block) -> _Holds:
        holds: _Holds = block.scratch.setdefault(self, _Holds({}, {}))
        return holds

    def begin(self, reached: Subset, t: Value) -> tuple[Baseline, dict[str, Value | str]]:
        """As a block joins: its baseline from now on, and the variables of those reached then."""
        block, n = reached.block, len(reached.block.keys)
        holds = self._holds(block)
        for name in self.values:
            column = matching(name, block.baseline)
            if name in block.variables:
                holds.variables[name] = Hold(self.flag, np.zeros(n, bool))
                block.variables.force(name, holds.variables[name])
            elif column not in block.baseline:
                known = [*block.variables, *block.baseline]
                raise unknown("variable or baseline column", name, known, "force")
            if column in block.baseline and not (self.timed and folded(name) == "age"):
                holds.columns[name] = column, Hold(self.flag, np.zeros(n, bool))
        values = self.apply(reached, t) if len(reached) else {}
        baseline = block.baseline
        for column, hold in holds.columns.values():
            baseline = baseline.forced(column, hold)
        return baseline, values

    def apply(self, reached: Subset, t: Value) -> dict[str, Value | str]:
        """Work out and keep the values of people who are reached. Gives those of variables."""
        block, index = reached.block, reached.index
        holds = self._holds(block)
        values = {k: one(reached, t) if callable(one) else one for k, one in self.values.items()}
        for name, hold in holds.variables.items():
            block.variables.keep_own(name, index)
            hold.give(index, np.asarray(values[name]))
        for name, (column, hold) in holds.columns.items():
            own, new = block.baseline[column], spread(values[name], len(index))
            if _is_text(own) == _is_text(new):
                hold.give(index, _like(own, new, name, reached))
            elif name not in holds.variables:
                raise GemspyError(
                    f"force gives {plain(new[0])!r} for the baseline column {column!r}, which "
                    f"holds values such as {plain(own[0])!r}. Code them alike."
                )
            else:
                block.scratch[self, name] = False
        return {name: values[name] for name in holds.variables}

    def reaches_column(self, name: str, block: Block) -> bool | None:
        """False if a column has the name of a forced variable, but values of another kind."""
        found: bool | None = block.scratch.get((self, name))
        return found

    def released(self, block: Block, index: Index) -> dict[str, Array]:
        """The values that the variables of people who were reached go back to."""
        holds = self._holds(block)
        return {k: block.variables.without(k, hold, index) for k, hold in holds.variables.items()}


def _is_text(values: Array) -> bool:
    if values.dtype.kind != "O":
        return values.dtype.kind == "U"
    return isinstance(next((one for one in values if not pd.isna(one)), ""), str)


def _like(column: Array, values: Array, name: str, subset: Subset) -> Array:
    """Forced values in a column's own type, where they fit it."""
    if (gaps := pd.isna(values)).any():
        raise GemspyError(f"force gives NaN for {name!r}, for {subset.person(int(gaps.argmax()))}.")
    if _is_text(values):
        # The levels of ordered categories compare in their own order.
        levels = {level: level for level in pd.unique(column) if isinstance(level, str)}
        codes, distinct = pd.factorize(values.astype(object))
        return np.array([levels.get(one, one) for one in distinct], object)[codes]
    values = values.astype(float) if values.dtype.kind == "O" else values
    same = values.astype(column.dtype)
    return same if np.array_equal(same, values) else values
