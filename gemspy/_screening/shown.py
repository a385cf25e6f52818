"""The history that is kept of screened people, which may differ from the one that is simulated."""

import numpy as np

from gemspy._basics.arrays import Index, Keys, Times, Value, pick
from gemspy._basics.states import NONE
from gemspy._engine.observer import Observer
from gemspy._model.graph import Graph
from gemspy._model.timers import Timer
from gemspy._people.block import Block
from gemspy._people.past import LoggedMove, Past


class ShownHistory(Observer):
    """Keeps the history that shows, and passes on to another observer what happens in it.

    In this base class all shows, and detection is a move like any other.
    """

    def __init__(self, block: Block, graph: Graph) -> None:
        super().__init__(block)
        self.graph = graph
        self.shown = Past(block.past.n, block.past.initial, block.past.first_entered)
        #: The observer that the caller of the simulation asked for.
        self.inner: Observer | None = None
        #: For a timer's name, each person's shift of key that gives them another timer's draw.
        self.key_shifts: dict[str, Keys] = {}

    def detect(self, index: Index, now: Times, state: int, target: int) -> dict[str, Value]:
        """Note a detection, and give what it changes. It is an `OnDetection`."""
        return {"state": target}

    def overrule(self, timer: Timer, index: Index, changes: dict[str, Value]) -> dict[str, Value]:
        """What a firing really changes, given what its action would."""
        return changes

    def _sees_firing(self, timer: Timer, index: Index) -> Index | slice:
        """The rows of those in whose history a firing shows."""
        return slice(None)

    def _shown_moves(
        self, index: Index, now: Value, state: int, target: int
    ) -> list[tuple[Index, Value, int]]:
        """The people whose move shows, with its time and the state that they are shown to leave."""
        return [(index, now, state)]

    def _show(self, index: Index, now: Value, state: int, target: int, timer: int) -> None:
        if self.inner and target != NONE:
            self.inner.moving(index, now, state, target)
        entered = self.shown.entered().take(index)
        self.shown.moves.append(LoggedMove(state, target, timer, index, entered, now))

    def firing(self, timer: Timer, index: Index, now: Value) -> None:
        """Pass on a firing, for those in whom it shows."""
        self.timer = timer
        if self.inner:
            rows = self._sees_firing(timer, index)
            self._firers = index[rows], pick(now, rows)
            if len(index[rows]):
                self.inner.firing(timer, *self._firers)

    def fired(self, timer: Timer, index: Index, now: Value) -> None:
        """Pass on the end of that firing."""
        if self.inner and len(self._firers[0]):
            self.inner.fired(timer, *self._firers)

    def leaving(self, index: Index, now: Value, state: int, target: int) -> None:
        """Pass on the moves that show."""
        if self.inner:
            for move in self._shown_moves(index, now, state, target):
                self.inner.leaving(*move, target)

    def moving(self, index: Index, now: Value, state: int, target: int) -> None:
        """Keep the moves that show."""
        for move in self._shown_moves(index, now, state, target):
            self._show(*move, target, self.timer.code)

    def watches_variable(self, variable: str) -> bool:
        """Whether the observer behind does."""
        return self.inner is not None and self.inner.watches_variable(variable)

    def changing(self, index: Index, now: Value) -> None:
        """Pass it on."""
        if self.inner and len(index):
            self.inner.changing(index, now)

    def finish(self) -> None:
        """Censor the living."""
        states = self.shown.state()
        for state in np.flatnonzero(~self.graph.absorbing).tolist():
            self._show(np.flatnonzero(states == state), self.block.setting.to, state, NONE, NONE)
        if self.inner:
            self.inner.finish()
