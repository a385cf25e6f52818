"""A fast stand-in for the simulator over one region: a polynomial ridge regression per target.

The penalty is chosen by scikit-learn's ``RidgeCV``. The degree, and whether to fit on the log
scale, are chosen by ten-fold cross-validation, which also gives the surrogate's error.
"""

from math import comb

import numpy as np

from gemspy._basics.arrays import Array, Mask, Value
from gemspy._calibration.problem import CalibrationProblem, interpolate_quantiles

#: Degrees above 2 are tried only if there are so many simulations for each coefficient.
_MAX_DEGREE = 6
_RUNS_PER_COEFFICIENT = 3
_PENALTIES = np.geomspace(1e-6, 300, 12)
_N_FOLDS = 10
#: The half of the simulations that is nearest to the targets, or at least so many, measures the
#: error. The others have less weight in the fit.
_MIN_NEAR_RUNS = 30
_FAR_WEIGHT = 0.3
#: A later, less simple fit is chosen only if it takes the squared error below this share.
_IMPROVEMENT = 0.95
#: Before logs are taken, this share of an output's typical size is added, so that it may be 0.
_LOG_OFFSET = 0.02
#: Predictions are trusted up to this multiple of the largest squared radius of the simulations.
_EXTRAPOLATION = 1.2


