"""A calibration problem: targets, priors, and the simulator that joins them.

The methods work on normal scores of the priors, in which every prior is standard normal.
"""

from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from gemspy._api.cohort import Cohort
from gemspy._api.model import Model
from gemspy._basics.arrays import Array, Mask
from gemspy._basics.checks import GemspyError, listed, matching, unknown
from gemspy._basics.foreign import as_pandas, gaps_as_nan
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Table
from gemspy._calibration.checkpoint import Checkpoint, Outcome
from gemspy._engine.request import Request, Workers
from gemspy._engine.table import simulate
from gemspy._files.read import ROW_NAMES, find_column, is_file, need_column, numbers_in, read_table
from gemspy._laws.distributions import ContinuousDistribution, as_distribution, is_continuous
from gemspy._model.uncertainty import MultivariateNormal, without
from gemspy._workers.parallel import Progress, in_order

#: Scores stay within this, so that quantiles stay finite.
EDGE = 7.0
_GRID = np.linspace(-EDGE, EDGE, 2801)
#: From a cohort to the targets' figures.
Summarize: TypeAlias = Callable[[Cohort], object]


def read_off(table: Iterable[Array], scores: Array) -> Array:
    """`Problem.values` from the rows of `Problem.table`, or from a function of them."""
    return np.transpose([np.interp(z, _GRID, row) for z, row in zip(scores.T, table, strict=True)])


def read_targets(targets: Table) -> pd.DataFrame:
    """``value`` and ``se``, by name."""
    table = read_table(as_pandas(targets))
    value, se = (
        numbers_in(table, need_column(table, "targets", *n))
        for n in (["value", "estimate"], ["se"])
    )
    column = find_column(table, "name", "target", ROW_NAMES)
    names = pd.Index(table.index if column is None else table[column], name="name")
    if (
        (column is None and table.index.name == "line")
        or names.has_duplicates
        or names.hasnans
        or not len(names)
    ):
        raise GemspyError("targets needs a name for each row, in a column 'name' or as its index.")
    bad = ~((se > 0) & np.isfinite(se) & np.isfinite(value))
    if bad.any():
        raise GemspyError(
            f"The targets {listed(names[bad])} need a finite value and a positive se."
        )
    return pd.DataFrame({"value": value, "se": se}, names)


def read_priors(priors: Table, model: Model) -> dict[str, ContinuousDistribution]:
    """Frozen distributions by parameter. A table gives the limits of uniform ones."""
    priors = as_pandas(priors)
    if is_file(priors) or isinstance(priors, pd.DataFrame):
        from scipy import stats

        table = read_table(priors)
        lower, upper = (
            numbers_in(table, need_column(table, "priors", c)) for c in ("lower", "upper")
        )
        kind, names = find_column(table, "distribution"), find_column(table, "name", "parameter")
        if kind is not None and (table[kind].astype(str).str.lower() != "uniform").any():
            raise GemspyError("A table of priors holds uniform ones only. Give a dict for others.")
        rows = zip(table.index if names is None else table[names], lower, upper, strict=True)
        priors = {matching(name, model.parameters): stats.uniform(a, b - a) for name, a, b in rows}
    if not isinstance(priors, Mapping) or not priors:
        raise GemspyError("priors must be a dict from parameters to scipy.stats distributions.")
    checked: dict[str, ContinuousDistribution] = {}
    for name, given in priors.items():
        prior = as_distribution(given)
        if name not in model.parameters:
            raise unknown("parameter", name, model.parameters, "priors")
        if (
            prior is None
            or not is_continuous(prior)
            or np.ndim(prior.median())
            or not np.isfinite(prior.median())
            or np.ndim(model.parameters[name])
        ):
            raise GemspyError(
                f"The prior of {name!r} must be a frozen, continuous scipy.stats distribution with "
                "valid arguments, such as stats.uniform(loc, width), for a single number."
            )
        checked[name] = prior
    return checked


def without_uncertainty_of(model: Model, names: set[str]) -> Model:
    """The model with the uncertainty of its other parameters only."""
    sources = [
        unwrap(source).marginal(model.parameters, names)
        if isinstance(source, MultivariateNormal) and not names.isdisjoint(source.names)
        else without(source, names)
        for source in model.uncertainty
    ]
    return model.with_uncertainty(sources)


@dataclass(frozen=True)
class Simulator:
    """From values of the parameters to those of the targets."""

    model: Model
    request: Request
    summarize: Summarize
    names: pd.Index

    def __call__(self, values: Mapping[str, float], seed: int) -> Outcome:
        """The figures, or why there are none."""
        try:
            model = self.model.with_parameters(values)
            cohort = Cohort(simulate(unwrap(model), replace(self.request, seed=seed)), model)
        except GemspyError as error:
            return str(error)
        try:
            figures = self._figures(self.summarize(cohort))
        except (ZeroDivisionError, FloatingPointError) as error:
            return f"summarize failed with {error!r}."
        if (missing := ~np.isfinite(figures)).any():
            return f"summarize gave no number for {listed(self.names[missing])}."
        return figures

    def _figures(self, result: object) -> Array:
        result = as_pandas(result)
        if isinstance(result, pd.DataFrame):
            result = result[need_column(result, "The result of summarize", "estimate", "value")]
        if hasattr(result, "items"):
            given = dict(result.items())
            for name in (name for name in self.names if matching(name, given) not in given):
                raise unknown("target", name, given, "the result of summarize")
            result = [given[matching(name, given)] for name in self.names]
        try:
            return np.array(gaps_as_nan(np.array(result, object)), float).reshape(len(self.names))
        except (TypeError, ValueError):
            raise GemspyError(
                f"summarize must return one number for each of {listed(self.names)}, as a dict, a "
                f"Series or a table of estimates; got {result!r:.60}."
            ) from None


