"""Watching a block as it is simulated, for what the table of stays does not hold."""

from gemspy._basics.arrays import Array, Value
from gemspy._model.timers import Timer
from gemspy._people.block import Block
from gemspy._people.past import Past


class Observer:
    """Told what happens in a block. This base does nothing with it."""

    def __init__(self, block: Block) -> None:
        self.block = block

    def firing(self, timer: Timer, index: Array, now: Value) -> None:
        """A timer fires, and its action has not yet run."""

    def fired(self, timer: Timer, index: Array, now: Value) -> None:
        """A timer has fired, and its changes are made."""

    def leaving(self, index: Array, now: Value, state: int, target: int) -> None:
        """These people will change state, and the action's other changes are not yet made."""

    def moving(self, index: Array, now: Value, state: int, target: int) -> None:
        """These people are about to change state."""

    def cares(self, variable: str) -> bool:
        """Whether it wants to hear of changes to a variable."""
        return False

    def changing(self, index: Array, now: Value) -> None:
        """A variable that it cares about is about to change for these people."""

    def finish(self) -> None:
        """Everybody has reached the horizon or an absorbing state."""


class Veil(Observer):
    """Stands between a block and its observer, where the history kept is not the one run."""

    #: The history that is kept, and the observer that sees it.
    shown: Past
    inner: Observer | None

    def route(self, timer: Timer, index: Array, chosen: Value) -> Value:
        """The states that a firing leads to, given those that its action chose, or `NONE`."""
        return chosen