class Surrogate:
    """Predicts the simulated figures from the parameters' normal scores.

    Parameters
    ----------
    problem
        The priors and the targets.
    points, outputs
        The simulations to fit to, of shape (runs, parameters) and (runs, targets).
    monte_carlo_sd
        For each target, the Monte Carlo error of one simulation; 0 if it is not known.

    Attributes
    ----------
    error_covariance : numpy.ndarray
        The covariance of the surrogate's error near the best simulations, on the targets' scale.
    """

    def __init__(
        self, problem: CalibrationProblem, points: Array, outputs: Array, monte_carlo_sd: Array
    ) -> None:
        from sklearn import preprocessing

        # The predictors are the parameters themselves, or their logs if they are positive. A
        # prior's lowest quantile may be exactly 0, so the next one stands in for it.
        quantiles = np.maximum(problem.quantile_table, problem.quantile_table[:, 1:2])
        self._predictor_table = [np.log(row) if row[1] > 0 else row for row in quantiles]
        predictors = interpolate_quantiles(self._predictor_table, points)
        self._centre = predictors.mean(axis=0)
        self._whitening = _whitening_matrix(predictors)
        x = self._whitened(points)
        self._max_squared_radius = _EXTRAPOLATION * np.max(np.sum(x**2, axis=1))

        n_runs, n_targets = outputs.shape
        n_terms = _term_counts(problem.n_parameters, n_runs)
        polynomial = preprocessing.PolynomialFeatures(len(n_terms), include_bias=False).fit(x)
        #: The power of each predictor in each term, of shape (terms, parameters).
        self._exponents = polynomial.powers_
        near = np.argsort(problem.chi_square(outputs))[: max(n_runs // 2, _MIN_NEAR_RUNS)]
        self._offset = _LOG_OFFSET * np.abs(outputs[near]).mean(axis=0) + 1e-300
        self._on_log_scale = np.zeros(n_targets, bool)
        self._coefficients = np.zeros((len(self._exponents), n_targets))
        self._intercept = np.zeros(n_targets)
        residuals, n_coefficients = self._fit_best(polynomial.transform(x), n_terms, outputs, near)

        # A held-out residual includes that simulation's Monte Carlo error, which the fit averages
        # away. So remove it, but keep the part that a fit with so many coefficients inherits.
        mean_square = np.mean(residuals**2, axis=0) + 1e-300
        inherited = np.minimum(n_coefficients / n_runs, 1)
        shrinkage = np.sqrt(np.maximum(1 - monte_carlo_sd**2 / mean_square, inherited))
        self.error_covariance = (residuals * shrinkage).T @ (residuals * shrinkage) / len(near)

    def predict(self, points: Array) -> tuple[Array, Mask]:
        """The figures, of shape (points, targets), and which points lie in the fitted region."""
        x = self._whitened(points)
        # Every power of every predictor, of shape (parameters, powers, points).
        powers = x.T[:, None] ** np.arange(self._exponents.max() + 1)[:, None]
        terms = powers[np.arange(x.shape[1]), self._exponents].prod(axis=1).T
        fitted = terms @ self._coefficients + self._intercept
        in_region = np.sum(x**2, axis=1) <= self._max_squared_radius
        return self._to_target_scale(fitted, self._on_log_scale), in_region

    def _fit_best(
        self, terms: Array, n_terms: list[int], outputs: Array, near: Array
    ) -> tuple[Array, Array]:
        """Fit each degree on both scales, and keep for each target the fit that predicts best.

        Returns the held-out residuals of the `near` simulations, of shape (runs, targets), and the
        number of coefficients for each target.
        """
        from sklearn import linear_model

        n_runs, n_targets = outputs.shape
        weights = np.where(np.isin(range(n_runs), near), 1.0, _FAR_WEIGHT)
        scales = [np.zeros(n_targets, bool), outputs.min(axis=0) >= 0]
        best_residuals = np.full((len(near), n_targets), np.inf)
        n_coefficients = np.zeros(n_targets)
        for count in n_terms:
            for on_log_scale in scales:
                y = np.where(on_log_scale, np.log(np.abs(outputs) + self._offset), outputs)
                ridge = linear_model.RidgeCV(_PENALTIES, alpha_per_target=True)
                ridge.fit(terms[:, :count], y, sample_weight=weights)
                held_out = _cross_validated(ridge.alpha_, terms[:, :count], y, weights)
                residuals = (self._to_target_scale(held_out, on_log_scale) - outputs)[near]
                to_beat = _IMPROVEMENT * np.sum(best_residuals**2, axis=0)
                better = np.sum(residuals**2, axis=0) < to_beat
                best_residuals[:, better] = residuals[:, better]
                n_coefficients[better] = count + 1
                self._on_log_scale[better] = on_log_scale[better]
                self._coefficients[:, better] = 0
                self._coefficients[:count, better] = np.atleast_2d(ridge.coef_).T[:, better]
                self._intercept[better] = np.atleast_1d(ridge.intercept_)[better]
        return best_residuals, n_coefficients

    def _whitened(self, points: Array) -> Array:
        """The predictors at some normal scores, made uncorrelated with variance 1."""
        predictors = interpolate_quantiles(self._predictor_table, points)
        return np.asarray((predictors - self._centre) @ self._whitening)

    def _to_target_scale(self, fitted: Array, on_log_scale: Mask) -> Array:
        """Undo the logarithm for the targets that have one, without overflow."""
        return np.where(on_log_scale, np.exp(np.minimum(fitted, 300)) - self._offset, fitted)


def _whitening_matrix(predictors: Array) -> Array:
    """The matrix that turns centred predictors into standardised principal components."""
    covariance = np.atleast_2d(np.cov(predictors.T))
    sd = np.sqrt(np.diag(covariance))
    eigenvalues, eigenvectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    return np.asarray(eigenvectors / np.sqrt(np.maximum(eigenvalues, 1e-12)) / sd[:, None])


def _term_counts(n_parameters: int, n_runs: int) -> list[int]:
    """The number of terms, without the intercept, for each degree from 1 that is worth trying."""
    counts = []
    for degree in range(1, _MAX_DEGREE + 1):
        n_coefficients = comb(n_parameters + degree, degree)
        if degree <= 2 or _RUNS_PER_COEFFICIENT * n_coefficients <= n_runs:
            counts.append(n_coefficients - 1)
    return counts


def _cross_validated(penalties: Value, terms: Array, y: Array, weights: Array) -> Array:
    """Each row of `y`, as predicted by a ridge regression that leaves out the row's fold."""
    from sklearn import linear_model

    folds = np.arange(len(y)) % _N_FOLDS
    predicted = np.empty(y.shape)
    for fold in range(_N_FOLDS):
        held_out = folds == fold
        ridge = linear_model.Ridge(np.atleast_1d(penalties), solver="svd")
        ridge.fit(terms[~held_out], y[~held_out], sample_weight=weights[~held_out])
        predicted[held_out] = ridge.predict(terms[held_out]).reshape(-1, y.shape[1])
    return predicted
