"""The cumulative hazards that some cases face, in a model in continuous time."""

import copy
from dataclasses import dataclass
from functools import reduce

import numpy as np

from gemspy._basics.arrays import Array, Times, Value, spread
from gemspy._basics.fronts import unwrap
from gemspy._basics.times import earliest, latest, tidy
from gemspy._functions.arguments import Argument
from gemspy._functions.function import Routine
from gemspy._laws.base import Law
from gemspy._laws.composite import Scaled
from gemspy._laws.functional import CumulativeHazardLaw, FixedLaw, HazardLaw
from gemspy._laws.parametric import (
    Exponential,
    ExponentialLaw,
    GompertzLaw,
    LogLogisticLaw,
    LogNormalLaw,
    WeibullLaw,
)
from gemspy._laws.piecewise import PiecewiseLaw
from gemspy._laws.steps import Steps
from gemspy._model.graph import reachable
from gemspy._model.timers import Timer
from gemspy._people.subset import Subset
from gemspy._solver.cases import Cases, same
from gemspy._solver.course import Needs, Route
from gemspy._solver.limits import UnalikeError, refuse

#: Their formulas take times of any shape, whose last axis runs over the cases or has length 1.
_BROADCAST = (ExponentialLaw, WeibullLaw, GompertzLaw, LogNormalLaw, LogLogisticLaw)
_STEPPED = (ExponentialLaw, PiecewiseLaw, Steps)


@dataclass(frozen=True)
class Hazards:
    """A timer's hazard within one epoch."""

    #: With the arguments that cannot change for a case turned into numbers.
    law: Law
    #: The product of its steady hazard ratios and of its conditions, by case.
    ratio: Array
    #: For how many cases the law itself has to be worked out.
    width: int
    inputs: frozenset[str]


@dataclass(frozen=True)
class Exit:
    """A way out of a state."""

    timer: Timer
    route: Route
    #: One for each epoch, or one for all.
    hazards: list[Hazards]
    #: The time at which its clock showed 0, by case; None if that is the entry to the state.
    origin: Array | None
    #: Whether its hazard is free of the time of entry, and whether it is level between its breaks.
    markov: bool
    stepped: bool
    #: The clock readings at which it fires with a probability of its own.
    atoms: tuple[float, ...]
    #: Where its hazard jumps or bends: times if it has an origin, and else lengths of stay.
    breaks: Times
    #: The baseline of a Cox model, if that is what it has.
    steps: Steps | None

    @property
    def due(self) -> list[float]:
        """The times of its atoms, if it has an origin."""
        return [] if self.origin is None else [same(self.origin) + atom for atom in self.atoms]


