"""Nonparametric regression of outcomes on parameter draws, for the EVPPI.

Each parameter gets an orthonormal basis of polynomials and cubic splines. A *term* is a product of
basis functions of different parameters. Terms are selected by orthogonal matching pursuit (Mallat
and Zhang, as in scikit-learn's ``orthogonal_mp_gram``), which is stopped by an extended BIC. The
selected terms are then fitted by least squares.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations_with_replacement
from math import comb
from typing import TypeAlias

import numpy as np
from scipy import special

from gemspy._basics.arrays import Array, Index
from gemspy._basics.silence import ignoring

#: The factors of a term as (parameter, basis function), in order. The intercept has none.
_Term: TypeAlias = tuple[tuple[int, int], ...]

#: Terms are selected on no more draws than this. All draws are fitted, in blocks of this size.
_BLOCK_DRAWS = 20_000
#: The numbers of knots of the splines, from smooth to rough.
_KNOT_COUNTS = (3, 5, 9, 17)
#: A direction whose square length is below this adds nothing to those before it.
_COLLINEAR = 1e-6
#: How often the terms next to the selected ones are offered in their turn.
_ROUNDS = 4
#: The most terms that one response may select.
_MOST_TERMS = 80
#: Products of rising order are offered at the start, as long as there are no more than so many.
_HIGHEST_ORDER = 6
_MOST_INITIAL_PRODUCTS = 3500
#: How many of the most promising candidates go into the pursuit, in the first round and later.
_FIRST_SHORTLIST = 400
_LATER_SHORTLIST = 150
#: Candidates are screened so many at a time, to bound the memory.
_SCREENING_BATCH = 200
#: A fit that leaves less than this share of the variance is as good as exact.
_LEAST_UNEXPLAINED = 1e-5


def regress(parameters: Sequence[Array], responses: Array) -> tuple[Array, Array]:
    """Regress responses, with shape (responses, draws), on the draws of some parameters.

    Returns the fitted values and the leave-one-out predictions, both with that shape.
    """
    draws = responses.shape[1]
    # A table of draws may be in some order, so the sample is taken from all along it.
    sample = np.unique(np.linspace(0, draws - 1, min(draws, _BLOCK_DRAWS)).astype(np.intp))
    bases = [_ParameterBasis(values[sample]) for values in parameters]

    def evaluate_bases(rows: Index | slice) -> list[Array]:
        return [basis(values[rows]) for basis, values in zip(bases, parameters, strict=True)]

    in_sample = evaluate_bases(sample)
    terms: list[_Term] = [()]
    if any(len(functions) for functions in in_sample):
        terms += _select_terms(in_sample, responses[:, sample])

    def block_design(block: slice) -> Array:
        return _design(terms, in_sample if draws <= _BLOCK_DRAWS else evaluate_bases(block))

    blocks = [slice(first, first + _BLOCK_DRAWS) for first in range(0, draws, _BLOCK_DRAWS)]
    gram = np.zeros((len(terms), len(terms)))
    cross = np.zeros((len(terms), len(responses)))
    for block in blocks:
        design = block_design(block)
        gram += design @ design.T
        cross += design @ responses[:, block].T
    inverse = np.linalg.pinv(gram, rcond=1e-11, hermitian=True)
    coefficients = inverse @ cross
    fitted = np.empty_like(responses)
    leverage = np.empty(draws)
    for block in blocks:
        design = block_design(block)
        fitted[:, block] = coefficients.T @ design
        leverage[block] = np.einsum("td,td->d", inverse @ design, design)
    # A leave-one-out residual is the ordinary one over 1 - leverage.
    leave_one_out = responses - (responses - fitted) / np.maximum(1 - leverage, 1e-6)
    return fitted, leave_one_out


class _ParameterBasis:
    """Functions of one parameter that are orthonormal over a sample of its draws.

    They run from smooth to rough: linear, quadratic, and then splines with ever more knots.
    """

    def __init__(self, sample: Array) -> None:
        from sklearn.preprocessing import SplineTransformer

        self.centre = sample.mean()
        self.scale = sample.std() or 1.0
        # Splines of the normal score are as steady in a long tail as in the middle.
        self.values, counts = np.unique(sample, return_counts=True)
        self.normal_scores = special.ndtri((np.cumsum(counts) - counts / 2) / len(sample))
        self.splines = []
        for count in _KNOT_COUNTS:
            knots = special.ndtri(np.linspace(0.0005, 0.9995, count))[:, None]
            self.splines.append(SplineTransformer(knots=knots, extrapolation="linear").fit(knots))
        self.rotation = _gram_schmidt(self._raw_columns(sample))

    def _raw_columns(self, values: Array) -> Array:
        """The intercept, polynomials and splines, with shape (draws, columns)."""
        x = (values - self.centre) / self.scale
        scores = np.interp(values, self.values, self.normal_scores)
        splines = [spline.transform(scores[:, None]) for spline in self.splines]
        return np.column_stack([np.ones_like(x), x, x * x, *splines])

    def __call__(self, values: Array) -> Array:
        """The basis at some draws of the parameter, with shape (functions, draws)."""
        functions: Array = self.rotation.T @ self._raw_columns(values).T
        return functions


def _gram_schmidt(columns: Array) -> Array:
    """The matrix that makes columns orthonormal, and drops the first and any collinear ones."""
    gram = columns.T @ columns / len(columns)
    kept: list[Array] = []
    for unit in np.eye(len(gram)):
        earlier = np.reshape(kept, (-1, len(gram)))
        residual = unit - earlier.T @ (earlier @ gram @ unit)
        square_length = residual @ gram @ residual
        if square_length > _COLLINEAR:
            kept.append(residual / np.sqrt(square_length))
    return np.reshape(kept[1:], (-1, len(gram))).T


def _design(terms: Sequence[_Term], bases: Sequence[Array]) -> Array:
    """The design matrix, with shape (terms, draws), from each parameter's evaluated basis."""
    design = np.ones((len(terms), bases[0].shape[1]))
    for row, term in zip(design, terms, strict=True):
        for parameter, function in term:
            row *= bases[parameter][function]
    return design


