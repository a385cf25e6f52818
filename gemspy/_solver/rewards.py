"""The question of what accrues: the mean of each account of the ledger.

The accounts say what an amount counts for at each time, as they do for simulated people. Here
that is weighed by the shares of people.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Mask, Times, Value, spread
from gemspy._basics.times import Stage, earliest, latest, tidy
from gemspy._economics.ledger import Account, accrued
from gemspy._laws.integration import Integrand, integrate
from gemspy._model.counting import Counts
from gemspy._model.definition import Definition
from gemspy._model.rewards import Entry
from gemspy._people.block import TIMES
from gemspy._people.subset import Subset
from gemspy._solver.cases import Cases
from gemspy._solver.course import NOBODY, Answer, Condition, Needs, Route, Stays, weight_scale
from gemspy._solver.limits import UnalikeError, refuse

#: An amount for each of a subset's people, given the times that go with them.
_Amounts: TypeAlias = Callable[[Subset, Times, Times], Value]


class Accruals:
    """A `Question`: the accounts' totals, and then the weight."""

    def __init__(self, model: Definition, accounts: Sequence[Account], end: float) -> None:
        self.accounts, self.size, self.end = accounts, len(accounts) + 1, end
        self.functions = [entry.value.function for one in accounts for entry in one.entries]
        for account in accounts:
            for entry in account.entries:
                what = f"the {entry.value.role} in {account.name!r}"
                if entry.band is not None:
                    refuse(f"{what} looks ahead, as all of before= does")
                if "rng" in entry.value.inputs():
                    refuse(f"{what} draws from rng")
                timer = model.timers[entry.key[0]] if entry.kind == "on_event" else None
                if timer and timer.target < 0 and timer.stage is not Stage.CYCLE:
                    refuse(f"{what} is for an event that moves nobody")

    def reading(self, cases: Cases, condition: Condition | None) -> "_Reading":
        """Prepare for some cases."""
        return _Reading(self.accounts, cases, condition)


