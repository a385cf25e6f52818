"""Acceptability and the value of information, from the draws of a probabilistic analysis.

Throughout, `gains` holds each scenario's mean outcomes less those of the first, with shape
(scenarios, outcomes, draws). Each row of `weights` turns the outcomes into net benefit at one
willingness to pay.

The best of several noisy means is too high, by a bias that falls as 1 / people. So for simulated
people the choice is also made in halves and quarters of each draw's people, which shows the bias.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from gemspy._basics.arrays import Array
from gemspy._economics.analysis import Folds
from gemspy._economics.regression import regress
from gemspy._results.estimates import Estimates, Z

#: Which of four folds are in each half, for the three ways to split them in two.
_HALVES = np.array(
    [[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1], [1, 0, 0, 1], [0, 1, 1, 0]]
)
_SPLITS = len(_HALVES) // 2
#: With fewer people in a draw, too many folds are empty to show all of the noise.
_FEWEST_PEOPLE = 16
#: Extrapolation does worst where the scenarios differ only by noise. It then leaves as much bias as
#: it removes, which is about this many times what it differs by from a linear extrapolation.
_BIAS_PER_CURVATURE = 6.2
#: A bias of the EVPI is tolerated up to so many standard errors, or this share of the largest EVPI.
_TOLERATED_ERRORS = 1.5
_TOLERATED_SHARE = 0.005
#: A bias of a probability is always tolerated up to this.
_TOLERATED_PROBABILITY = 0.01
#: The multiples of the number of people that are tried, to say how many would be enough.
_PEOPLE_FACTORS = 2.0 ** np.arange(14)
#: Shares of the largest net benefit below which scenarios are tied, and noise is only rounding.
_TIE = 1e-12
_ROUNDING = 1e-9


class NoiseBias(NamedTuple):
    """The bias that simulation noise may leave in a result."""

    bias: float
    #: A bias that would not matter beside the result's other errors.
    tolerance: float
    #: The factor by which the number of people must grow to bring the bias within the tolerance.
    people_factor: float


def evpi(gains: Array, folds: Folds | None, weights: Array) -> tuple[Estimates, NoiseBias | None]:
    """The expected value of perfect information, for each row of weights.

    It is the mean over the draws of the opportunity loss: the best net benefit in the draw, less
    that of the scenario which is best on average. With `folds`, the bias from simulation noise is
    taken out. Also returns the worst bias that may be left, if it matters.
    """
    results = []
    biases = []
    for row in weights:
        benefit = _net_benefit(row, gains)
        loss = benefit.max(axis=0) - benefit[benefit.mean(axis=1).argmax()]
        if folds is not None:
            bias_by_draw, remaining = _bias_of_maximum(benefit, folds, row)
            loss = loss - bias_by_draw
            biases.append((abs(bias_by_draw.mean()), remaining))
        results.append(_mean_and_error(loss))
    least_tolerance = _TOLERATED_SHARE * max(mean for mean, _ in results)
    noise = []
    for (removed, remaining), (_, se) in zip(biases, results, strict=False):
        tolerance = max(_TOLERATED_ERRORS * se, least_tolerance) or remaining
        people_factor = (removed + remaining) / (tolerance or 1)
        noise.append(NoiseBias(remaining, tolerance, people_factor))
    return _value_estimates(results, draws=gains.shape[-1]), _worst(noise)


def _bias_of_maximum(benefit: Array, folds: Folds, weights: Array) -> tuple[Array, float]:
    """What noise adds to each draw's best net benefit, and how much more it may add on average.

    The maximum is found with all, half and a quarter of the people. A parabola in 1 / people
    through those three is followed to infinitely many people (Richardson extrapolation).
    """
    best = benefit.max(axis=0)
    by_fold = _net_benefit_by_fold(weights, folds)
    excess_in_halves = (_HALVES @ by_fold).max(axis=0).sum(axis=0) / _SPLITS - best
    excess_in_quarters = by_fold.max(axis=0).sum(axis=0) - best
    bias = 2 * excess_in_halves - excess_in_quarters / 3
    remaining = abs(bias.mean())
    if folds.people >= _FEWEST_PEOPLE:
        curvature = abs((bias - excess_in_halves).mean())
        remaining = min(remaining, _BIAS_PER_CURVATURE * curvature)
    if remaining <= _ROUNDING * np.abs(benefit).max():
        remaining = 0.0
    return bias, remaining


def evppi(gains: Array, parameters: Sequence[Array], weights: Array) -> Estimates:
    """The expected value of perfect information on some parameters, for each row of weights.

    `parameters` holds the draws of each. The gains are regressed on them, which is also the default
    approach of R's voi::evppi. The fit chooses a scenario for each draw, and the choice is credited
    with the net benefit that it really has there. That is too high if the fit has seen the draw,
    and about as much too low if it has not, so the two are averaged.
    """
    draws = gains.shape[-1]
    used = weights.any(axis=0)
    gains = gains[:, used]
    # The first scenario's gains are 0, and need no fit.
    fits = regress(parameters, gains[1:].reshape(-1, draws))
    results = []
    for row in weights[:, used]:
        benefit = _net_benefit(row, gains)
        choices = []
        for fit in fits:
            predicted = _net_benefit(row, fit.reshape(-1, *gains.shape[1:]))
            choices.append(np.vstack([benefit[:1], predicted]).argmax(axis=0))
        informed = np.take_along_axis(benefit, np.array(choices), axis=0).mean(axis=0)
        uninformed = benefit[benefit.mean(axis=1).argmax()]
        results.append(_mean_and_error(informed - uninformed))
    return _value_estimates(results, draws)


def acceptability(
    gains: Array, folds: Folds | None, weights: Array
) -> tuple[Array, NoiseBias | None]:
    """The share of draws in which each scenario is the best, with shape (weights, scenarios).

    Simulation noise pulls the shares towards each other. They are not corrected for that, but the
    worst such bias is returned too, if it matters.
    """
    shares = []
    noise = []
    for row in weights:
        benefit = _net_benefit(row, gains)
        wins = _wins(benefit, scale=np.abs(benefit).max())
        shares.append(wins.mean(axis=-1))
        if folds is not None:
            noise.append(_bias_of_shares(benefit, wins, folds, row))
    return np.array(shares), _worst(noise)


def _wins(benefit: Array, scale: float) -> Array:
    """1 for the best scenario along the first axis and 0 for the others. Ties share the 1."""
    best = benefit >= benefit.max(axis=0) - _TIE * scale
    shares: Array = best / best.sum(axis=0)
    return shares


def _bias_of_shares(benefit: Array, wins: Array, folds: Folds, weights: Array) -> NoiseBias:
    """The bias of the acceptability: the larger of what halving the people and a model show."""
    draws = benefit.shape[-1]
    scale = np.abs(benefit).max()
    by_fold = _net_benefit_by_fold(weights, folds)
    wins_in_halves = _wins(_HALVES @ by_fold, scale) * (_HALVES @ folds.shares)
    change = wins_in_halves.sum(axis=1) / _SPLITS - wins
    # Only a change beyond two standard errors counts.
    observed = (np.abs(change.mean(axis=-1)) - 2 * change.std(axis=-1) / np.sqrt(draws)).max()

    # Where noise swamps all else, halving the people changes nothing. So the lead of the best
    # scenario over the next is also modelled as normal.
    second, first = np.lexsort([benefit.mean(axis=-1), wins.mean(axis=-1)])[-2:]
    lead = benefit[first] - benefit[second]
    modelled = _normal_biases(lead, by_fold[first] - by_fold[second], folds.shares, scale)

    # The standard error of a share of the draws is at most 0.5 / sqrt(draws).
    tolerance = max(_TOLERATED_PROBABILITY, 0.5 / np.sqrt(draws))
    too_few = int(np.sum(modelled > tolerance / 2))
    enough = _PEOPLE_FACTORS[min(too_few, len(_PEOPLE_FACTORS) - 1)]
    return NoiseBias(
        bias=max(observed, modelled[0]),
        tolerance=tolerance,
        people_factor=max(2 * observed / tolerance, enough),
    )


def _normal_biases(lead: Array, lead_by_fold: Array, fold_shares: Array, scale: float) -> Array:
    """The bias that noise gives P(lead > 0) if the lead is normal, at each of `_PEOPLE_FACTORS`."""
    squares = np.square(lead_by_fold - fold_shares * lead).sum(axis=0).mean()
    degrees_of_freedom = max(1 - np.square(fold_shares).sum(axis=0).mean(), 1e-9)
    noise_variance = min(squares / degrees_of_freedom, lead.var())
    # The last variance is that with no noise.
    variances = lead.var() - noise_variance + np.append(noise_variance / _PEOPLE_FACTORS, 0)
    least_variance = (_ROUNDING * scale) ** 2 or 1
    probabilities = special.ndtr(lead.mean() / np.sqrt(variances + least_variance))
    biases: Array = np.abs(probabilities[:-1] - probabilities[-1])
    return biases


def _net_benefit(weights: Array, gains: Array) -> Array:
    """The weighted sum of the outcomes, with shape (scenarios, draws)."""
    benefit: Array = np.einsum("o,sod->sd", weights, gains)
    return benefit


def _net_benefit_by_fold(weights: Array, folds: Folds) -> Array:
    """What each fold adds to the net benefit, with shape (scenarios, folds, draws)."""
    benefit: Array = np.einsum("o,sofd->sfd", weights, folds.contributions)
    return benefit


def _worst(biases: Sequence[NoiseBias]) -> NoiseBias | None:
    """Of the biases beyond their tolerance, the one that needs the most people."""
    too_large = [one for one in biases if one.bias > one.tolerance]
    return max(too_large, key=lambda one: one.people_factor, default=None)


def _mean_and_error(values: Array) -> tuple[float, float]:
    """The mean over the draws, and its standard error."""
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values)))


def _value_estimates(results: Sequence[tuple[float, float]], draws: int) -> Estimates:
    """Means and errors as estimates that are cut off at 0, the least that information is worth."""
    mean, se = np.transpose(results)
    estimate = np.maximum(mean, 0)
    return Estimates(
        estimate=estimate,
        se=se,
        lower=np.maximum(mean - Z * se, 0),
        upper=estimate + Z * se,
        interval=f"95% interval: Monte Carlo error, of having only {draws:,} draws",
    )
