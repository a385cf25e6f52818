"""The values that interventions put in the place of a variable's or a baseline column's own."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask


@dataclass(eq=False)
class ForcedValues:
    """The values that one intervention forces on one variable or baseline column."""

    #: The variable that is true while the intervention applies; None if it always does, to all.
    flag: str | None
    #: Which of the block's people have been given a value.
    given: Mask
    #: An entry for each of the block's people; None until somebody has been given one.
    values: Array | None = None

    def give(self, index: Index, values: Array) -> None:
        """Store the forced values of people whom the intervention has just reached."""
        self.values = with_values_stored(self.values, index, values, len(self.given))
        self.given[index] = True

    def applies(self, index: Index, flags: Callable[[str], Mask]) -> Mask:
        """Which of some people have a forced value now. ``flags(name)`` reads their flag."""
        given = self.given.take(index)
        return given if self.flag is None else given & flags(self.flag)

    def over(self, own: Array, index: Index, flags: Callable[[str], Mask]) -> Array:
        """Some people's ``own`` values, with the forced ones in their place where they apply."""
        applies = self.applies(index, flags)
        return own if self.values is None else np.where(applies, self.values.take(index), own)


def with_values_stored(column: Array | None, index: Index, values: Array, n: int) -> Array:
    """A column with new values at some positions, widened to a type that can hold them.

    The column is changed in place if its type is wide enough. With None, one of length n is made.
    """
    dtype = np.dtype(object) if values.dtype.kind == "U" else values.dtype
    if column is None:
        column = np.zeros(n, dtype)
    column = column.astype(np.result_type(column.dtype, dtype), copy=False)
    column[index] = values
    return column
