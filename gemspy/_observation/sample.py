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
from gemspy._people.past import LoggedMove, Past
from gemspy._people.subset import Subset
from gemspy._random.keys import person_keys

#: The keys in a block's ``scratch`` of the recorded columns, and of people's whole histories. They
#: are also the argument names by which a user's function asks for those.
SEEN = "seen"
LIFE = "life"


@dataclass(frozen=True)
class Records:
    """The occasions on which people are seen, in no order: entries, visits and exact moves.

    Each array has an element for each record.
    """

    person: Array
    #: The occasion, which keys the random numbers: 0 for the entry, even for the visits and odd for
    #: the exact moves. No person has one twice.
    number: Array
    time: Times
    #: The timer behind a move whose time is known exactly, or else `NONE`.
    event: Array
    #: Whether it is the entry or a visit, and not an exact move.
    visit: Mask
    #: The true values by name, with state codes under ``"state"``, and the recorded ones.
    true: Mapping[Label, Array]
    seen: Mapping[Label, Array]

    @property
    def is_later_visit(self) -> Mask:
        """Which records are visits after the entry."""
        return self.visit & (self.number > 0)

    def rows(self, which: Array) -> "Records":
        """The records that a mask or an array of positions picks."""
        return Records(
            person=self.person[which],
            number=self.number[which],
            time=self.time[which],
            event=self.event[which],
            visit=self.visit[which],
            true={name: values[which] for name, values in self.true.items()},
            seen={name: values[which] for name, values in self.seen.items()},
        )


@dataclass(frozen=True)
class StudySample:
    """The people who are in a study after some of its steps, with the truth and the records."""

    #: The whole cohort from which the people come.
    truth: HistoryTable
    seed: int
    #: Each person's position in the truth, and their true histories with each one's rows together.
    who: Index
    part: Part
    #: The period in which each is followed.
    since: Times
    until: Times
    #: The design weights, if there are any, and the covariates as they were recorded.
    weight: Array | None
    baseline: Mapping[Label, Array]
    #: None as long as people are followed continuously and without error.
    records: Records | None = None
    #: How a move between two visits is dated: ``"visit"`` or ``"midpoint"``.
    dated: str = "visit"
    #: True if the entry to some state is known exactly, as death is from a register.
    followed_after_last_visit: bool = True
    #: The timers whose moves are seen only at visits.
    interval_censored_timers: frozenset[int] = frozenset()
    #: The name of each step, with the number of people after it.
    flow: tuple[tuple[str, int], ...] = ()
    #: The step that is running, which keys its random numbers.
    step: str = ""
    traces: Traces = field(default_factory=Traces)

    @property
    def n(self) -> int:
        """The number of people."""
        return len(self.who)

    def keep(self, chosen: Mask) -> "StudySample":
        """The sample of only the people for whom a mask is true. It must leave somebody."""
        if not chosen.any():
            raise GemspyError(
                f"Nobody is left after the step {self.step!r}. Make it exclude fewer."
            )
        records = self.records
        if records is not None:
            records = records.rows(chosen[records.person])
            new_number = np.cumsum(chosen) - 1
            records = replace(records, person=new_number[records.person])
        return replace(
            self,
            who=self.who[chosen],
            part=self.part.select(chosen),
            since=self.since[chosen],
            until=self.until[chosen],
            weight=None if self.weight is None else self.weight[chosen],
            baseline={name: column[chosen] for name, column in self.baseline.items()},
            records=records,
        )

    def keys(self) -> Keys:
        """Each person's key for random numbers, from the seed and their position in the cohort."""
        return person_keys(self.seed, self.who)

    def subset(
        self,
        index: Array | None = None,
        state: Array | None = None,
        time: Times | None = None,
        number: int = 0,
    ) -> Subset:
        """Some people at some times, as the `Subset` on which a step's functions are evaluated.

        Parameters
        ----------
        index
            The people's positions in the sample; by default everybody.
        state
            Their true states at those times, if these are already known.
        time
            A time for each of them; by default their entry.
        number
            The occasion, which keys the random numbers.
        """
        part = self.part
        outline = self.truth.outline
        people = np.arange(self.n) if index is None else index
        now = self.since if time is None else _scattered(time, people, self.n)

        def states() -> Array:
            if state is None:
                return part.state_at(now, outline.absorbing)
            return _scattered(state, people, self.n)

        setting = Setting(
            states=outline.states,
            # Listed as parameters, these also reach a function that takes **kwargs.
            parameters=dict.fromkeys((SEEN, LIFE), 0.0),
            to=outline.follow_up,
            span=outline.follow_up - np.min(part.start) or 1,
        )
        block = Block(
            keys=self.keys(),
            past=_TruePast(part, now, states),
            setting=setting,
            start=part.start,
            baseline=Baseline(part.baseline),
            traces=self.traces,
            scratch={SEEN: dict(self.baseline), LIFE: _TruePast(part, np.inf, states)},
        )
        return Subset(block, people, f"the step {self.step!r}", f"study\0{self.step}", number)

    def find_column(self, name: Label) -> tuple[Label, bool]:
        """A recorded column's own spelling, and whether it is repeated at the visits."""
        repeated = {} if self.records is None else self.records.seen
        name = matching(name, [*repeated, *self.baseline])
        if name not in repeated and name not in self.baseline:
            self.part.refuse_changing([name], f"the step {self.step!r}")
            raise unknown("column", name, [*self.baseline, *repeated], f"the step {self.step!r}")
        return name, name in repeated

    @np.errstate(all="ignore")
    def evaluate(self, function: Callable[[Subset, Times], Value], repeated: bool = False) -> Array:
        """A function's value for each person at entry or, if `repeated`, for each record."""
        if not repeated:
            return spread(function(self.subset(), self.since), self.n)
        all_rows = []
        all_values = []
        for rows, times, subset in self._subsets_by_occasion():
            all_rows.append(rows)
            all_values.append(spread(function(subset, times), len(rows)))
        return np.concatenate(all_values)[np.argsort(np.concatenate(all_rows))]

    def _subsets_by_occasion(self) -> Iterator[tuple[Index, Times, Subset]]:
        """For each occasion: the rows of its records, their times, and their people as they were.

        A subset can hold a person only once, and nobody has two records of one occasion.
        """
        assert self.records is not None
        # The last element is for `NONE`, a state that is missing.
        state_names = np.array([*self.truth.outline.states, None])
        for number, rows in positions_by_code(self.records.number):
            records = self.records.rows(rows)
            people = records.person
            subset = self.subset(people, records.true["state"], records.time, number)
            for name, values in records.true.items():
                if name != "state":
                    subset.block.variables[str(name)] = _scattered(values, people, self.n)
            seen = {**records.seen, "state": state_names[records.seen["state"]]}
            for name, values in seen.items():
                subset.block.scratch[SEEN][name] = _scattered(values, people, self.n)
            yield rows, records.time, subset

    def report_warnings(self) -> None:
        """Give the warnings that were collected while the steps' functions ran."""
        self.traces.reports.emit()


