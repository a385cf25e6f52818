"""Transitions and events as users describe them, and the `Timer` that each becomes in a model.

A timer starts when a person enters one of its states, and draws a waiting time from its law. Of a
person's running timers, the earliest fires.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

from gemspy._basics.arrays import Array, Value
from gemspy._basics.checks import GemspyError, one_of
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import OneOrMore, State, UserFunction
from gemspy._basics.states import NONE, several, state_code
from gemspy._basics.times import Stage
from gemspy._functions.arguments import REAL, Argument, Given
from gemspy._functions.function import arguments_of
from gemspy._laws.age_units import birth_on_clock_of, in_unit_of_time
from gemspy._laws.base import Law
from gemspy._laws.composite import GivenTiming, as_timing, ratio_argument, with_ratio
from gemspy._model.actions import Action, MoveByState
from gemspy._people.block import CLOCK_INPUTS
from gemspy._people.subset import Subset

CLOCKS = ("reset", "forward", "age")


@entry_point
@dataclass(frozen=True)
class Transition:
    """A move from one state, or from any of several, to another.

    Parameters
    ----------
    source : state or list of states
        With several, it is one timer that keeps running while the person moves among them.
    target : state
        The state that it leads to.
    timing : timing law
        Such as ``gp.Weibull(1.5, 8)``, or a ``scipy.stats`` distribution.
    hazard_ratio : float, str or function, optional
        Multiplies the hazard. A function may read ``t``, for an effect that changes with time.
    clock : {"reset", "forward", "age"}, default "reset"
        The time that the law reads: since entering the source, since time 0, or the age.
    name : str, optional
        Labels the cause in the histories, and keys its random numbers; by default like
        ``"well -> ill"``.
    action : function, optional
        Runs when it fires, as for `Event`.
    when : str or function, optional
        A variable, or a function of ``status``, ``bl`` or ``history``. The timer is held while
        that is false.

    Examples
    --------
    Death from other causes runs on through an illness, and depends on age.

    >>> import gemspy as gp
    >>> onset = gp.Transition("well", "ill", gp.Weibull(shape=1.5, scale=8))
    >>> death = gp.Transition(["well", "ill"], "dead", gp.Gompertz(0.09, 3e-5), clock="age")
    >>> model = gp.Model(["well", "ill", "dead"], [onset, death])
    >>> death.source
    ('well', 'ill')
    """

    source: OneOrMore[State]
    target: State
    timing: GivenTiming
    _: KW_ONLY
    hazard_ratio: Given | None = None
    clock: str = "reset"
    name: str | None = None
    action: UserFunction | None = None
    when: OneOrMore[str | UserFunction] | None = None

    def __post_init__(self) -> None:
        _check_and_freeze(self, "source", f"the transition {self.source!r} -> {self.target!r}")


@entry_point
@dataclass(frozen=True)
class Event:
    """Something that can happen again and again while a person is in some states.

    Parameters
    ----------
    name : str
        Labels the event, and keys its random numbers.
    during : state or list of states
        The states in which it can happen.
    timing : timing law
        `Every`, `At`, or any other law. On the reset clock a law starts afresh after each firing.
    action : function, optional
        Returns a dict of new values for variables, and may move the person with ``"state"``. Its
        ``t`` is the time of firing, counted from time 0.
    hazard_ratio, clock, when
        As for `Transition`.

    Examples
    --------
    A yearly visit that ends the treatment the third time:

    >>> import gemspy as gp
    >>> def visit(visits):
    ...     return {"visits": visits + 1, "state": "discharged" if visits == 2 else None}
    >>> yearly = gp.Event("visit", during="treated", timing=gp.Every(1), action=visit)
    >>> model = gp.Model(["treated", "discharged"], events=[yearly], variables={"visits": 0})
    >>> model.simulate(2, to=10, seed=1).time_to_state["discharged"].tolist()
    [3.0, 3.0]
    """

    name: str
    during: OneOrMore[State]
    timing: GivenTiming
    action: UserFunction | None = None
    _: KW_ONLY
    hazard_ratio: Given | None = None
    clock: str = "reset"
    when: OneOrMore[str | UserFunction] | None = None

    def __post_init__(self) -> None:
        _check_and_freeze(self, "during", f"the event {self.name!r}")


def _check_and_freeze(timer: Transition | Event, states_field: str, place: str) -> None:
    """Make the checks that need no model, and put a timer's states and timing in standard form.

    A list of states becomes a tuple, so that later changes to the user's list have no effect.
    """
    given = getattr(timer, states_field)
    if isinstance(given, set | frozenset):
        given = sorted(given, key=str)
    states = several(given)
    if not states:
        raise GemspyError(f"{states_field} of {place} is empty. List at least one state.")
    if isinstance(given, Iterable) and not isinstance(given, str):
        object.__setattr__(timer, states_field, states)
    needs_valid_name = timer.name is not None or isinstance(timer, Event)
    if needs_valid_name and not (isinstance(timer.name, str) and timer.name):
        raise GemspyError(f"The name of {place} must be non-empty text; got {timer.name!r}.")
    object.__setattr__(timer, "timing", as_timing(timer.timing, place))
    one_of("clock", timer.clock, CLOCKS)
    # These calls are made only for the errors that they raise.
    if timer.hazard_ratio is not None:
        with_ratio(law_of(timer), ratio_argument(timer.hazard_ratio), False, place)
    if timer.action is not None and not isinstance(timer.action, Action):
        arguments_of(timer.action, f"action of {place}")


@dataclass(frozen=True, eq=False)
class Timer:
    """A transition or event within its model, with states as codes."""

    #: Its position among the model's timers. In a tie, the lowest fires first.
    code: int
    name: str
    #: How messages refer to it.
    place: str
    sources: tuple[int, ...]
    #: `NONE` for an event.
    target: int
    #: The law of its waiting time, which includes the hazard ratio.
    law: Law
    clock: str
    action: Action | None
    #: All must be true for it to run.
    conditions: tuple[Argument, ...]
    #: Every name that the law and the conditions ask for.
    inputs: frozenset[str]
    #: What it was built from.
    given: Transition | Event = field(repr=False)

    @property
    def stage(self) -> Stage:
        """The timer's place in the order of those that are due at the same time."""
        return stage_of(self.given)

    @property
    def can_tie(self) -> bool:
        """Whether its waiting time has a point mass, so that it can tie with another timer."""
        return any(law.has_atoms for law in self.law.layers())

    @property
    def always_moves(self) -> bool:
        """Whether each firing is a move, and so a row of the stays."""
        return isinstance(self.action, MoveByState) or (self.action is None and self.target != NONE)

    def birth(self, people: Subset) -> Array:
        """The time at which this timer's age clock showed 0 for each of some people."""
        return birth_on_clock_of(self.law, people)

    def law_arguments(self) -> list[Argument]:
        """The arguments of its law, and of any law that this one wraps."""
        return [argument for law in self.law.layers() for argument in law.arguments.values()]


