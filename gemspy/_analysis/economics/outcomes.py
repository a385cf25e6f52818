"""The costs, QALYs and other outcomes of a cohort."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gemspy._analysis import tally
from gemspy._analysis.economics.ledger import Account, accounts_of, totals_of
from gemspy._analysis.estimators.reports import Bands
from gemspy._analysis.frame import Frame
from gemspy._analysis.tally import each_part, group_codes, stacked
from gemspy._core.arrays import Array
from gemspy._core.display import Displayed, people
from gemspy._core.estimates import moments, of_means
from gemspy._core.histories import Histories
from gemspy._core.parts import Part


def moments_by(part: Part, values: Array, draws: int | None, by: str | None) -> dict[Any, Array]:
    """The `moments` of values per person, for each baseline group."""
    if by is None:
        return {None: moments(values, part.group, draws)}
    levels, level = group_codes(part, by)
    masks = {key: level == code for code, key in enumerate(levels)}
    return {
        k: moments(values[:, m], None if part.group is None else part.group[m], draws)
        for k, m in masks.items()
    }


def table_of_means(
    totals: Mapping[Any, Array], index: Any, interval: str, by: str | None
) -> pd.DataFrame:
    """A table of estimates from summed moments by group."""
    return stacked(
        {key: of_means(total, interval).table(index) for key, total in totals.items()}, by
    )


def draw_means(totals: Array, index: Any, draws: pd.DataFrame | None) -> pd.DataFrame | None:
    """A tidy table of the mean in each draw, beside that draw's parameters."""
    if totals.shape[-1] == 1 or draws is None:
        return None
    table = pd.DataFrame((totals[1] / totals[0]).T, draws.index, list(index))
    draws = draws.rename(columns={name: f"{name} (parameter)" for name in table})
    return table.join(draws).reset_index()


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
        self, histories: Histories, rewards: Mapping[str, Any], discount: Any, by: str | None
    ) -> None:
        self._histories, self._frame, self._by = histories, Frame.of(histories), by
        self._accounts = accounts_of(self._frame, rewards, discount)
        self._names = pd.Index(list(rewards), name="outcome")
        #: By each part's first person; kept only where the people are in memory anyway.
        self._values: dict[int, Array] | None = {} if histories._in_memory else None
        totals = self._totals(self._accounts, self._values)
        self.summary = table_of_means(totals, self._names, self._frame.interval, by)
        draws = histories._shared_draws
        self.per_draw = draw_means(np.sum(list(totals.values()), axis=0), self._names, draws)

    def _totals(
        self, accounts: Sequence[Account], keep: dict[int, Array] | None
    ) -> dict[Any, Array]:
        frame, by = self._frame, self._by

        def count(parts: Sequence[Part]) -> dict[Any, Array]:
            values = totals_of(parts[0], frame, accounts)
            if keep is not None:
                keep[parts[0].first] = values
            return moments_by(parts[0], values, frame.draws, by)

        return tally.totals([self._histories], count, by)

    @cached_property
    def per_person(self) -> pd.DataFrame:
        """People by outcomes."""
        if self._values is None:
            values = each_part(self._histories, lambda p: totals_of(p, self._frame, self._accounts))
        else:
            values = [self._values[first] for first in sorted(self._values)]
        return pd.DataFrame(np.hstack(values).T, self._histories._ids, list(self._names))

    def _display(self) -> "list[str | pd.DataFrame]":
        rates = ", ".join(f"{a.name} {np.expm1(a.discount.force):.2%}" for a in self._accounts)
        return [
            f"Mean outcomes of {people(self._histories.size)}; discounted: {rates}",
            self.summary,
        ]

    def breakdown(self, bands: Any = None) -> pd.DataFrame:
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
        frame, periods = self._frame, Bands.of(self._frame, bands, "forward")
        edges = np.where(periods.edges >= frame.follow_up, np.inf, periods.edges)
        accounts, labels = [], []
        for account in self._accounts:
            for kind, key, value in account.entries:
                source = (
                    frame.events[key]
                    if kind == "on_event"
                    else " -> ".join(frame.states[s] for s in np.ravel(key))
                )
                for period, (low, high) in zip(periods.index, pairwise(edges), strict=True):
                    discount = replace(account.discount, low=min(low, 1e300), high=high)
                    accounts.append(
                        replace(account, discount=discount, entries=((kind, key, value),))
                    )
                    labels.append((account.name, source, period))
        index = pd.MultiIndex.from_tuples(labels, names=["outcome", "source", "time"])
        totals = self._totals(accounts, None)
        return table_of_means(
            totals, index if bands is not None else index.droplevel(2), frame.interval, self._by
        )
