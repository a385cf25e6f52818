"""A parameter's distribution, from a mean and standard error, 95% limits or its own arguments.

Each family has two arguments, ``a`` and ``b``: a normal's mean and standard deviation, those of a
lognormal's logarithm, a gamma's shape and scale, a beta's two shapes, or a uniform's two ends.
"""

from collections.abc import Mapping
from typing import cast

import numpy as np
from scipy import special

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, warn
from gemspy._laws.distributions import FrozenDistribution
from gemspy._model.uncertainty import SCALES
from gemspy._results.estimates import Z

#: The families, each with the bounds of the values that it can take.
SUPPORTS = {
    "normal": (-np.inf, np.inf),
    "lognormal": (0, np.inf),
    "gamma": (0, np.inf),
    "beta": (0, 1),
    "uniform": (-np.inf, np.inf),
}
#: The scale on which each family is exactly or roughly normal.
_NORMAL_SCALES = {"normal": "identity", "lognormal": "log", "gamma": "log", "beta": "logit"}
_POSITIVE_ROLES = {"se", "alpha", "beta", "shape", "scale", "rate", "sdlog"}
_TAILS = np.array([0.025, 0.975])
#: Published figures are rounded, so they may disagree by this share of the 95% range.
_TOLERATED_SHARE = 0.2
#: An se below 1 and below the mean over this was probably meant as a share of the mean.
_SUSPECT_PRECISION = 200
#: Fitted limits must be this close to those given, in standard deviations on the normal scale.
_LIMIT_TOLERANCE = 1e-4


class _NoSuchDistribution(Exception):
    """A row's figures fit no distribution. The text goes on from "The beta distribution of 'p'"."""


def distribution_of(name: str, family: str, figures: Mapping[str, float]) -> FrozenDistribution:
    """The SciPy distribution of one row of `read_parameters`, whose `figures` are by role."""
    subject = f"The {family} distribution of {name!r}"
    try:
        a, b = _arguments(family, figures)
    except _NoSuchDistribution as reason:
        raise GemspyError(f"{subject} {reason}") from None
    distribution = _scipy_distribution(family, a, b)
    _warn_of_disagreement(subject, distribution, family, figures)
    return distribution


def _warn_of_disagreement(
    subject: str, distribution: FrozenDistribution, family: str, figures: Mapping[str, float]
) -> None:
    """Warn if a distribution is far from those figures of its row that did not define it."""
    low, high = distribution.ppf(_TAILS)
    tolerance = _TOLERATED_SHARE * (high - low)
    value = figures.get("mean", float(distribution.mean()))
    given_limits = np.array([figures.get("lower", low), figures.get("upper", high)])
    # A published value may be either the mean or the median.
    off_centre = np.abs(np.array([distribution.mean(), distribution.median()]) - value).min()
    tiny_se = figures.get("se", 1) < min(1, value / _SUSPECT_PRECISION)
    # A value on a bound cannot be central: a utility of 1 can only be drawn lower.
    on_bound = value in SUPPORTS[family]
    if np.abs(given_limits - [low, high]).max() > tolerance:
        warn(
            f"{subject} has the 95% limits {low:.4g} and {high:.4g}, by the rest of its row. Its "
            "lower and upper differ, and were not used. Give one or the other."
        )
    elif family in ("gamma", "lognormal") and tiny_se:
        warn(
            f"{subject} has an se of only {figures['se']:g}, for a mean of {value:g}. If that is a "
            f"share of the mean, write {figures['se'] * value:g}."
        )
    elif not on_bound and off_centre > tolerance:
        warn(
            f"{subject} has the mean {float(distribution.mean()):.4g}, far from the value "
            f"{value:.4g}. Check its figures, or choose a distribution that leans as they do."
        )


def _scipy_distribution(family: str, a: float, b: float) -> FrozenDistribution:
    """The frozen SciPy distribution with a family's two arguments."""
    from scipy import stats

    frozen: object
    match family:
        case "normal":
            frozen = stats.norm(a, b)
        case "lognormal":
            frozen = stats.lognorm(b, scale=float(np.exp(a)))
        case "gamma":
            frozen = stats.gamma(a, scale=b)
        case "beta":
            frozen = stats.beta(a, b)
        case _:
            frozen = stats.uniform(a, b - a)
    return cast("FrozenDistribution", frozen)


def _arguments(family: str, figures: Mapping[str, float]) -> tuple[float, float]:
    """A family's two arguments: as the row gives them, else from the se, else from the limits."""
    for role in figures.keys() & _POSITIVE_ROLES:
        if figures[role] <= 0:
            raise _NoSuchDistribution(f"needs a positive {role}; got {figures[role]:g}.")
    least, most = SUPPORTS[family]
    mean = figures.get("mean")
    if mean is not None and not least <= mean <= most:
        raise _NoSuchDistribution(
            f"needs a mean {_support_in_words(family)}; got {mean:g}. Correct it, or choose "
            "another distribution."
        )
    given = _given_arguments(family, figures)
    if given is not None:
        return given
    if mean is None:
        raise _NoSuchDistribution("needs a mean. Fill it in.")
    if "se" not in figures:
        low, high = _checked_limits(family, figures)
        return _match_limits(family, low, high)
    if mean in (least, most):
        raise _NoSuchDistribution(
            f"needs a mean {_support_in_words(family)}; got {mean:g}. Correct it, or write fixed."
        )
    return _match_moments(family, mean, figures["se"])


