"""Summing a count over the parts of some histories, for everybody or for each baseline group."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from gemspy._core.arrays import Array, spread
from gemspy._core.checks import GemspyError, as_times, listed, matching, plain, unknown
from gemspy._core.estimates import MONTE_CARLO, keyed
from gemspy._core.histories import Histories
from gemspy._core.parallel import in_order
from gemspy._core.parts import ROW_COLUMNS, Part
from gemspy._core.states import several, state_code
from gemspy._model.model import Model

T = TypeVar("T")
_MOST_GROUPS = 200


@dataclass(frozen=True)
class Frame:
    """What an estimator has to know about histories besides their parts."""

    states: tuple[str, ...]
    events: tuple[str, ...]
    absorbing: Array
    follow_up: float
    interval: str
    draws: int | None
    #: Whether everybody is followed to the horizon.
    complete: bool = True
    #: Source, target (`NONE` if an action decides) and timer of what can happen, or was seen to.
    routes: frozenset[tuple[int, int, int]] = frozenset()
    #: The timers whose firings the stays do not all show.
    eventful: frozenset[int] = frozenset()
    #: The names that functions may ask for, and the parameters that interventions switch.
    parameters: Mapping[str, Any] = field(default_factory=dict)
    variables: tuple[str, ...] = ()
    switched: tuple[str, ...] = ()
    #: Whether moves happen at the ends of cycles, and so belong to the time before.
    cycles: bool = False
    charges: Mapping[str, Any] = field(default_factory=dict)
    #: The timers that start interventions.
    enrolling: frozenset[int] = frozenset()
    #: Whether people have unequal design weights. They are then all in one part.
    weighted: bool = False

    @classmethod
    def of(cls, histories: Histories) -> "Frame":
        """The frame of some histories."""
        h, model = histories, histories.model
        if model is not None:
            return cls.of_model(model, h.follow_up, h._draws)
        frame = cls(
            h._states, h._events, h._absorbing, h.follow_up, h._interval, h._draws, h._complete
        )
        return replace(frame, **{"routes": h._routes, "weighted": h._weighted, **h._facts})

    @classmethod
    def of_model(cls, model: Model, to: float, draws: int | None) -> "Frame":
        """The frame of a model's cohorts."""
        timers = model._timers
        routes = {(s, t.target, t.code) for t in timers for s in t.sources}
        for timer in (timer for timer in timers if timer.action):
            known = timer.action and timer.action.moves
            routes |= {(*pair, timer.code) for pair in known or ()}
        return cls(
            model._states,
            tuple(timer.name for timer in timers),
            model._graph.absorbing,
            to,
            MONTE_CARLO,
            draws,
            routes=frozenset(routes),
            eventful=frozenset(t.code for t in timers if not t.always_shows),
            parameters=model._parameters,
            variables=tuple(model._variables),
            switched=tuple(model._switches),
            charges=model._extras.charges,
            cycles=any(t.action and t.action.ends_cycle for t in timers),
            enrolling=frozenset(t.code for t in timers if t.action and t.action.forces),
        )

    def can_move(self, source: int, target: int) -> bool:
        """Whether a move is possible, as far as can be told."""
        return any(
            i == source and (j == target or timer in self.eventful - self.enrolling)
            for i, j, timer in self.routes
        )


@dataclass(frozen=True)
class Estimator(Generic[T]):
    """Totals that add up over blocks of people, and the result that they give."""

    count: Callable[[Any], Any]
    finish: Callable[[Any], T]


