"""The maximum over all transitions, which may share coefficients, and its covariance."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from gemspy._basics.arrays import Array, Index
from gemspy._basics.checks import GemspyError, listed
from gemspy._fitting.contribution import Contribution, Fitted
from gemspy._fitting.newton import Peak, Slopes, maximise, whitening
from gemspy._fitting.origin import overflows, warn_at_means

#: An optional value with a greater variance than this is held in the draws.
_LOOSE = 0.25


@dataclass(frozen=True)
class Estimated:
    """Transitions whose estimates are correlated."""

    parts: list[Contribution]
    fitted: list[Fitted]
    log_likelihoods: list[float]
    #: The number of parameters of each, in which a shared one counts in equal parts.
    counts: list[float]
    #: Of all their values in turn: as estimated, and as they are drawn.
    covariance: Array
    drawn: Array
    #: The variance of the log of each factor that is due to its own noise.
    noise: Array


class _Problem:
    """Contributions as functions of one vector, in which a shared coefficient is one entry."""

    def __init__(self, parts: Sequence[Contribution], shared: Collection[str]) -> None:
        self.parts = parts
        keys: dict[tuple[object, ...], int] = {}
        self.places: list[Index] = []
        for number, part in enumerate(parts):
            own = [(number, name, "own") for name in part.names]
            terms = [(None if term in shared else number, term) for term in part.sample.terms]
            places = [keys.setdefault(key, len(keys)) for key in (*own, *terms)]
            self.places.append(np.array(places, np.intp))
        self.keys = list(keys)
        spread, uses = np.zeros((len(keys),) * 2), np.zeros(len(keys))
        for part, where in zip(parts, self.places, strict=True):
            terms_at, x = where[len(part.names) :], part.sample.regressors - part.mean
            spread[np.ix_(terms_at, terms_at)] += x.T @ x / len(x)
            uses[terms_at] += 1
        #: From the values of the search to those of the contributions.
        self.units, among = np.eye(len(keys)), np.ix_(uses > 0, uses > 0)
        self.units[among] = whitening(spread[among] / np.sqrt(np.outer(uses, uses)[among]))
        self.free = np.ones(len(keys), bool)
        self.point = np.zeros(len(keys))

    def each(self, free: Array) -> list[Array]:
        """The values of each contribution."""
        point = self.point.copy()
        point[self.free] = free
        return [(self.units @ point)[places] for places in self.places]

    def value(self, free: Array) -> float:
        return sum(part.value(at) for part, at in zip(self.parts, self.each(free), strict=True))

    def slopes(self, free: Array) -> Slopes:
        gradient, information = np.zeros(len(self.keys)), np.zeros((len(self.keys),) * 2)
        for part, at, places in zip(self.parts, self.each(free), self.places, strict=True):
            own = part.slopes(at)
            gradient[places] += own.gradient
            information[np.ix_(places, places)] += own.information
        units = self.units[:, self.free]
        return Slopes(gradient @ units, units.T @ information @ units)

    def centre_where_needed(self, peak: Peak, covariance: Array) -> None:
        """Let the covariates of a law count from their means, if it would overflow at 0."""
        for part, places in zip(self.parts, self.places, strict=True):
            sample = part.sample
            through = part.mean @ self.units[places[len(part.names) :]][:, self.free]
            if sample.design and overflows(through @ peak.values, through @ covariance @ through):
                means = dict(zip(sample.terms, part.mean, strict=True))
                warn_at_means(f"the parameters of {sample.name!r}", means)
                design, centred = (
                    sample.design.counted_from(part.mean),
                    sample.regressors - part.mean,
                )
                part.sample = replace(sample, design=design, regressors=centred)
                part.mean = np.zeros(len(means))

    def _search(self) -> Peak:
        starts = []
        for attempt in range(max(len(part.starts) for part in self.parts)):
            for part, places in zip(self.parts, self.places, strict=True):
                self.point[places[: len(part.names)]] = part.starts[attempt % len(part.starts)]
            starts.append(self.point[self.free])
        return maximise(self.value, self.slopes, starts)

    def solve(self) -> Peak:
        """The maximum; without the optional values, if the data do not identify them."""
        peak = self._search()
        if len(peak.unidentified()) and self.optional():
            self.free[self.optional()] = False
            peak = self._search()
        if len(vague := peak.unidentified()):
            self._refuse(np.flatnonzero(self.free)[vague])
        return peak

    def optional(self) -> list[int]:
        pairs = zip(self.parts, self.places, strict=True)
        return [int(places[part.optional]) for part, places in pairs if part.optional is not None]

    def _refuse(self, vague: Index) -> NoReturn:
        part, places = next(
            pair for pair in zip(self.parts, self.places, strict=True) if vague[0] in pair[1]
        )
        keys = [self.keys[k] for k in vague if k in places]
        terms = [key[1] for key in keys if len(key) == 2]
        terms = terms if len(keys) - len(terms) <= 1 or part.sample.family == "piecewise" else []
        mend = "Choose a family with fewer parameters for it."
        if terms:
            mend = "A group may have no events, or only events. Merge it with another, or drop it."
        elif "fraction" in (key[1] for key in keys):
            mend = "They may show no plateau. Leave out cure= for it."
        elif part.sample.family == "royston_parmar" and not part.sample.background:
            mend = 'Use fewer knots, or family="spline", which cannot fall.'
        elif part.sample.background:
            mend = "There may be no more deaths than the background gives. " + mend
        names = listed(terms or [key[1] for key in keys])
        part.sample.refuse(f"did not converge: the data do not identify {names}", mend)


def estimate(
    parts: list[Contribution], shared: Collection[str], cluster: Array | None
) -> list[Estimated]:
    """Fit them all. With each person's ``cluster``, the covariance is a sandwich."""
    linked = [part for part in parts if not set(shared).isdisjoint(part.sample.terms)]
    for term in shared:
        kinds = {part.ratios: part.sample.name for part in linked if term in part.sample.terms}
        if len(kinds) > 1:
            raise GemspyError(
                f"The term {term!r} cannot be shared: it is a hazard ratio in {kinds['hazard']!r} "
                f"and a time ratio in {kinds['time']!r}. Give them families of one kind."
            )
    groups = [[part] for part in parts if part not in linked] + [linked] * bool(linked)
    problems = [_Problem(group, shared) for group in groups]
    if cluster is None:
        return [_estimated([problem], None) for problem in problems]
    return [_estimated(problems, cluster)]


