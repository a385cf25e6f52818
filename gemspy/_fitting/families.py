"""The parametric families: each is a law, the scales of its parameters, and where to start."""

from collections.abc import Callable, Mapping, Sequence, Sized
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from scipy import special

from gemspy._basics.arrays import Array, Times
from gemspy._basics.checks import as_times, is_number, whole_number
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Numbers
from gemspy._fitting.sample import Sample
from gemspy._functions.arguments import Given
from gemspy._laws import parametric
from gemspy._laws.composite import Cure
from gemspy._laws.piecewise import Piecewise
from gemspy._laws.spline import RoystonParmar, Spline
from gemspy._laws.timing import Timing
from gemspy._workers.memory import require_memory


@dataclass(frozen=True)
class Form:
    """A family as it is set up for one transition."""

    #: From what stands for each parameter, in order, to the law.
    law: Callable[..., Timing]
    #: For each parameter, the scale on which it is searched for and is about normal.
    scales: Mapping[str, str]
    #: The position of the one to which covariates add, and whether that moves time or the hazard.
    level: int
    ratios: str
    starts: Sequence[Sequence[float]]
    #: Columns of changes to the parameters that are each of about unit effect. That of the level
    #: changes nothing else. By default there is one for each parameter alone.
    units: Array | None = None
    #: Whether the log hazard is linear in the parameters.
    linear: bool = False
    #: Whether the level says how much hazard was gathered before anybody was seen.
    from_zero: bool = False
    #: Where a constant hazard changes. The level is then one of its own in each piece.
    cuts: Times = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class Guide:
    """What a family takes from the data to set itself up."""

    sample: Sample
    #: The times of the events, the log of the crude rate, and the user's cuts or knots.
    times: Times
    log_rate: float
    given: Numbers | None


Setup: TypeAlias = Callable[[Guide], Form]
_SHAPE_AND_SCALE = {"shape": "log", "scale": "log"}


def _exponential(guide: Guide) -> Form:
    return Form(
        parametric.Exponential, {"rate": "log"}, 0, "hazard", [[guide.log_rate]], None, True
    )


def _piecewise(guide: Guide) -> Form:
    if guide.given is None:
        count = min(len(guide.times) // 10 + 1, 5)
        cuts = np.unique(np.quantile(guide.times, np.arange(1, count) / count))
        cuts = cuts[(cuts > 0) & (cuts < guide.sample.spells.until.max())]
    else:
        cuts = np.atleast_1d(np.asarray(guide.given))
    checked = unwrap(Piecewise(cuts, np.ones(len(cuts) + 1))).breaks()
    return replace(_exponential(guide), cuts=checked)


def _gompertz(guide: Guide) -> Form:
    # The shape turns the log hazard about the middle of the events, wherever the clock's 0 is.
    units = np.array([[1, 0], [-guide.times.mean(), guide.times.std()]]) / guide.times.std()
    scales, start = {"shape": "identity", "rate": "log"}, [0, guide.log_rate]
    return Form(parametric.Gompertz, scales, 1, "hazard", [start], units, linear=True)


def _weibull(guide: Guide) -> Form:
    return Form(parametric.Weibull, _SHAPE_AND_SCALE, 1, "time", [[0, -guide.log_rate]])


def _log_times(guide: Guide) -> list[tuple[float, float]]:
    """Guesses at the middle of log time and the log of its spread."""
    logs = np.log(guide.times)
    guesses = [(-guide.log_rate, 0.0), (float(logs.mean()), float(np.log(logs.std())))]
    return guesses if guide.sample.spells.since.min() > 0 else guesses[:1]


def _loglogistic(guide: Guide) -> Form:
    starts = [[-spread, middle] for middle, spread in _log_times(guide)]
    return Form(parametric.LogLogistic, _SHAPE_AND_SCALE, 1, "time", starts)


def _lognormal(guide: Guide) -> Form:
    scales = {"meanlog": "identity", "sdlog": "log"}
    return Form(parametric.LogNormal, scales, 0, "time", _log_times(guide))


def _generalized_gamma(guide: Guide) -> Form:
    scales = {"mu": "identity", "sigma": "log", "q": "identity"}
    starts = [[*_log_times(guide)[-1], q] for q in (0.8, -0.5)]
    return Form(parametric.GeneralizedGamma, scales, 0, "time", starts)


def _knots(guide: Guide, margin: float) -> Times:
    given = 4 if guide.given is None else guide.given
    count = len(given) if isinstance(given, Sized) else whole_number("knots", given, 2)
    size = 64 * count * (len(guide.sample.ended) + count)
    require_memory(size, f"A spline with {count:,} knots", "Use fewer knots.")
    if not is_number(given):
        knots = as_times(given, name="knots")
    elif margin:
        knots = np.quantile(guide.times, np.linspace(margin, 1 - margin, count))
    else:
        knots = np.exp(np.quantile(np.log(guide.times), np.linspace(0, 1, count)))
    if len(knots := np.unique(knots)) < 2 or knots[0] <= 0:
        guide.sample.refuse("needs two or more distinct, positive knots", "Give them in knots=.")
    return knots


def _spline(guide: Guide) -> Form:
    knots = _knots(guide, 0.05)
    scales = {"level": "log"} | {f"slope{k + 1}": "log" for k in range(len(knots))}
    start = [guide.log_rate + np.log(knots[0]), *np.zeros(len(knots))]

    def law(level: Given, *slopes: Given) -> Timing:
        return Timing(Spline(knots, level, list(slopes)))

    return Form(law, scales, 0, "hazard", [start], from_zero=True)


def _royston_parmar(guide: Guide) -> Form:
    knots = _knots(guide, 0)
    count, spline = len(knots), RoystonParmar(knots, 0, np.eye(len(knots) - 1)[0])
    points = np.geomspace(knots[0], knots[-1], 10 * count)
    basis = [points**0, *(spline.rise(points, unit[:, None]) for unit in np.eye(count - 1))]
    # The cubes are nearly collinear, and their size depends on the unit of time.
    root = np.linalg.qr(np.transpose(basis) / np.sqrt(len(points)), "r")
    units = np.linalg.inv(root * np.sign(np.diag(root))[:, None])
    scales = {f"gamma{k}": "identity" for k in range(count)}
    start = [guide.log_rate, 1, *np.zeros(count - 2)]

    def law(gamma0: Given, *gammas: Given) -> Timing:
        return Timing(RoystonParmar(knots, gamma0, list(gammas)))

    return Form(law, scales, 0, "hazard", [start], units, from_zero=True)


def with_cure(setup: Setup, guide: Guide, share: float) -> Form:
    """A mixture in which a fraction is cured. ``share`` is a guess at it."""
    from scipy import linalg

    form = setup(replace(guide, log_rate=-float(np.log(guide.times.mean()))))
    return replace(
        form,
        law=lambda *values: Cure(values[-1], form.law(*values[:-1])),
        scales={**form.scales, "fraction": "logit"},
        starts=[[*start, special.logit(share)] for start in form.starts],
        units=None if form.units is None else linalg.block_diag(form.units, np.eye(1)),
        linear=False,
        from_zero=False,
    )


FAMILIES: dict[str, Setup] = {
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
