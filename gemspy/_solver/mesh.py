"""The times at which a model is solved."""

from dataclasses import dataclass

import numpy as np

from gemspy._basics.arrays import Index, Times
from gemspy._basics.times import SAME_TIME, earliest, latest
from gemspy._solver.profile import Profile, refuse

_CELLS = 32
_MOST_ATOMS = 1000
#: How far before a time its left limit is read: further than the times that count as the same.
LEFT = 4 * SAME_TIME


@dataclass(frozen=True)
class Mesh:
    """Sorted times. One at which people move in a lump stands twice: before it, and after."""

    times: Times
    #: How often the first mesh has been halved.
    level: int = 0

    @classmethod
    def of(cls, profile: Profile, wanted: Times, *, graded: bool = True) -> "Mesh":
        """The first mesh: through the wanted times and the known breaks, finer after each lump."""
        start, end = profile.start, float(wanted.max())
        atoms = _atoms(profile, end)
        points = [wanted, atoms]
        for way in profile.ways:
            origins = atoms[:, None] if way.origin is None else way.origin
            points.append(np.ravel(origins + way.breaks)[:2000])
            if way.origin is None:
                # A cell must not straddle the last entry whose fixed delay ends in time.
                points += [np.sort(wanted)[-50:] - atom for atom in way.atoms]
                if len(wanted) * len(way.breaks) <= 200:
                    points.append(np.ravel(wanted[:, None] - way.breaks))
        if graded and end > start:
            # Flows can be infinite just after a lump, and quick beside the horizon.
            steps = 1.7 ** -np.arange(4, 30 if len(atoms) < 9 else 12)
            points.append(np.ravel(atoms[:, None] + (end - start) * steps))
        times = _distinct(np.concatenate(points), start, end)
        if graded and end > start:
            parts = np.ceil(np.diff(times) / (end - start) * _CELLS * (1 - 1e-9)).astype(int)
            inner = [
                np.linspace(times[k], times[k + 1], parts[k] + 1)[1:-1]
                for k in np.flatnonzero(parts > 1)
            ]
            times = np.sort(np.concatenate([times, *inner]))
        twice = times[np.searchsorted(times, earliest(atoms)).clip(max=len(times) - 1)]
        return cls(np.sort(np.append(times, np.unique(twice))))

    def halved(self) -> "Mesh":
        """With a point in the middle of each cell."""
        middles = ((self.times[1:] + self.times[:-1]) / 2)[np.diff(self.times) > 0]
        return Mesh(np.sort(np.append(self.times, middles)), self.level + 1)

    @property
    def readings(self) -> Times:
        """The times, with left limits moved a little earlier."""
        left = np.append(np.diff(self.times) == 0, False)
        return np.where(left, self.times * (1 - LEFT) - 1e-300, self.times)

    def locate(self, times: Times) -> Index:
        """The position of each of these times, after any lump."""
        return np.asarray(np.searchsorted(self.times, latest(latest(times)), "right") - 1)


def _distinct(times: Times, start: float, end: float) -> Times:
    times = np.unique(np.append(times[(times > start) & (times <= end)], start))
    return times.compress(np.append(True, times[1:] > latest(times[:-1])))


def _atoms(profile: Profile, end: float) -> Times:
    """The times at which a positive share of people may move."""
    found = {(profile.initial, profile.start)}
    for way in profile.ways:
        if way.origin is not None:
            found |= {(way.timer.target, way.origin + atom) for atom in way.atoms}
    for way in profile.exits.get(profile.initial, []):
        if way.origin is None:
            found |= {(way.timer.target, profile.entered + atom) for atom in way.atoms}
    fresh = found = {(state, max(time, profile.start)) for state, time in found}
    while fresh:
        fresh = {
            (
                way.timer.target,
                float(f"{time + atom:.13g}")
                if way.origin is None
                else max(way.origin + atom, time),
            )
            for state, time in fresh
            for way in profile.exits.get(state, [])
            for atom in way.atoms
            if time <= end
        } - found
        found = found | fresh
        if len(found) > _MOST_ATOMS:
            refuse(f"its fixed delays add up to more than {_MOST_ATOMS:,} different times")
    return _distinct(np.minimum([t for _, t in found if t <= latest(end)], end), profile.start, end)
