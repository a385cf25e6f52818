"""The parametric families that can be fitted. Time is rescaled so that the median event is at 1."""

from collections.abc import Callable, Sequence, Sized
from types import ModuleType
from typing import TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Times, count_below
from gemspy._basics.checks import as_times, is_number, listed, warn, whole_number
from gemspy._basics.extras import need
from gemspy._basics.inputs import Numbers
from gemspy._fitting.likelihood import Formulas, Optimum, maximise
from gemspy._fitting.sample import Fitted, Sample, sandwich
from gemspy._functions.arguments import Given
from gemspy._laws import parametric
from gemspy._laws.piecewise import Piecewise, PiecewiseLaw
from gemspy._laws.spline import Spline, spline_basis
from gemspy._laws.timing import Timing
from gemspy._workers.memory import require_memory

#: From a transition's data, and its cuts or knots if any were given.
Fitter: TypeAlias = Callable[[Sample, Numbers | None], Fitted]
#: From ``autograd.numpy`` and a standardised log time, to H and log h.
_Standard: TypeAlias = Callable[[ModuleType, Array], tuple[Array, Array]]


class _Problem:
    """A sample with its times rescaled, and no stay of length 0."""

    def __init__(self, sample: Sample, parameters: int) -> None:
        spells, self.sample = sample.spells, sample
        distinct = len(np.unique(spells.until[sample.ended]))
        if distinct < parameters:
            sample.refuse(
                f"has too few events for {parameters} parameters: {sample.ended.sum()}, at "
                f"{distinct} distinct time{'s' * (distinct > 1)}",
                'Give that transition family="exponential".',
            )
        lengths = spells.until - spells.since
        instant, half = sample.ended & (lengths == 0), lengths[lengths > 0].min() / 2
        if instant.any():
            warn(
                f"{instant.sum():,} of the moves {sample.name!r} end a stay of no length, which "
                f"this family cannot give. They count as {half:.3g} long, half the shortest other."
            )
        until = spells.until + half * instant
        self.unit = float(np.median(until[sample.ended]))
        # A censored stay of no length adds nothing, wherever it is put.
        self.until = np.where(until > 0, until / self.unit, 1)
        self.since = np.where(until > 0, spells.since / self.unit, 1)
        self.events = spells.weight[sample.ended].sum()
        self.log_rate = np.log(self.events / (spells.weight @ (self.until - self.since)))
        self.xp = need("autograd.numpy", "fit", "gp.fit")

    def fit(
        self, formulas: Formulas, starts: Sequence[Sequence[float]], shifted: list[int], power: int
    ) -> Optimum:
        """As `maximise`. The ``shifted`` parameters are logarithms of a time to this power."""
        values, covariance, likelihood = maximise(
            self.sample, formulas, starts, shifted, self.since, self.until
        )
        values[shifted] += power * np.log(self.unit)
        return Optimum(values, covariance, likelihood - self.events * np.log(self.unit))


def _location_scale(sample: Sample, standard: _Standard) -> Optimum:
    """Fit ``log t = location + z / shape``."""
    problem = _Problem(sample, 2)

    def formulas(own: Array, eta: Array, t: Times) -> tuple[Array, Array]:
        total, log_rate = standard(problem.xp, problem.xp.exp(own[0]) * (np.log(t) - own[1] - eta))
        return total, log_rate + own[0] - np.log(t)

    return problem.fit(formulas, [[0, -problem.log_rate]], [1], 1)


def _shape_and_scale(law: Callable[[Given, Given], Timing], standard: _Standard) -> Fitter:
    def fit(sample: Sample, _: object) -> Fitted:
        timing = law(f"shape{sample.suffix}", sample.with_covariates("scale"))
        return Fitted(timing, {"shape": True, "scale": True}, *_location_scale(sample, standard))

    return fit


