"""Steps that decide who is in a study, and from when to when."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, matching, one_of, unknown, whole_number
from gemspy._basics.states import several, state_code
from gemspy._estimators.tally import group_codes
from gemspy._functions.arguments import DURATION, PROBABILITY
from gemspy._laws.composite import is_distribution, ratio_argument, with_ratio
from gemspy._laws.timing import Timing
from gemspy._observation.sample import Sample, grouped, ranks
from gemspy._observation.step import (
    CLOCKS,
    Step,
    draw,
    fires,
    happens,
    step_law,
    step_value,
    zero_of,
)
from gemspy._people.block import TIMES


def invite(
    n: Any = None, *, probability: Any = None, by: str | None = None, weights: bool = True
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
    if (n is None) == (probability is None) or (isinstance(given, Mapping) and by is None):
        raise GemspyError("invite takes either n or probability, and with a dict also by=.")

    def checked(value: Any) -> Any:
        if n is None:
            return step_value(value, "probability of invitation", PROBABILITY)
        return whole_number("n", value, int(by is None))

    wanted = {k: checked(v) for k, v in given.items()} if isinstance(given, Mapping) else None
    common = checked(given) if wanted is None else None

    def run(sample: Sample) -> Sample:
        levels, codes = group_codes(replace(sample.part, baseline=sample.baseline), by)
        for level in {*(wanted or levels)}.symmetric_difference(levels):
            known = wanted if wanted and level in levels else levels
            raise unknown(f"value of {by}", level, known, "invite, which must list each")
        u, chosen, chance = draw(sample.subset()), np.zeros(sample.n, bool), np.zeros(sample.n)
        for code, who in grouped(codes):
            own: Any = common if wanted is None else wanted[levels[code]]
            if n is None:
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


def eligible(who: Any) -> Step:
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


def participate(probability: Any) -> Step:
    """Keep the people who agree to take part. No weight makes up for the others.

    Parameters
    ----------
    probability : float, str or function
        Each person's chance of taking part.
    """
    agrees = happens(step_value(probability, "probability of taking part", PROBABILITY))
    return Step("participate", lambda sample: sample.keep(sample.evaluate(agrees)))


def enter(time: Any, *, clock: str = "forward") -> Step:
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
        there = ~final[states] & (since < sample.until)
        return replace(sample, since=since, baseline=baseline).keep(there)

    return Step("enter", run)


def censor(time: Any, *, clock: str = "forward") -> Step:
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
        return replace(sample, until=until).keep(until >= sample.since)

    return Step("censor", run)


def dropout(timing: Any, *, hazard_ratio: Any = None, during: Any = None) -> Step:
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
        part, states, until = sample.part, sample.truth.outline.states, sample.until.copy()
        # The clock runs on after a death, or the dead would be easier to find than the living.
        ends = np.where(
            np.append(sample.truth.outline.absorbing, False)[part.target], np.inf, part.exit
        )
        at_risk = part.exit > sample.since[part.person]
        if during is not None:
            at_risk &= np.isin(
                part.state, [state_code(states, s, "during") for s in several(during)]
            )
        rows = np.flatnonzero(at_risk)
        for rank, some in grouped(ranks(part.person[rows])):
            stay = rows[some]
            who = part.person[stay]
            zero = sample.since[who]
            begins = np.maximum(part.entry[stay], zero)
            subset = sample.subset(who, part.state[stay], begins, rank)
            subset.origin = zero
            left = zero + fires(law, subset, begins - zero)
            until[who] = np.where(left < ends[stay], np.minimum(left, until[who]), until[who])
        return replace(sample, until=until)

    return Step("dropout", run)


def _time_of(time: Any, clock: str, place: str) -> Any:
    one_of("clock", clock, CLOCKS)
    if isinstance(time, Timing) or is_distribution(time):
        law = step_law(time, place)

        def reading(sample: Sample) -> Array:
            return sample.evaluate(lambda subset, _: fires(law, subset, 0.0))

    else:
        value = step_value(time, "time", DURATION)

        def reading(sample: Sample) -> Array:
            return sample.evaluate(value)

    return lambda sample: zero_of(clock, sample) + reading(sample)
