"""People as they join: their first state and variables, under the interventions then in force."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from gemspy._basics.arrays import Value, pick, spread
from gemspy._basics.checks import GemspyError
from gemspy._basics.states import NONE
from gemspy._basics.times import latest
from gemspy._engine.variables import assign
from gemspy._functions.arguments import NON_NEGATIVE, Argument
from gemspy._functions.function import Function
from gemspy._model.actions import codes_of
from gemspy._model.definition import Definition
from gemspy._people.block import Baseline, Block
from gemspy._people.past import Past
from gemspy._people.subset import Subset

#: One value, an array over people, or the function that gives them.
PerPerson: TypeAlias = Value | Function


def join(
    block: Block, model: Definition, start: PerPerson, initial: PerPerson, elapsed: PerPerson
) -> tuple[Block, Value]:
    """A new block filled in, and the elapsed times. Each argument is a value or a function."""
    n, computed = len(block.keys), {}
    for name, first in model.variables.items():
        if isinstance(first, Function):
            computed[name] = first
        else:
            block.variables.set_first(name, spread(first, n))
    block = replace(block, start=checked_start(_duration(block, start, "start"), block.setting.to))

    def work_out() -> Value:
        """What follows from the parameters and the forced values."""
        nonlocal block
        spent = _duration(block, elapsed, "elapsed")
        past = Past(n, _first_states(block, initial), block.start - spent)
        block = replace(block, past=past)
        for name, first in computed.items():
            block.variables.set_first(name, spread(_given(block, first, f"variable {name!r}"), n))
        return spent

    spent = work_out()
    for intervention in model.interventions:
        enrol = intervention.enrol
        index = np.flatnonzero(spread(enrol.at_joining(block.start) & enrol.lasts(block.start), n))
        subset = Subset(block, index, "intervene", f"{enrol.flag}\0joining")
        block.scratch[enrol, Baseline] = block.baseline
        if enrol.flag is not None and len(index):
            subset = subset.take(enrol.chosen(subset, pick(block.start, index)))
            block.variables[enrol.flag][subset.index] = True
            spent = work_out() if intervention.switches and len(subset) else spent
        if enrol.forced:
            reached = Subset(block, subset.index, subset.place, subset.label)
            baseline, values = enrol.forcing.begin(reached, pick(block.start, subset.index))
            block = replace(block, baseline=baseline)
        if enrol.forced and len(subset):
            assign(block, values, subset.index, 0.0, [], None, "intervene", forces=True)
            spent = work_out()
    for name in model.variables:  # Into the order in which they are listed.
        block.variables[name] = block.variables.pop(name)
    return block, spent


def checked_start(start: Value, to: float) -> Value:
    """Times of joining, none of which is past the horizon."""
    if np.max(start) > latest(to):
        raise GemspyError(
            f"start goes to {np.max(start):.6g}, past the horizon to={to:.6g}. `to` is a time on "
            "the same scale as start, not a length of follow-up."
        )
    return np.minimum(start, to) if np.max(start) > to else start


def _given(block: Block, value: PerPerson, place: str) -> Value:
    if not isinstance(value, Function):
        return value
    return value(Subset(block, np.arange(len(block.keys)), place), block.start)


def _duration(block: Block, value: PerPerson, place: str) -> Value:
    values = _given(block, value, place)
    if isinstance(value, Function):
        everybody = Subset(block, np.arange(len(block.keys)), place)
        Argument(0, "value", NON_NEGATIVE).check(values, place, everybody)
    return values


def _first_states(block: Block, initial: PerPerson) -> Value:
    if not isinstance(initial, Function):
        return initial
    codes = codes_of(_given(block, initial, "initial_state"), block.setting.states, "initial_state")
    if np.any(codes == NONE):
        raise GemspyError("The function for initial_state must give everybody a state.")
    return codes
