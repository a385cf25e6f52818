"""Whom an intervention reaches, and when.

An intervention reaches a person once: at its start, or when they join if that is no earlier. A
variable says whether it has, and everything that it changes reads that variable. One that reaches
everybody as they join, and never stops, needs none. At its stop the variable turns false again.
"""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gemspy._basics.arrays import Index, Mask, Value, pick, spread
from gemspy._basics.times import Stage, earliest
from gemspy._functions.arguments import PROBABILITY, Argument, Given
from gemspy._functions.function import Function, Share, column_of
from gemspy._functions.values import ValueFunction
from gemspy._laws.schedules import At
from gemspy._model.actions import Expectation, OwnAction
from gemspy._model.forcing import Forcing
from gemspy._model.timers import Event, Timer
from gemspy._people.block import Baseline, Block, Switch
from gemspy._people.subset import Subset
from gemspy._random.keys import uniform


@dataclass(frozen=True)
class Intervention:
    """What a model has to know of an intervention, besides the timers that it changed."""

    enrol: "Enrol"
    switches: Mapping[str, Switch]
    #: The parameters whose new value stands among the model's own, as it holds for everybody.
    written: frozenset[str]

    def overwritten(self, names: Iterable[str]) -> "Intervention":
        """What is left of it when parameters are given other values."""
        gone = self.written.intersection(names)
        kept = {name: switch for name, switch in self.switches.items() if name not in gone}
        return replace(self, switches=kept, written=self.written - gone)


class Enrol(OwnAction):
    """Decides whom an intervention reaches, and forces their variables."""

    stage = Stage.INTERVENTION

    def __init__(
        self,
        flag: str | None,
        start: float,
        stop: float,
        who: Given | None,
        forced: Mapping[str, Given],
    ) -> None:
        #: The variable that is true once it has reached a person; None if it always has.
        self.flag, self.start, self.moves = flag, start, []
        #: When it ends, after the moves of a cycle that ends then; infinite if it never does.
        self.stop = stop
        self.who = Argument(1.0 if who is None else who, "who", PROBABILITY)
        #: Values of variables and of baseline columns. `join` puts those that hold for everybody
        #: into the block's baseline, so a plan must keep the interventions of its model.
        self.forced: dict[str, ValueFunction | float | str] = {
            name: ValueFunction(value, f"forced {name}") if callable(value) else value
            for name, value in forced.items()
        }
        self.forcing = Forcing(flag, self.forced, self.is_timed)
        functions = [value for value in self.forced.values() if callable(value)]
        super().__init__("start", self.who.inputs().union(*(f.needs for f in functions)))

    @property
    def is_timed(self) -> bool:
        """Whether it can start or stop in the course of a life."""
        return self.start > 0 or self.stop < np.inf

    def lasts(self, joins: Value) -> Mask | bool:
        """Whether it has not yet stopped when people join at these times."""
        return joins < earliest(self.stop)

    def at_joining(self, joins: Value) -> Mask | bool:
        """Whether those who join at these times meet it then, and not at its start."""
        return joins >= earliest(self.start)

    def chosen(self, subset: Subset, t: Value) -> Index:
        """The positions of those whom it reaches."""
        return np.flatnonzero(uniform(subset.keys(), f"{self.flag}\0who") < self.who(subset, t))

    def intended(self, block: Block) -> Index:
        """Whom it would reach in a block that has just joined, if the baseline settles that."""
        block = replace(block, baseline=block.scratch[self, Baseline])
        index = np.flatnonzero(spread(self.lasts(block.start), len(block.keys)))
        return index[self.chosen(Subset(block, index, "intervene"), 0.0)] if len(index) else index

    def __call__(self, subset: Subset, t: Value | None = None) -> dict[str, Value]:
        """At its start: the flag and the forced values, for those who joined before."""
        assert t is not None
        block, flag = subset.block, str(self.flag)
        some = np.flatnonzero(
            ~spread(self.at_joining(pick(block.start, subset.index)), len(subset))
        )
        some = some[self.chosen(subset.take(some), pick(t, some))] if len(some) else some
        if not len(some):
            return {}
        reached, flags = subset.take(some), block.variables[flag].copy()
        flags[reached.index] = True
        reached.block = replace(block, variables=block.variables.with_column(flag, flags))
        values = {flag: True, **self.forcing.apply(reached, pick(t, some))}
        given: Share = some, {name: np.asarray(value) for name, value in values.items()}
        shares = [given, (np.empty(0, np.intp), {})]
        return {
            name: column_of(name, shares, len(subset), partial(subset.variable, name))
            for name in values
        }

    def expectations(self) -> dict[str, Expectation]:
        """That it reaches somebody, and the columns that it names."""
        columns: dict[str, Expectation] = {
            f"force sets the variable {name!r}, but not bl[{name!r}], as one holds text and the "
            "other numbers. Code them alike, or give them different names.": partial(
                self.forcing.reaches_column, name
            )
            for name in self.forced
        }
        if self.flag is None:
            return columns
        when = f", and that start={self.start:g} is a time within the run: it is not an age"
        note = (
            f"The intervention {self.flag!r} reached nobody, so it changed nothing. Check who="
            f"{when * (self.start > 0)}."
        )
        return columns | {note: self._reached_anybody}

    def _reached_anybody(self, block: Block) -> bool:
        return (self, Release) in block.scratch or bool(block.variables[str(self.flag)].any())

    def functions(self) -> list[Function | None]:
        """Those for whom it reaches, and for the forced values."""
        return [self.who.function, *(value for value in self.forced.values() if callable(value))]


