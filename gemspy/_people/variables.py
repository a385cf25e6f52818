"""The variables of a block's people: time-varying covariates, which actions change."""

import contextlib
import copy
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from gemspy._basics.arrays import Array, Index, Value
from gemspy._basics.checks import GemspyError, plain
from gemspy._people.forced import ForcedValues, with_values_stored

#: The first so many distinct texts of a variable are stored once, and shared by their people.
_MAX_SHARED_TEXTS = 6


class Variables(dict[str, Array]):
    """The current values of people's variables, by name."""

    def __init__(self) -> None:
        super().__init__()
        #: The variables that may be NaN, because their first value is.
        self._may_be_nan: set[str] = set()
        #: For each variable, the interventions that force its value, so that actions cannot.
        self._forced: dict[str, list[ForcedValues]] = {}
        #: For each forced variable, the values that people had before it was forced.
        self._own: dict[str, Array] = {}
        #: The variables that have been read, by the label of the subset that read them.
        self.reads: defaultdict[str, set[str]] = defaultdict(set)

    def set_first(self, name: str, values: Array) -> None:
        """Give everybody a variable's first value, except the people in whom it is forced."""
        values = np.asarray(self.unless_forced(name, values, slice(None)))
        is_text = values.dtype.kind == "U"
        self[name] = _text_as_objects(values) if is_text else values.astype(_storage_type(values))
        if values.dtype.kind == "f" and np.isnan(values.min()):
            self._may_be_nan.add(name)

    def force(self, name: str, hold: ForcedValues) -> None:
        """Keep actions from changing a variable, for the people to whom a hold applies."""
        self._forced.setdefault(name, []).append(hold)

    def save_unforced(self, name: str, index: Index) -> None:
        """Save some people's values of a variable before it is forced, unless it already is."""
        for hold in self._forced[name]:
            index = index[~hold.applies(index, self._flags(index))]
        self._own[name] = with_values_stored(
            self._own.get(name), index, self[name][index], len(self[name])
        )

    def values_after_release(self, name: str, ending: ForcedValues, index: Index) -> Array:
        """Some people's values of a variable once a hold ends: another hold's, or their own."""
        values = self._own[name].take(index)
        for hold in self._forced[name]:
            if hold is not ending:
                values = hold.over(values, index, self._flags(index))
        return values

    def _flags(self, index: Index) -> Callable[[str], Array]:
        """A function that reads an intervention's flag for some people."""
        return lambda flag: self[flag].take(index)

    def unless_forced(self, name: str, values: Value | str, index: Index | slice) -> Value | str:
        """Some people's new ``values`` of a variable, or their current ones where it is forced."""
        for hold in self._forced.get(name, ()):
            held = True if hold.flag is None else self[hold.flag][index]
            values = np.where(held, self[name][index], values)
        return values

    def check_and_widen(
        self, name: str, values: Array, index: Index, first: int, place: str
    ) -> None:
        """Check the values that an action returned, and widen the variable's type to hold them.

        Without that, 0.5 could be stored as 0. ``index`` has the people's positions in the block,
        and ``first`` is the number of the block's first person.
        """
        column = self[name]
        if values.dtype.kind == "O" and not isinstance(values.flat[0], str):
            with contextlib.suppress(TypeError, ValueError):
                values = values.astype(float)
        returned_text = values.dtype.kind in "UO"
        holds_text = column.dtype.kind == "O"
        if returned_text != holds_text:
            raise GemspyError(
                f"The action of {place} mixes text and numbers in the variable {name!r}: it "
                f"returned {plain(values.flat[0])!r} for one that holds {plain(column[0])!r}. Keep "
                "to one kind."
            )
        if values.dtype.kind == "f" and name not in self._may_be_nan and np.isnan(values.min()):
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
        """Give some people other values within a ``with`` block. No timer sees the change."""
        before = {name: self[name].take(index) for name in values}
        try:
            for name, value in values.items():
                self[name][index] = value
            yield
        finally:
            for name, value in before.items():
                self[name][index] = value

    def with_column(self, name: str, values: Array) -> "Variables":
        """A shallow copy in which one variable has other values."""
        changed = copy.copy(self)
        changed[name] = values
        return changed


def _storage_type(values: Array) -> type:
    """The type in which a variable holds such values: 64-bit, so that sums cannot wrap."""
    kinds = {"b": bool, "i": np.int64, "u": np.int64, "f": float}
    return kinds.get(values.dtype.kind, object)


def _text_as_objects(text: Array) -> Array:
    """NumPy text as an array of Python strings.

    Making a string for each person is slow, so people with the first few values share theirs.
    """
    levels = [text[0].item()]
    codes = np.zeros(len(text), np.int8)
    uncoded = text != text[0]
    while uncoded.any() and len(levels) < _MAX_SHARED_TEXTS:
        levels.append(text[uncoded.argmax()].item())
        has_level = text == levels[-1]
        codes += has_level.view(np.int8) * np.int8(len(levels) - 1)
        uncoded ^= has_level
    objects = np.array(levels, object).take(codes)
    objects[uncoded] = text[uncoded]
    return objects
