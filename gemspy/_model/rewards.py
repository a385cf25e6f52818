"""Costs, utilities and other things that accrue over a life."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np

from gemspy._basics.checks import GemspyError, is_number, unknown
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Numbers, State
from gemspy._basics.states import state_code
from gemspy._functions.arguments import REAL, Argument, Given
from gemspy._model.counting import Counting, CycleTiming, Weights, checked_weights, counting_of
from gemspy._model.keyed import Keyed


@entry_point
class Rewards:
    """The amounts of one outcome, such as cost, that accrue in states, on moves and at events.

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

    Examples
    --------
    Somebody who is ill for two years, at 100 a year and 500 for the diagnosis:

    >>> import gemspy as gp
    >>> cost = gp.Rewards(per_time={"ill": 100}, on_entry={"ill": 500})
    >>> model = gp.Model(["ill", "dead"], [gp.Transition("ill", "dead", gp.Fixed(2))])
    >>> outcomes = model.simulate(10, to=5, seed=1).outcomes(cost=cost, discount=0)
    >>> outcomes.per_person["cost"].round().unique().tolist()
    [700.0]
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
        given = {
            "per_time": _checked_amounts("per_time", per_time),
            "on_transition": _checked_amounts("on_transition", on_transition),
            "on_event": _checked_amounts("on_event", on_event),
            "on_entry": _checked_amounts("on_entry", on_entry),
            "before": _checked_amounts("before", before),
        }
        for pair in given["on_transition"]:
            if not isinstance(pair, tuple) or len(pair) != 2:
                raise GemspyError(
                    f"The keys of on_transition are pairs (from, to); got {pair!r}. For a "
                    "transition's name, use on_event."
                )
        for name, length in (("cycle", cycle), ("resolution", resolution)):
            if length is not None and not (is_number(length) and 0 < length < np.inf):
                raise GemspyError(f"{name} must be a positive length of time; got {length!r}.")
        self._inner = RewardDefinition(
            given=given, cycle=cycle, resolution=resolution, weights=checked_weights(weights, cycle)
        )

    def __repr__(self) -> str:
        rewards = self._inner
        shown = [f"{kind}={amounts!r}" for kind, amounts in rewards.given.items() if amounts]
        if rewards.cycle:
            shown.append(f"cycle={rewards.cycle}")
        if isinstance(rewards.weights, str):
            shown.append(f"weights={rewards.weights!r}")
        elif rewards.weights:
            # An Argument abbreviates a long vector.
            shown.append(f"weights={Argument(rewards.weights, '', REAL, vector=True)!r}")
        return f"Rewards({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rewards) and self._inner.identity() == unwrap(other).identity()

    def __hash__(self) -> int:
        return hash(self._inner.identity())


def _checked_amounts(kind: str, given: Keyed[Hashable, object] | None) -> dict[Hashable, Argument]:
    """Check one dict of amounts, the argument `kind` of `Rewards`.

    The amounts of ``before`` are returned under a `Band` each.
    """
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise GemspyError(f"{kind} must be a dict; got {given!r:.50}.")
    items = given.items()
    if kind == "before":
        items = [pair for state, bands in items for pair in _bands(state, bands)]
    return {key: Argument(amount, f"{kind} reward for {key!r}", REAL) for key, amount in items}


class Band(NamedTuple):
    """The window of time from `near` to `far` before a person's next entry to a state."""

    state: State
    near: float
    far: float

    def __repr__(self) -> str:
        return f"{self.near:g} to {self.far:g} before {self.state!r}"


def _bands(state: Hashable, given: object) -> list[tuple[Band, object]]:
    """Turn one state's ``(length, amount)`` pairs into adjoining bands, each with its amount."""
    if isinstance(given, list | tuple) and given and not is_number(given[0]):
        pairs = list(given)
    else:
        pairs = [given]
    amount_by_length = {}
    for pair in pairs:
        if not (isinstance(pair, list | tuple) and len(pair) == 2 and is_number(pair[0])):
            raise GemspyError(
                f"before needs (length, value) for {state!r}, or a list of such pairs; got "
                f"{given!r:.60}."
            )
        length, amount = pair
        if not length > 0 or length in amount_by_length:
            raise GemspyError(
                f"The lengths of before for {state!r} must be positive and differ, as each counts "
                f"back from the entry; got {given!r:.60}."
            )
        amount_by_length[float(length)] = amount
    edges = pairwise([0.0, *sorted(amount_by_length)])
    return [(Band(cast("State", state), near, far), amount_by_length[far]) for near, far in edges]


class RewardEntry(NamedTuple):
    """One term of an outcome: an amount, and the state, move or event for which it is paid.

    Terms for moves, events and entries see the person as they were just before, so ``t`` is the
    length of the stay so far. For the first state they see the person as they join.
    """

    #: The argument of `Rewards` that gave it, such as "per_time".
    kind: str
    #: The code of its state or timer, or those of its move's two states.
    key: tuple[int, ...]
    value: Argument
    #: Only for ``before``.
    band: Band | None = None

    def source(self, states: Sequence[str], events: Sequence[str]) -> str:
        """The term's label in a breakdown of the outcome, such as "well -> ill"."""
        names = events if self.kind == "on_event" else states
        name = " -> ".join(names[code] for code in self.key)
        if self.band is not None:
            return f"{self.band.near:g} to {self.band.far:g} before {name}"
        return f"entering {name}" if self.kind == "on_entry" else name


@dataclass(frozen=True)
class RewardDefinition:
    """The checked arguments of `Rewards`."""

    #: By the argument's name, and then by the user's own key.
    given: Mapping[str, Mapping[Hashable, Argument]]
    cycle: float | None
    resolution: float | None
    weights: Weights | None

    def arguments(self) -> list[Argument]:
        """Every amount, of whatever kind."""
        return [amount for amounts in self.given.values() for amount in amounts.values()]

    def identity(self) -> Hashable:
        """A hashable value that is equal for equal rewards."""
        terms = tuple(
            (key, amount.role, amount.identity())
            for amounts in self.given.values()
            for key, amount in amounts.items()
        )
        return terms, self.cycle, self.resolution, self.weights

    def counting(self, chain: CycleTiming | None) -> Counting | None:
        """How a model's people are counted for ``per_time``; None if it accrues continuously."""
        return counting_of(self.cycle, self.weights, chain)

    def entries(
        self, states: Sequence[str], events: Sequence[str], place: str
    ) -> Iterator[RewardEntry]:
        """Each term, with its key checked against a model's states and timers and put in codes."""
        seen = set()
        for kind, amounts in self.given.items():
            where = f"{kind} of {place}"
            for key, amount in amounts.items():
                codes = _key_codes(kind, key, states, events, where)
                band = key if isinstance(key, Band) else None
                term = (kind, codes, None if band is None else band.near)
                if term in seen:
                    raise GemspyError(f"{key!r} stands twice in {where}, by name and by number.")
                seen.add(term)
                yield RewardEntry(kind=kind, key=codes, value=amount, band=band)


def _key_codes(
    kind: str, key: Hashable, states: Sequence[str], events: Sequence[str], place: str
) -> tuple[int, ...]:
    """The codes of the state, the two states or the timer that a reward's key names."""
    if isinstance(key, Band):
        return (state_code(states, key.state, place),)
    if kind in ("per_time", "on_entry"):
        return (state_code(states, key, place),)
    if kind == "on_transition" and isinstance(key, tuple):
        return tuple(state_code(states, state, place) for state in key)
    if key not in events:
        raise unknown("event", key, events, place)
    return (events.index(key),)
