"""The stays behind a fit: a cohort like them, and a plot against them."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gemspy._api.histories import Histories
from gemspy._api.model import Model
from gemspy._basics.arrays import Array, Times, pick, spread
from gemspy._basics.checks import GemspyError, listed
from gemspy._basics.fronts import unwrap, wrap
from gemspy._basics.states import NONE
from gemspy._estimators.hazards import Spells, revisited
from gemspy._estimators.jumps import steps_within
from gemspy._fitting.sample import Sample
from gemspy._histories.parts import Part, joined
from gemspy._histories.table import HistoryTable
from gemspy._laws.regression import Predictor
from gemspy._laws.steps import BEYOND
from gemspy._people.block import Block, Setting
from gemspy._people.past import Past
from gemspy._people.subset import Subset
from gemspy._plots.fits import FitPanel, plot_fit
from gemspy._plots.style import GivenAxes
from gemspy._random.keys import person_keys, uniform
from gemspy._results.estimates import SAMPLING, by_person
from gemspy._workers.memory import require_memory


@dataclass(frozen=True)
class FittedStays:
    """The `FittedData` of `fit`."""

    part: Part
    #: The covariates that the model reads, with a row for each person.
    baseline: pd.DataFrame
    samples: Sequence[Sample]
    unit: str | None

    @property
    def size(self) -> int:
        """The number of people."""
        return self.part.n

    def synthesize(self, model: Model, n: int, seed: int) -> Histories:
        """People from a model, who enter and are censored as these were."""
        if model.variables:
            raise GemspyError(
                f"A synthetic cohort needs to know how {listed(model.variables)} change over time, "
                "and the fit does not say. They are variables of the model: add an event that sets "
                "them, with fitted.model.intervene(add=…), and simulate that."
            )
        part = self.part
        size = n * (150 + 150 * len(part.person) // part.n + 16 * len(part.baseline))
        require_memory(size, f"A synthetic cohort of n={n:,} people", "Ask for fewer.")
        keys = person_keys(seed, np.arange(n))
        edges = np.cumsum(spread(1.0 if part.weight is None else part.weight, part.n))
        rows = np.searchsorted(edges, uniform(keys, "synthetic person") * edges[-1])
        baseline, start = self.baseline.iloc[rows].reset_index(drop=True), pick(part.start, rows)
        with warnings.catch_warnings():
            # They are censored like the data, and so hardly go past them.
            warnings.filterwarnings("ignore", BEYOND)
            cohort = model.simulate(
                n,
                to=float(part.exit.max()),
                seed=seed,
                baseline=baseline,
                initial_state=part.initial[rows] + 1,
                start=start,
                elapsed=pick(part.elapsed, rows),
            )
        until = start + self._follow_up(uniform(keys, "synthetic follow-up"))
        table, fitted = unwrap(cohort), {(*sample.move, NONE) for sample in self.samples}
        part, outline = joined(list(table.parts)).censored(until), table.outline
        synthetic = HistoryTable.of(
            part, outline.states, outline.events, outline.absorbing, baseline
        )
        routes = synthetic.outline.routes | fitted
        return wrap(Histories, synthetic.amended(routes=routes, unit=self.unit))

    def _follow_up(self, u: Array) -> Times:
        part = self.part.in_order()
        last = np.flatnonzero(np.diff(part.person, append=-1))
        person = part.person[last]
        length = part.exit[last] - pick(part.start, person)
        weight = spread(1.0 if part.weight is None else part.weight[person], len(last))
        spells = Spells(person, np.zeros(len(last)), length, part.target[last], weight)
        times, lost, at_risk = spells.risk_table(spells.target == NONE)
        return np.append(times, np.inf)[np.searchsorted(1 - np.cumprod(1 - lost / at_risk), u)]

    def plot(self, model: Model, ax: GivenAxes) -> Array:
        """Each transition's fitted cumulative hazard against the Nelson–Aalen estimate."""
        panels, repeated = [], revisited([self.part])
        for number, sample in enumerate(self.samples):
            spells, again = sample.spells, sample.move[0] in repeated
            interval = by_person(SAMPLING, again)
            even = np.linspace(spells.since.min(), spells.until.max(), 150)
            grid = np.union1d(even, steps_within(even, spells.until[sample.ended], 500))
            seen = spells.nelson_aalen(sample.move[1], grid, interval, clustered=again)
            fitted = _fitted_hazard(model, number, sample, grid)
            panels.append(FitPanel(sample.name, sample.family, sample.clock, grid, seen, fitted))
        return plot_fit(panels, self.unit, ax)


@np.errstate(all="ignore")
def _fitted_hazard(model: Model, number: int, sample: Sample, grid: Times) -> Array:
    """The cumulative hazard that the Nelson–Aalen estimate should follow."""
    spells, timer = sample.spells, unwrap(model).timers[number]
    some = np.arange(0, len(spells.person), len(spells.person) // 3000 + 1)
    middle = (grid[1:, None] + grid[:-1, None]) / 2
    step, row = np.nonzero((spells.since[some] < middle) & (middle <= spells.until[some]))
    rows, since, until = some[row], grid[step], grid[step + 1]
    block = Block(np.empty(0, np.uint64), Past(0, 0, 0), Setting(parameters=model.parameters))
    subset = Subset(block, rows, timer.place)
    subset.kept((Predictor, id(sample.design)), lambda: sample.regressors[rows])
    gathered = timer.law.spent(subset, since, until)
    if sample.background is not None:
        gathered = gathered + sample.background.gathered(rows, since, until)
    weight = spells.weight[rows]
    sums, counts = (np.bincount(step, x, len(middle)) for x in (gathered * weight, weight))
    return np.append(0, np.cumsum(sums / np.where(counts > 0, counts, 1)))
