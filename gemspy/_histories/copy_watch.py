"""Noticing changes to a table that was only a copy."""

import weakref
from collections.abc import Callable
from functools import cached_property

import pandas as pd

from gemspy._basics.checks import warn

PASS_THE_TABLE = (
    "Keep the table, as in table = cohort.time_to_state, change that, and pass it to "
    "transitionProbabilities or cumulativeIncidence."
)


class LentTables:
    """The tables of entry times that were lately handed out. In R, scripts edit them in place."""

    def __init__(self, make: Callable[[], pd.DataFrame]) -> None:
        self._make = make
        self._lent: list[pd.DataFrame] = []

    @cached_property
    def original(self) -> pd.DataFrame:
        """The table as it is."""
        return self._make()

    def lend(self, table: pd.DataFrame) -> None:
        """Keep an eye on one."""
        self._lent = [*self._lent[-3:], table]

    def notice_lost_edits(self) -> None:
        """Warn if one was changed, and then kept by nobody."""
        lent = [(table.equals(self.original), weakref.ref(table)) for table in self._lent]
        self._lent = []
        # One that is still held may be the target of an assignment that is under way.
        self._lent = [table for same, held in lent if same and (table := held()) is not None]
        if any(not same and held() is None for same, held in lent):
            warn(f"A change to cohort.time_to_state was lost. {PASS_THE_TABLE}")
