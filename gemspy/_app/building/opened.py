"""Editing a model from a file: from the model to a draft, and from the draft back to a model.

What the page has no control for, such as a life table, an intervention or the uncertainty, passes
from the one model to the other untouched.
"""

from dataclasses import replace

import numpy as np

from gemspy._api.model import Model
from gemspy._app.building.draft import Argument, Draft, Move
from gemspy._app.building.laws import LAWS
from gemspy._app.building.parameters import parameters_read
from gemspy._app.limits import MOST_STATES, MOST_TRANSITIONS
from gemspy._app.terms import gp, node_of
from gemspy._basics.fronts import unwrap, wrap
from gemspy._basics.states import CodedNames, with_codes
from gemspy._basics.times import Stage
from gemspy._functions import arguments
from gemspy._laws.base import Law
from gemspy._laws.composite import CureLaw
from gemspy._laws.timing import Timing
from gemspy._model.definition import Definition
from gemspy._model.timers import Event, Timer, Transition, law_of


def why_not_editable(model: Model) -> str | None:
    """The reason for which a model's states and transitions stay as they are, if there is one."""
    definition = unwrap(model)
    if definition.chain:
        return "It moves in cycles, by a matrix of probabilities."
    if definition.given.attached:
        return "It says which states a screening test can find."
    if len(model.states) > MOST_STATES or len(model.transitions) > MOST_TRANSITIONS:
        return f"It has over {MOST_STATES} states, or over {MOST_TRANSITIONS} transitions."
    return None


def what_refers_to_states(model: Model) -> str | None:
    """A part of a model that would lose its meaning if a state were renamed or removed."""
    definition = unwrap(model)
    own_timers = [timer for timer in definition.timers if timer.stage is not Stage.INTERVENTION]
    if definition.rewards or definition.charges:
        return "costs or other rewards"
    if any(isinstance(timer.given, Event) or timer.action for timer in own_timers):
        return "events"
    if not isinstance(definition.initial_state, str):
        return "first states"
    if any("history" in timer.inputs for timer in own_timers):
        return "hazards"
    return None


def names_with_rewards(model: Definition) -> set[object]:
    """The names of the timers at whose firing a reward is paid."""
    return {
        name for rewards in model.rewards.values() for name in unwrap(rewards).given["on_event"]
    }


def draft_of(model: Model) -> Draft:
    """The states and transitions of a model. A state's number is its place, from 1."""
    definition = unwrap(model)
    states = dict(enumerate(definition.states, 1))
    transitions = [timer for timer in definition.timers if isinstance(timer.given, Transition)]
    moves = {number: move_of(timer, definition) for number, timer in enumerate(transitions, 1)}
    first = definition.initial_state
    first_number = definition.states.index(first) + 1 if isinstance(first, str) else None
    return Draft(states, moves, first_number, definition.unit)


def move_of(timer: Timer, model: Definition) -> Move:
    """A transition as a move, with its law if that can be edited."""
    route = " | ".join(model.states[code] for code in timer.sources)
    # A default name follows its states when they change, unless a reward goes by it.
    has_default_name = timer.name == f"{route} -> {model.states[timer.target]}"
    keeps_name = not has_default_name or timer.name in names_with_rewards(model)
    move = Move(
        sources=[code + 1 for code in timer.sources],
        target=timer.target + 1,
        law=None,
        arguments=[],
        clock=timer.clock,
        name=timer.name if keeps_name else None,
        timer=timer.code,
    )
    law = law_of(timer.given)
    cure_fraction: Argument | None = 0.0
    if isinstance(law, CureLaw):
        cure_fraction = _editable(law.arguments["fraction"], model)
        law = law.underlying
    given = [_editable(argument, model) for argument in law.arguments.values()]
    editable = [argument for argument in given if argument is not None]
    if law.name not in LAWS or cure_fraction is None or editable != given:
        return move
    # A law may be given in another form than the page's, such as a gamma law by its scale.
    page_roles = [argument.name for argument in LAWS[law.name].arguments]
    if list(law.arguments) != page_roles or law != _law_from(law.name, editable):
        return move
    return replace(move, law=law.name, arguments=editable, cure_fraction=cure_fraction)


