"""What a function computes for one person, as a graph of elementary steps."""

from collections.abc import Container, Hashable, Iterable
from typing import NoReturn, Protocol, TypeAlias, final

import numpy as np

from gemspy._basics.arrays import Value
from gemspy._expressions.operations import Operation, on_numbers

#: What a value changes with: only the person; also the piece of time; also time within the piece.
PERSON, PIECE, TIME = range(3)


class Contextual:
    """A step that needs to know whom it is for: it is given the batch before its arguments."""

    __call__: Operation


class _Batch(Protocol):
    @property
    def subset(self) -> object: ...


class Read(Contextual):
    """An input: ``function(subset, *settings, *values)``."""

    def __init__(self, function: Operation, *settings: Hashable) -> None:
        self.function, self.settings = function, settings

    def __call__(self, batch: _Batch, *values: Value) -> Value:
        """Its value for the people of a batch."""
        return self.function(batch.subset, *self.settings, *values)


@final
class Node:
    """One value for each person. Make it with `apply`, so that equal steps are one node."""

    __slots__ = ("arguments", "compute", "depth", "from_history", "level", "operation", "users")

    def __init__(
        self, operation: Operation, arguments: tuple["Term", ...] = (), level: int = PERSON
    ) -> None:
        self.operation, self.arguments, self.level, self.depth = operation, arguments, level, 0
        self.compute = on_numbers(operation) if isinstance(operation, np.ufunc) else operation
        #: Whether it rests on the time of a past move.
        self.from_history = False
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


#: A node, or a number or truth value that is the same for everybody. Text passes as a number does,
#: here and as a `Value`, but only a user's own steps compute with it.
Term: TypeAlias = Node | float


def apply(operation: Operation, *arguments: Term) -> Term:
    """A step on terms. If all are known, it is carried out now."""
    nodes = [argument for argument in arguments if type(argument) is Node]
    if not nodes:
        compute = on_numbers(operation) if isinstance(operation, np.ufunc) else operation
        value = compute(*arguments)
        return value.item() if isinstance(value, np.ndarray | np.generic) else value
    key = operation, arguments, tuple(map(type, arguments))
    node = nodes[0].users.get(key)
    if node is None:
        node = Node(operation, arguments, max(one.level for one in nodes))
        node.depth = max(one.depth for one in nodes) + 1
        for one in nodes:
            one.users[key] = node
            node.from_history |= one.from_history
    return node


def level_of(term: Term) -> int:
    """What a term changes with."""
    return term.level if type(term) is Node else PERSON


def in_order(
    roots: Iterable[Term], least: int = PERSON, done: Container[Node] | Container[Term] = ()
) -> list[Node]:
    """The nodes of at least a level that the roots rest on, each after its arguments."""
    found: dict[Node, None] = {}
    waiting = list(roots)
    while waiting:
        node = waiting.pop()
        if type(node) is Node and node.level >= least and node not in found and node not in done:
            found[node] = None
            waiting.extend(node.arguments)
    return sorted(found, key=lambda node: node.depth)
