"""The data of one transition."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Times, Value
from gemspy._basics.checks import GemspyError
from gemspy._estimators.hazards import Spells
from gemspy._fitting.formula import Design
from gemspy._fitting.options import Move
from gemspy._laws.base import Law
from gemspy._people.block import Block, Setting
from gemspy._people.past import Past
from gemspy._people.subset import Subset


@dataclass(frozen=True)
class Background:
    """A known hazard of age, for the rows of a sample."""

    law: Law
    #: The people of the rows, and what the age is more than the reading of the sample's clock.
    people: Subset
    ahead: Array

    @np.errstate(all="ignore")
    def rate(self, rows: Index, t: Times) -> Value:
        """The hazard."""
        return self.law.rate(self.people.take(rows), t + self.ahead[rows])

    @np.errstate(all="ignore")
    def gathered(self, rows: Index, since: Times, until: Times) -> Value:
        """Its integral."""
        ahead = self.ahead[rows]
        return self.law.spent(self.people.take(rows), since + ahead, until + ahead)


@dataclass(frozen=True)
class Sample:
    """The stays that could have ended in a transition, cut where a covariate changes."""

    move: Move
    name: str
    family: str
    clock: str
    spells: Spells
    ended: Mask
    #: The rows that are a whole stay of no length.
    instant: Mask
    design: Design | None
    #: Rows by terms, without an intercept.
    regressors: Array
    cure: bool
    background: Background | None

    @property
    def suffix(self) -> str:
        """What ends the names of its parameters, such as ``_1_2``."""
        return f"_{self.move[0] + 1}_{self.move[1] + 1}"

    @property
    def terms(self) -> list[str]:
        """The names of the regressors."""
        return self.design.terms if self.design else []

    def refuse(self, fault: str, mend: str) -> NoReturn:
        """Say why there is no fit."""
        raise GemspyError(f"The {self.family} fit of {self.name!r} {fault}. {mend}")


def with_values(values: Mapping[str, Value], n: int, place: str) -> Subset:
    """People for whom a law is to be read at these parameters, each shared or one per person."""
    drawn = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    block = Block(np.empty(0, np.uint64), Past(0, 0, 0), Setting(parameters=values), drawn=drawn)
    return Subset(block, np.arange(n), place)
