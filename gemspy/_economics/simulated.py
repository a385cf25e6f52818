"""The `Analysis` that adds up rewards over the histories of simulated or observed people."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Times, Value
from gemspy._basics.inputs import Label
from gemspy._economics.accounts import Account, accounts_of, split_accounts
from gemspy._economics.analysis import Analysis, RewardSource, Scenario
from gemspy._economics.sampled import SampledMeans, outcome_sums
from gemspy._economics.totals import person_totals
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
class SimulatedAnalysis(Analysis):
    """An analysis of the same people's histories under each scenario."""

    #: Each scenario's histories, and the accounts of its outcomes.
    tables: Mapping[str, HistoryTable]
    accounts: Mapping[str, Sequence[Account]]
    #: Each person's totals, under the first person of their part. They are kept only for a lone
    #: cohort whose people are in memory anyway.
    _kept_totals: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        tables: Mapping[str, HistoryTable],
        rewards: Mapping[str, Mapping[str, Rewards]],
        discount: GivenDiscount,
        by: str | None,
    ) -> Self:
        """Check the arguments of ``outcomes``, given each scenario's histories and rewards."""
        scenarios = {}
        accounts = {}
        for name, table in tables.items():
            drawn = table.group_draws if isinstance(table, SimulatedTable) else {}
            scenarios[name] = Scenario(table.outline, table.model, rewards[name], drawn)
            accounts[name] = accounts_of(table.outline, rewards[name], discount)
        first = next(iter(tables.values()))
        return cls(
            scenarios=scenarios,
            discount=discount,
            by=by,
            seed=first.seed,
            people=first.size,
            tables=tables,
            accounts=accounts,
        )

    def means(self) -> dict[Label, SampledMeans]:
        """Each subgroup's mean outcomes, with the sums that give their Monte Carlo errors."""
        keep = len(self.tables) == 1 and all(table.in_memory for table in self.tables.values())
        return self._means(self.accounts, keep_in=self._kept_totals if keep else None)

    def _means(
        self, accounts: Mapping[str, Sequence[Account]], keep_in: dict[int, Array] | None = None
    ) -> dict[Label, SampledMeans]:
        """The means of some scenarios' accounts. Each person's totals go into any `keep_in`."""
        tables = [self.tables[name] for name in accounts]
        # `count` may be sent to another process, so it must not refer to self or the tables.
        outlines = [table.outline for table in tables]
        by = self.by

        def count(parts: Sequence[Part]) -> dict[Label, Array]:
            scenarios = zip(parts, outlines, accounts.values(), strict=True)
            values = [person_totals(part, outline, own) for part, outline, own in scenarios]
            if keep_in is not None:
                keep_in[parts[0].first] = values[0]
            return outcome_sums(parts[0], values, outlines[0].draws, by)

        totals = tally.totals(tables, count, by)
        interval = outlines[0].interval
        return {group: SampledMeans.of(sums, interval) for group, sums in totals.items()}

    def breakdown(
        self, scenario: str, edges: Array
    ) -> tuple[list[RewardSource], dict[Label, SampledMeans]]:
        """The sources of a scenario's outcomes, and their means in the periods between edges."""
        names, accounts = split_accounts(
            self.accounts[scenario], self.tables[scenario].outline, edges
        )
        sources = [RewardSource(outcome, name) for outcome, name in names]
        return sources, self._means({scenario: accounts})

    def traces(self, times: Times) -> dict[Label, dict[str, StateProbabilities]]:
        """The share in each state by subgroup and scenario, over all draws together."""
        tables = list(self.tables.values())
        pooled = [replace(table.outline, draws=None) for table in tables]
        estimators = [shares(outline, OCCUPANCY, times) for outline in pooled]
        together = tally.side_by_side(estimators, range(len(estimators)))
        groups = tally.paired_estimate(tables, together, self.by)
        return {
            group: dict(zip(self.tables, curves, strict=True)) for group, curves in groups.items()
        }

    def period(self) -> tuple[float, float]:
        """From when the first person joins to the horizon, or without one to the last move."""
        tables = list(self.tables.values())
        first = tables[0]
        if isinstance(first, StreamedTable):
            # Reading its people would simulate them all again, so the plan is asked.
            start = 0.0 if callable(first.plan.start) else float(np.min(first.plan.start))
            return start, first.outline.follow_up
        ends = np.array([curve_times(table, points=2) for table in tables])
        return float(ends[:, 0].max()), float(ends[:, 1].max())

    def with_parameters(self, changes: Mapping[str, Value]) -> "SimulatedAnalysis":
        """The same people, simulated without draws and with new values for some parameters."""
        changed = {}
        for name, table in self.tables.items():
            assert isinstance(table, SimulatedTable)
            model = table.planned().plan.model.with_uncertainty(None)
            own = {key: value for key, value in changes.items() if key in model.parameters}
            changed[name] = table.planned().without_draws(model.with_parameters(own))
        rewards = {name: scenario.rewards for name, scenario in self.scenarios.items()}
        return self.of(changed, rewards, self.discount, self.by)

    def per_person(self) -> list[pd.DataFrame]:
        """For each scenario, a table with a row for each person and a column for each outcome."""
        return [self._person_table(name) for name in self.tables]

    def _person_table(self, scenario: str) -> pd.DataFrame:
        """Each person's outcomes under one scenario."""
        table = self.tables[scenario]
        accounts = self.accounts[scenario]
        if self._kept_totals:
            values = [self._kept_totals[first] for first in sorted(self._kept_totals)]
        else:
            outline = table.outline
            values = tally.each_part(table, lambda part: person_totals(part, outline, accounts))
        return pd.DataFrame(np.hstack(values).T, index=table.ids, columns=self.outcomes)
