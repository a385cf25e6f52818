"""Proposing a codebook for the layouts that have several rows for a person."""

from collections.abc import Iterable, Mapping
from typing import cast

import numpy as np

from gemspy._basics.arrays import Index, Mask
from gemspy._basics.checks import AmbiguityError, is_number
from gemspy._basics.inputs import Label
from gemspy._basics.states import several, state_code, state_names
from gemspy._codebooks.columns import value_key
from gemspy._files.read import find_column
from gemspy._histories.coding import count_of_numbered_states
from gemspy._layouts.by_stay import rows_in_order
from gemspy._layouts.values import Labels
from gemspy._proposals.derived import Endpoints
from gemspy._proposals.endpoints import main_status
from gemspy._proposals.headers import endpoint_of, is_earlier, status_header
from gemspy._proposals.leftovers import second_status, set_aside_lengths
from gemspy._proposals.source import Source
from gemspy._proposals.spellings import stray_punctuation
from gemspy._proposals.status import (
    as_in_table,
    censoring_marks,
    draft_codes,
    draft_flag,
    draft_next_states,
    is_truth,
    read_causes,
    read_status,
    state_names_of,
)
from gemspy._proposals.times import draft_times


def draft_stays(source: Source, found: Endpoints) -> None:
    """A row for each stay. R's survival has the next state in ``event``; etm gives only exits."""
    source.need_ids()
    if not source.has("state"):
        _draft_intervals(source)
        return
    state = source.take("state")
    source.take_state_names(state)
    entry, end = _draft_ends_of_stays(source)
    role = next((role for role in ("next", "event", "status") if source.has(role)), "next")
    if not source.has(role) and is_truth(source.few_values(state) or ()):
        raise _is_state_a_status(state)
    target = source.assign(source.need(role), "next")
    source.take_state_names(target)
    visited = Labels.of(source.table[state]).labels
    entered = draft_next_states(source, target, [*visited, *_given_labels(source)])
    _draft_states(source, {state: visited, target: entered})
    draft_times(source, [end], entry)
    if source.draft[end].role == "exit":
        set_aside_lengths(source, entry, end)
    source.assign(source.find("event"), "cause")


def _draft_ends_of_stays(source: Source) -> tuple[Label | None, Label]:
    """The column of entries, if there is one, and that of exits or of lengths."""
    if "length" in source.named:
        return source.take("entry"), source.take("length")
    has_exits_only = (
        source.has("time", "next") and not source.has("entry") and not source.has("exit")
    )
    entry = None if has_exits_only else source.assign(source.need("entry"), "entry")
    exit_role = "time" if source.has("time") and not source.has("exit") else "exit"
    return entry, source.assign(source.need(exit_role), "exit")


def _is_state_a_status(header: Label) -> AmbiguityError:
    answer = {"columns": {"state": None, "status": header}}
    return AmbiguityError(
        f"The column {header!r} holds only 0 and 1, and no column gives the next state. If it says "
        f"how each row ends, pass columns={answer['columns']!r}. If it is the state during the "
        "row, name the next state in columns={'next': …}.",
        f"Does the column {header!r} say whether each row ends in an event?",
        {"Yes, it is the status": answer},
        suggestions=[answer, {"columns": {"next": ...}}],
    )


def _given_labels(source: Source) -> list[Label]:
    """The names and codes of states that the user has given."""
    given = source.states
    return [*given, *given.values()] if isinstance(given, Mapping) else [*several(given or ())]


def _draft_states(source: Source, labels: Mapping[Label, list[Label]]) -> None:
    """Settle the states, and their codes in some columns, which have these `labels` of states.

    Plain names, and numbers that count the states from 1, need no codes.
    """
    # A word such as "cens" among the codes, or a factor, may have made text of one column.
    has_numbers = any(own and all(map(is_number, own)) for own in labels.values())
    values = {label: label for own in labels.values() for label in own}
    if has_numbers and all(is_number(value_key(label)) for label in values):
        values = {label: value_key(label) for label in values}
    given = _with_codes_from_0(source, list(values.values()))

    codes: dict[Label, str] = {}
    if isinstance(given, Mapping):
        codes = dict(given)
        states = state_names(dict.fromkeys(given.values()))
    elif given is not None and not _is_list_of_numbers(given):
        states = source.state_names()
    elif all(map(is_number, values.values())):
        numbers = {*values.values(), *several(given or ())}
        states = state_names(count_of_numbered_states(cast("set[float]", numbers)))
    else:
        states = ()
    for label, value in values.items():
        if isinstance(label, str) and is_number(value) and value not in codes:
            codes[label] = states[state_code(states, value, "the table's states")]
    codes |= stray_punctuation(source, labels, codes)
    for header in labels:
        source.amend(header, codes=codes)
    source.settings["states"] = states
    absorbing = source.given.absorbing
    if absorbing is not None:
        source.settings["absorbing"] = several(absorbing)


def _is_list_of_numbers(states: object) -> bool:
    """Such a list names no state. It only tells which numbers there are."""
    return isinstance(states, Iterable) and all(map(is_number, states))


