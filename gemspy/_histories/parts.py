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

#: The fields of a `Part` that have an element for each stay.
ROW_COLUMNS = ("person", "state", "target", "event", "entry", "exit")
_Item = TypeVar("_Item")
_Name = TypeVar("_Name")


class _HasBlock(Protocol):
    """A simulation, of which only its block of people is needed here."""

    @property
    def block(self) -> Block: ...


class SimulationSource(Protocol):
    """The plan that simulated some people, from which their first values can be made again.

    It is a protocol because the engine, which implements it, lies in a higher layer.
    """

    @property
    def model(self) -> Definition:
        """The model that the people were simulated from."""

    def keys(self) -> Keys:
        """Each person's key for their random numbers."""

    def select(self, people: Index) -> Self:
        """The plan for only the people at these positions."""

    def joined(self, tables: Tables, traces: Traces) -> _HasBlock:
        """A simulation in which the people have just joined, and nothing has happened yet."""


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
    #: Per stay: whose it is, its state, the next state, the timer that ended it, and its times.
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
    #: Used if there is no source: the seed, and uncertain parameters with people on the last axis.
    seed: int = 0
    drawn: Mapping[str, Array] = field(default_factory=dict)
    #: Used if there is no source: whether the variables' first values may differ from their last.
    changing: bool = False
    #: What simulated exactly these people, if that is known.
    source: SimulationSource | None = None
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
        """A part with all the same people, but only the stays in these rows."""
        return replace(self, **{name: getattr(self, name)[rows] for name in ROW_COLUMNS})

    def select(self, chosen: Mask) -> "Part":
        """A part with only the people for whom a mask is true, who are numbered from 0 again."""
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
        row_time = pick(time, self.person)
        # A censored person is still seen at their exit, so the margin must exceed that of `latest`.
        seen_until = np.where(self.target == NONE, self.exit + 3 * slack(self.exit), self.exit)
        current = np.flatnonzero((self.entry <= row_time) & (row_time < seen_until))
        states[self.person[current]] = self.state[current]
        absorbed = np.flatnonzero(
            (self.exit <= row_time) & (self.target != NONE) & absorbing[self.target]
        )
        states[self.person[absorbed]] = self.target[absorbed]
        return states

    def landmark(self, time: float, given: Array | None, absorbing: Mask) -> "Part":
        """The histories from `time` on, of those who are then seen in one of the `given` states.

        None stands for any state.
        """
        states = self.state_at(time, absorbing)
        censored_from_then = (self.target == NONE) & (self.exit >= earliest(time))
        part = self.with_rows(np.flatnonzero((self.exit > latest(time)) | censored_from_then))
        part = replace(part, initial=states, start=time, entry=np.maximum(part.entry, time))
        return part.select(states != NONE if given is None else np.isin(states, given))

    def censored(self, until: Value) -> "Part":
        """The histories censored at a time for each person, which is not before they join."""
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
        """The histories with each state ``k`` as ``codes[k]``. A move may then keep its code."""
        new = np.append(codes, NONE).astype(codes.dtype)
        return replace(
            self, initial=new[self.initial], state=new[self.state], target=new[self.target]
        )

    def in_order(self) -> "Part":
        """The part with its rows sorted by person, and within a person by time."""
        return self.with_rows(np.argsort(self.person, kind="stable"))

    def first_arrivals(self, states: int) -> Index:
        """The rows whose move takes somebody to a state for the first time.

        `states` is the number of states. A return to the initial state is no first arrival.
        """
        moves = np.flatnonzero((self.target != NONE) & (self.target != self.initial[self.person]))
        cell = self.target[moves].astype(np.intp) * self.n + self.person[moves]
        soonest = np.full(states * self.n, len(self.person), np.int32)
        np.minimum.at(soonest, cell, moves.astype(np.int32))
        arrivals: Index = moves[soonest[cell] == moves]
        return arrivals

    def entry_times(self, states: int) -> Times:
        """The time of first entry to each state, as (states, people); NaN if there was none."""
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
        """Each distinct (state, target, event) among the moves."""
        # The three codes are packed into one integer, 16 bits each, which is fast to hash. Adding 1
        # keeps `NONE` from being negative.
        packed_routes: set[int] = set()
        for low in range(0, len(self.state), CHUNK):
            chunk = slice(low, low + CHUNK)
            pairs = (self.state[chunk].astype(np.int64) << 16) + self.target[chunk] + 1
            packed_routes.update(pd.unique((pairs << 16) + self.event[chunk] + 1).tolist())
        routes = set()
        for packed in packed_routes:
            state = packed >> 32
            target = (packed >> 16 & 0xFFFF) - 1
            event = (packed & 0xFFFF) - 1
            if target != NONE:
                routes.add((state, target, event))
        return frozenset(routes)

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
        # The extra last element takes the people who have no row.
        times = np.append(self.entry, 0.0)
        times[self.openings()] -= self.elapsed
        if self.gaps:
            rows = np.argsort(self.person, kind="stable")
            previous = rows[:-1]
            current = rows[1:]
            resumes = self.person[previous] == self.person[current]
            resumes &= self.target[previous] == NONE
            resumes &= self.state[previous] == self.state[current]
            begins_stay = np.append(True, ~resumes)[: len(rows)]
            times[rows] = times[rows[begins_stay]][np.cumsum(begins_stay) - 1]
        return times[:-1]

    def split(self) -> tuple["Part", pd.DataFrame]:
        """The stays in order and split where covariates change, and the covariates of each row.

        This is the counting-process form. Every piece of a stay but the last is censored, and
        `entered` still tells when the stay began.
        """
        part = self.in_order()
        if self.periods is None:
            return part, pd.DataFrame(index=pd.RangeIndex(len(part.person)))
        pieces = self.periods.cut(part.person, part.entry, part.exit)
        part = part.with_rows(pieces.stay)
        part = replace(
            part,
            entry=pieces.entry,
            exit=pieces.exit,
            target=np.where(pieces.last, part.target, NONE),
            event=np.where(pieces.last, part.event, NONE),
            gaps=True,
        )
        return part, self.periods.values_of(pieces.period)

    def refuse_changing(self, names: Iterable[Label], place: str) -> None:
        """Raise an error if a covariate that changes is named where a baseline column must be."""
        if self.periods is not None:
            self.periods.refuse((name for name in names if name not in self.baseline), place)

    def absorptions(self, absorbing: Mask) -> tuple[Index, Codes, Times]:
        """The people who end in an absorbing state, that state, and the time they entered it."""
        from_start = np.flatnonzero(absorbing[self.initial])
        rows = np.flatnonzero((self.target != NONE) & absorbing[self.target])
        people = np.concatenate([from_start, self.person[rows]])
        states = np.concatenate([self.initial[from_start], self.target[rows]])
        times = np.concatenate([spread(self.start, self.n)[from_start], self.exit[rows]])
        return people, states, times


