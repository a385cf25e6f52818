"""The ``bl``, ``status``, ``history`` and vector parameters that users' functions receive.

Each is a view of a scope: of all its people, as arrays, or of one, as plain numbers.
"""

from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np

from gemspy._core.arrays import Array, Value
from gemspy._core.checks import GemspyError, is_number, matching
from gemspy._core.scope import Scope
from gemspy._core.states import State, state_code

#: Turns a column over a scope's people into what the function is to see.
Lens = Callable[[Array], Value]


class _View:
    __slots__ = ("_lens", "_scope")

    def __init__(self, scope: Scope, lens: Lens) -> None:
        self._scope, self._lens = scope, lens


class _Columns(_View):
    def keys(self) -> list[Any]:
        raise NotImplementedError

    def __getitem__(self, name: Any) -> Value:
        raise NotImplementedError

    def __getattr__(self, name: str) -> Value:
        if name.startswith("_") or (hasattr(np.ndarray, name) and name not in self):
            raise AttributeError(f"{name!r} is not available here; ask for a column by its name")
        return self[name]

    def __contains__(self, name: Any) -> bool:
        return matching(name, self.keys()) in self.keys()

    def __iter__(self) -> NoReturn:
        raise GemspyError(
            f"A function of {self._scope.place} loops over bl or status. Ask for columns by "
            'name, as in bl["age"], or loop over bl.keys().'
        )

    def get(self, name: Any, default: Value = None) -> Value:
        return self[name] if name in self else default  # noqa: SIM401


class BaselineView(_Columns):
    """Baseline columns by name or, counting from 0, by position."""

    def keys(self) -> list[Any]:
        return list(self._scope.world.baseline)

    def __getitem__(self, name: Any) -> Value:
        columns = self._scope.world.baseline
        if isinstance(name, tuple) and len(name) == 2 and name[0] in (slice(None), ...):
            name = name[1]
        if isinstance(name, slice):
            name = self.keys()[name]
        if isinstance(name, list):
            return np.stack([self[one] for one in name], axis=-1)
        if isinstance(name, int) and name not in columns and 0 <= name < len(columns):
            name = self.keys()[name]
        return self._lens(self._scope.column(name))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[self.keys()], dtype=dtype)


class StatusView(_Columns):
    """Current variables by name, and the current state under ``"state"``."""

    def keys(self) -> list[Any]:
        return [*self._scope.world.variables, "state"]

    def __getitem__(self, name: Any) -> Value:
        return self._lens(self._scope.variable(name))


class _Total:
    """All that iterating over a history yields, so that ``sum`` works and nothing else does."""

    def __init__(self, history: "HistoryView") -> None:
        self._history = history

    def __radd__(self, other: Any) -> Value:
        return self._history.sum() if is_number(other) and other == 0 else self._history.refuse()

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        self._history.refuse()

    __array__ = __float__ = __bool__ = __add__ = __sub__ = __rsub__ = __mul__ = _refuse
    __rmul__ = __lt__ = __gt__ = __le__ = __ge__ = __eq__ = __ne__ = _refuse


class HistoryView(_View):
    """A person's past moves."""

    @property
    def _past(self) -> Any:
        return self._scope.world.past

    def _read(self, column: str, *what: Any) -> Value:
        scope, read = self._scope, getattr(self._past, column)
        return self._lens(
            scope.kept((id(self._past), column, *what), lambda: read(*what, scope.index))
        )

    def _code(self, state: State) -> int:
        return state_code(self._scope.world.states, state, f"the history of {self._scope.place}")

    def refuse(self) -> NoReturn:
        """Explain what a history offers."""
        raise GemspyError(
            f"A function of {self._scope.place} uses history as a list. Use history[i, j], "
            "history[k], sum(history), history.entry(state) or history.visits(state)."
        )

    def __getitem__(self, key: Any) -> Value:
        if isinstance(key, tuple) and len(key) == 2 and not isinstance(key[0], slice):
            return self._read("before", self._code(key[0]), self._code(key[1]))
        if not is_number(key):
            self.refuse()
        count, rest = len(self._scope.world.states), key
        for state in range(count):
            if 1 <= rest < count - state and rest % 1 == 0:
                return self._read("before", state, state + int(rest))
            rest -= count - state - 1
        raise GemspyError(
            f"history[{key}] in {self._scope.place} does not exist: as in gems, transitions are "
            f"numbered from 1 to {count * (count - 1) // 2}, row by row above the diagonal."
        )

    def __iter__(self) -> Iterator[_Total]:
        yield _Total(self)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NoReturn:
        self.refuse()

    def sum(self, axis: Any = None, dtype: Any = None, out: Any = None) -> Value:
        """The time of entry to the current state."""
        scope = self._scope
        return self._lens(
            scope.kept((id(self._past), "entered"), lambda: self._past.entered()[scope.index])
        )

    def entry(self, state: State, *, first: bool = False) -> Value:
        """The time of the latest entry to a state, or of the first; NaN if there was none."""
        return self._read("entry", self._code(state), first)

    def visits(self, state: State) -> Value:
        """The number of entries to a state, the current one included."""
        return self._read("visits", self._code(state))


class Vector(np.ndarray[Any, Any]):
    """A vector parameter that baseline columns can index, as in ``rate[bl["sex"]]``."""

    def __getitem__(self, key: Any) -> Any:
        keys = key if isinstance(key, tuple) else (key,)
        return self._select(tuple(map(self._as_index, keys)))

    def _select(self, keys: tuple[Any, ...]) -> Any:
        return np.asarray(self)[keys]

    @staticmethod
    def _as_index(key: Any) -> Any:
        if isinstance(key, Vector) or not isinstance(key, np.ndarray | np.generic | float | bool):
            return key
        whole = np.asarray(key).astype(np.intp)
        if not np.array_equal(whole, key):
            raise IndexError("an index must be a whole number")
        return whole[()]


class DrawnVector(Vector):
    """A vector parameter with a value for each person, who are on the last axis."""

    def _select(self, keys: tuple[Any, ...]) -> Any:
        values = np.asarray(self)
        if any(isinstance(key, np.ndarray) for key in keys):
            if len(keys) != values.ndim - 1:
                raise IndexError("index every axis of an uncertain parameter at once")
            return values[(*keys, np.arange(values.shape[-1]))]
        chosen = values[keys]
        return chosen.view(DrawnVector) if chosen.ndim > 1 else chosen
