"""Person-time, incidence rates and prevalence, by bands of time or age."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from gemspy._analysis.estimators.hazards import births
from gemspy._analysis.frame import Frame
from gemspy._analysis.tally import Estimator
from gemspy._core.arrays import Array, Value, count_below, pick
from gemspy._core.checks import GemspyError, as_numbers, is_number, one_of, unknown
from gemspy._core.estimates import Estimates, Z, across_draws, wilson
from gemspy._core.parts import Part
from gemspy._core.scope import World
from gemspy._core.states import NONE, several, state_code
from gemspy._core.times import (
    earliest,
    slack,
)
from gemspy._engine.observer import Observer
from gemspy._engine.replay import replay
from gemspy._model.timers import Timer


@dataclass(frozen=True)
class Bands:
    """Periods of time or age, each from one edge up to but not including the next."""

    edges: Array
    clock: str
    frame: Frame

    @classmethod
    def of(cls, frame: Frame, bands: Any, clock: str) -> "Bands":
        """Check the arguments ``bands`` and ``clock``."""
        edges = np.array([0, np.inf]) if bands is None else as_numbers("bands", bands)
        if edges.ndim != 1 or len(edges) < 2 or not np.all(np.diff(edges) > 0):
            raise GemspyError(f"bands must be two or more increasing edges; got {bands!r:.60}.")
        if one_of("clock", clock, ["forward", "age"]) == "forward" and edges[-2] > frame.follow_up:
            raise GemspyError(f"The last band begins past the horizon to={frame.follow_up:g}.")
        return cls(edges, clock, frame)

    @property
    def index(self) -> "pd.Index[Any]":
        """The bands as labels."""
        return pd.IntervalIndex.from_breaks(
            self.edges, closed="left", name=self.clock.replace("forward", "time")
        )

    def zero(self, part: Part) -> Value:
        """The time at which each person's clock shows 0."""
        return 0.0 if self.clock == "forward" else births(part, 'clock="age"')

    def of_moves(self, readings: Array, times: Array) -> Array:
        """The band of each move, from 1; 0 and the last number lie outside.

        A move at the horizon closes its band, as no time follows it; so does that of a cycle.
        """
        closing = (times >= earliest(self.frame.follow_up)) | self.frame.cycles
        margin = slack(readings, times - readings)
        return count_below(self.edges, readings + np.where(closing, -margin, margin) + 1e-300)

    def times_in(self, part: Part, states: Array) -> Iterator[tuple[Array, Array]]:
        """For each band, the people of the stays in these states, and each stay's time in it."""
        wanted = np.isin(np.arange(len(self.frame.states)), states)
        rows = np.flatnonzero(wanted[part.state])
        person, since, until = part.person[rows], part.entry[rows], part.exit[rows]
        if (wanted & self.frame.absorbing).any():
            if not self.frame.complete:
                raise GemspyError("With censoring, the time in an absorbing state is not known.")
            resting, state, arrived = part.rests(self.frame.absorbing)
            person, since = (
                np.append(person, resting[wanted[state]]),
                np.append(since, arrived[wanted[state]]),
            )
            until = np.append(until, np.full(len(since) - len(until), self.frame.follow_up))
        if self.edges[-1] == np.inf and np.isinf(until).any():
            raise GemspyError("Some people stay for ever, so give bands a finite last edge.")
        zero = pick(self.zero(part), person)
        person, since, until = person.astype(np.intp), since - zero, until - zero
        for low, high in zip(self.edges, self.edges[1:], strict=False):
            lengths = np.minimum(until, high)
            lengths -= np.maximum(since, low)
            np.maximum(lengths, 0, out=lengths)
            yield (
                person,
                lengths * part.relative_weights[person] if self.frame.weighted else lengths,
            )

    def by_draw(self, part: Part, values: Array, person: Value = slice(None)) -> Array:
        """The sum of values within each parameter draw."""
        if part.group is None:
            return np.array([values.sum()])
        return np.bincount(part.group[person], values, self.frame.draws or 1)


def _codes(frame: Frame, states: Any, name: str) -> Array:
    if states is None:
        return np.flatnonzero(~frame.absorbing)
    return np.array([state_code(frame.states, state, name) for state in several(states)], int)


