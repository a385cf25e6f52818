"""Cox models on the reset clock: flows as convolutions on a lattice of times.

Their people move in thousands of lumps, whose sums no mesh can pass through. If the data's times
are whole multiples of some unit, so are the lattice's, and ties come out exactly. Otherwise each
lump goes to the nearest point, and the lattice is made finer until the answer settles.
"""

from fractions import Fraction

import numpy as np

from gemspy._basics.arrays import Array, Times
from gemspy._solver.course import Condition, Solved
from gemspy._solver.flows import Flows
from gemspy._solver.kernel import Kernel
from gemspy._solver.limits import need_room, refuse
from gemspy._solver.mesh import Mesh
from gemspy._solver.profile import Exit, Profile
from gemspy._workers.parallel import heed_stop

_POINTS, _MOST_ROUNDS = 2**14, 1000


def fits_lattice(profile: Profile) -> bool:
    """Whether each later stay's hazards depend on its length alone, or smoothly on the time."""
    later = [way for state in profile.later for way in profile.exits.get(state, ())]
    return not (profile.needs.timed or any(way.atoms for way in profile.ways)) and all(
        _by_length(way) or (way.markov and way.steps is None) for way in later
    )


def _by_length(way: Exit) -> bool:
    steady = way.hazards[0].inputs.isdisjoint(["time", "age", "history"])
    return way.origin is None and len(way.hazards) == 1 and steady


def _unit(profile: Profile) -> float | None:
    """A length of which all jumps lie whole multiples from the start, if there is one."""
    found, near = [], 0.0
    for way in profile.ways:
        if way.steps is not None:
            zeros = [0.0] if way.origin is None else np.unique(way.origin) - profile.start
            if way.origin is None and profile.initial in way.timer.sources:
                zeros = [0.0, profile.entered - profile.start]
            found += [zero + way.steps.times for zero in zeros]
            near = max(near, way.steps.near)
    span, times = profile.end - profile.start, np.unique(np.concatenate(found))
    times = times[(times > near) & (times <= span + near)]
    if not len(times):
        return span / _POINTS
    unit = float(times[0])
    while span / unit < 16 * _POINTS:
        off = np.abs(times - np.rint(times / unit) * unit) > 1e-10 * span
        if not off.any():
            return unit
        parts = Fraction(times[off.argmax()] / unit).limit_denominator(16 * _POINTS).denominator
        unit /= max(parts, 2)
    return None


