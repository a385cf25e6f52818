"""The mesh of times on which a continuous-time model is solved.

The methods keep their order of accuracy only where the solution is smooth within each cell. So the
mesh passes through the known breakpoints of the hazards, and through the *atoms*: the times at
which a positive share of people moves at once, such as the start and the ends of fixed delays.
"""

from dataclasses import dataclass

import numpy as np

from gemspy._basics.arrays import Index, Times
from gemspy._basics.times import SAME_TIME, earliest, latest
from gemspy._solver.hazards import CaseHazards, TransitionHazard
from gemspy._solver.limits import refuse

#: The most points that one source of breakpoints adds. Refinement has to find the others.
MAX_BREAKPOINTS = 2000
#: The most points that are found by counting a transition's delays back from the wanted times.
_MAX_COUNTED_BACK = 200
_MAX_ATOMS = 1000
#: How far before a time its left limit is read: further than the times that count as the same.
LEFT_LIMIT = 4 * SAME_TIME
#: After an atom, points lie at ``span * _GRADING ** -k``, for k from the finest to the coarsest.
_GRADING = 1.7
_FINEST_GRADE = 29
_COARSEST_GRADE = 4
#: With so many atoms, grading all the way would make the mesh too large.
_MANY_ATOMS = 9
_FINEST_GRADE_WITH_MANY_ATOMS = 11
#: Moves have begun when a cumulative hazard reaches this share of its last value, or of 1.
_FIRST_MOVES = 3e-3


@dataclass(frozen=True)
class Mesh:
    """Sorted times. An atom stands twice: for the moment before its moves, and for that after."""

    times: Times
    #: How often the first mesh has been halved.
    level: int = 0
    #: A cell that is no wider than this lies within a jump of a Cox model.
    jump_width: float = 0.0

    @classmethod
    def first(
        cls, hazards: CaseHazards, wanted: Times, *, min_cells: int, cox_jumps: bool = True
    ) -> "Mesh":
        """The coarsest mesh through the wanted times, the breakpoints and the atoms.

        It has at least `min_cells` cells, and is graded after each atom. With ``min_cells=0``, for
        an exact method, it has neither of those additions. `cox_jumps` says whether it passes
        through the jumps of Cox models.
        """
        start = hazards.start
        end = hazards.end
        atoms = _atom_times(hazards)
        wanted = np.append(wanted, hazards.cases.epoch_starts)
        points = [wanted, atoms]
        jump_width = 0.0
        for transition in hazards.transitions:
            if transition.cox_baseline is None:
                points += _hazard_kinks(transition, wanted, np.append(atoms, hazards.initial_entry))
                continue
            jump_width = max(jump_width, 2 * transition.cox_baseline.tie_tolerance)
            jumps_known = transition.origin is not None or (
                hazards.initial in transition.timer.sources
            )
            if cox_jumps and jumps_known:
                points.append(transition.breakpoint_times(hazards.initial_entry))

        durations = hazards.requirements.durations
        if len(wanted) * len(durations) <= MAX_BREAKPOINTS:
            points.append(np.ravel(wanted[:, None] - durations))
        points.append(np.ravel(atoms[:, None] + durations)[:MAX_BREAKPOINTS])

        fill_in = min_cells and end > start
        if fill_in:
            points.append(np.ravel(atoms[:, None] + _graded_offsets(hazards, len(atoms))))
        times = distinct_times(np.concatenate(points), start, end)
        if fill_in:
            times = _subdivided(times, end - start, min_cells)
        at_atoms = np.searchsorted(times, earliest(atoms)).clip(max=len(times) - 1)
        times = np.sort(np.append(times, np.unique(times[at_atoms])))
        return cls(times, jump_width=jump_width)

    def halved(self) -> "Mesh":
        """The mesh with a point added in the middle of each cell, except in atoms and jumps."""
        middles = (self.times[1:] + self.times[:-1]) / 2
        middles = middles[np.diff(self.times) > self.jump_width]
        return Mesh(np.sort(np.append(self.times, middles)), self.level + 1, self.jump_width)

    @property
    def evaluation_times(self) -> Times:
        """Where to evaluate cumulative hazards: the first of a doubled time is a left limit."""
        is_left_limit = np.append(np.diff(self.times) == 0, False)
        # The tiny subtraction moves time 0 too.
        return np.where(is_left_limit, self.times * (1 - LEFT_LIMIT) - 1e-300, self.times)

    def locate(self, times: Times) -> Index:
        """The position of each of these times in the mesh. Of a doubled time it is the second."""
        return np.asarray(np.searchsorted(self.times, latest(latest(times)), "right") - 1)

    def position(self, time: float) -> int:
        """The position of one time in the mesh, after any moves at that time."""
        return int(self.locate(np.array([time]))[0])


