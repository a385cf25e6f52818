"""The ``history`` that users' functions receive: a person's past moves."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError
from gemspy._basics.inputs import State
from gemspy._basics.states import state_code
from gemspy._functions.person import Person
from gemspy._functions.recorder import Intercepted
from gemspy._functions.tracer import Tracer
from gemspy._functions.views import View
from gemspy._people.block import Block, Setting
from gemspy._people.past import Past
from gemspy._people.subset import Subset


class _Layout(NamedTuple):
    """The entries of gems' vector that can be above 0, as their move is possible."""

    positions: list[int]
    moves: tuple[tuple[int, int], ...]


def _layout(setting: Setting) -> _Layout:
    pairs = itertools.combinations(range(len(setting.states)), 2)
    possible = {
        position: pair
        for position, pair in enumerate(pairs)
        if setting.moves is None or pair in setting.moves
    }
    return _Layout(list(possible), tuple(possible.values()))


def _from_past(
    subset: Subset, past_of: Callable[[Block], Past], column: str, *what: Hashable
) -> Array:
    """One of the columns of `Past` for a subset's people."""
    past = past_of(subset.block)
    if column == "entered":
        return past.entered()[subset.index]
    values: Array = getattr(past, column)(*what, subset.index)
    return values


def _times_before(
    subset: Subset, past_of: Callable[[Block], Past], moves: tuple[tuple[int, int], ...]
) -> Array:
    """The time that was spent before each of some moves, as moves × people."""
    rows = [_from_past(subset, past_of, "time_before_moves_to", *move) for move in moves]
    return np.array(rows).reshape(len(moves), len(subset))


class HistoryView(View):
    """A person's past moves. It is also gems' vector: the time before each transition, or 0."""

    __slots__ = ("_listed",)

    def __init__(self, person: Person) -> None:
        super().__init__(person)
        self._listed: tuple[list[Intercepted], bool] | None = None

    @staticmethod
    def _past(block: Block) -> Past:
        return block.past

    def _mark_as_time(self, function: Callable[..., Array], *settings: Hashable) -> None:
        """Have comparisons with an input follow the rule for equal times."""
        self._person.subset.block.traces.read(function, *settings).from_history = True

    def _single(self, column: str, *what: Hashable) -> Intercepted:
        if column != "visits":
            self._mark_as_time(_from_past, self._past, column, *what)
        return self._person.single(_from_past, self._past, column, *what)

    def _code(self, state: State) -> int:
        subset = self._person.subset
        if isinstance(state, Tracer):
            state = state.plain("chooses a state").item()
        return state_code(subset.setting.states, state, f"the history of {subset.place}")

    def _before(self, state: int, target: int) -> object:
        """The time that was spent in a state before moves to a target."""
        moves = self._person.subset.setting.moves
        if moves is None or (state, target) in moves:
            return self._single("time_before_moves_to", state, target)
        return 0.0

    def _numbered(self, number: float) -> object:
        """The entry for one of gems' transition numbers."""
        count = len(self._person.subset.setting.states)
        rest = number
        for state in range(count):
            if 1 <= rest < count - state and rest % 1 == 0:
                return self._before(state, state + int(rest))
            rest -= count - state - 1
        raise GemspyError(
            f"history[{number}] in {self._person.subset.place} does not exist: as in gems, "
            f"transitions are numbered from 1 to {len(self)}, row by row above the diagonal."
        )

    def unwrapped(self) -> Intercepted:
        """The vector of gems."""
        subset = self._person.subset
        layout = subset.block.traces.notes(_Layout, lambda: _layout(subset.setting))
        source = _times_before, self._past, layout.moves
        self._mark_as_time(*source)
        return self._person.sparse_vector(len(self), layout.positions, *source)

    def __len__(self) -> int:
        count = len(self._person.subset.setting.states)
        return max(count * (count - 1) // 2, 1)

    def __getitem__(self, key: object) -> object:
        person = self._person
        if isinstance(key, tuple):
            return person.styled(self._between(key))
        if isinstance(key, slice):
            key = self._numbers_of(key)
        if isinstance(key, Tracer) and key.dtype.kind == "b":
            return self.unwrapped()[key]
        keys = np.asarray(key)
        if keys.dtype.kind == "b" and keys.ndim:
            return self.unwrapped()[keys]
        if keys.dtype.kind not in "iuf" or keys.ndim > 1:
            raise TypeError(f"history cannot be indexed by {key!r:.40}")
        if keys.ndim:
            return person.array([self._numbered(number) for number in keys.tolist()])
        return person.styled(self._numbered(keys.item()))

    def _between(self, states: tuple[State, ...]) -> object:
        """``history[i, j]``."""
        if len(states) != 2 or any(isinstance(one, slice) for one in states):
            raise GemspyError(
                f"A function of {self._person.subset.place} indexes history with {states!r}. Give "
                "one transition's number, a list or slice of those, or two states."
            )
        return self._before(self._code(states[0]), self._code(states[1]))

    def _numbers_of(self, part: slice) -> list[int]:
        """The transition numbers of a slice. As in R, it has both ends, and 4:2 counts down."""
        first = 1 if part.start is None else part.start
        last = len(self) if part.stop is None else part.stop
        step = part.step or (1 if first <= last else -1)
        return list(range(first, last + np.sign(step), step))

    def __iter__(self) -> Iterator[object]:
        """The entries of gems' vector, whose built-in `sum` is the time of entry to the state.

        After a backward move or a late start, the entries do not add up to that time. A traced
        function has a `sum` of its own that knows this. In a plain call, the first and last
        entries take part in the addition, so that it ends on the right total.
        """
        if self._person.is_traced:
            tracers: Iterator[object] = iter(self.unwrapped())
            return tracers
        if self._listed is None:
            try:
                vector = np.asarray(self.unwrapped())
            except GemspyError as refusal:  # The solver knows the total, but not the entries.
                return _total_only(self._single("entered"), refusal)
            entries = vector.tolist() if vector.ndim == 1 else list(vector)
            adds_up = np.array_equal(sum(entries), self._single("entered"))
            self._listed = entries, adds_up or not self._person.traits().sums
        entries, is_plain = self._listed
        return iter(entries) if is_plain else _adding_up_to(self._single("entered"), entries)

    def __bool__(self) -> bool:
        return bool(self.unwrapped())

    def __getattr__(self, name: str) -> object:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.unwrapped(), name)

    def sum(self, axis: object = None, dtype: object = None, out: None = None) -> Intercepted:
        """The time of entry to the current state."""
        return self._person.styled(self._single("entered"))

    def total(self) -> Intercepted:
        """The built-in `sum` of the history, which is a single value in any style."""
        return self._single("entered")

    def entry(self, state: State, *, first: bool = False) -> object:
        """The time of the latest entry to a state, or of the first; NaN if there was none."""
        return self._person.styled(self._single("entry", self._code(state), first))

    def visits(self, state: State) -> object:
        """The number of entries to a state, the current one included."""
        return self._person.styled(self._single("visits", self._code(state)))


