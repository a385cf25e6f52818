"""Who is at risk in one state on a chosen clock, and the Nelson–Aalen estimate from that."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Codes, Index, Mask, Times, pick
from gemspy._basics.checks import one_of
from gemspy._basics.states import NONE
from gemspy._basics.times import latest, merge_near_ties, tidy
from gemspy._histories.parts import Part
from gemspy._model.timers import CLOCKS
from gemspy._people.block import Baseline
from gemspy._people.detached import detached_people
from gemspy._results.estimates import Estimates, Z

#: If less than this share of a risk set's weight is left, that is rounding and nobody is left.
_EMPTY_SHARE = 1e-12


def birth_times(part: Part, place: str) -> Times:
    """The time at which each person's age was 0. An error about the ages names `place`."""
    people = detached_people(
        np.arange(part.n),
        place,
        baseline=Baseline(part.baseline),
        start=part.start,
        first=part.first,
    )
    return people.birth()


def states_with_repeated_stays(parts: Iterable[Part]) -> set[int]:
    """The states in which somebody is at risk in two stays, so that errors must be clustered.

    Returning after a gap in follow-up begins no stay, and neither does being censored on arrival.
    """
    states: set[int] = set()
    for part in map(Part.in_order, parts):
        state_and_person = part.state.astype(np.intp) * part.n + part.person
        begins_stay = (part.target != NONE) | (part.exit > latest(part.entry))
        differs_from_above = state_and_person[1:] != state_and_person[:-1]
        begins_stay[1:] &= differs_from_above | (part.target[:-1] != NONE)
        repeated = np.flatnonzero(np.bincount(state_and_person[begins_stay]) > 1)
        states.update(np.unique(repeated // part.n).tolist())
    return states


@dataclass(frozen=True)
class RiskIntervals:
    """The stays in one state as counting-process data: intervals on one clock, with their ends.

    Each array has an element for each stay. A mask ``ended`` picks the stays whose end is the
    event of interest, and the others count as censored.
    """

    person: Array
    #: What the clock showed at entry and at exit.
    since: Times
    until: Times
    #: The next state, or `NONE` if the stay was censored.
    target: Codes
    weight: Array
    #: Whether the row's first instant is left out: an earlier row already puts the person at risk
    #: then, or they are censored on arrival, and so are like others who arrive at that time.
    skips_first_instant: Mask | bool = False

    @classmethod
    def of(cls, part: Part, state: int, clock: str) -> RiskIntervals:
        """A part's stays in one state, on the clock ``"forward"``, ``"reset"`` or ``"age"``."""
        one_of("clock", clock, CLOCKS)
        rows = np.flatnonzero(part.state == state)
        person = part.person[rows]
        if clock == "forward":
            origin = np.zeros(len(rows))
        elif clock == "reset":
            origin = part.entered()[rows]
        else:
            origin = birth_times(part, "the age clock")[person]
        weight = np.ones(len(rows)) if part.weight is None else pick(part.weight, person)
        since, until = _on_clock(part.entry[rows], part.exit[rows], origin)
        target = part.target[rows]

        order = np.argsort(person, kind="stable")
        previous = order[:-1]
        current = order[1:]
        continues = np.zeros(len(rows), bool)
        same_person = person[previous] == person[current]
        continues[current] = same_person & (until[previous] == since[current])
        if clock == "reset":  # A new stay has a clock of its own.
            continues[current] &= (target[previous] == NONE) & (origin[previous] == origin[current])
        is_continued = np.zeros(len(rows), bool)
        is_continued[previous] = continues[current]
        lost_on_arrival = (since == until) & (since > 0) & (target == NONE) & ~is_continued
        return cls(person, since, until, target, weight, continues | lost_on_arrival)

    def at_risk(self, times: Times, weights: Array) -> Array:
        """The sum of `weights` over the risk set at each time. Their first axis is the stays."""

        def summed_before(edges: Array) -> Array:
            order = np.argsort(edges)
            totals = np.cumsum(weights[order], axis=0)
            totals = np.concatenate([np.zeros((1, *weights.shape[1:])), totals])
            return np.asarray(totals[np.searchsorted(edges[order], times)])

        return np.asarray(summed_before(self.at_risk_after()) - summed_before(self.until))

    def at_risk_after(self) -> Times:
        """The time after which each stay is at risk, up to and including its end.

        Its first instant counts only if that is 0 or it has no other, and then once for a person.
        So a stay of no length may be at risk at no time, though its move counts.
        """
        first_instant_counts = (self.since == 0) | (self.since == self.until)
        first_instant_counts &= np.logical_not(self.skips_first_instant)
        return np.where(first_instant_counts, np.nextafter(self.since, -1), self.since)

    def risk_table(self, ended: Mask) -> tuple[Times, Array, Array]:
        """The distinct event times, with the weighted number of events and at risk at each."""
        times, step = np.unique(self.until[ended], return_inverse=True)
        events = np.bincount(step, self.weight[ended], len(times))
        # Sums of weights are rounded, and only repeated moves can outnumber those at risk.
        ever_at_risk = self.at_risk_after() < self.until
        least_at_risk = np.bincount(step, (self.weight * ever_at_risk)[ended], len(times))
        return times, events, np.maximum(self.at_risk(times, self.weight), least_at_risk)

    def variance(self, ended: Mask, *, clustered: bool, survival: bool = False) -> Array:
        """The variance of the Nelson–Aalen estimate at each time of `risk_table`.

        With `survival`, it is that of the logarithm of the Kaplan–Meier estimate. The two are
        Aalen's and Greenwood's or, if `clustered`, the infinitesimal jackknife over people, as
        with ``robust=TRUE`` in R's ``survival::survfit``.
        """
        times, events, at_risk = self.risk_table(ended)
        divisor = at_risk - events if survival else at_risk
        # How far one more event at each time would move the estimate.
        per_event = np.divide(
            1, divisor, out=np.zeros(len(times)), where=divisor > _EMPTY_SHARE * at_risk
        )
        step = np.searchsorted(times, self.until[ended])
        if not clustered:
            return np.cumsum(np.bincount(step, self.weight[ended] ** 2) * per_event / at_risk)
        compensator = np.append(0, np.cumsum(per_event * events / at_risk))
        return self._summed_squared_influences(ended, times, per_event[step], compensator)

    def _summed_squared_influences(
        self, ended: Mask, times: Times, event_effect: Array, compensator: Array
    ) -> Array:
        """The sum over people of their squared influence on an estimate, at each event time.

        A person's influence is the `event_effect` of their own events, less the growth of
        `compensator` while they are at risk. That is ``a - b × compensator``, where ``a`` and ``b``
        change only as their stays open and close. So the sum of squares needs only running sums of
        ``a²``, ``ab`` and ``b²``, and no table of people by times.
        """
        opens = np.searchsorted(times, self.at_risk_after(), "right")
        closes = np.searchsorted(times, self.until, "right")
        # The changes in a and b: first at each stay's opening, and then at its closing.
        b_change = np.append(self.weight, -self.weight)
        a_change = b_change * compensator[np.append(opens, closes)]
        a_change[len(opens) :][ended] += self.weight[ended] * event_effect
        person = np.tile(self.person, 2).astype(np.intp)
        step = np.append(opens, closes - ended)

        order = np.argsort(person * len(compensator) + step)
        person = person[order]
        step = step[order]
        a_change = a_change[order]
        b_change = b_change[order]
        a_before = _sum_of_earlier_rows(a_change, person)
        b_before = _sum_of_earlier_rows(b_change, person)

        def running_sum(changes: Array) -> Array:
            return np.cumsum(np.bincount(step, changes, len(compensator)))[:-1]

        sum_aa = running_sum(a_change * (2 * a_before + a_change))
        sum_ab = running_sum(a_change * b_before + b_change * (a_before + a_change))
        sum_bb = running_sum(b_change * (2 * b_before + b_change))
        squares = sum_aa - 2 * compensator[1:] * sum_ab + compensator[1:] ** 2 * sum_bb
        return np.asarray(np.maximum(squares, 0))

    def nelson_aalen(
        self, target: int, times: Times, interval: str, *, clustered: bool = False
    ) -> Estimates:
        """The cumulative hazard of the move to `target`, with normal limits on the log scale."""
        ended = self.target == target
        event_times, events, at_risk = self.risk_table(ended)
        steps_taken = np.searchsorted(event_times, latest(times), "right")
        hazard = np.append(0, np.cumsum(events / at_risk))[steps_taken]
        variance = np.append(0, self.variance(ended, clustered=clustered))[steps_taken]
        se = np.sqrt(variance)
        factor = np.exp(Z * se / np.where(hazard > 0, hazard, 1))
        return Estimates(hazard, se, hazard / factor, hazard * factor, interval)


def _sum_of_earlier_rows(values: Array, person: Index) -> Array:
    """For each row, the sum of the values in the same person's rows above it."""
    return np.asarray(pd.Series(values).groupby(person).cumsum().to_numpy() - values)


def _on_clock(entries: Times, exits: Times, origin: Times) -> list[Times]:
    """Entries and exits as times since each row's origin, equal where only rounding parts them."""
    readings = merge_near_ties(
        np.asarray(tidy(entries - origin, origin)), np.asarray(tidy(exits - origin, origin))
    )
    if not origin.any():
        return readings
    # A short reading is a difference of long times, and has all their rounding.
    values, position = np.unique(np.concatenate(readings), return_inverse=True)
    rounding = np.zeros(len(values))
    np.maximum.at(rounding, position, np.tile(2 * np.spacing(np.abs(origin)), 2))
    is_distinct = np.append(True, np.diff(values) > rounding[1:] + rounding[:-1])
    merged_values = values[is_distinct][np.cumsum(is_distinct) - 1]
    return np.split(merged_values[position], 2)
