"""A person whose inputs are tracers, which record what a function does with them."""

import enum
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Mask, Value
from gemspy._basics.inputs import UserFunction
from gemspy._expressions.nodes import apply
from gemspy._expressions.operations import Operation
from gemspy._functions.items import as_objects
from gemspy._functions.keyed_arrays import LONG_VECTOR, KeyedArray
from gemspy._functions.keyed_tracer import KeyedTracer
from gemspy._functions.person import LazyTraits, Person, Style, keyed_uniform
from gemspy._functions.recorder import Intercepted, Recorder
from gemspy._functions.traced_globals import TracedGlobals
from gemspy._functions.tracer import Tracer, items_of, wrapped
from gemspy._people.subset import Subset
from gemspy._random.rng import Rng


class TracedPerson(Person):
    """Anybody who would take the same path through a function as the recorder's witness."""

    is_traced = True

    def __init__(self, recorder: Recorder, style: Style, traits: LazyTraits) -> None:
        self.recorder = recorder
        self.subset = recorder.witness.subset
        self.style = style
        self.traits = traits
        self._scope = TracedGlobals(recorder)

    def single(self, function: Operation, *settings: Hashable) -> Intercepted:
        """An input as a tracer. Only numbers, truth values and text have one."""
        recorder = self.recorder
        node = recorder.traces.read(function, *settings)
        sample = recorder.sample(node)
        if sample.dtype.kind in "biufU":
            return Tracer(recorder, node)
        if sample.dtype == object and recorder.decide(apply(_is_text, node)):
            return Tracer(recorder, node)
        if sample.dtype == object and isinstance(sample.item(), enum.Enum):
            return recorder.decide(node)
        recorder.abort("reads a date, or another value that is neither a number nor text")

    def covariate(self, name: Hashable) -> Intercepted:
        """A baseline column as a tracer. A gap is an error unless the code tests for one."""
        recorder = self.recorder
        if recorder.decide(recorder.traces.read(Subset.is_missing, name)):
            self._refuse_untested_gap(name, 0)
            recorder.gaps[recorder.traces.read(Subset.column_with_missing, name)] = name
        return self.single(Subset.column_with_missing, name)

    def clock(self, name: str) -> object:
        """The reading of ``t``, ``time`` or ``age``, as a tracer."""
        traces = self.recorder.traces
        term = traces.time if name == "t" else traces.read_at_time(Subset.clock, name)
        return Tracer(self.recorder, term)

    def rng(self, role: str) -> object:
        """The person's random stream for the function that has this role in a timer."""

        def numbered(count: int) -> Intercepted:
            return self.read(keyed_uniform, role, count)

        return self._scope.adapt_own(Rng(numbered, (1,) if self.style.all_as_arrays else ()))

    def array(self, values: Sequence[object] | Array, *, parameter: bool = False) -> Intercepted:
        """An array of single values, from nested lists of them."""
        items = values.copy() if isinstance(values, np.ndarray) else as_objects(items_of(values))
        return wrapped(self.recorder, items, lenient=parameter)

    def sparse_vector(
        self, length: int, positions: Sequence[int], function: Operation, *settings: Hashable
    ) -> Intercepted:
        """A vector that is 0 but at some positions, for which the input has a row each."""
        rows = self.recorder.traces.read(function, *settings)

        def entries() -> Array:
            items = np.full(length, 0.0, object)
            items[positions] = [apply(_row, rows, row) for row in range(len(positions))]
            return items

        def signs(pattern: bytes) -> Array:
            bits = np.unpackbits(np.frombuffer(pattern, np.uint8), count=len(positions))
            vector = np.zeros(length)
            vector[positions] = bits
            return vector

        if length < LONG_VECTOR or not positions:
            return wrapped(self.recorder, entries())
        keyed_signs = KeyedArray((apply(_pattern_of_positives, rows),), signs, entries)
        return KeyedTracer(self.recorder, keyed_signs, signs_only=True)

    def adapt(self, function: UserFunction) -> UserFunction:
        """A copy of the function whose globals accept tracers."""
        return self._scope.entered(function)


def _is_text(values: Value) -> Mask | bool:
    """Which entries of a column of objects are text."""
    column = np.atleast_1d(values)
    if pd.api.types.infer_dtype(column, skipna=False) == "string":
        return True
    return np.array([isinstance(value, str) for value in column])


def _row(rows: Array, row: int) -> Array:
    values: Array = rows[row]
    return values


def _pattern_of_positives(rows: Array) -> Array:
    """For each person, which rows are above 0, as the bits of one `bytes` object."""
    packed = np.ascontiguousarray(np.packbits(rows > 0, axis=0).T)
    return packed.view(f"V{packed.shape[1]}").ravel().astype(object)
