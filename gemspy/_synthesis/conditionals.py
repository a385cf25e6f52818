"""The distribution of one covariate given the earlier ones.

Each is a regression, which carries the smooth dependence, and a pruned tree, whose leaves carry
what is abrupt: a value that one group never has, or a spread that differs. Synthesis by trees is
Reiter's (2005), and the default of R's synthpop. Here a leaf keeps only shares or quantiles, and
never the rows of its people.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from gemspy._basics.arrays import Array
from gemspy._basics.silence import ignoring
from gemspy._fitting.flexible.variables import LEAST_COUNT
from gemspy._synthesis.marginal import Marginal

#: The least number of people in a leaf, for categories and for quantities, and the most leaves.
_LEAST_IN_LEAF = 10
_LEAST_IN_NUMERIC_LEAF = 25
_MOST_LEAVES = 100
#: The regressions are fitted to at most so many people, times the classes of the outcome.
_MOST_CELLS = 200_000
#: The normal scores at which a leaf's residuals are tabulated.
_SCORES = np.linspace(-3.5, 3.5, 29)
_RAKING_ROUNDS = 20


def _chi_square_of_a_real_split(predictors: Array, n_classes: int = 2) -> float:
    """A likelihood-ratio statistic that the best of all the splits seldom reaches by chance."""
    n_splits = predictors.shape[1] * np.sqrt(len(predictors))
    return float(special.chdtri(n_classes - 1, 0.02 / n_splits))


@dataclass(frozen=True, eq=False)
class CategoryModel:
    """A multinomial regression, whose probabilities are raked to the shares in each leaf."""

    classes: Array
    #: Of shapes (predictors, classes) and (leaves, classes), on the log scale.
    coefficients: Array
    leaf_offsets: Array
    #: scikit-learn's tree, or None if everybody is in leaf 0.
    tree: Any

    @classmethod
    def fit(cls, predictors: Array, outcome: Array) -> "CategoryModel":
        """Fit the model of an outcome of codes."""
        from sklearn.linear_model import LogisticRegression
        from sklearn.tree import DecisionTreeClassifier

        classes, codes, counts = np.unique(outcome, return_inverse=True, return_counts=True)
        coefficients = np.zeros((predictors.shape[1], len(classes)))
        if len(classes) == 1 or not predictors.shape[1]:
            return cls(classes, coefficients, np.log(counts)[None, :], tree=None)

        # The people are in random order, and each class needs somebody.
        _, firsts = np.unique(codes, return_index=True)
        rows = np.union1d(np.arange(min(len(codes), _MOST_CELLS // len(classes))), firsts)
        with ignoring():  # That it stopped short of the last digits.
            regression = LogisticRegression(C=0.5, max_iter=60).fit(predictors[rows], codes[rows])
        coefficients[:, -len(regression.coef_) :] = regression.coef_.T

        statistic = _chi_square_of_a_real_split(predictors, min(len(classes), 8))
        tree = DecisionTreeClassifier(
            criterion="entropy",
            min_samples_leaf=_LEAST_IN_LEAF,
            max_leaf_nodes=_MOST_LEAVES,
            min_impurity_decrease=statistic / (2 * np.log(2) * len(codes)),
            random_state=0,
        ).fit(predictors, codes)
        leaves = tree.apply(predictors)
        offsets = np.zeros((tree.tree_.node_count, len(classes)))
        for leaf in np.unique(leaves):
            in_leaf = leaves == leaf
            observed = np.bincount(codes[in_leaf], minlength=len(classes))
            offsets[leaf] = _raked(predictors[in_leaf][:2000] @ coefficients, observed)
        return cls(classes, coefficients, offsets, tree)

    def draw(self, predictors: Array, uniforms: Array) -> Array:
        """Each person's code."""
        leaves = 0 if self.tree is None else self.tree.apply(predictors)
        chances = special.softmax(predictors @ self.coefficients + self.leaf_offsets[leaves], 1)
        cumulative = np.cumsum(chances, axis=1)
        positions = (cumulative < uniforms[:, None] * cumulative[:, -1:]).sum(axis=1)
        return np.asarray(self.classes[positions])


def _raked(scores: Array, observed: Array) -> Array:
    """The offsets with which a multinomial model gives some people the observed shares."""
    shares = observed / observed.sum()
    odds = special.softmax(scores - scores.mean(axis=0), axis=1) + 1e-12
    factors = shares.copy()
    for _ in range(_RAKING_ROUNDS):
        expected = (odds / (odds @ factors)[:, None]).mean(axis=0)
        factors = shares / expected
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(factors) - scores.mean(axis=0))


