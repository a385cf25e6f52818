"""Which of a model's parameters have an effect, and the range of a slider for each."""

import math
import re
from functools import lru_cache

import numpy as np

from gemspy._api.model import Model
from gemspy._app.fields import Span
from gemspy._basics.checks import GemspyError
from gemspy._basics.fronts import unwrap
from gemspy._functions.arguments import REAL, Argument
from gemspy._functions.function import Function
from gemspy._laws.regression import Predictor
from gemspy._laws.steps import Steps
from gemspy._model.definition import Definition

#: A slider reaches from the parameter's first value divided by this, to that value times this.
_SLIDER_FACTOR = 4
#: How a fit names its parameters, as in "shape_1_2".
_NUMBERED_BY_STATES = re.compile(r"(?P<role>[a-z0-9]+)_\d+_\d+")


def parameters_read(model: Definition) -> set[str]:
    """The parameters that anything in a model asks for. The others are inert."""
    names: set[str] = set()
    functions: list[object] = [model.initial_state, model.elapsed, *model.variables.values()]
    for timer in model.timers:
        names |= timer.inputs
        functions.append(timer.action)
    functions += [intervention.enrol for intervention in model.interventions]
    for function in functions:
        if isinstance(function, Function) or callable(function):
            names |= Argument(function, "function", REAL).inputs(model.parameters)
    for rewards in [*model.rewards.values(), *model.charges.values()]:
        for amount in unwrap(rewards).arguments():
            names |= amount.inputs(model.parameters)
    for switches in model.switches.values():
        names |= {switch.value for switch in switches if isinstance(switch.value, str)}
    return names & model.parameters.keys()


def baseline_factors(model: Definition) -> set[str]:
    """The parameters that only carry the uncertainty of a Cox model's baseline hazard."""
    layers = [law for timer in model.timers for law in timer.law.layers()]
    steps = [law for law in layers if isinstance(law, Steps)]
    return {name for law in steps for name in law.own_inputs(model.parameters)}


def entry_labels(model: Definition, name: str) -> list[str]:
    """A label for each entry of a parameter. Those of a fit name their term and transition."""
    shape = np.shape(model.parameters[name])
    words = name.replace("_", " ")
    readers = [timer for timer in model.timers if name in timer.inputs]
    transitions = ", ".join(timer.name.replace("->", "→") for timer in readers)
    for timer in readers:
        for argument in timer.law_arguments():
            regression = argument.function
            if not isinstance(regression, Predictor) or not isinstance(
                regression.coefficients, str
            ):
                continue
            terms = getattr(regression.design, "terms", None)
            if regression.coefficients == name and terms:
                return [f"coefficient of {term}: {transitions}" for term in terms]
    numbered = _NUMBERED_BY_STATES.fullmatch(name)
    suffix = ""
    if numbered and len(readers) == 1:
        words = numbered["role"]
        suffix = f": {transitions}"
    if not shape:
        return [f"{words}{suffix}"]
    return [f"{words} {list(index)}{suffix}" for index in np.ndindex(shape)]


def allows(model: Model, name: str, entry: int, value: float) -> bool:
    """Whether the laws take this value for an entry of a parameter."""
    values = np.array(model.parameters[name], float)
    values.flat[entry] = value
    try:
        model.with_parameters({name: values})
    except GemspyError:
        return False
    return True


def is_share(model: Model, name: str, entry: int = 0) -> bool:
    """Whether an entry of a parameter is from 0 to 1, and the laws refuse a value above that."""
    value = np.ravel(model.parameters[name])[entry]
    return bool(0 <= value <= 1) and not allows(model, name, entry, 1.5)


@lru_cache(500)
def span_of(model: Model, name: str, entry: int) -> Span:
    """The range of the slider for an entry of a parameter."""
    value = float(np.ravel(model.parameters[name])[entry])
    if value == 0 or is_share(model, name, entry):
        return Span(0, 1, 0.01)
    if value > 0:
        return Span(value / _SLIDER_FACTOR, value * _SLIDER_FACTOR)
    step = 10 ** math.floor(math.log10(-value / 10))
    return Span(round(2 * value / step) * step, 0, step)
