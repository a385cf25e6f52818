"""The costs, QALYs and other outcomes of one model."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import FilePath, Numbers
from gemspy._economics import tables
from gemspy._economics.analysis import Analysis
from gemspy._economics.simulated import Simulated
from gemspy._economics.write_up import write_up
from gemspy._estimators.tally import stacked
from gemspy._histories.table import HistoryTable
from gemspy._model.discount import GivenDiscount
from gemspy._model.rewards import Rewards
from gemspy._report.document import write_page
from gemspy._report.workbook import write_workbook
from gemspy._results.display import Displayed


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
    """
    histories = unwrap(self)
    return Outcomes(Simulated.of({"": histories}, {"": rewards or histories.rewards}, discount, by))


class Outcomes(Displayed):
    """Discounted totals of rewards, from `Histories.outcomes` or `Solution.outcomes`.

    Attributes
    ----------
    per_person : DataFrame
        People by outcomes.
    summary : DataFrame
        The mean of each outcome, as a table of estimates.
    per_draw : DataFrame or None
        With ``draws=``: a row for each draw, with the mean outcomes and the parameters.
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._means = analysis, analysis.means()
        names = pd.Index(analysis.outcomes, name="outcome")
        unit = np.eye(len(names))
        self.summary = tables.table_of_means(self._means, unit, False, names, analysis.by)

    @cached_property
    def per_person(self) -> pd.DataFrame:
        """People by outcomes."""
        return self._analysis.per_person()[0]

    @cached_property
    def per_draw(self) -> pd.DataFrame | None:
        """With ``draws=``: a row for each draw, with the mean outcomes and the parameters."""
        return tables.per_draw(self._analysis, self._means)

    def _display(self) -> list[str | pd.DataFrame]:
        whose, rates = tables.whose(self._analysis), tables.discounting(self._analysis)
        return [f"Mean outcomes{whose}; discounted: {rates}", self.summary]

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
        """
        (scenario,) = self._analysis.scenarios
        return stacked(tables.breakdown(self._analysis, scenario, bands), self._analysis.by)

    def report(self, path: FilePath, *, title: str | None = None, overwrite: bool = False) -> None:
        """Write one self-contained web page: outcomes, the share in each state, and inputs.

        The arguments are as for `ComparedOutcomes.report`.
        """
        write_page(path, title or "Outcomes", write_up(self._analysis, self._means), overwrite)

    def export(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the figures of `report`, unrounded, and any draws, as an .xlsx workbook."""
        write_workbook(path, write_up(self._analysis, self._means), overwrite)
