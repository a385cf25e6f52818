"""Edits of a codebook's states, and of the codes by which its columns name them."""

from collections.abc import Iterable
from dataclasses import replace

from gemspy._app.data.codebook.draft import CODED_ROLES, Draft, Mark, Meaning, is_among
from gemspy._basics.checks import GemspyError, folded
from gemspy._basics.inputs import Label
from gemspy._codebooks.columns import STATE_ROLES, Column

#: The name of the state in which people start, until the user gives it another.
_FIRST_STATE = "event-free"


def with_meaning(draft: Draft, header: Label, value: Label, meant: Meaning) -> Draft:
    """Say what one value in a column of statuses, causes or states means."""
    column = _without_value(draft.rules.columns[header], value)
    if meant is Mark.MISSING:
        column = replace(column, missing=(*column.missing, value))
    elif meant is Mark.CENSORED:
        column = replace(column, censored=(*column.censored, value))
    elif meant is Mark.HAPPENED:
        column = replace(column, happened=(*column.happened, value))
    elif meant is not None:
        column = _with_code(column, value, meant)
    if not column.happened and not column.codes:
        column = replace(column, event=None, includes=None)
    return tidied(draft.with_column(header, column))


def _without_value(column: Column, value: Label) -> Column:
    """A column that no longer says what one value means."""

    def others(values: Iterable[Label]) -> tuple[Label, ...]:
        return tuple(one for one in values if not is_among(one, (value,)))

    return replace(
        column,
        missing=others(column.missing),
        censored=others(column.censored),
        happened=others(column.happened),
        codes={code: column.codes[code] for code in others(column.codes)},
    )


def _with_code(column: Column, value: Label, state: str) -> Column:
    """A column in which one more value names a state.

    A status of one event lists the values at which it happened, and one of several has codes.
    """
    if column.role != "status" or column.codes:
        return replace(column, codes={**column.codes, value: state})
    if not column.happened or column.event in (None, state):
        return replace(column, happened=(*column.happened, value), event=state)
    codes = dict.fromkeys(column.happened, column.event) | {value: state}
    return replace(column, codes=codes, happened=(), event=None, includes=None)


def with_new_state(draft: Draft, header: Label, value: Label) -> Draft:
    """Let a value stand for a state of its own, named by the value or by its column."""
    draft = with_meaning(draft, header, value, None)
    is_word = isinstance(value, str) and folded(value) not in ("yes", "y", "true", "no", "n")
    if is_word or draft.rules.columns[header].role in STATE_ROLES:
        name = str(value)
    elif len(draft.values(header) or ()) <= 2:
        name = str(header)
    else:
        name = f"{header} {value}"
    return with_meaning(draft, header, value, free_name(draft, name))


def with_event(draft: Draft, header: Label, state: str | None) -> Draft:
    """Say which state is entered at the times in a column."""
    return tidied(draft.amended(header, event=state))


def with_values_as_states(draft: Draft, header: Label) -> Draft:
    """Let each value of a column that has no meaning yet be the state of that name."""
    meanings = draft.meanings(header)
    codes = {value: str(value) for value, meant in meanings.items() if meant is None}
    return draft.amended(header, codes=codes)


def free_name(draft: Draft, name: str) -> str:
    """A name for a new state, with a number after it if another state has it."""
    taken = set(map(folded, draft.rules.states))
    candidate = name
    number = 1
    while folded(candidate) in taken:
        number += 1
        candidate = f"{name} {number}"
    return candidate


def tidied(draft: Draft) -> Draft:
    """The draft with just the states that its columns name, and the one in which people start.

    Which states are absorbing was settled for other codes, so it is left to the table again.
    """
    rules = draft.rules
    named = _states_named(draft)
    states = [name for name in rules.states if name in named]
    states += [name for name in named if name not in states]
    if draft.starts_in_first_state:
        first = next(iter(rules.states), _FIRST_STATE)
        # Only where people have several rows can an event lead back to the first state.
        if first in named and rules.layout != "survival":
            first = free_name(draft, _FIRST_STATE)
        states = [first, *(name for name in states if name != first)]

    transitions = None
    # In the long layout the rows themselves say which moves are possible.
    if rules.transitions is not None and rules.layout != "long":
        transitions = tuple(pair for pair in rules.transitions if set(pair) <= set(states))
    for header, column in rules.columns.items():
        if column.includes is not None and column.includes not in states:
            draft = draft.amended(header, includes=None)
    return draft.changed(states=tuple(states), absorbing=None, transitions=transitions)


def _states_named(draft: Draft) -> list[str]:
    """The states that the codebook's columns lead to or name, in the order of the columns."""
    named: list[Meaning] = []
    for header, column in draft.rules.columns.items():
        if column.role == "time":
            named.append(column.event)
        elif column.role in CODED_ROLES and draft.names_states(header):
            named += draft.meanings(header).values()
            # A code that nobody has this year may still be in the codebook.
            named += column.codes.values()
            named.append(column.event if column.happened else None)
    return list(dict.fromkeys(name for name in named if isinstance(name, str)))


def with_name(draft: Draft, state: str, name: str) -> Draft:
    """Give a state another name, wherever the codebook has it."""
    rules = draft.rules
    others = [folded(one) for one in rules.states if one != state]
    if not name or folded(name) in others:
        raise GemspyError("Each state needs a name of its own.")

    def renamed(one: str) -> str:
        return name if one == state else one

    edited = draft
    for header, column in rules.columns.items():
        if column.role != "copy":
            edited = edited.amended(
                header,
                codes={code: renamed(one) for code, one in _all_codes(draft, header).items()},
                event=column.event and renamed(column.event),
                includes=column.includes and renamed(column.includes),
            )
    edited = edited.changed(states=tuple(map(renamed, rules.states)))
    if rules.absorbing is not None:
        edited = edited.changed(absorbing=tuple(map(renamed, rules.absorbing)))
    if rules.transitions is not None:
        pairs = [(renamed(source), renamed(target)) for source, target in rules.transitions]
        edited = edited.changed(transitions=tuple(pairs))
    return edited


def _all_codes(draft: Draft, header: Label) -> dict[Label, str]:
    """A column's codes, with one for each value that needed none, being spelt as its state."""
    column = draft.rules.columns[header]
    codes = dict(column.codes)
    if column.role in STATE_ROLES:
        for value, meant in draft.meanings(header).items():
            if isinstance(meant, str) and not is_among(value, tuple(codes)):
                codes[value] = meant
    return codes


def moved_up(draft: Draft, position: int) -> Draft:
    """Put a state before the one above it."""
    states = list(draft.rules.states)
    states.insert(position - 1, states.pop(position))
    return draft.changed(states=tuple(states))
