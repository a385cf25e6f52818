"""Integrating a smooth piece of a hazard forwards in time, each person with panels of their own.

A panel is accepted if its polynomial is good enough, and nothing can hide between its nodes. If
not, a singularity at its start is taken as a power of time, a jump in a function that could not be
followed is located by bisection and stepped over, and otherwise it shrinks.
"""

from typing import NamedTuple, NoReturn

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Value, pick
from gemspy._basics.checks import GemspyError
from gemspy._expressions.nodes import TIME, Read, in_order
from gemspy._expressions.operations import Smooth
from gemspy._functions.batch import Batch
from gemspy._functions.bounds import bounds_of
from gemspy._functions.forms import Form, Unseen
from gemspy._laws import panels
from gemspy._people.subset import Subset
from gemspy._workers.parallel import heed_stop

#: The error allowed in a panel, as a share of the hazard that is to be gathered.
TOLERANCE = 3e-7
FLOOR = 1e-14
#: Stands for an infinite hazard, so that sums stay finite.
_CERTAIN = 1e250
#: With no horizon, what has not fired by this time never does.
FOREVER = 1e15
#: In a function that cannot be followed, the narrowest peak that is sure to be seen, as a share of
#: the run's length.
RESOLUTION = 1 / 200
#: A panel's width in units of the resolution: its widest gap between nodes is 0.142.
_PANEL = 6.9
_MOST_PANELS = 100_000
_NUDGE = 1e-13
_COLUMNS = "who people a end limit budget allowance got width boldness first wall beyond".split()


class Curve:
    """A form on each person's piece of time. A table is cheap, so it looks ``finer``."""

    def __init__(self, form: Form, batch: Batch, resolution: float | None, *, finer: bool) -> None:
        self.term, self.batch, self.time = form.term, batch, batch.subset.block.traces.time
        operations = [node.operation for node in in_order([self.term], TIME)]
        #: Whether a part of it is known only by its values, and whether one may jump.
        self.unseen = any(isinstance(one, Unseen) for one in operations)
        self.may_jump = any(isinstance(one, Read | Smooth) for one in operations)
        self.safe_length = batch.value(form.safe_length)
        self.resolution, self.width = resolution, _PANEL / (4 if finer else 1)

    def at(self, who: Index, t: Array) -> Array:
        """Its values at times with a column for each of these people."""
        values = np.asarray(Batch(self.batch, {self.time: t}, who).value(self.term))
        return values if values.shape == t.shape else np.broadcast_to(values, t.shape)

    def hidden(self, who: Index, since: Array, until: Array) -> Value:
        """How far it may stray from what its values at the nodes of these panels show."""
        doubtful = np.flatnonzero(~(until - since <= pick(self.safe_length, who)))
        if not len(doubtful):
            return 0.0
        hidden, since, until = np.zeros(len(who)), since[doubtful], until[doubtful]
        some = Batch(self.batch, {self.time: until}, who[doubtful])
        hidden[doubtful] = bounds_of(self.term, some, self.time, since, until).hidden
        return np.nan_to_num(hidden, nan=np.inf, posinf=np.inf, copy=False)

    def widest(self, t: Array) -> Value:
        """The widest panel that may start at a time."""
        span = self.batch.subset.setting.span
        if not self.unseen:
            return np.inf
        if self.resolution is not None:
            return self.resolution * self.width
        if span == np.inf:
            return np.where(t < 1e4, np.maximum(t, 1), 7 * t) * (RESOLUTION * self.width)
        # The first years of a long run are read as closely as those of a short one.
        return np.asarray(np.clip(2 * t, min(10, span), span) * (RESOLUTION * self.width))


class Panels(NamedTuple):
    """Accepted panels. Where ``power`` is not NaN, the integral is that power of time."""

    who: Index
    left: Array
    width: Array
    area: Array
    power: Array
    values: Array


def too_rough(subset: Subset, time: float) -> NoReturn:
    """Give up on a function."""
    raise GemspyError(
        f"The hazard of {subset.place} is too rough to integrate near t = {time:.6g}. It must give "
        "the same value each time it is asked; if it has many thousands of steps, use gp.Piecewise."
    )


