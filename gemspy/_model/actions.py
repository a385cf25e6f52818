"""Actions: functions that run when a timer fires, and change a person's variables or state."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Value
from gemspy._basics.checks import GemspyError, plain, unknown
from gemspy._basics.states import CODE, NONE, positions, state_code
from gemspy._basics.times import Stage
from gemspy._functions.batch import Batch
from gemspy._functions.callee import Entries
from gemspy._functions.failures import WrongResult
from gemspy._functions.function import Routine, Share, column_of, single
from gemspy._functions.values import ValueFunction
from gemspy._people.block import Block
from gemspy._people.subset import Subset

#: A test of whether something held for anybody in a simulated block; None if it cannot tell.
Expectation: TypeAlias = Callable[[Block], bool | None]
#: With up to this many states, comparing text once for each is cheaper than hashing it.
_FEW_STATES = 8


class Action(ValueFunction[dict[str, Value]]):
    """A function that returns new values of variables, by name, for a subset of people.

    The entry ``"state"`` holds the codes of the states to move to, with `NONE` for those who stay.
    """

    #: Its place in the order of timers that are due at the same time.
    stage = Stage.TIMER
    #: The pairs of states that it may move people between, if that is known.
    moves: list[tuple[int, int]] | None = None
    #: Whether those moves belong to the natural history, as those of screening do not.
    is_part_of_disease = True

    def expectations(self) -> dict[str, Expectation]:
        """Tests that a run should pass, each under the warning to give if it does not."""
        return {}

    def _entries(self, result: object, subset: Subset) -> Entries:
        """Check what the user's function returned, and give one term for each name in it."""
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
            stays = name == "state" and value is None
            try:
                entries[name] = single("" if stays else value)
                if value is None and not stays:
                    raise WrongResult("it returned None where a number or text is needed")
            except WrongResult as error:
                raise WrongResult(f"for {name!r} {error}") from None
        return entries

    def checked(self, key: Hashable, value: Value, batch: Batch) -> Value:
        """Check the values that were returned under one name, and turn states into codes."""
        values = super().checked(key, value, batch)
        if key != "state":
            return values
        return codes_of(values, batch.subset.setting.states, f"the action of {batch.subset.place}")

    def _joined(self, shares: Sequence[Share], subset: Subset) -> dict[str, Value]:
        """Merge the results for parts of a subset into one column for each name."""

        def unchanged(name: str) -> Value:
            return NONE if name == "state" else subset.variable(name)

        names = dict.fromkeys(str(name) for _, entries in shares for name in entries)
        return {
            name: column_of(name, shares, len(subset), partial(unchanged, name)) for name in names
        }


class BuiltinAction(Routine[dict[str, Value]], Action):
    """The base of actions that are part of gemspy, and work on arrays without being traced."""


class ParametricMoves(BuiltinAction):
    """An action whose possible moves depend on which entries of a parameter are 0."""

    def with_possible_moves(self, may_be_nonzero: Callable[[str], Value]) -> "ParametricMoves":
        """The action with its `moves` worked out anew.

        `may_be_nonzero` gives, for a parameter's name, a mask of the entries that can be nonzero.
        """
        raise NotImplementedError

    def sources(self) -> list[int]:
        """The states that it can move people out of, numbered from 1."""
        return positions(sorted({source for source, _ in self.moves or ()}))


class MoveByState(BuiltinAction):
    """An action that moves each person to the state that `targets` gives for their current one."""

    def __init__(self, targets: Mapping[int, int]) -> None:
        super().__init__("move", frozenset())
        self.moves = list(targets.items())
        by_source = [targets.get(source, NONE) for source in range(max(targets) + 1)]
        self._targets = np.array(by_source, CODE)

    def __call__(self, subset: Subset, t: Value | None = None) -> dict[str, Value]:
        """The state that each person moves to."""
        current = subset.block.past.state().take(subset.index)
        return {"state": self._targets.take(current)}


def codes_of(values: Value | str | None, states: Sequence[str], place: str) -> Value:
    """The codes of the states that a function returned, by name or by number from 1.

    None and ``""`` mean that no state is chosen, and give `NONE`.
    """

    def code(value: object) -> int:
        return NONE if value is None or value == "" else state_code(states, plain(value), place)

    if not isinstance(values, np.ndarray) or not values.ndim:
        return code(values)
    # Most people get the same answer, so the first person's is filled in for all.
    codes = np.full(len(values), code(values[0]), CODE)
    pending = np.flatnonzero(values != values[0])
    if not len(pending):
        return codes
    if values.dtype.kind == "U" and len(states) <= _FEW_STATES:
        names = values[pending]
        while len(pending):
            same = names == names[0]
            codes[pending[same]] = code(names[0])
            pending = pending[~same]
            names = names[~same]
    else:
        # A missing value gets the position -1, and so the last entry, which is NONE.
        positions, distinct = pd.factorize(values[pending])
        codes[pending] = np.array([*map(code, distinct), NONE], CODE)[positions]
    return codes
