"""The mean of some results given some parameters, by a regression that picks its own terms.

A term is a product of functions of single parameters. scikit-learn supplies the splines, and picks
among the terms by orthogonal matching pursuit; an extended BIC says where to stop.
"""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations_with_replacement
from math import comb
from typing import TypeAlias

import numpy as np
from scipy import special

from gemspy._basics.arrays import Array

#: Pairs of a parameter's position and that of one of its functions, in order.
_Term: TypeAlias = tuple[tuple[int, int], ...]
#: Terms are picked on no more draws than this. All draws are fitted, in blocks of this size.
_BLOCK = 20_000
_ROUNDS, _MOST_TERMS, _FIRST_PRODUCTS = 4, 80, 3500


class _Functions:
    """Functions of one parameter, from smooth to rough, and orthonormal over a sample of it."""

    def __init__(self, sample: Array) -> None:
        from sklearn.preprocessing import SplineTransformer

        self.centre, self.scale = sample.mean(), sample.std() or 1.0
        # Splines of the normal score are as steady in a long tail as in the middle.
        self.values, counts = np.unique(sample, return_counts=True)
        self.scores = special.ndtri((np.cumsum(counts) - counts / 2) / len(sample))
        knots = [special.ndtri(np.linspace(0.0005, 0.9995, k))[:, None] for k in (3, 5, 9, 17)]
        self.splines = [SplineTransformer(knots=k, extrapolation="linear").fit(k) for k in knots]
        raw = self._raw(sample)
        kept: list[Array] = []
        gram = raw.T @ raw / len(raw)
        for column in np.eye(len(gram)):
            earlier = np.reshape(kept, (-1, len(gram)))
            rest = column - earlier.T @ (earlier @ gram @ column)
            if (size := rest @ gram @ rest) > 1e-6:
                kept.append(rest / np.sqrt(size))
        self.rotation = np.reshape(kept[1:], (-1, len(gram))).T

    def _raw(self, values: Array) -> Array:
        x, scores = (values - self.centre) / self.scale, np.interp(values, self.values, self.scores)
        curves = [spline.transform(scores[:, None]) for spline in self.splines]
        return np.column_stack([np.ones_like(x), x, x * x, *curves])

    def __call__(self, values: Array) -> Array:
        """Functions by draws."""
        rows: Array = self.rotation.T @ self._raw(values).T
        return rows


def _design(terms: Sequence[_Term], functions: Sequence[Array]) -> Array:
    """Terms by draws."""
    rows = np.ones((len(terms), functions[0].shape[1]))
    for row, term in zip(rows, terms, strict=True):
        for parameter, function in term:
            row *= functions[parameter][function]
    return rows


def _first_terms(sizes: Sequence[int]) -> Iterator[_Term]:
    """Each parameter's own functions, and as many orders of products as are few enough."""
    yield from (((k, function),) for k, size in enumerate(sizes) for function in range(size))
    for order in range(2, 7):
        if order > 2 and comb(len(sizes) + order, order) > _FIRST_PRODUCTS:
            return
        for factors in combinations_with_replacement(range(len(sizes)), order):
            term = tuple((k, factors.count(k) - 1) for k in sorted(set(factors)))
            if all(function < sizes[k] for k, function in term):
                yield term


def _next_to(terms: Iterable[_Term], sizes: Sequence[int]) -> Iterator[_Term]:
    """The terms with one more parameter, or with a rougher function of one."""
    for term in terms:
        for k, size in enumerate(sizes):
            now = dict(term).get(k, -1)
            for function in range(now + 1, min(now + (2 if now < 0 else 4), size)):
                yield tuple(sorted({**dict(term), k: function}.items()))


def _centred(rows: Array) -> Array:
    """Rows with mean 0 and length 1, or all 0."""
    rows = rows - rows.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    unit: Array = rows / np.where(lengths > 0, lengths, 1)
    return unit


