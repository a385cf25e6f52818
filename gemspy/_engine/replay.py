"""Running a part of a cohort again, to see what its table of stays does not hold.

Keyed random numbers make the second run the same as the first. So nothing has to be recorded in
advance, and daily events need no memory for each day.
"""

from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Value, spread
from gemspy._basics.checks import GemspyError
from gemspy._engine.observer import Observer
from gemspy._engine.plan import Plan
from gemspy._engine.simulation import simulate_block
from gemspy._expressions.traces import Traces
from gemspy._histories.parts import Part
from gemspy._people.block import Baseline, Block, Setting
from gemspy._people.past import Past
from gemspy._random.keys import REPRODUCIBLE, person_keys

Watcher = TypeVar("Watcher", bound=Observer)


def replay(part: Part, observe: Callable[[Block], Watcher], what: str) -> Watcher:
    """Simulate a part's people again under an observer. ``what`` needs it, for messages."""
    if not isinstance(part.source, Plan):
        raise GemspyError(
            f"{what} needs the model to be run again, and these histories have none. For a saved "
            "cohort, use gp.load(path, model=…)."
        )
    watchers: list[Watcher] = []

    def kept(block: Block) -> Watcher:
        watchers.append(observe(block))
        return watchers[0]

    again = simulate_block(part.source, None, kept)
    ends = again.packed.people.variables
    if not _alike(np.sort(again.packed.exit), np.sort(part.exit)) or not all(
        name in ends and _alike(ends[name], old) for name, old in part.variables.items()
    ):
        raise GemspyError(
            f"{what} needs the model to be run again, and it gave other histories this time. One "
            "of its functions draws random numbers of its own, or reads a value that has since "
            "changed: use rng, and parameters. Or it is not the model that was saved, or a later "
            "release has corrected its results: see the changelog, and simulate anew."
        )
    return watchers[0]


def _alike(new: Array, old: Array) -> bool:
    if new.shape != old.shape:
        return False
    if np.all((new == old) | (pd.isna(new) & pd.isna(old))):
        return True
    # It may have been saved by another release, or on another processor.
    real = new.dtype.kind == old.dtype.kind == "f"
    return real and np.allclose(new, old, REPRODUCIBLE, 0, equal_nan=True)


def block_of(
    part: Part, states: tuple[str, ...], to: float, parameters: Mapping[str, Value]
) -> Block:
    """A part's people at their start, for functions that read neither history nor status."""
    if isinstance(part.source, Plan):
        return part.source.joined({}, Traces()).block
    keys = person_keys(part.seed, np.arange(part.first, part.first + part.n))
    past = Past(part.n, part.initial, part.start - part.elapsed)
    span = to - np.min(part.start)
    setting = Setting(states, parameters, to=to, span=span or 1)
    return Block(keys, past, setting, part.first, part.start, Baseline(part.baseline), part.drawn)


class SpellObserver(Observer):
    """Cuts lives into spells in which the state, and the variables that matter, stay the same."""

    def __init__(self, block: Block, variables: set[str] | None) -> None:
        super().__init__(block)
        self._variables = variables
        self._since = np.array(spread(block.start, len(block.keys)), dtype=float)

    def spell(self, index: Index, since: Array, until: Value, last: bool) -> None:
        """Called at a spell's end, while the block still shows it. The last ends at the horizon."""

    def _close(self, index: Index, now: Value, last: bool = False) -> None:
        since = self._since.take(index)
        self._since[index] = now
        self.spell(index, since, now, last)

    def cares(self, variable: str) -> bool:
        """Whether a change of it ends a spell."""
        return self._variables is None or variable in self._variables

    def changing(self, index: Index, now: Value) -> None:
        """End a spell."""
        self._close(index, now)

    def moving(self, index: Index, now: Value, state: int, target: int) -> None:
        """End a spell."""
        self._close(index, now)

    def finish(self) -> None:
        """End everybody's last spell."""
        self._close(np.arange(len(self._since)), self.block.setting.to, last=True)
