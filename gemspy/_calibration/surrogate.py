"""A fast stand-in for the simulator over one region: a ridge polynomial for each target."""

from math import comb

import numpy as np

from gemspy._basics.arrays import Array, Mask, Value
from gemspy._calibration.problem import Problem, read_off


class Surrogate:
    """Each target takes the degree, and the plain or log scale, that predict held-out runs best.

    Attributes
    ----------
    error : numpy.ndarray
        The covariance of its own error near the best runs, on the targets' scale.
    """

    def __init__(self, problem: Problem, points: Array, outputs: Array, noise: Array) -> None:
        from sklearn import linear_model, preprocessing

        table = np.maximum(problem.table, problem.table[:, 1:2])
        self.table = [np.log(row) if row[1] > 0 else row for row in table]
        raw = read_off(self.table, points)
        self.centre, spread = raw.mean(axis=0), np.atleast_2d(np.cov(raw.T))
        sd = np.sqrt(np.diag(spread))
        roots, axes = np.linalg.eigh(spread / np.outer(sd, sd))
        self.turn = axes / np.sqrt(np.maximum(roots, 1e-12)) / sd[:, None]
        x = self._standard(points)
        self.reach = 1.2 * np.max(np.sum(x**2, axis=1))
        degrees = [d for d in range(1, 7) if d < 3 or 3 * comb(problem.size + d, d) <= len(x)]
        full = preprocessing.PolynomialFeatures(degrees[-1], include_bias=False).fit(x)
        self.powers, terms = full.powers_, full.transform(x)
        distances = problem.distances(outputs)
        near = np.argsort(distances)[: max(len(x) // 2, 30)]
        weight = np.where(np.isin(range(len(x)), near), 1.0, 0.3)
        positive = outputs.min(axis=0) >= 0
        self.offset = 0.02 * np.abs(outputs[near]).mean(axis=0) + 1e-300
        self.logged = np.zeros(len(positive), bool)
        self.coefficients = np.zeros((len(self.powers), len(positive)))
        self.constant = np.zeros(len(positive))
        misses, used = np.full((len(near), len(positive)), np.inf), np.zeros(len(positive))
        for degree in degrees:
            count = comb(problem.size + degree, degree) - 1
            for logged in (np.zeros(len(positive), bool), positive):
                y = np.where(logged, np.log(np.abs(outputs) + self.offset), outputs)
                ridge = linear_model.RidgeCV(np.geomspace(1e-6, 300, 12), alpha_per_target=True)
                ridge.fit(terms[:, :count], y, sample_weight=weight)
                held = _held_out(ridge.alpha_, terms[:, :count], y, weight)
                miss = (self._back(held, logged) - outputs)[near]
                better = np.sum(miss**2, axis=0) < 0.95 * np.sum(misses**2, axis=0)
                misses[:, better], used[better] = miss[:, better], count + 1
                self.logged[better] = logged[better]
                self.coefficients[:, better] = 0
                self.coefficients[:count, better] = np.atleast_2d(ridge.coef_).T[:, better]
                self.constant[better] = np.atleast_1d(ridge.intercept_)[better]
        # Held-out runs miss by their own Monte Carlo noise too, which the fit has averaged away.
        total = np.mean(misses**2, axis=0) + 1e-300
        own = np.sqrt(np.maximum(1 - noise**2 / total, np.minimum(used / len(x), 1)))
        self.error = (misses * own).T @ (misses * own) / len(near)

    def _standard(self, points: Array) -> Array:
        return np.asarray((read_off(self.table, points) - self.centre) @ self.turn)

    def _back(self, y: Array, logged: Mask) -> Array:
        return np.where(logged, np.exp(np.minimum(y, 300)) - self.offset, y)

    def __call__(self, points: Array) -> tuple[Array, Mask]:
        """The targets at points, and which points lie in the region that it has seen."""
        x = self._standard(points)
        ladder = x.T[:, None] ** np.arange(self.powers.max() + 1)[:, None]
        terms = ladder[np.arange(x.shape[1]), self.powers].prod(axis=1).T
        outputs = self._back(terms @ self.coefficients + self.constant, self.logged)
        return outputs, np.sum(x**2, axis=1) <= self.reach


def _held_out(alphas: Value, terms: Array, y: Array, weight: Array) -> Array:
    """Each run as predicted without the tenth of the runs that it is in."""
    from sklearn import linear_model

    fold, held = np.arange(len(y)) % 10, np.empty(y.shape)
    for k in range(10):
        ridge = linear_model.Ridge(np.atleast_1d(alphas), solver="svd")
        ridge.fit(terms[fold != k], y[fold != k], sample_weight=weight[fold != k])
        held[fold == k] = ridge.predict(terms[fold == k]).reshape(-1, y.shape[1])
    return held
