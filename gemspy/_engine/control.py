"""Taking part in a block as it is simulated. To watch it is enough for most; see `Observer`."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TypeAlias

from gemspy._basics.arrays import Index, Keys, Times, Value
from gemspy._engine.observer import Observe, Observer
from gemspy._histories.parts import Part
from gemspy._model.timers import Timer
from gemspy._people.block import Block
from gemspy._people.subset import Subset


@dataclass(frozen=True, slots=True)
class Firing:
    """A timer that fires for some people."""

    timer: Timer
    index: Index
    now: Value
    #: Makes the subset in which its action runs.
    subset: Callable[[], Subset]
    #: When another timer is next due for each of them. It is None if that is not known, or if a
    #: change of these variables could move such a time.
    next_due: Callable[[Collection[str]], Times | None]


class Control:
    """Decides what a firing does, and which history is kept. This base does as the model says."""

    def __init__(self, block: Block) -> None:
        self.block = block
        #: The history that is kept.
        self.history = block.past

    def watch(self, observe: Observe | None) -> Observer | None:
        """What the engine tells of all that happens, given how the caller wants to watch."""
        return None if observe is None else observe(self.block)

    def act(self, firing: Firing) -> dict[str, Value]:
        """The new values of variables, and under ``"state"`` any states other than the target."""
        action = firing.timer.action
        return action(firing.subset(), firing.now) if action else {}

    def keys(self, timer: Timer, index: Index, keys: Keys) -> Keys:
        """The keys from which a timer draws its time, given the people's own."""
        return keys


#: Simulates the block's people, or some of them, once more with another component.
Again: TypeAlias = Callable[["Component", Index | None], Part]


class Component:
    """Attached to a model, it gives each block its `Control`."""

    def control(self, block: Block, again: Again) -> Control:
        """That of a block whose people have just joined."""
        return Control(block)
