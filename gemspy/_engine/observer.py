"""The hook for watching a block as it is simulated, to record what its stays do not show."""

from collections.abc import Callable
from typing import TypeAlias

from gemspy._basics.arrays import Index, Value
from gemspy._model.timers import Timer
from gemspy._people.block import Block


class Observer:
    """Is notified of what happens in a block. This base class ignores every notification.

    When a timer fires, the order of calls is `firing`, `leaving`, `changing`, `moving`, `fired`.
    In each, ``index`` holds the people's positions in the block, and ``now`` is the time: one for
    all, or one for each of them.
    """

    def __init__(self, block: Block) -> None:
        self.block = block

    def firing(self, timer: Timer, index: Index, now: Value) -> None:
        """Called when a timer fires, before its action runs."""

    def fired(self, timer: Timer, index: Index, now: Value) -> None:
        """Called after a timer has fired, when its variables are set and its moves are made."""

    def leaving(self, index: Index, now: Value, state: int, target: int) -> None:
        """Called for people who will change state, before the action's variables are set."""

    def moving(self, index: Index, now: Value, state: int, target: int) -> None:
        """Called just before people change state, after the action's variables are set."""

    def watches_variable(self, variable: str) -> bool:
        """Whether `changing` should be called for changes of this variable."""
        return False

    def changing(self, index: Index, now: Value) -> None:
        """Called just before a watched variable takes another value for these people."""

    def finish(self) -> None:
        """Called once, when everybody has reached the horizon or an absorbing state."""


#: Makes the observer of a block whose people have just joined.
ObserverFactory: TypeAlias = Callable[[Block], Observer]
