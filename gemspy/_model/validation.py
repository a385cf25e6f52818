"""Checks that the pieces of a model fit each other."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from gemspy._basics.arrays import Value, read_only
from gemspy._basics.checks import GemspyError, as_parameter, listed, plain, unknown, warn
from gemspy._basics.fronts import unwrap
from gemspy._functions.function import Function
from gemspy._functions.values import ValueFunction
from gemspy._model.keyed import Keyed
from gemspy._model.population import Population
from gemspy._model.rewards import Rewards
from gemspy._model.timers import Timer
from gemspy._model.uncertainty import Uncertainty
from gemspy._people.block import RESERVED, TIMES

_Item = TypeVar("_Item")


def checked_parameters(
    given: Mapping[str, object] | None, uncertainty: Iterable[Uncertainty]
) -> dict[str, Value]:
    """Parameters as floats and read-only arrays, with those that only the uncertainty gives."""
    values = _as_dict("parameters", given)
    covered: set[str] = set()
    for source in uncertainty:
        if covered.intersection(source.names):
            twice = listed(covered.intersection(source.names))
            raise GemspyError(f"The uncertainty of {twice} is given twice. Keep one.")
        covered.update(source.names)
        if not values.keys() >= set(source.names):
            values |= {name: v for name, v in unwrap(source).centre().items() if name not in values}
        for name in source.names:
            if name not in values:
                raise unknown("parameter", name, values, "the uncertainty")
    parameters: dict[str, Value] = {}
    for name, value in values.items():
        if name in RESERVED:
            raise GemspyError(f"A parameter cannot be called {name!r}: functions use that name.")
        array = as_parameter(f"The parameter {name!r}", value)
        if np.isnan(array).any():
            raise GemspyError(f"The parameter {name!r} is or holds NaN. Give it a value.")
        parameters[name] = read_only(array) if array.ndim else float(array)
    for source in uncertainty:
        unwrap(source).check(parameters)
    return parameters


def checked_variables(
    given: Mapping[str, object] | None, parameters: Mapping[str, Value]
) -> dict[str, ValueFunction | float | str]:
    """Each variable's first value, or the function that gives it."""
    variables: dict[str, ValueFunction | float | str] = {}
    for name, value in _as_dict("variables", given).items():
        if name == "state" or name in RESERVED or name in parameters:
            raise GemspyError(f"A variable cannot be called {name!r}: the name is taken.")
        if callable(value):
            function = ValueFunction(value, "first value")
            check_inputs(function.needs, f"variable {name!r}", parameters, variables)
            variables[name] = function
        elif isinstance(first := plain(value), bool | int | float | str):
            variables[name] = first
        else:
            raise GemspyError(
                f"The first value of the variable {name!r} must be a number, a truth value, text "
                f"or a function; got {value!r:.50}. For one per person, use a function of bl."
            )
    return variables


def _as_dict(what: str, given: Keyed[str, _Item] | None) -> dict[str, _Item]:
    if given is not None and not hasattr(given, "items"):
        raise GemspyError(f"{what} must be a dict from names to values; got {given!r:.60}.")
    values = {} if given is None else dict(given.items())
    for name in values:
        if not isinstance(name, str):
            raise GemspyError(f"The names of {what} must be text; got {name!r}.")
    return values


def check_inputs(
    names: Iterable[str], place: str, parameters: Mapping[str, Value], variables: Iterable[str]
) -> None:
    """Refuse a name that nothing supplies."""
    known = [*parameters, *variables]
    for name in sorted(set(names) - RESERVED - TIMES - set(known)):
        raise GemspyError(
            f"{unknown('parameter', name, known, place)} Add it to the model's parameters; "
            "besides those, a function may ask for t, bl, history, status, rng, age and time. "
            f"A baseline column is bl[{name!r}]."
        )


def check_fixed_age(inputs: frozenset[str], place: str, parameters: Mapping[str, Value]) -> None:
    """Warn where ``age`` is a parameter, and nothing else could tell how old somebody is."""
    if "age" in inputs & parameters.keys() and inputs.isdisjoint(["bl", "time"]):
        warn(
            f"In {place}, age is the parameter of that name, which does not grow with time. For "
            'the current age, rename the parameter, and give the first age as baseline={"age": …}.'
        )


def check_timers(
    timers: Iterable[Timer], parameters: Mapping[str, Value], variables: Iterable[str]
) -> None:
    """Refuse missing parameters, and a spare one that looks meant for an argument's default."""
    used: set[str] = set()
    defaults: dict[str, str] = {}
    for timer in timers:
        functions: list[Function[object] | None] = [timer.action]
        for arguments in (
            timer.conditions,
            *(law.arguments.values() for law in timer.law.layers()),
        ):
            for leaf in (leaf for argument in arguments for leaf in argument.leaves()):
                functions.append(leaf.function)
                if leaf.name is not None and leaf.name not in {*parameters, *variables}:
                    raise unknown("parameter", leaf.name, [*parameters, *variables], timer.place)
        for function in filter(None, functions):
            check_inputs(function.needs, timer.place, parameters, variables)
            used |= function.needs | function.accepts
            defaults |= dict.fromkeys(function.accepts - parameters.keys(), timer.place)
        used |= timer.inputs
    for spare in parameters.keys() - used:
        for name, place in defaults.items():
            if difflib.SequenceMatcher(None, spare.lower(), name.lower()).ratio() > 0.85:
                raise GemspyError(
                    f"Nothing uses the parameter {spare!r}, while a function of {place} falls "
                    f"back on its default for {name!r}. Spell them alike, or drop one."
                )


def checked_rewards(
    given: Mapping[str, Rewards] | None,
    states: Sequence[str],
    timers: Sequence[Timer],
    parameters: Mapping[str, Value],
    variables: Iterable[str],
) -> dict[str, Rewards]:
    """A model's own outcomes."""
    rewards = _as_dict("rewards", given)
    for name, outcome in rewards.items():
        if not isinstance(outcome, Rewards):
            raise GemspyError(f"The outcome {name!r} must be a gp.Rewards; got {outcome!r:.50}.")
        place, events = f"the outcome {name!r}", [timer.name for timer in timers]
        for entry in unwrap(outcome).entries(states, events, place):
            check_inputs(entry.value.inputs(), place, parameters, variables)
    return rewards


def checked_defaults(baseline: object) -> dict[str, object] | Population | None:
    """A model's own baseline."""
    if baseline is None or isinstance(baseline, Population):
        return baseline
    if not isinstance(baseline, Mapping) or any(map(np.ndim, baseline.values())):
        raise GemspyError(
            "The baseline of a Model must be a dict of single values, or a gp.Population. Pass a "
            "table of people to simulate."
        )
    return dict(baseline)
