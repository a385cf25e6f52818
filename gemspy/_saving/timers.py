"""Transitions and events, and the cycle of a discrete-time model."""

from collections.abc import Mapping, Sequence

from gemspy._basics.arrays import Value
from gemspy._basics.inputs import OneOrMore, State, UserFunction
from gemspy._basics.states import state_code
from gemspy._functions.arguments import Argument, Given
from gemspy._laws.base import Law
from gemspy._laws.composite import as_law, ratio_argument
from gemspy._laws.schedules import Every
from gemspy._laws.timing import Timing
from gemspy._model.actions import MoveByState
from gemspy._model.cycles import CycleStep, WithinCycles
from gemspy._model.law_cells import LawCell
from gemspy._model.rates import check_cycle
from gemspy._model.timers import CLOCKS, Event, Transition, conditions_of, law_of
from gemspy._saving.arguments import (
    read_function,
    read_given,
    write_argument,
    write_function,
    write_given,
)
from gemspy._saving.entries import Entry
from gemspy._saving.laws import FAMILIES, READERS, read_law, write_law
from gemspy._saving.text import Json, Record
from gemspy._saving.values import Unsaveable, record

_COMMON_KEYS = ("kind", "name", "timing", "hazard_ratio", "clock", "when", "action")


def write_timer(timer: Transition | Event, states: Sequence[str]) -> Record:
    """A transition or an event, with its states by name."""
    if isinstance(timer, Event) and isinstance(timer.action, CycleStep):
        return _write_cycle(timer, timer.action, states)

    if isinstance(timer, Transition):
        written = record(
            kind="Transition",
            name=timer.name,
            source=write_states(timer.source, states),
            target=write_states(timer.target, states),
        )
    else:
        written = record(kind="Event", name=timer.name, during=write_states(timer.during, states))

    ratio = timer.hazard_ratio
    return written | record(
        clock=timer.clock,
        timing=write_law(law_of(timer)),
        hazard_ratio=None if ratio is None else write_argument(ratio_argument(ratio)),
        when=_write_conditions(timer),
        action=None if timer.action is None else _write_action(timer.action, states),
    )


def read_timer(
    entry: Entry, states: tuple[str, ...], parameters: Mapping[str, Value]
) -> Transition | Event:
    """A transition or an event."""
    kind = entry.kind(["Transition", "Event", "Cycle"])
    if kind == "Cycle":
        with entry.building():
            return _read_cycle(entry, states, parameters)

    own_keys = ["source", "target"] if kind == "Transition" else ["during"]
    entry.allow(*_COMMON_KEYS, *own_keys)
    timing = read_law(entry["timing"])
    ratio = entry.optional("hazard_ratio", read_given, None)
    clock = entry.optional("clock", lambda word: word.one_of(CLOCKS), "reset")
    when = entry.optional("when", _read_conditions, None)
    action = entry.optional("action", lambda one: _read_action(one, states), None)
    with entry.building():
        if kind == "Event":
            name = entry["name"].text()
            during = _read_states(entry["during"], states)
            return Event(name, during, timing, action, hazard_ratio=ratio, clock=clock, when=when)
        return Transition(
            _read_states(entry["source"], states),
            states[entry["target"].state(states)],
            timing,
            hazard_ratio=ratio,
            clock=clock,
            name=entry.optional("name", Entry.text, None),
            action=action,
            when=when,
        )


def write_states(given: OneOrMore[State], states: Sequence[str]) -> str | list[str]:
    """One state or several, by name."""
    if isinstance(given, tuple):
        return [states[state_code(states, state)] for state in given]
    return states[state_code(states, given)]


def _read_states(entry: Entry, states: Sequence[str]) -> str | list[str]:
    if isinstance(entry.value, list):
        return [states[item.state(states)] for item in entry.items()]
    return states[entry.state(states)]


def _write_conditions(timer: Transition | Event) -> Json:
    if isinstance(timer.when, str):
        return timer.when
    return [write_given(condition) for condition in conditions_of(timer)] or None


def _read_conditions(entry: Entry) -> OneOrMore[str | UserFunction]:
    if isinstance(entry.value, str):
        return entry.value
    # A constant is not in the annotation of when=, but works as a condition.
    return tuple(read_given(item) for item in entry.items())  # type: ignore[misc]


def _write_action(action: UserFunction, states: Sequence[str]) -> Record:
    if type(action) is not MoveByState:
        return write_function(action)
    targets = {states[source]: states[target] for source, target in action.moves or ()}
    return {"kind": "move", "targets": targets}


def _read_action(entry: Entry, states: Sequence[str]) -> UserFunction:
    if entry.kind(["move", "library"]) != "move":
        return read_function(entry)
    entry.allow("kind", "targets")
    with entry.building():
        return MoveByState(entry["targets"].state_pairs(states))


# The cycle of a discrete-time model.


def _cycle_schedule(cycle: float, moves_at: float) -> Law:
    return as_law(Every(cycle) if moves_at == 1 else WithinCycles(cycle, moves_at), "the cycle")


def _write_cycle(event: Event, step: CycleStep, states: Sequence[str]) -> Record:
    schedule = _cycle_schedule(step.cycle, step.moves_at)
    if law_of(event) != schedule or event.clock != "forward" or step.states != tuple(states):
        raise Unsaveable("has a transition matrix that was made for another model or schedule.")

    if step.whole_matrix is not None:
        probabilities = write_argument(step.whole_matrix)
    else:
        targets = range(len(states))
        probabilities = [[_write_cell(row, target) for target in targets] for row in step.rows]
    return record(
        kind="Cycle",
        name=event.name,
        during=write_states(event.during, states),
        cycle=float(step.cycle),
        moves_at=float(step.moves_at),
        probabilities=probabilities,
        absorbing=[states[code] for code in sorted(step.absorbing)] or None,
        when=_write_conditions(event),
    )


def _write_cell(row: Mapping[int, Argument | None], target: int) -> Json:
    if target not in row:
        return 0
    cell = row[target]
    if cell is None:
        return "rest"
    if isinstance(cell.function, LawCell):
        return write_law(cell.function.law)
    return write_argument(cell)


def _read_cycle(entry: Entry, states: tuple[str, ...], parameters: Mapping[str, Value]) -> Event:
    entry.allow("kind", "name", "during", "cycle", "moves_at", "probabilities", "absorbing", "when")
    cycle = entry["cycle"].number()
    check_cycle(cycle)
    moves_at = entry.optional("moves_at", Entry.number, 1.0)
    if not 0 < moves_at <= 1:
        entry["moves_at"].expected("above 0 and at most 1")

    matrix = entry["probabilities"]
    probabilities = matrix.value
    if not isinstance(probabilities, str):
        rows = matrix.items(len(states))
        probabilities = [[_read_cell(cell) for cell in row.items(len(states))] for row in rows]
    absorbing = set(entry.each("absorbing", lambda state: state.state(states)))
    step = CycleStep(states, probabilities, cycle, moves_at, absorbing)
    step.check_and_find_moves(parameters)
    return Event(
        entry["name"].text(),
        _read_states(entry["during"], states),
        _cycle_schedule(cycle, moves_at),
        action=step,
        clock="forward",
        when=entry.optional("when", _read_conditions, None),
    )


def _read_cell(entry: Entry) -> Given | Timing:
    is_law = entry.has("kind") and entry["kind"].text() in (*FAMILIES, *READERS)
    return read_law(entry) if is_law else read_given(entry)
