"""The ``bl``, ``status`` and ``history`` that users' functions receive, for one person."""

import numbers
import sys
from collections.abc import Callable, Hashable, Iterator
from typing import NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, matching
from gemspy._basics.inputs import Label, State
from gemspy._basics.states import state_code
from gemspy._functions.person import Person
from gemspy._functions.recorder import Intercepted
from gemspy._functions.standins import StandIn, Wrapper
from gemspy._people.block import Block
from gemspy._people.past import Past
from gemspy._people.subset import Subset


class _View(Wrapper, NDArrayOperatorsMixin):
    """In comparisons and arithmetic, a view acts as its vector."""

    __slots__ = ("_person",)

    def __init__(self, person: Person) -> None:
        self._person = person

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self.unwrapped(), dtype)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *given: object, **options: Intercepted
    ) -> object:
        if any(isinstance(one, _View) for one in options.get("out", ())):
            del options["out"]
        vectors = (one.unwrapped() if isinstance(one, _View) else one for one in given)
        return getattr(ufunc, method)(*vectors, **options)


class Columns(_View):
    """Values by name."""

    __slots__ = ()

    def keys(self) -> list[Label]:
        """The names."""
        raise NotImplementedError

    def __getitem__(self, name: Label) -> object:
        raise NotImplementedError

    def __getattr__(self, name: str) -> object:
        if name.startswith("_") or (hasattr(np.ndarray, name) and name not in self):
            raise AttributeError(f"{name!r} is not available here; ask for a column by its name")
        return self[name]

    def __contains__(self, name: Label) -> bool:
        return matching(name, self.keys()) in self.keys()

    def __iter__(self) -> NoReturn:
        raise GemspyError(
            f"A function of {self._person.subset.place} uses bl or status as a list. Ask for "
            'columns by name, as in bl["age"], or loop over bl.keys().'
        )

    def unwrapped(self) -> object:
        """There is no vector."""
        self.__iter__()

    def get(self, name: Label, default: object = None) -> object:
        """A column, if there is one of that name."""
        return self[name] if name in self else default  # noqa: SIM401


class BaselineView(Columns):
    """Baseline columns by name or, counting from 0, by position."""

    __slots__ = ()

    def keys(self) -> list[Label]:
        """The names."""
        return list(self._person.subset.block.baseline)

    def __getitem__(self, name: Intercepted) -> object:
        if type(name) is not str:
            if isinstance(name, tuple) and len(name) == 2 and name[0] in (slice(None), ...):
                name = name[1]
            if isinstance(name, slice):
                name = self.keys()[name]
            if isinstance(name, list):
                row, person = [self._single(one) for one in name], self._person
                return person.array([row] if person.style.all_as_arrays else row)
        return self._person.styled(self._single(name))

    def _single(self, name: Label) -> object:
        person, columns = self._person, self._person.subset.block.baseline
        if isinstance(name, StandIn):
            name = name.plain("chooses a column").item()
        if (
            isinstance(name, numbers.Integral)
            and name not in columns
            and 0 <= int(name) < len(columns)
        ):
            name = self.keys()[name]
        if person.holds(Subset.is_missing, name):
            raise person.subset.missing_value_error(name, getattr(person, "who", 0))
        return person.single(Subset.column_with_missing, name)

    def unwrapped(self) -> object:
        """All the columns."""
        return self[self.keys()] if self.keys() else self["any"]


class StatusView(Columns):
    """Current variables by name, and the current state under ``"state"``."""

    __slots__ = ()

    def keys(self) -> list[Label]:
        """The names."""
        return [*self._person.subset.block.variables, "state"]

    def __getitem__(self, name: Label) -> object:
        return self._person.read(Subset.variable, str(name))


def _from_past(
    subset: Subset, past_of: Callable[[Block], Past], column: str, *what: Hashable
) -> Array:
    past = past_of(subset.block)
    if column == "entered":
        return past.entered()[subset.index]
    values: Array = getattr(past, column)(*what, subset.index)
    return values


