"""The parameters of a fitted model, and draws of them that stay centred on the estimates.

Draws are multivariate normal on the link scale, with three corrections:

- A draw for which the law does not exist is rejected.
- The log-normal factors on a Cox baseline hazard are scaled to a mean of 1.
- If everybody entered late, the location is moved so that the log of the hazard integrated over
  the follow-up is normal. Without that, most draws would miss the curved ridge of the likelihood.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Array, Keys, Mask, Value, spread
from gemspy._basics.fronts import unwrap, wrap
from gemspy._fitting.anchor import HazardAnchor
from gemspy._fitting.centring import LARGEST_SAFE_LOG
from gemspy._fitting.covariance import CorrelatedEstimates, TransitionEstimate
from gemspy._laws.base import Law
from gemspy._model.uncertainty import SCALES, Evidence, JointNormal, MultivariateNormal

_MAX_RETRIES = 100
#: A retry adds this to the number of the caller's attempt, so that the two key different numbers.
_ATTEMPTS_PER_RETRY = 1000
#: The step of the central differences that linearise an anchor.
_STEP = 1e-5
#: The secant method takes a fixed number of steps, so that no draw depends on the others.
_SECANT_STEPS = 8
_LONGEST_SECANT_STEP = 50


class ParameterEstimate(NamedTuple):
    """A parameter's link scale, and its estimate on the natural scale."""

    scale: str
    value: Value


def model_parameters(estimate: TransitionEstimate) -> dict[str, ParameterEstimate]:
    """A transition's estimated parameters, under their names in the model such as ``shape_1_2``."""
    data, fitted = estimate.data, estimate.fitted
    boundaries = np.cumsum([len(fitted.scales), len(data.terms)])
    own, coefficients, log_factors = np.split(fitted.values, boundaries)
    parameters = {}
    for (name, scale), value in zip(fitted.scales.items(), own, strict=True):
        _, inverse_link = SCALES[scale]
        parameters[name] = ParameterEstimate(scale, float(inverse_link(value)))
    if len(coefficients):
        parameters["beta"] = ParameterEstimate("identity", coefficients)
    if len(log_factors):
        parameters["steps"] = ParameterEstimate("log", np.exp(log_factors))
    return {name + data.suffix: parameter for name, parameter in parameters.items()}


@dataclass(frozen=True)
class DrawCorrection:
    """The corrections to the normal draws of one transition's parameters."""

    #: The link scale of each parameter, by its name in the model. Any Cox factors come last.
    scales: Mapping[str, str]
    law: Law
    anchor: HazardAnchor | None
    #: What gives each factor on a Cox baseline a mean of 1, so that a sum of many stays centred.
    mean_correction: Array

    def _on_link_scale(self, parameters: Mapping[str, Value], n: int) -> Array:
        """``n`` sets of the parameters on the link scale, of shape (entries, n)."""
        rows = []
        for name, scale in self.scales.items():
            link, _ = SCALES[scale]
            rows.append(link(np.reshape(parameters[name], (-1, n))))
        return np.vstack(rows)

    @np.errstate(all="ignore")
    def apply(self, estimates: Mapping[str, Value], drawn: dict[str, Array], n: int) -> Mask:
        """Correct ``n`` draws in place, and return which of them can be used."""
        names = list(self.scales)
        usable = spread(self.law.valid_draws(estimates, drawn), n)
        if len(self.mean_correction):
            drawn[names[-1]] *= self.mean_correction[:, None]
        if self.anchor is None:
            return usable
        locations, plausible = _anchored_locations(
            self.anchor, self._on_link_scale(estimates, 1), self._on_link_scale(drawn, n)
        )
        name = names[self.anchor.location]
        _, inverse_link = SCALES[self.scales[name]]
        drawn[name] = inverse_link(locations)
        if self.scales[name] == "log":
            plausible &= np.abs(locations) < LARGEST_SAFE_LOG
        return usable & plausible


def _linearised(
    function: Callable[[Array], Array], estimates: Array, draws: Array
) -> tuple[Array, Array]:
    """A function's first-order Taylor expansion about the estimates, evaluated at the draws.

    ``estimates`` has the shape (parameters, 1), and ``draws`` (parameters, draws). Returns the
    values, of shape (outputs, draws), and the derivatives, of shape (parameters, outputs).
    """
    steps = _STEP * np.eye(len(estimates))
    derivatives = (function(estimates + steps) - function(estimates - steps)).T / (2 * _STEP)
    # Parameter by parameter, as a product of matrices rounds by the number of draws.
    change = sum(
        derivative[:, None] * deviation
        for derivative, deviation in zip(derivatives, draws - estimates, strict=True)
    )
    return function(estimates) + change, derivatives


