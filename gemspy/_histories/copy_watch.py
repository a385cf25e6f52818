"""Warning of edits to ``cohort.time_to_state`` that are lost because that table is a copy.

R scripts for gems edit the table in place. Here each access gives a new copy, so the same edit
would silently do nothing.
"""

import weakref
from collections.abc import Callable
from functools import cached_property

import pandas as pd

from gemspy._basics.checks import warn

#: Only the latest copies are watched, since each one is kept in memory.
_MAX_WATCHED = 4
PASS_THE_TABLE = (
    "Keep the table, as in table = cohort.time_to_state, change that, and pass it to "
    "transitionProbabilities or cumulativeIncidence."
)


class CopyWatcher:
    """Remembers the copies of a table that were lately handed out, to notice edits to them.

    `make` builds the true table, which is done only if there is a copy to compare with it.
    """

    def __init__(self, make: Callable[[], pd.DataFrame]) -> None:
        self._make = make
        self._copies: list[pd.DataFrame] = []

    @cached_property
    def original(self) -> pd.DataFrame:
        """The table without any edits."""
        return self._make()

    def watch(self, table: pd.DataFrame) -> None:
        """Watch a copy that is being handed to the user, and forget the oldest if need be."""
        self._copies = [*self._copies, table][-_MAX_WATCHED:]

    def notice_lost_edits(self) -> None:
        """Warn if a watched copy was edited, and the user has kept no reference to it."""
        unchanged = [weakref.ref(copy) for copy in self._copies if copy.equals(self.original)]
        edited = [weakref.ref(copy) for copy in self._copies if not copy.equals(self.original)]
        # Dropping our own references frees the copies that nobody else holds.
        self._copies = []
        # One that is still held may be the target of an assignment that is under way.
        still_held = (reference() for reference in unchanged)
        self._copies = [copy for copy in still_held if copy is not None]
        if any(reference() is None for reference in edited):
            warn(f"A change to cohort.time_to_state was lost. {PASS_THE_TABLE}")
