"""The people who are in a study so far: the truth about them, and what has been recorded."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Keys, Mask, Times, Value, pick, spread
from gemspy._basics.checks import GemspyError, matching, unknown
from gemspy._basics.inputs import Label
from gemspy._basics.states import NONE
from gemspy._basics.times import latest
from gemspy._expressions.traces import Traces
from gemspy._histories.parts import Part
from gemspy._histories.table import HistoryTable
from gemspy._people.block import Baseline, Block, Setting
from gemspy._people.past import Move, Past
from gemspy._people.subset import Subset
from gemspy._random.keys import person_keys

#: The keys under which a block holds the recorded values, and whole lives.
SEEN, LIFE = "seen", "life"


@dataclass(frozen=True)
class Records:
    """The occasions on which people are seen, in no order."""

    person: Array
    #: Keys the random numbers. No person has one twice.
    number: Array
    time: Times
    #: The timer behind a move whose time is known exactly, or `NONE`; and whether it is a visit.
    event: Array
    visit: Mask
    #: The true values by name, with state codes under ``"state"``, and the recorded ones.
    true: Mapping[Label, Array]
    seen: Mapping[Label, Array]

    def rows(self, which: Array) -> "Records":
        """Some of the records."""
        plain = {k: v[which] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        true, seen = ({k: v[which] for k, v in one.items()} for one in (self.true, self.seen))
        return Records(**plain, true=true, seen=seen)


@dataclass(frozen=True)
class Sample:
    """A study after some of its steps."""

    truth: HistoryTable
    seed: int
    #: Each person's position in the truth, and their true histories with each one's rows together.
    who: Index
    part: Part
    #: The period in which each is followed.
    since: Times
    until: Times
    weight: Array | None
    baseline: Mapping[Label, Array]
    records: Records | None = None
    #: How a move between two visits is dated, and whether any state's entry is known exactly.
    dated: str = "visit"
    vital: bool = True
    #: The timers whose moves are seen only at visits.
    undated: frozenset[int] = frozenset()
    #: The name of each step, with the number of people after it.
    flow: tuple[tuple[str, int], ...] = ()
    #: The step that is running, which keys its random numbers.
    step: str = ""
    traces: Traces = field(default_factory=Traces)

    @property
    def n(self) -> int:
        """The number of people."""
        return len(self.who)

    def keep(self, chosen: Mask) -> "Sample":
        """The people for whom a mask is true."""
        if not chosen.any():
            raise GemspyError(f"Nobody is left after the step {self.step!r}. Loosen it.")
        records = self.records and self.records.rows(chosen[self.records.person])
        return replace(
            self,
            who=self.who[chosen],
            part=self.part.select(chosen),
            since=self.since[chosen],
            until=self.until[chosen],
            weight=None if self.weight is None else self.weight[chosen],
            baseline={name: column[chosen] for name, column in self.baseline.items()},
            records=records and replace(records, person=(np.cumsum(chosen) - 1)[records.person]),
        )

    def keys(self) -> Keys:
        """The people's random keys."""
        return person_keys(self.seed, self.who)

    def subset(
        self,
        index: Array | None = None,
        state: Array | None = None,
        time: Times | None = None,
        number: int = 0,
    ) -> Subset:
        """Some people at some times, for a step's functions; by default all, at entry."""
        part, index = self.part, np.arange(self.n) if index is None else index
        now = self.since if time is None else _placed(time, index, self.n)

        def states() -> Array:
            if state is None:
                return part.state_at(now, self.truth.outline.absorbing)
            return _placed(state, index, self.n)

        to, names = self.truth.outline.follow_up, dict.fromkeys((SEEN, LIFE), 0.0)
        block = Block(
            self.keys(),
            _TruePast(part, now, states),
            Setting(self.truth.outline.states, names, to=to, span=to - np.min(part.start) or 1),
            start=part.start,
            baseline=Baseline(part.baseline),
            traces=self.traces,
            scratch={SEEN: dict(self.baseline), LIFE: _TruePast(part, np.inf, states)},
        )
        return Subset(block, index, f"the step {self.step!r}", f"study\0{self.step}", number)

    def is_recorded(self, name: Label) -> tuple[Label, bool]:
        """A column's own spelling, and whether it belongs to the records and not the baseline."""
        repeated = {} if self.records is None else self.records.seen
        name = matching(name, [*repeated, *self.baseline])
        if name not in repeated and name not in self.baseline:
            self.part.refuse_changing([name], f"the step {self.step!r}")
            raise unknown("column", name, [*self.baseline, *repeated], f"the step {self.step!r}")
        return name, name in repeated

    @np.errstate(all="ignore")
    def evaluate(self, function: Callable[[Subset, Times], Value], repeated: bool = False) -> Array:
        """A function's value for each person at entry, or for each record at its time."""
        if not repeated:
            return spread(function(self.subset(), self.since), self.n)
        assert self.records is not None
        pieces = [
            (rows, spread(function(subset, times), len(rows)))
            for rows, times, subset in self._occasions()
        ]
        rows, values = (np.concatenate(each) for each in zip(*pieces, strict=True))
        return values[np.argsort(rows)]

    def _occasions(self) -> Iterator[tuple[Index, Times, Subset]]:
        records, names = self.records, np.array([*self.truth.outline.states, None])
        assert records is not None
        for number, rows in grouped(records.number):
            some = records.rows(rows)
            subset = self.subset(some.person, some.true["state"], some.time, number)
            seen = {**some.seen, "state": names[some.seen["state"]]}
            for name, values in some.true.items():
                if name != "state":
                    subset.block.variables[str(name)] = _placed(values, some.person, self.n)
            for name, values in seen.items():
                subset.block.scratch[SEEN][name] = _placed(values, some.person, self.n)
            yield rows, some.time, subset

    def tell(self) -> None:
        """Pass on what the steps' functions gave cause to say."""
        self.traces.findings.report()


def grouped(codes: Array) -> Iterator[tuple[int, Index]]:
    """Each code with its positions."""
    for code, rows in pd.Series(codes).groupby(codes).indices.items():
        yield int(code), np.asarray(rows)  # type: ignore[call-overload]


def ranks(person: Array) -> Index:
    """Each row's position among that person's, which lie together."""
    return np.asarray(np.arange(len(person)) - np.searchsorted(person, person))


def _placed(values: Array, index: Array, n: int) -> Array:
    column = np.zeros(n, values.dtype)
    column[index] = values
    return column


class _TruePast(Past):
    """Lives up to each person's time, which are put together only if they are read."""

    def __init__(self, part: Part, now: Value, state: Callable[[], Array]) -> None:
        super().__init__(part.n, part.initial, part.start - part.elapsed)
        self._part, self._now, self._state = part, now, state

    def state(self) -> Array:
        return self._state()

    def _unread(
        self, key: Hashable, first: Callable[[], Value], dtype: type = float
    ) -> tuple[Array, list[Move]]:
        part = self._part
        if not self.moves:
            kinds = ranks(part.person) << 32 | part.state.astype(np.int64) << 16 | part.target + 1
            over = np.flatnonzero(part.exit <= latest(pick(self._now, part.person)))
            entered = part.entered()
            for _, some in grouped(kinds[over]):
                rows = over[some]
                move = part.state[rows[0]], part.target[rows[0]], NONE
                self.moves.append(Move(*move, part.person[rows], entered[rows], part.exit[rows]))
        return super()._unread(key, first, dtype)
