"""The strata of a Cox model, each of which has a baseline hazard of its own."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Value
from gemspy._basics.checks import GemspyError, listed, plain
from gemspy._basics.inputs import Label
from gemspy._fitting.design import level_codes
from gemspy._functions.function import Routine
from gemspy._people.subset import Subset

#: The fitted model has a transition for each stratum, so their number is limited.
MAX_STRATA = 200


@dataclass(frozen=True, eq=False)
class Strata:
    """A baseline column, its distinct values, and the position among them of each row's value."""

    column: Label
    levels: pd.Index
    codes: Index

    @classmethod
    def of(cls, column: Label, values: pd.Series, person: Array) -> "Strata":
        """The strata of the rows of some people, from the column's value for everybody."""
        codes, levels = pd.factorize(values, sort=True)
        if len(levels) > MAX_STRATA:
            raise GemspyError(
                f"strata={column!r} has {len(levels):,} values, and the limit is {MAX_STRATA}. "
                "Merge some, or use cluster= instead."
            )
        return cls(column, pd.Index(list(levels)), codes[person])

    @property
    def key(self) -> Hashable:
        """Under what a subset of people keeps the numbers of their strata."""
        return Strata, self.column, tuple(self.levels)


class InStratum(Routine[Value]):
    """A hazard ratio that is 1 for the people of one stratum, and 0 for those of the others."""

    def __init__(self, strata: Strata, code: int) -> None:
        super().__init__(f"({strata.column} = {strata.levels[code]})", frozenset({"bl"}))
        self.column = strata.column
        self.levels = strata.levels
        self._key = strata.key
        self.code = code

    def __call__(self, subset: Subset, t: Value | None = None) -> Value:
        """The value for each person, which is the same at every time ``t``."""
        codes = subset.cached(self._key, lambda: self._codes(subset))
        return np.asarray(codes == self.code, float)

    def _codes(self, subset: Subset) -> Index:
        values = subset.column(self.column)
        codes = level_codes(values, self.levels.astype(object))
        if np.any(codes < 0):
            row = int(codes.argmin())
            raise GemspyError(
                f"The {self.column} of {subset.person(row)} is {plain(values[row])!r}, but the "
                f"model was fitted to the strata {listed(self.levels)}."
            )
        return codes
