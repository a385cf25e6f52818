"""The stays behind a result of `fit`: synthetic cohorts like them, and a plot against them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gemspy._api.histories import Histories
from gemspy._api.model import Model
from gemspy._basics.arrays import Array, Times
from gemspy._basics.fronts import unwrap
from gemspy._estimators.jumps import steps_within
from gemspy._estimators.risk_sets import states_with_repeated_stays
from gemspy._fitting.resampled import resampled_cohort
from gemspy._fitting.schoenfeld import FittedCox
from gemspy._fitting.transition_data import TransitionData
from gemspy._histories.parts import Part
from gemspy._laws.regression import Predictor
from gemspy._people.detached import detached_people
from gemspy._plots.fits import FitPanel, plot_fit
from gemspy._plots.style import GivenAxes
from gemspy._results.estimates import SAMPLING, note_clustering

#: A plot has so many evenly spaced times, and up to so many more for the steps at events.
_EVEN_TIMES = 150
_MAX_STEPS = 500
#: The fitted hazard in a plot is a mean over at most so many rows.
_MAX_PLOTTED_ROWS = 3000


@dataclass(frozen=True)
class FittedStays:
    """The data to which `fit` fitted a model. It is a `FittedData`."""

    #: The stays of everybody who is in the fit.
    part: Part
    #: The covariates that the model reads, with a row for each person.
    baseline: pd.DataFrame
    #: The rows at risk of each transition, in the order of the model's transitions.
    transitions: Sequence[TransitionData]
    #: The Cox models among them that have covariates, and for robust errors each person's cluster.
    cox_models: Sequence[FittedCox]
    clusters: Array | None
    unit: str | None
    #: The covariates of the model that grew with time, as current age does.
    growing: tuple[str, ...]

    @property
    def size(self) -> int:
        """The number of people."""
        return self.part.n

    def synthesize(self, model: Model, n: int, seed: int) -> Histories:
        """Simulate ``n`` people from a model, who enter and are censored like the real ones."""
        moves = [data.move for data in self.transitions]
        return resampled_cohort(model, self.part, self.baseline, moves, n, seed)

    def plot(self, model: Model, ax: GivenAxes) -> Array:
        """Plot each transition's fitted cumulative hazard against the Nelson–Aalen estimate."""
        revisited_states = states_with_repeated_stays([self.part])
        panels = []
        for data in self.transitions:
            spells = data.spells
            source, target = data.move
            clustered = source in revisited_states
            interval = note_clustering(SAMPLING, clustered)
            even = np.linspace(spells.since.min(), spells.until.max(), _EVEN_TIMES)
            grid = np.union1d(even, steps_within(even, spells.until[data.is_event], _MAX_STEPS))
            observed = spells.nelson_aalen(target, grid, interval, clustered=clustered)
            fitted = _marginal_cumulative_hazard(model, data, grid)
            panels.append(FitPanel(data.name, data.family, data.clock, grid, observed, fitted))
        return plot_fit(panels, self.unit, ax)


@np.errstate(all="ignore")
def _marginal_cumulative_hazard(model: Model, data: TransitionData, grid: Times) -> Array:
    """The fitted counterpart of the Nelson–Aalen estimate, for one transition.

    Over each step of the grid it rises by the mean integrated hazard of those who are at risk at
    the middle of the step.
    """
    spells = data.spells
    source, target = data.move
    timers = [one for one in unwrap(model).timers if source in one.sources and one.target == target]
    if data.background is not None:
        timers = timers[:-1]
    n_rows = len(spells.person)
    thinned = np.arange(0, n_rows, n_rows // _MAX_PLOTTED_ROWS + 1)
    midpoints = (grid[1:, None] + grid[:-1, None]) / 2
    at_risk = (spells.since[thinned] < midpoints) & (midpoints <= spells.until[thinned])
    step, column = np.nonzero(at_risk)
    rows = thinned[column]
    since, until = grid[step], grid[step + 1]
    people = detached_people(rows, timers[0].place, parameters=model.parameters)
    # These people have no covariates, so the regressors go into the cache that `Predictor` reads.
    people.cached((Predictor, id(data.design)), lambda: data.regressors[rows])
    if data.strata is not None:
        people.cached(data.strata.key, lambda: data.stratum[rows])
    integrated = sum(timer.law.integrated_hazard(people, since, until) for timer in timers)
    if data.background is not None:
        integrated = integrated + data.background.integrated_hazard(rows, since, until)
    weight = spells.weight[rows]
    sums = np.bincount(step, integrated * weight, len(midpoints))
    weight_at_risk = np.bincount(step, weight, len(midpoints))
    return np.append(0, np.cumsum(sums / np.where(weight_at_risk > 0, weight_at_risk, 1)))