@dataclass(frozen=True)
class Landmark:
    """A time from which people are followed, and the states that they must then be in."""

    time: float
    given: Array | None

    @classmethod
    def of(cls, histories: Histories, start: float | None, given: Any) -> "Landmark | None":
        """Check the arguments ``start`` and ``given``."""
        if start is None and given is None:
            return None
        if start is None:
            start = min(float(np.min(part.start)) for part in histories._parts)
        if np.ndim(start):
            raise GemspyError(f"start must be one time; got {start!r:.60}.")
        codes = [
            state_code(histories._states, s, "given") for s in several(given) if given is not None
        ]
        time = float(as_times(start, histories.follow_up, "start")[0])
        return cls(time, None if given is None else np.array(codes))

    def check(self, times: Array, name: str = "times") -> None:
        """Refuse times before the landmark."""
        if times.min() < self.time * (1 - 1e-12):
            raise GemspyError(
                f"{name} begins at {times.min():.6g}, before start={self.time:.6g}. Both count "
                "from time 0: ask for times from start on."
            )

    def nobody(self, states: tuple[str, ...], group: str = "") -> GemspyError:
        """The error for an empty landmark."""
        where = "in view" if self.given is None else f"in {listed(states[c] for c in self.given)}"
        return GemspyError(
            f"Nobody{group} is {where} at time {self.time:.6g}, so there is nothing to condition "
            "on. Choose another start or state, or simulate more people."
        )


def groups_of(part: Part, by: str | None) -> dict[Any, Part]:
    """A part split by the values of a baseline column."""
    if by is None:
        return {None: part}
    levels, codes = group_codes(part, by)
    return {level: part.select(codes == code) for code, level in enumerate(levels)}


def group_codes(part: Part, by: str | None) -> tuple[list[Any], Array]:
    """The values of a baseline column, and each person's position among them."""
    if by is None:
        return [None], np.zeros(part.n, np.intp)
    columns = {**part.variables, **part.baseline}
    by = matching(by, columns) if isinstance(by, str) else by
    if not isinstance(by, str | int) or by not in columns:
        raise unknown("baseline column", by, columns, "by")
    codes, levels = pd.factorize(columns[by])
    if codes.min() < 0:
        raise GemspyError(
            f"The baseline column {by!r} has a missing value in row {part.first + codes.argmin()}, "
            "counting from 0. Fill it in, with a label such as 'unknown' if need be."
        )
    if len(levels) > _MOST_GROUPS:
        raise GemspyError(
            f"by={by!r} has more than {_MOST_GROUPS} values. Group it into bands first, for "
            "instance with pd.cut."
        )
    return [plain(level) for level in levels], codes


def count_groups(part: Part, count: Callable[[Part], Any], by: str | None) -> dict[Any, Any]:
    """A count for each group of a part."""
    with np.errstate(all="ignore"):
        return {level: count(group) for level, group in groups_of(part, by).items()}


def summed(counts: Iterable[Mapping[Any, Any]]) -> dict[Any, Any]:
    """Add up counts by group, in the order of the blocks."""
    sums: dict[Any, Any] = {}
    for count in counts:
        for level, value in count.items():
            sums[level] = sums[level] + value if level in sums else value
    return sums


def in_level_order(
    histories: Histories | None, by: str | None, results: dict[Any, T]
) -> dict[Any, T]:
    """Groups sorted, or in the order of a categorical column."""
    kind = None if histories is None else histories._categories.get(by)
    if kind is not None:
        return {level: results[level] for level in kind.categories if level in results}
    return dict(sorted(results.items(), key=lambda item: (isinstance(item[0], str), item[0])))


def each_part(histories: Histories, work: Callable[[Part], T]) -> list[T]:
    """Work on each part, in threads."""

    def task(number: int) -> T:
        with np.errstate(all="ignore"):
            return work(histories._parts[number])

    tasks = (partial(task, number) for number in range(len(histories._parts)))
    return list(in_order(tasks, histories._threads()))


def estimate_table(
    histories: Histories,
    make: Callable[..., Estimator[pd.DataFrame]],
    by: str | None,
    *arguments: Any,
) -> pd.DataFrame:
    """The table of an estimator that is made from the frame and these arguments."""
    return stacked(estimate(histories, make(Frame.of(histories), *arguments), by), by)


