"""Adding up each person's discounted rewards."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gemspy._basics.arrays import Array, Index, Times, Value, pick, spread
from gemspy._basics.checks import GemspyError, matching, warn
from gemspy._basics.fronts import unwrap
from gemspy._basics.states import NONE
from gemspy._basics.times import earliest, latest, time_bits
from gemspy._economics.spells import Counted, Spells, Switched
from gemspy._economics.weighting import Weighting
from gemspy._engine.replay import SpellObserver, block_of, replay
from gemspy._functions.arguments import Argument
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._laws.integration import Factor, Integrand, checked_total
from gemspy._laws.march import FOREVER, RESOLUTION
from gemspy._model.counting import Counting
from gemspy._model.discount import GivenDiscount, discounts_of
from gemspy._model.rewards import Band, Entry, Rewards
from gemspy._model.timers import Timer
from gemspy._model.validation import check_fixed_age, check_inputs
from gemspy._people.block import Block
from gemspy._people.forced import stored
from gemspy._people.subset import Subset


@dataclass(frozen=True)
class Account:
    """One column of results: an outcome, or a part of one."""

    name: str
    discount: Weighting
    entries: tuple[Entry, ...]
    resolution: float | None
    #: None if the rewards of states accrue as flows.
    counting: Counting | None


def _entries(rewards: Rewards, outline: Outline, place: str) -> tuple[Entry, ...]:
    return tuple(unwrap(rewards).entries(outline.states, outline.events, place))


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
    discounts = discounts_of(discount, rewards)
    for charge in outline.charges.keys() - rewards.keys():
        for name in (name for name in rewards if charge in name.lower()):
            warn(f"{name!r} leaves out the tests, which add only to an outcome named {charge!r}.")
    accounts = []
    for name, given in rewards.items():
        if not isinstance(given, Rewards):
            raise GemspyError(f"The outcome {name!r} must be a gp.Rewards; got {given!r:.50}.")
        entries = _entries(given, outline, f"the outcome {name!r}")
        if name in outline.charges:
            entries += _entries(outline.charges[name], outline, name)
        for kind, key, value, _ in entries:
            check_inputs(
                value.inputs(), f"the outcome {name!r}", outline.parameters, outline.variables
            )
            if value.function is not None and "t" not in value.inputs():
                check_fixed_age(value.inputs(), f"the outcome {name!r}", outline.parameters)
            if kind == "on_event" and key[0] in outline.enrolling:
                raise GemspyError(
                    f"{outline.events[key[0]]!r} only decides whom an intervention reaches, so it "
                    "has no reward. Give the intervention an event of its own in add=."
                )
            if kind == "on_event":
                outline.check_recorded(key[0])
            if kind == "on_transition" and not outline.can_move(*key):
                warn(f"The {value.role} in {name!r} is never paid: there is no such move.")
        amounts = unwrap(given)
        weighting = Weighting(discounts[name], amounts.cycle, closing=outline.cycles)
        counting = amounts.counting(outline.chain)
        accounts.append(Account(name, weighting, entries, amounts.resolution, counting))
    return accounts


def parts_of(
    accounts: Sequence[Account], outline: Outline, edges: Array
) -> tuple[list[tuple[str, str]], list[Account]]:
    """Each reward's outcome and source, and an account for it in each period between edges."""
    names, parts = [], []
    for account in accounts:
        for entry in account.entries:
            names.append((account.name, entry.source(outline.states, outline.events)))
            for low, high in pairwise(edges):
                discount = replace(account.discount, low=min(low, 1e300), high=high)
                parts.append(replace(account, discount=discount, entries=(entry,)))
    return names, parts


