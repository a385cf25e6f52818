"""Telling whether array code does for each person what it would do for that person alone."""

import dis
import inspect
import random
from collections.abc import Callable, Iterable, Iterator
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from gemspy._core.arrays import Array, Value

#: NumPy adds truth values as a logical or, where R and Python count them.
ADDS_TRUTHS = "adds truth values"
REDUCES = "reduces over people"


def watched(column: Array, seen: set[str]) -> Array:
    """A column that notes the operations whose meaning differs between a group and a person."""
    view = column.view(_Watched)
    view.seen = seen
    return view


class _Watched(np.ndarray[Any, Any]):
    seen: set[str]

    def __array_finalize__(self, source: Any) -> None:
        self.seen = getattr(source, "seen", set())

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        values = [x.view(np.ndarray) if isinstance(x, _Watched) else x for x in inputs]
        if "out" in options:
            options["out"] = tuple(np.asarray(x) for x in options["out"])
        if method != "__call__":
            self.seen.add(REDUCES)
        elif ufunc is np.add and all(np.asarray(x).dtype.kind == "b" for x in values):
            self.seen.add(ADDS_TRUTHS)
        result = getattr(ufunc, method)(*values, **options)
        return watched(result, self.seen) if isinstance(result, np.ndarray) else result


def telling_people(columns: Iterable[Array], n: int) -> set[int]:
    """People who differ: the extremes of each column, each mix of categories, and a spread."""
    chosen, mix = set(np.linspace(0, n - 1, 12).astype(int).tolist()), np.zeros(n, np.int64)
    for column in columns:
        if column.shape != (n,):
            continue
        if column.dtype.kind in "fi":
            chosen |= {int(column.argmin()), int(column.argmax())}
        if column.dtype.kind != "f" or len(set(column[:20])) < 10:
            codes, levels = pd.factorize(column)
            mix = mix * (len(levels) + 1) + codes if len(levels) <= 20 else mix
    return chosen | set(np.flatnonzero(~pd.Series(mix).duplicated())[:64].tolist())


def same_values(one: Value, other: Value) -> bool:
    """Whether two results differ by rounding at most."""
    one, other = np.asarray(one), np.asarray(other)
    if (one == other).all():
        return True
    if one.dtype.kind not in "fiub" or other.dtype.kind not in "fiub":
        return False
    return bool(np.allclose(one, other, rtol=1e-7, atol=1e-14, equal_nan=True))


def referenced(function: Callable[..., Any]) -> list[Any]:
    """The global and enclosing values that a plain function's code names."""
    if not inspect.isfunction(function):
        return []
    values = []
    for cell in function.__closure__ or ():
        try:
            values.append(cell.cell_contents)
        except ValueError:  # Not filled yet.
            continue
    names = dict.fromkeys(name for code in nested(function.__code__) for name in code.co_names)
    return values + [function.__globals__[name] for name in names if name in function.__globals__]


def nested(code: CodeType) -> Iterator[CodeType]:
    """Code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def negates_bits(function: Callable[..., Any], depth: int = 3) -> bool:
    """Whether it may use ``~``, which means "not" for NumPy's truth values alone."""
    function = getattr(function, "func", getattr(function, "__func__", function))
    if not inspect.isfunction(function):
        return True
    steps = (step for code in nested(function.__code__) for step in dis.get_instructions(code))
    helpers = filter(inspect.isfunction, referenced(function) if depth else [])
    return any(step.opname == "UNARY_INVERT" for step in steps) or any(
        negates_bits(helper, depth - 1) for helper in helpers
    )


def draws_elsewhere(function: Callable[..., Any], has_rng: bool) -> bool:
    """Whether the code plainly uses a generator other than ``rng``.

    A probe alone would miss a draw that seldom changes the result.
    """
    if not inspect.isfunction(function):
        return False
    generators = np.random.Generator | np.random.RandomState | random.Random
    if any(isinstance(value, generators) for value in referenced(function)):
        return True
    return not has_rng and not {"random", "rvs"}.isdisjoint(function.__code__.co_names)
