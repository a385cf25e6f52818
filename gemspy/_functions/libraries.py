"""Python's built-ins, ``math``, SciPy and pandas, as a recorded function sees them."""

import builtins
import functools
import math
import random
import sys
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy import special

from gemspy._basics.arrays import Array, Value
from gemspy._expressions import operations as steps
from gemspy._expressions.nodes import TIME, Term, apply, level_of
from gemspy._functions import items as rules
from gemspy._functions.forms import Marked
from gemspy._functions.keyed_arrays import for_each_key
from gemspy._functions.recorder import Intercepted, Recorder
from gemspy._functions.tracer import (
    KeyedTracer,
    Tracer,
    Wrapper,
    holds_tracer,
    items_of,
    plain,
    wrapped,
)

Function = Callable[..., Intercepted]

_MATH: dict[str, np.ufunc] = {
    **{
        name: getattr(np, name)
        for name in "cbrt copysign cos cosh degrees exp exp2 expm1 fabs fmod hypot isfinite isinf "
        "isnan log log10 log1p log2 radians sin sinh sqrt tan tanh".split()
    },
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2", "sinh")},
    **{"pow": np.float_power, "erf": special.erf, "erfc": special.erfc},
    **{"gamma": special.gamma, "lgamma": special.gammaln},
}
#: Where ``math`` raises, NumPy gives NaN or infinity.
_DOMAINS: dict[str, tuple[np.ufunc, float]] = {
    **dict.fromkeys(["log", "log2", "log10"], (np.less_equal, 0.0)),
    "log1p": (np.less_equal, -1.0),
    "sqrt": (np.less, 0.0),
}
_SERIES = (np.polynomial.Polynomial, np.polynomial.Chebyshev, np.polynomial.Legendre)
_OF_DISTRIBUTIONS = frozenset("pdf logpdf cdf logcdf sf logsf pmf logpmf ppf isf".split())
#: A density has no peak that hides between these quantiles.
_QUANTILES = (0.0, 1e-9, 1e-4, 0.05, 0.5, 0.95, 1 - 1e-4, 1 - 1e-9, 1.0)


def call_math(recorder: Recorder, function: Function, given: Sequence[Intercepted]) -> Intercepted:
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
    terms = [rules.as_objects(items_of(one)).item() for one in given]
    if name in _DOMAINS and recorder.holds(apply(_DOMAINS[name][0], terms[0], _DOMAINS[name][1])):
        raise ValueError("math domain error")
    result = recorder.step(_MATH[name], *terms)
    if recorder.catches and not recorder.holds(apply(np.isfinite, result)):
        recorder.holds(apply(np.isnan, result))
        function(*(recorder.sample(term).item() for term in terms))  # It raises, if Python would.
    return wrapped(recorder, result)


def draws(function: Function) -> bool:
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
        self.dist, self._recorder, self._given, self._named = family, recorder, given, named

    def __getattr__(self, name: str) -> Function:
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
    method = steps.Smooth(getattr(family, name), list(named))
    quantile = steps.Smooth(family.ppf, list(named))

    def at(x: Term, *rest: Term) -> Term:
        timed = any(map(recorder.runs_with_time, rest))
        if (
            recorder.runs_with_time(x)
            and not timed
            and hasattr(family, "pdf")
            and name[-2:] != "pf"
        ):
            knots = [apply(quantile, share, *rest) for share in _QUANTILES]
            x = apply(Marked([apply(np.greater, x, knot) for knot in knots]), x)
        elif timed or recorder.runs_with_time(x):
            recorder.abort(f"passes a time to {family.name}.{name}")
        return recorder.step(method, x, *rest)

    return wrapped(recorder, rules.mapped(at, *map(items_of, [*given, *named.values()])))


