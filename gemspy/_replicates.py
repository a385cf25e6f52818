"""A simulation study: simulate, observe and analyse many times, and judge the analysis."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd

from gemspy._api.cohort import Cohort
from gemspy._api.histories import Histories
from gemspy._api.model import Model
from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, is_number, listed, warn, whole_number
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Label, UserFunction
from gemspy._engine.plan import make_plan
from gemspy._engine.request import ONE_THREAD, FirstStates, GivenTimes, Request
from gemspy._engine.run import require_room
from gemspy._engine.table import simulate
from gemspy._estimators.probabilities import CurvesByGroup, StateProbabilities
from gemspy._model.population import GivenBaseline
from gemspy._observation.observed import checked_steps
from gemspy._observation.step import Steps
from gemspy._random.keys import choose_seed, person_keys
from gemspy._results.display import Displayed
from gemspy._results.estimates import MONTE_CARLO, Estimates, Z, keyed, wilson
from gemspy._workers.memory import require_memory
from gemspy._workers.parallel import AnyExecutor, Progress, in_order

_Name = TypeVar("_Name", bound=Label)
#: The estimates of a replicate, or its error.
_Outcome: TypeAlias = pd.DataFrame | str
_COLUMNS = ["estimate", "se", "lower", "upper"]


def replicate(
    model: Model | Histories,
    analyze: UserFunction,
    truth: float
    | Mapping[_Name, object]
    | pd.Series
    | pd.DataFrame
    | StateProbabilities
    | CurvesByGroup,
    n: int | None = None,
    *,
    observe: Steps = (),
    replicates: int = 1000,
    to: float = np.inf,
    seed: int | None = None,
    baseline: GivenBaseline | None = None,
    initial_state: FirstStates | None = None,
    elapsed: GivenTimes | None = None,
    start: GivenTimes | None = None,
    workers: int | None = None,
    executor: AnyExecutor | None = None,
    progress: bool | None = None,
) -> Replicates:
    """Run a study many times, and measure the bias, errors and coverage of an analysis.

    Parameters
    ----------
    model : Model or Histories
        Each replicate simulates a new cohort; given histories, it observes those anew.
    analyze : function
        From the observed histories to a table of estimates, a row of one, curves, a `Fit`, a
        number, a pair of estimate and standard error, or a dict of those. Without ``lower`` and
        ``upper``, the interval is the normal one.
    truth : float, dict, Series, table of estimates or curves
        The true values, under the names that `analyze` gives. Only these are judged.
    n : int
        The number of people in a cohort, if `model` is one.
    observe : list, optional
        The steps of `Histories.observe`.
    replicates : int, default 1000
        How often.
    to, seed, baseline, initial_state, elapsed, start, workers, executor, progress
        As for `Model.simulate`. Whole replicates run side by side.

    Returns
    -------
    Replicates
    """
    count, seed = whole_number("replicates", replicates, 2), choose_seed(seed)
    require_memory(4000 * count, f"replicates={count:,}", "Ask for fewer.")
    steps, true = list(checked_steps(observe)), _table(truth, "truth")["estimate"].dropna()
    if not callable(analyze) or not len(true):
        raise GemspyError("replicate takes a model, a function of histories, and true values.")
    if isinstance(model, Histories) and steps and n is None:
        request = Request(len(model), to)
    elif isinstance(model, Model):
        n = whole_number("The number of people n", n)
        require_room(n)
        request = Request(n, to, seed, baseline, initial_state, elapsed, start, workers=ONE_THREAD)
        make_plan(unwrap(model), request)
    else:
        raise GemspyError("replicate takes a Model and n; or Histories, no n, and observe=.")
    seeds = (person_keys(seed, np.arange(count)) >> np.uint64(16)).tolist()
    study = partial(_studies, model, request, steps, analyze)
    size = -(-count // 200)
    tasks = (partial(study, seeds[low : low + size]) for low in range(0, count, size))
    # Threads gain nothing on small studies.
    small = request.n < 50_000 and executor is None
    results: list[_Outcome] = []
    with (
        Progress(count, "replicates", progress) as bar,
        closing(in_order(tasks, workers or (1 if small else None), executor)) as batches,
    ):
        for batch in batches:
            results += batch
            bar.add(len(batch))
    return Replicates(results, seeds, true, seed)


def _studies(
    model: Model | Histories,
    request: Request,
    steps: Sequence[Steps],
    analyze: UserFunction,
    seeds: list[int],
) -> list[_Outcome]:
    results: list[_Outcome] = []
    for seed in seeds:
        try:
            data = model
            if isinstance(data, Model):
                data = Cohort(simulate(unwrap(data), replace(request, seed=seed)), data)
            result = analyze(data.observe(steps, seed=seed) if steps else data)
            results.append(_table(result, "The result of analyze"))
        except Exception as error:
            results.append(f"{type(error).__name__}: {error}")
    return results


def _table(result: object, what: str) -> pd.DataFrame:
    """Any kind of result as a table of estimates, with flat labels."""
    if isinstance(result, StateProbabilities | CurvesByGroup):
        result = result.to_frame()
        result = result.set_index(list(result.columns[: result.columns.get_loc("estimate")]))
    result = getattr(result, "estimates", result)
    rows: dict[Label, Array | list[float]]
    if isinstance(result, pd.DataFrame) and "estimate" in result and result.index.is_unique:
        rows = dict(
            zip(result.index, result.reindex(columns=_COLUMNS).to_numpy(float), strict=True)
        )
    elif isinstance(result, pd.Series | Mapping) and not _is_row(set(result.keys())):
        rows = {name: _row(value, what) for name, value in result.items()}
    else:
        rows = {"estimate": _row(result, what)}
    index = pd.Index(list(rows), tupleize_cols=False, name="quantity", dtype=object)
    return pd.DataFrame(np.reshape(list(rows.values()), (-1, 4)), index, _COLUMNS)


def _is_row(keys: set[Label]) -> bool:
    return {"estimate", "se"} <= keys or {"estimate", "lower", "upper"} <= keys


def _row(value: object, what: str) -> list[float]:
    if isinstance(value, pd.DataFrame) and len(value) == 1:
        value = value.iloc[0]
    if isinstance(value, pd.Series | Mapping) and "estimate" in value:
        value = [value.get(name, np.nan) for name in _COLUMNS]
    figures = list(value) if isinstance(value, tuple | list) else [value]
    numbers = [figure for figure in figures if is_number(figure)]
    if len(figures) not in (1, 2, 4) or len(numbers) < len(figures):
        raise GemspyError(
            f"{what} must be a table of estimates with distinct labels, curves, a number, a pair "
            f"(estimate, se), or a dict of those; got {value!r:.60}."
        )
    return [*numbers, np.nan, np.nan, np.nan][:4]


class Replicates(Displayed):
    """The result of `replicate`.

    Attributes
    ----------
    summary : DataFrame
        A table of estimates by quantity and measure, with Monte Carlo errors as in Morris, White
        and Crowther (2019), and the number of ``replicates`` behind each. The measures are
        ``bias``, ``empirical_se`` and ``rmse``; and, where the analysis gives errors, ``model_se``
        and ``coverage``.
    estimates : DataFrame
        What each replicate gave, by replicate and quantity.
    failures : DataFrame
        The ``seed`` and the ``error`` of each replicate that raised one, or left a figure without
        a finite value. `Model.simulate` and `Histories.observe` repeat it with that seed.
    seed : int
        The seed, also if it was chosen for you.
    """

    def __init__(
        self, results: list[_Outcome], seeds: list[int], truth: pd.Series, seed: int
    ) -> None:
        self.seed, self._count = seed, len(results)
        errors = {k: result for k, result in enumerate(results) if isinstance(result, str)}
        tables = {k: one for k, one in enumerate(results) if isinstance(one, pd.DataFrame)}
        if not tables:
            raise GemspyError(
                f"Every replicate failed. The first, with seed {seeds[0]}: {errors[0]}"
            )
        names = dict.fromkeys(name for table in tables.values() for name in table.index)
        if list(truth.index) == ["estimate"] and len(names) == 1:
            truth = truth.set_axis(pd.Index(list(names), tupleize_cols=False))
        if absent := [name for name in truth.index if name not in names]:
            raise GemspyError(f"truth has {listed(absent)}, but analyze gives {listed(names)}.")
        values = np.array([table.reindex(truth.index).to_numpy() for table in tables.values()])
        normal = values[..., :1] + Z * values[..., 1:2] * [-1, 1]
        values[..., 2:] = np.where(np.isnan(values[..., 2:]), normal, values[..., 2:])
        # An error or a limit is missed only where other replicates have one.
        there = np.concatenate([np.isfinite(values[..., :2]), ~np.isnan(values[..., 2:])], axis=-1)
        sound = there[..., 0] & (there | ~there.any(axis=0)).all(axis=-1)
        for k, row in zip(tables, sound, strict=True):
            if not row.all():
                errors[k] = f"No finite estimate, se or interval for {listed(truth.index[~row])}."
        levels = [pd.Index(list(tables)), truth.index]
        index = pd.MultiIndex.from_product(levels, names=["replicate", "quantity"])
        self.estimates = pd.DataFrame(values.reshape(-1, 4), index, _COLUMNS)
        failed = pd.Index(sorted(errors), name="replicate", dtype=int)
        self.failures = pd.DataFrame(
            {"seed": [seeds[k] for k in failed], "error": [errors[k] for k in failed]}, failed
        )
        each = {
            name: _measures(values[sound[:, k], k], truth.iloc[k])
            for k, name in enumerate(truth.index)
        }
        self.summary = keyed(each, "quantity")
        if errors:
            warn(self._failed())

    def _failed(self) -> str:
        if not len(self.failures):
            return "No replicate failed."
        error, count = Counter(self.failures["error"]).most_common(1)[0]
        return (
            f"{len(self.failures):,} of {self._count:,} replicates failed; the measures describe "
            f"the others. See .failures. The commonest error ({count:,}): {error}"
        )

    def _display(self) -> list[str | pd.DataFrame]:
        return [f"{self._count:,} replicates, seed {self.seed}", self.summary, self._failed()]


def _measures(values: Array, truth: float) -> pd.DataFrame:
    (estimate, se, lower, upper), n = values.T, len(values)

    def mean(terms: Array) -> Array:
        scatter = np.sum((terms - terms.sum() / n) ** 2) / (n - 1) if n > 1 else np.nan
        return np.array([terms.sum() / n, np.sqrt(scatter / n)])

    def root(square: Array) -> Array:
        return np.array([square[0] ** 0.5, square[1] / square[0] ** 0.5 / 2 if square[0] else 0])

    with np.errstate(all="ignore"):
        sd = mean(estimate)[1] * np.sqrt(n)
        rows = {
            "bias": mean(estimate - truth),
            "empirical_se": np.array([sd, sd / np.sqrt(2 * (n - 1))]),
            "rmse": root(mean((estimate - truth) ** 2)),
        }
        if n and np.isfinite(se).all():
            rows["model_se"] = root(mean(se**2))
        if n and not np.isnan(lower).all():
            share = np.mean((lower <= truth) & (truth <= upper))
            rows["coverage"] = np.array([share, np.sqrt(share * (1 - share) / n)])
    middle, error = np.transpose(list(rows.values()))
    limits = np.array([middle - Z * error, middle + Z * error])
    if "coverage" in rows:
        limits[:, -1] = wilson(middle[-1], n)
    table = Estimates(middle, error, limits[0], limits[1], MONTE_CARLO)
    return table.table(pd.Index(list(rows), name="measure")).assign(replicates=n)
