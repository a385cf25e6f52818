"""Tracing the calls that a function makes to ``math`` and SciPy."""

import random
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from scipy import special

from gemspy._basics.arrays import Array, Value
from gemspy._expressions import operations as steps
from gemspy._expressions.nodes import TIME, Term, apply, level_of
from gemspy._functions.forms import Marked
from gemspy._functions.items import as_objects, mapped
from gemspy._functions.numpy_rules import RULES
from gemspy._functions.recorder import Intercepted, Recorder
from gemspy._functions.tracer import Tracer, items_of, plain, wrapped

LibraryFunction: TypeAlias = Callable[..., Intercepted]

_NAMED_AS_IN_NUMPY = (
    "cbrt copysign cos cosh degrees exp exp2 expm1 fabs fmod hypot isfinite isinf isnan log log10 "
    "log1p log2 radians sin sinh sqrt tan tanh"
).split()
#: The ufunc for each function of ``math``.
_MATH: dict[str, np.ufunc] = {name: getattr(np, name) for name in _NAMED_AS_IN_NUMPY} | {
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "asinh": np.arcsinh,
    "pow": np.float_power,
    "erf": special.erf,
    "erfc": special.erfc,
    "gamma": special.gamma,
    "lgamma": special.gammaln,
}
#: The comparison and limit at which a function of ``math`` raises. NumPy gives NaN or infinity.
_OUTSIDE_DOMAIN: dict[str, tuple[np.ufunc, float]] = {
    "log": (np.less_equal, 0.0),
    "log2": (np.less_equal, 0.0),
    "log10": (np.less_equal, 0.0),
    "log1p": (np.less_equal, -1.0),
    "sqrt": (np.less, 0.0),
}
_SERIES = (np.polynomial.Polynomial, np.polynomial.Chebyshev, np.polynomial.Legendre)
_OF_DISTRIBUTIONS = frozenset("pdf logpdf cdf logcdf sf logsf pmf logpmf ppf isf".split())
#: A density has no peak that hides between these quantiles.
_QUANTILES = (0.0, 1e-9, 1e-4, 0.05, 0.5, 0.95, 1 - 1e-4, 1 - 1e-9, 1.0)


def call_math(
    recorder: Recorder, function: LibraryFunction, given: Sequence[Intercepted]
) -> Intercepted:
    """A function of ``math``, of which some argument is recorded."""
    name = function.__name__
    if name in ("floor", "ceil", "trunc", "prod"):
        return function(*given)
    if name == "fsum":
        return sum(list(given[0]), 0.0)
    if name == "log" and len(given) == 2:
        return call_math(recorder, function, given[:1]) / call_math(recorder, function, given[1:])
    if name not in _MATH or len(given) != _MATH[name].nin:
        return function(*plain(given, f"passes a value to math.{name}"))
    terms = [as_objects(items_of(one)).item() for one in given]
    if name in _OUTSIDE_DOMAIN:
        comparison, limit = _OUTSIDE_DOMAIN[name]
        if recorder.holds(apply(comparison, terms[0], limit)):
            raise ValueError("math domain error")
    result = recorder.step(_MATH[name], *terms)
    if recorder.catches and not recorder.holds(apply(np.isfinite, result)):
        # Python has one error for NaN and another for infinity, so each needs its own path.
        recorder.holds(apply(np.isnan, result))
        function(*(recorder.sample(term).item() for term in terms))  # It raises, if Python would.
    return wrapped(recorder, result)


def draws(function: LibraryFunction) -> bool:
    """Whether a library's function gives random numbers."""
    owner = getattr(function, "__self__", None)
    module = getattr(function, "__module__", None) or ""
    return (
        isinstance(owner, np.random.Generator | np.random.RandomState | random.Random)
        or module.startswith("numpy.random")
        or module in ("random", "secrets")
        or getattr(function, "__name__", "") == "rvs"
    )


def is_family(value: object) -> bool:
    """Whether a value is a family of ``scipy.stats``, without importing those."""
    stats = sys.modules.get("scipy.stats")
    return stats is not None and isinstance(value, stats.rv_continuous | stats.rv_discrete)


def is_newer(kind: object) -> bool:
    """Whether a value is one of SciPy's newer classes of distributions, such as ``Normal``."""
    # Their common base is not public, and a mixture has another one than the rest.
    return (
        isinstance(kind, type)
        and hasattr(kind, "iccdf")
        and any(base.__module__.startswith("scipy.stats") for base in kind.__mro__)
    )


class Frozen:
    """A distribution of SciPy's whose arguments are recorded."""

    def __init__(
        self,
        recorder: Recorder,
        family: Intercepted,
        given: Sequence[object],
        named: Mapping[str, object],
    ) -> None:
        self.dist = family
        self._recorder = recorder
        self._given = given
        self._named = named

    def __getattr__(self, name: str) -> LibraryFunction:
        if name not in _OF_DISTRIBUTIONS:
            self._recorder.uses_generator |= name == "rvs"
            self._recorder.abort(f"uses .{name} of a distribution")
        return lambda x: _distribution(
            self._recorder, self.dist, name, (x, *self._given), self._named
        )


