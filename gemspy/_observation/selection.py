"""Steps that decide who is in a study, and from when to when."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeAlias, TypeVar

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Times, Value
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
from gemspy._observation.sample import StudySample, positions_by_code, rank_within_person
from gemspy._observation.step import (
    CLOCKS,
    Step,
    bernoulli,
    clock_origin,
    firing_time,
    state_codes_of,
    step_law,
    step_value,
    study_step,
    uniform_draw,
)
from gemspy._people.block import CLOCK_INPUTS
from gemspy._people.subset import Subset

_Stratum = TypeVar("_Stratum", bound=Label)
#: How a stratum is sampled: by each person's probability, or by an exact number of people.
_Allocation: TypeAlias = Argument | int
#: Numbers of people, by the state that they enter or a tuple of such states.
EventCounts: TypeAlias = Mapping[str, int] | Mapping[State | tuple[State, ...], int]
#: Stands for an entry that never comes, where a finite time is needed.
_NEVER = 1e300


@study_step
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

    Notes
    -----
    With `n` this is simple random sampling without replacement, within each stratum. With
    `probability`, people are invited independently of each other.

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(200, to=10, seed=1)
    >>> seen = cohort.observe(gp.study.invite(50))
    >>> seen.size, seen.weights.unique().tolist()
    (50, [4.0])
    """
    given = probability if n is None else n
    both = n is not None and probability is not None
    if given is None or both or (isinstance(given, Mapping) and by is None):
        raise GemspyError("invite takes either n or probability, and with a dict also by=.")

    def checked(value: Given) -> _Allocation:
        if n is None:
            return step_value(value, "probability of invitation", PROBABILITY)
        # A stratum may be left out, but the sample as a whole needs somebody.
        return whole_number("n", value, 1 if by is None else 0)

    allocation: _Allocation | dict[Label, _Allocation]
    if isinstance(given, Mapping):
        allocation = {level: checked(value) for level, value in given.items()}
    else:
        allocation = checked(given)

    def run(sample: StudySample) -> StudySample:
        levels, strata = group_codes(replace(sample.part, baseline=sample.baseline), by)
        by_level = allocation if isinstance(allocation, dict) else dict.fromkeys(levels, allocation)
        if unmatched := set(by_level).symmetric_difference(levels):
            level = unmatched.pop()
            known = by_level if level in levels else levels
            raise unknown(f"value of {by}", level, known, "invite, which must list each")
        invited, inclusion_probability = _stratified_sample(sample, strata, levels, by_level, by)
        sample = sample.keep(invited)
        if not weights:
            return sample
        earlier_weight = 1.0 if sample.weight is None else sample.weight
        return replace(sample, weight=earlier_weight / inclusion_probability[invited])

    return Step("invite", run)


def _stratified_sample(
    sample: StudySample,
    strata: Index,
    levels: list[Label],
    allocations: Mapping[Label, _Allocation],
    by: str | None,
) -> tuple[Mask, Array]:
    """Who is invited, and each person's inclusion probability.

    `strata` has each person's position among the `levels` of the column `by`.
    """
    uniforms = uniform_draw(sample.subset())
    invited = np.zeros(sample.n, bool)
    probability = np.zeros(sample.n)
    for stratum, people in positions_by_code(strata):
        allocation = allocations[levels[stratum]]
        if isinstance(allocation, Argument):
            with np.errstate(all="ignore"):
                probability[people] = allocation(sample.subset(people), sample.since[people])
            invited[people] = uniforms[people] < probability[people]
            continue
        if allocation > len(people):
            among = "" if by is None else f" with {by} = {levels[stratum]!r}"
            raise GemspyError(
                f"invite asks for {allocation:,} people{among}; there are {len(people):,}."
            )
        smallest = np.argpartition(uniforms[people], allocation - 1)[:allocation]
        invited[people[smallest]] = True
        probability[people] = allocation / len(people)
    return invited, probability


