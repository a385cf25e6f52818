"""NumPy's functions on one person's small arrays, whose items may be recorded terms.

Such an array has the object type, so NumPy itself shapes, slices and stacks it. Only what looks at
the items' values has a rule here.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NoReturn, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from gemspy._basics.arrays import Array, Value
from gemspy._expressions import operations as steps
from gemspy._expressions.nodes import Node, Term, apply
from gemspy._expressions.operations import Operation, where
from gemspy._functions.recorder import MIXES_PEOPLE, Intercepted, Recorder

#: A term, or an array of terms.
Items: TypeAlias = Term | Array
Axes: TypeAlias = int | Sequence[int] | None
Dtype: TypeAlias = DTypeLike | None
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


def is_recorded(items: Items) -> bool:
    """Whether any item differs between people or times."""
    if isinstance(items, np.ndarray):
        return items.dtype == object and any(type(item) is Node for item in items.flat)
    return type(items) is Node


def as_objects(items: Items | Sequence[Items]) -> Array:
    """Items as an array of the object type."""
    return np.asarray(items, dtype=object)


def as_term(items: Items) -> Term:
    """Items of which there is only one."""
    return items.item() if isinstance(items, np.ndarray) else items


def as_known(items: Items) -> Intercepted:
    """Items that are all known, in the type that NumPy would give them."""
    if isinstance(items, np.ndarray) and items.dtype == object:
        return np.array(items.tolist()).reshape(items.shape)
    return items


def each(recorder: Recorder, operation: Operation, *given: Items) -> Items:
    """A step on every item."""
    return mapped(functools.partial(recorder.step, operation), *given)


def mapped(function: Callable[..., Items], *given: Items) -> Items:
    """A function of terms, on every item."""
    if not any(isinstance(items, np.ndarray) for items in given):
        return function(*given)
    arrays = np.broadcast_arrays(*map(as_objects, given))
    result = np.empty(arrays[0].shape, object)
    result.ravel()[:] = [function(*terms) for terms in zip(*(a.flat for a in arrays), strict=True)]
    return result[()]


def decided(recorder: Recorder, items: Items, use: str) -> Intercepted:
    """The plain values of items, with a path for each combination."""
    if not is_recorded(items):
        return as_known(items)
    return as_known(mapped(lambda term: recorder.value_of(term, use), items))


def cast(recorder: Recorder, items: Items, dtype: Dtype) -> Items:
    """``astype``."""
    if dtype is None or (kind := np.dtype(dtype).kind) == "O":
        return items
    if any(recorder.sample(term).dtype.kind in "OU" for term in as_objects(items).flat):
        recorder.abort("converts text")
    if kind in "bif" and (kind == "b" or np.dtype(dtype).itemsize == 8):
        to = {"b": steps.to_truth, "i": steps.to_whole, "f": steps.to_real}[kind]
        return each(recorder, to, items)
    if kind in "iu":
        return each(recorder, _Narrowed(dtype), each(recorder, steps.to_whole, items))
    if kind == "f" and not any(map(recorder.runs_with_time, as_objects(items).flat)):
        return each(recorder, _Narrowed(dtype), items)
    return np.asarray(decided(recorder, items, f"converts to {np.dtype(dtype)}")).astype(dtype)[()]


class _Narrowed:
    def __init__(self, dtype: DTypeLike) -> None:
        self.dtype = dtype

    def __call__(self, value: Value) -> Value:
        return np.asarray(value).astype(self.dtype)


def as_index(recorder: Recorder, term: Term, length: int) -> Term:
    """A valid position. Those for whom it is not one take another path, and raise there."""
    if recorder.sample(term).dtype.kind not in "iubf":
        raise IndexError("an index must be a whole number")
    whole = apply(steps.to_whole, term)
    if recorder.sample(term).dtype.kind == "f" and not recorder.holds(apply(np.equal, whole, term)):
        raise IndexError("an index must be a whole number")
    if not recorder.decide(apply(steps.is_valid_index, whole, length)):
        raise IndexError("index out of range")
    return whole


def looked_up(recorder: Recorder, table: Array, indices: Sequence[Term]) -> Items:
    """The part of an array at a recorded index for each of its first axes."""
    shape = table.shape[: len(indices)]
    whole = [as_index(recorder, i, length) for i, length in zip(indices, shape, strict=True)]
    rest = np.empty(table.shape[len(indices) :], object)
    if is_recorded(table):
        flat = sum(
            apply(np.remainder, i, shape[k]) * int(np.prod(shape[k + 1 :]))
            for k, i in enumerate(whole)
        )
        for at in np.ndindex(rest.shape):
            rest[at] = apply(steps.choose, flat, *table[(..., *at)].flat)
    else:
        entry = steps.TableLookup(as_known(table))
        for at in np.ndindex(rest.shape):
            rest[at] = apply(entry, *whole, *at)
    return rest[()]


def folded(recorder: Recorder, operation: Operation, terms: Sequence[Term]) -> Term:
    """A step between all terms. The known ones are taken together, as most of a history is 0."""
    nodes: list[Term] = [term for term in terms if type(term) is Node]
    known: list[Term] = [term for term in terms if type(term) is not Node]
    if known:
        counted = known if operation in (np.add, np.multiply) else dict.fromkeys(known)
        nodes.append(functools.reduce(functools.partial(apply, operation), counted))
    return functools.reduce(functools.partial(recorder.step, operation), nodes)


def reduced(
    recorder: Recorder, operation: np.ufunc, a: Items, axis: Axes = None, keepdims: bool = False
) -> Items:
    """A reduction."""
    array = as_objects(a)
    if not array.ndim and operation not in steps.LOGICAL:
        recorder.warnings.add(MIXES_PEOPLE)
    axes = tuple(range(array.ndim)) if axis is None else tuple(np.atleast_1d(axis).tolist())
    moved = np.moveaxis(array, axes, range(array.ndim - len(axes), array.ndim))
    result = np.empty(moved.shape[: array.ndim - len(axes)], object)
    first = [] if operation in (np.maximum, np.minimum) else [operation.identity]
    for at in np.ndindex(result.shape):
        result[at] = folded(recorder, operation, [*moved[(*at, ...)].flat, *first])
    return np.expand_dims(result, axes) if keepdims else result[()]


def _rule(*names: str) -> Callable[[_Rule], _Rule]:
    def register(rule: _Rule) -> _Rule:
        RULES.update(dict.fromkeys(names, rule))
        return rule

    return register


def _reduction(operation: np.ufunc) -> Rule:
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
    def rule(recorder: Recorder, *given: Items, **options: object) -> object:
        if name.startswith("cum") and not np.asarray(given[0]).ndim:
            recorder.warnings.add(MIXES_PEOPLE)
        if name == "diff" and type_of(recorder, given[0]).kind == "b":
            recorder.abort("takes differences of truth values")
        arrays = 1 if name in ("cumprod", "cumsum", "diff", "trace") else 2
        return getattr(np, name)(*map(as_objects, given[:arrays]), *given[arrays:], **options)

    return rule


def _ordering(name: str) -> Rule:
    def rule(recorder: Recorder, a: Items, axis: int | None = None) -> Items:
        if not np.asarray(a).ndim:
            recorder.warnings.add(MIXES_PEOPLE)
        if np.asarray(a).ndim < 2 or (axis is None and name in ("argmin", "argmax")):
            return in_order(recorder, as_objects(a).ravel())
        axis = -1 if axis is None else axis
        return np.apply_along_axis(functools.partial(in_order, recorder), axis, as_objects(a))

    def in_order(recorder: Recorder, terms: Array) -> Items:
        if any(recorder.holds(apply(np.not_equal, term, term)) for term in terms):
            recorder.abort("sorts values that hold NaN")

        def compare(i: int, j: int) -> int:
            return -1 if recorder.holds(apply(np.less, terms[i], terms[j])) else 1

        key, places = functools.cmp_to_key(compare), range(len(terms))
        if name in ("argmin", "argmax"):
            best = 0
            for k in places[1:]:
                best = (
                    k if (compare(k, best) if name == "argmin" else compare(best, k)) < 0 else best
                )
            return best
        order = np.array(sorted(places, key=key))
        return terms[order] if name == "sort" else order

    return rule


def _summary(name: str) -> Rule:
    def rule(recorder: Recorder, a: Items, *given: object, **options: object) -> NoReturn:
        if np.asarray(a).size == 1:
            recorder.warnings.add(MIXES_PEOPLE)
        recorder.abort(f"passes a value to np.{name}")

    return rule


def _filled(value: float) -> Rule:
    def rule(recorder: Recorder, a: Items, dtype: Dtype = None) -> Items:
        return _full_like(recorder, a, value, dtype)

    return rule


for _names, _operation in {
    "sum": np.add,
    "prod": np.multiply,
    "max amax": np.maximum,
    "min amin": np.minimum,
    "any": np.logical_or,
    "all": np.logical_and,
}.items():
    RULES |= dict.fromkeys(_names.split(), _reduction(_operation))
RULES |= {name: _arithmetic(name) for name in _ARITHMETIC}
RULES |= {name: _ordering(name) for name in ("argmin", "argmax", "sort", "argsort")}
RULES |= {
    name: _summary(name.removeprefix("nan"))
    for base in ("std", "var", "median", "quantile", "percentile")
    for name in (base, f"nan{base}")
}
RULES |= {name: _summary(name) for name in ("ptp", "nanmean", "nanmax", "nanmin", "unique")}
RULES |= {"zeros_like": _filled(0), "empty_like": _filled(0), "ones_like": _filled(1)}


def type_of(recorder: Recorder, items: Items) -> np.dtype:
    """The type that NumPy would give an array of the witness's values."""
    terms = as_objects(items).ravel()
    return np.concatenate([recorder.sample(term) for term in terms] or [np.empty(0)]).dtype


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
    for operation, limits in ((np.maximum, (a_min, min)), (np.minimum, (a_max, max))):
        for limit in (limit for limit in limits if limit is not None):
            a = each(recorder, operation, a, limit)
    return a


