"""The parametric families of `fit`: for each, its law, its link scales and its starting values."""

from collections.abc import Callable, Mapping, Sequence, Sized
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from scipy import special

from gemspy._basics.arrays import Array, Times
from gemspy._basics.checks import as_times, is_number, whole_number
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Numbers
from gemspy._fitting.transition_data import TransitionData
from gemspy._functions.arguments import Given
from gemspy._laws import parametric
from gemspy._laws.composite import Cure
from gemspy._laws.piecewise import Piecewise
from gemspy._laws.spline import RoystonParmar, Spline
from gemspy._laws.timing import Timing
from gemspy._workers.memory import require_memory

#: By default a piecewise constant hazard gains a piece for so many events, up to the maximum.
_EVENTS_PER_PIECE = 10
_MAX_DEFAULT_PIECES = 5
_DEFAULT_KNOTS = 4
#: If log times vary more than this, the hazard of a law with a spread of 1 may underflow at some.
_WIDE_LOG_SD = 3.0
#: The share of the events that lie beyond each outer knot of the family "spline", by default.
_SPLINE_TAIL = 0.05
#: The approximate memory that a spline fit takes for each knot and row.
_BYTES_PER_KNOT_AND_ROW = 64


@dataclass(frozen=True)
class Parametrisation:
    """A parametric family, as it is set up for the data of one transition."""

    #: Makes the law from its arguments, which are in the order of `scales`.
    law: Callable[..., Timing]
    #: The link scale of each parameter, by name: "identity", "log" or "logit".
    scales: Mapping[str, str]
    #: The position of the location parameter, to which the linear predictor is added.
    location: int
    #: Whether covariates then multiply the "hazard" or the "time".
    ratios: str
    #: Starting points for the maximisation, on the link scale.
    starts: Sequence[Sequence[float]]
    #: The matrix from working parameters to the link scale, by default the identity. Each column
    #: has about unit effect on the log hazard, and that of the location changes nothing else.
    basis: Array | None = None
    #: Whether the log hazard is linear in the parameters on the link scale.
    log_linear: bool = False
    #: Whether the location sets the cumulative hazard before the first entry, about which
    #: left-truncated data may say nothing.
    location_is_cumulative: bool = False
    #: The times at which a piecewise constant hazard changes. Each piece has its own location.
    cuts: Times = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class EventSummary:
    """What a family needs in order to choose its starting values, cuts or knots."""

    data: TransitionData
    event_times: Times
    #: The log of the crude rate, which is the events over the time at risk.
    log_rate: float
    #: The user's ``cuts=`` or ``knots=``, if any.
    cuts_or_knots: Numbers | None

    def quantiles(self, values: Array, shares: Array) -> Array:
        """Quantiles of a value of each event, which counts as if it were repeated by its weight.

        The lightest person counts once. With equal weights these are NumPy's default quantiles.
        """
        weights = self.data.spells.weight
        order = np.argsort(values)
        copies = (weights / weights.min())[self.data.is_event][order]
        last_rank = np.cumsum(copies) - 1
        ranks = np.column_stack([last_rank - copies + 1, last_rank]).ravel()
        return np.asarray(np.interp(shares * last_rank[-1], ranks, np.repeat(values[order], 2)))


FamilySetup: TypeAlias = Callable[[EventSummary], Parametrisation]


def _exponential(summary: EventSummary) -> Parametrisation:
    return Parametrisation(
        law=parametric.Exponential,
        scales={"rate": "log"},
        location=0,
        ratios="hazard",
        starts=[[summary.log_rate]],
        log_linear=True,
    )