def totals(
    cohorts: Sequence[Histories], count: Callable[[Sequence[Part]], Mapping[Any, Any]], by: Any
) -> dict[Any, Any]:
    """Counts by group, summed over the parts, which hold the same people in each cohort.

    ``count`` may be sent to another process, so it must not hold on to the cohorts.
    """
    first = cohorts[0]
    if first._stream is not None:
        return in_level_order(first, by, first._stream(cohorts, count))

    def task(number: int) -> Mapping[Any, Any]:
        with np.errstate(all="ignore"):
            return count([cohort._parts[number] for cohort in cohorts])

    tasks = (partial(task, number) for number in range(len(first._parts)))
    return in_level_order(first, by, summed(in_order(tasks, first._threads())))


def estimate(histories: Histories, estimator: Estimator[T], by: str | None) -> dict[Any, T]:
    """The result for each group; under None if there are no groups."""
    count = estimator.count
    sums = totals([histories], lambda parts: count_groups(parts[0], count, by), by)
    return {level: estimator.finish(total) for level, total in sums.items()}


def count_paired(
    parts: Sequence[Part], count: Callable[[Any], Any], by: str | None
) -> dict[Any, Any]:
    """A count of the same people under several scenarios, for each group of the first."""
    with np.errstate(all="ignore"):
        if by is None:
            return {None: count(parts)}
        levels, codes = group_codes(parts[0], by)
        return {
            level: count([part.select(codes == code) for part in parts])
            for code, level in enumerate(levels)
        }


def paired_estimate(
    cohorts: Sequence[Histories], estimator: Estimator[T], by: str | None
) -> dict[Any, T]:
    """As `estimate`, for an estimator that counts a part of each cohort at once."""
    sums = totals(cohorts, partial(count_paired, count=estimator.count, by=by), by)
    return {level: estimator.finish(total) for level, total in sums.items()}


def side_by_side(estimators: Sequence[Estimator[T]], picks: Sequence[Any]) -> Estimator[list[T]]:
    """Several estimators as one. Each counts the part, or the list of parts, at its positions."""
    counters = [estimator.count for estimator in estimators]

    def count(parts: Sequence[Part]) -> Array:
        counts = np.empty(len(counters), object)
        for k, (one, at) in enumerate(zip(counters, picks, strict=True)):
            counts[k] = one([parts[i] for i in at] if isinstance(at, tuple) else parts[at])
        return counts

    return Estimator(
        count, lambda sums: [e.finish(s) for e, s in zip(estimators, sums, strict=True)]
    )


def whole_groups(histories: Histories, by: str | None) -> dict[Any, Part]:
    """Each group as one part, for estimators that must see everybody at once."""
    return in_level_order(histories, by, groups_of(joined(list(histories._parts)), by))


def joined(parts: list[Part]) -> Part:
    """Parts of consecutive people as one."""
    first = parts[0]
    if len(parts) == 1:
        return first

    def per_person(name: str) -> Any:
        values = [getattr(part, name) for part in parts]
        if not any(map(np.ndim, values)) and len(set(values)) == 1:
            return values[0]
        return np.concatenate([spread(getattr(part, name), part.n) for part in parts])

    def tables(name: str) -> dict[Any, Array]:
        return {
            k: np.concatenate([getattr(p, name)[k] for p in parts]) for k in getattr(first, name)
        }

    rows: dict[str, Any] = {
        n: np.concatenate([getattr(p, n) for p in parts]) for n in ROW_COLUMNS[1:]
    }
    return replace(
        first,
        source=None,
        drawn={},
        person=np.concatenate([part.person + (part.first - first.first) for part in parts]),
        baseline=tables("baseline"),
        variables=tables("variables"),
        **rows,
        **{name: per_person(name) for name in ("initial", "start", "elapsed", "group", "weight")},
    )


def stacked(tables: Mapping[Any, pd.DataFrame], by: str | None) -> pd.DataFrame:
    """Tables by group as one, with the group as the first level of the index."""
    return tables[None] if by is None else keyed(tables, by)
