"""Several lesions in one person, each with the age at which it would turn malignant."""

from collections.abc import Iterator

import numpy as np

from gemspy._basics.arrays import Array, Value
from gemspy._people.block import Block

#: The variables: how many lesions there are now, and the earliest age at which one turns.
COUNT, TURNS = "lesions", "malignant_at"


class Lesions:
    """The lesions of a block: for each person a chain, from the latest to the first."""

    def __init__(self, n: int) -> None:
        self.latest, self.size = np.full(n, -1), 0
        self.earlier: Array = np.empty(n, np.intp)
        self.number: Array = np.empty(n, np.intp)
        #: NaN once the lesion is removed.
        self.turns: Array = np.empty(n)

    @classmethod
    def of(cls, block: Block) -> "Lesions":
        """Those of a block."""
        if COUNT not in block.scratch:
            block.scratch[COUNT] = cls(len(block.keys))
        lesions: Lesions = block.scratch[COUNT]
        return lesions

    def next_number(self, index: Array) -> Array:
        """How many lesions each person has ever had."""
        latest = self.latest.take(index)
        return np.where(latest < 0, 0, self.number.take(latest) + 1)

    def add(self, index: Array, number: Array, turns: Value) -> None:
        """Give each of these people one more."""
        new = slice(self.size, self.size + len(index))
        if new.stop > len(self.turns):
            self.earlier, self.number, self.turns = (
                np.resize(column, 2 * new.stop)
                for column in (self.earlier, self.number, self.turns)
            )
        self.earlier[new], self.number[new], self.turns[new] = (
            self.latest.take(index),
            number,
            turns,
        )
        self.latest[index], self.size = np.arange(new.start, new.stop), new.stop

    def present(self, index: Array) -> Iterator[tuple[Array, Array]]:
        """Positions among these people, each with one of their lesions, until all are listed."""
        who, lesion = np.arange(len(index)), self.latest.take(index)
        while len(going := np.flatnonzero(lesion >= 0)):
            who, lesion = who.take(going), lesion.take(going)
            there = np.flatnonzero(~np.isnan(self.turns.take(lesion)))
            yield who.take(there), lesion.take(there)
            lesion = self.earlier.take(lesion)
