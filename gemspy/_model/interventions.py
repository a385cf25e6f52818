"""Changes to a model that hold from some time on, or for some people."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from gemspy._basics.arrays import Value, pick, spread
from gemspy._basics.checks import (
    GemspyError,
    as_parameter,
    as_times,
    folded,
    is_number,
    listed,
    unknown,
    warn,
)
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Numbers, OneOrMore, State
from gemspy._basics.states import several, state_code
from gemspy._basics.times import Stage, latest
from gemspy._expressions.operations import groups_of
from gemspy._functions.arguments import NON_NEGATIVE, Argument, Given
from gemspy._functions.batch import Batch
from gemspy._functions.function import Function, Piece, Routine
from gemspy._laws.composite import ratio_argument, with_ratio
from gemspy._laws.parametric import Exponential
from gemspy._model.definition import Definition
from gemspy._model.enrolment import Enrol, Intervention
from gemspy._model.timers import Event, Transition, conditions_of, law_of
from gemspy._people.block import TIMES, Switch
from gemspy._people.subset import Subset

#: A timer's name, or a pair of states for all the transitions between them.
TimerKey: TypeAlias = str | tuple[State, State]
HazardRatios: TypeAlias = (
    Mapping[TimerKey, Given] | Mapping[str, Given] | Mapping[tuple[str, str], Given]
)


class _OnceReached(Routine):
    """A hazard ratio that is 1 until the intervention has reached a person."""

    def __init__(self, flag: str, ratio: Argument) -> None:
        super().__init__(repr(ratio), ratio.inputs() | {flag})
        self.flag, self.ratio = flag, ratio

    def __repr__(self) -> str:
        return f"{self.ratio!r} if {self.flag}"

    def __call__(self, subset: Subset, t: Value | None = None) -> Value:
        ratios, reached = np.ones(len(subset)), np.flatnonzero(subset.variable(self.flag))
        if len(reached):
            ratios[reached] = self.ratio(subset.take(reached), pick(t, reached))
        return ratios

    def pieces(self, batch: Batch) -> Iterator[Piece]:
        flag = batch.subset.block.traces.read(Subset.variable, self.flag)
        for reached, which in groups_of(batch.value(flag)):
            some = batch.take(which)
            yield from self.ratio.pieces(some) if reached else [(some, 1.0, np.inf)]

    def functions(self) -> list[Function | None]:
        return [self.ratio.function]


class _Unless(Routine):
    def __init__(self, flag: str) -> None:
        super().__init__(f"not {flag}", frozenset({flag}))
        self.flag = flag

    def __call__(self, subset: Subset, t: Value | None = None) -> Value:
        return spread(~subset.variable(self.flag), len(subset))


def intervene(
    model: Definition,
    *,
    parameters: Mapping[str, Numbers | str],
    hazard_ratios: HazardRatios,
    add: OneOrMore[Transition | Event],
    remove: OneOrMore[TimerKey],
    force: Mapping[str, Given],
    start: float | None,
    stop: float | None,
    who: Given | None,
    name: str | None,
) -> Definition:
    """The model with the changes made."""
    if not (parameters or hazard_ratios or add or remove or force):
        raise GemspyError("intervene needs parameters, hazard_ratios, add, remove or force.")
    own = [timer for timer in model.timers if timer.stage is not Stage.INTERVENTION]
    timers = {timer.name: replace(timer.given, name=timer.name) for timer in own}
    ratios = {name: v for key, v in hazard_ratios.items() for name in _names(model, key, timers)}
    keys: tuple[TimerKey, ...] = several(remove)
    removed = {name for key in keys for name in _names(model, key, timers)}
    time = 0.0 if start is None else float(as_times(start, name="start")[0])
    if stop is not None and not (is_number(stop) and stop > latest(time)):
        raise GemspyError(
            f"stop must be a time after start={time:g}, counted from time 0; got {stop!r:.60}."
        )
    end = np.inf if stop is None else float(stop)
    variable = None if start is None and stop is None and who is None else _free_flag(model, name)
    flag = None if time == 0 and end == np.inf and who is None else variable
    for key, value in ratios.items():
        ratio = ratio_argument(value, f"hazard ratio {len(model.interventions) + 2}")
        timed = bool((ratio.inputs() & TIMES) - model.parameters.keys())
        if flag is not None:
            ratio = Argument(_OnceReached(flag, ratio), ratio.role, NON_NEGATIVE)
        law = with_ratio(law_of(timers[key]), ratio, timed, key)
        timers[key] = replace(timers[key], timing=law)
    others = {source for timer in own if timer.name not in removed for source in timer.sources}
    for key, sources in ((timer.name, timer.sources) for timer in own if timer.name in removed):
        if flag is None and others.issuperset(sources):
            del timers[key]
        elif flag is None:  # Its states must not turn absorbing, as if their people had died.
            timers[key] = replace(timers[key], timing=Exponential(0), action=None, when=None)
        else:
            timers[key] = _only_when(timers[key], _Unless(flag))
    new: tuple[Transition | Event, ...] = several(add)
    added = [timer if flag is None else _only_when(timer, flag) for timer in new]
    listing = list(timers.values())
    # As in a model that was written with them, transitions rank before events.
    ranked = (k for k, one in enumerate(listing, 1) if isinstance(one, Transition))
    after = max(ranked, default=0)
    listing[after:after] = [timer for timer in added if isinstance(timer, Transition)]
    listing += [timer for timer in added if not isinstance(timer, Transition)]
    switches = _switches(model, parameters, flag)
    written = _written(model, switches) if flag is None else {}
    enrol = Enrol(flag, time, end, who, force)
    changed = Definition(
        replace(
            model.given,
            timers=listing,
            variables=model.first_values | ({} if variable is None else {variable: flag is None}),
            parameters={**model.parameters, **written},
            interventions=(*model.interventions, Intervention(enrol, switches, frozenset(written))),
        )
    )
    for key in force.keys() - model.variables.keys():
        if not changed.may_read_baseline():
            raise GemspyError(
                f"{unknown('variable', key, model.variables, 'force')} Nothing in this model reads "
                f"the baseline. For a covariate that only rewards read, as bl[{key!r}], give the "
                "model those rewards, or a default in Model(baseline=…)."
            )
        if enrol.is_timed and folded(key) == "age":
            raise GemspyError(
                "The baseline column 'age' is the age at joining, so it cannot be forced with "
                "start= or stop=. Use hazard_ratios, or a variable."
            )
    return changed


def _names(model: Definition, key: object, known: Collection[str]) -> list[str]:
    """The names of the timers that a key stands for."""
    if isinstance(key, str) and key in known:
        return [key]
    timers = []
    if isinstance(key, tuple) and len(key) == 2:
        source, target = (state_code(model.states, state, "intervene") for state in key)
        timers = [t for t in model.timers if source in t.sources and t.target == target]
    if not timers and model.chain and (isinstance(key, tuple) or "->" in str(key)):
        raise GemspyError(
            f"{key!r} is no transition: the moves of a discrete model are cells of its matrix. "
            "Write that cell with a parameter, and change it with intervene(parameters={...})."
        )
    if not timers:
        raise unknown("transition or event", key, known, "intervene")
    for timer in (timer for timer in timers if len(timer.sources) > 1):
        raise GemspyError(
            f"The move {key!r} is also made by {timer.name!r}, which runs in other states too. "
            "Give the names of the transitions to change."
        )
    return [timer.name for timer in timers]


def _free_flag(model: Definition, name: str | None) -> str:
    taken = {*model.variables, *model.parameters, *(timer.name for timer in model.timers)}
    if name in taken:
        raise GemspyError(f"The name {name!r} is taken. Give the intervention another.")
    names = ("intervention" + f" {k}" * (k > 1) for k in range(1, len(taken) + 2))
    return name or next(one for one in names if one not in taken)


def _only_when(timer: object, condition: str | Function) -> Transition | Event:
    if not isinstance(timer, Transition | Event):
        raise GemspyError(f"add must list gp.Transition or gp.Event; got {timer!r:.60}.")
    return replace(timer, when=(*conditions_of(timer), condition))


def _switches(
    model: Definition, given: Mapping[str, Numbers | str], flag: str | None
) -> dict[str, Switch]:
    switches = {}
    for name, value in given.items():
        for key in (name, value):
            if isinstance(key, str) and key not in model.parameters:
                raise unknown("parameter", key, model.parameters, "intervene")
        # A trial with the value in place refuses one of the wrong shape, or outside a law's domain.
        number = model.parameters[value] if isinstance(value, str) else value
        model.with_uncertainty(None).with_parameters({name: number})
        new = (
            value if isinstance(value, str) else as_parameter(f"The parameter {name!r}", value)[()]
        )
        switches[name] = Switch(flag, new)
    for source in (one for one in model.uncertainty if not given.keys().isdisjoint(one.names)):
        if tied := unwrap(source).tied_to(model.parameters, given):
            warn(
                f"This intervention replaces {listed(n for n in source.names if n in given)} in "
                f"every draw, but {listed(tied)} will still vary as if to make up for the draws "
                "that it replaces, so the results may spread too widely. To keep them together, "
                "use with_parameters, hazard_ratios= or force=."
            )
    return switches


def _written(model: Definition, switches: Mapping[str, Switch]) -> dict[str, Value]:
    """The new values that can stand as the model's own: nothing else reads the old ones."""
    earlier = [item for one in model.interventions for item in one.switches.items()]
    taken = {name for source in model.uncertainty for name in source.names} | set(model.switches)
    taken |= {one.value for _, one in (*earlier, *switches.items()) if isinstance(one.value, str)}
    return {
        name: switch.value
        for name, switch in switches.items()
        if name not in taken and not isinstance(switch.value, str)
    }