def person_time(frame: Frame, bands: Any, clock: str) -> Estimator[pd.DataFrame]:
    """The estimator of the total time in each living state."""
    periods, living = Bands.of(frame, bands, clock), np.flatnonzero(~frame.absorbing)

    def count(part: Part) -> Array:
        totals = [
            [t.sum() for _, t in periods.times_in(part, np.array([state]))] for state in living
        ]
        return np.reshape(totals, (len(living), len(periods.edges) - 1)).T

    columns = pd.Index([frame.states[state] for state in living], name="state")
    return Estimator(count, lambda totals: pd.DataFrame(totals, periods.index, columns))


class _Firings(Observer):
    def __init__(self, world: World, timers: set[int], at_risk: Array) -> None:
        super().__init__(world)
        self.timers, self.at_risk = timers, at_risk
        self.seen: list[tuple[Array, Array]] = [(np.empty(0, np.intp), np.empty(0))]

    def firing(self, timer: Timer, index: Array, now: Value) -> None:
        if timer.code in self.timers:
            counts = np.isin(self.world.past.state()[index], self.at_risk)
            self.seen.append((index[counts], np.broadcast_to(now, len(index))[counts]))


def incidence_rates(
    frame: Frame, event: Any, bands: Any, at_risk: Any, clock: str, per: float
) -> Estimator[pd.DataFrame]:
    """The estimator of events per person-time."""
    periods, count = Bands.of(frame, bands, clock), len(frame.states)
    if not (is_number(per) and 0 < per < np.inf):
        raise GemspyError(f"per must be a positive amount of person-time; got {per!r}.")
    pairs, timers = _counted(frame, event)
    sources = {i for i, _, timer in frame.routes if timer in timers}
    sources |= {i for i, j, _ in frame.routes if j != NONE and pairs[i, j]}
    # Whether an action makes such a move from a state shows only in the histories.
    unsure = sorted({i for i, j in np.argwhere(pairs).tolist() if frame.can_move(i, j)} - sources)
    risk = _codes(frame, at_risk, "at_risk")
    if at_risk is None and (sources or unsure):
        risk = np.array(sorted(sources), int)
    elif at_risk is None:
        risk = np.flatnonzero(pairs.any(axis=1) & ~frame.absorbing)
    layers = [risk, *(np.array([state]) for state in unsure if at_risk is None)]
    # The last column is that of censored stays.
    moves = np.column_stack([pairs, np.zeros(count, bool)])
    unseen = timers & frame.eventful

    def count_in(part: Part, risk: Array) -> Array:
        named = np.isin(part.event, list(timers - unseen)) if timers else False
        rows = np.flatnonzero(moves[part.state, part.target] | named)
        rows = rows[np.isin(part.state[rows], risk)]
        person, times = part.person[rows], part.exit[rows]
        if unseen:
            seen = replay(
                part, lambda world: _Firings(world, unseen, risk), "Counting an event"
            ).seen
            person, times = map(np.concatenate, zip((person, times), *seen, strict=True))
        band = periods.of_moves(times - pick(periods.zero(part), person), times)
        if frame.weighted:
            return _weighted_rates(periods, part, risk, person, band)
        totals = [
            [periods.by_draw(part, band == number + 1, person), periods.by_draw(part, lengths, who)]
            for number, (who, lengths) in enumerate(periods.times_in(part, risk))
        ]
        return np.array(totals, dtype=float).swapaxes(0, 1)

    def finish(totals: Array) -> pd.DataFrame:
        happens = np.append(True, totals[1:, 0].any(axis=(1, 2)))
        totals = totals[happens | (not len(risk) and happens.sum() == 1)].sum(axis=0)
        events, time = totals[:2].sum(axis=-1)
        with np.errstate(all="ignore"):
            unit, each = per / np.where(time > 0, time, np.nan), per / totals[1]
            if frame.draws:
                values = across_draws(events * unit, totals[0] * each, totals[0] * each**2)
            else:
                # Under design weights, an event counts for what gives the variance that they have.
                variance = (
                    (of_ratios(totals, frame, shares=False).se * time) ** 2
                    if frame.weighted
                    else events
                )
                worth = np.where(variance > 0, variance / events, 1)
                lower = np.where(events > 0, special.gammaincinv(events / worth, 0.025), 0) * worth
                upper = special.gammaincinv(events / worth + 1, 0.975) * worth
                figures = (x * unit for x in (events, np.sqrt(variance), lower, upper))
                values = Estimates(*figures, interval=frame.interval)  # type: ignore[misc]
        counts = events if frame.weighted else events.astype(int)
        return values.table(periods.index).assign(events=counts, person_time=time)

    return Estimator(lambda part: np.array([count_in(part, some) for some in layers]), finish)


