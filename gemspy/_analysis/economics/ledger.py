"""Adding up each person's discounted rewards."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gemspy._analysis.frame import Frame
from gemspy._core.arguments import Argument
from gemspy._core.arrays import Array, Value, pick, spread
from gemspy._core.checks import GemspyError, is_number, unknown, warn
from gemspy._core.functions.batch import Batch
from gemspy._core.functions.expressions import apply
from gemspy._core.functions.function import Piece
from gemspy._core.laws.integration import Integrand, checked_total
from gemspy._core.laws.march import FOREVER, RESOLUTION
from gemspy._core.parts import Part
from gemspy._core.scope import Scope, World
from gemspy._core.times import (
    earliest,
    latest,
    time_bits,
)
from gemspy._engine.replay import SpellObserver, replay, world_of
from gemspy._model.rewards import Rewards
from gemspy._model.timers import Timer
from gemspy._model.validation import check_inputs


@dataclass(frozen=True)
class Discount:
    """Weights of ``(1 + r) ** -t`` within a period, maybe held level through each cycle."""

    force: float
    cycle: float | None
    low: float = 0.0
    high: float = np.inf
    #: Whether a sum that is paid on an edge belongs to the period before.
    closing: bool = False

    def at(self, times: Value) -> Value:
        """The weight of a lump sum."""
        nudged = earliest(times) if self.closing else latest(times)
        return np.exp(-self.force * times) * ((nudged >= self.low) & (nudged < self.high))

    def pieces(self, batch: Batch) -> Iterator[Piece]:
        """The weight of a flow, as a factor of an integrand."""
        time = batch.scope.world.traces.read_at_time(Scope.clock, "time")
        if self.cycle:
            time = apply(np.floor, time / self.cycle) * self.cycle
        yield batch, apply(np.exp, time * -self.force) if self.force else 1, np.inf

    def clipped(self, times: Value) -> Value:
        """Times moved into the period."""
        return (
            times if self.low == 0 and self.high == np.inf else np.clip(times, self.low, self.high)
        )

    def over(self, since: Value, until: Value) -> Value:
        """The integral of a flow's weight."""
        return self._up_to(self.clipped(until)) - self._up_to(self.clipped(since))

    def _up_to(self, times: Value) -> Value:
        if not self.force:
            return times
        if not self.cycle:
            return np.expm1(times * -self.force) / -self.force
        begun = np.floor(times / self.cycle) * self.cycle
        whole = self.cycle * np.expm1(-self.force * begun) / np.expm1(-self.force * self.cycle)
        return whole + np.where(times < np.inf, (times - begun) * np.exp(-self.force * begun), 0)


@dataclass(frozen=True)
class Account:
    """One column of results: an outcome, or a part of one."""

    name: str
    discount: Discount
    #: Kind, key and value, as `Rewards` gives them.
    entries: tuple[tuple[str, Any, Argument], ...]
    resolution: float | None


def accounts_of(frame: Frame, rewards: Mapping[str, Any], discount: Any) -> list[Account]:
    """Check the arguments of ``outcomes``."""
    if not frame.complete:
        raise GemspyError(
            "Outcomes need people who count alike and are all followed to the end; those of "
            "censored people would be too low. Fit a model and simulate it."
        )
    if not rewards:
        raise GemspyError(
            "Name the outcomes, as in outcomes(cost=gp.Rewards(…), qaly=gp.Rewards(…))."
        )
    rates = dict(discount) if isinstance(discount, Mapping) else dict.fromkeys(rewards, discount)
    for name in rates.keys() - rewards.keys():
        raise unknown("outcome", name, rewards, "discount")
    for charge in frame.charges.keys() - rewards.keys():
        for name in (name for name in rewards if charge in name.lower()):
            warn(f"{name!r} leaves out the tests, which add only to an outcome named {charge!r}.")
    accounts = []
    for name, given in rewards.items():
        if not isinstance(given, Rewards):
            raise GemspyError(f"The outcome {name!r} must be a gp.Rewards; got {given!r:.50}.")
        rate: Any = rates.get(name)
        if not (is_number(rate) and -1 < rate < 1):
            raise GemspyError(
                f"discount needs a rate for {name!r}, as a share per unit of time such as 0.03; "
                f"got {rate!r}."
            )
        entries = tuple(given._entries(frame.states, frame.events, f"the outcome {name!r}"))
        if name in frame.charges:
            entries += tuple(frame.charges[name]._entries(frame.states, frame.events, name))
        for kind, key, value in entries:
            check_inputs(value.inputs(), f"the outcome {name!r}", frame.parameters, frame.variables)
            if kind == "on_event" and key in frame.enrolling:
                raise GemspyError(
                    f"{frame.events[key]!r} only decides whom an intervention reaches, so it has "
                    "no reward. Give the intervention an event of its own in add=."
                )
            if kind == "on_event":
                frame.check_recorded(key)
            if kind == "on_transition" and not frame.can_move(*key):
                warn(f"The {value.role} in {name!r} is never paid: there is no such move.")
        weights = Discount(float(np.log1p(rate)), given._cycle, closing=frame.cycles)
        accounts.append(Account(name, weights, entries, given._resolution))
    return accounts


