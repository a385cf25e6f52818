"""Simulating a part of a cohort again, to see what its table of stays does not hold.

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
from gemspy._engine.packed import PackedPart
from gemspy._engine.plan import Plan
from gemspy._engine.simulation import simulate_block
from gemspy._expressions.traces import Traces
from gemspy._histories.parts import Part
from gemspy._people.block import Baseline, Block, Setting
from gemspy._people.past import Past
from gemspy._random.keys import REPRODUCIBILITY_TOLERANCE, person_keys

_Observer = TypeVar("_Observer", bound=Observer)


def replay(part: Part, observe: Callable[[Block], _Observer], what: str) -> _Observer:
    """Simulate a part's people again under the observer that `observe` makes, and return it.

    It is an error if the histories come out differently. `what` names the caller in messages.
    """
    if not isinstance(part.source, Plan):
        raise GemspyError(
            f"{what} needs the model to be run again, and these histories have none. For a saved "
            "cohort, use gp.load(path, model=…)."
        )
    observers: list[_Observer] = []

    def make_and_keep(block: Block) -> _Observer:
        observers.append(observe(block))
        return observers[0]

    replayed = simulate_block(part.source, observe=make_and_keep).packed
    if not _same_histories(replayed, part):
        raise GemspyError(
            f"{what} needs the model to be run again, and it gave other histories this time. One "
            "of its functions draws random numbers of its own, or reads a value that has since "
            "changed: use rng, and parameters. Or it is not the model that was saved, or a later "
            "release has corrected its results: see the changelog, and simulate anew."
        )
    return observers[0]


def _same_histories(replayed: PackedPart, original: Part) -> bool:
    """Whether two runs agree in their exit times, in any order, and in their final variables."""
    if not _same_values(np.sort(replayed.exit), np.sort(original.exit)):
        return False
    variables = replayed.people.variables
    return all(
        name in variables and _same_values(variables[name], values)
        for name, values in original.variables.items()
    )


def _same_values(new: Array, old: Array) -> bool:
    """Whether two arrays are equal, missing values included. Floats need only be close."""
    if new.shape != old.shape:
        return False
    if np.all((new == old) | (pd.isna(new) & pd.isna(old))):
        return True
    # The old values may have been saved by another release, or on another processor.
    both_floats = new.dtype.kind == old.dtype.kind == "f"
    return both_floats and np.allclose(
        new, old, rtol=REPRODUCIBILITY_TOLERANCE, atol=0, equal_nan=True
    )


def block_at_joining(
    part: Part, states: tuple[str, ...], to: float, parameters: Mapping[str, Value]
) -> Block:
    """A part's people as they were on joining, without simulating them.

    This serves users' functions that read no variable and take neither ``history`` nor ``status``;
    the others need `replay`. `states`, `to` and `parameters` are used only if the part has no plan.
    """
    if isinstance(part.source, Plan):
        return part.source.joined({}, Traces()).block
    span = to - np.min(part.start)
    return Block(
        keys=person_keys(part.seed, np.arange(part.first, part.first + part.n)),
        past=Past(n=part.n, initial=part.initial, entered=part.start - part.elapsed),
        setting=Setting(states=states, parameters=parameters, to=to, span=span or 1),
        first=part.first,
        start=part.start,
        baseline=Baseline(part.baseline),
        drawn=part.drawn,
    )


class SpellObserver(Observer):
    """Cuts lives into spells in which the state and some variables stay the same.

    A subclass overrides `spell`. With ``variables=None``, a change of any variable ends a spell.
    """

    def __init__(self, block: Block, variables: set[str] | None) -> None:
        super().__init__(block)
        self._variables = variables
        self._spell_start = np.array(spread(block.start, len(block.keys)), dtype=float)

    def spell(self, index: Index, since: Array, until: Value, last: bool) -> None:
        """Called at the end of some people's spells, while the block still shows their values.

        Everybody's `last` spell ends at the horizon, even in an absorbing state.
        """

    def watches_variable(self, variable: str) -> bool:
        """Whether a change of this variable ends a spell."""
        return self._variables is None or variable in self._variables

    def changing(self, index: Index, now: Value) -> None:
        """End the spells of people for whom a watched variable is about to change."""
        self._end_spell(index, now)

    def moving(self, index: Index, now: Value, state: int, target: int) -> None:
        """End the spells of people who are about to change state."""
        self._end_spell(index, now)

    def finish(self) -> None:
        """End everybody's last spell at the horizon."""
        self._end_spell(np.arange(len(self._spell_start)), self.block.setting.to, last=True)

    def _end_spell(self, index: Index, now: Value, last: bool = False) -> None:
        """Report these people's current spells to `spell`, and begin their next ones."""
        since = self._spell_start.take(index)
        self._spell_start[index] = now
        self.spell(index, since, now, last)
