"""Checking the arguments of a comparison, and spelling them out for each scenario."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import combinations
from typing import TypeAlias

from gemspy._api.model import Model
from gemspy._basics.checks import GemspyError, listed, unknown, warn
from gemspy._basics.fronts import unwrap
from gemspy._engine.request import FirstStates, Request
from gemspy._model.definition import Definition
from gemspy._model.drawing import differences_hidden_by_draws
from gemspy._model.rewards import Rewards
from gemspy._scenarios.streams import with_separate_streams
from gemspy._screening.screening import Screening

#: The same first states under every scenario, or those of each.
GivenFirstStates: TypeAlias = FirstStates | Mapping[str, FirstStates | None]
#: By outcome: the same rewards under every scenario, or those of each.
_GivenOutcomes: TypeAlias = Mapping[str, Rewards | Mapping[str, Rewards]]


def checked_models(models: object) -> dict[str, Model]:
    """The model of each scenario. A `Screening` becomes the first model with that strategy.

    Parameters that have one name, but rest on different evidence, get independent draws.
    """
    if not isinstance(models, Mapping) or len(models) < 2:
        raise GemspyError("models must be a dict from two or more names to their models.")
    checked: dict[str, Model] = {}
    for name, model in models.items():
        if isinstance(model, Screening) and checked:
            reference = next(iter(checked.values()))
            model = model.add_to(reference)
        if not isinstance(model, Model):
            raise GemspyError(f"The scenario {name!r} must be a gp.Model; got {model!r:.50}.")
        checked[name] = model
    units = {model.unit for model in checked.values() if model.unit}
    if len(units) > 1:
        raise GemspyError(f"The scenarios must share a unit of time; got {listed(sorted(units))}.")
    checked = with_separate_streams(checked)
    _warn_of_lost_differences(checked)
    return checked


def requests_by_scenario(
    scenarios: Collection[str], request: Request, initial_state: GivenFirstStates | None
) -> dict[str, Request]:
    """The request of each scenario, with its own first states if a dict gives them."""
    if not isinstance(initial_state, Mapping):
        return dict.fromkeys(scenarios, replace(request, initial_state=initial_state))
    for name in initial_state:
        if name not in scenarios:
            raise GemspyError(
                f"{unknown('scenario', name, scenarios, 'initial_state')} For shares of states, "
                "use gp.Shares({state: share})."
            )
    for name in scenarios:
        if name not in initial_state:
            raise GemspyError(
                f"initial_state has nothing for the scenario {name!r}. Give it a state, or None "
                "for its model's own."
            )
    return {name: replace(request, initial_state=initial_state[name]) for name in scenarios}


def rewards_by_scenario(
    models: Mapping[str, Definition], outcomes: _GivenOutcomes
) -> dict[str, dict[str, Rewards]]:
    """The rewards by scenario and then by outcome, with the outcomes in the same order in all.

    If no `outcomes` are given, the models' own are used.
    """
    by_scenario: dict[str, dict[str, Rewards]] = {name: {} for name in models}
    for outcome, given in (outcomes or _own_outcomes(models)).items():
        rewards = given if isinstance(given, Mapping) else dict.fromkeys(models, given)
        for name in rewards:
            if name not in models:
                raise unknown("scenario", name, models, f"the outcome {outcome!r}")
        for name in models:
            if name not in rewards:
                raise GemspyError(
                    f"The outcome {outcome!r} has no rewards for the scenario {name!r}."
                )
            by_scenario[name][outcome] = rewards[name]
    return by_scenario


def _own_outcomes(models: Mapping[str, Definition]) -> _GivenOutcomes:
    """The outcomes of the first model, each with its rewards in the scenarios that have it."""
    # An outcome that only screening tests add to has empty rewards, and is 0 without the tests.
    empty = {
        outcome: rewards
        for model in models.values()
        for outcome, rewards in model.rewards.items()
        if rewards == Rewards()
    }
    by_scenario = {name: {**empty, **model.rewards} for name, model in models.items()}
    reference = next(iter(by_scenario.values()))
    return {
        outcome: {name: own[outcome] for name, own in by_scenario.items() if outcome in own}
        for outcome in reference
    }


def _warn_of_lost_differences(models: Mapping[str, Model]) -> None:
    """Warn where two scenarios differ in a parameter's value, but share its draws."""
    for first, second in combinations(models, 2):
        parameters = differences_hidden_by_draws(unwrap(models[first]), unwrap(models[second]))
        if parameters:
            warn(
                f"{first!r} and {second!r} give {listed(parameters)} different values but the same "
                "distribution, so they are equal in every draw. Give each its own distribution, "
                "or make the difference a parameter of its own, such as a ratio."
            )