@np.errstate(all="ignore")
def _estimated(problems: list[_Problem], cluster: Array | None) -> Estimated:
    from scipy import linalg

    parts, fitted, heights, counts = list[Contribution](), list[Fitted](), [], []
    jacobians, spreads, loose, noises = [], [], [], []
    for problem in problems:
        peak, free = problem.solve(), problem.free
        points, bread = problem.each(peak.values), np.linalg.inv(peak.information)
        problem.centre_where_needed(peak, bread)
        own = [part.fitted(at) for part, at in zip(problem.parts, points, strict=True)]
        uses = np.bincount(np.concatenate(problem.places), minlength=len(free))
        through = []
        for part, one, at, places in zip(problem.parts, own, points, problem.places, strict=True):
            through.append(one.jacobian[:, : len(at)] @ problem.units[places][:, free])
            heights.append(part.value(at))
            counts.append(one.count + float(np.sum(free[places] / uses[places])) - len(part.names))
        noisy = linalg.block_diag(
            *(one.jacobian[:, len(at) :] for one, at in zip(own, points, strict=True))
        )
        jacobians.append(np.hstack([np.vstack(through), noisy]))
        optional = np.isin(np.flatnonzero(free), problem.optional()) & (np.diag(bread) > _LOOSE)
        loose.append(np.append(optional, np.zeros(noisy.shape[1], bool)))
        noises.append(np.arange(jacobians[-1].shape[1]) >= len(bread))
        if cluster is None:
            spreads.append(linalg.block_diag(bread, *(np.diag(one.noise) for one in own)))
        else:
            spreads.append(_influence(problem, points, own, bread, cluster))
        parts, fitted = [*parts, *problem.parts], fitted + own
    jacobian, spread = linalg.block_diag(*jacobians), np.hstack(spreads)
    spread = spread if cluster is None else spread.T @ spread
    drawn, noise = _as_drawn(spread, np.concatenate(loose), np.concatenate(noises))
    return Estimated(
        *(parts, fitted, heights, counts),
        *(jacobian @ spread @ jacobian.T, jacobian @ drawn @ jacobian.T, noise),
    )


def _influence(
    problem: _Problem, points: list[Array], fitted: list[Fitted], bread: Array, cluster: Array
) -> Array:
    """Clusters by estimates: how far each would move without the cluster."""
    count = int(cluster.max()) + 1
    scores, noise = np.zeros((count, len(problem.keys))), []
    for part, one, at, places in zip(problem.parts, fitted, points, problem.places, strict=True):
        own = cluster[part.sample.spells.person]
        for place, column in zip(places, part.scores(at).T, strict=True):
            scores[:, place] += np.bincount(own, column, count)
        if one.influence is not None:
            noise.append(np.pad(one.influence(own), ((0, count - 1 - own.max()), (0, 0))))
    return np.hstack([scores @ problem.units[:, problem.free] @ bread, *noise])


def _as_drawn(spread: Array, loose: Array, noise: Array) -> tuple[Array, Array]:
    """The covariance given the loose values, with noise as that of log-normal factors."""
    if loose.any():
        pull = spread[:, loose]
        given = spread - pull @ np.linalg.pinv(pull[loose]) @ pull.T
        sizes, directions = np.linalg.eigh(given)
        spread = directions * sizes.clip(min=0) @ directions.T
    variances = np.diag(spread).clip(min=1e-300)
    shrink = np.where(noise, np.sqrt(np.log1p(variances) / variances), 1)
    return spread * np.outer(shrink, shrink), np.log1p(variances[noise])
