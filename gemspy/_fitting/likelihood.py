"""Maximum likelihood through lifelines, on scales on which its optimiser is reliable."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Times, Value
from gemspy._basics.extras import need
from gemspy._fitting.sample import Sample, sandwich

#: From a family's own parameters, each stay's linear predictor and its times, to H and log h.
#: The first two may be autograd's stand-ins for arrays, which need ``autograd.numpy``.
Formulas: TypeAlias = Callable[[Array, Array, Times], tuple[Array, Array]]
NO_OPTIMUM = (
    "did not converge",
    "The data may not settle so many parameters, as when a group has no events. Choose a simpler "
    "family or formula for it.",
)


class Optimum(NamedTuple):
    """The estimates, and how well they fit."""

    values: Array
    covariance: Array
    log_likelihood: float


def maximise(
    sample: Sample,
    formulas: Formulas,
    starts: Sequence[Sequence[float]],
    shifted: Sequence[int],
    since: Times,
    until: Times,
) -> Optimum:
    """The best of the searches from some starts.

    The regressors are centred for the search; the parameters in ``shifted`` then take that back.
    """
    lifelines = need("lifelines", "fit", "gp.fit")
    own, count = len(starts[0]), len(starts[0]) + len(sample.terms)
    mean, sd = sample.regressors.mean(axis=0), sample.regressors.std(axis=0)
    scaled, weight = (sample.regressors - mean) / sd, sample.spells.weight
    late, whole = np.flatnonzero(since > 0), float(weight.sum())

    def pieces(theta: Array) -> tuple[Array, Array]:
        eta = scaled @ theta[own:] if count > own else np.zeros(len(until))
        total, log_rate = formulas(theta[:own], eta, until)
        before = formulas(theta[:own], eta[late], since[late])[0] if len(late) else np.empty(0)
        return sample.ended * log_rate - total, before

    class Fitter(lifelines.fitters.ParametricRegressionFitter):  # type: ignore[name-defined,misc]
        _fitted_parameter_names = ["theta"]  # noqa: RUF012

        def _log_likelihood_right_censoring(self, params: Mapping[str, Array], *_: object) -> Value:
            to_end, before = pieces(params["theta"])
            total: Value = (weight * to_end).sum() + (weight[late] * before).sum()
            return total / whole

        def _create_initial_point(self, *_: object) -> list[dict[str, Array]]:
            return [{"theta": np.append(start, np.zeros(count - own))} for start in starts]

    names = [f"p{k}" for k in range(count)]
    # The likelihood above holds the data, so lifelines needs only the shape of the problem.
    frame = pd.DataFrame(1.0, range(2), [*names, "time"])
    share = weight[sample.ended].sum() / whole
    for tolerance in (1e-7, 1e-5, 1e-4):
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                options = {"gtol": tolerance * share, "maxiter": 100 * count}
                fitter = Fitter().fit(
                    frame, "time", regressors={"theta": names}, fit_options=options
                )
            break
        except lifelines.exceptions.ConvergenceError:
            continue
    else:
        sample.refuse(*NO_OPTIMUM)
    theta = fitter.params_.to_numpy()
    covariance = fitter.variance_matrix_.to_numpy() * len(frame) / whole
    check_optimum(sample, covariance * weight.mean())
    if sample.weighted:

        def each(values: Array) -> Array:
            to_end, before = pieces(values)
            return np.asarray(to_end + np.bincount(late, before, len(until)))

        scores = [(each(theta + step) - each(theta - step)) / 2e-5 for step in 1e-5 * np.eye(count)]
        covariance = sandwich(sample, covariance, np.transpose(scores))
    back = np.diag(np.append(np.ones(own), 1 / sd))
    back[list(shifted), own:] = -mean / sd
    return Optimum(
        back @ theta, back @ covariance @ back.T, fitter.log_likelihood_ / 2 * weight.sum()
    )


def check_optimum(sample: Sample, covariance: Array) -> None:
    """Refuse a flat or runaway likelihood. The parameters must be of about unit scale."""
    spreads = np.linalg.eigvalsh(covariance) if np.isfinite(covariance).all() else np.zeros(1)
    if spreads.min() <= 0 or spreads.max() > 400:
        sample.refuse(*NO_OPTIMUM)
