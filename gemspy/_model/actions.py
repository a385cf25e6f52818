"""Users' functions that return new values of variables, or states."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gemspy._core.arrays import Array, Value, pick
from gemspy._core.checks import GemspyError, plain, unknown
from gemspy._core.probing import same_values
from gemspy._core.routines import Routine
from gemspy._core.scope import Scope
from gemspy._core.states import CODE, NONE, state_code
from gemspy._core.values import ValueFunction, as_values, gathered


class Action(ValueFunction):
    """A function that returns a dict of new values, in which ``"state"`` holds state codes."""

    #: Whether it may change variables that an intervention holds fixed.
    forces = False
    #: The variables that it may carry through its own later firings, up to ``Scope.undisturbed``.
    runs_ahead: frozenset[str] = frozenset()
    #: Whether it makes the moves of the cycle that ends as it fires.
    ends_cycle = False
    #: The pairs of states that it may move people between, if that is known.
    moves: list[tuple[int, int]] | None = None

    def _entries(self, result: Any, scope: Scope) -> Mapping[str, Any]:
        if result is None:
            return {}
        if not isinstance(result, Mapping):
            raise GemspyError(
                f"The action of {scope.place} must return a dict of new values, such as "
                f'{{"state": "dead"}}, or None; got {result!r:.50}.'
            )
        for name in result:
            if name != "state" and name not in scope.world.variables:
                known = [*scope.world.variables, "state"]
                error = unknown("variable", name, known, f"the action of {scope.place}")
                raise GemspyError(f"{error} Declare variables in Model(variables=…).")
        return result

    def _each(self, shape: Any, result: Any, scope: Scope) -> dict[str, Value]:
        changes = {}
        for name, value in self._entries(result, scope).items():
            try:
                if name != "state":
                    changes[name] = shape(value, scope)
                elif value is not None:
                    place = f"the action of {scope.place}"
                    changes[name] = codes_of(shape(value, scope), scope.world.states, place)
            except TypeError as error:
                raise TypeError(f"for {name!r} {error}") from None
        return changes

    def _for_all(self, result: Any, scope: Scope) -> Any:
        def shape(value: Any, scope: Scope) -> Value:
            values = as_values(value)
            whole = values.shape == (len(scope),)
            return values if whole else ValueFunction._for_one(self, values, scope)

        return self._each(shape, result, scope)

    def _for_one(self, result: Any, scope: Scope) -> Any:
        return self._each(super()._for_one, result, scope)

    def _collect(self, results: list[Any], scope: Scope) -> Any:
        changes = {}
        for name in dict.fromkeys(name for result in results for name in result):
            kept = [NONE] * len(scope) if name == "state" else scope.variable(name).tolist()
            changes[name] = gathered(
                [r.get(name, old) for r, old in zip(results, kept, strict=True)]
            )
        return changes

    def _select(self, result: Any, which: Array) -> Any:
        return {name: pick(value, which) for name, value in result.items()}

    def _is_shared(self, result: Any) -> bool:
        return not any(map(np.ndim, result.values()))

    def _extremes(self, result: Any) -> list[int]:
        return [who for value in result.values() for who in ValueFunction._extremes(self, value)]

    def _agree(self, one: Any, other: Any) -> bool:
        return one.keys() == other.keys() and all(same_values(one[k], other[k]) for k in one)


class OwnAction(Routine, Action):
    """An action of our own."""


class Routes(OwnAction):
    """An action that moves people on from each state to a set other."""

    def __init__(self, targets: Mapping[int, int]) -> None:
        super().__init__("move", frozenset())
        self.moves = list(targets.items())
        self._targets = np.array([targets.get(k, NONE) for k in range(max(targets) + 1)], CODE)

    def __call__(self, scope: Scope, t: Value = None) -> dict[str, Value]:
        """The next states."""
        return {"state": self._targets.take(scope.world.past.state().take(scope.index))}


def codes_of(values: Value, states: Sequence[str], place: str) -> Value:
    """State codes for names or numbers. None and ``""`` mean that no state is chosen."""

    def code(value: Any) -> int:
        return NONE if value is None or value == "" else state_code(states, plain(value), place)

    if np.ndim(values) == 0:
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
