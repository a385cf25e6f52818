"""`Model.extend`: a model with further states, timers, parameters, variables and rewards."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from gemspy._basics.checks import GemspyError, listed
from gemspy._basics.states import CodedNames, several, state_names, with_codes
from gemspy._basics.times import Stage
from gemspy._model.definition import Definition
from gemspy._model.specification import Specification
from gemspy._model.uncertainty import as_uncertainty


def extended(model: Definition, additions: Specification) -> Definition:
    """A model with all its own parts, and after them those of `additions`."""
    parameters = additions.parameters or {}
    variables = additions.variables or {}
    rewards = additions.rewards or {}
    _refuse_taken("parameter", parameters, model.parameters, "To change it, use with_parameters.")
    _refuse_taken("variable", variables, model.variables, "To set it, use intervene(force=…).")
    _refuse_taken("outcome", rewards, model.rewards, "Give the new one another name.")
    # Default names are fixed here, since they key the random numbers.
    own_timers = [
        replace(timer.given, name=timer.name)
        for timer in model.timers
        if timer.stage is not Stage.INTERVENTION
    ]
    specification = replace(
        model.given,
        states=_with_new_states(model, several(additions.states)),
        timers=[*own_timers, *additions.timers],
        parameters={**model.parameters, **parameters},
        uncertainty=[*model.uncertainty, *as_uncertainty(additions.uncertainty)],
        variables={**model.first_values, **variables},
        rewards={**model.rewards, **rewards},
    )
    return Definition(specification)


def _refuse_taken(kind: str, names: Iterable[str], taken: Collection[str], advice: str) -> None:
    """Refuse to add something under a name that the model already uses."""
    for name in names:
        if name in taken:
            raise GemspyError(f"The model already has the {kind} {name!r}. {advice}")


def _with_new_states(model: Definition, new: tuple[str | int, ...]) -> tuple[str, ...]:
    """The model's states followed by some new ones."""
    if not new:
        return model.states
    if model.chain or model.given.attached:
        raise GemspyError(
            f"The states {listed(new)} cannot be added to a model that has a transition matrix, or "
            "that knows which states screening looks for. Build it with those states."
        )
    names = state_names([*model.states, *new])  # type: ignore[list-item]  # It checks them.
    if isinstance(model.states, CodedNames):
        return with_codes(names, model.states.name_of_code)
    return names
