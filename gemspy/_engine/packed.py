"""The compact form in which a simulated block is kept: at most twelve bytes for each stay.

Fresh memory costs as much time as the simulation itself. So a stay keeps only its person and its
exit time. The codes of its state, target and timer are run-length encoded, and its entry time is
the same person's previous exit time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gemspy._basics.arrays import Array, spread
from gemspy._basics.states import CODE, NONE
from gemspy._histories.parts import Part, SimulationSource, concatenate_parts
from gemspy._people.past import LoggedMove


@dataclass(frozen=True)
class PackedPart:
    """A `Part` whose stays are stored in runs that share a state, a target and a timer."""

    #: What is known of each person, as a part without stays.
    people: Part
    #: The codes of each run's state, target and timer, with shape (runs, 3).
    codes: Array
    #: Run ``k`` has the stays from ``bounds[k]`` up to ``bounds[k + 1]``.
    bounds: list[int]
    #: For each stay, the person's position in the block and the time of exit.
    person: Array
    exit: Array

    @classmethod
    def from_moves(cls, people: Part, moves: Sequence[LoggedMove]) -> "PackedPart":
        """Pack the engine's log of moves. Each of its entries becomes a run."""
        run_lengths = [len(move.people) for move in moves]
        bounds = np.cumsum([0, *run_lengths]).tolist()
        n_stays = bounds[-1]
        person = np.empty(n_stays, np.min_scalar_type(people.n - 1))
        exit_times = np.empty(n_stays)
        for move, (low, high) in zip(moves, pairwise(bounds), strict=True):
            person[low:high] = move.people
            exit_times[low:high] = move.exit
        codes = np.array([(move.state, move.target, move.timer) for move in moves], CODE)
        return cls(
            people=people, codes=codes.reshape(-1, 3), bounds=bounds, person=person, exit=exit_times
        )

    @classmethod
    def joined(cls, parts: Sequence["PackedPart"]) -> "PackedPart":
        """The parts of consecutive people as one."""
        if len(parts) == 1:
            return parts[0]
        people = concatenate_parts([part.people for part in parts])
        person_type = np.min_scalar_type(people.n - 1)
        persons = []
        bounds = [0]
        for part in parts:
            persons.append(part.person.astype(person_type) + (part.people.first - people.first))
            stays_before = bounds[-1]
            bounds += [stays_before + bound for bound in part.bounds[1:]]
        return cls(
            people=people,
            codes=np.concatenate([part.codes for part in parts]),
            bounds=bounds,
            person=np.concatenate(persons),
            exit=np.concatenate([part.exit for part in parts]),
        )

    def unpacked(self, source: SimulationSource | None = None) -> Part:
        """The part with a full row for each stay. `source` is the plan that simulated it."""
        n_stays = len(self.exit)
        previous_exit = np.array(spread(self.people.start, self.people.n), dtype=float)
        entry = np.empty(n_stays)
        codes = np.empty((3, n_stays), CODE)
        for run_codes, (low, high) in zip(self.codes, pairwise(self.bounds), strict=True):
            index = self.person[low:high].astype(np.intp)
            entry[low:high] = previous_exit.take(index)
            previous_exit[index] = self.exit[low:high]
            codes[:, low:high] = run_codes[:, None]  # np.repeat would hold the interpreter lock.
        state, target, event = codes
        return replace(
            self.people,
            person=self.person.astype(np.int32),
            state=state,
            target=target,
            event=event,
            entry=entry,
            exit=self.exit,
            source=source,
        )

    def fill_entry_times(self, times: Array) -> None:
        """Fill `times`, of shape (states, people), with the times of first entry, or NaN."""
        times.fill(np.nan)
        # Going backwards, the first entry is the last to be written.
        for run in reversed(range(len(self.codes))):
            target = self.codes[run, 1]
            if target != NONE:
                rows = slice(self.bounds[run], self.bounds[run + 1])
                times[target][self.person[rows].astype(np.intp)] = self.exit[rows]
        initial = self.people.initial
        one_state_for_all = initial.strides == (0,)
        if one_state_for_all:
            times[initial[0]] = self.people.start
        else:
            times[initial, np.arange(len(initial))] = self.people.start