class _Addend(float):
    """A number that has its say in ``total + number``."""

    on_addition: Callable[[Intercepted], object]

    def __radd__(self, total: Intercepted) -> Intercepted:
        return self.on_addition(total)


class _AddendColumn(np.ndarray):
    """A column of numbers that has its say in ``total + column``."""

    on_addition: Callable[[Intercepted], object] | None = None

    def __radd__(self, total: Intercepted) -> Intercepted:
        if self.on_addition is None:
            return total + self.view(np.ndarray)
        return self.on_addition(total)


def _addend(value: Intercepted, on_addition: Callable[[Intercepted], object]) -> object:
    addend = value.view(_AddendColumn) if np.ndim(value) else _Addend(value)
    addend.on_addition = on_addition
    return addend


def _adding_up_to(total: Intercepted, entries: list[Intercepted]) -> Iterator[object]:
    """Entries that give ``total`` if they are added up one by one as they are yielded."""
    *earlier, last = entries
    start: Intercepted = None
    is_running = True

    def add_first(running: Intercepted) -> object:
        nonlocal start
        start = running
        return running + earlier[0]

    def add_last(running: Intercepted) -> object:
        if not earlier:
            return running + (total if is_running else last)
        if is_running and start is not None and np.allclose(running, sum(earlier, start), 1e-12, 0):
            return start + total
        return running + last

    if earlier:
        yield _addend(earlier[0], add_first)
        yield from earlier[1:]
    yield _addend(last, add_last)
    is_running = False


def _total_only(total: Intercepted, refusal: GemspyError) -> Iterator[object]:
    """One entry that can only be added up. Any other loop over it ends in the refusal."""
    is_added = False

    def add(running: Intercepted) -> object:
        nonlocal is_added
        is_added = True
        return running + total

    yield _addend(total * math.nan, add)
    if not is_added:
        raise refusal