@dataclass(frozen=True, eq=False)
class QuantityModel:
    """A ridge regression of the normal scores, with a slope, residuals and bounds in each leaf."""

    marginal: Marginal
    coefficients: Array
    tree: Any
    #: By leaf: the slope on the regression's prediction, the residuals at `_SCORES`, and the lowest
    #: and the highest normal score.
    slopes: Array
    residuals: Array
    bounds: Array

    @classmethod
    def fit(cls, predictors: Array, values: Array) -> "QuantityModel":
        """Fit the model of some finite values, whose people are in random order."""
        from sklearn.linear_model import RidgeCV
        from sklearn.tree import DecisionTreeRegressor

        # Ties keep their random order, so the scores are normal even for a count.
        n = len(values)
        ordered = np.sort(values)
        scores = special.ndtri((np.argsort(np.argsort(values, kind="stable")) + 0.5) / n)
        lowest = special.ndtri(np.searchsorted(ordered, values, "left") / n)
        highest = special.ndtri(np.searchsorted(ordered, values, "right") / n)

        coefficients = np.zeros(predictors.shape[1])
        if predictors.any():
            coefficients = RidgeCV(np.geomspace(0.1, 100, 7)).fit(predictors, scores).coef_
        predicted = predictors @ coefficients
        tree = None
        leaves = np.zeros(n, int)
        if predictors.any() and n >= 2 * _LEAST_IN_NUMERIC_LEAF:
            variance = np.var(scores - predicted)
            features = np.column_stack([predictors, predicted])
            tree = DecisionTreeRegressor(
                min_samples_leaf=_LEAST_IN_NUMERIC_LEAF,
                max_leaf_nodes=_MOST_LEAVES,
                min_impurity_decrease=_chi_square_of_a_real_split(features) * variance / n,
                random_state=0,
            ).fit(features, scores)
            leaves = tree.apply(features)

        slopes = np.zeros(leaves.max() + 1)
        residuals = np.zeros((len(slopes), len(_SCORES)))
        bounds = np.zeros((len(slopes), 2))
        for leaf in np.unique(leaves):
            own = leaves == leaf
            slopes[leaf] = _slope(predicted[own], scores[own])
            residuals[leaf] = _tabulated(scores[own] - slopes[leaf] * predicted[own])
            bounds[leaf] = lowest[own].min(), highest[own].max()
        return cls(Marginal.of(values), coefficients, tree, slopes, residuals, bounds)

    def draw(self, predictors: Array, uniforms: Array) -> Array:
        """Each person's value."""
        predicted = predictors @ self.coefficients
        leaves = np.zeros(len(uniforms), int)
        if self.tree is not None:
            leaves = self.tree.apply(np.column_stack([predictors, predicted]))
        position = np.interp(special.ndtri(uniforms), _SCORES, np.arange(len(_SCORES)))
        below = position.astype(int).clip(max=len(_SCORES) - 2)
        lower = self.residuals[leaves, below]
        upper = self.residuals[leaves, below + 1]
        scores = self.slopes[leaves] * predicted + lower + (position - below) * (upper - lower)

        # Reflecting at the bounds, unlike clipping, heaps nobody on a real person's value.
        lowest, highest = self.bounds[leaves].T
        scores = np.where(scores < lowest, 2 * lowest - scores, scores)
        scores = np.where(scores > highest, 2 * highest - scores, scores)
        return self.marginal.quantile(special.ndtr(np.clip(scores, lowest + 1e-9, highest - 1e-9)))


def _slope(predicted: Array, scores: Array) -> float:
    """The slope of scores on their prediction, which is taken to be 1 until the data show more."""
    centred = predicted - predicted.mean()
    prior_weight = 4 * np.var(scores - predicted) + 1e-12
    return float((centred @ scores + prior_weight) / (centred @ centred + prior_weight))


def _tabulated(residuals: Array) -> Array:
    """Quantiles at `_SCORES`, from the means of groups of people, with normal tails beyond."""
    ordered = np.sort(residuals)
    own_scores = special.ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    n_groups = int(np.clip(len(ordered) // (2 * LEAST_COUNT), 2, 200))
    means = np.array([group.mean() for group in np.array_split(ordered, n_groups)])
    at = np.array([group.mean() for group in np.array_split(own_scores, n_groups)])
    beyond = _SCORES - np.clip(_SCORES, at[0], at[-1])
    return np.asarray(np.interp(_SCORES, at, means) + beyond * ordered.std())
