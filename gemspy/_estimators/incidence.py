"""Incidence rates: the events per person-time at risk, in each band of time or age.

The limits are the exact Poisson ones, from quantiles of the gamma distribution, as in R's
``survival::cipoisson``. If somebody has several events, or people have design weights, the variance
is that of a ratio of sums over people (see `ratios`). The limits are then approximate: they are
those of the multiple of a Poisson count that has this variance.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from gemspy._basics.arrays import Array, Index, Mask, Times, Value, pick
from gemspy._basics.checks import GemspyError, is_number, unknown
from gemspy._basics.inputs import OneOrMore, State
from gemspy._basics.states import NONE, several, state_code
from gemspy._engine.observer import Observer
from gemspy._engine.replay import replay
from gemspy._estimators.bands import Bands
from gemspy._estimators.ratios import residual_sum_of_squares
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._model.timers import Timer
from gemspy._people.block import Block
from gemspy._results.estimates import Estimates, across_draws, note_clustering

#: A state, a pair of states or the name of a timer; or a list of those.
GivenEvents: TypeAlias = State | Sequence[State | tuple[State, State]]


class IncidenceRateCounter:
    """The two halves of the estimator of incidence rates: `count` for a part, and `finish`.

    Events and person-time are counted in strata of states. The first stratum holds the states that
    are known to be at risk. Each further one holds a state from which an action might make the
    move, and counts only if that happens to somebody, which no single part can tell.

    The totals have the shape (terms, terms, bands, draws). Term 0 is the constant 1, and stratum
    ``k`` has its events as term ``1 + 2k`` and its person-time as term ``2 + 2k``. Cell ``[i, j]``
    sums the product of two terms over people, so row 0 has the plain totals. The exception is cell
    ``[0, 0]``, which counts the people who have several events.
    """

    def __init__(
        self, bands: Bands, event: GivenEvents, at_risk: OneOrMore[State] | None, per: float
    ) -> None:
        if not (is_number(per) and 0 < per < np.inf):
            raise GemspyError(f"per must be a positive amount of person-time; got {per!r}.")
        outline = bands.outline
        self._outline = outline
        self._bands = bands
        self._per = per

        moves, timers = _moves_and_timers(outline, event)
        # Indexed by state and target. The extra column is for `NONE`, the target of censored stays.
        self._is_event = np.column_stack([moves, np.zeros(len(moves), bool)])
        self._has_timers = bool(timers)
        self._hidden_timers = timers & outline.hidden_timers
        self._shown_timers = timers - outline.hidden_timers
        if at_risk is None:
            self._strata = _default_strata(outline, moves, timers)
        else:
            codes = [state_code(outline.states, state, "at_risk") for state in several(at_risk)]
            self._strata = [np.array(codes, np.intp)]

        targets = moves.any(axis=0)
        at_most_once = outline.absorbing[targets].all() or (
            targets.sum() == 1 and not outline.recurrent
        )
        # Poisson errors need only the plain totals, which are quicker than the products.
        self._totals_suffice = at_most_once and not timers and not outline.weighted

    def count(self, part: Part) -> Array:
        """One part's sums of events, person-time and their products, as the class lays them out."""
        bands = self._bands
        n_bands = len(bands.edges) - 1
        n_terms = 1 + 2 * len(self._strata)
        sums = np.zeros((n_terms, n_terms, n_bands, self._outline.draws or 1))

        events = [self._events(part, states) for states in self._strata]
        in_a_band = [person[(band > 0) & (band <= n_bands)] for person, band in events]
        sums[0, 0, 0, 0] = np.count_nonzero(np.bincount(np.concatenate(in_a_band)) > 1)

        exposures_by_band = zip(
            *(bands.times_in(part, states) for states in self._strata), strict=True
        )
        for position, exposures in enumerate(exposures_by_band):
            cases = [person[band == position + 1] for person, band in events]
            if self._totals_suffice:
                self._fill_totals(sums[0, :, position], part, cases, exposures)
            else:
                self._fill_products(sums[:, :, position], part, cases, exposures)
        return sums

    def _events(self, part: Part, at_risk: Index) -> tuple[Array, Index]:
        """The person and the band, from 1, of each event that happens in one of these states."""
        is_event = self._is_event[part.state, part.target]
        if self._has_timers:
            is_event |= np.isin(part.event, list(self._shown_timers))
        rows = np.flatnonzero(is_event)
        rows = rows[np.isin(part.state[rows], at_risk)]
        person = part.person[rows]
        times = part.exit[rows]
        if self._hidden_timers:
            # The stays do not show these firings, so the simulation is run again.
            log = replay(
                part,
                lambda block: _FiringLog(block, self._hidden_timers, at_risk),
                "Counting an event",
            )
            person = np.concatenate([person, *log.people])
            times = np.concatenate([times, *log.times])
        readings = times - pick(self._bands.zero(part), person)
        return person, self._bands.of_moves(readings, times)

    def _fill_totals(
        self, out: Array, part: Part, cases: list[Array], exposures: Sequence[tuple[Index, Times]]
    ) -> None:
        """Write each stratum's events and person-time in one band to `out`, (terms, draws)."""
        for k, (person, lengths) in enumerate(exposures):
            out[1 + 2 * k] = self._bands.by_draw(part, np.ones(len(cases[k])), cases[k])
            out[2 + 2 * k] = self._bands.by_draw(part, lengths, person)

    def _fill_products(
        self, out: Array, part: Part, cases: list[Array], exposures: Sequence[tuple[Index, Times]]
    ) -> None:
        """Write one band's totals and sums of products to `out`, (terms, terms, draws)."""
        terms = []
        for k, (person, lengths) in enumerate(exposures):
            events = np.bincount(cases[k], minlength=part.n).astype(float)
            if self._outline.weighted:
                events *= part.relative_weights
            terms += [events, np.bincount(person, lengths, part.n)]
        for i, term in enumerate(terms, 1):
            out[0, i] = self._bands.by_draw(part, term)
            for j, other in enumerate(terms[:i], 1):
                out[i, j] = out[j, i] = self._bands.by_draw(part, term * other)

    def finish(self, sums: Array) -> pd.DataFrame:
        """The table of rates by band, from the counts summed over all parts."""
        outline = self._outline
        totals = self._pooled_strata(sums)
        events_by_draw = totals[0]
        time_by_draw = totals[1]
        events = events_by_draw.sum(axis=-1)
        person_time = time_by_draw.sum(axis=-1)
        clustered = bool(sums[0, 0].any())
        with np.errstate(all="ignore"):
            scale = self._per / np.where(person_time > 0, person_time, np.nan)
            if clustered or outline.weighted:
                variance = residual_sum_of_squares(totals)
            else:
                variance = events_by_draw
            if outline.draws:
                draw_scale = self._per / time_by_draw
                rates = across_draws(
                    events * scale, events_by_draw * draw_scale, variance * draw_scale**2
                )
            else:
                lower, upper = _poisson_limits(events, variance[:, 0])
                rates = Estimates(
                    estimate=events * scale,
                    se=np.sqrt(variance[:, 0]) * scale,
                    lower=lower * scale,
                    upper=upper * scale,
                    interval=note_clustering(outline.interval, clustered),
                )
        counts = events if outline.weighted else events.astype(int)
        return rates.table(self._bands.index).assign(events=counts, person_time=person_time)

    def _pooled_strata(self, sums: Array) -> Array:
        """The five sums of a ratio, as (5, bands, draws), over the strata that prove at risk."""
        further_has_events = sums[0, 3::2].any(axis=(1, 2))
        included = np.append(True, further_has_events)
        if not len(self._strata[0]) and not further_has_events.any():
            # No state is known to be at risk, so all that might be give the person-time.
            included[:] = True
        constant = np.array([0])
        events = 1 + 2 * np.flatnonzero(included)
        time = events + 1
        pairs = [
            (constant, events),
            (constant, time),
            (events, events),
            (events, time),
            (time, time),
        ]
        return np.array([sums[rows][:, columns].sum(axis=(0, 1)) for rows, columns in pairs])


