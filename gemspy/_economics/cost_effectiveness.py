"""Cost-effectiveness tables for each subgroup: ICERs, acceptability, EVPI and EVPPI.

``wtp`` is the willingness to pay for a unit of the effect. Net benefit is ``wtp × effect − cost``.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Mask
from gemspy._basics.checks import GemspyError, as_numbers, as_times, listed, matching, unknown, warn
from gemspy._basics.inputs import Label, Numbers
from gemspy._economics import information
from gemspy._economics.analysis import Analysis, Folds, Means
from gemspy._economics.frontier import icer_table
from gemspy._workers.memory import require_memory_for_times

#: A table for each subgroup, under None if there are no subgroups.
GroupTables: TypeAlias = dict[Label, pd.DataFrame]

#: The EVPPI's regression needs so many draws in all, and so many for each parameter.
_FEWEST_DRAWS = 100
_FEWEST_DRAWS_PER_PARAMETER = 20
#: The advised multiple of the people, when a draw has too few for its noise to be measured.
_BLIND_PEOPLE_FACTOR = 100.0


class _GroupDraws(NamedTuple):
    """One subgroup's results, in the parameter draws that hold some of its people."""

    group: Label
    #: The mean outcomes less the first scenario's, with shape (scenarios, outcomes, draws).
    gains: Array
    #: Picks these draws from all of them.
    present: Mask | slice
    folds: Folds | None


