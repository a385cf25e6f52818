"""Differences between the curves of the same people under two scenarios."""

import numpy as np

from gemspy._basics.arrays import Array, spread
from gemspy._estimators.grid import TimeGrid
from gemspy._histories.parts import Part
from gemspy._results.curves import OCCUPANCY


def paired_changes(
    one: Part, other: Part, kind: str, grid: TimeGrid, states: int, draws: int, weight: Array | None
) -> Array:
    """Changes over time in the moments of each person's difference between two scenarios.

    The difference is the indicator of being in a state in `one`, less that in `other`. For
    cumulative incidence it is that of having been in it. Both parts hold the same people, and have
    the same codes for their `states` states. Each person counts by their `weight`, if there is one.

    Returns
    -------
    array of shape (3, times + 1, states, draws)
        The changes at each point of the grid in the number of people, the sum of their differences
        and the sum of the squares. The last time takes the changes after the grid.
    """
    n_bins = len(grid) + 1
    draw = np.zeros(one.n, np.intp) if one.group is None else one.group.astype(np.intp)

    def by_time_and_draw(person: Array, bins: Array, amounts: Array | None = None) -> Array:
        if weight is not None:
            amounts = weight[person] if amounts is None else weight[person] * amounts
        cells = np.bincount(bins * draws + draw[person], amounts, n_bins * draws)
        return cells.reshape(-1, draws)

    totals = np.zeros((3, n_bins, states, draws))
    totals[0] = by_time_and_draw(np.arange(one.n), spread(grid.bins(one.start), one.n))[:, None]
    if kind != OCCUPANCY:
        one = one.with_rows(one.first_arrivals(states))
        other = other.with_rows(other.first_arrivals(states))
    for state in range(states):
        jumps = _indicator_jumps(one, state, kind, sign=1)
        jumps += _indicator_jumps(other, state, kind, sign=-1)
        person, times, jump = map(np.concatenate, zip(*jumps, strict=True))
        bins = grid.bins(times)
        order = np.argsort(person.astype(np.int64) * n_bins + bins, kind="stable")
        person = person[order]
        bins = bins[order]
        jump = jump[order]
        # Each person's difference before a jump: a running sum that restarts with each person.
        before = np.cumsum(jump) - jump
        is_new_person = np.diff(person, prepend=-1) != 0
        before -= before[is_new_person][np.cumsum(is_new_person) - 1]
        totals[1, :, state] = by_time_and_draw(person, bins, jump)
        totals[2, :, state] = by_time_and_draw(person, bins, (before + jump) ** 2 - before**2)
    return totals


def _indicator_jumps(
    part: Part, state: int, kind: str, *, sign: int
) -> list[tuple[Array, Array, Array]]:
    """The people, times and sizes of the jumps in `sign` times the indicator of a state.

    There is a triple of arrays for starting in the state, for arriving, and for leaving. Leaving
    counts only for occupancy.
    """
    starters = np.flatnonzero(part.initial == state)
    arrivals = np.flatnonzero(part.target == state)
    departures = np.flatnonzero((part.state == state) & (part.target >= 0) & (kind == OCCUPANCY))
    return [
        (starters, spread(part.start, part.n)[starters], np.full(len(starters), sign)),
        (part.person[arrivals], part.exit[arrivals], np.full(len(arrivals), sign)),
        (part.person[departures], part.exit[departures], np.full(len(departures), -sign)),
    ]