def totals_of(part: Part, outline: Outline, accounts: Sequence[Account]) -> Array:
    """Accounts by people."""
    entries = [entry for account in accounts for entry in account.entries]
    changing = {"history", "status", *outline.variables, *outline.switched}
    for column in {matching(name, part.baseline) for name in outline.forced} & part.baseline.keys():
        changing |= {"bl", "age"} if column == matching("age", part.baseline) else {"bl"}
    inputs = frozenset().union(*(entry.value.inputs(outline.parameters) for entry in entries))
    if inputs & changing or any(
        entry.kind == "on_event" and entry.key[0] in outline.eventful for entry in entries
    ):
        what = "A reward at an event, or one that reads history, status or a forced covariate,"
        ledger = replay(
            part, lambda block: _Watcher(_Ledger(block, part, outline, accounts)), what
        ).ledger
    else:
        block = block_of(part, outline.states, outline.follow_up, outline.parameters)
        with np.errstate(all="ignore"):
            ledger = _from_stays(part, outline, _Ledger(block, part, outline, accounts))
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

    def __init__(
        self, block: Block, part: Part, outline: Outline, accounts: Sequence[Account]
    ) -> None:
        self.block, self.part, self.chain, self.accounts = block, part, outline.chain, accounts
        self.totals = np.zeros((len(accounts), len(block.keys)))
        self._arrivals: dict[int, Array] = {}
        everybody = np.arange(part.n)
        self.lumps(
            "on_entry",
            lambda key: np.flatnonzero(part.initial == key[0]),
            everybody,
            part.start,
            spread(part.start - part.elapsed, part.n),
            joining=True,
        )

    def _subset(self, account: Account, index: Index, entered: Value, key: Value) -> Subset:
        place = f"the outcome {account.name!r}"
        return Subset(self.block, index, place, place, key, entered)

    def _counted(self, counting: Counting, account: Account, spells: Spells) -> Counted:
        return Counted(counting, account.discount, spells, self.block.start, self.block.setting.to)

    def flows(self, spells: Spells, switched: Switched | None = None) -> None:
        """Add spells in states."""
        weights: dict[tuple[Weighting, Counting | None], Value] = {}
        bounded = self.block.setting.to < np.inf
        for account, totals in zip(self.accounts, self.totals, strict=True):
            plain, counting = np.zeros(len(self.block.setting.states)), account.counting
            for kind, key, value, band in account.entries:
                if band is not None:
                    self._accrue(account, totals, value, self._before(spells, key[0], band))
                elif kind != "per_time":
                    continue
                elif (
                    value.function is None
                    and self.block.is_shared(value.inputs())
                    and (bounded or counting is None)
                ):
                    plain[key[0]] = value(self._subset(account, spells.index, 0.0, 0))
                elif counting is None:
                    inside = (spells.state == key[0]) & (spells.since < spells.until)
                    self._accrue(account, totals, value, spells.take(np.flatnonzero(inside)))
                elif len(rows := np.flatnonzero(spells.state == key[0])):
                    some = spells.take(rows)
                    its = switched and switched._replace(people=switched.people[rows])
                    sums = self._counted(counting, account, some).total(
                        value, self._in_spells(account, value, some), self.chain, its
                    )
                    np.add.at(totals, some.index, sums)
            if plain.any():
                if (way := (account.discount, counting)) not in weights:
                    weights = {
                        way: account.discount.over(spells.since, spells.until)
                        if counting is None
                        else self._counted(counting, account, spells).weights()
                    }
                amounts = plain.take(spells.state)
                np.multiply(amounts, weights[way], out=amounts, where=bounded or amounts != 0)
                np.add.at(totals, spells.index, amounts)

    def _in_spells(self, account: Account, value: Argument, spells: Spells) -> Subset:
        bits = time_bits(spells.entered) if "rng" in value.inputs() else 0
        return self._subset(account, spells.index, spells.entered, bits)

    def _accrue(self, account: Account, totals: Array, value: Argument, spells: Spells) -> None:
        if len(spells.index):
            subset = self._in_spells(account, value, spells)
            np.add.at(
                totals, spells.index, accrued(value, subset, account, spells.since, spells.until)
            )

    def _before(self, spells: Spells, state: int, band: Band) -> Spells:
        """The parts of spells that lie in a band before the next entry to a state."""
        if state not in self._arrivals:
            # Complex numbers sort by person, and then by time. The last is nobody's.
            rows = np.flatnonzero(self.part.target == state)
            arrivals = np.sort(self.part.person[rows] + 1j * self.part.exit[rows])
            self._arrivals[state] = np.append(arrivals, self.part.n)
        arrivals = self._arrivals[state]
        found = arrivals[
            np.searchsorted(arrivals, spells.index + 1j * latest(spells.since), "right")
        ]
        since = np.maximum(spells.since, found.imag - band.far)
        until = np.minimum(spells.until, found.imag - band.near)
        inside = np.flatnonzero((found.real == spells.index) & (since < until))
        return replace(spells, since=since, until=until).take(inside)

    def lumps(
        self,
        kind: str,
        matches: Callable[[tuple[int, ...]], Index],
        index: Index,
        now: Value,
        entered: Times,
        *,
        joining: bool = False,
    ) -> None:
        """Add moves or firings. ``matches(key)`` gives the positions of those with that key."""
        for account, totals in zip(self.accounts, self.totals, strict=True):
            for its_kind, key, value, _ in account.entries:
                if its_kind == kind and len(rows := matches(key)):
                    when = pick(now, rows)
                    subset = self._subset(account, index[rows], entered[rows], time_bits(when))
                    amounts = value(subset, when - subset.origin)
                    np.add.at(totals, subset.index, amounts * account.discount.at(when, joining))


def accrued(value: Argument, subset: Subset, account: Account, begin: Times, end: Value) -> Value:
    """The discounted integral of a reward over spells."""
    function, ends = value.function, (begin, end)
    if function is None or not subset.setting.changes_with_time(function.needs):
        amounts = value(subset)
        return np.where(amounts == 0, 0, amounts * account.discount.over(*ends))
    if "t" in function.needs:
        _notice_instant(value, subset.take(slice(4)), account.discount.cycle)
    totals: Value = 0.0
    for low, high, weight in account.discount.stretches():
        since, until = (spread(np.clip(t, low, high) - subset.origin, len(subset)) for t in ends)
        totals = totals + _integral(value, weight, subset, since, until, account.resolution)
    return totals


