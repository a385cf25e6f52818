"""One kind of person under one set of parameters: the cumulative hazards that they face."""

import copy
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from gemspy._basics.arrays import Array, Index, Times, Value, spread
from gemspy._basics.checks import GemspyError
from gemspy._basics.fronts import unwrap
from gemspy._basics.times import earliest, latest
from gemspy._functions.arguments import Argument
from gemspy._laws.base import Law
from gemspy._laws.composite import Scaled
from gemspy._laws.functional import CumulativeHazardLaw, FixedLaw, HazardLaw
from gemspy._laws.parametric import Exponential, ExponentialLaw, WeibullLaw
from gemspy._model.definition import Definition
from gemspy._model.graph import reachable
from gemspy._model.timers import Timer
from gemspy._people.block import Block
from gemspy._people.past import Past
from gemspy._people.subset import Subset


def refuse(reason: str) -> NoReturn:
    """Say why a model has to be simulated."""
    raise GemspyError(f"This model cannot be solved: {reason}. Use simulate instead.")


def check_solvable(model: Definition) -> None:
    """Refuse what can be told without calling the user's functions."""
    for timer in model.timers:
        if timer.action:
            refuse(f"the {timer.place} has an action")
        if timer.conditions:
            refuse(f"the {timer.place} has a condition")
    for timer in (timer for timer in model.timers if timer.target >= 0):
        if not timer.law.has_hazard:
            refuse(f"the {timer.place} has a sampler or a schedule, whose hazard is not known")
        if "rng" in timer.inputs:
            refuse(f"the {timer.place} draws from rng, so people differ in unseen ways")
        if model.variables and not timer.inputs.isdisjoint(["status", *model.variables]):
            refuse(f"the {timer.place} reads variables, as an intervention with who= also does")


@dataclass(frozen=True)
class Exit:
    """A way out of a state."""

    timer: Timer
    #: With the arguments that cannot change for this person turned into numbers.
    law: Law
    #: The time at which its clock showed 0, or None if that is the entry to the state.
    origin: float | None
    #: Whether its hazard is free of the time of entry, and whether of time altogether.
    markov: bool
    constant: bool
    #: The clock readings at which it fires with a probability of its own.
    atoms: tuple[float, ...]
    #: Those at which its hazard jumps or bends.
    breaks: Times


class Profile:
    """A person, given as a block of one."""

    def __init__(self, model: Definition, block: Block, elapsed: float) -> None:
        self.graph, self.block, self.count = model.graph, block, len(model.states)
        self.initial, self.start = int(np.ravel(block.past.initial)[0]), float(block.start)
        self.entered = self.start - elapsed
        self.reachable = self.graph.reachable([self.initial])
        #: The states that can be entered again.
        self.recurring = [
            s for s in self.reachable if s in self.graph.reachable(self.graph.leads[s])
        ]
        timers = [t for t in model.timers if t.target >= 0 and self.reachable & set(t.sources)]
        self.ways = [self._exit(timer) for timer in timers]
        self.exits = {
            state: [way for way in self.ways if state in way.timer.sources]
            for state in sorted(self.reachable)
            if self.graph.leads[state]
        }
        self._refuse_instant_loop()

    def _refuse_instant_loop(self) -> None:
        """Fixed times that are past are due at once, and the flows cannot go round in no time."""
        instant = [
            way.timer
            for way in self.ways
            if any(
                atom == 0
                if way.origin is None
                else way.origin + atom <= latest(self.block.setting.to)
                for atom in way.atoms
            )
        ]
        leads = [[t.target for t in instant if state in t.sources] for state in range(self.count)]
        for state in self.reachable:
            if state in reachable(leads, leads[state]):
                refuse(
                    f"fixed times lead from {self.block.setting.states[state]!r} back to it at once"
                )

    def _exit(self, timer: Timer) -> Exit:
        subset = Subset(self.block, np.zeros(1, np.intp), timer.place, timer.name)
        law = _settled(timer.law, subset)
        self._refuse_state(timer)
        layers = list(law.layers())
        constant = all(map(_is_constant, layers))
        origin: float | None = None
        if timer.clock != "reset":
            origin = 0.0 if timer.clock == "forward" else float(subset.birth()[0])
        elif len(timer.sources) > 1 and not constant:
            origin = self._shared_origin(timer)
        elif self.initial in timer.sources and self.initial not in self.recurring:
            origin = self.entered
        delays = [one.arguments["time"].constant for one in layers if isinstance(one, FixedLaw)]
        if None in delays:
            refuse(f"the fixed time of {timer.place} depends on the history")
        markov = "history" not in timer.inputs and (constant or origin is not None)
        atoms = tuple(float(delay) for delay in delays if delay is not None and delay < np.inf)
        breaks = self._breaks(timer, law, origin)
        return Exit(timer, law, origin, markov, markov and constant, atoms, breaks)

    def _breaks(self, timer: Timer, law: Law, origin: float | None) -> Array:
        """Where the hazard switches, for a stay that begins at the start."""
        origin, block = self.start if origin is None else origin, self.block
        if "history" in timer.inputs:
            state = min(self.reachable.intersection(timer.sources))
            entered = np.array([self.entered if state == self.initial else self.start])
            block = replace(block, past=_OneStay(self, state, entered, timer.place))
        subset = Subset(block, np.zeros(1, np.intp), timer.place, timer.name, 0, origin)
        breaks = law.switches(subset, self.start - origin, block.setting.to - origin)
        return breaks[breaks < block.setting.to - origin]

    def _refuse_state(self, timer: Timer) -> None:
        if "state" in self.block.variables.reads[timer.name]:
            refuse(f"the {timer.place} reads status (a transition for each state would not)")

    def _shared_origin(self, timer: Timer) -> float | None:
        """The zero of a reset clock that runs on through several states."""
        inside, leads = self.reachable.intersection(timer.sources), self.graph.leads
        if not any(inside.intersection(leads[state]) for state in inside):
            return None
        outside = self.reachable - inside
        if timer.target in inside or any(inside.intersection(leads[state]) for state in outside):
            refuse(
                f"the reset clock of {timer.place} runs on through several states, so it depends "
                "on more than the current stay (a forward or age clock would not)"
            )
        return self.entered

    def gathered(self, way: Exit, state: int, entered: Times, since: Times, times: Times) -> Array:
        """The hazard gathered from ``since`` to each of a row of sorted times, for each entry."""
        rows, columns = times.shape
        block = self.block
        if "history" in way.timer.inputs:
            everybody = np.zeros(rows, np.intp)
            block = replace(
                block,
                keys=block.keys[everybody],
                past=_OneStay(self, state, entered, way.timer.place),
                baseline=block.baseline.take(everybody),
                drawn={name: values[..., everybody] for name, values in block.drawn.items()},
            )
            index = np.repeat(np.arange(rows), columns)
        else:
            index = np.broadcast_to(np.intp(0), times.size)
        origin: Value = entered[:, None] if way.origin is None else way.origin
        first, readings = since[:, None] - origin, times - origin
        for atom in way.atoms:
            # On a clock that is far ahead, such as the age, a left limit would be the same time.
            early = times < earliest(origin + atom)
            readings = np.where(early, np.minimum(readings, earliest(earliest(atom))), readings)
        timed = not way.timer.inputs.isdisjoint(["time", "age"])
        origins = np.broadcast_to(origin, times.shape).ravel() if timed else 0.0
        subset = Subset(block, index, way.timer.place, way.timer.name, 0, origins)
        if way.law.costly and not block.is_shared(way.timer.inputs):
            before = np.hstack([first, readings[:, :-1]])
            steps = spread(way.law.spent(subset, before.ravel(), readings.ravel()), times.size)
            total: Array = np.cumsum(steps.reshape(times.shape), axis=1)
        else:
            start = np.repeat(first, columns) if first.any() else 0.0
            total = spread(way.law.spent(subset, start, readings.ravel()), times.size)
        self._refuse_state(way.timer)
        return np.maximum(total, 0).reshape(times.shape)


