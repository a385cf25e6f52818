"""The costs, QALYs and other outcomes of one model."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import FilePath, Numbers
from gemspy._economics import tables
from gemspy._economics.analysis import Analysis
from gemspy._economics.report import report_items
from gemspy._economics.simulated import SimulatedAnalysis
from gemspy._estimators.tally import stacked
from gemspy._expressions.routes import restarts_on_route_change
from gemspy._histories.table import HistoryTable
from gemspy._model.discount import GivenDiscount
from gemspy._model.rewards import Rewards
from gemspy._report.document import write_page
from gemspy._report.workbook import write_workbook
from gemspy._results.display import Displayed


@restarts_on_route_change
def outcomes(
    self: Front[HistoryTable],
    *,
    discount: GivenDiscount = 0.0,
    by: str | None = None,
    **rewards: Rewards,
) -> Outcomes:
    """Each person's discounted costs, QALYs or other totals, up to the horizon.

    Parameters
    ----------
    discount : float, Piecewise or dict, default 0
        The rate r of ``(1 + r) ** -t``, with t counted from time 0; rates in steps, which
        compound; or one of those for each outcome.
    by : str, optional
        A baseline column, for the summary.
    **rewards : Rewards
        The outcomes by name, such as ``cost=`` and ``qaly=``. By default, the model's own.

    Returns
    -------
    Outcomes

    Notes
    -----
    A constant reward per unit of time is discounted in closed form, and one that varies with time
    is integrated numerically. The errors are those of a mean over the people.

    Examples
    --------
    >>> import gemspy as gp
    >>> model = gp.Model(["alive", "dead"], [gp.Transition("alive", "dead", gp.Fixed(10))])
    >>> cohort = model.simulate(5, seed=1)
    >>> result = cohort.outcomes(qaly=gp.Rewards({"alive": 0.8}), discount=0.03)
    >>> result.summary["estimate"].round(2).to_dict()
    {'qaly': 6.93}
    """
    histories = unwrap(self)
    # A lone scenario needs no name.
    analysis = SimulatedAnalysis.of(
        {"": histories}, {"": rewards or histories.rewards}, discount, by
    )
    return Outcomes(analysis)


@entry_point
class Outcomes(Displayed):
    """Discounted totals of rewards, from `Histories.outcomes` or `Solution.outcomes`.

    Attributes
    ----------
    per_person : DataFrame
        A row for each person and a column for each outcome.
    summary : DataFrame
        The mean of each outcome, as a table of estimates.
    per_draw : DataFrame or None
        With ``draws=``: a row for each draw, with the mean outcomes and the parameters.

    Examples
    --------
    >>> import gemspy as gp
    >>> model = gp.Model(["alive", "dead"], [gp.Transition("alive", "dead", gp.Fixed(10))])
    >>> cost = gp.Rewards({"alive": 100}, on_entry={"dead": 500})
    >>> result = model.simulate(3, seed=1).outcomes(cost=cost)
    >>> result.per_person["cost"].round().tolist()
    [1500.0, 1500.0, 1500.0]
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._means = analysis.means()
        names = pd.Index(analysis.outcomes, name="outcome")
        self.summary = tables.table_of_means(
            self._means, np.eye(len(names)), names, paired=False, by=analysis.by
        )

    @cached_property
    def per_person(self) -> pd.DataFrame:
        """A row for each person and a column for each outcome."""
        return self._analysis.per_person()[0]

    @cached_property
    def per_draw(self) -> pd.DataFrame | None:
        """With ``draws=``: a row for each draw, with the mean outcomes and the parameters."""
        return tables.per_draw(self._analysis, self._means)

    def _display(self) -> list[str | pd.DataFrame]:
        title = tables.summary_title(self._analysis)
        rates = tables.describe_discounting(self._analysis)
        return [f"{title}; discounted: {rates}", self.summary]

    def breakdown(self, bands: Numbers | None = None) -> pd.DataFrame:
        """The mean of each outcome by its source, and by period.

        Parameters
        ----------
        bands : sequence of float, optional
            The edges of periods of time. Each period holds its first edge and not its last, unless
            that is the horizon.

        Returns
        -------
        DataFrame
            A table of estimates by outcome, source (a state, a move or an event) and period.

        Examples
        --------
        >>> import gemspy as gp
        >>> model = gp.Model(["alive", "dead"], [gp.Transition("alive", "dead", gp.Fixed(10))])
        >>> result = model.simulate(3, to=20, seed=1).outcomes(cost=gp.Rewards({"alive": 100}))
        >>> result.breakdown([0, 4, 20])["estimate"].round().tolist()
        [400.0, 600.0]
        """
        (scenario,) = self._analysis.scenarios
        return stacked(tables.breakdown(self._analysis, scenario, bands), self._analysis.by)

    def report(self, path: FilePath, *, title: str | None = None, overwrite: bool = False) -> None:
        """Write one self-contained web page: outcomes, the share in each state, and inputs.

        Parameters
        ----------
        path : path
            The HTML file.
        title : str, optional
            The heading.
        overwrite : bool, default False
            Whether to replace a file that is there.
        """
        write_page(path, title or "Outcomes", report_items(self._analysis, self._means), overwrite)

    def export(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the figures of `report`, unrounded, and any draws, as an .xlsx workbook.

        Parameters
        ----------
        path : path
            The workbook, whose name ends in ``.xlsx``.
        overwrite : bool, default False
            Whether to replace a file that is there.
        """
        write_workbook(path, report_items(self._analysis, self._means), overwrite)
