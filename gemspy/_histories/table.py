"""`HistoryTable`, which holds people's stays for the public class `Histories`.

Its subclasses hold simulated, saved and summarised cohorts, and what a study has recorded.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Protocol, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Mask, Times, pick
from gemspy._basics.inputs import Label, OneOrMore, State, Table
from gemspy._basics.states import NONE
from gemspy._codebooks.rules import Rules
from gemspy._histories.coding import GivenStates
from gemspy._histories.copy_watch import CopyWatcher
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._histories.periods import Periods
from gemspy._histories.stays import check_stays
from gemspy._histories.weights import WEIGHT
from gemspy._model.definition import Definition
from gemspy._model.rewards import Rewards
from gemspy._people.baseline import BaselineTable, categories_of
from gemspy._results.display import people
from gemspy._results.estimates import SAMPLING
from gemspy._workers.memory import require_memory
from gemspy._workers.parallel import run_in_order


class Additive(Protocol):
    """What adds up over parts, such as an array of counts."""

    def __add__(self, other: Self, /) -> Self: ...


_Result = TypeVar("_Result")
Total = TypeVar("Total", bound=Additive)
#: From the same people's part of each of some tables to totals by group, which add up over parts.
#: It may be sent to another process, so it must not hold on to the tables.
Count: TypeAlias = Callable[[Sequence[Part]], Mapping[Label, Total]]


@dataclass(frozen=True, eq=False, kw_only=True)
class HistoryTable:
    """People's stays in parts, and what is known about them. This base holds observed people."""

    outline: Outline
    size: int
    parts: Sequence[Part]
    #: The covariates: a row for each person, or else enough to show their types.
    covariates: pd.DataFrame
    #: The layout of the table that they were read from.
    layout: str = "stays"
    #: What was made of each column of that table.
    reading: pd.DataFrame | None = None
    #: The codebook by which it was read, and the people who were left out as faulty.
    rules: Rules | None = None
    excluded: pd.DataFrame | None = None
    #: Each person's time 0 as the table gave it, if it gave one. A date is in days since 1970.
    origins: Times | None = None
    #: A line that is printed with the histories.
    note: str = ""
    seed: int | None = None
    model: Definition | None = None
    rewards: Mapping[str, Rewards] = field(default_factory=dict)
    #: The number of threads that go through the parts, if it was chosen.
    threads: int | None = None
    #: Whether the parts are in memory, and not read from disk.
    in_memory: ClassVar[bool] = True

    @staticmethod
    def of(
        part: Part,
        states: tuple[str, ...],
        events: tuple[str, ...],
        absorbing: Mask,
        baseline: pd.DataFrame,
    ) -> "HistoryTable":
        """A table of observed people from a valid part.

        The horizon is the last exit if somebody is censored then, and otherwise infinite.
        """
        weighted = part.weight is not None and bool(np.ptp(part.weight))
        censored = part.target == NONE
        last_exit = part.exit.max(initial=0.0)
        exits_last = part.exit == last_exit
        follow_up = float(last_exit) if np.any(censored & exits_last) else np.inf
        censored_early = np.any(censored & ~exits_last)
        # Only people from a table can come back into view, and each one's rows lie together.
        if np.any(censored[:-1] & (part.person[1:] == part.person[:-1])):
            part = replace(part, gaps=True)
        outline = Outline(
            states=states,
            events=events,
            absorbing=absorbing,
            follow_up=follow_up,
            interval=SAMPLING,
            draws=None,
            complete=np.ndim(part.start) == 0 and not weighted and not censored_early,
            routes=part.routes(),
            weighted=weighted,
        )
        return HistoryTable(outline=outline, size=part.n, parts=[part], covariates=baseline)

    @staticmethod
    def of_stays(
        stays: Table,
        states: GivenStates | None,
        baseline: BaselineTable | None,
        absorbing: OneOrMore[State] | None,
    ) -> "HistoryTable":
        """A table of observed people from the arguments of `Histories`, which are checked."""
        return HistoryTable.of(*check_stays(stays, states, baseline, absorbing))

    def amended(self, **facts: Any) -> Self:
        """A table of the same people, with these fields of its outline replaced."""
        return replace(self, outline=replace(self.outline, **facts))

    @property
    def baseline(self) -> pd.DataFrame:
        """The covariates, with a row per person."""
        return self.covariates

    @property
    def periods(self) -> Periods | None:
        """The covariates that change within a person, if there are any."""
        # Such people are in one part, which is in memory. Others' parts are slow to make.
        return self.parts[0].periods if isinstance(self.parts, list) and self.parts else None

    @property
    def variables_over_time(self) -> pd.DataFrame:
        """The time-varying covariates as a new table, with ``person``, ``entry`` and ``exit``."""
        periods = self.periods
        if periods is None:
            return pd.DataFrame({"person": self.ids[:0], "entry": 0.0, "exit": 0.0})
        spans = {"person": self.ids[periods.person], "entry": periods.entry, "exit": periods.exit}
        return pd.concat([pd.DataFrame(spans), periods.values], axis=1)

    @cached_property
    def categories(self) -> Mapping[Label, pd.CategoricalDtype]:
        """The types of the categorical covariates."""
        return categories_of(self.covariates)

    @property
    def ids(self) -> pd.Index:
        """The people's labels."""
        return self.covariates.index.rename("person")

    @property
    def shared_draws(self) -> pd.DataFrame | None:
        """The parameters of each draw, if people share draws."""
        return None

    def title(self) -> str:
        """The first line that is printed for these histories."""
        return f"Histories of {people(self.size)}"

    def moves(self) -> list[tuple[int, int]]:
        """The pairs of states between which somebody moves, or the source says that they can."""
        return sorted({(source, target) for source, target, _ in self._routes() if target != NONE})

    def _routes(self) -> frozenset[tuple[int, int, int]]:
        """The (source, target, timer) of each kind of move. A subclass may know of more."""
        return self.outline.routes

    def each(self, work: Callable[[int], _Result]) -> Iterable[_Result]:
        """The results of `work` for the number of each part, in order, computed in threads."""

        def task(number: int) -> _Result:
            with np.errstate(all="ignore"):
                return work(number)

        tasks = (partial(task, number) for number in range(len(self.parts)))
        return run_in_order(tasks, 1 if len(self.parts) == 1 else self.threads)

    def totals(self, tables: Sequence["HistoryTable"], count: Count[Total]) -> dict[Label, Total]:
        """A count summed over the parts of tables that hold these people."""

        def count_part(number: int) -> Mapping[Label, Total]:
            return count([table.parts[number] for table in tables])

        return summed(self.each(count_part))

    def entry_times(self) -> pd.DataFrame:
        """The time of each person's first entry to each state, people by states; NaN if none."""
        states = list(self.outline.states)
        len(self.parts)  # A summary keeps no parts, and says so here before memory is asked for.
        n_bytes = 8 * len(states) * self.size
        require_memory(n_bytes, "The table of entry times", "Use .stays instead.")
        times = np.empty((len(states), self.size))
        list(self.each(partial(self._fill_entry_times, times)))
        table = pd.DataFrame(times.T, self.ids, states, copy=False)
        # An estimator that is given only this table has to know these.
        table.attrs.update(follow_up=self.outline.follow_up, whole=self._entry_times_tell_all())
        if self.outline.weighted:
            table.attrs["weighted"] = True
        return table

    @cached_property
    def copy_watcher(self) -> CopyWatcher:
        """Watches the copies of `entry_times` that were handed out, to notice lost edits."""
        return CopyWatcher(self.entry_times)

    def _fill_entry_times(self, times: Times, number: int) -> None:
        """Write one part's entry times to its columns of `times`, which is (states, people)."""
        part = self.parts[number]
        times[:, part.first : part.first + part.n] = part.entry_times(len(times))

    def _entry_times_tell_all(self) -> bool:
        """Whether first entries give the whole histories: they are complete, and nobody returns."""
        n_states = len(self.outline.states)
        anybody_returns = any(
            len(part.first_arrivals(n_states)) < np.sum(part.target != NONE) for part in self.parts
        )
        return self.outline.complete and not anybody_returns

    def stays(self) -> pd.DataFrame:
        """A row per stay, by person and time."""
        return pd.concat([self._stays_of(part) for part in self.parts], ignore_index=True)

    def _stays_of(self, part: Part) -> pd.DataFrame:
        """One part's stays as a table that `Histories` would take, with names in place of codes."""
        part = part.in_order()
        states = pd.CategoricalDtype(list(self.outline.states))
        columns: dict[str, object] = {
            "person": self.ids[part.first : part.first + part.n].to_numpy()[part.person],
            "state": pd.Categorical.from_codes(part.state, dtype=states),
            "entry": part.entry,
            "exit": part.exit,
            "next": pd.Categorical.from_codes(part.target, dtype=states),
        }
        if self.outline.events:
            columns["event"] = pd.Categorical.from_codes(part.event, pd.Index(self.outline.events))
        if np.ndim(part.elapsed) or part.elapsed:
            is_first = np.diff(part.person, prepend=-1) > 0
            columns["elapsed"] = np.where(is_first, pick(part.elapsed, part.person), 0.0)
        if part.weight is not None:
            columns[WEIGHT] = part.weight[part.person]
        return pd.DataFrame(columns)


def summed(counts: Iterable[Mapping[Label, Total]]) -> dict[Label, Total]:
    """Add up counts by group, in the order of the blocks."""
    sums: dict[Label, Total] = {}
    for count in counts:
        for level, value in count.items():
            sums[level] = sums[level] + value if level in sums else value
    return sums
