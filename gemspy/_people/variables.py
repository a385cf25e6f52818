"""The variables of a block's people."""

import contextlib
import copy
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from gemspy._basics.arrays import Array, Index, Value
from gemspy._basics.checks import GemspyError, plain
from gemspy._people.forced import Hold, stored


class Variables(dict[str, Array]):
    """The current values of people's variables, by name."""

    def __init__(self) -> None:
        super().__init__()
        #: Those that may be NaN, because they start so.
        self._blank: set[str] = set()
        #: For each forced one, what keeps actions from changing it, and its values before that.
        self._forced: dict[str, list[Hold]] = {}
        self._own: dict[str, Array] = {}
        #: Those that each label's functions have read.
        self.reads: defaultdict[str, set[str]] = defaultdict(set)

    def set_first(self, name: str, values: Array) -> None:
        """Give everybody a first value, but for those in whom it is forced."""
        values = np.asarray(self.unless_forced(name, values, slice(None)))
        text = values.dtype.kind == "U"
        self[name] = _objects(values) if text else values.astype(_storage_type(values))
        if values.dtype.kind == "f" and np.isnan(values.min()):
            self._blank.add(name)

    def force(self, name: str, hold: Hold) -> None:
        """Hold one fixed from now on, for those in whom a flag is true, or else for all."""
        self._forced.setdefault(name, []).append(hold)

    def keep_own(self, name: str, index: Index) -> None:
        """Note the values of people in whom one is about to be forced, unless it is already."""
        for hold in self._forced[name]:
            index = index[~hold.applies(index, self._flags(index))]
        self._own[name] = stored(self._own.get(name), index, self[name][index], len(self[name]))

    def without(self, name: str, ending: Hold, index: Index) -> Array:
        """The values that some people go back to when a hold ends."""
        values = self._own[name].take(index)
        for hold in self._forced[name]:
            if hold is not ending:
                values = hold.over(values, index, self._flags(index))
        return values

    def _flags(self, index: Index) -> Callable[[str], Array]:
        return lambda flag: self[flag].take(index)

    def unless_forced(self, name: str, values: Value | str, index: Index | slice) -> Value | str:
        """Some people's new values, or their old ones where those are forced."""
        for hold in self._forced.get(name, ()):
            held = True if hold.flag is None else self[hold.flag][index]
            values = np.where(held, self[name][index], values)
        return values

    def make_room(self, name: str, values: Array, index: Index, first: int, place: str) -> None:
        """Widen one's type if need be, so that 0.5 is not stored as 0; refuse a stray NaN."""
        column = self[name]
        if values.dtype.kind == "O" and not isinstance(values.flat[0], str):
            with contextlib.suppress(TypeError, ValueError):
                values = values.astype(float)
        if (values.dtype.kind in "UO") != (column.dtype.kind == "O"):
            raise GemspyError(
                f"The action of {place} mixes text and numbers in the variable {name!r}: it "
                f"returned {plain(values.flat[0])!r} for one that holds {plain(column[0])!r}. Keep "
                "to one kind."
            )
        if values.dtype.kind == "f" and name not in self._blank and np.isnan(values.min()):
            who = first + index[np.argmax(np.isnan(values))]
            raise GemspyError(
                f"The action of {place} returned NaN for the variable {name!r}, for person {who}. "
                "If that is meant, make NaN the variable's first value; np.inf cancels an "
                "appointment."
            )
        if values.dtype != column.dtype:
            wider = np.result_type(column.dtype, _storage_type(values))
            self[name] = column.astype(wider, copy=False)

    @contextlib.contextmanager
    def supposing(self, values: Mapping[str, Value], index: Index) -> Iterator[None]:
        """Give some people other values for a moment, of which no timer is told."""
        before = {name: self[name].take(index) for name in values}
        try:
            for name, value in values.items():
                self[name][index] = value
            yield
        finally:
            for name, value in before.items():
                self[name][index] = value

    def with_column(self, name: str, values: Array) -> "Variables":
        """As they would be with other values of one."""
        changed = copy.copy(self)
        changed[name] = values
        return changed


def _storage_type(values: Array) -> type:
    """The type in which a variable holds such values: 64-bit, so that sums cannot wrap."""
    kinds = {"b": bool, "i": np.int64, "u": np.int64, "f": float}
    return kinds.get(values.dtype.kind, object)


def _objects(text: Array) -> Array:
    """Text as objects. People share those of the first few values, as making one each is slow."""
    levels, codes, left = [text[0].item()], np.zeros(len(text), np.int8), text != text[0]
    while left.any() and len(levels) < 6:
        levels.append(text[left.argmax()].item())
        same = text == levels[-1]
        codes += same.view(np.int8) * np.int8(len(levels) - 1)
        left ^= same
    objects = np.array(levels, object).take(codes)
    objects[left] = text[left]
    return objects
