"""Plain descriptions of histories: counts by state, and paths."""

from __future__ import annotations

from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, spread
from gemspy._basics.checks import whole_number
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.states import NONE
from gemspy._estimators.tally import Estimator, estimate_table
from gemspy._histories.parts import Part
from gemspy._histories.table import HistoryTable
from gemspy._results.estimates import Estimates, wilson


def summary(self: Front[HistoryTable]) -> pd.DataFrame:
    """For each state: how many started in it, ever entered it and were last seen in it.

    Also the mean time of first entry, among those who entered.
    """
    histories = unwrap(self)
    count = len(histories.outline.states)

    def count_part(part: Part) -> Array:
        rows = part.first_arrivals(count)
        started = np.bincount(part.initial, minlength=count)
        times = np.bincount(part.initial, spread(part.start, part.n), count)
        last = np.array(part.initial)
        last[part.person] = np.where(part.target == NONE, part.state, part.target)
        return np.array(
            [
                started,
                started + np.bincount(part.target[rows], minlength=count),
                np.bincount(last, minlength=count),
                times + np.bincount(part.target[rows], part.exit[rows], count),
            ]
        )

    def finish(totals: Array) -> pd.DataFrame:
        index = pd.Index(histories.outline.states, name="state")
        table = pd.DataFrame(totals[:3].T.astype(int), index, ["started", "entered", "ended"])
        return table.assign(mean_entry=totals[3] / table["entered"].where(table["entered"] > 0))

    return estimate_table(histories, Estimator(count_part, finish), None)


def paths(
    self: Front[HistoryTable], top: int | None = 10, *, by: str | None = None
) -> pd.DataFrame:
    """The commonest sequences of states, as far as they were followed.

    Parameters
    ----------
    top : int or None, default 10
        How many to list.
    by : str, optional
        A baseline column.

    Returns
    -------
    DataFrame
        A table of estimates of each path's share, with the count in ``people``.
    """
    histories = unwrap(self)
    states, most = histories.outline.states, None if top is None else whole_number("top", top)

    def count_part(part: Part) -> Counter[tuple[bytes, int]]:
        moves = np.flatnonzero(part.target != NONE)
        person = np.append(np.arange(part.n), part.person[moves])
        visited = np.append(part.initial, part.target[moves])[np.argsort(person, kind="stable")]
        text, ends = visited.tobytes(), np.cumsum(np.bincount(person)) * visited.itemsize
        edges = pairwise([0, *ends.tolist()])
        codes, found = pd.factorize(np.array([text[a:b] for a, b in edges], object))
        # For each path: its people, the sum of their weights, and that of the squares.
        sums = [np.bincount(codes, part.relative_weights**power) for power in range(3)]
        return Counter({(p, k): sums[k][i] for i, p in enumerate(found) for k in range(3)})

    def finish(counter: Counter[tuple[bytes, int]]) -> pd.DataFrame:
        found = sorted({path for path, _ in counter}, key=lambda path: (-counter[path, 1], path))
        people, weight, squares = (np.array([counter[p, k] for p in found]) for k in range(3))
        share = weight / weight.sum()
        variance = (squares * (1 - 2 * share) + share**2 * squares.sum()) / weight.sum() ** 2
        with np.errstate(all="ignore"):
            worth = np.where(variance > 1e-18, share * (1 - share) / variance, people.sum())
        values = Estimates(
            share, np.sqrt(abs(variance)), *wilson(share, worth), histories.outline.interval
        )
        names = [" -> ".join(states[s] for s in np.frombuffer(path, np.int16)) for path in found]
        return values.table(pd.Index(names, name="path")).assign(people=people.astype(int))[:most]

    return estimate_table(histories, Estimator(count_part, finish), by)
