"""Halving the mesh until the answer settles."""

import numpy as np

from gemspy._basics.arrays import Times
from gemspy._laws.piecewise import PiecewiseLaw
from gemspy._solver.markov import solve_markov
from gemspy._solver.mesh import Mesh
from gemspy._solver.outcome import Condition, Outcome
from gemspy._solver.profile import Profile, refuse
from gemspy._solver.renewal import solve_renewal

_MOST_CELLS = {solve_markov: 40_000, solve_renewal: 4500}


def solve_profile(
    profile: Profile, wanted: Times, condition: Condition | None, tolerance: float
) -> tuple[Outcome, float]:
    """The outcome at times from the person's start on, and an estimate of its error."""
    markov = all(way.markov and not way.atoms for way in profile.ways)
    method = solve_markov if markov else solve_renewal
    exact = markov and all(
        way.constant or isinstance(way.law, PiecewiseLaw) for way in profile.ways
    )
    points = wanted if condition is None else np.append(wanted, condition.time)
    mesh = Mesh.of(profile, points, graded=not exact)
    span = float(wanted.max()) - (profile.start if condition is None else condition.time)

    def solved(mesh: Mesh) -> Outcome:
        outcome = method(profile, mesh, wanted, condition)
        if not np.isfinite(outcome.values).all():
            refuse("its hazards are too extreme for the solver's arithmetic")
        return outcome

    coarse, earlier = solved(mesh), None
    if exact and all(len(way.breaks) <= 2000 for way in profile.ways):
        return coarse, 1e-12
    while True:
        mesh = mesh.halved()
        fine = solved(mesh)
        best, error = fine.extrapolated(coarse), fine.gap(coarse, span)
        if earlier is not None:
            # Twice the change, and never far below the plain estimate: two extrapolations can
            # agree by luck where a kink falls between points.
            error = min(error, max(2 * best.gap(earlier, span), error / 20))
        if error <= tolerance or 2 * len(mesh.times) > _MOST_CELLS[method]:
            return best, max(error, 1e-12)
        coarse, earlier = fine, best
