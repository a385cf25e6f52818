"""The options of a run, gathered once where the user gives them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gemspy._basics.checks import whole_number
from gemspy._model.population import Population


@dataclass(frozen=True)
class Workers:
    """Where blocks run, and whether a progress bar shows. It changes no result."""

    count: int | None = None
    executor: Any = None
    progress: bool | None = None


#: For one of many small runs.
ONE_THREAD = Workers(1, None, False)


@dataclass(frozen=True)
class Request:
    """The arguments of `Model.simulate`."""

    n: int
    to: Any
    seed: int | None = None
    baseline: Any = None
    initial_state: Any = None
    elapsed: Any = None
    start: Any = None
    draws: int | None = None
    workers: Workers = Workers()

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", whole_number("The number of people n", self.n))

    def same_baseline(self) -> bool:
        """Whether the baseline holds for any number of people."""
        given = self.baseline
        same = isinstance(given, Mapping) and not any(map(np.ndim, given.values()))
        return same or isinstance(given, Population)
