"""Cox models on the reset clock, solved exactly at the sums of their jumps' times.

Somebody who enters a state at one jump leaves it a second jump's time later. With a few hundred
jumps and no loop, all such *pairs* of an entry and a duration can be listed. The list serves every
case of a block, since covariates and draws change the sizes of the jumps but not their times.
"""

from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Array, Index, Times
from gemspy._basics.times import latest
from gemspy._solver.convolution import Convolution, stay_probabilities
from gemspy._solver.hazards import CaseHazards

#: With more pairs than this, a lattice is quicker.
_MAX_PAIRS = 2**20


class _Jumps(NamedTuple):
    """The sorted times at which a stay can end, and the time by which each such jump is over."""

    times: Times
    over_by: Times


class _Pairs(NamedTuple):
    """The ways through one state."""

    #: The times of entry, and the jumps of a stay that begins at the start.
    entries: Times
    jumps: _Jumps
    #: For each pair, its place in each of those, and the time of its exit.
    entry: Index
    jump: Index
    exit_time: Times


def list_jump_sums(hazards: CaseHazards) -> Convolution | None:
    """The convolution at all the times of moves, or None if those cannot be listed.

    After the first move, the hazards must depend on the time since entry alone.
    """
    if not hazards.only_cox or hazards.graph.recurring:
        return None
    first_jumps = _jumps_out_of(hazards, hazards.initial, hazards.initial_entry)
    exit_times = {hazards.initial: first_jumps.times}
    pairs = {}
    n_pairs = 0
    rank = hazards.cases.model.graph.rank
    for state in sorted(hazards.out_of.keys() - {hazards.initial}, key=lambda state: rank[state]):
        sources = [source for source in hazards.out_of if state in hazards.graph.successors[source]]
        if not exit_times.keys() >= set(sources):
            return None
        entries = np.unique(np.concatenate([exit_times[source] for source in sources]))
        jumps = _jumps_out_of(hazards, state, hazards.start)
        durations = jumps.times - hazards.start
        # For each entry, so many of the durations end within the period.
        counts = np.searchsorted(durations, latest(hazards.end) - entries, "right")
        n_pairs += counts.sum()
        if n_pairs > _MAX_PAIRS:
            return None
        entry = np.repeat(np.arange(len(entries)), counts)
        jump = np.arange(len(entry)) - np.repeat(np.cumsum(counts) - counts, counts)
        exit_times[state] = entries[entry] + durations[jump]
        pairs[state] = _Pairs(entries, jumps, entry, jump, exit_times[state])
    return _JumpSums(hazards, first_jumps, pairs)


def _jumps_out_of(hazards: CaseHazards, state: int, entered: float) -> _Jumps:
    """The jumps within the period, for a stay that began at `entered`."""
    all_times = []
    all_ends = []
    for transition in hazards.out_of[state]:
        steps = transition.cox_baseline
        assert steps is not None
        for origin in [entered] if transition.origin is None else np.unique(transition.origin):
            all_times.append(origin + steps.times)
            all_ends.append(origin + steps.over_by)
    times, position = np.unique(np.concatenate(all_times), return_inverse=True)
    over_by = times.copy()
    np.maximum.at(over_by, position, np.concatenate(all_ends))
    over_by = np.maximum.accumulate(over_by)
    inside = (times >= hazards.start) & (times <= latest(hazards.end))
    return _Jumps(times[inside], over_by[inside])


class _JumpSums(Convolution):
    """The times at which anybody can move, and the convolutions on them."""

    def __init__(self, hazards: CaseHazards, first_jumps: _Jumps, pairs: dict[int, _Pairs]) -> None:
        times = [np.array([hazards.start]), first_jumps.times]
        times += [of_state.exit_time for of_state in pairs.values()]
        points, positions = np.unique(np.concatenate(times), return_inverse=True)
        boundaries = np.cumsum([len(some) for some in times[:-1]])
        _, first_points, *exit_points = np.split(positions, boundaries)
        super().__init__(
            hazards, points, first_points, np.minimum(first_jumps.over_by, hazards.end)
        )
        self._pairs = pairs
        self._exit_points = dict(zip(pairs, exit_points, strict=True))
        #: By state, of shape (routes, cases, jumps): the probability that a stay ends so.
        self._stays = {}
        for state, of_state in pairs.items():
            increments = self.increments(state, hazards.out_of[state], of_state.jumps.over_by)
            self._stays[state] = stay_probabilities(increments)

    def exits(self, state: int, entries: Array) -> Array:
        pairs = self._pairs[state]
        stays = self._stays[state]
        at_entries = entries[:, np.searchsorted(self.points, pairs.entries)]
        moves = np.empty((len(stays), *entries.shape))
        for route, case in np.ndindex(moves.shape[:2]):
            shares = at_entries[case, pairs.entry] * stays[route, case, pairs.jump]
            moves[route, case] = np.bincount(self._exit_points[state], shares, len(self.points))
        return moves

    def last_point(self, times: Times) -> Index:
        return np.searchsorted(self.points, latest(times), "right") - 1