@dataclass(frozen=True)
class CostEffectiveness:
    """An analysis of scenarios, with one outcome named as the cost and one as the effect."""

    analysis: Analysis
    #: The mean outcomes of each subgroup.
    means: Mapping[Label, Means]
    cost: str
    effect: str
    #: The warnings that were given so far, which a report repeats.
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, analysis: Analysis, means: Mapping[Label, Means], cost: str, effect: str) -> Self:
        """Make one, after checking that `cost` and `effect` name outcomes."""
        known = analysis.outcomes
        cost = matching(cost, known)
        effect = matching(effect, known)
        for argument, name in (("cost", cost), ("effect", effect)):
            if name not in known:
                raise GemspyError(
                    f"{unknown('outcome', name, known)} Name the outcomes cost and qaly, or say "
                    f"which to use with {argument}=."
                )
        return cls(analysis, means, cost, effect)

    @property
    def scenarios(self) -> list[str]:
        """The names of the scenarios, with the reference first."""
        return list(self.analysis.scenarios)

    def _selectors(self) -> Array:
        """Rows of 0 and 1 that select the cost and the effect, with shape (2, outcomes)."""
        is_cost = [name == self.cost for name in self.analysis.outcomes]
        is_effect = [name == self.effect for name in self.analysis.outcomes]
        return np.array([is_cost, is_effect], float)

    def net_benefit_weights(self, wtp: Numbers) -> tuple[Array, pd.Index]:
        """The weights that give net benefit, with shape (wtp, outcomes), and their rows' labels."""
        values = as_times(wtp, name="wtp")
        require_memory_for_times(len(values), len(values) * len(self.scenarios), "values of wtp")
        cost, effect = self._selectors()
        return values[:, None] * effect - cost, pd.Index(values, name="wtp")

    def icers(self) -> GroupTables:
        """The `icer_table` of each subgroup's means."""
        if self.cost == self.effect:
            raise GemspyError(f"cost and effect are both {self.cost!r}. Name two outcomes.")
        index = pd.Index(self.scenarios, name="scenario")
        tables = {}
        for group, means in self.means.items():
            values = means.overall() @ self._selectors().T
            strategies = pd.DataFrame(values, index=index, columns=[self.cost, self.effect])
            tables[group] = icer_table(strategies, cost=self.cost, effect=self.effect, by=[])
        return tables

    def plane_points(self, group: Label, most_draws: int) -> Array | None:
        """The incremental effect and cost in the first draws, with shape (scenarios, 2, draws).

        Without parameter draws it is None.
        """
        values = self.means[group].values[..., :most_draws]
        if values.shape[-1] <= 1:
            return None
        points: Array = self._selectors()[::-1] @ (values - values[0])
        return points

    def acceptability(self, wtp: Numbers) -> GroupTables:
        """The share of draws in which each scenario has the most net benefit, by `wtp`."""
        weights, index = self.net_benefit_weights(wtp)
        tables = {}
        for draws in self._group_draws("Acceptability"):
            shares, noise = information.acceptability(draws.gains, draws.folds, weights)
            self._warn_of_noise("may flatten the acceptability", draws, noise)
            tables[draws.group] = pd.DataFrame(shares, index=index, columns=self.scenarios)
        return tables

    def best_scenarios(self, group: Label, wtp: Numbers) -> Index:
        """For each `wtp`, the position of the first scenario with the most mean net benefit."""
        weights, _ = self.net_benefit_weights(wtp)
        positions: Index = (weights @ self.means[group].overall().T).argmax(axis=1)
        return positions

    def acceptability_frontier(self, acceptability: GroupTables) -> GroupTables:
        """The scenario with the most mean net benefit at each wtp, and its acceptability."""
        tables = {}
        for group, shares in acceptability.items():
            best = self.best_scenarios(group, shares.index.to_numpy())
            probability = shares.to_numpy()[np.arange(len(best)), best]
            columns = {"scenario": shares.columns[best], "probability": probability}
            tables[group] = pd.DataFrame(columns, index=shares.index)
        return tables

    def evpi(self, wtp: Numbers) -> GroupTables:
        """The expected value of perfect information, by `wtp`."""
        weights, index = self.net_benefit_weights(wtp)
        tables = {}
        for draws in self._group_draws("EVPI"):
            values, noise = information.evpi(draws.gains, draws.folds, weights)
            self._warn_of_noise("may still put the EVPI out", draws, noise)
            tables[draws.group] = values.table(index)
        return tables

    def evppi(self, wtp: Numbers, names: Sequence[str]) -> GroupTables:
        """The expected value of perfect information on the named parameters, by `wtp`."""
        weights, index = self.net_benefit_weights(wtp)
        tables = {}
        for group, gains, present, _ in self._group_draws("EVPPI"):
            parameters = [values[present] for values in self._parameter_draws(names)]
            fewest = max(_FEWEST_DRAWS, _FEWEST_DRAWS_PER_PARAMETER * len(parameters))
            if gains.shape[-1] < fewest:
                raise GemspyError(
                    f"A regression on {listed(names)} needs {fewest:,} or more draws, and better "
                    f"thousands; got {gains.shape[-1]:,}{self._where(group)}."
                )
            tables[group] = information.evppi(gains, parameters, weights).table(index)
        return tables

    def _group_draws(self, what: str) -> Iterator[_GroupDraws]:
        """Each subgroup's results by draw. Messages say that `what` needs them."""
        if not self.analysis.first.outline.draws:
            raise GemspyError(
                f"{what} needs parameter draws: give the models uncertainty, and pass draws=."
            )
        for group, means in self.means.items():
            empty = np.isnan(means.values[0, 0])
            if np.sum(~empty) < 2:
                raise GemspyError(
                    f"{what}{self._where(group)} needs people in two or more draws. Simulate more."
                )
            present = ~empty if empty.any() else slice(None)
            gains = (means.values - means.values[0])[..., present]
            yield _GroupDraws(group, gains, present, means.folds(present))

    def _where(self, group: Label) -> str:
        """Words that name a subgroup in a message, such as " where sex is 'f'"."""
        return "" if self.analysis.by is None else f" where {self.analysis.by} is {group!r}"

    def _warn_of_noise(
        self, harm: str, draws: _GroupDraws, noise: information.NoiseBias | None
    ) -> None:
        """Warn if simulation noise biases a result, and say how many people would be enough."""
        if draws.folds is None:
            return
        if draws.folds.people < 2:
            factor = _BLIND_PEOPLE_FACTOR
            amount = "an amount that cannot be told"
        elif noise is not None:
            factor = max(noise.people_factor, 2)
            amount = f"up to {_two_digits(noise.bias):,.10g}"
        else:
            return
        draw_count = self.analysis.first.outline.draws or 1
        needed = _rounded_up(factor * (self.analysis.people or 1) / draw_count)
        people = _two_digits(draws.folds.people)
        noun = "person" if people == 1 else "people"
        message = (
            f"With about {people:,.10g} {noun} in a draw{self._where(draws.group)}, simulation "
            f"noise {harm} by {amount}. Simulate at least {needed * draw_count:,} people in all "
            f"({needed:,} for each draw), or solve the model."
        )
        self.warnings.append(message)
        warn(message)

    def _parameter_draws(self, names: Sequence[str]) -> list[Array]:
        """The draws of each number that `names` stand for, in any scenario, without repeats."""
        if not names:
            raise GemspyError("parameters is empty. Name those that would be learnt together.")
        known = self._draws_by_name()
        distinct: list[Array] = []
        for name in names:
            if not isinstance(name, str) or name not in known:
                raise self._not_uncertain(name, known)
            for draws in known[name]:
                if not any(np.array_equal(draws, other) for other in distinct):
                    distinct.append(draws)
        return distinct

    def _draws_by_name(self) -> dict[str, list[Array]]:
        """The draws of all scenarios. A vector's entries are under "rate" and under "rate[0]"."""
        known: dict[str, list[Array]] = {}
        for scenario in self.analysis.scenarios.values():
            for name, values in scenario.drawn.items():
                for entry, draws in enumerate(values.reshape(-1, values.shape[-1])):
                    known.setdefault(name, []).append(draws)
                    if values.ndim > 1:
                        known.setdefault(f"{name}[{entry}]", []).append(draws)
        return known

    def _not_uncertain(self, name: object, known: Mapping[str, object]) -> GemspyError:
        """The error for a name that is not among the `known` uncertain parameters."""
        for scenario in self.analysis.scenarios.values():
            if any(name == parameter for parameter in scenario.outline.parameters):
                return GemspyError(
                    f"The parameter {name!r} is certain, so there is nothing to learn about "
                    "it. Give it uncertainty, or leave it out."
                )
        return unknown("uncertain parameter", name, known, "evppi")


def single_wtp(wtp: Numbers, what: str) -> float:
    """Check that a willingness to pay is one number. The message says that `what` takes it."""
    if as_numbers("wtp", wtp).ndim:
        raise GemspyError(f"{what} takes one number as wtp; got {wtp!r:.60}.")
    return float(as_times(wtp, name="wtp")[0])


def _two_digits(value: float) -> float:
    """A number rounded to two significant digits."""
    return float(f"{value:.2g}")


def _rounded_up(count: float) -> int:
    """A count rounded up to one significant digit."""
    power: int = 10 ** int(np.log10(count))
    return int(np.ceil(count / power)) * power
