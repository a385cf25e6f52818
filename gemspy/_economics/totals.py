"""Each simulated or observed person's total of discounted rewards.

A reward is a *flow*, paid per unit of time, or a *lump sum*, paid at a move or an event. Most can
be added up from the recorded stays. If one needs what the stays do not hold, such as a variable,
the people are simulated again with the same random numbers, and paid as they go.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Times, Value, pick, spread
from gemspy._basics.checks import GemspyError, matching
from gemspy._basics.states import NONE
from gemspy._basics.times import earliest, latest, time_bits
from gemspy._economics.accounts import Account, discounted_integral
from gemspy._economics.period_discount import PeriodDiscount
from gemspy._economics.spells import CycleCounter, InterventionChange, RewardSpells
from gemspy._engine.replay import SpellObserver, block_at_joining, replay
from gemspy._functions.arguments import Argument
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._model.counting import Counting
from gemspy._model.rewards import Band, RewardEntry
from gemspy._model.timers import Timer
from gemspy._people.block import Block
from gemspy._people.forced import with_values_stored
from gemspy._people.subset import Subset


def person_totals(part: Part, outline: Outline, accounts: Sequence[Account]) -> Array:
    """Each person's discounted total in each account, with shape (accounts, people)."""
    if _needs_replay(part, outline, _all_entries(accounts)):

        def observer(block: Block) -> _RewardObserver:
            return _RewardObserver(_Ledger(block, part, outline, accounts))

        what = "A reward at an event, or one that reads history, status or a forced covariate,"
        ledger = replay(part, observer, what).ledger
    else:
        block = block_at_joining(part, outline.states, outline.follow_up, outline.parameters)
        with np.errstate(all="ignore"):
            ledger = _Ledger(block, part, outline, accounts)
            _add_stays(ledger, part, outline)
    ledger.block.traces.reports.emit()
    for account, totals in zip(accounts, ledger.totals, strict=True):
        if not np.isfinite(totals).all():
            raise GemspyError(
                f"The outcome {account.name!r} is infinite: somebody stays for ever in a state "
                "with a reward. Give a horizon `to`, or discount."
            )
    return ledger.totals


def _all_entries(accounts: Iterable[Account]) -> list[RewardEntry]:
    """The single rewards of all the accounts, in one list."""
    return [entry for account in accounts for entry in account.entries]


def _needs_replay(part: Part, outline: Outline, entries: Sequence[RewardEntry]) -> bool:
    """Whether a reward reads something, or is paid at an event, that the stays do not record."""
    unrecorded = {"history", "status", *outline.variables, *outline.switched}
    forced_columns = {matching(name, part.baseline) for name in outline.forced}
    for column in forced_columns & part.baseline.keys():
        unrecorded.add("bl")
        if column == matching("age", part.baseline):
            unrecorded.add("age")
    inputs = frozenset().union(*(entry.value.inputs(outline.parameters) for entry in entries))
    if inputs & unrecorded:
        return True
    return any(
        entry.kind == "on_event" and entry.key[0] in outline.hidden_timers for entry in entries
    )


