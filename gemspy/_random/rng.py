"""The random generator that a user's function gets as its argument ``rng``."""

from collections.abc import Callable, Iterable, Sequence
from typing import NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gemspy._basics.arrays import Array, Value
from gemspy._basics.checks import GemspyError, unknown

Size: TypeAlias = int | Sequence[int] | None
#: SciPy's special functions may give a float of NumPy's own.
Real: TypeAlias = Value | np.floating
#: How far the probabilities of a choice may miss a sum of 1.
_SUM_TOLERANCE = 1e-8


class Rng:
    """Each person's own keyed stream, with the method names of ``numpy.random.Generator``.

    A call gives one number per person, and the methods take NumPy's arguments. Every variate is
    the quantile of one uniform number (inverse transform sampling), so a small change of a
    parameter makes a small change of the result.

    Parameters
    ----------
    uniform
        ``uniform(k)`` gives everybody's k-th uniform number, counting from 1.
    people
        The shape of what `uniform` returns.
    """

    def __init__(self, uniform: Callable[[int], Value], people: tuple[int, ...] = ()) -> None:
        self._stream = uniform
        self._people = people
        self._used = 0

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        methods = [method for method in dir(Rng) if not method.startswith("_")]
        raise unknown("method of rng", name, methods)

    def _next(self) -> Value:
        """Everybody's next uniform number."""
        self._used += 1
        return self._stream(self._used)

    def _uniforms(self, size: Size, *arguments: Value) -> Value:
        """Uniform numbers in the shape that ``size`` and a distribution's arguments broadcast to.

        The people are on the leading axes. Each further entry takes one more number of the stream.
        """
        if size is None and not any(np.ndim(argument) for argument in arguments):
            return self._next()
        shape = () if size is None else tuple(int(length) for length in np.atleast_1d(size))
        people = self._people
        shape = np.broadcast_shapes(shape, *map(np.shape, arguments)) or people
        if shape[: len(people)] != people:
            raise ValueError("size must be the number of people, or be left out")
        if shape == people:
            return self._next()
        count = int(np.prod(shape[len(people) :]))
        return np.array([self._next() for _ in range(count)]).T.reshape(shape)

    @staticmethod
    def _require(method: str, rule: str, holds: ArrayLike) -> None:
        """Refuse the arguments of a method unless a rule holds for everybody."""
        if not np.all(holds):
            raise GemspyError(f"rng.{method} needs {rule}. Check the values passed to it.")

    def _discrete(self, family: str, size: Size, *arguments: Value) -> Value:
        """Variates of the discrete ``scipy.stats`` family with this name."""
        from scipy import stats

        values: Array = getattr(stats, family).ppf(self._uniforms(size, *arguments), *arguments)
        self._require(family, "arguments inside its domain", np.isfinite(values))
        return values.astype(np.int64)

    def random(self, size: Size = None) -> Value:
        return self._uniforms(size)

    def uniform(self, low: Value = 0.0, high: Value = 1.0, size: Size = None) -> Value:
        return low + np.subtract(high, low) * self._uniforms(size, low, high)

    def integers(
        self, low: Value, high: Value | None = None, size: Size = None, *, endpoint: bool = False
    ) -> Array:
        if high is None:
            high = low
            low = 0
        count = np.subtract(high, low) + endpoint
        self._require("integers", "low < high", count > 0)
        offset: Array = (self._uniforms(size, count) * count).astype(np.int64)
        return low + offset

    def choice(self, a: ArrayLike, size: Size = None, *, p: Iterable[Value] | None = None) -> Value:
        options = np.arange(a) if np.ndim(a) == 0 else np.asarray(a)  # type: ignore[arg-type]
        if p is None:
            return options[self.integers(len(options), size=size)]
        shares = np.array(np.broadcast_arrays(*p), dtype=float)
        if len(shares) != len(options) or options.ndim != 1:
            raise ValueError("a and p must be flat and of one length")
        valid = (shares >= 0).all(axis=0) & (abs(shares.sum(axis=0) - 1) < _SUM_TOLERANCE)
        self._require("choice", "probabilities p that sum to 1", valid)
        u = self._uniforms(size, shares[0])
        edges = shares.cumsum(axis=0)[:-1]
        chosen: Array = sum((u > edge for edge in edges), np.zeros_like(u, int))
        return options[chosen]

    def standard_normal(self, size: Size = None) -> Value:
        return special.ndtri(self._uniforms(size))

    def normal(self, loc: Value = 0.0, scale: Value = 1.0, size: Size = None) -> Value:
        self._require("normal", "scale >= 0", np.greater_equal(scale, 0))
        return loc + scale * special.ndtri(self._uniforms(size, loc, scale))

    def lognormal(self, mean: Value = 0.0, sigma: Value = 1.0, size: Size = None) -> Value:
        return np.exp(self.normal(mean, sigma, size))

    def logistic(self, loc: Value = 0.0, scale: Value = 1.0, size: Size = None) -> Value:
        return loc + scale * special.logit(self._uniforms(size, loc, scale))

    def gumbel(self, loc: Value = 0.0, scale: Value = 1.0, size: Size = None) -> Value:
        return loc - scale * np.log(-np.log(self._uniforms(size, loc, scale)))

    def standard_t(self, df: Value, size: Size = None) -> Real:
        self._require("standard_t", "df > 0", np.greater(df, 0))
        return special.stdtrit(df, self._uniforms(size, df))

    def standard_exponential(self, size: Size = None) -> Value:
        return self.exponential(size=size)

    def exponential(self, scale: Value = 1.0, size: Size = None) -> Value:
        self._require("exponential", "scale >= 0", np.greater_equal(scale, 0))
        return -np.log(self._uniforms(size, scale)) * scale

    def weibull(self, a: Value, size: Size = None) -> Value:
        self._require("weibull", "a > 0", np.greater(a, 0))
        return np.power(-np.log(self._uniforms(size, a)), np.divide(1, a))

    def pareto(self, a: Value, size: Size = None) -> Value:
        self._require("pareto", "a > 0", np.greater(a, 0))
        return np.expm1(-np.log(self._uniforms(size, a)) / a)

    def standard_gamma(self, shape: Value, size: Size = None) -> Real:
        return self.gamma(shape, size=size)

    def gamma(self, shape: Value, scale: Value = 1.0, size: Size = None) -> Real:
        self._require("gamma", "shape > 0, scale >= 0", np.greater(shape, 0) & ~np.less(scale, 0))
        return special.gammaincinv(shape, self._uniforms(size, shape, scale)) * scale

    def chisquare(self, df: Value, size: Size = None) -> Real:
        return self.gamma(np.divide(df, 2), 2.0, size)

    def beta(self, a: Value, b: Value, size: Size = None) -> Real:
        self._require("beta", "a > 0 and b > 0", np.greater(a, 0) & np.greater(b, 0))
        return special.betaincinv(a, b, self._uniforms(size, a, b))

    def triangular(self, left: Value, mode: Value, right: Value, size: Size = None) -> Value:
        self._require("triangular", "left <= mode <= right", (left <= mode) & (mode <= right))
        u = self._uniforms(size, left, mode, right)
        width = right - left
        rising = left + np.sqrt(u * width * (mode - left))
        falling = right - np.sqrt((1 - u) * width * (right - mode))
        return np.where(u * width <= mode - left, rising, falling)[()]

    def binomial(self, n: Value, p: Value, size: Size = None) -> Value:
        self._require("binomial", "0 <= p <= 1", np.greater_equal(p, 0) & np.less_equal(p, 1))
        if np.all(np.equal(n, 1)):
            return (self._uniforms(size, n, p) > np.subtract(1, p)).astype(np.int64)
        return self._discrete("binom", size, n, p)

    def poisson(self, lam: Value = 1.0, size: Size = None) -> Value:
        return self._discrete("poisson", size, lam)

    def geometric(self, p: Value, size: Size = None) -> Value:
        return np.maximum(self._discrete("geom", size, p), 1)

    def negative_binomial(self, n: Value, p: Value, size: Size = None) -> Value:
        return self._discrete("nbinom", size, n, p)
