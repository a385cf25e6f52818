"""Markov models: a product of matrix exponentials of the cumulative hazards' increments.

That is exact for rates that are constant on each cell, and of second order otherwise.
"""

from collections.abc import Iterator
from math import factorial

import numpy as np

from gemspy._basics.arrays import Array, Mask
from gemspy._solver.course import Condition, Route, Solved, Stays
from gemspy._solver.limits import need_room
from gemspy._solver.mesh import Mesh
from gemspy._solver.profile import Profile
from gemspy._workers.parallel import heed_stop

#: Stands for the infinite increment at the end of a law's support.
_CERTAIN = 1e7
_SLAB = 2**16


def solve_markov(profile: Profile, mesh: Mesh, condition: Condition | None) -> Solved:
    """The course of things on a mesh."""
    times, count, n = mesh.times, profile.count, profile.cases.n
    need_room(n, min(2**22 / len(times) / (count + len(profile.ways)), 2**15 / count**2))
    rates: dict[tuple[int, Route], Array] = {}
    for state, ways in profile.exits.items():
        for way in ways:
            steps = profile.gathered(way, state, times[:-1], times[:-1], times[1:, None])[:, 0]
            rates[state, way.route] = rates.get((state, way.route), 0) + np.minimum(steps, _CERTAIN)
    moves = [(state, route.target) for state, route in rates]
    increments = np.zeros((len(rates), len(times) - 1, n))
    for row, steps in zip(increments, rates.values(), strict=True):
        row[:] = steps
    sharp = (np.diff(times) <= mesh.instant) & (mesh.instant > 0)
    shares, first = np.zeros((count, n)), 0
    shares[profile.initial] = 1
    if condition is not None:
        first = int(mesh.locate(np.array([condition.time]))[0])
        shares = _path(shares, moves, increments[:, :first], sharp[:first])[0][-1]
        shares = shares * np.isin(range(count), condition.states)[:, None]
    increments, sharp = increments[:, first:], sharp[first:]
    present, mean = _path(shares, moves, increments, sharp)
    flows = [row * mean[:, state] for row, (state, _) in zip(increments, moves, strict=True)]
    ever = None
    if profile.needs.first_entries:
        ever = present.copy()
        stopped = profile.needs.stopped(profile.paths.recurring)
        for states in stopped + [
            (s,) for s in profile.exits if not any(s in one for one in stopped)
        ]:
            exposed = mean
            if states in stopped:
                # A state's first entries are its entries in a model in which it cannot be left.
                going = np.array([source not in states for source, _ in moves], bool)
                exposed = _path(shares, moves, increments * going[:, None, None], sharp)[1]
            ever[:, states] = shares[list(states)]
            for row, (source, target) in zip(increments, moves, strict=True):
                if target in states and source not in states:
                    ever[1:, target] += np.cumsum(row * exposed[:, source], axis=0)
    stays = []
    for state in sorted(profile.paths.reachable):
        left = {r: flow[None] for (s, r), flow in zip(rates, flows, strict=True) if s == state}
        own = present[None, :, state], left, mean[None, :, state]
        stays.append(Stays.between(state, None, times[None, first:], *own))
    return Solved(stays, shares.sum(axis=0), ever)


def _path(
    shares: Array, moves: list[tuple[int, int]], increments: Array, sharp: Mask
) -> tuple[Array, Array]:
    """The shares at each edge, and the mean of those at risk in each cell, by states and cases."""
    present = np.empty((len(sharp) + 1, *shares.shape))
    mean, present[0] = np.empty_like(present[1:]), shares
    # Whoever arrives at a jump of a Cox model is not at risk of another at that time.
    held, holding = np.zeros_like(shares), False
    for cell, matrices in enumerate(_matrices(len(shares), moves, increments, sharp)):
        if holding and not sharp[cell]:
            shares, held, holding = present[cell], np.zeros_like(shares), False
        if matrices is None:
            mean[cell] = shares
        elif sharp[cell]:
            moved, (staying, exposed) = matrices[0], matrices[1:]
            held += np.einsum("ic,ijc->jc", shares, moved)
            mean[cell], shares, holding = shares * exposed, shares * staying, True
        else:
            mean[cell] = np.einsum("ic,ijc->jc", shares, matrices[1])
            shares = np.einsum("ic,ijc->jc", shares, matrices[0])
        present[cell + 1] = shares + held if holding else shares
    return present, mean