def call_scipy(
    recorder: Recorder, function: Function, given: Sequence[object], named: Mapping[str, object]
) -> object:
    """A distribution's method, a spline or a polynomial; NotImplemented for anything else."""
    owner, name = getattr(function, "__self__", None), getattr(function, "__name__", "")
    if is_family(function):
        return Frozen(recorder, function, given, named)
    if name in _OF_DISTRIBUTIONS and is_family(owner):
        return _distribution(recorder, owner, name, given, named)
    if name in _OF_DISTRIBUTIONS and owner is not None and is_family(getattr(owner, "dist", None)):
        return _distribution(recorder, owner.dist, name, (*given, *owner.args), owner.kwds)
    if isinstance(function, np.poly1d):
        return wrapped(recorder, rules.RULES["polyval"](recorder, function.c, items_of(given[0])))
    if isinstance(function, _SERIES):
        powers = function.convert(kind=np.polynomial.Polynomial).coef[::-1]
        return wrapped(recorder, rules.RULES["polyval"](recorder, powers, items_of(given[0])))
    if function in (special.softmax, special.logsumexp) and named.keys() <= {"axis"}:
        return _softened(Tracer(recorder, items_of(given[0])), function, *given[1:], **named)
    if type(function).__name__ == "RegularGridInterpolator" and len(given) == 1 and not named:
        return _on_grid(recorder, function, given[0])
    knots = _knots(function)
    if knots is None or len(given) != 1 or named or np.ndim(function(knots[0])):
        return NotImplemented
    spline = steps.Smooth(_within_reach(function, knots))
    bounded = bool(getattr(function, "bounds_error", False))

    def at(x: Term) -> Term:
        return recorder.step(spline, _among(recorder, x, knots, bounded))

    return wrapped(recorder, rules.mapped(at, items_of(given[0])))


def _softened(x: Tracer, function: Function, axis: Intercepted = None) -> object:
    shifted = np.exp(x - x.max(axis, keepdims=True))
    if function is special.softmax:
        return shifted / shifted.sum(axis, keepdims=True)
    return np.log(shifted.sum(axis)) + x.max(axis)


def _on_grid(recorder: Recorder, table: Intercepted, points: object) -> object:
    """A ``RegularGridInterpolator``."""
    if table.values.ndim != len(table.grid):
        return NotImplemented
    columns = points if isinstance(points, tuple) else np.atleast_2d(items_of(points)).T

    def interpolated(*values: Value) -> Intercepted:
        inside = (np.clip(x, *axis[[0, -1]]) for x, axis in zip(values, table.grid, strict=True))
        return table(tuple(inside if table.bounds_error else values))

    def at(*terms: Term) -> Term:
        marked = (
            _among(recorder, x, axis, table.bounds_error)
            for x, axis in zip(terms, table.grid, strict=True)
        )
        return recorder.step(steps.Smooth(interpolated), *marked)

    return wrapped(recorder, rules.mapped(at, *map(items_of, columns)))


def _among(recorder: Recorder, x: Term, knots: Array, bounded: bool) -> Term:
    """A spline's argument, which switches at the knots."""
    ends = (np.less, knots[0]), (np.greater, knots[-1])
    if bounded and any(recorder.holds(apply(test, x, end)) for test, end in ends):
        raise ValueError("a value is outside the interpolation range")
    if level_of(x) < TIME:
        return x
    return apply(Marked([apply(steps.SearchSorted(knots, "right"), x)]), x)


def _knots(function: object) -> Array | None:
    if not type(function).__module__.startswith("scipy.interpolate"):
        return None
    if getattr(function, "extrapolate", None) == "periodic":
        return None
    if hasattr(function, "get_knots"):
        return np.unique(function.get_knots())
    knots: Intercepted = getattr(function, "x", getattr(function, "t", None))
    return np.unique(knots) if np.ndim(knots) == 1 else None


def _within_reach(function: Function, knots: Array) -> Function:
    """Those who are out of range have been split off, but may share the array."""
    if not getattr(function, "bounds_error", False):
        return function
    return lambda x: function(np.clip(x, knots[0], knots[-1]))


def look_up(recorder: Recorder, table: Intercepted, key: Intercepted) -> object:
    """``table[key]`` for a dict or a table of pandas; NotImplemented unless it gives one value."""
    several = isinstance(key, tuple)
    terms = [items_of(one) for one in (key if several else (key,))]
    if any(np.ndim(term) or isinstance(term, slice) for term in terms):
        return NotImplemented
    if any(map(recorder.runs_with_time, terms)):
        recorder.abort("uses a time as a key")

    term = for_each_key(recorder, lambda *keys: table[keys if several else keys[0]], terms)
    return term if term is NotImplemented else wrapped(recorder, term)