class Profile:
    """The ways out of each state that some cases can reach."""

    def __init__(self, cases: Cases, needs: Needs) -> None:
        self.cases, self.needs, self.paths = cases, needs, cases.paths
        self.count, self.start, self.end = len(cases.model.states), cases.start, cases.end
        self.initial, self.entered = self.paths.initial, self.paths.entered
        within = self.paths.reachable
        timers = [t for t in cases.model.timers if t.target >= 0 and within & set(t.sources)]
        self.ways = [self._exit(timer) for timer in timers]
        self.exits = {
            state: [way for way in self.ways if state in way.timer.sources]
            for state in sorted(within)
            if self.paths.leads[state]
        }
        #: The states that are entered after the start.
        self.later = sorted(self.paths.after(self.initial))
        self._refuse_instant_loop()

    @property
    def smooth(self) -> bool:
        """Whether no kink can fall between the points of a mesh."""
        laws = (hazards.law for way in self.ways for hazards in way.hazards)
        bends = any(way.origin is None and len(way.breaks) for way in self.ways)
        return self.needs.smooth and not bends and all(isinstance(law, _BROADCAST) for law in laws)

    def routes(self, state: int) -> list[Route]:
        """The exits of a state, as far as they have to be told apart."""
        return list(dict.fromkeys(way.route for way in self.exits.get(state, ())))

    def _refuse_instant_loop(self) -> None:
        """Fixed times that are past are due at once, and the flows cannot go round in no time."""
        instant = [
            way.timer
            for way in self.ways
            if (0 in way.atoms and way.origin is None)
            or any(time <= latest(self.end) for time in way.due)
        ]
        leads = [[t.target for t in instant if state in t.sources] for state in range(self.count)]
        for state in self.paths.reachable:
            if state in reachable(leads, leads[state]):
                refuse(
                    f"fixed times lead from {self.cases.model.states[state]!r} back to it at once"
                )

    def _subset(self, timer: Timer, epoch: int, inputs: frozenset[str], width: int) -> Subset:
        """Cases in a stay that begins at the start."""
        state = min(self.paths.reachable.intersection(timer.sources))
        entered = np.array([self.entered if state == self.initial else self.start])
        return self.cases.subset(timer.place, epoch, state, entered, inputs, width)

    def _exit(self, timer: Timer) -> Exit:
        cases = self.cases
        epochs = range(len(cases.edges) if cases.changes(timer.inputs) else 1)
        hazards = [self._hazards(timer, epoch) for epoch in epochs]
        self._refuse_state(timer)
        layers = [layer for one in hazards for layer in one.law.layers()]
        constant = all(map(_is_constant, layers))
        origin: Array | None = None
        if timer.clock == "age":
            births = self._subset(timer, 0, frozenset(), cases.width(frozenset(["age"]))).birth()
            origin = births if np.ptp(births) else births[:1]
        elif timer.clock == "forward":
            origin = np.zeros(1)
        elif len(timer.sources) > 1 and not constant:
            origin = self._shared_origin(timer)
        elif self.initial in timer.sources and self.initial not in self.paths.recurring:
            origin = np.array([self.entered])
        atoms = self._atoms(timer, hazards)
        markov = "history" not in timer.inputs and (constant or origin is not None)
        breaks = [self._breaks(timer, k, one, origin) for k, one in enumerate(hazards)]
        return Exit(
            timer,
            Route(timer.target, timer.code if timer.code in self.needs.timers else None),
            hazards,
            origin,
            markov,
            markov and all(isinstance(one, _STEPPED) or _is_constant(one) for one in layers),
            atoms,
            np.unique(np.concatenate(breaks)),
            next((layer for layer in layers if isinstance(layer, Steps)), None),
        )

    def _hazards(self, timer: Timer, epoch: int) -> Hazards:
        cases, ratio = self.cases, np.ones(1)
        subset = self._subset(timer, epoch, timer.inputs, cases.width(timer.inputs))
        for condition in timer.conditions:
            ratio = ratio * np.not_equal(condition(subset), 0)
        law = _settled(timer.law, subset) if ratio.any() else unwrap(Exponential(0))
        while isinstance(law, Scaled) and "history" not in law.arguments["ratio"].inputs():
            ratio, law = ratio * law.arguments["ratio"](subset), law.underlying
        inputs = law.inputs(cases.model.parameters)
        arguments = (one for layer in law.layers() for one in layer.arguments.values())
        varies = any(isinstance(one.function, _ByCase) for one in arguments)
        return Hazards(law, ratio, cases.n if varies else cases.width(inputs), inputs)

    def _atoms(self, timer: Timer, hazards: list[Hazards]) -> tuple[float, ...]:
        delays: list[set[float]] = [set() for _ in hazards]
        for found, one in zip(delays, hazards, strict=True):
            for time in (k.arguments["time"] for k in one.law.layers() if isinstance(k, FixedLaw)):
                if isinstance(time.function, _ByCase):
                    raise UnalikeError
                if time.constant is None:
                    refuse(f"the fixed time of {timer.place} depends on the history")
                found |= {float(time.constant)} - {np.inf}
        if any(found != delays[0] for found in delays):
            refuse(f"an intervention starts or stops the fixed time of {timer.place}, or moves it")
        return tuple(sorted(delays[0]))

    def _breaks(self, timer: Timer, epoch: int, hazards: Hazards, origin: Array | None) -> Times:
        zero = np.array([self.start]) if origin is None else origin

        def found(zero: Array, width: int) -> Times:
            subset = self._subset(timer, epoch, hazards.inputs, width)
            subset.origin = float(zero[0]) if len(zero) == 1 else zero
            ends = (time - subset.origin for time in (self.start, self.end))
            readings = hazards.law.switches(subset, *ends)
            if origin is None:
                return readings[readings < self.end - self.start]
            if len(readings) * len(zeros := np.unique(zero)) > 10**6:
                raise UnalikeError
            times = np.ravel(zeros[:, None] + readings)
            times = tidy(times, zeros[0]) if len(zeros) > 1 else times
            return np.unique(np.compress((times > self.start) & (times < self.end), times))

        width = max(hazards.width, len(zero))
        breaks = found(zero, width)
        if width > 1 and len(breaks) > 16 and len(breaks) > 2 * len(found(zero[:1], 1)) + 16:
            raise UnalikeError
        return breaks

    def _refuse_state(self, timer: Timer) -> None:
        if any("state" in block.variables.reads[timer.place] for block in self.cases.blocks):
            refuse(f"the {timer.place} reads status (a transition for each state would not)")

    def _shared_origin(self, timer: Timer) -> Array | None:
        """The zero of a reset clock that runs on through several states."""
        inside, leads = self.paths.reachable.intersection(timer.sources), self.paths.leads
        if not any(inside.intersection(leads[state]) for state in inside):
            return None
        outside = self.paths.reachable - inside
        if timer.target in inside or any(inside.intersection(leads[state]) for state in outside):
            refuse(
                f"the reset clock of {timer.place} runs on through several states, so it depends "
                "on more than the current stay (a forward or age clock would not)"
            )
        return np.array([self.entered])

    def gathered(self, way: Exit, state: int, entered: Times, since: Times, times: Times) -> Array:
        """The hazard gathered from ``since`` to each of a row of sorted times, for each entry.

        The result is entries by times by cases; the last axis may have length 1.
        """
        if len(way.hazards) == 1:
            return self._gathered(way, 0, state, entered, since, times)
        parts, edges = [np.zeros((*times.shape, 1))], np.append(self.cases.edges, np.inf)
        for epoch in range(len(way.hazards)):
            low, high = edges[epoch : epoch + 2]
            inside = (times >= earliest(low)) & (since[:, None] < high)
            if inside.any():
                ends = (np.clip(time, low, high) for time in (since, times))
                first, last = ends
                own = np.minimum(entered, first)
                part = self._gathered(way, epoch, state, own, first, last)
                parts.append(np.where(inside[..., None], part, 0))
        return np.asarray(reduce(np.add, parts))

    def _gathered(
        self, way: Exit, epoch: int, state: int, entered: Times, since: Times, times: Times
    ) -> Array:
        hazards = way.hazards[epoch]
        law, inputs, ratio = hazards.law, hazards.inputs, hazards.ratio
        origin = entered[:, None, None] if way.origin is None else way.origin
        first, readings = since[:, None, None] - origin, times[..., None] - origin
        for atom in way.atoms:
            # On a clock that is far ahead, such as the age, a left limit would be the same time.
            early = times[..., None] < earliest(origin + atom)
            readings = np.where(early, np.minimum(readings, earliest(earliest(atom))), readings)
        width, place = max(hazards.width, readings.shape[2]), way.timer.place
        if isinstance(law, _BROADCAST + _STEPPED) and "history" not in inputs:
            subset = self.cases.subset(place, epoch, state, entered[:1], inputs, hazards.width)
            total = np.asarray(law.spent(subset, first if first.any() else 0.0, readings))
        else:
            shape = (*times.shape, width)
            subset = self.cases.subset(place, epoch, state, entered, inputs, width, shape[1])
            if not inputs.isdisjoint(["time", "age"]):
                subset.origin = np.broadcast_to(origin, shape).ravel()
            readings, first = np.broadcast_to(readings, shape), np.broadcast_to(first, shape)
            # What has to be integrated for each is integrated from one time to the next.
            stepwise = law.costly and not subset.block.is_shared(inputs)
            if stepwise:
                first = np.concatenate([first[:, :1], readings[:, :-1]], axis=1)
            spent = law.spent(subset, first.ravel() if first.any() else 0.0, readings.ravel())
            total = spread(spent, len(subset)).reshape(shape)
            total = np.cumsum(total, axis=1) if stepwise else total
            self._refuse_state(way.timer)
        total = np.maximum(total, 0)
        if len(ratio) == 1 and ratio[0] == 1:
            return total
        return total * ratio if ratio.all() else np.where(ratio > 0, total * ratio, 0)


