"""`calibrate`, which sets up a problem and hands it to a method."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from gemspy._api.model import Model
from gemspy._basics.checks import GemspyError, one_of, whole_number
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import FilePath, Table
from gemspy._calibration import abc, emulator, optimize
from gemspy._calibration.checkpoint import CheckpointSettings, open_checkpoint
from gemspy._calibration.diagnostics import N_CHECK_SIMULATIONS
from gemspy._calibration.inputs import read_priors, read_targets, without_uncertainty_of
from gemspy._calibration.problem import CalibrationProblem
from gemspy._calibration.result import Calibration
from gemspy._calibration.simulator import Simulator, Summarize
from gemspy._engine.plan import make_plan
from gemspy._engine.request import ONE_THREAD, FirstStates, GivenTimes, Request, Workers
from gemspy._engine.run import require_cohort_memory
from gemspy._laws.distributions import GivenDistribution
from gemspy._model.population import GivenBaseline
from gemspy._random.keys import choose_seed
from gemspy._workers.memory import require_memory
from gemspy._workers.parallel import AnyExecutor, Progress

#: The default number of simulations: a base, and so many more for each parameter.
_DEFAULT_SIMULATIONS = {"optimize": (200, 150), "abc": (2000, 1000), "emulator": (150, 90)}
_MIN_SIMULATIONS = 30
#: The memory to allow for remembering a simulation, and for each of its parameters and figures.
_BYTES_PER_RUN = 400
_BYTES_PER_NUMBER = 64
#: Threads gain nothing on simulations of fewer people.
_MIN_PEOPLE_FOR_THREADS = 50_000


@entry_point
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
        The model whose parameters are sought.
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

    Notes
    -----
    ``"emulator"`` fits a polynomial ridge regression to five waves of simulations, adds its
    cross-validated error to the targets' variance, and samples the posterior with emcee.
    ``"abc"`` is adaptive multiple importance sampling (Cornuet, Marin, Mira and Robert 2012), with
    a normal kernel that narrows to the targets' ``se``. ``"optimize"`` is a local search with the
    same seed for every simulation, and its posterior takes the figures as linear in the parameters.

    Up to 50 further simulations check the result. There is a warning if the search has not
    converged, if a target is missed, or if a parameter is not identified.

    Examples
    --------
    A survival of 37% at five years implies a constant hazard of about 0.2.

    >>> import gemspy as gp
    >>> import pandas as pd
    >>> from scipy import stats
    >>> death = gp.Transition("alive", "dead", gp.Exponential("rate"))
    >>> model = gp.Model(["alive", "dead"], [death], parameters={"rate": 0.1})
    >>> targets = pd.DataFrame({"value": [0.37], "se": [0.02]}, index=["alive"])
    >>> def at_five_years(cohort):
    ...     return cohort.transition_probabilities([5]).probabilities.loc[5]
    >>> priors = {"rate": stats.uniform(0.05, 0.45)}
    >>> result = gp.calibrate(model, targets, at_five_years, priors, "optimize", n=2_000, seed=1)
    >>> round(result.parameters["rate"], 1)
    0.2
    """
    if not isinstance(model, Model) or not callable(summarize):
        raise GemspyError("calibrate takes a Model, targets, a function of a cohort, and priors.")
    method = one_of("method", method, list(_DEFAULT_SIMULATIONS))
    if loss is not None and method != "optimize":
        raise GemspyError(
            'loss= is for method="optimize"; the others use the targets\' likelihood.'
        )
    targets = read_targets(targets)
    distributions = read_priors(priors, model)
    n = whole_number("n", n)
    max_simulations = _max_simulations(simulations, method, len(distributions), len(targets))
    model = without_uncertainty_of(model, set(distributions))
    with open_checkpoint(checkpoint) as saved_runs:
        seed = choose_seed(saved_runs.seed if seed is None else seed)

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
        require_cohort_memory(n)
        # A bad argument is raised here. In the search it would count as a failed simulation.
        make_plan(unwrap(model), request)
        simulator = Simulator(
            model=model, request=request, summarize=summarize, target_names=targets.index
        )
        settings = CheckpointSettings(
            seed=seed, n=n, parameters=list(distributions), targets=list(map(str, targets.index))
        )
        saved_runs.begin(settings, simulator)

        default_workers = None if n >= _MIN_PEOPLE_FOR_THREADS or executor else 1
        with Progress(max_simulations + N_CHECK_SIMULATIONS, "simulations", progress) as bar:
            problem = CalibrationProblem(
                simulator=simulator,
                targets=targets,
                priors=distributions,
                seed=seed,
                workers=Workers(count=workers or default_workers, executor=executor),
                checkpoint=saved_runs,
                progress=bar,
            )
            if method == "optimize":
                found = optimize.best_fit(problem, max_simulations, loss)
            elif method == "abc":
                found = abc.sequential_abc(problem, max_simulations)
            else:
                found = emulator.emulated_posterior(problem, max_simulations)
            return Calibration(problem, method, found)


def _max_simulations(given: int | None, method: str, n_parameters: int, n_targets: int) -> int:
    """The most simulations that the search may run: the user's number, or the method's default."""
    if given is None:
        base, per_parameter = _DEFAULT_SIMULATIONS[method]
        return base + per_parameter * n_parameters
    count = whole_number("simulations", given, _MIN_SIMULATIONS)
    n_bytes = count * (_BYTES_PER_RUN + _BYTES_PER_NUMBER * (n_parameters + n_targets))
    require_memory(n_bytes, f"simulations={count:,}", "Ask for fewer.")
    return count
