"""A whole model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from gemspy._basics.checks import GemspyWarning
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import UserFunction
from gemspy._basics.silence import ignoring
from gemspy._basics.states import CodedNames, state_code, state_names, with_codes
from gemspy._basics.times import Stage
from gemspy._model.cycles import CycleStep
from gemspy._model.definition import Definition
from gemspy._model.enrolment import Intervention
from gemspy._model.population import Population
from gemspy._model.shares import Shares
from gemspy._model.specification import Specification
from gemspy._model.timers import Transition
from gemspy._model.validation import checked_parameters
from gemspy._saving.arguments import (
    read_first_value,
    read_function,
    write_first_value,
    write_function,
    write_given,
)
from gemspy._saving.entries import Entry
from gemspy._saving.interventions import check_written, read_intervention, write_intervention
from gemspy._saving.populations import read_population, write_population
from gemspy._saving.rewards import read_rewards, write_rewards
from gemspy._saving.screening import read_disease, read_strategy, write_disease, write_strategy
from gemspy._saving.text import Json, Record
from gemspy._saving.timers import read_timer, write_timer
from gemspy._saving.uncertainty import (
    check_base_case,
    check_corrections,
    read_uncertainty,
    write_uncertainty,
)
from gemspy._saving.values import (
    Unsaveable,
    record,
    saving,
    write_label,
    write_name,
    write_numbers,
)
from gemspy._screening.component import Screener, with_screening
from gemspy._screening.disease import Disease
from gemspy._screening.strategy import Strategy

_Part = TypeVar("_Part")

_KEYS = (
    "states state_codes unit initial_state elapsed order parameters variables transitions events "
    "interventions rewards baseline population growing disease screening uncertainty"
).split()


def write_model(model: Definition) -> Record:
    """A model. Whatever it cannot keep is refused, with the name of the part that holds it."""
    given = model.given
    states = model.states
    screener = model.attached(Screener)
    with saving("the model"):
        unscreened = model if screener is None else _without_screening(model, screener)
        disease = _write_disease(unscreened)
        state_codes = _write_state_codes(states)
    transitions, events = _write_timers(unscreened)
    screening = None
    if screener is not None:
        with saving("the screening programme"):
            screening = write_strategy(screener.programme.strategy, states)

    parameters = _write_each("the parameter", model.parameters, write_numbers)
    variables = _write_each("the variable", unscreened.first_values, write_first_value)
    rewards = _write_each("the outcome", model.rewards, lambda one: write_rewards(one, states))
    baseline = None
    population = None
    if isinstance(model.baseline, Population):
        population = write_population(model.baseline)
    elif model.baseline is not None:
        baseline = _write_each("the baseline column", model.baseline, write_label)
    with saving("initial_state"):
        initial_state = _write_initial_state(model.initial_state, states)
    with saving("elapsed"):
        elapsed = write_given(model.elapsed)

    return record(
        states=list(states),
        state_codes=state_codes,
        unit=model.unit,
        initial_state=initial_state,
        elapsed=elapsed or None,
        order=None if model.order == "listed" else model.order,
        parameters=parameters or None,
        variables=variables or None,
        transitions=transitions or None,
        events=events or None,
        interventions=_write_interventions(given.interventions) or None,
        rewards=rewards or None,
        baseline=baseline,
        population=population,
        growing=list(given.growing) or None,
        disease=disease,
        screening=screening,
        uncertainty=_write_sources(model) or None,
    )


def read_model(entry: Entry) -> Definition:
    """A model, which is checked as one that is written in Python is."""
    entry.allow(*_KEYS)
    states = _read_states(entry)
    uncertainty = entry.each("uncertainty", read_uncertainty)
    variables = entry.by_name("variables", read_first_value)
    with entry.building():
        parameters = checked_parameters(entry.by_name("parameters", Entry.numbers), uncertainty)
    entry.each("uncertainty", lambda source: check_base_case(source, parameters))

    timers = entry.each("transitions", lambda timer: read_timer(timer, states, parameters))
    timers += entry.each("events", lambda timer: read_timer(timer, states, parameters))
    interventions = entry.each(
        "interventions", lambda one: read_intervention(one, parameters, variables)
    )
    check_written(entry, interventions, parameters)
    disease = entry.optional("disease", lambda roles: read_disease(roles, states), None)
    specification = Specification(
        states=states,
        timers=timers,
        parameters=parameters,
        uncertainty=uncertainty,
        variables=variables,
        baseline=_read_baseline(entry),
        initial_state=entry.optional("initial_state", _read_initial_state, states[0]),
        elapsed=entry.optional("elapsed", _read_elapsed, 0.0),
        rewards=entry.by_name("rewards", read_rewards),
        order=entry.optional("order", Entry.text, "listed"),
        interventions=tuple(interventions),
        attached=() if disease is None else (disease,),
        unit=entry.optional("unit", Entry.text, None),
        growing=tuple(entry.each("growing", Entry.text)),
    )
    with entry.building():
        if entry.has("screening"):
            model = _screened(specification, read_strategy(entry["screening"]))
        else:
            model = Definition(specification)
        for source in uncertainty:
            check_corrections(source, parameters)
    return model


def _write_each(what: str, parts: Mapping[str, _Part], write: Callable[[_Part], Json]) -> Record:
    """Some parts by name. A refusal names the part, as in "the variable 'dose'"."""
    written = {}
    for name, part in parts.items():
        with saving(f"{what} {name!r}"):
            written[write_name(name)] = write(part)
    return written


def _write_interventions(interventions: Sequence[Intervention]) -> list[Record]:
    written = []
    for number, intervention in enumerate(interventions, 1):
        with saving(f"the intervention {intervention.enrol.flag or number!r}"):
            written.append(write_intervention(intervention))
    return written


def _write_sources(model: Definition) -> list[Record]:
    written = []
    for source in model.uncertainty:
        with saving(f"the uncertainty of {source.names[0]!r}"):
            written.append(write_uncertainty(source, model.parameters))
    return written


def _without_screening(model: Definition, screener: Screener) -> Definition:
    """The model to which a programme was added, which is added again when the file is opened.

    Parameters, uncertainty and rewards may have changed since. Anything else is refused, because
    the programme works on the model as it was.
    """
    unscreened = screener.unscreened
    with ignoring(GemspyWarning):
        fresh = with_screening(unscreened, screener.programme.strategy)
    if _outline(model) != _outline(fresh):
        raise Unsaveable(
            "was changed after its screening programme was added. Call intervene and extend "
            "first, and add_to last."
        )
    for timer in model.timers:
        if isinstance(timer.action, CycleStep) and timer.action.whole_matrix is not None:
            raise Unsaveable(
                "has both a screening programme and a transition matrix that is given whole. Give "
                "the matrix entry by entry, or call add_to after gp.load."
            )
    return unscreened


def _outline(model: Definition) -> tuple[list[str], list[str], int]:
    """What `Model.intervene` and `Model.extend` change in the course of a life."""
    return [timer.name for timer in model.timers], list(model.variables), len(model.interventions)


def _screened(specification: Specification, strategy: Strategy) -> Definition:
    """A model with a programme, to which its rewards and its uncertainty may already refer."""
    unscreened = Definition(replace(specification, rewards=None, uncertainty=None))
    screened = with_screening(unscreened, strategy)
    rewards = dict(specification.rewards or {})
    for outcome, placeholder in screened.rewards.items():
        rewards.setdefault(outcome, placeholder)
    return Definition(
        replace(
            screened.given,
            rewards=rewards,
            uncertainty=specification.uncertainty,
        )
    )


def _write_disease(model: Definition) -> Record | None:
    """The roles of the states, which are all that a model without screening has attached."""
    match model.given.attached:
        case []:
            return None
        case [Disease() as disease]:
            return write_disease(disease, model.states)
    raise Unsaveable("has a component that is not plain data.")


def _write_timers(model: Definition) -> tuple[list[Record], list[Record]]:
    """The timers in their order: up to the last transition, and the events after that."""
    written = []
    n_transitions = 0
    for timer in model.timers:
        # The events that start and stop interventions are made anew from those.
        if timer.stage is Stage.INTERVENTION:
            continue
        with saving(f"the {timer.place}"):
            written.append(write_timer(timer.given, model.states))
        if isinstance(timer.given, Transition):
            n_transitions = len(written)
    return written[:n_transitions], written[n_transitions:]


def _write_state_codes(states: Sequence[str]) -> list[Record] | None:
    if not isinstance(states, CodedNames):
        return None
    codes = states.name_of_code
    return [{"code": write_label(code), "state": state} for code, state in codes.items()]


def _read_states(model: Entry) -> tuple[str, ...]:
    """The names of the states, with the codes that they had in the data."""
    with model["states"].building():
        states = state_names(model["states"].texts())
    if not model.has("state_codes"):
        return states

    name_of_code = {}
    for item in model["state_codes"].items():
        item.allow("code", "state")
        name_of_code[item["code"].label()] = item["state"].text()
    return with_codes(states, name_of_code)


def _write_initial_state(first: str | Shares | UserFunction, states: Sequence[str]) -> Json:
    if isinstance(first, str):
        return first
    if isinstance(first, Shares):
        shares = {
            states[state_code(states, state)]: write_label(share) for state, share in unwrap(first)
        }
        return {"kind": "Shares", "shares": shares}
    return write_function(first)


def _read_initial_state(entry: Entry) -> str | Shares | UserFunction:
    if isinstance(entry.value, str):
        return entry.value
    if entry.kind(["Shares", "library"]) != "Shares":
        return read_function(entry)
    entry.allow("kind", "shares")
    with entry.building():
        return Shares(entry.by_name("shares", Entry.whole_or_float))


def _read_elapsed(entry: Entry) -> float | UserFunction:
    return read_function(entry) if entry.has("kind") else entry.number()


def _read_baseline(model: Entry) -> Mapping[str, object] | Population | None:
    if model.has("baseline") and model.has("population"):
        model.refuse("Give baseline or population, and not both.")
    if model.has("baseline"):
        return model.by_name("baseline", Entry.label)
    return model.optional("population", read_population, None)
