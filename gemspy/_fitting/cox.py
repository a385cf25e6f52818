"""Cox's model, with Efron's rule for ties, late entry and weights."""

from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask
from gemspy._fitting.contribution import Fitted, predictor
from gemspy._fitting.newton import Slopes
from gemspy._fitting.sample import Sample
from gemspy._laws.steps import Steps
from gemspy._laws.timing import Timing

#: A run of jumps adds at most this much to the variance before it, and there are at most so many.
_GROWTH, _MOST_BLOCKS = 1.5, 32


class _RiskSets:
    """Sums over those at risk at each event. Of tied events, each finds a share of them gone."""

    def __init__(self, sample: Sample, ended: Mask) -> None:
        spells = sample.spells
        rows = np.flatnonzero(ended)
        #: The rows of the events in order of time, and the number of each one's time.
        self.rows = rows[np.argsort(spells.until[rows], kind="stable")]
        self.times, self.time, counts = np.unique(spells.until[self.rows], False, True, True)
        self.gone = (np.arange(len(rows)) - (np.cumsum(counts) - counts)[self.time]) / counts[
            self.time
        ]
        self.weight = (self.by_time(spells.weight[self.rows]) / counts)[self.time]
        #: Each row is at risk from its first time up to, but not at, its last.
        self.first = np.searchsorted(self.times, spells.opened(), "right")
        self.last = np.maximum(np.searchsorted(self.times, spells.until, "right"), self.first)
        # Somebody's second event at one instant takes nobody out: their first one did.
        self.present = (self.last > self.first)[self.rows]

    def by_time(self, events: Array) -> Array:
        """The sums of the events' values at each time."""
        return np.bincount(self.time, events, len(self.times))

    def totals(self, values: Array) -> Array:
        """For each event, the sum of the rows' values over its risk set."""
        size = len(self.times) + 1
        changes = np.bincount(self.last, values, size) - np.bincount(self.first, values, size)
        at_risk = np.cumsum(changes[:0:-1])[::-1]
        return np.asarray(
            at_risk[self.time]
            - self.gone * self.by_time(values[self.rows] * self.present)[self.time]
        )

    def exposure(self, values: Array) -> Array:
        """For each row, the sum of the events' values over the risk sets that it is in."""
        running = np.append(0, np.cumsum(self.by_time(values)))
        sums: Array = running[self.last] - running[self.first]
        sums[self.rows] -= self.by_time(self.gone * values)[self.time] * self.present
        return sums


class _Point(NamedTuple):
    """Each row's weighted risk; and each event's jump, and the mean regressors of its risk set."""

    risk: Array
    jumps: Array
    means: Array


