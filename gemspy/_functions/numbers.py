"""The values that a function receives when it is called for one person.

They are Python's and NumPy's own but for truth values, on which the two differ: ``+`` counts them,
as in Python and R, and ``~`` negates them, as in NumPy. Code written for either then works.
"""

import operator
from collections.abc import Callable

import numpy as np

from gemspy._basics.arrays import read_only
from gemspy._expressions.operations import COMPARISONS, with_python_semantics
from gemspy._functions.recorder import Intercepted


def _bare(value: object) -> Intercepted:
    if isinstance(value, Numbers):
        return value.view(np.ndarray)
    return float(value) if type(value) is Real else int(value) if type(value) is Whole else value


def _ufunc(
    _: object, ufunc: np.ufunc, method: str, *given: Intercepted, **options: Intercepted
) -> Intercepted:
    lenient = any(type(value) is Vector for value in given)
    bare, out = map(_bare, given), options.get("out", (None,))[0]
    options = {name: _bare(value) for name, value in options.items()}
    if out is TRUE or out is FALSE:
        del options["out"]
    elif out is not None:
        getattr(ufunc, method)(*bare, **options | {"out": tuple(map(_bare, options["out"]))})
        return out
    plain = method == "__call__" and not options and ufunc not in COMPARISONS
    result = lifted(
        with_python_semantics(ufunc)(*bare) if plain else getattr(ufunc, method)(*bare, **options)
    )
    return result.view(Vector) if lenient and type(result) is Numbers and result.ndim else result


class Numbers(np.ndarray):
    """An array, or a single truth value. One of a single item also serves as a number."""

    __array_ufunc__ = _ufunc

    def __getitem__(self, key: Intercepted) -> Intercepted:
        return lifted(self.view(np.ndarray)[key])

    def __hash__(self) -> int:  # type: ignore[override]
        if self.ndim:
            raise TypeError("an array cannot be a key")
        return hash(self.item())

    def __float__(self) -> float:
        return float(self.item())

    def __int__(self) -> int:
        return int(self.item())

    def __index__(self) -> int:
        if self.ndim:
            raise TypeError("an array cannot be used as an index")
        return operator.index(self.item())

    def __repr__(self) -> str:
        return repr(self.view(np.ndarray) if self.ndim else self.item())


class Vector(Numbers):
    """A vector parameter, which truth values and whole floats can index: ``rate[bl["smoker"]]``."""

    def __getitem__(self, key: Intercepted) -> Intercepted:
        keys = key if isinstance(key, tuple) else (key,)
        found = super().__getitem__(tuple(map(self._as_index, keys)))
        return found.view(Vector) if np.ndim(found) else found

    def _as_index(self, key: object) -> object:
        if type(key) is Vector or not isinstance(key, np.ndarray | np.generic | float | bool):
            return key
        given = np.asarray(key)
        if given.dtype.kind == "b" and given.size > 1:
            return given
        if not np.array_equal(whole := given.astype(np.intp), given):
            raise IndexError("an index must be a whole number")
        return whole[()]


TRUE, FALSE = (read_only(np.array(truth).view(Numbers)) for truth in (True, False))


class _Number:
    __slots__ = ()
    __array_ufunc__ = _ufunc

    def __getattr__(self, name: str) -> object:
        if name.startswith("_"):
            raise AttributeError(name)
        found = getattr(np.asarray(_bare(self))[()], name)
        return (lambda *a, **k: lifted(found(*a, **k))) if callable(found) else found


class Real(_Number, float):
    """A float."""

    __slots__ = ()


class Whole(_Number, int):
    """An int."""

    __slots__ = ()


_LIFTED: dict[type, Callable[[Intercepted], object]] = {
    **dict.fromkeys([float, np.float64], Real),
    **dict.fromkeys([int, np.int64], Whole),
    **dict.fromkeys([bool, np.bool_], lambda truth: TRUE if truth else FALSE),
    np.ndarray: lambda array: array.view(Numbers) if array.ndim else lifted(array[()]),
}


def lifted(value: object) -> Intercepted:
    """A value of Python's or NumPy's as one of these."""
    lift = _LIFTED.get(type(value))
    return value if lift is None else lift(value)


def _operator(base: type, name: str) -> Callable[..., object]:
    own, real = getattr(base, name), getattr(float, name, None)

    def method(self: float, *others: object) -> object:
        result = own(self, *others)
        if result is NotImplemented and real is not None and isinstance(others[0], float):
            result = real(float(self), *others)
        lift = _LIFTED.get(type(result))
        return result if lift is None else lift(result)

    return method


for _kind, _base in ((Real, float), (Whole, int)):
    for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow"):
        for _method in (f"__{_name}__", f"__r{_name}__"):
            setattr(_kind, _method, _operator(_base, _method))
    for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "abs"):
        setattr(_kind, f"__{_name}__", _operator(_base, f"__{_name}__"))
    _kind.__hash__ = _base.__hash__  # type: ignore[method-assign]
