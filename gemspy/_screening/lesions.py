"""Several lesions in one person, each with the time at which it would turn malignant."""

from collections.abc import Iterator

import numpy as np

from gemspy._basics.arrays import Array, Index, Value
from gemspy._people.block import Block

#: The variables: how many lesions there are now, and the earliest time at which one turns.
COUNT = "lesions"
TURNS = "malignant_at"


class Lesions:
    """The lesions of a block of n people, as a linked list for each, the latest first."""

    def __init__(self, n: int) -> None:
        self._size = 0
        #: The position of each person's latest lesion, and of the one before each lesion; or -1.
        self._latest = np.full(n, -1)
        self._earlier: Array = np.empty(n, np.intp)
        #: By lesion: its number within its person, and when it turns, or NaN once it is removed.
        self.number: Array = np.empty(n, np.intp)
        self.turns: Array = np.empty(n)

    @classmethod
    def of(cls, block: Block) -> "Lesions":
        """Those of a block."""
        if COUNT not in block.scratch:
            block.scratch[COUNT] = cls(len(block.keys))
        lesions: Lesions = block.scratch[COUNT]
        return lesions

    def next_number(self, index: Index) -> Array:
        """How many lesions each person has ever had."""
        latest = self._latest.take(index)
        return np.where(latest < 0, 0, self.number.take(latest) + 1)

    def add(self, index: Index, number: Array, turns: Value) -> None:
        """Give each of these people one more."""
        new = slice(self._size, self._size + len(index))
        if new.stop > len(self.turns):
            self._earlier = np.resize(self._earlier, 2 * new.stop)
            self.number = np.resize(self.number, 2 * new.stop)
            self.turns = np.resize(self.turns, 2 * new.stop)
        self._earlier[new] = self._latest.take(index)
        self.number[new] = number
        self.turns[new] = turns
        self._latest[index] = np.arange(new.start, new.stop)
        self._size = new.stop

    def present(self, index: Index) -> Iterator[tuple[Index, Index]]:
        """Rows among these people, each with one of their lesions, until all are listed."""
        rows = np.arange(len(index))
        lesion = self._latest.take(index)
        while len(has_more := np.flatnonzero(lesion >= 0)):
            rows = rows.take(has_more)
            lesion = lesion.take(has_more)
            present = np.flatnonzero(~np.isnan(self.turns.take(lesion)))
            if len(present):
                yield rows.take(present), lesion.take(present)
            lesion = self._earlier.take(lesion)
