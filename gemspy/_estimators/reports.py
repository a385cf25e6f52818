"""Person-time, incidence rates and prevalence, by bands of time or age."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from gemspy._basics.arrays import Array, Index, Mask, Times, Value, count_below, pick
from gemspy._basics.checks import GemspyError, as_numbers, is_number, one_of, unknown
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import Numbers, OneOrMore, State
from gemspy._basics.states import NONE, several, state_code
from gemspy._basics.times import earliest, latest, slack
from gemspy._engine.observer import Observer
from gemspy._engine.replay import replay
from gemspy._estimators.hazards import births
from gemspy._estimators.tally import Estimator, TableEstimator, estimate_table
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._histories.table import HistoryTable
from gemspy._model.timers import Timer
from gemspy._people.block import Block
from gemspy._results.estimates import Estimates, Z, across_draws, by_person, wilson

#: A state, a pair of states or the name of a timer; or a list of those.
GivenEvents: TypeAlias = State | Sequence[State | tuple[State, State]]


@dataclass(frozen=True)
class Bands:
    """Periods of time or age, each from one edge up to but not including the next."""

    edges: Array
    clock: str
    outline: Outline

    @classmethod
    def of(cls, outline: Outline, bands: Numbers | None, clock: str) -> Bands:
        """Check the arguments ``bands`` and ``clock``."""
        edges = np.array([0, np.inf]) if bands is None else as_numbers("bands", bands)
        if edges.ndim != 1 or len(edges) < 2 or not np.all(np.diff(edges) > 0):
            raise GemspyError(f"bands must be two or more increasing edges; got {bands!r:.60}.")
        if (
            one_of("clock", clock, ["forward", "age"]) == "forward"
            and edges[-2] > outline.follow_up
        ):
            raise GemspyError(f"The last band begins past the horizon to={outline.follow_up:g}.")
        return cls(edges, clock, outline)

    @property
    def index(self) -> pd.Index:
        """The bands as labels."""
        return pd.IntervalIndex.from_breaks(
            self.edges, closed="left", name=self.clock.replace("forward", "time")
        )

    def zero(self, part: Part) -> Value:
        """The time at which each person's clock shows 0."""
        return 0.0 if self.clock == "forward" else births(part, 'clock="age"')

    def of_moves(self, readings: Times, times: Times) -> Index:
        """The band of each move, from 1; 0 and the last number lie outside.

        A move at the horizon closes its band, as no time follows it; so does that of a cycle.
        """
        closing = (times >= earliest(self.outline.follow_up)) | self.outline.cycles
        margin = slack(readings, times - readings)
        return count_below(self.edges, readings + np.where(closing, -margin, margin) + 1e-300)

    def times_in(self, part: Part, states: Index) -> Iterator[tuple[Index, Times]]:
        """For each band, the people of the stays in these states, and each stay's time in it."""
        wanted = np.isin(np.arange(len(self.outline.states)), states)
        rows = np.flatnonzero(wanted[part.state])
        person, since, until = part.person[rows], part.entry[rows], part.exit[rows]
        if (wanted & self.outline.absorbing).any():
            if not self.outline.complete:
                raise GemspyError("With censoring, the time in an absorbing state is not known.")
            resting, state, arrived = part.rests(self.outline.absorbing)
            person = np.append(person, resting[wanted[state]])
            since = np.append(since, arrived[wanted[state]])
            until = np.append(until, np.full(len(since) - len(until), self.outline.follow_up))
        if self.edges[-1] == np.inf and np.isinf(until).any():
            raise GemspyError("Some people stay for ever, so give bands a finite last edge.")
        zero = pick(self.zero(part), person)
        person, since, until = person.astype(np.intp), since - zero, until - zero
        margin = slack(zero)
        for low, high in zip(self.edges, self.edges[1:], strict=False):
            lengths = np.minimum(until, high)
            lengths -= np.maximum(since, low)
            # A stay that only touches the band, but for rounding, has no time in it.
            lengths[(until <= latest(low) + margin) | (since >= earliest(high) - margin)] = 0
            if self.outline.weighted:
                lengths *= part.relative_weights[person]
            yield person, lengths

    def by_draw(self, part: Part, values: Array, person: Index | slice = slice(None)) -> Array:
        """The sum of values within each parameter draw."""
        if part.group is None:
            return np.array([values.sum()])
        return np.bincount(part.group[person], values, self.outline.draws or 1)


