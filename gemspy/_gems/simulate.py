"""gems' simulator, as a way to build and run a `Model`."""

from typing import Any

import numpy as np

from gemspy._basics.checks import GemspyError, is_number, warn, whole_number
from gemspy._basics.fronts import unwrap
from gemspy._basics.states import several, state_code
from gemspy._engine.plan import initial_states
from gemspy._engine.request import Request, Workers
from gemspy._engine.table import simulate
from gemspy._fronts.cohort import ArtCohort, GemsInputs
from gemspy._fronts.model import Model
from gemspy._functions.function import arguments_of
from gemspy._gems.cells import law_of, matched_parameters
from gemspy._gems.matrices import (
    COVARIANCES,
    HAZARDS,
    PARAMETERS,
    Cell,
    TransitionStructure,
    need_matrix,
)
from gemspy._laws.march import RESOLUTION
from gemspy._model.timers import Transition
from gemspy._model.uncertainty import MultivariateNormal


def simulateCohort(
    transitionFunctions: TransitionStructure,
    parameters: TransitionStructure,
    cohortSize: int = 1000,
    parameterCovariances: TransitionStructure | bool | None = None,
    timeToTransition: Any = None,
    baseline: Any = None,
    initialState: Any = 1,
    absorbing: Any = None,
    to: float = 100,
    *,
    seed: int | None = None,
    draws: int | None = None,
    report_every: int | None = None,
    sampler_steps: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> ArtCohort:
    """Simulate a cohort from gems' matrices.

    Parameters
    ----------
    transitionFunctions, parameters : TransitionStructure
        The hazard matrix and the parameter matrix.
    cohortSize : int, default 1000
        The number of people.
    parameterCovariances : TransitionStructure, optional
        Makes each transition's parameters multivariate normal. False also means none.
    timeToTransition : boolean array or list of (from, to), optional
        The transitions whose functions return the waiting time itself, drawn from ``rng``. Pairs
        count states from 1, and an array counts its rows and columns from 0.
    baseline : DataFrame, dict or 2-D array, optional
        Covariates, with a row per person.
    initialState : state or sequence of states, default 1
        For everybody, or for each person.
    absorbing : state or list of states, optional
        Nobody leaves these, nor any state without an exit.
    to : float, default 100
        The horizon.
    seed, draws, workers, executor, progress : optional
        As for `Model.simulate`.
    report_every : int, optional
        If given, a progress bar is shown.
    sampler_steps : int, optional
        A hazard function that is called person by person is read at least this many times up to
        the horizon.

    Returns
    -------
    ArtCohort
        Its ``model`` names the parameters by argument and cell, as in ``shape_2_3``.
    """
    hazards = need_matrix(transitionFunctions, HAZARDS, "transitionFunctions").copy()
    count = len(hazards._states)
    values = need_matrix(parameters, PARAMETERS, "parameters", count).copy()
    values._source, covariances = hazards, None
    if parameterCovariances is not None and parameterCovariances is not False:
        covariances = need_matrix(
            parameterCovariances, COVARIANCES, "parameterCovariances", count
        ).copy()
        covariances._source = values
    resolution = None
    if sampler_steps is not None and is_number(to) and 0 < to < np.inf:
        resolution = to * min(RESOLUTION, 1 / whole_number("sampler_steps", sampler_steps))
    final = [] if absorbing is None else several(absorbing)
    model = _model(
        hazards,
        values,
        covariances,
        _waiting_cells(hazards, timeToTransition),
        {state_code(hazards._states, state, "absorbing") for state in final},
        resolution,
    )
    n = whole_number("cohortSize", cohortSize)
    initial_states(unwrap(model), initialState, n, "initialState")
    if progress is None and report_every is not None:
        progress = bool(whole_number("report_every", report_every, 0))
    request = Request(
        n,
        to,
        seed,
        baseline,
        initialState,
        draws=draws,
        workers=Workers(workers, executor, progress),
    )
    inputs = GemsInputs(hazards, values, covariances, timeToTransition)
    return ArtCohort(simulate(unwrap(model), request), model, inputs)


def _model(
    hazards: TransitionStructure,
    values: TransitionStructure,
    covariances: TransitionStructure | None,
    waiting: set[Cell],
    absorbing: set[int],
    resolution: float | None,
) -> Model:
    for matrix in filter(None, (values, covariances)):
        for cell in matrix._cells.keys() - hazards._cells.keys():
            if matrix is values or np.any(matrix._cells[cell]):
                raise GemspyError(
                    f"The {matrix._kind.lower()} matrix has values for {hazards._place(cell)}, "
                    "which is impossible. Give it a hazard, or set that cell to None."
                )
    transitions, uncertainty = [], []
    parameters: dict[str, Any] = {}
    for cell, hazard in sorted(hazards._cells.items()):
        if cell[0] in absorbing:
            continue
        source, target = cell[0] + 1, cell[1] + 1
        given = matched_parameters(hazard, values._cells.get(cell), hazards._place(cell))
        names = {name: f"{name}_{source}_{target}" for name in given}
        parameters |= {names[name]: value for name, value in given.items()}
        transitions.append(
            Transition(source, target, law_of(hazard, names, cell in waiting, resolution))
        )
        covariance = (
            None
            if covariances is None
            else covariances._covariance(cell, given, values._cells.get(cell))
        )
        if covariance is not None:
            uncertainty.append(MultivariateNormal(list(names.values()), covariance))
    return Model(hazards._states, transitions, parameters, uncertainty)


def _waiting_cells(hazards: TransitionStructure, given: Any) -> set[Cell]:
    if given is None or given is False:
        return set()
    count, array = len(hazards._states), np.array(given, dtype=object)
    flags = array.ndim == 2 and all(value in (0, 1) for value in array.flat) and array.size > 0
    if flags and array.shape == (count, count):
        cells = {(int(source), int(target)) for source, target in np.argwhere(array.astype(bool))}
        _check_counted_from_0(hazards, cells)
    elif not flags and (not array.size or (array.shape[-1:] == (2,) and array.ndim <= 2)):
        cells = {hazards._cell(tuple(pair)) for pair in array.reshape(-1, 2)}
    else:
        raise GemspyError(
            f"timeToTransition must be a {count} × {count} array of truth values, or a list of "
            f"(from, to) pairs; got {given!r:.60}."
        )
    for cell in cells:
        # A full array marks impossible and built-in cells too, harmlessly.
        if not flags and cell not in hazards._cells:
            raise GemspyError(
                f"timeToTransition lists {hazards._place(cell)}, which is impossible."
            )
    return cells


def _check_counted_from_0(hazards: TransitionStructure, marked: set[Cell]) -> None:
    """Catch R's ``marks[1, 2] <- TRUE``, which in an array marks the move from state 2 to 3."""

    def arguments(cell: Cell) -> set[str]:
        """Those of a cell that could be a waiting time; else a set with ``t``."""
        hazard = hazards._cells.get(cell)
        return set(arguments_of(hazard, "hazard")) if callable(hazard) else {"t"}

    meant = {(source - 1, target - 1) for source, target in marked}
    missed = [cell for cell in meant - marked if "t" not in arguments(cell)]
    if not missed or not meant <= hazards._cells.keys():
        return
    as_read, in_r = (sorted((i + 1, j + 1) for i, j in cells) for cells in (marked, meant))
    message = (
        f"An array counts from 0, so timeToTransition marks the moves {as_read}, while R would "
        f"read it as {in_r}. Say which: timeToTransition={in_r} or timeToTransition={as_read}."
    )
    if any("t" in arguments(cell) for cell in marked):
        raise GemspyError(message)
    if any("rng" in arguments(cell) for cell in missed):
        warn(message)
