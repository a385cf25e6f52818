"""Detecting simulations that would never end, such as a cycle of zero waiting times."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from gemspy._basics.arrays import Array, Index, Value, spread
from gemspy._basics.checks import GemspyError
from gemspy._people.block import Block
from gemspy._workers.parallel import raise_if_cancelled

#: Counting begins at this step, so that a block of few steps pays nothing for it.
_FIRST_COUNTED_STEP = 64
#: A person's progress is checked once in so many events.
_EVENTS_PER_CHECK = 1000
#: The most events that a person may still need, at their present pace, to reach a finite horizon.
_MOST_WITH_HORIZON = 1e8
#: The most events that a person may have if the horizon is infinite.
_MOST_WITHOUT_HORIZON = 50_000
_event_limit = ContextVar("event_limit", default=np.inf)


class TooManyEvents(GemspyError):
    """A person has had more events than the caller of `events_limited_to` will wait for."""


@contextmanager
def events_limited_to(most: int) -> Iterator[None]:
    """Stop any simulation in this thread in which a person has over about `most` events."""
    token = _event_limit.set(most)
    try:
        yield
    finally:
        _event_limit.reset(token)


class LoopGuard:
    """Counts each person's events, and raises an error if their life would never end."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self.steps = 0

    def count_step(self, state: int, index: Index, now: Value) -> None:
        """Count one event for the people at `index`, who are in `state` at the times `now`."""
        raise_if_cancelled()
        self.steps += 1
        if self.steps < _FIRST_COUNTED_STEP:
            return
        if self.steps == _FIRST_COUNTED_STEP:
            self.event_counts = np.zeros(len(self.block.keys), np.int32)
            self.time_at_last_check = np.full(len(self.block.keys), -np.inf)
        counts = self.event_counts.take(index)
        self.event_counts[index] = counts + 1
        to_check = np.flatnonzero(counts % _EVENTS_PER_CHECK == 0)
        if len(to_check):
            self._check_progress(state, index[to_check], spread(now, len(index))[to_check])

    def _check_progress(self, state: int, index: Index, now: Array) -> None:
        """Raise if time has hardly advanced for somebody, or if they are never absorbed."""
        if self.event_counts[index].max() > _event_limit.get():
            raise TooManyEvents(f"A person has over {_event_limit.get():,} events.")
        block = self.block
        horizon = block.setting.to
        time_gained = now - self.time_at_last_check[index]
        self.time_at_last_check[index] = now
        stuck = time_gained <= 0
        if horizon < np.inf:
            stuck |= (horizon - now) * _EVENTS_PER_CHECK > time_gained * _MOST_WITH_HORIZON
        never_absorbed = (horizon == np.inf) & (self.event_counts[index] > _MOST_WITHOUT_HORIZON)
        endless = stuck | never_absorbed
        if not endless.any():
            return
        row = int(endless.argmax())
        person = (
            f"Person {block.first + index[row]}, now in {block.setting.states[state]!r} at time "
            f"{now[row]:.6g},"
        )
        if stuck[row]:
            raise GemspyError(
                f"{person} is in a loop that does not advance time: {_EVENTS_PER_CHECK:,} events "
                f"took {time_gained[row]:.3g}. Look for a cycle of zero waiting times or of huge "
                "rates through that state."
            )
        raise GemspyError(
            f"{person} has had {_MOST_WITHOUT_HORIZON:,} events and is still not absorbed. Give a "
            "finite horizon `to`."
        )
