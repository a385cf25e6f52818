"""Markov models: a product of matrix exponentials of the cumulative hazards' increments.

That is exact for rates that are constant on each cell, and of second order otherwise.
"""

import numpy as np

from gemspy._basics.arrays import Array, Times
from gemspy._solver.mesh import Mesh
from gemspy._solver.outcome import Condition, Outcome
from gemspy._solver.profile import Profile

#: Stands for the infinite increment at the end of a law's support.
_CERTAIN = 1e7


def solve_markov(
    profile: Profile, mesh: Mesh, wanted: Times, condition: Condition | None
) -> Outcome:
    """The outcome on a mesh."""
    times, count = mesh.times, profile.count
    generators = np.zeros((len(times) - 1, count, count))
    for state, ways in profile.exits.items():
        for way in ways:
            steps = profile.gathered(way, state, times[:-1], times[:-1], times[1:, None])[:, 0]
            steps = np.minimum(steps, _CERTAIN)
            generators[:, state, way.timer.target] += steps
            generators[:, state, state] -= steps
    shares, first = np.eye(count)[profile.initial], 0
    if condition is not None:
        first = int(mesh.locate(np.array([condition.time]))[0])
        shares = _path(shares, generators[:first])[-1] * np.isin(range(count), condition.states)
    generators, where = generators[first:], mesh.locate(wanted) - first
    # The extra states gather the time spent in the others.
    joint = np.zeros((len(generators), 2 * count, 2 * count))
    joint[:, :count, :count] = generators
    joint[:, :count, count:] = np.diff(times[first:])[:, None, None] * np.eye(count)
    both = _path(np.append(shares, np.zeros(count)), joint)[where]
    ever = both[:, :count].copy()
    for state in profile.exits:
        stopped = generators.copy()
        stopped[:, state] = 0
        ever[:, state] = _path(shares, stopped)[where, state]
    return Outcome(np.array([both[:, :count], ever, both[:, count:]]), float(shares.sum()))


def _path(first: Array, generators: Array) -> Array:
    from scipy.linalg import expm

    path = np.empty((len(generators) + 1, len(first)))
    path[0] = first
    for step, matrix in enumerate(expm(generators) if len(generators) else []):
        path[step + 1] = path[step] @ matrix
    return path
