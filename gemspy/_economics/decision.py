"""Choosing among strategies by their costs and effects."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, TypedDict, Unpack

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, one_of, unknown
from gemspy._basics.inputs import FilePath, Numbers, OneOrMore
from gemspy._basics.states import several
from gemspy._economics import tables
from gemspy._economics.analysis import Analysis
from gemspy._economics.pictures import Pictures
from gemspy._economics.tornado import Ranges, tornadoes
from gemspy._economics.weighing import Tables, Weighing, one_wtp
from gemspy._economics.write_up import write_up
from gemspy._estimators.tally import stacked
from gemspy._plots.economics import tornado_height
from gemspy._plots.style import GivenAxes
from gemspy._report.document import write_page
from gemspy._report.workbook import write_workbook
from gemspy._results.display import Displayed

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _TornadoOptions(TypedDict, total=False):
    ranges: Ranges | None
    scenario: str | None


class ComparedOutcomes(Displayed):
    """The outcomes of several scenarios for the same people, simulated or solved.

    The methods that weigh costs against effects use the outcomes named ``cost`` and ``qaly``,
    unless ``cost=`` and ``effect=`` name others. They take ``wtp``, the willingness to pay for a
    unit of the effect. After ``outcomes(by=…)`` each subgroup has a decision of its own: it is the
    first level of every table, and a panel of every plot.

    Attributes
    ----------
    summary : DataFrame
        The means, as a table of estimates by scenario and outcome.
    differences : DataFrame
        Each scenario less the first, with errors that allow for the pairing.
    per_draw : DataFrame or None
        With ``draws=``: a row for each scenario and draw, with the means and the parameters.
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._means = analysis, analysis.means()
        self._scenarios, self._outcomes = list(analysis.scenarios), analysis.outcomes
        unit, names = np.eye(len(self._outcomes)), pd.Index(self._outcomes, name="outcome")
        self.summary = self._table(unit, names, False)
        self.differences = self._table(unit, names, True)

    def _table(self, weights: Array, names: pd.Index, paired: bool) -> pd.DataFrame:
        index = pd.MultiIndex.from_product(
            [self._scenarios[paired:], names], names=["scenario", names.name]
        )
        return tables.table_of_means(self._means, weights, paired, index, self._analysis.by)

    @cached_property
    def per_draw(self) -> pd.DataFrame | None:
        """With ``draws=``: a row for each scenario and draw, with the means and the parameters."""
        return tables.per_draw(self._analysis, self._means)

    def _display(self) -> list[str | pd.DataFrame]:
        return [
            f"Mean outcomes{tables.whose(self._analysis)}",
            self.summary,
            f"Differences from {self._scenarios[0]}",
            self.differences,
        ]

    @property
    def per_person(self) -> pd.DataFrame:
        """Each person's outcomes under each scenario: columns by scenario and outcome."""
        tables = self._analysis.per_person()
        return pd.concat(tables, axis=1, keys=self._scenarios, names=["scenario", "outcome"])

    def breakdown(self, bands: Numbers | None = None) -> pd.DataFrame:
        """`Outcomes.breakdown` for each scenario."""
        return self._stacked(tables.breakdowns(self._analysis, bands))

    def _weighing(self, cost: str, effect: str) -> Weighing:
        return Weighing.of(self._analysis, self._means, cost, effect)

    def _stacked(self, groups: Tables) -> pd.DataFrame:
        return stacked(groups, self._analysis.by)

    def icer_table(self, *, cost: str = "cost", effect: str = "qaly") -> pd.DataFrame:
        """`icer_table` of the means of two outcomes."""
        return self._stacked(self._weighing(cost, effect).icers())

    def net_benefit(
        self, wtp: Numbers, *, incremental: bool = False, cost: str = "cost", effect: str = "qaly"
    ) -> pd.DataFrame:
        """``wtp × effect − cost``, as a table of estimates by scenario and `wtp`.

        With `incremental`, less that of the first scenario.
        """
        return self._table(*self._weighing(cost, effect).weights(wtp), bool(incremental))

    def acceptability(
        self, wtp: Numbers, *, cost: str = "cost", effect: str = "qaly"
    ) -> pd.DataFrame:
        """The share of draws in which each scenario has the most net benefit, `wtp` by scenarios.

        Ties are shared. If simulation noise flattens the shares, a warning says how many people
        are needed.
        """
        return self._stacked(self._weighing(cost, effect).acceptability(wtp))

    def acceptability_frontier(
        self, wtp: Numbers, *, cost: str = "cost", effect: str = "qaly"
    ) -> pd.DataFrame:
        """By `wtp`: the ``scenario`` with the most mean net benefit, and its ``probability``.

        That is its `acceptability`, which need not be the highest.
        """
        weighing = self._weighing(cost, effect)
        return self._stacked(weighing.frontier(weighing.acceptability(wtp)))

    def evpi(self, wtp: Numbers, *, cost: str = "cost", effect: str = "qaly") -> pd.DataFrame:
        """The expected value of perfect information per person, as a table of estimates by `wtp`.

        Its error is that of a finite number of draws. What simulation noise would add is measured
        on halves and quarters of each draw's people, and taken out. If too much may be left, a
        warning says how many people are needed. An estimate below 0 is given as 0.
        """
        return self._stacked(self._weighing(cost, effect).evpi(wtp))

    def evppi(
        self, wtp: Numbers, parameters: OneOrMore[str], *, cost: str = "cost", effect: str = "qaly"
    ) -> pd.DataFrame:
        """The expected value of perfect information on some parameters, per person.

        Costs and effects are regressed on the parameters, with splines and their products as the
        draws call for. This needs thousands of draws. Simulation noise adds to
        the error, and does not inflate the estimate.

        Parameters
        ----------
        wtp : float or array-like
            The willingness to pay.
        parameters : str or list of str
            Those that would be learnt together. A vector stands for all its entries, and
            ``"rate[0]"`` for one.
        cost, effect : str
            The outcomes to weigh.

        Returns
        -------
        DataFrame
            A table of estimates by `wtp`. An estimate below 0 is given as 0.
        """
        return self._stacked(self._weighing(cost, effect).evppi(wtp, several(parameters)))

    def tornado(
        self,
        wtp: float,
        ranges: Ranges | None = None,
        *,
        scenario: str | None = None,
        cost: str = "cost",
        effect: str = "qaly",
    ) -> pd.DataFrame:
        """Incremental net benefit with one parameter at a time at each end of its range.

        The models are solved again for each end, or the same people simulated again, with the
        other parameters as given.

        Parameters
        ----------
        wtp : float
            The willingness to pay.
        ranges : dict, optional
            From parameters to ``(low, high)``. By default, the 2.5% and 97.5% points of the draws
            of each uncertain parameter that is a single number. An entry of a vector is named like
            ``"beta[1]"``.
        scenario : str, optional
            The one to set against the first; by default the second.
        cost, effect : str
            The outcomes to weigh.

        Returns
        -------
        DataFrame
            By parameter, widest first: ``low`` and ``high``, the net benefits ``at_low`` and
            ``at_high`` with their errors, and ``base``, that with all as given.
        """
        return self._stacked(self._tornadoes(self._weighing(cost, effect), wtp, ranges, scenario))

    def _tornadoes(
        self,
        weighing: Weighing,
        wtp: Numbers,
        ranges: Ranges | None = None,
        scenario: str | None = None,
    ) -> Tables:
        scenario = self._scenarios[1] if scenario is None else scenario
        if scenario not in self._scenarios[1:]:
            raise unknown("scenario", scenario, self._scenarios[1:])
        weights, _ = weighing.weights(one_wtp(wtp, "A tornado"))
        return tornadoes(self._analysis, weights, ranges, dict.fromkeys(self._means, scenario))

    def plot(
        self,
        kind: str = "plane",
        wtp: Numbers | None = None,
        *,
        ax: GivenAxes = None,
        cost: str = "cost",
        effect: str = "qaly",
        **options: Unpack[_TornadoOptions],
    ) -> Axes | Array:
        """Draw the comparison.

        Parameters
        ----------
        kind : {"plane", "frontier", "acceptability", "evpi", "tornado"}, default "plane"
            The cost-effectiveness plane, or the method of that name. ``"frontier"`` is the
            efficient frontier; with `wtp` and parameter draws, the acceptability frontier.
        wtp : float or array-like, optional
            A line on the plane; one value for a tornado; for the others, the values to show.
        ax : matplotlib axes, optional
            Where to draw; with subgroups, one for each.
        cost, effect : str
            The outcomes to weigh.
        **options
            For a tornado, the other arguments of `tornado`.

        Returns
        -------
        matplotlib axes
            With subgroups, an array of them.
        """
        one_of("kind", kind, ["plane", "frontier", "acceptability", "evpi", "tornado"])
        if options and kind != "tornado":
            raise GemspyError(f"Only a tornado takes {', '.join(options)}.")
        weighing, what = self._weighing(cost, effect), f"A plot of kind {kind!r}"
        pictures = Pictures(weighing)
        if kind == "plane":
            line = None if wtp is None else one_wtp(wtp, what)
            return pictures.drawn(pictures.plane(line), ax, pictures.plane_note())
        if kind == "frontier" and (wtp is None or not self._analysis.first.outline.draws):
            return pictures.drawn(pictures.frontier(), ax)
        if wtp is None:
            raise GemspyError(f"{what} needs wtp, the willingness to pay.")
        if kind == "tornado":
            bars = self._tornadoes(weighing, wtp, **options)
            height = tornado_height(next(iter(bars.values())))
            return pictures.drawn(pictures.tornado(bars, one_wtp(wtp, what)), ax, height=height)
        if kind == "evpi":
            values = weighing.evpi(wtp)
            note = f"The band is the {next(iter(values.values())).attrs['interval']}"
            return pictures.drawn(pictures.evpi(values), ax, note)
        shares = weighing.acceptability(wtp)
        return pictures.drawn(pictures.acceptability(shares, kind == "frontier"), ax)

    def report(
        self,
        path: FilePath,
        wtp: float | None = None,
        *,
        ranges: Ranges | None = None,
        cost: str | None = None,
        effect: str | None = None,
        title: str | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write one self-contained web page about the decision.

        It has the ICER table, the outcomes, the plane, acceptability, EVPI, a tornado, the share
        in each state over time and the inputs, as far as there are any.

        Parameters
        ----------
        path : path
            The HTML file.
        wtp : float, optional
            The willingness to pay, for net benefit and the tornado. Curves run well past both it
            and the ICERs.
        ranges : dict, optional
            Those of the tornado. A solved model takes them from its draws by default. A simulated
            one has a tornado only if they are given, as each end is another simulation.
        cost, effect : str, optional
            The outcomes to weigh; by default ``cost`` and ``qaly``, if they are there.
        title : str, optional
            The heading.
        overwrite : bool, default False
            Whether to replace a file that is there.
        """
        items = write_up(self._analysis, self._means, wtp, ranges, cost, effect)
        write_page(path, title or "Cost-effectiveness report", items, overwrite)

    def export(
        self,
        path: FilePath,
        wtp: float | None = None,
        *,
        ranges: Ranges | None = None,
        cost: str | None = None,
        effect: str | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write the figures of `report`, unrounded, and the draws, as sheets of an .xlsx workbook.

        The arguments are those of `report`.
        """
        items = write_up(self._analysis, self._means, wtp, ranges, cost, effect)
        write_workbook(path, items, overwrite)