def law_of(timer: Transition | Event) -> Law:
    """A timer's law, without its hazard ratio."""
    return unwrap(as_timing(timer.timing, ""))


def conditions_of(timer: Transition | Event) -> list[str | UserFunction]:
    """The conditions in a timer's ``when=``, as a list."""
    when = timer.when
    given = when if isinstance(when, Iterable) and not isinstance(when, str) else [when]
    return [condition for condition in given if condition is not None]


def stage_of(timer: object) -> Stage:
    """A transition's or event's place in the order of those that are due at the same time."""
    action = getattr(timer, "action", None)
    return action.stage if isinstance(action, Action) else Stage.TIMER


def reads_clock(argument: Argument, parameters: Mapping[str, Value]) -> bool:
    """Whether an argument asks for a time or an age. A parameter of such a name does not count."""
    return bool((argument.inputs() & CLOCK_INPUTS) - parameters.keys())


def state_set(states: Sequence[str], given: object, place: str) -> set[int]:
    """The codes of one state or several."""
    return {state_code(states, state, place) for state in several(given)}


def build_timers(
    given: Iterable[object],
    states: Sequence[str],
    parameters: Mapping[str, Value],
    flags: Mapping[str, Sequence[str | None]],
    unit: str | None,
) -> tuple[Timer, ...]:
    """Check transitions and events against a model's states, and name and rank them.

    `flags` gives, for each name that a function may ask for, the flags of the interventions that
    can change its value. Life tables on the age clock are converted to the model's `unit` of time.
    """
    timers: dict[str, Timer] = {}
    for described in sorted(given, key=stage_of):
        if not isinstance(described, Transition | Event):
            raise GemspyError(
                f"transitions and events must be gp.Transition or gp.Event; got {described!r:.60}."
            )
        sources, target = _sources_and_target(described, states)
        route = f"{' | '.join(states[code] for code in sources)} -> {states[target]}"
        name = described.name or _unused_name(route, timers)
        if name in timers:
            raise GemspyError(
                f"Two timers are named {name!r}. The name keys the random numbers, so give each "
                "its own."
            )
        place = _place(described, name, route)
        law = _checked_law(described, parameters, place)
        if described.clock == "age":
            law = in_unit_of_time(law, unit, parameters)
        action = described.action
        if action is not None and not isinstance(action, Action):
            action = Action(action, "action")
        conditions = tuple(Argument(when, "condition", REAL) for when in conditions_of(described))
        inputs = _timer_inputs(law, conditions, parameters, flags)
        if any(reads_clock(condition, parameters) for condition in conditions):
            raise GemspyError(f"when= of {place} cannot read a clock. Let an event set a variable.")
        timers[name] = Timer(
            code=len(timers),
            name=name,
            place=place,
            sources=sources,
            target=target,
            law=law,
            clock=described.clock,
            action=action,
            conditions=conditions,
            inputs=inputs,
            given=described,
        )
    return tuple(timers.values())


