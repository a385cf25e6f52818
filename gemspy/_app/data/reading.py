"""How a file is read: the answers and corrections so far, and the form that takes more."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from gemspy._api.histories import Histories
from gemspy._app.fields import Button, Group, Member, Number, Pick, Text, pick
from gemspy._app.limits import MOST_COLUMNS, MOST_ROWS, MOST_STATES
from gemspy._app.sheet import Sheet
from gemspy._app.terms import Term, gp
from gemspy._app.upload import Upload
from gemspy._basics.checks import AmbiguityError, GemspyError, is_number
from gemspy._basics.inputs import Label

_OF_THE_FILE = ("sheet", "encoding", "decimal")
_UNITS = ("years", "months", "weeks", "days", "hours")
_LAYOUTS = {
    None: "Tell from the headers",
    "competing": "A row a person: one time and status",
    "wide": "A row a person: several events",
    "entry_times": "A row a person: times of entry",
    "stays": "A row a stay: from, to",
    "survival": "A row a stay: start, stop, status",
    "long": "A row a possible move (mstate)",
    "changes": "A row whenever a state is seen",
}
_ROLES = {
    "person": "The person",
    "time": "The time",
    "status": "The status",
    "state": "The state",
    "next": "The next state",
    "entry": "The time of entry",
    "exit": "The time of exit",
    "initial_state": "The first state",
    "follow_up": "The end of follow-up",
}


@dataclass
class Event:
    """A state that can be entered, and its columns in a table with a row for each person."""

    state: str
    time: Label
    status: Label = None


@dataclass
class Reading:
    """The arguments of `read_table` and `read_histories`."""

    arguments: dict[str, object] = field(default_factory=dict)
    roles: dict[str, Label] = field(default_factory=dict)
    covariates: list[Label] | None = None
    left_out: list[Label] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    answers: list[str] = field(default_factory=list)
    #: As they were typed.
    states: str = ""
    censored: str = ""

    def answer(self, said: str, arguments: Mapping[str, object]) -> None:
        """Take one of the reader's choices."""
        self.answers.append(said)
        for name, value in arguments.items():
            if name == "columns" and isinstance(value, dict):
                self.roles |= value
            elif name == "covariates" and isinstance(value, list):
                self.covariates = list(value)
            elif name == "events" and isinstance(value, dict):
                self.events = [Event(state, *pair) for state, pair in value.items()]
            else:
                self.arguments[name] = value

    def assign(self, column: Label, role: str, kept: list[Label]) -> None:
        """Give a column a role, or with "" leave that to the reader. `kept` are the covariates."""
        self.roles = {k: v for k, v in self.roles.items() if v != column}
        self.left_out = [one for one in self.left_out if one != column]
        if role == "covariate" or self.covariates is not None:
            others = kept if self.covariates is None else self.covariates
            self.covariates = [c for c in others if c != column] + [column] * (role == "covariate")
        if role == "left out":
            self.left_out.append(column)
        elif role in _ROLES:
            self.roles[role] = column

    def options(self) -> dict[str, object]:
        """Those of `read_histories`."""
        given = {k: v for k, v in self.arguments.items() if k not in _OF_THE_FILE}
        given["columns"] = self.roles or None
        given["events"] = {one.state: (one.time, one.status) for one in self.events} or None
        given["covariates"] = self.covariates
        if self.states:
            given["states"] = _states(self.states)
        if self.censored:
            given["censored"] = [_code(mark) for mark in self.censored.split(",")]
        return {name: value for name, value in given.items() if value is not None}


def _code(text: str) -> int | str:
    return int(text) if text.strip().removeprefix("-").isdecimal() else text.strip()


def _states(text: str) -> list[str] | dict[int | str, str]:
    parts = [part.partition("=") for part in text.split(",")]
    if not any(equals for _, equals, _ in parts):
        return [name.strip() for name, _, _ in parts]
    if not all(name.strip() for _, _, name in parts):
        raise GemspyError("Give every code a name, as in 1=relapse, 2=death.")
    return {_code(code): name.strip() for code, _, name in parts}


def read(file: Upload, reading: Reading, sheet: Sheet) -> Term:
    """The histories."""
    with sheet.step("Read the file", "reading"):
        sheet.comment("Run this in the folder that holds it.")
        own = {k: v for k, v in reading.arguments.items() if k in _OF_THE_FILE}
        table = sheet.let("table", gp.read_table(file.term, **own))
        frame = sheet.peek(table, pd.DataFrame)
        if len(frame) > MOST_ROWS or frame.shape[1] > MOST_COLUMNS:
            sheet.forget("table")
            raise GemspyError(
                f"The table has {len(frame):,} rows and {frame.shape[1]:,} columns. The app takes "
                f"{MOST_ROWS:,} and {MOST_COLUMNS}; for more, use `gemspy estimate`."
            )
        if renamed := _without_backticks(list(frame.columns)):
            table = sheet.let("table", table.rename(columns=renamed))
        kept = table.drop(columns=reading.left_out) if reading.left_out else table
        patients = sheet.let("patients", gp.read_histories(kept, **reading.options()))
        if (count := len(sheet.peek(patients.states, list))) > MOST_STATES:
            raise GemspyError(
                f"Read in this way, the file has {count:,} states, and the app takes "
                f"{MOST_STATES}. Check which column is the state or the status."
            )
    return patients


