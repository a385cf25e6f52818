"""Working out recorded expressions for many people at once."""

from collections.abc import Mapping

import numpy as np

from gemspy._basics.arrays import Index, Value, pick
from gemspy._expressions.nodes import Contextual, Node, Term, topological_order
from gemspy._people.subset import Subset

#: Deeper expressions are worked out in a loop, as recursion would reach Python's limit.
_DEEP = 100
#: A batch with fewer than one in so many of its base's people works out its own values.
_RARE = 4


class Batch:
    """Some people, with the values that have been worked out for them.

    What does not change with a batch's own symbols comes from its ``base``. So a person's factors
    are worked out once, however many pieces of time follow, and a piece's once for all its times.

    Parameters
    ----------
    base
        The batch or subset that the people come from.
    given
        The values of the batch's own symbols, such as the time.
    positions
        Where the people are in the base; None if they are all of it.
    """

    __slots__ = ("_given", "_parent", "_subset", "base", "level", "positions", "size", "values")

    def __init__(
        self,
        base: "Batch | Subset",
        given: Mapping[Node, Value] | None = None,
        positions: Index | None = None,
    ) -> None:
        self.base = base
        self.positions = positions
        self._given = given or {}
        self.values = dict(self._given)
        self.size = len(base if positions is None else positions)
        self._subset: Subset | None = None
        #: If it was taken from another batch, that one's values and where its people are in them.
        self._parent: tuple[dict[Node, Value], Index] | None = None
        #: Nodes of a lower level do not change with its own symbols.
        self.level = 0
        if isinstance(base, Batch):
            self.level = min((symbol.level for symbol in self._given), default=0)

    def __len__(self) -> int:
        return self.size

    @property
    def subset(self) -> Subset:
        """Its people."""
        if self._subset is None:
            whole = self.base.subset if isinstance(self.base, Batch) else self.base
            self._subset = whole if self.positions is None else whole.take(self.positions)
        return self._subset

    def take(self, which: Index | None) -> "Batch":
        """Some of its people, or with None all."""
        if which is None:
            return self
        given = {symbol: pick(value, which) for symbol, value in self._given.items()}
        positions = which if self.positions is None else self.positions[which]
        some = Batch(self.base, given, positions)
        some._parent = self.values, which
        return some

    def value(self, term: Term) -> Value:
        """A term's value: one for all, or an array whose last axis runs over the people."""
        if type(term) is not Node:
            return term
        values = self.values
        if term not in values:
            if term.depth > _DEEP:
                for node in topological_order([term], self.level, values):
                    values[node] = self._work_out(node)
            values[term] = self._work_out(term, keeps_arguments=True)
        return values[term]

    def _work_out(self, node: Node, *, keeps_arguments: bool = False) -> Value:
        """A node's value: one that is known here, in the parent or in the base, or else a new one.

        To save memory, an argument's value is kept only if another node uses it too, or on request.
        """
        values = self.values
        base = self.base
        if node in values:
            return values[node]
        if self._parent is not None:
            parent_values, positions_in_parent = self._parent
            if node in parent_values:
                return pick(parent_values[node], positions_in_parent)
        if node.level < self.level and isinstance(base, Batch):
            if self.positions is None:
                return base.value(node)
            # Only a few people of many take a rare branch: the rest need not pay for it.
            if _RARE * self.size >= base.size or node in base.values or node.depth > _DEEP:
                return pick(base.value(node), self.positions)
        arguments = []
        for argument in node.arguments:
            if type(argument) is Node:
                value = self._work_out(argument)
                if keeps_arguments or len(argument.users) > 1:
                    values[argument] = value
                arguments.append(value)
            else:
                arguments.append(argument)
        if isinstance(node.compute, Contextual):
            return node.compute(self, *arguments)
        return node.compute(*arguments)

    def first(self) -> "Batch":
        """Its first person."""
        return self.take(np.zeros(1, np.intp))
