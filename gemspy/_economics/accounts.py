"""Outcomes as accounts of rewards, and the discounted integral of a reward over time.

Simulation and the solver use the same accounts, so they pay by the same rules.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gemspy._basics.arrays import Array, Index, Times, Value, spread
from gemspy._basics.checks import GemspyError, warn
from gemspy._basics.fronts import unwrap
from gemspy._economics.period_discount import PeriodDiscount
from gemspy._functions.arguments import Argument
from gemspy._histories.outline import Outline
from gemspy._laws.integration import Factor, Integrand, checked_integral
from gemspy._laws.tolerances import FOREVER, RESOLUTION
from gemspy._model.counting import Counting
from gemspy._model.discount import GivenDiscount, discounts_of
from gemspy._model.rewards import RewardEntry, Rewards
from gemspy._model.validation import check_fixed_age, check_inputs
from gemspy._people.subset import Subset

#: Stands in for infinity as the start of a period, where ``inf - inf`` would give NaN.
_LATEST_START = 1e300
#: How many spells are tried when a reward function is checked.
_TRIAL_SPELLS = 4
#: The trial integral looks this many times more closely than the default resolution.
_TRIAL_REFINEMENT = 25
#: Integration stops at `FOREVER`, so an endless spell with a total this large has diverged.
_DIVERGED = FOREVER * 1e-4


@dataclass(frozen=True)
class Account:
    """The rewards that add up to one result: an outcome, or one source and period of it."""

    #: The outcome's name, such as ``"cost"``.
    name: str
    discount: PeriodDiscount
    #: One for each reward: of a state, a move or an event.
    entries: tuple[RewardEntry, ...]
    #: The shortest window of time that the integral of a reward must not miss.
    resolution: float | None
    #: How people are counted once a cycle. None if the rewards of states accrue continuously.
    counting: Counting | None


def accounts_of(
    outline: Outline, rewards: Mapping[str, object], discount: GivenDiscount
) -> list[Account]:
    """Check the arguments of ``outcomes``, and make an account for each outcome."""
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
    _warn_of_unpaid_tests(outline, rewards)
    accounts = []
    for name, given in rewards.items():
        if not isinstance(given, Rewards):
            raise GemspyError(f"The outcome {name!r} must be a gp.Rewards; got {given!r:.50}.")
        entries = _entries(given, outline, f"the outcome {name!r}")
        if name in outline.charges:
            entries += _entries(outline.charges[name], outline, name)
        for entry in entries:
            _check_entry(entry, name, outline)
        amounts = unwrap(given)
        account = Account(
            name=name,
            discount=PeriodDiscount(discounts[name], amounts.cycle, closing=outline.cycles),
            entries=entries,
            resolution=amounts.resolution,
            counting=amounts.counting(outline.chain),
        )
        accounts.append(account)
    return accounts


def _entries(rewards: Rewards, outline: Outline, place: str) -> tuple[RewardEntry, ...]:
    """The single rewards, with states and events as codes. Messages name `place`."""
    return tuple(unwrap(rewards).entries(outline.states, outline.events, place))


def _warn_of_unpaid_tests(outline: Outline, rewards: Mapping[str, object]) -> None:
    """Warn if screening tests are charged to, say, "cost", and the outcome is "total_cost"."""
    for charge in outline.charges.keys() - rewards.keys():
        for name in rewards:
            if charge in name.lower():
                warn(
                    f"{name!r} leaves out the tests, which add only to an outcome named {charge!r}."
                )


def _check_entry(entry: RewardEntry, outcome: str, outline: Outline) -> None:
    """Check that a reward reads only what the model has, and that it can be paid."""
    place = f"the outcome {outcome!r}"
    inputs = entry.value.inputs()
    check_inputs(inputs, place, outline.parameters, outline.variables)
    if entry.value.function is not None and "t" not in inputs:
        check_fixed_age(inputs, place, outline.parameters)
    if entry.kind == "on_event":
        event = entry.key[0]
        if event in outline.enrolling:
            raise GemspyError(
                f"{outline.events[event]!r} only decides whom an intervention reaches, so it "
                "has no reward. Give the intervention an event of its own in add=."
            )
        outline.check_recorded(event)
    if entry.kind == "on_transition" and not outline.can_move(*entry.key):
        warn(f"The {entry.value.role} in {outcome!r} is never paid: there is no such move.")


def split_accounts(
    accounts: Sequence[Account], outline: Outline, edges: Array
) -> tuple[list[tuple[str, str]], list[Account]]:
    """Split accounts by reward, and by the periods between `edges`.

    Returns the outcome and source of each reward, and an account for each reward and period, with
    the periods running fastest.
    """
    names = []
    split = []
    for account in accounts:
        for entry in account.entries:
            names.append((account.name, entry.source(outline.states, outline.events)))
            for low, high in pairwise(edges):
                discount = replace(account.discount, low=min(low, _LATEST_START), high=high)
                split.append(replace(account, discount=discount, entries=(entry,)))
    return names, split


def discounted_integral(
    value: Argument, subset: Subset, account: Account, begin: Times, end: Value
) -> Value:
    """The discounted integral of the reward `value` from `begin` to `end`, for each person.

    Both are times of the model, not times in the state. A reward's ``t`` counts from
    ``subset.origin``, the entry to the state.

    A reward that is constant in time has a closed form. Any other is integrated as hazards are, by
    `gemspy._laws.integration`, in each stretch of time that has one discount rate.
    """
    function = value.function
    if function is None or not subset.setting.changes_with_time(function.needs):
        amounts = value(subset)
        # A reward of 0 adds nothing even in an endless spell, where the product is NaN.
        return np.where(amounts == 0, 0, amounts * account.discount.over(begin, end))
    if "t" in function.needs:
        _warn_of_spike_at_entry(value, subset.take(slice(_TRIAL_SPELLS)), account.discount.cycle)
    totals: Value = 0.0
    for low, high, discount in account.discount.stretches():
        since = spread(np.clip(begin, low, high) - subset.origin, len(subset))
        until = spread(np.clip(end, low, high) - subset.origin, len(subset))
        totals = totals + _integral(value, discount, subset, since, until, account.resolution)
    return totals


def _warn_of_spike_at_entry(reward: Argument, subset: Subset, cycle: float | None) -> None:
    """Warn of a reward that is paid only at ``t == 0``, which adds nothing to an integral."""
    step = cycle or min(subset.setting.span / 100, 1.0)
    with suppress(GemspyError):  # A flow need have no value at 0 itself.
        at_entry = np.abs(reward(subset, 0.0))
        just_after = np.abs(reward(subset, 1e-6 * step))
        a_step_later = np.abs(reward(subset, step))
        # The margins let a reward pass that falls steeply but continuously.
        if np.any(at_entry > 1.01 * just_after + 1e-3 * a_step_later):
            mend = 'weights="start"' if cycle else 'cycle= and weights="start"'
            warn(
                f"The {reward.role} in {subset.place} is larger at t = 0 than just after, and that "
                "instant is not paid, as people are paid for the time that they spend. Give the "
                f"Rewards {mend} to count people once a cycle, or use on_entry."
            )


def _integral(
    reward: Argument,
    discount: Factor,
    subset: Subset,
    since: Times,
    until: Times,
    resolution: float | None,
) -> Array:
    """The integral of reward × discount between two times in the state, for each person."""

    def integrate(rows: Index | slice, resolution: float | None) -> Array:
        integrand = Integrand([reward.pieces, discount], reward, resolution=resolution, signed=True)
        return checked_integral(integrand, subset.take(rows), since[rows], until[rows])

    lengths = until - since
    if resolution is None and subset.setting.span < np.inf:
        # A function that cannot be traced may hide a short window. So the longest spells are also
        # integrated finely, and if that changes their totals, all are.
        longest = np.argpartition(-lengths, min(_TRIAL_SPELLS, len(lengths)) - 1)[:_TRIAL_SPELLS]
        fine = subset.setting.span * RESOLUTION / _TRIAL_REFINEMENT
        if not np.allclose(integrate(longest, None), integrate(longest, fine), rtol=1e-5, atol=0):
            resolution = fine
    totals = integrate(slice(None), resolution)
    return np.where(np.isinf(lengths) & (np.abs(totals) > _DIVERGED), np.inf, totals)
