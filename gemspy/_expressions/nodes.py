"""The expression graph that records what a function computes for one person.

A `Node` is an operation with its arguments, and stands for one value for each person. Equal
operations on equal arguments are one node, so a common subexpression is computed once.
"""

from collections.abc import Container, Hashable, Iterable
from typing import NoReturn, Protocol, TypeAlias, final

import numpy as np

from gemspy._basics.arrays import Value
from gemspy._expressions.operations import Operation, with_python_semantics

#: A node's *level* says what its value changes with. At PERSON it is constant in time. At PIECE it
#: is constant between two switches of the function, and at TIME it changes continuously.
PERSON, PIECE, TIME = range(3)


class Contextual:
    """An operation that needs to know its people: it is given their batch before its arguments."""

    __call__: Operation


class _HasSubset(Protocol):
    """A batch of people, as far as this layer needs to know it."""

    @property
    def subset(self) -> object: ...


class Read(Contextual):
    """An input of the graph, such as a covariate: ``function(subset, *settings, *values)``."""

    def __init__(self, function: Operation, *settings: Hashable) -> None:
        self.function = function
        self.settings = settings

    def __call__(self, batch: _HasSubset, *values: Value) -> Value:
        """The input's value for the people of a batch."""
        return self.function(batch.subset, *self.settings, *values)


@final
class Node:
    """An operation on some arguments. Make it with `apply`, so that equal ones are one node."""

    __slots__ = ("arguments", "compute", "depth", "from_history", "level", "operation", "users")

    def __init__(
        self, operation: Operation, arguments: tuple["Term", ...] = (), level: int = PERSON
    ) -> None:
        self.operation = operation
        self.arguments = arguments
        self.level = level
        #: The length of the longest path to an input.
        self.depth = 0
        #: The function that carries out the operation on arrays.
        self.compute = _implementation(operation)
        #: Whether its value depends on the time of a past move.
        self.from_history = False
        #: The nodes that have this one as an argument, by their operations and arguments.
        self.users: dict[Hashable, Node] = {}

    def __bool__(self) -> NoReturn:
        raise TypeError("a recorded value has no truth of its own")

    def __add__(self, other: "Term") -> "Term":
        return apply(np.add, self, other)

    def __radd__(self, other: "Term") -> "Term":
        return apply(np.add, other, self)

    def __sub__(self, other: "Term") -> "Term":
        return apply(np.subtract, self, other)

    def __rsub__(self, other: "Term") -> "Term":
        return apply(np.subtract, other, self)

    def __mul__(self, other: "Term") -> "Term":
        return apply(np.multiply, self, other)

    def __rmul__(self, other: "Term") -> "Term":
        return apply(np.multiply, other, self)

    def __truediv__(self, other: "Term") -> "Term":
        return apply(np.divide, self, other)

    def __rtruediv__(self, other: "Term") -> "Term":
        return apply(np.divide, other, self)

    def __neg__(self) -> "Term":
        return apply(np.negative, self)


#: A node, or a number or truth value that is the same for everybody. Text may stand in for a
#: number, here and as a `Value`, but only a user's own operations compute with it.
Term: TypeAlias = Node | float


def _implementation(operation: Operation) -> Operation:
    """The function that carries out an operation, with Python's rules in place of NumPy's."""
    return with_python_semantics(operation) if isinstance(operation, np.ufunc) else operation


def apply(operation: Operation, *arguments: Term) -> Term:
    """The term for an operation on some terms. If all are constants, it is computed at once."""
    nodes = [argument for argument in arguments if type(argument) is Node]
    if not nodes:
        value = _implementation(operation)(*arguments)
        return value.item() if isinstance(value, np.ndarray | np.generic) else value
    # The types are in the key since 1, 1.0 and True are equal, but give different results.
    key = operation, arguments, tuple(map(type, arguments))
    result = nodes[0].users.get(key)
    if result is None:
        result = Node(operation, arguments, level=max(node.level for node in nodes))
        result.depth = max(node.depth for node in nodes) + 1
        for node in nodes:
            node.users[key] = result
            result.from_history |= node.from_history
    return result


def level_of(term: Term) -> int:
    """Whether a term's value changes with the `PERSON` alone, with the `PIECE` or with `TIME`."""
    return term.level if type(term) is Node else PERSON


def topological_order(
    roots: Iterable[Term], least: int = PERSON, done: Container[Node] | Container[Term] = ()
) -> list[Node]:
    """The roots and the nodes that they depend on, in topological order: arguments come first.

    The search does not enter nodes that are ``done``, or whose level is below ``least``.
    """
    found: dict[Node, None] = {}
    stack = list(roots)
    while stack:
        node = stack.pop()
        if type(node) is Node and node.level >= least and node not in found and node not in done:
            found[node] = None
            stack.extend(node.arguments)
    return sorted(found, key=lambda node: node.depth)
