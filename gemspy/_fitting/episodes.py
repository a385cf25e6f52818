"""A transition's rows, split into episodes at the cuts of a piecewise constant hazard."""

from dataclasses import dataclass

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Times, count_below
from gemspy._basics.checks import listed, warn
from gemspy._fitting.transition_data import TransitionData
from gemspy._histories.rows import concatenated_ranges
from gemspy._workers.memory import require_memory

#: The working memory of a fit for each episode.
_BYTES_PER_EPISODE = 100


@dataclass(frozen=True)
class HazardEpisodes:
    """The parts of rows that lie within one piece of time. Without cuts, they are the rows."""

    #: For each episode: its row in the data, its interval, whether it ends in the transition, and
    #: its weight.
    row: Index
    since: Times
    until: Times
    is_event: Mask
    weight: Array
    #: The pieces that have events, and the log of the crude rate in each. The rate of any other
    #: piece is estimated as 0, and is not a parameter of the likelihood.
    estimated_pieces: Index
    crude_log_rates: Array
    #: For each episode: whether its piece has events, and if so its place in `estimated_pieces`.
    is_estimated: Mask
    piece: Index


def split_at_cuts(data: TransitionData, exits: Times, cuts: Times) -> HazardEpisodes:
    """Make an episode for each piece that a row reaches into. The rows end at ``exits``."""
    # An event on a cut belongs to the later piece, unless nobody is followed into that.
    last_followed = count_below(cuts, exits.max(keepdims=True))

    def piece_at(times: Times) -> Index:
        return np.minimum(count_below(cuts, np.nextafter(times, np.inf)), last_followed)

    first = piece_at(data.spells.since)
    last = piece_at(exits)
    counts = last - first + 1
    size = _BYTES_PER_EPISODE * int(counts.sum())
    require_memory(size, f"Splitting the stays at {len(cuts):,} cuts", "Use fewer cuts.")
    row = np.repeat(np.arange(len(counts)), counts)
    piece = concatenated_ranges(first, counts)
    edges = np.concatenate([[0], cuts, [np.inf]])
    since = data.spells.since[row].clip(edges[piece], edges[piece + 1])
    until = exits[row].clip(edges[piece], edges[piece + 1])
    is_event = data.is_event[row] & (piece == last[row])
    weight = data.spells.weight[row]

    events = np.bincount(piece, weight * is_event, len(cuts) + 1)
    time_at_risk = np.bincount(piece, weight * (until - since), len(cuts) + 1)
    _check_time_at_risk(data, edges[:-1], events, time_at_risk)
    estimated = np.flatnonzero(events)
    return HazardEpisodes(
        row=row,
        since=since,
        until=until,
        is_event=is_event,
        weight=weight,
        estimated_pieces=estimated,
        crude_log_rates=np.log(events[estimated] / time_at_risk[estimated]),
        is_estimated=events[piece] > 0,
        piece=np.searchsorted(estimated, piece).clip(max=len(estimated) - 1),
    )


def _check_time_at_risk(
    data: TransitionData, piece_starts: Times, events: Array, time_at_risk: Array
) -> None:
    """Refuse a piece without time at risk if it has events, and otherwise warn of it."""
    empty = time_at_risk == 0
    infinite_rate = empty & (events > 0)
    if infinite_rate.any():
        start = piece_starts[infinite_rate.argmax()]
        data.refuse(f"has events but no time at risk from {start:g} on", "Use fewer cuts.")
    if empty.any():
        warn(
            f"Nobody is at risk of {data.name!r} in the pieces that begin at "
            f"{listed(piece_starts[empty])}, so their rates are taken as 0."
        )
