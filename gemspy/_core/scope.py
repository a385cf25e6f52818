"""What is known about a block of people, and a selection of them that a law is asked about."""

import threading
from collections import defaultdict
from collections.abc import Callable, Container, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from gemspy._core.arrays import Array, Value, pick, read_only
from gemspy._core.checks import GemspyError, matching, unknown
from gemspy._core.functions.traces import Traces
from gemspy._core.past import Past
from gemspy._core.times import (
    tidy,
)

#: Argument names that change as time passes.
TIMES = frozenset({"t", "time", "age"})
#: Argument names that differ between people.
PERSONAL = frozenset({"bl", "history", "status", "rng", "time", "age"})
#: Names that no parameter may have. A parameter may be called ``age`` or ``time``.
RESERVED = frozenset({"t", "bl", "history", "status", "rng"})


class Cancelled(BaseException):
    """Raised in a worker when its run has been given up."""


@dataclass(frozen=True)
class Switch:
    """Another value of a parameter, or the name of the one that holds it, where a flag is true."""

    flag: str | None
    value: Value
    #: The number of its intervention. A name stands for that parameter after the earlier ones.
    number: int = 0


@dataclass
class World:
    """The data of one block of people, as users' functions may see it."""

    keys: Array
    past: Past
    states: tuple[str, ...] = ()
    #: The number of the block's first person.
    first: int = 0
    baseline: Mapping[Any, Array] = field(default_factory=dict)
    parameters: Mapping[str, Value] = field(default_factory=dict)
    #: Uncertain parameters, with people on the last axis.
    drawn: Mapping[str, Array] = field(default_factory=dict)
    switches: Mapping[str, list[Switch]] = field(default_factory=dict)
    variables: dict[str, Array] = field(default_factory=dict)
    #: The variables that may be NaN, because they start so.
    blank: set[str] = field(default_factory=set)
    #: For each forced variable, the flags of those for whom actions cannot change it.
    forced: dict[str, list[str | None]] = field(default_factory=dict)
    start: Value = 0.0
    to: float = np.inf
    #: The length of the run, which sets how finely a function that cannot be followed is read.
    span: float = np.inf
    #: Integrated hazards, which the blocks of a run share.
    tables: dict[Any, Any] = field(default_factory=dict)
    #: The hazard that counts as gathered past a fault of a law; None if that is an error.
    past_faults: float | None = None
    #: Whether the people differ in nothing but their histories.
    alike: bool = False
    stop: threading.Event | None = None
    #: What is known of users' functions.
    traces: Traces = field(default_factory=Traces)
    #: The pairs of states that people can move between; None if any.
    moves: Container[tuple[int, int]] | None = None
    #: The variables that each label's functions have read.
    reads: defaultdict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    #: For each baseline column that has been read, where it has gaps, if anywhere.
    gaps: dict[Any, Array | None] = field(default_factory=dict)

    #: What our own actions keep for the length of a block.
    scratch: dict[Any, Any] = field(default_factory=dict)
    #: For a timer's name, each person's shift of key that gives them another timer's draw.
    borrowed: dict[str, Array] = field(default_factory=dict)

    def heed_stop(self) -> None:
        """Leave a long loop if the run has been given up."""
        if self.stop is not None and self.stop.is_set():
            raise Cancelled

    def column_name(self, name: Any, place: str) -> Any:
        """The baseline's own spelling of a column's name. Its gaps are then known."""
        name = matching(name, self.baseline)
        if name not in self.baseline:
            if not self.baseline:
                raise GemspyError(
                    f"The baseline column {name!r} is needed by {place}, but there is no "
                    f"baseline. Pass baseline= with a column {name!r}."
                )
            raise unknown("baseline column", name, self.baseline, place)
        if name not in self.gaps:
            missing = pd.isna(self.baseline[name])
            self.gaps[name] = missing if missing.any() else None
        return name

    def is_shared(self, names: frozenset[str]) -> bool:
        """Whether inputs of these names are the same for everybody."""
        if self.alike:
            return "history" not in names and not self.changes_with_time(names - {"t"})
        return all(
            name == "t" or (name in self.parameters and not self.varies(name)) for name in names
        )

    def varies(self, name: str) -> bool:
        """Whether a parameter or variable of this name has a value for each person."""
        return name in self.drawn or name in self.variables or name in self.switches

    def changes_with_time(self, names: frozenset[str]) -> bool:
        """Whether any input of these names is a reading of a clock."""
        return any(name not in self.parameters for name in names & TIMES)


class Fault(NamedTuple):
    """People whose timer is due because its law has no valid value from a reading on."""

    scope: "Scope"
    times: Array
    #: Raises the error for one person at a reading.
    refuse: Callable[["Scope", float], NoReturn]

    def refuse_person(self, person: int) -> NoReturn:
        """Raise it for one of the block's people."""
        who = np.flatnonzero(self.scope.index == person)[:1]
        self.refuse(self.scope.take(who), self.times[who[0]])


