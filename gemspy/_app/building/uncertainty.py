"""Parameter uncertainty: a model's own, or normal distributions that the page gives it."""

from gemspy._api.model import Model
from gemspy._app.building.origins import model_of
from gemspy._app.building.parameters import is_share, parameters_read
from gemspy._app.building.scenario import Scenario
from gemspy._app.building.state import Build
from gemspy._app.terms import Term, gp, np
from gemspy._basics.checks import is_number
from gemspy._basics.fronts import unwrap

#: The words in the names of parameters that set how soon something happens.
_LEVELS = {"rate", "scale", "time", "mean", "meanlog"}


def drawable_parameters(model: Model) -> list[str]:
    """The parameters that have an effect, and a logarithm or a logit."""
    read = parameters_read(unwrap(model))
    return [
        name
        for name, value in model.parameters.items()
        if name in read and is_number(value) and value > 0
        if not (value == 1 and is_share(model, name))
    ]


def drawn_parameters(scenario: Scenario, model: Model) -> list[str]:
    """The parameters that were ticked; by default the rates and scales, or else the first."""
    names = drawable_parameters(model)
    if scenario.drawn is not None:
        return [name for name in names if name in scenario.drawn]
    levels = [name for name in names if _LEVELS.intersection(name.split("_"))]
    return levels or names[:1]


def with_chosen_uncertainty(state: Build, scenario: Scenario, term: Term) -> Term:
    """A model with its own uncertainty, or if it has none with what the page has asked for."""
    model = model_of(term)
    if model.uncertainty or not state.uncertain:
        return term
    by_scale: dict[str, list[str]] = {}
    for name in drawn_parameters(scenario, model):
        scale = "logit" if is_share(model, name) else "log"
        by_scale.setdefault(scale, []).append(name)
    variance = round(state.standard_error**2, 12)
    normals = [
        gp.MultivariateNormal(names, np.diag([variance] * len(names)), scale=scale)
        for scale, names in by_scale.items()
    ]
    return term.with_uncertainty(normals) if normals else term
