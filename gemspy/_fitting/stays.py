"""The stays behind a result of `fit`: synthetic cohorts like them, and a plot against them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gemspy._api.histories import Histories
from gemspy._api.model import Model
from gemspy._basics.arrays import Array, Times, pick, spread
from gemspy._basics.checks import GemspyError, listed
from gemspy._basics.fronts import unwrap, wrap
from gemspy._basics.silence import ignoring
from gemspy._basics.states import NONE
from gemspy._estimators.jumps import steps_within
from gemspy._estimators.risk_sets import RiskIntervals, states_with_repeated_stays
from gemspy._fitting.transition_data import TransitionData
from gemspy._histories.parts import Part, concatenate_parts
from gemspy._histories.table import HistoryTable
from gemspy._laws.regression import Predictor
from gemspy._laws.steps import BEYOND_DATA_WARNING
from gemspy._people.detached import detached_people
from gemspy._plots.fits import FitPanel, plot_fit
from gemspy._plots.style import GivenAxes
from gemspy._random.keys import person_keys, uniform
from gemspy._results.estimates import SAMPLING, note_clustering
from gemspy._workers.memory import require_memory

#: The approximate memory of a synthetic cohort, for each person, stay and baseline value.
_BYTES_PER_PERSON = 150
_BYTES_PER_STAY = 150
_BYTES_PER_VALUE = 16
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
    unit: str | None
    #: The covariates of the model that grew with time, as current age does.
    growing: tuple[str, ...]

    @property
    def size(self) -> int:
        """The number of people."""
        return self.part.n

    def synthesize(self, model: Model, n: int, seed: int) -> Histories:
        """Simulate ``n`` people from a model, who enter and are censored as the real people were.

        Each starts as a copy of a real person, who is drawn in proportion to any design weight.
        """
        if model.variables:
            raise GemspyError(
                f"A synthetic cohort needs to know how {listed(model.variables)} change over time, "
                "and the fit does not say. They are variables of the model: add an event that sets "
                "them, with fitted.model.intervene(add=…), and simulate that."
            )
        real = self.part
        bytes_each = (
            _BYTES_PER_PERSON
            + _BYTES_PER_STAY * len(real.person) // real.n
            + _BYTES_PER_VALUE * len(real.baseline)
        )
        require_memory(n * bytes_each, f"A synthetic cohort of n={n:,} people", "Ask for fewer.")
        keys = person_keys(seed, np.arange(n))
        cumulative_weight = np.cumsum(spread(1.0 if real.weight is None else real.weight, real.n))
        donors = np.searchsorted(
            cumulative_weight, uniform(keys, "synthetic person") * cumulative_weight[-1]
        )
        baseline = self.baseline.iloc[donors].reset_index(drop=True)
        start = pick(real.start, donors)
        # A Cox model warns of people who outlast its data, but these are censored like them.
        with ignoring(beginning=BEYOND_DATA_WARNING):
            cohort = model.simulate(
                n,
                to=float(real.exit.max()),
                seed=seed,
                baseline=baseline,
                initial_state=np.array(model.states, object)[real.initial[donors]],
                start=start,
                elapsed=pick(real.elapsed, donors),
            )
        censoring_times = start + self._follow_up_quantiles(uniform(keys, "synthetic follow-up"))
        table = unwrap(cohort)
        outline = table.outline
        censored = concatenate_parts(list(table.parts)).censored(censoring_times)
        synthetic = HistoryTable.of(
            censored, outline.states, outline.events, outline.absorbing, baseline
        )
        # A fitted transition stays possible, even if no synthetic person makes it.
        routes = synthetic.outline.routes | {(*data.move, NONE) for data in self.transitions}
        return wrap(Histories, synthetic.amended(routes=routes, unit=self.unit))

    def _follow_up_quantiles(self, probabilities: Array) -> Times:
        """Quantiles of the time from entry to censoring, by the reverse Kaplan–Meier estimate.

        They are infinite where that estimate does not reach the probability.
        """
        part = self.part.in_order()
        last_rows = np.flatnonzero(np.diff(part.person, append=-1))
        person = part.person[last_rows]
        follow_up = RiskIntervals(
            person=person,
            since=np.zeros(len(person)),
            until=part.exit[last_rows] - pick(part.start, person),
            target=part.target[last_rows],
            weight=spread(1.0 if part.weight is None else part.weight[person], len(person)),
        )
        times, censored, at_risk = follow_up.risk_table(follow_up.target == NONE)
        distribution = 1 - np.cumprod(1 - censored / at_risk)
        return np.append(times, np.inf)[np.searchsorted(distribution, probabilities)]

    def plot(self, model: Model, ax: GivenAxes) -> Array:
        """Plot each transition's fitted cumulative hazard against the Nelson–Aalen estimate."""
        revisited_states = states_with_repeated_stays([self.part])
        panels = []
        for number, data in enumerate(self.transitions):
            spells = data.spells
            source, target = data.move
            clustered = source in revisited_states
            interval = note_clustering(SAMPLING, clustered)
            even = np.linspace(spells.since.min(), spells.until.max(), _EVEN_TIMES)
            grid = np.union1d(even, steps_within(even, spells.until[data.is_event], _MAX_STEPS))
            observed = spells.nelson_aalen(target, grid, interval, clustered=clustered)
            fitted = _marginal_cumulative_hazard(model, number, data, grid)
            panels.append(FitPanel(data.name, data.family, data.clock, grid, observed, fitted))
        return plot_fit(panels, self.unit, ax)


@np.errstate(all="ignore")
def _marginal_cumulative_hazard(
    model: Model, number: int, data: TransitionData, grid: Times
) -> Array:
    """The fitted counterpart of the Nelson–Aalen estimate, for the transition of this number.

    Over each step of the grid it rises by the mean integrated hazard of those who are at risk at
    the middle of the step.
    """
    spells = data.spells
    timer = unwrap(model).timers[number]
    n_rows = len(spells.person)
    thinned = np.arange(0, n_rows, n_rows // _MAX_PLOTTED_ROWS + 1)
    midpoints = (grid[1:, None] + grid[:-1, None]) / 2
    at_risk = (spells.since[thinned] < midpoints) & (midpoints <= spells.until[thinned])
    step, column = np.nonzero(at_risk)
    rows = thinned[column]
    since, until = grid[step], grid[step + 1]
    people = detached_people(rows, timer.place, parameters=model.parameters)
    # These people have no covariates, so the regressors go into the cache that `Predictor` reads.
    people.cached((Predictor, id(data.design)), lambda: data.regressors[rows])
    integrated = timer.law.integrated_hazard(people, since, until)
    if data.background is not None:
        integrated = integrated + data.background.integrated_hazard(rows, since, until)
    weight = spells.weight[rows]
    sums = np.bincount(step, integrated * weight, len(midpoints))
    weight_at_risk = np.bincount(step, weight, len(midpoints))
    return np.append(0, np.cumsum(sums / np.where(weight_at_risk > 0, weight_at_risk, 1)))
