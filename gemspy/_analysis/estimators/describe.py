"""Plain descriptions of histories: counts by state, and paths."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd

from gemspy._analysis.tally import Estimator, estimate, stacked
from gemspy._core.arrays import Array, spread
from gemspy._core.checks import whole_number
from gemspy._core.estimates import Estimates, wilson
from gemspy._core.histories import Histories
from gemspy._core.parts import Part
from gemspy._core.states import NONE


def summary(histories: Histories) -> pd.DataFrame:
    """Counts of people, and mean times of first entry, by state."""
    count = len(histories._states)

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
        index = pd.Index(histories.states, name="state")
        table = pd.DataFrame(totals[:3].T.astype(int), index, ["started", "entered", "ended"])
        return table.assign(mean_entry=totals[3] / table["entered"].where(table["entered"] > 0))

    return estimate(histories, Estimator(count_part, finish), None)[None]


def paths(histories: Histories, top: int | None, by: str | None) -> pd.DataFrame:
    """The shares of the commonest paths."""
    states, most = histories._states, None if top is None else whole_number("top", top)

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
            share, np.sqrt(abs(variance)), *wilson(share, worth), histories._interval
        )
        names = [" -> ".join(states[s] for s in np.frombuffer(path, np.int16)) for path in found]
        return values.table(pd.Index(names, name="path")).assign(people=people.astype(int))[:most]

    return stacked(estimate(histories, Estimator(count_part, finish), by), by)
