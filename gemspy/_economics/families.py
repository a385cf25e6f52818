"""The distributions of uncertain inputs, from a mean and an error or from 95% limits."""

from collections.abc import Mapping
from typing import NoReturn, cast

import numpy as np
from scipy import special

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, warn
from gemspy._laws.distributions import FrozenDistribution
from gemspy._model.uncertainty import SCALES
from gemspy._results.estimates import Z

#: The values that each can take.
FAMILIES = {
    "normal": (-np.inf, np.inf),
    "lognormal": (0, np.inf),
    "gamma": (0, np.inf),
    "beta": (0, 1),
    "uniform": (-np.inf, np.inf),
}
_TAILS = np.array([0.025, 0.975])


class _Impossible(Exception):
    """Why a row describes no distribution."""


def distribution_of(name: str, family: str, given: Mapping[str, float]) -> FrozenDistribution:
    """The distribution of a row of `read_parameters`, checked against the rest of the row."""
    try:
        made = _frozen(family, *_arguments(family, given))
    except _Impossible as reason:
        raise GemspyError(f"The {family} distribution of {name!r} {reason}") from None
    low, high = made.ppf(_TAILS)
    value, slack = given.get("mean", float(made.mean())), 0.2 * (high - low)
    limits = np.array([given.get("lower", low), given.get("upper", high)])
    off = np.abs(np.array([made.mean(), made.median()]) - value).min()
    told = f"The {family} distribution of {name!r} has"
    if np.abs(limits - [low, high]).max() > slack:
        warn(
            f"{told} the 95% limits {low:.4g} and {high:.4g}, by the rest of its row. Its lower "
            "and upper differ, and were not used. Give one or the other."
        )
    elif family in ("gamma", "lognormal") and given.get("se", 1) < min(1, value / 200):
        warn(
            f"{told} an se of only {given['se']:g}, for a mean of {value:g}. If that is a share of "
            f"the mean, write {given['se'] * value:g}."
        )
    # A utility of 1 can only be drawn lower.
    elif value not in FAMILIES[family] and off > slack:
        warn(
            f"{told} the mean {float(made.mean()):.4g}, far from the value {value:.4g}. Check its "
            "figures, or choose a distribution that leans as they do."
        )
    return made


def _refuse(reason: str) -> NoReturn:
    raise _Impossible(reason)


def _frozen(family: str, a: float, b: float) -> FrozenDistribution:
    from scipy import stats

    made: object
    match family:
        case "normal":
            made = stats.norm(a, b)
        case "lognormal":
            made = stats.lognorm(b, scale=float(np.exp(a)))
        case "gamma":
            made = stats.gamma(a, scale=b)
        case "beta":
            made = stats.beta(a, b)
        case _:
            made = stats.uniform(a, b - a)
    return cast("FrozenDistribution", made)


def _arguments(family: str, given: Mapping[str, float]) -> tuple[float, float]:
    """The family's two arguments: its own, else those of the se, else those of the limits."""
    (least, most), mean = FAMILIES[family], given.get("mean")
    within = "above 0" if most == np.inf else "between 0 and 1"
    for role in given.keys() & {"se", "alpha", "beta", "shape", "scale", "rate", "sdlog"}:
        if given[role] <= 0:
            _refuse(f"needs a positive {role}; got {given[role]:g}.")
    if mean is not None and not least <= mean <= most:
        _refuse(f"needs a mean {within}; got {mean:g}. Correct it, or choose another distribution.")
    if own := _own(family, given):
        return own
    if mean is None:
        _refuse("needs a mean. Fill it in.")
    if "se" in given:
        if mean in (least, most):
            _refuse(f"needs a mean {within}; got {mean:g}. Correct it, or write fixed.")
        return _of_moments(family, mean, given["se"])
    ends = ("min", "max") if family == "uniform" and "min" in given else ("lower", "upper")
    if not given.keys() >= set(ends):
        _refuse("needs an se, or both 95% limits in lower and upper. Give those, or write fixed.")
    low, high = (given[end] for end in ends)
    if not low <= mean <= high:
        _refuse(f"needs {ends[0]} ≤ mean ≤ {ends[1]}; got {low:g}, {mean:g} and {high:g}.")
    if not least < low < high < most:
        _refuse(f"needs limits {within}; got {low:g} and {high:g}. Give more digits, or an se.")
    return _of_limits(family, low, high)


def _own(family: str, given: Mapping[str, float]) -> tuple[float, float] | None:
    match family, given:
        case (
            ("beta", {"alpha": a, "beta": b})
            | ("gamma", {"shape": a, "scale": b})
            | ("lognormal", {"meanlog": a, "sdlog": b})
        ):
            return a, b
        case "gamma", {"shape": a, "rate": b}:
            return a, 1 / b
        case "gamma", {"alpha": a, "beta": b}:
            # Some call the scale beta, and some the rate. The mean tells which.
            fitting = {
                s for s in (b, 1 / b) if abs(a * s / (given.get("mean") or np.inf) - 1) < 0.1
            }
            if len(fitting) == 1:
                return a, fitting.pop()
            if "se" not in given:
                _refuse("has a beta that may be a scale or a rate. Give shape, and scale or rate.")
    return None


def _of_moments(family: str, mean: float, se: float) -> tuple[float, float]:
    if family == "lognormal":
        variance = np.log1p((se / mean) ** 2)
        return float(np.log(mean) - variance / 2), float(np.sqrt(variance))
    if family == "gamma":
        return (mean / se) ** 2, se**2 / mean
    if family == "beta":
        size = mean * (1 - mean) / se**2 - 1
        if size <= 0:
            widest = np.sqrt(mean * (1 - mean))
            _refuse(f"with the mean {mean:g} needs an se below {widest:.4g}; got {se:g}.")
        return mean * size, (1 - mean) * size
    return (mean, se) if family == "normal" else (mean - 3**0.5 * se, mean + 3**0.5 * se)


def _of_limits(family: str, low: float, high: float) -> tuple[float, float]:
    from scipy.optimize import root

    if family == "uniform":
        return low, high
    scale, _ = SCALES[{"normal": "identity", "beta": "logit"}.get(family, "log")]
    ends = scale(np.array([low, high]))
    middle, sd = float(ends.mean()), float(np.ptp(ends) / 2 / Z)
    if family in ("normal", "lognormal"):
        return middle, sd
    # The logarithm of a gamma and the logit of a beta are about normal, which gives a start.
    if family == "gamma":
        shape = 1 / sd**2 + 1 / sd
        start = np.log([shape, np.exp(middle) / shape])
    else:
        start = np.logaddexp(0, [middle, -middle]) + np.log(1 / sd**2 + 0.5 / sd)

    def miss(logs: Array) -> Array:
        a, b = np.exp(logs)
        at = (
            special.betaincinv(a, b, _TAILS)
            if family == "beta"
            else b * special.gammaincinv(a, _TAILS)
        )
        errors: Array = (scale(at) - ends) / sd
        return errors

    with np.errstate(all="ignore"):
        found = root(miss, start, method="lm").x
        if not np.abs(miss(found)).max() < 1e-4:
            _refuse(f"could not be given the limits {low:g} and {high:g}. Give an se.")
    return float(np.exp(found[0])), float(np.exp(found[1]))
