"""Refusing a run whose stays would not fit in memory, before they have filled it.

Nobody knows beforehand how many stays a life has. So the stays of a *pilot* of a few people are
counted as they come, each standing for many of the real run's, until the pilot ends or they no
longer fit.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Index, Value
from gemspy._basics.checks import TooLargeError
from gemspy._people.block import Block
from gemspy._workers.memory import free_bytes, gigabytes

#: A packed stay is a 32-bit person and a 64-bit exit time.
PACKED_BYTES_PER_STAY = 12
#: While a block is simulated, each stay has a 64-bit person and exit time in the log of moves.
LOGGED_BYTES_PER_STAY = 16
#: Each entry of that log is also a few Python objects, however few people it holds.
_BYTES_PER_LOGGED_MOVE = 400
#: The free memory is looked up whenever the log has grown by so much.
_BYTES_BETWEEN_LOOKS = 2**25
#: Lives with fewer stays than this are soon over, so they neither start a pilot nor cut one short.
_STAYS_OF_LONG_LIFE = 64


class Pilot(NamedTuple):
    """What the few people of a pilot stand for."""

    #: The number of people in the real run whose stays are in memory at the same time.
    people: int
    #: The bytes that the real run needs for each stay of the pilot.
    bytes_per_stay: float


class StayGuard:
    """Counts the stays of a block, and raises an error when they would not fit in memory.

    Parameters
    ----------
    block
        The people.
    pilot
        What they stand for, if they are a pilot.
    run_pilot
        Runs a pilot for this block. It is called at most once, if the stays come so fast that they
        might not fit.
    """

    def __init__(
        self, block: Block, pilot: Pilot | None, run_pilot: Callable[[], object] | None
    ) -> None:
        self.block = block
        self.pilot = pilot
        self.run_pilot = run_pilot
        self.bytes_per_stay = pilot.bytes_per_stay if pilot else LOGGED_BYTES_PER_STAY
        self.stays = 0
        self.size = 0.0
        self.size_at_next_look: float = _BYTES_BETWEEN_LOOKS

    def count_move(self, index: Index, now: Value) -> None:
        """Count a stay for each of the people at `index`, who move at the times `now`."""
        self.stays += len(index)
        self.size += len(index) * self.bytes_per_stay + _BYTES_PER_LOGGED_MOVE
        if self.size >= self.size_at_next_look:
            self._look(float(np.mean(now)))

    def _look(self, time: float) -> None:
        """Compare the need with the free memory, when people have got to about `time`."""
        free = free_bytes()
        n_people = len(self.block.keys)
        has_long_lives = self.stays >= _STAYS_OF_LONG_LIFE * n_people
        if self.pilot:
            if has_long_lives and self.size > free:
                raise self._error(self.pilot.people, time, free)
            self.size_at_next_look = free
            return
        # The log has its memory already. It has yet to be packed, and grows until the next look.
        if self.stays * PACKED_BYTES_PER_STAY + 2 * _BYTES_BETWEEN_LOOKS > free:
            raise self._error(n_people, time, free + self.size)
        self.size_at_next_look = self.size + _BYTES_BETWEEN_LOOKS
        if self.run_pilot and has_long_lives and self._might_outgrow(free, time):
            run_pilot, self.run_pilot = self.run_pilot, None
            run_pilot()

    def _might_outgrow(self, free: float, time: float) -> bool:
        """Whether the stays would take half of the `free` bytes, if they kept up their pace."""
        first_start = float(np.min(self.block.start))
        whole_span = self.block.setting.to - first_start
        return self.size * whole_span > free / 2 * (time - first_start)

    def _error(self, n_people: int, time: float, room: float) -> TooLargeError:
        """The error for so many people, whose stays up to `time` take all the `room` there is."""
        stays_each = self.stays / len(self.block.keys)
        return TooLargeError(
            f"The stays of {n_people:,} people would not fit in the {gigabytes(room)} GB of memory "
            f"that is free: by time {time:.6g}, each has had about {stays_each:,.0f}. Look for a "
            "cycle of huge rates, or a wrong unit of time. Otherwise ask for fewer people or an "
            "earlier horizon `to`; summarize and out= hold only some of the people at a time."
        )