def _support_in_words(family: str) -> str:
    """The values that a bounded family can take, for a message."""
    return "between 0 and 1" if family == "beta" else "above 0"


def _checked_limits(family: str, figures: Mapping[str, float]) -> tuple[float, float]:
    """A row's two limits, which must enclose its mean and lie within the family's support."""
    if family == "uniform" and "min" in figures:
        low_role, high_role = "min", "max"
    else:
        low_role, high_role = "lower", "upper"
    if low_role not in figures or high_role not in figures:
        raise _NoSuchDistribution(
            "needs an se, or both 95% limits in lower and upper. Give those, or write fixed."
        )
    low = figures[low_role]
    mean = figures["mean"]
    high = figures[high_role]
    if not low <= mean <= high:
        raise _NoSuchDistribution(
            f"needs {low_role} ≤ mean ≤ {high_role}; got {low:g}, {mean:g} and {high:g}."
        )
    least, most = SUPPORTS[family]
    if not least < low < high < most:
        raise _NoSuchDistribution(
            f"needs limits {_support_in_words(family)}; got {low:g} and {high:g}. Give more "
            "digits, or an se."
        )
    return low, high


def _given_arguments(family: str, figures: Mapping[str, float]) -> tuple[float, float] | None:
    """The family's two arguments, if the row gives them directly."""
    match family, figures:
        case (
            ("beta", {"alpha": a, "beta": b})
            | ("gamma", {"shape": a, "scale": b})
            | ("lognormal", {"meanlog": a, "sdlog": b})
        ):
            return a, b
        case "gamma", {"shape": shape, "rate": rate}:
            return shape, 1 / rate
        case "gamma", {"alpha": shape, "beta": beta}:
            # Some call the scale beta, and some the rate. It is the one that gives the mean to 10%.
            mean = figures.get("mean") or np.inf
            scales = {scale for scale in (beta, 1 / beta) if abs(shape * scale / mean - 1) < 0.1}
            if len(scales) == 1:
                return shape, scales.pop()
            if "se" not in figures:
                raise _NoSuchDistribution(
                    "has a beta that may be a scale or a rate. Give shape, and scale or rate."
                )
    return None


def _match_moments(family: str, mean: float, se: float) -> tuple[float, float]:
    """The two arguments that give exactly this mean and standard deviation."""
    if family == "normal":
        return mean, se
    if family == "lognormal":
        log_variance = np.log1p((se / mean) ** 2)
        return float(np.log(mean) - log_variance / 2), float(np.sqrt(log_variance))
    if family == "gamma":
        return (mean / se) ** 2, se**2 / mean
    if family == "beta":
        sample_size = mean * (1 - mean) / se**2 - 1
        if sample_size <= 0:
            largest_se = np.sqrt(mean * (1 - mean))
            raise _NoSuchDistribution(
                f"with the mean {mean:g} needs an se below {largest_se:.4g}; got {se:g}."
            )
        return mean * sample_size, (1 - mean) * sample_size
    half_width = 3**0.5 * se
    return mean - half_width, mean + half_width


def _match_limits(family: str, low: float, high: float) -> tuple[float, float]:
    """The two arguments that give these 2.5% and 97.5% quantiles, or a uniform these ends.

    A gamma and a beta have no closed form. Their log arguments are found by the Levenberg-Marquardt
    method of ``scipy.optimize.root``, and the limits are then checked to `_LIMIT_TOLERANCE`.
    """
    from scipy.optimize import root

    if family == "uniform":
        return low, high
    to_normal, _ = SCALES[_NORMAL_SCALES[family]]
    limits = to_normal(np.array([low, high]))
    centre = float(limits.mean())
    sd = float(np.ptp(limits) / 2 / Z)
    if family in ("normal", "lognormal"):
        return centre, sd
    # The logarithm of a gamma and the logit of a beta are about normal, which gives a start.
    if family == "gamma":
        shape = 1 / sd**2 + 1 / sd
        start = np.log([shape, np.exp(centre) / shape])
    else:
        start = np.logaddexp(0, [centre, -centre]) + np.log(1 / sd**2 + 0.5 / sd)

    def residuals(log_arguments: Array) -> Array:
        a, b = np.exp(log_arguments)
        if family == "beta":
            quantiles = special.betaincinv(a, b, _TAILS)
        else:
            quantiles = b * special.gammaincinv(a, _TAILS)
        errors: Array = (to_normal(quantiles) - limits) / sd
        return errors

    with np.errstate(all="ignore"):
        solution = root(residuals, start, method="lm").x
        converged = np.abs(residuals(solution)).max() < _LIMIT_TOLERANCE
    if not converged:
        raise _NoSuchDistribution(
            f"could not be given the limits {low:g} and {high:g}. Give an se."
        )
    return float(np.exp(solution[0])), float(np.exp(solution[1]))
