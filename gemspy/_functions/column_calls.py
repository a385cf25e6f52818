"""Calling a function that was declared `vectorized` on whole columns."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Value, pick, spread
from gemspy._basics.checks import GemspyError
from gemspy._expressions.nodes import Node
from gemspy._expressions.operations import Operation
from gemspy._functions.batch import Batch
from gemspy._functions.callee import Callee, Values
from gemspy._functions.failures import WrongResult, failure
from gemspy._functions.person import LazyTraits, Person, Style, keyed_uniform
from gemspy._functions.recorder import Intercepted
from gemspy._functions.verification import Sampling, agree
from gemspy._people.subset import Subset
from gemspy._random.rng import Rng


class AllPeople(Person):
    """All the people of a batch at once: where another `Person` has a value, this has a column."""

    def __init__(self, batch: Batch, time: Value, traits: LazyTraits) -> None:
        self.batch = batch
        self.subset = batch.subset
        self.time = time
        self.style = Style()
        self.traits = traits
        self.inputs: list[Node] = []

    def _column(self, values: Value) -> Array:
        """A column that the function is free to change."""
        return spread(values, len(self.batch)).copy()

    def single(self, function: Operation, *settings: Hashable) -> Intercepted:
        """An input as a column."""
        node = self.subset.block.traces.read(function, *settings)
        self.inputs.append(node)
        return self._column(self.batch.value(node))

    def covariate(self, name: Hashable) -> Intercepted:
        """A baseline column. A gap is an error unless the code tests for one."""
        lacking = self.single(Subset.is_missing, name)
        if lacking.any():
            self._refuse_untested_gap(name, int(lacking.argmax()))
        return self.single(Subset.column_with_missing, name)

    def clock(self, name: str) -> object:
        """The readings of ``t``, ``time`` or ``age``."""
        return self._column(self.time if name == "t" else self.subset.clock(name, self.time))

    def rng(self, role: str) -> object:
        """A random stream that gives a number for each person at each call."""
        return Rng(lambda count: keyed_uniform(self.subset, role, count), (len(self.batch),))

    def array(self, values: Sequence[object] | Array, *, parameter: bool = False) -> Intercepted:
        """Columns stacked, with people on the last axis."""
        if isinstance(values, np.ndarray):
            return values.copy()
        return np.array([self.array(one) if isinstance(one, list) else one for one in values])

    def row(self, values: Sequence[Intercepted]) -> Intercepted:
        """Several covariates as a table with a row for each person."""
        return np.column_stack(values)

    def styled(self, value: object) -> Intercepted:
        """A value as a column, also if it is the same for everybody."""
        return self._column(np.asarray(value))

    def sparse_vector(
        self, length: int, positions: Sequence[int], function: Operation, *settings: Hashable
    ) -> Intercepted:
        """A matrix with a column for each person, whose rows are 0 but at some positions."""
        matrix = np.zeros((length, len(self.batch)))
        matrix[positions] = self.batch.value(self.subset.block.traces.read(function, *settings))
        return matrix

    def finished(self, result: Intercepted, *, vector: bool) -> object:
        """What a call returned, with a term in place of each column."""
        if isinstance(result, Mapping):
            return {key: self.finished(value, vector=False) for key, value in result.items()}
        if vector and isinstance(result, list | tuple):
            return [self.finished(entry, vector=True) for entry in result]
        if not np.ndim(result):
            return result
        values = np.asarray(result)
        if vector and values.ndim > 1:
            return self.finished(list(np.moveaxis(values, 1, 0)), vector=True)
        if values.shape[0] != len(self.batch) or values.size != len(self.batch):
            raise WrongResult(
                f"it is vectorized, but returned the shape {values.shape} for "
                f"{len(self.batch):,} people"
            )
        return Node(values.ravel)


class ColumnCalls:
    """Calls a vectorized function, and checks that it keeps people apart."""

    def __init__(self, function: Callee, traits: LazyTraits, *, timed: bool) -> None:
        self._function = function
        self._traits = traits
        self._timed = timed
        self._sampling = Sampling()

    def values(self, batch: Batch, t: Value) -> Values:
        """The results for a batch's people, at one time each."""
        people = AllPeople(batch, t, self._traits)
        values = self._call(people)
        for position in self._sampling.choose(batch, people.inputs):
            one = np.array([position])
            alone = self._call(AllPeople(batch.take(one), pick(t, one), self._traits))
            together = {key: pick(value, one) for key, value in values.items()}
            if not agree(together, alone):
                raise GemspyError(
                    f"The {self._function.title(batch)} is vectorized, but gives "
                    f"{batch.subset.person(position)} {_shown(together)} among others and "
                    f"{_shown(alone)} alone. A person's value must not depend on who else is in "
                    "the call: work out a cohort's mean and the like beforehand, and draw random "
                    "numbers from the argument rng."
                )
        return values

    def at_times(self, subset: Subset, times: Array) -> Array:
        """The results at times that have a column for each person of a subset."""
        person = np.broadcast_to(np.arange(len(subset)), times.shape).ravel()
        values = self.values(Batch(subset.take(person)), times.ravel())[None]
        return spread(values, times.size).reshape(times.shape)

    def _call(self, people: AllPeople) -> Values:
        function = self._function
        try:
            entries = function.call(people, self._timed)
            return {
                key: function.checked(key, people.batch.value(term), people.batch)
                for key, term in entries.items()
            }
        except (GemspyError, MemoryError):
            raise
        except Exception as error:
            opening = f"The {function.title(people.batch)}, which is vectorized, failed"
            raise failure(function.undeclared, function.arguments, opening, error) from error


def _shown(values: Values) -> str:
    """One person's result, for a message."""
    entries = pd.Series({key: np.asarray(value).item() for key, value in values.items()})
    return repr(entries.tolist()[0] if len(entries) == 1 else entries.to_dict())
