"""The values that interventions put in the place of a variable's or a baseline column's own."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask


@dataclass(eq=False)
class Hold:
    """One intervention's values of one name. They count while its flag is true."""

    #: None if it holds for everybody, for ever.
    flag: str | None
    #: Who has been given a value.
    given: Mask
    values: Array | None = None

    def give(self, index: Index, values: Array) -> None:
        """Keep the values of people whom the intervention has just reached."""
        self.values = stored(self.values, index, values, len(self.given))
        self.given[index] = True

    def applies(self, index: Index, flags: Callable[[str], Mask]) -> Mask:
        """To which of some people, given a way to read their flags."""
        given = self.given.take(index)
        return given if self.flag is None else given & flags(self.flag)

    def over(self, own: Array, index: Index, flags: Callable[[str], Mask]) -> Array:
        """Some people's values, with the forced ones in place."""
        applies = self.applies(index, flags)
        return own if self.values is None else np.where(applies, self.values.take(index), own)


def stored(column: Array | None, index: Index, values: Array, n: int) -> Array:
    """A column of n people with some new values, in a type that can hold them."""
    kind = np.dtype(object) if values.dtype.kind == "U" else values.dtype
    if column is None:
        column = np.zeros(n, kind)
    column = column.astype(np.result_type(column.dtype, kind), copy=False)
    column[index] = values
    return column
