"""`ComparedOutcomes`: the public class for choosing among strategies by cost and effect."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, TypedDict, Unpack

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, one_of, unknown
from gemspy._basics.entry import entry_point
from gemspy._basics.inputs import FilePath, Numbers, OneOrMore
from gemspy._basics.states import several
from gemspy._economics import tables
from gemspy._economics.analysis import Analysis
from gemspy._economics.cost_effectiveness import CostEffectiveness, GroupTables, single_wtp
from gemspy._economics.decision_plots import DecisionPlots
from gemspy._economics.report import report_items
from gemspy._economics.tornado import Ranges, tornado_tables
from gemspy._estimators.tally import stacked
from gemspy._plots.economics import tornado_height
from gemspy._plots.style import GivenAxes
from gemspy._report.document import write_page
from gemspy._report.workbook import write_workbook
from gemspy._results.display import Displayed

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _TornadoOptions(TypedDict, total=False):
    """The arguments of `ComparedOutcomes.tornado` that `ComparedOutcomes.plot` passes on."""

    ranges: Ranges | None
    scenario: str | None


@entry_point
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

    Examples
    --------
    A drug doubles the expected life, from 5 years to 10, at an uncertain yearly price.

    >>> import gemspy as gp
    >>> from scipy import stats
    >>> def strategy(years, price):
    ...     death = gp.Transition("alive", "dead", gp.Exponential(1 / years))
    ...     rewards = {"cost": gp.Rewards({"alive": price}), "qaly": gp.Rewards({"alive": 1})}
    ...     uncertainty = {"price": stats.uniform(500, 1000)}
    ...     return gp.Model(["alive", "dead"], [death], {"price": 1000}, uncertainty,
    ...                     rewards=rewards)
    >>> models = {"usual": strategy(5, 0), "drug": strategy(10, "price")}
    >>> base_case = gp.solve_comparison(models, to=200).outcomes()
    >>> round(float(base_case.icer_table().loc["drug", "icer"]))
    2000
    >>> base_case.net_benefit(3000, incremental=True)["estimate"].round().tolist()
    [5000.0]
    >>> base_case.tornado(3000, {"price": (500, 1200)})["at_high"].round().tolist()
    [3000.0]

    With parameter draws, the choice is in doubt near the ICER, and only there.

    >>> decision = gp.solve_comparison(models, to=200, draws=500, seed=1).outcomes()
    >>> decision.acceptability([500, 2000, 4000])["drug"].round(1).tolist()
    [0.0, 0.4, 1.0]
    >>> (decision.evpi([500, 2000, 4000])["estimate"] > 0).tolist()
    [False, True, False]
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._means = analysis.means()
        self._scenarios = list(analysis.scenarios)
        names = pd.Index(analysis.outcomes, name="outcome")
        identity = np.eye(len(names))
        self.summary = self._weighted_means(identity, names, paired=False)
        self.differences = self._weighted_means(identity, names, paired=True)

    def _weighted_means(self, weights: Array, labels: pd.Index, *, paired: bool) -> pd.DataFrame:
        """Estimates of weighted sums of the outcomes; with `paired`, less the first scenario's."""
        scenarios = self._scenarios[1:] if paired else self._scenarios
        index = pd.MultiIndex.from_product([scenarios, labels], names=["scenario", labels.name])
        by = self._analysis.by
        return tables.table_of_means(self._means, weights, index, paired=paired, by=by)

    @cached_property
    def per_draw(self) -> pd.DataFrame | None:
        """With ``draws=``: a row for each scenario and draw, with the means and the parameters."""
        return tables.per_draw(self._analysis, self._means)

    def _display(self) -> list[str | pd.DataFrame]:
        return [
            tables.summary_title(self._analysis),
            self.summary,
            f"Differences from {self._scenarios[0]}",
            self.differences,
        ]

    @property
    def per_person(self) -> pd.DataFrame:
        """Each person's outcomes under each scenario: columns by scenario and outcome."""
        frames = self._analysis.per_person()
        return pd.concat(frames, axis=1, keys=self._scenarios, names=["scenario", "outcome"])

    def breakdown(self, bands: Numbers | None = None) -> pd.DataFrame:
        """The mean of each outcome by scenario, source and period.

        Parameters
        ----------
        bands : sequence of float, optional
            The edges of periods of time, as for `Outcomes.breakdown`.
        """
        return self._stacked(tables.breakdowns(self._analysis, bands))

    def _decision(self, cost: str, effect: str) -> CostEffectiveness:
        """The analysis, with the outcomes that are to be weighed against each other."""
        return CostEffectiveness.of(self._analysis, self._means, cost, effect)

    def _stacked(self, groups: GroupTables) -> pd.DataFrame:
        """The subgroups' tables as one, with the subgroup as the first level of its index."""
        return stacked(groups, self._analysis.by)

    def icer_table(self, *, cost: str = "cost", effect: str = "qaly") -> pd.DataFrame:
        """Incremental cost-effectiveness ratios of the means, as `gemspy.icer_table` gives them.

        Parameters
        ----------
        cost, effect : str
            The outcomes to weigh.
        """
        return self._stacked(self._decision(cost, effect).icers())

    def net_benefit(
        self, wtp: Numbers, *, incremental: bool = False, cost: str = "cost", effect: str = "qaly"
    ) -> pd.DataFrame:
        """Net monetary benefit, ``wtp × effect − cost``.

        Parameters
        ----------
        wtp : float or array-like
            The willingness to pay.
        incremental : bool, default False
            Whether to subtract the first scenario's net benefit.
        cost, effect : str
            The outcomes to weigh.

        Returns
        -------
        DataFrame
            A table of estimates by scenario and `wtp`.
        """
        weights, labels = self._decision(cost, effect).net_benefit_weights(wtp)
        return self._weighted_means(weights, labels, paired=bool(incremental))

    def acceptability(
        self, wtp: Numbers, *, cost: str = "cost", effect: str = "qaly"
    ) -> pd.DataFrame:
        """The share of parameter draws in which each scenario has the most net benefit.

        These are the cost-effectiveness acceptability curves. Ties are shared. If simulation noise
        flattens the curves, a warning says how many people are needed.

        Parameters
        ----------
        wtp : float or array-like
            The willingness to pay.
        cost, effect : str
            The outcomes to weigh.

        Returns
        -------
        DataFrame
            A row for each `wtp` and a column for each scenario.
        """
        return self._stacked(self._decision(cost, effect).acceptability(wtp))

    def acceptability_frontier(
        self, wtp: Numbers, *, cost: str = "cost", effect: str = "qaly"
    ) -> pd.DataFrame:
        """The scenario with the most mean net benefit, and the probability that it is the best.

        Parameters
        ----------
        wtp : float or array-like
            The willingness to pay.
        cost, effect : str
            The outcomes to weigh.

        Returns
        -------
        DataFrame
            By `wtp`: the ``scenario`` and its ``probability``. That is its `acceptability`, which
            need not be the highest.
        """
        decision = self._decision(cost, effect)
        return self._stacked(decision.acceptability_frontier(decision.acceptability(wtp)))

    def evpi(self, wtp: Numbers, *, cost: str = "cost", effect: str = "qaly") -> pd.DataFrame:
        """The expected value of perfect information, per person.

        Parameters
        ----------
        wtp : float or array-like
            The willingness to pay.
        cost, effect : str
            The outcomes to weigh.

        Returns
        -------
        DataFrame
            A table of estimates by `wtp`. An estimate below 0 is given as 0.

        Notes
        -----
        It is the mean over the draws of the best net benefit, less the best mean net benefit. Its
        error is that of a finite number of draws. What simulation noise would add is measured on
        halves and quarters of each draw's people, and taken out. If too much may be left, a
        warning says how many people are needed.
        """
        return self._stacked(self._decision(cost, effect).evpi(wtp))

    def evppi(
        self, wtp: Numbers, parameters: OneOrMore[str], *, cost: str = "cost", effect: str = "qaly"
    ) -> pd.DataFrame:
        """The expected value of perfect information on some parameters, per person.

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

        Notes
        -----
        Costs and effects are regressed on the parameters, with splines and their products as the
        draws call for. Nonparametric regression is also the default of R's voi::evppi. It needs
        thousands of draws. Simulation noise adds to the error, and does not inflate the estimate.
        """
        return self._stacked(self._decision(cost, effect).evppi(wtp, several(parameters)))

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
            ``at_high`` with their errors, and ``base``, the net benefit with no change.
        """
        decision = self._decision(cost, effect)
        return self._stacked(self._tornado_tables(decision, wtp, ranges, scenario))

    def _tornado_tables(
        self,
        decision: CostEffectiveness,
        wtp: Numbers,
        ranges: Ranges | None = None,
        scenario: str | None = None,
    ) -> GroupTables:
        """Check the arguments of `tornado`, and make its table for each subgroup."""
        if scenario is None:
            scenario = self._scenarios[1]
        if scenario not in self._scenarios[1:]:
            raise unknown("scenario", scenario, self._scenarios[1:])
        weights, _ = decision.net_benefit_weights(single_wtp(wtp, "A tornado"))
        rivals = dict.fromkeys(self._means, scenario)
        return tornado_tables(self._analysis, weights, ranges, rivals)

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
        decision = self._decision(cost, effect)
        plots = DecisionPlots(decision)
        what = f"A plot of kind {kind!r}"
        if kind == "plane":
            slope = None if wtp is None else single_wtp(wtp, what)
            return plots.draw_groups(plots.plane(slope), ax, note=plots.plane_note())
        if kind == "frontier" and (wtp is None or not self._analysis.first.outline.draws):
            return plots.draw_groups(plots.frontier(), ax)
        if wtp is None:
            raise GemspyError(f"{what} needs wtp, the willingness to pay.")
        if kind == "tornado":
            bars = self._tornado_tables(decision, wtp, **options)
            height = tornado_height(next(iter(bars.values())))
            draw = plots.tornado(bars, single_wtp(wtp, what))
            return plots.draw_groups(draw, ax, tornado_height=height)
        if kind == "evpi":
            evpi = decision.evpi(wtp)
            interval = next(iter(evpi.values())).attrs["interval"]
            return plots.draw_groups(plots.evpi(evpi), ax, note=f"The band is the {interval}")
        shares = decision.acceptability(wtp)
        return plots.draw_groups(plots.acceptability(shares, frontier=kind == "frontier"), ax)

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
        items = report_items(
            self._analysis, self._means, wtp=wtp, ranges=ranges, cost=cost, effect=effect
        )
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

        Parameters
        ----------
        path : path
            The workbook, whose name ends in ``.xlsx``.
        wtp, ranges, cost, effect, overwrite
            As for `report`.
        """
        items = report_items(
            self._analysis, self._means, wtp=wtp, ranges=ranges, cost=cost, effect=effect
        )
        write_workbook(path, items, overwrite)
