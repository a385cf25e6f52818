"""The built-in laws with extreme arguments, each beside its textbook formulas in mpmath.

Each function in `FAMILIES` draws arguments, and returns the law, its cumulative hazard and its
hazard. The formulas take no care over rounding, and rely on their many digits.
"""

import mpmath
import numpy as np
from scipy import stats

import gemspy as gp
from gemspy._basics.fronts import unwrap
from gemspy._laws.composite import as_timing, ratio_argument, with_ratio
from gemspy._laws.spline import RoystonParmar, Spline

mp = mpmath.mp.clone()
mp.dps = 60
number = mp.mpf


def magnitude(rng, low, high, size=None):
    """A number between two powers of 10, uniform on the log scale."""
    return 10 ** rng.uniform(low, high, size)


def signed(rng, low, high):
    return rng.choice([-1, 1]) * magnitude(rng, low, high)


def exp(x):
    """The exponential, held within exp(±1e15) so that mpmath's exponents stay manageable."""
    return mp.exp(max(min(x, 1e15), -1e15))


def exponential(rng):
    rate = magnitude(rng, -100, 100)
    return gp.Exponential(rate), lambda t: rate * t, lambda t: number(rate)


def weibull_formulas(shape, scale):
    return lambda t: (t / scale) ** shape, lambda t: shape / t * (t / scale) ** shape


def weibull(rng):
    shape, scale = magnitude(rng, -3, 4), magnitude(rng, -30, 30)
    return gp.Weibull(shape, scale), *weibull_formulas(shape, scale)


def mixed(weights, components):
    """The formulas of a mixture, whose last weight is what the others leave."""
    weights = [*map(number, weights), 1 - mp.fsum(weights)]

    def survivors(t):
        totals = [cumulative(t) for cumulative, _ in components]
        least = min(totals)
        return least, [w * exp(least - total) for w, total in zip(weights, totals, strict=True)]

    def cumulative(t):
        dead = mp.fdot(weights, [-mp.expm1(-min(one(t), 1e15)) for one, _ in components])
        least, shares = survivors(t)
        return -mp.log1p(-dead) if dead < 0.5 else least - mp.log(mp.fsum(shares))

    def hazard(t):
        _, shares = survivors(t)
        pairs = zip(shares, components, strict=True)
        return mp.fsum(s * one(t) for s, (_, one) in pairs if s > mp.exp(-1e14)) / mp.fsum(shares)

    return cumulative, hazard


def weibull_mixture(rng):
    weights = magnitude(rng, rng.choice([-2, -30]), -0.4, 2)
    shapes, scales = magnitude(rng, -2, 2, 3), magnitude(rng, -6, 6, 3)
    components = [weibull_formulas(*pair) for pair in zip(shapes, scales, strict=True)]
    return gp.WeibullMixture(weights, shapes, scales), *mixed(weights, components)


def gompertz(rng):
    shape, rate = signed(rng, -12, 4), magnitude(rng, *rng.choice([(-10, 10), (-307, -290)]))
    return (
        gp.Gompertz(shape, rate),
        lambda t: rate * mp.expm1(max(min(shape * t, 1e15), -1e15)) / shape,
        lambda t: rate * exp(shape * t),
    )


def lognormal_formulas(meanlog, sdlog):
    def cumulative(t):
        z = (mp.log(t) - meanlog) / sdlog
        return -mp.log1p(-mp.ncdf(z)) if z < 0 else -mp.log(mp.ncdf(-z))

    def hazard(t):
        z = (mp.log(t) - meanlog) / sdlog
        return mp.npdf(z) / mp.ncdf(-z) / (sdlog * t)

    return cumulative, hazard


def lognormal(rng):
    meanlog, sdlog = signed(rng, -1, 2), magnitude(rng, -4, 3)
    return gp.LogNormal(meanlog, sdlog), *lognormal_formulas(meanlog, sdlog)


def loglogistic(rng):
    shape, scale = magnitude(rng, -3, 4), magnitude(rng, -30, 30)
    odds, slope = weibull_formulas(shape, scale)
    law = gp.LogLogistic(shape, scale)
    return law, lambda t: mp.log1p(odds(t)), lambda t: slope(t) / (1 + odds(t))


def gamma_tail(shape, log_x, upper):
    """Minus the log of a tail of a gamma variable, and the density of its log over that tail."""
    x = exp(log_x)
    log_density = shape * log_x - x - mp.loggamma(shape)
    is_above = x > shape + 1
    # The ratio is the outer tail over the density.
    if x > 1e25 * (shape + 1):
        ratio = 1 / x
    elif shape > 300 or (is_above and x > 60):
        width = 1 / (abs(x - shape) + mp.sqrt(x))
        step = width if is_above else -width

        def relative_density(v):
            return mp.exp(shape * step * v - x * mp.expm1(step * v))

        ratio = width * mp.fdot(WEIGHTS, map(relative_density, NODES))
    elif is_above:
        with mp.workdps(120):
            whole = mp.exp(x - shape * mp.log(x) + mp.loggamma(shape))
            ratio = whole - mp.hyp1f1(1, shape + 1, x) / shape
    else:
        ratio = mp.hyp1f1(1, shape + 1, x) / shape
    log_outer = log_density + mp.log(ratio)
    if is_above == upper:
        return -log_outer, 1 / ratio
    outer = exp(log_outer)
    return -mp.log1p(-outer), exp(log_density) / (1 - outer)


def gauss_legendre(edges):
    nodes, weights = np.polynomial.legendre.leggauss(16)
    half_widths = np.diff(edges)[:, None] / 2
    points = np.array(edges[:-1])[:, None] + half_widths * (nodes + 1)
    return points.ravel().tolist(), (half_widths * weights).ravel().tolist()


