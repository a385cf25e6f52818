"""How sure a choice is, and what it would be worth to know more.

The best of several noisy means is too high, by an amount that falls as 1 / people. So the choice
is also made in halves and quarters of each draw's people, which shows what the noise adds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from gemspy._basics.arrays import Array
from gemspy._economics.analysis import Folds
from gemspy._economics.regression import regress
from gemspy._results.estimates import Estimates, Z

#: The three ways to make two halves of four folds.
_HALVES = np.array(
    [[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1], [1, 0, 0, 1], [0, 1, 1, 0]]
)
#: With fewer people in a draw, too many folds are empty to show all of the noise.
_FEWEST = 16


class Noise(NamedTuple):
    """How far simulation noise may put a result out, and how far would not matter."""

    bias: float
    allowed: float
    #: The factor by which the people would have to grow for it not to.
    factor: float


def _worst(noise: Sequence[Noise]) -> Noise | None:
    return max(
        (one for one in noise if one.bias > one.allowed), key=lambda n: n.factor, default=None
    )


def _mean_and_error(each: Array) -> tuple[float, float]:
    return float(each.mean()), float(each.std(ddof=1) / np.sqrt(len(each)))


def _worth(rows: Sequence[tuple[float, float]], draws: int) -> Estimates:
    """Information is never worth less than nothing, though an estimate of it may be."""
    mean, se = np.transpose(rows)
    estimate, lower = np.maximum(mean, 0), np.maximum(mean - Z * se, 0)
    interval = f"95% interval: Monte Carlo error, of having only {draws:,} draws"
    return Estimates(estimate, se, lower, estimate + Z * se, interval)


def perfect(gains: Array, folds: Folds | None, weights: Array) -> tuple[Estimates, Noise | None]:
    """The EVPI for each row of weights, from scenarios by outcomes by draws."""
    rows, doubts = [], []
    for row in weights:
        benefit = np.einsum("o,sod->sd", row, gains)
        best, regret = benefit.max(axis=0), benefit.max(axis=0) - benefit[benefit.mean(1).argmax()]
        if folds is not None:
            each = np.einsum("o,sofd->sfd", row, folds.parts)
            halves = (_HALVES @ each).max(axis=0).sum(axis=0) / 3 - best
            quarters = each.max(axis=0).sum(axis=0) - best
            # To no noise along a parabola in 1 / people.
            added = 2 * halves - quarters / 3
            regret = regret - added
            # The parabola does worst where noise is all there is. It then leaves as much as it
            # takes, and six times what it differs by from a straight line.
            taken, bend = abs(added.mean()), abs((added - halves).mean())
            left = taken if folds.people < _FEWEST else min(taken, 6.2 * bend)
            doubts.append((left * (left > 1e-9 * np.abs(benefit).max()), taken))
        rows.append(_mean_and_error(regret))
    floor = 0.005 * max(mean for mean, _ in rows)
    noise = []
    for (left, taken), (_, se) in zip(doubts, rows, strict=False):
        allowed = max(1.5 * se, floor) or left
        noise.append(Noise(left, allowed, (taken + left) / (allowed or 1)))
    return _worth(rows, gains.shape[-1]), _worst(noise)


def partial(gains: Array, parameters: Sequence[Array], weights: Array) -> Estimates:
    """The EVPPI of some parameters together, for each row of weights.

    A regression picks a scenario for each draw, which is worth what it really gives there. That
    is too high if the fit has seen the draw, and about as much too low if it has not.
    """
    draws, used = gains.shape[-1], weights.any(axis=0)
    gains, weights = gains[:, used], weights[:, used]
    fits = [
        fit.reshape(-1, *gains.shape[1:])
        for fit in regress(parameters, gains[1:].reshape(-1, draws))
    ]
    rows = []
    for row in weights:
        benefit, *guesses = (np.einsum("o,sod->sd", row, one) for one in (gains, *fits))
        picks = [np.vstack([benefit[:1], guess]).argmax(axis=0) for guess in guesses]
        got = np.take_along_axis(benefit, np.array(picks), axis=0).mean(axis=0)
        rows.append(_mean_and_error(got - benefit[benefit.mean(axis=1).argmax()]))
    return _worth(rows, draws)


def _wins(benefit: Array, scale: float) -> Array:
    """Each scenario's share of being the best. What differs only by rounding is a tie."""
    best = benefit >= benefit.max(axis=0) - 1e-12 * scale
    shares: Array = best / best.sum(axis=0)
    return shares


def chances(gains: Array, folds: Folds | None, weights: Array) -> tuple[Array, Noise | None]:
    """The share of draws in which each scenario is the best, as rows of weights by scenarios."""
    rows, noise, draws = [], [], gains.shape[-1]
    for row in weights:
        benefit = np.einsum("o,sod->sd", row, gains)
        scale = np.abs(benefit).max()
        wins = _wins(benefit, scale)
        rows.append(wins.mean(axis=-1))
        if folds is None:
            continue
        each = np.einsum("o,sofd->sfd", row, folds.parts)
        halves = (_wins(_HALVES @ each, scale) * (_HALVES @ folds.shares)).sum(axis=1) / 3 - wins
        seen = np.abs(halves.mean(axis=-1)) - 2 * halves.std(axis=-1) / np.sqrt(draws)
        # Where noise swamps all else, more of it shows nothing. So the two leaders' difference is
        # also taken as normal, with and without the noise.
        second, first = np.lexsort([benefit.mean(axis=-1), rows[-1]])[-2:]
        lead, parts = benefit[first] - benefit[second], each[first] - each[second]
        within = np.square(parts - folds.shares * lead).sum(axis=0).mean() / max(
            1 - np.square(folds.shares).sum(axis=0).mean(), 1e-9
        )
        within, growth = min(within, lead.var()), 2.0 ** np.arange(14)
        variances = lead.var() - within + np.append(within / growth, 0)
        leading = special.ndtr(lead.mean() / np.sqrt(variances + ((1e-9 * scale) ** 2 or 1)))
        biases, allowed = np.abs(leading[:-1] - leading[-1]), max(0.01, 0.5 / np.sqrt(draws))
        enough = growth[min(np.sum(biases > allowed / 2), len(growth) - 1)]
        noise.append(
            Noise(max(seen.max(), biases[0]), allowed, max(2 * seen.max() / allowed, enough))
        )
    return np.array(rows), _worst(noise)
