"""The economic analysis of solved models: it gives `Outcomes` their means without simulation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gemspy._basics.arrays import Array, Times, Value
from gemspy._basics.inputs import Label
from gemspy._economics.accounts import Account, accounts_of, split_accounts
from gemspy._economics.analysis import SOLVED, Analysis, Means, RewardSource, Scenario
from gemspy._engine.joining import checked_start
from gemspy._estimators.jumps import cycle_steps
from gemspy._estimators.probabilities import StateProbabilities
from gemspy._histories.outline import Outline
from gemspy._model.discount import GivenDiscount
from gemspy._model.rewards import Rewards
from gemspy._results.curves import OCCUPANCY, TimeAxis
from gemspy._results.estimates import Estimates, across_draws
from gemspy._solver.curves import OccupancyQuestion
from gemspy._solver.population import SolverPopulation
from gemspy._solver.rewards import RewardQuestion


def exact_estimates(values: Array, people: SolverPopulation) -> Estimates:
    """Figures that were solved without draws, as estimates with a standard error of 0."""
    interval = SOLVED
    if people.model.uncertainty:
        interval += ", at the parameters' given values"
    return Estimates(estimate=values, se=0 * values, lower=values, upper=values, interval=interval)


def solved_estimates(by_draw: Array, people: SolverPopulation) -> Estimates:
    """Solved figures, whose last axis runs over the draws or has length 1, as estimates."""
    if not people.draws:
        return exact_estimates(by_draw[..., 0], people)
    no_simulation_noise = 0 * by_draw[..., :1]
    return across_draws(by_draw.mean(axis=-1), by_draw, no_simulation_noise)


def plot_times(people: SolverPopulation, times: Times) -> tuple[Times, TimeAxis]:
    """The times that a plot of the curves needs, and the axis for the curves at `times`.

    The curves of a discrete-time model step at each cycle, so a plot needs those times too. If it
    needs no more, the first result is the object `times` itself.

    The axis is stepwise only if `times` already holds every step. Otherwise a caller that wants
    steps must solve at the returned times, and make an axis of its own.
    """
    model = people.model
    with_steps = cycle_steps(Outline.of_model(model, np.inf, people.draws), times)
    if with_steps is None:
        return times, TimeAxis(model.unit, stepwise=False)
    if len(with_steps) == len(np.unique(times)):
        return times, TimeAxis(model.unit, stepwise=True)
    return with_steps, TimeAxis(model.unit, stepwise=False)


def occupancy_by_group(
    people: SolverPopulation,
    times: Times,
    by: str | None,
    reference: SolverPopulation | None = None,
) -> dict[Label, StateProbabilities]:
    """The share in each state for each value of `by`, at the parameters' given values.

    The groups are those of the `reference` scenario, if one is given.
    """
    at_given_values = people.without_draws({})
    states = people.model.states
    levels, groups = (reference or people).groups(by)
    question = OccupancyQuestion(times, len(states), incidence=False)
    totals = at_given_values.totals(question, groups)
    occupancy, _, _ = question.means(totals.values[..., 0])
    _, axis = plot_times(people, times)
    curves = {}
    for group, level in enumerate(levels):
        estimates = exact_estimates(occupancy[..., group], people)
        curves[level] = StateProbabilities(times, states, estimates, OCCUPANCY, axis)
    return curves


@dataclass(frozen=True, kw_only=True)
class SolvedAnalysis(Analysis):
    """An `Analysis` that solves each scenario, for the same rows of people and the same draws."""

    #: Both are by scenario, with the reference first.
    populations: Mapping[str, SolverPopulation]
    accounts: Mapping[str, Sequence[Account]]

    @classmethod
    def of(
        cls,
        populations: Mapping[str, SolverPopulation],
        to: float,
        rewards: Mapping[str, Mapping[str, Rewards]],
        discount: GivenDiscount,
        by: str | None,
    ) -> Self:
        """Check the arguments of ``outcomes``. The `rewards` are by scenario, then by outcome."""
        scenarios = {}
        for name, people in populations.items():
            checked_start(people.last_start, to)
            outline = Outline.of_model(people.model, to, people.draws)
            scenarios[name] = Scenario(
                outline=replace(outline, interval=SOLVED),
                model=people.model,
                rewards=rewards[name],
                drawn=people.drawn,
            )
        accounts = {
            name: accounts_of(scenario.outline, scenario.rewards, discount)
            for name, scenario in scenarios.items()
        }
        reference = next(iter(populations.values()))
        return cls(
            scenarios=scenarios,
            discount=discount,
            by=by,
            seed=reference.seed if reference.draws else None,
            populations=populations,
            accounts=accounts,
        )

    def means(self) -> dict[Label, Means]:
        """The mean outcomes of all scenarios, by group."""
        return self._solve_means(self.accounts)

    def breakdown(
        self, scenario: str, edges: Array
    ) -> tuple[list[RewardSource], dict[Label, Means]]:
        """The sources of a scenario's outcomes, and their means in the periods between `edges`."""
        outline = self.scenarios[scenario].outline
        names, accounts = split_accounts(self.accounts[scenario], outline, edges)
        sources = [RewardSource(outcome, name) for outcome, name in names]
        return sources, self._solve_means({scenario: accounts})

    def traces(self, times: Times) -> dict[Label, dict[str, StateProbabilities]]:
        """The share in each state, by group and then scenario, at the parameters' given values."""
        traces: dict[Label, dict[str, StateProbabilities]] = {}
        for name, people in self.populations.items():
            by_group = occupancy_by_group(people, times, self.by, self._reference)
            for level, curves in by_group.items():
                traces.setdefault(level, {})[name] = curves
        return traces

    def period(self) -> tuple[float, float]:
        """The time at which the first person joins, and the horizon."""
        return self._reference.first_start, self._horizon

    def with_parameters(self, changes: Mapping[str, Value]) -> "SolvedAnalysis":
        """The same analysis with other values of some parameters, and without draws."""
        changed = {name: people.without_draws(changes) for name, people in self.populations.items()}
        rewards = {name: scenario.rewards for name, scenario in self.scenarios.items()}
        return self.of(changed, self._horizon, rewards, self.discount, self.by)

    @property
    def _reference(self) -> SolverPopulation:
        """The first scenario's people, who decide the groups in all scenarios."""
        return next(iter(self.populations.values()))

    @property
    def _horizon(self) -> float:
        return self.first.outline.follow_up

    def _solve_means(self, accounts: Mapping[str, Sequence[Account]]) -> dict[Label, Means]:
        """By group, the mean of each account in each of the scenarios that `accounts` names."""
        levels, groups = self._reference.groups(self.by)
        # Making all the questions first refuses any reward before the long work begins.
        questions = {
            name: RewardQuestion(self.populations[name].model, own, self._horizon)
            for name, own in accounts.items()
        }
        n_accounts = len(next(iter(accounts.values())))
        n_draws = self._reference.draws or 1
        means = np.empty((len(levels), len(questions), n_accounts, n_draws))
        for position, (name, question) in enumerate(questions.items()):
            people = self.populations[name]
            totals = people.totals(question, groups).values
            n_people = totals[-1]
            people.check_condition_met(n_people)
            means[:, position] = (totals[:-1] / n_people).swapaxes(0, 1)
        return {level: Means(own) for level, own in zip(levels, means, strict=True)}