class Cox:
    """A `Contribution` that has only coefficients.

    Parameters
    ----------
    sample
    leaving
        The rows that end in any move with a Cox model on this clock, which are rivals at a tie.
    lead
        As for `Steps`.
    """

    ratios = "hazard"
    optional: int | None = None

    def __init__(self, sample: Sample, leaving: Mask, lead: int) -> None:
        if (events := sample.ended.sum()) < 2:
            sample.refuse(f"has too few events: {events}", 'Give it family="exponential".')
        self.sample, self.leaving, self.lead = sample, leaving, lead
        self.names, self.starts = list[str](), [np.empty(0)]
        self.mean = sample.regressors.mean(axis=0)
        self._x = np.asfortranarray(sample.regressors - self.mean)
        self._sets, self._weight = _RiskSets(sample, sample.ended), sample.spells.weight
        self._seen = (self._weight * sample.ended) @ self._x

    def _point(self, at: Array, sets: _RiskSets) -> _Point:
        risk = self._weight * np.exp(self._x @ at)
        total = sets.totals(risk)
        sums = np.reshape([sets.totals(risk * x) for x in self._x.T], (len(at), len(total)))
        return _Point(risk, sets.weight / total, (sums / total).T)

    def value(self, at: Array) -> float:
        """The partial log-likelihood."""
        total = self._sets.totals(self._weight * np.exp(self._x @ at))
        value = float(self._seen @ at - self._sets.weight @ np.log(total))
        return value if value < np.inf else np.nan

    def slopes(self, at: Array) -> Slopes:
        """Its derivatives."""
        sets, x = self._sets, self._x
        risk, jumps, means = self._point(at, sets)
        expected = risk * sets.exposure(jumps)
        information = x.T @ (expected[:, None] * x) - means.T @ (sets.weight[:, None] * means)
        return Slopes(self._seen - expected @ x, information)

    def scores(self, at: Array) -> Array:
        """Each row's score residual."""
        sets, x = self._sets, self._x
        risk, jumps, means = self._point(at, sets)
        scores: Array = -(risk * sets.exposure(jumps))[:, None] * x
        counts = np.bincount(sets.time)
        for k, mean in enumerate(means.T):
            scores[:, k] += risk * sets.exposure(jumps * mean)
            surprise = x[sets.rows, k] - (sets.by_time(mean) / counts)[sets.time]
            scores[sets.rows, k] += self._weight[sets.rows] * surprise
        return scores

    def fitted(self, at: Array) -> Fitted:
        """The baseline at covariates of 0, times a ``level`` and a factor for each run of jumps.

        Tied moves take people out of the risk set one by one, whatever their cause, so that the
        survival and the shares of the causes are those of the data. Without ties it is Breslow's.
        """
        sample, sets = self.sample, _RiskSets(self.sample, self.leaving)
        risk, each, means = self._point(at, sets)
        weight = self._weight[sets.rows]
        own = weight * sample.ended[sets.rows]
        share = (sets.by_time(own) / sets.by_time(weight))[sets.time]
        # What one unit of weight that ends in this move adds to the jump.
        unit = each / sets.weight
        jumps, variances = (sets.by_time(x) for x in (each * share, own * weight * unit**2))
        blocks = _blocks(variances)
        block = np.searchsorted(blocks, np.arange(len(jumps)), "right") - 1
        sizes, counts = np.bincount(block, jumps), np.bincount(block[sets.time], own)
        pull = [np.bincount(block[sets.time], each * share * mean) / sizes for mean in means.T]

        def influence(cluster: Array) -> Array:
            columns = []
            for number, size in enumerate(sizes):
                inside = block[sets.time] == number
                rows = -risk * sets.exposure(inside * each * share * unit)
                rows[sets.rows] += inside * own * unit
                columns.append(np.bincount(cluster, rows, cluster.max() + 1) / size)
            return np.transpose(columns)

        # The log of each run's sum, less its mean over the events, which is that of the level.
        runs = np.hstack(
            [-np.reshape(pull, (len(at), len(sizes))).T - self.mean, np.eye(len(sizes))]
        )
        level = counts @ runs / counts.sum()
        known = float(sample.spells.since.min()), float(sample.spells.until.max())
        law = Steps(
            *(sets.times, jumps * np.exp(-self.mean @ at), known, self.lead),
            *(blocks, f"steps{sample.suffix}"),
        )
        return Fitted(
            *(Timing(law), predictor(sample, "level"), {"level": "log"}),
            np.concatenate([[0], at, np.zeros(len(sizes))]),
            np.vstack([level, np.eye(len(at), len(level)), runs - level]),
            count=0,
            noise=np.bincount(block, variances) / sizes**2,
            influence=influence,
        )


def _blocks(variances: Array) -> Index:
    """The first jump of each run, so that the variance is about right at every time."""
    some = np.flatnonzero(variances)
    total = np.cumsum(variances[some])
    # Going back from the end leaves the longest run for the start, where the hazard is least.
    firsts = [len(some)]
    while firsts[-1] > 0 and len(firsts) < _MOST_BLOCKS:
        first = int(np.searchsorted(total, total[firsts[-1] - 1] / _GROWTH)) + 1
        firsts.append(min(first, firsts[-1] - 1))
    return np.append(0, some[[first for first in firsts[:0:-1] if first > 0]])
