"""Costs, utilities and other things that accrue over a life."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np

from gemspy._basics.checks import GemspyError, is_number, unknown
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Numbers, State
from gemspy._basics.states import several, state_code
from gemspy._functions.arguments import REAL, Argument, Given
from gemspy._model.counting import Chain, Counting, Weights, checked_weights, counting_of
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
        Pay `per_time` once in each cycle of this length, as discrete-time models do. By default it
        accrues, and is discounted, continuously.
    weights : {"start", "end", "trapezoid", "simpson"} or sequence of float, optional
        `per_time` is read at each of the times 0, `cycle`, …, ``to``, after that time's moves,
        discounted from then, and multiplied by `cycle` and by that time's weight. The default is
        ``"start"``, except where people move within a cycle: they are then paid for the time that
        they spend in each state, discounted from the cycle's start.
    on_entry : dict, optional
        From a state to the amount for each entry to it, the first state included.
    before : dict, optional
        From a state to ``(length, value)``: an amount per unit of time, added over that length of
        time before entering the state. In a list of such pairs, each holds back to its length from
        where the next shorter one ends.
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
        weights: str | Numbers | None = None,
        on_entry: Keyed[State, Given] | None = None,
        before: Keyed[State, tuple[float, Given] | Sequence[tuple[float, Given]]] | None = None,
    ) -> None:
        given: dict[str, dict[Hashable, Argument]] = {}
        kinds: dict[str, Keyed[Hashable, object] | None] = {
            "per_time": per_time,
            "on_transition": on_transition,
            "on_event": on_event,
            "on_entry": on_entry,
            "before": before,
        }
        for kind, values in kinds.items():
            if values is not None and not hasattr(values, "items"):
                raise GemspyError(f"{kind} must be a dict; got {values!r:.50}.")
            items = () if values is None else values.items()
            if kind == "before":
                items = [pair for state, bands in items for pair in _bands(state, bands)]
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
        self._inner = Amounts(given, cycle, resolution, checked_weights(weights, cycle))

    def __repr__(self) -> str:
        given, cycle = self._inner.given, self._inner.cycle
        shown = [f"{kind}={values!r}" for kind, values in given.items() if values]
        shown += [f"cycle={cycle}"] * bool(cycle)
        if weights := self._inner.weights:
            brief = (
                weights if isinstance(weights, str) else Argument(weights, "", REAL, vector=True)
            )
            shown.append(f"weights={brief!r}")
        return f"Rewards({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rewards) and self._inner.identity() == unwrap(other).identity()

    def __hash__(self) -> int:
        return hash(self._inner.identity())


class Band(NamedTuple):
    """The times that lie from ``near`` to ``far`` before the next entry to a state."""

    state: State
    near: float
    far: float

    def __repr__(self) -> str:
        return f"{self.near:g} to {self.far:g} before {self.state!r}"


def _bands(state: Hashable, given: object) -> list[tuple[Band, object]]:
    """The bands before one state, each with its value."""
    single = isinstance(given, list | tuple) and given and is_number(given[0])
    pairs = given if isinstance(given, list | tuple) and given and not single else [given]
    values = {}
    for pair in pairs:
        if not (isinstance(pair, list | tuple) and len(pair) == 2 and is_number(pair[0])):
            raise GemspyError(
                f"before needs (length, value) for {state!r}, or a list of such pairs; got "
                f"{given!r:.60}."
            )
        if not pair[0] > 0 or pair[0] in values:
            raise GemspyError(
                f"The lengths of before for {state!r} must be positive and differ, as each counts "
                f"back from the entry; got {given!r:.60}."
            )
        values[float(pair[0])] = pair[1]
    edges = pairwise([0.0, *sorted(values)])
    return [(Band(cast("State", state), near, far), values[far]) for near, far in edges]


class Entry(NamedTuple):
    """One reward.

    Those of moves, events and entries see the person as they were just before, so ``t`` is the
    length of the stay so far. For the first state they see the person as they join.
    """

    #: The argument of `Rewards` that it stands in.
    kind: str
    #: The code of its state or timer, or those of its move's two states.
    key: tuple[int, ...]
    value: Argument
    #: Only for ``before``.
    band: Band | None = None

    def source(self, states: Sequence[str], events: Sequence[str]) -> str:
        """What a breakdown calls it."""
        name = " -> ".join((events if self.kind == "on_event" else states)[k] for k in self.key)
        if self.band is not None:
            return f"{self.band.near:g} to {self.band.far:g} before {name}"
        return f"entering {name}" if self.kind == "on_entry" else name


@dataclass(frozen=True)
class Amounts:
    """The checked arguments of `Rewards`."""

    #: By the argument's name, and then by the user's own key.
    given: Mapping[str, Mapping[Hashable, Argument]]
    cycle: float | None
    resolution: float | None
    weights: Weights | None

    def identity(self) -> Hashable:
        """What equal rewards share."""
        items = (item for values in self.given.values() for item in values.items())
        values = tuple((key, value.role, value.identity()) for key, value in items)
        return values, self.cycle, self.resolution, self.weights

    def counting(self, chain: Chain | None) -> Counting | None:
        """How a model's people are counted for ``per_time``; None if it accrues as a flow."""
        return counting_of(self.cycle, self.weights, chain)

    def entries(self, states: Sequence[str], events: Sequence[str], place: str) -> Iterator[Entry]:
        """Each reward, with its key in codes."""
        seen = set()
        for kind, values in self.given.items():
            where = f"{kind} of {place}"
            for key, value in values.items():
                code: int | tuple[int, ...]
                band = key if isinstance(key, Band) else None
                if kind in ("per_time", "on_entry", "before"):
                    code = state_code(states, band.state if band else key, where)
                elif kind == "on_transition" and isinstance(key, tuple):
                    code = tuple(state_code(states, state, where) for state in key)
                elif key in events:
                    code = events.index(key)
                else:
                    raise unknown("event", key, events, where)
                if (kind, code, band and band.near) in seen:
                    raise GemspyError(f"{key!r} stands twice in {where}, by name and by number.")
                seen.add((kind, code, band and band.near))
                yield Entry(kind, several(code), value, band)
