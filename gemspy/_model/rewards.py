"""Costs, utilities and other things that accrue over a life."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gemspy._basics.checks import GemspyError, is_number, unknown
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import State
from gemspy._basics.states import state_code
from gemspy._functions.arguments import REAL, Argument, Given
from gemspy._model.keyed import Keyed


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
        per_time: Keyed[State, Given] | None = None,
        on_transition: Keyed[tuple[State, State], Given] | None = None,
        on_event: Mapping[str, Given] | None = None,
        *,
        cycle: float | None = None,
        resolution: float | None = None,
    ) -> None:
        given: dict[str, dict[Hashable, Argument]] = {}
        kinds = {"per_time": per_time, "on_transition": on_transition, "on_event": on_event}
        for kind, values in kinds.items():
            if values is not None and not hasattr(values, "items"):
                raise GemspyError(f"{kind} must be a dict; got {values!r:.50}.")
            items = () if values is None else values.items()
            given[kind] = {k: Argument(v, f"{kind} reward for {k!r}", REAL) for k, v in items}
        for pair in given["on_transition"]:
            if not isinstance(pair, tuple) or len(pair) != 2:
                raise GemspyError(
                    f"The keys of on_transition are pairs (from, to); got {pair!r}. For a "
                    "transition's name, use on_event."
                )
        for name, length in (("cycle", cycle), ("resolution", resolution)):
            if length is not None and not (is_number(length) and 0 < length < np.inf):
                raise GemspyError(f"{name} must be a positive length of time; got {length!r}.")
        self._inner = Amounts(given, cycle, resolution)

    def __repr__(self) -> str:
        given, cycle = self._inner.given, self._inner.cycle
        shown = [f"{kind}={values!r}" for kind, values in given.items() if values]
        return f"Rewards({', '.join(shown + [f'cycle={cycle}'] * bool(cycle))})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rewards) and self._inner.identity() == unwrap(other).identity()

    def __hash__(self) -> int:
        return hash(self._inner.identity())


@dataclass(frozen=True)
class Amounts:
    """The checked arguments of `Rewards`."""

    #: By the argument's name, and then by the user's own key.
    given: Mapping[str, Mapping[Hashable, Argument]]
    cycle: float | None
    resolution: float | None

    def identity(self) -> Hashable:
        """What equal rewards share."""
        items = (item for values in self.given.values() for item in values.items())
        values = tuple((key, value.role, value.identity()) for key, value in items)
        return values, self.cycle, self.resolution

    def entries(
        self, states: Sequence[str], events: Sequence[str], place: str
    ) -> Iterator[tuple[str, int | tuple[int, ...], Argument]]:
        """Each reward as its kind, its key in codes, and its value."""
        seen = set()
        for kind, values in self.given.items():
            where = f"{kind} of {place}"
            for key, value in values.items():
                code: int | tuple[int, ...]
                if kind == "per_time":
                    code = state_code(states, key, where)
                elif kind == "on_transition" and isinstance(key, tuple):
                    code = tuple(state_code(states, state, where) for state in key)
                elif key in events:
                    code = events.index(key)
                else:
                    raise unknown("event", key, events, where)
                if (kind, code) in seen:
                    raise GemspyError(f"{key!r} stands twice in {where}, by name and by number.")
                seen.add((kind, code))
                yield kind, code, value
