"""Choosing a method, and halving its mesh until the answer settles."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gemspy._laws.steps import beyond_data
from gemspy._solver.cases import Cases
from gemspy._solver.chain import solve_chain
from gemspy._solver.course import Answer, Condition, Question, Solved, Stays
from gemspy._solver.lattice import fits_lattice, solve_lattice
from gemspy._solver.limits import refuse
from gemspy._solver.markov import solve_markov
from gemspy._solver.mesh import MOST_BREAKS, Mesh
from gemspy._solver.profile import Exit, Profile
from gemspy._solver.renewal import solve_renewal

ROUNDING = 1e-12
_MOST_RENEWAL_CELLS = 4500


class _Method(NamedTuple):
    solve: Callable[[Profile, Mesh, Condition | None], Solved]
    #: The cells of its first mesh, or 0 if it is exact; and the most that it takes.
    cells: int
    most_cells: int
    #: Whether its error falls smoothly as the square of the cells' width.
    regular: bool = True


def solve_cases(
    cases: Cases, question: Question, condition: Condition | None, tolerance: float
) -> tuple[Answer, float]:
    """The answer, and an estimate of its largest error."""
    reading = question.reading(cases, condition)
    if cases.model.chain is not None:
        return solve_chain(cases, reading, condition), ROUNDING
    profile = Profile(cases, reading.needs)
    method = _method(profile)
    wanted = np.append(reading.needs.times, [condition.time] if condition else [])
    mesh = Mesh.of(profile, wanted, cells=method.cells, jumps=method.regular)
    if method.solve is solve_renewal and mesh.instant and len(mesh.times) > method.most_cells:
        refuse(f"its Cox models jump at more than {method.most_cells // 2:,} times, {_MIXED}")

    def solved(mesh: Mesh) -> Answer:
        course, tally = method.solve(profile, mesh, condition), reading.tally()
        for each in (course.stays, course.by_entry):
            for stays in each:
                tally.add(stays)
        answer = tally.answer(course.weight, course.ever)
        if not np.isfinite(answer.values).all():
            refuse("its hazards are too extreme for the solver's arithmetic")
        for way in (way for way in profile.ways if way.steps and not mesh.level):
            readings = partial(_readings, profile, way, course.stays)
            for warning in beyond_data(way.timer.law, way.timer.place, readings):
                cases.findings.note(warning)
        return answer

    coarse, earlier, before = solved(mesh), None, np.inf
    if not method.cells or tolerance == np.inf:
        return coarse, tolerance if method.cells else ROUNDING
    while True:
        mesh = mesh.halved()
        fine = solved(mesh)
        best, error = fine.extrapolated(coarse) if method.regular else fine, fine.gap(coarse)
        if earlier is not None and method.regular:
            # Two extrapolations can agree by luck where a kink falls between points. Then take
            # twice the change, and never far below the plain estimate.
            caution, least = (1, error / 200) if profile.smooth else (2, error / 20)
            error = min(error, max(caution * best.gap(earlier), least))
        elif not method.regular:  # Its errors are noise, so one agreement may be luck.
            error, before = max(error, before / 2), error
        last = 2 * len(mesh.times) > method.most_cells or mesh.level >= (
            12 if method.regular else 6
        )
        if error <= tolerance or last:
            return best, max(error, ROUNDING)
        coarse, earlier = fine, best


_MIXED = (
    "and it mixes them with another clock, a fixed time, a reward that reads t, or an "
    "intervention that starts or stops"
)


def _method(profile: Profile) -> _Method:
    ways, needs = profile.ways, profile.needs
    cox = [way for way in ways if way.steps is not None]
    if not needs.timed and all(way.markov and not way.atoms for way in ways):
        known = all(way.stepped and (way.steps or len(way.breaks) <= MOST_BREAKS) for way in ways)
        exact = known and (needs.level or len(cox) == len(ways))
        return _Method(solve_markov, 0 if exact else 32, 40_000 + sum(len(w.breaks) for w in cox))
    if cox and profile.end > profile.start and fits_lattice(profile):
        return _Method(solve_lattice, 1024, 2**20, regular=False)
    for arrival in cox:
        onward = profile.exits.get(arrival.timer.target, [])
        if onward and arrival.origin is None and set(arrival.timer.sources) & {*profile.later}:
            refuse(f"the {arrival.timer.place} is a Cox model between later states, {_MIXED}")
        for way in (way for way in onward if way.steps and way.origin is not None):
            # Nobody may find a jump of their own time still to come.
            ends = arrival.breaks + (profile.entered if arrival.origin is None else 0)
            after = np.append(way.breaks, np.inf)[np.searchsorted(way.breaks, ends, "right")]
            if way.steps and np.any(after - ends <= way.steps.near):
                refuse(
                    f"the {arrival.timer.place} and the {way.timer.place} jump together, {_MIXED}"
                )
    return _Method(solve_renewal, 32, _MOST_RENEWAL_CELLS)


def _readings(profile: Profile, way: Exit, course: list[Stays]) -> tuple[float, float]:
    """The least and the greatest reading of a timer's clock at which some people are at risk."""
    least, most = np.inf, -np.inf
    for stays in (stays for stays in course if stays.state in way.timer.sources):
        there = np.flatnonzero(stays.present[0].max(axis=1) > 1e-6)
        if len(there):
            since, until = stays.since[0, there[0]], stays.until[0, there[-1]]
            zero = way.origin
            if zero is None:
                # The very first to come are too few to matter.
                many = stays.present[0].max(axis=1) > 0.01 * stays.present.max()
                first = (
                    profile.entered
                    if stays.state == profile.initial
                    else stays.since[0, many.argmax()]
                )
                since, zero = first, np.array([first])
            least, most = min(least, since - zero.max()), max(most, until - zero.min())
    return least, most