def _weighted_rates(periods: Bands, part: Part, risk: Array, person: Array, band: Array) -> Array:
    sums = []
    for number, (who, lengths) in enumerate(periods.times_in(part, risk), 1):
        events = np.bincount(person, band == number, part.n) * part.relative_weights
        sums.append(ratio_sums(periods, part, events, np.bincount(who, lengths, part.n)))
    return np.swapaxes(sums, 0, 1)


def _counted(frame: Frame, event: Any) -> tuple[Array, set[int]]:
    """The pairs of states, and the timers, that an ``event`` argument stands for."""
    count = len(frame.states)
    pairs, timers = np.zeros((count, count), bool), set()
    entered = []
    for one in event if isinstance(event, list) else [event]:
        if isinstance(one, tuple) and len(one) == 2:
            pairs[tuple(state_code(frame.states, state, "event") for state in one)] = True
        elif one in frame.events and one not in frame.states:
            timers.add(frame.events.index(one))
            frame.check_recorded(frame.events.index(one))
        elif isinstance(one, str) and one not in frame.states:
            raise unknown("state or event", one, [*frame.states, *frame.events], "event")
        else:
            entered.append(state_code(frame.states, one, "event"))
    # Moves among the listed states are not entries to them.
    pairs[np.ix_(np.setdiff1d(np.arange(count), entered), np.array(entered, int))] = True
    return pairs, timers


def prevalence(
    frame: Frame, states: Any, bands: Any, among: Any, clock: str
) -> Estimator[pd.DataFrame]:
    """The estimator of the share of person-time that is spent in some states."""
    periods, cases = Bands.of(frame, bands, clock), _codes(frame, states, "states")
    everybody = np.union1d(_codes(frame, among, "among"), cases)

    def count(part: Part) -> Array:
        totals = []
        for times in zip(
            periods.times_in(part, cases), periods.times_in(part, everybody), strict=True
        ):
            totals.append(
                ratio_sums(periods, part, *(np.bincount(*pair, part.n) for pair in times))
            )
        return np.swapaxes(totals, 0, 1)

    def finish(totals: Array) -> pd.DataFrame:
        return (
            of_ratios(totals, frame).table(periods.index).assign(person_time=totals[1].sum(axis=-1))
        )

    return Estimator(count, finish)


def ratio_sums(periods: Bands, part: Part, top: Array, bottom: Array) -> Array:
    """What `of_ratios` needs of each person's numerator and denominator."""
    terms = (top, bottom, top * top, top * bottom, bottom * bottom)
    return np.array([periods.by_draw(part, term) for term in terms])


def of_ratios(totals: Array, frame: Frame, *, shares: bool = True) -> Estimates:
    """Ratios of sums, with the error that comes from people being independent."""
    top, bottom, top2, cross, bottom2 = totals
    with np.errstate(all="ignore"):
        each = top / bottom
        noise = np.maximum(top2 - 2 * each * cross + each**2 * bottom2, 0) / bottom**2
        if frame.draws:
            return across_draws(top.sum(axis=-1) / bottom.sum(axis=-1), each, noise)
        if not shares:
            mean, se = each[..., 0], np.sqrt(noise[..., 0])
            return Estimates(mean, se, mean - Z * se, mean + Z * se, frame.interval)
        worth = np.where(noise > 1e-18, each * (1 - each) / noise, bottom**2 / bottom2)[..., 0]
    return Estimates(
        each[..., 0], np.sqrt(noise[..., 0]), *wilson(each[..., 0], worth), frame.interval
    )
