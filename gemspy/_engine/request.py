"""The options of a run, gathered once where the user gives them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gemspy._basics.arrays import Array
from gemspy._basics.checks import whole_number
from gemspy._basics.inputs import Numbers, State, UserFunction
from gemspy._model.population import GivenBaseline, Population
from gemspy._model.shares import Shares
from gemspy._workers.parallel import AnyExecutor

#: Where people start: one state, one for each person, shares, or a function.
FirstStates: TypeAlias = State | Sequence[State] | Shares | Array | pd.Series | UserFunction
#: One time, one for each person, or a function.
GivenTimes: TypeAlias = Numbers | UserFunction


@dataclass(frozen=True)
class Workers:
    """Where blocks run, and whether a progress bar shows. It changes no result."""

    count: int | None = None
    executor: AnyExecutor | None = None
    progress: bool | None = None


#: For one of many small runs.
ONE_THREAD = Workers(1, None, False)


@dataclass(frozen=True)
class Request:
    """The arguments of `Model.simulate`."""

    n: int
    to: float
    seed: int | None = None
    baseline: GivenBaseline | None = None
    initial_state: FirstStates | None = None
    elapsed: GivenTimes | None = None
    start: GivenTimes | None = None
    draws: int | None = None
    workers: Workers = Workers()

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", whole_number("The number of people n", self.n))

    def same_baseline(self) -> bool:
        """Whether the baseline holds for any number of people."""
        given = self.baseline
        same = isinstance(given, Mapping) and not any(
            np.ndim(cast("ArrayLike", v)) for v in given.values()
        )
        return same or isinstance(given, Population)
