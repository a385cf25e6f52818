"""Several screening strategies against no screening."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, unknown
from gemspy._basics.entry import entry_point
from gemspy._economics.frontier import icer_table
from gemspy._estimators.tally import Estimator, side_by_side
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._model.definition import Definition
from gemspy._plots.economics import plot_frontier
from gemspy._results.display import Displayed
from gemspy._results.estimates import concat_with_keys
from gemspy._screening.component import Screener
from gemspy._screening.measures import screening_measures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BURDEN = "test_burden_per_1000"
_GAIN = "lyg_per_1000"


@entry_point
class ComparedScreening(Displayed):
    """The measures of `Screened.summary` for several strategies, from `Comparison.screening`.

    Attributes
    ----------
    summary : DataFrame
        A table of estimates by scenario and measure.

    Examples
    --------
    >>> import gemspy as gp
    >>> model = gp.models.cancer()
    >>> biennial = gp.Screening(gp.ScreeningTest(0.8), start=50, stop=75, every=2)
    >>> scenarios = {"none": model, "biennial": biennial.add_to(model)}
    >>> compared = gp.compare(scenarios, 2_000, seed=1).screening()
    >>> bool(compared.summary.loc[("biennial", "lyg_per_1000"), "estimate"] > 0)
    True
    """

    def __init__(self, summary: pd.DataFrame) -> None:
        self.summary = summary

    def _display(self) -> list[str | pd.DataFrame]:
        return ["Screening strategies; see .summary for all measures", self.icer_table()]

    def icer_table(self, *, cost: str = _BURDEN, effect: str = _GAIN) -> pd.DataFrame:
        """`icer_table` of two measures; by default the test burden and the life years gained."""
        wide = self.summary["estimate"].unstack()
        for name in (cost, effect):
            if name not in wide.columns:
                raise unknown("measure", name, wide.columns)
        measures = wide[list(dict.fromkeys([cost, effect]))]
        return icer_table(measures, cost=cost, effect=effect).rename_axis(columns=None)

    def plot(self, *, cost: str = _BURDEN, effect: str = _GAIN, ax: Axes | None = None) -> Axes:
        """Draw the efficiency frontier of `icer_table` on `ax`, with each strategy's intervals."""
        titles = {_BURDEN: "Test burden per 1,000 people", _GAIN: "Life years gained per 1,000"}
        labels = titles.get(cost, cost), titles.get(effect, effect)
        return plot_frontier(
            self.icer_table(cost=cost, effect=effect), (cost, effect), labels, ax, self.summary
        )


def compared_screening(
    names: Sequence[str],
    models: Sequence[Definition],
    outline: Outline,
    from_age: float,
    weight: float,
) -> Estimator[Sequence[Part], Array, ComparedScreening]:
    """The estimator, which counts a part of each scenario."""
    reference, *screened = models
    if reference.attached(Screener) or not all(model.attached(Screener) for model in screened):
        raise GemspyError(
            "The first scenario must be without screening, and all the others with it."
        )
    # The reference is set against itself, under the roles of the first strategy.
    each = [screening_measures(one, outline, from_age, weight) for one in (screened[0], *screened)]
    both = side_by_side(each, [(0, k) for k in range(len(each))])

    def finish(totals: Array) -> ComparedScreening:
        tables = dict(zip(names, both.finish(totals), strict=True))
        return ComparedScreening(concat_with_keys(tables, "scenario"))

    return Estimator(both.count, finish)
