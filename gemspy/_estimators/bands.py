"""Bands of time or age, and the person-time and the moves that fall in each."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Times, Value, count_below, pick
from gemspy._basics.checks import GemspyError, as_numbers, one_of
from gemspy._basics.inputs import Numbers
from gemspy._basics.times import earliest, latest, slack
from gemspy._estimators.risk_sets import birth_times
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._laws.age_units import warn_of_ages_in_years
from gemspy._workers.memory import require_memory_for_times

#: Added to a reading of 0, which has no rounding margin, to put it in the band that begins at 0.
_TINY = 1e-300


@dataclass(frozen=True)
class Bands:
    """Periods of time or age, each from one edge up to but not including the next."""

    edges: Array
    #: ``"forward"`` for the time since 0, or ``"age"``.
    clock: str
    outline: Outline

    @classmethod
    def of(cls, outline: Outline, bands: Numbers | None, clock: str) -> Bands:
        """Check the user's ``bands`` and ``clock``. None gives one band that holds all times."""
        edges = np.array([0, np.inf]) if bands is None else as_numbers("bands", bands)
        if edges.ndim != 1 or len(edges) < 2 or not np.all(np.diff(edges) > 0):
            raise GemspyError(f"bands must be two or more increasing edges; got {bands!r:.60}.")
        one_of("clock", clock, ["forward", "age"])
        if clock == "forward" and edges[-2] > outline.follow_up:
            raise GemspyError(f"The last band begins past the horizon to={outline.follow_up:g}.")
        if clock == "age":
            warn_of_ages_in_years(outline.unit, edges[np.isfinite(edges)], "the age bands")
        require_memory_for_times(len(edges), len(edges) * (outline.draws or 1), "bands")
        return cls(edges, clock, outline)

    @property
    def index(self) -> pd.Index:
        """The bands as the index of a table."""
        name = "time" if self.clock == "forward" else "age"
        return pd.IntervalIndex.from_breaks(self.edges, closed="left", name=name)

    def zero(self, part: Part) -> Value:
        """The time at which each person's clock shows 0."""
        return 0.0 if self.clock == "forward" else birth_times(part, 'clock="age"')

    def of_moves(self, readings: Times, times: Times) -> Index:
        """The band, from 1, of moves at these `times`, when the clock showed these `readings`.

        0 is before the first band, and the number of edges is after the last. A move on an edge
        belongs to the later band, unless it is at the horizon or ends a cycle.
        """
        closes_band = (times >= earliest(self.outline.follow_up)) | self.outline.cycles
        margin = slack(readings, times - readings)
        return count_below(self.edges, readings + np.where(closes_band, -margin, margin) + _TINY)

    def times_in(self, part: Part, states: Index) -> Iterator[tuple[Index, Times]]:
        """For each band: the person of each stay in these states, and the stay's time in the band.

        Under design weights, the times are multiplied by weights of mean 1.
        """
        person, since, until = self._stays_in(part, states)
        if self.edges[-1] == np.inf and np.isinf(until).any():
            raise GemspyError("Some people stay for ever, so give bands a finite last edge.")
        origin = pick(self.zero(part), person)
        person = person.astype(np.intp)
        since = since - origin
        until = until - origin
        margin = slack(origin)
        for low, high in pairwise(self.edges):
            lengths = np.minimum(until, high)
            lengths -= np.maximum(since, low)
            # A stay that only touches the band, but for rounding, has no time in it.
            lengths[(until <= latest(low) + margin) | (since >= earliest(high) - margin)] = 0
            if self.outline.weighted:
                lengths *= part.relative_weights[person]
            yield person, lengths

    def _stays_in(self, part: Part, states: Index) -> tuple[Array, Times, Times]:
        """The person, entry and exit of the stays in these states, absorbing ones included."""
        outline = self.outline
        wanted = np.isin(np.arange(len(outline.states)), states)
        rows = np.flatnonzero(wanted[part.state])
        person = part.person[rows]
        since = part.entry[rows]
        until = part.exit[rows]
        if (wanted & outline.absorbing).any():
            if not outline.complete:
                raise GemspyError("With censoring, the time in an absorbing state is not known.")
            absorbed, state, absorbed_at = part.absorptions(outline.absorbing)
            person = np.append(person, absorbed[wanted[state]])
            since = np.append(since, absorbed_at[wanted[state]])
            until = np.append(until, np.full(len(since) - len(until), outline.follow_up))
        return person, since, until

    def by_draw(self, part: Part, values: Array, person: Index | slice = slice(None)) -> Array:
        """The sum of `values` within each parameter draw. `person` tells whose each value is."""
        if part.group is None:
            return np.array([values.sum()])
        return np.bincount(part.group[person], values, self.outline.draws or 1)