def concatenate_parts(parts: list[Part]) -> Part:
    """Parts of consecutive people concatenated into one. Several parts lose their sources."""
    first = parts[0]
    if len(parts) == 1:
        return first

    columns: dict[str, Any] = {}
    for name in ("state", "target", "event", "entry", "exit"):
        columns[name] = np.concatenate([getattr(part, name) for part in parts])
    for name in ("initial", "start", "elapsed", "group", "weight"):
        values = [getattr(part, name) for part in parts]
        # A single value that all the parts share stays a single value.
        if any(map(np.ndim, values)) or len(set(values)) > 1:
            per_person = [spread(value, part.n) for value, part in zip(values, parts, strict=True)]
            columns[name] = np.concatenate(per_person)
    return replace(
        first,
        source=None,
        drawn={},
        person=np.concatenate([part.person + np.int32(part.first - first.first) for part in parts]),
        baseline=_concatenated([part.baseline for part in parts]),
        variables=_concatenated([part.variables for part in parts]),
        **columns,
    )


def _concatenated(tables: list[Mapping[_Name, Array]]) -> dict[_Name, Array]:
    """Mappings with the same columns as one, with each column's arrays end to end."""
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


class LazyParts(Sequence[Part], Generic[_Item]):
    """A sequence of parts that keeps none: each is made from its item whenever it is read."""

    def __init__(self, items: Sequence[_Item], make: Callable[[_Item], Part]) -> None:
        self.items = items
        self.make = make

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
