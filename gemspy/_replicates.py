"""A simulation study: simulate, observe and analyse many times, and judge the analysis.

The performance measures and their Monte Carlo errors follow Morris, White and Crowther (2019),
"Using simulation studies to evaluate statistical methods", Statistics in Medicine 38, 2074–2102.
"""

from __future__ import annotations

import math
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
from gemspy._basics.arrays import Array, Mask
from gemspy._basics.checks import GemspyError, is_number, listed, warn, whole_number
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Label, UserFunction
from gemspy._engine.plan import make_plan
from gemspy._engine.request import ONE_THREAD, FirstStates, GivenTimes, Request
from gemspy._engine.run import require_cohort_memory
from gemspy._engine.table import simulate
from gemspy._estimators.probabilities import CurvesByGroup, StateProbabilities
from gemspy._model.population import GivenBaseline
from gemspy._observation.observed import checked_steps
from gemspy._observation.step import Steps
from gemspy._random.keys import choose_seed, person_keys
from gemspy._results.display import Displayed
from gemspy._results.estimates import MONTE_CARLO, Estimates, Z, concat_with_keys, wilson
from gemspy._workers.memory import require_memory
from gemspy._workers.parallel import AnyExecutor, Progress, run_in_order

_Name = TypeVar("_Name", bound=Label)
#: The table of estimates of a replicate, or the text of the error that it raised.
_ReplicateResult: TypeAlias = pd.DataFrame | str
_COLUMNS = ["estimate", "se", "lower", "upper"]
#: Roughly what one replicate's small table takes in memory.
_BYTES_PER_REPLICATE = 4000
#: Replicates are handed to workers in at most so many batches, which keeps the overhead small.
_MAX_BATCHES = 200
#: Threads gain nothing on studies of fewer people than this.
_THREADS_PAY_FROM = 50_000