def _distribution(
    recorder: Recorder,
    family: Intercepted,
    name: str,
    given: Sequence[object],
    named: Mapping[str, object],
) -> object:
    """A density, distribution function or quantile. ``given`` has x and then the parameters."""
    method = steps.Smooth(getattr(family, name), list(named))
    quantile = steps.Smooth(family.ppf, list(named))
    is_smooth_in_x = hasattr(family, "pdf") and name != "ppf"

    def at(x: Term, *parameters: Term) -> Term:
        x_runs = recorder.runs_with_time(x)
        if any(map(recorder.runs_with_time, parameters)) or (x_runs and not is_smooth_in_x):
            recorder.abort(f"passes a time to {family.name}.{name}")
        if x_runs:
            knots = [apply(quantile, share, *parameters) for share in _QUANTILES]
            x = apply(Marked([apply(np.greater, x, knot) for knot in knots]), x)
        return recorder.step(method, x, *parameters)

    return wrapped(recorder, mapped(at, *map(items_of, [*given, *named.values()])))


def call_scipy(
    recorder: Recorder,
    function: LibraryFunction,
    given: Sequence[object],
    named: Mapping[str, object],
) -> object:
    """A distribution's method, a spline or a polynomial; NotImplemented for anything else."""
    owner: Intercepted = getattr(function, "__self__", None)
    name = getattr(function, "__name__", "")
    if is_family(function):
        return Frozen(recorder, function, given, named)
    if name in _OF_DISTRIBUTIONS and is_family(owner):
        return _distribution(recorder, owner, name, given, named)
    if name in _OF_DISTRIBUTIONS and is_family(getattr(owner, "dist", None)):
        return _distribution(recorder, owner.dist, name, (*given, *owner.args), owner.kwds)
    if isinstance(function, np.poly1d):
        return wrapped(recorder, RULES["polyval"](recorder, function.c, items_of(given[0])))
    if isinstance(function, _SERIES):
        coefficients = function.convert(kind=np.polynomial.Polynomial).coef[::-1]
        return wrapped(recorder, RULES["polyval"](recorder, coefficients, items_of(given[0])))
    if function in (special.softmax, special.logsumexp) and named.keys() <= {"axis"}:
        x = Tracer(recorder, items_of(given[0]))
        return _softmax_or_logsumexp(x, function, *given[1:], **named)
    if len(given) != 1 or named:
        return NotImplemented
    if type(function).__name__ == "RegularGridInterpolator":
        return _grid_interpolation(recorder, function, given[0])
    return _spline(recorder, function, given[0])


def _spline(recorder: Recorder, function: LibraryFunction, points: object) -> object:
    """An interpolant of one variable with one value; NotImplemented for any other function."""
    knots = _knots(function)
    if knots is None or np.ndim(function(knots[0])):
        return NotImplemented
    spline = steps.Smooth(_clipped_to_knots(function, knots))
    bounded = bool(getattr(function, "bounds_error", False))

    def at(x: Term) -> Term:
        return recorder.step(spline, _switching_at_knots(recorder, x, knots, bounded))

    return wrapped(recorder, mapped(at, items_of(points)))


def _softmax_or_logsumexp(x: Tracer, function: LibraryFunction, axis: Intercepted = None) -> object:
    """Either function, with the maximum taken out so that nothing overflows."""
    shifted = np.exp(x - x.max(axis, keepdims=True))
    if function is special.softmax:
        return shifted / shifted.sum(axis, keepdims=True)
    return np.log(shifted.sum(axis)) + x.max(axis)


def _grid_interpolation(recorder: Recorder, table: Intercepted, points: object) -> object:
    """A ``RegularGridInterpolator``."""
    if table.values.ndim != len(table.grid):
        return NotImplemented
    columns = points if isinstance(points, tuple) else np.atleast_2d(items_of(points)).T

    def interpolated(*values: Value) -> Intercepted:
        inside = (np.clip(x, *axis[[0, -1]]) for x, axis in zip(values, table.grid, strict=True))
        return table(tuple(inside if table.bounds_error else values))

    def at(*terms: Term) -> Term:
        marked = (
            _switching_at_knots(recorder, x, axis, table.bounds_error)
            for x, axis in zip(terms, table.grid, strict=True)
        )
        return recorder.step(steps.Smooth(interpolated), *marked)

    return wrapped(recorder, mapped(at, *map(items_of, columns)))


def _switching_at_knots(recorder: Recorder, x: Term, knots: Array, bounded: bool) -> Term:
    """A spline's argument, which switches at the knots."""
    if bounded:
        is_below = recorder.holds(apply(np.less, x, knots[0]))
        if is_below or recorder.holds(apply(np.greater, x, knots[-1])):
            raise ValueError("a value is outside the interpolation range")
    if level_of(x) < TIME:
        return x
    return apply(Marked([apply(steps.SearchSorted(knots, "right"), x)]), x)


def _knots(function: object) -> Array | None:
    """The knots of one of SciPy's interpolants; None if it has none, or repeats them."""
    if not type(function).__module__.startswith("scipy.interpolate"):
        return None
    if getattr(function, "extrapolate", None) == "periodic":
        return None
    if hasattr(function, "get_knots"):
        return np.unique(function.get_knots())
    knots: Intercepted = getattr(function, "x", getattr(function, "t", None))
    return np.unique(knots) if np.ndim(knots) == 1 else None


def _clipped_to_knots(function: LibraryFunction, knots: Array) -> LibraryFunction:
    """An interpolant that never raises. Those out of range are split off, but share the array."""
    if not getattr(function, "bounds_error", False):
        return function
    return lambda x: function(np.clip(x, knots[0], knots[-1]))
