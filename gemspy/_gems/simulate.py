"""gems' simulator, as a way to build and run a `Model`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from gemspy._api.cohort import Cohort, GemsInputs
from gemspy._api.model import Model
from gemspy._basics.arrays import Array, Times
from gemspy._basics.checks import GemspyError, is_number, warn, whole_number
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import OneOrMore, State
from gemspy._basics.states import several, state_code
from gemspy._engine.plan import initial_states
from gemspy._engine.request import FirstStates, Request, Workers
from gemspy._engine.table import simulate
from gemspy._functions.function import arguments_of
from gemspy._gems.cells import cell_timing
from gemspy._gems.matrices import TransitionStructure, checked_matrix
from gemspy._gems.matrix_values import (
    Cell,
    CovarianceMatrix,
    GemsMatrix,
    HazardMatrix,
    ParameterMatrix,
)
from gemspy._laws.tolerances import RESOLUTION
from gemspy._model.population import GivenBaseline
from gemspy._model.timers import Transition
from gemspy._model.uncertainty import MultivariateNormal
from gemspy._workers.parallel import AnyExecutor

#: A from × to table of truth values, pairs of states, or one pair. False marks none.
MarkedCells: TypeAlias = Array | pd.DataFrame | Sequence[Sequence[State] | State] | bool
#: gems' default for ``sampler.steps``.
_GEMS_STEPS = 1000


@entry_point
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
        The horizon, at which everybody who is not yet absorbed is censored.
    seed, draws, workers, executor, progress : optional
        As for `Model.simulate`.
    report_every : int, optional
        If given, a progress bar is shown.
    sampler_steps : int, optional
        The number of times in ``t`` for a hazard whose value at one time depends on the other
        times; by default 1,000, as in gems. A hazard that is called person by person is read at
        least this many times up to the horizon.

    Returns
    -------
    Cohort
        Its ``model`` names the parameters by argument and cell, as in ``shape_2_3``.

    Notes
    -----
    The arguments are those of the R package gems (Blaser et al. 2015, Journal of Statistical
    Software 64(10)). Each possible transition becomes a `Transition` on the reset clock, and each
    covariance matrix a `MultivariateNormal`.

    Examples
    --------
    >>> import gemspy as gp
    >>> hazards = gp.generateHazardMatrix(["alive", "dead"])
    >>> hazards[1, 2] = "Exponential"
    >>> parameters = gp.generateParameterMatrix(hazards)
    >>> parameters[1, 2] = {"rate": 0.1}
    >>> cohort = gp.simulateCohort(hazards, parameters, cohortSize=1000, to=10, seed=1)
    >>> dead = gp.transitionProbabilities(cohort, times=10).probabilities["dead"]
    >>> round(dead.item(), 1)  # 1 - exp(-1) is 0.63
    0.6
    """
    hazards, values, covariances = _copied_matrices(
        transitionFunctions, parameters, parameterCovariances
    )
    resolution = None
    if sampler_steps is not None and is_number(to) and 0 < to < np.inf:
        resolution = to * min(RESOLUTION, 1 / whole_number("sampler_steps", sampler_steps))
    model = _build_model(
        hazards,
        values,
        covariances,
        waiting_time_cells=_waiting_time_cells(hazards, timeToTransition),
        absorbing=absorbing,
        resolution=resolution,
        time_grid=_time_grid(to, sampler_steps),
    )
    n = whole_number("cohortSize", cohortSize)
    # The run checks this too, but its message would not use gems' name for the argument.
    initial_states(unwrap(model), initialState, n, "initialState")
    if progress is None and report_every is not None:
        progress = bool(whole_number("report_every", report_every, least=0))
    request = Request(
        n=n,
        to=to,
        seed=seed,
        baseline=baseline,
        initial_state=initialState,
        draws=draws,
        workers=Workers(count=workers, executor=executor, progress=progress),
    )
    inputs = GemsInputs(
        transitionFunctions=TransitionStructure(hazards),
        parameters=TransitionStructure(values),
        parameterCovariances=None if covariances is None else TransitionStructure(covariances),
        timeToTransition=timeToTransition,
    )
    return Cohort(simulate(unwrap(model), request), model, inputs)


def _time_grid(to: object, sampler_steps: int | None) -> Times | None:
    """The times that gems passes to a hazard; None if there is no horizon to divide."""
    if not is_number(to) or not 0 < to < np.inf:
        return None
    steps = _GEMS_STEPS if sampler_steps is None else whole_number("sampler_steps", sampler_steps)
    return np.linspace(0, to, max(steps, 2))


def _copied_matrices(
    given_hazards: object, given_values: object, given_covariances: object
) -> tuple[HazardMatrix, ParameterMatrix, CovarianceMatrix | None]:
    """Checked copies of the three matrices, linked to each other and not to the user's own."""
    hazards = checked_matrix(given_hazards, HazardMatrix, "transitionFunctions").copy()
    n_states = len(hazards.states)
    values = checked_matrix(given_values, ParameterMatrix, "parameters", n_states).copy()
    values.source = hazards
    if given_covariances is None or given_covariances is False:
        return hazards, values, None
    covariances = checked_matrix(
        given_covariances, CovarianceMatrix, "parameterCovariances", n_states
    ).copy()
    covariances.source = values
    return hazards, values, covariances