def _codes(outline: Outline, states: OneOrMore[State] | None, name: str) -> Index:
    if states is None:
        return np.flatnonzero(~outline.absorbing)
    return np.array([state_code(outline.states, state, name) for state in several(states)], np.intp)


def person_time(
    self: Front[HistoryTable],
    bands: Numbers | None = None,
    *,
    clock: str = "forward",
    by: str | None = None,
) -> pd.DataFrame:
    """The total time that was seen in each state that is not absorbing, bands by states.

    The arguments are those of `incidence_rates`.
    """
    histories = unwrap(self)
    return estimate_table(histories, person_time_estimator(histories.outline, bands, clock), by)


def person_time_estimator(outline: Outline, bands: Numbers | None, clock: str) -> TableEstimator:
    """The estimator of the total time in each living state."""
    periods, living = Bands.of(outline, bands, clock), np.flatnonzero(~outline.absorbing)

    def count(part: Part) -> Array:
        totals = [
            [t.sum() for _, t in periods.times_in(part, np.array([state]))] for state in living
        ]
        return np.reshape(totals, (len(living), len(periods.edges) - 1)).T

    columns = pd.Index([outline.states[state] for state in living], name="state")
    return Estimator(count, lambda totals: pd.DataFrame(totals, periods.index, columns))


class _Firings(Observer):
    def __init__(self, block: Block, timers: set[int], at_risk: Index) -> None:
        super().__init__(block)
        self.timers, self.at_risk = timers, at_risk
        self.seen: list[tuple[Index, Times]] = [(np.empty(0, np.intp), np.empty(0))]

    def firing(self, timer: Timer, index: Index, now: Value) -> None:
        if timer.code in self.timers:
            counts = np.isin(self.block.past.state()[index], self.at_risk)
            self.seen.append((index[counts], np.broadcast_to(now, len(index))[counts]))


def incidence_rates(
    self: Front[HistoryTable],
    event: GivenEvents,
    bands: Numbers | None = None,
    *,
    at_risk: OneOrMore[State] | None = None,
    clock: str = "forward",
    per: float = 1.0,
    by: str | None = None,
) -> pd.DataFrame:
    """Events per person-time, with exact Poisson intervals.

    If somebody has the event more than once, the errors are clustered by person.

    Parameters
    ----------
    event : state, (from, to), name of a timer, or a list of those
        What to count. A state stands for every entry to it.
    bands : sequence of float, optional
        The edges of bands, each of which holds its first edge. By default there is one band.
    at_risk : state or list of states, optional
        Whose time and events count; by default the states in which the event can happen.
    clock : {"forward", "age"}, default "forward"
        Whether the bands divide the time since 0, or the age.
    per : float, default 1
        The amount of person-time, such as 100,000.
    by : str, optional
        A baseline column.

    Returns
    -------
    DataFrame
        A table of estimates by band, with ``events`` and ``person_time``. A band without
        person-time has NaN.
    """
    histories = unwrap(self)
    estimator = incidence_rates_estimator(histories.outline, event, bands, at_risk, clock, per)
    return estimate_table(histories, estimator, by)