class _Ledger:
    """The running totals of a block of people, with shape (accounts, people).

    It starts with the rewards for entering the first state. The people that are passed to a method
    are positions in the block, and may be repeated.
    """

    def __init__(
        self, block: Block, part: Part, outline: Outline, accounts: Sequence[Account]
    ) -> None:
        self.block = block
        self.part = part
        self.chain = outline.chain
        self.accounts = accounts
        self.totals = np.zeros((len(accounts), len(block.keys)))
        self._has_horizon = block.setting.to < np.inf
        self._arrivals_by_state: dict[int, Array] = {}
        self.add_lump_sums(
            "on_entry",
            lambda key: np.flatnonzero(part.initial == key[0]),
            people=np.arange(part.n),
            now=part.start,
            entered=spread(part.start - part.elapsed, part.n),
            joining=True,
        )

    def add_flows(self, spells: RewardSpells, change: InterventionChange | None = None) -> None:
        """Pay the rewards per unit of time for some spells."""
        # Costs and QALYs are mostly discounted alike, so the latest weights are used again.
        weighted_by: tuple[PeriodDiscount, Counting | None] | None = None
        weights: Value = 0.0
        for account, totals in zip(self.accounts, self.totals, strict=True):
            # The rewards that are one number for everybody are paid together, after the others.
            rate_by_state = np.zeros(len(self.block.setting.states))
            for kind, key, reward, band in account.entries:
                state = key[0]
                if band is not None:
                    self._accrue(account, totals, reward, self._within_band(spells, state, band))
                elif kind != "per_time":
                    continue
                elif self._is_one_number(reward, account):
                    rate_by_state[state] = reward(self._subset(account, spells.person, 0.0, 0))
                elif account.counting is None:
                    inside = (spells.state == state) & (spells.since < spells.until)
                    self._accrue(account, totals, reward, spells.take(np.flatnonzero(inside)))
                else:
                    rows = np.flatnonzero(spells.state == state)
                    self._count(account, totals, reward, spells, rows, change)
            if not rate_by_state.any():
                continue
            if weighted_by != (account.discount, account.counting):
                weighted_by = (account.discount, account.counting)
                weights = self._discounted_lengths(account, spells)
            amounts = rate_by_state.take(spells.state)
            # Without a horizon a weight may be infinite, and a reward of 0 must stay 0.
            np.multiply(amounts, weights, out=amounts, where=self._has_horizon or amounts != 0)
            np.add.at(totals, spells.person, amounts)

    def add_lump_sums(
        self,
        kind: str,
        rows_with_key: Callable[[tuple[int, ...]], Index],
        *,
        people: Index,
        now: Value,
        entered: Times,
        joining: bool = False,
    ) -> None:
        """Pay the rewards of one kind, such as ``"on_entry"``, for some moves or events.

        Those happen to `people` at the times `now`, in states that they `entered` earlier.
        ``rows_with_key(key)`` gives the positions of the ones that a reward with that key is for.
        """
        for account, totals in zip(self.accounts, self.totals, strict=True):
            for entry in account.entries:
                if entry.kind != kind:
                    continue
                rows = rows_with_key(entry.key)
                if not len(rows):
                    continue
                when = pick(now, rows)
                subset = self._subset(account, people[rows], entered[rows], time_bits(when))
                amounts = entry.value(subset, when - subset.origin)
                np.add.at(totals, subset.index, amounts * account.discount.at(when, joining))

    def _is_one_number(self, reward: Argument, account: Account) -> bool:
        """Whether a reward can be paid as one rate times each spell's discounted length."""
        if reward.function is not None or not self.block.is_shared(reward.inputs()):
            return False
        # Endless spells that are counted need `CycleCounter.total` to find an infinite sum.
        return self._has_horizon or account.counting is None

    def _discounted_lengths(self, account: Account, spells: RewardSpells) -> Value:
        """What a reward of 1 per unit of time is worth in each spell."""
        if account.counting is None:
            return account.discount.over(spells.since, spells.until)
        return self._counter(account, spells).weights()

    def _accrue(
        self, account: Account, totals: Array, reward: Argument, spells: RewardSpells
    ) -> None:
        """Add the integral of a reward over the spells to `totals`."""
        if len(spells.person):
            subset = self._subset_in_spells(account, reward, spells)
            amounts = discounted_integral(reward, subset, account, spells.since, spells.until)
            np.add.at(totals, spells.person, amounts)

    def _count(
        self,
        account: Account,
        totals: Array,
        reward: Argument,
        spells: RewardSpells,
        rows: Index,
        change: InterventionChange | None,
    ) -> None:
        """Add a reward that is read once a cycle to `totals`, for the spells at `rows`."""
        if not len(rows):
            return
        spells = spells.take(rows)
        if change is not None:
            change = change._replace(changed=change.changed[rows])
        counter = self._counter(account, spells)
        subset = self._subset_in_spells(account, reward, spells)
        np.add.at(totals, spells.person, counter.total(reward, subset, self.chain, change))

    def _counter(self, account: Account, spells: RewardSpells) -> CycleCounter:
        """The counts within some spells, for an account that counts people once a cycle."""
        assert account.counting is not None
        block = self.block
        return CycleCounter(
            account.counting, account.discount, spells, start=block.start, to=block.setting.to
        )

    def _subset(self, account: Account, people: Index, entered: Value, rng_key: Value) -> Subset:
        """People as a reward function sees them. `rng_key` picks the numbers of its ``rng``."""
        place = f"the outcome {account.name!r}"
        return Subset(self.block, people, place, place, rng_key, entered)

    def _subset_in_spells(self, account: Account, reward: Argument, spells: RewardSpells) -> Subset:
        """The person of each spell, with random numbers that last for the whole stay."""
        rng_key = time_bits(spells.entered) if "rng" in reward.inputs() else 0
        return self._subset(account, spells.person, spells.entered, rng_key)

    def _within_band(self, spells: RewardSpells, state: int, band: Band) -> RewardSpells:
        """The parts of spells from ``band.far`` to ``band.near`` before next entering a state."""
        arrivals = self._arrivals(state)
        position = np.searchsorted(arrivals, spells.person + 1j * latest(spells.since), "right")
        next_arrival = arrivals[position]
        since = np.maximum(spells.since, next_arrival.imag - band.far)
        until = np.minimum(spells.until, next_arrival.imag - band.near)
        inside = np.flatnonzero((next_arrival.real == spells.person) & (since < until))
        return replace(spells, since=since, until=until).take(inside)

    def _arrivals(self, state: int) -> Array:
        """Each entry to a state as ``person + 1j * time``, which sorts by person and then time."""
        if state not in self._arrivals_by_state:
            rows = np.flatnonzero(self.part.target == state)
            arrivals = np.sort(self.part.person[rows] + 1j * self.part.exit[rows])
            # A last entry that is nobody's gives every search something to find.
            self._arrivals_by_state[state] = np.append(arrivals, self.part.n)
        return self._arrivals_by_state[state]


