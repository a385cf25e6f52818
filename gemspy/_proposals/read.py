"""Reading a table by a proposed codebook, and finding out what would help if that fails."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from gemspy._basics.checks import AmbiguityError, GemspyError, GemspyWarning, Suggestion, listed
from gemspy._basics.silence import ignoring
from gemspy._codebooks.rules import Rules
from gemspy._histories.rows import FaultyRowsError
from gemspy._histories.table import HistoryTable
from gemspy._layouts.read import read_by_codebook
from gemspy._proposals.layout import Proposal
from gemspy._proposals.source import Arguments, Source

#: If a guess makes this share of the people impossible, the guess is doubted, and not their rows.
_SUSPICIOUS_SHARE = 0.15
#: At most so many other readings are tried, and so many values of a column are shown in a draft.
_MOST_TRIALS = 12
_MOST_VALUES_SHOWN = 8


def read_by_proposal(table: pd.DataFrame, given: Arguments, *, drop: bool) -> HistoryTable:
    """Read a table by the codebook that it and the user's arguments point to."""
    proposal = Proposal(Source(table, given))
    try:
        rules = proposal.rules()
    except AmbiguityError as question:
        raise _with_working_choices(question, table, given) from None
    try:
        return read_by_codebook(table, rules)
    except FaultyRowsError as error:
        _doubt_the_guess(error, proposal, table)
        if not drop:
            raise
    return read_by_codebook(table, rules, drop=True)


def draft_for(table: pd.DataFrame, given: Arguments) -> Rules:
    """A codebook to edit, with all that could be proposed before any error.

    Each column of codes that is left has its values in a note.
    """
    source = Source(table, given)
    proposal = Proposal(source)
    with ignoring(GemspyWarning), suppress(GemspyError):
        return proposal.rules()
    rules = source.rules(proposal.layout or ("survival" if source.repeats else "competing"))
    columns = dict(rules.columns)
    for header, column in columns.items():
        values = source.few_values(header)
        is_open = (
            column.role in ("covariate", "status") and not column.codes and not column.happened
        )
        if is_open and values and len(values) <= _MOST_VALUES_SHOWN:
            columns[header] = replace(column, note=f"holds {listed(sorted(values, key=str))}")
    return replace(rules, columns=columns, states=rules.states or ("event-free", "event"))


def _outcome(table: pd.DataFrame, given: Arguments, changes: Suggestion) -> GemspyError | None:
    """The error that a reading with some further arguments gives, or None if it works."""
    arguments: dict[str, Any] = dict(changes)
    if "columns" in arguments:
        arguments["columns"] = {**given.columns, **arguments["columns"]}
    try:
        with ignoring(GemspyWarning):
            read_by_codebook(table, Proposal(Source(table, replace(given, **arguments))).rules())
    except GemspyError as error:
        return error
    return None


def _with_working_choices(
    question: AmbiguityError, table: pd.DataFrame, given: Arguments
) -> AmbiguityError:
    """A question without the answers that lead to an error, other than a further question."""
    if len(question.choices) > _MOST_TRIALS:
        return question
    working = {}
    for answer, changes in question.choices.items():
        error = _outcome(table, given, changes)
        if error is None or isinstance(error, AmbiguityError):
            working[answer] = changes
    if len(working) in (0, len(question.choices)):
        return question
    offers = " ".join(f"{answer}: pass {_as_code(changes)}." for answer, changes in working.items())
    message = f"{question.question} {offers} Other readings were tried, and fail."
    return AmbiguityError(message, question.question, working, suggestions=working.values())


def _as_code(arguments: Mapping[str, object]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in arguments.items())


def _doubt_the_guess(error: FaultyRowsError, proposal: Proposal, table: pd.DataFrame) -> None:
    """If many histories are impossible, and another reading has none, ask whether that is meant."""
    source = proposal.source
    is_many = error.people.nunique() >= max(_SUSPICIOUS_SHARE * source.person.nunique(), 2)
    if not is_many:
        return
    working = {
        answer: changes
        for answer, changes in _other_readings(proposal)
        if _outcome(table, source.given, changes) is None
    }
    if working:
        offers = " ".join(f"{one}: pass {_as_code(changes)}." for one, changes in working.items())
        raise AmbiguityError(
            f"{error} But so many are at fault that the columns may mean something else, and in "
            f"another reading every history is possible. {offers} To keep this reading, name its "
            "columns or give a codebook.",
            "Read in the likeliest way, many histories are impossible. Is one of these true?",
            working,
            suggestions=working.values(),
        ) from None


def _other_readings(proposal: Proposal) -> Iterator[tuple[str, Suggestion]]:
    """Readings that differ from the proposed one in one guess, each with what it supposes."""
    source = proposal.source
    if proposal.layout == "wide":
        events = proposal.endpoints.events
        follow_up = proposal.endpoints.follow_up
        columns = {} if follow_up is None else {"columns": {"follow_up": follow_up}}
        for doubted in events[:_MOST_TRIALS] if len(events) > 1 else ():
            others = {one.name: one.columns for one in events if one is not doubted}
            yield f"{doubted.time!r} is no event of its own", {"events": others, **columns}
    roles = {column.role: header for header, column in source.draft.items()}
    if proposal.layout == "stays" and "entry" not in roles and "exit" in roles:
        header = roles["exit"]
        yield f"{header!r} is the length of each stay", {"columns": {"length": header}}
