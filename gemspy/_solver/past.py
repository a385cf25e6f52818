"""What the solver knows of a history: where it can lead, and when the current stay began."""

from typing import NoReturn

import numpy as np

from gemspy._basics.arrays import Array, Index, Times
from gemspy._model.definition import Definition
from gemspy._model.graph import reachable
from gemspy._people.past import Past
from gemspy._solver.limits import refuse


class Paths:
    """The moves that are open to people who entered their first state at one time."""

    def __init__(self, model: Definition, initial: int, entered: float) -> None:
        self.initial, self.entered = initial, entered
        moves = sorted(model.graph.moves or ())
        self.leads = [[j for i, j in moves if i == state] for state in range(len(model.states))]
        self.reachable = reachable(self.leads, [initial])
        #: The states that can be entered again.
        self.recurring = [state for state in sorted(self.reachable) if state in self.after(state)]

    def after(self, state: int) -> set[int]:
        """The states that can be entered after this one."""
        return reachable(self.leads, self.leads[state])


class OneStay(Past):
    """A history of which only the entry to the current state is known, and what that implies."""

    def __init__(self, paths: Paths, state: int, entered: Times, place: str) -> None:
        self._paths, self._state, self._entered, self._place = paths, state, entered, place
        #: The states that may have come before this stay.
        self._earlier = {s for s in paths.reachable if state in paths.after(s)}

    def _deeper(self) -> NoReturn:
        refuse(
            f"the {self._place.removeprefix('the ')} reads more of the history than the entry to the current state"
        )

    def _only_first(self, state: int) -> bool:
        return state == self._paths.initial and state not in self._paths.recurring

    def state(self) -> Array:
        return np.full(len(self._entered), self._state)

    def entered(self) -> Times:
        return self._entered

    def entry(self, state: int, first: bool, index: Index) -> Times:
        if state == self._state and not (first and state in self._earlier):
            return self._entered[index]
        if self._only_first(state):
            return np.full(len(index), self._paths.entered)
        return np.full(len(index), np.nan) if state not in self._earlier else self._deeper()

    def visits(self, state: int, index: Index) -> Array:
        if state in self._earlier and not self._only_first(state):
            self._deeper()
        return np.full(len(index), int(state == self._state or self._only_first(state)))

    def before(self, state: int, target: int, index: Index) -> Times:
        passed = state in self._earlier and target in {self._state, *self._earlier}
        if not passed or target not in self._paths.leads[state]:
            return np.zeros(len(index))
        if self._earlier == {state} and self._only_first(state):
            return self._entered[index] - self._paths.entered
        self._deeper()
