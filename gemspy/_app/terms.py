"""Calls that can be both made and written down, so that a script cannot differ from its page.

``gp.Weibull(1.5, 8)`` on the term `gp` is a term. The names in it come from this package's source;
all else enters as a literal. Text is never turned back into code.
"""

import importlib
import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

from gemspy._basics.checks import plain
from gemspy._basics.fronts import unwrap

_WIDTH = 88


@dataclass(frozen=True)
class Code:
    """Python text, with the items between its last brackets kept apart for line breaks."""

    head: str
    items: tuple["Code", ...] = ()
    tail: str = ""

    def __str__(self) -> str:
        return self.head + ", ".join(map(str, self.items)) + self.tail

    def after(self, text: str) -> "Code":
        """The same, with some text in front."""
        return replace(self, head=text + self.head)

    def wrapped(self, indent: str = "") -> str:
        """On one line if it fits, and otherwise with a line for each item."""
        if (
            not self.items
            or (len(self.items) == 1 and len(str(self.items[0])) < 20)
            or len(indent + str(self)) <= _WIDTH
        ):
            return indent + str(self)
        inner = "".join(f"{item.wrapped(indent + '    ')},\n" for item in self.items)
        return f"{indent}{self.head}\n{inner}{indent}{self.tail}"


@dataclass(frozen=True)
class Node:
    """What lies behind a term. Two with one `key` have one value."""

    code: Code
    key: str
    compute: Callable[[], object]
    imports: frozenset[str] = frozenset()


class Term:
    """Stands for a value. Its attributes, items and calls are terms too."""

    __iter__ = None

    def __init__(self, node: Node) -> None:
        self._inner = node

    def __getattr__(self, name: str) -> "Term":
        if name.startswith("_"):
            raise AttributeError(name)
        own = self._inner
        code = replace(own.code, tail=f"{own.code.tail}.{name}")
        compute = lambda: getattr(own.compute(), name)  # noqa: E731
        return Term(Node(code, f"{own.key}.{name}", compute, own.imports))

    def __getitem__(self, item: object) -> "Term":
        own, index = self._inner, node_of(item)
        code = replace(own.code, tail=f"{own.code.tail}[{index.code}]")

        def look_up(values: list[object]) -> object:
            return operator.methodcaller("__getitem__", values[1])(values[0])

        return Term(_joined(code, "item", [own, index], look_up))

    def __call__(self, *arguments: object, **named: object) -> "Term":
        given = [node_of(one) for one in (*arguments, *named.values())]
        labels = [""] * len(arguments) + [f"{name}=" for name in named]
        items = tuple(one.code.after(label) for one, label in zip(given, labels, strict=True))

        def call(values: list[object]) -> object:
            function, count = values[0], len(arguments) + 1
            assert callable(function)
            return function(*values[1:count], **dict(zip(named, values[count:], strict=True)))

        code = Code(f"{self._inner.code}(", items, ")")
        return Term(_joined(code, f"call{labels}", [self._inner, *given], call))


def _joined(
    code: Code, kind: str, parts: list[Node], combine: Callable[[list[object]], object]
) -> Node:
    return Node(
        code,
        f"{kind}({','.join(part.key for part in parts)})",
        lambda: combine([part.compute() for part in parts]),
        frozenset().union(*(part.imports for part in parts)),
    )


def node_of(value: object) -> Node:
    """The node of a term, or of plain data that may hold terms."""
    if isinstance(value, Term):
        return unwrap(value)
    value = plain(value)
    if isinstance(value, dict):
        keys, entries = [*map(node_of, value)], [*map(node_of, value.values())]
        items = tuple(v.code.after(f"{k.code}: ") for k, v in zip(keys, entries, strict=True))
        pair = lambda all: dict(zip(all[: len(keys)], all[len(keys) :], strict=True))  # noqa: E731
        return _joined(Code("{", items, "}"), "dict", keys + entries, pair)
    if isinstance(value, list | tuple):
        parts = [*map(node_of, value)]
        codes = tuple(part.code for part in parts)
        if isinstance(value, list):
            return _joined(Code("[", codes, "]"), "list", parts, list)
        code = Code(f"({codes[0]},)") if len(codes) == 1 else Code("(", codes, ")")
        return _joined(code, "tuple", parts, tuple)
    text = literal(value)
    return Node(Code(text), text, lambda: value)


def literal(value: object) -> str:
    """Python for one number, text, truth value or None."""
    if value is not None and type(value) not in (bool, int, float, str):
        raise TypeError(f"A {type(value).__name__} has no literal.")
    if isinstance(value, float) and not math.isfinite(value):
        return f'float("{value}")'
    if isinstance(value, str) and not {'"', "'"} & set(value):
        return f'"{repr(value)[1:-1]}"'
    return repr(value)


def known(code: str, key: str, compute: Callable[[], object], imports: Iterable[str] = ()) -> Term:
    """A term whose value the app holds in another form than a script would, such as an upload."""
    return Term(Node(Code(code), key, compute, frozenset(imports)))


def _module(name: str, alias: str) -> Term:
    line = f"import {name}" if name == alias else f"import {name} as {alias}"
    return known(alias, name, partial(importlib.import_module, name), [line])


gp, np, pd = _module("gemspy", "gp"), _module("numpy", "np"), _module("pandas", "pd")
plt, runpy = _module("matplotlib.pyplot", "plt"), _module("runpy", "runpy")
stats = _module("scipy.stats", "stats")
