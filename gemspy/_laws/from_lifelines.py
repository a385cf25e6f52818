"""Timing laws from models that were fitted in lifelines.

A fitter becomes one of our families where there is one, and a step function if it is a Cox model or
a nonparametric estimate. Any other parametric fitter is asked for its own cumulative hazard.
"""

from collections.abc import Callable, Collection
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Value, spread
from gemspy._basics.checks import GemspyError, listed, plain
from gemspy._functions.arguments import NON_NEGATIVE, Argument
from gemspy._laws.base import Family
from gemspy._laws.parametric import Exponential, GeneralizedGamma, LogLogistic, LogNormal, Weibull
from gemspy._laws.piecewise import Piecewise
from gemspy._laws.regression import Predictor
from gemspy._laws.steps import Steps
from gemspy._laws.timing import Timing
from gemspy._laws.tolerances import FOREVER
from gemspy._people.subset import Subset

#: A fitter is read here in place of 0, where formulas with log(t) have no value.
_ALMOST_ZERO = 1e-100
#: The hazard is a central difference with this relative step, at a time well above `_ALMOST_ZERO`.
_RELATIVE_STEP = 1e-5
_MIN_HAZARD_TIME = 1e-90
#: The number of times at which a cumulative hazard is checked for a fall.
_FALL_CHECKS = 400
#: A relative fall up to this size is put down to rounding.
_FALL_TOLERANCE = 1e-9
#: A survival curve that ends at 0 is raised to this, so that its last jump of hazard is finite.
_MIN_SURVIVAL = 1e-200


class LifelinesDesign:
    """Builds a fitter's design matrix from people's baseline columns.

    Parameters
    ----------
    spec
        The fitter's formulaic specification, or its list of column names.
    skip
        The number of leading columns to leave out, such as the intercept of a Cox model.
    """

    inputs = frozenset({"bl"})

    def __init__(self, spec: Any, skip: int = 0) -> None:
        self.spec = spec
        self.skip = skip
        if isinstance(spec, list):
            self.columns = [name for name in spec if name != "Intercept"]
        else:
            self.columns = sorted(map(str, spec.variables_by_source.get("data", ())))

    def __call__(self, subset: Subset) -> Array:
        """The design matrix, of shape (people, regressors)."""
        covariates = {name: subset.column(name) for name in self.columns}
        table = pd.DataFrame(covariates, index=range(len(subset)))
        if isinstance(self.spec, list):
            return table.assign(Intercept=1.0)[self.spec[self.skip :]].to_numpy(float)
        self._code_as_in_fit(table, subset)
        matrix = np.asarray(self.spec.get_model_matrix(table, na_action="ignore"), float)
        return matrix[:, self.skip :]

    def _code_as_in_fit(self, table: pd.DataFrame, subset: Subset) -> None:
        """Give categorical columns the levels of the fit, in place. Refuse what it never saw."""
        for term, (kind, encoding) in self.spec.encoder_state.items():
            # The term "C(stage, ...)" is about the column "stage".
            name = term.removeprefix("C(").partition(",")[0].removesuffix(")")
            if name not in table:
                continue
            if "categories" in encoding:
                levels = encoding["categories"]
                unknown = np.flatnonzero(~table[name].isin(levels))
                if len(unknown):
                    who = unknown[0]
                    raise GemspyError(
                        f"The {name} of {subset.person(who)} is {plain(table[name][who])!r}, but "
                        f"{subset.place} was fitted to {listed(levels)}."
                    )
                table[name] = pd.Categorical(table[name], levels)
            elif kind.value == "numerical" and table[name].dtype.kind == "O":
                raise GemspyError(
                    f"The {name} must be a number, as it was in {subset.place}'s fit."
                )


