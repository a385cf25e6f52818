"""A piecewise exponential regression that chooses its own terms.

The log hazard of a person in piece k is ``a[k] + x'β + g[k] z'γ``. The trend g runs from -1 at the
first events to 1 at the last, so γ lets an effect wane or grow. Every covariate has a main effect.
Curves, products of two covariates and trends are added where a score test supports them.

The Poisson log-likelihood is maximised by Newton's method, with a weak random-walk penalty on a,
and a ridge penalty on the coefficients that grows as the events get fewer. It is strictly concave,
so a fit always exists.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import TypeVar

import numpy as np
from scipy import special

from gemspy._basics.arrays import Array, Times
from gemspy._fitting.flexible.pieces import Spells
from gemspy._fitting.flexible.variables import LEAST_COUNT, Inputs, Quantity, Variable

_Clock = TypeVar("_Clock")
_ROUGHNESS_PENALTY = 0.25
#: The ridge penalty is this times the number of terms over that of events, and at least 1.
_SHRINKAGE = 25
#: The most main effects, and the most of them that may enter products or have a trend.
_MOST_MAIN_EFFECTS = 80
_MOST_INTERACTING = 10
#: A further term needs so many events, and a p-value below these.
_EVENTS_PER_TERM = 15
_LEVEL_FOR_CURVES = 0.05
_LEVEL_FOR_INTERACTIONS = 0.01
#: No person's hazard is further from the baseline than this, on the log scale.
_LARGEST_EFFECT = 15.0
_MAX_ITERATIONS = 50
_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Terms:
    """The regressors. Products and trends name main effects by their positions."""

    variables: tuple[Variable, ...] = ()
    curves: tuple[Quantity, ...] = ()
    products: tuple[tuple[int, int], ...] = ()
    trends: tuple[int, ...] = ()

    def matrices(self, inputs: Inputs, n: int) -> tuple[Array, Array]:
        """The regressors x and z of n people, each of shape (people, terms)."""
        effects = [one.main_effects(inputs[one.name]) for one in self.variables]
        main = np.column_stack([np.empty((n, 0)), *effects])
        curves = [one.curve(inputs[one.name]) for one in self.curves]
        products = [main[:, i] * main[:, j] for i, j in self.products]
        return np.column_stack([main, *curves, *products]), main[:, list(self.trends)]


@dataclass(frozen=True, eq=False)
class PiecewiseHazard:
    """A fitted hazard."""

    cuts: Times
    baseline_rates: Array
    trend: Array
    terms: Terms
    #: β, and then γ.
    coefficients: Array
    aic: float

    def hazard_ratios(self, inputs: Inputs, n: int, coefficients: Array | None = None) -> Array:
        """The factor on the baseline rates, by piece and person.

        Other `coefficients` may be given, with people on a last axis.
        """
        coefficients = self.coefficients if coefficients is None else coefficients
        steady, changing = self.terms.matrices(inputs, n)
        # Term by term, since a product of matrices is rounded by the number of people.
        beta, gamma = np.split(coefficients, [steady.shape[1]])
        level = sum((x * b for x, b in zip(steady.T, beta, strict=True)), np.zeros(n))
        if not len(gamma):
            return _exp(level)[None, :]
        slope = sum(z * g for z, g in zip(changing.T, gamma, strict=True))
        return _exp(level + self.trend[:, None] * slope)


def _exp(effects: Array) -> Array:
    return np.asarray(np.exp(np.clip(effects, -_LARGEST_EFFECT, _LARGEST_EFFECT)))


def best_hazard(
    spells: Spells, offsets: Mapping[_Clock, Array], variables: Sequence[Variable], inputs: Inputs
) -> tuple[_Clock, PiecewiseHazard]:
    """The clock with the lowest AIC, and the hazard on it. Each is ahead by an offset per spell."""

    def regression_on(clock: _Clock) -> _PoissonRegression:
        return _PoissonRegression(spells.shifted(offsets[clock]), inputs)

    fits = {clock: regression_on(clock).with_main_effects(variables) for clock in offsets}
    best = min(fits, key=lambda clock: fits[clock].aic)
    return best, regression_on(best).refined(fits[best])


class _PoissonRegression:
    """Fits hazards with various terms to one set of spells, of which some must be events."""

    def __init__(self, spells: Spells, inputs: Inputs) -> None:
        self.inputs = inputs
        self.is_event = spells.is_event.astype(float)
        self.n_events = int(spells.is_event.sum())
        self.cuts = spells.cuts()
        self.exposure, self.last_piece = spells.exposure(self.cuts)
        self.events = np.bincount(self.last_piece, self.is_event, len(self.cuts) + 1)
        self.trend = (2 * np.cumsum(self.events) - self.events) / self.n_events - 1

    def with_main_effects(self, variables: Sequence[Variable]) -> PiecewiseHazard:
        """The hazard with the main effects of all the variables, or else of the strongest."""
        if self.n_events < LEAST_COUNT:
            variables = ()
        residuals = self.is_event - self.exposure @ self._crude_rates()
        strength = {}
        n_terms = {}
        for variable in variables:
            effects = variable.main_effects(self.inputs[variable.name])
            spread = effects.std(axis=0)
            if spread.any():
                scores = residuals @ effects[:, spread > 0] / spread[spread > 0]
                strength[variable] = np.abs(scores).max()
                n_terms[variable] = effects.shape[1]
        ranked = sorted(strength, key=lambda variable: -strength[variable])
        n_kept = np.searchsorted(np.cumsum([n_terms[one] for one in ranked]), _MOST_MAIN_EFFECTS)
        return self._fit(Terms(tuple(ranked[:n_kept])))

    def refined(self, hazard: PiecewiseHazard) -> PiecewiseHazard:
        """A hazard of main effects, with the curves, products and trends that the data support."""
        n_allowed = self.n_events // _EVENTS_PER_TERM
        if not hazard.terms.variables or not n_allowed:
            return hazard
        main, _ = hazard.terms.matrices(self.inputs, len(self.is_event))
        importance = np.abs(hazard.coefficients) * main.std(axis=0)
        strongest = np.argsort(-importance)[:_MOST_INTERACTING].tolist()
        quantities = [one for one in hazard.terms.variables if isinstance(one, Quantity)]
        full = replace(
            hazard.terms,
            curves=tuple(one for one in quantities[: 2 * _MOST_INTERACTING] if len(one.knots) > 3),
            products=tuple(combinations(strongest, 2)),
            trends=tuple(strongest) if len(self.cuts) else (),
        )
        sizes = np.repeat([3, 1], [len(full.curves), len(full.products) + len(full.trends)])
        p_values = self._score_tests(hazard, full, sizes)
        order = np.argsort(p_values)
        is_chosen = p_values < np.where(sizes > 1, _LEVEL_FOR_CURVES, _LEVEL_FOR_INTERACTIONS)
        is_chosen[order] &= np.cumsum(sizes[order] * is_chosen[order]) <= n_allowed
        if not is_chosen.any():
            return hazard
        chosen = iter(is_chosen)
        terms = replace(
            full,
            curves=tuple(one for one in full.curves if next(chosen)),
            products=tuple(one for one in full.products if next(chosen)),
            trends=tuple(one for one in full.trends if next(chosen)),
        )
        return self._fit(terms, start=hazard)

    def _score_tests(self, hazard: PiecewiseHazard, full: Terms, sizes: Array) -> Array:
        """The p-value of adding each group of the further terms in `full` to a fitted hazard."""
        steady, changing = full.matrices(self.inputs, len(self.is_event))
        n_fitted = len(self.events) + len(hazard.coefficients)
        theta = self._start(hazard, steady.shape[1] + changing.shape[1])
        expected = self._expected(theta, steady, changing)
        score, information = self._derivatives(expected, steady, changing)
        information += self._penalty(len(theta), len(hazard.coefficients))
        fitted = information[:n_fitted, :n_fitted]
        between = information[:n_fitted, n_fitted:]
        variance = information[n_fitted:, n_fitted:] - between.T @ np.linalg.solve(fitted, between)
        score = score[n_fitted:]
        statistics = []
        for group in np.split(np.arange(len(score)), np.cumsum(sizes))[:-1]:
            own_variance = variance[np.ix_(group, group)]
            statistics.append(score[group] @ np.linalg.solve(own_variance, score[group]))
        return np.asarray(special.chdtrc(sizes, np.maximum(statistics, 0)))

    def _fit(self, terms: Terms, start: PiecewiseHazard | None = None) -> PiecewiseHazard:
        steady, changing = terms.matrices(self.inputs, len(self.is_event))
        n_terms = steady.shape[1] + changing.shape[1]
        theta = self._start(start, n_terms)
        penalty = self._penalty(len(theta), n_terms)
        counts = self._observed(steady, changing)

        def objective(theta: Array) -> tuple[float, Array]:
            expected = self._expected(theta, steady, changing)
            return counts @ theta - expected.sum() - theta @ penalty @ theta / 2, expected

        value, expected = objective(theta)
        for _ in range(_MAX_ITERATIONS):
            score, information = self._derivatives(expected, steady, changing)
            gradient = score - penalty @ theta
            step = np.linalg.solve(information + penalty, gradient)
            step /= max(np.abs(step).max() / 3, 1)
            while step @ gradient > _TOLERANCE:
                trial, trial_expected = objective(theta + step)
                if trial > value:
                    break
                step /= 2
            else:
                break
            theta = theta + step
            value = trial
            expected = trial_expected
        log_rates, coefficients = np.split(theta, [len(self.events)])
        aic = 2 * (len(theta) - value)
        return PiecewiseHazard(self.cuts, np.exp(log_rates), self.trend, terms, coefficients, aic)

    def _crude_rates(self) -> Array:
        """Events over exposure in each piece, drawn a little towards the overall rate."""
        time_at_risk = self.exposure.sum(axis=0)
        overall = self.n_events / time_at_risk.sum()
        mean_time = np.where(self.events > 0, 0, 0.5 / overall)
        return np.asarray(np.maximum(self.events, 0.5) / (time_at_risk + mean_time))

    def _start(self, hazard: PiecewiseHazard | None, n_terms: int) -> Array:
        """Parameters to start from: those of a smaller model, and 0 for its further terms."""
        rates = self._crude_rates() if hazard is None else hazard.baseline_rates
        known = np.empty(0) if hazard is None else hazard.coefficients
        return np.concatenate([np.log(rates), known, np.zeros(n_terms - len(known))])

    def _penalty(self, n_parameters: int, n_terms: int) -> Array:
        n_pieces = len(self.events)
        penalty = np.eye(n_parameters) * max(1, _SHRINKAGE * n_terms / self.n_events)
        differences = np.diff(np.eye(n_pieces), axis=0)
        penalty[:n_pieces, :n_pieces] = _ROUGHNESS_PENALTY * differences.T @ differences
        return penalty

    def _expected(self, theta: Array, steady: Array, changing: Array) -> Array:
        """The expected number of events, by spell and piece."""
        log_rates, beta, gamma = np.split(theta, np.cumsum([len(self.events), steady.shape[1]]))
        effects = (steady @ beta)[:, None]
        if gamma.any():
            effects = effects + np.outer(changing @ gamma, self.trend)
        return np.asarray(self.exposure * np.exp(np.minimum(effects, 200)) * np.exp(log_rates))

    def _observed(self, steady: Array, changing: Array) -> Array:
        """The sufficient statistics: each parameter's regressor, summed over the events."""
        trend_at_events = self.is_event * self.trend[self.last_piece]
        return np.concatenate([self.events, self.is_event @ steady, trend_at_events @ changing])

    def _derivatives(self, expected: Array, steady: Array, changing: Array) -> tuple[Array, Array]:
        """The score and the information of the log-likelihood, without the penalty."""
        by_piece = expected.sum(axis=0)
        total, by_trend, by_square = (expected @ np.vander(self.trend, 3, increasing=True)).T
        fitted = np.concatenate([by_piece, total @ steady, by_trend @ changing])
        piece_steady = expected.T @ steady
        piece_changing = self.trend[:, None] * (expected.T @ changing)
        steady_changing = steady.T @ (by_trend[:, None] * changing)
        information = np.block(
            [
                [np.diag(by_piece), piece_steady, piece_changing],
                [piece_steady.T, steady.T @ (total[:, None] * steady), steady_changing],
                [piece_changing.T, steady_changing.T, changing.T @ (by_square[:, None] * changing)],
            ]
        )
        return self._observed(steady, changing) - fitted, information
