"""Notes on what a change has done besides, or on what is unlikely to be meant."""

from collections.abc import Iterator, Mapping

from gemspy._api.model import Model
from gemspy._app.building.opened import move_of
from gemspy._app.building.origins import ModelFile
from gemspy._app.building.parameters import parameters_read
from gemspy._app.building.people import default_covariates
from gemspy._app.building.run import CohortSettings
from gemspy._app.building.scenario import Scenario
from gemspy._app.building.valuation import absorbing_states
from gemspy._app.sheet import Sheet
from gemspy._basics.checks import listed, matching
from gemspy._basics.fronts import unwrap
from gemspy._model.population import Population


def of_model(sheet: Sheet, scenario: Scenario, model: Model) -> None:
    """Show the cautions about a scenario, whose model this is."""
    if isinstance(scenario.origin, ModelFile):
        sheet.show_warnings_of(scenario.origin.opening)
    first = unwrap(model).initial_state
    if first in absorbing_states(model):
        sheet.note(
            f"Everybody starts in “{first}”, which no transition leaves. Add one, or under "
            "“States” choose another state to start in.",
            "caution",
        )
    if scenario.original is not None:
        for text in _replaced_laws(scenario, scenario.original):
            sheet.note(text, "caution")
        for text in _lost_interventions(scenario.original, model):
            sheet.note(text, "caution")
        for text in _lost_uncertainty(scenario, scenario.original, model):
            sheet.note(text, "caution")


def _replaced_laws(scenario: Scenario, original: Model) -> Iterator[str]:
    """A law that the page cannot edit may hold more than its name says."""
    if scenario.draft is None:
        return
    definition = unwrap(original)
    for number, move in scenario.draft.moves.items():
        if move.law is None or move.timer is None:
            continue
        if move_of(definition.timers[move.timer], definition).law is None:
            yield (
                f"Your law for “{scenario.draft.title(number)}” replaces all of the file's, with "
                "any effects of covariates or of an intervention. To keep those, choose the "
                "file's law again, and set its values under “Other parameters”."
            )


def _lost_interventions(original: Model, model: Model) -> Iterator[str]:
    """An intervention that changes a parameter acts only through the laws that read it."""
    no_longer_read = parameters_read(unwrap(original)) - parameters_read(unwrap(model))
    changed = no_longer_read & unwrap(original).switches.keys()
    if changed:
        yield (
            f"The file's intervention changes {listed(sorted(changed))}, which the model no "
            "longer uses. So that effect of the intervention is lost."
        )


def _lost_uncertainty(scenario: Scenario, original: Model, model: Model) -> Iterator[str]:
    """Setting a parameter drops its distribution, and replacing a law leaves it unused."""
    uncertain = unwrap(original).uncertain_parameters & parameters_read(unwrap(original))
    touched = original.with_parameters(
        {name: original.parameters[name] for name in scenario.changed}
    )
    made_certain = uncertain - unwrap(touched).uncertain_parameters
    if made_certain:
        yield (
            f"Since you have set {listed(sorted(made_certain))}, the model's distribution for it "
            "no longer holds, here or in a file that you save."
        )
    unused = uncertain - parameters_read(unwrap(model))
    if unused:
        yield (
            f"The model no longer uses {listed(sorted(unused))}, which the file makes uncertain. "
            "The values of a new law are taken as certain."
        )


def of_pinned_people(sheet: Sheet, pinned: Model, cohort: CohortSettings) -> None:
    """Say so if the pinned model has people of its own, or covariates that give way."""
    if cohort.baseline is None and isinstance(unwrap(pinned).baseline, Population):
        sheet.note("The pinned scenario draws its people from its own population.")
    if not isinstance(cohort.baseline, Mapping):
        return
    for name, own_value in default_covariates(pinned).items():
        value = cohort.baseline.get(matching(name, cohort.baseline), own_value)
        if value != own_value:
            sheet.note(
                f"Both scenarios have the same people, so the pinned one's {name} is {value}, and "
                f"not its own {own_value}."
            )