NODES, WEIGHTS = gauss_legendre([0, 4, 12, 40])


def gamma_formulas(shape, rate):
    def tail(t):
        return gamma_tail(number(shape), mp.log(rate * t), upper=True)

    return lambda t: tail(t)[0], lambda t: tail(t)[1] / t


def gamma(rng):
    shape, rate = magnitude(rng, -8, 10), magnitude(rng, -20, 20)
    return gp.Gamma(shape, rate), *gamma_formulas(shape, rate)


def generalized_gamma(rng):
    mu, sigma = signed(rng, -1, 1.5), magnitude(rng, -3, 2)
    q = signed(rng, *rng.choice([(-12, -3), (-3, 0), (0, 4)]))

    def tail(t):
        shape = 1 / number(q) ** 2
        return gamma_tail(shape, mp.log(shape) + q * (mp.log(t) - mu) / sigma, upper=q > 0)

    law = gp.GeneralizedGamma(mu, sigma, q)
    return law, lambda t: tail(t)[0], lambda t: tail(t)[1] * abs(q) / (sigma * t)


def generalized_gamma_at_zero(rng):
    mu, sigma = signed(rng, -1, 1.5), magnitude(rng, -3, 2)
    return gp.GeneralizedGamma(mu, sigma, 0), *lognormal_formulas(mu, sigma)


def piecewise(rng):
    cuts = np.sort(magnitude(rng, -6, 6, 3))
    rates = magnitude(rng, -20, 20, 4) * (rng.random(4) < 0.8)
    pieces = list(zip([0, *cuts], [*cuts, mp.inf], rates, strict=True))

    def cumulative(t):
        return mp.fsum(rate * (number(min(t, b)) - a) for a, b, rate in pieces if t > a)

    return gp.Piecewise(cuts, rates), cumulative, lambda t: number(rates[np.sum(cuts < t)])


def life_table(rng):
    ages, rates = [0, 1, 5, 60], magnitude(rng, -12, 2, 4)
    pieces = list(zip(ages, [*ages[1:], mp.inf], rates, strict=True))

    def cumulative(t):
        return mp.fsum(rate * (number(min(t, b)) - a) for a, b, rate in pieces if t > a)

    law = gp.LifeTable(ages, rates)
    return law, cumulative, lambda t: number(rates[sum(age < t for age in ages[1:])])


def from_log_cumulative(log_total):
    def hazard(t):
        return exp(log_total(mp.log(t))) * mp.diff(log_total, mp.log(t)) / t

    return lambda t: exp(log_total(mp.log(t))), hazard


def spline(rng):
    knots = np.sort(magnitude(rng, -4, 4, 3))
    level, slopes = magnitude(rng, -30, 5), magnitude(rng, -4, 2.5, 3)
    at = [mp.log(knot) for knot in knots]

    def log_total(x):
        value = mp.log(level) + slopes[0] * min(x - at[0], 0) + slopes[2] * max(x - at[2], 0)
        for k in (0, 1):
            width = at[k + 1] - at[k]
            passed = min(max(x - at[k], 0), width)
            value += slopes[k] * passed + (slopes[k + 1] - slopes[k]) * passed**2 / (2 * width)
        return value

    return gp.Timing(Spline(knots, level, slopes)), *from_log_cumulative(log_total)


def royston_parmar(rng):
    knots = np.sort(magnitude(rng, -4, 4, 3))
    first, middle, last = (mp.log(knot) for knot in knots)
    gamma0, first_slope, last_slope = signed(rng, 0, 2), *magnitude(rng, -3, 2, 2)
    cubic = float((first_slope - last_slope) / (3 * (middle - first) * (last - middle)))
    share = (last - middle) / (last - first)

    def log_total(x):
        cubes = [max(x - knot, 0) ** 3 for knot in (first, middle, last)]
        term = cubes[1] - share * cubes[0] - (1 - share) * cubes[2]
        return gamma0 + first_slope * x + cubic * term

    law = gp.Timing(RoystonParmar(knots, gamma0, [first_slope, cubic]))
    return law, *from_log_cumulative(log_total)


def cure(rng):
    fraction = rng.choice([magnitude(rng, -30, 0), rng.random(), 1 - magnitude(rng, -12, 0)])
    law, *formulas = rng.choice([weibull, gompertz, lognormal, loglogistic])(rng)
    never = (lambda t: number(0), lambda t: number(0))
    return gp.Cure(fraction, law), *mixed([fraction], [never, formulas])


def hazard_ratio(rng):
    ratio = magnitude(rng, -12, 12) * (rng.random() < 0.9)
    law, cumulative, hazard = rng.choice([weibull, gompertz, lognormal, gamma])(rng)
    law = gp.Timing(with_ratio(unwrap(law), ratio_argument(ratio), timed=False, place=""))
    return law, lambda t: ratio * cumulative(t), lambda t: ratio * hazard(t)


def from_scipy(rng):
    shape, scale = magnitude(rng, -1, 1.5), magnitude(rng, -6, 6)
    distribution, formulas = [
        (stats.weibull_min(shape, scale=scale), weibull_formulas(shape, scale)),
        (stats.lognorm(shape, scale=scale), lognormal_formulas(mp.log(scale), shape)),
        (stats.gamma(shape, scale=scale), gamma_formulas(shape, 1 / number(scale))),
    ][rng.integers(3)]
    return as_timing(distribution, ""), *formulas


FAMILIES = [
    exponential, weibull, weibull_mixture, gompertz, lognormal, loglogistic, gamma,
    generalized_gamma, generalized_gamma_at_zero, piecewise, life_table, spline, royston_parmar,
    cure, hazard_ratio, from_scipy,
]  # fmt: skip
