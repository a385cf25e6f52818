"""Made-up people, on whom a function is tried before there is a run."""

from collections.abc import Hashable

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._people.variables import Variables

#: So many made-up columns of 0 and 1 take every combination of values, and later ones repeat them.
_BINARY_COLUMNS = 6
#: The number of made-up people.
N_MADE_UP_PEOPLE: int = 2**_BINARY_COLUMNS
_YOUNGEST = 20


class MadeUpColumns(dict[Hashable, Array]):
    """Covariates that have a column of every name, which is invented when it is first read.

    A name with "age" in it gets the ages from 20 to 83. Any other gets 0 and 1.
    """

    def __contains__(self, name: object) -> bool:
        return True

    def __missing__(self, name: Hashable) -> Array:
        people = np.arange(N_MADE_UP_PEOPLE)
        if "age" in str(name).lower():
            self[name] = people + _YOUNGEST
        else:
            bit = len(self) % _BINARY_COLUMNS
            self[name] = (people >> bit) & 1
        return self[name]


class MadeUpVariables(MadeUpColumns, Variables):
    """Variables that have values under every name, which are invented as in `MadeUpColumns`."""
