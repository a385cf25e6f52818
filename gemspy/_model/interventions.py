"""Changes to a model that hold from some time on, or for some people.

Such a change adds a variable that says whether it has reached a person, and an event that sets
it. Everything that the change touches reads that variable, so the engine needs nothing new.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gemspy._core.arguments import NON_NEGATIVE, PROBABILITY, Argument
from gemspy._core.arrays import Value, pick, spread
from gemspy._core.checks import GemspyError, as_parameter, as_times, unknown
from gemspy._core.functions.batch import Batch
from gemspy._core.functions.function import Function, Piece, Routine
from gemspy._core.functions.operations import groups_of
from gemspy._core.functions.values import ValueFunction
from gemspy._core.laws.composite import ratio_argument, with_ratio
from gemspy._core.laws.parametric import Exponential
from gemspy._core.laws.schedules import At
from gemspy._core.scope import TIMES, Scope, Switch
from gemspy._core.states import several, state_code
from gemspy._core.streams import uniform
from gemspy._model.actions import OwnAction
from gemspy._model.timers import Event, Transition

if TYPE_CHECKING:
    from gemspy._model.model import Model


@dataclass(frozen=True)
class Intervention:
    """What the engine has to know of an intervention, besides its timers."""

    #: The variable that is true once it has reached a person; None if it always has.
    flag: str | None
    #: Sets the flag and the forced variables. It also runs for people who join after the start.
    enrol: "Enrol"
    start: float
    switches: Mapping[str, Switch]


class Enrol(OwnAction):
    """The action that starts an intervention."""

    forces = True

    def __init__(self, flag: str | None, who: Any, forced: Mapping[str, Any]) -> None:
        self.flag = flag
        self.who = Argument(1.0 if who is None else who, "who", PROBABILITY)
        self.forced = {
            name: ValueFunction(value, f"forced {name}") if callable(value) else value
            for name, value in forced.items()
        }
        functions = [value for value in self.forced.values() if callable(value)]
        super().__init__("start", self.who.inputs().union(*(f.needs for f in functions)))

    def __call__(self, scope: Scope, t: Value = None) -> dict[str, Value]:
        """The flag, and the forced values for those whom it reaches."""
        chosen = uniform(scope.keys(), f"{self.flag}\0who") < self.who(scope, t)
        changes: dict[str, Value] = {} if self.flag is None else {self.flag: chosen}
        for name, value in self.forced.items():
            new = value(scope, t) if callable(value) else value
            changes[name] = np.where(chosen, new, scope.variable(name))
        return changes

    def functions(self) -> list[Function | None]:
        """Those for whom it reaches, and for the forced values."""
        return [self.who.function, *(value for value in self.forced.values() if callable(value))]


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
    timers = {timer.name: replace(timer.given, name=timer.name) for timer in model._timers}
    hazard_ratios = {name: v for key, v in hazard_ratios.items() for name in _names(model, key)}
    remove = [name for key in several(remove) for name in _names(model, key)]
    for key in {*hazard_ratios, *remove} - timers.keys():
        raise unknown("transition or event", key, timers, "intervene")
    for key in force.keys() - model._variables.keys():
        raise unknown("variable", key, model._variables, "force")
    flag = None if start is None and who is None else _free_flag(model, name)
    for key, value in hazard_ratios.items():
        ratio = ratio_argument(value, f"hazard ratio {len(model._interventions) + 2}")
        timed = bool((ratio.inputs() & TIMES) - model._parameters.keys())
        if flag is not None:
            ratio = Argument(_OnceReached(flag, ratio), ratio.role, NON_NEGATIVE)
        timers[key] = replace(timers[key], timing=with_ratio(timers[key].timing, ratio, timed, key))
    for key in set(remove):
        others = {s for t in model._timers if t.name not in remove for s in t.sources}
        if flag is None and others.issuperset(
            next(t for t in model._timers if t.name == key).sources
        ):
            del timers[key]
        elif flag is None:  # Its states must not turn absorbing, as if their people had died.
            timers[key] = replace(timers[key], timing=Exponential(0), action=None, when=None)
        else:
            timers[key] = _only_when(timers[key], _Unless(flag))
    added = [timer if flag is None else _only_when(timer, flag) for timer in several(add)]
    listing, variables = [*timers.values(), *added], model.variables
    enrol, time = Enrol(flag, who, force), -np.inf
    if flag is not None:
        variables[flag] = False
    if start is not None:
        time = float(as_times(start, name="start")[0])
        trial = model._replace(transitions=listing, variables=variables, rewards=None)
        living = np.flatnonzero(~trial._graph.absorbing) + 1
        # A cycle that ends at that time is over before the changes begin.
        first = max(
            (t.code + 1 for t in trial._timers if t.action and t.action.ends_cycle), default=0
        )
        listing.insert(first, Event(str(flag), living.tolist(), At(time), enrol, clock="forward"))
    values, switches = _switches(model, parameters, flag)
    return model._replace(
        transitions=listing,
        variables=variables,
        parameters=model._parameters | values,
        interventions=(*model._interventions, Intervention(flag, enrol, time, switches)),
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


def _switches(
    model: "Model", given: Mapping[str, Any], flag: str | None
) -> tuple[dict[str, Value], dict[str, Switch]]:
    """The parameters that simply get new values, and those that are overridden person by person."""
    varying = {name for source in model.uncertainty for name in source.names}
    varying |= {name for earlier in model._interventions for name in earlier.switches}
    values, switches = {}, {}
    for name, value in given.items():
        for key in (name, value):
            if isinstance(key, str) and key not in model._parameters:
                raise unknown("parameter", key, model._parameters, "intervene")
        # A trial with the value in place refuses one of the wrong shape, or outside a law's domain.
        number = model._parameters[value] if isinstance(value, str) else value
        model.with_uncertainty(None).with_parameters({name: number})
        if not isinstance(value, str):
            value = as_parameter(f"The parameter {name!r}", value)[()]
        if flag is None and name not in varying and not isinstance(value, str):
            values[name] = value
        else:
            switches[name] = Switch(flag, value)
    return values, switches
