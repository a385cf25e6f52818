"""The times at which a model is solved."""

from dataclasses import dataclass

import numpy as np

from gemspy._basics.arrays import Index, Times
from gemspy._basics.times import SAME_TIME, earliest, latest
from gemspy._solver.limits import refuse
from gemspy._solver.profile import Profile

MOST_BREAKS = 2000
_MOST_ATOMS = 1000
_FIRST_MOVES = 3e-3
#: How far before a time its left limit is read: further than the times that count as the same.
LEFT = 4 * SAME_TIME


@dataclass(frozen=True)
class Mesh:
    """Sorted times. One at which people move in a lump stands twice: before it, and after."""

    times: Times
    #: How often the first mesh has been halved.
    level: int = 0
    #: A cell that is no wider than this lies within a jump of a Cox model.
    instant: float = 0.0

    @classmethod
    def of(cls, profile: Profile, wanted: Times, *, cells: int, jumps: bool = True) -> "Mesh":
        """The first mesh: through the wanted times and the known breaks, finer after each lump.

        It has at least so many cells, and is not made finer if that is 0. Without `jumps`, it
        leaves out those of Cox models.
        """
        start, end, lags = profile.start, profile.end, profile.needs.lags
        atoms, wanted = _atoms(profile, end), np.append(wanted, profile.cases.edges)
        points, instant = [wanted, atoms], 0.0
        for way in profile.ways:
            if way.steps is not None:
                instant = max(instant, way.steps.near)
                if jumps and (way.origin is not None or profile.initial in way.timer.sources):
                    points.append(way.breaks + (profile.entered if way.origin is None else 0))
            elif way.origin is not None:
                points.append(way.breaks[:MOST_BREAKS])
            else:
                points.append(
                    np.ravel(np.append(atoms, profile.entered)[:, None] + way.breaks)[:MOST_BREAKS]
                )
                # A cell must not straddle the last entry whose fixed delay ends in time.
                points += [np.sort(wanted)[-200:] - atom for atom in way.atoms]
                if len(wanted) * len(way.breaks) <= 200:
                    points.append(np.ravel(wanted[:, None] - way.breaks))
        if len(wanted) * len(lags) <= MOST_BREAKS:
            points.append(np.ravel(wanted[:, None] - lags))
        points.append(np.ravel(atoms[:, None] + lags)[:MOST_BREAKS])
        if cells and end > start:
            points.append(np.ravel(atoms[:, None] + _graded(profile, atoms)))
        times = distinct(np.concatenate(points), start, end)
        if cells and end > start:
            parts = np.ceil(np.diff(times) / (end - start) * cells * (1 - 1e-9)).astype(int)
            inner = [
                np.linspace(times[k], times[k + 1], parts[k] + 1)[1:-1]
                for k in np.flatnonzero(parts > 1)
            ]
            times = np.sort(np.concatenate([times, *inner]))
        twice = times[np.searchsorted(times, earliest(atoms)).clip(max=len(times) - 1)]
        return cls(np.sort(np.append(times, np.unique(twice))), instant=2 * instant)

    def halved(self) -> "Mesh":
        """With a point in the middle of each cell."""
        middles = ((self.times[1:] + self.times[:-1]) / 2)[np.diff(self.times) > self.instant]
        return Mesh(np.sort(np.append(self.times, middles)), self.level + 1, self.instant)

    @property
    def readings(self) -> Times:
        """The times, with left limits moved a little earlier."""
        left = np.append(np.diff(self.times) == 0, False)
        return np.where(left, self.times * (1 - LEFT) - 1e-300, self.times)

    def locate(self, times: Times) -> Index:
        """The position of each of these times, after any lump."""
        return np.asarray(np.searchsorted(self.times, latest(latest(times)), "right") - 1)


def _graded(profile: Profile, atoms: Times) -> Times:
    """Times after a lump. Flows can be infinite just then, and quick beside the horizon."""
    span = profile.end - profile.start
    lags = span * 1.7 ** -np.arange(29 if len(atoms) < 9 else 11, 3, -1)
    if len(atoms) > 1 or profile.initial not in profile.exits:
        return lags
    # They are needless before the first moves, even for a reward that only those moves lead to.
    first, start, begun = np.array([profile.entered]), np.array([profile.start]), lags < 0
    times = profile.start + np.append(lags, span)[None]
    for way in profile.exits[profile.initial]:
        gathered = profile.gathered(way, profile.initial, first, start, times)[0]
        begun |= (gathered[:-1] > _FIRST_MOVES * np.minimum(gathered[-1], 1)).any(axis=1)
    return lags[begun | np.append(begun[1:], False)]


def distinct(times: Times, start: float, end: float) -> Times:
    """The different times from a start to an end, in order, with the start among them."""
    times = np.unique(np.append(times[(times > start) & (times <= end)], start))
    return times.compress(np.append(True, times[1:] > latest(times[:-1])))


def _atoms(profile: Profile, end: float) -> Times:
    """The times at which a positive share of people may move."""
    found = {(profile.initial, profile.start)}
    for way in profile.ways:
        found |= {(way.timer.target, time) for time in way.due}
    for way in profile.exits.get(profile.initial, []):
        if way.origin is None:
            found |= {(way.timer.target, profile.entered + atom) for atom in way.atoms}
    fresh = found = {(state, max(time, profile.start)) for state, time in found}
    while fresh:
        fresh = {
            (
                way.timer.target,
                float(f"{time + atom:.13g}") if way.origin is None else max(atom, time),
            )
            for state, time in fresh
            for way in profile.exits.get(state, [])
            for atom in (way.atoms if way.origin is None else way.due)
            if time <= end
        } - found
        found = found | fresh
        if len(found) > _MOST_ATOMS:
            refuse(f"its fixed delays add up to more than {_MOST_ATOMS:,} different times")
    return distinct(np.minimum([t for _, t in found if t <= latest(end)], end), profile.start, end)
