"""Adding up each person's discounted rewards."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Index, Times, Value, pick, spread
from gemspy._basics.checks import GemspyError, is_number, unknown, warn
from gemspy._basics.fronts import unwrap
from gemspy._basics.times import earliest, latest, time_bits
from gemspy._engine.replay import SpellObserver, block_of, replay
from gemspy._expressions.nodes import apply
from gemspy._functions.arguments import Argument
from gemspy._functions.batch import Batch
from gemspy._functions.function import Piece
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._laws.integration import Integrand, checked_total
from gemspy._laws.march import FOREVER, RESOLUTION
from gemspy._model.rewards import Rewards
from gemspy._model.timers import Timer
from gemspy._model.validation import check_inputs
from gemspy._people.block import Block
from gemspy._people.subset import Subset

#: One rate for all outcomes, or one for each.
GivenDiscount: TypeAlias = float | Mapping[str, float]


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
        time = batch.subset.block.traces.read_at_time(Subset.clock, "time")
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
        rest = np.where(times < np.inf, (times - begun) * np.exp(-self.force * begun), 0)
        weight: Array = whole + rest
        return weight


class Entry(NamedTuple):
    """One reward."""

    #: The argument of `Rewards` that it stands in.
    kind: str
    #: The code of its state or timer, or those of its move's two states.
    key: tuple[int, ...]
    value: Argument


@dataclass(frozen=True)
class Account:
    """One column of results: an outcome, or a part of one."""

    name: str
    discount: Discount
    entries: tuple[Entry, ...]
    resolution: float | None


def _entries(rewards: Rewards, outline: Outline, place: str) -> tuple[Entry, ...]:
    found = unwrap(rewards).entries(outline.states, outline.events, place)
    return tuple(Entry(*entry[:3]) for entry in found)


def accounts_of(
    outline: Outline, rewards: Mapping[str, object], discount: GivenDiscount
) -> list[Account]:
    """Check the arguments of ``outcomes``."""
    if not outline.complete:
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
    for charge in outline.charges.keys() - rewards.keys():
        for name in (name for name in rewards if charge in name.lower()):
            warn(f"{name!r} leaves out the tests, which add only to an outcome named {charge!r}.")
    accounts = []
    for name, given in rewards.items():
        if not isinstance(given, Rewards):
            raise GemspyError(f"The outcome {name!r} must be a gp.Rewards; got {given!r:.50}.")
        rate = rates.get(name)
        if not (is_number(rate) and -1 < rate < 1):
            raise GemspyError(
                f"discount needs a rate for {name!r}, as a share per unit of time such as 0.03; "
                f"got {rate!r}."
            )
        entries = _entries(given, outline, f"the outcome {name!r}")
        if name in outline.charges:
            entries += _entries(outline.charges[name], outline, name)
        for kind, key, value in entries:
            check_inputs(
                value.inputs(), f"the outcome {name!r}", outline.parameters, outline.variables
            )
            if kind == "on_event" and key[0] in outline.enrolling:
                raise GemspyError(
                    f"{outline.events[key[0]]!r} only decides whom an intervention reaches, so it "
                    "has no reward. Give the intervention an event of its own in add=."
                )
            if kind == "on_event":
                outline.check_recorded(key[0])
            if kind == "on_transition" and not outline.can_move(*key):
                warn(f"The {value.role} in {name!r} is never paid: there is no such move.")
        weights = Discount(float(np.log1p(rate)), unwrap(given).cycle, closing=outline.cycles)
        accounts.append(Account(name, weights, entries, unwrap(given).resolution))
    return accounts


def totals_of(part: Part, outline: Outline, accounts: Sequence[Account]) -> Array:
    """Accounts by people."""
    entries = [entry for account in accounts for entry in account.entries]
    changing = {"history", "status", *outline.variables, *outline.switched}
    inputs = frozenset().union(*(value.inputs(outline.parameters) for _, _, value in entries))
    if inputs & changing or any(
        kind == "on_event" and key[0] in outline.eventful for kind, key, _ in entries
    ):
        what = "A reward at an event, or one that reads history or status,"
        ledger = replay(part, lambda block: _Watcher(block, accounts), what).ledger
    else:
        block = block_of(part, outline.states, outline.follow_up, outline.parameters)
        with np.errstate(all="ignore"):
            ledger = _from_stays(part, outline, _Ledger(block, accounts))
    ledger.block.traces.findings.report()
    for account, totals in zip(accounts, ledger.totals, strict=True):
        if not np.isfinite(totals).all():
            raise GemspyError(
                f"The outcome {account.name!r} is infinite: somebody stays for ever in a state "
                "with a reward. Give a horizon `to`, or discount."
            )
    return ledger.totals


class _Ledger:
    """Each method takes people, who may be repeated, and their times."""

    def __init__(self, block: Block, accounts: Sequence[Account]) -> None:
        self.block, self.accounts = block, accounts
        self.totals = np.zeros((len(accounts), len(block.keys)))

    def _subset(self, account: Account, index: Index, entered: Value, key: Value) -> Subset:
        place = f"the outcome {account.name!r}"
        return Subset(self.block, index, place, place, key, entered)

    def flows(self, state: Array, index: Index, since: Times, until: Value, entered: Times) -> None:
        """Add spells in states."""
        weights: dict[Discount, Value] = {}
        for account, totals in zip(self.accounts, self.totals, strict=True):
            plain, discount = np.zeros(len(self.block.setting.states)), account.discount
            for kind, key, value in account.entries:
                if kind != "per_time":
                    continue
                if value.function is None and self.block.is_shared(value.inputs()):
                    plain[key[0]] = value(self._subset(account, index, 0.0, 0))
                elif len(rows := np.flatnonzero((state == key[0]) & (since < until))):
                    bits = time_bits(entered[rows]) if "rng" in value.inputs() else 0
                    subset = self._subset(account, index[rows], entered[rows], bits)
                    accrued = _accrued(value, subset, account, since[rows], pick(until, rows))
                    np.add.at(totals, subset.index, accrued)
            if plain.any():
                if discount not in weights:
                    weights = {discount: discount.over(since, until)}
                amounts = plain.take(state)
                paid = self.block.setting.to < np.inf or amounts != 0
                np.multiply(amounts, weights[discount], out=amounts, where=paid)
                np.add.at(totals, index, amounts)

    def lumps(
        self,
        kind: str,
        matches: Callable[[tuple[int, ...]], Index],
        index: Index,
        now: Value,
        entered: Times,
    ) -> None:
        """Add moves or firings. ``matches(key)`` gives the positions of those with that key."""
        for account, totals in zip(self.accounts, self.totals, strict=True):
            for its_kind, key, value in account.entries:
                if its_kind == kind and len(rows := matches(key)):
                    when = pick(now, rows)
                    subset = self._subset(account, index[rows], entered[rows], time_bits(when))
                    amounts = value(subset, when - subset.origin) * account.discount.at(when)
                    np.add.at(totals, subset.index, amounts)


def _accrued(
    value: Argument, subset: Subset, account: Account, since: Times, until: Value
) -> Value:
    """The discounted integral of a reward over spells."""
    function, discount = value.function, account.discount
    if function is None or not subset.setting.changes_with_time(function.needs):
        amounts = value(subset)
        return np.where(amounts == 0, 0, amounts * discount.over(since, until))
    limits = [spread(discount.clipped(t) - subset.origin, len(subset)) for t in (since, until)]

    def integral(who: Index | slice, resolution: float | None) -> Array:
        integrand = Integrand(
            [value.pieces, discount.pieces], value, resolution=resolution, signed=True
        )
        return checked_total(integrand, subset.take(who), limits[0][who], limits[1][who])

    lengths, resolution = limits[1] - limits[0], account.resolution
    if resolution is None and subset.setting.span < np.inf:
        # A function that cannot be followed may hide a short window: look closely at long spells.
        longest = np.argpartition(-lengths, min(3, len(lengths) - 1))[:4]
        close = subset.setting.span * RESOLUTION / 25
        if not np.allclose(integral(longest, None), integral(longest, close), rtol=1e-5, atol=0):
            resolution = close
    totals = integral(slice(None), resolution)
    return np.where(np.isinf(lengths) & (np.abs(totals) > FOREVER * 1e-4), np.inf, totals)


def _from_stays(part: Part, outline: Outline, ledger: _Ledger) -> _Ledger:
    person, entered = part.person.astype(np.intp), part.entered()
    ledger.flows(part.state, person, part.entry, part.exit, entered)
    entries = (entry for account in ledger.accounts for entry in account.entries)
    if any(kind == "per_time" and outline.absorbing[key[0]] for kind, key, _ in entries):
        resting, state, since = part.rests(outline.absorbing)
        arrived = since - np.where(
            outline.absorbing[part.initial[resting]], pick(part.elapsed, resting), 0
        )
        ledger.flows(state, resting, since, outline.follow_up, arrived)

    def moves(pair: tuple[int, ...]) -> Index:
        return np.flatnonzero((part.state == pair[0]) & (part.target == pair[1]))

    ledger.lumps("on_transition", moves, person, part.exit, entered)
    ledger.lumps(
        "on_event", lambda key: np.flatnonzero(part.event == key[0]), person, part.exit, entered
    )
    return ledger


class _Watcher(SpellObserver):
    """Feeds a ledger while the model runs again."""

    def __init__(self, block: Block, accounts: Sequence[Account]) -> None:
        flows = [value for a in accounts for kind, _, value in a.entries if kind == "per_time"]
        inputs = frozenset().union(*(value.inputs(block.setting.parameters) for value in flows))
        everything = "status" in inputs or not inputs.isdisjoint(block.setting.switches)
        super().__init__(block, None if everything else set(inputs))
        self.ledger, self.accrues = _Ledger(block, accounts), bool(flows)
        self.lump_keys = {(kind, key) for a in accounts for kind, key, _ in a.entries}

    def spell(self, index: Index, since: Times, until: Value, last: bool) -> None:
        if self.accrues:
            past = self.block.past
            self.ledger.flows(past.state()[index], index, since, until, past.entered()[index])

    def _lump(self, kind: str, key: tuple[int, ...], index: Index, now: Value) -> None:
        if (kind, key) in self.lump_keys:
            entered = self.block.past.entered()[index]
            self.ledger.lumps(
                kind, lambda other: np.arange(len(index) * (other == key)), index, now, entered
            )

    def firing(self, timer: Timer, index: Index, now: Value) -> None:
        self._lump("on_event", (timer.code,), index, now)

    def leaving(self, index: Index, now: Value, state: int, target: int) -> None:
        self._lump("on_transition", (state, target), index, now)