def _without_backticks(columns: list[Label]) -> dict[str, str]:
    """Backticks quote a name in a formula, so one within a name would end the quotation."""
    renamed: dict[str, str] = {}
    for column in (one for one in columns if isinstance(one, str) and "`" in one):
        name = column.replace("`", "'")
        while name in (*columns, *renamed.values()):
            name += "'"
        renamed[column] = name
    return renamed


def form(reading: Reading, sheet: Sheet) -> Iterator[Member]:
    """Any question, and the corrections."""
    if isinstance(doubt := sheet.error, AmbiguityError):
        answers = [
            (label, partial(reading.answer, f"{doubt.question} {label}.", arguments))
            for label, arguments in doubt.choices.items()
        ]
        asked: list[Member] = [doubt.question, Pick("answer", "Answers", answers, look="buttons")]
        yield Group("question", "One question about this file", asked, "question")
    table, patients = sheet.found("table", pd.DataFrame), sheet.found("patients", Histories)
    again = Button("again", "Forget the answers and corrections", partial(_forget, reading))
    yield Group("reading", "", [*reading.answers, *[again] * (reading != Reading())], "plain")
    if table is not None:
        columns: list[Label] = list(table.columns)
        roles = Group("roles", "", list(_roles(reading, columns, patients)), "columns")
        yield Group("columns", "What each column is", [roles])
        units: dict[Label, str] = {None: "As in the file; days for dates"}
        units |= {unit: unit for unit in _UNITS}
        yield _argument(reading, "unit", "Unit of time", units)
        yield Group(
            "events", "Several events in a row", list(_events(reading, columns)), folded=True
        )
        yield Group(
            "options", "Layout, codes and dates", list(_options(reading, columns)), folded=True
        )


def _forget(reading: Reading) -> None:
    vars(reading).update(vars(Reading()))


def _roles(reading: Reading, columns: list[Label], patients: Histories | None) -> Iterator[Member]:
    roles = None if patients is None else patients.reading
    found: dict[Label, str] = {} if roles is None else dict(roles["role"].items())
    kept = [column for column, role in found.items() if role.startswith("covariate")]
    for number, column in enumerate(columns):
        role = next((role for role, one in reading.roles.items() if one == column), "")
        role = "covariate" if column in (reading.covariates or ()) else role
        role = "left out" if column in reading.left_out else role
        own = f"{found[column]} (as read)" if column in found and not role else "Tell from the file"
        options = {"": own, "covariate": "A covariate", "left out": "Leave it out", **_ROLES}
        put = partial(reading.assign, column, kept=kept)
        yield pick(f"role-{number}", str(column), options, role, put)


def _events(reading: Reading, columns: list[Label]) -> Iterator[Member]:
    yield "If they are not found by themselves, name each state that can be entered."
    names: dict[Label, str] = {column: str(column) for column in columns}

    def rename(event: Event, name: str) -> None:
        if not name or any(name == one.state for one in reading.events if one is not event):
            raise GemspyError("Each state needs a name of its own.")
        event.state = name

    for number, event in enumerate(reading.events):
        key, statuses = f"event-{number}", {None: "None: it happened if there is a time", **names}
        members: list[Member] = [
            Text(f"{key}-state", "State", event.state, partial(rename, event)),
            pick(f"{key}-time", "Time", names, event.time, partial(setattr, event, "time")),
            pick(
                f"{key}-status", "Status", statuses, event.status, partial(setattr, event, "status")
            ),
            Button(f"{key}-drop", "Remove this event", partial(reading.events.pop, number)),
        ]
        yield Group(key, event.state, members, "card")
    free = (f"event {number}" for number in range(1, len(reading.events) + 2))
    name = next(one for one in free if all(one != event.state for event in reading.events))
    yield Button(
        "add-event", "Add an event", lambda: reading.events.append(Event(name, columns[0]))
    )


def _argument(reading: Reading, name: str, label: str, options: Mapping[Label, str]) -> Pick:
    put = partial(reading.arguments.__setitem__, name)
    return pick(name, label, options, reading.arguments.get(name), put)


def _options(reading: Reading, columns: list[Label]) -> Iterator[Member]:
    argument = partial(_argument, reading)

    def name_states(text: str) -> None:
        _states(text)
        reading.states = text

    yield argument("layout", "Layout", dict(_LAYOUTS.items()))
    example = "well, ill, dead  or  1=relapse, 2=death"
    yield Text(
        "states", "States in order, or names for codes", reading.states, name_states, 600, example
    )
    mark = partial(setattr, reading, "censored")
    yield Text("censored", "Values that mark censoring", reading.censored, mark, 200, "0, lost")
    end = partial(reading.arguments.__setitem__, "follow_up")
    given = reading.arguments.get("follow_up")
    yield Number(
        *("follow-up", "Everybody was followed until", given if is_number(given) else None, end),
        positive=True,
        clear=partial(end, None),
    )
    yield argument(
        "origin", "Time 0", {None: "Each person's entry", **{c: str(c) for c in columns}}
    )
    yield argument(
        "dayfirst",
        "Dates begin with",
        {None: "Tell from the file", True: "The day", False: "The month"},
    )
    yield argument("zero_length", "Stays of no length", {None: "Keep", "drop": "Drop"})
