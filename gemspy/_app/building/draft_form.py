"""The sections of the form that edit states and transitions."""

import textwrap
from dataclasses import replace
from functools import partial

import numpy as np

from gemspy._app.building.draft import Argument, Draft, Move
from gemspy._app.building.laws import LAWS
from gemspy._app.building.opened import move_of, names_with_rewards, what_refers_to_states
from gemspy._app.building.scenario import Scenario
from gemspy._app.building.state import Build
from gemspy._app.cohorts import CLOCKS
from gemspy._app.fields import (
    Button,
    Group,
    Member,
    Number,
    Pick,
    Span,
    Text,
    or_none,
    pick,
    setter,
    ticks,
)
from gemspy._basics.checks import GemspyError
from gemspy._basics.fronts import unwrap
from gemspy._model.timers import Timer

#: So many characters fit in the box beside a slider.
_BOX_WIDTH = 8
_UNITS = ("years", "months", "weeks", "days")


def sections(state: Build, draft: Draft) -> list[Group]:
    """The states, and the transitions."""

    def add_move() -> None:
        state.newest_move = draft.add_move()

    cards: list[Member] = [_move(state, draft, number) for number in draft.moves]
    transitions = [*cards, Button("add-move", "Add a transition", add_move), _unit(draft)]
    return [_states(state, draft), Group("model", "Transitions", transitions)]


def shown_value(scenario: Scenario, name: str, entry: int) -> float:
    """An entry of a parameter. A model's own value is cut to fit its box; a typed one is not."""
    assert scenario.original is not None
    value = scenario.values(name)[entry]
    is_own = value == np.ravel(scenario.original.parameters[name])[entry]
    if is_own and len(str(value)) > _BOX_WIDTH:
        return float(f"{value:.4g}") if abs(value) < 1000 else round(value)
    return value


def _unit(draft: Draft) -> Pick:
    units: dict[str | None, str] = {unit: unit for unit in _UNITS}
    if draft.unit not in units:
        units[draft.unit] = draft.unit or "Not named"
    label = "Unit of the rates and times above"
    return pick("unit", label, units, draft.unit, setter(draft, "unit"))


def _states(state: Build, draft: Draft) -> Group:
    scenario = state.scenario
    original = scenario.original
    numbers_in_file = range(1, len(original.states) + 1) if original else range(0)

    def refuse_if_referred_to(number: int) -> None:
        if original is None or number not in numbers_in_file:
            return
        part = what_refers_to_states(original)
        if part:
            raise GemspyError(
                f"The file's {part} refer to its states, so those cannot be renamed or removed "
                "here. You can add states, and change any transition."
            )

    def rename(number: int, name: str) -> None:
        old_name = draft.states[number]
        if name != old_name:
            refuse_if_referred_to(number)
        draft.rename_state(number, name)
        state.hidden = [name if hidden == old_name else hidden for hidden in state.hidden]

    def remove(number: int) -> None:
        refuse_if_referred_to(number)
        draft.remove_state(number)
        if scenario.valuation:
            scenario.valuation.costs.pop(number, None)
            scenario.valuation.utilities.pop(number, None)

    members: list[Member] = []
    for place, (number, name) in enumerate(draft.states.items(), 1):
        row = [
            Text(f"state-{number}", f"State {place}", name, partial(rename, number)),
            Button(f"drop-{number}", f"Remove {name}", partial(remove, number), sign="×"),
        ]
        members.append(Group(f"row-{number}", "", row, "row"))
    members.append(Button("add-state", "Add a state", partial(draft.add_state, numbers_in_file)))
    options = or_none("The file's own mix of states", draft.states)
    if original is None or isinstance(unwrap(original).initial_state, str):
        del options[None]
    members.append(
        pick("first", "Everybody starts in", options, draft.first, setter(draft, "first"))
    )
    # The section gets another key where it starts open, since the browser keeps it as it was.
    if state.start == "nothing":
        return Group("new-states", "States", members)
    return Group("states", "States", members, folded=True)


