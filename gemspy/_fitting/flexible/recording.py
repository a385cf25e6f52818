"""How a cohort's times were recorded, and which of its states are entered only once."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Mask, Times, Value, pick
from gemspy._basics.states import NONE
from gemspy._files.dates import DAYS
from gemspy._fitting.flexible.variables import rounding_step
from gemspy._functions.function import Routine
from gemspy._histories.parts import Part
from gemspy._model.graph import reachable
from gemspy._people.subset import Subset


@dataclass(frozen=True)
class TimeGrid:
    """The rounding of times. A recorded move took place within one step before its time."""

    #: In the unit of the times, or 0 if they are not rounded.
    step: float
    #: A time so short that a stay no longer than this has no length.
    instant: float

    @classmethod
    def of(cls, part: Part, unit: str | None) -> "TimeGrid":
        """The grid of the lengths of some stays: decimals, or else whole days or months."""
        lengths = part.exit - part.entry
        days_per_unit = [DAYS[unit]] if unit in DAYS else []
        steps = [rounding_step(lengths)]
        for factor in (*days_per_unit, DAYS["years"], DAYS["months"], 365, 12):
            if rounding_step(lengths * factor) >= 1:
                steps.append(1 / factor)
        step = max(steps)
        finest = 1e-7 * (part.exit.max(initial=0) or 1)
        return cls(step, instant=max(step / 1000, finest)) if step > finest else cls(0.0, finest)

    @property
    def width(self) -> float:
        """The length of the interval within which a move is known to lie."""
        return max(self.step, self.instant)

    def down(self, times: Times, start: Value) -> Times:
        """The last times on the grid that are no later, counting the steps from a start."""
        if not self.step:
            return times
        return np.asarray(start + np.floor((times - start) / self.step + 1e-6) * self.step)

    def up(self, times: Times, start: Value) -> Times:
        """The first times on the grid that are no earlier."""
        return -self.down(-times, -start)

    def recorded(self, part: Part, may_be_instant: Mask) -> Part:
        """Simulated stays in order, each with its length rounded up to the grid.

        Those that `may_be_instant` get no length if they last no more than an instant.
        """
        lengths = part.exit - part.entry
        is_instant = may_be_instant & (lengths <= self.instant * (1 + 1e-6))
        if self.step:
            lengths = np.maximum(np.ceil(lengths / self.step - 1e-9), 1)
        totals = pd.Series(np.where(is_instant, 0, lengths)).groupby(part.person).cumsum()
        exits = pick(part.start, part.person) + totals.to_numpy() * (self.step or 1)
        entries = np.where(first_rows(part), part.entry, np.roll(exits, 1))
        return replace(part, entry=entries, exit=exits)


def first_rows(part: Part) -> Mask:
    """Which of some stays in order are a person's first."""
    return np.asarray(np.diff(part.person, prepend=-1) != 0)


def last_rows(part: Part) -> Mask:
    """Which of some stays in order are a person's last."""
    return np.asarray(np.diff(part.person, append=-1) != 0)


def entries_so_far(part: Part, state: int) -> Array:
    """For each of some stays in order, how often the person has entered a state by its start."""
    is_entered = first_rows(part) | (np.roll(part.target, 1) != NONE)
    is_entered |= np.roll(part.state, 1) != part.state
    return pd.Series(is_entered & (part.state == state)).groupby(part.person).cumsum().to_numpy()


def states_entered_once(part: Part, n_states: int) -> set[int]:
    """The states that nobody enters twice, although the moves that were seen would allow it."""
    moves = {(source, target) for source, target, _ in part.routes()}
    successors = [[j for i, j in moves if i == state] for state in range(n_states)]
    return {
        state
        for state in range(n_states)
        if state in reachable(successors, successors[state])
        and not np.any((part.target == state) & (entries_so_far(part, state) > 0))
    }


class NotYetEntered(Routine[Mask]):
    """The condition of a transition that leads to a state which is entered only once."""

    def __init__(self, state: int, name: str) -> None:
        super().__init__(f"not yet in {name!r}", frozenset({"history"}))
        self.state = state

    def __call__(self, subset: Subset, t: Value | None = None) -> Mask:
        """Whether each person has never been in the state."""
        return np.asarray(subset.block.past.visits(self.state, subset.index) == 0)
