"""The text and tables that describe a model when it is printed."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from gemspy._basics.states import NONE
from gemspy._model.definition import Definition
from gemspy._model.shares import Shares
from gemspy._model.timers import Timer
from gemspy._results.display import as_text

#: The most characters on a printed line.
_WIDTH = 100
#: A wrapped line is at least this long, so that an early comma does not leave a stub.
_SHORTEST_LINE = 24
_CONTINUATION_INDENT = " " * 6


def describe(model: Definition) -> list[str | pd.DataFrame]:
    """The lines of text and the table of timers that make up a model's description."""
    names = [
        f"{name} (absorbing)" if absorbing else name
        for name, absorbing in zip(model.states, model.graph.absorbing, strict=True)
    ]
    items: list[str | pd.DataFrame] = [f"Model with states {', '.join(names)}"]
    items.append(where_people_start(model))
    if model.unit:
        items.append(f"Time is in {model.unit}.")
    if model.timers:
        items.append(timer_table(model))
    if model.parameters:
        items.append(f"Parameters: {_assignments(model.parameters)}")
    return [*items, *notes(model)]


def where_people_start(model: Definition) -> str:
    """A sentence that gives the model's default first state, and any time already spent in it."""
    first = model.initial_state
    if isinstance(first, str):
        sentence = f"People start in {first}"
    elif isinstance(first, Shares):
        sentence = f"People start in {first!r}"
    else:
        sentence = "People start in the state that a function gives"
    if callable(model.elapsed):
        sentence += ", after a time there that a function gives"
    elif np.any(model.elapsed):
        sentence += f", after a time of {brief(model.elapsed)} there"
    return f"{sentence}."


def printed(model: Definition) -> str:
    """A model's description for a terminal. A table of timers that is too wide becomes a list."""
    lines = []
    for item in describe(model):
        if isinstance(item, str):
            lines += _wrapped(item)
            continue
        table = as_text(item)
        if max(map(len, table.splitlines())) <= _WIDTH:
            lines.append(table)
        else:
            for timer, (_, row) in zip(model.timers, item.iterrows(), strict=True):
                lines += _wrapped(_timer_line(model, timer, row))
    return "\n".join(lines)


def _timer_line(model: Definition, timer: Timer, row: pd.Series) -> str:
    """A timer's row of `timer_table` as one line of text, without what goes without saying."""
    sources = some_states(model, timer.sources)
    route = f"{sources} -> {row['to']}" if row.get("to") else f"during {sources}"
    facts = []
    if route != timer.name:
        facts.append(route)
    facts.append(row["timing"])
    if timer.clock != "reset":
        facts.append(f"{timer.clock} clock")
    facts += [f"{column} {row[column]}" for column in ("action", "when") if row.get(column)]
    return f"  {timer.name}: {'; '.join(facts)}"


def _wrapped(text: str) -> list[str]:
    """Break a text into lines that fit the width, as far as it has spaces to break at."""
    lines = []
    while len(text) > _WIDTH:
        line = _first_line(text)
        if line is None:
            break
        lines.append(line)
        text = _CONTINUATION_INDENT + text[len(line) :].lstrip()
    return [*lines, text]


def _first_line(text: str) -> str | None:
    """The longest start of a text that fits, ending at a semicolon, else a comma, else a word."""
    for last_character in (";", ",", r"\S"):
        match = re.match(rf".{{{_SHORTEST_LINE},{_WIDTH - 1}}}{last_character}(?= )", text)
        if match:
            return match[0]
    return None


def some_states(model: Definition, codes: Collection[int]) -> str:
    """Name some non-absorbing states: one by one, or by those left out if that is much shorter."""
    non_absorbing = np.flatnonzero(~model.graph.absorbing).tolist()
    left_out = [model.states[code] for code in non_absorbing if code not in codes]
    if len(codes) < 4 or 3 * len(left_out) > len(codes):
        return ", ".join(model.states[code] for code in codes)
    if left_out:
        return f"any non-absorbing state but {', '.join(left_out)}"
    return "any non-absorbing state"


def _assignments(values: Mapping[str, object]) -> str:
    """Values by name, as in ``shape=1.5, scale=8``."""
    return ", ".join(f"{name}={brief(value)}" for name, value in values.items())


def notes(model: Definition) -> list[str]:
    """The lines that describe a model's variables, interventions, outcomes and uncertainty."""
    lines = []
    if model.variables:
        lines.append(f"Variables: {_assignments(model.variables)}")
    for name, switches in model.switches.items():
        for switch in switches:
            when = f" if {switch.flag}" if switch.flag else ""
            lines.append(f"Intervention: {name} is {brief(switch.value)}{when}")
    lines += [f"Outcome {name}: {rewards!r}" for name, rewards in model.rewards.items()]
    if model.uncertainty:
        lines.append(f"Uncertainty: {'; '.join(map(repr, model.uncertainty))}")
    return lines


def timer_table(model: Definition) -> pd.DataFrame:
    """A table with a row for each transition and event. Columns that are empty are left out."""
    states = model.states
    rows = {
        timer.name: {
            "from": ", ".join(states[source] for source in timer.sources),
            "to": _targets(model, timer),
            "timing": repr(timer.law),
            "clock": timer.clock,
            "action": repr(timer.action) if timer.action and not timer.always_moves else "",
            "when": " and ".join(map(repr, timer.conditions)),
        }
        for timer in model.timers
    }
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.loc[:, (table != "").any()]


def _targets(model: Definition, timer: Timer) -> str:
    """The names of the states that a timer is known to lead to; empty for most events."""
    codes = [timer.target]
    if timer.action and timer.always_moves and timer.action.moves:
        codes = [target for _, target in timer.action.moves]
    return ", ".join(model.states[code] for code in codes if code != NONE)


def brief(value: object, *, whole: bool = False) -> str:
    """A parameter's or variable's value on one line. With `whole`, only huge arrays are cut."""
    if isinstance(value, np.ndarray):
        shown = np.array2string(
            value, threshold=500 if whole else 8, separator=", ", formatter={"all": brief}
        )
        return " ".join(shown.split())
    return f"{value:.6g}" if isinstance(value, float) else repr(value)
