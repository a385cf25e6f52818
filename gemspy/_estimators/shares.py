"""State occupancy and cumulative incidence as plain proportions.

This is right when everybody is followed to the horizon. Each part gives the changes in the number
of people in each state at each wanted time. Those add up over parts, and their running sums are the
head counts.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gemspy._basics.arrays import Array, Index, Times
from gemspy._basics.checks import warn
from gemspy._basics.states import NONE
from gemspy._estimators.grid import TimeGrid
from gemspy._estimators.jumps import CountingGrid
from gemspy._estimators.landmark import Landmark
from gemspy._estimators.probabilities import StateProbabilities
from gemspy._estimators.tally import Estimator
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._results.curves import OCCUPANCY
from gemspy._results.estimates import Estimates, of_shares, of_weighted_shares
from gemspy._results.grouping import Grouping
from gemspy._workers.memory import require_memory

#: Up to these sizes, a table by pairs of states is small enough to count arrivals and departures
#: in one pass.
_FEW_STATES = 10
_FEW_TIMES_AND_DRAWS = 2000


def count_changes(
    part: Part,
    kind: str,
    grid: TimeGrid,
    outline: Outline,
    groups: int,
    weight: Array | None = None,
) -> Array:
    """The changes in the number of people in each state, as (states + 1, times + 1, groups).

    The first row counts the people who join, and the last time takes the changes after the grid.
    `groups` is the number of parameter draws, or 1. For cumulative incidence, only first arrivals
    count and nobody leaves. Each person counts by their `weight`, if there is one.
    """
    n_states = len(outline.states)
    n_bins = len(grid) + 1

    def tabulate(
        n_codes: int, code: Array, bins: Index, group: Array | None, weight: Array | None
    ) -> Array:
        """The number or weight of the rows with each code, bin and group."""
        cell = np.multiply(code, n_bins, dtype=np.intp)
        cell += bins
        if groups > 1 and group is not None:
            cell *= groups
            cell += group
        counts = np.bincount(cell, weight, minlength=n_codes * n_bins * groups)
        return counts.reshape(n_codes, n_bins, groups)

    # Counting holds the interpreter lock for a while, so it is done as seldom as can be.
    all_join_alike = groups == 1 and part.initial.strides == (0,) and np.ndim(part.start) == 0
    start_bins = grid.bins(part.start)
    if all_join_alike and weight is None:
        joining = part.n * tabulate(n_states + 1, part.initial[:1] + 1, start_bins, None, None)
    else:
        joining = tabulate(n_states + 1, part.initial + 1, start_bins, part.group, weight)

    if kind != OCCUPANCY and outline.recurrent:
        part = part.with_rows(part.first_arrivals(n_states))
    group = part.group.take(part.person) if groups > 1 and part.group is not None else None
    row_weight = None if weight is None else weight.take(part.person)
    bins = grid.bins(part.exit)
    # A censored stay changes nothing, so it goes to the bin after the grid.
    np.maximum(bins, (part.target == NONE) * np.int32(n_bins - 1), out=bins)
    if kind == OCCUPANCY and n_states <= _FEW_STATES and n_bins * groups <= _FEW_TIMES_AND_DRAWS:
        pair = part.state * (n_states + 1) + part.target + 1
        moves = tabulate(n_states * (n_states + 1), pair, bins, group, row_weight)
        moves = moves.reshape(n_states, n_states + 1, n_bins, groups)
        changes: Array = moves.sum(axis=0)
        changes[1:] -= moves.sum(axis=1)
    else:
        changes = tabulate(n_states + 1, part.target + 1, bins, group, row_weight)
        if kind == OCCUPANCY:
            changes[1:] -= tabulate(n_states, part.state, bins, group, row_weight)
    changes += joining
    changes[0] = joining.sum(axis=0)
    return changes


def shares(
    outline: Outline,
    kind: str,
    times: Times,
    landmark: Landmark | None = None,
    count: Callable[[Part, TimeGrid], Array] | None = None,
    band: Callable[[Array, Array, str], Estimates] = of_shares,
    *,
    grouping: Grouping | None = None,
) -> Estimator[Part, Array, StateProbabilities]:
    """The estimator of occupancy or cumulative incidence by plain proportions.

    Parameters
    ----------
    outline, times
        What is known about the histories, and the wanted times.
    kind
        `OCCUPANCY` or `INCIDENCE`.
    landmark
        If given, only the people in its states at its time count.
    count
        Takes the place of `count_changes`.
    band
        Gives the estimates from the head counts by state, their totals, and the kind of interval.
    grouping
        The states that share a curve.
    """
    _require_memory_for_curves(outline, len(times))
    if outline.weighted:
        band = of_weighted_shares
    grid = CountingGrid(outline, times)
    grouping = grouping or Grouping.of(outline.states)
    curve_codes = None
    curve_outline = outline
    if grouping.merges:
        curve_codes = grouping.codes
        # A move within a group is no first arrival, and people can leave a group and come back.
        curve_outline = replace(outline, states=tuple(grouping.names), recurrent=True)

    def count_part(part: Part) -> Array:
        if landmark is not None:
            part = part.landmark(landmark.time, landmark.given, outline.absorbing)
        if curve_codes is not None:
            part = part.recoded(curve_codes)
        if count is not None:
            return count(part, grid)
        changes = partial(count_changes, part, kind, grid, curve_outline, outline.draws or 1)
        if not outline.weighted:
            return changes()
        assert part.weight is not None
        return np.concatenate([changes(part.weight), changes(part.weight**2)], axis=-1)

    def finish(changes: Array) -> StateProbabilities:
        counts = np.cumsum(changes, axis=1).swapaxes(0, 1)
        empty_times = times[counts[grid.positions, 0].sum(axis=-1) == 0]
        if len(empty_times):
            if landmark is not None:
                raise landmark.empty_error(outline.states)
            last = empty_times.max()
            warn(f"Nobody has joined by time {last:.6g}, so the shares until then are NaN.")

        def estimates_at(points: Array) -> Estimates:
            estimates = band(counts[points, 1:], counts[points, :1], outline.interval)
            if landmark is None:
                return estimates
            return landmark.exact_where_ruled_out(estimates, outline, grouping)

        axis = grid.axis(estimates_at)
        return StateProbabilities(times, grouping.names, estimates_at(grid.positions), kind, axis)

    return Estimator(count_part, finish)


def _require_memory_for_curves(outline: Outline, n_times: int) -> None:
    """Refuse curves at so many times that they would not fit in memory."""
    what = f"Curves at {n_times:,} times"
    if outline.draws:
        what += f" for draws={outline.draws}"
    cells = n_times * (len(outline.states) + 1)
    # Room for six floats of results in each cell, and four of working arrays for each draw.
    bytes_per_cell = 48 + 32 * (outline.draws or 1)
    require_memory(cells * bytes_per_cell, what, "Ask for fewer times.")