def _select_terms(bases: Sequence[Array], responses: Array) -> list[_Term]:
    """The terms that the responses call for, without the intercept.

    Each round screens the candidates by their correlation with the residuals, and selects among the
    best. The neighbours of the selected terms are candidates in the next round.
    """
    sizes = [len(functions) for functions in bases]
    targets = _standardised(responses)
    # A contrast between responses may be clear where each of them is noisy.
    _, singular_values, contrasts = np.linalg.svd(targets, full_matrices=False)
    targets = np.vstack([targets, contrasts[singular_values > 1e-6]])
    residuals = targets
    candidates = list(dict.fromkeys(_initial_terms(sizes)))
    initial_count = len(candidates)
    terms: list[_Term] = []
    for _ in range(_ROUNDS):
        length = _LATER_SHORTLIST if terms else _FIRST_SHORTLIST
        shortlist = terms + _most_correlated(candidates, bases, residuals, length)
        selected, residuals = _matching_pursuit(
            _standardised(_design(shortlist, bases)), targets, initial_count
        )
        previous = set(terms)
        terms = [shortlist[row] for row in selected]
        offers = [*_initial_terms(sizes), *_neighbours(terms[:_MOST_TERMS], sizes)]
        candidates = [term for term in dict.fromkeys(offers) if term not in terms]
        if previous >= set(terms) or not candidates:
            break
    # A weak trend may be worth something, though it would not be selected.
    linear: list[_Term] = [((parameter, 0),) for parameter, size in enumerate(sizes) if size]
    return list(dict.fromkeys(linear + terms))


def _initial_terms(sizes: Sequence[int]) -> Iterator[_Term]:
    """All main effects, and the products of low order. `sizes` are the sizes of the bases."""
    for parameter, size in enumerate(sizes):
        for function in range(size):
            yield ((parameter, function),)
    for order in range(2, _HIGHEST_ORDER + 1):
        if order > 2 and comb(len(sizes) + order, order) > _MOST_INITIAL_PRODUCTS:
            return
        for factors in combinations_with_replacement(range(len(sizes)), order):
            # A parameter that occurs twice takes its second function, the quadratic, and so on.
            term = tuple((k, factors.count(k) - 1) for k in sorted(set(factors)))
            if all(function < sizes[parameter] for parameter, function in term):
                yield term


def _neighbours(terms: Iterable[_Term], sizes: Sequence[int]) -> Iterator[_Term]:
    """Each term times a new parameter, or with a factor replaced by one of the next three."""
    for term in terms:
        factors = dict(term)
        for parameter, size in enumerate(sizes):
            if parameter in factors:
                functions = range(factors[parameter] + 1, min(factors[parameter] + 4, size))
            else:
                functions = range(min(1, size))
            for function in functions:
                yield tuple(sorted({**factors, parameter: function}.items()))


def _most_correlated(
    candidates: Sequence[_Term], bases: Sequence[Array], residuals: Array, count: int
) -> list[_Term]:
    """The `count` candidates with the largest absolute correlation with any row of residuals."""
    residuals = _standardised(residuals)
    correlations = []
    for first in range(0, len(candidates), _SCREENING_BATCH):
        batch = candidates[first : first + _SCREENING_BATCH]
        correlations.append(np.abs(_standardised(_design(batch, bases)) @ residuals.T).max(axis=1))
    order = np.argsort(-np.concatenate(correlations), kind="stable")
    return [candidates[position] for position in order[:count]]


def _matching_pursuit(design: Array, targets: Array, candidates: int) -> tuple[list[int], Array]:
    """The rows of the design that any target selects, strongest first, and the residuals.

    The rows of both arrays are standardised. Each target stops where the extended BIC is least,
    which charges log(draws) + log(candidates) for each term.
    """
    from sklearn.linear_model import orthogonal_mp_gram

    gram = design @ design.T
    draws = design.shape[1]
    # One target may spend a term on every 20 draws, and all together one on every 10.
    most_steps = min(_MOST_TERMS, draws // 20, len(gram))
    most_terms = min(3 * most_steps, draws // 10)
    penalty = np.log(draws) + np.log(candidates)
    strength = np.zeros(len(gram))
    residuals = []
    for target in targets:
        cross = design @ target
        # scikit-learn warns when a target is fitted exactly before the last step.
        with ignoring(RuntimeWarning):
            steps = orthogonal_mp_gram(gram, cross, n_nonzero_coefs=most_steps, return_path=True)
        # Column k holds the coefficients of the fit with k terms.
        path = np.column_stack([np.zeros_like(cross), steps.reshape(len(gram), -1)])
        unexplained = np.maximum(1 - cross @ path, _LEAST_UNEXPLAINED)
        criterion = draws * np.log(unexplained) + penalty * np.arange(path.shape[1])
        coefficients = path[:, np.argmin(criterion)]
        strength = np.maximum(strength, np.abs(coefficients))
        residuals.append(target - coefficients @ design)
    count = min(np.count_nonzero(strength), most_terms)
    return np.argsort(-strength, kind="stable")[:count].tolist(), np.array(residuals)


def _standardised(rows: Array) -> Array:
    """Rows shifted to mean 0 and scaled to length 1. A constant row becomes all 0."""
    rows = rows - rows.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    unit: Array = rows / np.where(lengths > 0, lengths, 1)
    return unit
