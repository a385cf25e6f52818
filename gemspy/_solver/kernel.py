"""The probability of having left a state for each target, by the time of entry."""

from functools import reduce

import numpy as np
from numpy.polynomial.legendre import leggauss

from gemspy._basics.arrays import Array, Times
from gemspy._basics.times import latest
from gemspy._solver.mesh import LEFT, Mesh
from gemspy._solver.profile import Profile

_NODES = (leggauss(2)[0] + 1) / 2
# Within a stay's first cell the hazard may be infinite, so those nodes crowd towards its end.
_ROOTS, _WEIGHTS = (leggauss(5)[0] + 1) / 2, leggauss(5)[1] / 2
_NEAR_NODES, _NEAR_WEIGHTS = 1 - _ROOTS**3, 3 * _ROOTS**2 * _WEIGHTS


class Kernel:
    """The exits of one state, on one mesh."""

    def __init__(self, profile: Profile, state: int, mesh: Mesh) -> None:
        self.profile, self.state, self.ways = profile, state, profile.exits[state]
        self.targets = list(dict.fromkeys(way.timer.target for way in self.ways))
        self.times, self.readings = mesh.times, mesh.readings
        own = [way for way in self.ways if way.origin is None]
        self.delays = sorted({atom for way in own for atom in way.atoms if atom > 0})
        # Lengths of stay to look at besides the mesh: rivals' shares change fastest at the start.
        self.lags = np.empty(0)
        if len(self.targets) > 1 and own:
            span = mesh.times[-1] - mesh.times[0]
            graded = span * np.geomspace(1e-9, 0.1, 12 * 2**mesh.level + 1)
            self.lags = np.concatenate([[0], graded, *(way.breaks[:200] for way in own)])

    def of_first_stay(self) -> Array:
        """Targets by times, for the stay in which the person starts."""
        entered, start = np.array([self.profile.entered]), np.array([self.profile.start])
        return self._left(entered, start, self.readings[None])[0][:, 0]

    def of_cells(self, low: int, high: int) -> Array:
        """Targets by cells by the times after ``low``, for entries spread evenly over each cell."""
        begin, width = self.times[low:high], np.diff(self.times[low : high + 1])
        readings = self.readings[low + 1 :]
        left = self._averaged(begin, width, _NODES, np.array([0.5, 0.5]), readings[None])
        cells = np.arange(high - low)
        near = self._averaged(begin, width, _NEAR_NODES, _NEAR_WEIGHTS, readings[cells, None])
        left[:, cells, cells] = near[..., 0]
        return left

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
            left += lump[..., None] * np.where(
                wide, np.repeat(share, len(nodes), axis=0) - counted, 0
            )
        left = left.reshape(len(left), len(begin), len(nodes), -1)
        averaged: Array = np.einsum("jcnt,n->jct", left, weights)
        return averaged

    def _left(self, entered: Times, since: Times, times: Times) -> tuple[Array, list[Array]]:
        """Targets by entries by times, and for each fixed delay its lump, as targets by entries."""
        times = np.broadcast_to(times, (len(entered), times.shape[1]))
        early, count = times < since[:, None], times.shape[1]
        if len(self.targets) == 1 and not self.delays:
            total = reduce(np.add, self._gathered(entered, since, times))
            total[early] = 0
            return -np.expm1(-total)[None], []
        ends = entered[:, None] + np.array(self.delays)
        extra = np.hstack([ends * (1 - LEFT), ends, entered[:, None] + self.lags])
        times = np.hstack([times, np.minimum(extra, self.times[-1])])
        order = np.argsort(times, axis=1, kind="stable")
        times = np.take_along_axis(times, order, axis=1)
        left = np.empty((len(self.targets), *times.shape))
        np.put_along_axis(left, order[None], self._shared_out(entered, since, times), axis=2)
        delays = len(self.delays)
        lumps = [left[..., count + delays + k] - left[..., count + k] for k in range(delays)]
        return left[..., :count], lumps

    def _gathered(self, entered: Times, since: Times, times: Times) -> list[Array]:
        times = np.maximum(times, since[:, None])
        return [self.profile.gathered(way, self.state, entered, since, times) for way in self.ways]

    def _shared_out(self, entered: Times, since: Times, times: Times) -> Array:
        """Each step's exits go to the targets in proportion to the hazards' increments."""
        gathered = np.array(self._gathered(entered, since, times))
        gathered[:, times < since[:, None]] = 0
        steps = np.diff(gathered, axis=2, prepend=0)
        np.fmax(steps, 0, out=steps)
        total = steps.sum(axis=0)
        staying = np.exp(-np.cumsum(total, axis=1))
        before = np.hstack([np.ones((len(times), 1)), staying[:, :-1]])
        leaving = steps * ((before - staying) / np.maximum(total, 1e-300))
        in_turn = np.isinf(total)
        if any(way.atoms for way in self.ways):
            gaps = np.diff(np.maximum(times, since[:, None]), axis=1, prepend=since[:, None])
            in_turn |= gaps <= 2 * LEFT * times
        if in_turn.any():
            # At one instant, the timer that is listed first goes first.
            waiting = before[in_turn]
            for flow, step in zip(leaving, steps, strict=True):
                flow[in_turn] = going = waiting * -np.expm1(-step[in_turn])
                waiting = waiting - going
        left = np.zeros((len(self.targets), *times.shape))
        for way, flow in zip(self.ways, leaving, strict=True):
            left[self.targets.index(way.timer.target)] += flow
        return np.cumsum(left, axis=2, out=left)
