"""The sections of a report that list the inputs of an analysis."""

import re
from collections.abc import Hashable, Iterator, Mapping

import numpy as np
import pandas as pd

from gemspy._economics import tables
from gemspy._economics.analysis import Analysis, Scenario
from gemspy._model.describe import notes, timer_table
from gemspy._report import html
from gemspy._report.document import PageTable, ReportHeading, ReportItem, ReportNote, WorkbookTable
from gemspy._results.estimates import concat_with_keys

_ALL_SCENARIOS = "all scenarios"


def describe_method(analysis: Analysis) -> str:
    """One line on how the results were made: people, horizon, discounting, draws and seed."""
    outline = analysis.first.outline
    facts: dict[str, object] = {}
    if analysis.people is None:
        facts["Method"] = "solved, with no simulation noise"
    else:
        facts["People"] = f"{analysis.people:,}"
    facts["Horizon"] = "none" if outline.follow_up == np.inf else f"{outline.follow_up:g}"
    facts["Discounting"] = tables.describe_discounting(analysis)
    if outline.draws is not None:
        facts["Parameter draws"] = f"{outline.draws:,}"
    if analysis.people or outline.draws:
        facts["Seed"] = analysis.seed
    facts["Subgroups"] = analysis.by
    return " ".join(f"{name}: {value}." for name, value in facts.items() if value is not None)


def input_sections(analysis: Analysis) -> Iterator[ReportItem]:
    """The sections on parameters, transitions, rewards and the versions of the software."""
    yield from _parameter_section(analysis.scenarios)
    yield from _transition_section(analysis.scenarios)
    yield from _reward_section(analysis.scenarios)
    yield ReportHeading("Software")
    yield ReportNote(html.software_versions())


def _parameter_section(scenarios: Mapping[str, Scenario]) -> Iterator[ReportItem]:
    """The table of parameters, if the models have any."""
    table = _merged({name: _parameter_table(scenario) for name, scenario in scenarios.items()})
    if not len(table):
        return
    yield ReportHeading("Parameters")
    yield PageTable(table.assign(value=[f"{value:,.10g}" for value in table["value"]]))
    yield WorkbookTable("Parameters", table.copy)
    if "2.5%" in table:
        yield ReportNote("The limits are those of the draws.")


def _transition_section(scenarios: Mapping[str, Scenario]) -> Iterator[ReportItem]:
    """The table of transitions, and the models' notes on what the other sections do not show."""
    models = {name: one.model for name, one in scenarios.items() if one.model is not None}
    table = _merged({name: timer_table(one).rename_axis("timer") for name, one in models.items()})
    if len(table):
        yield ReportHeading("Transitions")
        yield PageTable(table)
        yield WorkbookTable("Transitions", table.copy)
    for name, model in models.items():
        for note in notes(model):
            if not note.startswith(("Outcome", "Uncertainty")):
                yield ReportNote(f"{name}. {note}" if len(scenarios) > 1 else note)


def _reward_section(scenarios: Mapping[str, Scenario]) -> Iterator[ReportItem]:
    """The table of each outcome's rewards."""
    by_scenario = {
        name: pd.DataFrame({"rewards": dict(scenario.rewards)}).rename_axis("outcome")
        for name, scenario in scenarios.items()
    }
    # Functions that print alike may differ, so the rewards are merged before they become text.
    table = _merged(by_scenario).map(repr)
    yield ReportHeading("Rewards")
    yield PageTable(table)
    yield WorkbookTable("Rewards", table.copy)
    note = "Functions and matrices are only named here. What they hold is in the model's code"
    if len(scenarios) > 1:
        note += ", and may differ between scenarios"
    yield ReportNote(f"{note}.")


def _parameter_table(scenario: Scenario) -> pd.DataFrame:
    """A row for each parameter or entry of one: its value, distribution and 95% range of draws."""
    distributions = {}
    if scenario.model:
        for source in scenario.model.uncertainty:
            for name in source.names:
                distributions[name] = _shorten_numbers(repr(source).removeprefix(f"{name} ~ "))
    rows = {}
    for name, values in scenario.outline.parameters.items():
        for entry, value in enumerate(np.ravel(values).tolist()):
            row = {"value": value, "distribution": distributions.get(name, "")}
            if name in scenario.drawn:
                drawn = scenario.drawn[name].reshape(np.size(values), -1)[entry]
                row["2.5%"], row["97.5%"] = np.quantile(drawn, [0.025, 0.975])
            label = f"{name}[{entry}]" if np.ndim(values) else name
            rows[label] = row
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")
    return table if distributions else table.drop(columns="distribution", errors="ignore")


def _shorten_numbers(text: str) -> str:
    """Text in which each number with seven or more decimals is rounded to six digits."""
    return re.sub(r"\b\d+\.\d{7,}(e[-+]\d+)?", lambda found: f"{float(found[0]):.6g}", text)


def _merged(by_scenario: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Join the scenarios' tables, with each distinct row once, under those that have it."""
    filled = {name: table for name, table in by_scenario.items() if len(table)}
    if not filled:
        return pd.DataFrame()
    combined = concat_with_keys(filled, "scenario")
    for name, column in combined.items():
        if column.dtype.kind != "f":
            combined[name] = column.where(column.notna(), "")
    rows_by_heading: dict[str, list[int]] = {_ALL_SCENARIOS: []}
    for rows in _equal_rows(combined):
        if len(rows) == len(by_scenario):
            heading = _ALL_SCENARIOS
        else:
            heading = ", ".join(map(str, combined.index.get_level_values(0)[rows]))
        rows_by_heading.setdefault(heading, []).append(rows[0])
    parts = {heading: combined.iloc[rows].droplevel(0) for heading, rows in rows_by_heading.items()}
    if len(parts) == 1:
        return parts[_ALL_SCENARIOS]
    return concat_with_keys(
        {heading: part for heading, part in parts.items() if len(part)}, "scenario"
    )


def _equal_rows(table: pd.DataFrame) -> list[list[int]]:
    """The positions of rows, in sets that agree in all but the first level of their index."""
    positions: dict[Hashable, list[int]] = {}
    for position, (label, *values) in enumerate(table.itertuples()):
        # NaN is not equal to itself, so None stands in for it.
        cells = tuple(value if value == value else None for value in values)
        positions.setdefault((label[1], cells), []).append(position)
    return list(positions.values())
