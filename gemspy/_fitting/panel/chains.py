"""Visits as chains of steps, each of which has one generator and ends in a sight.

A chain begins where a person's state is certain, so chains are independent. Without errors, gaps
or cuts, each is a single step. Those that are alike are worked out once.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Mask, Times, spread
from gemspy._basics.times import earliest, latest
from gemspy._fitting.panel.scheme import UNSEEN, Scheme
from gemspy._fitting.panel.visits import Visits
from gemspy._histories.rows import runs

#: The entries of all the generators in a batch. More would not stay in the processor's cache.
_ENTRIES = 2**15


@dataclass(frozen=True)
class Batch:
    """Chains, the longest first. Their first steps lie together, then their second, and so on."""

    #: For each chain: its first state, and the weight of all that it stands for.
    first: Index
    weight: Array
    #: The steps at each position in the chains.
    positions: list[slice]
    #: For each step: its chain, and the row in whose lead-up it lies.
    chain: Index
    row: Index
    length: Times
    period: Index
    seen: Index
    entered: Mask
    #: Terms by steps.
    terms: Array


class Chains:
    """The distinct chains of some visits.

    Parameters
    ----------
    scheme, visits, cuts
    terms
        Rows by regressors, which hold until the next row.

    Attributes
    ----------
    batches : list of Batch
    person, place : array
        For every chain of the data: whose it is, and where its like is among the batches' chains.
    """

    def __init__(self, scheme: Scheme, visits: Visits, cuts: Times, terms: Array) -> None:
        rows = np.flatnonzero(~visits.opens)
        since, until = visits.time[rows - 1], visits.time[rows]
        # An exact move at a cut belongs to the period that ends there.
        high = np.searchsorted(cuts, earliest(until))
        low = np.minimum(np.searchsorted(cuts, latest(since), "right"), high)
        counts = high - low + 1
        period, row = runs(low, counts), np.repeat(rows, counts)
        begins, ends = period == np.repeat(low, counts), period == np.repeat(high, counts)
        edges = np.concatenate([[0], cuts, [np.inf]])
        length = np.where(ends, visits.time[row], edges[period + 1])
        length -= np.where(begins, visits.time[row - 1], edges[period])
        seen, entered = np.where(ends, visits.seen[row], UNSEEN), ends & visits.entered[row]
        certain = (visits.seen >= 0) & (scheme.sights().sum(axis=0) == 1)[visits.seen]
        heads = np.flatnonzero(begins & (visits.opens | certain)[row - 1])
        first, sizes = visits.seen[row[heads] - 1], np.diff(heads, append=len(row))
        self.person = visits.person[row[heads]]

        kinds = _numbered([length, period, seen, entered, *terms[row - 1].T])
        kinds[heads] += (first + 1) * len(kinds)
        text, bounds = kinds.tobytes(), (kinds.itemsize * np.append(heads, len(row))).tolist()
        like = pd.factorize(np.array([text[a:b] for a, b in pairwise(bounds)], object))[0]
        chosen = np.unique(like, return_index=True)[1]
        chosen = chosen[np.argsort(-sizes[chosen], kind="stable")]
        self.place = np.argsort(like[chosen])[like]
        weight = spread(1.0 if visits.weight is None else visits.weight[self.person], len(like))
        totals = np.bincount(self.place, weight)

        # Long chains are many to a batch all the same, as each position costs a round of calls.
        costs = np.minimum(sizes[chosen], 16)
        batch = np.cumsum(costs) // max(_ENTRIES // len(scheme.states) ** 2, 256)
        self.batches = []
        for some in np.split(np.arange(len(chosen)), np.flatnonzero(np.diff(batch)) + 1):
            own = chosen[some]
            going = np.searchsorted(-sizes[own], -np.arange(sizes[own[0]]))
            chain = runs(np.zeros_like(going), going)
            steps = heads[own][chain] + np.repeat(np.arange(len(going)), going)
            positions = [slice(a, b) for a, b in pairwise(np.append(0, np.cumsum(going)).tolist())]
            self.batches.append(
                Batch(
                    first=first[own],
                    weight=totals[some],
                    positions=positions,
                    chain=chain,
                    row=row[steps],
                    length=length[steps],
                    period=period[steps],
                    seen=seen[steps],
                    entered=entered[steps],
                    terms=np.ascontiguousarray(terms[row[steps] - 1].T),
                )
            )


def _numbered(columns: list[Array]) -> Index:
    """A number for each distinct row of some columns."""
    numbers = np.zeros(len(columns[0]), np.intp)
    for column in columns:
        numbers = pd.factorize(numbers * len(column) + pd.factorize(column)[0])[0]
    return numbers
