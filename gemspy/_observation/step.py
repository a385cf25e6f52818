"""A step of a study, and the values that users give one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Times, Value
from gemspy._basics.checks import GemspyError, listed, matching, unknown
from gemspy._basics.inputs import Label, UserFunction
from gemspy._basics.states import several, state_code
from gemspy._functions.arguments import Argument, Domain
from gemspy._functions.function import Function
from gemspy._functions.values import ValueFunction
from gemspy._functions.views import Columns, HistoryView
from gemspy._laws.base import Law
from gemspy._laws.composite import as_law
from gemspy._observation.sample import LIFE, SEEN, Sample
from gemspy._people.block import RESERVED, TIMES, Block
from gemspy._people.past import Past
from gemspy._people.subset import Subset
from gemspy._random.keys import exponential, uniform

CLOCKS = ("forward", "entry", "age")


@dataclass(frozen=True, repr=False)
class Step:
    """One thing that a study does. Pass it to `Histories.observe`."""

    name: str
    run: Callable[[Sample], Sample]

    def __repr__(self) -> str:
        return f"<step {self.name}>"


#: Steps and users' functions, in lists that may be nested.
Steps: TypeAlias = Step | UserFunction | Sequence["Steps"]


def _recorded(subset: Subset, name: Label) -> Array:
    columns: dict[Label, Array] = subset.block.scratch[SEEN]
    if (name := matching(name, columns)) not in columns:
        raise unknown("recorded column", name, columns, subset.place)
    return columns[name].take(subset.index)


class _SeenView(Columns):
    def keys(self) -> list[Label]:
        return list(self._person.subset.block.scratch[SEEN])

    def __getitem__(self, name: Label) -> object:
        return self._person.read(_recorded, name)


class _LifeView(HistoryView):
    @staticmethod
    def _past(block: Block) -> Past:
        past: Past = block.scratch[LIFE]
        return past


class _Seeing(Function):
    """A function that may also ask for ``seen`` and ``life``."""

    views = Function.views | {SEEN: _SeenView, LIFE: _LifeView}


class _SeeingValue(_Seeing, ValueFunction):
    pass


def step_function(given: UserFunction, role: str, *, text: bool = False) -> Function:
    """A user's function, whose inputs a study can supply."""
    function = (_SeeingValue if text else _Seeing)(given, role)
    if others := function.needs - RESERVED - TIMES - {SEEN, LIFE}:
        raise GemspyError(
            f"The function for the {role} asks for {listed(sorted(others))}. In a study it may ask "
            'for bl, status, history, life, seen, t, age and rng; a column is bl["name"].'
        )
    return function


def step_value(given: object, role: str, domain: Domain) -> Argument:
    """A number, the name of a baseline column, or a function."""
    if isinstance(given, str):
        return Argument(step_function(lambda bl: bl[given], role), role, domain)
    return Argument(step_function(given, role) if callable(given) else given, role, domain)


def happens(chance: Argument) -> Callable[[Subset, Times], Value]:
    """Whether something with this probability happens."""
    return lambda subset, t: draw(subset) < chance(subset, t)


def draw(subset: Subset) -> Array:
    """The step's uniform number for each of a subset's people."""
    return uniform(subset.keys(), subset.label, subset.occurrence)


def step_law(given: object, place: str) -> Law:
    """A timing law that needs no parameters."""
    law = as_law(given, place)
    law.check({}, place)
    for name in law.inputs() - RESERVED - TIMES:
        raise GemspyError(f"The law of {place} asks for {name!r}, but a study has no parameters.")
    return law


@np.errstate(all="ignore")
def fires(law: Law, subset: Subset, since: Value) -> Times:
    """The reading of its clock at which a law fires."""
    return law.reach(
        subset, since, exponential(subset.keys(), subset.label, subset.occurrence), np.inf
    )


def codes_of(states: object, sample: Sample, place: str) -> list[int]:
    """The codes of the states that a step names."""
    return [state_code(sample.truth.outline.states, state, place) for state in several(states)]


def zero_of(clock: str, sample: Sample) -> Times:
    """The time at which each person's clock shows 0."""
    if clock == "forward":
        return np.zeros(sample.n)
    return sample.since if clock == "entry" else sample.subset().birth()
