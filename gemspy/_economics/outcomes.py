"""The costs, QALYs and other outcomes of a cohort."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import Label, Numbers
from gemspy._basics.times import earliest
from gemspy._economics.ledger import Account, accounts_of, totals_of
from gemspy._estimators import tally
from gemspy._estimators.reports import Bands
from gemspy._estimators.tally import each_part, group_codes, stacked
from gemspy._histories.parts import Part
from gemspy._histories.table import HistoryTable
from gemspy._model.discount import GivenDiscount
from gemspy._model.rewards import Rewards
from gemspy._results.display import Displayed, people
from gemspy._results.estimates import moments, of_means


def _moments_by(part: Part, values: Array, draws: int | None, by: str | None) -> dict[Label, Array]:
    """The `moments` of values per person, for each baseline group."""
    if by is None:
        return {None: moments(values, part.group, draws)}
    levels, level = group_codes(part, by)
    masks = {key: level == code for code, key in enumerate(levels)}
    return {
        k: moments(values[:, m], None if part.group is None else part.group[m], draws)
        for k, m in masks.items()
    }


def _table_of_means(
    totals: Mapping[Label, Array], index: pd.Index, interval: str, by: str | None
) -> pd.DataFrame:
    """A table of estimates from summed moments by group."""
    return stacked(
        {key: of_means(total, interval).table(index) for key, total in totals.items()}, by
    )


def draw_means(
    totals: Array, names: Iterable[str], draws: pd.DataFrame | None
) -> pd.DataFrame | None:
    """A tidy table of the mean in each draw, beside that draw's parameters."""
    if totals.shape[-1] == 1 or draws is None:
        return None
    table = pd.DataFrame((totals[1] / totals[0]).T, draws.index, list(names))
    draws = draws.rename(columns={name: f"{name} (parameter)" for name in table})
    return table.join(draws).reset_index()


def outcomes(
    self: Front[HistoryTable],
    *,
    discount: GivenDiscount = 0.0,
    by: str | None = None,
    **rewards: Rewards,
) -> "Outcomes":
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
    return Outcomes(histories, rewards or histories.rewards, discount, by)


class Outcomes(Displayed):
    """Discounted totals of rewards, from `Histories.outcomes`.

    Attributes
    ----------
    per_person : DataFrame
        People by outcomes.
    summary : DataFrame
        The mean of each outcome, as a table of estimates.
    per_draw : DataFrame or None
        With ``draws=``: a row for each draw, with the mean outcomes and the parameters.
    """

    def __init__(
        self,
        histories: HistoryTable,
        rewards: Mapping[str, Rewards],
        discount: GivenDiscount,
        by: str | None,
    ) -> None:
        self._histories, self._outline, self._by = histories, histories.outline, by
        self._accounts = accounts_of(self._outline, rewards, discount)
        self._names = pd.Index(list(rewards), name="outcome")
        #: By each part's first person; kept only where the people are in memory anyway.
        self._values: dict[int, Array] | None = {} if histories.in_memory else None
        totals = self._totals(self._accounts, self._values)
        self.summary = _table_of_means(totals, self._names, self._outline.interval, by)
        draws = histories.shared_draws
        self.per_draw = draw_means(np.sum(list(totals.values()), axis=0), self._names, draws)

    def _totals(
        self, accounts: Sequence[Account], keep: dict[int, Array] | None
    ) -> dict[Label, Array]:
        outline, by = self._outline, self._by

        def count(parts: Sequence[Part]) -> dict[Label, Array]:
            values = totals_of(parts[0], outline, accounts)
            if keep is not None:
                keep[parts[0].first] = values
            return _moments_by(parts[0], values, outline.draws, by)

        return tally.totals([self._histories], count, by)

    @cached_property
    def per_person(self) -> pd.DataFrame:
        """People by outcomes."""
        if self._values is None:
            values = each_part(
                self._histories, lambda p: totals_of(p, self._outline, self._accounts)
            )
        else:
            values = [self._values[first] for first in sorted(self._values)]
        return pd.DataFrame(np.hstack(values).T, self._histories.ids, list(self._names))

    def _display(self) -> list[str | pd.DataFrame]:
        rates = ", ".join(f"{a.name} {a.discount}" for a in self._accounts)
        return [
            f"Mean outcomes of {people(self._histories.size)}; discounted: {rates}",
            self.summary,
        ]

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
        outline, periods = self._outline, Bands.of(self._outline, bands, "forward")
        edges = np.where(periods.edges >= earliest(outline.follow_up), np.inf, periods.edges)
        accounts, labels = [], []
        for account in self._accounts:
            for entry in account.entries:
                source = entry.source(outline.states, outline.events)
                for period, (low, high) in zip(periods.index, pairwise(edges), strict=True):
                    discount = replace(account.discount, low=min(low, 1e300), high=high)
                    accounts.append(replace(account, discount=discount, entries=(entry,)))
                    labels.append((account.name, source, period))
        index = pd.MultiIndex.from_tuples(labels, names=["outcome", "source", "time"])
        totals = self._totals(accounts, None)
        return _table_of_means(
            totals, index if bands is not None else index.droplevel(2), outline.interval, self._by
        )
