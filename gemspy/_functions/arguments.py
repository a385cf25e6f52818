"""A value that may be a number, the name of a parameter or variable, or a function."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias, overload

import numpy as np

from gemspy._basics.arrays import Array, Mask, Value, read_only
from gemspy._basics.checks import GemspyError, as_numbers
from gemspy._basics.inputs import UserFunction
from gemspy._functions.batch import Batch
from gemspy._functions.function import Function, Piece
from gemspy._functions.values import VectorFunction
from gemspy._people.subset import Subset

#: A number, a name or a function.
Given: TypeAlias = float | str | UserFunction
#: A sequence of those, or a name or function that stands for the whole sequence.
GivenVector: TypeAlias = Iterable[Given] | Array | str | UserFunction


@dataclass(frozen=True)
class Domain:
    """An interval of valid values, closed at both ends."""

    #: How a message describes it, after "must be".
    words: str
    low: float
    high: float

    @overload
    def holds(self, value: Array) -> Mask: ...
    @overload
    def holds(self, value: float) -> bool: ...
    def holds(self, value: Value) -> Mask | bool:
        """Which values are inside. NaN is not."""
        return (value >= self.low) & (value <= self.high)


_HUGE = float(np.finfo(float).max)
_TINY = float(np.finfo(float).tiny)
REAL = Domain("a finite number", -_HUGE, _HUGE)
POSITIVE = Domain("positive and finite", _TINY, _HUGE)
NON_NEGATIVE = Domain("finite and not negative", 0.0, _HUGE)
DURATION = Domain("a number that is not negative (np.inf for never)", 0.0, np.inf)
PROBABILITY = Domain("between 0 and 1", 0.0, 1.0)


class Argument:
    """One argument of a law, a hazard ratio, or the like.

    Just one of ``name``, ``function``, ``entries`` and ``constant`` is set.

    Parameters
    ----------
    given
        What the user gave.
    role
        What messages call the argument, such as "shape".
    domain
        Its valid values.
    vector
        Whether it has several entries. It then evaluates to a 2-D array: entries × people, or
        entries × 1 if they are the same for everybody.
    """

    def __init__(self, given: object, role: str, domain: Domain, *, vector: bool = False) -> None:
        self.role = role
        self.domain = domain
        self.vector = vector
        self.name: str | None = None
        self.function: Function | None = None
        self.entries: tuple[Argument, ...] = ()
        self.constant: Value | None = None
        if isinstance(given, str):
            self.name = given
        elif isinstance(given, Function):
            self.function = given
        elif callable(given):
            self.function = VectorFunction(given, role) if vector else Function(given, role)
        elif vector and isinstance(given, list | tuple) and any(map(_is_symbolic, given)):
            self.entries = tuple(
                Argument(entry, f"{role}[{i}]", domain) for i, entry in enumerate(given)
            )
        else:
            numbers = read_only(as_numbers(f"The {role}", given))
            self.constant = self._shaped(numbers, place="")
            self.check(self.constant, place="")

    def __repr__(self) -> str:
        if self.constant is None:
            return repr(self.name or self.function or list(self.entries))
        if not self.vector:
            return f"{self.constant:.6g}"
        shown = [f"{value:.6g}" for value in np.ravel(self.constant)]
        if len(shown) > 6:
            shown = [*shown[:4], "…", shown[-1]]
        return f"[{', '.join(shown)}]"

    def identity(self) -> Hashable:
        """What two equal arguments have in common."""
        constant = None if self.constant is None else tuple(np.ravel(self.constant).tolist())
        function = self.function and self.function.function
        return self.name, function, constant, tuple(entry.identity() for entry in self.entries)

    def leaves(self) -> tuple["Argument", ...]:
        """The argument itself, or its entries."""
        return self.entries or (self,)

    def inputs(self, known: Iterable[str] = ()) -> frozenset[str]:
        """The names that it needs, and those of the known parameters that it would take."""
        names: set[str] = set()
        for leaf in self.leaves():
            if leaf.name is not None:
                names.add(leaf.name)
            if leaf.function is not None:
                names |= leaf.function.needs | leaf.function.accepts.intersection(known)
                if leaf.function.takes_rest:
                    names.update(known)
        return frozenset(names)

    def __call__(self, subset: Subset, t: Value | None = None) -> Value:
        """The checked value for a subset's people."""
        if self.constant is not None:
            return self.constant
        if self.entries:
            return _stack([entry(subset, t) for entry in self.entries])
        if self.function is not None:
            value = self.function(subset, t)
        else:
            assert self.name is not None
            value = subset.parameter(self.name)
            if not subset.block.varies(self.name):
                value = self._shaped(value, subset.place)
            elif self.vector:
                value = np.atleast_2d(value)
        self.check(value, subset.place, subset)
        return value

    def pieces(self, batch: Batch) -> Iterator[Piece]:
        """Its value as a factor of an integrand."""
        block = batch.subset.block
        if self.function is not None and block.setting.changes_with_time(self.function.needs):
            return self.function.pieces(batch)
        return iter([(batch, block.traces.read(self), np.inf)])

    def lookup(
        self, parameters: Mapping[str, Value], drawn: Mapping[str, Array], place: str
    ) -> Value | None:
        """The unchecked value where numbers and parameters settle it, else None."""
        if self.entries:
            values = [entry.lookup(parameters, drawn, place) for entry in self.entries]
            known = [value for value in values if value is not None]
            return _stack(known) if len(known) == len(values) else None
        if self.name is None:
            return self.constant
        if self.name in drawn:
            return np.atleast_2d(drawn[self.name]) if self.vector else drawn[self.name]
        return self._shaped(parameters[self.name], place) if self.name in parameters else None

    def _title(self, place: str) -> str:
        """How a message begins. ``place`` is empty before the argument is part of a model."""
        owner = f" of {place}" if place else ""
        source = f" (parameter {self.name!r})" if self.name else ""
        return f"The {self.role}{owner}{source}"

    def _shaped(self, value: Value, place: str) -> Value:
        """A value that is the same for everybody, as one number or as entries × 1."""
        has_right_shape = np.ndim(value) <= 1 if self.vector else np.size(value) == 1
        if not has_right_shape:
            wanted = "a flat sequence" if self.vector else "one number"
            raise GemspyError(
                f"{self._title(place)} must be {wanted}; got shape {np.shape(value)}. For values "
                "that differ between people, give a function of bl."
            )
        return np.reshape(value, (-1, 1)) if self.vector else np.asarray(value).item()

    def check(self, value: Value, place: str, subset: Subset | None = None) -> None:
        """Refuse values outside the domain."""
        array = np.asarray(value)
        if array.dtype.kind not in "fiub":
            raise GemspyError(f"{self._title(place)} must be numeric; got {array.flat[0]!r}.")
        if not array.size or (array.min() >= self.domain.low and array.max() <= self.domain.high):
            return
        outside = np.argwhere(~self.domain.holds(array))
        if not len(outside):
            return
        first = tuple(outside[0])
        whose = f" for {subset.person(first[-1])}" if subset and first else ""
        shown = "NaN" if np.isnan(array[first]) else f"{array[first]:.6g}"
        raise GemspyError(f"{self._title(place)} must be {self.domain.words}; got {shown}{whose}.")


def _is_symbolic(entry: object) -> bool:
    """Whether an entry is a name or a function."""
    return isinstance(entry, str) or callable(entry)


def _stack(values: list[Value]) -> Array:
    """The values of a vector's entries as the rows of one array."""
    return np.array(np.broadcast_arrays(*map(np.atleast_1d, values)), dtype=float)
