"""Steps that decide who is in a study, and from when to when."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from gemspy._basics.arrays import Times, Value
from gemspy._basics.checks import GemspyError, matching, one_of, unknown, whole_number
from gemspy._basics.inputs import Label, OneOrMore, State, UserFunction
from gemspy._basics.times import earliest, latest, tidy
from gemspy._estimators.tally import group_codes
from gemspy._functions.arguments import DURATION, PROBABILITY, Argument, Given
from gemspy._laws.composite import (
    GivenTiming,
    ratio_argument,
    with_ratio,
)
from gemspy._laws.distributions import is_distribution
from gemspy._laws.timing import Timing
from gemspy._observation.sample import Sample, grouped, ranks
from gemspy._observation.step import (
    CLOCKS,
    Step,
    codes_of,
    draw,
    fires,
    happens,
    step_law,
    step_value,
    zero_of,
)
from gemspy._people.block import TIMES
from gemspy._people.subset import Subset

_Stratum = TypeVar("_Stratum", bound=Label)


def invite(
    n: int | Mapping[_Stratum, int] | None = None,
    *,
    probability: Given | Mapping[_Stratum, Given] | None = None,
    by: str | None = None,
    weights: bool = True,
) -> Step:
    """Invite a random sample, and give each invitee a design weight.

    Parameters
    ----------
    n : int or dict, optional
        Exactly so many people; with `by`, so many of each stratum.
    probability : float, dict or function, optional
        In place of `n`: each person's chance.
    by : str, optional
        The baseline column that holds the strata, whose values are the keys of such a dict.
    weights : bool, default True
        Whether the estimators are told the weights: one over the chance of being invited.
    """
    given = probability if n is None else n
    both = n is not None and probability is not None
    if given is None or both or (isinstance(given, Mapping) and by is None):
        raise GemspyError("invite takes either n or probability, and with a dict also by=.")

    def checked(value: Given) -> Argument | int:
        if n is None:
            return step_value(value, "probability of invitation", PROBABILITY)
        return whole_number("n", value, int(by is None))

    wanted: Argument | int | dict[Label, Argument | int] = (
        {k: checked(v) for k, v in given.items()} if isinstance(given, Mapping) else checked(given)
    )

    def run(sample: Sample) -> Sample:
        levels, codes = group_codes(replace(sample.part, baseline=sample.baseline), by)
        each = wanted if isinstance(wanted, dict) else dict.fromkeys(levels, wanted)
        for level in set(each).symmetric_difference(levels):
            known = each if level in levels else levels
            raise unknown(f"value of {by}", level, known, "invite, which must list each")
        u, chosen, chance = draw(sample.subset()), np.zeros(sample.n, bool), np.zeros(sample.n)
        for code, who in grouped(codes):
            own = each[levels[code]]
            if isinstance(own, Argument):
                with np.errstate(all="ignore"):
                    chance[who] = own(sample.subset(who), sample.since[who])
                chosen[who] = u[who] < chance[who]
            elif own > len(who):
                among = "" if by is None else f" with {by} = {levels[code]!r}"
                raise GemspyError(f"invite asks for {own:,} people{among}; there are {len(who):,}.")
            else:
                chosen[who[np.argpartition(u[who], own - 1)[:own]]] = True
                chance[who] = own / len(who)
        sample = sample.keep(chosen)
        before = 1.0 if sample.weight is None else sample.weight
        return replace(sample, weight=before / chance[chosen]) if weights else sample

    return Step("invite", run)


def eligible(who: str | UserFunction) -> Step:
    """Keep the people who meet a criterion.

    Parameters
    ----------
    who : str or function
        A baseline column, or a function, that gives a truth value.
    """
    criterion = step_value(who, "criterion", PROBABILITY)

    def run(sample: Sample) -> Sample:
        met = sample.evaluate(criterion)
        if np.any(met % 1):
            raise GemspyError("eligible needs truth values. For a chance, use participate.")
        return sample.keep(met == 1)

    return Step("eligible", run)


def participate(probability: Given) -> Step:
    """Keep the people who agree to take part. No weight makes up for the others.

    Parameters
    ----------
    probability : float, str or function
        Each person's chance of taking part.
    """
    agrees = happens(step_value(probability, "probability of taking part", PROBABILITY))
    return Step("participate", lambda sample: sample.keep(sample.evaluate(agrees)))


def enter(time: Given | GivenTiming, *, clock: str = "forward") -> Step:
    """Begin to follow people late. Those who are absorbed or lost by then are never seen.

    The recorded ``age`` becomes the age at entry.

    Parameters
    ----------
    time : float, str, function or timing law
        When. Whoever is already past that time enters at once.
    clock : {"forward", "entry", "age"}, default "forward"
        Whether that is a time since 0, a time since the person's entry so far, or an age.
    """
    when = _time_of(time, clock, "enter")

    def run(sample: Sample) -> Sample:
        if sample.records is not None:
            raise GemspyError("List enter before visits and misclassify.")
        since = np.maximum(when(sample), sample.since)
        baseline = dict(sample.baseline)
        if (age := matching("age", baseline)) in baseline and baseline[age].dtype.kind in "iuf":
            baseline[age] = baseline[age] + (since - sample.since)
        final = np.append(sample.truth.outline.absorbing, True)
        states = sample.part.state_at(np.minimum(since, 1e300), final[:-1])
        there = ~final[states] & (since < earliest(sample.until))
        return replace(sample, since=since, baseline=baseline).keep(there)

    return Step("enter", run)


def censor(time: Given, *, clock: str = "forward") -> Step:
    """End follow-up at a set time. A move at exactly that time is seen.

    Parameters
    ----------
    time : float, str or function
        When. Whoever would enter later is never seen.
    clock : {"forward", "entry", "age"}, default "forward"
        Whether that is a time since 0, a time since the person's entry, or an age.
    """
    when = _time_of(time, clock, "censor")

    def run(sample: Sample) -> Sample:
        until = np.minimum(when(sample), sample.until)
        seen = latest(until) >= sample.since
        return replace(sample, until=np.maximum(until, sample.since)).keep(seen)

    return Step("censor", run)


def dropout(
    timing: GivenTiming,
    *,
    hazard_ratio: Given | None = None,
    during: OneOrMore[State] | None = None,
) -> Step:
    """Lose people at random times.

    Parameters
    ----------
    timing : timing law
        For the time since entry.
    hazard_ratio : float or function, optional
        Multiplies the hazard. Its ``status["state"]`` is the true state at the time, so that
        censoring can be informative.
    during : state or list of states, optional
        The true states in which people can drop out; by default all. After a death, the hazard of
        the last state goes on, which matters if deaths are found only at visits.
    """
    law = step_law(timing, "dropout")
    if hazard_ratio is not None:
        ratio = ratio_argument(hazard_ratio)
        law = step_law(with_ratio(law, ratio, bool(ratio.inputs() & TIMES), "dropout"), "dropout")

    def run(sample: Sample) -> Sample:
        part, until = sample.part, sample.until.copy()
        # The clock runs on after a death, or the dead would be easier to find than the living.
        ends = np.where(
            np.append(sample.truth.outline.absorbing, False)[part.target], np.inf, part.exit
        )
        at_risk = part.exit > sample.since[part.person]
        if during is not None:
            at_risk &= np.isin(part.state, codes_of(during, sample, "during"))
        rows = np.flatnonzero(at_risk)
        for rank, some in grouped(ranks(part.person[rows])):
            stay = rows[some]
            who = part.person[stay]
            zero = sample.since[who]
            begins = np.maximum(part.entry[stay], zero)
            subset = sample.subset(who, part.state[stay], begins, rank)
            subset.origin = zero
            left = tidy(zero + fires(law, subset, begins - zero), zero)
            until[who] = np.where(left < ends[stay], np.minimum(left, until[who]), until[who])
        return replace(sample, until=until)

    return Step("dropout", run)


def _time_of(time: Given | GivenTiming, clock: str, place: str) -> Callable[[Sample], Times]:
    one_of("clock", clock, CLOCKS)
    reading = _reading(time, place)

    def when(sample: Sample) -> Times:
        zero = zero_of(clock, sample)
        return np.asarray(tidy(zero + sample.evaluate(reading), zero))

    return when


def _reading(time: object, place: str) -> Callable[[Subset, Times], Value]:
    if isinstance(time, Timing) or is_distribution(time):
        law = step_law(time, place)
        return lambda subset, _: fires(law, subset, 0.0)
    return step_value(time, "time", DURATION)
