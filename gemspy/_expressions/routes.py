"""The route by which each of the users' functions is run, and the warning that comes of it."""

import functools
import time
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, ParamSpec, Protocol, TypeVar

from gemspy._basics.checks import GemspyError, warn

#: Traced, with one path that everybody takes.
ARRAYS = "arrays"
#: Traced, with an array for each of several paths.
BRANCHES = "branches"
#: Called on whole columns, as the user declared.
COLUMNS = "vectorized"
#: Called once for each person, with gems' whole grid of times.
GRID = "time grid"
#: Called for each person and time.
PERSON_BY_PERSON = "person by person"
#: The routes, from the fastest to the slowest.
ROUTES = ARRAYS, BRANCHES, COLUMNS, GRID, PERSON_BY_PERSON

#: A warning spells out at most so many different problems.
_MAX_PROBLEMS = 3
#: Tracing is pointed out if it takes more than half of a run, and more than so many seconds.
_LONG_TRACING = 5.0

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class FunctionReport:
    """The route by which one function is run, with the reason for it and any warnings."""

    #: The function and its place in the model, as a message names them.
    title: str
    #: One of `ROUTES`.
    route: str
    reason: str
    #: What the user should check, whatever the route.
    warnings: frozenset[str] = frozenset()
    #: Whether the user asked for the route, and so need not be told that it is slow.
    is_declared: bool = False
    #: The processor time that went on tracing the function and checking its traces.
    seconds: float = 0.0
    #: What a check had shown about the function's route when the report was made.
    verdict: "Verdict | None" = None

    def merged(self, other: "FunctionReport") -> "FunctionReport":
        """Two reports on one function as one: the slower route, with the warnings of both."""
        slower = max(other, self, key=lambda report: ROUTES.index(report.route))
        return replace(
            slower,
            warnings=self.warnings | other.warnings,
            is_declared=self.is_declared and other.is_declared,
            verdict=other.verdict or self.verdict,
        )

    @property
    def text(self) -> str:
        """The reason and the warnings, as sentences."""
        return " ".join([self.reason, *sorted(self.warnings)]).strip()

    @property
    def is_slow(self) -> bool:
        """Whether the function takes the slowest route without the user having asked for it."""
        return self.route == PERSON_BY_PERSON and not self.is_declared


class FunctionReports(dict[str, FunctionReport]):
    """The report on each function of a run, by a token that is the same in every process."""

    def __init__(self) -> None:
        super().__init__()
        #: By token, the processor time that went on tracing.
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self._began = time.perf_counter()

    def add(self, others: Mapping[str, FunctionReport]) -> None:
        """Merge in other reports, such as those of another block."""
        if isinstance(others, FunctionReports):
            self._require_same_verdicts(others)
        for token, report in others.items():
            self[token] = self[token].merged(report) if token in self else report
        if isinstance(others, FunctionReports):
            for token, seconds in others.seconds.items():
                self.spend(token, seconds)

    def _require_same_verdicts(self, others: "FunctionReports") -> None:
        """Raise `RouteChanged` if one block took a route that a check in another has refuted."""
        changed: dict[str, Verdict] = {}
        for token in self.keys() & others.keys():
            ours = self[token].verdict
            theirs = others[token].verdict
            verdicts = {one.route: one for one in (ours, theirs) if one is not None}
            if verdicts and (ours is None or theirs is None or len(verdicts) > 1):
                changed[token] = verdicts.get(GRID) or verdicts[PERSON_BY_PERSON]
        if changed:
            first = min(changed)
            alike = tuple(sorted(token for token in changed if changed[token] == changed[first]))
            raise RouteChanged(self[first].title, alike, changed[first], is_late=True)

    def spend(self, token: str, seconds: float) -> None:
        """Count time that went on tracing a function, or on checking its traces."""
        self.seconds[token] += seconds

    def emit(self) -> None:
        """Store each report for `Model.explain`, and give one warning for all that need one."""
        for token, report in self.items():
            function = FUNCTIONS.get(token)
            if function is not None:
                function.report = replace(report, seconds=self.seconds[token])
        # What may be wrong comes before what is only slow.
        to_warn_of = sorted(
            (found for found in self.values() if found.is_slow or found.warnings),
            key=lambda found: (not found.warnings, found.title),
        )
        sentences = _problems(to_warn_of) + self._long_tracing()
        if sentences:
            warn(" ".join([*sentences, "model.explain() lists every function."]))

    def _long_tracing(self) -> list[str]:
        """A sentence about the time that went on tracing, if that was most of the run."""
        tracing = sum(self.seconds[token] for token in self)
        if tracing < _LONG_TRACING or tracing < (time.perf_counter() - self._began) / 2:
            return []
        slowest = self[max(self, key=self.seconds.__getitem__)]
        return [
            f"Most of the run, {tracing:.0f} seconds, went on tracing the paths through functions, "
            f"above all the {slowest.title}. That time grows little with more people. For few "
            "people, gp.untraced(function) may be faster."
        ]


def _problems(reports: Iterable[FunctionReport]) -> list[str]:
    """A sentence for each problem, which the functions that have it share."""
    titles_by_problem: dict[str, list[str]] = {}
    for report in reports:
        if report.is_slow:
            problem = f"It is called for one person at a time, which is slow. {report.text}"
        else:
            problem = " ".join(sorted(report.warnings))
        titles_by_problem.setdefault(problem, []).append(report.title)

    sentences = []
    for problem, titles in list(titles_by_problem.items())[:_MAX_PROBLEMS]:
        others = f" (and {len(titles) - 1} more like it)" if len(titles) > 1 else ""
        sentences.append(f"The {titles[0]}{others}: {problem}")
    if len(titles_by_problem) > _MAX_PROBLEMS:
        sentences.append("There are more such functions.")
    return sentences


class Verdict(NamedTuple):
    """The route that a check has shown a function to need: `PERSON_BY_PERSON` or `GRID`."""

    route: str
    reason: str
    warning: str = ""


class RouteChanged(GemspyError):
    """A function needs another route than the one on which work has begun.

    ``tokens`` names the functions concerned, and ``is_late`` says whether results of the old route
    have already been used.
    """

    def __init__(
        self, title: str, tokens: tuple[str, ...], verdict: Verdict, is_late: bool
    ) -> None:
        super().__init__(
            f"A check has shown that the {title} cannot be run on arrays. {verdict.reason} Make "
            "the same call again, which will take this into account, or wrap the function in "
            "gp.untraced."
        )
        self.title = title
        self.tokens = tokens
        self.verdict = verdict
        self.is_late = is_late

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.title, self.tokens, self.verdict, self.is_late)


def restarts_on_route_change(
    work: Callable[_Arguments, _Result],
) -> Callable[_Arguments, _Result]:
    """Decorate work that can begin again, so that nobody keeps the result of a refuted trace."""

    @functools.wraps(work)
    def restarting(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        changed: set[tuple[tuple[str, ...], str]] = set()
        while True:
            try:
                return work(*arguments, **keywords)
            except RouteChanged as change:
                if (change.tokens, change.verdict.route) in changed:
                    raise
                changed.add((change.tokens, change.verdict.route))
                # The check may have been made on a copy, in another process.
                for token in change.tokens:
                    if token in FUNCTIONS:
                        FUNCTIONS[token].verdict = change.verdict

    return restarting


class Routed(Protocol):
    """A user's function, which keeps what is known about its route."""

    report: FunctionReport | None
    verdict: Verdict | None


#: The users' functions that exist in this process, by their tokens.
FUNCTIONS: "weakref.WeakValueDictionary[str, Routed]" = weakref.WeakValueDictionary()