def _add_stays(ledger: _Ledger, part: Part, outline: Outline) -> None:
    """Pay all rewards from the recorded stays, without simulating again."""
    person = part.person.astype(np.intp)
    entered = part.entered()
    stays = RewardSpells(
        state=part.state,
        person=person,
        since=part.entry,
        until=part.exit,
        entered=entered,
        to_horizon=part.target == NONE,
    )
    ledger.add_flows(stays)
    entries = _all_entries(ledger.accounts)
    if any(entry.kind == "per_time" and outline.absorbing[entry.key[0]] for entry in entries):
        ledger.add_flows(_absorbed_spells(part, outline))

    def moves(key: tuple[int, ...]) -> Index:
        return np.flatnonzero((part.state == key[0]) & (part.target == key[1]))

    def arrivals(key: tuple[int, ...]) -> Index:
        return np.flatnonzero(part.target == key[0])

    def events(key: tuple[int, ...]) -> Index:
        return np.flatnonzero(part.event == key[0])

    for kind, rows in (("on_transition", moves), ("on_entry", arrivals), ("on_event", events)):
        ledger.add_lump_sums(kind, rows, people=person, now=part.exit, entered=entered)


def _absorbed_spells(part: Part, outline: Outline) -> RewardSpells:
    """The time from absorption to the horizon, for which no stay is recorded."""
    person, state, since = part.absorptions(outline.absorbing)
    began_absorbed = outline.absorbing[part.initial[person]]
    return RewardSpells(
        state=state,
        person=person,
        since=since,
        until=outline.follow_up,
        entered=since - np.where(began_absorbed, pick(part.elapsed, person), 0),
        to_horizon=True,
    )


