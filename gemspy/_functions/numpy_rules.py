"""NumPy's functions on one person's small arrays, whose items may be recorded terms.

Such an array has the object type, so NumPy itself shapes, slices and stacks it. Only a function
that looks at the items' values has a rule here. A rule's arguments have NumPy's names.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NoReturn, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from gemspy._basics.arrays import Array
from gemspy._expressions import operations as steps
from gemspy._expressions.nodes import Term, apply
from gemspy._expressions.operations import where
from gemspy._functions.items import (
    Axes,
    Dtype,
    Items,
    as_known,
    as_objects,
    as_term,
    cast,
    decided,
    each,
    folded,
    is_recorded,
    looked_up,
    mapped,
    reduced,
    type_of,
)
from gemspy._functions.recorder import MIXES_PEOPLE, Intercepted, Recorder

Rule: TypeAlias = Callable[..., object]
_Rule = TypeVar("_Rule", bound=Rule)
#: By NumPy's name. Each takes the recorder, and NumPy's arguments as items.
RULES: dict[str, Rule] = {}

#: They only move items about.
ARRANGING = frozenset(
    "append atleast_1d atleast_2d broadcast_arrays broadcast_to column_stack concatenate copy "
    "delete diag diagonal expand_dims fill_diagonal flip hstack insert moveaxis ravel repeat "
    "reshape roll squeeze stack swapaxes tile transpose vstack ndim shape size".split()
)
#: They use only arithmetic on the items.
_ARITHMETIC = "cumprod cumsum diff dot inner matmul outer tensordot trace vdot".split()


def _rule(*names: str) -> Callable[[_Rule], _Rule]:
    """A decorator that enters a rule in `RULES`, for the functions of these names."""

    def register(rule: _Rule) -> _Rule:
        RULES.update(dict.fromkeys(names, rule))
        return rule

    return register


def _reduction(operation: np.ufunc) -> Rule:
    """The rule for a sum, a maximum or the like."""

    def rule(
        recorder: Recorder,
        a: Items,
        axis: Axes = None,
        dtype: Dtype = None,
        out: None = None,
        keepdims: bool = False,
    ) -> Items:
        return cast(recorder, reduced(recorder, operation, a, axis, keepdims), dtype)

    return rule


def _arithmetic(name: str) -> Rule:
    """The rule for a function that NumPy itself can compute, as terms support arithmetic."""

    def rule(recorder: Recorder, *given: Items, **options: object) -> object:
        if name.startswith("cum") and not np.asarray(given[0]).ndim:
            recorder.warnings.add(MIXES_PEOPLE)
        if name == "diff" and type_of(recorder, given[0]).kind == "b":
            recorder.abort("takes differences of truth values")
        n_arrays = 1 if name in ("cumprod", "cumsum", "diff", "trace") else 2
        arrays = map(as_objects, given[:n_arrays])
        return getattr(np, name)(*arrays, *given[n_arrays:], **options)

    return rule


def _ordering(name: str) -> Rule:
    """The rule for ``sort``, ``argsort``, ``argmin`` or ``argmax``, with a path for each order."""

    def rule(recorder: Recorder, a: Items, axis: int | None = None) -> Items:
        array = as_objects(a)
        if not array.ndim:
            recorder.warnings.add(MIXES_PEOPLE)
        if array.ndim < 2 or (axis is None and name in ("argmin", "argmax")):
            return _in_order(recorder, name, array.ravel())
        along_axis = functools.partial(_in_order, recorder, name)
        return np.apply_along_axis(along_axis, -1 if axis is None else axis, array)

    return rule


def _in_order(recorder: Recorder, name: str, terms: Array) -> Items:
    """One of the functions of `_ordering`, on a vector."""
    if any(recorder.holds(apply(np.not_equal, term, term)) for term in terms):
        recorder.abort("sorts values that hold NaN")

    def is_less(i: int, j: int) -> bool:
        return recorder.holds(apply(np.less, terms[i], terms[j]))

    if name in ("argmin", "argmax"):
        best = 0
        for position in range(1, len(terms)):
            is_better = is_less(position, best) if name == "argmin" else is_less(best, position)
            if is_better:
                best = position
        return best

    def compare(i: int, j: int) -> int:
        return -1 if is_less(i, j) else 1

    key = functools.cmp_to_key(compare)
    order = np.array(sorted(range(len(terms)), key=key))
    return terms[order] if name == "sort" else order


def _summary(name: str) -> Rule:
    """The rule for a statistic that is not traced. Of one value, it was meant for the cohort."""

    def rule(recorder: Recorder, a: Items, *given: object, **options: object) -> NoReturn:
        if np.asarray(a).size == 1:
            recorder.warnings.add(MIXES_PEOPLE)
        recorder.abort(f"passes a value to np.{name}")

    return rule


def _filled(value: float) -> Rule:
    """The rule for ``zeros_like`` and its kin."""

    def rule(recorder: Recorder, a: Items, dtype: Dtype = None) -> Items:
        return _full_like(recorder, a, value, dtype)

    return rule


_REDUCTIONS = {
    "sum": np.add,
    "prod": np.multiply,
    "max": np.maximum,
    "amax": np.maximum,
    "min": np.minimum,
    "amin": np.minimum,
    "any": np.logical_or,
    "all": np.logical_and,
}
RULES |= {name: _reduction(operation) for name, operation in _REDUCTIONS.items()}
RULES |= {name: _arithmetic(name) for name in _ARITHMETIC}
RULES |= {name: _ordering(name) for name in ("argmin", "argmax", "sort", "argsort")}
RULES |= {
    name: _summary(name.removeprefix("nan"))
    for base in ("std", "var", "median", "quantile", "percentile")
    for name in (base, f"nan{base}")
}
RULES |= {name: _summary(name) for name in ("ptp", "nanmean", "nanmax", "nanmin", "unique")}
RULES |= {"zeros_like": _filled(0), "empty_like": _filled(0), "ones_like": _filled(1)}


@_rule("full_like")
def _full_like(recorder: Recorder, a: Items, fill_value: Items, dtype: Dtype = None) -> Items:
    return _full(recorder, np.asarray(a).shape, fill_value, dtype or type_of(recorder, a))


@_rule("full")
def _full(recorder: Recorder, shape: Intercepted, fill_value: Items, dtype: Dtype = None) -> Items:
    shape = decided(recorder, shape, "makes an array of a computed length")
    return np.broadcast_to(as_objects(cast(recorder, fill_value, dtype)), shape).copy()


@_rule("array", "asarray", "asanyarray", "ascontiguousarray")
def _array(
    recorder: Recorder,
    a: Items,
    dtype: Dtype = None,
    *,
    copy: bool | None = None,
    ndmin: int = 0,
) -> Items:
    return np.array(cast(recorder, a, dtype), object, ndmin=ndmin)


@_rule("astype")
def _astype(recorder: Recorder, a: Items, dtype: DTypeLike, copy: bool = True) -> Items:
    return cast(recorder, a, dtype)


@_rule("isscalar")
def _isscalar(recorder: Recorder, element: Items) -> bool:
    return not isinstance(element, np.ndarray)


@_rule("where")
def _where(recorder: Recorder, condition: Items, *values: Items) -> Items | tuple[Array, ...]:
    if not values:
        return _nonzero(recorder, condition)
    return each(recorder, where, condition, *values)


@_rule("nonzero")
def _nonzero(recorder: Recorder, a: Items) -> tuple[Array, ...]:
    return np.nonzero(np.atleast_1d(as_known(mapped(recorder.holds, a))))


@_rule("flatnonzero")
def _flatnonzero(recorder: Recorder, a: Items) -> Items:
    return _nonzero(recorder, np.ravel(as_objects(a)))[0]


@_rule("count_nonzero")
def _count_nonzero(recorder: Recorder, a: Items, axis: Axes = None) -> Items:
    return reduced(recorder, np.add, each(recorder, steps.to_truth, a), axis)


@_rule("nansum")
def _nansum(recorder: Recorder, a: Items, axis: Axes = None) -> Items:
    missing = each(recorder, np.isnan, a)
    return reduced(recorder, np.add, each(recorder, where, missing, 0.0, a), axis)


@_rule("mean", "average")
def _mean(recorder: Recorder, a: Items, axis: Axes = None, weights: Items | None = None) -> Items:
    if np.asarray(a).size == 1:
        recorder.warnings.add(MIXES_PEOPLE)
    weights = np.broadcast_to(as_objects(1 if weights is None else weights), np.asarray(a).shape)
    total = reduced(recorder, np.add, each(recorder, np.multiply, a, weights), axis)
    return each(recorder, np.divide, total, reduced(recorder, np.add, weights, axis))


@_rule("select")
def _select(
    recorder: Recorder, condlist: Sequence[Items], choicelist: Sequence[Items], default: Items = 0
) -> Items:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = each(recorder, where, condition, choice, default)
    return default


@_rule("clip")
def _clip(
    recorder: Recorder,
    a: Items,
    a_min: Items | None = None,
    a_max: Items | None = None,
    *,
    min: Items | None = None,
    max: Items | None = None,
) -> Items:
    for lower in (a_min, min):
        if lower is not None:
            a = each(recorder, np.maximum, a, lower)
    for upper in (a_max, max):
        if upper is not None:
            a = each(recorder, np.minimum, a, upper)
    return a


@_rule("round", "around")
def _round(recorder: Recorder, a: Items, decimals: int = 0) -> Items:
    if decimals >= 0 and type_of(recorder, a).kind != "f":
        return a
    up, down = (np.multiply, np.divide) if decimals >= 0 else (np.divide, np.multiply)
    scale = 10.0 ** abs(decimals)
    scaled = each(recorder, up, a, scale)
    rounded = each(recorder, np.rint, scaled)
    return each(recorder, down, rounded, scale)


@_rule("fix")
def _fix(recorder: Recorder, x: Items) -> Items:
    return each(recorder, np.trunc, x)


@_rule("nan_to_num")
def _nan_to_num(
    recorder: Recorder,
    x: Items,
    copy: bool = True,
    nan: float = 0.0,
    posinf: float | None = None,
    neginf: float | None = None,
) -> Items:
    huge = float(np.finfo(float).max)
    high = huge if posinf is None else posinf
    low = -huge if neginf is None else neginf
    infinite = each(recorder, where, each(recorder, np.greater, x, 0), high, low)
    other = each(recorder, where, each(recorder, np.isnan, x), nan, infinite)
    return each(recorder, where, each(recorder, np.isfinite, x), x, other)


@_rule("isclose")
def _isclose(
    recorder: Recorder, a: Items, b: Items, rtol: float = 1e-5, atol: float = 1e-8
) -> Items:
    def close(x: Term, y: Term) -> Term:
        gap = apply(np.absolute, apply(np.subtract, x, y))
        near = apply(np.less_equal, gap, atol + rtol * apply(np.absolute, y))
        return apply(where, apply(np.isfinite, y), near, apply(np.equal, x, y))

    return mapped(close, a, b)


@_rule("isin")
def _isin(recorder: Recorder, element: Items, test_elements: Items, invert: bool = False) -> Items:
    def among(term: Term) -> Term:
        tests = [recorder.step(np.equal, term, one) for one in as_objects(test_elements).flat]
        return folded(recorder, np.logical_or, [*tests, False])

    return each(recorder, np.not_equal, mapped(among, element), invert)


@_rule("searchsorted")
def _searchsorted(recorder: Recorder, a: Items, v: Items, side: str = "left") -> Items:
    if not is_recorded(a):
        return each(recorder, steps.SearchSorted(as_known(a), side), v)
    test = np.less if side == "left" else np.less_equal
    return mapped(lambda x: reduced(recorder, np.add, each(recorder, test, a, x)), v)


@_rule("digitize")
def _digitize(recorder: Recorder, x: Items, bins: Array, right: bool = False) -> Items:
    side = "left" if right else "right"
    is_decreasing = recorder.holds(apply(np.less, bins[-1], bins[0]))
    if is_decreasing:
        count = _searchsorted(recorder, bins[::-1], x, side)
        return each(recorder, np.subtract, len(bins), count)
    return _searchsorted(recorder, bins, x, side)


@_rule("take")
def _take(recorder: Recorder, a: Array, indices: Items, axis: int | None = None) -> Items:
    table = np.ravel(a) if axis is None else np.moveaxis(a, axis, 0)
    if table.ndim > 1:
        taken: Array = np.take(a, decided(recorder, indices, "indexes an array"), axis)
        return taken
    return mapped(lambda index: looked_up(recorder, table, [index]), indices)


@_rule("choose")
def _choose(recorder: Recorder, a: Items, choices: Array) -> Items:
    return mapped(lambda i, *options: looked_up(recorder, as_objects(options), [i]), a, *choices)


@_rule("interp")
def _interp(
    recorder: Recorder,
    x: Items,
    xp: Items,
    fp: Items,
    left: Term | None = None,
    right: Term | None = None,
) -> Items:
    """Linear interpolation, as a look-up of the segment's start, its value there and its slope."""
    xp = as_objects(xp)
    fp = as_objects(fp)
    if not is_recorded(fp) and not np.isfinite(as_known(fp)).all():
        recorder.abort("interpolates between values that are not finite")
    inner_slopes = mapped(functools.partial(apply, np.divide), np.diff(fp), np.diff(xp))
    # There is a level segment before the first knot, and another after the last.
    starts = as_objects([xp[0], *xp])
    values = as_objects([fp[0] if left is None else left, *fp])
    slopes = as_objects([0.0, *as_objects(inner_slopes), 0.0])

    def at(term: Term) -> Term:
        segment = [as_term(_searchsorted(recorder, xp, term, "right"))]
        start = as_term(looked_up(recorder, starts, segment))
        value = as_term(looked_up(recorder, values, segment))
        slope = as_term(looked_up(recorder, slopes, segment))
        line = apply(np.add, value, slope * apply(np.subtract, term, start))
        if right is None:
            return line
        return apply(where, apply(np.greater, term, xp[-1]), right, line)

    return mapped(at, x)


@_rule("polyval")
def _polyval(recorder: Recorder, p: Array, x: Items) -> Items:
    """Horner's rule."""
    value: Items = 0.0
    for coefficient in p:
        value = each(recorder, np.add, each(recorder, np.multiply, value, x), coefficient)
    return value


@_rule("einsum")
def _einsum(recorder: Recorder, subscripts: str, *operands: Items) -> object:
    return np.einsum(subscripts, *map(as_objects, operands))