def _sources_and_target(
    timer: Transition | Event, states: Sequence[str]
) -> tuple[tuple[int, ...], int]:
    """The sorted codes of the states in which a timer runs, and its target's code or `NONE`."""
    if isinstance(timer, Transition):
        place = f"the transition {timer.source!r} -> {timer.target!r}"
        target = state_code(states, timer.target, place)
        sources = state_set(states, timer.source, place)
    else:
        target = NONE
        sources = state_set(states, timer.during, f"the event {timer.name!r}")
    return tuple(sorted(sources)), target


def _unused_name(route: str, taken: Mapping[str, Timer]) -> str:
    """The default name of a transition: "well -> ill", then "well -> ill (2)", and so on."""
    name = route
    number = 1
    while name in taken:
        number += 1
        name = f"{route} ({number})"
    return name


def _place(timer: Transition | Event, name: str, route: str) -> str:
    """How messages refer to a timer. A transition's route is added if its name does not give it."""
    if isinstance(timer, Event):
        return f"event {name!r}"
    if timer.name and name != route:
        return f"transition {name!r} ({route})"
    return f"transition {name!r}"


def _checked_law(timer: Transition | Event, parameters: Mapping[str, Value], place: str) -> Law:
    """A timer's law with its hazard ratio, checked at the model's parameter values."""
    law = law_of(timer)
    if timer.hazard_ratio is not None:
        ratio = ratio_argument(timer.hazard_ratio)
        law = with_ratio(law, ratio, reads_clock(ratio, parameters), place)
    law.check(parameters, place)
    return law


def _timer_inputs(
    law: Law,
    conditions: Sequence[Argument],
    parameters: Mapping[str, Value],
    flags: Mapping[str, Sequence[str | None]],
) -> frozenset[str]:
    """The names that a law and its conditions ask for, and the flags that can change those."""
    inputs = law.inputs(parameters)
    for condition in conditions:
        inputs = inputs | condition.inputs(parameters)
    return inputs | {flag for name in inputs for flag in flags.get(name, ()) if flag is not None}
