"""Timing laws from models that were fitted in lifelines."""

from collections.abc import Callable, Collection, Iterable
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
from gemspy._people.subset import Subset


class Design:
    """Turns baseline columns into regressors, by a formulaic specification or a list of names."""

    inputs = frozenset({"bl"})

    def __init__(self, spec: Any, skip: int = 0) -> None:
        self.spec, self.skip = spec, skip
        if isinstance(spec, list):
            self.columns = [name for name in spec if name != "Intercept"]
        else:
            self.columns = sorted(map(str, spec.variables_by_source.get("data", ())))

    def __call__(self, subset: Subset) -> Array:
        """People by regressors."""
        table = pd.DataFrame(
            {name: subset.column(name) for name in self.columns}, range(len(subset))
        )
        if isinstance(self.spec, list):
            return table.assign(Intercept=1.0)[self.spec[self.skip :]].to_numpy(float)
        for name, (kind, state) in self.spec.encoder_state.items():
            name = name.removeprefix("C(").partition(",")[0].removesuffix(")")
            if name in table and "categories" in state:
                for who in np.flatnonzero(~table[name].isin(state["categories"]))[:1]:
                    raise GemspyError(
                        f"The {name} of {subset.person(who)} is {plain(table[name][who])!r}, but "
                        f"{subset.place} was fitted to {listed(state['categories'])}."
                    )
                table[name] = pd.Categorical(table[name], state["categories"])
            elif name in table and kind.value == "numerical" and table[name].dtype.kind == "O":
                raise GemspyError(
                    f"The {name} must be a number, as it was in {subset.place}'s fit."
                )
        return np.asarray(self.spec.get_model_matrix(table, na_action="ignore"), float)[
            :, self.skip :
        ]


class _ByFormula(Family[*tuple[Array, ...]]):
    """Any parametric fitter, through its own cumulative hazard and each design's regressors."""

    def __init__(self, fitter: Any, designs: dict[str, Design]) -> None:
        super().__init__()
        self._fitter, self._designs = fitter, designs

    def __repr__(self) -> str:
        return type(self._fitter).__name__

    def _details(self) -> list[str]:
        return [str(id(self._fitter))]

    def own_inputs(self, known: Collection[str]) -> frozenset[str]:
        return frozenset({"bl"} if self._designs else ())

    def _values(self, subset: Subset) -> tuple[Array, ...]:
        return tuple(design(subset).T for design in self._designs.values())

    def cumulative(self, t: Value, *values: Array) -> Array:
        fitter, t = self._fitter, np.maximum(np.atleast_1d(t), 1e-100)
        formula: Callable[..., Array] = fitter._cumulative_hazard  # noqa: SLF001
        if not self._designs:
            return formula(fitter._fitted_parameters_, t)
        coefficients = {name: fitter.params_.loc[name].to_numpy() for name in self._designs}
        regressors = {name: matrix.T for name, matrix in zip(self._designs, values, strict=True)}
        return formula(coefficients, spread(t, values[0].shape[1]), regressors)

    def hazard(self, t: Value, *values: Array) -> Value:
        t = np.maximum(t, 1e-90)
        later, earlier = (self.cumulative(t * (1 + step), *values) for step in (1e-5, -1e-5))
        return np.asarray((later - earlier) / (2e-5 * t))

    def reach(self, subset: Subset, since: Value, budget: Array, limit: Value) -> Array:
        # A spline of lifelines may fall. It has to rise wherever somebody gets to.
        times = super().reach(subset, since, budget, limit)
        ends = np.minimum(times, min(subset.setting.to, 1e15) - subset.origin)
        who = np.full(400, np.argmax(ends))
        grid = np.linspace(spread(since, len(subset))[who[0]], ends[who[0]], 401)[1:]
        totals = self.cumulative(grid, *self._pick(self._values(subset), who))
        falls = np.flatnonzero(~(totals[1:] >= totals[:-1] * (1 - 1e-9)))
        if len(falls):
            raise GemspyError(
                f"The cumulative hazard of the {self!r} of {subset.place} falls at t = "
                f'{grid[falls[0]]:.4g}. Use fewer knots, or gp.fit(family="spline"), which cannot.'
            )
        return times


def from_lifelines(fitter: Any, place: str) -> tuple[Timing, Argument | None]:
    """The law at the fitter's estimates, and any hazard ratio that goes with it."""
    name = type(fitter).__name__

    def refuse(reason: str) -> NoReturn:
        raise GemspyError(f"The {name} of {place} cannot be a timing law: {reason}.")

    if name == "CoxPHFitter":
        fitter = vars(fitter).get("_model", fitter)
    if "durations" not in vars(fitter) and "timeline" not in vars(fitter):
        refuse("it has not been fitted. Call its fit first")
    if getattr(fitter, "strata", None):
        refuse("it has strata. Fit each stratum apart, and choose among them with when=")
    if hasattr(fitter, "regressors"):
        designs = {key: Design(spec) for key, spec in fitter.regressors.mappings.items()}
        if hasattr(fitter, "_cumulative_hazard"):
            return _regression(fitter, designs), None
        if name != "CoxPHFitter" or fitter.entry_col:
            refuse('its baseline hazard is missing or ignores late entry. Use gp.fit(family="cox")')
        beta = fitter.params_.to_numpy()
        design, centre = designs["beta_"], float(fitter._norm_mean.to_numpy() @ beta)  # noqa: SLF001
        names = design.spec if isinstance(design.spec, list) else design.spec.column_names
        ratio = Predictor(Design(design.spec, len(names) - len(beta)), beta, -centre)
        law = _of_curve(fitter.baseline_cumulative_hazard_)
        return law, Argument(ratio, "hazard ratio", NON_NEGATIVE)
    if hasattr(fitter, "_fitted_parameters_"):
        return _univariate(fitter), None
    if name == "NelsonAalenFitter":
        return _of_curve(fitter.cumulative_hazard_), None
    if name not in ("KaplanMeierFitter", "BreslowFlemingHarringtonFitter"):
        refuse("it gives no survival curve for one event. Use gp.fit")
    return _of_curve(-np.log(np.maximum(fitter.survival_function_, 1e-200))), None


def _of_curve(cumulative: pd.DataFrame) -> Timing:
    times, jumps = cumulative.index.to_numpy(float), np.diff(cumulative.iloc[:, 0], prepend=0)
    return Timing(Steps(times[jumps > 0], jumps[jumps > 0], (0.0, float(times.max()))))


def _univariate(fitter: Any) -> Timing:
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
            return Piecewise(_finite(fitter.breakpoints), 1 / np.array(scales))
    return Timing(_ByFormula(fitter, {}))


def _finite(values: Iterable[float]) -> list[float]:
    return [value for value in values if value < np.inf]


def _regression(fitter: Any, designs: dict[str, Design]) -> Timing:
    def of(name: str, link: Callable[[Value], Value] = np.exp) -> Predictor:
        return Predictor(designs[name], fitter.params_.loc[name].to_numpy(), link=link)

    match type(fitter).__name__:
        case "WeibullAFTFitter":
            return Weibull(of("rho_"), of("lambda_"))
        case "LogLogisticAFTFitter":
            return LogLogistic(of("beta_"), of("alpha_"))
        case "LogNormalAFTFitter":
            return LogNormal(of("mu_", np.asarray), of("sigma_"))
        case "GeneralizedGammaRegressionFitter":
            return GeneralizedGamma(of("mu_", np.asarray), of("sigma_"), of("lambda_", np.asarray))
    return Timing(_ByFormula(fitter, designs))
