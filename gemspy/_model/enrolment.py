"""Whom an intervention reaches, and when.

An intervention reaches a person once: at its start, or when they join if that is no earlier. A
boolean variable, its flag, says whether it has, and everything that it changes reads that flag. At
its stop the flag turns false again. One that reaches everybody as they join, and never stops, needs
no flag.
"""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gemspy._basics.arrays import Index, Mask, Value, pick, spread
from gemspy._basics.states import positions
from gemspy._basics.times import Stage, earliest
from gemspy._functions.arguments import PROBABILITY, Argument, Given
from gemspy._functions.function import Function, Share, column_of
from gemspy._functions.values import ValueFunction
from gemspy._laws.schedules import At
from gemspy._model.actions import BuiltinAction, Expectation
from gemspy._model.forcing import Forcing
from gemspy._model.timers import Event, Timer
from gemspy._people.block import Baseline, Block, ParameterChange
from gemspy._people.subset import Subset
from gemspy._random.keys import uniform


@dataclass(frozen=True)
class Intervention:
    """What a model has to know of an intervention, besides the timers that it changed."""

    enrol: "Enrol"
    #: The new value of each parameter that it changes.
    switches: Mapping[str, ParameterChange]
    #: The parameters whose new value was written into the model's own, as it holds for everybody.
    written: frozenset[str]

    def overwritten(self, names: Iterable[str]) -> "Intervention":
        """The intervention without the values that it wrote for parameters that are set anew."""
        superseded = self.written.intersection(names)
        kept = {name: switch for name, switch in self.switches.items() if name not in superseded}
        return replace(self, switches=kept, written=self.written - superseded)


class Enrol(BuiltinAction):
    """The action that starts an intervention: it chooses people, and sets their flag and values.

    `who` is each person's probability of being reached, and `forced` is the argument ``force`` of
    `Model.intervene`.
    """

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
        self.flag = flag
        self.start = start
        #: When it ends, after the moves of a cycle that ends then; infinite if it never does.
        self.stop = stop
        self.moves = []
        self.who = Argument(1.0 if who is None else who, "who", PROBABILITY)
        #: Values of variables and of baseline columns. `join` puts those that hold for everybody
        #: into the block's baseline, so a plan must keep the interventions of its model.
        self.forced: dict[str, ValueFunction | float | str] = {
            name: ValueFunction(value, f"forced {name}") if callable(value) else value
            for name, value in forced.items()
        }
        self.forcing = Forcing(flag, self.forced, is_timed=self.is_timed)
        forced_needs = [value.needs for value in self.forced.values() if callable(value)]
        super().__init__("start", self.who.inputs().union(*forced_needs))

    @property
    def is_timed(self) -> bool:
        """Whether the intervention can start or stop in the course of a life."""
        return self.start > 0 or self.stop < np.inf

    def still_running_at(self, joins: Value) -> Mask | bool:
        """Whether the intervention has not yet stopped when people join at these times."""
        return joins < earliest(self.stop)

    def started_by(self, joins: Value) -> Mask | bool:
        """Whether the intervention has already started when people join at these times."""
        return joins >= earliest(self.start)

    def chosen(self, subset: Subset, t: Value) -> Index:
        """Draw whom the intervention reaches at time `t`, as positions within the subset."""
        return np.flatnonzero(uniform(subset.keys(), f"{self.flag}\0who") < self.who(subset, t))

    def intended(self, block: Block) -> Index:
        """The positions of those whom it is meant for, whether or not they live to its start.

        This is the intention-to-treat group of a block that has just joined. It is right only if
        `who` reads nothing but the baseline and the parameters.
        """
        block = replace(block, baseline=block.scratch[self, Baseline])
        eligible = np.flatnonzero(spread(self.still_running_at(block.start), len(block.keys)))
        if not len(eligible):
            return eligible
        return eligible[self.chosen(Subset(block, eligible, "intervene"), 0.0)]

    def __call__(self, subset: Subset, t: Value | None = None) -> dict[str, Value]:
        """The flag and the forced variables after the start, which reaches earlier joiners only."""
        assert t is not None
        block = subset.block
        flag = str(self.flag)
        offered_on_joining = spread(self.started_by(pick(block.start, subset.index)), len(subset))
        positions = np.flatnonzero(~offered_on_joining)
        if len(positions):
            positions = positions[self.chosen(subset.take(positions), pick(t, positions))]
        if not len(positions):
            return {}
        # The functions for forced values must see the flag as true already.
        reached = subset.take(positions)
        flags = block.variables[flag].copy()
        flags[reached.index] = True
        reached.block = replace(block, variables=block.variables.with_column(flag, flags))
        values = {flag: True, **self.forcing.apply(reached, pick(t, positions))}
        changed: Share = (positions, {name: np.asarray(value) for name, value in values.items()})
        # A share without entries makes column_of fill in everybody else's current values.
        unchanged: Share = (np.empty(0, np.intp), {})
        return {
            name: column_of(name, [changed, unchanged], len(subset), partial(subset.variable, name))
            for name in values
        }

    def expectations(self) -> dict[str, Expectation]:
        """Tests that it reached the columns that it forces, and somebody, under their warnings."""
        tests: dict[str, Expectation] = {}
        for name in self.forced:
            warning = (
                f"force sets the variable {name!r}, but not bl[{name!r}], as one holds text and "
                "the other numbers. Code them alike, or give them different names."
            )
            tests[warning] = partial(self.forcing.reaches_column, name)
        if self.flag is not None:
            advice = "Check who="
            if self.start > 0:
                advice += (
                    f", and that start={self.start:g} is a time within the run: it is not an age"
                )
            warning = (
                f"The intervention {self.flag!r} reached nobody, so it changed nothing. {advice}."
            )
            tests[warning] = self._reached_anybody
        return tests

    def _reached_anybody(self, block: Block) -> bool:
        """Whether anybody in a simulated block has the flag, or had it until the stop."""
        return (self, Release) in block.scratch or bool(block.variables[str(self.flag)].any())

    def functions(self) -> list[Function | None]:
        """The functions for `who` and for the forced values."""
        return [self.who.function, *(value for value in self.forced.values() if callable(value))]