def incidence_rates_estimator(
    outline: Outline,
    event: GivenEvents,
    bands: Numbers | None,
    at_risk: OneOrMore[State] | None,
    clock: str,
    per: float,
) -> TableEstimator:
    """The estimator of events per person-time."""
    periods, count = Bands.of(outline, bands, clock), len(outline.states)
    if not (is_number(per) and 0 < per < np.inf):
        raise GemspyError(f"per must be a positive amount of person-time; got {per!r}.")
    pairs, timers = _counted(outline, event)
    sources = {i for i, _, timer in outline.routes if timer in timers}
    sources |= {i for i, j, _ in outline.routes if j != NONE and pairs[i, j]}
    # Whether an action makes such a move from a state shows only in the histories.
    unsure = sorted({i for i, j in np.argwhere(pairs).tolist() if outline.can_move(i, j)} - sources)
    risk = _codes(outline, at_risk, "at_risk")
    if at_risk is None and (sources or unsure):
        risk = np.array(sorted(sources), int)
    elif at_risk is None:
        risk = np.flatnonzero(pairs.any(axis=1) & ~outline.absorbing)
    layers = [risk, *(np.array([state]) for state in unsure if at_risk is None)]
    # The last column is that of censored stays.
    moves = np.column_stack([pairs, np.zeros(count, bool)])
    unseen, targets = timers & outline.eventful, pairs.any(axis=0)
    once = outline.absorbing[targets].all() or (targets.sum() == 1 and not outline.recurrent)
    poisson = once and not timers and not outline.weighted

    def events_in(part: Part, risk: Index) -> tuple[Array, Index]:
        named = np.isin(part.event, list(timers - unseen)) if timers else False
        rows = np.flatnonzero(moves[part.state, part.target] | named)
        rows = rows[np.isin(part.state[rows], risk)]
        person, times = part.person[rows], part.exit[rows]
        if unseen:
            seen = replay(
                part, lambda block: _Firings(block, unseen, risk), "Counting an event"
            ).seen
            person, times = map(np.concatenate, zip((person, times), *seen, strict=True))
        return person, periods.of_moves(times - pick(periods.zero(part), person), times)

    def count_part(part: Part) -> Array:
        """Sums over people of the products of 1 and each layer's events and time, two at a time.

        They are by band and draw. The product of 1 with itself counts those with repeated events.
        """
        found = [events_in(part, some) for some in layers]
        size, bands = 1 + 2 * len(layers), len(periods.edges) - 1
        sums = np.zeros((size, size, bands, outline.draws or 1))
        people = np.concatenate([who[(band > 0) & (band <= bands)] for who, band in found])
        sums[0, 0, 0, 0] = np.count_nonzero(np.bincount(people) > 1)
        spent = zip(*(periods.times_in(part, some) for some in layers), strict=True)
        for number, stays in enumerate(spent):
            columns = []
            for k, ((person, band), (who, lengths)) in enumerate(zip(found, stays, strict=True)):
                if poisson:  # Plain totals will do, and are quicker.
                    sums[0, 1 + 2 * k, number] = periods.by_draw(part, band == number + 1, person)
                    sums[0, 2 + 2 * k, number] = periods.by_draw(part, lengths, who)
                    continue
                events = np.bincount(person[band == number + 1], minlength=part.n).astype(float)
                if outline.weighted:
                    events *= part.relative_weights
                columns += [events, np.bincount(who, lengths, part.n)]
            for i, column in enumerate(columns, 1):
                sums[0, i, number] = periods.by_draw(part, column)
                for j, other in enumerate(columns[:i], 1):
                    sums[i, j, number] = sums[j, i, number] = periods.by_draw(part, column * other)
        return sums

    def finish(sums: Array) -> pd.DataFrame:
        happens = np.append(True, sums[0, 3::2].any(axis=(1, 2)))
        top = 1 + 2 * np.flatnonzero(happens | (not len(risk) and happens.sum() == 1))
        bottom, clustered = top + 1, bool(sums[0, 0].any())
        products = (([0], top), ([0], bottom), (top, top), (top, bottom), (bottom, bottom))
        totals = np.array([sums[i][:, j].sum(axis=(0, 1)) for i, j in products])
        events, time = totals[:2].sum(axis=-1)
        with np.errstate(all="ignore"):
            unit, each = per / np.where(time > 0, time, np.nan), per / totals[1]
            variance = _scatter(totals) if clustered or outline.weighted else totals[0]
            if outline.draws:
                values = across_draws(events * unit, totals[0] * each, variance * each**2)
            else:
                # An event counts for what gives Poisson counts this variance.
                variance = variance[:, 0]
                worth = np.where(variance > 0, variance / events, 1)
                lower = np.where(events > 0, special.gammaincinv(events / worth, 0.025), 0) * worth
                upper = special.gammaincinv(events / worth + 1, 0.975) * worth
                se, interval = np.sqrt(variance) * unit, by_person(outline.interval, clustered)
                values = Estimates(events * unit, se, lower * unit, upper * unit, interval)
        counts = events if outline.weighted else events.astype(int)
        return values.table(periods.index).assign(events=counts, person_time=time)

    return Estimator(count_part, finish)


