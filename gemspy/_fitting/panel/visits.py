"""The rows of a panel in order of person and time, and the histories that they suggest."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Mask, Times
from gemspy._basics.states import NONE
from gemspy._fitting.panel.scheme import Scheme
from gemspy._histories.stays import WEIGHT
from gemspy._histories.table import HistoryTable


@dataclass(frozen=True)
class Visits:
    """Sights of people, who are numbered from 0. Each one's first row shows a state."""

    person: Index
    time: Times
    #: A state's code, `UNSEEN` or `CENSORED`.
    seen: Index
    #: Whether the state was entered at this very time.
    entered: Mask
    #: The covariates that the model reads. Those of a person's last row may be missing.
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: Each person's design weight.
    weight: Array | None = None

    @property
    def size(self) -> int:
        """The number of people."""
        return int(self.person[-1]) + 1

    @property
    def opens(self) -> Mask:
        """Which rows are a person's first."""
        return np.asarray(np.diff(self.person, prepend=-1) != 0)

    @property
    def closes(self) -> Mask:
        """Which rows are a person's last."""
        return np.roll(self.opens, -1)

    @property
    def followed(self) -> Times:
        """For each row, the time since the person's first."""
        return np.asarray(self.time - self.time[self.opens][self.person])

    @property
    def lengths(self) -> Times:
        """For each person, the time from their first row to their last."""
        return self.followed[self.closes]

    def changing(self) -> list[str]:
        """The covariates that change within somebody, before their last row."""
        inner = ~self.opens & ~self.closes
        codes = {str(name): pd.factorize(column)[0] for name, column in self.covariates.items()}
        return [name for name, own in codes.items() if np.any(inner & (own != np.roll(own, 1)))]

    def as_seen(self, scheme: Scheme) -> HistoryTable:
        """Histories from the first sight on, in which each state lasts until another is seen."""
        final = np.append(scheme.absorbing, [False, False])[self.seen]
        rows = np.flatnonzero(~any_before(final, self.person) & (self.seen >= 0))
        person, state, entry = self.person[rows], self.seen[rows], self.followed[rows]
        last, names = np.diff(person, append=-1) != 0, pd.Index(scheme.states)
        after = np.where(last | (np.roll(state, -1) == state), NONE, np.roll(state, -1))
        end = np.where(final[rows], entry, self.lengths[person])
        stays = pd.DataFrame(
            {
                "person": person,
                "state": pd.Categorical.from_codes(state, names),
                "entry": entry,
                "exit": np.where(last, end, np.roll(entry, -1)),
                "next": pd.Categorical.from_codes(after, names),
            }
        )
        if self.weight is not None:
            stays[WEIGHT] = self.weight[person]
        return HistoryTable.of_stays(stays, scheme.states, None, list(names[scheme.absorbing]))


def any_before(flags: Mask, person: Index) -> Mask:
    """Whether a flag is set in an earlier row of the same person, whose rows lie together."""
    count: Array = np.cumsum(flags) - flags
    opens = np.diff(person, prepend=-1) != 0
    return np.asarray(count > np.maximum.accumulate(count * opens))