class _Lattice(Flows):
    """Amounts are those at each point, as routes or states by cases by points."""

    def __init__(self, profile: Profile, mesh: Mesh) -> None:
        super().__init__(profile)
        span, points = profile.end - profile.start, _POINTS * 2**mesh.level
        unit = _unit(profile)
        smooth = any(way.steps is None for way in profile.ways)
        self.step = (
            span / points
            if unit is None
            else unit / (np.ceil(unit * points / span) if smooth else 1)
        )
        self.size = int(span / self.step + 0.5) + 2
        need_room(profile.cases.n, 2**21 / self.size / len(self.routes))
        self.times = profile.start + self.step * np.arange(self.size)
        #: A point takes what happens up to half a step after it.
        self.ends = np.minimum(self.times + self.step / 2, profile.end)
        # Where all lumps lie on points, a time between two has seen only the first.
        self.offset = 0.5 if unit is None else 1e-7
        self.length = _fast_length(2 * self.size)
        self.waves = {state: self._waves(state) for state in self.entered}

    def first_stay(self, times: Times) -> Array:
        """Flows at sorted times, for those who have not yet moved."""
        profile, flows = (
            self.profile,
            np.zeros((len(self.routes), len(times), self.profile.cases.n)),
        )
        if profile.initial in profile.exits:
            # Rivals share people exactly only between all their breaks.
            ways = profile.exits[profile.initial]
            breaks = [way.breaks + (profile.entered if way.origin is None else 0) for way in ways]
            points = np.unique(
                np.clip(np.concatenate([times, *breaks]), profile.start, profile.end)
            )
            left = Kernel(profile, profile.initial, Mesh(points)).of_first_stay()
            flows[self.rows(profile.initial)] = left[:, np.searchsorted(points, times)]
        return flows

    def _waves(self, state: int) -> tuple[Array, Array, Array, Array]:
        """A stay's exits and survival by its length, and those by the time itself."""
        profile, routes, start = self.profile, self.profile.routes(state), self.times[:1]
        steps = np.zeros((2, len(routes), profile.cases.n, self.size))
        for way in profile.exits[state]:
            own = _by_length(way)
            total = profile.gathered(way, state, start, start, self.ends[None])[0].T
            steps[int(not own), routes.index(way.route)] += np.fmax(np.diff(total, prepend=0), 0)
        steps = np.minimum(steps, 100)
        total = steps.sum(axis=1)
        staying = np.exp(-np.cumsum(total, axis=-1))
        leaving = steps * np.where(total > 0, -np.expm1(-total) / total, 0)[:, None]
        before = np.concatenate([np.ones_like(staying[0, :, :1]), staying[0, :, :-1]], axis=-1)
        exits = np.fft.rfft(leaving[0] * before, self.length)
        timed = leaving[1] if steps[1].any() else leaving[1][:0]
        # Those at risk within a point have had half of its risks by the time.
        return exits, timed, np.maximum(staying[1], 1e-200), np.exp(total[1] / 2)

    def exits(self, state: int, entries: Array) -> Array:
        """When those who enter a state leave it, by each route."""
        exits, timed, spared, half = self.waves[state]
        if not len(timed):
            return np.asarray(self._convolved(entries, exits))
        scaled = entries / (spared * half)
        if scaled.sum(axis=-1).max() > 1e7:
            refuse("a Cox model on the reset clock has a rival on another clock that spares nobody")
        left = self._convolved(scaled, exits)
        change = scaled - left.sum(axis=0)
        there = np.cumsum(change, axis=-1) - change / 2
        return np.asarray((left + there * timed * half) * (spared * half))

    def _convolved(self, entries: Array, exits: Array) -> Array:
        return np.asarray(
            np.fft.irfft(np.fft.rfft(entries, self.length) * exits, self.length)[..., : self.size]
        )

    def following(self, moves: Array, stopped: tuple[int, ...]) -> Array:
        """All the moves that some moves lead to."""
        total, waiting = np.zeros_like(moves), np.tensordot(self.into, moves, 1)
        rank = self.profile.cases.model.graph.rank
        states = sorted((one for one in self.entered if one not in stopped), key=rank.__getitem__)
        for _ in range(_MOST_ROUNDS):
            heed_stop()
            if not states or np.abs(waiting[states].sum(axis=-1)).max() < 1e-11:
                return total
            for state in states:
                left, waiting[state] = self.exits(state, waiting[state]), 0
                total[self.rows(state)] += left
                for target, some in zip(self.target[self.rows(state)], left, strict=True):
                    waiting[target] += some
        refuse(f"people go round its Cox models more than {_MOST_ROUNDS:,} times")

    def point(self, times: Times) -> Array:
        """The last point that each time has seen."""
        return np.asarray((times - self.times[0]) / self.step + self.offset, np.intp)

    def read(self, moves: Array, times: Times) -> tuple[Array, Array]:
        """The flows at some times, and their integrals up to those."""
        where = self.point(times)
        flows, timed = (np.cumsum(x, axis=-1)[..., where] for x in (moves, moves * self.times))
        return flows.swapaxes(1, 2), (flows * times - timed).swapaxes(1, 2)


def solve_lattice(profile: Profile, mesh: Mesh, condition: Condition | None) -> Solved:
    """The course of things on a mesh."""
    lattice, times = _Lattice(profile, mesh), mesh.times
    both = np.concatenate([lattice.ends, times])
    order = np.argsort(both, kind="stable")
    points, exact = np.split(
        lattice.first_stay(both[order])[:, np.argsort(order)], [lattice.size], 1
    )
    moves = np.ascontiguousarray(np.diff(points, axis=1, prepend=0).swapaxes(1, 2))
    shares, under_way = lattice.first_shares, np.zeros_like(moves)
    if condition is not None:
        first = int(mesh.locate(np.array([condition.time]))[0])
        times, exact = times[first:], exact[:, first:]
        past = np.arange(lattice.size) <= lattice.point(times[:1])
        later, given = (
            lattice.following(moves, ()),
            np.isin(range(profile.count), condition.states),
        )
        so_far = exact[:, :1] + lattice.read(later, times[:1])[0]
        shares = lattice.occupancy(shares, so_far)[:, 0] * given[:, None]
        entries = np.tensordot(lattice.into, (moves + later) * past, 1)
        for state in lattice.entered:
            under_way[lattice.rows(state)] = lattice.exits(state, entries[state]) * ~past
        kept = given[lattice.source, None, None]
        exact, moves, under_way = (
            (exact - exact[:, :1]) * kept,
            moves * ~past * kept,
            under_way * kept,
        )
    variants: dict[tuple[int, ...], Array] = {}
    for stopped in [*lattice.stopped, ()]:
        going = ~np.isin(lattice.source, stopped)[:, None, None]
        later = under_way * going + lattice.following((moves + under_way) * going, stopped)
        variants[stopped] = exact * going + lattice.read(later, times)[0]
    widths, flows = np.diff(times)[:, None], variants[()]
    means = np.diff(lattice.read(moves + later, times)[1], axis=1) / widths
    return lattice.solved(
        times, shares, variants, np.where(widths > 1e-6 * lattice.step, means, flows[:, :-1])
    )


def _fast_length(least: int) -> int:
    from scipy import fft

    return int(fft.next_fast_len(least, real=True))
