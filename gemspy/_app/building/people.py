"""The covariates of the simulated people: those that a model needs, and those that were entered."""

from gemspy._api.model import Model
from gemspy._app.building.state import Build
from gemspy._basics.checks import matching
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Label
from gemspy._laws.regression import Predictor

AGE = "age"


def default_covariates(model: Model) -> dict[str, object]:
    """The values that a model gives everybody unless it is told others."""
    baseline = unwrap(model).baseline
    return dict(baseline) if isinstance(baseline, dict) else {}


def covariates_read(model: Model) -> list[str]:
    """The covariates that a model is known to read. A run may find that it needs others too."""
    definition = unwrap(model)
    names = list(default_covariates(model))
    if definition.baseline is not None and not names:
        return []  # It has a population of its own.
    for timer in definition.timers:
        if timer.clock == "age":
            names.append(AGE)
        for argument in timer.law_arguments():
            if isinstance(argument.function, Predictor):
                names += argument.function.design.columns
    columns = [AGE if name.lower() == AGE else name for name in names]
    supplied_by_the_model = {"entry", *definition.variables}
    return [name for name in dict.fromkeys(columns) if name not in supplied_by_the_model]


def common_covariates(state: Build) -> dict[str, object]:
    """The values that everybody has, in both scenarios, in place of a model's own."""
    entered: dict[str, object] = {name: _value_of(text) for name, text in state.covariates.items()}
    if state.age is not None:
        entered[AGE] = state.age
    if state.pinned and state.is_available and state.scenario.original:
        # Or the pinned model would keep its own age, and the people would not be the same.
        return over_defaults(entered, state.scenario.original)
    return entered


def over_defaults(values: dict[str, object], model: Model) -> dict[str, object]:
    """A model's default covariates, with these in their place. As in a run, "age" is "Age"."""
    merged = default_covariates(model)
    for name, value in values.items():
        merged[matching(name, merged)] = value
    return merged


def _value_of(text: str) -> Label:
    """A typed value as a truth value, a number, or else text."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        number = float(text)
    except ValueError:
        return text
    return int(number) if number.is_integer() else number
