"""A calibration problem, as the methods see it: targets, priors, and a simulator that joins them.

The methods work on *normal scores*. A parameter's score is the standard normal quantile of its
prior's distribution function, so that on this scale every prior is standard normal. A *point* is a
row of scores, with one for each parameter.
"""

from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import special

from gemspy._basics.arrays import Array, Mask
from gemspy._basics.checks import GemspyError
from gemspy._calibration.checkpoint import Checkpoint
from gemspy._calibration.simulator import RunResult, Simulator
from gemspy._engine.request import Workers
from gemspy._laws.distributions import ContinuousDistribution
from gemspy._workers.parallel import Progress, run_in_order

#: Scores are kept within this, so that the priors' quantiles stay finite.
MAX_SCORE = 7.0
#: The scores at which quantiles are tabulated, 0.005 apart.
_SCORE_GRID = np.linspace(-MAX_SCORE, MAX_SCORE, 2801)
#: A search starts no further out than this, though the model's own value may be outside its prior.
_MAX_START_SCORE = 3
#: A posterior is refused if fewer than one in so many of its draws are feasible.
_MAX_DRAWS_PER_FEASIBLE = 50


def interpolate_quantiles(table: Iterable[Array], points: Array) -> Array:
    """The parameters at some points, by linear interpolation in a `quantile_table`.

    The table's rows may have been transformed, to logs for example, and the result then is too.
    """
    columns = zip(points.T, table, strict=True)
    return np.transpose([np.interp(scores, _SCORE_GRID, row) for scores, row in columns])


@dataclass(frozen=True, kw_only=True)
class SearchResult:
    """What a method has found, in normal scores: posterior draws, an optimum, or both."""

    #: Equally weighted draws from the posterior, of shape (draws, parameters).
    draws: Array | None = None
    optimum: Array | None = None
    diagnostics: Mapping[str, float]
    #: A clause for the warning, or None if the method has converged.
    why_not_converged: str | None


class CalibrationProblem:
    """Runs the simulations that a method asks for, and remembers them.

    Attributes
    ----------
    points, outputs
        The scores and the figures of each simulation so far. A failed one has NaN for its figures.
    failures
        The reason for each failure.
    rng
        The source of the method's own random numbers.
    """

    def __init__(
        self,
        *,
        simulator: Simulator,
        targets: pd.DataFrame,
        priors: dict[str, ContinuousDistribution],
        seed: int,
        workers: Workers,
        checkpoint: Checkpoint,
        progress: Progress,
    ) -> None:
        self.simulator = simulator
        self.targets = targets
        self.target_values = targets["value"].to_numpy()
        self.target_se = targets["se"].to_numpy()
        self.n_targets = len(targets)
        self.priors = priors
        self.n_parameters = len(priors)
        self.seed = seed
        self.rng = np.random.default_rng(seed)
        self.points: list[Array] = []
        self.outputs: list[Array] = []
        self.failures: list[str] = []
        self._workers = workers
        self._checkpoint = checkpoint
        self._progress = progress

    def parameter_values(self, points: Array) -> Array:
        """The parameters' values at some points, of shape (points, parameters)."""
        probabilities = special.ndtr(np.clip(points, -MAX_SCORE, MAX_SCORE))
        columns = zip(self.priors.values(), probabilities.T, strict=True)
        return np.transpose([prior.ppf(column) for prior, column in columns])

    @cached_property
    def quantile_table(self) -> Array:
        """A row for each prior, of its quantiles on a grid. Its ppf is too slow for a sampler."""
        return self.parameter_values(np.tile(_SCORE_GRID[:, None], self.n_parameters)).T

    def given_scores(self) -> Array:
        """The scores of the model's own values, moved inwards if those are extreme."""
        values = self.simulator.model.parameters
        scores = special.ndtri([prior.cdf(values[name]) for name, prior in self.priors.items()])
        return np.asarray(np.clip(scores, -_MAX_START_SCORE, _MAX_START_SCORE))

    def latin_hypercube(self, n_points: int) -> Array:
        """A Latin hypercube sample from the priors."""
        from scipy.stats import qmc

        uniform = qmc.LatinHypercube(self.n_parameters, seed=self.rng).random(n_points)
        return np.asarray(special.ndtri(uniform))

    def chi_square(self, outputs: Array) -> Array:
        """For each simulation, the sum of its squared standardised residuals; inf if it failed."""
        total = np.sum(((outputs - self.target_values) / self.target_se) ** 2, axis=1)
        return np.where(np.isnan(total), np.inf, total)

    def simulate(self, points: Array, *, same_seed: bool = False) -> Array:
        """The figures at some points, of shape (points, targets), with NaN for a failure.

        Each simulation has a new seed, or with `same_seed` that of the calibration. Those that are
        in the checkpoint are read from it, and the others are added to it as they end.
        """
        n_before = len(self.outputs)
        runs = [
            (values, self.seed if same_seed else self.seed + number)
            for number, values in enumerate(self._named_values(points), start=n_before + 1)
        ]
        recalled = [self._checkpoint.lookup(values, seed) for values, seed in runs]
        tasks = [
            partial(self.simulator, values, seed)
            for (values, seed), result in zip(runs, recalled, strict=True)
            if result is None
        ]
        n_threads = self._workers.count if len(tasks) > 1 else 1
        with closing(run_in_order(tasks, n_threads, self._workers.executor)) as new_results:
            for (values, seed), result in zip(runs, recalled, strict=True):
                if result is None:
                    result = next(new_results)
                    self._checkpoint.append(values, seed, result)
                self._remember(result)
        self.points += list(points)
        if len(self.failures) == len(self.outputs):
            raise GemspyError(f"Every simulation failed. The first: {self.failures[0]}")
        return np.array(self.outputs[n_before:])

    def feasible_draws(self, draws: Array) -> Array:
        """Draws from an approximate posterior, without those at which a simulation would fail.

        The others are repeated to make up the number.
        """
        if not self.failures:
            return draws
        from scipy.spatial import KDTree

        points = np.array(self.points)
        failed = np.isnan(np.array(self.outputs)[:, 0])
        # Whether the model accepts some values is known exactly. For other failures, go by the
        # nearest simulation whose values it accepted.
        accepted = ~failed
        accepted[failed] = self._model_accepts(points[failed])
        kept = draws[self._model_accepts(draws)]
        _, nearest = KDTree(points[accepted]).query(kept)
        kept = kept[~failed[accepted][nearest]]
        if len(kept) < len(draws) / _MAX_DRAWS_PER_FEASIBLE:
            raise GemspyError(f"The posterior lies where simulations fail: {self.failures[0]}")
        return np.resize(kept, draws.shape)

    def _named_values(self, points: Array) -> list[dict[str, float]]:
        """For each point, the parameters' values by name."""
        rows = self.parameter_values(points).tolist()
        return [dict(zip(self.priors, row, strict=True)) for row in rows]

    def _remember(self, result: RunResult) -> None:
        """Add one simulation to `outputs`, and to `failures` if it failed."""
        if isinstance(result, str):
            self.failures.append(result)
            self.outputs.append(np.full(self.n_targets, np.nan))
        else:
            self.outputs.append(result)
        self._progress.add(1)

    def _model_accepts(self, points: Array) -> Mask:
        """For each point, whether its values pass the model's checks of its parameters."""
        accepted = np.ones(len(points), bool)
        for position, values in enumerate(self._named_values(points)):
            try:
                self.simulator.model.with_parameters(values)
            except GemspyError:
                accepted[position] = False
        return accepted
