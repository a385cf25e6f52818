"""Refusing an argument whose kind of value a public function does not handle.

A function's type annotations say which kinds it handles. They are read coarsely: a list of anything
is a list, and a NumPy array or a range is one too. What is in the list, the function checks itself.
So it does an argument annotated with `SelfChecked`, for which it has better advice to give.
"""

import builtins
import functools
import inspect
import numbers
import os
import sys
import types
import typing
from collections import abc
from collections.abc import Callable, Iterator, Mapping
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gemspy._basics.checks import GemspyError


class Kind(Enum):
    """A kind of value, with the words that messages use for it."""

    TRUTH = "True or False"
    NUMBER = "a number"
    TEXT = "text"
    PATH = "a path"
    LIST = "a list"
    SET = "a set"
    DICT = "a dict"
    TABLE = "a table"
    FUNCTION = "a function"
    NONE = "None"
    OBJECT = "an object"


#: An open file is an iterator too, so the usual ones are named.
_ITERATORS = (abc.MappingView, abc.Generator, map, zip, filter)
#: The kind of each class of values. The first that fits counts.
_KINDS: dict[Kind, type | tuple[type, ...]] = {
    Kind.NONE: types.NoneType,
    Kind.TRUTH: (bool, np.bool_),
    Kind.NUMBER: numbers.Number,
    Kind.TEXT: str,
    Kind.PATH: os.PathLike,
    Kind.TABLE: pd.DataFrame,
    Kind.DICT: abc.Mapping,
    Kind.LIST: (abc.Sequence, np.ndarray, pd.Series, pd.Index, *_ITERATORS),
    Kind.SET: abc.Set,
    Kind.FUNCTION: (types.FunctionType, types.BuiltinFunctionType, functools.partial),
}
#: The kinds that the abstract classes of annotations stand for.
_ABSTRACT_KINDS: dict[object, set[Kind]] = {
    abc.Iterable: {Kind.LIST, Kind.SET},
    abc.Callable: {Kind.FUNCTION},
    abc.Hashable: {Kind.TEXT, Kind.NUMBER, Kind.TRUTH, Kind.LIST, Kind.OBJECT},
}
#: A list or a table may serve for any of these, as a Series does for a dict.
_CONTAINERS = frozenset({Kind.LIST, Kind.DICT, Kind.TABLE})


class _Expected(NamedTuple):
    """What an argument's annotation admits."""

    kinds: frozenset[Kind]
    classes: tuple[type, ...]

    def admits(self, value: object) -> bool:
        """Whether a value is of one of the kinds or classes."""
        if Kind.FUNCTION in self.kinds and callable(value):
            return True
        return kind_of(value) in self.kinds or isinstance(value, self.classes)

    def rules_out(self, value: object) -> bool:
        """Whether a value that is not admitted could be silently misread.

        Python would take any text as true, loop over the keys of a dict, or use the first of
        several numbers. Other values may serve as they are, as a list of one number does for it.
        """
        kind = kind_of(value)
        is_flag = self.kinds <= {Kind.TRUTH, Kind.NONE} and not self.classes
        if is_flag:
            return value is not None and not (kind is Kind.NUMBER and value in (0, 1))
        takes_names = Kind.SET in self.kinds or self.kinds <= {Kind.TEXT, Kind.LIST, Kind.NONE}
        if kind is Kind.TABLE and takes_names and Kind.TEXT in self.kinds:
            return True  # A loop would give its headers.
        if kind in (Kind.LIST, Kind.TABLE):
            return self.kinds.isdisjoint(_CONTAINERS) and not _has_one_item(value)
        if kind is Kind.OBJECT:
            return self.kinds <= {Kind.TEXT, Kind.NONE} and not self.classes
        return kind in (Kind.DICT, Kind.SET, Kind.FUNCTION)

    def words(self) -> str:
        """The kinds and classes, for a message."""
        shown = [kind.value for kind in Kind if kind in self.kinds - {Kind.OBJECT}]
        shown[:0] = [f"an instance of {one.__name__}" for one in self.classes]
        *others, last = shown
        return f"{', '.join(others)} or {last}" if others else last


