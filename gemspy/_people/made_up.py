"""Made-up people, on whom a function is tried before there is a run."""

from collections.abc import Hashable

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._people.variables import Variables

PEOPLE = 64


class MadeUp(dict[Hashable, Array]):
    """Has a column of every name: ages of 20 to 83, and otherwise 0 and 1."""

    def __contains__(self, name: object) -> bool:
        return True

    def __missing__(self, name: Hashable) -> Array:
        people = np.arange(PEOPLE)
        self[name] = people + 20 if "age" in str(name).lower() else people >> len(self) % 6 & 1
        return self[name]


class MadeUpVariables(MadeUp, Variables):
    """The same for variables."""
