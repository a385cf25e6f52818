"""The people of a block whom a law or a function is asked about."""

from collections.abc import Callable, Hashable
from typing import NamedTuple, NoReturn

import numpy as np

from gemspy._basics.arrays import Array, Index, Value, pick, read_only
from gemspy._basics.checks import GemspyError, unknown
from gemspy._basics.times import tidy
from gemspy._people.block import Block
from gemspy._people.forced import Hold


class Fault(NamedTuple):
    """People whose timer is due because its law has no valid value from a reading on."""

    subset: "Subset"
    times: Array
    #: Raises the error for one person at a reading.
    refuse: Callable[["Subset", float], NoReturn]

    def refuse_person(self, person: int) -> NoReturn:
        """Raise it for one of the block's people."""
        who = np.flatnonzero(self.subset.index == person)[:1]
        self.refuse(self.subset.take(who), self.times[who[0]])


class Subset:
    """Some people of a block, the place in the model that asks, and its random stream.

    ``origin`` is the time at which the clock that ``t`` reads showed 0.
    """

    __slots__ = (
        "_kept",
        "block",
        "faults",
        "index",
        "label",
        "occurrence",
        "origin",
        "place",
        "setting",
    )

    def __init__(
        self,
        block: Block,
        index: Index,
        place: str,
        label: str = "",
        occurrence: Value = 0,
        origin: Value = 0.0,
    ) -> None:
        self.block, self.index, self.place = block, index, place
        self.setting = block.setting
        self.label, self.occurrence, self.origin = label or place, occurrence, origin
        self._kept: dict[Hashable, Array] = {}
        #: Where a law may leave faults that matter only if its timer fires; None to raise at once.
        self.faults: list[Fault] | None = None

    def __len__(self) -> int:
        return len(self.index)

    def take(self, which: Array | slice) -> "Subset":
        """The same subset for some of its people."""
        occurrence, origin = pick(self.occurrence, which), pick(self.origin, which)
        some = Subset(self.block, self.index[which], self.place, self.label, occurrence, origin)
        some.faults = self.faults
        return some

    def postpone(
        self, who: Array, times: Array, refuse: Callable[["Subset", float], NoReturn]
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
        return self.kept("keys", lambda: self.block.keys.take(self.index))

    def column(self, name: Hashable) -> Array:
        """A baseline column, in which none of these people may have a gap."""
        if np.any(lacking := self.lacks(name)):
            raise self.gap(name, int(np.where(lacking, self.index, self.index.max() + 1).argmin()))
        return self.column_with_gaps(name)

    def column_with_gaps(self, name: Hashable) -> Array:
        """A baseline column as it is."""

        def gather() -> Array:
            column = self.block.baseline[self.block.baseline.spelling(name, self.place)]
            # One value for all is not stored for each, and take would first spell it out.
            values = (
                column[:1].repeat(len(self)) if column.strides == (0,) else column.take(self.index)
            )
            for hold in self._holds(name):
                values = hold.over(values, self.index, self.variable)
            return values

        return self.kept(("bl", name), gather)

    def lacks(self, name: Hashable) -> Value:
        """Who has a gap in a baseline column."""
        gaps = self.block.baseline.gaps(name, self.place)
        if gaps is None:
            return False
        lacking = gaps.take(self.index)
        for hold in self._holds(name):
            lacking &= ~hold.applies(self.index, self.variable)
        return lacking

    def _holds(self, name: Hashable) -> tuple[Hold, ...]:
        baseline = self.block.baseline
        return baseline.holds.get(baseline.spelling(name, self.place), ()) if baseline.holds else ()

    def gap(self, name: Hashable, position: int) -> GemspyError:
        """The error for a person's gap."""
        return GemspyError(
            f"The baseline column {self.block.baseline.spelling(name, self.place)!r}, which "
            f"{self.place} uses, has a missing value (NaN) in row "
            f"{self.block.first + self.index[position]}, counting from 0. Fill it in or leave that "
            "person out."
        )

    def variable(self, name: str) -> Array:
        """A variable's current value, or under ``"state"`` the current state's name."""
        block = self.block
        block.variables.reads[self.label].add(name)
        if name == "state":
            return self.kept(
                name, lambda: np.array(block.setting.states)[block.past.state()[self.index]]
            )
        if name not in block.variables:
            raise unknown("variable", name, [*block.variables, "state"], self.place)
        return self.kept(("status", name), lambda: block.variables[name].take(self.index))

    def parameter(self, name: str) -> Value:
        """The value of a name: a variable, or a parameter as switched, drawn or given."""
        block = self.block
        if name in block.variables:
            return self.variable(name)
        if name in block.setting.switches:
            return self.kept(("switched", name), lambda: self._switched(name))
        return self._unswitched(name)

    def _switched(self, name: str, before: float = np.inf) -> Array:
        values = self._unswitched(name)
        values = values if name in self.block.drawn else np.asarray(values)[..., None]
        for switch in self.setting.switches.get(name, ()):
            if switch.number < before:
                new = (
                    self._switched(switch.value, switch.number)
                    if isinstance(switch.value, str)
                    else np.asarray(switch.value)[..., None]
                )
                reached = (
                    np.ones(len(self), bool) if switch.flag is None else self.variable(switch.flag)
                )
                values = np.where(reached, new, values)
        return np.asarray(values)

    def _unswitched(self, name: str) -> Value:
        block = self.block
        if name in block.drawn:
            return self.kept(("drawn", name), lambda: block.drawn[name].take(self.index, axis=-1))
        if name not in block.setting.parameters:
            raise unknown("parameter", name, block.setting.parameters, self.place)
        return block.setting.parameters[name]

    def birth(self) -> Array:
        """The time at which each person's age was 0."""

        def gather() -> Array:
            age = self.column("age")
            if age.dtype.kind not in "iuf" or not np.all((age >= 0) & (age < np.inf)):
                raise GemspyError(
                    f"The baseline column 'age', which {self.place} uses, must hold finite "
                    "numbers, 0 or more."
                )
            return np.asarray(pick(self.block.start, self.index) - age, dtype=float)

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
        return f"person {self.block.first + self.index[position]}"