def positions_by_code(codes: Array) -> Iterator[tuple[int, Index]]:
    """Each distinct code, with the positions at which it occurs."""
    for code, rows in pd.Series(codes).groupby(codes).indices.items():
        yield int(code), np.asarray(rows)  # type: ignore[call-overload]


def rank_within_person(person: Array) -> Index:
    """Each row's position, from 0, among its person's rows. The rows are sorted by person."""
    return np.asarray(np.arange(len(person)) - np.searchsorted(person, person))


def _scattered(values: Array, index: Array, n: int) -> Array:
    """An array of length `n` with the values at the positions `index`, and zeros elsewhere."""
    column = np.zeros(n, values.dtype)
    column[index] = values
    return column


class _TruePast(Past):
    """The true histories up to a time for each person, as users' functions read them.

    The moves are taken from the stays only when a function first asks for the history.
    """

    def __init__(self, part: Part, now: Value, state: Callable[[], Array]) -> None:
        super().__init__(part.n, part.initial, part.start - part.elapsed)
        self._part = part
        self._now = now
        self._state = state

    def state(self) -> Array:
        return self._state()

    def _column_and_new_moves(
        self, key: Hashable, first: Callable[[], Value], dtype: type = float
    ) -> tuple[Array, list[LoggedMove]]:
        if not self.moves:
            self._log_finished_stays()
        return super()._column_and_new_moves(key, first, dtype)

    def _log_finished_stays(self) -> None:
        """Log the stays that are over, as one `LoggedMove` for each rank and pair of states."""
        part = self._part
        # Sorted by this key, everybody's first stay comes before anybody's second.
        kind = (
            rank_within_person(part.person) << 32
            | part.state.astype(np.int64) << 16
            | part.target + 1
        )
        finished = np.flatnonzero(part.exit <= latest(pick(self._now, part.person)))
        entered = part.entered()
        for _, positions in positions_by_code(kind[finished]):
            rows = finished[positions]
            source = part.state[rows[0]]
            target = part.target[rows[0]]
            move = LoggedMove(
                source, target, NONE, part.person[rows], entered[rows], part.exit[rows]
            )
            self.moves.append(move)