def _matrices(
    count: int, moves: list[tuple[int, int]], increments: Array, sharp: Mask
) -> Iterator[tuple[Array, ...] | None]:
    """What each cell does: nothing; a jump; or else the exponential and its mean over the cell."""
    n, idle = increments.shape[2], ~increments.any(axis=(0, 2))
    fresh = ~idle
    if len(sharp):
        same = np.abs(np.diff(increments, axis=1)) <= 1e-13 * increments[:, 1:]
        fresh[1:] &= ~same.all(axis=(0, 2)) | (sharp[1:] != sharp[:-1])

    def each() -> Iterator[tuple[Array, ...]]:
        cells, size = np.flatnonzero(fresh), max(_SLAB // (count**2 * n), 1)
        for low in range(0, len(cells), size):
            heed_stop()
            some = cells[low : low + size]
            rates = np.zeros((count, count, len(some), n))
            for (source, target), row in zip(moves, increments, strict=True):
                rates[source, target] += row[some]
            total, jumps = rates.sum(axis=1), sharp[some]
            if jumps.any():
                exposed = np.where(total > 0, -np.expm1(-total) / total, 1)
                moved, staying = rates * exposed[:, None], np.exp(-total)
            rates[range(count), range(count)] -= total
            smooth = iter(_exponentials(rates[:, :, ~jumps]))
            for k, jump in enumerate(jumps):
                yield (moved[:, :, k], staying[:, k], exposed[:, k]) if jump else next(smooth)

    made, latest = each(), None
    for cell in range(len(sharp)):
        latest = next(made) if fresh[cell] else latest
        yield None if idle[cell] else latest


def _exponentials(generators: Array) -> list[tuple[Array, Array]]:
    """exp(A), and the mean of exp(sA) for s from 0 to 1, for states by states by cells by cases."""
    count, _, cells, _ = generators.shape
    if not cells:
        return []
    a, unit = generators.reshape(count, count, -1), np.eye(count)[..., None]
    norms = 2 * np.abs(a[range(count), range(count)]).max(axis=0)
    # A few halvings for all are quicker than picking out those that need them.
    halvings = np.ceil(np.log2(np.maximum(2 * norms, 1))).astype(int)
    halvings = np.maximum(halvings, min(halvings.max(), 2))
    a, norm = a * 0.5**halvings, float((norms * 0.5**halvings).max())
    order = next(k for k in range(1, 20) if norm ** (k + 1) / factorial(k + 2) < 1e-15 or k == 19)
    mean = a / factorial(order + 1) + unit / factorial(order)
    for k in range(order - 1, 0, -1):
        mean = _product(a, mean)
        mean[range(count), range(count)] += 1 / factorial(k)
    whole = _product(a, mean) + unit
    for done in range(halvings.max()):
        some = slice(None) if halvings.min() > done else np.flatnonzero(halvings > done)
        half = whole[..., some]
        mean[..., some] = _product(mean[..., some], (half + unit) / 2)
        whole[..., some] = _product(half, half)
    whole, mean = (x.reshape(generators.shape) for x in (whole, mean))
    return [(whole[:, :, cell], mean[:, :, cell]) for cell in range(cells)]


def _product(a: Array, b: Array) -> Array:
    if len(a) <= 6:
        return np.asarray(np.einsum("ijn,jkn->ikn", a, b))
    first, second = (np.ascontiguousarray(np.moveaxis(x, 2, 0)) for x in (a, b))
    return np.moveaxis(first @ second, 0, 2)
