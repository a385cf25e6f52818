"""The search for the maximum of a panel's likelihood, and the covariance of the estimates."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple, NoReturn

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask
from gemspy._fitting.newton import Peak, Slopes, maximise
from gemspy._fitting.panel.likelihood import Evaluated, Likelihood
from gemspy._fitting.panel.scheme import Scheme, ends_of
from gemspy._fitting.panel.visits import Visits

#: Where searches begin: a factor on the crude rates, and the odds of each error.
_STARTS = [(1.0, 0.1), (0.3, 0.3), (1.0, 0.01), (3.0, 0.1)]
#: Where errors may explain most of what is seen, the likelihood can have several peaks.
_STARTS_WITH_ERRORS = 3
#: The step of differences, and a number of moves that is as good as none.
_STEP, _NO_EVENTS = 1e-4, 1e-3


class Maximum(NamedTuple):
    """The estimates, on the scale of the search."""

    values: Array
    covariance: Array
    #: The log rates that stand for a rate of 0. They have no variance.
    zero: Mask
    at: Evaluated


def crude_rates(scheme: Scheme, visits: Visits) -> Array:
    """Each move's rate, had people gone the shortest way at the moment when they were seen."""
    from scipy.sparse.csgraph import shortest_path

    count, shown = len(scheme.states), np.flatnonzero(visits.seen >= 0)
    state = visits.seen[shown][np.cumsum(visits.seen >= 0) - 1]
    rows = np.flatnonzero(~visits.opens)
    lengths = visits.time[rows] - visits.time[rows - 1]
    time = np.bincount(state[rows - 1], lengths, count) + lengths.mean()
    seen = np.bincount(state[rows - 1] * count + state[rows], minlength=count**2)
    seen = seen.reshape(count, count)
    before = shortest_path(scheme.table(scheme.moves), return_predecessors=True)[1]
    events = np.full((count, count), 0.5)
    for first, last in np.argwhere((seen > 0) & (before >= 0)):
        path = [last]
        while path[-1] != first:
            path.append(before[first, path[-1]])
        for target, source in pairwise(path):
            events[source, target] += seen[first, last]
            time[source] += seen[first, last] * lengths.mean() / len(path) * (source != first)
    return np.asarray((events / time[:, None])[ends_of(scheme.moves)])


class _Climb:
    """A likelihood for `maximise`, with a cheap stand-in for its second derivatives.

    Far from the peak that is the scatter of the scores. Nearer, it learns from each step (BFGS).
    """

    def __init__(self, likelihood: Likelihood, information: Array | None = None) -> None:
        self.likelihood, self.information = likelihood, information
        self._near = information is not None
        self._known: tuple[Array, Evaluated] | None = None
        self._last: tuple[Array, Array, float] | None = None

    def _at(self, values: Array) -> Evaluated:
        if self._known is None or not np.array_equal(values, self._known[0]):
            self._known = values, self.likelihood(values)
        return self._known[1]

    def value(self, values: Array) -> float:
        return self._at(values).log_likelihood

    def slopes(self, values: Array) -> Slopes:
        here, weight = self._at(values), self.likelihood.weight
        gradient = here.scores @ weight
        if self.information is None or not self._near:
            self.information = here.scores * weight @ here.scores.T
            self._near = self._last is not None and here.log_likelihood < self._last[2] + 1
        elif self._last is not None:
            step, change = values - self._last[0], self._last[1] - gradient
            expected = self.information @ step
            if step @ expected > 0:
                # Powell's damping keeps the stand-in positive where the likelihood is not concave.
                ratio = step @ change / (step @ expected)
                change = expected + (change - expected) * (0.8 / (1 - ratio) if ratio < 0.2 else 1)
                self.information = (
                    self.information
                    + np.outer(change, change) / (step @ change)
                    - np.outer(expected, expected) / (step @ expected)
                )
        self._last = values, gradient, here.log_likelihood
        return Slopes(gradient, self.information)

    def climb(self, start: Array) -> Peak:
        return maximise(self.value, self.slopes, [start])


