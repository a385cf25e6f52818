"""The Aalen–Johansen product and Greenwood's covariance, one move at a time.

With many states, nearly all of a transition matrix is the identity. A move from one state to
another changes two probabilities, and two rows and columns of their covariance, so it costs time in
line with the number of states and not with its cube. The results equal those of `product_integral`
but for rounding.

Tied moves out of one state are taken in turn, each among those who have not yet moved, since a
multinomial count is a sequence of binomial ones. Those who arrive in a state that others leave at
the same time wait in a holding state until those have left.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Array, Index, Times
from gemspy._basics.times import latest
from gemspy._estimators.product_integral import EmpiricalTransitions


class MoveSequence(NamedTuple):
    """The moves of one estimate, in order. The holding state of ``j`` is ``n_states + j``."""

    time: Times
    source: Index
    target: Index
    #: The share of those at risk who move, and the binomial variance of that share.
    share: Array
    variance: Array

    @classmethod
    def of(cls, transitions: EmpiricalTransitions, n_states: int) -> "MoveSequence":
        """The sequence that has the same product as the empirical transition matrices."""
        step, source, target, count, at_risk = transitions.distinct_moves()
        origin = step * n_states + source
        gone = np.cumsum(count) - count
        gone -= gone[np.searchsorted(origin, origin)]
        remaining = np.maximum(at_risk - gone, count)
        share = count / remaining

        destination = step * n_states + target
        must_wait = np.isin(destination, origin)
        release_step, released = np.divmod(np.unique(destination[must_wait]), n_states)
        steps = np.append(step, release_step)
        order = np.argsort(steps, kind="stable")
        return cls(
            time=transitions.times[steps[order]],
            source=np.append(source, n_states + released)[order],
            target=np.append(np.where(must_wait, n_states + target, target), released)[order],
            share=np.append(share, np.ones(len(released)))[order],
            variance=np.append(share * (1 - share) / remaining, np.zeros(len(released)))[order],
        )


def sparse_greenwood(
    sequences: Sequence[MoveSequence],
    initial_counts: Array,
    times: Times,
    contrasts: Array,
    *,
    start: float,
    with_variances: bool,
) -> tuple[Array, Array]:
    """Several estimates side by side, and their variances, as (sequences, times, contrasts).

    `initial_counts` has a row for each sequence. If `contrasts` has two rows for each state, the
    second half stands for the time spent in the states from `start` to the one of `times`.
    """
    n, n_states = initial_counts.shape
    horizon = float(times.max())
    with_areas = len(contrasts) > n_states
    moves = _padded(sequences)
    columns, changes, size = _effects(moves, n_states, len(contrasts), horizon, start)

    # The state vector has the probabilities, any areas, and then any holding states.
    spread_out = np.eye(n_states, size)
    if with_areas:
        spread_out += (horizon - start) * np.eye(n_states, size, n_states)
    totals = initial_counts.sum(axis=1)
    initial = initial_counts / totals[:, None]
    mean = initial @ spread_out
    covariance = np.zeros((n, size, size) if with_variances else (n, 1, 1))
    if with_variances:
        for k, shares in enumerate(initial):
            multinomial = (np.diag(shares) - np.outer(shares, shares)) / totals[k]
            covariance[k] = spread_out.T @ multinomial @ spread_out

    means = np.empty((n, len(times), contrasts.shape[1]))
    variances = np.zeros(means.shape)
    readings = _readings(sequences, times)
    shown = slice(len(contrasts))
    everyone = np.arange(n)
    for step in range(len(moves.time) + 1):
        for k, wanted in readings.get(step, ()):
            means[k, wanted] = mean[k, shown] @ contrasts
            if with_variances:
                variances[k, wanted] = np.sum(
                    covariance[k, shown, shown] @ contrasts * contrasts, 0
                )
        if step == len(moves.time):
            break
        source = columns[step, :, 0]
        share = moves.share[step]
        probability = mean[everyone, source]
        changed = everyone[:, None], columns[step]
        mean[changed] += (share * probability)[:, None] * changes[step]
        if with_variances:
            # With d for the changes and v for the source's row, the covariance gains
            # share × (v dᵀ + d vᵀ) + noise × d dᵀ, which is u dᵀ + d uᵀ.
            row = covariance[everyone, source]
            noise = share**2 * row[everyone, source] + probability**2 * moves.variance[step]
            u = share[:, None] * row
            u[changed] += noise[:, None] / 2 * changes[step]
            gain = changes[step][:, :, None] * u[:, None, :]
            covariance[changed] += gain
            covariance.swapaxes(1, 2)[changed] += gain
    return means, variances


def _padded(sequences: Sequence[MoveSequence]) -> MoveSequence:
    """The sequences as the columns of arrays, filled up with moves that nobody makes."""
    length = max(len(sequence.time) for sequence in sequences)
    fields = []
    for columns in zip(*sequences, strict=True):
        field = np.zeros((length, len(sequences)), columns[0].dtype)
        for k, column in enumerate(columns):
            field[: len(column), k] = column
        fields.append(field)
    return MoveSequence(*fields)


def _effects(
    moves: MoveSequence, n_states: int, n_shown: int, horizon: float, start: float
) -> tuple[Index, Array, int]:
    """What a unit of probability that makes each move changes in the state vector.

    Returns the positions and the changes, both as (steps, sequences, 2 or 4) with the source first,
    and the length of the vector.
    """
    states = np.stack([moves.source, moves.target], axis=-1)
    holding = np.unique(states[states >= n_states])
    columns = np.where(states < n_states, states, n_shown + np.searchsorted(holding, states))
    changes = np.broadcast_to([-1.0, 1.0], states.shape)
    if n_shown > n_states:
        # Those who move spend the rest of the time in the target, and not in the source.
        rest = horizon - np.maximum(moves.time, start)
        rest[moves.source >= n_states] = 0
        columns = np.concatenate([columns, n_states + states % n_states], axis=-1)
        changes = np.concatenate([changes, changes * rest[..., None]], axis=-1)
    return columns, changes, n_shown + len(holding)


def _readings(
    sequences: Sequence[MoveSequence], times: Times
) -> dict[int, list[tuple[int, Index]]]:
    """By the number of moves made, the sequences that are then read, and for which `times`."""
    readings: dict[int, list[tuple[int, Index]]] = {}
    for k, sequence in enumerate(sequences):
        made = np.searchsorted(sequence.time, latest(times), "right")
        order = np.argsort(made)
        steps, firsts = np.unique(made[order], return_index=True)
        for step, wanted in zip(steps.tolist(), np.split(order, firsts[1:]), strict=True):
            readings.setdefault(step, []).append((k, wanted))
    return readings
