"""What tracing has learnt about users' functions in a run, and the warnings that come of it."""

import weakref
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NoReturn, Protocol, TypeVar, cast

from gemspy._basics.checks import warn
from gemspy._expressions.nodes import PIECE, TIME, Node, Read, Term, apply
from gemspy._expressions.operations import Operation

# The routes by which a function can be run: on whole arrays, on one array for each of its branches,
# or for one person at a time.
ARRAYS = "arrays"
BRANCHES = "branches"
PERSON_BY_PERSON = "person by person"
#: The routes, from the fastest to the slowest.
ROUTES = ARRAYS, BRANCHES, PERSON_BY_PERSON
#: A warning spells out at most so many different problems.
_MAX_PROBLEMS = 3
_Notes = TypeVar("_Notes")


@dataclass(frozen=True)
class FunctionReport:
    """The route by which one function is run, with the reason for it and any warnings."""

    #: The function and its place in the model, as a message names them.
    title: str
    #: One of `ROUTES`.
    route: str
    reason: str
    #: Warnings of what the user should check, whatever the route.
    warnings: frozenset[str] = frozenset()

    def merged(self, other: "FunctionReport") -> "FunctionReport":
        """Two findings on one function as one: the slower route, with the warnings of both."""
        slower = max(other, self, key=lambda finding: ROUTES.index(finding.route))
        return replace(slower, warnings=self.warnings | other.warnings)

    @property
    def text(self) -> str:
        """The reason and the warnings, as sentences."""
        return " ".join([self.reason, *sorted(self.warnings)])


class FunctionReports(dict[str, FunctionReport]):
    """The finding on each function of a run, by a token that is the same in every process."""

    def add(self, others: Mapping[str, FunctionReport]) -> None:
        """Merge in other findings, such as those of another block."""
        for token, finding in others.items():
            self[token] = self[token].merged(finding) if token in self else finding

    def report(self) -> None:
        """Store each finding for `Model.explain`, and give one warning for all that need one."""
        for token, finding in self.items():
            function = FUNCTIONS.get(token)
            if function is not None:
                function.finding = finding
        to_warn_of = [
            found for found in self.values() if found.route == PERSON_BY_PERSON or found.warnings
        ]
        if to_warn_of:
            # What may be wrong comes before what is only slow.
            to_warn_of.sort(key=lambda found: (not found.warnings, found.title))
            warn(_warning_text(to_warn_of))


def _warning_text(findings: Iterable[FunctionReport]) -> str:
    """One warning for several findings, in which functions with the same problem share a line."""
    titles_by_problem: dict[str, list[str]] = {}
    for finding in findings:
        if finding.route == PERSON_BY_PERSON:
            problem = f"It is called for one person at a time, which is slow. {finding.text}"
        else:
            problem = " ".join(sorted(finding.warnings))
        titles_by_problem.setdefault(problem, []).append(finding.title)

    sentences = []
    for problem, titles in list(titles_by_problem.items())[:_MAX_PROBLEMS]:
        others = f" (and {len(titles) - 1} more like it)" if len(titles) > 1 else ""
        sentences.append(f"The {titles[0]}{others}: {problem}")
    if len(titles_by_problem) > _MAX_PROBLEMS:
        sentences.append("There are more such functions.")
    sentences.append("model.explain() lists every function.")
    return " ".join(sentences)


class Explained(Protocol):
    """A user's function, which keeps the finding of its latest run for `Model.explain`."""

    finding: FunctionReport | None


#: The users' functions that exist in this process, by their tokens.
FUNCTIONS: "weakref.WeakValueDictionary[str, Explained]" = weakref.WeakValueDictionary()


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
        self.findings = FunctionReports()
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
