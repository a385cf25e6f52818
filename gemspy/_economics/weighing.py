"""Weighing a cost against an effect, in each group of people."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Mask
from gemspy._basics.checks import GemspyError, as_numbers, as_times, listed, matching, unknown, warn
from gemspy._basics.inputs import Label, Numbers
from gemspy._economics import information
from gemspy._economics.analysis import Analysis, Folds, Means
from gemspy._economics.frontier import icer_table

#: A result for each group, under None if there are no groups.
Tables = dict[Label, pd.DataFrame]


@dataclass(frozen=True)
class Weighing:
    """An analysis, with the two of its outcomes that decide."""

    analysis: Analysis
    means: Mapping[Label, Means]
    cost: str
    effect: str
    #: The warnings so far, which a report repeats.
    doubts: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls, analysis: Analysis, means: Mapping[Label, Means], cost: str, effect: str
    ) -> "Weighing":
        """Check the names."""
        known = analysis.outcomes
        cost, effect = matching(cost, known), matching(effect, known)
        for argument, name in (("cost", cost), ("effect", effect)):
            if name not in known:
                raise GemspyError(
                    f"{unknown('outcome', name, known)} Name the outcomes cost and qaly, or say "
                    f"which to use with {argument}=."
                )
        return cls(analysis, means, cost, effect)

    @property
    def scenarios(self) -> list[str]:
        """Their names, the reference first."""
        return list(self.analysis.scenarios)

    def _units(self) -> Array:
        """The weights that pick the cost, and the effect."""
        outcomes = self.analysis.outcomes
        return np.array([[o == name for o in outcomes] for name in (self.cost, self.effect)], float)

    def weights(self, wtp: Numbers) -> tuple[Array, pd.Index]:
        """The weights of the outcomes in net benefit, with a row and a label for each `wtp`."""
        values, (cost, effect) = as_times(wtp, name="wtp"), self._units()
        return values[:, None] * effect - cost, pd.Index(values, name="wtp")

    def icers(self) -> Tables:
        """The `icer_table` of the means."""
        index, names = pd.Index(self.scenarios, name="scenario"), [self.cost, self.effect]
        if self.cost == self.effect:
            raise GemspyError(f"cost and effect are both {self.cost!r}. Name two outcomes.")
        return {
            key: icer_table(
                pd.DataFrame(one.overall() @ self._units().T, index, names),
                cost=self.cost,
                effect=self.effect,
                by=[],
            )
            for key, one in self.means.items()
        }

    def cloud(self, key: Label, most: int) -> Array | None:
        """The added effect and cost in the first draws, as scenarios by those two by draws."""
        values = self.means[key].values[..., :most]
        return self._units()[::-1] @ (values - values[0]) if values.shape[-1] > 1 else None

    def _by_draw(self, what: str) -> Iterator[tuple[Label, Array, Mask | slice, Folds | None]]:
        """Each group's gains over the reference, in the draws that have some of its people."""
        if not self.analysis.first.outline.draws:
            raise GemspyError(
                f"{what} needs parameter draws: give the models uncertainty, and pass draws=."
            )
        for key, one in self.means.items():
            empty = np.isnan(one.values[0, 0])
            if np.sum(~empty) < 2:
                raise GemspyError(
                    f"{what}{self._among(key)} needs people in two or more draws. Simulate more."
                )
            present = ~empty if empty.any() else slice(None)
            yield key, (one.values - one.values[0])[..., present], present, one.folds(present)

    def _among(self, key: Label) -> str:
        return "" if self.analysis.by is None else f" where {self.analysis.by} is {key!r}"

    def _warn_of_noise(
        self, what: str, key: Label, folds: Folds | None, noise: information.Noise | None
    ) -> None:
        if folds is None or (noise is None and folds.people >= 2):
            return
        factor, how = 100.0, "an amount that cannot be told"
        if noise is not None and folds.people >= 2:
            factor, how = max(noise.factor, 2), f"up to {float(f'{noise.bias:.2g}'):,.10g}"
        draws = self.analysis.first.outline.draws or 1
        needed = factor * (self.analysis.people or 1) / draws
        digit = 10 ** int(np.log10(needed))
        each, now = int(np.ceil(needed / digit)) * digit, float(f"{folds.people:.2g}")
        self.doubts.append(
            f"With about {now:,.10g} {'person' if now == 1 else 'people'} in a draw"
            f"{self._among(key)}, simulation noise {what} by {how}. Simulate at least "
            f"{each * draws:,} people in all ({each:,} for each draw), or solve the model."
        )
        warn(self.doubts[-1])

    def acceptability(self, wtp: Numbers) -> Tables:
        """The share of draws in which each scenario is the best."""
        (weights, index), tables = self.weights(wtp), {}
        for key, gains, _, folds in self._by_draw("Acceptability"):
            shares, noise = information.chances(gains, folds, weights)
            self._warn_of_noise("may flatten the acceptability", key, folds, noise)
            tables[key] = pd.DataFrame(shares, index, self.scenarios)
        return tables

    def best(self, key: Label, wtp: Numbers) -> Array:
        """The position of the scenario with the most mean net benefit; of equals, the first."""
        positions: Array = (self.weights(wtp)[0] @ self.means[key].overall().T).argmax(axis=1)
        return positions

    def frontier(self, acceptability: Tables) -> Tables:
        """The scenario to choose, and its acceptability."""
        tables = {}
        for key, shares in acceptability.items():
            best = self.best(key, shares.index.to_numpy())
            chance = shares.to_numpy()[np.arange(len(best)), best]
            columns = {"scenario": shares.columns[best], "probability": chance}
            tables[key] = pd.DataFrame(columns, shares.index)
        return tables

    def evpi(self, wtp: Numbers) -> Tables:
        """The expected value of perfect information."""
        (weights, index), tables = self.weights(wtp), {}
        for key, gains, _, folds in self._by_draw("EVPI"):
            values, noise = information.perfect(gains, folds, weights)
            self._warn_of_noise("may still put the EVPI out", key, folds, noise)
            tables[key] = values.table(index)
        return tables

    def evppi(self, wtp: Numbers, names: Sequence[str]) -> Tables:
        """The expected value of perfect information on some parameters."""
        (weights, index), tables = self.weights(wtp), {}
        for key, gains, present, _ in self._by_draw("EVPPI"):
            parameters = [values[present] for values in self._draws_of(names)]
            if gains.shape[-1] < (least := max(100, 20 * len(parameters))):
                raise GemspyError(
                    f"A regression on {listed(names)} needs {least:,} or more draws, and better "
                    f"thousands; got {gains.shape[-1]:,}{self._among(key)}."
                )
            tables[key] = information.partial(gains, parameters, weights).table(index)
        return tables

    def _draws_of(self, names: Sequence[str]) -> list[Array]:
        """The distinct columns of these parameters, whole or by entry, in any scenario."""
        if not names:
            raise GemspyError("parameters is empty. Name those that would be learnt together.")
        known: dict[str, list[Array]] = {}
        for scenario in self.analysis.scenarios.values():
            for name, values in scenario.drawn.items():
                for entry, row in enumerate(values.reshape(-1, values.shape[-1])):
                    for label in {name, f"{name}[{entry}]" if values.ndim > 1 else name}:
                        known.setdefault(label, []).append(row)
        columns: list[Array] = []
        for name in names:
            if not isinstance(name, str) or name not in known:
                if any(
                    name == k
                    for s in self.analysis.scenarios.values()
                    for k in s.outline.parameters
                ):
                    raise GemspyError(
                        f"The parameter {name!r} is certain, so there is nothing to learn about "
                        "it. Give it uncertainty, or leave it out."
                    )
                raise unknown("uncertain parameter", name, known, "evppi")
            for row in known[name]:
                if not any(np.array_equal(row, column) for column in columns):
                    columns.append(row)
        return columns


def one_wtp(wtp: Numbers, what: str) -> float:
    """Check a single willingness to pay."""
    if as_numbers("wtp", wtp).ndim:
        raise GemspyError(f"{what} takes one number as wtp; got {wtp!r:.60}.")
    return float(as_times(wtp, name="wtp")[0])
