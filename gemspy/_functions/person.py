"""Whom a user's function is called for, and the form in which it gets that person's inputs."""

from collections.abc import Callable, Hashable, Sequence
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.inputs import UserFunction
from gemspy._expressions.operations import Operation
from gemspy._functions.bytecode import CodeTraits
from gemspy._functions.recorder import Intercepted
from gemspy._people.subset import Subset
from gemspy._random.keys import uniform

#: Gives the traits of a function's code. They are looked up only if they are needed.
LazyTraits: TypeAlias = Callable[[], CodeTraits]


class Style(NamedTuple):
    """A form of the inputs. A function gets the first style in which it does not fail."""

    #: ``t`` is an array of one time, for code that was written for gems.
    time_as_array: bool = False
    #: Every input is an array of one value, for code that was written for columns.
    all_as_arrays: bool = False
    #: Single numbers have NumPy's methods, and ``~`` negates a truth value.
    numpy_like: bool = False

    def with_more_arrays(self, timed: bool) -> "Style | None":
        """The next style to try, if any. ``timed`` says whether the function reads a clock."""
        if self.all_as_arrays:
            return None
        if timed and not self.time_as_array:
            return self._replace(time_as_array=True)
        return Style(time_as_array=True, all_as_arrays=True, numpy_like=True)


class Person:
    """The source of the inputs for one call of a function.

    An input is named by ``function`` and ``settings``, where ``function(subset, *settings)`` gives
    it for all the people of a subset.
    """

    subset: Subset
    style: Style
    traits: LazyTraits
    is_traced: ClassVar[bool] = False

    def single(self, function: Operation, *settings: Hashable) -> Intercepted:
        """An input as a single value, whatever the style."""
        raise NotImplementedError

    def read(self, function: Operation, *settings: Hashable) -> Intercepted:
        """An input in the person's style."""
        return self.styled(self.single(function, *settings))

    def styled(self, value: object) -> Intercepted:
        """A single value in the person's style."""
        return self.array([value]) if self.style.all_as_arrays else value

    def covariate(self, name: Hashable) -> Intercepted:
        """A baseline column as a single value. A gap is an error unless the code tests for one."""
        raise NotImplementedError

    def clock(self, name: str) -> object:
        """The reading of ``t``, ``time`` or ``age``, as a single value."""
        raise NotImplementedError

    def reading(self, name: str) -> object:
        """The reading of a clock, in the person's style."""
        reading = self.clock(name)
        return self.array([reading]) if self.style.time_as_array else reading

    def rng(self, role: str) -> object:
        """The person's random stream for the function that has this role in a timer."""
        raise NotImplementedError

    def array(self, values: Sequence[object] | Array, *, parameter: bool = False) -> Intercepted:
        """An array of single values, from nested lists of them."""
        raise NotImplementedError

    def row(self, values: Sequence[object]) -> Intercepted:
        """Several covariates side by side, in the person's style."""
        return self.array([values] if self.style.all_as_arrays else values)

    def shared(self, value: object) -> object:
        """A parameter that is the same for everybody."""
        return self.array(value, parameter=True) if isinstance(value, np.ndarray) else value

    def sparse_vector(
        self, length: int, positions: Sequence[int], function: Operation, *settings: Hashable
    ) -> Intercepted:
        """A vector that is 0 but at some positions, for which the input has a row each."""
        raise NotImplementedError

    def adapt(self, function: UserFunction) -> UserFunction:
        """The function in the form in which it is to be called."""
        return function

    def finished(self, result: object, *, vector: bool) -> object:
        """What a call returned, with a single value where there is one for each person."""
        return result

    def _refuse_untested_gap(self, name: Hashable, position: int) -> None:
        """Raise for a missing covariate, unless the function's code has a test for it."""
        column = self.subset.column_with_missing(name)
        if not self.traits().tests_for(column[position], among_objects=column.dtype == object):
            raise self.subset.missing_value_error(name, position)


def keyed_uniform(subset: Subset, role: str, count: int) -> Array:
    """Each person's first, second or later uniform number of a function's random stream."""
    return uniform(subset.keys(), f"{subset.label}\0{role}\0{count}", subset.occurrence)
