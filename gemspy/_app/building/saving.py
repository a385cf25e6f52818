"""Saving a scenario's model as a file."""

from dataclasses import replace

from gemspy._api.model import Model
from gemspy._app.building.origins import model_of
from gemspy._app.building.people import common_covariates, over_defaults
from gemspy._app.building.scenario import Scenario
from gemspy._app.building.state import Build
from gemspy._app.building.uncertainty import with_chosen_uncertainty
from gemspy._app.terms import node_of
from gemspy._basics.checks import GemspyError
from gemspy._basics.fronts import unwrap, wrap
from gemspy._model.definition import Definition
from gemspy._model.population import Population
from gemspy._saving.files import to_bytes
from gemspy._screening.screening import Screening

MODEL_FILE = "model.json"
PINNED_FILE = "pinned.json"


def model_file(state: Build, scenario: Scenario) -> bytes:
    """The file of a model, with its uncertainty, its programme and the entered covariates."""
    model = model_of(with_chosen_uncertainty(state, scenario, scenario.term()))
    entered = {} if state.baseline else common_covariates(state)
    if entered and isinstance(unwrap(model).baseline, Population):
        raise GemspyError(
            "The covariates under “Cohort” would replace this model's own population. Empty them."
        )
    if entered:
        baseline = over_defaults(entered, model)
        model = wrap(Model, Definition(replace(unwrap(model).given, baseline=baseline)))
    if scenario.programme:
        screening = node_of(scenario.programme.term(model)).compute()
        assert isinstance(screening, Screening)
        model = screening.add_to(model)
    return to_bytes(model)
