"""Choosing among strategies by their costs and effects."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, TypedDict, Unpack

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, as_numbers, as_times, one_of, unknown
from gemspy._basics.inputs import Label, Numbers
from gemspy._economics.frontier import icer_table
from gemspy._economics.ledger import accounts_of, totals_of
from gemspy._economics.outcomes import Outcomes, draw_means
from gemspy._engine.table import SimulatedTable
from gemspy._estimators import tally
from gemspy._estimators.tally import group_codes, stacked
from gemspy._histories.parts import Part
from gemspy._model.discount import GivenDiscount
from gemspy._model.rewards import Rewards
from gemspy._plots.economics import plot_by_wtp, plot_frontier, plot_plane, plot_tornado
from gemspy._results.display import Displayed
from gemspy._results.estimates import keyed, of_means

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _TornadoOptions(TypedDict, total=False):
    ranges: Mapping[str, tuple[float, float]] | None
    scenario: str | None


def _cross_moments(
    part: Part, values: Sequence[Array], draws: int | None, by: str | None
) -> dict[Label, Array]:
    """For each group, the sums of products of (1, outcomes) and of (1, their differences).

    ``values`` holds outcomes by people for each scenario. The result is (2, scenarios, 1 +
    outcomes, 1 + outcomes, draws), from which the error of any net benefit follows.
    """
    levels, level = group_codes(part, by)
    count, size = draws or 1, 1 + len(values[0])
    cell = level * count + (0 if part.group is None else part.group)
    totals = np.empty((2, len(values), size, size, len(levels) * count))
    for paired, scenario in np.ndindex(2, len(values)):
        rows = [np.ones(part.n), *(values[scenario] - values[0] if paired else values[scenario])]
        for i, j in zip(*np.triu_indices(size), strict=True):
            product = rows[i] * rows[j]
            sums = (
                np.bincount(cell, product, totals.shape[-1])
                if totals.shape[-1] > 1
                else product.sum()
            )
            totals[paired, scenario, i, j] = totals[paired, scenario, j, i] = sums
    return dict(zip(levels, np.split(totals, len(levels), axis=-1), strict=True))


def _weighted(totals: Array, weights: Array) -> Array:
    """The `moments` of weighted sums of outcomes, as (3, scenarios, rows of weights, draws)."""
    sums = np.einsum("wi,sid->swd", weights, totals[:, 0, 1:])
    squares = np.einsum("wi,sijd,wj->swd", weights, totals[:, 1:, 1:], weights)
    return np.array([np.broadcast_to(totals[:, None, 0, 0], sums.shape), sums, squares])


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

    def __init__(
        self,
        cohorts: Mapping[str, SimulatedTable],
        rewards: Mapping[str, Mapping[str, Rewards]],
        discount: GivenDiscount,
        by: str | None,
        again: Callable[[Mapping[str, float]], "ComparedOutcomes"],
    ) -> None:
        outlines = [cohort.outline for cohort in cohorts.values()]
        books = [
            (outline, accounts_of(outline, given, discount))
            for outline, given in zip(outlines, rewards.values(), strict=True)
        ]

        def count(parts: Sequence[Part]) -> dict[Label, Array]:
            values = [totals_of(part, *book) for part, book in zip(parts, books, strict=True)]
            return _cross_moments(parts[0], values, outlines[0].draws, by)

        totals = tally.totals(list(cohorts.values()), count, by)
        outcomes = list(next(iter(rewards.values())))
        self._scenarios, self._outcomes = list(cohorts), outcomes
        self._interval = outlines[0].interval
        self._totals: Array = np.sum(list(totals.values()), axis=0)
        self._draws = draws = {name: cohort.shared_draws for name, cohort in cohorts.items()}
        self._cohorts, self._rewards = cohorts, rewards
        self._discount, self._again = discount, again
        unit, names = np.eye(len(outcomes)), pd.Index(outcomes, name="outcome")
        self.summary = stacked(
            {k: self._table(t[0], unit, names, 0) for k, t in totals.items()}, by
        )
        self.differences = stacked(
            {k: self._table(t[1], unit, names, 1) for k, t in totals.items()}, by
        )
        each = _weighted(self._totals[0], unit)
        tables = {
            name: draw_means(each[:, k], outcomes, draws[name]) for k, name in enumerate(draws)
        }
        present = {name: table for name, table in tables.items() if table is not None}
        self.per_draw = (
            keyed(present, "scenario").reset_index(0).reset_index(drop=True) if present else None
        )

    def _table(self, totals: Array, weights: Array, names: pd.Index, skip: int) -> pd.DataFrame:
        index = pd.MultiIndex.from_product(
            [self._scenarios[skip:], names], names=["scenario", names.name]
        )
        return of_means(_weighted(totals[skip:], weights), self._interval).table(index)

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
        tables = [
            Outcomes(cohort, self._rewards[name], self._discount, None).per_person
            for name, cohort in self._cohorts.items()
        ]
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
        if self._totals.shape[-1] == 1:
            raise GemspyError(
                f"{what} needs parameter draws: give the models uncertainty, and pass draws=."
            )
        count, sums, _ = _weighted(self._totals[1], weights)
        means: Array = sums / count
        return means

    def icer_table(self, *, cost: str = "cost", effect: str = "qaly") -> pd.DataFrame:
        """`icer_table` of the means of two outcomes."""
        count, sums, _ = _weighted(
            self._totals[0], np.array([self._unit(cost), self._unit(effect)], float)
        ).sum(axis=-1)
        means = pd.DataFrame(
            sums / count, pd.Index(self._scenarios, name="scenario"), [cost, effect]
        )
        return icer_table(means, cost=cost, effect=effect)

    def net_benefit(self, wtp: Numbers, *, incremental: bool = False) -> pd.DataFrame:
        """``wtp × qaly − cost``, as a table of estimates by scenario and `wtp`.

        With `incremental`, less that of the first scenario.
        """
        return self._table(self._totals[int(incremental)], *self._weights(wtp), int(incremental))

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
        return of_means(totals[..., None], self._interval).table(index)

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
        models = [self._cohorts[k].planned().plan.model for k in (self._scenarios[0], scenario)]
        known = models[1].parameters | models[0].parameters
        if ranges is None:
            tables = [self._draws[name] for name in (scenario, self._scenarios[0])]
            columns = [item for table in tables if table is not None for item in table.items()]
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
            table = self._again(changes).net_benefit(wtp, incremental=True).loc[[scenario]]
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
