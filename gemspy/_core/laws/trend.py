"""Proving that a hazard function only rises or only falls with time.

Such a function has no peak that could hide between the points at which it is read, so it can be
read at few. It is run once on a stand-in for time that knows only steps which keep a trend; most
regression formulas are made of those. Anything else ends the attempt, and costs only speed.
"""

import contextlib
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from gemspy._core.arrays import Array, Value, spread
from gemspy._core.functions import Function
from gemspy._core.scope import TIMES, Scope

_MONOTONE = {
    *(np.exp, np.expm1, np.exp2, np.log, np.log1p, np.log2, np.log10, np.sqrt, np.cbrt),
    *(np.negative, np.positive, np.tanh, np.arctan),
    *(special.expit, special.log_expit, special.logit, special.ndtr, special.erf),
}
_RISING_IN_BOTH = {np.add, np.logaddexp, np.maximum, np.minimum}


class _Trend(NDArrayOperatorsMixin):
    """For each person, a monotone function of time by its two ends; NaN if it may not be one."""

    def __init__(self, ends: Array) -> None:
        self._ends = ends

    def __bool__(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError

    __array__ = __bool__

    def __array_function__(self, function: Any, _: Any, given: Any, options: Any) -> "_Trend":
        if function is not np.where or isinstance(given[0], _Trend):
            raise TypeError
        return _Trend(np.where(_ends(given[0]), _ends(given[1]), _ends(given[2])))

    def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, **options: Any) -> "_Trend":
        if method != "__call__" or options:
            raise TypeError
        if ufunc in _MONOTONE:
            return _Trend(ufunc(self._ends))
        if ufunc is np.square:
            ufunc, given = np.multiply, (self, self)
        a, b = map(_ends, given)
        if ufunc in _RISING_IN_BOTH or ufunc is np.subtract:
            by_a, by_b = 1, -1 if ufunc is np.subtract else 1
        elif ufunc is np.multiply:
            by_a, by_b = _sign(b), _sign(a)
        elif ufunc is np.divide:
            by_a, by_b = _sign(b), -_sign(a)
        elif ufunc is np.power:
            by_a, by_b = _sign(b) + np.where(a.min(axis=0) >= 0, 0, np.nan), _sign(a - 1)
        else:
            raise TypeError
        # The way in which each argument moves the result; one that stands still moves nothing.
        one, other = (
            np.where(x[0] == x[-1], 0, np.sign(x[-1] - x[0]) * by)
            for x, by in ((a, by_a), (b, by_b))
        )
        keeps = one * other >= 0
        if ufunc is np.divide:
            keeps &= ~np.isnan(by_a)
        return _Trend(np.where(keeps, ufunc(a, b), np.nan))


def _ends(value: Any) -> Array:
    if isinstance(value, _Trend):
        return value._ends
    if np.ndim(value) > 1:
        raise TypeError
    return np.reshape(np.asarray(value, float), (1, -1))


def _sign(ends: Array) -> Value:
    """The sign that a value keeps, or NaN if it changes."""
    first, last = np.sign(ends[0]), np.sign(ends[-1])
    return np.where(first * last >= 0, np.sign(first + last), np.nan)


def is_monotone(function: Function, scope: Scope, since: Value, until: Value) -> Array:
    """For whom a function is sure to have one trend between two readings of its clock."""
    with contextlib.suppress(Exception):
        first, last = (function._inputs(scope, t) for t in (since, until))
        for argument, name in function._names.items():
            if name in TIMES and name in function.needs and name not in scope.world.parameters:
                first[argument] = _Trend(np.array([first[argument], last[argument]]))
        result = function._apply(first)
        if isinstance(result, _Trend) and function not in scope.world.slow:
            return spread(~np.isnan(result._ends).any(axis=0), len(scope))
    return np.zeros(len(scope), bool)