def _notice_instant(value: Argument, subset: Subset, cycle: float | None) -> None:
    """Point out a reward that was written for counts, such as ``t == 0``, in a flow."""
    step = cycle or min(subset.setting.span / 100, 1.0)
    with suppress(GemspyError):  # A flow need have no value at 0 itself.
        first, later = np.abs(value(subset, 0.0)), np.abs(value(subset, 1e-6 * step))
        if np.any(first > 1.01 * later + 1e-3 * np.abs(value(subset, step))):
            mend = 'weights="start"' if cycle else 'cycle= and weights="start"'
            warn(
                f"The {value.role} in {subset.place} is larger at t = 0 than just after, and that "
                "instant is not paid, as people are paid for the time that they spend. Give the "
                f"Rewards {mend} to count people once a cycle, or use on_entry."
            )


def _integral(
    value: Argument,
    weight: Factor,
    subset: Subset,
    since: Times,
    until: Times,
    resolution: float | None,
) -> Array:
    def integral(who: Index | slice, resolution: float | None) -> Array:
        integrand = Integrand([value.pieces, weight], value, resolution=resolution, signed=True)
        return checked_total(integrand, subset.take(who), since[who], until[who])

    lengths = until - since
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
    ledger.flows(Spells(part.state, person, part.entry, part.exit, entered, part.target == NONE))
    entries = (entry for account in ledger.accounts for entry in account.entries)
    if any(one.kind == "per_time" and outline.absorbing[one.key[0]] for one in entries):
        resting, state, since = part.rests(outline.absorbing)
        arrived = since - np.where(
            outline.absorbing[part.initial[resting]], pick(part.elapsed, resting), 0
        )
        ledger.flows(Spells(state, resting, since, outline.follow_up, arrived, True))

    def moves(pair: tuple[int, ...]) -> Index:
        return np.flatnonzero((part.state == pair[0]) & (part.target == pair[1]))

    ledger.lumps("on_transition", moves, person, part.exit, entered)
    ledger.lumps(
        "on_entry", lambda key: np.flatnonzero(part.target == key[0]), person, part.exit, entered
    )
    ledger.lumps(
        "on_event", lambda key: np.flatnonzero(part.event == key[0]), person, part.exit, entered
    )
    return ledger


class _Watcher(SpellObserver):
    """Feeds a ledger while the model runs again."""

    def __init__(self, ledger: _Ledger) -> None:
        block, source = ledger.block, ledger.part.source
        entries = [entry for account in ledger.accounts for entry in account.entries]
        flows = [entry.value for entry in entries if entry.kind in ("per_time", "before")]
        inputs = frozenset().union(*(value.inputs(block.setting.parameters) for value in flows))
        indirect = {"status", *block.setting.switches, *["bl"] * bool(block.baseline.holds)}
        super().__init__(block, None if inputs & indirect else set(inputs))
        self.ledger, self.accrues = ledger, bool(flows)
        self.lump_keys = {(entry.kind, entry.key) for entry in entries}
        assert source is not None
        counts = any(account.counting for account in ledger.accounts)
        #: The interventions that can start or stop at a count.
        self.enrols = [i.enrol for i in source.model.interventions if i.enrol.is_timed and counts]
        #: What they set, as it was when time last passed.
        self.earlier = {
            name: block.variables[name].copy()
            for enrol in self.enrols
            for name in (enrol.flag, *enrol.forced)
            if name is not None and name in block.variables
        }

    def spell(self, index: Index, since: Times, until: Value, last: bool) -> None:
        if self.accrues:
            past = self.block.past
            spells = Spells(past.state()[index], index, since, until, past.entered()[index], last)
            self.ledger.flows(spells, self._switched(index) if self.enrols else None)
            passed = index[since < earliest(until)] if self.enrols else index
            for name, old in self.earlier.items():
                self.earlier[name] = stored(old, passed, self.block.variables[name][passed], 0)

    def _differs(self, name: str | None, index: Index) -> Array:
        return np.asarray(self.earlier[str(name)][index] != self.block.variables[str(name)][index])

    def _switched(self, index: Index) -> Switched:
        people = np.any([self._differs(enrol.flag, index) for enrol in self.enrols], axis=0)
        return Switched(people, self._undone)

    def _undone(self, index: Index) -> AbstractContextManager[None]:
        values = {name: self.block.variables[name][index] for name in self.earlier}
        for enrol in self.enrols:
            for name in values.keys() & {enrol.flag, *enrol.forced}:
                old = self.earlier[name][index]
                values[name] = np.where(self._differs(enrol.flag, index), old, values[name])
        return self.block.variables.supposing(values, index)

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
        self._lump("on_entry", (target,), index, now)