def _anchored_locations(anchor: HazardAnchor, estimates: Array, draws: Array) -> tuple[Array, Mask]:
    """For each draw, the location at which the anchor equals its linear approximation.

    It is found by the secant method, whose steps are halved where they do not help. Also returns
    whether each third of the window is then within two standard errors of its own linear
    approximation. If not, the data rule the draw out.
    """
    target, derivatives = _linearised(anchor.whole, estimates, draws)
    target_thirds, _ = _linearised(anchor.thirds, estimates, draws)
    trial = draws.copy()
    location = draws[anchor.location].copy()
    residual = (anchor.whole(draws) - target)[0]
    slope = derivatives[anchor.location, 0]
    step_factor = np.ones(draws.shape[1])
    for _ in range(_SECANT_STEPS):
        step = -step_factor * residual / slope
        step = np.nan_to_num(np.clip(step, -_LONGEST_SECANT_STEP, _LONGEST_SECANT_STEP))
        trial[anchor.location] = location + step
        new_residual = (anchor.whole(trial) - target)[0]
        better = np.abs(new_residual) < np.abs(residual)
        slope = np.where(better & np.isfinite(residual), (new_residual - residual) / step, slope)
        location = np.where(better, location + step, location)
        residual = np.where(better, new_residual, residual)
        step_factor = np.where(better, 1.0, step_factor / 2)
    trial[anchor.location] = location
    deviations = np.abs(anchor.thirds(trial) - target_thirds)
    return location, np.all(deviations < 2 * anchor.se_of_third, axis=0)


class FittedNormal(JointNormal):
    """Normal draws of fitted parameters, corrected where the normal approximation is poor."""

    def __init__(
        self, corrections: Sequence[DrawCorrection], covariance: Array, fit: Evidence
    ) -> None:
        scales: dict[str, str] = {}
        for correction in corrections:
            scales.update(correction.scales)
        super().__init__(list(scales), covariance, scale=list(scales.values()), fit=fit)
        self.corrections = corrections

    def draw(self, parameters: Mapping[str, Value], keys: Keys, attempt: int) -> dict[str, Array]:
        """A corrected draw for each key, on the last axis of each parameter.

        A rejected draw is made again. The rare one that is always rejected stays at the estimates.
        """
        accepted, usable = self._corrected_draw(parameters, keys, attempt)
        pending = np.flatnonzero(~usable)
        for retry in range(1, _MAX_RETRIES):
            if not len(pending):
                break
            next_attempt = attempt + _ATTEMPTS_PER_RETRY * retry
            drawn, usable = self._corrected_draw(parameters, keys[pending], next_attempt)
            for name, values in drawn.items():
                accepted[name][..., pending[usable]] = values[..., usable]
            pending = pending[~usable]
        for name, values in accepted.items():
            values[..., pending] = np.asarray(parameters[name])[..., None]
        return accepted

    def _corrected_draw(
        self, parameters: Mapping[str, Value], keys: Keys, attempt: int
    ) -> tuple[dict[str, Array], Mask]:
        """One corrected draw for each key, and which of them can be used."""
        drawn = super().draw(parameters, keys, attempt)
        verdicts = [one.apply(parameters, drawn, len(keys)) for one in self.corrections]
        return drawn, np.all(verdicts, axis=0)


def uncertainty_of(group: CorrelatedEstimates) -> MultivariateNormal:
    """The joint uncertainty of the parameters of some transitions, as a model takes it."""
    n_blocks = [len(estimate.fitted.baseline_variances) for estimate in group.transitions]
    log_variances = np.split(group.baseline_log_variances, np.cumsum(n_blocks)[:-1])
    corrections = [
        DrawCorrection(
            scales={name: one.scale for name, one in model_parameters(estimate).items()},
            law=unwrap(estimate.fitted.law),
            anchor=estimate.fitted.anchor,
            mean_correction=np.exp(-log_variance / 2),
        )
        for estimate, log_variance in zip(group.transitions, log_variances, strict=True)
    ]
    normal = FittedNormal(corrections, group.draw_covariance, _evidence_of(group))
    return wrap(MultivariateNormal, normal)


def _evidence_of(group: CorrelatedEstimates) -> Evidence:
    """Figures that tell the fit of some transitions from any other, in any order of the rows."""
    totals = np.zeros(4)
    for estimate in group.transitions:
        spells = estimate.data.spells
        durations = spells.until - spells.since
        events = estimate.data.is_event.sum()
        totals += [events, durations.sum(), np.square(durations).sum(), estimate.log_likelihood]
    return Evidence.of("fit", totals)