class _FitterLaw(Family[*tuple[Array, ...]]):
    """The law of any parametric fitter, through the fitter's own cumulative hazard.

    The formulas take a design matrix for each of its parameters, of shape (regressors, people).
    """

    def __init__(self, fitter: Any, designs: dict[str, LifelinesDesign]) -> None:
        super().__init__()
        self._fitter = fitter
        self._designs = designs

    def __repr__(self) -> str:
        return type(self._fitter).__name__

    def _details(self) -> list[str]:
        return [str(id(self._fitter))]

    def own_inputs(self, known: Collection[str]) -> frozenset[str]:
        return frozenset({"bl"} if self._designs else ())

    def _values(self, subset: Subset) -> tuple[Array, ...]:
        return tuple(design(subset).T for design in self._designs.values())

    def cumulative(self, t: Value, *values: Array) -> Array:
        fitter = self._fitter
        t = np.maximum(np.atleast_1d(t), _ALMOST_ZERO)
        formula: Callable[..., Array] = fitter._cumulative_hazard  # noqa: SLF001
        if not self._designs:
            return formula(fitter._fitted_parameters_, t)
        coefficients = {name: fitter.params_.loc[name].to_numpy() for name in self._designs}
        regressors = {name: matrix.T for name, matrix in zip(self._designs, values, strict=True)}
        return formula(coefficients, spread(t, values[0].shape[1]), regressors)

    def hazard(self, t: Value, *values: Array) -> Value:
        t = np.maximum(t, _MIN_HAZARD_TIME)
        later = self.cumulative(t * (1 + _RELATIVE_STEP), *values)
        earlier = self.cumulative(t * (1 - _RELATIVE_STEP), *values)
        return np.asarray((later - earlier) / (2 * _RELATIVE_STEP * t))

    def inverse_cumulative_hazard(
        self, subset: Subset, since: Value, exponential_draw: Array, limit: Value
    ) -> Array:
        times = super().inverse_cumulative_hazard(subset, since, exponential_draw, limit)
        end = min(subset.setting.to, FOREVER) - subset.origin
        self._refuse_fall(subset, since, until=np.minimum(times, end))
        return times

    def _refuse_fall(self, subset: Subset, since: Value, until: Array) -> None:
        """Check that the cumulative hazard rises for the last person at risk. A spline may fall."""
        who = np.argmax(until)
        grid = np.linspace(spread(since, len(subset))[who], until[who], _FALL_CHECKS + 1)[1:]
        values = self._pick(self._values(subset), np.full(_FALL_CHECKS, who))
        totals = self.cumulative(grid, *values)
        rises = totals[1:] >= totals[:-1] * (1 - _FALL_TOLERANCE)
        if not rises.all():
            raise GemspyError(
                f"The cumulative hazard of the {self!r} of {subset.place} falls at t = "
                f'{grid[rises.argmin()]:.4g}. Use fewer knots, or gp.fit(family="spline"), which '
                "cannot.",
                suggestions=[{"family": "spline"}],
            )


def is_from_lifelines(value: object) -> bool:
    """Whether a value's class, or a base of it, belongs to lifelines. Nothing is imported."""
    return any(kind.__module__.startswith("lifelines.") for kind in type(value).__mro__)


def law_from_lifelines(fitter: Any, place: str) -> tuple[Timing, Argument | None]:
    """The law at a fitter's estimates, and for a Cox model the hazard ratio that multiplies it."""
    name = type(fitter).__name__

    def refuse(reason: str, **suggestion: object) -> NoReturn:
        raise GemspyError(
            f"The {name} of {place} cannot be a timing law: {reason}.",
            suggestions=[suggestion] if suggestion else [],
        )

    if name == "CoxPHFitter":
        # This fitter is only a front for the model that it has fitted.
        fitter = vars(fitter).get("_model", fitter)
    if "durations" not in vars(fitter) and "timeline" not in vars(fitter):
        refuse("it has not been fitted. Call its fit first")
    if getattr(fitter, "strata", None):
        refuse("it has strata. Fit each stratum apart, and choose among them with when=")

    if hasattr(fitter, "regressors"):
        designs = {key: LifelinesDesign(spec) for key, spec in fitter.regressors.mappings.items()}
        if hasattr(fitter, "_cumulative_hazard"):
            return _parametric_regression(fitter, designs), None
        if name != "CoxPHFitter" or fitter.entry_col:
            refuse(
                'its baseline hazard is missing or ignores late entry. Use gp.fit(family="cox")',
                family="cox",
            )
        ratio = _cox_hazard_ratio(fitter, designs["beta_"].spec)
        return _step_function(fitter.baseline_cumulative_hazard_), ratio
    if hasattr(fitter, "_fitted_parameters_"):
        return _parametric_univariate(fitter), None
    if name == "NelsonAalenFitter":
        return _step_function(fitter.cumulative_hazard_), None
    if name in ("KaplanMeierFitter", "BreslowFlemingHarringtonFitter"):
        return _step_function(-np.log(np.maximum(fitter.survival_function_, _MIN_SURVIVAL))), None
    refuse("it gives no survival curve for one event. Use gp.fit")


