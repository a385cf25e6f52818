"""The inputs of an analysis, as the items of a report."""

import re
from collections.abc import Hashable, Iterator, Mapping

import numpy as np
import pandas as pd

from gemspy._economics import tables
from gemspy._economics.analysis import Analysis, Scenario
from gemspy._model.describe import notes, timer_table
from gemspy._report import html
from gemspy._report.document import Heading, Item, Note, Sheet, Shown
from gemspy._results.estimates import keyed


def facts(analysis: Analysis) -> str:
    """How the results were made."""
    outline, size = analysis.first.outline, analysis.people
    told = {
        "Method": "solved, with no simulation noise" if size is None else None,
        "People": size and f"{size:,}",
        "Horizon": "none" if outline.follow_up == np.inf else f"{outline.follow_up:g}",
        "Discounting": tables.discounting(analysis),
        "Parameter draws": outline.draws and f"{outline.draws:,}",
        "Seed": analysis.seed if size or outline.draws else None,
        "Subgroups": analysis.by,
    }
    return " ".join(f"{name}: {value}." for name, value in told.items() if value is not None)


def inputs(analysis: Analysis) -> Iterator[Item]:
    """Parameters, moves, rewards and versions."""
    scenarios = analysis.scenarios
    models = {name: one.model for name, one in scenarios.items() if one.model is not None}
    parameters = _merged({name: _parameters(one) for name, one in scenarios.items()})
    if len(parameters):
        shown = parameters.assign(value=[f"{value:,.10g}" for value in parameters["value"]])
        yield from (Heading("Parameters"), Shown(shown), Sheet("Parameters", parameters.copy))
        yield from [Note("The limits are those of the draws.")] * ("2.5%" in parameters)
    timers = _merged({name: timer_table(one).rename_axis("timer") for name, one in models.items()})
    if len(timers):
        yield from (Heading("Transitions"), Shown(timers), Sheet("Transitions", timers.copy))
    for name, model in models.items():
        for remark in notes(model):
            if not remark.startswith(("Outcome", "Uncertainty")):
                yield Note(f"{name}. {remark}" if len(scenarios) > 1 else remark)
    # Functions that print alike may differ, so rewards are one row only if they are equal.
    rewards = _merged({k: _rewards(one) for k, one in scenarios.items()}).map(repr)
    yield from (Heading("Rewards"), Shown(rewards), Sheet("Rewards", rewards.copy))
    yield Note(
        "Functions and matrices are only named here. What they hold is in the model's code"
        + ", and may differ between scenarios" * (len(scenarios) > 1)
        + "."
    )
    yield from (Heading("Software"), Note(html.software()))


def _parameters(scenario: Scenario) -> pd.DataFrame:
    sources = scenario.model.uncertainty if scenario.model else ()
    laws = {k: _short(repr(one).removeprefix(f"{k} ~ ")) for one in sources for k in one.names}
    rows = {}
    for name, values in scenario.outline.parameters.items():
        for entry, value in enumerate(np.ravel(values).tolist()):
            row = {"value": value, "distribution": laws.get(name, "")}
            if name in scenario.drawn:
                drawn = scenario.drawn[name].reshape(np.size(values), -1)[entry]
                row["2.5%"], row["97.5%"] = np.quantile(drawn, [0.025, 0.975])
            rows[f"{name}[{entry}]" if np.ndim(values) else name] = row
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")
    return table if laws else table.drop(columns="distribution", errors="ignore")


def _short(text: str) -> str:
    """Text with six digits for each long number."""
    return re.sub(r"\b\d+\.\d{7,}(e[-+]\d+)?", lambda found: f"{float(found[0]):.6g}", text)


def _rewards(scenario: Scenario) -> pd.DataFrame:
    return pd.DataFrame({"rewards": dict(scenario.rewards)}).rename_axis("outcome")


def _merged(each: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The scenarios' tables as one, with each row once, under the scenarios that have it."""
    filled = {name: table for name, table in each.items() if len(table)}
    if not filled:
        return pd.DataFrame()
    whole = keyed(filled, "scenario")
    for name, column in whole.items():
        if column.dtype.kind != "f":
            whole[name] = column.where(column.notna(), "")
    holders: dict[Hashable, list[int]] = {}
    for position, (label, *values) in enumerate(whole.itertuples()):
        cells = (label[1], *(value if value == value else None for value in values))
        holders.setdefault(cells, []).append(position)
    groups: dict[str, list[int]] = {"all scenarios": []}
    for rows in holders.values():
        names = ", ".join(map(str, whole.index.get_level_values(0)[rows]))
        groups.setdefault("all scenarios" if len(rows) == len(each) else names, []).append(rows[0])
    parts = {names: whole.iloc[rows].droplevel(0) for names, rows in groups.items()}
    if len(parts) == 1:
        return parts["all scenarios"]
    return keyed({names: part for names, part in parts.items() if len(part)}, "scenario")
