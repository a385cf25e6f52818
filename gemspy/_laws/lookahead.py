"""Integrating a hazard that takes a vector of times, in only a few calls for each person.

`AdaptiveIntegrator` takes one panel after another, and each costs a call. Here a stretch of time is
covered with panels at once. Those that fail the same error test are cut in eight, again all at
once, so a kink takes about four calls and a jump about seven. The accuracy is that of
`AdaptiveIntegrator`, which takes over at a pole, an invalid value or a very rough stretch.
"""

from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Value, spread
from gemspy._laws import panels
from gemspy._laws.adaptive import node_times
from gemspy._laws.panels import Panels
from gemspy._laws.smooth_piece import SmoothPiece
from gemspy._laws.tolerances import INFINITE_HAZARD, NEGLIGIBLE_HAZARD, TOLERANCE

#: So many of the widest panels make a stretch. They span a run at the usual resolution.
_PANELS = 32
#: A rejected panel is cut into so many.
_PARTS = 8
#: After so many cuts, or with so many rejected panels of one person at once, the cutting ends.
_MOST_CUTS = 9
_MOST_REJECTED = 64
#: A rough integral of this many times the target is well past it.
_WELL_PAST = 1.1
#: So many people at once keep the arrays small.
_PEOPLE = 256


class Progress(NamedTuple):
    """How far each person has come."""

    #: The time up to which the integral is known, and its value there.
    since: Array
    integral: Array
    #: The time at which the integral reaches the target, or infinity if that was not found.
    times: Array


def look_ahead(
    piece: SmoothPiece,
    *,
    since: Array,
    end: Array,
    limit: Value,
    target: Array,
    exponential_draw: Array | None,
) -> Progress:
    """Integrate for the people of a piece, up to their target or to the first hard place.

    The arguments are those of `AdaptiveIntegrator`. A ``limit`` ends the work only after a whole
    stretch, so that a rival's time changes no result.
    """
    n = len(since)
    progress = Progress(since.copy(), np.zeros(n), np.full(n, np.inf))
    last = np.minimum(end, spread(limit, n))
    for first in range(0, n, _PEOPLE):
        who = np.arange(first, min(first + _PEOPLE, n))
        while len(who := who[progress.since[who] < last[who]]):
            edges = [progress.since[who]]
            for _ in range(_PANELS):
                edges.append(np.minimum(edges[-1] + piece.max_width(edges[-1]), end[who]))
            remaining = target - progress.integral
            accepted, hard_places = _cover(piece, who, np.array(edges), remaining, exponential_draw)
            _pass_panels(progress, accepted, target)
            is_open = progress.times[who] == np.inf
            progress.since[who] = np.where(is_open, np.fmin(hard_places, edges[-1]), end[who])
            who = who[is_open & np.isnan(hard_places)]
    return progress


def _cover(
    piece: SmoothPiece,
    people: Index,
    edges: Array,
    remaining: Array,
    exponential_draw: Array | None,
) -> tuple[Panels, Array]:
    """Cover a stretch with accepted panels, up to each person's first hard place.

    ``edges`` has the ends of the first panels, with a column for each of ``people``. The time of
    the hard place is NaN for those who have none.
    """
    hard_places = np.full(len(piece.batch), np.nan)
    has_width = edges[1:] > edges[:-1]
    who = np.broadcast_to(people, has_width.shape)[has_width]
    left = edges[:-1][has_width]
    right = edges[1:][has_width]
    found = []
    for cuts in range(_MOST_CUTS + 1):
        trial, is_accurate, is_valid = _try_panels(piece, who, left, right, exponential_draw)
        found.append(_selected(trial, is_accurate & is_valid))
        to_cut = is_valid & ~is_accurate & (cuts < _MOST_CUTS)
        to_cut &= np.bincount(who, to_cut)[who] <= _MOST_REJECTED
        is_hard = ~(is_accurate & is_valid) & ~to_cut
        if cuts == 0:
            # What lies well past the target is not worth refining.
            areas = np.zeros(has_width.shape)
            areas[has_width] = trial.area
            before = (np.cumsum(areas, axis=0) - areas)[has_width]
            is_hard |= before > _WELL_PAST * remaining[who]
        np.fmin.at(hard_places, who[is_hard], left[is_hard])
        to_cut &= ~(left >= hard_places[who])
        if not to_cut.any():
            break
        parts = np.linspace(left[to_cut], right[to_cut], _PARTS + 1)
        who = np.tile(who[to_cut], _PARTS)
        left = parts[:-1].ravel()
        right = parts[1:].ravel()
    accepted = panels.concatenate(found)
    is_before = ~(accepted.left >= hard_places[accepted.who])
    return _selected(accepted, is_before), hard_places[people]


def _try_panels(
    piece: SmoothPiece, who: Index, left: Array, right: Array, exponential_draw: Array | None
) -> tuple[Panels, Mask, Mask]:
    """Panels between these ends, which of them are accurate, and which have valid values."""
    width = right - left
    # At the very end of a piece, the function may already have the value of the next.
    times = node_times(left, right - 1e-13 * right, width)
    values = piece.values_at(who, times)
    mean, error = panels.mean_and_error(values)
    area = mean * width
    scale = np.abs(area) / 10 if exponential_draw is None else exponential_draw[who]
    allowed = TOLERANCE * scale + NEGLIGIBLE_HAZARD
    error = np.maximum(error, piece.hidden_variation(who, times[0], right))
    is_valid = (values.min(axis=0) >= 0) & (values.max(axis=0) < INFINITE_HAZARD)
    trial = Panels(who, left, width, area, power=np.full(len(who), np.nan), values=values)
    # A polynomial understates the error across a jump, so a tenth of the usual is allowed there.
    is_rough = error > 1e-3 * np.abs(mean)
    return trial, error * width <= np.where(is_rough, allowed / 10, allowed), is_valid


def _selected(group: Panels, which: Array) -> Panels:
    """Some of a group of panels."""
    return Panels(*(column[..., which] for column in group))


def _pass_panels(progress: Progress, accepted: Panels, target: Array) -> None:
    """Add up each person's panels in order, and find the time of any who reach the target."""
    accepted = _selected(accepted, np.lexsort((accepted.left, accepted.who)))
    people, starts = np.unique(accepted.who, return_index=True)
    final = []
    for person, areas, start in zip(
        people, np.split(accepted.area, starts[1:]), starts, strict=False
    ):
        before = progress.integral[person] + np.append(0, np.cumsum(areas))
        passed = min(np.searchsorted(before[1:], target[person]), len(areas))
        progress.integral[person] = before[passed]
        if passed < len(areas):
            final.append(start + passed)
    if final:
        last = _selected(accepted, np.array(final))
        fraction = panels.fraction_at_level(
            panels.antiderivative(last.values, last.width),
            area=last.area,
            power=last.power,
            level=target[last.who] - progress.integral[last.who],
        )
        progress.times[last.who] = last.left + last.width * fraction