class _Converting(type):
    """The kind of a tracer for ``int`` or ``float``, which also serves as that type."""

    real: type
    dtype: np.dtype

    def __instancecheck__(cls, value: object) -> bool:
        return _isinstance(value, cls.real)

    def __eq__(cls, other: object) -> bool:
        return cls.real is getattr(other, "real", other)

    def __hash__(cls) -> int:
        return hash(cls.real)

    def __getattr__(cls, name: str) -> object:
        return getattr(cls.real, name)

    def __call__(cls, *given: Intercepted, **named: object) -> object:
        if len(given) != 1 or not holds_tracer(given):
            return cls.real(*plain(given, "converts text"), **named)
        value = given[0].unwrapped() if isinstance(given[0], Wrapper) else given[0]
        if isinstance(value, Tracer) and value.dtype.kind in "OU":
            value.recorder.abort("converts text")
        if cls.real is int:
            return math.trunc(value)
        return (value.item() if cls.real is float else value).astype(cls.real)


@functools.cache
def converter(real: type) -> type:
    """``int``, ``float`` or one of NumPy's types, for values that may be recorded."""
    return _Converting(real.__name__, (), {"real": real, "dtype": np.dtype(real)})


def _refuse_type_test(value: object) -> None:
    """A tracer is of no type that the function expects, so a test of its type ends the trace."""
    if isinstance(value, Tracer):
        value.recorder.abort("tests the type of a value")


def _isinstance(value: object, kinds: object) -> bool:
    _refuse_type_test(value)
    if isinstance(value, Wrapper) and not hasattr(type(value), "__array_ufunc__"):
        value = value.unwrapped()
    return isinstance(value, plain(kinds, ""))


def _type(value: Intercepted, *rest: Intercepted) -> type:
    _refuse_type_test(value)
    kind = type(value, *rest) if rest else value.__class__
    return converter(kind) if kind in (int, float) else kind


def _hasattr(value: object, name: str) -> bool:
    _refuse_type_test(value)
    return hasattr(value, name)


def _sum(values: Intercepted, /, start: Intercepted = 0) -> object:
    """The built-in ``sum``, of which that of ``history`` is the time of entry to the state."""
    if isinstance(values, Wrapper) and hasattr(type(values), "total"):
        total = values.total()  # type: ignore[attr-defined]
    elif _is_keyed_vector(values):
        total = values.sum()
    else:
        return sum(values, start)
    return total if type(start) is int and start == 0 else start + total


def _is_keyed_vector(values: object) -> bool:
    return isinstance(values, KeyedTracer) and values.keyed is not None and values.ndim == 1


def _extreme(builtin: Function, operation: steps.Operation) -> Function:
    def extreme(*given: Intercepted, **named: object) -> object:
        if "key" in named or not given:
            return builtin(*given, **named)
        if len(given) == 1 and not named and _is_keyed_vector(given[0]):
            return given[0].reduced_by(builtin)
        values = list(given[0]) if len(given) == 1 else list(given)
        tracers = [value for value in values if isinstance(value, Tracer)]
        if not tracers or any(np.ndim(items_of(value)) for value in values):
            return builtin(values, **named)
        recorder, terms = tracers[0].recorder, map(items_of, values)
        unique = dict.fromkeys((type(term), term) for term in terms)
        step = functools.partial(recorder.step, operation)
        return wrapped(recorder, functools.reduce(step, (term for _, term in unique)))

    return extreme


def _over_all(builtin: Function) -> Function:
    def test(values: object) -> object:
        if isinstance(values, Tracer) and values.ndim == 1:
            return getattr(values, builtin.__name__)()
        return builtin(values)

    return test


#: In place of the built-ins that would need a plain value, or take a branch for each comparison.
BUILTINS: dict[str, object] = vars(builtins) | {
    "int": converter(int),
    "float": converter(float),
    "isinstance": _isinstance,
    "type": _type,
    "hasattr": _hasattr,
    "sum": _sum,
    "max": _extreme(max, steps.larger),
    "min": _extreme(min, steps.smaller),
    "any": _over_all(any),
    "all": _over_all(all),
}
