"""A person whose inputs are Python's own values."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Value, pick
from gemspy._basics.times import tidy
from gemspy._expressions.nodes import Node
from gemspy._expressions.operations import Operation
from gemspy._functions import numbers
from gemspy._functions.batch import Batch
from gemspy._functions.person import LazyTraits, Person, Style
from gemspy._functions.recorder import Intercepted
from gemspy._people.subset import Subset
from gemspy._random.keys import uniform_of_one
from gemspy._random.rng import Rng


class PlainPerson(Person):
    """The person at a position of a batch."""

    def __init__(self, batch: Batch, position: int, style: Style, traits: LazyTraits) -> None:
        self.batch = batch
        self.subset = batch.subset
        self.position = position
        self.style = style
        self.traits = traits
        #: The reading of the timer's clock; an array if the function is given many times at once.
        self.time: Value = np.nan
        #: The inputs that have been read.
        self.inputs: dict[Node, object] = {}
        #: The arguments by position, once they are known to serve for any time.
        self.arguments: tuple[object, ...] | None = None
        #: Whether a vector of times gives this person what single times do; None until tried.
        self.takes_vectors: bool | None = None

    def single(self, function: Operation, *settings: Hashable) -> Intercepted:
        """An input as a single value, whatever the style."""
        node = self.subset.block.traces.read(function, *settings)
        if node not in self.inputs:
            self.inputs[node] = _python_value(self.batch.value(node), self.position)
        return self._number(self.inputs[node])

    def _number(self, value: object) -> Intercepted:
        return numbers.lifted(value) if self.style.numpy_like else value

    def covariate(self, name: Hashable) -> Intercepted:
        """A baseline column as a single value. A gap is an error unless the code tests for one."""
        if self.single(Subset.is_missing, name):
            self._refuse_untested_gap(name, self.position)
        return self.single(Subset.column_with_missing, name)

    def clock(self, name: str) -> object:
        """The reading of ``t``, ``time`` or ``age``."""
        reading = self.time
        if name != "t":
            offset = float(self.single(Subset.clock_offset, name))
            reading = tidy(reading + offset, offset)
        return reading if isinstance(self.time, np.ndarray) else self._number(float(reading))

    def reading(self, name: str) -> object:
        """The reading of a clock in the person's style, or its readings at a vector of times."""
        if isinstance(self.time, np.ndarray):
            return self.array(np.asarray(self.clock(name)))
        return super().reading(name)

    def rng(self, role: str) -> object:
        """The person's random stream for the function that has this role in a timer."""
        subset = self.subset
        key = int(subset.keys()[self.position])
        occurrence = int(pick(subset.occurrence, self.position))

        def numbered(count: int) -> Intercepted:
            u = uniform_of_one(key, f"{subset.label}\0{role}\0{count}", occurrence)
            # Rng calls NumPy's methods on it.
            return self.styled(numbers.Real(u) if self.style.numpy_like else np.float64(u))

        return Rng(numbered, (1,) if self.style.all_as_arrays else ())

    def array(self, values: Sequence[object] | Array, *, parameter: bool = False) -> Intercepted:
        """An array of single values, from nested lists of them."""
        if isinstance(values, np.ndarray):
            array = values.copy()
        elif any(isinstance(one, str | None) for one in values):
            array = np.array(values, object)
        else:
            array = np.array([_numpy_time(one) for one in values])
        return array.view(numbers.Vector if parameter else numbers.Numbers)

    def shared(self, value: object) -> object:
        """A parameter that is the same for everybody."""
        if isinstance(value, np.ndarray) and value.ndim:
            return self.array(value, parameter=True)
        return self._number(_python_value(value, 0))

    def sparse_vector(
        self, length: int, positions: Sequence[int], function: Operation, *settings: Hashable
    ) -> Intercepted:
        """A vector that is 0 but at some positions, for which the input has a row each."""
        rows = np.asarray(self.batch.value(self.subset.block.traces.read(function, *settings)))
        vector = np.zeros(length)
        vector[positions] = np.ravel(pick(rows, self.position))
        return self._number(vector)


def _python_value(values: object, position: int) -> object:
    """One person's value from a column, or from a value that all share."""
    array = np.asarray(values)
    if not array.ndim:
        position = 0
    if array.dtype.kind == "M":
        return pd.Timestamp(array.flat[position])
    if array.dtype.kind == "m":
        return pd.Timedelta(array.flat[position])
    return array.item(position)


def _numpy_time(value: object) -> object:
    """A date or a duration as NumPy's own, which code for arrays expects."""
    if isinstance(value, pd.Timedelta) or (isinstance(value, pd.Timestamp) and value.tz is None):
        return value.to_numpy()
    return value