def _lognormal(sample: Sample, _: object) -> Fitted:
    def standard(_: ModuleType, z: Array) -> tuple[Array, Array]:
        total = -need("autograd.scipy.stats", "fit", "gp.fit").norm.logcdf(-z)
        return total, total - (z**2 + np.log(2 * np.pi)) / 2

    values, covariance, likelihood = _location_scale(sample, standard)
    turn = np.eye(len(values))
    turn[:2, :2] = [[0, 1], [-1, 0]]
    law = parametric.LogNormal(
        sample.with_covariates("meanlog", np.asarray), f"sdlog{sample.suffix}"
    )
    logged = {"meanlog": False, "sdlog": True}
    return Fitted(law, logged, turn @ values, turn @ covariance @ turn.T, likelihood)


def _generalized_gamma(sample: Sample, _: object) -> Fitted:
    problem = _Problem(sample, 3)
    xp, tails = problem.xp, need("autograd_gamma", "fit", "gp.fit")
    gammaln = need("autograd.scipy.special", "fit", "gp.fit").gammaln

    def formulas(own: Array, eta: Array, t: Times) -> tuple[Array, Array]:
        q, k = own[2], own[2] ** -2
        w = (np.log(t) - own[0] - eta) / xp.exp(own[1])
        x = xp.clip(k * xp.exp(q * w), 1e-300, 1e25)
        total = -(tails.gammainccln if q > 0 else tails.gammaincln)(k + 0 * x, x)
        density = (k - 0.5) * xp.log(k) + k * q * w - x - gammaln(k) - own[1] - np.log(t)
        return total, density + total

    starts = [[-problem.log_rate, 0, q] for q in (0.8, -0.5)]
    law = parametric.GeneralizedGamma(
        sample.with_covariates("mu", np.asarray), f"sigma{sample.suffix}", f"q{sample.suffix}"
    )
    logged = {"mu": False, "sigma": True, "q": False}
    return Fitted(law, logged, *problem.fit(formulas, starts, [0], 1))


def _gompertz(sample: Sample, _: object) -> Fitted:
    problem = _Problem(sample, 2)
    xp, longest = problem.xp, problem.until.max()

    def formulas(own: Array, eta: Array, t: Times) -> tuple[Array, Array]:
        shape = own[0] / longest
        return xp.exp(own[1] + eta) * xp.expm1(shape * t) / shape, own[1] + eta + shape * t

    values, covariance, likelihood = problem.fit(formulas, [[0.1, problem.log_rate]], [1], -1)
    back = np.append(1 / longest / problem.unit, np.ones(len(values) - 1))
    law = parametric.Gompertz(f"shape{sample.suffix}", f"rate{sample.suffix}")
    return Fitted(
        *(law, {"shape": False, "rate": True}, values * back, covariance * np.outer(back, back)),
        *(likelihood, sample.hazard_ratio()),
    )


def _spline(sample: Sample, given: Numbers | None) -> Fitted:
    given = 4 if given is None else given
    count = len(given) if isinstance(given, Sized) else whole_number("knots", given, 2)
    size = 64 * count * (len(sample.ended) + count)
    require_memory(size, f"A spline with {count:,} knots", "Use fewer knots.")
    problem = _Problem(sample, count + 1)
    if is_number(given):
        knots = np.unique(np.quantile(problem.until[sample.ended], np.linspace(0.05, 0.95, count)))
    else:
        knots = np.unique(as_times(given, name="knots")) / problem.unit
    if len(knots) < 2 or knots[0] <= 0:
        sample.refuse("needs two or more distinct, positive knots", "Give their times in knots=.")
    xp, bases = problem.xp, dict[bytes, tuple[Array, Array]]()

    def formulas(own: Array, eta: Array, t: Times) -> tuple[Array, Array]:
        if (key := t.tobytes()) not in bases:
            bases[key] = spline_basis(np.log(knots), np.log(t))
        slope, rise = (xp.dot(xp.exp(own[1:]), basis) for basis in bases[key])
        return xp.exp(own[0] + eta + rise), own[0] + eta + rise + xp.log(slope / t)

    start = [problem.log_rate + np.log(knots[0]), *np.zeros(len(knots))]
    slopes = [f"slope{k}" for k in range(1, len(knots) + 1)]
    law = Spline(knots * problem.unit, f"level{sample.suffix}", [s + sample.suffix for s in slopes])
    logged = dict.fromkeys(["level", *slopes], True)
    return Fitted(
        Timing(law), logged, *problem.fit(formulas, [start], [0], 0), sample.hazard_ratio()
    )