def _piecewise(summary: EventSummary) -> Parametrisation:
    """An exponential law between cuts, which by default are at quantiles of the event times."""
    if summary.cuts_or_knots is None:
        pieces = min(len(summary.event_times) // _EVENTS_PER_PIECE + 1, _MAX_DEFAULT_PIECES)
        cuts = np.unique(summary.quantiles(summary.event_times, np.arange(1, pieces) / pieces))
        cuts = cuts[(cuts > 0) & (cuts < summary.data.spells.until.max())]
    else:
        cuts = np.atleast_1d(np.asarray(summary.cuts_or_knots))
    checked_cuts = unwrap(Piecewise(cuts, np.ones(len(cuts) + 1))).breaks()
    return replace(_exponential(summary), cuts=checked_cuts)


def _gompertz(summary: EventSummary) -> Parametrisation:
    # The working shape tilts the log hazard about the mean event time, and not about time 0,
    # which on the age clock is far from the data.
    mean = summary.event_times.mean()
    sd = summary.event_times.std()
    return Parametrisation(
        law=parametric.Gompertz,
        scales={"shape": "identity", "rate": "log"},
        location=1,
        ratios="hazard",
        starts=[[0, summary.log_rate]],
        basis=np.array([[1, 0], [-mean, sd]]) / sd,
        log_linear=True,
    )


def _weibull(summary: EventSummary) -> Parametrisation:
    return Parametrisation(
        law=parametric.Weibull,
        scales={"shape": "log", "scale": "log"},
        location=1,
        ratios="time",
        starts=[[0, -summary.log_rate]],
    )


def _log_time_guesses(summary: EventSummary) -> list[tuple[float, float]]:
    """Guesses at the mean of log time and at the log of its standard deviation.

    The first comes from the crude rate. If everybody enters late, or the times span many
    powers of 10, that may be far off, so a second comes from the event times.
    """
    log_times = np.log(summary.event_times)
    from_rate = (-summary.log_rate, 0.0)
    from_events = (float(log_times.mean()), float(np.log(log_times.std())))
    if summary.data.spells.since.min() > 0 or log_times.std() > _WIDE_LOG_SD:
        return [from_rate, from_events]
    return [from_rate]


def _loglogistic(summary: EventSummary) -> Parametrisation:
    return Parametrisation(
        law=parametric.LogLogistic,
        scales={"shape": "log", "scale": "log"},
        location=1,
        ratios="time",
        starts=[[-log_sd, mean] for mean, log_sd in _log_time_guesses(summary)],
    )


def _lognormal(summary: EventSummary) -> Parametrisation:
    return Parametrisation(
        law=parametric.LogNormal,
        scales={"meanlog": "identity", "sdlog": "log"},
        location=0,
        ratios="time",
        starts=_log_time_guesses(summary),
    )


def _generalized_gamma(summary: EventSummary) -> Parametrisation:
    mean, log_sd = _log_time_guesses(summary)[-1]
    return Parametrisation(
        law=parametric.GeneralizedGamma,
        scales={"mu": "identity", "sigma": "log", "q": "identity"},
        location=0,
        ratios="time",
        # One start lies on each side of the lognormal law, which has q = 0.
        starts=[[mean, log_sd, 0.8], [mean, log_sd, -0.5]],
    )


def _knots(summary: EventSummary, tail: float) -> Times:
    """A spline's knots: the user's own, or else at evenly spaced quantiles of the event times.

    ``tail`` is the share of the events that lie beyond each outer knot.
    """
    given = _DEFAULT_KNOTS if summary.cuts_or_knots is None else summary.cuts_or_knots
    count = len(given) if isinstance(given, Sized) else whole_number("knots", given, 2)
    size = _BYTES_PER_KNOT_AND_ROW * count * (len(summary.data.is_event) + count)
    require_memory(size, f"A spline with {count:,} knots", "Use fewer knots.")
    if not is_number(given):
        knots = as_times(given, name="knots")
    elif tail:
        knots = summary.quantiles(summary.event_times, np.linspace(tail, 1 - tail, count))
    else:
        knots = np.exp(summary.quantiles(np.log(summary.event_times), np.linspace(0, 1, count)))
    knots = np.unique(knots)
    if len(knots) < 2 or knots[0] <= 0:
        summary.data.refuse("needs two or more distinct, positive knots", "Give them in knots=.")
    return knots


def _spline(summary: EventSummary) -> Parametrisation:
    """A monotone quadratic spline of log cumulative hazard in log time, begun as exponential."""
    knots = _knots(summary, tail=_SPLINE_TAIL)

    def law(level: Given, *slopes: Given) -> Timing:
        return Timing(Spline(knots, level, list(slopes)))

    return Parametrisation(
        law=law,
        scales={"level": "log"} | {f"slope{k + 1}": "log" for k in range(len(knots))},
        location=0,
        ratios="hazard",
        starts=[[summary.log_rate + np.log(knots[0]), *np.zeros(len(knots))]],
        location_is_cumulative=True,
    )


def _royston_parmar(summary: EventSummary) -> Parametrisation:
    """A natural cubic spline of log cumulative hazard in log time, begun as exponential.

    The model is that of Royston and Parmar (2002), Statistics in Medicine 21, 2175–2197.
    """
    knots = _knots(summary, tail=0)

    def law(gamma0: Given, *gammas: Given) -> Timing:
        return Timing(RoystonParmar(knots, gamma0, list(gammas)))

    return Parametrisation(
        law=law,
        scales={f"gamma{k}": "identity" for k in range(len(knots))},
        location=0,
        ratios="hazard",
        starts=[[summary.log_rate, 1, *np.zeros(len(knots) - 2)]],
        basis=_orthonormal_spline_basis(knots),
        location_is_cumulative=True,
    )


def _orthonormal_spline_basis(knots: Times) -> Array:
    """Royston–Parmar coefficients, a set in each column, of splines orthonormal between the knots.

    The usual basis functions are nearly collinear, and their size depends on the unit of time.
    """
    unit_vectors = np.eye(len(knots) - 1)
    spline = RoystonParmar(knots, 0, unit_vectors[0])
    grid = np.geomspace(knots[0], knots[-1], 10 * len(knots))
    functions = [np.ones(len(grid))]
    functions += [spline.spline_value(grid, unit[:, None]) for unit in unit_vectors]
    triangle = np.linalg.qr(np.transpose(functions) / np.sqrt(len(grid)), "r")
    return np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])


def with_cure(setup: FamilySetup, summary: EventSummary, fraction_guess: float) -> Parametrisation:
    """The mixture cure model of a family, with the cured ``fraction`` as its last parameter."""
    from scipy import linalg

    # The crude rate counts the time of the cured too, so the rest start from the event times.
    log_rate = -float(np.log(summary.event_times.mean()))
    uncured = setup(replace(summary, log_rate=log_rate))

    def law(*arguments: Given) -> Timing:
        return Cure(arguments[-1], uncured.law(*arguments[:-1]))

    return replace(
        uncured,
        law=law,
        scales={**uncured.scales, "fraction": "logit"},
        starts=[[*start, special.logit(fraction_guess)] for start in uncured.starts],
        basis=None if uncured.basis is None else linalg.block_diag(uncured.basis, np.eye(1)),
        log_linear=False,
        location_is_cumulative=False,
    )


FAMILIES: dict[str, FamilySetup] = {
    "exponential": _exponential,
    "weibull": _weibull,
    "gompertz": _gompertz,
    "lognormal": _lognormal,
    "loglogistic": _loglogistic,
    "generalized_gamma": _generalized_gamma,
    "piecewise": _piecewise,
    "spline": _spline,
    "royston_parmar": _royston_parmar,
}
