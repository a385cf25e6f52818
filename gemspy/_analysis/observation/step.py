"""A step of a study, and the values that users give one."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gemspy._analysis.observation.sample import LIFE, SEEN, Sample
from gemspy._core.arguments import Argument, Domain
from gemspy._core.arrays import Array, Value
from gemspy._core.checks import GemspyError, listed, matching, unknown
from gemspy._core.functions.function import Function
from gemspy._core.functions.values import ValueFunction
from gemspy._core.functions.views import Columns, HistoryView
from gemspy._core.laws.base import Timing
from gemspy._core.laws.composite import as_timing
from gemspy._core.past import Past
from gemspy._core.scope import RESERVED, TIMES, Scope, World
from gemspy._core.streams import exponential, uniform

CLOCKS = ("forward", "entry", "age")


@dataclass(frozen=True, repr=False)
class Step:
    """One thing that a study does. Pass it to `Histories.observe`."""

    _name: str
    _run: Callable[[Sample], Sample]

    def __repr__(self) -> str:
        return f"<step {self._name}>"


def _recorded(scope: Scope, name: Hashable) -> Value:
    columns = scope.world.scratch[SEEN]
    if (name := matching(name, columns)) not in columns:
        raise unknown("recorded column", name, columns, scope.place)
    return columns[name].take(scope.index)


class _SeenView(Columns):
    def keys(self) -> list[Any]:
        return list(self._person.scope.world.scratch[SEEN])

    def __getitem__(self, name: Any) -> Value:
        return self._person.read(_recorded, name)


class _LifeView(HistoryView):
    @staticmethod
    def _past(world: World) -> Past:
        past: Past = world.scratch[LIFE]
        return past


class _Seeing(Function):
    """A function that may also ask for ``seen`` and ``life``."""

    views = Function.views | {SEEN: _SeenView, LIFE: _LifeView}


class _SeeingValue(_Seeing, ValueFunction):
    pass


def step_function(given: Callable[..., Any], role: str, *, text: bool = False) -> Function:
    """A user's function, whose inputs a study can supply."""
    function = (_SeeingValue if text else _Seeing)(given, role)
    if others := function.needs - RESERVED - TIMES - {SEEN, LIFE}:
        raise GemspyError(
            f"The function for the {role} asks for {listed(sorted(others))}. In a study it may ask "
            'for bl, status, history, life, seen, t, age and rng; a column is bl["name"].'
        )
    return function


def step_value(given: Any, role: str, domain: Domain) -> Argument:
    """A number, the name of a baseline column, or a function."""
    if isinstance(given, str):
        return Argument(step_function(lambda bl: bl[given], role), role, domain)
    return Argument(step_function(given, role) if callable(given) else given, role, domain)


def happens(chance: Argument) -> Callable[[Scope, Array], Value]:
    """Whether something with this probability happens."""
    return lambda scope, t: draw(scope) < chance(scope, t)


def draw(scope: Scope) -> Array:
    """The step's uniform number for each of a scope's people."""
    return uniform(scope.keys(), scope.label, scope.occurrence)


def step_law(given: Any, place: str) -> Timing:
    """A timing law that needs no parameters."""
    law = as_timing(given, place)
    law._check({}, place)
    for name in law._inputs() - RESERVED - TIMES:
        raise GemspyError(f"The law of {place} asks for {name!r}, but a study has no parameters.")
    return law


@np.errstate(all="ignore")
def fires(law: Timing, scope: Scope, since: Value) -> Array:
    """The reading of its clock at which a law fires."""
    return law._reach(
        scope, since, exponential(scope.keys(), scope.label, scope.occurrence), np.inf
    )


def zero_of(clock: str, sample: Sample) -> Array:
    """The time at which each person's clock shows 0."""
    if clock == "forward":
        return np.zeros(sample.n)
    return sample.since if clock == "entry" else sample.scope().birth()
