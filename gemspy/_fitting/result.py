"""A fitted model, with its estimates, its synthetic cohorts and its plots."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Times, Value, pick, spread
from gemspy._basics.checks import matching, whole_number
from gemspy._basics.fronts import unwrap, wrap
from gemspy._basics.states import NONE
from gemspy._estimators.hazards import Spells
from gemspy._fitting.sample import Fitted, Sample
from gemspy._fronts.histories import Histories
from gemspy._fronts.model import Model
from gemspy._histories.parts import Part, joined
from gemspy._histories.table import HistoryTable
from gemspy._model.timers import Transition
from gemspy._model.uncertainty import MultivariateNormal
from gemspy._people.block import Baseline, Block, Setting
from gemspy._people.past import Past
from gemspy._people.subset import Subset
from gemspy._plots.fits import FitPanel, plot_fit
from gemspy._plots.style import GivenAxes
from gemspy._random.keys import choose_seed, person_keys, uniform
from gemspy._results.display import Displayed, people
from gemspy._results.estimates import SAMPLING, Estimates, Z, keyed
from gemspy._workers.memory import require_memory


@dataclass(frozen=True)
class FittedMove:
    """One transition's data and fit."""

    move: tuple[int, int]
    clock: str
    sample: Sample
    fitted: Fitted

    def natural(self, values: Array) -> Array:
        """Values of the parameters, from the scale on which they are normal."""
        logged = np.flatnonzero(list(self.fitted.logged.values()))
        values = values.copy()
        values[logged] = np.exp(values[logged])
        return values

    def parameters(self) -> dict[str, Value]:
        """The model's parameters: those that are estimated, and then those that are 0."""
        values, own = self.natural(self.fitted.values), len(self.fitted.logged)
        named: dict[str, Value] = dict(zip(self.fitted.logged, values, strict=False))
        named |= {"beta": values[own:]} if self.sample.terms else {}
        named |= dict.fromkeys(self.fitted.zeros, 0.0)
        return {name + self.sample.suffix: value for name, value in named.items()}

    def uncertainty(self) -> MultivariateNormal:
        """Their joint uncertainty."""
        scales = ["log" if logged else "identity" for logged in self.fitted.logged.values()]
        scales += ["identity"] * bool(self.sample.terms)
        names = list(self.parameters())[: len(scales)]
        return MultivariateNormal(names, self.fitted.covariance, scale=scales)

    def table(self) -> pd.DataFrame:
        """A table of estimates, with limits from the scale on which they are normal."""
        fitted, sd = self.fitted, np.sqrt(np.diag(self.fitted.covariance))
        middle, lower, upper = (self.natural(fitted.values + k * Z * sd) for k in (0, -1, 1))
        logged = [*fitted.logged.values(), *[False] * len(self.sample.terms)]
        values = Estimates(middle, sd * np.where(logged, middle, 1), lower, upper, SAMPLING)
        return values.table(pd.Index([*fitted.logged, *self.sample.terms], name="parameter"))

    def facts(self) -> dict[str, str | float]:
        """Its row in the table of transitions."""
        fitted, sample = self.fitted, self.sample
        count = len(fitted.values) + len(fitted.zeros) - (sample.family == "cox")
        return {
            "family": sample.family,
            "clock": self.clock,
            "events": int(sample.ended.sum()),
            "person_time": float(np.sum(sample.spells.until - sample.spells.since)),
            "log_likelihood": fitted.log_likelihood,
            "aic": 2 * count - 2 * fitted.log_likelihood,
        }


