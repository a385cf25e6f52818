"""Checks that a model's parameters, variables, timers and rewards fit each other."""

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
from gemspy._people.block import CLOCK_INPUTS, RESERVED

_Item = TypeVar("_Item")
#: Names whose difflib similarity is above this are taken for two spellings of one name.
_MISSPELLING = 0.85


def checked_parameters(
    given: Mapping[str, object] | None, uncertainty: Iterable[Uncertainty]
) -> dict[str, Value]:
    """A model's parameters as floats and read-only arrays.

    One that only the uncertainty names gets the central value of its distribution.
    """
    values = _as_dict("parameters", given)
    covered: set[str] = set()
    for source in uncertainty:
        twice = covered.intersection(source.names)
        if twice:
            raise GemspyError(f"The uncertainty of {listed(twice)} is given twice. Keep one.")
        covered.update(source.names)
        if any(name not in values for name in source.names):
            for name, centre in unwrap(source).centre().items():
                values.setdefault(name, centre)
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
            owner = "a parameter" if name in parameters else "gemspy's own inputs and results"
            raise GemspyError(
                f"A variable cannot be called {name!r}: the name is taken by {owner}. Rename it."
            )
        first_value = plain(value)
        if callable(value):
            function = ValueFunction(value, "first value")
            check_inputs(function.needs, f"variable {name!r}", parameters, variables)
            variables[name] = function
        elif isinstance(first_value, bool | int | float | str):
            variables[name] = first_value
        else:
            raise GemspyError(
                f"The first value of the variable {name!r} must be a number, a truth value, text "
                f"or a function; got {value!r:.50}. For one per person, use a function of bl."
            )
    return variables


def _as_dict(what: str, given: Keyed[str, _Item] | None) -> dict[str, _Item]:
    """A copy of the argument `what` as a dict, whose keys must be text. None gives an empty one."""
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
    """Refuse a function's argument that is no parameter, no variable and no built-in input."""
    known = [*parameters, *variables]
    unsupplied = set(names) - RESERVED - CLOCK_INPUTS - set(known)
    if unsupplied:
        name = min(unsupplied)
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
    """Refuse timers that ask for unknown names, and parameters that seem to be misspelt."""
    known = [*parameters, *variables]
    used: set[str] = set()
    # The optional arguments that no parameter fills, each with the place of its function.
    defaulted: dict[str, str] = {}
    for timer in timers:
        arguments = (*timer.conditions, *timer.law_arguments())
        leaves = [leaf for argument in arguments for leaf in argument.leaves()]
        for leaf in leaves:
            if leaf.name is not None and leaf.name not in known:
                raise unknown("parameter", leaf.name, known, timer.place)
        functions: list[Function[object] | None] = [timer.action]
        functions += [leaf.function for leaf in leaves]
        for function in filter(None, functions):
            check_inputs(function.needs, timer.place, parameters, variables)
            used |= function.needs | function.accepts
            defaulted |= dict.fromkeys(function.accepts - parameters.keys(), timer.place)
        used |= timer.inputs
    _check_spelling(parameters.keys() - used, defaulted)


def _check_spelling(unused: Iterable[str], defaulted: Mapping[str, str]) -> None:
    """Refuse an unused parameter whose name is nearly that of an argument left at its default."""
    for parameter in unused:
        for argument, place in defaulted.items():
            similarity = difflib.SequenceMatcher(None, parameter.lower(), argument.lower()).ratio()
            if similarity > _MISSPELLING:
                raise GemspyError(
                    f"Nothing uses the parameter {parameter!r}, while a function of {place} falls "
                    f"back on its default for {argument!r}. Spell them alike, or drop one."
                )


def checked_rewards(
    given: Mapping[str, Rewards] | None,
    states: Sequence[str],
    timers: Sequence[Timer],
    parameters: Mapping[str, Value],
    variables: Iterable[str],
) -> dict[str, Rewards]:
    """Check a model's outcomes against its states, timers, parameters and variables."""
    rewards = _as_dict("rewards", given)
    events = [timer.name for timer in timers]
    for name, outcome in rewards.items():
        if not isinstance(outcome, Rewards):
            raise GemspyError(f"The outcome {name!r} must be a gp.Rewards; got {outcome!r:.50}.")
        place = f"the outcome {name!r}"
        for entry in unwrap(outcome).entries(states, events, place):
            check_inputs(entry.value.inputs(), place, parameters, variables)
    return rewards


def check_unit(unit: object) -> None:
    """Refuse a unit of time that is neither None nor a word."""
    if not (unit is None or (isinstance(unit, str) and unit.strip())):
        raise GemspyError(f'unit must be a word such as "years"; got {unit!r:.50}.')


def checked_defaults(baseline: object) -> dict[str, object] | Population | None:
    """Check a model's default covariates, which must serve for any number of people."""
    if baseline is None or isinstance(baseline, Population):
        return baseline
    if not isinstance(baseline, Mapping) or any(map(np.ndim, baseline.values())):
        raise GemspyError(
            "The baseline of a Model must be a dict of single values, or a gp.Population. Pass a "
            "table of people to simulate."
        )
    return dict(baseline)
