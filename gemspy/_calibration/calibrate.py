"""`calibrate`, and its result."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gemspy._basics.checks import GemspyError, one_of, whole_number
from gemspy._basics.fronts import unwrap
from gemspy._calibration import abc, emulator, optimize
from gemspy._calibration.checkpoint import Checkpoint
from gemspy._calibration.problem import (
    Found,
    Problem,
    Simulator,
    read_priors,
    read_targets,
    without_uncertainty_of,
)
from gemspy._calibration.result import Calibration
from gemspy._engine.plan import make_plan
from gemspy._engine.request import ONE_THREAD, Request, Workers
from gemspy._fronts.model import Model
from gemspy._random.keys import choose_seed
from gemspy._workers.parallel import Progress

#: The default number of simulations: a base, and so many more for each parameter.
_BUDGETS = {"optimize": (200, 150), "abc": (2000, 1000), "emulator": (150, 90)}


def calibrate(
    model: Model,
    targets: Any,
    summarize: Callable[..., Any],
    priors: Any,
    method: str = "emulator",
    n: int = 100_000,
    *,
    to: float = np.inf,
    seed: int | None = None,
    baseline: Any = None,
    initial_state: Any = None,
    elapsed: Any = None,
    start: Any = None,
    simulations: int | None = None,
    loss: Callable[..., Any] | None = None,
    checkpoint: Any = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Calibration:
    """Find the parameters under which a model gives figures that were observed.

    The targets are taken as independent and normal.

    Parameters
    ----------
    model : Model
        Any model.
    targets : DataFrame or path
        Columns ``value`` and ``se``, with names as the index or in a column ``name``.
    summarize : function
        From a cohort to those names' values, as a dict, a Series or a table of estimates.
    priors : dict, DataFrame or path
        From parameters to frozen ``scipy.stats`` distributions; or a table of ``name``, ``lower``
        and ``upper``, for uniform ones.
    method : {"emulator", "abc", "optimize"}, default "emulator"
        MCMC on a surrogate, which needs the fewest simulations; sequential approximate Bayesian
        computation, which needs no smoothness; or the best fit on fixed random numbers.
    n : int, default 100,000
        The people in each simulation. Their Monte Carlo error should be below the targets' ``se``.
    to, seed, baseline, initial_state, elapsed, start, workers, executor, progress
        As for `Model.simulate`. Whole simulations run side by side.
    simulations : int, optional
        The most to run in the search; by default in proportion to the number of parameters.
    loss : function, optional
        For ``"optimize"``, in place of weighted least squares: from the simulated values, as a
        Series, and the table of targets, to a number.
    checkpoint : path, optional
        A file in which each simulation is noted. The same call resumes from it.

    Returns
    -------
    Calibration
    """
    if not isinstance(model, Model) or not callable(summarize):
        raise GemspyError("calibrate takes a Model, targets, a function of a cohort, and priors.")
    base, each = _BUDGETS[one_of("method", method, list(_BUDGETS))]
    if loss is not None and method != "optimize":
        raise GemspyError(
            'loss= is for method="optimize"; the others use the targets\' likelihood.'
        )
    targets, priors, n = read_targets(targets), read_priors(priors, model), whole_number("n", n)
    budget = (
        base + each * len(priors)
        if simulations is None
        else whole_number("simulations", simulations, 30)
    )
    model, notes = without_uncertainty_of(model, set(priors)), Checkpoint(checkpoint)
    seed = choose_seed(notes.header.get("seed") if seed is None else seed)
    request = Request(n, to, seed, baseline, initial_state, elapsed, start, workers=ONE_THREAD)
    make_plan(unwrap(model), request)  # Its errors are not those of one set of parameters.
    simulator = Simulator(model, request, summarize, targets.index)
    settings = {
        "seed": seed,
        "n": n,
        "parameters": list(priors),
        "targets": list(map(str, targets.index)),
    }
    notes.begin(settings, simulator)
    # Threads gain nothing on small simulations.
    where = Workers(workers or (None if n >= 50_000 or executor else 1), executor)
    with Progress(budget + Calibration._CHECKS, "simulations", progress) as bar:
        problem = Problem(simulator, targets, priors, seed, where, notes, bar)
        return Calibration(problem, method, _search(problem, method, budget, loss))


def _search(problem: Problem, method: str, budget: int, loss: Callable[..., Any] | None) -> Found:
    if method == "optimize":
        return optimize.best_fit(problem, budget, loss)
    return (abc.sequential_abc if method == "abc" else emulator.emulated_posterior)(problem, budget)
