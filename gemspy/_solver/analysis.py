"""The outcomes of solved models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gemspy._basics.arrays import Array, Times, Value
from gemspy._basics.inputs import Label
from gemspy._economics.analysis import SOLVED, Analysis, Means, Scenario, Source
from gemspy._economics.ledger import Account, accounts_of, parts_of
from gemspy._engine.joining import checked_start
from gemspy._estimators.jumps import cycle_steps
from gemspy._estimators.probabilities import StateProbabilities
from gemspy._histories.outline import Outline
from gemspy._model.discount import GivenDiscount
from gemspy._model.rewards import Rewards
from gemspy._results.curves import OCCUPANCY, TimeAxis
from gemspy._results.estimates import Estimates
from gemspy._solver.curves import Occupancy
from gemspy._solver.population import People
from gemspy._solver.rewards import Accruals


def exactly(values: Array, people: People) -> Estimates:
    """Figures that were solved without draws."""
    interval = SOLVED + ", at the parameters' given values" * bool(people.model.uncertainty)
    return Estimates(values, 0 * values, values, values, interval)


def steps_of(people: People, times: Times) -> tuple[Times, TimeAxis]:
    """The times that a plot needs, or else the very ones given; and the axis of those given."""
    model = people.model
    steps = cycle_steps(Outline.of_model(model, np.inf, people.draws), times)
    enough = steps is not None and len(steps) == len(np.unique(times))
    return times if steps is None or enough else steps, TimeAxis(model.unit, enough)


def traces_of(
    people: People, times: Times, by: str | None, named: People | None = None
) -> dict[Label, StateProbabilities]:
    """The share in each state by group, at the parameters' given values."""
    base, states = people.without_draws({}), people.model.states
    levels, groups = (named or people).groups(by)
    question = Occupancy(times, len(states), incidence=False)
    shares = question.figures(base.totals(question, groups).values[..., 0])[0]
    axis = steps_of(people, times)[1]
    return {
        level: StateProbabilities(times, states, exactly(shares[..., k], people), OCCUPANCY, axis)
        for k, level in enumerate(levels)
    }


@dataclass(frozen=True, kw_only=True)
class Solving(Analysis):
    """An analysis that solves each scenario, for the same rows of people."""

    populations: Mapping[str, People]
    accounts: Mapping[str, Sequence[Account]]

    @classmethod
    def of(
        cls,
        populations: Mapping[str, People],
        to: float,
        rewards: Mapping[str, Mapping[str, Rewards]],
        discount: GivenDiscount,
        by: str | None,
    ) -> Self:
        """Check the arguments of ``outcomes``."""
        scenarios = {}
        for name, people in populations.items():
            checked_start(people.period[1], to)
            outline = replace(Outline.of_model(people.model, to, people.draws), interval=SOLVED)
            scenarios[name] = Scenario(outline, people.model, rewards[name], people.drawn)
        first = next(iter(populations.values()))
        return cls(
            scenarios=scenarios,
            discount=discount,
            by=by,
            seed=first.seed if first.draws else None,
            populations=populations,
            accounts={k: accounts_of(s.outline, s.rewards, discount) for k, s in scenarios.items()},
        )

    @property
    def _reference(self) -> People:
        """The people whose groups count."""
        return next(iter(self.populations.values()))

    def means(self) -> dict[Label, Means]:
        """The mean outcomes."""
        return self._means(self.accounts)

    def _means(self, accounts: Mapping[str, Sequence[Account]]) -> dict[Label, Means]:
        (levels, groups), end = self._reference.groups(self.by), self.first.outline.follow_up
        size, draws = len(next(iter(accounts.values()))), self._reference.draws or 1
        questions = {
            k: Accruals(self.populations[k].model, own, end) for k, own in accounts.items()
        }
        values = np.empty((len(levels), len(accounts), size, draws))
        for number, (name, question) in enumerate(questions.items()):
            totals = self.populations[name].totals(question, groups).values
            self.populations[name].need_somebody(totals[-1])
            values[:, number] = (totals[:-1] / totals[-1]).swapaxes(0, 1)
        return {level: Means(own) for level, own in zip(levels, values, strict=True)}

    def breakdown(self, scenario: str, edges: Array) -> tuple[list[Source], dict[Label, Means]]:
        """The parts of a scenario's outcomes, and their means by period."""
        names, accounts = parts_of(self.accounts[scenario], self.scenarios[scenario].outline, edges)
        return [Source(*name) for name in names], self._means({scenario: accounts})

    def traces(self, times: Times) -> dict[Label, dict[str, StateProbabilities]]:
        """The share in each state, at the parameters' given values."""
        each = {
            name: traces_of(people, times, self.by, self._reference)
            for name, people in self.populations.items()
        }
        levels = next(iter(each.values()))
        return {level: {name: own[level] for name, own in each.items()} for level in levels}

    def period(self) -> tuple[float, float]:
        """From the first joining to the horizon."""
        return self._reference.period[0], self.first.outline.follow_up

    def again(self, changes: Mapping[str, Value]) -> "Solving":
        """The same people, solved with other values and without draws."""
        changed = {name: one.without_draws(changes) for name, one in self.populations.items()}
        rewards = {name: scenario.rewards for name, scenario in self.scenarios.items()}
        return self.of(changed, self.first.outline.follow_up, rewards, self.discount, self.by)
