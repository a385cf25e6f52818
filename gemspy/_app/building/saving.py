"""Saving a scenario's model as a file."""

from dataclasses import replace

from gemspy._api.model import Model
from gemspy._app.building.origins import model_of
from gemspy._app.building.people import default_covariates, entered_covariates
from gemspy._app.building.scenario import Scenario
from gemspy._app.building.state import Build
from gemspy._app.building.uncertainty import with_uncertainty
from gemspy._app.terms import node_of
from gemspy._basics.fronts import unwrap, wrap
from gemspy._model.definition import Definition
from gemspy._saving.files import to_bytes
from gemspy._screening.screening import Screening

MODEL_FILE = "model.json"
PINNED_FILE = "pinned.json"


def model_file(state: Build, scenario: Scenario) -> bytes:
    """The file of a model, with its uncertainty, its programme and the entered covariates."""
    model = model_of(with_uncertainty(state, scenario.term()))
    entered = {} if state.baseline else entered_covariates(state)
    if entered:
        baseline = default_covariates(model) | entered
        model = wrap(Model, Definition(replace(unwrap(model).given, baseline=baseline)))
    if scenario.programme:
        screening = node_of(scenario.programme.term(model)).compute()
        assert isinstance(screening, Screening)
        model = screening.add_to(model)
    return to_bytes(model)
