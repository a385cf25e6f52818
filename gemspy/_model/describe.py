"""A model in words and tables."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from gemspy._basics.states import NONE
from gemspy._model.definition import Definition
from gemspy._model.timers import Timer
from gemspy._results.display import as_text

_WIDTH = 100


def describe(model: Definition) -> list[str | pd.DataFrame]:
    """What a model prints."""
    names = [
        f"{name} (absorbing)" if final else name
        for name, final in zip(model.states, model.graph.absorbing, strict=True)
    ]
    items: list[str | pd.DataFrame] = [f"Model with states {', '.join(names)}"]
    items += [f"Time is in {model.unit}."] * bool(model.unit)
    if model.timers:
        items.append(timer_table(model))
    return [*items, *_listing("Parameters", model.parameters), *notes(model)]


def printed(model: Definition) -> str:
    """What a model prints in a terminal. A table that is too wide becomes a list."""
    lines = []
    for item in describe(model):
        if isinstance(item, str):
            lines += _wrapped(item)
        elif max(map(len, (table := as_text(item)).splitlines())) <= _WIDTH:
            lines.append(table)
        else:
            for timer, (_, row) in zip(model.timers, item.iterrows(), strict=True):
                route = some_states(model, timer.sources)
                route = f"{route} -> {row['to']}" if row.get("to") else f"during {route}"
                facts = [route] * (route != timer.name) + [row["timing"]]
                facts += [f"{timer.clock} clock"] * (timer.clock != "reset")
                facts += [f"{key} {row[key]}" for key in ("action", "when") if row.get(key)]
                lines += _wrapped(f"  {timer.name}: {'; '.join(facts)}")
    return "\n".join(lines)


def _wrapped(text: str) -> list[str]:
    """Lines that break after a semicolon if they can, else after a comma, else between words."""
    lines = []
    while len(text) > _WIDTH:
        breaks = (re.match(rf".{{24,{_WIDTH - 1}}}{mark}(?= )", text) for mark in (";", ",", r"\S"))
        if (fits := next(filter(None, breaks), None)) is None:
            break
        lines.append(fits[0])
        text = " " * 6 + text[fits.end() :].lstrip()
    return [*lines, text]


def some_states(model: Definition, codes: Collection[int]) -> str:
    """Some states that can be left, in few words."""
    living = np.flatnonzero(~model.graph.absorbing).tolist()
    rest = [model.states[code] for code in living if code not in codes]
    if len(codes) < 4 or 3 * len(rest) > len(codes):
        return ", ".join(model.states[code] for code in codes)
    return "any non-absorbing state" + f" but {', '.join(rest)}" * bool(rest)


def _listing(title: str, values: Mapping[str, object]) -> list[str]:
    return [f"{title}: {', '.join(f'{k}={brief(v)}' for k, v in values.items())}"] * bool(values)


def notes(model: Definition) -> list[str]:
    """What there is to say besides states, timers and parameters."""
    items = _listing("Variables", model.variables)
    for name, switches in model.switches.items():
        for switch in switches:
            when = f" if {switch.flag}" if switch.flag else ""
            items.append(f"Intervention: {name} is {brief(switch.value)}{when}")
    items += [f"Outcome {name}: {rewards!r}" for name, rewards in model.rewards.items()]
    if model.uncertainty:
        items.append(f"Uncertainty: {'; '.join(map(repr, model.uncertainty))}")
    return items


def timer_table(model: Definition) -> pd.DataFrame:
    """A row for each transition and event."""
    states = model.states
    rows = {
        timer.name: {
            "from": ", ".join(states[source] for source in timer.sources),
            "to": _targets(model, timer),
            "timing": repr(timer.law),
            "clock": timer.clock,
            "action": repr(timer.action) if timer.action and not timer.always_shows else "",
            "when": " and ".join(map(repr, timer.conditions)),
        }
        for timer in model.timers
    }
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.loc[:, (table != "").any()]


def _targets(model: Definition, timer: Timer) -> str:
    routes = timer.action.moves if timer.action and timer.always_shows else None
    codes = [target for _, target in routes] if routes else [timer.target]
    return ", ".join(model.states[code] for code in codes if code != NONE)


def brief(value: object, *, whole: bool = False) -> str:
    """A parameter's or variable's value on one line."""
    if isinstance(value, np.ndarray):
        shown = np.array2string(
            value, threshold=500 if whole else 8, separator=", ", formatter={"all": brief}
        )
        return " ".join(shown.split())
    return f"{value:.6g}" if isinstance(value, float) else repr(value)