def _counted(outline: Outline, event: GivenEvents) -> tuple[Mask, set[int]]:
    """The pairs of states, and the timers, that an ``event`` argument stands for."""
    count = len(outline.states)
    pairs, timers = np.zeros((count, count), bool), set()
    entered = []
    for one in event if isinstance(event, list) else [event]:
        if isinstance(one, tuple) and len(one) == 2:
            pairs[tuple(state_code(outline.states, state, "event") for state in one)] = True
        elif isinstance(one, str) and one in outline.events and one not in outline.states:
            timers.add(outline.events.index(one))
            outline.check_recorded(outline.events.index(one))
        elif isinstance(one, str) and one not in outline.states:
            raise unknown("state or event", one, [*outline.states, *outline.events], "event")
        else:
            entered.append(state_code(outline.states, one, "event"))
    # Moves among the listed states are not entries to them.
    pairs[np.ix_(np.setdiff1d(np.arange(count), entered), np.array(entered, int))] = True
    return pairs, timers


def prevalence(
    self: Front[HistoryTable],
    states: OneOrMore[State],
    bands: Numbers | None = None,
    *,
    among: OneOrMore[State] | None = None,
    clock: str = "forward",
    by: str | None = None,
) -> pd.DataFrame:
    """The share of person-time that is spent in some states: prevalence, averaged over a band.

    Parameters
    ----------
    states : state or list of states
        Those of the cases.
    among : state or list of states, optional
        The other states of the denominator; by default all that are not absorbing.
    bands, clock, by
        As for `incidence_rates`.

    Returns
    -------
    DataFrame
        A table of estimates by band, with the denominator's ``person_time``.
    """
    histories = unwrap(self)
    estimator = prevalence_estimator(histories.outline, states, bands, among, clock)
    return estimate_table(histories, estimator, by)


def prevalence_estimator(
    outline: Outline,
    states: OneOrMore[State],
    bands: Numbers | None,
    among: OneOrMore[State] | None,
    clock: str,
) -> TableEstimator:
    """The estimator of the share of person-time that is spent in some states."""
    periods, cases = Bands.of(outline, bands, clock), _codes(outline, states, "states")
    everybody = np.union1d(_codes(outline, among, "among"), cases)

    def count(part: Part) -> Array:
        totals = [
            ratio_sums(periods, part, *(np.bincount(who, t, part.n) for who, t in times))
            for times in zip(*(periods.times_in(part, s) for s in (cases, everybody)), strict=True)
        ]
        return np.swapaxes(totals, 0, 1)

    def finish(totals: Array) -> pd.DataFrame:
        table = of_ratios(totals, outline).table(periods.index)
        return table.assign(person_time=totals[1].sum(axis=-1))

    return Estimator(count, finish)


def ratio_sums(periods: Bands, part: Part, top: Array, bottom: Array) -> Array:
    """What `of_ratios` needs of each person's numerator and denominator."""
    terms = (top, bottom, top * top, top * bottom, bottom * bottom)
    return np.array([periods.by_draw(part, term) for term in terms])


def _scatter(totals: Array) -> Array:
    """The sum of squares of people's numerators about the ratio times their denominators."""
    top, bottom, top2, cross, bottom2 = totals
    each = top / bottom
    return np.asarray(np.maximum(top2 - 2 * each * cross + each**2 * bottom2, 0))


def of_ratios(totals: Array, outline: Outline, *, shares: bool = True) -> Estimates:
    """Ratios of sums, with the error that comes from people being independent."""
    top, bottom, *_, bottom2 = totals
    with np.errstate(all="ignore"):
        each = top / bottom
        noise = _scatter(totals) / bottom**2
        if outline.draws:
            return across_draws(top.sum(axis=-1) / bottom.sum(axis=-1), each, noise)
        if not shares:
            mean, se = each[..., 0], np.sqrt(noise[..., 0])
            return Estimates(mean, se, mean - Z * se, mean + Z * se, outline.interval)
        worth = np.where(noise > 1e-18, each * (1 - each) / noise, bottom**2 / bottom2)[..., 0]
    return Estimates(
        each[..., 0], np.sqrt(noise[..., 0]), *wilson(each[..., 0], worth), outline.interval
    )
