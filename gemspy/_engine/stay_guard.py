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
from gemspy._laws.parametric import ExponentialLaw
from gemspy._model.definition import Definition
from gemspy._people.block import Block
from gemspy._results.display import people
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
#: After so many stays each, people in a steady model are taken to keep their pace.
_STAYS_THAT_SET_PACE = 10_000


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
    block, model
        The people, and their model.
    pilot
        What they stand for, if they are a pilot.
    run_pilot
        Runs a pilot for this block. It is called at most once, if the stays come so fast that they
        might not fit.
    """

    def __init__(
        self,
        block: Block,
        model: Definition,
        pilot: Pilot | None,
        run_pilot: Callable[[], object] | None,
    ) -> None:
        self.block = block
        self.model = model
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
        size_at_this_pace = self._size_at_horizon(time)
        pace_will_hold = self.stays >= _STAYS_THAT_SET_PACE * n_people and _is_steady(self.model)
        if pace_will_hold and size_at_this_pace > free + self.size:
            raise self._error(time, free)
        if self.pilot:
            if has_long_lives and self.size > free:
                raise self._error(time, free)
            self.size_at_next_look = min(2 * self.size, free)
            return
        # The log has its memory already. It has yet to be packed, and grows until the next look.
        if self.stays * PACKED_BYTES_PER_STAY + 2 * _BYTES_BETWEEN_LOOKS > free:
            raise self._error(time, free + self.size)
        self.size_at_next_look = self.size + _BYTES_BETWEEN_LOOKS
        if self.run_pilot and has_long_lives and size_at_this_pace > free / 2:
            run_pilot, self.run_pilot = self.run_pilot, None
            run_pilot()

    def _size_at_horizon(self, time: float) -> float:
        """The bytes that the stays would take, if they kept the pace they have had up to `time`."""
        start = float(np.min(self.block.start))
        if time <= start:
            return np.inf
        return self.size * (self.block.setting.to - start) / (time - start)

    def _error(self, time: float, room: float) -> TooLargeError:
        """The error for stays that outgrow the `room` there is, as is seen at `time`."""
        n_people = self.pilot.people if self.pilot else len(self.block.keys)
        stays_each = self.stays / len(self.block.keys)
        return TooLargeError(
            f"The stays of {people(n_people)} would not fit in the {gigabytes(room)} GB of memory "
            f"that is free: by time {time:.6g}, each has had about {stays_each:,.0f}. Look for a "
            "cycle of huge rates, or a wrong unit of time. Otherwise ask for fewer people or an "
            "earlier horizon `to`; summarize and out= hold only some of the people at a time."
        )


def _is_steady(model: Definition) -> bool:
    """Whether people go round for ever, with waiting times that do not change as time passes."""
    return model.graph.endless and all(
        (timer.clock == "reset" or isinstance(timer.law, ExponentialLaw))
        and not timer.conditions
        and timer.inputs <= model.parameters.keys()
        for timer in model.timers
    )