class Problem:
    """Runs simulations for a method, and remembers them."""

    def __init__(
        self,
        simulator: Simulator,
        targets: pd.DataFrame,
        priors: dict[str, ContinuousDistribution],
        seed: int,
        workers: Workers,
        checkpoint: Checkpoint,
        progress: Progress,
    ) -> None:
        self.simulator, self.targets, self.priors, self.seed = simulator, targets, priors, seed
        self.value, self.se = targets["value"].to_numpy(), targets["se"].to_numpy()
        self.workers, self.checkpoint, self.progress = workers, checkpoint, progress
        self.size, self.rng = len(priors), np.random.default_rng(seed)
        self.points: list[Array] = []
        self.outputs: list[Array] = []
        self.failures: list[str] = []

    def values(self, scores: Array) -> Array:
        """The parameters at normal scores, which have a column for each."""
        shares = special.ndtr(np.clip(scores, -EDGE, EDGE))
        return np.transpose(
            [prior.ppf(u) for prior, u in zip(self.priors.values(), shares.T, strict=True)]
        )

    @cached_property
    def table(self) -> Array:
        """Parameters by a grid of scores. A prior's ppf is too slow for a sampler's inner loop."""
        return self.values(np.tile(_GRID[:, None], self.size)).T

    def given_scores(self) -> Array:
        """The scores of the model's own values, or near them if they are outside the priors."""
        own = self.simulator.model.parameters
        return np.asarray(
            np.clip(special.ndtri([p.cdf(own[k]) for k, p in self.priors.items()]), -3, 3)
        )

    def hypercube(self, count: int) -> Array:
        """A Latin hypercube over the priors."""
        from scipy.stats import qmc

        return np.asarray(special.ndtri(qmc.LatinHypercube(self.size, seed=self.rng).random(count)))

    def simulate(self, scores: Array, *, fixed: bool = False) -> Array:
        """Points by targets; NaN where a run failed. Runs have their own seeds unless ``fixed``."""
        first = len(self.outputs)
        runs = [
            (dict(zip(self.priors, row, strict=True)), self.seed + (0 if fixed else first + k + 1))
            for k, row in enumerate(self.values(scores).tolist())
        ]
        known = [self.checkpoint.recall(*one) for one in runs]
        tasks = [
            partial(self.simulator, *one)
            for one, old in zip(runs, known, strict=True)
            if old is None
        ]
        threads = self.workers.count if len(tasks) > 1 else 1
        with closing(in_order(tasks, threads, self.workers.executor)) as fresh:
            for one, result in zip(runs, known, strict=True):
                if result is None:
                    self.checkpoint.keep(*one, result := next(fresh))
                if isinstance(result, str):
                    self.failures.append(result)
                self.outputs.append(
                    np.full(len(self.value), np.nan) if isinstance(result, str) else result
                )
                self.progress.add(1)
        self.points += list(scores)
        if len(self.failures) == len(self.outputs):
            raise GemspyError(f"Every simulation failed. The first: {self.failures[0]}")
        return np.array(self.outputs[first:])

    def possible(self, draws: Array) -> Array:
        """Draws from a stand-in for the simulator, less those at which the simulator would fail."""
        if not self.failures:
            return draws
        from scipy.spatial import KDTree

        points, failed = np.array(self.points), np.isnan(np.array(self.outputs)[:, 0])
        # What the model refuses is known exactly; for other failures, go by the nearest run.
        known = ~failed
        known[failed] = self._valid(points[failed])
        kept = draws[self._valid(draws)]
        kept = kept[~failed[known][KDTree(points[known]).query(kept)[1]]]
        if len(kept) < len(draws) / 50:
            raise GemspyError(f"The posterior lies where simulations fail: {self.failures[0]}")
        return np.resize(kept, draws.shape)

    def _valid(self, scores: Array) -> Mask:
        valid = np.ones(len(scores), bool)
        for k, row in enumerate(self.values(scores).tolist()):
            try:
                self.simulator.model.with_parameters(dict(zip(self.priors, row, strict=True)))
            except GemspyError:
                valid[k] = False
        return valid

    def distances(self, outputs: Array) -> Array:
        """The sum of squared z of each run; infinite if it failed."""
        total = np.sum(((outputs - self.value) / self.se) ** 2, axis=1)
        return np.where(np.isnan(total), np.inf, total)


@dataclass(frozen=True)
class Found:
    """What a method gives, as scores."""

    #: Equally weighted draws, and the optimum if that is the estimate.
    draws: Array | None
    best: Array | None
    diagnostics: Mapping[str, float]
    #: Why it has not converged, if it has not.
    doubt: str | None
