"""Choosing a method for a block of cases, and halving its mesh until the answer converges.

The Markov and renewal methods have errors of second order in the cells' width. Their last two
answers are combined by Richardson extrapolation (Brezinski and Zaglia 1991, as cited for ``rex`` in
R's spatstat). The error is estimated from the change between meshes, so it is not a strict bound.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from gemspy._laws.steps import beyond_data_warnings
from gemspy._solver.cases import Cases
from gemspy._solver.chain import solve_chain
from gemspy._solver.convolution import solve_by_convolution
from gemspy._solver.hazards import CaseHazards, TransitionHazard
from gemspy._solver.jump_sums import list_jump_sums
from gemspy._solver.lattice import common_unit, fits_lattice, solve_lattice
from gemspy._solver.limits import refuse
from gemspy._solver.markov import solve_markov
from gemspy._solver.mesh import MAX_BREAKPOINTS, Mesh
from gemspy._solver.questions import Answer, Question
from gemspy._solver.renewal import renewal_mesh_times, solve_renewal
from gemspy._solver.trajectory import StateCondition, StateShares, Trajectory

#: The error that is reported for an exact method.
ROUNDING_ERROR = 1e-12
_FIRST_CELLS = 32
_FIRST_LATTICE_CELLS = 1024
#: Refinement stops at these sizes. The renewal method's time is quadratic in its cells.
_MAX_MARKOV_CELLS = 40_000
_MAX_RENEWAL_CELLS = 4500
_MAX_LATTICE_CELLS = 2**20
_MAX_HALVINGS = 12
_MAX_LATTICE_HALVINGS = 6
#: For the warning that a Cox model is used beyond its data: a smaller share is not at risk, and a
#: state's stays begin when it holds this part of its largest share.
_SHARE_AT_RISK = 1e-6
_FIRST_ARRIVALS = 0.01

_WHY_NO_LATTICE = (
    "and it mixes them with another clock, a fixed time, a reward that reads t, or an "
    "intervention that starts or stops"
)


class _MeshMethod(NamedTuple):
    """A way of solving a continuous-time model, and the meshes that suit it."""

    solve: Callable[[CaseHazards, Mesh, StateCondition | None], Trajectory]
    #: The least number of cells of the first mesh. With 0, it has only the points that are known.
    min_cells: int
    max_cells: int
    max_halvings: int = _MAX_HALVINGS
    #: Whether the error falls regularly, as the square of the cells' width.
    second_order: bool = True
    #: Whether the first mesh gives the answer, but for rounding.
    is_exact: bool = False


def solve_cases(
    cases: Cases, question: Question, condition: StateCondition | None, tolerance: float
) -> tuple[Answer, float]:
    """Answer a question for a block of cases, and estimate the answer's largest relative error.

    With an infinite `tolerance`, only the first mesh is solved.
    """
    prepared = question.prepare(cases, condition)
    if cases.model.chain is not None:
        return solve_chain(cases, prepared, condition), ROUNDING_ERROR
    hazards = CaseHazards(cases, prepared.requirements)
    if hazards.after_first_jumps > hazards.start:
        # What holds at a time includes the moves at that time, even if it is the start.
        earliest = hazards.after_first_jumps
        prepared.requirements.times = np.maximum(prepared.requirements.times, earliest)
        condition = condition and replace(condition, time=max(condition.time, earliest))
    method = _choose_method(hazards)
    times = prepared.requirements.times
    if method.solve is solve_renewal:
        times = renewal_mesh_times(hazards)
    wanted = np.append(times, [condition.time] if condition else [])
    mesh = Mesh.first(hazards, wanted, min_cells=method.min_cells, cox_jumps=method.second_order)
    if method.solve is solve_renewal and mesh.jump_width and len(mesh.times) > method.max_cells:
        # Each jump takes two points.
        refuse(
            f"its Cox models jump at more than {method.max_cells // 2:,} times, {_WHY_NO_LATTICE}"
        )

    def answer_on(mesh: Mesh) -> Answer:
        trajectory = method.solve(hazards, mesh, condition)
        accumulator = prepared.accumulator()
        for shares in chain(trajectory.by_state, trajectory.by_entry):
            accumulator.add(shares)
        answer = accumulator.answer(trajectory.condition_probability, trajectory.incidence)
        if not np.isfinite(answer.values).all():
            refuse("its hazards are too extreme for the solver's arithmetic")
        if mesh.level == 0:
            _warn_beyond_data(hazards, trajectory)
        return answer

    if method.is_exact:
        return answer_on(mesh), ROUNDING_ERROR
    if tolerance == np.inf:
        return answer_on(mesh), np.inf
    return _refine(answer_on, mesh, method, tolerance, is_smooth=hazards.is_smooth)


def _refine(
    answer_on: Callable[[Mesh], Answer],
    mesh: Mesh,
    method: _MeshMethod,
    tolerance: float,
    *,
    is_smooth: bool,
) -> tuple[Answer, float]:
    """Halve the mesh until the estimated error meets the tolerance, or the mesh is too large."""
    coarse = answer_on(mesh)
    previous_best = None
    previous_change = np.inf
    while True:
        mesh = mesh.halved()
        fine = answer_on(mesh)
        change = fine.relative_difference(coarse)
        if method.second_order:
            best = fine.extrapolated(coarse)
            error = _extrapolation_error(best, previous_best, change, is_smooth)
        else:
            # The error is like noise, so one agreement may be luck. Ask for two in a row.
            best = fine
            error = max(change, previous_change / 2)
        at_limit = 2 * len(mesh.times) > method.max_cells or mesh.level >= method.max_halvings
        if error <= tolerance or at_limit:
            return best, max(error, ROUNDING_ERROR)
        coarse = fine
        previous_best = best
        previous_change = change


def _extrapolation_error(
    best: Answer, previous_best: Answer | None, change: float, is_smooth: bool
) -> float:
    """The error of an extrapolated answer, given the `change` between the last two meshes.

    That change overstates the error, and the difference of two extrapolations is sharper. But they
    can agree by luck, above all if a kink falls between points, so the gain is limited.
    """
    if previous_best is None:
        return change
    safety_factor = 1 if is_smooth else 2
    max_gain = 200 if is_smooth else 20
    sharper = safety_factor * best.relative_difference(previous_best)
    return min(change, max(sharper, change / max_gain))


def _choose_method(hazards: CaseHazards) -> _MeshMethod:
    """The quickest method that applies: matrix exponentials, convolution, or renewal equations."""
    transitions = hazards.transitions
    cox_models = [transition for transition in transitions if transition.cox_baseline is not None]
    is_markov = all(transition.is_markov and not transition.atoms for transition in transitions)
    if is_markov and not hazards.requirements.states_by_entry:
        n_jumps = sum(len(transition.breakpoints) for transition in cox_models)
        is_exact = _markov_is_exact(hazards)
        return _MeshMethod(
            solve_markov,
            min_cells=0 if is_exact else _FIRST_CELLS,
            max_cells=_MAX_MARKOV_CELLS + n_jumps,
            is_exact=is_exact,
        )
    if cox_models and hazards.end > hazards.start and fits_lattice(hazards):
        return _convolution_method(hazards)
    for transition in cox_models:
        _check_cox_for_renewal(hazards, transition)
    return _MeshMethod(solve_renewal, min_cells=_FIRST_CELLS, max_cells=_MAX_RENEWAL_CELLS)


def _convolution_method(hazards: CaseHazards) -> _MeshMethod:
    """Convolution on the very times of the moves if that can be, and else on a refined lattice."""
    on_lattice = hazards.only_cox and common_unit(hazards) is not None
    sums = None if on_lattice else list_jump_sums(hazards)

    def solve(hazards: CaseHazards, mesh: Mesh, condition: StateCondition | None) -> Trajectory:
        if sums is None:
            return solve_lattice(hazards, mesh, condition)
        return solve_by_convolution(sums, mesh, condition)

    moves_are_exact = on_lattice or sums is not None
    return _MeshMethod(
        solve,
        min_cells=_FIRST_LATTICE_CELLS,
        max_cells=_MAX_LATTICE_CELLS,
        max_halvings=_MAX_LATTICE_HALVINGS,
        second_order=False,
        is_exact=moves_are_exact and hazards.requirements.constant_in_cells,
    )


def _markov_is_exact(hazards: CaseHazards) -> bool:
    """Whether one mesh through the breakpoints solves a Markov model, but for rounding."""
    for transition in hazards.transitions:
        all_on_mesh = transition.cox_baseline or len(transition.breakpoints) <= MAX_BREAKPOINTS
        if not (transition.is_piecewise_constant and all_on_mesh):
            return False
    # With Cox models alone nobody moves within a cell, so weights may vary there.
    return hazards.requirements.constant_in_cells or hazards.only_cox


def _check_cox_for_renewal(hazards: CaseHazards, arrival: TransitionHazard) -> None:
    """Refuse a Cox transition whose jumps the renewal method cannot pass on to the next state."""
    place = arrival.timer.place
    onward = hazards.out_of.get(arrival.timer.target, [])
    from_later_state = not set(arrival.timer.sources).isdisjoint(hazards.later_states)
    if onward and arrival.origin is None and from_later_state:
        refuse(f"the {place} is a Cox model between later states, {_WHY_NO_LATTICE}")
    for departure in onward:
        if not departure.cox_baseline or departure.origin is None:
            continue
        # Somebody who arrives at a jump must not be at risk of another jump at the same time.
        arrivals = arrival.breakpoint_times(hazards.initial_entry)
        positions = np.searchsorted(departure.breakpoints, arrivals, "right")
        next_jumps = np.append(departure.breakpoints, np.inf)[positions]
        if np.any(next_jumps - arrivals <= departure.cox_baseline.tie_tolerance):
            refuse(f"the {place} and the {departure.timer.place} jump together, {_WHY_NO_LATTICE}")


def _warn_beyond_data(hazards: CaseHazards, trajectory: Trajectory) -> None:
    """Note a warning for each Cox model that people are at risk of outside its data's range."""
    for transition in hazards.transitions:
        if transition.cox_baseline:
            clock_range = partial(_clock_range_at_risk, hazards, transition, trajectory.by_state)
            for text in beyond_data_warnings(
                transition.timer.law, transition.timer.place, clock_range
            ):
                hazards.cases.record.add_warning(text)


def _clock_range_at_risk(
    hazards: CaseHazards, transition: TransitionHazard, by_state: list[StateShares]
) -> tuple[float, float]:
    """The least and the greatest reading of a transition's clock at which people are at risk."""
    least = np.inf
    greatest = -np.inf
    for shares in by_state:
        if shares.state not in transition.timer.sources:
            continue
        present = shares.at_start[0].max(axis=1)
        occupied = np.flatnonzero(present > _SHARE_AT_RISK)
        if not len(occupied):
            continue
        if transition.origin is not None:
            first_time = shares.cell_start[0, occupied[0]]
        elif shares.state == hazards.initial:
            first_time = hazards.initial_entry
        else:
            # The very first to arrive are too few to matter.
            first_time = shares.cell_start[0, np.argmax(present > _FIRST_ARRIVALS * present.max())]
        origin = np.array([first_time]) if transition.origin is None else transition.origin
        least = min(least, first_time - origin.max())
        greatest = max(greatest, shares.cell_end[0, occupied[-1]] - origin.min())
    return least, greatest
