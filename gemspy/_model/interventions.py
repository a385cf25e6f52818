"""Changes to a model that hold from some time on, or for some people.

An intervention reaches a person once: at its start, or when they join if that is no earlier. A
variable says whether it has, and everything that it changes reads that variable. One that reaches
everybody as they join needs none.
"""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gemspy._core.arguments import NON_NEGATIVE, PROBABILITY, Argument
from gemspy._core.arrays import Array, Value, pick, spread
from gemspy._core.checks import GemspyError, as_parameter, as_times, unknown
from gemspy._core.functions.batch import Batch
from gemspy._core.functions.function import Function, Piece, Routine, Share, column_of
from gemspy._core.functions.operations import groups_of
from gemspy._core.functions.values import ValueFunction
from gemspy._core.laws.composite import ratio_argument, with_ratio
from gemspy._core.laws.parametric import Exponential
from gemspy._core.laws.schedules import At
from gemspy._core.scope import TIMES, Scope, Switch, World
from gemspy._core.states import several, state_code
from gemspy._core.streams import uniform
from gemspy._core.times import (
    Stage,
    earliest,
)
from gemspy._model.actions import Expectation, OwnAction
from gemspy._model.timers import Event, Timer, Transition

if TYPE_CHECKING:
    from gemspy._model.model import Model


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

    def __init__(self, flag: str | None, start: float, who: Any, forced: Mapping[str, Any]) -> None:
        #: The variable that is true once it has reached a person; None if it always has.
        self.flag, self.start, self.moves = flag, start, []
        self.who = Argument(1.0 if who is None else who, "who", PROBABILITY)
        self.forced = {
            name: ValueFunction(value, f"forced {name}") if callable(value) else value
            for name, value in forced.items()
        }
        functions = [value for value in self.forced.values() if callable(value)]
        super().__init__("start", self.who.inputs().union(*(f.needs for f in functions)))

    def at_joining(self, joins: Value) -> Value:
        """Whether those who join at these times meet it then, and not at its start."""
        return joins >= earliest(self.start)

    def chosen(self, scope: Scope, t: Value) -> Array:
        """The positions of those whom it reaches."""
        return np.flatnonzero(uniform(scope.keys(), f"{self.flag}\0who") < self.who(scope, t))

    def forced_values(self, scope: Scope, t: Value) -> dict[str, Value]:
        """The values for people whom it has just reached."""
        return {name: one(scope, t) if callable(one) else one for name, one in self.forced.items()}

    def __call__(self, scope: Scope, t: Value = None) -> dict[str, Value]:
        """At its start: the flag and the forced values, for those who joined before."""
        world, flag = scope.world, str(self.flag)
        some = np.flatnonzero(~spread(self.at_joining(pick(world.start, scope.index)), len(scope)))
        some = some[self.chosen(scope.take(some), pick(t, some))] if len(some) else some
        if not len(some):
            return {}
        reached, flags = scope.take(some), world.variables[flag].copy()
        flags[reached.index] = True
        reached.world = replace(world, variables=world.variables | {flag: flags})
        values: dict[str, Value] = {flag: True} | self.forced_values(reached, pick(t, some))
        shares: list[Share] = [(some, dict(values.items())), (np.empty(0, np.intp), {})]
        return {
            name: column_of(name, shares, len(scope), partial(scope.variable, name))
            for name in values
        }

    def expectations(self) -> dict[str, Expectation]:
        """That it reaches somebody."""
        if self.flag is None:
            return {}
        note = (
            f"The intervention {self.flag!r} reached nobody, so it changed nothing. Check who=, "
            f"and that start={self.start:g} is a time within the run: it is not an age."
        )
        return {note: self._reached_anybody}

    def _reached_anybody(self, world: World) -> bool:
        return bool(world.variables[str(self.flag)].any())

    def functions(self) -> list[Function | None]:
        """Those for whom it reaches, and for the forced values."""
        return [self.who.function, *(value for value in self.forced.values() if callable(value))]


def starting_events(interventions: Sequence[Intervention], timers: Sequence[Timer]) -> list[Event]:
    """The events at which interventions start, in every state that is not absorbing."""
    living = sorted({source + 1 for timer in timers for source in timer.sources})
    enrols = (one.enrol for one in interventions if one.enrol.start > 0 and living)
    return [Event(str(one.flag), living, At(one.start), one, clock="forward") for one in enrols]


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


class _OnceReached(Routine):
    """A hazard ratio that is 1 until the intervention has reached a person."""

    def __init__(self, flag: str, ratio: Argument) -> None:
        super().__init__(repr(ratio), ratio.inputs() | {flag})
        self.flag, self.ratio = flag, ratio

    def __repr__(self) -> str:
        return f"{self.ratio!r} if {self.flag}"

    def __call__(self, scope: Scope, t: Value = None) -> Value:
        ratios, reached = np.ones(len(scope)), np.flatnonzero(scope.variable(self.flag))
        if len(reached):
            ratios[reached] = self.ratio(scope.take(reached), pick(t, reached))
        return ratios

    def pieces(self, batch: Batch) -> Iterator[Piece]:
        flag = batch.scope.world.traces.read(Scope.variable, self.flag)
        for reached, which in groups_of(batch.value(flag)):
            some = batch.take(which)
            yield from self.ratio.pieces(some) if reached else [(some, 1.0, np.inf)]

    def functions(self) -> list[Function | None]:
        return [self.ratio.function]


