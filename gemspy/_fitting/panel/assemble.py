"""The result of `fit_panel`, a model and its tables, from the maximum of the likelihood."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd
from scipy import special

from gemspy._api.model import Model
from gemspy._basics.arrays import Array, Mask, Value
from gemspy._basics.fronts import wrap
from gemspy._fitting.assemble import first_state_of, term_labels, variables_of
from gemspy._fitting.centring import may_overflow, warn_given_at_means
from gemspy._fitting.growing import growing_covariates
from gemspy._fitting.options import parameter_suffix
from gemspy._fitting.panel.maximum import PanelMaximum
from gemspy._fitting.panel.parameters import PanelParameters
from gemspy._fitting.panel.result import PanelFit
from gemspy._fitting.panel.structure import PanelStructure, pair_indices
from gemspy._fitting.panel.synthetic import FittedVisits
from gemspy._fitting.panel.visits import PanelVisits
from gemspy._fitting.result import wald_table
from gemspy._laws.parametric import Exponential
from gemspy._laws.piecewise import Piecewise
from gemspy._model.definition import Definition
from gemspy._model.specification import Specification
from gemspy._model.timers import Transition
from gemspy._model.uncertainty import Evidence, JointNormal, MultivariateNormal
from gemspy._results.estimates import SAMPLING


@dataclass(frozen=True)
class _IntensityEstimates:
    """The log rates and the coefficients of the original terms, in the likelihood's order."""

    values: Array
    covariance: Array
    #: False for a log rate whose rate is estimated as 0.
    free: Mask
    #: Whether the rates are those at the means of the terms, and not at terms of 0.
    centred: bool

    def rates(self, entries: slice) -> Array:
        """The rates whose logs are these entries."""
        return np.asarray(np.exp(np.where(self.free[entries], self.values[entries], -np.inf)))


def assemble_panel_fit(
    parameters: PanelParameters, maximum: PanelMaximum, visits: PanelVisits, unit: str | None
) -> PanelFit:
    """Build the fitted model and its tables."""
    likelihood = parameters.likelihood
    structure = likelihood.structure
    interval = SAMPLING if visits.weight is None else f"{SAMPLING}, clustered by person"
    estimates = _intensity_estimates(parameters, maximum)
    tables, terms = _transition_tables(parameters, estimates, interval)
    misclassification = likelihood.misclassification_matrix(maximum.values)
    odds_covariance = maximum.covariance[likelihood.log_odds, likelihood.log_odds]
    tables |= _misclassification_tables(structure, misclassification, odds_covariance, interval)
    transitions = pd.DataFrame(
        {
            "family": "piecewise" if len(parameters.cuts) else "exponential",
            "clock": "forward",
            "events": maximum.evaluation.events.sum(axis=1),
            "person_time": maximum.evaluation.time_at_risk.sum(axis=1),
            "ratios": "hazard",
        },
        pd.Index(structure.move_names, name="transition"),
    )
    fitted = PanelFit(
        model=_fitted_model(parameters, estimates, visits, unit, maximum.evaluation.log_likelihood),
        data=FittedVisits(structure, visits, misclassification),
        transitions=transitions,
        tables=tables,
        terms=terms,
        log_likelihood=maximum.evaluation.log_likelihood,
        count=likelihood.size,
    )
    intensity_matrix = np.zeros((len(structure.states), len(structure.states)))
    for (source, target), log_rates in zip(structure.moves, likelihood.log_rates, strict=True):
        first_rate = estimates.rates(log_rates)[0]
        intensity_matrix[source, target] += first_rate
        intensity_matrix[source, source] -= first_rate
    names = pd.Index(structure.states)
    fitted.rates = pd.DataFrame(intensity_matrix, names.rename("from"), names.rename("to"))
    fitted.errors = pd.DataFrame(misclassification, names.rename("true"), names.rename("seen"))
    fitted.follow_up = float(visits.time.max())
    return fitted


def _intensity_estimates(parameters: PanelParameters, maximum: PanelMaximum) -> _IntensityEstimates:
    """Undo the whitening, and also the centring unless the rates at terms of 0 would overflow."""
    from scipy import linalg

    entries = slice(parameters.likelihood.log_odds.start)
    n_periods = len(parameters.rate_names)

    def transformed(*, centred: bool) -> _IntensityEstimates:
        blocks = [terms.jacobian(n_periods, centred=centred) for terms in parameters.regressors]
        jacobian = linalg.block_diag(*blocks)
        return _IntensityEstimates(
            values=jacobian @ maximum.values[entries],
            covariance=jacobian @ maximum.covariance[entries, entries] @ jacobian.T,
            free=~maximum.is_zero[entries],
            centred=centred,
        )

    at_zero = transformed(centred=False)
    log_rates = np.r_[*parameters.likelihood.log_rates]
    if not may_overflow(at_zero.values[log_rates], np.diag(at_zero.covariance)[log_rates]):
        return at_zero
    means: dict[str, float] = {}
    for regressors in parameters.regressors:
        means.update(zip(regressors.terms, regressors.means, strict=True))
    warn_given_at_means("the rates", means)
    return transformed(centred=True)


