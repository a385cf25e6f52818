"""People as they join: their first state and variables, under the interventions then in force."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from gemspy._basics.arrays import Value, pick, spread
from gemspy._basics.checks import GemspyError
from gemspy._basics.states import NONE
from gemspy._basics.times import latest
from gemspy._engine.variables import assign_variables
from gemspy._functions.arguments import NON_NEGATIVE, Argument
from gemspy._functions.function import Function
from gemspy._model.actions import codes_of
from gemspy._model.definition import Definition
from gemspy._people.block import Baseline, Block
from gemspy._people.past import Past
from gemspy._people.subset import Subset

#: One value, an array over people, or the function that gives them.
PerPerson: TypeAlias = Value | Function


def initialise_block(
    block: Block, model: Definition, start: PerPerson, initial: PerPerson, elapsed: PerPerson
) -> tuple[Block, Value]:
    """Give a block's people their time of joining, their first state and their variables.

    Parameters
    ----------
    block
        People who have only their keys, covariates and parameters so far.
    model
        Gives the variables' first values and the interventions.
    start, initial, elapsed
        The time of joining, the code of the first state, and the time already spent in it.

    Returns
    -------
    The block that is ready to be simulated, and the values of `elapsed`.
    """
    n = len(block.keys)
    for name, first_value in model.variables.items():
        if not isinstance(first_value, Function):
            block.variables.set_first(name, spread(first_value, n))
    start_times = _evaluate_times(block, start, "start")
    block = replace(block, start=checked_start(start_times, block.setting.to))
    block, elapsed_times = _derive_first_values(block, model, initial, elapsed)

    # An intervention may change what the first values depend on, so they are then derived again.
    for intervention in model.interventions:
        enrol = intervention.enrol
        in_force = enrol.started_by(block.start) & enrol.still_running_at(block.start)
        eligible = np.flatnonzero(spread(in_force, n))
        enrolled = Subset(block, eligible, "intervene", f"{enrol.flag}\0joining")
        block.scratch[enrol, Baseline] = block.baseline
        if enrol.flag is not None and len(eligible):
            enrolled = enrolled.take(enrol.chosen(enrolled, pick(block.start, eligible)))
            block.variables[enrol.flag][enrolled.index] = True
            if intervention.switches and len(enrolled):
                block, elapsed_times = _derive_first_values(block, model, initial, elapsed)
        if not enrol.forced:
            continue
        # The block may have been replaced since the subset was made.
        enrolled = Subset(block, enrolled.index, enrolled.place, enrolled.label)
        baseline, forced_values = enrol.forcing.begin(enrolled, pick(block.start, enrolled.index))
        block = replace(block, baseline=baseline)
        if len(enrolled):
            assign_variables(
                block,
                forced_values,
                enrolled.index,
                now=0.0,
                countdowns=[],
                observer=None,
                place="intervene",
                forces=True,
            )
            block, elapsed_times = _derive_first_values(block, model, initial, elapsed)

    for name in model.variables:  # Put the variables in the order in which the model lists them.
        block.variables[name] = block.variables.pop(name)
    return block, elapsed_times


def checked_start(start: Value, to: float) -> Value:
    """Refuse times of joining past the horizon `to`, and clip those past it only by rounding."""
    last_start = np.max(start)
    if last_start > latest(to):
        raise GemspyError(
            f"start goes to {last_start:.6g}, past the horizon to={to:.6g}. `to` is a time on "
            "the same scale as start, not a length of follow-up."
        )
    return np.minimum(start, to) if last_start > to else start


def _derive_first_values(
    block: Block, model: Definition, initial: PerPerson, elapsed: PerPerson
) -> tuple[Block, Value]:
    """Evaluate the elapsed times, the first states, and the variables that functions give.

    Returns the block with those states and variables, and the elapsed times.
    """
    n = len(block.keys)
    elapsed_times = _evaluate_times(block, elapsed, "elapsed")
    past = Past(n, _first_states(block, initial), block.start - elapsed_times)
    block = replace(block, past=past)
    for name, first_value in model.variables.items():
        if isinstance(first_value, Function):
            values = _evaluate(block, first_value, f"variable {name!r}")
            block.variables.set_first(name, spread(values, n))
    return block, elapsed_times


def _everybody(block: Block, place: str) -> Subset:
    """All the people of a block, for a function that messages call `place`."""
    return Subset(block, np.arange(len(block.keys)), place)


def _evaluate(block: Block, function: Function, place: str) -> Value:
    """A function's value for each person at their time of joining."""
    return function(_everybody(block, place), block.start)


def _evaluate_times(block: Block, times: PerPerson, place: str) -> Value:
    """The times as they were given or, for a function, its values, which must not be negative."""
    if not isinstance(times, Function):
        return times
    values = _evaluate(block, times, place)
    Argument(0, "value", NON_NEGATIVE).check(values, place, _everybody(block, place))
    return values


def _first_states(block: Block, initial: PerPerson) -> Value:
    """The codes of the first states as they were given or, for a function, of those it returns."""
    if not isinstance(initial, Function):
        return initial
    states = _evaluate(block, initial, "initial_state")
    codes = codes_of(states, block.setting.states, "initial_state")
    if np.any(codes == NONE):
        raise GemspyError("The function for initial_state must give everybody a state.")
    return codes
