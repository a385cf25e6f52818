"""Numbers for plain calls of a function that was written for NumPy's arrays.

They are Python's and NumPy's own but for truth values, on which the two differ: ``+`` counts them,
as in Python and R, and ``~`` negates them, as in NumPy. Code written for either then works. To
*lift* a value is to make it one of these, and every result of a step on them is lifted again.
"""

import operator
from collections.abc import Callable

import numpy as np

from gemspy._basics.arrays import Array, read_only
from gemspy._expressions.operations import COMPARISONS, with_python_semantics
from gemspy._functions.recorder import Intercepted


def _bare(value: object) -> Intercepted:
    """The inverse of `lifted`."""
    if isinstance(value, Numbers):
        return value.view(np.ndarray)
    if type(value) is Real:
        return float(value)
    if type(value) is Whole:
        return int(value)
    return value


def _ufunc(
    _: object, ufunc: np.ufunc, method: str, *given: Intercepted, **options: Intercepted
) -> Intercepted:
    """The ``__array_ufunc__`` of these values: a ufunc on bare ones, with its result lifted."""
    arguments = [_bare(value) for value in given]
    options = {name: _bare(value) for name, value in options.items()}
    out = options.get("out", (None,))[0]
    if out is TRUE or out is FALSE:
        # Like Python's, these are not changed by ``|=`` and the like.
        del options["out"]
    elif out is not None:
        options["out"] = tuple(map(_bare, options["out"]))
        getattr(ufunc, method)(*arguments, **options)
        return out
    if method == "__call__" and not options and ufunc not in COMPARISONS:
        result = lifted(with_python_semantics(ufunc)(*arguments))
    else:
        result = lifted(getattr(ufunc, method)(*arguments, **options))
    if type(result) is Numbers and result.ndim and Vector in map(type, given):
        return result.view(Vector)
    return result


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
        """A truth value or a whole float as a position. A mask stays as it is."""
        if type(key) is Vector or not isinstance(key, np.ndarray | np.generic | float | bool):
            return key
        given = np.asarray(key)
        if given.dtype.kind == "b" and given.size > 1:
            return given
        whole = given.astype(np.intp)
        if not np.array_equal(whole, given):
            raise IndexError("an index must be a whole number")
        return whole[()]


TRUE = read_only(np.array(True).view(Numbers))
FALSE = read_only(np.array(False).view(Numbers))


class _Number:
    """Gives a number of Python's the attributes of NumPy's, such as ``astype``."""

    __slots__ = ()
    __array_ufunc__ = _ufunc

    def __getattr__(self, name: str) -> object:
        if name.startswith("_"):
            raise AttributeError(name)
        found = getattr(np.asarray(_bare(self))[()], name)
        if callable(found):
            return lambda *given, **named: lifted(found(*given, **named))
        return found


class Real(_Number, float):
    """A float."""

    __slots__ = ()


class Whole(_Number, int):
    """An int."""

    __slots__ = ()


def _lifted_truth(truth: bool) -> object:
    return TRUE if truth else FALSE


def _lifted_array(array: Array) -> object:
    return array.view(Numbers) if array.ndim else lifted(array[()])


_LIFTED: dict[type, Callable[[Intercepted], object]] = {
    float: Real,
    np.float64: Real,
    int: Whole,
    np.int64: Whole,
    bool: _lifted_truth,
    np.bool_: _lifted_truth,
    np.ndarray: _lifted_array,
}


def lifted(value: object) -> Intercepted:
    """A value of Python's or NumPy's as one of these."""
    lift = _LIFTED.get(type(value))
    return value if lift is None else lift(value)


def _lifting_operator(base: type, name: str) -> Callable[..., object]:
    """A special method of ``int`` or ``float``, with its result lifted."""
    of_base = getattr(base, name)
    of_float = getattr(float, name)

    def method(self: float, *others: object) -> object:
        result = of_base(self, *others)
        # An int leaves a float to that float's own method, which would not lift the result.
        if result is NotImplemented and isinstance(others[0], float):
            result = of_float(float(self), *others)
        lift = _LIFTED.get(type(result))
        return result if lift is None else lift(result)

    return method


_OPERATORS = (
    "add sub mul truediv floordiv mod pow radd rsub rmul rtruediv rfloordiv rmod rpow "
    "lt le gt ge eq ne neg abs"
).split()

for _kind, _base in ((Real, float), (Whole, int)):
    for _name in _OPERATORS:
        setattr(_kind, f"__{_name}__", _lifting_operator(_base, f"__{_name}__"))
    _kind.__hash__ = _base.__hash__  # type: ignore[method-assign]
