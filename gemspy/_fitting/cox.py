"""Cox's model: coefficients from lifelines, and a baseline that allows for late entry."""

import warnings

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Times
from gemspy._basics.extras import need
from gemspy._fitting.likelihood import NO_OPTIMUM, check_optimum
from gemspy._fitting.sample import Fitted, Sample, sandwich
from gemspy._laws.fitted import steps


def fit_cox(sample: Sample, _: object) -> Fitted:
    """Efron's partial likelihood, and Breslow's baseline at covariates of 0.

    The parameter ``level`` multiplies that baseline, and carries its overall uncertainty.
    """
    spells, ended = sample.spells, sample.ended
    if ended.sum() <= len(sample.terms) or ended.sum() < 2:
        sample.refuse(f"has too few events: {ended.sum()}", 'Give it family="exponential".')
    beta, covariance, likelihood = _coefficients(sample)
    mean = sample.regressors.mean(axis=0)
    risk = spells.weight * np.exp((sample.regressors - mean) @ beta)
    times, events, _ = spells.risk_table(ended)
    total = spells.at_risk(times, risk)
    expected = spells.at_risk(times, risk[:, None] * sample.regressors) / total[:, None]
    if sample.weighted and sample.terms:
        scores = _scores(sample, times, events / total, expected, risk / spells.weight)
        covariance = sandwich(sample, covariance, scores)
    # The level at the events' own covariates is independent of the coefficients.
    back = np.eye(len(beta) + 1)
    back[0, 1:] = -events @ expected / events.sum()
    joint = np.zeros(back.shape)
    joint[0, 0], joint[1:, 1:] = np.sum(spells.weight[ended] ** 2) / events.sum() ** 2, covariance
    if abs(mean @ beta) > 300:
        sample.refuse("overflows at covariates of 0", "Centre them, as in I(year - 2000).")
    return Fitted(
        steps(times, events / total * np.exp(-mean @ beta)),
        {"level": True},
        np.append(0.0, beta),
        back @ joint @ back.T,
        likelihood,
        sample.with_covariates("level"),
    )


def _coefficients(sample: Sample) -> tuple[Array, Array, float]:
    if not sample.terms:
        return np.empty(0), np.empty((0, 0)), np.nan
    lifelines, spells = need("lifelines", "fit", "gp.fit"), sample.spells
    sd = sample.regressors.std(axis=0)
    table = pd.DataFrame(sample.regressors / sd).add_prefix("x")
    # Only the order of times counts, and ranks settle who is at risk at a tie.
    times = np.unique(spells.until)
    table["exit"] = np.searchsorted(times, spells.until) + 1.0
    table["ended"], table["weight"] = sample.ended, spells.weight
    entry = np.searchsorted(times, spells.opened(), "right") + 0.5
    late = {"entry_col": "entry"} if entry.max() > 1 else {}
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            fitter = lifelines.CoxPHFitter().fit(
                table.assign(entry=entry) if late else table,
                *("exit", "ended"),
                weights_col="weight",
                fit_options={"precision": 1e-9, "r_precision": 1e-13},
                **late,
            )
    except lifelines.exceptions.ConvergenceError:
        sample.refuse(*NO_OPTIMUM)
    covariance = fitter.variance_matrix_.to_numpy()
    check_optimum(sample, covariance * spells.weight.mean())
    return fitter.params_.to_numpy() / sd, covariance / np.outer(sd, sd), fitter.log_likelihood_


def _scores(sample: Sample, times: Times, jumps: Array, expected: Array, risk: Array) -> Array:
    """Each stay's score residual."""
    spells, x = sample.spells, sample.regressors
    sums = np.cumsum(np.column_stack([jumps, jumps[:, None] * expected]), axis=0)
    sums = np.vstack([np.zeros(sums.shape[1]), sums])
    last = np.searchsorted(times, spells.until, "right")
    within = sums[last] - sums[np.searchsorted(times, spells.opened(), "right")]
    observed = sample.ended[:, None] * (x - expected[last - 1])
    return np.asarray(observed - risk[:, None] * (x * within[:, :1] - within[:, 1:]))
