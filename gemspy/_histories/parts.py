"""Histories as they are held: columns of integer codes and times, a block of people at a time."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Protocol, Self, TypeVar, overload

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Codes, Index, Keys, Mask, Times, Value, pick, spread
from gemspy._basics.inputs import Label
from gemspy._basics.states import NONE
from gemspy._basics.times import earliest, latest, slack
from gemspy._expressions.traces import Traces
from gemspy._histories.periods import Periods
from gemspy._histories.rows import CHUNK
from gemspy._model.definition import Definition
from gemspy._people.block import Block, Tables

ROW_COLUMNS = ("person", "state", "target", "event", "entry", "exit")
_Item = TypeVar("_Item")


class _AtStart(Protocol):
    @property
    def block(self) -> Block: ...


class Source(Protocol):
    """What simulated some people, and can tell how they began."""

    @property
    def model(self) -> Definition:
        """Their model."""

    def keys(self) -> Keys:
        """Their random keys."""

    def select(self, people: Index) -> Self:
        """The same for some of them."""

    def joined(self, tables: Tables, traces: Traces) -> _AtStart:
        """The people as they join."""


@dataclass(frozen=True)
class Part:
    """The stays of some people, who are numbered from 0 within the part.

    Rows are in no order, except that each person's are in order of time. A censored stay has the
    target `NONE`. Somebody who starts in an absorbing state has no row.
    """

    #: Per person: the first state, the time of joining, and the time already spent in that state.
    initial: Codes
    start: Value
    elapsed: Value
    person: Array
    state: Codes
    target: Codes
    event: Codes
    entry: Times
    exit: Times
    #: The number, within the whole cohort, of the first person.
    first: int = 0
    #: Per person: the parameter draw that they share, their covariates, their last variables.
    group: Array | None = None
    baseline: Mapping[Label, Array] = field(default_factory=dict)
    variables: Mapping[str, Array] = field(default_factory=dict)
    #: Per person: how many people of the population they stand for, if that differs.
    weight: Array | None = None
    #: For want of a source: the seed, and the uncertain parameters with people on the last axis.
    seed: int = 0
    drawn: Mapping[str, Array] = field(default_factory=dict)
    #: Whether, for want of a source, the variables' first values may be other than their last.
    changing: bool = False
    #: What simulated exactly these people, if that is known.
    source: Source | None = None
    #: Of observed people, who are all in one part: the covariates that change, if there are any,
    #: and whether somebody comes back into view after being censored.
    periods: Periods | None = None
    gaps: bool = False

    @property
    def n(self) -> int:
        """The number of people."""
        return len(self.initial)

    @property
    def relative_weights(self) -> Array:
        """The design weights, scaled to a mean of 1."""
        return np.ones(self.n) if self.weight is None else self.weight / self.weight.mean()

    def with_rows(self, rows: Array) -> "Part":
        """The same people with some of the rows."""
        return replace(self, **{name: getattr(self, name)[rows] for name in ROW_COLUMNS})

    def select(self, chosen: Mask) -> "Part":
        """The people for whom a mask is true."""
        people = np.flatnonzero(chosen)
        part = self.with_rows(np.flatnonzero(chosen[self.person]))
        return replace(
            part,
            person=(np.cumsum(chosen, dtype=np.int32) - 1)[part.person],
            source=self.source and self.source.select(people),
            periods=self.periods and self.periods.select(chosen),
            initial=self.initial[people],
            start=pick(self.start, people),
            elapsed=pick(self.elapsed, people),
            group=pick(self.group, people),
            weight=pick(self.weight, people),
            drawn={name: values[..., people] for name, values in self.drawn.items()},
            baseline={name: column[people] for name, column in self.baseline.items()},
            variables={name: column[people] for name, column in self.variables.items()},
        )

    def state_at(self, time: Value, absorbing: Mask) -> Codes:
        """Each person's state at a time, moves at that time included; `NONE` if not in view."""
        time = latest(time)
        states = np.where(absorbing[self.initial] & (self.start <= time), self.initial, NONE)
        at = pick(time, self.person)
        watched_to = np.where(self.target == NONE, self.exit + 3 * slack(self.exit), self.exit)
        inside = np.flatnonzero((self.entry <= at) & (at < watched_to))
        states[self.person[inside]] = self.state[inside]
        ended = np.flatnonzero((self.exit <= at) & (self.target != NONE) & absorbing[self.target])
        states[self.person[ended]] = self.target[ended]
        return states

    def landmark(self, time: float, given: Array | None, absorbing: Mask) -> "Part":
        """The people who are in view at a time, in one of the given states, from then on."""
        states = self.state_at(time, absorbing)
        left = (self.exit > latest(time)) | ((self.target == NONE) & (self.exit >= earliest(time)))
        part = self.with_rows(np.flatnonzero(left))
        part = replace(part, initial=states, start=time, entry=np.maximum(part.entry, time))
        return part.select(states != NONE if given is None else np.isin(states, given))

    def censored(self, until: Value) -> "Part":
        """The histories up to a time for each person, which is not before they join."""
        end = pick(until, self.person)
        later = self.exit > latest(end)
        part = replace(
            self,
            source=None,
            target=np.where(later, NONE, self.target),
            event=np.where(later, NONE, self.event),
            entry=np.minimum(self.entry, end),
            exit=np.minimum(self.exit, end),
        )
        return part.with_rows(np.flatnonzero(self.entry <= latest(end)))

    def recoded(self, codes: Codes) -> "Part":
        """The same with a new code for each state. A move may then stay within its code."""
        new = np.append(codes, NONE).astype(codes.dtype)
        return replace(
            self, initial=new[self.initial], state=new[self.state], target=new[self.target]
        )

    def in_order(self) -> "Part":
        """The same, with each person's rows together."""
        return self.with_rows(np.argsort(self.person, kind="stable"))

    def first_arrivals(self, states: int) -> Index:
        """The rows by which somebody enters a state for the first time."""
        moves = np.flatnonzero((self.target != NONE) & (self.target != self.initial[self.person]))
        cell = self.target[moves].astype(np.intp) * self.n + self.person[moves]
        soonest = np.full(states * self.n, len(self.person), np.int32)
        np.minimum.at(soonest, cell, moves.astype(np.int32))
        arrivals: Index = moves[soonest[cell] == moves]
        return arrivals

    def entry_times(self, states: int) -> Times:
        """The time of first entry, states by people; NaN if there was none."""
        # Row 0 takes the censored stays, which saves selecting the others.
        times = np.full((states + 1) * self.n, np.nan)
        cell = self.target.astype(np.intp)
        cell += 1
        cell *= self.n
        cell += self.person
        # Of repeated cells NumPy keeps the last value, so going backwards leaves the first entry.
        times[cell[::-1]] = self.exit[::-1]
        cell = self.initial.astype(np.intp)
        cell += 1
        cell *= self.n
        cell += np.arange(self.n)
        times[cell] = self.start
        return times.reshape(states + 1, self.n)[1:]

    def routes(self) -> frozenset[tuple[int, int, int]]:
        """The state, target and event of each kind of move."""
        found: set[int] = set()
        for begin in range(0, len(self.state), CHUNK):
            some = slice(begin, begin + CHUNK)
            kinds = (self.state[some].astype(np.int64) << 16) + self.target[some] + 1
            found.update(pd.unique((kinds << 16) + self.event[some] + 1).tolist())
        routes = ((k >> 32, (k >> 16 & 0xFFFF) - 1, (k & 0xFFFF) - 1) for k in found)
        return frozenset(route for route in routes if route[1] != NONE)

    def openings(self) -> Index:
        """Each person's first row, or the number of rows if they have none."""
        rows = np.full(self.n, len(self.person))
        np.minimum.at(rows, self.person, np.arange(len(self.person)))
        return rows

    def entered(self) -> Times:
        """Per row, when the state was entered: for a first stay, maybe before joining.

        Somebody who comes back into view in the state in which they were lost has stayed in it.
        """
        if not np.any(self.elapsed) and not self.gaps:
            return self.entry
        times = np.append(self.entry, 0.0)
        times[self.openings()] -= self.elapsed
        if self.gaps:
            rows = np.argsort(self.person, kind="stable")
            above, below = rows[:-1], rows[1:]
            same = (self.person[above] == self.person[below]) & (self.target[above] == NONE)
            begins = np.append(True, ~same | (self.state[above] != self.state[below]))[: len(rows)]
            times[rows] = times[rows[begins]][np.cumsum(begins) - 1]
        return times[:-1]

    def split(self) -> tuple["Part", pd.DataFrame]:
        """The rows in order, cut where covariates change, and those covariates for each row.

        A row that its stay outlasts has no move, and `entered` still tells when that stay began.
        """
        part = self.in_order()
        if self.periods is None:
            return part, pd.DataFrame(index=pd.RangeIndex(len(part.person)))
        pieces = self.periods.cut(part.person, part.entry, part.exit)
        part = part.with_rows(pieces.stay)
        target, event = (np.where(pieces.last, codes, NONE) for codes in (part.target, part.event))
        part = replace(
            part, entry=pieces.entry, exit=pieces.exit, target=target, event=event, gaps=True
        )
        return part, self.periods.values_of(pieces.period)

    def refuse_changing(self, names: Iterable[Label], place: str) -> None:
        """Raise an error if a covariate that changes is named where a baseline column must be."""
        if self.periods is not None:
            self.periods.refuse((name for name in names if name not in self.baseline), place)

    def rests(self, absorbing: Mask) -> tuple[Index, Codes, Times]:
        """Who is in an absorbing state at the end, in which, and since when."""
        born = np.flatnonzero(absorbing[self.initial])
        rows = np.flatnonzero((self.target != NONE) & absorbing[self.target])
        return (
            np.concatenate([born, self.person[rows]]),
            np.concatenate([self.initial[born], self.target[rows]]),
            np.concatenate([spread(self.start, self.n)[born], self.exit[rows]]),
        )