def totals_of(part: Part, frame: Frame, accounts: Sequence[Account]) -> Array:
    """Accounts by people."""
    entries = [entry for account in accounts for entry in account.entries]
    changing = {"history", "status", *frame.variables, *frame.switched}
    inputs = frozenset().union(*(value.inputs(frame.parameters) for _, _, value in entries))
    ledger: _Ledger
    if inputs & changing or any(
        kind == "on_event" and key in frame.eventful for kind, key, _ in entries
    ):
        what = "A reward at an event, or one that reads history or status,"
        ledger = replay(part, lambda world: _Watcher(world, accounts), what).ledger
    else:
        world = world_of(part, frame.states, frame.follow_up, frame.parameters)
        with np.errstate(all="ignore"):
            ledger = _from_stays(part, frame, _Ledger(world, accounts))
    ledger.world.traces.findings.report()
    for account, totals in zip(accounts, ledger.totals, strict=True):
        if not np.isfinite(totals).all():
            raise GemspyError(
                f"The outcome {account.name!r} is infinite: somebody stays for ever in a state "
                "with a reward. Give a horizon `to`, or discount."
            )
    return ledger.totals


class _Ledger:
    """Each method takes people, who may be repeated, and their times."""

    def __init__(self, world: World, accounts: Sequence[Account]) -> None:
        self.world, self.accounts = world, accounts
        self.totals = np.zeros((len(accounts), len(world.keys)))

    def _scope(self, account: Account, index: Array, entered: Value, key: Value) -> Scope:
        place = f"the outcome {account.name!r}"
        return Scope(self.world, index, place, place, key, entered)

    def flows(self, state: Array, index: Array, since: Array, until: Value, entered: Array) -> None:
        """Add spells in states."""
        weights: dict[Discount, Array] = {}
        for account, totals in zip(self.accounts, self.totals, strict=True):
            plain, discount = np.zeros(len(self.world.states)), account.discount
            for kind, key, value in account.entries:
                if kind != "per_time":
                    continue
                if value.function is None and self.world.is_shared(value.inputs()):
                    plain[key] = value(self._scope(account, index, 0.0, 0))
                elif len(rows := np.flatnonzero((state == key) & (since < until))):
                    key = time_bits(entered[rows]) if "rng" in value.inputs() else 0
                    scope = self._scope(account, index[rows], entered[rows], key)
                    np.add.at(
                        totals,
                        scope.index,
                        _accrued(value, scope, account, since[rows], pick(until, rows)),
                    )
            if plain.any():
                if discount not in weights:
                    weights = {discount: discount.over(since, until)}
                amounts = plain.take(state)
                np.multiply(
                    amounts,
                    weights[discount],
                    out=amounts,
                    where=self.world.to < np.inf or amounts != 0,
                )
                np.add.at(totals, index, amounts)

    def lumps(self, kind: str, matches: Any, index: Array, now: Value, entered: Array) -> None:
        """Add moves or firings. ``matches(key)`` gives the positions of those with that key."""
        for account, totals in zip(self.accounts, self.totals, strict=True):
            for its_kind, key, value in account.entries:
                if its_kind == kind and len(rows := matches(key)):
                    when = pick(now, rows)
                    scope = self._scope(account, index[rows], entered[rows], time_bits(when))
                    amounts = value(scope, when - scope.origin) * account.discount.at(when)
                    np.add.at(totals, scope.index, amounts)


