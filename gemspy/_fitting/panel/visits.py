"""The checked rows of a panel, in order of person and time."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Mask, Times
from gemspy._basics.states import NONE
from gemspy._fitting.panel.structure import PanelStructure, shows_one_of
from gemspy._histories.table import HistoryTable
from gemspy._histories.weights import WEIGHT


@dataclass(frozen=True)
class PanelVisits:
    """Observations of people, who are numbered from 0. Each person's first row shows a state."""

    person: Index
    time: Times
    #: The observed state's code, or a negative one for a row that is unseen or censored.
    seen: Index
    #: Whether the state was entered at this very time.
    exact_entry: Mask
    #: The covariates that the model reads. Those of a person's last row may be missing.
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The design weight of each person, not of each row.
    weight: Array | None = None

    @property
    def size(self) -> int:
        """The number of people."""
        return int(self.person[-1]) + 1

    @property
    def is_first(self) -> Mask:
        """Which rows are a person's first."""
        return first_of_person(self.person)

    @property
    def is_last(self) -> Mask:
        """Which rows are a person's last."""
        return np.roll(self.is_first, -1)

    @property
    def time_in_study(self) -> Times:
        """For each row, the time since the person's first row."""
        return np.asarray(self.time - self.time[self.is_first][self.person])

    @property
    def follow_up(self) -> Times:
        """For each person, the time from their first row to their last."""
        return self.time_in_study[self.is_last]

    def time_varying(self) -> list[str]:
        """The covariates that change within some person before that person's last row."""
        inner = ~self.is_first & ~self.is_last
        return [
            str(name)
            for name, column in self.covariates.items()
            if np.any(inner & differs_from_previous(column))
        ]

    def carried_forward(self, structure: PanelStructure) -> HistoryTable:
        """Histories in which each observed state lasts until another is observed.

        Time counts from each person's first row.
        """
        absorbed = shows_one_of(self.seen, structure.absorbing)
        rows = np.flatnonzero(~any_before(absorbed, self.person) & (self.seen >= 0))
        person = self.person[rows]
        state = self.seen[rows]
        entry = self.time_in_study[rows]
        is_last = last_of_person(person)
        next_state = np.roll(state, -1)
        target = np.where(is_last | (next_state == state), NONE, next_state)
        end_of_follow_up = np.where(absorbed[rows], entry, self.follow_up[person])
        names = pd.Index(structure.states)
        stays = pd.DataFrame(
            {
                "person": person,
                "state": pd.Categorical.from_codes(state, names),
                "entry": entry,
                "exit": np.where(is_last, end_of_follow_up, np.roll(entry, -1)),
                "next": pd.Categorical.from_codes(target, names),
            }
        )
        if self.weight is not None:
            stays[WEIGHT] = self.weight[person]
        absorbing = list(names[structure.absorbing])
        return HistoryTable.of_stays(stays, structure.states, None, absorbing)


def first_of_person(person: Index) -> Mask:
    """Which rows are a person's first, given that each person's rows lie together."""
    return np.asarray(np.diff(person, prepend=-1) != 0)


def last_of_person(person: Index) -> Mask:
    """Which rows are a person's last, given that each person's rows lie together."""
    return np.asarray(np.diff(person, append=-1) != 0)


def differs_from_previous(column: pd.Series) -> Mask:
    """Which values differ from the one above. Two missing values are equal."""
    codes, _ = pd.factorize(column)
    return np.asarray(codes != np.roll(codes, 1))


def latest_flagged(flags: Mask) -> Index:
    """For each row, the nearest row at or above it whose flag is set, or 0 if there is none."""
    return np.asarray(np.maximum.accumulate(np.arange(len(flags)) * flags))


def any_before(flags: Mask, person: Index) -> Mask:
    """Whether a flag is set in an earlier row of the same person, whose rows lie together."""
    flags_above: Array = np.cumsum(flags) - flags
    flags_above_person = np.maximum.accumulate(flags_above * first_of_person(person))
    return np.asarray(flags_above > flags_above_person)
