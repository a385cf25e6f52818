"""A whole model."""

from collections.abc import Mapping, Sequence

from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import UserFunction
from gemspy._basics.states import CodedNames, state_code, state_names, with_codes
from gemspy._basics.times import Stage
from gemspy._model.definition import Definition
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
from gemspy._saving.interventions import read_intervention, write_intervention
from gemspy._saving.populations import read_population, write_population
from gemspy._saving.rewards import read_rewards, write_rewards
from gemspy._saving.screening import read_disease, write_disease
from gemspy._saving.text import Json, Record
from gemspy._saving.timers import read_timer, write_timer
from gemspy._saving.uncertainty import check_corrections, read_uncertainty, write_uncertainty
from gemspy._saving.values import (
    Unsaveable,
    record,
    saving,
    write_label,
    write_name,
    write_numbers,
)
from gemspy._screening.disease import Disease

_KEYS = (
    "states state_codes unit initial_state elapsed order parameters variables transitions events "
    "interventions rewards baseline population growing disease uncertainty"
).split()


def write_model(model: Definition) -> Record:
    """A model. Whatever it cannot keep is refused, with the name of the part that holds it."""
    given = model.given
    states = model.states
    with saving("the model"):
        disease = _write_attached(model)
        state_codes = _write_state_codes(states)
    transitions, events = _write_timers(model)

    variables = {}
    for name, value in model.first_values.items():
        with saving(f"the variable {name!r}"):
            variables[name] = write_first_value(value)
    interventions = []
    for number, intervention in enumerate(given.interventions, 1):
        with saving(f"the intervention {intervention.enrol.flag or number!r}"):
            interventions.append(write_intervention(intervention))
    rewards = {}
    for name, outcome in model.rewards.items():
        with saving(f"the outcome {name!r}"):
            rewards[name] = write_rewards(outcome, states)
    uncertainty = []
    for source in model.uncertainty:
        with saving(f"the uncertainty of {source.names[0]!r}"):
            uncertainty.append(write_uncertainty(source))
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
        parameters={name: write_numbers(value) for name, value in model.parameters.items()} or None,
        variables=variables or None,
        transitions=transitions or None,
        events=events or None,
        interventions=interventions or None,
        rewards=rewards or None,
        baseline=_write_defaults(model.baseline) if isinstance(model.baseline, dict) else None,
        population=write_population(model.baseline)
        if isinstance(model.baseline, Population)
        else None,
        growing=list(given.growing) or None,
        disease=disease,
        uncertainty=uncertainty or None,
    )


def read_model(entry: Entry) -> Definition:
    """A model, which is checked as one that is written in Python is."""
    entry.allow(*_KEYS)
    states = _read_states(entry)
    uncertainty = entry.each("uncertainty", read_uncertainty)
    variables = entry.by_name("variables", read_first_value)
    with entry.building():
        parameters = checked_parameters(entry.by_name("parameters", Entry.numbers), uncertainty)

    timers = entry.each("transitions", lambda timer: read_timer(timer, states, parameters))
    timers += entry.each("events", lambda timer: read_timer(timer, states, parameters))
    interventions = entry.each(
        "interventions", lambda one: read_intervention(one, parameters, variables)
    )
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
        model = Definition(specification)
        for source in uncertainty:
            check_corrections(source, parameters)
    return model


def _write_attached(model: Definition) -> Record | None:
    """The roles of the states, which are all that a saved model may have attached."""
    match model.given.attached:
        case []:
            return None
        case [Disease() as disease]:
            return write_disease(disease, model.states)
    raise Unsaveable(
        "has a screening programme. Save the model without it, and call add_to after gp.load."
    )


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


def _write_defaults(baseline: Mapping[str, object]) -> Record:
    written = {}
    for name, value in baseline.items():
        with saving(f"the baseline column {name!r}"):
            written[write_name(name)] = write_label(value)
    return written


def _read_baseline(model: Entry) -> Mapping[str, object] | Population | None:
    if model.has("baseline") and model.has("population"):
        model.refuse("Give baseline or population, and not both.")
    if model.has("baseline"):
        return model.by_name("baseline", Entry.label)
    return model.optional("population", read_population, None)