class _Reward:
    """One entry of an account, for some cases."""

    def __init__(self, account: Account, entry: Entry, cases: Cases, counts: Counts | None) -> None:
        self.account, self.entry, self.cases, self.counts = account, entry, cases, counts
        self.place = f"the outcome {account.name!r}"
        parameters = cases.model.parameters
        self.inputs = inputs = entry.value.inputs(parameters)
        self.width, self.changes = cases.width(inputs), cases.changes(inputs)
        #: Whether it reads a clock, and whether it depends on when the stay began.
        self.clocked = bool((inputs & TIMES) - parameters.keys())
        self.timed = not inputs.isdisjoint(["t", "history"])
        leads, reachable = cases.paths.leads, sorted(cases.paths.reachable)
        if entry.kind == "on_entry":
            self.states = [state for state in reachable if entry.key[0] in leads[state]]
        elif entry.kind == "on_event":
            self.states = [s for s in cases.model.timers[entry.key[0]].sources if s in reachable]
        else:
            self.states = [state for state in reachable if state == entry.key[0]]
        if self.changes and any(cases.model.graph.absorbing[state] for state in self.states):
            for one in cases.model.interventions:
                if cases.start < earliest(one.enrol.start) <= cases.end:
                    refuse(
                        f"the {entry.value.role} in {account.name!r} reads what {one.enrol.flag!r} "
                        "changes, which reaches only those who were living at its start"
                    )

    def switches(self) -> tuple[Times, Times]:
        """The times, and the lengths of stay, at which it jumps or bends."""
        cases, times, lags = self.cases, [np.empty(0)], [np.empty(0)]
        if self.clocked and self.states and cases.end > cases.start:
            # Seen from two entries, a length of stay keeps its reading and a time does not.
            shift = (cases.end - cases.start) / np.pi / 1000
            first, second = (self._switches(cases.start + by, self.width) for by in (0, shift))
            if self.width > 1 and len(first) > 2 * len(self._switches(cases.start, 1)) + 16:
                raise UnalikeError
            stays = np.isin(first.round(9), second.round(9))
            fixed = np.isin(first.round(9), (second + shift).round(9))
            times.append(cases.start + first[fixed | ~stays])
            lags.append(first[(stays | ~fixed) & self.timed])
            if self.timed and cases.paths.entered < cases.start:
                times.append(cases.paths.entered + self._switches(cases.paths.entered, 1))
        return np.concatenate(times), np.concatenate(lags)

    def _switches(self, entered: float, width: int) -> Times:
        cases, value, found = self.cases, self.entry.value, [np.empty(0)]
        integrand = Integrand([value.pieces], value, signed=True)
        for epoch in range(len(cases.edges) if self.changes else 1):
            subset = cases.subset(
                self.place, epoch, self.states[0], np.array([entered]), self.inputs, width
            )
            subset.origin = entered
            since = max(cases.start - entered, 0.0)
            integrate(integrand, subset, since, cases.end - entered, switches=found)
        readings = np.unique(tidy(np.concatenate(found)))
        return readings[readings < earliest(cases.end - entered)]

    def of_stays(self, stays: Stays) -> tuple[Value, Value]:
        """Its total, and the most that one person could get of it in a cell."""
        if stays.state not in self.states or self.timed != (stays.entered is not None):
            return 0.0, 0.0
        discount = self.account.discount
        if self.entry.kind != "per_time":
            shares = [left for route, left in stays.left.items() if self._pays_for(route)]
            if not shares:
                return 0.0, 0.0
            when = stays.left_at
            return self._sum(stays, sum(shares[1:], shares[0]), discount.at(when), when, self._read)
        if self.counts is None:
            weights = discount.over(stays.since, stays.until)
            amounts = self._accrued if self.clocked else self._read
            return self._sum(stays, stays.mean, weights, stays.since, amounts, whole=self.clocked)
        times, opening, closing = self.counts
        count = np.minimum(np.searchsorted(times, earliest(stays.since)), len(times) - 1)
        counted = stays.settled & (
            np.abs(times[count] - stays.since) <= latest(times[count]) - times[count]
        )
        opening = np.where(counted, opening[count], 0) * discount.holds(stays.since, False)
        closing = np.where(counted, closing[count], 0) * discount.holds(stays.since, True)
        if not self.changes:
            return self._sum(stays, stays.present, opening + closing, stays.since, self._counted)
        opened = self._sum(stays, stays.present, opening, stays.since, self._counted)
        closed = self._sum(stays, stays.present, closing, stays.since, self._counted, before=True)
        return opened[0] + closed[0], np.maximum(opened[1], closed[1])

    def at_joining(self) -> Value:
        """Its amount for the first state."""
        cases = self.cases
        if self.entry.kind != "on_entry" or self.entry.key[0] != cases.paths.initial:
            return 0.0
        entered = np.array([cases.paths.entered])
        subset = cases.subset(self.place, 0, cases.paths.initial, entered, self.inputs, self.width)
        subset.origin = cases.paths.entered
        amounts = self.entry.value(subset, cases.start - subset.origin)
        return amounts * self.account.discount.at(cases.start, joining=True)

    def _pays_for(self, route: Route) -> bool:
        if self.entry.kind == "on_event":
            return route.timer == self.entry.key[0]
        return route.moves and route.target == self.entry.key[-1]

    def _sum(
        self,
        stays: Stays,
        shares: Array,
        weights: Value,
        times: Times,
        amounts: _Amounts,
        *,
        whole: bool = False,
        before: bool = False,
    ) -> tuple[Value, Value]:
        """Shares times weights times amounts; with `whole`, the amounts have the weights in them."""
        cases, shape = self.cases, shares.shape[:2]
        weights, times, until = (np.broadcast_to(x, shape) for x in (weights, times, stays.until))
        entered = np.array([cases.start]) if stays.entered is None else stays.entered
        epochs = cases.epoch(stays.since, before=before) * self.changes
        total: Value = 0.0
        most: Value = 0.0
        for epoch in range(len(cases.edges) if self.changes else 1):
            # A function need have no value where it has no weight, or where nobody is.
            cells: Mask = (weights != 0) & (epochs == epoch)
            if not (self.clocked or self.timed):
                weighed = (weights * cells)[0] @ shares[0]
                if weighed.max() > NOBODY * weights.max():
                    values = self.entry.value(
                        cases.subset(
                            self.place, epoch, stays.state, entered, self.inputs, self.width
                        )
                    )
                    total = total + values * weighed
                    most = np.maximum(most, np.abs(values) * weights.max())
                continue
            if not (cells := cells & (shares.max(axis=2) > NOBODY)).any():
                continue
            entries = entered[cells.nonzero()[0]]
            subset = cases.subset(self.place, epoch, stays.state, entries, self.inputs, self.width)
            subset.origin = np.repeat(entries, self.width)
            ends = (np.repeat(x[cells], self.width) for x in (times, until))
            values = spread(amounts(subset, *ends), len(subset)).reshape(-1, self.width)
            values = values if whole else values * weights[cells][:, None]
            total = total + np.einsum("kc,kc->c", *np.broadcast_arrays(values, shares[cells]))
            most = np.maximum(most, np.abs(values).max(axis=0))
        return total, most

    def _read(self, subset: Subset, times: Times, until: Times) -> Value:
        return self.entry.value(subset, times - subset.origin)

    def _counted(self, subset: Subset, times: Times, until: Times) -> Value:
        if (chain := self.cases.model.chain) is not None:
            subset.origin = np.minimum(chain.entered(subset.origin, self.cases.start), times)
        return self._read(subset, times, until)

    def _accrued(self, subset: Subset, since: Times, until: Times) -> Value:
        return accrued(self.entry.value, subset, self.account, since, until)