def _pursued(design: Array, targets: Array, offered: int) -> tuple[list[int], Array]:
    """The rows of the design that each target calls for, best first, and what they leave."""
    from sklearn.linear_model import orthogonal_mp_gram

    gram, draws = design @ design.T, design.shape[1]
    most, price = min(_MOST_TERMS, draws // 20, len(gram)), np.log(draws) + np.log(offered)
    worth, left = np.zeros(len(gram)), []
    for target in targets:
        cross = design @ target
        with warnings.catch_warnings():
            # It says so when a target is fitted exactly before the last step.
            warnings.simplefilter("ignore", RuntimeWarning)
            steps = orthogonal_mp_gram(gram, cross, n_nonzero_coefs=most, return_path=True)
        path = np.column_stack([0 * cross, steps.reshape(len(gram), -1)])
        unexplained = np.maximum(1 - cross @ path, 1e-5)
        best = path[:, np.argmin(draws * np.log(unexplained) + price * np.arange(path.shape[1]))]
        worth = np.maximum(worth, np.abs(best))
        left.append(target - best @ design)
    count = min(np.count_nonzero(worth), 3 * most, draws // 10)
    return np.argsort(-worth, kind="stable")[:count].tolist(), np.array(left)


def _picked(functions: Sequence[Array], results: Array) -> list[_Term]:
    sizes = [len(rows) for rows in functions]
    targets = _centred(results)
    # A contrast between results may be clear where each of them is noisy.
    _, spread, contrasts = np.linalg.svd(targets, full_matrices=False)
    targets = np.vstack([targets, contrasts[spread > 1e-6]])
    fresh, left = list(dict.fromkeys(_first_terms(sizes))), targets
    terms: list[_Term] = []
    offered = len(fresh)
    for _ in range(_ROUNDS):
        promise = [
            np.abs(_centred(_design(fresh[k : k + 200], functions)) @ _centred(left).T).max(axis=1)
            for k in range(0, len(fresh), 200)
        ]
        best = np.argsort(-np.concatenate(promise), kind="stable")[: 150 if terms else 400]
        tried = terms + [fresh[k] for k in best]
        kept, left = _pursued(_centred(_design(tried, functions)), targets, offered)
        before, terms = set(terms), [tried[k] for k in kept]
        offers = [*_first_terms(sizes), *_next_to(terms[:_MOST_TERMS], sizes)]
        fresh = [term for term in dict.fromkeys(offers) if term not in terms]
        if before >= set(terms) or not fresh:
            break
    # A weak trend may be worth something, though it would not be picked.
    return list(dict.fromkeys([*(((k, 0),) for k, size in enumerate(sizes) if size), *terms]))


def regress(parameters: Sequence[Array], results: Array) -> tuple[Array, Array]:
    """Fit results by draws. Each draw is predicted from all draws, and from all the others."""
    draws = results.shape[1]
    # A table of draws may be in some order, so the sample is taken from all along it.
    sample = np.unique(np.linspace(0, draws - 1, min(draws, _BLOCK)).astype(np.intp))
    makers = [(_Functions(values[sample]), values) for values in parameters]
    sampled = [make(values[sample]) for make, values in makers]
    terms = [(), *(_picked(sampled, results[:, sample]) if any(map(len, sampled)) else [])]
    blocks = [slice(first, first + _BLOCK) for first in range(0, draws, _BLOCK)]

    def design(block: slice) -> Array:
        own = sampled if draws <= _BLOCK else [make(values[block]) for make, values in makers]
        return _design(terms, own)

    gram, cross = np.zeros((len(terms),) * 2), np.zeros((len(terms), len(results)))
    for block in blocks:
        rows = design(block)
        gram += rows @ rows.T
        cross += rows @ results[:, block].T
    inverse = np.linalg.pinv(gram, 1e-11, hermitian=True)
    fitted, leverage = np.empty_like(results), np.empty(draws)
    for block in blocks:
        rows = design(block)
        fitted[:, block] = (inverse @ cross).T @ rows
        leverage[block] = np.einsum("td,td->d", inverse @ rows, rows)
    return fitted, results - (results - fitted) / np.maximum(1 - leverage, 1e-6)
