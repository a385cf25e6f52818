"""`Model.intervene`: changes to a model that hold from some time on, or for some people.

An intervention that does not hold for everybody at all times has a flag: a boolean variable that is
true while it applies to a person. The timers and parameters that it changes read that flag.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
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
from gemspy._model.definition import Definition, unknown_parameter
from gemspy._model.enrolment import Enrol, Intervention
from gemspy._model.timers import Event, Timer, Transition, conditions_of, law_of, reads_clock
from gemspy._people.block import ParameterChange
from gemspy._people.subset import Subset

#: A timer's name, or a pair of states for all the transitions between them.
TimerKey: TypeAlias = str | tuple[State, State]
HazardRatios: TypeAlias = (
    Mapping[TimerKey, Given] | Mapping[str, Given] | Mapping[tuple[str, str], Given]
)


class RatioIfFlagged(Routine):
    """A hazard ratio that applies to people whose flag is true, and is 1 for the others."""

    def __init__(self, flag: str, ratio: Argument) -> None:
        super().__init__(repr(ratio), ratio.inputs() | {flag})
        self.flag = flag
        self.ratio = ratio

    def __repr__(self) -> str:
        return f"{self.ratio!r} if {self.flag}"

    def __call__(self, subset: Subset, t: Value | None = None) -> Value:
        ratios = np.ones(len(subset))
        flagged = np.flatnonzero(subset.variable(self.flag))
        if len(flagged):
            ratios[flagged] = self.ratio(subset.take(flagged), pick(t, flagged))
        return ratios

    def pieces(self, batch: Batch) -> Iterator[Piece]:
        """The ratio's own pieces for flagged people, and a 1 that lasts for ever for the others."""
        flag = batch.subset.block.traces.read(Subset.variable, self.flag)
        for flagged, positions in groups_of(batch.value(flag)):
            people = batch.take(positions)
            if flagged:
                yield from self.ratio.pieces(people)
            else:
                yield people, 1.0, np.inf

    def functions(self) -> list[Function | None]:
        return [self.ratio.function]


class NotFlagged(Routine):
    """A timer's condition that holds for people whose flag is false."""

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
    """A new model with an intervention. The arguments are those of `Model.intervene`."""
    if not (parameters or hazard_ratios or add or remove or force):
        raise GemspyError("intervene needs parameters, hazard_ratios, add, remove or force.")
    own = [timer for timer in model.timers if timer.stage is not Stage.INTERVENTION]
    # Default names are fixed here, since they key the random numbers and must survive a removal.
    timers = {timer.name: replace(timer.given, name=timer.name) for timer in own}
    ratios = {
        timer_name: ratio
        for key, ratio in hazard_ratios.items()
        for timer_name in _timer_names(model, key, timers)
    }
    keys: tuple[TimerKey, ...] = several(remove)
    removed = {timer_name for key in keys for timer_name in _timer_names(model, key, timers)}
    start_time, stop_time = _checked_period(start, stop)

    # With start=0 alone there is a variable for users to read, but it is always true.
    variables = model.first_values
    flag = None
    if start is not None or stop is not None or who is not None:
        variable = _unused_variable_name(model, name)
        is_universal = start_time == 0 and stop_time == np.inf and who is None
        variables[variable] = is_universal
        flag = None if is_universal else variable

    for timer_name, ratio in ratios.items():
        timers[timer_name] = _with_hazard_ratio(model, timers[timer_name], ratio, flag)
    _remove_timers(timers, own, removed, flag)
    all_timers = _with_added_timers(list(timers.values()), add, flag)
    switches = _parameter_switches(model, parameters, flag)
    written = _values_to_write(model, switches) if flag is None else {}
    enrol = Enrol(flag=flag, start=start_time, stop=stop_time, who=who, forced=force)
    intervention = Intervention(enrol=enrol, switches=switches, written=frozenset(written))
    changed = Definition(
        replace(
            model.given,
            timers=all_timers,
            variables=variables,
            parameters={**model.parameters, **written},
            interventions=(*model.interventions, intervention),
        )
    )
    _check_forced_columns(model, changed, enrol)
    return changed


