"""Who is at risk in a state on some clock, and the Nelson–Aalen estimator."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Codes, Mask, Times, pick
from gemspy._basics.checks import GemspyError, as_times, one_of
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import Label, Numbers
from gemspy._basics.times import latest, tidy, tied
from gemspy._estimators.tally import stacked, whole_groups
from gemspy._histories.parts import Part
from gemspy._histories.table import HistoryTable
from gemspy._model.timers import CLOCKS
from gemspy._people.block import Baseline, Block
from gemspy._people.past import Past
from gemspy._people.subset import Subset
from gemspy._results.estimates import Estimates, Z, keyed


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


@dataclass(frozen=True)
class Spells:
    """The stays in one state, in readings of a clock."""

    person: Array
    since: Times
    until: Times
    target: Codes
    weight: Array

    @classmethod
    def of(cls, part: Part, state: int, clock: str) -> "Spells":
        """Those of a part."""
        rows = np.flatnonzero(part.state == state)
        person, zero = part.person[rows], np.zeros(len(rows))
        if one_of("clock", clock, CLOCKS) != "forward":
            zero = (
                part.entered()[rows] if clock == "reset" else births(part, "the age clock")[person]
            )
        weight = np.ones(len(rows)) if part.weight is None else pick(part.weight, person)
        since, until = tied(
            *(np.asarray(tidy(t[rows] - zero, zero)) for t in (part.entry, part.exit))
        )
        return cls(person, since, until, part.target[rows], weight)

    def at_risk(self, times: Times, weights: Array) -> Array:
        """The sum of weights over those at risk at each time.

        A stay is at risk up to its end; at its first instant only if that is 0 or it has no other.
        """

        def begun_before(edges: Array) -> Array:
            order = np.argsort(edges)
            totals = np.cumsum(weights[order], axis=0)
            totals = np.concatenate([np.zeros((1, *weights.shape[1:])), totals])
            return np.asarray(totals[np.searchsorted(edges[order], times)])

        return np.asarray(begun_before(self.opened()) - begun_before(self.until))

    def opened(self) -> Times:
        """The time after which each stay is at risk."""
        early = (self.since == 0) | (self.since == self.until)
        return np.where(early, np.nextafter(self.since, -1), self.since)

    def risk_table(self, ended: Mask) -> tuple[Times, Array, Array]:
        """The times at which the chosen stays end, with the weights that end and are at risk."""
        times, which = np.unique(self.until[ended], return_inverse=True)
        events = np.bincount(which, self.weight[ended], len(times))
        return times, events, np.maximum(self.at_risk(times, self.weight), events)

    def squares(self, ended: Mask, times: Times) -> Array:
        """The sum of the squared weights of the stays that end at each time of `risk_table`."""
        return np.bincount(np.searchsorted(times, self.until[ended]), self.weight[ended] ** 2)

    def nelson_aalen(self, target: int, times: Times, interval: str) -> Estimates:
        """The cumulative hazard of a move, with Aalen's variance and limits on the log scale."""
        ended = self.target == target
        points, events, at_risk = self.risk_table(ended)
        squares = self.squares(ended, points)
        upto = np.searchsorted(points, latest(times), "right")
        total, variance = (
            np.append(0, np.cumsum(steps))[upto]
            for steps in (events / at_risk, squares / at_risk**2)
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
    for level, part in whole_groups(histories, by).items():
        spells = {state: Spells.of(part, state, clock) for state in {move[0] for move in moves}}
        each = [spells[i].nelson_aalen(j, times, outline.interval).table(index) for i, j in moves]
        tables[level] = keyed(dict(zip(names, each, strict=True)), "transition")
    return stacked(tables, by)