def _cox_hazard_ratio(fitter: Any, spec: Any) -> Argument:
    """A Cox model's hazard ratio against the mean covariates, which its baseline hazard is for."""
    beta = fitter.params_.to_numpy()
    at_mean = float(fitter._norm_mean.to_numpy() @ beta)  # noqa: SLF001
    names = spec if isinstance(spec, list) else spec.column_names
    design = LifelinesDesign(spec, skip=len(names) - len(beta))
    return Argument(Predictor(design, beta, offset=-at_mean), "hazard ratio", NON_NEGATIVE)


def _step_function(cumulative_hazard: pd.DataFrame) -> Timing:
    """The law of a cumulative hazard that is given as one column, indexed by time."""
    times = cumulative_hazard.index.to_numpy(float)
    jumps = np.diff(cumulative_hazard.iloc[:, 0], prepend=0)
    return Timing(Steps(times[jumps > 0], jumps[jumps > 0], known=(0.0, float(times.max()))))


def _parametric_univariate(fitter: Any) -> Timing:
    """The law of a parametric fitter without covariates."""
    match type(fitter).__name__, list(fitter._fitted_parameters_):
        case "ExponentialFitter", [scale]:
            return Exponential(1 / scale)
        case "WeibullFitter", [scale, shape]:
            return Weibull(shape, scale)
        case "LogLogisticFitter", [scale, shape]:
            return LogLogistic(shape, scale)
        case "LogNormalFitter", [mu, sigma]:
            return LogNormal(mu, sigma)
        case "GeneralizedGammaFitter", [mu, log_sigma, q]:
            return GeneralizedGamma(mu, np.exp(log_sigma), q)
        case "PiecewiseExponentialFitter", scales:
            cuts = [time for time in fitter.breakpoints if time < np.inf]
            return Piecewise(cuts, 1 / np.array(scales))
    return Timing(_FitterLaw(fitter, designs={}))


def _parametric_regression(fitter: Any, designs: dict[str, LifelinesDesign]) -> Timing:
    """The law of a parametric fitter that has a linear predictor for each of its parameters."""

    def log_linear(name: str) -> Predictor:
        return Predictor(designs[name], fitter.params_.loc[name].to_numpy(), link=np.exp)

    def linear(name: str) -> Predictor:
        return Predictor(designs[name], fitter.params_.loc[name].to_numpy(), link=np.asarray)

    match type(fitter).__name__:
        case "WeibullAFTFitter":
            return Weibull(shape=log_linear("rho_"), scale=log_linear("lambda_"))
        case "LogLogisticAFTFitter":
            return LogLogistic(shape=log_linear("beta_"), scale=log_linear("alpha_"))
        case "LogNormalAFTFitter":
            return LogNormal(meanlog=linear("mu_"), sdlog=log_linear("sigma_"))
        case "GeneralizedGammaRegressionFitter":
            return GeneralizedGamma(linear("mu_"), sigma=log_linear("sigma_"), q=linear("lambda_"))
    return Timing(_FitterLaw(fitter, designs))
