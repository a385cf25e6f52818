"""The sections of the form that change the scenario: its parameters, programme and costs."""

import math
from functools import partial

import numpy as np

from gemspy._api.model import Model
from gemspy._app.building import draft_form
from gemspy._app.building.opened import why_not_editable
from gemspy._app.building.origins import ModelFile
from gemspy._app.building.parameters import baseline_factors, entry_labels, parameters_read, span_of
from gemspy._app.building.programme import SENSITIVITY, Programme
from gemspy._app.building.scenario import Scenario
from gemspy._app.building.state import Build
from gemspy._app.building.valuation import Valuation, absorbing_states
from gemspy._app.fields import Button, Group, Member, Number, Span, Tick, setter
from gemspy._basics.checks import GemspyError
from gemspy._basics.fronts import unwrap

#: A parameter with more entries than this gets no sliders.
_MOST_ENTRIES = 30
_SHORT_LABEL = 20
_SHARES = Span(0, 1, 0.01)
_AGES = Span(20, 100, 1)


def sections(state: Build, model: Model | None) -> list[Member]:
    """The sections. `model` is the scenario's, or None if it cannot be built as it is."""
    scenario = state.scenario
    members: list[Member] = []
    if scenario.can_be_screened:
        members.append(_programme(scenario))
    if scenario.draft:
        members += draft_form.sections(state, scenario.draft)
    if model is None:
        return members
    sliders = _parameter_sliders(scenario, model)
    if scenario.draft is None:
        members.append(_parameters(state, sliders))
    elif sliders:
        members.append(Group("others", "Other parameters", [_in_columns(sliders)]))
    if scenario.can_be_valued or model.rewards:
        members.append(_costs_and_qalys(state, model))
    return members


def parameter_labels(scenario: Scenario) -> dict[str, str]:
    """Plain words for the parameters of a draft's moves, such as "shape of well → ill"."""
    draft = scenario.draft
    if draft is None:
        return {}
    taken = scenario.original.parameters if scenario.original else ()
    labels = {}
    for number in draft.moves:
        for name, argument in draft.named_arguments(number, taken).items():
            role = name.partition("_")[0]
            parameter = argument if isinstance(argument, str) else name
            labels[parameter] = f"{role} of {draft.title(number)}"
    return labels


def _parameters(state: Build, sliders: list[Number]) -> Group:
    """The section of a model whose states and transitions are fixed."""
    scenario = state.scenario
    assert scenario.original is not None
    if state.started_from:
        about = state.started_from.about
    elif isinstance(scenario.origin, ModelFile):
        about = f"Its states and transitions are fixed. {why_not_editable(scenario.original)}"
    else:
        about = "Its states and transitions are written in Python."
    if not sliders:
        return Group("model", "Parameters", [about, "It has no named parameters."])
    reset = Button("reset", "Reset", scenario.changed.clear, disabled=not scenario.changed)
    return Group("model", "Parameters", [about, _in_columns(sliders), reset])


def _in_columns(sliders: list[Number]) -> Group:
    """Sliders beside their labels, or under them if those are long."""
    are_short = all(len(slider.label) <= _SHORT_LABEL for slider in sliders)
    return Group("parameters", "", sliders, "sliders" if are_short else "plain")


def _parameter_sliders(scenario: Scenario, model: Model) -> list[Number]:
    """Sliders for the origin's parameters, except those that are inert or belong to a move."""
    original = scenario.original
    if original is None:
        return []
    read = parameters_read(unwrap(model)) - baseline_factors(unwrap(model))
    sliders = []
    for place, (name, first_values) in enumerate(original.parameters.items()):
        has_slider_in_its_move = scenario.draft is not None and scenario.draft.reads(name)
        if name not in read or has_slider_in_its_move or np.size(first_values) > _MOST_ENTRIES:
            continue
        for entry, label in enumerate(entry_labels(unwrap(original), name)):
            if not math.isfinite(np.ravel(first_values)[entry]):
                continue
            key = f"parameter-{place}-{entry}"
            value = draft_form.shown_value(scenario, name, entry)
            put = partial(scenario.set_value, name, entry)
            sliders.append(Number(key, label, value, put, span_of(original, name, entry)))
    return sliders


def _programme(scenario: Scenario) -> Group:
    def switch(on: bool) -> None:
        scenario.programme = Programme() if on else None

    programme = scenario.programme
    members: list[Member] = [Tick("screen", "Screen them", programme is not None, switch)]
    if programme:
        members.append(Group("screening", "", _programme_sliders(scenario, programme), "sliders"))
    return Group("programme", "Screening programme", members)


def _programme_sliders(scenario: Scenario, programme: Programme) -> list[Number]:
    def set_start(age: float) -> None:
        if age >= programme.stop:
            raise GemspyError(f"Invitations must begin before they stop, at {programme.stop:g}.")
        programme.start = age

    def set_stop(age: float) -> None:
        if age <= programme.start:
            raise GemspyError(f"Invitations must stop after they begin, at {programme.start:g}.")
        programme.stop = age

    def share(name: str, label: str) -> Number:
        value = getattr(programme, name)
        return Number(
            f"screen-{name}", label, value, setter(programme, name), _SHARES, least=0, most=1
        )

    sensitivity = share("sensitivity", "Sensitivity")
    if scenario.original and SENSITIVITY in scenario.original.parameters:
        sensitivity.value = draft_form.shown_value(scenario, SENSITIVITY, 0)
        sensitivity.put = partial(scenario.set_value, SENSITIVITY, 0)
    put_interval = setter(programme, "every")
    intervals = Span(0.5, 15, 0.5)
    return [
        Number("screen-start", "From age", programme.start, set_start, _AGES, least=0),
        Number("screen-stop", "Before age", programme.stop, set_stop, _AGES, least=0),
        Number(
            "screen-every", "Years between", programme.every, put_interval, intervals, least=0.25
        ),
        share("attendance", "Attendance"),
        sensitivity,
        share("specificity", "Specificity"),
    ]


def _costs_and_qalys(state: Build, model: Model) -> Group:
    scenario = state.scenario

    def switch(on: bool) -> None:
        scenario.valuation = Valuation() if on else None

    members: list[Member] = []
    if scenario.can_be_valued:
        is_on = scenario.valuation is not None
        members.append(Tick("valued", "Count costs and QALYs", is_on, switch))
        if scenario.valuation:
            members += _state_values(scenario, scenario.valuation, model)
    if scenario.programme and "cost" in model.rewards:
        put_cost = setter(scenario.programme, "test_cost")
        cost = scenario.programme.test_cost
        members.append(Number("test-cost", "Cost of a screening test", cost, put_cost, least=0))
    if model.rewards:
        put_rate = setter(state, "discount")
        label = "Discount (% a year)"
        members.append(Number("discount", label, state.discount, put_rate, least=0, most=100))
    return Group("costs", "Costs and quality of life", members)


def _state_values(scenario: Scenario, valuation: Valuation, model: Model) -> list[Member]:
    absorbing = absorbing_states(model)
    cards: list[Member] = []
    for number, name in scenario.states.items():
        put_cost = partial(valuation.costs.__setitem__, number)
        put_utility = partial(valuation.utilities.__setitem__, number)
        utility = valuation.utility(number, absorbing=name in absorbing)
        boxes = [
            Number(f"cost-{number}", "Cost a year", valuation.cost(number), put_cost),
            Number(f"utility-{number}", "Utility", utility, put_utility, most=1),
        ]
        cards.append(Group(f"values-{number}", name, boxes, "card pair"))
    return cards