def distinct_times(times: Times, start: float, end: float) -> Times:
    """The start, and the sorted times after it up to the end, merging any that count as equal."""
    inside = times[(times > start) & (times <= end)]
    times = np.unique(np.append(inside, start))
    return times.compress(np.append(True, times[1:] > latest(times[:-1])))


def _hazard_kinks(transition: TransitionHazard, wanted: Times, entries: Times) -> list[Times]:
    """The mesh points that a transition calls for, if many people enter at the times `entries`."""
    breakpoints = transition.breakpoints
    if transition.origin is not None:
        return [breakpoints[:MAX_BREAKPOINTS]]
    points = [np.ravel(entries[:, None] + breakpoints)[:MAX_BREAKPOINTS]]
    # A cell must not straddle the last entry whose fixed delay ends by a wanted time.
    points += [np.sort(wanted)[-_MAX_COUNTED_BACK:] - atom for atom in transition.atoms]
    if len(wanted) * len(breakpoints) <= _MAX_COUNTED_BACK:
        points.append(np.ravel(wanted[:, None] - breakpoints))
    return points


def _subdivided(times: Times, span: float, min_cells: int) -> Times:
    """The times, with each cell that is wider than ``span / min_cells`` cut into equal parts."""
    # The last factor keeps a rounding error from adding a part.
    n_parts = np.ceil(np.diff(times) / span * min_cells * (1 - 1e-9)).astype(int)
    inner = [
        np.linspace(times[cell], times[cell + 1], n_parts[cell] + 1)[1:-1]
        for cell in np.flatnonzero(n_parts > 1)
    ]
    return np.sort(np.concatenate([times, *inner]))


def _graded_offsets(hazards: CaseHazards, n_atoms: int) -> Times:
    """Geometrically spaced times after an atom, when hazards may be infinite or change quickly."""
    span = hazards.end - hazards.start
    finest = _FINEST_GRADE if n_atoms < _MANY_ATOMS else _FINEST_GRADE_WITH_MANY_ATOMS
    offsets = span * _GRADING ** -np.arange(finest, _COARSEST_GRADE - 1, -1)
    if n_atoms > 1 or hazards.initial not in hazards.out_of:
        return np.asarray(offsets)
    # The only atom is the start. Points before the first moves are needless, even for a reward
    # that only those moves lead to.
    entered = np.array([hazards.initial_entry])
    since = np.array([hazards.start])
    times = hazards.start + np.append(offsets, span)[None]
    moves_begun = np.zeros(len(offsets), bool)
    for transition in hazards.out_of[hazards.initial]:
        cumulative = hazards.integrated(transition, hazards.initial, entered, since, times)[0]
        threshold = _FIRST_MOVES * np.minimum(cumulative[-1], 1)
        moves_begun |= (cumulative[:-1] > threshold).any(axis=1)
    begun_at_next = np.append(moves_begun[1:], False)
    return np.compress(moves_begun | begun_at_next, offsets)


def _atom_times(hazards: CaseHazards) -> Times:
    """The times at which a positive share of people may move, following chains of fixed delays."""
    start = hazards.start
    end = hazards.end
    # An arrival is a state, and a time at which a positive share may enter it.
    arrivals = {(hazards.initial, start)}
    for transition in hazards.transitions:
        arrivals |= {(transition.timer.target, time) for time in transition.atom_times}
    for transition in hazards.out_of.get(hazards.initial, []):
        if transition.origin is None:
            target = transition.timer.target
            arrivals |= {(target, hazards.initial_entry + atom) for atom in transition.atoms}
    arrivals = {(state, max(time, start)) for state, time in arrivals}

    new = arrivals
    while new:
        following: set[tuple[int, float]] = set()
        for state, time in new:
            if time <= end:
                following |= _next_arrivals(hazards, state, time)
        new = following - arrivals
        arrivals = arrivals | new
        if len(arrivals) > _MAX_ATOMS:
            refuse(f"its fixed delays add up to more than {_MAX_ATOMS:,} different times")
    times = [time for _, time in arrivals if time <= latest(end)]
    return distinct_times(np.minimum(times, end), start, end)


def _next_arrivals(hazards: CaseHazards, state: int, entered: float) -> set[tuple[int, float]]:
    """The states and times to which fixed times lead those who enter a state at one time."""
    arrivals = set()
    for transition in hazards.out_of.get(state, []):
        if transition.origin is None:
            # Rounding makes sums of the same delays equal, in whatever order they were added.
            times = [float(f"{entered + atom:.13g}") for atom in transition.atoms]
        else:
            times = [max(time, entered) for time in transition.atom_times]
        arrivals |= {(transition.timer.target, time) for time in times}
    return arrivals
