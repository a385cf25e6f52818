"""Users' functions whose results are kept as they are: numbers, truth values or text."""

from typing import Any

import numpy as np

from gemspy._core.arrays import Array
from gemspy._core.functions import Function
from gemspy._core.scope import Scope


class ValueFunction(Function):
    """A function whose result is a number, a truth value or text, kept as it is."""

    def _for_all(self, result: Any, scope: Scope) -> Any:
        values = as_values(result)
        return values if values.shape == (len(scope),) else self._for_one(values, scope)

    def _for_one(self, result: Any, scope: Scope) -> Any:
        values = as_values(result)
        if values.size != 1:
            raise TypeError(f"it returned {values.size} values where one per person is needed")
        return values.item()

    def _collect(self, results: list[Any], scope: Scope) -> Any:
        return gathered(results)

    def _extremes(self, result: Any) -> list[int]:
        return super()._extremes(result) if np.asarray(result).dtype.kind in "fib" else []


def as_values(result: Any) -> Array:
    """A result as an array of numbers, truth values or text."""
    values = np.asarray(result)
    if result is None or values.dtype.kind not in "fiubUO":
        raise TypeError(f"it returned {result!r:.50} where a number or text is needed")
    return values


def gathered(values: list[Any]) -> Array:
    """People's results as one array."""
    text = any(isinstance(value, str) or value is None for value in values)
    return np.array(values, dtype=object if text else None)
