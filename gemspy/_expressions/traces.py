"""The expression graphs that tracing has made of users' functions, and their shared inputs."""

from collections.abc import Callable, Hashable
from typing import NoReturn, TypeVar, cast

from gemspy._expressions.nodes import PIECE, TIME, Node, Read, Term, apply
from gemspy._expressions.operations import Operation
from gemspy._expressions.routes import FunctionReports

_Notes = TypeVar("_Notes")


def _symbol() -> NoReturn:
    """The operation of a node that is a free variable, and so is never computed."""
    raise AssertionError("a symbol has only the value that a batch gives it")


class Traces:
    """The expression graphs of the functions that one thread has traced, and their shared inputs.

    The model's parameters must keep their values for as long as it is in use.
    """

    def __init__(self) -> None:
        #: The reading of the timer's clock.
        self.time = Node(_symbol, level=TIME)
        #: A reading just inside the current piece of time, at which comparisons are decided.
        self.inside = Node(_symbol, level=PIECE)
        #: The last reading that can matter.
        self.end = Node(_symbol, level=PIECE)
        self.reports = FunctionReports()
        #: A cache of terms that must be made only once, each under a key of its maker.
        self.cached_terms: dict[Hashable, Term] = {}
        self._inputs: dict[Hashable, Node] = {}
        self._notes: dict[Hashable, object] = {}

    def notes(self, owner: Hashable, blank: Callable[[], _Notes]) -> _Notes:
        """The cache that ``owner`` keeps about these graphs. ``blank`` makes it at first use."""
        if owner not in self._notes:
            self._notes[owner] = blank()
        return cast("_Notes", self._notes[owner])

    def read(self, function: Operation, *settings: Hashable) -> Node:
        """The one node for the input ``function(subset, *settings)``."""
        key = function, settings
        if key not in self._inputs:
            self._inputs[key] = Node(Read(function, *settings))
        return self._inputs[key]

    def read_at_time(self, function: Operation, *settings: Hashable) -> Term:
        """The one node for the input ``function(subset, *settings, t)``, which reads the clock."""
        key = function, settings, TIME
        if key not in self.cached_terms:
            self.cached_terms[key] = apply(Read(function, *settings), self.time)
        return self.cached_terms[key]