class _RewardObserver(SpellObserver):
    """Pays rewards into a ledger while its people are simulated again."""

    def __init__(self, ledger: _Ledger) -> None:
        block = ledger.block
        entries = _all_entries(ledger.accounts)
        flows = [entry.value for entry in entries if entry.kind in ("per_time", "before")]
        super().__init__(block, _variables_read(flows, block))
        self.ledger = ledger
        self._has_flows = bool(flows)
        self._reward_keys = {(entry.kind, entry.key) for entry in entries}
        source = ledger.part.source
        assert source is not None
        #: The enrolments of the interventions that can start or stop exactly at a count.
        self._enrolments = []
        if any(account.counting for account in ledger.accounts):
            interventions = source.model.interventions
            self._enrolments = [one.enrol for one in interventions if one.enrol.is_timed]
        #: The variables that those set, as they were in the last spell that had any length.
        self._earlier = {
            name: block.variables[name].copy()
            for enrolment in self._enrolments
            for name in (enrolment.flag, *enrolment.forced)
            if name is not None and name in block.variables
        }

    def spell(self, index: Index, since: Times, until: Value, last: bool) -> None:
        """Pay the flows of spells that are ending."""
        if not self._has_flows:
            return
        spells = RewardSpells(
            state=self.block.past.state()[index],
            person=index,
            since=since,
            until=until,
            entered=self.block.past.entered()[index],
            to_horizon=last,
        )
        if not self._enrolments:
            self.ledger.add_flows(spells)
            return
        flags_changed = [self._flag_changed(one.flag, index) for one in self._enrolments]
        change = InterventionChange(np.any(flags_changed, axis=0), self._as_before_change)
        self.ledger.add_flows(spells, change)
        lasted = index[since < earliest(until)]
        for name, old in self._earlier.items():
            self._earlier[name] = with_values_stored(
                old, lasted, self.block.variables[name][lasted], 0
            )

    def firing(self, timer: Timer, index: Index, now: Value) -> None:
        """Pay the lump sums of an event."""
        self._pay_lump_sum("on_event", (timer.code,), index, now)

    def leaving(self, index: Index, now: Value, state: int, target: int) -> None:
        """Pay the lump sums of a move, and of entering its target."""
        self._pay_lump_sum("on_transition", (state, target), index, now)
        self._pay_lump_sum("on_entry", (target,), index, now)

    def _pay_lump_sum(self, kind: str, key: tuple[int, ...], people: Index, now: Value) -> None:
        """Pay all these people the rewards with this kind and key, if there are any."""
        if (kind, key) not in self._reward_keys:
            return

        def all_or_none(reward_key: tuple[int, ...]) -> Index:
            return np.arange(len(people) if reward_key == key else 0)

        entered = self.block.past.entered()[people]
        self.ledger.add_lump_sums(kind, all_or_none, people=people, now=now, entered=entered)

    def _flag_changed(self, flag: str | None, people: Index) -> Mask:
        """For whom the variable that marks an intervention has only just changed."""
        name = str(flag)
        return np.asarray(self._earlier[name][people] != self.block.variables[name][people])

    def _as_before_change(self, people: Index) -> AbstractContextManager[None]:
        """A context that undoes the interventions that have just started or stopped."""
        values = {name: self.block.variables[name][people] for name in self._earlier}
        for enrolment in self._enrolments:
            for name in values.keys() & {enrolment.flag, *enrolment.forced}:
                changed = self._flag_changed(enrolment.flag, people)
                values[name] = np.where(changed, self._earlier[name][people], values[name])
        return self.block.variables.supposing(values, people)


def _variables_read(rewards: Iterable[Argument], block: Block) -> set[str] | None:
    """The names that some rewards read, or None if any variable may affect them indirectly."""
    inputs = frozenset().union(*(reward.inputs(block.setting.parameters) for reward in rewards))
    indirect = {"status", *block.setting.switches}
    if block.baseline.holds:
        indirect.add("bl")
    return None if inputs & indirect else set(inputs)
