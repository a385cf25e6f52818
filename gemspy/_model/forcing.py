"""The do-operator of ``intervene(force=…)``: overriding variables and baseline columns.

The forced values of one name are kept in a `ForcedValues`. People's own values stay beneath it, and
count again when the intervention stops.
"""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Value, spread
from gemspy._basics.checks import GemspyError, folded, matching, plain, unknown
from gemspy._functions.values import ValueFunction
from gemspy._people.block import Baseline, Block
from gemspy._people.forced import ForcedValues
from gemspy._people.subset import Subset


class _Holds(NamedTuple):
    """One intervention's holds in one block, by the names that it was given."""

    variables: dict[str, ForcedValues]
    #: With each hold, the column's own label, which may differ from the name in letter case.
    columns: dict[str, tuple[Hashable, ForcedValues]]


class Forcing:
    """Applies an intervention's forced values to variables, to baseline columns, or to both."""

    def __init__(
        self, flag: str | None, values: Mapping[str, ValueFunction | float | str], *, is_timed: bool
    ) -> None:
        """Keep the `values` to force, by the name of the variable or baseline column.

        `flag` names the variable that is true while the intervention applies, and is None if it
        always applies to everybody. `is_timed` says whether it can start or stop during a life.
        """
        self._flag = flag
        self._values = values
        self._is_timed = is_timed

    def _holds(self, block: Block) -> _Holds:
        """The intervention's holds in a block, which are empty until `begin` sets them up.

        A hold is the `ForcedValues` of one variable or baseline column.
        """
        holds: _Holds = block.scratch.setdefault(self, _Holds(variables={}, columns={}))
        return holds

    def begin(self, reached: Subset, t: Value) -> tuple[Baseline, dict[str, Value | str]]:
        """Set up the holds of a block that joins, and force the people who are reached at once.

        It returns the block's baseline from now on, and those people's forced variables.
        """
        block = reached.block
        n = len(block.keys)
        holds = self._holds(block)
        for name in self._values:
            column = matching(name, block.baseline)
            if name in block.variables:
                holds.variables[name] = ForcedValues(self._flag, np.zeros(n, bool))
                block.variables.force(name, holds.variables[name])
            elif column not in block.baseline:
                known = [*block.variables, *block.baseline]
                raise unknown("variable or baseline column", name, known, "force")
            # The column "age" is the age at joining, which cannot change in the course of a life.
            is_fixed = self._is_timed and folded(name) == "age"
            if column in block.baseline and not is_fixed:
                holds.columns[name] = (column, ForcedValues(self._flag, np.zeros(n, bool)))
        values = self.apply(reached, t) if len(reached) else {}
        baseline = block.baseline
        for column, hold in holds.columns.values():
            baseline = baseline.forced(column, hold)
        return baseline, values

    def apply(self, reached: Subset, t: Value) -> dict[str, Value | str]:
        """Compute and store the forced values of people who are reached at time `t`.

        It returns the values of the variables among them, for the caller to assign.
        """
        block, index = reached.block, reached.index
        holds = self._holds(block)
        values = {
            name: value(reached, t) if callable(value) else value
            for name, value in self._values.items()
        }
        for name, hold in holds.variables.items():
            block.variables.save_unforced(name, index)
            hold.give(index, np.asarray(values[name]))
        for name, (column, hold) in holds.columns.items():
            own = block.baseline[column]
            forced = spread(values[name], len(index))
            if _is_text(own) == _is_text(forced):
                hold.give(index, _in_type_of(own, forced, name, reached))
            elif name in holds.variables:
                # The variable is forced and the column is not, which the run will warn about.
                block.scratch[self, name] = False
            else:
                raise GemspyError(
                    f"force gives {plain(forced[0])!r} for the baseline column {column!r}, which "
                    f"holds values such as {plain(own[0])!r}. Code them alike."
                )
        return {name: values[name] for name in holds.variables}

    def reaches_column(self, name: str, block: Block) -> bool | None:
        """False if a forced variable's namesake column was skipped for its type; otherwise None.

        The column is skipped if it holds text and the forced values are numbers, or the reverse.
        This is a test for the intervention's ``expectations``, and False leads to a warning. None
        means that the block has nothing to report. The result is never True.
        """
        reaches: bool | None = block.scratch.get((self, name))
        return reaches

    def released(self, block: Block, index: Index) -> dict[str, Array]:
        """The values that some people's forced variables go back to when the intervention stops.

        They are the people's own values, except where another intervention still forces them.
        """
        return {
            name: block.variables.values_after_release(name, hold, index)
            for name, hold in self._holds(block).variables.items()
        }


def _is_text(values: Array) -> bool:
    """Whether an array holds text. Objects are judged by the first that is not missing."""
    if values.dtype.kind != "O":
        return values.dtype.kind == "U"
    first_present = next((value for value in values if not pd.isna(value)), "")
    return isinstance(first_present, str)


def _in_type_of(column: Array, values: Array, name: str, subset: Subset) -> Array:
    """Convert forced values to a column's own type, if that loses nothing. NaN is refused."""
    missing = pd.isna(values)
    if missing.any():
        person = subset.person(int(missing.argmax()))
        raise GemspyError(f"force gives NaN for {name!r}, for {person}.")
    if _is_text(values):
        # The levels of ordered categories compare in their own order, so those objects are reused.
        levels = {level: level for level in pd.unique(column) if isinstance(level, str)}
        positions, distinct = pd.factorize(values.astype(object))
        return np.array([levels.get(text, text) for text in distinct], object)[positions]
    if values.dtype.kind == "O":
        values = values.astype(float)
    converted = values.astype(column.dtype)
    return converted if np.array_equal(converted, values) else values
