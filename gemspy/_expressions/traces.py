"""What has been learnt about users' functions in one piece of work, and what the user is told."""

import weakref
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NoReturn, Protocol, TypeVar, cast

from gemspy._basics.checks import warn
from gemspy._expressions.nodes import PIECE, TIME, Node, Read, Term, apply
from gemspy._expressions.operations import Operation

ARRAYS, BRANCHES, ALONE = ROUTES = "arrays", "branches", "person by person"
_MOST_NAMED = 3
_Notes = TypeVar("_Notes")


@dataclass(frozen=True)
class Finding:
    """How one function is run, and why."""

    title: str
    route: str
    reason: str
    #: What the user should check, whatever the route.
    cautions: frozenset[str] = frozenset()

    def joined(self, other: "Finding") -> "Finding":
        """The slower route of two, with the cautions of both."""
        slower = max(other, self, key=lambda finding: ROUTES.index(finding.route))
        return replace(slower, cautions=self.cautions | other.cautions)

    @property
    def text(self) -> str:
        """The reason and the cautions, as sentences."""
        return " ".join([self.reason, *sorted(self.cautions)])


class Findings(dict[str, Finding]):
    """By the functions' tokens, which stay the same in other processes."""

    def add(self, others: Mapping[str, Finding]) -> None:
        """Take in more."""
        for token, finding in others.items():
            self[token] = self[token].joined(finding) if token in self else finding

    def report(self) -> None:
        """Keep them for `Model.explain`, and give one warning for all that deserve it."""
        for token, finding in self.items():
            if (function := FUNCTIONS.get(token)) is not None:
                function.finding = finding
        doubts = [one for one in self.values() if one.route == ALONE or one.cautions]
        if doubts:
            warn(_summary(sorted(doubts, key=lambda one: (not one.cautions, one.title))))


def _summary(doubts: Iterable[Finding]) -> str:
    titles: dict[str, list[str]] = {}
    for one in doubts:
        text = " ".join(sorted(one.cautions))
        if one.route == ALONE:
            text = f"It is called for one person at a time, which is slow. {one.text}"
        titles.setdefault(text, []).append(one.title)
    told = [
        f"The {first}{f' (and {len(rest)} more like it)' if rest else ''}: {text}"
        for text, (first, *rest) in titles.items()
    ]
    more = ["There are more such functions."] * (len(told) > _MOST_NAMED)
    return " ".join([*told[:_MOST_NAMED], *more, "model.explain() lists every function."])


class Explained(Protocol):
    """Has a place for what the latest run found."""

    finding: Finding | None


FUNCTIONS: "weakref.WeakValueDictionary[str, Explained]" = weakref.WeakValueDictionary()


def _symbol() -> NoReturn:
    raise AssertionError("a symbol has only the value that a batch gives it")


class Traces:
    """The recorded functions of one thread's work. Parameters must keep their values meanwhile."""

    def __init__(self) -> None:
        #: The reading of the timer's clock.
        self.time = Node(_symbol, level=TIME)
        #: A reading just inside a piece of time, and the last that can matter.
        self.inside, self.end = Node(_symbol, level=PIECE), Node(_symbol, level=PIECE)
        self.findings = Findings()
        #: Terms that are made once, by whoever needs them.
        self.kept: dict[Hashable, Term] = {}
        self._inputs: dict[Hashable, Node] = {}
        self._notes: dict[Hashable, object] = {}

    def notes(self, owner: Hashable, blank: Callable[[], _Notes]) -> _Notes:
        """What one owner has worked out from the records so far."""
        if owner not in self._notes:
            self._notes[owner] = blank()
        return cast("_Notes", self._notes[owner])

    def read(self, function: Operation, *settings: Hashable) -> Node:
        """The input ``function(subset, *settings)``."""
        key = function, settings
        if key not in self._inputs:
            self._inputs[key] = Node(Read(function, *settings))
        return self._inputs[key]

    def read_at_time(self, function: Operation, *settings: Hashable) -> Term:
        """The input ``function(subset, *settings, t)``."""
        key = function, settings, TIME
        if key not in self.kept:
            self.kept[key] = apply(Read(function, *settings), self.time)
        return self.kept[key]