class _Reading:
    def __init__(
        self, accounts: Sequence[Account], cases: Cases, condition: Condition | None
    ) -> None:
        self.cases, self.joins = cases, condition is None
        self.rewards: list[list[_Reward]] = []
        times, lags = [np.array([cases.end])], [np.empty(0)]
        for account in accounts:
            weighting, counts = account.discount, None
            if account.counting is not None and any(e.kind == "per_time" for e in account.entries):
                counts = account.counting.counts(cases.end, weighting.discount, cases.start)
                times.append(counts.times)
            times.append(np.array([weighting.low, weighting.high]))
            self.rewards.append([_Reward(account, one, cases, counts) for one in account.entries])
            if cases.model.chain is None:  # Between cycles nobody moves, so a cell may hold jumps.
                times.append(weighting.discount.jumps(cases.end, weighting.cycle))
                for some, lengths in (reward.switches() for reward in self.rewards[-1]):
                    times.append(some)
                    lags.append(lengths)
        rewards = [reward for each in self.rewards for reward in each]
        edges = np.unique(np.concatenate(times))
        self.needs = Needs(
            edges[(edges >= cases.start) & (edges <= cases.end)],
            {state for reward in rewards if reward.timed for state in reward.states},
            np.unique(np.concatenate(lags)),
            {reward.entry.key[0] for reward in rewards if reward.entry.kind == "on_event"},
            moves=any(reward.entry.kind != "per_time" for reward in rewards),
            level=all(map(_is_level, rewards)),
            smooth=not any(reward.clocked or reward.timed for reward in rewards),
        )

    def tally(self) -> "_Tally":
        return _Tally(self)


def _is_level(reward: _Reward) -> bool:
    if reward.entry.kind == "per_time" and reward.counts is not None:
        return True
    return not (reward.clocked or any(reward.account.discount.discount.rates))


class _Tally:
    def __init__(self, reading: _Reading) -> None:
        self.reading = reading
        self.totals, self.sizes = np.zeros((2, len(reading.rewards) + 1, reading.cases.n))

    def add(self, stays: Stays) -> None:
        for number, rewards in enumerate(self.reading.rewards):
            for reward in rewards:
                total, most = reward.of_stays(stays)
                self.totals[number] += total
                # Amounts that cancel, or that next to nobody gets, have no relative error to keep.
                self.sizes[number] = np.maximum(
                    self.sizes[number], 0.01 * np.abs(total) + 1e-8 * most
                )

    def answer(self, weight: Array, ever: Array | None) -> Answer:
        for number, rewards in enumerate(self.reading.rewards if self.reading.joins else ()):
            self.totals[number] += sum(reward.at_joining() for reward in rewards)
        self.totals[-1] = weight
        scale = np.maximum(np.abs(self.totals), self.sizes)
        return Answer(self.totals, np.where(weight_scale(weight) < np.inf, scale, np.inf))
