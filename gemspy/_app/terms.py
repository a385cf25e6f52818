"""Calls that can be both made and written down, so that a script cannot differ from its page.

``gp.Weibull(1.5, 8)`` on the term `gp` is a term. The names in it come from this package's source;
all else enters as a literal. Text is never turned back into code.
"""

import hashlib
import importlib
import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

from gemspy._basics.checks import plain
from gemspy._basics.fronts import unwrap

_LINE_WIDTH = 88
_SHORT_ITEM = 20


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
        one_line = indent + str(self)
        has_one_short_item = len(self.items) == 1 and len(str(self.items[0])) < _SHORT_ITEM
        if not self.items or has_one_short_item or len(one_line) <= _LINE_WIDTH:
            return one_line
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
        owner = self._inner
        code = replace(owner.code, tail=f"{owner.code.tail}.{name}")
        return Term(_combined(code, f".{name}", [owner], operator.attrgetter(name)))

    def __getitem__(self, item: object) -> "Term":
        container = self._inner
        index = node_of(item)
        code = replace(container.code, tail=f"{container.code.tail}[{index.code}]")
        return Term(_combined(code, "item", [container, index], operator.getitem))

    def __call__(self, *positional: object, **named: object) -> "Term":
        arguments = [node_of(value) for value in positional]
        items = [argument.code for argument in arguments]
        for name, value in named.items():
            argument = node_of(value)
            arguments.append(argument)
            items.append(argument.code.after(f"{name}="))

        def call(function: Callable[..., object], *values: object) -> object:
            keywords = dict(zip(named, values[len(positional) :], strict=True))
            return function(*values[: len(positional)], **keywords)

        code = Code(f"{self._inner.code}(", tuple(items), ")")
        return Term(_combined(code, f"call{list(named)}", [self._inner, *arguments], call))


def _combined(
    code: Code, operation: str, operands: list[Node], combine: Callable[..., object]
) -> Node:
    """The node whose value is what `combine` makes of the values of its operands."""
    operand_keys = ",".join(operand.key for operand in operands)
    return Node(
        code=code,
        key=f"{operation}({operand_keys})",
        compute=lambda: combine(*[operand.compute() for operand in operands]),
        imports=frozenset(line for operand in operands for line in operand.imports),
    )


def node_of(value: object) -> Node:
    """The node of a term, or of plain data that may hold terms."""
    if isinstance(value, Term):
        return unwrap(value)
    value = plain(value)
    if isinstance(value, dict):
        return _dict_node(value)
    if isinstance(value, list | tuple):
        return _sequence_node(value)
    text = literal(value)
    return Node(Code(text), text, lambda: value)


def _dict_node(given: dict[object, object]) -> Node:
    keys = [node_of(key) for key in given]
    entries = [node_of(entry) for entry in given.values()]
    items = [entry.code.after(f"{key.code}: ") for key, entry in zip(keys, entries, strict=True)]

    def make_dict(*values: object) -> dict[object, object]:
        return dict(zip(values[: len(keys)], values[len(keys) :], strict=True))

    return _combined(Code("{", tuple(items), "}"), "dict", keys + entries, make_dict)


def _sequence_node(given: list[object] | tuple[object, ...]) -> Node:
    entries = [node_of(entry) for entry in given]
    items = tuple(entry.code for entry in entries)
    if isinstance(given, list):
        return _combined(Code("[", items, "]"), "list", entries, lambda *values: list(values))
    code = Code(f"({items[0]},)") if len(items) == 1 else Code("(", items, ")")
    return _combined(code, "tuple", entries, lambda *values: values)


def literal(value: object) -> str:
    """Python for one number, text, truth value or None."""
    if value is not None and type(value) not in (bool, int, float, str):
        raise TypeError(f"A {type(value).__name__} has no literal.")
    if isinstance(value, float) and not math.isfinite(value):
        return f'float("{value}")'
    if isinstance(value, str) and not {'"', "'"} & set(value):
        return f'"{repr(value)[1:-1]}"'
    return repr(value)


def digest(text: str) -> str:
    """A short stand-in for a key, or for any long text."""
    return hashlib.sha256(text.encode("utf-8", "backslashreplace")).hexdigest()


def known(code: str, key: str, compute: Callable[[], object], imports: Iterable[str] = ()) -> Term:
    """A term whose value the app holds in another form than a script would, such as an upload."""
    return Term(Node(Code(code), key, compute, frozenset(imports)))


def _module(name: str, alias: str) -> Term:
    line = f"import {name}" if name == alias else f"import {name} as {alias}"
    return known(alias, name, partial(importlib.import_module, name), [line])


gp = _module("gemspy", "gp")
np = _module("numpy", "np")
pd = _module("pandas", "pd")
plt = _module("matplotlib.pyplot", "plt")
runpy = _module("runpy", "runpy")
stats = _module("scipy.stats", "stats")
