"""A simulated block as it is kept: twelve bytes a stay.

Fresh memory costs as much time as the simulation itself, so the codes are kept once for each run
of rows that share them, and entry times not at all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gemspy._basics.arrays import Array, spread
from gemspy._basics.states import CODE, NONE
from gemspy._histories.parts import Part, Source
from gemspy._people.past import Move


@dataclass(frozen=True)
class Packed:
    """A `Part` whose rows are runs."""

    #: Without rows.
    people: Part
    #: For each run, its state, target and timer, and where its rows begin.
    codes: Array
    bounds: list[int]
    person: Array
    exit: Array

    @classmethod
    def of(cls, people: Part, moves: Sequence[Move]) -> "Packed":
        """Pack a log of moves."""
        bounds = np.cumsum([0, *(len(move.people) for move in moves)]).tolist()
        person = np.empty(bounds[-1], np.min_scalar_type(people.n - 1))
        leave = np.empty(bounds[-1])
        for move, low, high in zip(moves, bounds, bounds[1:], strict=False):
            person[low:high], leave[low:high] = move.people, move.exit
        return cls(
            people, np.array([m[:3] for m in moves], CODE).reshape(-1, 3), bounds, person, leave
        )

    def unpacked(self, source: Source | None = None) -> Part:
        """The part with all its columns."""
        clock = np.array(spread(self.people.start, self.people.n), dtype=float)
        entry, codes = np.empty(len(self.exit)), np.empty((3, len(self.exit)), CODE)
        for own, low, high in zip(self.codes, self.bounds, self.bounds[1:], strict=False):
            who = self.person[low:high].astype(np.intp)
            entry[low:high] = clock.take(who)
            clock[who] = self.exit[low:high]
            codes[:, low:high] = own[:, None]  # np.repeat would hold the interpreter lock.
        state, target, event = codes
        person = self.person.astype(np.int32)
        return replace(
            self.people,
            person=person,
            state=state,
            target=target,
            event=event,
            entry=entry,
            exit=self.exit,
            source=source,
        )

    def fill_entry_times(self, times: Array) -> None:
        """Write the times of first entry, states by people."""
        times.fill(np.nan)
        # Going backwards leaves the first entry.
        for run in range(len(self.codes) - 1, -1, -1):
            if (target := self.codes[run, 1]) != NONE:
                rows = slice(self.bounds[run], self.bounds[run + 1])
                times[target][self.person[rows].astype(np.intp)] = self.exit[rows]
        initial = self.people.initial
        if initial.strides == (0,):
            times[initial[0]] = self.people.start
        else:
            times[initial, np.arange(len(initial))] = self.people.start