class HistoryView(_View):
    """A person's past moves. It is also gems' vector: the time before each transition, or 0."""

    __slots__ = ()

    @staticmethod
    def _past(block: Block) -> Past:
        return block.past

    def _single(self, column: str, *what: Hashable) -> object:
        if column != "visits":
            self._person.subset.block.traces.read(
                _from_past, self._past, column, *what
            ).from_history = True
        return self._person.single(_from_past, self._past, column, *what)

    def _code(self, state: State) -> int:
        subset = self._person.subset
        state = state.plain("chooses a state").item() if isinstance(state, StandIn) else state
        return state_code(subset.setting.states, state, f"the history of {subset.place}")

    def _before(self, state: int, target: int) -> object:
        moves = self._person.subset.setting.moves
        possible = moves is None or (state, target) in moves
        return self._single("time_before_moves_to", state, target) if possible else 0.0

    def _numbered(self, number: float) -> object:
        count, rest = len(self._person.subset.setting.states), number
        for state in range(count):
            if 1 <= rest < count - state and rest % 1 == 0:
                return self._before(state, state + int(rest))
            rest -= count - state - 1
        raise GemspyError(
            f"history[{number}] in {self._person.subset.place} does not exist: as in gems, "
            f"transitions are numbered from 1 to {len(self)}, row by row above the diagonal."
        )

    def _entries(self) -> Iterator[object]:
        count = len(self._person.subset.setting.states)
        pairs = ((i, j) for i in range(count) for j in range(i + 1, count))
        return (self._before(*pair) for pair in pairs) if count > 1 else iter([0.0])

    def unwrapped(self) -> Intercepted:
        """The vector of gems."""
        return self._person.array(list(self._entries()))

    def __len__(self) -> int:
        count = len(self._person.subset.setting.states)
        return max(count * (count - 1) // 2, 1)

    def __getitem__(self, key: object) -> object:
        person = self._person
        if isinstance(key, tuple):
            if len(key) != 2 or any(isinstance(one, slice) for one in key):
                raise GemspyError(
                    f"A function of {person.subset.place} indexes history with {key!r}. Give one "
                    "transition's number, a list or slice of those, or two states."
                )
            return person.styled(self._before(self._code(key[0]), self._code(key[1])))
        if isinstance(key, slice):
            first = 1 if key.start is None else key.start
            last = len(self) if key.stop is None else key.stop
            # As in R, 4:2 counts down.
            step = key.step or (1 if first <= last else -1)
            key = [*range(first, last + np.sign(step), step)]
        if isinstance(key, StandIn) and key.dtype.kind == "b":
            return self.unwrapped()[key]
        keys = np.asarray(key)
        if keys.dtype.kind == "b" and keys.ndim:
            return self.unwrapped()[keys]
        if keys.dtype.kind not in "iuf" or keys.ndim > 1:
            raise TypeError(f"history cannot be indexed by {key!r:.40}")
        if keys.ndim:
            return person.array([self._numbered(number) for number in keys.tolist()])
        return person.styled(self._numbered(keys.item()))

    def __iter__(self) -> Iterator[object]:
        caller = sys._getframe(1)  # noqa: SLF001
        return self._yielded(id(caller), caller.f_lasti)

    def _yielded(self, frame: int, instruction: int) -> Iterator[object]:
        """The entries. The built-in ``sum`` instead gets the time of entry, at its first step."""
        summed, entries, refusal = False, self._entries(), None

        def total(start: object) -> object:
            nonlocal summed
            caller = sys._getframe(2)  # noqa: SLF001
            # Only sum both begins a loop and adds to a number without returning to Python between.
            summed = (id(caller), caller.f_lasti) == (frame, instruction)
            return (self.sum() if start == 0 else start + self.sum()) if summed else None

        try:
            first = next(entries)
        except GemspyError as error:  # The solver knows the time of entry, but not the entries.
            first, refusal = np.nan, error
        yield self._person.summand(first, total)
        if refusal is not None and not summed:
            raise refusal
        yield from () if summed else entries

    def __bool__(self) -> bool:
        return bool(self.unwrapped())

    def __getattr__(self, name: str) -> object:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.unwrapped(), name)

    def sum(self, axis: object = None, dtype: object = None, out: None = None) -> Intercepted:
        """The time of entry to the current state."""
        return self._person.styled(self._single("entered"))

    def entry(self, state: State, *, first: bool = False) -> object:
        """The time of the latest entry to a state, or of the first; NaN if there was none."""
        return self._person.styled(self._single("entry", self._code(state), first))

    def visits(self, state: State) -> object:
        """The number of entries to a state, the current one included."""
        return self._person.styled(self._single("visits", self._code(state)))