def _with_codes_from_0(source: Source, labels: list[Label]) -> object:
    """The user's states, as a dict if the labels count from 0, and so are no positions."""
    codes = sorted({int(label) for label in labels if is_number(label) and label % 1 == 0})
    count_from_0 = (
        len(codes) == len(set(labels)) and codes[:1] == [0] and codes[-1] < 2 * len(codes)
    )
    if not count_from_0 or isinstance(source.states, Mapping):
        return source.states
    if source.states is None:
        return {code: f"State {code}" for code in codes}
    names = source.state_names()
    return dict(enumerate(names)) if codes[-1] < len(names) else source.states


def _draft_intervals(source: Source) -> None:
    """Rows with a start, a stop and a status."""
    entry = source.assign(source.need("entry"), "entry")
    exit_ = source.assign(source.need("exit"), "exit")
    header = main_status(source)
    header = source.assign(source.need("status") if header is None else header, "status")
    causes = read_causes(source, header, named="status" in source.named)
    first, names = state_names_of(source, causes)
    draft_times(source, [exit_], entry)
    set_aside_lengths(source, entry, exit_)

    order, is_first = rows_in_order(source.person, source.days(entry), source.days(exit_))
    kinds = causes.kinds[order]
    _refuse_repeated_status(source, header, kinds, is_first)
    deaths = _draft_deaths(source, header, kinds >= 0, order, is_first)
    states = list(dict.fromkeys([first, *names.values(), *deaths]))
    goes_on_after_event = np.any((np.roll(kinds, 1) >= 0) & ~is_first)
    if len(states) == 2 and goes_on_after_event:
        # One kind of event, after which people go on, is a move from the one state to itself.
        source.amend(header, event=states[1])
        states = [first if source.states is not None else "at risk"]
        names = dict.fromkeys(names, states[0])
    draft_codes(source, causes, as_in_table(causes, names))
    source.settings["states"] = state_names(states)
    if source.given.absorbing is not None:
        source.settings["absorbing"] = several(source.given.absorbing)


def _refuse_repeated_status(source: Source, header: Label, kinds: Index, is_first: Mask) -> None:
    """Ask where the status never changes within a person, as when their last is on every row."""
    is_steady = np.array_equal(kinds[~is_first], np.roll(kinds, 1)[~is_first])
    if is_steady and np.any(kinds[~is_first] >= 0) and "status" not in source.named:
        raise AmbiguityError(
            f"The {header} is the same in all of a person's rows, and so can be read in two ways. "
            "If it says how their follow-up ended, set it to 0 in all but their last row. If every "
            f"such row ends in an event, pass columns={{'status': {header!r}}}.",
            f"The column {header!r} is the same in all of a person's rows. If it says how their "
            "follow-up ended, set it to 0 in all but their last row. Or does every such row end in "
            "an event?",
            {"Every such row ends in an event": {"columns": {"status": header}}},
            suggestions=[{"columns": {"status": header}}],
        )


def _draft_deaths(
    source: Source, status: Label, happened: Mask, order: Index, is_first: Mask
) -> list[str]:
    """Take a further status for death, beside that of the events. Gives the name of its state.

    The masks have the rows in their `order`.
    """
    found: list[str] = []
    is_last = np.append(is_first[1:], True)
    for header in source.free() if source.covariates is None else ():
        named = status_header(header)
        if not named or endpoint_of(named.stem) != "death" or is_earlier(header):
            continue
        if not is_truth(source.few_values(header) or ()):
            continue
        own = read_status(source, header)
        dies = own.happened[order]
        if np.array_equal(dies & is_last, happened):
            source.assign_copy(header, status, f"repeats {status!r}")
        elif "status" not in source.named and dies.any():
            if found or np.any(dies & (happened | ~is_last)):
                raise second_status(source, header, [status])
            source.assign(header, "status", event=str(header), **own.settings())
            found.append(str(header))
    return found


def draft_long(source: Source, found: Endpoints) -> None:
    """A row for each move that a stay could have ended in, as mstate and Stata's msset write."""
    source.need_ids()
    state, target, entry, exit_, status = (
        source.assign(source.need(role), role)
        for role in ("state", "next", "entry", "exit", "status")
    )
    source.take_state_names(state)
    source.take_state_names(target)
    source.assign(
        find_column(source.table, "trans", "_trans"), "move_number", note="number of the move"
    )
    source.assign(find_column(source.table, "time"), "length", note="repeats the times")
    source.set_aside(find_column(source.table, "_flag"), "belongs to msset")
    draft_times(source, [exit_], entry)
    draft_flag(source, status, named=True)
    _draft_states(source, {one: Labels.of(source.table[one]).labels for one in (state, target)})


def draft_changes(source: Source, found: Endpoints) -> None:
    """A row whenever a state is seen, as in msm."""
    source.need_ids()
    time = source.assign(source.need("time"), "time")
    state = source.assign(source.need("state"), "state")
    source.take_state_names(state)
    source.set_aside(find_column(source.table, "obstype"), "kind of observation")
    draft_times(source, [], time)
    labels = np.array(Labels.of(source.table[state]).labels, object)
    censors = censoring_marks(source, list(labels), state)
    source.amend(state, censored=tuple(labels[censors]))
    _draft_states(source, {state: list(labels[~censors])})
