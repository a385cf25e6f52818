"""What is known about a block of people while they are simulated, solved for or observed."""

from collections.abc import Container, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Keys, Value
from gemspy._basics.checks import GemspyError, matching, unknown
from gemspy._expressions.traces import Traces
from gemspy._people.forced import Hold
from gemspy._people.past import Past
from gemspy._people.variables import Variables

#: The input of what reads the current age even if a parameter is called ``age``.
CURRENT_AGE = "current age"
#: Inputs that change as time passes.
TIMES = frozenset({"t", "time", "age", CURRENT_AGE})
#: Names that no parameter may have. A parameter may be called ``age`` or ``time``.
RESERVED = frozenset({"t", "bl", "history", "status", "rng"})
#: Integrated hazards by their law's id, which the blocks of a run share.
Tables: TypeAlias = dict[int, Any]


@dataclass(frozen=True)
class Switch:
    """Another value of a parameter, or the name of the one that holds it, where a flag is true."""

    flag: str | None
    value: Value | str
    #: The number of its intervention. A name stands for that parameter after the earlier ones.
    number: int = 0


@dataclass(frozen=True)
class Setting:
    """What is the same for all the people of a run."""

    states: tuple[str, ...] = ()
    parameters: Mapping[str, Value] = field(default_factory=dict)
    switches: Mapping[str, list[Switch]] = field(default_factory=dict)
    #: The pairs of states that people can move between; None if any.
    moves: Container[tuple[int, int]] | None = None
    to: float = np.inf
    #: The length of the run, which sets how finely a function that cannot be followed is read.
    span: float = np.inf
    #: Whether the people differ in nothing but their histories.
    alike: bool = False
    #: The hazard that counts as gathered past a fault of a law; None if that is an error.
    past_faults: float | None = None

    def changes_with_time(self, names: frozenset[str]) -> bool:
        """Whether any input of these names is a reading of a clock."""
        return any(name not in self.parameters for name in names & TIMES)


class Baseline(Mapping[Hashable, Array]):
    """People's covariates by column. It notes which columns have been read."""

    def __init__(self, columns: Mapping[Hashable, Array] | None = None) -> None:
        self.columns = {} if columns is None else columns
        #: The same without the values that are forced on everybody.
        self.own = self.columns
        #: By column, the values that are forced on some people or for some time.
        self.holds: Mapping[Hashable, tuple[Hold, ...]] = {}
        self.read: set[Hashable] = set()
        self._gaps: dict[Hashable, Array | None] = {}

    def __getitem__(self, name: Hashable) -> Array:
        return self.columns[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)

    def take(self, index: Array) -> "Baseline":
        """Those of some people. What is read of them counts as read here."""
        some = Baseline({name: column[index] for name, column in self.columns.items()})
        some.read = self.read
        return some

    def forced(self, name: Hashable, hold: Hold) -> "Baseline":
        """The baseline under one more intervention. A hold without a flag must have its values."""
        changed = Baseline(self.columns)
        changed.own, changed.read = self.own, self.read
        if hold.flag is None and hold.values is not None:
            changed.columns = {**self.columns, name: hold.values}
            changed.holds = {key: holds for key, holds in self.holds.items() if key != name}
        else:
            changed.holds = {**self.holds, name: (*self.holds.get(name, ()), hold)}
        return changed

    def spelling(self, name: Hashable, place: str) -> Hashable:
        """The baseline's own spelling of the name of a column that is about to be read."""
        name = matching(name, self.columns)
        if name not in self.columns:
            if not self.columns:
                raise GemspyError(
                    f"The baseline column {name!r} is needed by {place}, but there is no "
                    f"baseline. Pass baseline= with a column {name!r}."
                )
            raise unknown("baseline column", name, self.columns, place)
        self.read.add(name)
        return name

    def gaps(self, name: Hashable, place: str) -> Array | None:
        """Who has no value in a column; None if everybody has one."""
        name = self.spelling(name, place)
        if name not in self._gaps:
            missing = pd.isna(self.columns[name])
            self._gaps[name] = missing if missing.any() else None
        return self._gaps[name]


@dataclass(frozen=True)
class Block:
    """Some people, as users' functions may see them."""

    #: Their random keys.
    keys: Keys
    past: Past
    setting: Setting = field(default_factory=Setting)
    #: The number of the first person, and each one's time of joining.
    first: int = 0
    start: Value = 0.0
    baseline: Baseline = field(default_factory=Baseline)
    #: Uncertain parameters, with people on the last axis.
    drawn: Mapping[str, Array] = field(default_factory=dict)
    variables: Variables = field(default_factory=Variables)
    #: What is known of users' functions.
    traces: Traces = field(default_factory=Traces)
    tables: Tables = field(default_factory=dict)
    #: What our own functions and actions keep for the length of a block, each under its own key.
    scratch: dict[Hashable, Any] = field(default_factory=dict)

    def is_shared(self, names: frozenset[str]) -> bool:
        """Whether inputs of these names are the same for everybody."""
        setting = self.setting
        if setting.alike:
            return "history" not in names and not setting.changes_with_time(names - {"t"})
        return all(
            name == "t" or (name in setting.parameters and not self.varies(name)) for name in names
        )

    def varies(self, name: str) -> bool:
        """Whether a parameter or variable of this name has a value for each person."""
        return name in self.drawn or name in self.variables or name in self.setting.switches
