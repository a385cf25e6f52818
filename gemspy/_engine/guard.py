"""Catching runs that would never end."""

import numpy as np

from gemspy._basics.arrays import Array, Value, spread
from gemspy._basics.checks import GemspyError
from gemspy._people.block import Block
from gemspy._workers.parallel import heed_stop

_GRACE = 64
_STRETCH = 1000
_MOST_WITH_HORIZON = 1e8
_MOST_WITHOUT_HORIZON = 50_000


class Guard:
    """Once a block has taken many steps, checks that its people are getting on in time."""

    def __init__(self, block: Block) -> None:
        self.block, self.steps = block, 0

    def watch(self, state: int, index: Array, now: Value) -> None:
        """Count a step for these people."""
        heed_stop()
        self.steps += 1
        if self.steps < _GRACE:
            return
        if self.steps == _GRACE:
            self.count = np.zeros(len(self.block.keys), np.int32)
            self.mark = np.full(len(self.block.keys), -np.inf)
        count = self.count.take(index)
        self.count[index] = count + 1
        checked = np.flatnonzero(count % _STRETCH == 0)
        if len(checked):
            self._check(state, index[checked], spread(now, len(index))[checked])

    def _check(self, state: int, index: Array, now: Array) -> None:
        block = self.block
        gained = now - self.mark[index]
        self.mark[index] = now
        stuck = gained <= 0
        if block.setting.to < np.inf:
            stuck |= (block.setting.to - now) * _STRETCH > gained * _MOST_WITH_HORIZON
        endless = (block.setting.to == np.inf) & (self.count[index] > _MOST_WITHOUT_HORIZON)
        if not np.any(stuck | endless):
            return
        who = int(np.argmax(stuck | endless))
        where = (
            f"Person {block.first + index[who]}, now in {block.setting.states[state]!r} at time "
            f"{now[who]:.6g},"
        )
        if stuck[who]:
            raise GemspyError(
                f"{where} is in a loop that does not advance time: {_STRETCH:,} events took "
                f"{gained[who]:.3g}. Look for a cycle of zero waiting times or of huge rates "
                "through that state."
            )
        raise GemspyError(
            f"{where} has had {_MOST_WITHOUT_HORIZON:,} events and is still not absorbed. Give a "
            "finite horizon `to`."
        )
