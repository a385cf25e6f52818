"""One simulation of a calibration: from values of the parameters to figures for the targets."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from gemspy._api.cohort import Cohort
from gemspy._api.model import Model
from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, listed, matching, unknown
from gemspy._basics.foreign import as_pandas, gaps_as_nan
from gemspy._basics.fronts import unwrap
from gemspy._engine.request import Request
from gemspy._engine.table import simulate
from gemspy._files.read import need_column

#: The user's function from a cohort to the figures that are compared with the targets.
Summarize: TypeAlias = Callable[[Cohort], object]
#: A figure for each target, or the reason why the simulation failed.
RunResult: TypeAlias = Array | str


@dataclass(frozen=True, kw_only=True)
class Simulator:
    """Simulates a cohort at given parameters, and summarises it. It can be sent to a worker."""

    model: Model
    request: Request
    summarize: Summarize
    target_names: pd.Index

    def __call__(self, values: Mapping[str, float], seed: int) -> RunResult:
        """The figures at these values. A failure that the values may have caused is returned."""
        try:
            model = self.model.with_parameters(values)
            cohort = Cohort(simulate(unwrap(model), replace(self.request, seed=seed)), model)
        except GemspyError as error:
            return str(error)
        try:
            figures = self._as_figures(self.summarize(cohort))
        except (ZeroDivisionError, FloatingPointError) as error:
            return f"summarize failed with {error!r}."
        missing = ~np.isfinite(figures)
        if missing.any():
            return f"summarize gave no number for {listed(self.target_names[missing])}."
        return figures

    def _as_figures(self, result: object) -> Array:
        """What the user's function returned, as an array in the order of the targets."""
        names = self.target_names
        result = as_pandas(result)
        if isinstance(result, pd.DataFrame):
            result = result[need_column(result, "The result of summarize", "estimate", "value")]
        if hasattr(result, "items"):
            by_name = dict(result.items())
            for name in names:
                if matching(name, by_name) not in by_name:
                    raise unknown("target", name, by_name, "the result of summarize")
            result = [by_name[matching(name, by_name)] for name in names]
        try:
            return np.array(gaps_as_nan(np.array(result, object)), float).reshape(len(names))
        except (TypeError, ValueError):
            raise GemspyError(
                f"summarize must return one number for each of {listed(names)}, as a dict, a "
                f"Series or a table of estimates; got {result!r:.60}."
            ) from None
