"""The solver's question for expected outcomes, such as discounted costs and QALYs.

Each outcome is an account, as in the ledger of simulated people, and the sum of its terms.
"""

from collections.abc import Sequence

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.times import Stage
from gemspy._economics.accounts import Account
from gemspy._model.definition import Definition
from gemspy._model.rewards import RewardEntry
from gemspy._solver.cases import Cases
from gemspy._solver.limits import refuse
from gemspy._solver.questions import Answer, Requirements, condition_scale
from gemspy._solver.reward_terms import RewardTerm
from gemspy._solver.trajectory import StateCondition, StateShares

#: A total near 0 has no relative error to keep: its terms may cancel, or next to nobody may earn
#: them. So its error is measured against at least these parts of a term's expected value, and of
#: the most that one person could get of a term.
_SCALE_OF_TERM = 0.01
_SCALE_OF_LARGEST_AMOUNT = 1e-8


class RewardQuestion:
    """A `Question` for the expected total of each account up to the time `end`.

    One more figure, the last, is the probability of the condition, by which to divide the others.
    """

    def __init__(self, model: Definition, accounts: Sequence[Account], end: float) -> None:
        self.accounts = accounts
        self.n_figures = len(accounts) + 1
        self.end = end
        self.functions = [entry.value.function for one in accounts for entry in one.entries]
        for account in accounts:
            for entry in account.entries:
                _check_solvable(model, account, entry)

    def prepare(self, cases: Cases, condition: StateCondition | None) -> "_PreparedRewards":
        """Apply the question to a block of cases."""
        return _PreparedRewards(self.accounts, cases, condition)


def _check_solvable(model: Definition, account: Account, entry: RewardEntry) -> None:
    """Refuse a reward that cannot be computed from the shares of people."""
    what = f"the {entry.value.role} in {account.name!r}"
    if entry.band is not None:
        refuse(f"{what} is given by before=, which looks ahead to a later event")
    if "rng" in entry.value.inputs():
        refuse(f"{what} draws from rng")
    if entry.kind == "on_event":
        timer = model.timers[entry.key[0]]
        if timer.target < 0 and timer.stage is not Stage.CYCLE:
            refuse(f"{what} is for an event that moves nobody")


class _PreparedRewards:
    """A `RewardQuestion` for a block of cases: its terms, and what they require of a solution."""

    def __init__(
        self, accounts: Sequence[Account], cases: Cases, condition: StateCondition | None
    ) -> None:
        self.n_cases = cases.n
        #: After a condition, outcomes count from its time, so not what is paid at joining.
        self.counts_joining = condition is None
        self.terms_by_account: list[list[RewardTerm]] = []
        times = [np.array([cases.end])]
        durations = [np.empty(0)]
        for account in accounts:
            weighting = account.discount
            has_rates = any(entry.kind == "per_time" for entry in account.entries)
            counts = None
            if account.counting is not None and has_rates:
                counts = account.counting.counts(cases.end, weighting.discount, cases.start)
                times.append(counts.times)
            times.append(np.array([weighting.low, weighting.high]))
            terms = [RewardTerm(account, entry, cases, counts) for entry in account.entries]
            self.terms_by_account.append(terms)
            # Between cycles nobody moves, so in discrete time a cell may hold a reward's jumps.
            if cases.model.chain is None:
                times.append(weighting.discount.jumps(cases.end, weighting.cycle))
                for term in terms:
                    term_times, term_durations = term.breakpoints()
                    times.append(term_times)
                    durations.append(term_durations)

        terms = [term for own in self.terms_by_account for term in own]
        points = np.unique(np.concatenate(times))
        self.requirements = Requirements(
            times=points[(points >= cases.start) & (points <= cases.end)],
            states_by_entry={state for term in terms if term.reads_entry for state in term.states},
            durations=np.unique(np.concatenate(durations)),
            timers={term.entry.key[0] for term in terms if term.entry.kind == "on_event"},
            exits=any(term.entry.kind != "per_time" for term in terms),
            constant_in_cells=all(term.is_constant_in_cells for term in terms),
            smooth=not any(term.reads_clock or term.reads_entry for term in terms),
        )

    def accumulator(self) -> "_RewardAccumulator":
        return _RewardAccumulator(self)


class _RewardAccumulator:
    """Adds up the terms of each account over one solution."""

    def __init__(self, prepared: _PreparedRewards) -> None:
        self._prepared = prepared
        shape = len(prepared.terms_by_account) + 1, prepared.n_cases
        self._totals = np.zeros(shape)
        self._least_scale = np.zeros(shape)

    def add(self, shares: StateShares) -> None:
        for account, terms in enumerate(self._prepared.terms_by_account):
            for term in terms:
                total, largest = term.expected(shares)
                self._totals[account] += total
                scale = _SCALE_OF_TERM * np.abs(total) + _SCALE_OF_LARGEST_AMOUNT * largest
                self._least_scale[account] = np.maximum(self._least_scale[account], scale)

    def answer(self, condition_probability: Array, incidence: Array | None) -> Answer:
        if self._prepared.counts_joining:
            for account, terms in enumerate(self._prepared.terms_by_account):
                self._totals[account] += sum(term.at_joining() for term in terms)
        self._totals[-1] = condition_probability
        scale = np.maximum(np.abs(self._totals), self._least_scale)
        can_meet_condition = condition_scale(condition_probability) < np.inf
        return Answer(self._totals, np.where(can_meet_condition, scale, np.inf))