def _settled(law: Law, subset: Subset) -> Law:
    """A copy of a law with numbers for the arguments that depend on the person alone."""

    def settled(argument: Argument) -> Argument:
        inputs = argument.inputs()
        if "history" in inputs or subset.setting.changes_with_time(inputs):
            return argument
        value = argument(subset)
        number = np.asarray(value)[:, 0] if argument.vector else np.ravel(value)[0]
        return Argument(number, argument.role, argument.domain, vector=argument.vector)

    law = copy.copy(law)
    drawn_weights = "weights" in law.arguments and subset.block.drawn
    if not isinstance(law, HazardLaw | CumulativeHazardLaw) and not drawn_weights:
        law.arguments = {name: settled(argument) for name, argument in law.arguments.items()}
    if isinstance(law, HazardLaw) and law.is_steady(subset) and "history" not in law.inputs():
        return unwrap(Exponential(float(np.ravel(law.steady_rate(subset, 0.0))[0])))
    law.underlying = law.underlying and _settled(law.underlying, subset)
    return law


def _is_constant(layer: Law) -> bool:
    if isinstance(layer, WeibullLaw):
        return bool(layer.arguments["shape"].constant == 1)
    return isinstance(layer, ExponentialLaw | Scaled)


class _OneStay(Past):
    """A history of which only the entry to the current state is known, and what that implies."""

    def __init__(self, profile: Profile, state: int, entered: Times, place: str) -> None:
        self._profile, self._state, self._entered, self._place = profile, state, entered, place
        graph = profile.graph
        #: The states that may have come before this stay.
        self._earlier = {s for s in profile.reachable if state in graph.reachable(graph.leads[s])}

    def _deeper(self) -> NoReturn:
        refuse(f"the {self._place} reads more of the history than the entry to the current state")

    def _only_first(self, state: int) -> bool:
        return state == self._profile.initial and state not in self._profile.recurring

    def state(self) -> Array:
        return np.full(len(self._entered), self._state)

    def entered(self) -> Times:
        return self._entered

    def entry(self, state: int, first: bool, index: Index) -> Times:
        if state == self._state and not (first and state in self._earlier):
            return self._entered[index]
        if self._only_first(state):
            return np.full(len(index), self._profile.entered)
        return np.full(len(index), np.nan) if state not in self._earlier else self._deeper()

    def visits(self, state: int, index: Index) -> Array:
        if state in self._earlier and not self._only_first(state):
            self._deeper()
        return np.full(len(index), int(state == self._state or self._only_first(state)))

    def before(self, state: int, target: int, index: Index) -> Times:
        passed = state in self._earlier and target in {self._state, *self._earlier}
        if not passed or target not in self._profile.graph.leads[state]:
            return np.zeros(len(index))
        if self._earlier == {state} and self._only_first(state):
            return self._entered[index] - self._profile.entered
        self._deeper()