class Mismatch(NamedTuple):
    """An argument whose value its annotation does not admit."""

    name: str
    value: object
    expected: _Expected

    @property
    def is_certain(self) -> bool:
        """Whether the call must not even be tried."""
        return self.expected.rules_out(self.value)

    def error(self, function: str) -> GemspyError:
        """The error that says so."""
        return GemspyError(
            f"{self.name} must be {self.expected.words()} in {function}; got "
            f"{kind_of(self.value).value}: {self.value!r:.60}."
        )


def kind_of(value: object) -> Kind:
    """The kind of a value."""
    cls: type = value.__class__
    return _kind_of_class(cls)


def mismatches(
    function: Callable[..., Any], arguments: tuple[object, ...], keywords: Mapping[str, object]
) -> Iterator[Mismatch]:
    """The arguments of a call that the function's annotations do not admit."""
    positional_names, expectations = _expectations(function)
    for name, value in (*zip(positional_names, arguments, strict=False), *keywords.items()):
        expected = expectations.get(name)
        if expected is not None and not expected.admits(value):
            yield Mismatch(name, value, expected)


def _has_one_item(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.size == 1
    return kind_of(value) is Kind.LIST and isinstance(value, abc.Sized) and len(value) == 1


@functools.lru_cache(maxsize=1024)
def _kind_of_class(cls: type) -> Kind:
    if cls.__module__.partition(".")[0] in ("polars", "pyarrow"):
        return Kind.TABLE if hasattr(cls, "columns") else Kind.LIST
    return next((kind for kind, bases in _KINDS.items() if issubclass(cls, bases)), Kind.OBJECT)


@functools.cache
def _expectations(function: Callable[..., Any]) -> tuple[list[str], dict[str, _Expected]]:
    """The names of a function's positional arguments, and what each checkable argument admits."""
    parameters = inspect.signature(function).parameters.values()
    positional_names = [one.name for one in parameters if one.kind is one.POSITIONAL_OR_KEYWORD]
    module = sys.modules[function.__module__]
    expectations = {}
    for one in parameters:
        if one.name != "self" and one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY):
            expected = _expected(_alternatives(one.annotation, module))
            if expected is not None:
                expectations[one.name] = expected
    return positional_names, expectations


class _NotImported(type):
    """Stands for a class that only the type checker imports. Any object may be one of it."""

    def __instancecheck__(cls, value: object) -> bool:
        return kind_of(value) is Kind.OBJECT


class _Names(dict[str, object]):
    """The names that an annotation may use."""

    def __missing__(self, name: str) -> object:
        return sys.modules.get(name) or _NotImported(name, (), {})


def _alternatives(annotation: object, module: types.ModuleType) -> list[object]:
    """The members of a union, without the types of their contents."""
    if isinstance(annotation, typing.ForwardRef):
        annotation = annotation.__forward_arg__
    if isinstance(annotation, str):
        # This is the text of our own source, and never a user's.
        names = _Names(vars(builtins) | vars(abc) | vars(module))
        return _alternatives(eval(annotation, {}, names), module)
    origin = typing.get_origin(annotation)
    if origin is typing.Annotated:
        return [object]
    if origin in (typing.Union, types.UnionType):
        return [one for part in typing.get_args(annotation) for one in _alternatives(part, module)]
    return [origin or (types.NoneType if annotation is None else annotation)]


def _kinds_of_protocol(protocol: type) -> set[Kind]:
    """The kinds of values that may have a protocol's methods."""
    if hasattr(protocol, "items"):
        return {Kind.DICT}
    return {Kind.OBJECT, Kind.FUNCTION} if "__call__" in vars(protocol) else {Kind.OBJECT}


def _expected(alternatives: list[object]) -> _Expected | None:
    """What some classes admit together, or None if that is anything."""
    kinds: set[Kind] = set()
    classes = []
    for one in alternatives:
        if one in (object, Any, inspect.Parameter.empty) or not isinstance(one, type):
            return None
        if one in _ABSTRACT_KINDS:
            kinds |= _ABSTRACT_KINDS[one]
        elif getattr(one, "_is_protocol", False):
            kinds |= _kinds_of_protocol(one)
        elif one.__module__.startswith("gemspy") or _kind_of_class(one) is Kind.OBJECT:
            classes.append(one)
        else:
            kinds.add(_kind_of_class(one))
    if Kind.TABLE in kinds and Kind.LIST not in kinds:
        kinds.add(Kind.DICT)  # Of columns.
    return _Expected(frozenset(kinds), tuple(dict.fromkeys(classes)))
