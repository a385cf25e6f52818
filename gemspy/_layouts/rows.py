"""The rows that each layout has for some histories, whatever its columns are called."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Times, spread
from gemspy._basics.checks import GemspyError, plain
from gemspy._basics.states import NONE
from gemspy._codebooks.rules import LAYOUTS
from gemspy._histories.parts import ROW_COLUMNS, Part, concatenate_parts
from gemspy._histories.rows import concatenated_ranges
from gemspy._histories.table import HistoryTable
from gemspy._workers.memory import require_memory

# The working memory of an export: for a row, for each covariate in it, and for each entry time.
_BYTES_PER_ROW = 200
_BYTES_PER_VALUE = 16
_BYTES_PER_ENTRY_TIME = 40
_USE_SHORTER_LAYOUT = 'Use "stays" or "survival".'


class PossibleMoves(NamedTuple):
    """A row for each move that a stay could have ended in."""

    stay: Index
    source: Array
    target: Array
    #: The move's number from 1, or NaN in the one row of a stay that no move can end.
    number: Array


class Sightings(NamedTuple):
    """A row for each time at which a person's state is told."""

    stay: Index
    time: Times
    state: Array
    #: Whether the row only repeats the state, at the end of follow-up.
    is_censoring: Mask


class LayoutRows:
    """Some histories as stays in order, from which the rows of a layout are taken.

    Attributes
    ----------
    part : Part
        The stays. Unless the layout has one row each, they are split where a covariate changes.
    changing : DataFrame
        Those covariates, with a row for each stay.
    rows, is_first, is_last : array
        The position of each stay, and whether it is a person's first or last.
    """

    def __init__(self, histories: HistoryTable, layout: str) -> None:
        self.histories = histories
        self.layout = layout
        part = _with_row_for_everybody(concatenate_parts(list(histories.parts)))
        if LAYOUTS[layout].one_row_each:
            part = replace(part, periods=None)
        self.part, self.changing = part.split()
        self.rows = np.arange(len(self.part.person))
        self.is_first = np.diff(self.part.person, prepend=-1) != 0
        self.is_last = np.append(self.is_first[1:], True)

    def person_of(self, rows: Mask) -> object:
        """The label of the first person who has one of some stays."""
        return plain(self.histories.ids[self.part.person[rows.argmax()]])

    def refuse(self, rows: Mask, fault: str) -> None:
        """Refuse histories in which some stays have a fault that the layout cannot hold."""
        if rows.any():
            raise GemspyError(
                f"The layout {self.layout!r} cannot hold these histories: person "
                f'{self.person_of(rows)!r} {fault}. Use "stays" or "long".'
            )

    def require_no_gaps(self) -> None:
        """Refuse somebody who is lost and comes back into view."""
        has_gap = ~self.is_first & (self.part.entry != np.roll(self.part.exit, 1))
        self.refuse(has_gap, "is out of view a while")

    def require_one_move_at_most(self) -> None:
        """Refuse all but histories of competing risks."""
        self.refuse(~self.is_first, "has more than one stay")

    def _require_changes_of_state(self) -> None:
        self.refuse(self.part.state == self.part.target, "moves from a state to itself")
        self.require_no_gaps()

    def possible_moves(self, further: Iterable[tuple[int, int]] = ()) -> PossibleMoves:
        """The rows of mstate's layout: for the moves that are known, and for `further` ones."""
        histories = self.histories
        part = self.part
        moves = {*histories.moves(), *further}
        if histories.model is not None:
            successors = enumerate(histories.model.graph.successors)
            moves |= {(source, target) for source, targets in successors for target in targets}
        # A stay in a state that nobody leaves has one row, which leads to that state itself.
        never_left = sorted(set(part.state.tolist()) - {source for source, _ in moves})
        source, target = np.array([*sorted(moves), *((state, state) for state in never_left)]).T
        n_moves = np.bincount(source)
        rows_per_stay = n_moves[part.state]
        n_rows = int(rows_per_stay.sum())
        n_covariates = histories.baseline.shape[1] + self.changing.shape[1]
        require_memory(
            n_rows * (_BYTES_PER_ROW + _BYTES_PER_VALUE * n_covariates),
            f"The layout 'long', with its {n_rows:,} rows,",
            _USE_SHORTER_LAYOUT,
        )
        first_move = (np.cumsum(n_moves) - n_moves)[part.state]
        move = np.argsort(source, kind="stable")[concatenated_ranges(first_move, rows_per_stay)]
        is_real = move < len(moves)
        return PossibleMoves(
            stay=np.repeat(self.rows, rows_per_stay),
            source=source[move],
            target=target[move],
            number=move + 1 if is_real.all() else np.where(is_real, move + 1, np.nan),
        )

    def sightings(self) -> Sightings:
        """The rows of msm's layout: the start of each stay, and the end of each person's last."""
        self._require_changes_of_state()
        part = self.part
        is_censored = part.target == NONE
        ends = np.flatnonzero(self.is_last & (~is_censored | (part.exit > part.entry)))
        last_state = np.where(is_censored, part.state, part.target)[ends]
        return Sightings(
            stay=np.insert(self.rows, ends + 1, ends),
            time=np.insert(part.entry, ends + 1, part.exit[ends]),
            state=np.insert(part.state, ends + 1, last_state),
            is_censoring=np.insert(np.zeros(len(self.rows), bool), ends + 1, is_censored[ends]),
        )

    def first_entries(self) -> tuple[Times, Times]:
        """The time of entry to each state, as (states, people), and the end of each follow-up."""
        self._require_changes_of_state()
        part = self.part
        outline = self.histories.outline
        n_states = len(outline.states)
        size = _BYTES_PER_ENTRY_TIME * n_states * part.n
        require_memory(size, f"The layout {self.layout!r}", _USE_SHORTER_LAYOUT)
        moves = part.target != NONE
        # States that are entered at one time are read back in their own order.
        goes_back = moves & (part.entry == part.exit) & (part.target < part.state)
        goes_back &= ~outline.absorbing[part.target]
        if self.layout == "wide":  # It says which state is the first.
            goes_back &= ~self.is_first
        self.refuse(goes_back, "moves twice at one time, against the order of the states")
        moves[part.first_arrivals(n_states)] = False
        self.refuse(moves, "returns to a state")
        return part.entry_times(n_states), part.exit[self.is_last]


def _with_row_for_everybody(part: Part) -> Part:
    """A part in which those who start absorbed have a stay of no length, so that nobody is lost."""
    people = np.setdiff1d(np.arange(part.n), part.person)
    start = spread(part.start, part.n)[people]
    none = np.full(len(people), NONE)
    added: dict[str, Any] = {
        "person": people,
        "state": part.initial[people],
        "target": none,
        "event": none,
        "entry": start,
        "exit": start,
    }
    columns: dict[str, Any] = {
        name: np.append(getattr(part, name), added[name]) for name in ROW_COLUMNS
    }
    return replace(part, **columns)
