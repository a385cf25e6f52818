"""The tables that the outcomes of one scenario and of several have in common."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.inputs import Label, Numbers
from gemspy._basics.times import earliest
from gemspy._economics.analysis import Analysis, Means
from gemspy._estimators.reports import Bands
from gemspy._estimators.tally import stacked
from gemspy._model.discount import discounts_of
from gemspy._model.drawing import draws_frame
from gemspy._results.display import people
from gemspy._results.estimates import keyed


def table_of_means(
    means: Mapping[Label, Means], weights: Array, paired: bool, index: pd.Index, by: str | None
) -> pd.DataFrame:
    """A table of estimates of weighted sums of outcomes, with any groups as its first level."""
    return stacked({k: one.estimates(weights, paired).table(index) for k, one in means.items()}, by)


def per_draw(analysis: Analysis, means: Mapping[Label, Means]) -> pd.DataFrame | None:
    """A row for each group, scenario and draw: the mean outcomes beside the parameters."""
    count, names = analysis.first.outline.draws, analysis.outcomes
    if not count:
        return None
    labels = ["draw", *["scenario"] * (len(analysis.scenarios) > 1), *filter(None, [analysis.by])]
    tables = []
    for key, group in means.items():
        for (name, scenario), values in zip(analysis.scenarios.items(), group.values, strict=True):
            drawn = draws_frame(scenario.drawn, count, "draw")
            drawn = drawn.rename(columns={k: f"{k} (parameter)" for k in [*names, *labels]})
            table = pd.DataFrame(values.T, drawn.index, names).join(drawn).reset_index()
            if len(analysis.scenarios) > 1:
                table.insert(0, "scenario", name)
            if analysis.by is not None:
                table.insert(0, analysis.by, pd.Series([key] * count), allow_duplicates=True)
            tables.append(table)
    return pd.concat(tables, ignore_index=True)


def breakdown(
    analysis: Analysis, scenario: str, bands: Numbers | None
) -> dict[Label, pd.DataFrame]:
    """For each group, a table of estimates by outcome, source and any period."""
    outline = analysis.scenarios[scenario].outline
    periods = Bands.of(outline, bands, "forward")
    edges = np.where(periods.edges >= earliest(outline.follow_up), np.inf, periods.edges)
    sources, means = analysis.breakdown(scenario, edges)
    index = pd.MultiIndex.from_tuples(
        [(*source, period) for source in sources for period in periods.index],
        names=["outcome", "source", "time"],
    )
    rows = index if bands is not None else index.droplevel(2)
    return {k: one.estimates(np.eye(len(rows)), False).table(rows) for k, one in means.items()}


def breakdowns(analysis: Analysis, bands: Numbers | None) -> dict[Label, pd.DataFrame]:
    """As `breakdown`, for all scenarios."""
    each = {name: breakdown(analysis, name, bands) for name in analysis.scenarios}
    groups = next(iter(each.values()))
    paying = {name: one for name, one in each.items() if len(next(iter(one.values())))}
    return {
        key: keyed({name: one[key] for name, one in (paying or each).items()}, "scenario")
        for key in groups
    }


def whose(analysis: Analysis) -> str:
    """The end of a title, which says whether there is simulation noise."""
    size = analysis.people
    return ", solved with no simulation noise" if size is None else f" of {people(size)}"


def discounting(analysis: Analysis) -> str:
    """The rate of each outcome, in words."""
    rates = discounts_of(analysis.discount, analysis.outcomes)
    return ", ".join(f"{name} {rate}" for name, rate in rates.items())