class _ByCase(Routine):
    """An argument's values, worked out once for each case."""

    def __init__(self, values: Array) -> None:
        super().__init__("by case", frozenset({"bl"}))
        self.values = values

    def __call__(self, subset: Subset, t: Value | None = None) -> Value:
        # A block that has a person for each entry repeats the cases.
        return self.values.take(subset.index, axis=-1, mode="wrap")


def _settled(law: Law, subset: Subset) -> Law:
    """A copy of a law with numbers for the arguments that depend on the case alone."""
    block = subset.block

    def settled(argument: Argument) -> Argument:
        inputs = argument.inputs()
        absent = argument.name and argument.name not in {
            *block.setting.parameters,
            *block.variables,
        }
        if absent or "history" in inputs or block.setting.changes_with_time(inputs):
            return argument
        values = np.asarray(argument(subset), float)
        return Argument(_given(values), argument.role, argument.domain, vector=argument.vector)

    law = copy.copy(law)
    drawn_weights = "weights" in law.arguments and block.drawn
    if not isinstance(law, HazardLaw | CumulativeHazardLaw) and not drawn_weights:
        law.arguments = {name: settled(argument) for name, argument in law.arguments.items()}
    if isinstance(law, HazardLaw) and law.is_steady(subset) and "history" not in law.inputs():
        return unwrap(Exponential(_given(np.asarray(law.steady_rate(subset, 0.0)))))
    law.underlying = law.underlying and _settled(law.underlying, subset)
    return law


def _given(values: Array) -> "Array | _ByCase":
    """Values whose last axis runs over the cases, as an argument takes them."""
    values = np.atleast_1d(values)
    return values[..., 0] if np.all(values == values[..., :1]) else _ByCase(values)


def _is_constant(layer: Law) -> bool:
    if isinstance(layer, WeibullLaw):
        return bool(layer.arguments["shape"].constant == 1)
    return isinstance(layer, ExponentialLaw | Scaled)
