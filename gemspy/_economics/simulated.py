"""The outcomes of simulated or observed people."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Times, Value
from gemspy._basics.inputs import Label
from gemspy._economics.analysis import Analysis, Scenario, Source
from gemspy._economics.ledger import Account, accounts_of, parts_of, totals_of
from gemspy._economics.sampled import SampledMeans, sums_of
from gemspy._engine.streamed import StreamedTable
from gemspy._engine.table import SimulatedTable
from gemspy._estimators import tally
from gemspy._estimators.probabilities import StateProbabilities
from gemspy._estimators.shares import shares
from gemspy._histories.parts import Part
from gemspy._histories.table import HistoryTable
from gemspy._model.discount import GivenDiscount
from gemspy._model.rewards import Rewards
from gemspy._report.overview import curve_times
from gemspy._results.curves import OCCUPANCY


@dataclass(frozen=True, kw_only=True)
class Simulated(Analysis):
    """An analysis of the same people's histories under each scenario."""

    tables: Mapping[str, HistoryTable]
    accounts: Mapping[str, Sequence[Account]]
    #: A lone cohort's values by each part's first person, if its people are in memory anyway.
    _kept: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        tables: Mapping[str, HistoryTable],
        rewards: Mapping[str, Mapping[str, Rewards]],
        discount: GivenDiscount,
        by: str | None,
    ) -> Self:
        """Check the arguments of ``outcomes``."""
        first = next(iter(tables.values()))
        return cls(
            scenarios={
                name: Scenario(
                    table.outline,
                    table.model,
                    rewards[name],
                    table.group_draws if isinstance(table, SimulatedTable) else {},
                )
                for name, table in tables.items()
            },
            discount=discount,
            by=by,
            seed=first.seed,
            people=first.size,
            tables=tables,
            accounts={k: accounts_of(t.outline, rewards[k], discount) for k, t in tables.items()},
        )

    def means(self) -> dict[Label, SampledMeans]:
        """The mean outcomes, with what it takes to tell their noise."""
        keep = len(self.tables) == 1 and all(table.in_memory for table in self.tables.values())
        return self._means(self.accounts, self._kept if keep else None)

    def _means(
        self, accounts: Mapping[str, Sequence[Account]], keep: dict[int, Array] | None
    ) -> dict[Label, SampledMeans]:
        books = [(self.tables[name].outline, own) for name, own in accounts.items()]
        outline, by = books[0][0], self.by

        def count(parts: Sequence[Part]) -> dict[Label, Array]:
            values = [totals_of(part, *book) for part, book in zip(parts, books, strict=True)]
            if keep is not None:
                keep[parts[0].first] = values[0]
            return sums_of(parts[0], values, outline.draws, by)

        totals = tally.totals([self.tables[name] for name in accounts], count, by)
        return {key: SampledMeans.of(sums, outline.interval) for key, sums in totals.items()}

    def breakdown(
        self, scenario: str, edges: Array
    ) -> tuple[list[Source], dict[Label, SampledMeans]]:
        """The parts of a scenario's outcomes, and their means by period."""
        names, accounts = parts_of(self.accounts[scenario], self.tables[scenario].outline, edges)
        return [Source(*name) for name in names], self._means({scenario: accounts}, None)

    def traces(self, times: Times) -> dict[Label, dict[str, StateProbabilities]]:
        """The share in each state, over all draws together."""
        tables = list(self.tables.values())
        each = [shares(replace(table.outline, draws=None), OCCUPANCY, times) for table in tables]
        groups = tally.paired_estimate(tables, tally.side_by_side(each, range(len(each))), self.by)
        return {key: dict(zip(self.tables, curves, strict=True)) for key, curves in groups.items()}

    def period(self) -> tuple[float, float]:
        """From the first joining to the horizon, or else to the last move."""
        tables = list(self.tables.values())
        if isinstance(first := tables[0], StreamedTable):
            start = first.plan.start
            return 0.0 if callable(start) else float(np.min(start)), first.outline.follow_up
        ends = np.array([curve_times(table, 2) for table in tables])
        return float(ends[:, 0].max()), float(ends[:, 1].max())

    def again(self, changes: Mapping[str, Value]) -> "Simulated":
        """The same people, simulated with other values and without draws."""
        changed = {}
        for name, table in self.tables.items():
            assert isinstance(table, SimulatedTable)
            model = table.planned().plan.model.with_uncertainty(None)
            own = {k: v for k, v in changes.items() if k in model.parameters}
            changed[name] = table.planned().without_draws(model.with_parameters(own))
        rewards = {name: scenario.rewards for name, scenario in self.scenarios.items()}
        return self.of(changed, rewards, self.discount, self.by)

    def per_person(self) -> list[pd.DataFrame]:
        """For each scenario, people by outcomes."""
        return [self._of_each(table, self.accounts[name]) for name, table in self.tables.items()]

    def _of_each(self, table: HistoryTable, accounts: Sequence[Account]) -> pd.DataFrame:
        values = [self._kept[first] for first in sorted(self._kept)] or tally.each_part(
            table, lambda part: totals_of(part, table.outline, accounts)
        )
        return pd.DataFrame(np.hstack(values).T, table.ids, self.outcomes)
