"""A panel's visits, arranged so that its likelihood can be evaluated on arrays.

A *step* is an interval with one intensity matrix, at the end of which something may be observed.
It is the time between two rows of a person, split at any cuts.

A *chain* is a run of steps that begins where the person's state is certain. By the Markov property
the likelihood is a product over chains. Without misclassification, unseen states or cuts, each
chain is a single step. Chains that are alike in every respect are evaluated once.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Mask, Times, spread
from gemspy._basics.times import earliest, latest
from gemspy._fitting.panel.structure import UNSEEN, PanelStructure
from gemspy._fitting.panel.visits import PanelVisits
from gemspy._histories.rows import concatenated_ranges
from gemspy._workers.memory import require_memory

#: The entries of all the intensity matrices in a batch. More would not stay in the cache.
_BATCH_ENTRIES = 2**15
_MIN_BATCH_STEPS = 256
#: A chain counts as at most so many steps towards the size of a batch. Each position in a batch
#: costs a round of calls to NumPy, so even long chains must be many to a batch.
_MAX_COUNTED_STEPS = 16
#: The least working memory of a fit for each step.
_BYTES_PER_STEP = 64


@dataclass(frozen=True)
class _Steps:
    """All steps of a panel, in order of person and time."""

    #: The row of the visits that ends the interval in which the step lies.
    row: Index
    #: Whether the step is the first of that interval.
    starts_interval: Mask
    length: Times
    #: The number of cuts before the step.
    period: Index
    #: What is observed at the step's end, as in `PanelVisits`. At a cut it is `UNSEEN`.
    seen: Index
    exact_entry: Mask


@dataclass(frozen=True)
class ChainBatch:
    """Some chains, the longest first. Their first steps lie together, then their second, and so on.

    So the steps at each position belong to the first few chains.
    """

    #: For each chain: its first state, and the total weight of the chains that are like it.
    first_state: Index
    weight: Array
    #: The steps at each position in the chains.
    positions: list[slice]
    #: For each step: its chain, and the row of the visits that ends the interval in which it lies.
    chain: Index
    row: Index
    #: For each step: its length, the number of cuts before it, and what is observed at its end.
    length: Times
    period: Index
    seen: Index
    exact_entry: Mask
    #: Of shape (regressors, steps).
    regressors: Array


class DistinctChains:
    """The distinct chains of a panel, in batches.

    Parameters
    ----------
    structure, visits
        The model and its data.
    cuts
        The times at which the intensities may change.
    regressors
        Of shape (rows, regressors). The values of a row hold until the person's next row.

    Attributes
    ----------
    batches : list of ChainBatch
    person : array
        For every chain of the data, whose it is.
    representative : array
        For every chain of the data, the position of its like among the chains of all batches.
    """

    def __init__(
        self, structure: PanelStructure, visits: PanelVisits, cuts: Times, regressors: Array
    ) -> None:
        steps = _split_into_steps(visits, cuts)
        has_one_explanation = structure.emission_matrix().sum(axis=0) == 1
        is_certain = visits.is_first | ((visits.seen >= 0) & has_one_explanation[visits.seen])
        # For each chain: its first step, its number of steps and its first state.
        starts = np.flatnonzero(steps.starts_interval & is_certain[steps.row - 1])
        sizes = np.diff(starts, append=len(steps.row))
        first_state = visits.seen[steps.row[starts] - 1]
        self.person = visits.person[steps.row[starts]]

        kind = _number_chains(steps, regressors, starts, first_state)
        _, distinct = np.unique(kind, return_index=True)
        distinct = distinct[np.argsort(-sizes[distinct], kind="stable")]
        self.representative = np.argsort(kind[distinct])[kind]
        weight = spread(1.0 if visits.weight is None else visits.weight[self.person], len(kind))
        total_weight = np.bincount(self.representative, weight)

        batch_steps = max(_BATCH_ENTRIES // len(structure.states) ** 2, _MIN_BATCH_STEPS)
        batch_number = np.cumsum(np.minimum(sizes[distinct], _MAX_COUNTED_STEPS)) // batch_steps
        boundaries = np.flatnonzero(np.diff(batch_number)) + 1
        self.batches = [
            _batch(
                steps,
                regressors,
                starts=starts[chains],
                sizes=sizes[chains],
                first_state=first_state[chains],
                weight=weights,
            )
            for chains, weights in zip(
                np.split(distinct, boundaries), np.split(total_weight, boundaries), strict=True
            )
        ]


def _split_into_steps(visits: PanelVisits, cuts: Times) -> _Steps:
    """Split the interval between each two rows of a person at the cuts."""
    rows = np.flatnonzero(~visits.is_first)
    # An exact move at a cut belongs to the period that ends there.
    last_period = np.searchsorted(cuts, earliest(visits.time[rows]))
    first_period = np.searchsorted(cuts, latest(visits.time[rows - 1]), "right")
    first_period = np.minimum(first_period, last_period)
    counts = last_period - first_period + 1
    size = _BYTES_PER_STEP * int(counts.sum())
    require_memory(size, f"Splitting the visits at {len(cuts):,} cuts", "Use fewer cuts.")
    period = concatenated_ranges(first_period, counts)
    row = np.repeat(rows, counts)
    starts_interval = period == np.repeat(first_period, counts)
    ends_interval = period == np.repeat(last_period, counts)
    edges = np.concatenate([[0], cuts, [np.inf]])
    since = np.where(starts_interval, visits.time[row - 1], edges[period])
    until = np.where(ends_interval, visits.time[row], edges[period + 1])
    return _Steps(
        row=row,
        starts_interval=starts_interval,
        length=until - since,
        period=period,
        seen=np.where(ends_interval, visits.seen[row], UNSEEN),
        exact_entry=ends_interval & visits.exact_entry[row],
    )


def _number_chains(steps: _Steps, regressors: Array, starts: Index, first_state: Index) -> Index:
    """A number for each chain, which is the same for chains that have the same likelihood."""
    step_kind = _number_rows(
        [steps.length, steps.period, steps.seen, steps.exact_entry, *regressors[steps.row - 1].T]
    )
    step_kind[starts] += (first_state + 1) * len(step_kind)
    # Chains differ in length, so each is hashed as the bytes of its steps' numbers.
    as_bytes = step_kind.tobytes()
    offsets = (step_kind.itemsize * np.append(starts, len(step_kind))).tolist()
    chains = np.array([as_bytes[start:stop] for start, stop in pairwise(offsets)], object)
    return pd.factorize(chains)[0]


def _number_rows(columns: list[Array]) -> Index:
    """A number for each row of some columns, which is the same for equal rows."""
    numbers = np.zeros(len(columns[0]), np.intp)
    for column in columns:
        codes, _ = pd.factorize(column)
        numbers, _ = pd.factorize(numbers * len(column) + codes)
    return numbers


def _batch(
    steps: _Steps,
    regressors: Array,
    *,
    starts: Index,
    sizes: Index,
    first_state: Index,
    weight: Array,
) -> ChainBatch:
    """Gather the steps of some chains by position. The chains are given longest first."""
    # For each position, the number of chains that reach it.
    n_chains = np.searchsorted(-sizes, -np.arange(sizes[0]))
    chain = concatenated_ranges(np.zeros_like(n_chains), n_chains)
    chosen = starts[chain] + np.repeat(np.arange(len(n_chains)), n_chains)
    offsets = np.append(0, np.cumsum(n_chains)).tolist()
    return ChainBatch(
        first_state=first_state,
        weight=weight,
        positions=[slice(start, stop) for start, stop in pairwise(offsets)],
        chain=chain,
        row=steps.row[chosen],
        length=steps.length[chosen],
        period=steps.period[chosen],
        seen=steps.seen[chosen],
        exact_entry=steps.exact_entry[chosen],
        regressors=np.ascontiguousarray(regressors[steps.row[chosen] - 1].T),
    )
