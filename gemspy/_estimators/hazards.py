"""Who is at risk in a state on some clock, and the Nelson–Aalen estimator."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Codes, Mask, Times, pick
from gemspy._basics.checks import GemspyError, as_times, one_of
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import Label, Numbers
from gemspy._basics.states import NONE
from gemspy._basics.times import latest, tidy, tied
from gemspy._estimators.tally import stacked, whole_groups
from gemspy._histories.parts import Part
from gemspy._histories.table import HistoryTable
from gemspy._model.timers import CLOCKS
from gemspy._people.block import Baseline, Block
from gemspy._people.past import Past
from gemspy._people.subset import Subset
from gemspy._results.estimates import Estimates, Z, by_person, keyed


def births(part: Part, place: str) -> Times:
    """The time at which each person's age was 0."""
    block = Block(
        np.empty(0, np.uint64),
        Past(0, 0, 0),
        first=part.first,
        baseline=Baseline(part.baseline),
        start=part.start,
    )
    return Subset(block, np.arange(part.n), place).birth()


def revisited(parts: Iterable[Part]) -> set[int]:
    """The states in which somebody is at risk in two stays.

    Coming back into view begins no stay, and neither does being last seen on arriving.
    """
    states: set[int] = set()
    for part in map(Part.in_order, parts):
        cell = part.state.astype(np.intp) * part.n + part.person
        begins = (part.target != NONE) | (part.exit > latest(part.entry))
        begins[1:] &= (cell[1:] != cell[:-1]) | (part.target[:-1] != NONE)
        states.update(np.unique(np.flatnonzero(np.bincount(cell[begins]) > 1) // part.n).tolist())
    return states


def _readings(entry: Times, leave: Times, zero: Times) -> list[Times]:
    """Two columns of times on clocks with these zeros, equal where only rounding parts them."""
    readings = tied(*(np.asarray(tidy(times - zero, zero)) for times in (entry, leave)))
    if not zero.any():
        return readings
    # A short reading is a difference of long times, and has all their rounding.
    values, which = np.unique(np.concatenate(readings), return_inverse=True)
    rounding = np.zeros(len(values))
    np.maximum.at(rounding, which, np.tile(2 * np.spacing(np.abs(zero)), 2))
    new = np.append(True, np.diff(values) > rounding[1:] + rounding[:-1])
    return np.split(values[new][np.cumsum(new) - 1][which], 2)


@dataclass(frozen=True)
class Spells:
    """The stays in one state, in readings of a clock."""

    person: Array
    since: Times
    until: Times
    target: Codes
    weight: Array
    #: Whether an earlier row already puts the person at risk at this one's first instant.
    continues: Mask | bool = False

    @classmethod
    def of(cls, part: Part, state: int, clock: str) -> Spells:
        """Those of a part."""
        rows = np.flatnonzero(part.state == state)
        person, zero = part.person[rows], np.zeros(len(rows))
        if one_of("clock", clock, CLOCKS) != "forward":
            zero = (
                part.entered()[rows] if clock == "reset" else births(part, "the age clock")[person]
            )
        weight = np.ones(len(rows)) if part.weight is None else pick(part.weight, person)
        since, until = _readings(part.entry[rows], part.exit[rows], zero)
        target, continues = part.target[rows], np.zeros(len(rows), bool)
        order = np.argsort(person, kind="stable")
        above, below = order[:-1], order[1:]
        continues[below] = (person[above] == person[below]) & (until[above] == since[below])
        if clock == "reset":  # A new stay has a clock of its own.
            continues[below] &= (target[above] == NONE) & (zero[above] == zero[below])
        return cls(person, since, until, target, weight, continues)

    def at_risk(self, times: Times, weights: Array) -> Array:
        """The sum of weights over those at risk at each time."""

        def begun_before(edges: Array) -> Array:
            order = np.argsort(edges)
            totals = np.cumsum(weights[order], axis=0)
            totals = np.concatenate([np.zeros((1, *weights.shape[1:])), totals])
            return np.asarray(totals[np.searchsorted(edges[order], times)])

        return np.asarray(begun_before(self.opened()) - begun_before(self.until))

    def opened(self) -> Times:
        """The time after which each stay is at risk, up to and including its end.

        Its first instant counts only if that is 0 or it has no other, and then once for a person.
        So a stay of no length may be at risk at no time, though its move counts.
        """
        early = ((self.since == 0) | (self.since == self.until)) & np.logical_not(self.continues)
        return np.where(early, np.nextafter(self.since, -1), self.since)

    def risk_table(self, ended: Mask) -> tuple[Times, Array, Array]:
        """The times at which the chosen stays end, with the weights that end and are at risk."""
        times, which = np.unique(self.until[ended], return_inverse=True)
        events = np.bincount(which, self.weight[ended], len(times))
        # Sums of weights are rounded, and only repeated moves can outnumber those at risk.
        least = np.bincount(which, (self.weight * (self.opened() < self.until))[ended], len(times))
        return times, events, np.maximum(self.at_risk(times, self.weight), least)

    def variance(self, ended: Mask, *, clustered: bool, survival: bool = False) -> Array:
        """That of the cumulative hazard, or of log survival, at each time of `risk_table`.

        It is Aalen's or Greenwood's; or, clustered, the infinitesimal jackknife over people.
        """
        times, events, at_risk = self.risk_table(ended)
        left = at_risk - events if survival else at_risk
        unit = np.divide(1, left, out=np.zeros(len(times)), where=left > 1e-12 * at_risk)
        step = np.searchsorted(times, self.until[ended])
        if not clustered:
            return np.cumsum(np.bincount(step, self.weight[ended] ** 2) * unit / at_risk)
        # A person's influence is a - b × expected, where a and b change only as their stays open
        # and close. So the sum of its squares needs only running sums of a², ab and b².
        expected = np.append(0, np.cumsum(unit * events / at_risk))
        opens, closes = (np.searchsorted(times, t, "right") for t in (self.opened(), self.until))
        b = np.append(self.weight, -self.weight)
        a = b * expected[np.append(opens, closes)]
        a[len(opens) :][ended] += self.weight[ended] * unit[step]
        person, when = np.tile(self.person, 2).astype(np.intp), np.append(opens, closes - ended)
        order = np.argsort(person * len(expected) + when)
        a, b, when = a[order], b[order], when[order]
        had_a, had_b = (pd.Series(x).groupby(person[order]).cumsum().to_numpy() - x for x in (a, b))
        aa, ab, bb = (
            np.cumsum(np.bincount(when, change, len(expected)))[:-1]
            for change in (a * (2 * had_a + a), a * had_b + b * (had_a + a), b * (2 * had_b + b))
        )
        return np.asarray(np.maximum(aa - 2 * expected[1:] * ab + expected[1:] ** 2 * bb, 0))

    def nelson_aalen(
        self, target: int, times: Times, interval: str, *, clustered: bool = False
    ) -> Estimates:
        """The cumulative hazard of a move, with limits on the log scale."""
        ended = self.target == target
        points, events, at_risk = self.risk_table(ended)
        upto = np.searchsorted(points, latest(times), "right")
        total, variance = (
            np.append(0, values)[upto]
            for values in (np.cumsum(events / at_risk), self.variance(ended, clustered=clustered))
        )
        factor = np.exp(Z * np.sqrt(variance) / np.where(total > 0, total, 1))
        return Estimates(total, np.sqrt(variance), total / factor, total * factor, interval)


def move_name(states: Sequence[str], move: tuple[int, int]) -> str:
    """A pair of states as a label."""
    return f"{states[move[0]]} -> {states[move[1]]}"


def cumulative_hazard(
    self: Front[HistoryTable], times: Numbers, *, clock: str = "forward", by: str | None = None
) -> pd.DataFrame:
    """The Nelson–Aalen estimate for each transition.

    The errors are Aalen's, or clustered by person where somebody has two stays in the state.

    Parameters
    ----------
    times : array-like
        Readings of the clock.
    clock : {"forward", "reset", "age"}, default "forward"
        The time since 0, the time in the state, or the age.
    by : str, optional
        A baseline column.

    Returns
    -------
    DataFrame
        A table of estimates by transition and time.
    """
    histories = unwrap(self)
    outline = histories.outline
    times = as_times(times, outline.follow_up if clock == "forward" else np.inf)
    moves, index = histories.moves(), pd.Index(times, name="time")
    if not moves:
        raise GemspyError("Nobody moves in these histories, so there is no hazard to estimate.")
    names = [move_name(outline.states, move) for move in moves]
    tables: dict[Label, pd.DataFrame] = {}
    groups = whole_groups(histories, by)
    repeated = revisited(groups.values())
    interval = by_person(outline.interval, bool(repeated))
    for level, part in groups.items():
        spells = {state: Spells.of(part, state, clock) for state in {move[0] for move in moves}}
        each = [
            spells[i].nelson_aalen(j, times, interval, clustered=i in repeated).table(index)
            for i, j in moves
        ]
        tables[level] = keyed(dict(zip(names, each, strict=True)), "transition")
    return stacked(tables, by)
