"""The one person for whom a function is called: as plain values, or as stand-ins."""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, pick
from gemspy._basics.inputs import UserFunction
from gemspy._basics.times import tidy
from gemspy._expressions.operations import Operation
from gemspy._functions import numbers
from gemspy._functions.batch import Batch
from gemspy._functions.items import as_objects
from gemspy._functions.recorder import Intercepted, Recorder
from gemspy._functions.standins import StandIn, items_of, wrapped
from gemspy._functions.surroundings import Surroundings
from gemspy._people.subset import Subset
from gemspy._random.keys import uniform, uniform_of_one
from gemspy._random.rng import Rng

#: Given the start of a sum, the whole of it; or None, if this is an ordinary addition.
Total: TypeAlias = Callable[[object], object]


class Style(NamedTuple):
    """What a function expects to be given. The styles are tried in turn."""

    #: As gems gives it, or as code for arrays expects it.
    time_as_array: bool = False
    all_as_arrays: bool = False
    #: Python's own numbers and truth values, for code that says ``is True``.
    plain_truths: bool = False

    def following(self, timed: bool) -> "Style | None":
        """The next to try."""
        if self.all_as_arrays:
            return None
        return Style(True, self.time_as_array or not timed, self.plain_truths)


class Person:
    """Gives a function's inputs in some style. An input is ``function(subset, *settings)``."""

    subset: Subset
    style: Style

    def single(self, function: Operation, *settings: Hashable) -> Intercepted:
        """An input as a single value."""
        raise NotImplementedError

    def holds(self, function: Operation, *settings: Hashable) -> bool:
        """An input that is a truth value, decided."""
        return bool(self.single(function, *settings))

    def array(self, values: Sequence[object] | Array, *, parameter: bool = False) -> Intercepted:
        """An array of single values, from nested lists of them."""
        raise NotImplementedError

    def clock(self, name: str) -> object:
        """``t``, ``time`` or ``age``, as a single value."""
        raise NotImplementedError

    def rng(self, role: str) -> object:
        """Their random stream."""
        raise NotImplementedError

    def adapt(self, function: UserFunction) -> UserFunction:
        """A function as it has to be called."""
        return function

    def shared(self, value: object) -> object:
        """A parameter that is the same for everybody."""
        return self.array(value, parameter=True) if isinstance(value, np.ndarray) else value

    def summand(self, value: Intercepted, total: Total) -> object:
        """A value for which ``start + value`` is ``total(start)``, unless that gives None."""
        raise NotImplementedError

    def styled(self, value: object) -> Intercepted:
        """A single value as the function expects it."""
        return self.array([value]) if self.style.all_as_arrays else value

    def read(self, function: Operation, *settings: Hashable) -> Intercepted:
        """An input as the function expects it."""
        return self.styled(self.single(function, *settings))


def _uniform(subset: Subset, role: str, count: int) -> Array:
    return uniform(subset.keys(), f"{subset.label}\0{role}\0{count}", subset.occurrence)


class _RealSummand(numbers.Real):
    total: Total

    def __radd__(self, start: float) -> Intercepted:
        total = self.total(start)
        return super().__radd__(start) if total is None else total


class _StandInSummand(StandIn):
    __slots__ = ("total",)
    total: Total

    def __radd__(self, start: object) -> object:
        total = self.total(start)
        return StandIn.__radd__(self, start) if total is None else total


class PlainPerson(Person):
    """One of a batch's people, at the clock reading ``time``."""

    def __init__(self, batch: Batch, who: int, plain_truths: bool) -> None:
        self.batch, self.subset, self.who = batch, batch.subset, who
        self.style, self.time = Style(plain_truths=plain_truths), np.nan
        self._lift: Callable[[object], object] = (
            (lambda value: value) if plain_truths else numbers.lifted
        )
        self._known: dict[Hashable, object] = {}

    def single(self, function: Operation, *settings: Hashable) -> Intercepted:
        """An input as a single value."""
        key = function, settings
        if key not in self._known:
            value = self.batch.value(self.subset.block.traces.read(function, *settings))
            own = np.asarray(value)
            self._known[key] = self._lift(own.item(self.who if own.ndim else 0))
        return self._known[key]

    def array(self, values: Sequence[object] | Array, *, parameter: bool = False) -> Intercepted:
        """An array of single values."""
        text = isinstance(values, list) and any(isinstance(one, str | None) for one in values)
        array = np.array(values, object if text else None)
        return array.view(numbers.Vector if parameter else numbers.Numbers)

    def clock(self, name: str) -> object:
        """``t``, ``time`` or ``age``."""
        if name == "t":
            return self._lift(self.time)
        offset = float(self.single(Subset.clock_offset, name))
        return self._lift(float(tidy(self.time + offset, offset)))

    def rng(self, role: str) -> object:
        """Their random stream."""
        subset = self.subset
        key, occurrence = int(subset.keys()[self.who]), int(pick(subset.occurrence, self.who))

        def numbered(count: int) -> Intercepted:
            u = uniform_of_one(key, f"{subset.label}\0{role}\0{count}", occurrence)
            return self.styled(numbers.Real(u))

        return Rng(numbered, (1,) * self.style.all_as_arrays)

    def shared(self, value: object) -> object:
        """A parameter that is the same for everybody."""
        return super().shared(value) if isinstance(value, np.ndarray) else self._lift(value)

    def summand(self, value: Intercepted, total: Total) -> object:
        """See `Person.summand`."""
        summand = _RealSummand(value)
        summand.total = total
        return summand


class RecordedPerson(Person):
    """Anybody who would take the path that a recorder's witness takes."""

    def __init__(self, recorder: Recorder, style: Style) -> None:
        self.recorder, self.subset, self.style = recorder, recorder.witness.subset, style
        self._surroundings = Surroundings(recorder)

    def single(self, function: Operation, *settings: Hashable) -> Intercepted:
        """An input as a single value."""
        return wrapped(self.recorder, self.recorder.traces.read(function, *settings))

    def holds(self, function: Operation, *settings: Hashable) -> bool:
        """An input that is a truth value, decided."""
        return bool(self.recorder.decide(self.recorder.traces.read(function, *settings)))

    def array(self, values: Sequence[object] | Array, *, parameter: bool = False) -> Intercepted:
        """An array of single values."""
        items = values.copy() if isinstance(values, np.ndarray) else as_objects(items_of(values))
        return wrapped(self.recorder, items, lenient=parameter)

    def clock(self, name: str) -> object:
        """``t``, ``time`` or ``age``."""
        traces = self.recorder.traces
        term = traces.time if name == "t" else traces.read_at_time(Subset.clock, name)
        return StandIn(self.recorder, term)

    def rng(self, role: str) -> object:
        """Their random stream."""
        rng = Rng(lambda count: self.read(_uniform, role, count), (1,) * self.style.all_as_arrays)
        return self._surroundings.adapt(rng)

    def adapt(self, function: UserFunction) -> UserFunction:
        """A copy of a function, in surroundings that take stand-ins."""
        return self._surroundings.entered(function)

    def summand(self, value: Intercepted, total: Total) -> object:
        """See `Person.summand`."""
        summand = _StandInSummand(self.recorder, items_of(value))
        summand.total = total
        return summand


def nested(values: Sequence[object], shape: tuple[int, ...]) -> list[object]:
    """Flat values as nested lists of a shape."""
    if len(shape) == 1:
        return list(values)
    step = len(values) // shape[0]
    return [nested(values[k : k + step], shape[1:]) for k in range(0, len(values), step)]