def _law_from(name: str, given: list[Argument]) -> Law:
    """The law that the page makes of some arguments."""
    timing = node_of(getattr(gp, name)(*given)).compute()
    assert isinstance(timing, Timing)
    return unwrap(timing)


def _editable(argument: arguments.Argument, model: Definition) -> Argument | None:
    """A law's argument if it is one finite number, or a parameter that is; otherwise None."""
    value = model.parameters.get(argument.name) if argument.name else argument.constant
    if value is None or np.ndim(value) or not np.isfinite(value):
        return None
    return argument.name or float(value)


def is_plain(model: Model) -> bool:
    """Whether a model has nothing but what a draft holds, so that a script can build it anew."""
    draft = draft_of(model)
    if draft.first is None or any(move.law is None for move in draft.moves.values()):
        return False
    if isinstance(unwrap(model).states, CodedNames):
        return False
    baseline = unwrap(model).baseline
    if not all(map(draft.reads, model.parameters)) or not isinstance(baseline, dict | None):
        return False
    transitions = [
        Transition(one.source, one.target, one.timing, clock=one.clock, name=one.name)
        for one in model.transitions
    ]
    return not model.variables and model == Model(
        unwrap(model).states,
        transitions,
        model.parameters,
        baseline=baseline,
        initial_state=draft.states[draft.first],
        unit=model.unit,
    )


def edited(model: Model, draft: Draft) -> Model:
    """A model with the states and transitions of a draft in place of its own."""
    original = unwrap(model)
    # The order of the timers decides ties, so each keeps its place, and new ones come last.
    kept = {move.timer: number for number, move in draft.moves.items()}
    timers: list[Transition | Event] = []
    for timer in original.timers:
        if isinstance(timer.given, Event):
            timers.append(timer.given)
        elif timer.code in kept:
            timers.append(_transition(draft, kept[timer.code], original))
    for number, move in draft.moves.items():
        if move.timer is None:
            timers.append(_transition(draft, number, original))
    first = original.initial_state if draft.first is None else draft.states[draft.first]
    specification = replace(
        original.given,
        states=_state_names(draft, original),
        timers=timers,
        parameters={**original.parameters, **draft.own_parameters(original.parameters)},
        initial_state=first,
        unit=draft.unit,
    )
    return wrap(Model, _without_orphans(Definition(specification), original))


def _transition(draft: Draft, number: int, original: Definition) -> Transition:
    """A move as a transition, with any hazard ratio, condition and action of the one it was."""
    move = draft.moves[number]
    source, target = draft.ends(number)
    was = None if move.timer is None else original.timers[move.timer].given
    if move.law:
        timing = node_of(draft.law(number, original.parameters)).compute()
    else:
        assert was is not None
        timing = was.timing
    assert isinstance(timing, Timing)
    if not isinstance(was, Transition):
        return Transition(source, target, timing, clock=move.clock, name=move.name)
    return replace(
        was, source=source, target=target, timing=timing, clock=move.clock, name=move.name
    )


def _state_names(draft: Draft, original: Definition) -> tuple[str, ...]:
    """A draft's states, which go on answering to the codes of the table that they came from."""
    names = tuple(draft.states.values())
    if not isinstance(original.states, CodedNames):
        return names
    name_of_code = {}
    for code, old_name in original.states.name_of_code.items():
        number = original.states.index(old_name) + 1 if old_name in original.states else None
        if number in draft.states:
            name_of_code[code] = draft.states[number]
    return with_codes(names, name_of_code)


def _without_orphans(model: Definition, original: Definition) -> Definition:
    """A model without the parameters of the laws that were replaced, unless they are uncertain."""
    orphans = parameters_read(original) - parameters_read(model)
    orphans -= model.uncertain_parameters
    orphans -= model.switches.keys()
    if not orphans:
        return model
    parameters = {name: value for name, value in model.parameters.items() if name not in orphans}
    return Definition(replace(model.given, parameters=parameters))