class Scope:
    """Some people of a block, the place in the model that asks, and its random stream.

    ``origin`` is the time at which the clock that ``t`` reads showed 0.
    """

    __slots__ = (
        "_kept",
        "faults",
        "index",
        "label",
        "occurrence",
        "origin",
        "place",
        "undisturbed",
        "world",
    )

    def __init__(
        self,
        world: World,
        index: Array,
        place: str,
        label: str = "",
        occurrence: Value = 0,
        origin: Value = 0.0,
    ) -> None:
        self.world, self.index, self.place = world, index, place
        self.label, self.occurrence, self.origin = label or place, occurrence, origin
        self._kept: dict[Hashable, Array] = {}
        #: For an action, if it is known: until when no other timer fires, and nobody watches.
        self.undisturbed: Array | None = None
        #: Where a law may leave faults that matter only if its timer fires; None to raise at once.
        self.faults: list[Fault] | None = None

    def __len__(self) -> int:
        return len(self.index)

    def take(self, which: Array | slice) -> "Scope":
        """The same scope for some of its people."""
        occurrence, origin = pick(self.occurrence, which), pick(self.origin, which)
        some = Scope(self.world, self.index[which], self.place, self.label, occurrence, origin)
        some.faults = self.faults
        return some

    def postpone(
        self, who: Array, times: Array, refuse: Callable[["Scope", float], NoReturn]
    ) -> Array:
        """Leave faults at clock readings for later. Gives when those people's timers are due."""
        some = self.take(who)
        fault = Fault(some, times, refuse)
        if self.faults is None:
            refuse(some.take(slice(1)), times[0])
        self.faults.append(fault)
        # Whatever else is due at that very time comes first.
        return np.asarray(times + 1e-9 * (times + np.abs(some.origin) + 1))

    def kept(self, key: Hashable, gather: Callable[[], Array]) -> Array:
        """Gather a column once, however often a function is called for these people."""
        if key not in self._kept:
            self._kept[key] = read_only(gather())
        return self._kept[key]

    def keys(self) -> Array:
        """The random keys of these people."""
        return self.kept("keys", lambda: self.world.keys.take(self.index))

    def column(self, name: Any) -> Array:
        """A baseline column, in which none of these people may have a gap."""
        if np.any(lacking := self.lacks(name)):
            raise self.gap(name, int(np.where(lacking, self.index, self.index.max() + 1).argmin()))
        return self.column_with_gaps(name)

    def column_with_gaps(self, name: Any) -> Array:
        """A baseline column as it is."""

        def gather() -> Array:
            column = self.world.baseline[self.world.column_name(name, self.place)]
            # One value for all is not stored for each, and take would first spell it out.
            return (
                column[:1].repeat(len(self)) if column.strides == (0,) else column.take(self.index)
            )

        return self.kept(("bl", name), gather)

    def lacks(self, name: Any) -> Value:
        """Who has a gap in a baseline column."""
        gaps = self.world.gaps[self.world.column_name(name, self.place)]
        return gaps is not None and gaps.take(self.index)

    def gap(self, name: Any, position: int) -> GemspyError:
        """The error for a person's gap."""
        return GemspyError(
            f"The baseline column {self.world.column_name(name, self.place)!r}, which {self.place} "
            f"uses, has a missing value (NaN) in row {self.world.first + self.index[position]}, "
            "counting from 0. Fill it in or leave that person out."
        )

    def variable(self, name: str) -> Array:
        """A variable's current value, or under ``"state"`` the current state's name."""
        world = self.world
        world.reads[self.label].add(name)
        if name == "state":
            return self.kept(name, lambda: np.array(world.states)[world.past.state()[self.index]])
        if name not in world.variables:
            raise unknown("variable", name, [*world.variables, "state"], self.place)
        return self.kept(("status", name), lambda: world.variables[name].take(self.index))

    def parameter(self, name: str) -> Value:
        """The value of a name: a variable, or a parameter as switched, drawn or given."""
        world = self.world
        if name in world.variables:
            return self.variable(name)
        if name in world.switches:
            return self.kept(("switched", name), lambda: self._switched(name))
        return self._unswitched(name)

    def _switched(self, name: str, before: float = np.inf) -> Array:
        values = self._unswitched(name)
        values = values if name in self.world.drawn else np.asarray(values)[..., None]
        for switch in self.world.switches.get(name, ()):
            if switch.number < before:
                named = isinstance(switch.value, str)
                new = (
                    self._switched(switch.value, switch.number)
                    if named
                    else np.asarray(switch.value)[..., None]
                )
                reached = (
                    np.ones(len(self), bool) if switch.flag is None else self.variable(switch.flag)
                )
                values = np.where(reached, new, values)
        return np.asarray(values)

    def _unswitched(self, name: str) -> Value:
        world = self.world
        if name in world.drawn:
            return self.kept(("drawn", name), lambda: world.drawn[name].take(self.index, axis=-1))
        if name not in world.parameters:
            raise unknown("parameter", name, world.parameters, self.place)
        return world.parameters[name]

    def birth(self) -> Array:
        """The time at which each person's age was 0."""

        def gather() -> Array:
            age = self.column("age")
            if age.dtype.kind not in "iuf" or not np.all((age >= 0) & (age < np.inf)):
                raise GemspyError(
                    f"The baseline column 'age', which {self.place} uses, must hold finite "
                    "numbers, 0 or more."
                )
            return np.asarray(pick(self.world.start, self.index) - age, dtype=float)

        return self.kept("birth", gather)

    def clock_offset(self, name: str) -> Value:
        """What ``time`` or ``age`` shows when ``t`` is 0."""
        return self.origin - self.birth() if name == "age" else self.origin

    def clock(self, name: str, t: Value) -> Value:
        """What ``time`` or ``age`` shows at a reading of ``t``."""
        offset = self.clock_offset(name)
        return tidy(t + offset, np.abs(offset) + np.abs(self.origin))

    def person(self, position: int) -> str:
        """One of these people, for a message."""
        return f"person {self.world.first + self.index[position]}"
