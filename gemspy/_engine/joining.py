"""People as they join: their first state and variables, under the interventions then in force."""

import numpy as np

from gemspy._core.arguments import NON_NEGATIVE, Argument
from gemspy._core.arrays import Value, pick, spread
from gemspy._core.checks import GemspyError
from gemspy._core.functions.function import Function
from gemspy._core.past import Past
from gemspy._core.scope import Scope, World
from gemspy._core.states import NONE
from gemspy._core.times import latest
from gemspy._engine.variables import assign, storage_type
from gemspy._model.actions import codes_of
from gemspy._model.model import Model


def join(world: World, model: Model, start: Value, initial: Value, elapsed: Value) -> Value:
    """Fill in a new world. Each argument is a value or a function. Gives the elapsed times."""
    computed = [name for name, first in model._variables.items() if callable(first)]
    for name in (name for name in model._variables if name not in computed):
        _set_first(world, name, model._variables[name])
    world.start = checked_start(_duration(world, start, "start"), world.to)

    def work_out() -> Value:
        """What follows from the parameters and the forced values."""
        spent = _duration(world, elapsed, "elapsed")
        world.past = Past(len(world.keys), _first_states(world, initial), world.start - spent)
        for name in computed:
            _set_first(world, name, _given(world, model._variables[name], f"variable {name!r}"))
        return spent

    spent = work_out()
    for intervention in model._interventions:
        enrol = intervention.enrol
        index = np.flatnonzero(spread(enrol.at_joining(world.start), len(world.keys)))
        scope = Scope(world, index, "intervene", f"{enrol.flag}\0joining")
        if enrol.flag is not None and len(index):
            scope = scope.take(enrol.chosen(scope, pick(world.start, index)))
            world.variables[enrol.flag][scope.index] = True
            spent = work_out() if intervention.switches and len(scope) else spent
        for name in enrol.forced:
            world.forced.setdefault(name, []).append(enrol.flag)
        if enrol.forced and len(scope):
            values = enrol.forced_values(scope, pick(world.start, scope.index))
            assign(world, values, scope.index, 0.0, [], None, "intervene", forces=True)
            spent = work_out()
    world.variables = {name: world.variables[name] for name in model._variables}
    return spent


def checked_start(start: Value, to: float) -> Value:
    """Times of joining, none of which is past the horizon."""
    if np.max(start) > latest(to):
        raise GemspyError(
            f"start goes to {np.max(start):.6g}, past the horizon to={to:.6g}. `to` is a time on "
            "the same scale as start, not a length of follow-up."
        )
    return np.minimum(start, to) if np.max(start) > to else start


def _given(world: World, value: Value, place: str) -> Value:
    if not isinstance(value, Function):
        return value
    return value(Scope(world, np.arange(len(world.keys)), place), world.start)


def _duration(world: World, value: Value, place: str) -> Value:
    values = _given(world, value, place)
    if isinstance(value, Function):
        everybody = Scope(world, np.arange(len(world.keys)), place)
        Argument(0, "value", NON_NEGATIVE).check(values, place, everybody)
    return values


def _first_states(world: World, initial: Value) -> Value:
    if not isinstance(initial, Function):
        return initial
    codes = codes_of(_given(world, initial, "initial_state"), world.states, "initial_state")
    if np.any(codes == NONE):
        raise GemspyError("The function for initial_state must give everybody a state.")
    return codes


def _set_first(world: World, name: str, first: Value) -> None:
    values = np.array(spread(first, len(world.keys)))
    for flag in world.forced.get(name, ()):
        held = True if flag is None else world.variables[flag]
        values = np.where(held, world.variables[name], values)
    world.variables[name] = values.astype(storage_type(values))
    if values.dtype.kind == "f" and np.isnan(values.min()):
        world.blank.add(name)
