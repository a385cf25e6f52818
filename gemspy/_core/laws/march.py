"""Integrating a hazard function forwards in time, each person with panels of their own.

A panel is accepted if its polynomial is good enough. If not, a jump in it is located by bisection
and stepped over, a singularity at its start is taken as a power of time, and otherwise it shrinks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gemspy._core.arrays import Array, Value, pick, spread
from gemspy._core.checks import GemspyError
from gemspy._core.laws import panels
from gemspy._core.scope import Scope

#: The error allowed in a panel, as a share of the hazard that is to be gathered.
TOLERANCE = 3e-7
_FLOOR = 1e-14
#: Stands for an infinite hazard, so that sums stay finite.
_CERTAIN = 1e250
#: With no horizon, what has not fired by this time never does.
FOREVER = 1e15
_MOST_PANELS = 30_000
_NUDGE = 1e-13


@dataclass(frozen=True)
class Integrand:
    """A hazard function, and how finely to read it."""

    #: Maps a scope and times with a column per person to the hazards.
    rate: Callable[[Scope, Array], Array]
    breaks: Array
    #: The widest panel, or infinity if that is to grow with time.
    step: float
    #: The width that stands for the widest where the clock has just been set, if that is less.
    opening: float = np.inf

    def widest(self, t: Array) -> Value:
        """The widest panel that may start at a time."""
        if self.step < np.inf:
            return self.step
        return np.where(t < 1e4, np.maximum(t, 1) / 30, t / 4)


class Pieces(NamedTuple):
    """Accepted panels. Where ``power`` is not NaN, the integral is that power of time."""

    who: Array
    left: Array
    width: Array
    area: Array
    power: Array
    values: Array


class March:
    """One integration, for all the people of a scope.

    Parameters
    ----------
    integrand, scope
        What is integrated, and for whom.
    since, end
        Where to start, and the time past which the function is never called.
    budget
        Stop on gathering this much. With None, go on to the end.
    limit
        Stop after the panel that passes this time. It cuts no panel short, so a rival's time
        does not change a result.
    keep
        Keep the panels, and give people up on meeting an invalid hazard instead of raising.
    """

    def __init__(
        self,
        integrand: Integrand,
        scope: Scope,
        since: Value,
        end: Value,
        budget: Array | None = None,
        limit: Value = np.inf,
        keep: bool = False,
    ) -> None:
        n = len(scope)
        self.integrand, self.scope, self.keep = integrand, scope, keep
        self.times, self.totals = np.full(n, np.inf), np.zeros(n)
        self.failed = np.zeros(n, bool)
        self.pieces: list[Pieces] = []
        self._crossings: list[tuple[Array, ...]] = []
        self._aims = budget is not None
        self.who = np.arange(n)
        self.a = spread(since, n).astype(float)
        self.end = spread(np.minimum(end, FOREVER), n) * (1 - _NUDGE)
        self.limit = np.minimum(self.end, limit)
        self.budget = np.full(n, np.inf) if budget is None else budget
        self.got = np.zeros(n)
        # Most trouble is near the start, where people's clocks have just been set.
        self.width = np.minimum(integrand.widest(self.a), integrand.opening + self.a) / 4
        # The hazard at a, or NaN at the start and after a jump.
        self.first = np.full(n, np.nan)
        # Panels stop at the wall, and go on from just beyond it.
        self.wall, self.beyond = self._next_break(self.a, self.end)
        self._retain(np.flatnonzero(self.a < self.limit))

    def run(self) -> "March":
        """Fill in ``times`` (with a budget) or ``totals``."""
        for count in range(_MOST_PANELS):
            if not len(self.who):
                self._finish()
                return self
            self.scope.world.heed_stop()
            if count == 400 and self.keep:
                # Probably a pole that nobody reaches. Whoever does is integrated alone.
                self.failed[self.who] = True
                return self
            if count == 1000 and len(self.who) > 1:
                self._scout()
            self._advance()
        raise GemspyError(
            f"The hazard of {self.scope.place} is too rough to integrate near t = "
            f"{self.a[0]:.6g}. It must give the same value each time it is asked; if it has "
            "thousands of steps, use gp.Piecewise."
        )

    def _scout(self) -> None:
        """Let one person find out whether this will ever end, before all pay for it."""
        one = np.zeros(1, np.intp)
        budget = self.budget[one] if self._aims else None
        scope = self.scope.take(one)
        March(self.integrand, scope, self.a[one], self.end[one], budget, self.limit[one]).run()

    def _next_break(self, a: Array, end: Array) -> tuple[Array, Array]:
        breaks = self.integrand.breaks
        if not len(breaks):
            return end.copy(), end.copy()
        ahead = np.append(breaks, np.inf)[np.searchsorted(breaks * (1 - _NUDGE), a, "right")]
        return np.minimum(ahead * (1 - _NUDGE), end), ahead

    def _retain(self, which: Array) -> None:
        if len(which) == len(self.who):
            return
        self.scope = self.scope.take(which)
        for name in "who a end limit budget got width first wall beyond".split():  # noqa: SIM905
            setattr(self, name, getattr(self, name).take(which))

    def _rate(self, which: Array, t: Array) -> Array:
        scope = self.scope if len(which) == len(self.who) else self.scope.take(which)
        values: Array = np.minimum(self.integrand.rate(scope, np.atleast_2d(t)), _CERTAIN)
        return values.reshape(t.shape)

    def _allowed(self, which: Value, area: Value) -> Value:
        if self._aims:
            return TOLERANCE * self.budget[which] + 1e-13 * area
        return TOLERANCE / 10 * (self.got[which] + area) + _FLOOR

    def _advance(self) -> None:
        a, n = self.a, len(self.who)
        right = np.minimum(a + self.width, self.wall)
        h = right - a
        t = panels.NODES[1:, None] * h
        t += a
        t[-1] = right
        values = np.empty((9, n))
        values[1:] = self.integrand.rate(self.scope, t)
        values[0] = self.first
        fresh = np.flatnonzero(np.isnan(self.first))
        if len(fresh):
            values[0, fresh] = self._rate(fresh, a[fresh] + self._nudge(a[fresh], h[fresh]))
        valid: Value = True
        if not (values.min() >= -_FLOOR and values.max() <= _CERTAIN):
            np.minimum(values, _CERTAIN, out=values)
            valid = values.min(axis=0) >= -_FLOOR
        area, error = panels.mean_and_error(values)
        area *= h
        error *= h
        excess = error / self._allowed(slice(None), area)
        good = (excess <= 1) & valid
        widest = self.integrand.widest(right)
        unsettled = np.flatnonzero(~good | (self.width < widest))
        self.width[unsettled] = np.minimum(
            h[unsettled] * _growth(excess[unsettled]), pick(widest, unsettled)
        )
        power = None
        if not good.all():
            power = self._mend(np.flatnonzero(~good), good, values, area, right, fresh)
        self._accept(good, values, area, right, power)

    @staticmethod
    def _nudge(a: Array, h: Array) -> Array:
        """How far inside a fresh panel its first value is read: the very start may be a pole."""
        nudge: Array = np.minimum(_NUDGE * (a + h), h / 64)
        return nudge

    def _accept(
        self, good: Array, values: Array, area: Array, right: Array, power: Array | None
    ) -> None:
        a, got = self.a, self.got + area * good
        going = got < self.budget
        if self.keep:
            kept = np.flatnonzero(good)
            powers = np.full(len(kept), np.nan) if power is None else power[kept]
            self.pieces.append(
                Pieces(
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
            self.wall[over], self.beyond[over] = self._next_break(self.a[over], self.end[over])
            self.width[over] = self.integrand.widest(self.a[over])
            going[over] = self.a[over] < self.limit[over]
        if not self._aims:
            self.totals[self.who] = got
        self._retain(np.flatnonzero(going))

    def _mend(
        self, bad: Array, good: Array, values: Array, area: Array, right: Array, fresh: Array
    ) -> Array:
        """Deal with rejected panels, and accept those that can be replaced on the spot."""
        power = np.full(len(good), np.nan)
        a, f = self.a[bad], values.take(bad, 1)
        h = right[bad] - a
        least = h <= 1e-14 * a + 1e-290
        invalid = ~(f.min(axis=0) >= -_FLOOR)
        if invalid.any():
            self._meet_invalid(bad[invalid], f[:, invalid], h[invalid], least[invalid])
        # As narrow as floats allow: this is the side of a pole, which holds next to nothing.
        floor = bad[least & ~invalid]
        values[:, floor] = values[:, floor].min(axis=0)
        area[floor], good[floor] = values[0, floor] * (right - self.a)[floor], True
        self.width[floor] = 1e-13 * self.a[floor] + 1e-289
        rough = ~least & ~invalid
        starting = np.zeros(len(good), bool)
        starting[fresh] = True
        pole = rough & starting[bad] & (f[0] > 8 * f[1]) & (f[1] >= f[2])
        if pole.any():
            which = bad[pole]
            width, area[which], power[which], values[-1, which] = self._head(which, h[pole])
            right[which], good[which], self.width[which] = a[pole] + width, True, 2 * width
        self._find_jumps(bad[rough & ~pole], f.compress(rough & ~pole, 1), h[rough & ~pole])
        area[~good] = 0
        return power

    def _meet_invalid(self, which: Array, f: Array, h: Array, least: Array) -> None:
        """Creep up on a NaN or negative hazard: it is an error only if somebody gets there."""
        node = (~(f >= -_FLOOR)).argmax(axis=0)
        self.width[which] = h * panels.NODES[np.maximum(node - 1, 0)] + (node == 1) * h / 16
        there = np.flatnonzero(least | (node == 0) | (h < 1e-12 * self.width.max()))
        if self.keep:
            self.failed[self.who[which]], self.limit[which] = True, -np.inf
        elif len(there):
            i = there[0]
            value = f[node[i], i]
            raise GemspyError(
                f"The hazard of {self.scope.place} is "
                f"{'NaN' if np.isnan(value) else f'negative ({value:.3g})'} at t = "
                f"{self.a[which[i]] + h[i] * panels.NODES[node[i]]:.6g}, for "
                f"{self.scope.person(which[i])}. It must be a number, 0 or more, at every time "
                "that a person can reach."
            )

    def _head(self, which: Array, h: Array) -> tuple[Array, Array, Array, Array]:
        """The widest start of a panel that follows a power of time: width, area, power, hazard."""
        a = self.a[which]
        width, area, power, last = h / 8, np.zeros(len(a)), np.ones(len(a)), np.zeros(len(a))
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
                    f"The hazard of {self.scope.place} has no finite integral from t = 0, so "
                    "everybody would leave at once. It may grow like t**-0.99, but not like 1/t."
                )
            if self.keep:
                self.failed[self.who[which[todo[endless]]]] = True
            width[todo] = np.where(done, offsets[0], w / 8)
            area[todo] = np.where(endless, _CERTAIN, np.nan_to_num(areas[0]))
            power[todo], last[todo] = np.where(powers[0] > 1e-6, powers[0], 1), f[0]
            todo = todo[~done]
        return width, area, power, last

    def _find_jumps(self, which: Array, f: Array, h: Array) -> None:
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
            done = ((hi - lo) * np.maximum(f_lo, f_hi) < small) | (middle <= lo) | (middle >= hi)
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


def _growth(excess: Array) -> Array:
    """The factor on a panel's width after an error of so many tolerances; errors go as h**8."""
    factor: Array = np.sqrt(np.sqrt(np.sqrt(excess)))
    np.divide(0.8, factor, out=factor)
    # Where the error is falling off after a rough start, the next panel can be bolder.
    factor *= np.where(excess <= 1, 1.5, 0.8)
    return np.clip(factor, 0.1, 8, out=factor)
