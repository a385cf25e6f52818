"""The directed graph of a model's states and the transitions between them."""

from collections.abc import Collection, Sequence

import numpy as np

from gemspy._basics.states import NONE
from gemspy._model.timers import Timer


class Graph:
    """The moves of a model, as far as they are known without running its actions.

    States are codes from 0, and `states` is their number.
    """

    def __init__(self, states: int, timers: Sequence[Timer]) -> None:
        #: The timers that are active in each state.
        self.active: list[list[Timer]] = [[] for _ in range(states)]
        for timer in timers:
            for source in timer.sources:
                self.active[source].append(timer)
        #: For each state, whether no timer is active in it.
        self.absorbing = np.array([not active for active in self.active])
        #: For each state, the states that one transition leads to.
        self.successors = [_successors(state, active) for state, active in enumerate(self.active)]
        #: The pairs of states that people can move between; None if an action may choose any.
        self.moves = _possible_moves(timers)
        #: The states in topological order: only moves that close a cycle go backwards.
        self.order = _topological_order(self.successors)
        #: Each state's position in `order`.
        self.rank = {state: rank for rank, state in enumerate(self.order)}
        #: Whether transitions can lead back to a state that was left.
        self.cyclic = any(
            self.rank[target] <= self.rank[state]
            for state, targets in enumerate(self.successors)
            for target in targets
        )
        #: For each state, whether it has an event or an action, and not just plain transitions.
        self.eventful = [
            any(timer.action or timer.target == NONE for timer in active) for active in self.active
        ]
        #: Whether a timer can fire more than once in a life.
        self.recurrent = self.cyclic or any(self.eventful)

    def restarts(self, timer: Timer) -> bool:
        """Whether a timer can start twice in a life, as by leaving its states and coming back."""
        if self.recurrent:
            return True
        if len(timer.sources) == 1:
            return False
        successors = {target for source in timer.sources for target in self.successors[source]}
        outside = successors.difference(timer.sources)
        return not self.reachable(list(outside)).isdisjoint(timer.sources)

    def reachable(self, states: Sequence[int], avoiding: Collection[int] = ()) -> set[int]:
        """These states and all that transitions lead to from them, never entering `avoiding`."""
        return reachable(self.successors, states, avoiding)

    @property
    def endless(self) -> bool:
        """Whether people go round for ever, as the graph has a cycle and no way to absorption."""
        can_absorb = any(
            self.absorbing[target] for targets in self.successors for target in targets
        )
        return self.cyclic and not can_absorb and not any(self.eventful)


def reachable(
    leads: Sequence[Sequence[int]], states: Sequence[int], avoiding: Collection[int] = ()
) -> set[int]:
    """Some states and all that they lead to, never entering `avoiding`, by breadth-first search.

    `leads` lists the successors of each state.
    """
    found: set[int] = set()
    frontier = set(states).difference(avoiding)
    while frontier:
        found |= frontier
        successors = {target for state in frontier for target in leads[state]}
        frontier = successors.difference(found, avoiding)
    return found


def _topological_order(successors: Sequence[Sequence[int]]) -> list[int]:
    """The states in the reverse of the order in which a depth-first search finishes them."""
    finished: list[int] = []
    seen: set[int] = set()
    for root in range(len(successors)):
        if root in seen:
            continue
        path = [root]
        while path:
            seen.add(path[-1])
            unseen = [state for state in successors[path[-1]] if state not in seen]
            if unseen:
                path.append(unseen[0])
            else:
                finished.append(path.pop())
    return finished[::-1]


def _successors(state: int, active: Sequence[Timer]) -> list[int]:
    """The distinct states that a state's timers are sure to lead to, in the order of the timers."""
    targets = []
    for timer in active:
        if timer.action and timer.always_moves:
            targets += [target for source, target in timer.action.moves or () if source == state]
        elif timer.target != NONE:
            targets.append(timer.target)
    return list(dict.fromkeys(targets))


def _possible_moves(timers: Sequence[Timer]) -> frozenset[tuple[int, int]] | None:
    """The (source, target) pairs of all transitions and actions; None if some are not known."""
    moves = {
        (source, timer.target)
        for timer in timers
        if timer.target != NONE
        for source in timer.sources
    }
    for timer in timers:
        if not timer.action:
            continue
        if timer.action.moves is None:
            return None
        moves.update(timer.action.moves)
    return frozenset(moves)