class Release(OwnAction):
    """Ends an intervention: its variable turns false, and forced variables go back."""

    stage = Stage.INTERVENTION

    def __init__(self, enrol: Enrol) -> None:
        super().__init__("stop", frozenset())
        self.enrol, self.moves = enrol, []

    def __call__(self, subset: Subset, t: Value | None = None) -> dict[str, Value]:
        """The flag and the variables from then on."""
        flag = str(self.enrol.flag)
        reached = subset.variable(flag)
        if not reached.any():
            return {}
        subset.block.scratch[self.enrol, Release] = True
        back = self.enrol.forcing.released(subset.block, subset.index)
        values = {k: np.where(reached, own, subset.variable(k)) for k, own in back.items()}
        return {flag: False, **values}


def releases_of(interventions: Sequence[Intervention]) -> list[Release]:
    """The actions that end interventions, in order of time."""
    enrols = sorted((one.enrol for one in interventions), key=lambda enrol: enrol.stop)
    return [Release(enrol) for enrol in enrols if enrol.stop < np.inf]


def timing_events(interventions: Sequence[Intervention], timers: Sequence[Timer]) -> list[Event]:
    """The events at which interventions stop and start, in every state that is not absorbing.

    At one time those that stop come first, so that one treatment can follow another.
    """
    living = sorted({source + 1 for timer in timers for source in timer.sources})
    due: list[tuple[str, float, OwnAction]] = [
        (f"{one.enrol.flag} stops", one.enrol.stop, one) for one in releases_of(interventions)
    ]
    enrols = (one.enrol for one in interventions if one.enrol.start > 0)
    due += [(str(one.flag), one.start, one) for one in enrols]
    return [Event(name, living, At(t), one, clock="forward") for name, t, one in due if living]


def switches_of(
    interventions: Sequence[Intervention], uncertain: Container[str]
) -> dict[str, list[Switch]]:
    """For each parameter, the changes that have to be made person by person."""
    switches: dict[str, list[Switch]] = {}
    for number, intervention in enumerate(interventions):
        for name, switch in intervention.switches.items():
            if name not in intervention.written or name in uncertain:
                switches.setdefault(name, []).append(replace(switch, number=number))
    return switches