def _poisson_limits(events: Array, variance: Array) -> tuple[Array, Array]:
    """95% limits for expected counts, each taken as a multiple of a Poisson count.

    The multiple is the dispersion, ``variance / events``. Where that is 1, the limits are exact.
    """
    dispersion = np.where(variance > 0, variance / events, 1)
    effective_events = events / dispersion
    lower = np.where(events > 0, special.gammaincinv(effective_events, 0.025), 0)
    upper = special.gammaincinv(effective_events + 1, 0.975)
    return lower * dispersion, upper * dispersion


def _moves_and_timers(outline: Outline, event: GivenEvents) -> tuple[Mask, set[int]]:
    """What the user's ``event`` stands for: a (states, states) mask of moves, and timers' codes."""
    n_states = len(outline.states)
    moves = np.zeros((n_states, n_states), bool)
    timers = set()
    entered = []
    for one in event if isinstance(event, list) else [event]:
        if isinstance(one, tuple) and len(one) == 2:
            source = state_code(outline.states, one[0], "event")
            target = state_code(outline.states, one[1], "event")
            moves[source, target] = True
        elif isinstance(one, str) and one not in outline.states:
            if one not in outline.events:
                raise unknown("state or event", one, [*outline.states, *outline.events], "event")
            timer = outline.events.index(one)
            outline.check_recorded(timer)
            timers.add(timer)
        else:
            entered.append(state_code(outline.states, one, "event"))
    # Moves among the listed states are not entries to them.
    other_states = np.setdiff1d(np.arange(n_states), entered)
    moves[np.ix_(other_states, np.array(entered, int))] = True
    return moves, timers


def _default_strata(outline: Outline, moves: Mask, timers: set[int]) -> list[Index]:
    """The states in which the event can happen, then by itself each state in which it might.

    Whether an action makes one of the moves from a state shows only in the histories.
    """
    certain = {
        source
        for source, target, timer in outline.routes
        if timer in timers or (target != NONE and moves[source, target])
    }
    possible = {
        source for source, target in np.argwhere(moves).tolist() if outline.can_move(source, target)
    }
    if not certain and not possible:
        return [np.flatnonzero(moves.any(axis=1) & ~outline.absorbing)]
    uncertain = [np.array([state]) for state in sorted(possible - certain)]
    return [np.array(sorted(certain), int), *uncertain]


class _FiringLog(Observer):
    """An observer that notes for whom and when some timers fire in the states at risk."""

    def __init__(self, block: Block, timers: set[int], at_risk: Index) -> None:
        super().__init__(block)
        self._timers = timers
        self._at_risk = at_risk
        self.people: list[Index] = [np.empty(0, np.intp)]
        self.times: list[Times] = [np.empty(0)]

    def firing(self, timer: Timer, index: Index, now: Value) -> None:
        if timer.code in self._timers:
            at_risk = np.isin(self.block.past.state()[index], self._at_risk)
            self.people.append(index[at_risk])
            self.times.append(np.broadcast_to(now, len(index))[at_risk])