def _checked_period(start: float | None, stop: float | None) -> tuple[float, float]:
    """The times at which an intervention starts and stops, by default 0 and infinity."""
    start_time = 0.0 if start is None else float(as_times(start, name="start")[0])
    if stop is None:
        return start_time, np.inf
    if not (is_number(stop) and stop > latest(start_time)):
        raise GemspyError(
            f"stop must be a time after start={start_time:g}, counted from time 0; got "
            f"{stop!r:.60}."
        )
    return start_time, float(stop)


def _timer_names(model: Definition, key: object, known: Collection[str]) -> list[str]:
    """The names of the timers that a key stands for: a name, or a (from, to) pair of states."""
    if isinstance(key, str) and key in known:
        return [key]
    # A fit with strata has a transition for each, such as "well -> ill (centre = A)".
    if strata := [name for name in known if "->" in str(key) and name.startswith(f"{key} (")]:
        return strata
    timers = []
    if isinstance(key, tuple) and len(key) == 2:
        source, target = (state_code(model.states, state, "intervene") for state in key)
        timers = [
            timer for timer in model.timers if source in timer.sources and timer.target == target
        ]
    if not timers and model.chain and (isinstance(key, tuple) or "->" in str(key)):
        raise GemspyError(
            f"{key!r} is no transition: the moves of a discrete model are cells of its matrix. "
            "Write that cell with a parameter, and change it with intervene(parameters={...})."
        )
    if not timers:
        raise unknown("transition or event", key, known, "intervene")
    for timer in timers:
        if len(timer.sources) > 1:
            raise GemspyError(
                f"The move {key!r} is also made by {timer.name!r}, which runs in other states too. "
                "Give the names of the transitions to change."
            )
    return [timer.name for timer in timers]


def _unused_variable_name(model: Definition, name: str | None) -> str:
    """The name of an intervention's variable: `name`, or "intervention", "intervention 2", …."""
    taken = {*model.variables, *model.parameters, *(timer.name for timer in model.timers)}
    if name in taken:
        raise GemspyError(f"The name {name!r} is taken. Give the intervention another.")
    if name:
        return name
    name = "intervention"
    number = 1
    while name in taken:
        number += 1
        name = f"intervention {number}"
    return name


def _with_hazard_ratio(
    model: Definition, timer: Transition | Event, given: Given, flag: str | None
) -> Transition | Event:
    """A timer whose hazard is multiplied by a ratio, for flagged people or else for everybody."""
    # The timer's own hazard ratio counts as the first.
    ratio = ratio_argument(given, f"hazard ratio {len(model.interventions) + 2}")
    time_varying = reads_clock(ratio, model.parameters)
    if flag is not None:
        ratio = Argument(RatioIfFlagged(flag, ratio), ratio.role, NON_NEGATIVE)
    return replace(timer, timing=with_ratio(law_of(timer), ratio, time_varying, str(timer.name)))


def _remove_timers(
    timers: dict[str, Transition | Event],
    original: Sequence[Timer],
    removed: Collection[str],
    flag: str | None,
) -> None:
    """Delete the `removed` timers from `timers`, or switch them off where they have to stay."""
    states_with_other_timers = {
        source for timer in original if timer.name not in removed for source in timer.sources
    }
    for timer in original:
        name = timer.name
        if name not in removed:
            continue
        if flag is not None:
            timers[name] = _only_when(timers[name], NotFlagged(flag))
        elif states_with_other_timers.issuperset(timer.sources):
            del timers[name]
        else:
            # Its states must not turn absorbing, as if their people had died.
            timers[name] = replace(timers[name], timing=Exponential(0), action=None, when=None)


