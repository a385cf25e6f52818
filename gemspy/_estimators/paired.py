"""Differences between the curves of the same people under two scenarios."""

import numpy as np

from gemspy._basics.arrays import Array, spread
from gemspy._estimators.grid import Grid
from gemspy._histories.parts import Part
from gemspy._results.curves import OCCUPANCY


def paired_changes(one: Part, other: Part, kind: str, grid: Grid, states: int, draws: int) -> Array:
    """Changes over time in the `moments` of one's indicator less the other's.

    Both have the same codes for their states.
    The result is (3, times + 1, states, draws).
    """
    group = np.zeros(one.n, np.intp) if one.group is None else one.group.astype(np.intp)

    def tally(person: Array, bins: Array, weights: Array | None) -> Array:
        cells = np.bincount(bins * draws + group[person], weights, (len(grid) + 1) * draws)
        return cells.reshape(-1, draws)

    totals = np.zeros((3, len(grid) + 1, states, draws))
    totals[0] = tally(np.arange(one.n), spread(grid.bins(one.start), one.n), None)[:, None]
    if kind != OCCUPANCY:
        one, other = (part.with_rows(part.first_arrivals(states)) for part in (one, other))
    for column in range(states):
        steps = _steps(one, column, 1, kind) + _steps(other, column, -1, kind)
        person, times, step = map(np.concatenate, zip(*steps, strict=True))
        bins = grid.bins(times)
        order = np.argsort(person.astype(np.int64) * (len(grid) + 1) + bins, kind="stable")
        person, bins, step = person[order], bins[order], step[order]
        # Each person's running difference: a running sum that is set back at each new person.
        before = np.cumsum(step) - step
        opens = np.diff(person, prepend=-1) != 0
        before -= before[opens][np.cumsum(opens) - 1]
        totals[1, :, column] = tally(person, bins, step)
        totals[2, :, column] = tally(person, bins, (before + step) ** 2 - before**2)
    return totals


def _steps(part: Part, state: int, sign: int, kind: str) -> list[tuple[Array, Array, Array]]:
    born, came = np.flatnonzero(part.initial == state), np.flatnonzero(part.target == state)
    left = np.flatnonzero((part.state == state) & (part.target >= 0) & (kind == OCCUPANCY))
    return [
        (born, spread(part.start, part.n)[born], np.full(len(born), sign)),
        (part.person[came], part.exit[came], np.full(len(came), sign)),
        (part.person[left], part.exit[left], np.full(len(left), -sign)),
    ]
