"""People as they join: their first state and variables, under the interventions then in force."""

from dataclasses import replace

import numpy as np

from gemspy._basics.arrays import Value, pick, spread
from gemspy._basics.checks import GemspyError
from gemspy._basics.states import NONE
from gemspy._basics.times import latest
from gemspy._engine.variables import assign, storage_type
from gemspy._functions.arguments import NON_NEGATIVE, Argument
from gemspy._functions.function import Function
from gemspy._model.actions import codes_of
from gemspy._model.definition import Definition
from gemspy._people.block import Block
from gemspy._people.past import Past
from gemspy._people.subset import Subset


def join(
    block: Block, model: Definition, start: Value, initial: Value, elapsed: Value
) -> tuple[Block, Value]:
    """A new block filled in, and the elapsed times. Each argument is a value or a function."""
    computed = [name for name, first in model.variables.items() if callable(first)]
    for name in (name for name in model.variables if name not in computed):
        _set_first(block, name, model.variables[name])
    block = replace(block, start=checked_start(_duration(block, start, "start"), block.setting.to))

    def work_out() -> Value:
        """What follows from the parameters and the forced values."""
        nonlocal block
        spent = _duration(block, elapsed, "elapsed")
        past = Past(len(block.keys), _first_states(block, initial), block.start - spent)
        block = replace(block, past=past)
        for name in computed:
            _set_first(block, name, _given(block, model.variables[name], f"variable {name!r}"))
        return spent

    spent = work_out()
    for intervention in model.interventions:
        enrol = intervention.enrol
        index = np.flatnonzero(spread(enrol.at_joining(block.start), len(block.keys)))
        subset = Subset(block, index, "intervene", f"{enrol.flag}\0joining")
        if enrol.flag is not None and len(index):
            subset = subset.take(enrol.chosen(subset, pick(block.start, index)))
            block.variables[enrol.flag][subset.index] = True
            spent = work_out() if intervention.switches and len(subset) else spent
        for name in enrol.forced:
            block.variables.forced.setdefault(name, []).append(enrol.flag)
        if enrol.forced and len(subset):
            reached = Subset(block, subset.index, subset.place, subset.label)
            values = enrol.forced_values(reached, pick(block.start, subset.index))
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


def _given(block: Block, value: Value, place: str) -> Value:
    if not isinstance(value, Function):
        return value
    return value(Subset(block, np.arange(len(block.keys)), place), block.start)


def _duration(block: Block, value: Value, place: str) -> Value:
    values = _given(block, value, place)
    if isinstance(value, Function):
        everybody = Subset(block, np.arange(len(block.keys)), place)
        Argument(0, "value", NON_NEGATIVE).check(values, place, everybody)
    return values


def _first_states(block: Block, initial: Value) -> Value:
    if not isinstance(initial, Function):
        return initial
    codes = codes_of(_given(block, initial, "initial_state"), block.setting.states, "initial_state")
    if np.any(codes == NONE):
        raise GemspyError("The function for initial_state must give everybody a state.")
    return codes


def _set_first(block: Block, name: str, first: Value) -> None:
    values = np.array(spread(first, len(block.keys)))
    for flag in block.variables.forced.get(name, ()):
        held = True if flag is None else block.variables[flag]
        values = np.where(held, block.variables[name], values)
    block.variables[name] = values.astype(storage_type(values))
    if values.dtype.kind == "f" and np.isnan(values.min()):
        block.variables.blank.add(name)