@study_step
def eligible(who: str | UserFunction) -> Step:
    """Keep the people who meet a criterion.

    Parameters
    ----------
    who : str or function
        A baseline column, or a function, that gives a truth value.

    Examples
    --------
    >>> import gemspy as gp
    >>> ages = {"age": [40, 50, 60, 70]}
    >>> cohort = gp.models.illness_death().simulate(4, to=10, seed=1, baseline=ages)
    >>> cohort.observe(gp.study.eligible(lambda bl: bl["age"] >= 60)).size
    2
    """
    criterion = step_value(who, "criterion", PROBABILITY)

    def run(sample: StudySample) -> StudySample:
        met = sample.evaluate(criterion)
        if np.any(met % 1):
            raise GemspyError("eligible needs truth values. For a chance, use participate.")
        return sample.keep(met == 1)

    return Step("eligible", run)


@study_step
def participate(probability: Given) -> Step:
    """Keep the people who agree to take part. No weight makes up for the others.

    Parameters
    ----------
    probability : float, str or function
        Each person's chance of taking part.

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(200, to=10, seed=1)
    >>> cohort.observe(gp.study.participate(0.7)).flow["people"].to_dict()
    {'cohort': 200, 'participate': 135}
    """
    agrees = bernoulli(step_value(probability, "probability of taking part", PROBABILITY))
    return Step("participate", lambda sample: sample.keep(sample.evaluate(agrees)))


@study_step
def enter(time: Given | GivenTiming, *, clock: str = "forward") -> Step:
    """Begin to follow people late. Those who are absorbed or lost by then are never seen.

    The recorded ``age`` becomes the age at entry.

    Parameters
    ----------
    time : float, str, function or timing law
        When. Whoever is already past that time enters at once.
    clock : {"forward", "entry", "age"}, default "forward"
        Whether that is a time since 0, a time since the person's entry so far, or an age.

    Notes
    -----
    This is delayed entry, or left truncation. The estimators allow for it in their risk sets.

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(200, to=10, seed=1)
    >>> seen = cohort.observe(gp.study.enter(3))
    >>> seen.size, float(seen.stays["entry"].min())
    (162, 3.0)
    """
    entry_time = _time_function(time, clock, "enter")

    def run(sample: StudySample) -> StudySample:
        if sample.records is not None:
            raise GemspyError("List enter before visits and misclassify.")
        since = np.maximum(entry_time(sample), sample.since)
        baseline = dict(sample.baseline)
        age = matching("age", baseline)
        if age in baseline and baseline[age].dtype.kind in "iuf":
            baseline[age] = baseline[age] + (since - sample.since)
        absorbing = sample.truth.outline.absorbing
        states = sample.part.state_at(np.minimum(since, _NEVER), absorbing)
        # The extra True is for `NONE`, the state of those who are not under observation.
        absorbed_or_lost = np.append(absorbing, True)[states]
        enters = ~absorbed_or_lost & (since < earliest(sample.until))
        return replace(sample, since=since, baseline=baseline).keep(enters)

    return Step("enter", run)


@study_step
def censor(
    time: Given | None = None, *, clock: str = "forward", events: EventCounts | None = None
) -> Step:
    """End follow-up at a set time, or at a number of events. A move at exactly that time is seen.

    Parameters
    ----------
    time : float, str or function, optional
        When. Whoever would enter later is never seen.
    clock : {"forward", "entry", "age"}, default "forward"
        Whether that is a time since 0, a time since the person's entry, or an age.
    events : dict, optional
        Such as ``{"dead": 300}``: everybody's follow-up ends when so many people have been seen to
        enter that state, or any in a tuple of states. List other losses before this step. With
        several counts, or with `time`, whichever comes first ends it.

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(200, to=10, seed=1)
    >>> cohort.observe(gp.study.censor(4)).follow_up
    4.0
    """
    if time is None and not events:
        raise GemspyError('censor needs a time, or events= such as {"dead": 300}.')
    censoring_time = _time_function(np.inf if time is None else time, clock, "censor")
    counts = {states: whole_number("events", count) for states, count in (events or {}).items()}

    def run(sample: StudySample) -> StudySample:
        until = np.minimum(censoring_time(sample), sample.until)
        if counts:
            cut_off = min(_time_of_count(sample, until, *target) for target in counts.items())
            if cut_off == np.inf and time is None:
                raise GemspyError(
                    f"The study never sees events={counts!r}. Follow more people or for longer, "
                    "or give censor a latest time as well."
                )
            until = np.minimum(until, cut_off)
        has_entered = latest(until) >= sample.since
        return replace(sample, until=np.maximum(until, sample.since)).keep(has_entered)

    return Step("censor", run)


