"""Costs, utilities and other things that accrue over a life."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gemspy._core.arguments import REAL, Argument
from gemspy._core.checks import GemspyError, is_number, unknown
from gemspy._core.states import state_code


class Rewards:
    """What accrues in states, on moves and at events.

    Each value is a number, the name of a parameter or variable, or a function. A function may ask
    for ``t`` (the time in the current state), ``age``, ``time``, ``bl``, ``history``, ``status``,
    ``rng`` and parameters. At a move or an event it sees the person as they were just before.

    Parameters
    ----------
    per_time : dict, optional
        From a state to the amount per unit of time in it. States that are left out give 0.
    on_transition : dict, optional
        From a pair ``(from, to)`` to the amount for each such move, whatever its cause.
    on_event : dict, optional
        From the name of an event or transition to the amount each time it fires.
    cycle : float, optional
        Discount `per_time` as if it were paid at the start of each cycle of this length, as
        discrete-time models do. By default it is discounted continuously.
    resolution : float, optional
        For a `per_time` function of time that runs person by person: the shortest window that must
        not be missed.
    """

    def __init__(
        self,
        per_time: Mapping[Any, Any] | None = None,
        on_transition: Mapping[Any, Any] | None = None,
        on_event: Mapping[str, Any] | None = None,
        *,
        cycle: float | None = None,
        resolution: float | None = None,
    ) -> None:
        self._given: dict[str, dict[Any, Argument]] = {}
        kinds = {"per_time": per_time, "on_transition": on_transition, "on_event": on_event}
        for kind, values in kinds.items():
            if values is not None and not hasattr(values, "items"):
                raise GemspyError(f"{kind} must be a dict; got {values!r:.50}.")
            items = () if values is None else values.items()
            self._given[kind] = {k: Argument(v, f"{kind} reward for {k!r}", REAL) for k, v in items}
        for pair in self._given["on_transition"]:
            if not isinstance(pair, tuple) or len(pair) != 2:
                raise GemspyError(
                    f"The keys of on_transition are pairs (from, to); got {pair!r}. For a "
                    "transition's name, use on_event."
                )
        for name, length in (("cycle", cycle), ("resolution", resolution)):
            if length is not None and not (is_number(length) and 0 < length < np.inf):
                raise GemspyError(f"{name} must be a positive length of time; got {length!r}.")
        self._cycle, self._resolution = cycle, resolution

    def __repr__(self) -> str:
        shown = [f"{kind}={values!r}" for kind, values in self._given.items() if values]
        return f"Rewards({', '.join(shown + [f'cycle={self._cycle}'] * bool(self._cycle))})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rewards) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> Any:
        items = (item for values in self._given.values() for item in values.items())
        return tuple((key, value.role, value.identity()) for key, value in items), (
            self._cycle,
            self._resolution,
        )

    def _entries(
        self, states: Sequence[str], events: Sequence[str], place: str
    ) -> Iterator[tuple[str, Any, Argument]]:
        """Each reward as its kind, its key in codes, and its value."""
        seen = set()
        for kind, values in self._given.items():
            where = f"{kind} of {place}"
            for key, value in values.items():
                code: Any
                if kind == "per_time":
                    code = state_code(states, key, where)
                elif kind == "on_transition":
                    code = tuple(state_code(states, state, where) for state in key)
                elif key in events:
                    code = events.index(key)
                else:
                    raise unknown("event", key, events, where)
                if (kind, code) in seen:
                    raise GemspyError(f"{key!r} stands twice in {where}, by name and by number.")
                seen.add((kind, code))
                yield kind, code, value
