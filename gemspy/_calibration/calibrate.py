"""`calibrate`, which sets up a problem and hands it to a method."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from gemspy._api.model import Model
from gemspy._basics.checks import GemspyError, one_of, whole_number
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import FilePath, Table
from gemspy._calibration import abc, emulator, optimize
from gemspy._calibration.checkpoint import Checkpoint, Settings
from gemspy._calibration.problem import (
    Found,
    Problem,
    Simulator,
    Summarize,
    read_priors,
    read_targets,
    without_uncertainty_of,
)
from gemspy._calibration.result import CHECKS, Calibration
from gemspy._engine.plan import make_plan
from gemspy._engine.request import ONE_THREAD, FirstStates, GivenTimes, Request, Workers
from gemspy._engine.run import require_room
from gemspy._laws.distributions import GivenDistribution
from gemspy._model.population import GivenBaseline
from gemspy._random.keys import choose_seed
from gemspy._workers.memory import require_memory
from gemspy._workers.parallel import AnyExecutor, Progress

#: The default number of simulations: a base, and so many more for each parameter.
_BUDGETS = {"optimize": (200, 150), "abc": (2000, 1000), "emulator": (150, 90)}


def calibrate(
    model: Model,
    targets: Table,
    summarize: Summarize,
    priors: Mapping[str, GivenDistribution] | Table,
    method: str = "emulator",
    n: int = 100_000,
    *,
    to: float = np.inf,
    seed: int | None = None,
    baseline: GivenBaseline | None = None,
    initial_state: FirstStates | None = None,
    elapsed: GivenTimes | None = None,
    start: GivenTimes | None = None,
    simulations: int | None = None,
    loss: optimize.Loss | None = None,
    checkpoint: FilePath | None = None,
    workers: int | None = None,
    executor: AnyExecutor | None = None,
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
        From parameters to ``scipy.stats`` distributions; or a table of ``name``, ``lower``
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
    targets, beliefs, n = read_targets(targets), read_priors(priors, model), whole_number("n", n)
    budget = base + each * len(beliefs)
    if simulations is not None:
        budget = whole_number("simulations", simulations, 30)
        size = budget * (400 + 64 * (len(beliefs) + len(targets)))
        require_memory(size, f"simulations={budget:,}", "Ask for fewer.")
    model, notes = without_uncertainty_of(model, set(beliefs)), Checkpoint(checkpoint)
    seed = choose_seed(notes.header.get("seed") if seed is None else seed)
    request = Request(n, to, seed, baseline, initial_state, elapsed, start, workers=ONE_THREAD)
    require_room(n)
    make_plan(unwrap(model), request)  # Its errors are not those of one set of parameters.
    simulator = Simulator(model, request, summarize, targets.index)
    names = list(map(str, targets.index))
    notes.begin(Settings(seed=seed, n=n, parameters=list(beliefs), targets=names), simulator)
    # Threads gain nothing on small simulations.
    where = Workers(workers or (None if n >= 50_000 or executor else 1), executor)
    with Progress(budget + CHECKS, "simulations", progress) as bar:
        problem = Problem(simulator, targets, beliefs, seed, where, notes, bar)
        return Calibration(problem, method, _search(problem, method, budget, loss))


def _search(problem: Problem, method: str, budget: int, loss: optimize.Loss | None) -> Found:
    if method == "optimize":
        return optimize.best_fit(problem, budget, loss)
    return (abc.sequential_abc if method == "abc" else emulator.emulated_posterior)(problem, budget)
