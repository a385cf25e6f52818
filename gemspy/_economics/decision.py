"""Choosing among strategies by their costs and effects."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, TypedDict, Unpack

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, as_numbers, as_times, one_of, unknown
from gemspy._basics.inputs import Numbers
from gemspy._economics import tables
from gemspy._economics.analysis import Analysis
from gemspy._economics.frontier import icer_table
from gemspy._plots.economics import plot_by_wtp, plot_frontier, plot_plane, plot_tornado
from gemspy._results.display import Displayed
from gemspy._results.estimates import MONTE_CARLO, of_means

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _TornadoOptions(TypedDict, total=False):
    ranges: Mapping[str, tuple[float, float]] | None
    scenario: str | None


class ComparedOutcomes(Displayed):
    """The outcomes of several scenarios on the same people, from `Comparison.outcomes`.

    The methods that weigh costs against effects use the outcomes named ``cost`` and ``qaly``, and
    take ``wtp``, the willingness to pay for a QALY. They are for all people together.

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
            "Mean outcomes",
            self.summary,
            f"Differences from {self._scenarios[0]}",
            self.differences,
        ]

    @property
    def per_person(self) -> pd.DataFrame:
        """Each person's outcomes under each scenario: columns by scenario and outcome."""
        tables = self._analysis.per_person()
        return pd.concat(tables, axis=1, keys=self._scenarios, names=["scenario", "outcome"])

    def _unit(self, name: str) -> Array:
        if name not in self._outcomes:
            raise GemspyError(
                f"{unknown('outcome', name, self._outcomes)} Name the outcomes cost and qaly."
            )
        return np.array([outcome == name for outcome in self._outcomes])

    def _weights(self, wtp: Numbers) -> tuple[Array, pd.Index]:
        values = as_times(wtp, name="wtp")
        weights = values[:, None] * self._unit("qaly") - self._unit("cost")
        return weights, pd.Index(values, name="wtp")

    def _by_draw(self, weights: Array, what: str) -> Array:
        """Differences from the first scenario, as scenarios by rows of weights by draws."""
        if not self._analysis.first.outline.draws:
            raise GemspyError(
                f"{what} needs parameter draws: give the models uncertainty, and pass draws=."
            )
        values = self._means[None].values
        means: Array = weights @ (values - values[0])
        return means

    def icer_table(self, *, cost: str = "cost", effect: str = "qaly") -> pd.DataFrame:
        """`icer_table` of the means of two outcomes."""
        values = self._means[None].overall() @ np.array([self._unit(cost), self._unit(effect)]).T
        means = pd.DataFrame(values, pd.Index(self._scenarios, name="scenario"), [cost, effect])
        return icer_table(means, cost=cost, effect=effect)

    def net_benefit(self, wtp: Numbers, *, incremental: bool = False) -> pd.DataFrame:
        """``wtp × qaly − cost``, as a table of estimates by scenario and `wtp`.

        With `incremental`, less that of the first scenario.
        """
        return self._table(*self._weights(wtp), bool(incremental))

    def acceptability(self, wtp: Numbers) -> pd.DataFrame:
        """The share of draws in which each scenario has the most net benefit, `wtp` by scenarios.

        Ties are shared.
        """
        weights, index = self._weights(wtp)
        benefit = self._by_draw(weights, "Acceptability")
        best = benefit == benefit.max(axis=0)
        return pd.DataFrame((best / best.sum(axis=0)).mean(axis=-1).T, index, self._scenarios)

    def evpi(self, wtp: Numbers) -> pd.DataFrame:
        """The expected value of perfect information per person, as a table of estimates by `wtp`.

        Its error is that of a finite number of draws. Noise within draws inflates it.
        """
        weights, index = self._weights(wtp)
        benefit = self._by_draw(weights, "EVPI")
        regret = (
            benefit.max(axis=0) - benefit[benefit.mean(axis=-1).argmax(axis=0), range(len(index))]
        )
        totals = np.array(
            [np.full(len(index), regret.shape[1]), regret.sum(axis=1), (regret**2).sum(axis=1)]
        )
        return of_means(totals[..., None], MONTE_CARLO).table(index)

    def tornado(
        self,
        wtp: float,
        ranges: Mapping[str, tuple[float, float]] | None = None,
        *,
        scenario: str | None = None,
    ) -> pd.DataFrame:
        """Incremental net benefit with one parameter at a time at each end of its range.

        The same people are simulated again for each end, with the other parameters as given.

        Parameters
        ----------
        wtp : float
            The willingness to pay.
        ranges : dict, optional
            From parameters to ``(low, high)``. By default, the 2.5% and 97.5% points of the draws
            of each uncertain parameter that is a single number.
        scenario : str, optional
            The one to set against the first; by default the second.

        Returns
        -------
        DataFrame
            By parameter, widest first: ``low`` and ``high``, the net benefits ``at_low`` and
            ``at_high`` with their errors, and ``base``, that with all as given.
        """
        scenario = scenario or self._scenarios[1]
        if scenario not in self._scenarios[1:]:
            raise unknown("scenario", scenario, self._scenarios[1:])
        models = [self._analysis.scenarios[k].outline for k in (self._scenarios[0], scenario)]
        known = {**models[1].parameters, **models[0].parameters}
        if ranges is None:
            drawn = {**self._analysis.scenarios[scenario].drawn, **self._analysis.first.drawn}
            columns = [(k, pd.Series(v)) for k, v in drawn.items() if v.ndim == 1]
            ranges = {
                str(k): (float(v.quantile(0.025)), float(v.quantile(0.975)))
                for k, v in columns
                if k in known
            }
        if not ranges:
            raise GemspyError(
                "A tornado needs ranges={parameter: (low, high)}, or parameter draws."
            )

        def benefit(changes: Mapping[str, float]) -> list[float]:
            table = (
                ComparedOutcomes(self._analysis.again(changes))
                .net_benefit(wtp, incremental=True)
                .loc[[scenario]]
            )
            return [float(table[column].iloc[0]) for column in ("estimate", "se")]

        for name in ranges:
            if name not in known:
                raise unknown("parameter", name, known, "ranges")
            if np.ndim(known[name]):
                raise GemspyError(f"A tornado varies single numbers, and {name!r} is a vector.")
            if len({float(model.parameters.get(name, known[name])) for model in models}) > 1:
                raise GemspyError(
                    f"The scenarios differ in {name!r}, so one value for both would undo that. "
                    "Give ranges= without it, or make the difference a parameter of its own."
                )
        rows = {
            name: [low, high, *benefit({name: low}), *benefit({name: high})]
            for name, (low, high) in ranges.items()
        }
        table = pd.DataFrame.from_dict(
            rows, orient="index", columns=["low", "high", "at_low", "se_low", "at_high", "se_high"]
        )
        widest = (
            (table["at_high"] - table["at_low"]).abs().sort_values(ascending=False, kind="stable")
        )
        return table.loc[widest.index].assign(base=benefit({})[0]).rename_axis("parameter")

    def plot(
        self,
        kind: str = "plane",
        wtp: Numbers | None = None,
        *,
        ax: "Axes | None" = None,
        **options: Unpack[_TornadoOptions],
    ) -> "Axes":
        """Draw the comparison.

        Parameters
        ----------
        kind : {"plane", "frontier", "acceptability", "evpi", "tornado"}, default "plane"
            The cost-effectiveness plane, the efficient frontier, or the method of that name.
        wtp : float or array-like, optional
            A line on the plane; the values to show for acceptability and EVPI; one for a tornado.
        ax : matplotlib axes, optional
            Where to draw.
        **options
            For a tornado, the other arguments of `tornado`.

        Returns
        -------
        matplotlib axes
        """
        one_of("kind", kind, ["plane", "frontier", "acceptability", "evpi", "tornado"])
        if wtp is None and kind not in ("plane", "frontier"):
            raise GemspyError(f"A plot of kind {kind!r} needs wtp, the willingness to pay.")
        if options and kind != "tornado":
            raise GemspyError(f"Only a tornado takes {', '.join(options)}.")
        if kind == "frontier":
            return plot_frontier(self.icer_table(), ("cost", "qaly"), ("Cost", "QALYs"), ax)
        if kind == "plane" or wtp is None:
            weights = np.array([self._unit("qaly"), self._unit("cost")], float)
            draws = None if self.per_draw is None else self._by_draw(weights, "")
            means = self.icer_table().loc[self._scenarios, ["qaly", "cost"]]
            return plot_plane(means, draws, None if wtp is None else _one_wtp(wtp, kind), ax)
        if kind == "tornado":
            wtp = _one_wtp(wtp, kind)
            return plot_tornado(self.tornado(wtp, **options), wtp, ax)
        table = self.evpi(wtp) if kind == "evpi" else self.acceptability(wtp)
        return plot_by_wtp(table.sort_index(), kind, ax)


def _one_wtp(wtp: Numbers, kind: str) -> float:
    value = as_numbers("wtp", wtp)
    if value.ndim:
        raise GemspyError(f"A plot of kind {kind!r} takes one number as wtp; got {wtp!r:.60}.")
    return float(value)
