"""The moves that the people of a block have made so far."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Array, Value, spread
from gemspy._basics.states import NONE
from gemspy._basics.times import tidy


class LoggedMove(NamedTuple):
    """People who left one state for another, or were censored in it, by one timer.

    ``entry`` and ``exit`` are the times at which their stays in ``state`` began and ended. The
    first stay's entry is before the person's start if time had already elapsed. ``target`` is
    `NONE` for censoring.
    """

    state: int
    target: int
    timer: int
    people: Array
    entry: Value
    exit: Value


class Past:
    """A log of moves, and per-person columns that catch up with it when they are read.

    A model that never looks back pays nothing for the columns.

    Parameters
    ----------
    n
        The number of people.
    initial, entered
        Each person's first state, and the time at which they entered it.
    """

    def __init__(self, n: int, initial: Value, entered: Value) -> None:
        self.n = n
        self.initial = initial
        self.first_entered = entered
        self.moves: list[LoggedMove] = []
        #: Each column, with the number of moves that have been applied to it.
        self._columns: dict[Hashable, tuple[Array, int]] = {}

    def _column_and_new_moves(
        self, key: Hashable, first: Callable[[], Value], dtype: type = float
    ) -> tuple[Array, list[LoggedMove]]:
        """A column, and the moves that the caller must apply to bring it up to date.

        ``first`` gives the column's values before any move. Censoring is left out of the moves.
        """
        if key in self._columns:
            column, n_applied = self._columns[key]
        else:
            column = np.array(spread(first(), self.n), dtype=dtype)
            n_applied = 0
        self._columns[key] = column, len(self.moves)
        return column, [move for move in self.moves[n_applied:] if move.target != NONE]

    def state(self) -> Array:
        """The code of everybody's current state."""
        column, moves = self._column_and_new_moves("state", lambda: self.initial, np.int16)
        for move in moves:
            column[move.people] = move.target
        return column

    def entered(self) -> Array:
        """The time at which everybody entered their current state."""
        column, moves = self._column_and_new_moves("entered", lambda: self.first_entered)
        for move in moves:
            column[move.people] = move.exit
        return column

    def has_moved(self, index: Array) -> Array:
        """Whether each of some people has made a move."""
        column, moves = self._column_and_new_moves("moved", lambda: False, bool)
        for move in moves:
            column[move.people] = True
        return column.take(index)

    def entry(self, state: int, first: bool, index: Array) -> Array:
        """The time of some people's first or latest entry to a state; NaN if there was none."""
        column, moves = self._column_and_new_moves(
            ("entry", state, first),
            lambda: np.where(self.initial == state, self.first_entered, np.nan),
        )
        for move in moves:
            if move.target != state:
                continue
            column[move.people] = np.fmin(column[move.people], move.exit) if first else move.exit
        return column.take(index)

    def visits(self, state: int, index: Array) -> Array:
        """The number of times that some people have entered a state, counting a start in it."""
        column, moves = self._column_and_new_moves(
            ("visits", state), lambda: self.initial == state, np.int64
        )
        for move in moves:
            if move.target == state:
                column[move.people] += 1
        return column.take(index)

    def time_before_moves_to(self, state: int, target: int, index: Array) -> Array:
        """Some people's total time in those stays in a state that ended with a move to a target."""
        column, moves = self._column_and_new_moves(("before", state, target), lambda: 0.0)
        for move in moves:
            if (move.state, move.target) == (state, target):
                total = column[move.people] + (move.exit - move.entry)
                column[move.people] = tidy(total, move.exit)
        return column.take(index)
