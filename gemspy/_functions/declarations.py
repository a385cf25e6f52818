"""The user's own choice of how a function is called."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from typing import Self

from gemspy._basics.checks import GemspyError
from gemspy._basics.entry import entry_point
from gemspy._basics.inputs import UserFunction


class Declared:
    """A user's function with a declared route. It can still be called like the function itself."""

    def __init__(self, function: UserFunction) -> None:
        if not callable(function):
            raise GemspyError(
                f"gp.{type(self).__name__.lower()} takes a function; got {function!r:.60}."
            )
        if isinstance(function, Declared):
            function = function.function
        functools.update_wrapper(self, function, updated=())
        self.function: UserFunction = function

    def __call__(self, *arguments: object, **keywords: object) -> object:
        """The function's result."""
        return self.function(*arguments, **keywords)

    def __get__(self, instance: object, owner: type | None = None) -> Self:
        bind = getattr(self.function, "__get__", None)
        if instance is None or bind is None:
            return self
        return type(self)(bind(instance, owner))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other)["function"] == self.function

    def __hash__(self) -> int:
        return hash(self.function)

    def __reduce__(self) -> str | tuple[Callable[..., object], tuple[object]]:
        # After use as a decorator, the function's name leads to this object, so pickle can find
        # only this one by name. Another process cannot import what a script defines.
        name = getattr(self, "__qualname__", "")
        is_importable = getattr(sys.modules.get(self.__module__), name, None) is self
        if is_importable and self.__module__ != "__main__":
            return name
        return type(self), (self.function,)


class Untraced(Declared):
    """A function that is called for one person at a time."""


class Vectorized(Declared):
    """A function that is called on whole columns."""


@entry_point
def untraced(function: UserFunction) -> UserFunction:
    """Have a function called for one person at a time, with Python's own values.

    gemspy otherwise traces a function, and repeats its steps on arrays. That is much faster, but is
    checked only on a sample of people. An untraced function needs no check, and gives no warning
    about its speed.

    Parameters
    ----------
    function : callable
        Any function that a model takes. It gets plain ``float``, ``int``, ``bool``, ``str`` and
        dates. Only if it fails on those is it given arrays of one value.

    Returns
    -------
    callable
        The same function, marked. `untraced` also serves as a decorator.

    Examples
    --------
    >>> import gemspy as gp
    >>> @gp.untraced
    ... def delay(bl):
    ...     return len(bl["code"])
    >>> model = gp.Model(["well", "ill"], [gp.Transition("well", "ill", gp.Sampler(delay))])
    >>> model.simulate(2, seed=1, baseline={"code": ["B20", "B20.1"]})["ill"].tolist()
    [3.0, 5.0]
    """
    return Untraced(function)


@entry_point
def vectorized(function: UserFunction) -> UserFunction:
    """Have a function called on whole columns, without tracing it.

    This suits a function that hands its inputs to another library, such as a prediction model.

    Parameters
    ----------
    function : callable
        Any function that a model takes. ``t``, ``bl["age"]`` and the like are NumPy arrays with an
        entry for each person, and it returns such an array. A parameter is an array too if it
        differs between people, who are then on its last axis.

    Returns
    -------
    callable
        The same function, marked. `vectorized` also serves as a decorator.

    Notes
    -----
    A sample of people are also passed to the function one at a time. It is refused if their values
    then differ, as they do if it centres a column on its mean.

    Examples
    --------
    >>> import numpy as np
    >>> import gemspy as gp
    >>> @gp.vectorized
    ... def delay(bl):
    ...     return np.char.str_len(bl["code"].astype(str))
    >>> model = gp.Model(["well", "ill"], [gp.Transition("well", "ill", gp.Sampler(delay))])
    >>> model.simulate(2, seed=1, baseline={"code": ["B20", "B20.1"]})["ill"].tolist()
    [3.0, 5.0]
    """
    return Vectorized(function)
