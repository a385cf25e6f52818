"""The tables and captions that `Outcomes`, `ComparedOutcomes` and their reports share."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.inputs import Label, Numbers
from gemspy._basics.times import earliest
from gemspy._economics.analysis import Analysis, Means
from gemspy._estimators.bands import Bands
from gemspy._estimators.tally import stacked
from gemspy._model.discount import discounts_of
from gemspy._model.drawing import draws_frame
from gemspy._results.display import people
from gemspy._results.estimates import concat_with_keys
from gemspy._workers.memory import require_memory

#: The working memory for each pair of figures in a breakdown.
_BYTES_PER_COVARIANCE = 16


def table_of_means(
    means: Mapping[Label, Means], weights: Array, index: pd.Index, *, paired: bool, by: str | None
) -> pd.DataFrame:
    """A table of estimates of weighted sums of outcomes, with any subgroups as its first level."""
    tables = {group: own.estimates(weights, paired).table(index) for group, own in means.items()}
    return stacked(tables, by)


def per_draw(analysis: Analysis, means: Mapping[Label, Means]) -> pd.DataFrame | None:
    """The mean outcomes and the parameters, with a row for each subgroup, scenario and draw."""
    count = analysis.first.outline.draws
    if not count:
        return None
    is_comparison = len(analysis.scenarios) > 1
    other_columns = [*analysis.outcomes, "draw"]
    if is_comparison:
        other_columns.append("scenario")
    if analysis.by:
        other_columns.append(analysis.by)
    renamed_parameters = {name: f"{name} (parameter)" for name in other_columns}
    tables = []
    for group, own in means.items():
        for (name, scenario), values in zip(analysis.scenarios.items(), own.values, strict=True):
            drawn = draws_frame(scenario.drawn, count, "draw").rename(columns=renamed_parameters)
            outcomes = pd.DataFrame(values.T, index=drawn.index, columns=analysis.outcomes)
            table = outcomes.join(drawn).reset_index()
            if is_comparison:
                table.insert(0, "scenario", name)
            if analysis.by is not None:
                table.insert(0, analysis.by, pd.Series([group] * count), allow_duplicates=True)
            tables.append(table)
    return pd.concat(tables, ignore_index=True)


def breakdown(
    analysis: Analysis, scenario: str, bands: Numbers | None
) -> dict[Label, pd.DataFrame]:
    """For each subgroup, one scenario's means by outcome, source and any period in `bands`."""
    outline = analysis.scenarios[scenario].outline
    periods = Bands.of(outline, bands, "forward")
    # What is paid exactly at the horizon belongs to the last period.
    edges = np.where(periods.edges >= earliest(outline.follow_up), np.inf, periods.edges)
    _require_memory_for_covariances(len(edges) - 1, n_sources=1)
    sources, means = analysis.breakdown(scenario, edges)
    _require_memory_for_covariances(len(edges) - 1, len(sources))
    by_period = pd.MultiIndex.from_tuples(
        [(source.outcome, source.name, period) for source in sources for period in periods.index],
        names=["outcome", "source", "time"],
    )
    index = by_period.droplevel("time") if bands is None else by_period
    identity = np.eye(len(index))
    return {
        group: own.estimates(identity, paired=False).table(index) for group, own in means.items()
    }


def _require_memory_for_covariances(n_periods: int, n_sources: int) -> None:
    """Refuse a breakdown whose covariance matrix would not fit in memory."""
    size = _BYTES_PER_COVARIANCE * (n_periods * n_sources) ** 2
    require_memory(size, f"A breakdown into {n_periods:,} bands", "Use fewer bands.")


def breakdowns(analysis: Analysis, bands: Numbers | None) -> dict[Label, pd.DataFrame]:
    """For each subgroup, the means by scenario, outcome, source and any period in `bands`."""
    by_scenario = {name: breakdown(analysis, name, bands) for name in analysis.scenarios}
    groups = list(next(iter(by_scenario.values())))
    # A scenario without rewards has no rows, and is left out unless all are like that.
    with_rows = {name: tables for name, tables in by_scenario.items() if len(tables[groups[0]])}
    shown = with_rows or by_scenario
    return {
        group: concat_with_keys({name: tables[group] for name, tables in shown.items()}, "scenario")
        for group in groups
    }


def summary_title(analysis: Analysis) -> str:
    """The title of the mean outcomes, which says whether they have simulation noise."""
    if analysis.people is None:
        return "Mean outcomes, solved with no simulation noise"
    return f"Mean outcomes of {people(analysis.people)}"


def describe_discounting(analysis: Analysis) -> str:
    """The discount rate of each outcome, in words."""
    rates = discounts_of(analysis.discount, analysis.outcomes)
    return ", ".join(f"{name} {rate}" for name, rate in rates.items())