@entry_point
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
        The number of times that the study is run.
    to, seed, baseline, initial_state, elapsed, start, workers, executor, progress
        As for `Model.simulate`. Whole replicates run side by side.

    Returns
    -------
    Replicates

    Notes
    -----
    Each replicate has a seed of its own, which depends only on `seed` and on its number. So the
    result is the same for any number of workers.

    Examples
    --------
    Half of the people are alive at the median. Is that estimated without bias under dropout?

    >>> import gemspy as gp
    >>> death = gp.Transition("alive", "dead", gp.Exponential(rate=0.1))
    >>> model = gp.Model(["alive", "dead"], [death])
    >>> def alive_at_median(seen):
    ...     return seen.transition_probabilities([6.93]).probabilities["alive"].iloc[0]
    >>> lost = gp.study.dropout(gp.Exponential(rate=0.05))
    >>> study = gp.replicate(
    ...     model, alive_at_median, 0.5, n=100, observe=[lost], replicates=10, to=10, seed=1
    ... )
    >>> study.summary.loc["estimate", "estimate"].round(2).to_dict()
    {'bias': -0.01, 'empirical_se': 0.07, 'rmse': 0.06}
    """
    count = whole_number("replicates", replicates, 2)
    seed = choose_seed(seed)
    require_memory(_BYTES_PER_REPLICATE * count, f"replicates={count:,}", "Ask for fewer.")
    steps = list(checked_steps(observe))
    true_values = _as_estimates(truth, "truth")["estimate"].dropna()
    if not callable(analyze) or not len(true_values):
        raise GemspyError("replicate takes a model, a function of histories, and true values.")

    if isinstance(model, Histories) and steps and n is None:
        request = Request(n=len(model), to=to)
    elif isinstance(model, Model):
        n = whole_number("The number of people n", n)
        require_cohort_memory(n)
        request = Request(
            n=n,
            to=to,
            seed=seed,
            baseline=baseline,
            initial_state=initial_state,
            elapsed=elapsed,
            start=start,
            workers=ONE_THREAD,
        )
        # A bad argument is refused here, once, and does not fail every replicate.
        make_plan(unwrap(model), request)
    else:
        raise GemspyError("replicate takes a Model and n; or Histories, no n, and observe=.")

    # Seeds of 48 bits stay exact when a table turns them into floats.
    seeds = (person_keys(seed, np.arange(count)) >> np.uint64(16)).tolist()
    batch_size = math.ceil(count / _MAX_BATCHES)
    run = partial(_run_replicates, model, request, steps, analyze)
    tasks = (partial(run, seeds[low : low + batch_size]) for low in range(0, count, batch_size))
    if not workers:
        workers = 1 if request.n < _THREADS_PAY_FROM and executor is None else None
    results: list[_ReplicateResult] = []
    with (
        Progress(count, "replicates", progress) as bar,
        closing(run_in_order(tasks, workers, executor)) as batches,
    ):
        for batch in batches:
            results += batch
            bar.add(len(batch))
    return Replicates(results, seeds, true_values, seed)


def _run_replicates(
    model: Model | Histories,
    request: Request,
    steps: Sequence[Steps],
    analyze: UserFunction,
    seeds: list[int],
) -> list[_ReplicateResult]:
    """Simulate, observe and analyse once for each seed. An error fails only its own replicate."""
    results: list[_ReplicateResult] = []
    for seed in seeds:
        try:
            data = model
            if isinstance(data, Model):
                data = Cohort(simulate(unwrap(data), replace(request, seed=seed)), data)
            result = analyze(data.observe(steps, seed=seed) if steps else data)
            results.append(_as_estimates(result, "The result of analyze"))
        except Exception as error:
            results.append(f"{type(error).__name__}: {error}")
    return results


def _as_estimates(result: object, what: str) -> pd.DataFrame:
    """Any result that `replicate` accepts, as a table of `_COLUMNS` with a row for each quantity.

    An error names the result as `what`.
    """
    if isinstance(result, StateProbabilities | CurvesByGroup):
        tidy = result.to_frame()
        label_columns = tidy.columns[: tidy.columns.get_loc("estimate")]
        result = tidy.set_index(list(label_columns))
    result = getattr(result, "estimates", result)  # A fit has its table there.
    rows: dict[Label, Array | list[float]]
    if isinstance(result, pd.DataFrame) and "estimate" in result and result.index.is_unique:
        values = result.reindex(columns=_COLUMNS).to_numpy(float)
        rows = dict(zip(result.index, values, strict=True))
    elif isinstance(result, pd.Series | Mapping) and not _names_one_estimate(set(result.keys())):
        rows = {name: _as_row(value, what) for name, value in result.items()}
    else:
        rows = {"estimate": _as_row(result, what)}
    index = pd.Index(list(rows), tupleize_cols=False, name="quantity", dtype=object)
    return pd.DataFrame(np.reshape(list(rows.values()), (-1, len(_COLUMNS))), index, _COLUMNS)


def _names_one_estimate(keys: set[Label]) -> bool:
    """Whether a dict with these keys is one estimate with its error, and not several quantities."""
    return {"estimate", "se"} <= keys or {"estimate", "lower", "upper"} <= keys


def _as_row(value: object, what: str) -> list[float]:
    """One quantity's estimate, standard error and limits, with NaN for those that are not given."""
    if isinstance(value, pd.DataFrame) and len(value) == 1:
        value = value.iloc[0]
    if isinstance(value, pd.Series | Mapping) and "estimate" in value:
        value = [value.get(name, np.nan) for name in _COLUMNS]
    figures = list(value) if isinstance(value, tuple | list) else [value]
    # A yes or a no counts as 1 or 0, so that the mean of ``p < 0.05`` is the power.
    figures = [float(one) if isinstance(one, bool | np.bool_) else one for one in figures]
    numbers = [figure for figure in figures if is_number(figure)]
    if len(figures) not in (1, 2, 4) or len(numbers) < len(figures):
        raise GemspyError(
            f"{what} must be a table of estimates with distinct labels, curves, a number, a pair "
            f"(estimate, se), or a dict of those; got {value!r:.60}."
        )
    padding = [np.nan] * (len(_COLUMNS) - len(numbers))
    return [*numbers, *padding]


@entry_point
class Replicates(Displayed):
    """How an analysis performed over the replicates of a study. `replicate` returns it.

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

    Examples
    --------
    >>> import gemspy as gp
    >>> death = gp.Transition("alive", "dead", gp.Exponential(rate=0.1))
    >>> model = gp.Model(["alive", "dead"], [death])
    >>> def death_rate(cohort):
    ...     return cohort.incidence_rates("dead").iloc[0]
    >>> study = gp.replicate(model, death_rate, 0.1, n=100, replicates=10, to=10, seed=1)
    >>> study.summary.index.get_level_values("measure").tolist()
    ['bias', 'empirical_se', 'rmse', 'model_se', 'coverage']
    >>> len(study.estimates), len(study.failures)
    (10, 0)
    """

    def __init__(
        self, results: list[_ReplicateResult], seeds: list[int], truth: pd.Series, seed: int
    ) -> None:
        self.seed = seed
        self._count = len(results)
        errors = {k: result for k, result in enumerate(results) if isinstance(result, str)}
        tables = {k: result for k, result in enumerate(results) if isinstance(result, pd.DataFrame)}
        if not tables:
            raise GemspyError(
                f"Every replicate failed. The first, with seed {seeds[0]}: {errors[0]}"
            )
        truth = _matched_truth(truth, list(tables.values()))
        quantities = truth.index
        values = _stacked_estimates(list(tables.values()), quantities)
        usable = _usable(values)
        for number, is_usable in zip(tables, usable, strict=True):
            if not is_usable.all():
                lacking = listed(quantities[~is_usable])
                errors[number] = f"No finite estimate, se or interval for {lacking}."

        index = pd.MultiIndex.from_product(
            [pd.Index(list(tables)), quantities], names=["replicate", "quantity"]
        )
        self.estimates = pd.DataFrame(values.reshape(-1, len(_COLUMNS)), index, _COLUMNS)
        failed = pd.Index(sorted(errors), name="replicate", dtype=int)
        self.failures = pd.DataFrame(
            {"seed": [seeds[k] for k in failed], "error": [errors[k] for k in failed]}, failed
        )
        measures = {
            name: _performance_measures(values[usable[:, k], k], truth.iloc[k])
            for k, name in enumerate(quantities)
        }
        self.summary = concat_with_keys(measures, "quantity")
        if errors:
            warn(self._failure_note())

    def _failure_note(self) -> str:
        """A sentence on how many replicates failed, with their commonest error."""
        if not len(self.failures):
            return "No replicate failed."
        error, count = Counter(self.failures["error"]).most_common(1)[0]
        return (
            f"{len(self.failures):,} of {self._count:,} replicates failed; the measures describe "
            f"the others. See .failures. The commonest error ({count:,}): {error}"
        )

    def _display(self) -> list[str | pd.DataFrame]:
        return [f"{self._count:,} replicates, seed {self.seed}", self.summary, self._failure_note()]