def _time_of_count(
    sample: StudySample, until: Times, states: OneOrMore[State], count: int
) -> float:
    """When so many people have been seen to enter any of some states; infinity if never."""
    if sample.records is not None:
        raise GemspyError("List censor(events=) before visits and misclassify.")
    part = sample.part
    enters = np.isin(part.target, state_codes_of(states, sample, "events"))
    after_entry = (part.exit > latest(sample.since)[part.person]) | (sample.since == part.start)[
        part.person
    ]
    is_seen = enters & after_entry & (part.exit <= latest(until)[part.person])
    first_entry = np.full(sample.n, np.inf)
    np.minimum.at(first_entry, part.person[is_seen], part.exit[is_seen])
    return float(np.sort(first_entry)[count - 1]) if count <= sample.n else np.inf


@study_step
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

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(200, to=10, seed=1)
    >>> stays = cohort.observe(gp.study.dropout(gp.Exponential(rate=0.1))).stays
    >>> lost = stays["next"].isna() & (stays["exit"] < 10)
    >>> int(lost.sum())
    85
    """
    law = step_law(timing, "dropout")
    if hazard_ratio is not None:
        ratio = ratio_argument(hazard_ratio)
        varies_with_time = bool(ratio.inputs() & CLOCK_INPUTS)
        law = step_law(with_ratio(law, ratio, varies_with_time, "dropout"), "dropout")

    def run(sample: StudySample) -> StudySample:
        part = sample.part
        until = sample.until.copy()
        # The clock runs on after a death, or the dead would be easier to find than the living.
        absorbs = np.append(sample.truth.outline.absorbing, False)[part.target]
        at_risk_until = np.where(absorbs, np.inf, part.exit)
        at_risk = part.exit > sample.since[part.person]
        if during is not None:
            at_risk &= np.isin(part.state, state_codes_of(during, sample, "during"))
        rows = np.flatnonzero(at_risk)
        # Each stay draws a time of its own: first everybody's first stay, then their second.
        for rank, positions in positions_by_code(rank_within_person(part.person[rows])):
            stays = rows[positions]
            people = part.person[stays]
            origin = sample.since[people]
            at_risk_from = np.maximum(part.entry[stays], origin)
            subset = sample.subset(people, part.state[stays], at_risk_from, rank)
            subset.origin = origin
            lost_at = tidy(origin + firing_time(law, subset, at_risk_from - origin), origin)
            within_stay = lost_at < at_risk_until[stays]
            until[people] = np.where(within_stay, np.minimum(lost_at, until[people]), until[people])
        return replace(sample, until=until)

    return Step("dropout", run)


def _time_function(
    time: Given | GivenTiming, clock: str, place: str
) -> Callable[[StudySample], Times]:
    """From a step's ``time`` and ``clock``, a function that gives each person's time since 0."""
    one_of("clock", clock, CLOCKS)
    reading = _clock_reading(time, place)

    def time_since_zero(sample: StudySample) -> Times:
        origin = clock_origin(clock, sample)
        return np.asarray(tidy(origin + sample.evaluate(reading), origin))

    return time_since_zero


def _clock_reading(time: object, place: str) -> Callable[[Subset, Times], Value]:
    """A step's ``time`` as a function of people: a draw from a law, or a value that is given."""
    if isinstance(time, Timing) or is_distribution(time):
        law = step_law(time, place)
        return lambda subset, _: firing_time(law, subset, 0.0)
    return step_value(time, "time", DURATION)
