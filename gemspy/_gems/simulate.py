"""gems' simulator, as a way to build and run a `Model`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from gemspy._api.cohort import Cohort, GemsInputs
from gemspy._api.model import Model
from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, is_number, warn, whole_number
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import OneOrMore, State
from gemspy._basics.states import several, state_code
from gemspy._engine.plan import initial_states
from gemspy._engine.request import FirstStates, Request, Workers
from gemspy._engine.table import simulate
from gemspy._functions.function import arguments_of
from gemspy._gems.cells import law_of
from gemspy._gems.matrices import TransitionStructure, need_matrix
from gemspy._gems.values import Cell, Covariances, Hazards, Matrix, Parameters
from gemspy._laws.march import RESOLUTION
from gemspy._model.population import GivenBaseline
from gemspy._model.timers import Transition
from gemspy._model.uncertainty import MultivariateNormal
from gemspy._workers.parallel import AnyExecutor

#: A from × to table of truth values, pairs of states, or one pair. False marks none.
MarkedCells: TypeAlias = Array | pd.DataFrame | Sequence[Sequence[State] | State] | bool


def simulateCohort(
    transitionFunctions: TransitionStructure,
    parameters: TransitionStructure,
    cohortSize: int = 1000,
    parameterCovariances: TransitionStructure | bool | None = None,
    timeToTransition: MarkedCells | None = None,
    baseline: GivenBaseline | None = None,
    initialState: FirstStates = 1,
    absorbing: OneOrMore[State] | None = None,
    to: float = 100,
    *,
    seed: int | None = None,
    draws: int | None = None,
    report_every: int | None = None,
    sampler_steps: int | None = None,
    workers: int | None = None,
    executor: AnyExecutor | None = None,
    progress: bool | None = None,
) -> Cohort:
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
    Cohort
        Its ``model`` names the parameters by argument and cell, as in ``shape_2_3``.
    """
    hazards = need_matrix(transitionFunctions, Hazards, "transitionFunctions").copy()
    count = len(hazards.states)
    values = need_matrix(parameters, Parameters, "parameters", count).copy()
    values.source, covariances = hazards, None
    if parameterCovariances is not None and parameterCovariances is not False:
        covariances = need_matrix(
            parameterCovariances, Covariances, "parameterCovariances", count
        ).copy()
        covariances.source = values
    resolution = None
    if sampler_steps is not None and is_number(to) and 0 < to < np.inf:
        resolution = to * min(RESOLUTION, 1 / whole_number("sampler_steps", sampler_steps))
    waiting = _waiting_cells(hazards, timeToTransition)
    model = _model(hazards, values, covariances, waiting, absorbing, resolution)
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
    inputs = GemsInputs(
        TransitionStructure(hazards),
        TransitionStructure(values),
        None if covariances is None else TransitionStructure(covariances),
        timeToTransition,
    )
    return Cohort(simulate(unwrap(model), request), model, inputs)


def _model(
    hazards: Hazards,
    values: Parameters,
    covariances: Covariances | None,
    waiting: set[Cell],
    absorbing: object,
    resolution: float | None,
) -> Model:
    named = () if absorbing is None else several(absorbing)
    final = {state_code(hazards.states, state, "absorbing") for state in named}
    filled: list[tuple[Matrix, Cell]] = [(values, cell) for cell in values.cells]
    if covariances is not None:
        filled += [(covariances, cell) for cell, one in covariances.cells.items() if np.any(one)]
    for matrix, cell in filled:
        if cell not in hazards.cells:
            raise GemspyError(
                f"The {matrix.kind.lower()} matrix has values for {hazards.place(cell)}, "
                "which is impossible. Give it a hazard, or set that cell to None."
            )
    transitions, uncertainty = [], []
    parameters: dict[str, Array] = {}
    for cell, hazard in sorted(hazards.cells.items()):
        if cell[0] in final:
            continue
        source, target = cell[0] + 1, cell[1] + 1
        given = values.matched(cell)
        names = {name: f"{name}_{source}_{target}" for name in given}
        parameters |= {names[name]: value for name, value in given.items()}
        transitions.append(
            Transition(source, target, law_of(hazard, names, cell in waiting, resolution))
        )
        covariance = None if covariances is None else covariances.checked(cell, given)
        if covariance is not None:
            uncertainty.append(MultivariateNormal(list(names.values()), covariance))
    return Model(hazards.states, transitions, parameters, uncertainty)


def _waiting_cells(hazards: Hazards, given: MarkedCells | None) -> set[Cell]:
    if given is None or given is False:
        return set()
    count, array = len(hazards.states), np.array(given, dtype=object)
    flags = array.ndim == 2 and all(value in (0, 1) for value in array.flat) and array.size > 0
    if flags and array.shape == (count, count):
        cells = {(int(source), int(target)) for source, target in np.argwhere(array.astype(bool))}
        _check_counted_from_0(hazards, cells)
    elif not flags and (not array.size or (array.shape[-1:] == (2,) and array.ndim <= 2)):
        cells = {hazards.cell(tuple(pair)) for pair in array.reshape(-1, 2)}
    else:
        raise GemspyError(
            f"timeToTransition must be a {count} × {count} array of truth values, or a list of "
            f"(from, to) pairs; got {given!r:.60}."
        )
    for cell in cells:
        # A full array marks impossible and built-in cells too, harmlessly.
        if not flags and cell not in hazards.cells:
            raise GemspyError(f"timeToTransition lists {hazards.place(cell)}, which is impossible.")
    return cells


def _check_counted_from_0(hazards: Hazards, marked: set[Cell]) -> None:
    """Catch R's ``marks[1, 2] <- TRUE``, which in an array marks the move from state 2 to 3."""

    def arguments(cell: Cell) -> set[str]:
        """Those of a cell that could be a waiting time; else a set with ``t``."""
        hazard = hazards.cells.get(cell)
        return set(arguments_of(hazard, "hazard")) if callable(hazard) else {"t"}

    meant = {(source - 1, target - 1) for source, target in marked}
    missed = [cell for cell in meant - marked if "t" not in arguments(cell)]
    if not missed or not meant <= hazards.cells.keys():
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
