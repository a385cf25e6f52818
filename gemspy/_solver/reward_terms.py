"""The expected value of one term of an outcome, such as a state's yearly cost or a move's cost.

The outcome's account says what an amount counts for at each time, as it does for simulated people.
Here that is weighted by the solved shares of people, and summed over the cells of time.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Mask, Times, Value, spread
from gemspy._basics.times import earliest, latest, tidy
from gemspy._economics.accounts import Account, discounted_integral
from gemspy._laws.integration import Integrand, integrate
from gemspy._model.counting import Counts
from gemspy._model.rewards import RewardEntry
from gemspy._people.block import CLOCK_INPUTS
from gemspy._people.subset import Subset
from gemspy._solver.cases import Cases
from gemspy._solver.hazards import SPARE_BREAKPOINTS
from gemspy._solver.limits import CasesDifferError, refuse
from gemspy._solver.trajectory import NEGLIGIBLE_SHARE, ExitRoute, StateShares

#: An amount for each of a subset's people, given a time for each and the end of its cell.
_AmountFunction: TypeAlias = Callable[[Subset, Times, Times], Value]
#: Breakpoints are the same if they agree to so many decimals.
_BREAKPOINT_DECIMALS = 9


class ExpectedReward(NamedTuple):
    """By case, an expected amount, and the most that one person could get of it in one cell."""

    total: Value = 0.0
    largest: Value = 0.0


class RewardTerm:
    """One entry of an account, for a block of cases.

    `counts` holds the times at which rates are counted, such as the ends of cycles. With None,
    rates accrue continuously.

    Attributes
    ----------
    states
        The states whose people can earn it, by being there or by leaving.
    reads_clock
        Whether the amount is a function of any clock.
    reads_entry
        Whether the amount depends on when the stay began.
    """

    def __init__(
        self, account: Account, entry: RewardEntry, cases: Cases, counts: Counts | None
    ) -> None:
        self.account = account
        self.entry = entry
        self._cases = cases
        self._counts = counts
        self._place = f"the outcome {account.name!r}"
        parameters = cases.model.parameters
        self._inputs = entry.value.inputs(parameters)
        self._n_cases = cases.n_evaluated(self._inputs)
        self._varies_by_epoch = cases.varies_by_epoch(self._inputs)
        self._epochs = cases.epochs_evaluated(self._inputs)
        self.reads_clock = bool((self._inputs & CLOCK_INPUTS) - parameters.keys())
        self.reads_entry = not self._inputs.isdisjoint(["t", "history"])
        self.states = self._earning_states()
        self._refuse_change_after_absorption()

    @property
    def is_constant_in_cells(self) -> bool:
        """Whether its value does not depend on when, within a cell, people move."""
        if self.entry.kind == "per_time" and self._counts is not None:
            return True
        return not (self.reads_clock or any(self.account.discount.discount.rates))

    def breakpoints(self) -> tuple[Times, Times]:
        """The times, and the times since entry, at which the amount jumps or bends."""
        cases = self._cases
        if not (self.reads_clock and self.states and cases.end > cases.start):
            return np.empty(0), np.empty(0)
        # Look at two stays that begin a little apart. A breakpoint in the time since entry comes
        # at the same duration in both, and one in the time itself moves by the shift. Pi keeps the
        # shift from matching a distance between the user's breakpoints.
        shift = (cases.end - cases.start) / np.pi / 1000
        durations = self._breakpoints_in_stay(cases.start, self._n_cases)
        shifted = self._breakpoints_in_stay(cases.start + shift, self._n_cases)
        if self._n_cases > 1:
            of_first_case = self._breakpoints_in_stay(cases.start, 1)
            if len(durations) > 2 * len(of_first_case) + SPARE_BREAKPOINTS:
                raise CasesDifferError
        rounded = durations.round(_BREAKPOINT_DECIMALS)
        same_duration = np.isin(rounded, shifted.round(_BREAKPOINT_DECIMALS))
        same_time = np.isin(rounded, (shifted + shift).round(_BREAKPOINT_DECIMALS))

        # A breakpoint that is clearly neither is kept as both.
        times = cases.start + durations[same_time | ~same_duration]
        if not self.reads_entry:
            return times, np.empty(0)
        initial_entry = cases.graph.initial_entry
        if initial_entry < cases.start:
            times = np.append(times, initial_entry + self._breakpoints_in_stay(initial_entry, 1))
        return times, durations[same_duration | ~same_time]

    def expected(self, shares: StateShares) -> ExpectedReward:
        """What some people of one state earn of this term.

        A state may come both pooled and by time of entry. The term counts in only one of the two.
        """
        by_entry = shares.entered is not None
        if shares.state not in self.states or self.reads_entry != by_entry:
            return ExpectedReward()
        if self.entry.kind != "per_time":
            return self._expected_at_exits(shares)
        if self._counts is not None:
            return self._expected_at_counts(shares, self._counts)
        weights = self.account.discount.over(shares.cell_start, shares.cell_end)
        return self._weighted_sum(
            shares,
            shares.mean,
            weights,
            shares.cell_start,
            self._integral_over_cell if self.reads_clock else self._amount_at,
            amounts_are_weighted=self.reads_clock,
        )

    def at_joining(self) -> Value:
        """The amount for entering the first state, which everybody gets as they join."""
        cases = self._cases
        if self.entry.kind != "on_entry" or self.entry.key[0] != cases.graph.initial:
            return 0.0
        subset = self._subset(0, cases.graph.initial, np.array([cases.graph.initial_entry]))
        subset.origin = cases.graph.initial_entry
        amounts = self.entry.value(subset, cases.start - subset.origin)
        return amounts * self.account.discount.at(cases.start, joining=True)

    def _earning_states(self) -> list[int]:
        """The reachable states in which, or on leaving which, the amount is earned."""
        graph = self._cases.graph
        reachable = sorted(graph.reachable)
        if self.entry.kind == "on_entry":
            return [state for state in reachable if self.entry.key[0] in graph.successors[state]]
        if self.entry.kind == "on_event":
            timer = self._cases.model.timers[self.entry.key[0]]
            return [state for state in timer.sources if state in reachable]
        return [state for state in reachable if state == self.entry.key[0]]

    def _refuse_change_after_absorption(self) -> None:
        """Refuse an amount in an absorbing state that depends on who was absorbed when."""
        cases = self._cases
        in_absorbing_state = any(cases.model.graph.absorbing[state] for state in self.states)
        if not (self._varies_by_epoch and in_absorbing_state):
            return
        for intervention in cases.model.interventions:
            enrol = intervention.enrol
            if cases.start < earliest(enrol.start) <= cases.end:
                refuse(
                    f"the {self.entry.value.role} in {self.account.name!r} reads what "
                    f"{enrol.flag!r} changes, which reaches only those who were living at its start"
                )

    def _subset(self, epoch: int, state: int, entered: Times) -> Subset:
        """People for whom the amount can be evaluated: one for each time of entry and case."""
        return self._cases.subset(self._place, epoch, state, entered, self._inputs, self._n_cases)

    def _breakpoints_in_stay(self, entered: float, n_cases: int) -> Times:
        """The durations at which the amount jumps or bends, in a stay that begins at `entered`."""
        cases = self._cases
        integrand = Integrand([self.entry.value.pieces], self.entry.value, signed=True)
        since = max(cases.start - entered, 0.0)
        found = [np.empty(0)]
        for epoch in self._epochs:
            subset = cases.subset(
                self._place, epoch, self.states[0], np.array([entered]), self._inputs, n_cases
            )
            subset.origin = entered
            # Only the breakpoints that the quadrature meets are wanted, and not the integral.
            integrate(integrand, subset, since, cases.end - entered, switches=found)
        durations = np.unique(tidy(np.concatenate(found)))
        return durations[durations < earliest(cases.end - entered)]

    def _expected_at_exits(self, shares: StateShares) -> ExpectedReward:
        """The expected amount that is paid once, at a move, an entry or an event."""
        paid = [exits for route, exits in shares.exits.items() if self._is_paid_on(route)]
        if not paid:
            return ExpectedReward()
        leaving = sum(paid[1:], paid[0])
        weights = self.account.discount.at(shares.exit_times)
        return self._weighted_sum(shares, leaving, weights, shares.exit_times, self._amount_at)

    def _is_paid_on(self, route: ExitRoute) -> bool:
        """Whether those who take a route get the amount."""
        if self.entry.kind == "on_event":
            return route.timer == self.entry.key[0]
        return route.is_move and route.target == self.entry.key[-1]

    def _expected_at_counts(self, shares: StateShares, counts: Counts) -> ExpectedReward:
        """The expected amount of a rate that is counted at set times.

        A count has one weight for the period that it opens, and one for the period that it closes.
        """
        starts = shares.cell_start
        nearest = np.minimum(np.searchsorted(counts.times, earliest(starts)), len(counts.times) - 1)
        count_times = counts.times[nearest]
        at_count = np.abs(count_times - starts) <= latest(count_times) - count_times
        counted = shares.after_moves & at_count
        discount = self.account.discount
        opening = np.where(counted, counts.opening[nearest], 0) * discount.holds(starts, False)
        closing = np.where(counted, counts.closing[nearest], 0) * discount.holds(starts, True)

        present = shares.at_start
        amount = self._amount_at_count
        if not self._varies_by_epoch:
            return self._weighted_sum(shares, present, opening + closing, starts, amount)
        # The period that a count closes may belong to the epoch before.
        opened = self._weighted_sum(shares, present, opening, starts, amount)
        closed = self._weighted_sum(shares, present, closing, starts, amount, just_before=True)
        largest = np.maximum(opened.largest, closed.largest)
        return ExpectedReward(opened.total + closed.total, largest)

    def _weighted_sum(
        self,
        shares: StateShares,
        earning: Array,
        weights: Value,
        times: Times,
        amount: _AmountFunction,
        *,
        amounts_are_weighted: bool = False,
        just_before: bool = False,
    ) -> ExpectedReward:
        """The sum over entries and cells of share × weight × amount.

        The amount is evaluated only where it has a weight and somebody earns it, since a user's
        function need have no value elsewhere.

        Parameters
        ----------
        shares
            The state, the times of entry and the cells.
        earning
            The shares who earn the amount, of shape (entries, cells, cases).
        weights, times
            By entry and cell: the discounted weight, and when to evaluate the amount.
        amount
            Evaluates it.
        amounts_are_weighted
            Whether the amounts include the weights already.
        just_before
            Whether to take the epoch just before each cell starts.
        """
        cases = self._cases
        shape = earning.shape[:2]
        weights = np.broadcast_to(weights, shape)
        times = np.broadcast_to(times, shape)
        cell_end = np.broadcast_to(shares.cell_end, shape)
        entered = np.array([cases.start]) if shares.entered is None else shares.entered
        epochs = cases.epoch_at(shares.cell_start, just_before=just_before)
        total: Value = 0.0
        largest: Value = 0.0
        for epoch in self._epochs:
            cells: Mask = weights != 0
            if self._varies_by_epoch:
                cells = cells & (epochs == epoch)
            if not (self.reads_clock or self.reads_entry):
                # The amount is the same in all cells, so it is evaluated once.
                exposure = (weights * cells)[0] @ earning[0]
                if exposure.max() > NEGLIGIBLE_SHARE * weights.max():
                    values = self.entry.value(self._subset(epoch, shares.state, entered))
                    total = total + values * exposure
                    largest = np.maximum(largest, np.abs(values) * weights.max())
                continue
            cells = cells & (earning.max(axis=2) > NEGLIGIBLE_SHARE)
            if not cells.any():
                continue
            entry_times = entered[cells.nonzero()[0]]
            subset = self._subset(epoch, shares.state, entry_times)
            subset.origin = np.repeat(entry_times, self._n_cases)
            values = amount(
                subset,
                np.repeat(times[cells], self._n_cases),
                np.repeat(cell_end[cells], self._n_cases),
            )
            values = spread(values, len(subset)).reshape(-1, self._n_cases)
            if not amounts_are_weighted:
                values = values * weights[cells][:, None]
            total = total + np.einsum("kc,kc->c", *np.broadcast_arrays(values, earning[cells]))
            largest = np.maximum(largest, np.abs(values).max(axis=0))
        return ExpectedReward(total, largest)

    def _amount_at(self, subset: Subset, times: Times, cell_end: Times) -> Value:
        """The amount at these times."""
        return self.entry.value(subset, times - subset.origin)

    def _amount_at_count(self, subset: Subset, times: Times, cell_end: Times) -> Value:
        """The rate at times of counting, with the time in the state as the cycles reckon it."""
        chain = self._cases.model.chain
        if chain is not None:
            subset.origin = np.minimum(chain.entered(subset.origin, self._cases.start), times)
        return self._amount_at(subset, times, cell_end)

    def _integral_over_cell(self, subset: Subset, times: Times, cell_end: Times) -> Value:
        """The discounted integral of the rate, from these times to the ends of their cells."""
        return discounted_integral(self.entry.value, subset, self.account, times, cell_end)
