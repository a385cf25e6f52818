"""Users' functions that return new values of variables, or states."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Value
from gemspy._basics.checks import GemspyError, plain, unknown
from gemspy._basics.states import CODE, NONE, state_code
from gemspy._basics.times import Stage
from gemspy._functions.batch import Batch
from gemspy._functions.failures import WrongResult
from gemspy._functions.function import Routine, Share, column_of, single
from gemspy._functions.paths import Entries
from gemspy._functions.values import ValueFunction
from gemspy._people.block import Block
from gemspy._people.subset import Subset

#: Whether something holds for anybody in a finished block; None if the block cannot tell.
Expectation: TypeAlias = Callable[[Block], bool | None]


class Action(ValueFunction[dict[str, Value]]):
    """A function that returns a dict of new values, in which ``"state"`` holds state codes."""

    #: When it acts among what is due together. An intervention may change what it holds fixed.
    stage = Stage.TIMER
    #: The pairs of states that it may move people between, if that is known.
    moves: list[tuple[int, int]] | None = None

    def expectations(self) -> dict[str, Expectation]:
        """By the warning to give if it fails, what should hold of a run."""
        return {}

    def _entries(self, result: object, subset: Subset) -> Entries:
        if result is None:
            return {}
        if not isinstance(result, Mapping):
            raise GemspyError(
                f"The action of {subset.place} must return a dict of new values, such as "
                f'{{"state": "dead"}}, or None; got {result!r:.50}.'
            )
        for name in result:
            if name != "state" and name not in subset.block.variables:
                known = [*subset.block.variables, "state"]
                error = unknown("variable", name, known, f"the action of {subset.place}")
                raise GemspyError(f"{error} Declare variables in Model(variables=…).")
        entries: Entries = {}
        for name, value in result.items():
            try:
                entries[name] = single("" if name == "state" and value is None else value)
                if value is None and name != "state":
                    raise WrongResult("it returned None where a number or text is needed")
            except WrongResult as error:
                raise WrongResult(f"for {name!r} {error}") from None
        return entries

    def checked(self, key: Hashable, value: Value, batch: Batch) -> Value:
        """An entry's values, with states as codes."""
        values = super().checked(key, value, batch)
        if key != "state":
            return values
        return codes_of(values, batch.subset.setting.states, f"the action of {batch.subset.place}")

    def _joined(self, shares: Sequence[Share], subset: Subset) -> dict[str, Value]:
        def kept(name: str) -> Value:
            return NONE if name == "state" else subset.variable(name)

        names = dict.fromkeys(str(name) for _, entries in shares for name in entries)
        return {name: column_of(name, shares, len(subset), partial(kept, name)) for name in names}


class OwnAction(Routine[dict[str, Value]], Action):
    """An action of our own."""


class Placed(OwnAction):
    """An action whose parameters settle where its event is active."""

    def placed(self, may_be_nonzero: Callable[[str], Value]) -> "Placed":
        """Itself, with the moves that are possible if parameters have these entries."""
        raise NotImplementedError

    def sources(self) -> list[int]:
        """The states that it can move people out of, numbered from 1."""
        return sorted({source + 1 for source, _ in self.moves or ()})


class Routes(OwnAction):
    """An action that moves people on from each state to a set other."""

    def __init__(self, targets: Mapping[int, int]) -> None:
        super().__init__("move", frozenset())
        self.moves = list(targets.items())
        self._targets = np.array([targets.get(k, NONE) for k in range(max(targets) + 1)], CODE)

    def __call__(self, subset: Subset, t: Value | None = None) -> dict[str, Value]:
        """The next states."""
        return {"state": self._targets.take(subset.block.past.state().take(subset.index))}


def codes_of(values: Value | str | None, states: Sequence[str], place: str) -> Value:
    """State codes for names or numbers. None and ``""`` mean that no state is chosen."""

    def code(value: object) -> int:
        return NONE if value is None or value == "" else state_code(states, plain(value), place)

    if not isinstance(values, np.ndarray) or not values.ndim:
        return code(values)
    # Most people get the same answer, and comparing text is cheaper than hashing it.
    common = values[0]
    codes = np.full(len(values), code(common), CODE)
    others = np.flatnonzero(values != common)
    if len(others) and values.dtype.kind == "U" and len(states) <= 8:
        rest = values[others]
        while len(others):
            same = rest == rest[0]
            codes[others[same]] = code(rest[0])
            others, rest = others[~same], rest[~same]
    elif len(others):
        where, distinct = pd.factorize(values[others])
        codes[others] = np.array([*map(code, distinct), NONE], CODE)[where]
    return codes
