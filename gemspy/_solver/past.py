"""What the solver can tell a user's function about a person's history.

The solver tracks only the current state and the time of entry to it. Some other facts follow from
the state diagram, such as that a state cannot have been visited yet. All else is refused.
"""

from typing import NoReturn

import numpy as np

from gemspy._basics.arrays import Array, Index, Times
from gemspy._model.definition import Definition
from gemspy._model.graph import reachable
from gemspy._people.past import Past
from gemspy._solver.limits import refuse


class Reachability:
    """The part of the state diagram that is open to people with the same first stay.

    Attributes
    ----------
    initial, initial_entry
        The first state, and the time at which it was entered.
    successors
        For each state, the states that one move can lead to.
    reachable
        The states that these people can ever be in.
    recurring
        Those of them that can be entered again after they were left.
    """

    def __init__(self, model: Definition, initial: int, initial_entry: float) -> None:
        self.initial = initial
        self.initial_entry = initial_entry
        moves = sorted(model.graph.moves or ())
        self.successors = [
            [target for source, target in moves if source == state]
            for state in range(len(model.states))
        ]
        self.reachable = reachable(self.successors, [initial])
        self.recurring = [state for state in sorted(self.reachable) if state in self.after(state)]

    def after(self, state: int) -> set[int]:
        """The states that can be entered after `state`, in one move or more."""
        return reachable(self.successors, self.successors[state])


class CurrentStayPast(Past):
    """The histories of people of whom only the current state and its entry times are known.

    `place` names the function that reads them, for the message if it asks for more.
    """

    def __init__(self, graph: Reachability, state: int, entered: Times, place: str) -> None:
        self._graph = graph
        self._state = state
        self._entered = entered
        self._place = place
        #: The states that may have come before this stay.
        self._earlier = {other for other in graph.reachable if state in graph.after(other)}

    def state(self) -> Array:
        """Each person's current state."""
        return np.full(len(self._entered), self._state)

    def entered(self) -> Times:
        """Each person's time of entry to the current state."""
        return self._entered

    def entry(self, state: int, first: bool, index: Index) -> Times:
        """The time of the first or the latest entry to a state; NaN if it was never entered."""
        may_be_earlier = state in self._earlier
        if state == self._state and not (first and may_be_earlier):
            return self._entered[index]
        if self._is_only_initial(state):
            return np.full(len(index), self._graph.initial_entry)
        if may_be_earlier:
            self._refuse_earlier_history()
        return np.full(len(index), np.nan)

    def visits(self, state: int, index: Index) -> Array:
        """The number of stays in a state so far, which is known only where it is 0 or 1."""
        if state in self._earlier and not self._is_only_initial(state):
            self._refuse_earlier_history()
        visited = state == self._state or self._is_only_initial(state)
        return np.full(len(index), int(visited))

    def time_before_moves_to(self, state: int, target: int, index: Index) -> Times:
        """The time spent in `state` before the move to `target`; 0 if that move was not made."""
        target_visited = target == self._state or target in self._earlier
        move_exists = target in self._graph.successors[state]
        if not (state in self._earlier and target_visited and move_exists):
            return np.zeros(len(index))
        if self._earlier == {state} and self._is_only_initial(state):
            return self._entered[index] - self._graph.initial_entry
        self._refuse_earlier_history()

    def _is_only_initial(self, state: int) -> bool:
        """Whether a state is the first one, and cannot be entered again."""
        return state == self._graph.initial and state not in self._graph.recurring

    def _refuse_earlier_history(self) -> NoReturn:
        place = self._place.removeprefix("the ")
        refuse(f"the {place} reads more of the history than the entry to the current state")