class _Unless(Routine):
    def __init__(self, flag: str) -> None:
        super().__init__(f"not {flag}", frozenset({flag}))
        self.flag = flag

    def __call__(self, scope: Scope, t: Value = None) -> Value:
        return spread(~scope.variable(self.flag), len(scope))


def intervene(
    model: "Model",
    *,
    parameters: Mapping[str, Any],
    hazard_ratios: Mapping[str, Any],
    add: Any,
    remove: Any,
    force: Mapping[str, Any],
    start: float | None,
    who: Any,
    name: str | None,
) -> "Model":
    """The model with the changes made."""
    if not (parameters or hazard_ratios or add or remove or force):
        raise GemspyError("intervene needs parameters, hazard_ratios, add, remove or force.")
    own = [timer for timer in model._timers if timer.stage is not Stage.INTERVENTION]
    timers = {timer.name: replace(timer.given, name=timer.name) for timer in own}
    hazard_ratios = {name: v for key, v in hazard_ratios.items() for name in _names(model, key)}
    remove = [name for key in several(remove) for name in _names(model, key)]
    for key in {*hazard_ratios, *remove} - timers.keys():
        raise unknown("transition or event", key, timers, "intervene")
    for key in force.keys() - model._variables.keys():
        raise unknown("variable", key, model._variables, "force")
    time = 0.0 if start is None else float(as_times(start, name="start")[0])
    variable = None if start is None and who is None else _free_flag(model, name)
    flag = None if time == 0 and who is None else variable
    for key, value in hazard_ratios.items():
        ratio = ratio_argument(value, f"hazard ratio {len(model._interventions) + 2}")
        timed = bool((ratio.inputs() & TIMES) - model._parameters.keys())
        if flag is not None:
            ratio = Argument(_OnceReached(flag, ratio), ratio.role, NON_NEGATIVE)
        timers[key] = replace(timers[key], timing=with_ratio(timers[key].timing, ratio, timed, key))
    for key in set(remove):
        others = {s for t in own if t.name not in remove for s in t.sources}
        if flag is None and others.issuperset(
            next(t for t in model._timers if t.name == key).sources
        ):
            del timers[key]
        elif flag is None:  # Its states must not turn absorbing, as if their people had died.
            timers[key] = replace(timers[key], timing=Exponential(0), action=None, when=None)
        else:
            timers[key] = _only_when(timers[key], _Unless(flag))
    added = [timer if flag is None else _only_when(timer, flag) for timer in several(add)]
    listing = list(timers.values())
    # As in a model that was written with them, transitions rank before events.
    ranked = (k for k, one in enumerate(listing, 1) if isinstance(one, Transition))
    after = max(ranked, default=0)
    listing[after:after] = [timer for timer in added if isinstance(timer, Transition)]
    listing += [timer for timer in added if not isinstance(timer, Transition)]
    switches = _switches(model, parameters, flag)
    written = _written(model, switches) if variable is None else {}
    enrol = Enrol(flag, time, who, force)
    return model._replace(
        transitions=listing,
        variables=model.variables | ({} if variable is None else {variable: flag is None}),
        parameters=model._parameters | written,
        interventions=(*model._interventions, Intervention(enrol, switches, frozenset(written))),
    )


def _names(model: "Model", key: Any) -> list[Any]:
    """A timer's name; or for a pair of states, those of all the transitions between them."""
    if not (isinstance(key, tuple) and len(key) == 2):
        return [key]
    source, target = (state_code(model._states, state, "intervene") for state in key)
    timers = [t for t in model._timers if source in t.sources and t.target == target]
    for timer in (timer for timer in timers if len(timer.sources) > 1):
        raise GemspyError(
            f"The move {key!r} is also made by {timer.name!r}, which runs in other states too. "
            "Give the names of the transitions to change."
        )
    return [timer.name for timer in timers] or [key]


def _free_flag(model: "Model", name: str | None) -> str:
    taken = {*model._variables, *model._parameters, *(timer.name for timer in model._timers)}
    if name in taken:
        raise GemspyError(f"The name {name!r} is taken. Give the intervention another.")
    names = ("intervention" + f" {k}" * (k > 1) for k in range(1, len(taken) + 2))
    return name or next(one for one in names if one not in taken)


def _only_when(timer: Any, condition: Any) -> Any:
    if not isinstance(timer, Transition | Event):
        raise GemspyError(f"add must list gp.Transition or gp.Event; got {timer!r:.60}.")
    return replace(timer, when=(*(() if timer.when is None else several(timer.when)), condition))


def _switches(model: "Model", given: Mapping[str, Any], flag: str | None) -> dict[str, Switch]:
    switches = {}
    for name, value in given.items():
        for key in (name, value):
            if isinstance(key, str) and key not in model._parameters:
                raise unknown("parameter", key, model._parameters, "intervene")
        # A trial with the value in place refuses one of the wrong shape, or outside a law's domain.
        number = model._parameters[value] if isinstance(value, str) else value
        model.with_uncertainty(None).with_parameters({name: number})
        if not isinstance(value, str):
            value = as_parameter(f"The parameter {name!r}", value)[()]
        switches[name] = Switch(flag, value)
    return switches


def _written(model: "Model", switches: Mapping[str, Switch]) -> dict[str, Value]:
    """The new values that can stand as the model's own: nothing else reads the old ones."""
    earlier = [item for one in model._interventions for item in one.switches.items()]
    taken = {name for source in model.uncertainty for name in source.names} | set(model._switches)
    taken |= {one.value for _, one in (*earlier, *switches.items()) if isinstance(one.value, str)}
    return {
        name: switch.value
        for name, switch in switches.items()
        if name not in taken and not isinstance(switch.value, str)
    }
