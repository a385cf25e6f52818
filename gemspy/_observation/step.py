"""A step of a study, and the numbers, functions and laws that users give one."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import ParamSpec, TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Times, Value
from gemspy._basics.checks import GemspyError, listed, matching, unknown
from gemspy._basics.entry import entry_point
from gemspy._basics.inputs import Label, UserFunction
from gemspy._basics.states import several, state_code
from gemspy._functions.arguments import Argument, Domain
from gemspy._functions.function import Function
from gemspy._functions.history import HistoryView
from gemspy._functions.values import ValueFunction
from gemspy._functions.views import Columns
from gemspy._laws.base import Law
from gemspy._laws.composite import as_law
from gemspy._observation.sample import LIFE, SEEN, StudySample
from gemspy._people.block import CLOCK_INPUTS, RESERVED, Block
from gemspy._people.past import Past
from gemspy._people.subset import Subset
from gemspy._random.keys import exponential, uniform

_Arguments = ParamSpec("_Arguments")
#: What a step's times may count from: time 0, the person's entry to the study, or their birth.
CLOCKS = ("forward", "entry", "age")


@dataclass(frozen=True, repr=False)
class Step:
    """One thing that a study does. Pass it to `Histories.observe`."""

    #: Its label in `Observed.flow`, which also keys its random numbers.
    name: str
    run: Callable[[StudySample], StudySample]
    #: The call that made it, by which it is pickled, since `run` is a local function.
    remake: "Callable[[], Step] | None" = field(default=None, compare=False)

    def __reduce__(self) -> tuple[object, ...]:
        return (Step, (self.name, self.run)) if self.remake is None else (self.remake, ())

    def __repr__(self) -> str:
        return f"<step {self.name}>"


def study_step(make: Callable[_Arguments, Step]) -> Callable[_Arguments, Step]:
    """Decorate a public function that makes a step, so that the step remembers the call."""

    @entry_point
    @functools.wraps(make)
    def public(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Step:
        step = make(*arguments, **keywords)
        return replace(step, remake=functools.partial(public, *arguments, **keywords))

    return public


#: Steps and users' functions, in lists that may be nested.
Steps: TypeAlias = Step | UserFunction | Sequence["Steps"]


def _recorded_column(subset: Subset, name: Label) -> Array:
    """The values that the study has recorded in a column, for the people of a subset."""
    columns: dict[Label, Array] = subset.block.scratch[SEEN]
    name = matching(name, columns)
    if name not in columns:
        raise unknown("recorded column", name, columns, subset.place)
    return columns[name].take(subset.index)


class _SeenView(Columns):
    """The argument ``seen`` of a user's function: a person's recorded columns, errors included."""

    def keys(self) -> list[Label]:
        return list(self._person.subset.block.scratch[SEEN])

    def __getitem__(self, name: Label) -> object:
        return self._person.read(_recorded_column, name)


class _LifeView(HistoryView):
    """The argument ``life`` of a user's function: a person's true history, future included."""

    @staticmethod
    def _past(block: Block) -> Past:
        past: Past = block.scratch[LIFE]
        return past


class _StudyFunction(Function):
    """A user's function in a study, which may also ask for ``seen`` and ``life``."""

    views = Function.views | {SEEN: _SeenView, LIFE: _LifeView}


class _StudyValueFunction(_StudyFunction, ValueFunction):
    """A user's function in a study whose result need not be a number."""


def step_function(given: UserFunction, role: str, *, text: bool = False) -> Function:
    """A user's function, checked to ask only for what a study can supply.

    Messages call it the function for the `role`. With `text`, it may return text too.
    """
    function = _StudyValueFunction(given, role) if text else _StudyFunction(given, role)
    if others := function.needs - RESERVED - CLOCK_INPUTS - {SEEN, LIFE}:
        raise GemspyError(
            f"The function for the {role} asks for {listed(sorted(others))}. In a study it may ask "
            'for bl, status, history, life, seen, t, age and rng; a column is bl["name"].'
        )
    return function


def step_value(given: object, role: str, domain: Domain) -> Argument:
    """A step's argument, from a number, the name of a baseline column, or a function."""
    if isinstance(given, str):
        return Argument(step_function(lambda bl: bl[given], role), role, domain)
    return Argument(step_function(given, role) if callable(given) else given, role, domain)


def bernoulli(probability: Argument) -> Callable[[Subset, Times], Value]:
    """A function of people and times that is true for each person with this probability."""
    return lambda subset, times: uniform_draw(subset) < probability(subset, times)


def uniform_draw(subset: Subset) -> Array:
    """A uniform random number for each person, keyed by the person, the step and the occasion."""
    return uniform(subset.keys(), subset.label, subset.occurrence)


def step_law(given: object, place: str) -> Law:
    """The timing law that a user gave a step. It must not ask for parameters."""
    law = as_law(given, place)
    law.check({}, place)
    if parameters := law.inputs() - RESERVED - CLOCK_INPUTS:
        name = next(iter(parameters))
        raise GemspyError(f"The law of {place} asks for {name!r}, but a study has no parameters.")
    return law


@np.errstate(all="ignore")
def firing_time(law: Law, subset: Subset, since: Value) -> Times:
    """A random time from a law for each person, on its own clock, given survival to `since`.

    It is drawn by inverting the cumulative hazard at a standard exponential number.
    """
    exponential_draw = exponential(subset.keys(), subset.label, subset.occurrence)
    return law.exact_times(law.inverse_cumulative_hazard(subset, since, exponential_draw, np.inf))


def state_codes_of(states: object, sample: StudySample, place: str) -> list[int]:
    """The codes of the states that a step names."""
    return [state_code(sample.truth.outline.states, state, place) for state in several(states)]


def clock_origin(clock: str, sample: StudySample) -> Times:
    """The time at which one of the `CLOCKS` shows 0, for each person of a sample."""
    if clock == "forward":
        return np.zeros(sample.n)
    return sample.since if clock == "entry" else sample.subset().birth()