def _accrued(value: Argument, scope: Scope, account: Account, since: Array, until: Value) -> Value:
    """The discounted integral of a reward over spells."""
    function, discount = value.function, account.discount
    if function is None or not scope.world.changes_with_time(function.needs):
        amounts = value(scope)
        return np.where(amounts == 0, 0, amounts * discount.over(since, until))
    limits = [spread(discount.clipped(t) - scope.origin, len(scope)) for t in (since, until)]

    def integral(who: Array | slice, resolution: float | None) -> Array:
        integrand = Integrand(
            [value.pieces, discount.pieces], value, resolution=resolution, signed=True
        )
        return checked_total(integrand, scope.take(who), limits[0][who], limits[1][who])

    lengths, resolution = limits[1] - limits[0], account.resolution
    if resolution is None and scope.world.span < np.inf:
        # A function that cannot be followed may hide a short window: look closely at long spells.
        longest, close = (
            np.argpartition(-lengths, min(3, len(lengths) - 1))[:4],
            scope.world.span * RESOLUTION / 25,
        )
        if not np.allclose(integral(longest, None), integral(longest, close), rtol=1e-5, atol=0):
            resolution = close
    totals = integral(slice(None), resolution)
    return np.where(np.isinf(lengths) & (np.abs(totals) > FOREVER * 1e-4), np.inf, totals)


def _from_stays(part: Part, frame: Frame, ledger: _Ledger) -> _Ledger:
    person, entered = part.person.astype(np.intp), part.entered()
    ledger.flows(part.state, person, part.entry, part.exit, entered)
    entries = (entry for account in ledger.accounts for entry in account.entries)
    if any(kind == "per_time" and frame.absorbing[key] for kind, key, _ in entries):
        resting, state, since = part.rests(frame.absorbing)
        arrived = since - np.where(
            frame.absorbing[part.initial[resting]], pick(part.elapsed, resting), 0
        )
        ledger.flows(state, resting, since, frame.follow_up, arrived)

    def moves(pair: tuple[int, int]) -> Array:
        return np.flatnonzero((part.state == pair[0]) & (part.target == pair[1]))

    ledger.lumps("on_transition", moves, person, part.exit, entered)
    ledger.lumps(
        "on_event", lambda code: np.flatnonzero(part.event == code), person, part.exit, entered
    )
    return ledger


class _Watcher(SpellObserver):
    """Feeds a ledger while the model runs again."""

    def __init__(self, world: World, accounts: Sequence[Account]) -> None:
        flows = [value for a in accounts for kind, _, value in a.entries if kind == "per_time"]
        inputs = frozenset().union(*(value.inputs(world.parameters) for value in flows))
        everything = "status" in inputs or not inputs.isdisjoint(world.switches)
        super().__init__(world, None if everything else set(inputs))
        self.ledger, self.accrues = _Ledger(world, accounts), bool(flows)
        self.lump_keys = {(kind, key) for a in accounts for kind, key, _ in a.entries}

    def spell(self, index: Array, since: Array, until: Value, last: bool) -> None:
        if self.accrues:
            past = self.world.past
            self.ledger.flows(past.state()[index], index, since, until, past.entered()[index])

    def _lump(self, kind: str, key: Any, index: Array, now: Value) -> None:
        if (kind, key) in self.lump_keys:
            entered = self.world.past.entered()[index]
            self.ledger.lumps(
                kind, lambda other: np.arange(len(index) * (other == key)), index, now, entered
            )

    def firing(self, timer: Timer, index: Array, now: Value) -> None:
        self._lump("on_event", timer.code, index, now)

    def leaving(self, index: Array, now: Value, state: int, target: int) -> None:
        self._lump("on_transition", (state, target), index, now)
