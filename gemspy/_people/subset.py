"""The people of a block whom a law or a function is asked about."""

from collections.abc import Callable, Hashable
from typing import NamedTuple, NoReturn

import numpy as np

from gemspy._basics.arrays import Array, Index, Value, pick, read_only
from gemspy._basics.checks import GemspyError, unknown
from gemspy._basics.times import tidy
from gemspy._people.block import Block
from gemspy._people.forced import ForcedValues

#: A fault is put off by this share of its time, so that whatever else is due then comes first.
_FAULT_DELAY = 1e-9


class Fault(NamedTuple):
    """People whose hazard becomes invalid at some time, such as by turning negative.

    Their timer is made due at that time. If it fires, they were still at risk, which is an error.
    """

    subset: "Subset"
    #: The reading of the law's clock at which each person's hazard becomes invalid.
    times: Array
    #: Raises the error, given a subset of one person and that reading.
    refuse: Callable[["Subset", float], NoReturn]

    def refuse_person(self, person: int) -> NoReturn:
        """Raise the error of the person at this position in the block."""
        who = np.flatnonzero(self.subset.index == person)[:1]
        self.refuse(self.subset.take(who), self.times[who[0]])


class Subset:
    """Some people of a block, as a law or a function sees them at one moment.

    Each of their columns is gathered from the block when it is first read, and then cached.

    Parameters
    ----------
    block, index
        The block, and the people's positions in it. A position may repeat.
    place
        The part of the model that asks, as an error message should name it.
    label, occurrence
        What keys their random numbers: the name of the stream, which is by default the place, and
        the number of times that each person has used it before.
    origin
        The time at which the clock that ``t`` reads showed 0, for each person.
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
        self.block = block
        self.index = index
        self.place = place
        self.setting = block.setting
        self.label = label or place
        self.occurrence = occurrence
        self.origin = origin
        self._kept: dict[Hashable, Array] = {}
        #: Where a law may leave faults that matter only if its timer fires; None to raise at once.
        self.faults: list[Fault] | None = None

    def __len__(self) -> int:
        return len(self.index)

    def take(self, which: Array | slice) -> "Subset":
        """The subset of the people at some positions in this one."""
        occurrence = pick(self.occurrence, which)
        origin = pick(self.origin, which)
        some = Subset(self.block, self.index[which], self.place, self.label, occurrence, origin)
        some.faults = self.faults
        return some

    def postpone(
        self, who: Array, times: Array, refuse: Callable[["Subset", float], NoReturn]
    ) -> Array:
        """Record that some people's hazards become invalid at ``times``, which are clock readings.

        Returns the readings at which their timers are to be due. If nothing collects faults,
        ``refuse`` raises the first person's error at once.
        """
        some = self.take(who)
        if self.faults is None:
            refuse(some.take(slice(1)), times[0])
        self.faults.append(Fault(some, times, refuse))
        return np.asarray(times + _FAULT_DELAY * (times + np.abs(some.origin) + 1))

    def cached(self, key: Hashable, gather: Callable[[], Array]) -> Array:
        """The read-only column that ``gather`` gives, which is called only once for each key."""
        if key not in self._kept:
            self._kept[key] = read_only(gather())
        return self._kept[key]

    def keys(self) -> Array:
        """The random keys of these people."""
        return self.cached("keys", lambda: self.block.keys.take(self.index))

    def column(self, name: Hashable) -> Array:
        """These people's values of a baseline column. A missing value is an error."""
        is_missing = self.is_missing(name)
        if np.any(is_missing):
            # The error names the first such person of the block, whatever their order here.
            rows = np.where(is_missing, self.index, self.index.max() + 1)
            raise self.missing_value_error(name, int(rows.argmin()))
        return self.column_with_missing(name)

    def column_with_missing(self, name: Hashable) -> Array:
        """These people's values of a baseline column, of which some may be missing."""

        def gather() -> Array:
            column = self.block.baseline[self.block.baseline.spelling(name, self.place)]
            if column.strides == (0,):
                # One value is broadcast to the whole block, which take would first copy in full.
                values = column[:1].repeat(len(self))
            else:
                values = column.take(self.index)
            for hold in self._holds(name):
                values = hold.over(values, self.index, self.variable)
            return values

        return self.cached(("bl", name), gather)

    def is_missing(self, name: Hashable) -> Value:
        """Whose value of a baseline column is missing, and is not replaced by a forced one."""
        missing_in_block = self.block.baseline.gaps(name, self.place)
        if missing_in_block is None:
            return False
        is_missing = missing_in_block.take(self.index)
        for hold in self._holds(name):
            is_missing &= ~hold.applies(self.index, self.variable)
        return is_missing

    def _holds(self, name: Hashable) -> tuple[ForcedValues, ...]:
        """The values that interventions force on a baseline column, in order."""
        baseline = self.block.baseline
        if not baseline.holds:
            return ()
        return baseline.holds.get(baseline.spelling(name, self.place), ())

    def missing_value_error(self, name: Hashable, position: int) -> GemspyError:
        """The error for the missing baseline value of the person at a position in this subset."""
        return GemspyError(
            f"The baseline column {self.block.baseline.spelling(name, self.place)!r}, which "
            f"{self.place} uses, has a missing value (NaN) in row "
            f"{self.block.first + self.index[position]}, counting from 0. Fill it in, leave that "
            "person out, or let the function test for it with pd.isna."
        )

    def variable(self, name: str) -> Array:
        """A variable's current value, or under ``"state"`` the current state's name."""
        block = self.block
        block.variables.reads[self.label].add(name)
        if name == "state":
            return self.cached(
                name, lambda: np.array(block.setting.states)[block.past.state()[self.index]]
            )
        if name not in block.variables:
            raise unknown("variable", name, [*block.variables, "state"], self.place)
        return self.cached(("status", name), lambda: block.variables[name].take(self.index))

    def parameter(self, name: str) -> Value:
        """The value of a variable, or of a parameter after any draws and interventions."""
        block = self.block
        if name in block.variables:
            return self.variable(name)
        if name in block.setting.switches:
            return self.cached(("switched", name), lambda: self._switched(name))
        return self._unswitched(name)

    def _switched(self, name: str, before: float = np.inf) -> Array:
        """A parameter as the interventions numbered below ``before`` leave it, people last."""
        values = self._unswitched(name)
        if name not in self.block.drawn:
            values = np.asarray(values)[..., None]
        for switch in self.setting.switches.get(name, ()):
            if switch.number >= before:
                continue
            if isinstance(switch.value, str):
                new_values = self._switched(switch.value, before=switch.number)
            else:
                new_values = np.asarray(switch.value)[..., None]
            if switch.flag is None:
                is_reached = np.ones(len(self), bool)
            else:
                is_reached = self.variable(switch.flag)
            values = np.where(is_reached, new_values, values)
        return np.asarray(values)

    def _unswitched(self, name: str) -> Value:
        """A parameter before any intervention: each person's draw, or else its given value."""
        block = self.block
        if name in block.drawn:
            return self.cached(("drawn", name), lambda: block.drawn[name].take(self.index, axis=-1))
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

        return self.cached("birth", gather)

    def clock_offset(self, name: str) -> Value:
        """The reading of the clock ``"time"`` or ``"age"`` when ``t`` is 0."""
        return self.origin - self.birth() if name == "age" else self.origin

    def clock(self, name: str, t: Value) -> Value:
        """The reading of the clock ``"time"`` or ``"age"`` at a reading of ``t``."""
        offset = self.clock_offset(name)
        return tidy(t + offset, np.abs(offset) + np.abs(self.origin))

    def person(self, position: int) -> str:
        """How a message names the person at a position in this subset, such as "person 7"."""
        return f"person {self.block.first + self.index[position]}"
