"""Plain descriptions of histories: counts by state, and paths."""

from __future__ import annotations

from collections import Counter
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, spread
from gemspy._basics.checks import whole_number
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.states import CODE, NONE
from gemspy._estimators.tally import Estimator, estimate_table
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._histories.table import HistoryTable
from gemspy._results.estimates import ZERO_VARIANCE, Estimates, wilson

#: From a path, as the bytes of its state codes, and a power (0, 1 or 2) to the sum over the path's
#: people of their weights to that power.
_PathSums: TypeAlias = Counter[tuple[bytes, int]]


def summary(self: Front[HistoryTable]) -> pd.DataFrame:
    """For each state: how many started in it, ever entered it and were last seen in it.

    Returns
    -------
    DataFrame
        By state, the counts ``started``, ``entered`` and ``ended``, and ``mean_entry``: the mean
        time of first entry among those who entered. Starting in a state counts as entering it.

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(100, to=10, seed=1)
    >>> cohort.summary()["entered"].to_dict()
    {'well': 100, 'ill': 63, 'dead': 69}
    """
    histories = unwrap(self)
    n_states = len(histories.outline.states)

    def count(part: Part) -> Array:
        arrivals = part.first_arrivals(n_states)
        started = np.bincount(part.initial, minlength=n_states)
        entered = started + np.bincount(part.target[arrivals], minlength=n_states)
        # Of a person's rows, the last one's value is the one that stays.
        last_state = np.array(part.initial)
        last_state[part.person] = np.where(part.target == NONE, part.state, part.target)
        ended = np.bincount(last_state, minlength=n_states)
        start_times = np.bincount(part.initial, spread(part.start, part.n), n_states)
        arrival_times = np.bincount(part.target[arrivals], part.exit[arrivals], n_states)
        return np.array([started, entered, ended, start_times + arrival_times])

    def finish(totals: Array) -> pd.DataFrame:
        counts = totals[:3].T.astype(int)
        summed_entry_times = totals[3]
        index = pd.Index(histories.outline.states, name="state")
        table = pd.DataFrame(counts, index, ["started", "entered", "ended"])
        entered = table["entered"].where(table["entered"] > 0)
        return table.assign(mean_entry=summed_entry_times / entered)

    return estimate_table(histories, Estimator(count, finish), by=None)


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

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(100, to=10, seed=1)
    >>> cohort.paths(2)["people"].to_dict()
    {'well -> ill -> dead': 44, 'well -> dead': 25}
    """
    histories = unwrap(self)
    outline = histories.outline
    n_listed = None if top is None else whole_number("top", top)

    def finish(sums: _PathSums) -> pd.DataFrame:
        return _path_table(sums, outline)[:n_listed]

    return estimate_table(histories, Estimator(_count_paths, finish), by)


def _count_paths(part: Part) -> _PathSums:
    """For each path in a part: its people, the sum of their weights, and that of the squares."""
    moves = np.flatnonzero(part.target != NONE)
    person = np.append(np.arange(part.n), part.person[moves])
    visited = np.append(part.initial, part.target[moves])[np.argsort(person, kind="stable")]
    # As bytes, a person's sequence of states can be hashed.
    all_bytes = visited.tobytes()
    ends = np.cumsum(np.bincount(person)) * visited.itemsize
    spans = pairwise([0, *ends.tolist()])
    codes, distinct = pd.factorize(np.array([all_bytes[low:high] for low, high in spans], object))
    sums: dict[tuple[bytes, int], Any] = {}
    for power in range(3):
        totals = np.bincount(codes, part.relative_weights**power)
        for path, total in zip(distinct, totals, strict=True):
            sums[path, power] = total
    return Counter(sums)


def _path_table(sums: _PathSums, outline: Outline) -> pd.DataFrame:
    """The weighted share of each path, the commonest first.

    The variance is the linearised one of a weighted proportion, which is the binomial variance if
    the weights are equal. The limits are Wilson's, at the sample size that gives that variance.
    """
    ordered = sorted({path for path, _ in sums}, key=lambda path: (-sums[path, 1], path))
    people = np.array([sums[path, 0] for path in ordered])
    weight = np.array([sums[path, 1] for path in ordered])
    squares = np.array([sums[path, 2] for path in ordered])
    share = weight / weight.sum()
    variance = (squares * (1 - 2 * share) + share**2 * squares.sum()) / weight.sum() ** 2
    with np.errstate(all="ignore"):
        effective_n = np.where(
            variance > ZERO_VARIANCE, share * (1 - share) / variance, people.sum()
        )
    lower, upper = wilson(share, effective_n)
    estimates = Estimates(share, np.sqrt(abs(variance)), lower, upper, outline.interval)
    names = [
        " -> ".join(outline.states[code] for code in np.frombuffer(path, CODE)) for path in ordered
    ]
    return estimates.table(pd.Index(names, name="path")).assign(people=people.astype(int))