def _matched_truth(truth: pd.Series, tables: list[pd.DataFrame]) -> pd.Series:
    """The true values under the analysis's own labels, each of which some replicate must give.

    A bare number is the truth of the one quantity that the analysis gives, whatever its label.
    """
    names = dict.fromkeys(name for table in tables for name in table.index)
    if list(truth.index) == ["estimate"] and len(names) == 1:
        truth = truth.set_axis(pd.Index(list(names), tupleize_cols=False))
    if absent := [name for name in truth.index if name not in names]:
        raise GemspyError(f"truth has {listed(absent)}, but analyze gives {listed(names)}.")
    return truth


def _stacked_estimates(tables: list[pd.DataFrame], quantities: pd.Index) -> Array:
    """The tables as (replicates, quantities, `_COLUMNS`), with normal limits for missing ones."""
    values = np.array([table.reindex(quantities).to_numpy() for table in tables])
    estimate = values[..., :1]
    se = values[..., 1:2]
    limits = values[..., 2:]
    values[..., 2:] = np.where(np.isnan(limits), estimate + Z * se * [-1, 1], limits)
    return values


def _usable(values: Array) -> Mask:
    """Which of the `_stacked_estimates` can be judged, as (replicates, quantities).

    The estimate must be finite. An error or a limit is needed only if other replicates have one,
    and a limit may be infinite.
    """
    present = np.concatenate([np.isfinite(values[..., :2]), ~np.isnan(values[..., 2:])], axis=-1)
    never_present = ~present.any(axis=0)
    return np.asarray(present[..., 0] & (present | never_present).all(axis=-1))


def _mean_and_se(terms: Array) -> tuple[float, float]:
    """The mean of some terms over replicates, and its Monte Carlo standard error."""
    n = len(terms)
    mean = terms.sum() / n
    variance = np.sum((terms - mean) ** 2) / (n - 1) if n > 1 else np.nan
    return mean, np.sqrt(variance / n)


def _root_mean_and_se(squares: Array) -> tuple[float, float]:
    """The square root of a mean of squares, and its Monte Carlo error by the delta method."""
    mean, se = _mean_and_se(squares)
    root = mean**0.5
    return root, se / root / 2 if mean else 0.0


def _performance_measures(values: Array, truth: float) -> pd.DataFrame:
    """The table of measures for one quantity, from its values of shape (replicates, `_COLUMNS`).

    The limits are the normal ones, but Wilson's for the coverage.
    """
    estimate, se, lower, upper = values.T
    n = len(values)
    with np.errstate(all="ignore"):
        _, se_of_mean = _mean_and_se(estimate)
        empirical_se = se_of_mean * np.sqrt(n)
        # Each measure, with its Monte Carlo standard error.
        measures = {
            "bias": _mean_and_se(estimate - truth),
            "empirical_se": (empirical_se, empirical_se / np.sqrt(2 * (n - 1))),
            "rmse": _root_mean_and_se((estimate - truth) ** 2),
        }
        if n and np.isfinite(se).all():
            measures["model_se"] = _root_mean_and_se(se**2)
        if n and not np.isnan(lower).all():
            coverage = np.mean((lower <= truth) & (truth <= upper))
            measures["coverage"] = (coverage, np.sqrt(coverage * (1 - coverage) / n))
    measure, mc_se = np.transpose(list(measures.values()))
    limits = np.array([measure - Z * mc_se, measure + Z * mc_se])
    if "coverage" in measures:
        limits[:, -1] = wilson(measure[-1], n)
    table = Estimates(measure, mc_se, limits[0], limits[1], MONTE_CARLO)
    return table.table(pd.Index(list(measures), name="measure")).assign(replicates=n)