def _with_added_timers(
    timers: list[Transition | Event], add: OneOrMore[Transition | Event], flag: str | None
) -> list[Transition | Event]:
    """A model's timers with new ones, which run for flagged people or else for everybody."""
    given: tuple[Transition | Event, ...] = several(add)
    added = [timer if flag is None else _only_when(timer, flag) for timer in given]
    transitions = [timer for timer in added if isinstance(timer, Transition)]
    events = [timer for timer in added if not isinstance(timer, Transition)]
    # As in a model that was written with them, transitions rank before events.
    after_transitions = 0
    for position, timer in enumerate(timers):
        if isinstance(timer, Transition):
            after_transitions = position + 1
    return [*timers[:after_transitions], *transitions, *timers[after_transitions:], *events]


def _only_when(timer: object, condition: str | Function) -> Transition | Event:
    """A timer with one more condition that must hold for it to run."""
    if not isinstance(timer, Transition | Event):
        raise GemspyError(f"add must list gp.Transition or gp.Event; got {timer!r:.60}.")
    return replace(timer, when=(*conditions_of(timer), condition))


def _parameter_switches(
    model: Definition, given: Mapping[str, Numbers | str], flag: str | None
) -> dict[str, ParameterChange]:
    """Check the new values of parameters, each numbers or the name of another parameter."""
    switches = {}
    for name, value in given.items():
        for key in (name, value):
            if isinstance(key, str) and key not in model.parameters:
                raise unknown_parameter(key, model, "intervene")
        # A trial with the value in place refuses one of the wrong shape, or outside a law's domain.
        numbers = model.parameters[value] if isinstance(value, str) else value
        model.with_uncertainty(None).with_parameters({name: numbers})
        if isinstance(value, str):
            switches[name] = ParameterChange(flag, value)
        else:
            switches[name] = ParameterChange(
                flag, as_parameter(f"The parameter {name!r}", value)[()]
            )
    _warn_of_broken_correlations(model, given.keys())
    return switches


def _warn_of_broken_correlations(model: Definition, changed: Collection[str]) -> None:
    """Warn if parameters are replaced while others that are strongly correlated are still drawn."""
    for source in model.uncertainty:
        replaced = [name for name in source.names if name in changed]
        if not replaced:
            continue
        correlated = unwrap(source).correlated_with(model.parameters, changed)
        if correlated:
            warn(
                f"This intervention replaces {listed(replaced)} in every draw, but "
                f"{listed(correlated)} will still vary as if to make up for the draws that it "
                "replaces, so the results may spread too widely. To keep them together, use "
                "with_parameters, hazard_ratios= or force=."
            )


def _values_to_write(
    model: Definition, switches: Mapping[str, ParameterChange]
) -> dict[str, Value]:
    """The new values that can replace the model's own, since nothing else needs the old ones.

    An old value is needed if it is uncertain, if an earlier intervention switches it person by
    person, or if any intervention refers to it by name.
    """
    needed = model.uncertain_parameters
    needed.update(model.switches)
    earlier = [switch for one in model.interventions for switch in one.switches.values()]
    for switch in (*earlier, *switches.values()):
        if isinstance(switch.value, str):
            needed.add(switch.value)
    return {
        name: switch.value
        for name, switch in switches.items()
        if name not in needed and not isinstance(switch.value, str)
    }


def _check_forced_columns(model: Definition, changed: Definition, enrol: Enrol) -> None:
    """Refuse a forced name that is no variable, and that cannot work as a baseline column."""
    for name in enrol.forced:
        if name in model.variables:
            continue
        if not changed.may_read_baseline():
            raise GemspyError(
                f"{unknown('variable', name, model.variables, 'force')} Nothing in this model "
                f"reads the baseline. For a covariate that only rewards read, as bl[{name!r}], "
                "give the model those rewards, or a default in Model(baseline=…)."
            )
        if enrol.is_timed and folded(name) == "age":
            raise GemspyError(
                "The baseline column 'age' is the age at joining, so it cannot be forced with "
                "start= or stop=. Use hazard_ratios, or a variable."
            )