def _move(state: Build, draft: Draft, number: int) -> Group:
    """The card of one move: its sliders, and under a summary all the rest."""
    move = draft.moves[number]
    key = f"move-{number}"
    timer = _timer_in_file(state.scenario, move)

    def remove() -> None:
        original = state.scenario.original
        if original and timer and timer.name in names_with_rewards(unwrap(original)):
            raise GemspyError("The file has a cost or another reward for it, so it must stay.")
        del draft.moves[number]

    members: list[Member] = []
    if move.law:
        members += _argument_sliders(state.scenario, move, key)
    if timer is not None:
        members += _kept_parts(move, timer)
    details = _ends(draft, move, key)
    details.append(_law(state.scenario, move, key))
    details.append(pick(f"{key}-clock", "Clock", CLOCKS, move.clock, setter(move, "clock")))
    if move.law:
        details.append(_cure_fraction(state.scenario, move, key))
    details.append(Button(f"{key}-drop", "Remove this transition", remove))
    law = LAWS[move.law].title if move.law else "The file's law"
    summary = f"{law}, on {CLOCKS[move.clock].lower()}"
    folded = number != state.newest_move
    members.append(Group(f"{key}-more", summary, details, "inner", folded))
    return Group(key, draft.title(number), members, "card")


def _timer_in_file(scenario: Scenario, move: Move) -> Timer | None:
    if scenario.original is None or move.timer is None:
        return None
    return unwrap(scenario.original).timers[move.timer]


def _kept_parts(move: Move, timer: Timer) -> list[str]:
    """Sentences on what a move has from the file, and has no control for."""
    sentences = []
    if move.law is None:
        sentences.append(textwrap.shorten(repr(timer.given.timing), 160, placeholder=" …"))
    if timer.given.hazard_ratio is not None:
        sentences.append(f"Its hazard is multiplied by {timer.given.hazard_ratio}.")
    if timer.conditions:
        sentences.append("It runs only while the file's condition holds.")
    return sentences


def _ends(draft: Draft, move: Move, key: str) -> list[Member]:
    def set_sources(sources: list[int]) -> None:
        if not sources:
            raise GemspyError("Tick another state first: a transition needs a source.")
        move.sources = sources

    def set_target(target: int) -> None:
        if move.sources == [target]:
            raise GemspyError("It starts there. Tick another source first.")
        move.target = target
        move.sources = [source for source in move.sources if source != target]

    possible_sources = {
        number: name
        for number, name in draft.states.items()
        if number != move.target or number in move.sources
    }
    return [
        ticks(f"{key}-from", "From", possible_sources, move.sources, set_sources),
        pick(f"{key}-to", "To", draft.states, move.target, set_target),
    ]


def _law(scenario: Scenario, move: Move, key: str) -> Pick:
    timer = _timer_in_file(scenario, move)
    in_file = move_of(timer, unwrap(scenario.original)) if timer and scenario.original else None

    def set_law(law: str | None) -> None:
        move.law = law
        if in_file and law == in_file.law:
            move.arguments = in_file.arguments
            move.cure_fraction = in_file.cure_fraction
        elif law:
            move.arguments = [float(argument.value) for argument in LAWS[law].arguments]

    labels = {name: law.label for name, law in LAWS.items()}
    options = or_none("The file's law, with any effects of covariates or interventions", labels)
    if in_file is None or in_file.law:
        del options[None]
    return pick(f"{key}-law", "Law", options, move.law, set_law)


def _argument_sliders(scenario: Scenario, move: Move, key: str) -> list[Number]:
    assert move.law is not None
    sliders = []
    for place, role in enumerate(LAWS[move.law].arguments):
        put = partial(move.arguments.__setitem__, place)
        label = role.name.capitalize()
        slider = Number(f"{key}-{role.name}", label, None, put, role.span, positive=role.positive)
        sliders.append(_showing(slider, move.arguments[place], scenario))
    return sliders


def _cure_fraction(scenario: Scenario, move: Move, key: str) -> Number:
    label = "Share who never make it"
    put = setter(move, "cure_fraction")
    slider = Number(f"{key}-never", label, None, put, Span(0, 1, 0.01), least=0, most=1)
    return _showing(slider, move.cure_fraction, scenario)


def _showing(slider: Number, argument: Argument, scenario: Scenario) -> Number:
    """A slider with an argument's value. If that is a file's parameter, the slider sets this."""
    if not isinstance(argument, str):
        return replace(slider, value=argument)
    assert scenario.original is not None
    assert slider.span is not None
    first_value = float(scenario.original.parameters[argument])
    span = slider.span
    if not span.step and first_value > 0:
        # A file may be in days, so that its values lie far from those of the usual range.
        span = Span(min(span.low, first_value / 4), max(span.high, first_value * 4))
    put = partial(scenario.set_value, argument, 0)
    return replace(slider, value=shown_value(scenario, argument, 0), put=put, span=span)
