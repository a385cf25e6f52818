"""The form of the part Build. The sections on the model itself are in `model_form`."""

import copy
from functools import partial

from gemspy._api.model import Model
from gemspy._app.building import model_form
from gemspy._app.building.origins import model_of
from gemspy._app.building.people import AGE, covariates_read, default_covariates
from gemspy._app.building.saving import MODEL_FILE, PINNED_FILE, model_file
from gemspy._app.building.starts import STARTS
from gemspy._app.building.state import Build
from gemspy._app.building.uncertainty import drawable_parameters, drawn_parameters
from gemspy._app.building.valuation import units_in_a_year
from gemspy._app.fields import (
    Button,
    FileChoice,
    Group,
    Member,
    Number,
    Pick,
    SaveLink,
    Span,
    Text,
    Tick,
    in_unit,
    setter,
    ticks,
)
from gemspy._app.limits import MOST_PEOPLE
from gemspy._app.sheet import Sheet
from gemspy._basics.checks import GemspyError, matching
from gemspy._people.block import MissingColumnError

#: Each parameter draw needs enough people, or their noise would pass for uncertainty.
_PEOPLE_FOR_DRAWS = 100_000
#: The end of the slider for the horizon.
_MOST_YEARS = 200


def form(state: Build, sheet: Sheet) -> list[Member]:
    """The controls."""
    members: list[Member] = [_start(state), _files(state)]
    if not state.is_available:
        return members
    model = _model_if_valid(state)
    members += model_form.sections(state, model)
    members.append(_compare(state))
    if model is not None:
        members.append(_uncertainty(state, model))
    members.append(_cohort(state, model, sheet))
    members.append(_curves_and_tables(state))
    return members


def _model_if_valid(state: Build) -> Model | None:
    """The scenario's model. If it cannot be built, the view says why."""
    try:
        return model_of(state.scenario.term())
    except GemspyError:
        return None


def _start(state: Build) -> Pick:
    options: list[tuple[str, partial[None]]] = [
        (start.title, partial(state.begin, key)) for key, start in STARTS.items()
    ]
    if state.start in STARTS:
        return Pick("start", "Start from", options, list(STARTS).index(state.start))
    return Pick("start", "Start from", [*options, (state.title, lambda: None)], len(options))


def _files(state: Build) -> Group:
    buttons: list[Member] = [FileChoice("open-model", "Open a model", state.open, accept=".json")]
    if state.is_available:
        content = partial(model_file, state, state.scenario)
        buttons.append(SaveLink("save-model", "Save the model", MODEL_FILE, content))
    return Group("files", "", buttons, "row")


def _compare(state: Build) -> Group:
    def pin() -> None:
        state.pinned = copy.deepcopy(state.scenario)

    def unpin() -> None:
        state.pinned = None

    if state.pinned is None:
        buttons: list[Member] = [Button("pin", "Pin this scenario", pin)]
    else:
        content = partial(model_file, state, state.pinned)
        buttons = [
            Button("pin", "Pin again", pin),
            Button("unpin", "Unpin", unpin),
            SaveLink("save-pinned", "Save the pinned model", PINNED_FILE, content),
        ]
    advice = "Pin the scenario as it is now, and then change it. Both have the cohort below."
    return Group("compare", "Compare", [advice, Group("pins", "", buttons, "row")])


def _uncertainty(state: Build, model: Model) -> Group:
    def switch(on: bool) -> None:
        state.uncertain = on
        if on:
            state.n = max(state.n, _PEOPLE_FOR_DRAWS)

    members: list[Member] = [Tick("uncertain", "Draw the parameters", state.uncertain, switch)]
    if model.uncertainty:
        members.append("The model has its own distributions for them.")
    elif state.uncertain:
        spread = Number(
            "spread",
            "Standard error of each log",
            state.standard_error,
            setter(state, "standard_error"),
            Span(0.02, 1, 0.02),
            positive=True,
            most=2,
        )
        labels = model_form.parameter_labels(state.scenario)
        options = {name: labels.get(name, name) for name in drawable_parameters(model)}
        drawn = drawn_parameters(state.scenario, model)
        members += [
            spread,
            ticks("drawn", "Which", options, drawn, setter(state.scenario, "drawn")),
        ]
    return Group("uncertainty", "Parameter uncertainty", members)


def _cohort(state: Build, model: Model | None, sheet: Sheet) -> Group:
    members: list[Member] = []
    if state.baseline:
        members.append(f"The people are the rows of {state.baseline.name}.")
        forget = partial(setter(state, "baseline"), None)
        members.append(Button("no-people", "Do without that table", forget))
    else:
        size = Number(
            "n",
            "People",
            state.n,
            setter(state, "n"),
            Span(100, MOST_PEOPLE),
            least=10,
            most=MOST_PEOPLE,
            whole=True,
        )
        members.append(size)
        members += _covariates(state, model, sheet)
    if state.baseline or len(members) > 1 or state.start is None:
        members.append(FileChoice("people", "Take people from a table", setter(state, "baseline")))
    label = in_unit("Follow them until", state.scenario.unit)
    span = Span(1, _MOST_YEARS * (units_in_a_year(state.scenario.unit) or 1))
    members.append(Number("to", label, state.to, setter(state, "to"), span, positive=True))
    members.append(Number("seed", "Seed", state.seed, setter(state, "seed"), least=0, whole=True))
    return Group("cohort", "Cohort", members)


def _covariates(state: Build, model: Model | None, sheet: Sheet) -> list[Member]:
    """A box for each covariate that the model reads, that has a value, or that a run missed."""
    defaults = default_covariates(model) if model else {}
    names = covariates_read(model) if model else []
    if state.age is not None:
        names.append(AGE)
    if isinstance(sheet.error, MissingColumnError):
        missed = str(sheet.error.column)
        names.append(AGE if missed.lower() == AGE else missed)
    names += state.covariates

    def put(name: str, text: str) -> None:
        if text:
            state.covariates[name] = text
        else:
            state.covariates.pop(name, None)

    boxes: list[Member] = []
    for number, name in enumerate(dict.fromkeys(names)):
        if name == AGE:
            boxes.append(_age(state, defaults.get(matching(AGE, defaults))))
            continue
        text = state.covariates.get(name, "")
        default = str(defaults.get(name, ""))
        label = f"Everybody's {name}"
        boxes.append(Text(f"covariate-{number}", label, text, partial(put, name), hint=default))
    return boxes


def _age(state: Build, default: object) -> Number:
    age = state.age
    if age is None and isinstance(default, int | float):
        age = default
    put = setter(state, "age")
    label = in_unit("Age at the start", state.scenario.unit)
    return Number("age", label, age, put, least=0, clear=partial(put, None))


def _curves_and_tables(state: Build) -> Group:
    names = {name: name for name in state.scenario.states.values()}
    shown = [name for name in names if name not in state.hidden]

    def show(chosen: list[str]) -> None:
        if not chosen:
            raise GemspyError("Tick another state first.")
        state.hidden = [name for name in names if name not in chosen]

    members: list[Member] = [ticks("shown-states", "States to show", names, shown, show)]
    if state.started_from and state.started_from.stages:
        label = "Join the stages in “Who is where”"
        members.append(Tick("joined", label, state.joined, setter(state, "joined")))
    put_moment = setter(state, "at")
    members.append(
        Number("at", "Give the shares at", state.moment, put_moment, positive=True, most=state.to)
    )
    return Group("showing", "Curves and tables", members, folded=True)
