"""The options of a simulation as the user gave them, gathered so that they travel together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gemspy._basics.arrays import Array
from gemspy._basics.checks import TooLargeError, whole_number
from gemspy._basics.inputs import Numbers, State, UserFunction
from gemspy._model.population import GivenBaseline, Population
from gemspy._model.shares import Shares
from gemspy._workers.parallel import AnyExecutor

#: Where people start: one state, one for each person, shares, or a function.
FirstStates: TypeAlias = State | Sequence[State] | Shares | Array | pd.Series | UserFunction
#: One time, one for each person, or a function.
GivenTimes: TypeAlias = Numbers | UserFunction
#: More people than this would take years, even at ten million a second.
_MOST_PEOPLE = 10**15


@dataclass(frozen=True, kw_only=True)
class Workers:
    """Where blocks run, and whether a progress bar shows. It changes no result."""

    #: The number of threads; None for one per core.
    count: int | None = None
    executor: AnyExecutor | None = None
    #: None shows a bar only on long runs in a terminal or notebook.
    progress: bool | None = None


#: For a small run that is one of many, such as a replicate or a trial in a calibration.
ONE_THREAD = Workers(count=1, progress=False)


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `Model.simulate`, which describes them. `make_plan` checks them."""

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
        if self.n > _MOST_PEOPLE:
            raise TooLargeError(
                f"n={self.n:,} people would take too long to simulate, and too much memory to "
                f"keep. The most is {_MOST_PEOPLE:,}."
            )

    def baseline_suits_any_size(self) -> bool:
        """Whether the baseline suits any number of people: a `Population`, or single values."""
        if isinstance(self.baseline, Population):
            return True
        if not isinstance(self.baseline, Mapping):
            return False
        return all(np.ndim(cast("ArrayLike", value)) == 0 for value in self.baseline.values())