class Release(BuiltinAction):
    """The action that stops an intervention: its flag turns false, and forced variables go back."""

    stage = Stage.INTERVENTION

    def __init__(self, enrol: Enrol) -> None:
        super().__init__("stop", frozenset())
        self.enrol = enrol
        self.moves = []

    def __call__(self, subset: Subset, t: Value | None = None) -> dict[str, Value]:
        """The flag and the formerly forced variables after the stop."""
        flag = str(self.enrol.flag)
        reached = subset.variable(flag)
        if not reached.any():
            return {}
        subset.block.scratch[self.enrol, Release] = True
        restored = self.enrol.forcing.released(subset.block, subset.index)
        values = {
            name: np.where(reached, unforced, subset.variable(name))
            for name, unforced in restored.items()
        }
        return {flag: False, **values}


def releases_of(interventions: Sequence[Intervention]) -> list[Release]:
    """The actions that end interventions, in order of time."""
    enrols = sorted((one.enrol for one in interventions), key=lambda enrol: enrol.stop)
    return [Release(enrol) for enrol in enrols if enrol.stop < np.inf]


def start_and_stop_events(
    interventions: Sequence[Intervention], timers: Sequence[Timer]
) -> list[Event]:
    """The events at which interventions stop and start, in every state that is not absorbing.

    At one time those that stop come first, so that one treatment can follow another.
    """
    non_absorbing = positions(sorted({source for timer in timers for source in timer.sources}))
    if not non_absorbing:
        return []

    def event(name: str, time: float, action: BuiltinAction) -> Event:
        return Event(name, non_absorbing, At(time), action, clock="forward")

    stops = [
        event(f"{release.enrol.flag} stops", release.enrol.stop, release)
        for release in releases_of(interventions)
    ]
    enrols = [intervention.enrol for intervention in interventions]
    starts = [event(str(enrol.flag), enrol.start, enrol) for enrol in enrols if enrol.start > 0]
    return stops + starts


def switches_of(
    interventions: Sequence[Intervention], uncertain: Container[str]
) -> dict[str, list[ParameterChange]]:
    """For each parameter, the changes that have to be made person by person."""
    switches: dict[str, list[ParameterChange]] = {}
    for number, intervention in enumerate(interventions):
        for name, switch in intervention.switches.items():
            if name not in intervention.written or name in uncertain:
                switches.setdefault(name, []).append(replace(switch, number=number))
    return switches
