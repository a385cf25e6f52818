"""A block: people who are simulated, solved for or observed together, as arrays.

An *input* is a name that a law or a user's function asks for: ``t``, ``bl``, ``history``,
``status``, ``rng``, a clock such as ``age``, or a parameter.
"""

from collections.abc import Container, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Keys, Value
from gemspy._basics.checks import GemspyError, matching, unknown
from gemspy._expressions.traces import Traces
from gemspy._people.forced import ForcedValues
from gemspy._people.past import Past
from gemspy._people.variables import Variables

#: An input that always means the current age, even in a model with a parameter called ``age``.
CURRENT_AGE = "current age"
#: Inputs that change as time passes.
CLOCK_INPUTS = frozenset({"t", "time", "age", CURRENT_AGE})
#: Names that no parameter may have. A parameter may be called ``age`` or ``time``.
RESERVED = frozenset({"t", "bl", "history", "status", "rng"})
#: Tables of cumulative hazards, by the ``id`` of their law. The blocks of a run share them.
Tables: TypeAlias = dict[int, Any]


class MissingColumnError(GemspyError):
    """A model reads a covariate that the baseline lacks."""

    def __init__(self, message: str, column: Hashable = None) -> None:
        super().__init__(message)
        self.column = column


@dataclass(frozen=True)
class ParameterChange:
    """An intervention's change of a parameter's value."""

    #: The variable that is true for the people whom it has reached; None if it holds for all.
    flag: str | None
    #: The new value, or the name of a parameter to take it from. That parameter is read as the
    #: earlier interventions have left it.
    value: Value | str
    #: The position of its intervention among those of the model.
    number: int = 0


@dataclass(frozen=True)
class Setting:
    """What is the same for all the people of a run."""

    states: tuple[str, ...] = ()
    parameters: Mapping[str, Value] = field(default_factory=dict)
    #: The changes that interventions make to each parameter, in order.
    switches: Mapping[str, list[ParameterChange]] = field(default_factory=dict)
    #: The pairs of states that people can move between; None if any.
    moves: Container[tuple[int, int]] | None = None
    #: The horizon.
    to: float = np.inf
    #: The length of the run, which sets how finely a function that cannot be traced is read.
    span: float = np.inf
    #: Whether the people differ in nothing but their histories.
    alike: bool = False
    #: The cumulative hazard to assume past a time at which a hazard is invalid; None to raise.
    hazard_past_faults: float | None = None

    def changes_with_time(self, names: frozenset[str]) -> bool:
        """Whether any of these inputs reads a clock, and is not a parameter of that name."""
        return any(name not in self.parameters for name in names & CLOCK_INPUTS)


class Baseline(Mapping[Hashable, Array]):
    """People's covariates by column, with the values that interventions force on them."""

    def __init__(self, columns: Mapping[Hashable, Array] | None = None) -> None:
        self.columns = {} if columns is None else columns
        #: The columns as they were before any value was forced on everybody.
        self.own = self.columns
        #: By column, the values that are forced on some people or for some time.
        self.holds: Mapping[Hashable, tuple[ForcedValues, ...]] = {}
        #: The names of the columns that have been read.
        self.read: set[Hashable] = set()
        self._missing: dict[Hashable, Array | None] = {}

    def __getitem__(self, name: Hashable) -> Array:
        return self.columns[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)

    def take(self, index: Array) -> "Baseline":
        """The covariates of some of the people. A column read from them counts as read here."""
        some = Baseline({name: column[index] for name, column in self.columns.items()})
        some.read = self.read
        return some

    def forced(self, name: Hashable, hold: ForcedValues) -> "Baseline":
        """The baseline with one more intervention on a column.

        Values that are forced on everybody for ever replace the column, and its earlier holds.
        """
        changed = Baseline(self.columns)
        changed.own = self.own
        changed.read = self.read
        if hold.flag is None and hold.values is not None:
            changed.columns = {**self.columns, name: hold.values}
            changed.holds = {key: holds for key, holds in self.holds.items() if key != name}
        else:
            changed.holds = {**self.holds, name: (*self.holds.get(name, ()), hold)}
        return changed

    def spelling(self, name: Hashable, place: str) -> Hashable:
        """The baseline's own spelling of a column's name. The column is noted as read."""
        name = matching(name, self.columns)
        if name not in self.columns:
            if self.columns:
                message = str(unknown("baseline column", name, self.columns, place))
            else:
                message = (
                    f"The baseline column {name!r} is needed by {place}, but there is no "
                    f"baseline. Pass baseline= with a column {name!r}."
                )
            raise MissingColumnError(message, column=name)
        self.read.add(name)
        return name

    def gaps(self, name: Hashable, place: str) -> Array | None:
        """Whose value in a column is missing; None if nobody's is."""
        name = self.spelling(name, place)
        if name not in self._missing:
            missing = pd.isna(self.columns[name])
            self._missing[name] = missing if missing.any() else None
        return self._missing[name]


@dataclass(frozen=True)
class Block:
    """Everything that a law or a user's function may read about a group of people."""

    #: Their random keys.
    keys: Keys
    #: Their moves so far.
    past: Past
    setting: Setting = field(default_factory=Setting)
    #: The number of the first person within the cohort.
    first: int = 0
    #: Each person's time of joining.
    start: Value = 0.0
    baseline: Baseline = field(default_factory=Baseline)
    #: The drawn values of uncertain parameters, with people on the last axis.
    drawn: Mapping[str, Array] = field(default_factory=dict)
    variables: Variables = field(default_factory=Variables)
    #: The expression graphs of users' functions.
    traces: Traces = field(default_factory=Traces)
    tables: Tables = field(default_factory=dict)
    #: What our own functions and actions keep for the length of a block, each under its own key.
    scratch: dict[Hashable, Any] = field(default_factory=dict)

    def is_shared(self, names: frozenset[str]) -> bool:
        """Whether a function of these inputs is the same function of ``t`` for everybody."""
        setting = self.setting
        if setting.alike:
            return "history" not in names and not setting.changes_with_time(names - {"t"})
        return all(name in setting.parameters and not self.varies(name) for name in names - {"t"})

    def varies(self, name: str) -> bool:
        """Whether a parameter or variable of this name has a value for each person."""
        return name in self.drawn or name in self.variables or name in self.setting.switches