def _information(likelihood: Likelihood, values: Array) -> Array:
    """Minus the second derivatives, from differences of the exact first ones."""
    rows = [
        (likelihood(values - step).scores - likelihood(values + step).scores) @ likelihood.weight
        for step in _STEP * np.eye(len(values))
    ]
    return np.asarray(np.add(rows, np.transpose(rows)) / (4 * _STEP))


def _confirmed(likelihood: Likelihood, peak: Peak) -> Peak:
    """The peak with its true information, once a search that begins with that gets no higher."""
    for _ in range(4):
        information = _information(likelihood, peak.values)
        if not np.isfinite(information).all():
            break
        sizes, directions = np.linalg.eigh(information)
        higher = _Climb(likelihood, directions * np.abs(sizes) @ directions.T).climb(peak.values)
        if higher.log_likelihood < peak.log_likelihood + 1e-6:
            return higher._replace(information=information)
        peak = higher
    return peak._replace(information=information, converged=False)


def _zeros(likelihood: Likelihood, at: Evaluated, crude: Array) -> Mask:
    """The rates that are best at 0 in a period with people at risk, of moves made in another."""
    gradient, zero = at.scores @ likelihood.weight, np.zeros(likelihood.size, bool)
    for k, place in enumerate(likelihood.rates):
        none = at.events[k] < _NO_EVENTS
        # At a ridge, any rate would do as well. Here a higher one does worse.
        falls = gradient[place] < -1e-3 * at.events[k]
        zero[place] = none & falls & (at.time[k] * crude[k] > _NO_EVENTS) & ~none.all()
    return zero


def _unidentified(likelihood: Likelihood, peak: Peak, at: Evaluated, free: Mask) -> Index:
    """As `Peak.unidentified`, which in a large panel may take rounding for curvature."""
    peak = peak._replace(values=peak.values[free], information=peak.information[np.ix_(free, free)])
    if not len(vague := peak.unidentified()):
        sizes, directions = np.linalg.eigh(at.scores[free] * likelihood.weight @ at.scores[free].T)
        curvature = np.einsum("ik,ij,jk->k", directions, peak.information, directions)
        flat = (sizes < 1e-12 * sizes.max()) & (curvature < 1e-4 * curvature.max())
        vague = peak._replace(information=directions * ~flat @ directions.T).unidentified()
    return np.flatnonzero(free)[vague]


def _climbed(likelihood: Likelihood, crude: Array, starts: list[tuple[float, float]]) -> Peak:
    """The highest of the searches from some starts."""
    peaks = []
    for factor, odds in starts:
        start = np.zeros(likelihood.size)
        start[likelihood.odds] = np.log(odds)
        for place, rate in zip(likelihood.rates, crude, strict=True):
            start[place] = np.log(factor * rate)
        peaks.append(_Climb(likelihood).climb(start))
    return max(peaks, key=lambda one: one.log_likelihood)


def search(
    likelihood: Likelihood, crude: Array, weight: Array | None, refuse: Callable[[Index], NoReturn]
) -> Maximum:
    """The maximum. With each person's ``weight``, its covariance is a sandwich.

    More starts are tried before ``refuse`` is given the parameters that are not identified.
    """
    count = _STARTS_WITH_ERRORS if likelihood.scheme.mistakes else 1
    height, vague = -np.inf, np.arange(likelihood.size)
    for starts in (_STARTS[:count], _STARTS[count:]):
        peak = _climbed(likelihood, crude, starts)
        if not peak.log_likelihood > height + 1e-4:
            continue
        peak = _confirmed(likelihood, peak)
        height, at = peak.log_likelihood, likelihood(peak.values)
        free = ~_zeros(likelihood, at, crude)
        if not len(vague := _unidentified(likelihood, peak, at, free)):
            break
    else:
        refuse(vague)
    covariance, chains = np.zeros(peak.information.shape), likelihood.chains
    covariance[np.ix_(free, free)] = np.linalg.inv(peak.information[np.ix_(free, free)])
    if weight is not None:
        own = weight[chains.person]
        scores = [np.bincount(chains.person, row[chains.place] * own) for row in at.scores]
        influence = covariance @ scores
        covariance = influence @ influence.T
    return Maximum(peak.values, covariance, ~free, at)
