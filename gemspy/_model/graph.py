"""Which states lead to which."""

from collections.abc import Collection, Sequence

import numpy as np

from gemspy._basics.states import NONE
from gemspy._model.timers import Timer


class Graph:
    """The moves of a model, as far as they are known without running its actions."""

    def __init__(self, states: int, timers: Sequence[Timer]) -> None:
        #: The timers that are active in each state.
        self.active: list[list[Timer]] = [[] for _ in range(states)]
        for timer in timers:
            for source in timer.sources:
                self.active[source].append(timer)
        self.absorbing = np.array([not active for active in self.active])
        self.leads = [
            list(dict.fromkeys(to for timer in active for to in _targets(timer, state)))
            for state, active in enumerate(self.active)
        ]
        #: The pairs of states that people can move between; None if an action may choose any.
        self.moves = _moves(timers)
        #: States in an order in which only moves that close a cycle go backwards.
        self.order = self._order()
        self.rank = {state: rank for rank, state in enumerate(self.order)}
        self.cyclic = any(
            self.rank[target] <= self.rank[state]
            for state, targets in enumerate(self.leads)
            for target in targets
        )
        #: The states in which something can happen without the person leaving.
        self.eventful = [
            any(timer.action or timer.target == NONE for timer in active) for active in self.active
        ]
        #: Whether a timer can fire more than once in a life.
        self.recurrent = self.cyclic or any(self.eventful)

    def restarts(self, timer: Timer) -> bool:
        """Whether a timer can start twice in a life, as by leaving its states and coming back."""
        if self.recurrent or len(timer.sources) == 1:
            return self.recurrent
        outside = {j for i in timer.sources for j in self.leads[i]}.difference(timer.sources)
        return not self.reachable(list(outside)).isdisjoint(timer.sources)

    def _order(self) -> list[int]:
        finished: list[int] = []
        seen: set[int] = set()
        for root in range(len(self.leads)):
            path = [] if root in seen else [root]
            while path:
                seen.add(path[-1])
                unseen = [state for state in self.leads[path[-1]] if state not in seen]
                if unseen:
                    path.append(unseen[0])
                else:
                    finished.append(path.pop())
        return finished[::-1]

    def reachable(self, states: Sequence[int], avoiding: Collection[int] = ()) -> set[int]:
        """These states and all that transitions can lead to from them, without entering some."""
        return reachable(self.leads, states, avoiding)

    @property
    def endless(self) -> bool:
        """Whether people go round for ever, as far as the moves alone can tell."""
        exits = any(self.absorbing[target] for targets in self.leads for target in targets)
        return self.cyclic and not exits and not any(self.eventful)


def reachable(
    leads: Sequence[Sequence[int]], states: Sequence[int], avoiding: Collection[int] = ()
) -> set[int]:
    """Some states and all that they lead to, given each state's targets."""
    found, fresh = set[int](), set(states).difference(avoiding)
    while fresh:
        found |= fresh
        fresh = {j for i in fresh for j in leads[i]}.difference(found, avoiding)
    return found


def _targets(timer: Timer, state: int) -> list[int]:
    if timer.action and timer.always_shows:
        return [target for source, target in timer.action.moves or () if source == state]
    return [timer.target] * (timer.target != NONE)


def _moves(timers: Sequence[Timer]) -> frozenset[tuple[int, int]] | None:
    if any(timer.action and timer.action.moves is None for timer in timers):
        return None
    listed = {(source, t.target) for t in timers if t.target != NONE for source in t.sources}
    return frozenset(listed.union(*(t.action.moves or () for t in timers if t.action)))