class March:
    """One integration of a curve, for some of its people.

    Parameters
    ----------
    since, end
        Where to start, and the time past which the curve is never read.
    budget, whole
        If it ``aims``, it stops on gathering the budget, which is what is left of the whole.
    limit
        Stop after the panel that passes this time.
    signed
        Whether the curve may be negative.
    keep
        Keep the panels, and count a hard case as a fault.
    """

    def __init__(
        self,
        curve: Curve,
        people: Index,
        since: Array,
        budget: Array,
        whole: Array,
        limit: Value,
        end: Array,
        *,
        aims: bool,
        signed: bool,
        keep: bool,
    ) -> None:
        n = len(people)
        self.curve, self.people, self.aims, self.keep = curve, people, aims, keep
        self.least = -_CERTAIN if signed else -FLOOR
        self.times, self.totals = np.full(n, np.inf), np.zeros(n)
        #: The first time at which the curve has no valid value, or NaN.
        self.faults = np.full(n, np.nan)
        self.panels: list[Panels] = []
        self._crossings: list[tuple[Array, ...]] = []
        self.who, self.a, self.end = np.arange(n), since.copy(), end * (1 - _NUDGE)
        self.limit = np.minimum(self.end, limit)
        self.budget, self.allowance, self.got = budget, TOLERANCE * whole, np.zeros(n)
        # Most trouble is near the start, where people's clocks have just been set.
        self.width = np.minimum(curve.widest(since) / 4, 8 + since)
        # Where the error is falling off after a rough start, the next panel can be bolder.
        self.boldness = np.full(n, 1.2)
        # The hazard at a, or NaN at the start and after a jump.
        self.first = np.full(n, np.nan)
        # Panels stop at the wall, and go on from just beyond it.
        self.wall, self.beyond = self.end.copy(), self.end.copy()
        self._retain(np.flatnonzero(self.a < self.limit))

    def run(self) -> "March":
        """Fill in ``times``, ``totals`` and ``faults``."""
        for count in range(_MOST_PANELS):
            if not len(self.who):
                self._finish()
                return self
            heed_stop()
            if count == 400 and self.keep:
                # Probably a pole that nobody reaches. Whoever does is integrated alone.
                self.faults[self.who] = self.a
                return self
            if count == 1000 and len(self.who) > 1:
                self._scout()
            self._advance()
        too_rough(self.curve.batch.subset, self.a[0])

    def _scout(self) -> None:
        """Let one person find out whether this will ever end, before all pay for it."""
        budget, signed = self.budget[:1], self.least < -FLOOR
        one = self.people[:1], self.a[:1], budget, budget, self.limit[:1], self.end[:1]
        March(self.curve, *one, aims=self.aims, signed=signed, keep=False).run()

    def _retain(self, which: Index) -> None:
        if len(which) < len(self.who):
            for name in _COLUMNS:
                setattr(self, name, getattr(self, name).take(which))

    def _rate(self, which: Index, t: Array) -> Array:
        values: Array = np.minimum(self.curve.at(self.people[which], t), _CERTAIN)
        return values

    def _allowed(self, which: Index | slice, area: Value) -> Array:
        if self.aims:
            return self.allowance[which] + 1e-13 * area
        return np.asarray(TOLERANCE / 10 * (np.abs(self.got[which]) + np.abs(area)) + FLOOR)

    def _advance(self) -> None:
        a, n = self.a, len(self.who)
        right = np.minimum(a + self.width, self.wall)
        h = right - a
        t = panels.NODES[:, None] * h
        t += a
        t[0] += self._nudge(a, h)
        t[-1] = right
        fresh = np.flatnonzero(np.isnan(self.first))
        values = np.empty((len(t), n))
        if len(fresh) == n or not self.curve.unseen:
            values[:] = self.curve.at(self.people, t)
        else:
            values[0], values[1:] = self.first, self.curve.at(self.people, t[1:])
            if len(fresh):
                values[0, fresh] = self._rate(fresh, t[0, fresh])
        hidden, valid = self.curve.hidden(self.people, t[0], right), np.True_
        if not (values.min() >= self.least and values.max() < _CERTAIN):
            valid = values.min(axis=0) >= self.least
            if self.least < -FLOOR:
                valid &= values.max(axis=0) < _CERTAIN
            np.minimum(values, _CERTAIN, out=values)
            hidden = np.where(values[0] == _CERTAIN, 0, hidden)
        area, error = panels.mean_and_error(values)
        area *= h
        allowed = self._allowed(slice(None), area) / h
        excess = error / allowed
        if np.ndim(hidden):
            # Nothing is known of how fast that falls with the width, so the panel is halved.
            excess = np.where(hidden > allowed, np.maximum(excess, 8.0), excess)
        good = (excess <= 1) & valid
        # Boldness that fails grows back only slowly, so a steady wave is not overshot every time.
        self.boldness = np.where(good, np.minimum(self.boldness + 0.01, 1.2), self.boldness)
        self.boldness[~good & (self.got != 0) & (excess < 30)] = 0.78
        factor = np.where(good, self.boldness, 0.7) / np.sqrt(np.sqrt(np.sqrt(excess)))
        self.width = np.minimum(h * np.clip(factor, 0.1, 8), self.curve.widest(right))
        power = None
        if not good.all():
            plain = valid & (h > 1e-14 * a + 1e-290) & ~np.isnan(self.first)
            odd = ~good if self.curve.may_jump else ~good & ~plain
            power = np.full(n, np.nan)
            if odd.any():
                self._mend(np.flatnonzero(odd), good, values, area, right, power)
            area[~good] = 0
        self._accept(good, values, area, right, power)

    @staticmethod
    def _nudge(a: Array, h: Array) -> Array:
        """How far inside a fresh panel its first value is read: the very start may be a pole."""
        nudge: Array = np.minimum(_NUDGE * (a + h), h / 64)
        return nudge

    def _accept(
        self, good: Mask, values: Array, area: Array, right: Array, power: Array | None
    ) -> None:
        a, got = self.a, self.got + area * good
        going = got < self.budget
        if self.keep:
            kept = np.flatnonzero(good)
            powers = np.full(len(kept), np.nan) if power is None else power[kept]
            self.panels.append(
                Panels(
                    self.who[kept], a[kept], (right - a)[kept], area[kept], powers, values[:, kept]
                )
            )
        elif not going.all():
            done = np.flatnonzero(~going)
            powers = np.full(len(done), np.nan) if power is None else power[done]
            left, rest = a[done], self.budget[done] - self.got[done]
            self._crossings.append(
                (
                    self.who[done],
                    left,
                    right[done] - left,
                    area[done],
                    powers,
                    rest,
                    values.take(done, 1),
                )
            )
        self.got = got
        if power is None:
            self.a, self.first = right, values[-1]
        else:
            self.a = np.where(good, right, a)
            self.first = np.where(good, values[-1], self.first)
        going &= self.a < self.limit
        over = np.flatnonzero((self.a >= self.wall) & going)
        if len(over):
            self.a[over], self.first[over] = self.beyond[over], np.nan
            self.wall[over] = self.beyond[over] = self.end[over]
            self.width[over] = np.minimum(self.curve.widest(self.a[over]), 8 + self.a[over])
            going[over] = self.a[over] < self.limit[over]
        self.totals[self.who] = got
        self._retain(np.flatnonzero(going))

    def _mend(
        self, bad: Index, good: Mask, values: Array, area: Array, right: Array, power: Array
    ) -> None:
        """Deal with rejected panels, and accept those that can be replaced on the spot."""
        a, f = self.a[bad], values.take(bad, 1)
        h = right[bad] - a
        least = h <= 1e-14 * a + 1e-290
        wrong = ~(f >= self.least) | ((f == _CERTAIN) & (self.least < -FLOOR))
        invalid = wrong.any(axis=0)
        if invalid.any():
            self._meet_invalid(bad[invalid], wrong[:, invalid].argmax(axis=0), h[invalid])
        # As narrow as floats allow: this is the side of a pole, which holds next to nothing.
        floor = bad[least & ~invalid]
        values[:, floor] = values[:, floor].min(axis=0)
        area[floor], good[floor] = values[0, floor] * (right - self.a)[floor], True
        self.width[floor] = 1e-13 * self.a[floor] + 1e-289
        rough = ~least & ~invalid
        size = np.abs(f[:3])
        pole = rough & np.isnan(self.first[bad]) & (size[0] > 8 * size[1]) & (size[1] >= size[2])
        if pole.any():
            which = bad[pole]
            width, area[which], power[which], values[-1, which] = self._head(which, h[pole])
            right[which], good[which], self.width[which] = a[pole] + width, True, 2 * width
        if self.curve.may_jump:
            self._find_jumps(bad[rough & ~pole], f.compress(rough & ~pole, 1), h[rough & ~pole])

    def _meet_invalid(self, which: Index, node: Array, h: Array) -> None:
        """Creep up on a NaN or negative hazard: it is a fault only where somebody gets there."""
        a = self.a[which]
        self.width[which] = h * panels.NODES[np.maximum(node - 1, 0)] + (node == 1) * h / 16
        there = np.flatnonzero((node == 0) | (h < 1e-13 * (a + 1)) | self.keep)
        times = a + np.where(node == 0, self._nudge(a, h), h * panels.NODES[node])
        self.faults[self.who[which[there]]], self.limit[which[there]] = times[there], -np.inf

    def _head(self, which: Index, h: Array) -> tuple[Array, Array, Array, Array]:
        """The widest start of a panel that follows a power of time: width, area, power, hazard."""
        a = self.a[which]
        # A few values must not stand for a stretch in which a peak could hide.
        width = h / np.where(pick(self.curve.safe_length, self.people[which]) >= h, 8, 1e6)
        area, power, last = np.zeros(len(a)), np.ones(len(a)), np.zeros(len(a))
        closest = 4 * np.spacing(a) + 1e-200
        todo = np.arange(len(a))
        while len(todo):
            w, origin = np.maximum(width[todo], 16 * closest[todo]), a[todo]
            near = np.maximum(w * 1e-12, closest[todo])
            offsets = (origin + np.array([w, w / 4, w / 1.7, near])) - origin
            f = self._rate(which[todo], origin + offsets)
            powers = 1 + np.log(f[0] / f[1:]) / np.log(offsets[0] / offsets[1:])
            areas = offsets[0] * f[0] / powers
            fits = (powers.min(axis=0) > 1e-6) & (
                np.ptp(areas, axis=0) <= self._allowed(which[todo], areas[0])
            )
            done = fits | (w <= 16 * closest[todo])
            endless = done & (~(powers[0] > 1e-6) | (f[0] == _CERTAIN)) & (f[0] > 0)
            if (endless & (origin == 0)).any() and not self.keep:
                raise GemspyError(
                    f"The hazard of {self.curve.batch.subset.place} has no finite integral from "
                    "t = 0, so everybody would leave at once. It may grow like t**-0.99, but not "
                    "like 1/t."
                )
            if self.keep:
                self.faults[self.who[which[todo[endless]]]] = origin[endless]
            width[todo] = np.where(done, offsets[0], w / 8)
            area[todo] = np.where(endless, _CERTAIN, np.nan_to_num(areas[0]))
            power[todo], last[todo] = np.where(powers[0] > 1e-6, powers[0], 1), f[0]
            todo = todo[~done]
        return width, area, power, last

    def _find_jumps(self, which: Index, f: Array, h: Array) -> None:
        """Bisect the first steep gap of each panel, and put a wall there if it stays steep."""
        rises = np.abs(np.diff(f, axis=0))
        # A jump stands out from the gap beside it, and a smooth slope does not.
        beside = np.minimum(np.vstack([rises[1:], rises[-2]]), np.vstack([rises[1], rises[:-1]]))
        steep = (rises > 4 * beside) & (rises > rises.max(axis=0) / 4)
        found = np.flatnonzero(steep.any(axis=0))
        which, h, gap = which[found], h[found], steep[:, found].argmax(axis=0)
        lo, hi = (self.a[which] + h * panels.NODES[node] for node in (gap, gap + 1))
        f_lo, f_hi = f[gap, found], f[gap + 1, found]
        small = self._allowed(which, 0.0) / 10
        while len(which):
            middle = (lo + hi) / 2
            done = (
                ((hi - lo) * np.abs([f_lo, f_hi]).max(axis=0) < small)
                | (middle <= lo)
                | (middle >= hi)
            )
            ends = which[done]
            self.wall[ends], self.beyond[ends], self.width[ends] = lo[done], hi[done], h[done]
            value = self._rate(which, middle)
            before = np.abs(f_hi - f_lo)
            early = np.abs(value - f_lo) > np.abs(f_hi - value)
            lo, f_lo = np.where(early, lo, middle), np.where(early, f_lo, value)
            hi, f_hi = np.where(early, middle, hi), np.where(early, value, f_hi)
            rest = np.flatnonzero(~done & (np.abs(f_hi - f_lo) > 0.8 * before))
            if len(rest) < len(which):
                which, h, small = which[rest], h[rest], small[rest]
                lo, hi, f_lo, f_hi = lo[rest], hi[rest], f_lo[rest], f_hi[rest]

    def _finish(self) -> None:
        self.totals[self.totals > _CERTAIN * 1e-50] = np.inf
        if self._crossings:
            who, left, width, area, power, rest, values = (
                np.concatenate(parts, axis=-1) for parts in zip(*self._crossings, strict=True)
            )
            share = share_reached(panels.integral(values, width), area, power, rest)
            self.times[who] = left + width * share


def share_reached(coefficients: Array, area: Array, power: Array, level: Array) -> Array:
    """The share of each piece's width at which a level is reached."""
    heads = np.flatnonzero(~np.isnan(power))
    coefficients[:, heads] = 0
    coefficients[:2, heads] = area[heads] / 2
    share = panels.solve(coefficients, level, area)
    share[heads] = (level[heads] / area[heads]) ** (1 / power[heads])
    return share