class Fit(Displayed):
    """The result of `fit`.

    Attributes
    ----------
    model : Model
        Ready to simulate or solve, with each transition's covariance as its uncertainty. Its
        parameters have names such as ``shape_1_2`` and ``beta_1_2``, by the states' numbers.
    estimates : DataFrame
        A table of estimates by transition and parameter, with each transition's ``aic``.
    transitions : DataFrame
        For each: ``family``, ``clock``, ``events``, ``person_time``, ``log_likelihood``, ``aic``.
    aic : float
        The sum over transitions. That of a Cox model is partial, and compares only with Cox models.
    """

    def __init__(self, histories: HistoryTable, part: Part, moves: Sequence[FittedMove]) -> None:
        self._histories, self._part, self._moves = histories, part, moves
        states = histories.outline.states
        self.model = Model(
            states,
            [
                Transition(
                    *(states[m.move[0]], states[m.move[1]], m.fitted.law),
                    hazard_ratio=m.fitted.hazard_ratio,
                    clock=m.clock,
                )
                for m in moves
            ],
            {name: value for move in moves for name, value in move.parameters().items()},
            [move.uncertainty() for move in moves],
            initial_state=int(np.bincount(part.initial).argmax()) + 1,
        )
        names = pd.Index([move.sample.name for move in moves], name="transition")
        self.transitions = pd.DataFrame([move.facts() for move in moves], names)
        tables = {m.sample.name: m.table().assign(aic=m.facts()["aic"]) for m in moves}
        self.estimates = keyed(tables, "transition")
        self.aic = float(self.transitions["aic"].sum(skipna=False))

    def _display(self) -> list[str | pd.DataFrame]:
        title = f"Fit to {people(self._histories.size)}; AIC {self.aic:,.1f}"
        return [title, self.transitions, self.estimates.drop(columns="aic")]

    def synthesize(self, n: int | None = None, *, seed: int | None = None) -> Histories:
        """A synthetic cohort like the data, simulated at the estimates. It is not anonymous.

        Each person takes the first state, the time of entry and the model's covariates from a
        real one. Follow-up is drawn from the data's, by the reverse Kaplan–Meier estimate.

        Parameters
        ----------
        n : int, optional
            The number of people; by default as many as in the data.
        seed : int, optional
            Settles every random number.

        Returns
        -------
        Histories
        """
        part, seed = self._part, choose_seed(seed)
        n = part.n if n is None else whole_number("n", n)
        size = n * (150 + 150 * len(part.person) // part.n + 16 * len(part.baseline))
        require_memory(size, f"A synthetic cohort of n={n:,} people", "Ask for fewer.")
        keys = person_keys(seed, np.arange(n))
        edges = np.cumsum(spread(1.0 if part.weight is None else part.weight, part.n))
        rows = np.searchsorted(edges, uniform(keys, "synthetic person") * edges[-1])
        known = self._histories.baseline
        used = {c for m in self._moves if m.sample.design for c in m.sample.design.columns}
        used |= {matching("age", known) for move in self._moves if move.clock == "age"}
        baseline = known[[c for c in known if c in used]].iloc[rows].reset_index(drop=True)
        start, end = pick(part.start, rows), float(part.exit.max())
        cohort = self.model.with_uncertainty(None).simulate(
            len(rows),
            to=end,
            seed=seed,
            baseline=baseline,
            initial_state=part.initial[rows] + 1,
            start=start,
            elapsed=pick(part.elapsed, rows),
        )
        until = start + self._follow_up(uniform(keys, "synthetic follow-up"))
        table, fitted = unwrap(cohort), {(*move.move, NONE) for move in self._moves}
        part, outline = joined(list(table.parts)).censored(until), table.outline
        synthetic = HistoryTable.of(
            part, outline.states, outline.events, outline.absorbing, baseline
        )
        return wrap(Histories, synthetic.amended(routes=synthetic.outline.routes | fitted))

    def _follow_up(self, u: Array) -> Times:
        part = self._part.in_order()
        last = np.flatnonzero(np.diff(part.person, append=-1))
        person = part.person[last]
        length = part.exit[last] - pick(part.start, person)
        weight = spread(1.0 if part.weight is None else part.weight[person], len(last))
        spells = Spells(person, np.zeros(len(last)), length, part.target[last], weight)
        times, lost, at_risk = spells.risk_table(spells.target == NONE)
        return np.append(times, np.inf)[np.searchsorted(1 - np.cumprod(1 - lost / at_risk), u)]

    def plot(self, *, ax: GivenAxes = None) -> Array:
        """Draw each transition's fitted cumulative hazard against the Nelson–Aalen estimate.

        With covariates, the fitted hazard is the mean over those at risk.

        Parameters
        ----------
        ax : sequence of matplotlib axes, optional
            Where to draw, one for each transition.

        Returns
        -------
        array of matplotlib axes
        """
        return plot_fit([self._panel(number) for number in range(len(self._moves))], ax)

    def _panel(self, number: int) -> FitPanel:
        move = self._moves[number]
        sample, spells = move.sample, move.sample.spells
        even = np.linspace(spells.since.min(), spells.until.max(), 150)
        grid = np.union1d(even, np.quantile(spells.until[sample.ended], np.linspace(0, 1, 100)))
        seen = spells.nelson_aalen(move.move[1], grid, SAMPLING)
        fitted = self._fitted_hazard(number, grid)
        return FitPanel(sample.name, sample.family, move.clock, grid, seen, fitted)

    @np.errstate(all="ignore")
    def _fitted_hazard(self, number: int, grid: Times) -> Array:
        """The cumulative hazard that the Nelson–Aalen estimate should follow."""
        spells, timer = self._moves[number].sample.spells, unwrap(self.model).timers[number]
        some = np.arange(0, len(spells.person), len(spells.person) // 3000 + 1)
        middle = (grid[1:, None] + grid[:-1, None]) / 2
        step, row = np.nonzero((spells.since[some] < middle) & (middle <= spells.until[some]))
        setting, baseline = Setting(parameters=self.model.parameters), Baseline(self._part.baseline)
        block = Block(np.empty(0, np.uint64), Past(0, 0, 0), setting, baseline=baseline)
        subset = Subset(block, spells.person[some[row]], timer.place)
        weight = spells.weight[some[row]]
        gathered = timer.law.spent(subset, grid[step], grid[step + 1])
        sums, counts = (np.bincount(step, x, len(middle)) for x in (gathered * weight, weight))
        return np.append(0, np.cumsum(sums / np.where(counts > 0, counts, 1)))
