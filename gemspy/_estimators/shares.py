"""Curves as plain shares, for people who are all followed to the horizon."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gemspy._basics.arrays import Array, Index, Times
from gemspy._basics.checks import warn
from gemspy._basics.states import NONE
from gemspy._estimators.grid import Grid
from gemspy._estimators.jumps import CountingGrid
from gemspy._estimators.landmark import Landmark
from gemspy._estimators.probabilities import StateProbabilities
from gemspy._estimators.tally import Estimator
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._results.curves import OCCUPANCY
from gemspy._results.estimates import Estimates, of_shares
from gemspy._results.grouping import Grouping
from gemspy._workers.memory import require_memory


def count_changes(part: Part, kind: str, grid: Grid, outline: Outline, groups: int) -> Array:
    """Changes in the number of people, as (states + 1, times + 1, groups).

    The first row counts the people who join, and the last time is "later than all".
    """
    states, width = len(outline.states), len(grid) + 1

    def tally(kinds: int, code: Array, bins: Index, group: Array | None) -> Array:
        cell = np.multiply(code, width, dtype=np.intp)
        cell += bins
        if groups > 1 and group is not None:
            cell *= groups
            cell += group
        return np.bincount(cell, minlength=kinds * width * groups).reshape(kinds, width, groups)

    # Counting holds the interpreter lock for a while, so it is done as seldom as can be.
    if groups == 1 and part.initial.strides == (0,) and np.ndim(part.start) == 0:
        joining = part.n * tally(states + 1, part.initial[:1] + 1, grid.bins(part.start), None)
    else:
        joining = tally(states + 1, part.initial + 1, grid.bins(part.start), part.group)
    if kind != OCCUPANCY and outline.recurrent:
        part = part.with_rows(part.first_arrivals(states))
    group = part.group.take(part.person) if groups > 1 and part.group is not None else None
    bins = grid.bins(part.exit)
    np.maximum(bins, (part.target == NONE) * np.int32(width - 1), out=bins)
    if kind == OCCUPANCY and states <= 10 and width * groups <= 2000:
        moves = tally(
            states * (states + 1), part.state * (states + 1) + part.target + 1, bins, group
        )
        moves = moves.reshape(states, states + 1, width, groups)
        changes: Array = moves.sum(axis=0)
        changes[1:] -= moves.sum(axis=1)
    else:
        changes = tally(states + 1, part.target + 1, bins, group)
        if kind == OCCUPANCY:
            changes[1:] -= tally(states, part.state, bins, group)
    changes += joining
    changes[0] = joining.sum(axis=0)
    return changes


def shares(
    outline: Outline,
    kind: str,
    times: Times,
    landmark: Landmark | None = None,
    count: Callable[[Part, Grid], Array] | None = None,
    band: Callable[[Array, Array, str], Estimates] = of_shares,
    *,
    grouping: Grouping | None = None,
) -> Estimator[Part, Array, StateProbabilities]:
    """The estimator of occupancy or cumulative incidence."""
    cells = len(times) * (len(outline.states) + 1)
    what = f"Curves at {len(times):,} times" + f" for draws={outline.draws}" * bool(outline.draws)
    require_memory(cells * (48 + 32 * (outline.draws or 1)), what, "Ask for fewer times.")
    grid, grouping = CountingGrid(outline, times), grouping or Grouping.of(outline.states)
    codes, counted = grouping.codes if grouping.merges else None, outline
    if codes is not None:
        # A move within a group is no first arrival, and people can leave a group and come back.
        counted = replace(outline, states=tuple(grouping.names), recurrent=True)

    def count_part(part: Part) -> Array:
        if landmark is not None:
            part = part.landmark(landmark.time, landmark.given, outline.absorbing)
        if codes is not None:
            part = part.recoded(codes)
        if count is not None:
            return count(part, grid)
        return count_changes(part, kind, grid, counted, outline.draws or 1)

    def finish(changes: Array) -> StateProbabilities:
        counts = np.cumsum(changes, axis=1).swapaxes(0, 1)
        empty = times[counts[grid.back, 0].sum(axis=-1) == 0]
        if len(empty) and landmark is not None:
            raise landmark.nobody(outline.states)
        if len(empty):
            warn(f"Nobody has joined by time {empty.max():.6g}, so the shares until then are NaN.")

        def at(points: Array) -> Estimates:
            return band(counts[points, 1:], counts[points, :1], outline.interval)

        return StateProbabilities(times, grouping.names, at(grid.back), kind, grid.axis(at))

    return Estimator(count_part, finish)
