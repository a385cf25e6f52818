"""The inputs of an analysis, as the items of a report."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from gemspy._economics import tables
from gemspy._economics.analysis import Analysis, Scenario
from gemspy._model.describe import timer_table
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
    parts = {
        "Parameters": {name: _parameters(one) for name, one in scenarios.items()},
        "Transitions": {
            name: timer_table(one.model).rename_axis("timer")
            for name, one in scenarios.items()
            if one.model is not None and one.model.timers
        },
        "Rewards": {name: _rewards(one) for name, one in scenarios.items()},
    }
    for title, each in parts.items():
        if any(len(table) for table in each.values()):
            table = _merged(each, len(scenarios))
            yield from (Heading(title), Shown(table), Sheet(title, table.copy))
            if "2.5%" in table:
                yield Note("The limits are those of the draws.")
    yield from (Heading("Software"), Note(html.software()))


def _parameters(scenario: Scenario) -> pd.DataFrame:
    sources = scenario.model.uncertainty if scenario.model else ()
    laws = {k: repr(one).removeprefix(f"{k} ~ ") for one in sources for k in one.names}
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


def _rewards(scenario: Scenario) -> pd.DataFrame:
    values = {name: repr(rewards) for name, rewards in scenario.rewards.items()}
    return pd.DataFrame({"rewards": values}).rename_axis("outcome")


def _merged(each: Mapping[str, pd.DataFrame], count: int) -> pd.DataFrame:
    """The scenarios' tables as one, with each row once, under the scenarios that have it."""
    whole = keyed({name: table for name, table in each.items() if len(table)}, "scenario")
    for name, column in whole.items():
        if column.dtype.kind != "f":
            whole[name] = column.fillna("")
    if count == 1:
        return whole.droplevel(0)
    holders: dict[str, list[int]] = {}
    for position, (label, *values) in enumerate(whole.itertuples()):
        holders.setdefault(repr([label[1], *values]), []).append(position)
    groups: dict[str, list[int]] = {"all scenarios": []}
    for rows in holders.values():
        names = ", ".join(map(str, whole.index.get_level_values(0)[rows]))
        groups.setdefault("all scenarios" if len(rows) == count else names, []).append(rows[0])
    return keyed(
        {k: whole.iloc[rows].droplevel(0) for k, rows in groups.items() if rows}, "scenario"
    )
