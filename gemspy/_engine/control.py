"""The hook by which a component, such as screening, changes how a block is simulated.

Code that only needs to see what happens uses an `Observer` instead.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TypeAlias

from gemspy._basics.arrays import Index, Keys, Times, Value
from gemspy._engine.observer import Observer, ObserverFactory
from gemspy._histories.parts import Part
from gemspy._model.timers import Timer
from gemspy._people.block import Block
from gemspy._people.subset import Subset

#: Given the variables that an action may change, the time at which another timer is next due for
#: each of the action's people. It gives None if that is not known, or if the change could move it.
NextDue: TypeAlias = Callable[[Collection[str]], Times | None]


@dataclass(frozen=True, slots=True)
class Firing:
    """A timer that fires for some people of a block."""

    timer: Timer
    #: The people's positions in the block.
    index: Index
    #: The time of firing: one for all, or one for each of them.
    now: Value
    #: Makes the subset of people for which the timer's action is evaluated.
    subset: Callable[[], Subset]
    next_due: NextDue


class Control:
    """Decides what a firing does, which random keys a timer uses, and which history is kept.

    This base class does just what the model says.
    """

    def __init__(self, block: Block) -> None:
        self.block = block
        #: The log of moves that becomes the block's result.
        self.history = block.past

    def make_observer(self, observe: ObserverFactory | None) -> Observer | None:
        """The observer that the engine notifies, made from the one that the caller asks for."""
        return None if observe is None else observe(self.block)

    def act(self, firing: Firing) -> dict[str, Value]:
        """Run a timer's action, and return the new values of variables by name.

        The key ``"state"``, if present, holds states that override the timer's target.
        """
        action = firing.timer.action
        return action(firing.subset(), firing.now) if action else {}

    def keys(self, timer: Timer, index: Index, keys: Keys) -> Keys:
        """The random keys from which a timer draws its time, given the people's own `keys`."""
        return keys


#: Simulates a block's people once more under another component: those at some positions, or all.
Resimulate: TypeAlias = Callable[["Component", Index | None], Part]


class Component:
    """An extension that is attached to a model, and gives each simulated block its `Control`."""

    def control(self, block: Block, again: Resimulate) -> Control:
        """The control of a block whose people have just joined."""
        return Control(block)