@_rule("round", "around")
def _round(recorder: Recorder, a: Items, decimals: int = 0) -> Items:
    if decimals >= 0 and type_of(recorder, a).kind != "f":
        return a
    up, down = (np.multiply, np.divide) if decimals >= 0 else (np.divide, np.multiply)
    scale = 10.0 ** abs(decimals)
    return each(recorder, down, each(recorder, np.rint, each(recorder, up, a, scale)), scale)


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
    high, low = huge if posinf is None else posinf, -huge if neginf is None else neginf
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
    if recorder.holds(apply(np.less, bins[-1], bins[0])):
        count = _searchsorted(recorder, bins[::-1], x, "left" if right else "right")
        return each(recorder, np.subtract, len(bins), count)
    return _searchsorted(recorder, bins, x, "left" if right else "right")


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
    xp, fp = as_objects(xp), as_objects(fp)
    if not is_recorded(fp) and not np.isfinite(as_known(fp)).all():
        recorder.abort("interpolates between values that are not finite")
    slopes = as_objects(mapped(functools.partial(apply, np.divide), np.diff(fp), np.diff(xp)))
    first, last = fp[0] if left is None else left, fp[-1] if right is None else right
    tables = [
        as_objects(column)
        for column in ([xp[0], *xp], [first, *fp[:-1], fp[-1]], [0.0, *slopes, 0.0])
    ]

    def at(term: Term) -> Term:
        place = as_term(_searchsorted(recorder, xp, term, "right"))
        origin, value, slope = (as_term(looked_up(recorder, table, [place])) for table in tables)
        line = apply(np.add, value, slope * apply(np.subtract, term, origin))
        return line if right is None else apply(where, apply(np.greater, term, xp[-1]), last, line)

    return mapped(at, x)


@_rule("polyval")
def _polyval(recorder: Recorder, p: Array, x: Items) -> Items:
    value: Items = 0.0
    for coefficient in p:
        value = each(recorder, np.add, each(recorder, np.multiply, value, x), coefficient)
    return value


@_rule("einsum")
def _einsum(recorder: Recorder, subscripts: str, *operands: Items) -> object:
    return np.einsum(subscripts, *map(as_objects, operands))