def _piecewise(sample: Sample, given: Numbers | None) -> Fitted:
    spells = sample.spells
    if given is None:
        count = min(sample.ended.sum() // 10 + 1, 5)
        cuts = np.unique(np.quantile(spells.until[sample.ended], np.arange(1, count) / count))
        cuts = cuts[(cuts > 0) & (cuts < spells.until.max())]
    else:
        cuts = np.atleast_1d(np.asarray(given))
    edges = np.append(PiecewiseLaw(cuts, np.ones(len(cuts) + 1)).edges, np.inf)
    # An event on a cut opens the later piece, unless nobody is followed into that.
    piece = count_below(cuts, np.nextafter(spells.until, np.inf))
    piece = np.minimum(piece, count_below(cuts, spells.until.max(keepdims=True)))
    exposure = np.diff(np.clip(edges[:, None], spells.since, spells.until), axis=0)
    time = exposure @ spells.weight
    events = np.bincount(piece, sample.ended * spells.weight, len(time))
    for k in np.flatnonzero((time == 0) & (events > 0)):
        sample.refuse(f"has events but no time at risk from {edges[k]:g} on", "Use fewer cuts.")
    if not time.all():
        warn(
            f"Nobody is at risk of {sample.name!r} in the pieces that begin at "
            f"{listed(edges[:-1][time == 0])}, so their rates are taken as 0."
        )
    seen = np.flatnonzero(events)
    values, covariance = np.log(events[seen] / time[seen]), np.diag(1 / events[seen])
    likelihood = float(events[seen] @ (values - 1))
    own_piece = (piece == seen[:, None]) * 1.0
    if sample.terms:
        xp = need("autograd.numpy", "fit", "gp.fit")

        def formulas(own: Array, eta: Array, t: Times) -> tuple[Array, Array]:
            total = xp.exp(eta) * xp.dot(xp.exp(own), exposure[seen])
            return total, eta + xp.dot(own, own_piece)

        values, covariance, likelihood = maximise(
            sample, formulas, [list(values)], range(len(seen)), np.zeros(len(piece)), spells.until
        )
    elif sample.weighted:
        scores = own_piece * sample.ended - np.exp(values)[:, None] * exposure[seen]
        covariance = sandwich(sample, covariance, scores.T)
    names = [f"rate{k + 1}" for k in range(len(time))] if len(cuts) else ["rate"]
    rates = [name + sample.suffix for name in names]
    return Fitted(
        Piecewise(cuts, rates) if len(cuts) else parametric.Exponential(rates[0]),
        {names[k]: True for k in seen},
        *(values, covariance, likelihood, sample.hazard_ratio()),
        zeros=[names[k] for k in np.flatnonzero(events == 0)],
    )


def _exponential(sample: Sample, _: object) -> Fitted:
    if sample.ended.sum() == 1:
        warn(f"The rate of {sample.name!r} rests on one event, so its interval is only a guide.")
    return _piecewise(sample, [])


FAMILIES: dict[str, Fitter] = {
    "exponential": _exponential,
    "weibull": _shape_and_scale(parametric.Weibull, lambda xp, z: (xp.exp(z), z)),
    "gompertz": _gompertz,
    "lognormal": _lognormal,
    "loglogistic": _shape_and_scale(
        parametric.LogLogistic, lambda xp, z: (xp.logaddexp(0, z), z - xp.logaddexp(0, z))
    ),
    "generalized_gamma": _generalized_gamma,
    "piecewise": _piecewise,
    "spline": _spline,
}
