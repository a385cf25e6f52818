"""The probability of having left a state by each route, by the time of entry."""

from functools import reduce

import numpy as np
from numpy.polynomial.legendre import leggauss

from gemspy._basics.arrays import Array, Times
from gemspy._basics.times import latest
from gemspy._solver.course import Stays
from gemspy._solver.mesh import LEFT, Mesh
from gemspy._solver.profile import Profile

NODES = (leggauss(2)[0] + 1) / 2
# Within a stay's first cell the hazard may be infinite, so those nodes crowd towards its end.
_ROOTS, _WEIGHTS = (leggauss(5)[0] + 1) / 2, leggauss(5)[1] / 2
_NEAR_NODES, _NEAR_WEIGHTS = 1 - _ROOTS**3, 3 * _ROOTS**2 * _WEIGHTS


class Kernel:
    """The exits of one state, on one mesh. The last axis runs over the cases, or has length 1."""

    def __init__(self, profile: Profile, state: int, mesh: Mesh) -> None:
        self.profile, self.state, self.ways = profile, state, profile.exits.get(state, [])
        self.routes, self.times, self.readings = profile.routes(state), mesh.times, mesh.readings
        own = [way for way in self.ways if way.origin is None]
        self.delays = sorted({atom for way in own for atom in way.atoms if atom > 0})
        span = mesh.times[-1] - mesh.times[0]
        graded = span * np.geomspace(1e-9, 0.1, 12 * 2**mesh.level + 1)
        self._fine = np.concatenate([[0], graded, *(way.breaks[:200] for way in own)])
        # Lengths of stay to look at besides the mesh: rivals' shares change fastest at the start.
        self.lags = self._fine if len(self.routes) > 1 and own else np.empty(0)
        self._near: Array | None = None

    def of_first_stay(self) -> Array:
        """Routes by times, for the stay in which the person starts."""
        entered, start = np.array([self.profile.entered]), np.array([self.profile.start])
        return self._left(entered, start, self.readings[None])[0][:, 0]

    def of_cells(self, low: int, high: int) -> Array:
        """Routes by cells by the times after ``low``, for entries spread evenly over each cell."""
        begin, width = self.times[:-1], np.diff(self.times)
        if self._near is None:
            ends = self.readings[1:, None]
            self._near = self._averaged(begin, width, _NEAR_NODES, _NEAR_WEIGHTS, ends)[:, :, 0]
        readings, cells = self.readings[None, low + 1 :], np.arange(high - low)
        left = self._averaged(begin[low:high], width[low:high], NODES, np.full(2, 0.5), readings)
        if left.shape[-1] < self._near.shape[-1]:
            left = np.repeat(left, self._near.shape[-1], axis=-1)
        left[:, cells, cells] = self._near[:, low:high]
        return left

    def stays(self, entered: Times, since: Times, shares: Array, seen: float | None) -> Stays:
        """Shares who are there from some times on, each with cells of their own.

        If they are only `seen` from a later time, what happens up to and at it is left out.
        """
        profile, first = self.profile, since if seen is None else np.maximum(since, seen)
        ends = np.array(self.delays)
        lags = np.concatenate([self._fine, profile.needs.lags, ends])
        times = self.readings[np.searchsorted(self.readings, first.min()) :]
        times = np.hstack(
            [
                np.broadcast_to(times, (len(entered), len(times))),
                entered[:, None] + lags,
                (entered[:, None] + ends) * (1 - LEFT),
                first[:, None],
            ]
        )
        times = np.sort(np.clip(times, first[:, None], self.times[-1]), axis=1)
        left = np.zeros((0, *times.shape, 1))
        if self.ways:
            left = self._shared_out(entered, since, times)
        if seen is None:  # Some may leave as they come.
            times = np.hstack([times[:, :1], times])
            left = np.concatenate([np.zeros_like(left[:, :, :1]), left], axis=2)
        present = (1 - left.sum(axis=0)) * shares[:, None]
        flows = dict(zip(self.routes, np.diff(left, axis=2) * shares[:, None], strict=True))
        return Stays.between(self.state, entered, times, present, flows)

    def _averaged(
        self, begin: Array, width: Array, nodes: Array, weights: Array, times: Times
    ) -> Array:
        entry = (begin[:, None] + width[:, None] * nodes).ravel()
        rows = times if len(times) == 1 else np.repeat(times, len(nodes), axis=0)
        left, lumps = self._left(entry, entry, rows)
        for delay, lump in zip(self.delays, lumps, strict=True):
            # A lump at a fixed delay has left for an exact share of the cell, not for whole nodes.
            counted = latest(rows - entry[:, None]) >= delay
            share = np.clip((times - delay - begin[:, None]) / width[:, None], 0, 1)
            wide = np.repeat(width > 0, len(nodes))[:, None]
            missed = np.where(wide, np.repeat(share, len(nodes), axis=0) - counted, 0)
            left += lump[:, :, None] * missed[..., None]
        averaged: Array = weights @ left.reshape(len(left), len(begin), len(nodes), -1)
        return averaged.reshape(len(left), len(begin), *left.shape[2:])

    def _left(self, entered: Times, since: Times, times: Times) -> tuple[Array, list[Array]]:
        """Routes by entries by times, and for each fixed delay its lump, as routes by entries."""
        times = np.broadcast_to(times, (len(entered), times.shape[1]))
        count = times.shape[1]
        if len(self.routes) == 1 and not self.delays:
            total = reduce(np.add, self._gathered(entered, since, times))
            np.expm1(np.negative(total, out=total), out=total)
            return np.negative(total, out=total)[None], []
        ends = entered[:, None] + np.array(self.delays)
        extra = np.hstack([ends * (1 - LEFT), ends, entered[:, None] + self.lags])
        if not extra.size:
            return self._shared_out(entered, since, times), []
        # A lump that is due after the last time has to be known for the cell's other entries.
        last = np.minimum(times[:, -1:] + self.times[-1] * bool(self.delays), self.times[-1])
        times = np.hstack([times, np.minimum(extra, last)])
        order, rows = np.argsort(times, axis=1, kind="stable"), np.arange(len(times))[:, None]
        left = self._shared_out(entered, since, times[rows, order])
        delays = len(self.delays)
        left = left[:, rows, np.argsort(order, axis=1)[:, : count + 2 * delays]]
        lumps = [left[:, :, count + delays + k] - left[:, :, count + k] for k in range(delays)]
        return left[:, :, :count], lumps

    def _gathered(self, entered: Times, since: Times, times: Times) -> list[Array]:
        early, times = times < since[:, None], np.maximum(times, since[:, None])
        each = [self.profile.gathered(way, self.state, entered, since, times) for way in self.ways]
        for total in each:
            total[early] = 0
        return each

    def _shared_out(self, entered: Times, since: Times, times: Times) -> Array:
        """Each step's exits go by the routes in proportion to the hazards' increments."""
        gathered = np.array(np.broadcast_arrays(*self._gathered(entered, since, times)))
        steps = gathered.copy()
        steps[:, :, 1:] -= gathered[:, :, :-1]
        np.fmax(steps, 0, out=steps)
        total = steps.sum(axis=0)
        before = np.ones_like(total)
        np.exp(-np.cumsum(total[:, :-1], axis=1), out=before[:, 1:])
        leaving = steps * (before * -np.expm1(-total) / np.maximum(total, 1e-300))
        in_turn = np.isinf(total)
        if any(way.atoms for way in self.ways):
            gaps = np.diff(np.maximum(times, since[:, None]), axis=1, prepend=since[:, None])
            in_turn |= (gaps <= 2 * LEFT * times)[..., None]
        if in_turn.any():
            # At one instant, the timer that is listed first goes first.
            waiting = before[in_turn]
            for flow, step in zip(leaving, steps, strict=True):
                flow[in_turn] = going = waiting * -np.expm1(-step[in_turn])
                waiting = waiting - going
        left = np.zeros((len(self.routes), *total.shape))
        for way, flow in zip(self.ways, leaving, strict=True):
            left[self.routes.index(way.route)] += flow
        return np.cumsum(left, axis=2, out=left)