def _transition_tables(
    parameters: PanelParameters, estimates: _IntensityEstimates, interval: str
) -> tuple[dict[str, pd.DataFrame], list[tuple[str, str]]]:
    """Each transition's table of estimates, and the (transition, term) of every coefficient."""
    likelihood = parameters.likelihood
    tables = {}
    terms: list[tuple[str, str]] = []
    for move, name in enumerate(likelihood.structure.move_names):
        log_rates = likelihood.log_rates[move]
        labels = term_labels(parameters.regressors[move].terms, parameters.rate_names)
        terms += [(name, label) for label in labels]
        positive_rates = compress(parameters.rate_names, estimates.free[log_rates])
        entries = np.r_[log_rates, likelihood.coefficients[move]]
        entries = entries[estimates.free[entries]]
        tables[name] = wald_table(
            scales=dict.fromkeys(positive_rates, "log") | dict.fromkeys(labels, "identity"),
            values=estimates.values[entries],
            covariance=estimates.covariance[np.ix_(entries, entries)],
            interval=interval,
        )
    return tables, terms


def _misclassification_tables(
    structure: PanelStructure, misclassification: Array, odds_covariance: Array, interval: str
) -> dict[str, pd.DataFrame]:
    """A table for the probability of each misclassification, with limits on the logit scale."""
    true, seen = pair_indices(structure.misclassifications)
    probabilities = misclassification[true, seen]
    # The derivatives of each logit by the multinomial log odds.
    same_true_state = true[:, None] == true
    jacobian = (np.eye(len(true)) - same_true_state * probabilities) / (1 - probabilities[:, None])
    logits = special.logit(probabilities)
    covariance = jacobian @ odds_covariance @ jacobian.T
    return {
        name: wald_table({"probability": "logit"}, logits[[k]], covariance[[k]][:, [k]], interval)
        for k, name in enumerate(structure.misclassification_names)
    }


def _fitted_model(
    parameters: PanelParameters,
    estimates: _IntensityEstimates,
    visits: PanelVisits,
    unit: str | None,
    log_likelihood: float,
) -> Model:
    """The Markov model with the fitted intensities, and their covariance as its uncertainty."""
    likelihood, cuts = parameters.likelihood, parameters.cuts
    structure = likelihood.structure
    values: dict[str, Value] = {}
    scales: dict[str, str] = {}
    transitions = []
    for move, (source, target) in enumerate(structure.moves):
        suffix = parameter_suffix((source, target))
        log_rates = likelihood.log_rates[move]
        rate_names = [name + suffix for name in parameters.rate_names]
        values |= dict(zip(rate_names, estimates.rates(log_rates).tolist(), strict=True))
        scales |= dict.fromkeys(compress(rate_names, estimates.free[log_rates]), "log")
        regressors = parameters.regressors[move]
        beta = f"beta{suffix}"
        if regressors.design is not None:
            values[beta] = estimates.values[likelihood.coefficients[move]]
            scales[beta] = "identity"
        transitions.append(
            Transition(
                structure.states[source],
                structure.states[target],
                Piecewise(cuts, rate_names) if len(cuts) else Exponential(rate_names[0]),
                hazard_ratio=regressors.hazard_ratio(beta, centred=estimates.centred),
                clock="forward",
            )
        )
    covariance = estimates.covariance[np.ix_(estimates.free, estimates.free)]
    symmetric = (covariance + covariance.T) / 2
    # A person's last row begins no interval, so its covariates were not used.
    begins = ~visits.is_last
    fit = Evidence.of("panel fit", [len(visits.time), visits.time.sum(), log_likelihood])
    normal = JointNormal(list(scales), symmetric, scale=list(scales.values()), fit=fit)
    specification = Specification(
        states=structure.states,
        timers=transitions,
        parameters=values,
        uncertainty=[wrap(MultivariateNormal, normal)],
        variables=variables_of(regressors.design for regressors in parameters.regressors),
        initial_state=first_state_of(structure.states, visits.seen[visits.is_first], visits.weight),
        unit=unit,
        growing=growing_covariates(visits.person[begins], visits.covariates[begins]),
    )
    return wrap(Model, Definition(specification))