def joined(parts: list[Part]) -> Part:
    """Parts of consecutive people as one."""
    first = parts[0]
    if len(parts) == 1:
        return first

    columns = {name: [getattr(part, name) for part in parts] for name in ROW_COLUMNS[1:]}
    for name in ("initial", "start", "elapsed", "group", "weight"):
        values = [getattr(part, name) for part in parts]
        if any(map(np.ndim, values)) or len(set(values)) > 1:
            columns[name] = [spread(v, part.n) for v, part in zip(values, parts, strict=True)]
    whole: dict[str, Any] = {name: np.concatenate(pieces) for name, pieces in columns.items()}
    return replace(
        first,
        source=None,
        drawn={},
        person=np.concatenate([part.person + (part.first - first.first) for part in parts]),
        baseline={k: np.concatenate([p.baseline[k] for p in parts]) for k in first.baseline},
        variables={k: np.concatenate([p.variables[k] for p in parts]) for k in first.variables},
        **whole,
    )


class LazyParts(Sequence[Part], Generic[_Item]):
    """Parts that are made one at a time, as they are read."""

    def __init__(self, items: Sequence[_Item], make: Callable[[_Item], Part]) -> None:
        self.items, self.make = items, make

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator[Part]:
        return map(self.make, self.items)

    @overload
    def __getitem__(self, key: int) -> Part: ...
    @overload
    def __getitem__(self, key: slice) -> Sequence[Part]: ...
    def __getitem__(self, key: int | slice) -> Part | Sequence[Part]:
        if isinstance(key, slice):
            return LazyParts(self.items[key], self.make)
        return self.make(self.items[key])