def _build_model(
    hazards: HazardMatrix,
    values: ParameterMatrix,
    covariances: CovarianceMatrix | None,
    *,
    waiting_time_cells: set[Cell],
    absorbing: object,
    resolution: float | None,
    time_grid: Times | None,
) -> Model:
    """A model with a transition for each possible cell that does not leave an absorbing state."""
    absorbing_states = () if absorbing is None else several(absorbing)
    absorbing_codes = {state_code(hazards.states, state, "absorbing") for state in absorbing_states}
    _check_cells_are_possible(values, values.cells, hazards)
    if covariances is not None:
        nonzero = [cell for cell, matrix in covariances.cells.items() if np.any(matrix)]
        _check_cells_are_possible(covariances, nonzero, hazards)
    transitions = []
    uncertainty = []
    parameters: dict[str, Array] = {}
    for cell, hazard in sorted(hazards.cells.items()):
        if cell[0] in absorbing_codes:
            continue
        source, target = _numbered_from_1(cell)
        arguments = values.matched(cell)
        names = {argument: f"{argument}_{source}_{target}" for argument in arguments}
        parameters |= {names[argument]: value for argument, value in arguments.items()}
        timing = cell_timing(
            hazard,
            names,
            waiting_time=cell in waiting_time_cells,
            resolution=resolution,
            time_grid=time_grid,
        )
        transitions.append(Transition(source, target, timing))
        covariance = None if covariances is None else covariances.checked(cell, arguments)
        if covariance is not None:
            uncertainty.append(MultivariateNormal(list(names.values()), covariance))
    return Model(hazards.states, transitions, parameters, uncertainty)


def _numbered_from_1(cell: Cell) -> tuple[int, int]:
    return cell[0] + 1, cell[1] + 1


def _check_cells_are_possible(
    matrix: GemsMatrix, filled: Iterable[Cell], hazards: HazardMatrix
) -> None:
    """Refuse parameters or covariances for a transition that has no hazard."""
    for cell in filled:
        if cell not in hazards.cells:
            raise GemspyError(
                f"The {matrix.kind.lower()} matrix has values for {hazards.place(cell)}, "
                "which is impossible. Give it a hazard, or set that cell to None."
            )


def _waiting_time_cells(hazards: HazardMatrix, given: MarkedCells | None) -> set[Cell]:
    """The cells that ``timeToTransition`` marks, as an array of truth values or as pairs."""
    if given is None or given is False:
        return set()
    n_states = len(hazards.states)
    array = np.array(given, dtype=object)
    is_mask = array.ndim == 2 and array.size > 0 and all(value in (0, 1) for value in array.flat)
    if is_mask and array.shape == (n_states, n_states):
        # A full array may mark impossible and built-in cells too, which does no harm.
        cells = {(int(source), int(target)) for source, target in np.argwhere(array.astype(bool))}
        _check_counted_from_0(hazards, cells)
        return cells
    is_pairs = not array.size or (array.ndim in (1, 2) and array.shape[-1] == 2)
    if is_mask or not is_pairs:
        raise GemspyError(
            f"timeToTransition must be a {n_states} × {n_states} array of truth values, or a list "
            f"of (from, to) pairs; got {given!r:.60}."
        )
    cells = {hazards.cell(tuple(pair)) for pair in array.reshape(-1, 2)}
    for cell in cells:
        if cell not in hazards.cells:
            raise GemspyError(f"timeToTransition lists {hazards.place(cell)}, which is impossible.")
    return cells


def _check_counted_from_0(hazards: HazardMatrix, marked: set[Cell]) -> None:
    """Catch R's ``marks[1, 2] <- TRUE``, which in an array marks the move from state 2 to 3.

    The sign of that mistake is an unmarked function without ``t``, which looks like a waiting
    time, one row up and one column left of a mark.
    """

    def asks_for(name: str, cell: Cell) -> bool:
        """Whether a cell takes an argument. Whatever is no function counts as a hazard of t."""
        hazard = hazards.cells.get(cell)
        return name in arguments_of(hazard, "hazard") if callable(hazard) else name == "t"

    meant_in_r = {(source - 1, target - 1) for source, target in marked}
    missed = [cell for cell in meant_in_r - marked if not asks_for("t", cell)]
    if not missed or not meant_in_r <= hazards.cells.keys():
        return
    as_read = sorted(map(_numbered_from_1, marked))
    in_r = sorted(map(_numbered_from_1, meant_in_r))
    message = (
        f"An array counts from 0, so timeToTransition marks the moves {as_read}, while R would "
        f"read it as {in_r}. Say which: timeToTransition={in_r} or timeToTransition={as_read}."
    )
    if any(asks_for("t", cell) for cell in marked):
        raise GemspyError(message)
    if any(asks_for("rng", cell) for cell in missed):
        warn(message)
