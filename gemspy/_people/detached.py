"""People for whom a law or a function is evaluated outside a simulation."""

from collections.abc import Mapping

import numpy as np

from gemspy._basics.arrays import Array, Index, Value
from gemspy._people.block import Baseline, Block, Setting
from gemspy._people.past import Past
from gemspy._people.subset import Subset


def detached_people(
    rows: Index,
    place: str,
    *,
    baseline: Baseline | None = None,
    parameters: Mapping[str, Value] | None = None,
    per_person: Mapping[str, Array] | None = None,
    start: Value = 0.0,
    first: int = 0,
    origin: Value = 0.0,
) -> Subset:
    """People who have covariates and parameters, but no history and no random numbers.

    Fits and estimators pass them to a law, to evaluate its hazard for observed people.

    Parameters
    ----------
    rows
        The people's positions in `baseline`, `per_person` and `start`. A position may repeat.
    place
        What asks, as an error message should name it.
    baseline
        The covariates.
    parameters
        The parameters' values for everybody.
    per_person
        Parameters that differ between people, who are on the last axis.
    start
        The time at which each person had the age in the baseline column ``"age"``.
    first
        The number that messages give to the person at position 0.
    origin
        For each of `rows`, the time at which the law's clock showed 0.
    """
    block = Block(
        keys=np.empty(0, np.uint64),
        past=Past(n=0, initial=0, entered=0.0),
        setting=Setting(parameters=parameters or {}),
        first=first,
        start=start,
        baseline=Baseline() if baseline is None else baseline,
        drawn=per_person or {},
    )
    return Subset(block, rows, place, origin=origin)
