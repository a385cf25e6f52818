"""Watching a block as it is simulated, for what the table of stays does not hold."""

from collections.abc import Callable
from typing import TypeAlias

from gemspy._basics.arrays import Index, Value
from gemspy._model.timers import Timer
from gemspy._people.block import Block


class Observer:
    """Told what happens in a block. This base does nothing with it."""

    def __init__(self, block: Block) -> None:
        self.block = block

    def firing(self, timer: Timer, index: Index, now: Value) -> None:
        """A timer fires, and its action has not yet run."""

    def fired(self, timer: Timer, index: Index, now: Value) -> None:
        """A timer has fired, and its changes are made."""

    def leaving(self, index: Index, now: Value, state: int, target: int) -> None:
        """These people will change state, and the action's other changes are not yet made."""

    def moving(self, index: Index, now: Value, state: int, target: int) -> None:
        """These people are about to change state."""

    def cares(self, variable: str) -> bool:
        """Whether it wants to hear of changes to a variable."""
        return False

    def changing(self, index: Index, now: Value) -> None:
        """A variable that it cares about is about to change for these people."""

    def finish(self) -> None:
        """Everybody has reached the horizon or an absorbing state."""


#: Makes the observer of a block whose people have just joined.
Observe: TypeAlias = Callable[[Block], Observer]
