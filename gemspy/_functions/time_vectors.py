"""Finding out what a hazard function does when it is given many times at once.

R's gems calls a hazard once for a whole grid of times. Most hazards treat each time by itself, and
then it does not matter which times they are given. Some do not: ``h[0] = 0`` means the grid's first
point, and ``np.cumsum`` runs along it.
"""

import math
from collections.abc import Sequence

import numpy as np

from gemspy._basics.arrays import Times
from gemspy._expressions.routes import GRID, Verdict
from gemspy._functions.callee import Callee
from gemspy._functions.plain_calls import OnVector, PlainCalls
from gemspy._functions.plain_person import PlainPerson
from gemspy._functions.recorder import MIXES_PEOPLE

_TRIAL_TIMES = 33
_ON_GRID = "Its value at one time depends on the other times, so t is the whole grid, as in gems."
_AMBIGUOUS = (
    "Its value at one time depends on the other times, so it is given gems' whole grid as t. If it "
    "was written for one time, put gp.Hazard(function) in its cell."
)
_MIXES_TIMES = (
    "Its value at one time depends on the other times in t, as with h[0] = 0 or np.cumsum, but it "
    "is given one time at a call. Write it for single times, or use simulateCohort, which passes "
    "gems' grid."
)


class TimeVectorTrial:
    """Tries one path through a hazard on a vector of times. It may add to the path's warnings."""

    def __init__(self, function: Callee, calls: PlainCalls, warnings: set[str]) -> None:
        self._function = function
        self._calls = calls
        self._warnings = warnings

    def verdict(self, people: Sequence[PlainPerson]) -> Verdict | None:
        """The verdict that the function needs gems' grid, if it does and has one.

        The people have just been called at one time, which left each with the style that suits.
        """
        grid = self._function.time_grid
        # A grid is dear in a function that loops over it, so only two people are tried.
        for person in dict.fromkeys([people[0], people[-1]]):
            needs_array = person.style.time_as_array
            if not needs_array and (grid is None or self._function.is_untraced):
                continue
            found = self._calls.try_vector(person, _trial_times(person) if grid is None else grid)
            if grid is None:
                if found is OnVector.MIXES_TIMES:
                    self._warnings.add(_MIXES_TIMES)
            elif found is OnVector.MIXES_TIMES and needs_array:
                return Verdict(GRID, _ON_GRID)
            elif found is OnVector.MIXES_TIMES or self._reduces_times(found, needs_array):
                return Verdict(GRID, "", _AMBIGUOUS)
        return None

    def _reduces_times(self, found: OnVector, needs_array: bool) -> bool:
        """Whether one value for all times comes from ``t[0]``, ``max(t)`` or the like.

        Code for one time can also give one value for a vector, as ``spline(t, age)[0, 0]`` does.
        """
        return found is OnVector.ONE_VALUE and (needs_array or MIXES_PEOPLE in self._warnings)

    def allows_vectors(self, people: Sequence[PlainPerson]) -> bool:
        """Whether the function may be called once for many of a person's times."""
        if self._function.is_untraced:
            return False
        found = (self._calls.try_vector(person, _trial_times(person)) for person in people)
        return all(one is OnVector.ELEMENTWISE for one in found)


def _trial_times(person: PlainPerson) -> Times:
    """Times over the length of the run, none of them round."""
    span = person.subset.setting.span
    step = min(span, 100) / _TRIAL_TIMES
    return step * (np.arange(_TRIAL_TIMES, dtype=float) + 1 / math.e)
