"""Simplifying a timing law for a block of cases, so that users' functions are called only once."""

import copy

import numpy as np

from gemspy._basics.arrays import Array, Value
from gemspy._functions.arguments import NON_NEGATIVE, Argument
from gemspy._functions.function import Routine
from gemspy._laws.base import Law
from gemspy._laws.composite import ProportionalHazardsLaw
from gemspy._laws.functional import CumulativeHazardLaw, HazardLaw
from gemspy._laws.parametric import ExponentialLaw, WeibullLaw
from gemspy._people.subset import Subset


class ValuesByCase(Routine):
    """A law's argument that has been evaluated, with the cases on the last axis of `values`."""

    def __init__(self, values: Array) -> None:
        super().__init__("by case", frozenset({"bl"}))
        self.values = values

    def __call__(self, subset: Subset, t: Value | None = None) -> Value:
        """The value for each person of a subset."""
        # A block that has people for each time of entry repeats the cases, so the index wraps.
        return self.values.take(subset.index, axis=-1, mode="wrap")


def with_evaluated_arguments(law: Law, subset: Subset) -> Law:
    """A copy of a law, with numbers for the arguments that depend on neither time nor history.

    A user's hazard function that is constant in time becomes an exponential law.
    """
    law = copy.copy(law)
    is_users_function = isinstance(law, HazardLaw | CumulativeHazardLaw)
    may_draw_weights = "weights" in law.arguments and subset.block.drawn
    if not is_users_function and not may_draw_weights:
        law.arguments = {
            name: _evaluated(argument, subset) for name, argument in law.arguments.items()
        }
    if isinstance(law, HazardLaw) and law.is_constant(subset) and "history" not in law.inputs():
        rate = _common_or_by_case(np.asarray(law.constant_hazard(subset, 0.0)))
        return ExponentialLaw(Argument(rate, "rate", NON_NEGATIVE))
    if law.underlying:
        law.underlying = with_evaluated_arguments(law.underlying, subset)
    return law


def is_constant_hazard(layer: Law) -> bool:
    """Whether one layer of a law, apart from those that it wraps, is constant in time."""
    if isinstance(layer, WeibullLaw):
        return bool(layer.arguments["shape"].constant == 1)
    return isinstance(layer, ExponentialLaw | ProportionalHazardsLaw)


def _evaluated(argument: Argument, subset: Subset) -> Argument:
    """An argument as numbers if it depends on the case alone, and otherwise unchanged."""
    block = subset.block
    inputs = argument.inputs()
    is_unknown_name = argument.name and not (
        argument.name in block.setting.parameters or argument.name in block.variables
    )
    if is_unknown_name or "history" in inputs or block.setting.changes_with_time(inputs):
        return argument
    values = _common_or_by_case(np.asarray(argument(subset), float))
    return Argument(values, argument.role, argument.domain, vector=argument.vector)


def _common_or_by_case(values: Array) -> Array | ValuesByCase:
    """Values with the cases on the last axis, as a constant if all the cases agree."""
    values = np.atleast_1d(values)
    if np.all(values == values[..., :1]):
        return values[..., 0]
    return ValuesByCase(values)
