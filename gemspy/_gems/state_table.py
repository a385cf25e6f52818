"""Tables of states by states that count from 1, as R's matrices do."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError
from gemspy._basics.entry import entry_point
from gemspy._basics.inputs import State
from gemspy._basics.states import gems_states, state_code, state_codes
from gemspy._results.display import Displayed
from gemspy._workers.memory import require_memory

_States: TypeAlias = State | Sequence[State] | Array | slice


class StateTable(Displayed):
    """A from × to table whose states are numbered from 1.

    Index it with ``[from, to]``: each a state, a list of states, or ``:`` for all. It holds no
    data: `values` returns the whole array, and `assign`, if there is one, sets a cell.
    """

    def __init__(
        self,
        states: Sequence[str],
        values: Callable[[], Array],
        assign: Callable[[tuple[State, State], object], None] | None = None,
    ) -> None:
        self._states = states
        self._values = values
        self._assign = assign
        self.shape = (len(states), len(states))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self._values(), dtype)

    def __getitem__(self, key: tuple[_States, _States]) -> Any:
        if not isinstance(key, tuple) or len(key) != 2:
            raise GemspyError(f"Index the table with two states, as in [1, 2]; got {key!r}.")
        rows, columns = map(self._codes, key)
        found = self._values()[:, columns][rows]
        return found.item() if isinstance(found, np.generic) else found

    def _codes(self, key: _States) -> int | Array | slice:
        """Translate the index of one axis from users' states to positions from 0."""
        if isinstance(key, slice):
            if key != slice(None):
                raise GemspyError(
                    "List the states, by name or by number from 1, in place of a slice."
                )
            return key
        if np.ndim(key):
            return state_codes(self._states, key, "the index")
        return state_code(self._states, key, "the index")

    def __setitem__(self, key: tuple[State, State], value: object) -> None:
        if self._assign is None:
            raise GemspyError("The numbers of the transitions cannot be changed.")
        self._assign(key, value)

    def _display(self) -> list[str | pd.DataFrame]:
        return [pd.DataFrame(self._values(), index=list(self._states), columns=list(self._states))]


@entry_point
def auxcounter(statesNumber: int) -> StateTable:
    """The numbers that gems gives the transitions, by which ``history`` is indexed.

    Parameters
    ----------
    statesNumber : int
        The number of states.

    Returns
    -------
    table
        Indexed by two states from 1, and 0 on and below the diagonal. ``np.asarray`` gives it as a
        plain array.

    Examples
    --------
    >>> import gemspy as gp
    >>> gp.auxcounter(4)[2, 4]
    5
    """
    states = gems_states(statesNumber)
    n_states = len(states)
    # The table, the indices of its upper triangle, and a copy: 8 bytes a cell for each.
    require_memory(24 * n_states**2, f"A table of {n_states:,} states", "Use fewer.")
    numbers = np.zeros((n_states, n_states), int)
    sources, targets = np.triu_indices(n_states, 1)
    numbers[sources, targets] = np.arange(len(sources)) + 1
    return StateTable(states, lambda: numbers.copy())
