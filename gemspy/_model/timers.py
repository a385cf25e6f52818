"""Things that can happen: as users describe them, and as the engine reads them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

from gemspy._basics.arrays import Value
from gemspy._basics.checks import GemspyError, one_of
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import OneOrMore, State, UserFunction
from gemspy._basics.states import NONE, several, state_code
from gemspy._basics.times import Stage
from gemspy._functions.arguments import REAL, Argument, Given
from gemspy._functions.function import arguments_of
from gemspy._laws.base import Law
from gemspy._laws.composite import GivenTiming, as_timing, ratio_argument, with_ratio
from gemspy._model.actions import Action, Routes
from gemspy._people.block import TIMES

CLOCKS = ("reset", "forward", "age")


@dataclass(frozen=True)
class Transition:
    """A move from one state, or from any of several, to another.

    Parameters
    ----------
    source : state or list of states
        With several, it is one timer that keeps running while the person moves among them.
    target : state
        Where it leads.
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
        _settle(self, "source", f"the transition {self.source!r} -> {self.target!r}")


@dataclass(frozen=True)
class Event:
    """Something that can happen again and again while a person is in some states.

    Parameters
    ----------
    name : str
        Labels it, and keys its random numbers.
    during : state or list of states
        Where it is active.
    timing : timing law
        `Every`, `At`, or any other law. On the reset clock a law starts afresh after each firing.
    action : function, optional
        Returns a dict of new values for variables, and may move the person with ``"state"``. Its
        ``t`` is the time of firing, counted from time 0.
    hazard_ratio, clock, when
        As for `Transition`.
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
        _settle(self, "during", f"the event {self.name!r}")


def _settle(timer: Transition | Event, states: str, place: str) -> None:
    """Check what needs no model, and cut ties to the user's mutable list."""
    given = getattr(timer, states)
    if several(given) != (given,):
        ordered = sorted(given, key=str) if isinstance(given, set | frozenset) else given
        object.__setattr__(timer, states, tuple(ordered))
    if not several(getattr(timer, states)):
        raise GemspyError(f"{states} of {place} is empty. List at least one state.")
    named = timer.name is not None or isinstance(timer, Event)
    if named and not (isinstance(timer.name, str) and timer.name):
        raise GemspyError(f"The name of {place} must be non-empty text; got {timer.name!r}.")
    object.__setattr__(timer, "timing", as_timing(timer.timing, place))
    one_of("clock", timer.clock, CLOCKS)
    if timer.hazard_ratio is not None:
        with_ratio(law_of(timer), ratio_argument(timer.hazard_ratio), False, place)
    if timer.action is not None and not isinstance(timer.action, Action):
        arguments_of(timer.action, f"action of {place}")


@dataclass(frozen=True, eq=False)
class Timer:
    """A transition or event within its model, with states as codes."""

    code: int
    name: str
    #: How messages refer to it.
    place: str
    sources: tuple[int, ...]
    #: `NONE` for an event.
    target: int
    #: With the hazard ratio in it.
    law: Law
    clock: str
    action: Action | None
    #: All must be true for it to run.
    conditions: tuple[Argument, ...]
    #: Every name that the law and the conditions ask for.
    inputs: frozenset[str]
    given: Transition | Event = field(repr=False)

    @property
    def stage(self) -> Stage:
        """When it fires among what is due together."""
        return stage_of(self.given)

    @property
    def can_tie(self) -> bool:
        """Whether it can be due at one time with a positive probability."""
        return any(law.has_atoms for law in self.law.layers())

    @property
    def always_shows(self) -> bool:
        """Whether each firing is a move, and so a row of the stays."""
        return isinstance(self.action, Routes) or (self.action is None and self.target != NONE)


def law_of(timer: Transition | Event) -> Law:
    """A timer's law, without its hazard ratio."""
    return unwrap(as_timing(timer.timing, ""))


def conditions_of(timer: Transition | Event) -> list[str | UserFunction]:
    """All that must be true for a timer to run."""
    when = timer.when
    given = when if isinstance(when, Iterable) and not isinstance(when, str) else [when]
    return [condition for condition in given if condition is not None]


def stage_of(timer: object) -> Stage:
    """When a timer fires among what is due together."""
    action = getattr(timer, "action", None)
    return action.stage if isinstance(action, Action) else Stage.TIMER


def state_set(states: Sequence[str], given: object, place: str) -> set[int]:
    """The codes of one state or several."""
    return {state_code(states, state, place) for state in several(given)}


def build_timers(
    given: Iterable[object],
    states: Sequence[str],
    parameters: Mapping[str, Value],
    flags: Mapping[str, Sequence[str | None]],
) -> tuple[Timer, ...]:
    """Check transitions and events against a model's states, and name and rank them.

    ``flags`` gives the variables of the interventions that can change each input.
    """
    timers: dict[str, Timer] = {}
    for one in sorted(given, key=stage_of):
        if not isinstance(one, Transition | Event):
            raise GemspyError(
                f"transitions and events must be gp.Transition or gp.Event; got {one!r:.60}."
            )
        if isinstance(one, Transition):
            where = f"the transition {one.source!r} -> {one.target!r}"
            names, target = one.source, state_code(states, one.target, where)
        else:
            where, names, target = f"the event {one.name!r}", one.during, NONE
        sources = tuple(sorted(state_set(states, names, where)))
        route = f"{' | '.join(states[code] for code in sources)} -> {states[target]}"
        name = one.name or _free_name(route, timers)
        if name in timers:
            raise GemspyError(
                f"Two timers are named {name!r}. The name keys the random numbers, so give each "
                "its own."
            )
        place = f"{'event' if target == NONE else 'transition'} {name!r}"
        if one.name and target != NONE and name != route:
            place += f" ({route})"
        law = law_of(one)
        if one.hazard_ratio is not None:
            ratio = ratio_argument(one.hazard_ratio)
            law = with_ratio(law, ratio, bool((ratio.inputs() & TIMES) - parameters.keys()), place)
        law.check(parameters, place)
        action = one.action
        if action is not None and not isinstance(action, Action):
            action = Action(action, "action")
        conditions = tuple(Argument(c, "condition", REAL) for c in conditions_of(one))
        inputs = law.inputs(parameters).union(*(c.inputs(parameters) for c in conditions))
        if any((c.inputs() & TIMES) - parameters.keys() for c in conditions):
            raise GemspyError(f"when= of {place} cannot read a clock. Let an event set a variable.")
        inputs |= {flag for key in inputs for flag in flags.get(key, ()) if flag is not None}
        timers[name] = Timer(
            len(timers),
            name,
            place,
            sources,
            target,
            law,
            one.clock,
            action,
            conditions,
            inputs,
            one,
        )
    return tuple(timers.values())


def _free_name(route: str, taken: Mapping[str, Timer]) -> str:
    names = (f"{route} ({k})" if k > 1 else route for k in range(1, len(taken) + 2))
    return next(name for name in names if name not in taken)
