"""The facts about some histories that hold for all their people, such as states and horizon."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gemspy._basics.arrays import Mask, Value
from gemspy._basics.checks import GemspyError
from gemspy._basics.states import NONE
from gemspy._basics.times import Stage
from gemspy._model.counting import CycleTiming
from gemspy._model.definition import Definition
from gemspy._model.rewards import Rewards
from gemspy._results.estimates import MONTE_CARLO


@dataclass(frozen=True)
class Outline:
    """What an estimator has to know about histories besides the stays themselves.

    It holds no person's data, so it is cheap to send to another process. States and timers are
    given by their codes, which are their positions in `states` and `events`.
    """

    states: tuple[str, ...]
    #: The names of the timers or, for observed people, of the causes of moves.
    events: tuple[str, ...]
    #: For each state, whether it cannot be left.
    absorbing: Mask
    #: The horizon: the time up to which estimates can be made.
    follow_up: float
    #: What an interval means for these people: Monte Carlo error or sampling error.
    interval: str
    #: The number of parameter draws that groups of people share, if they do.
    draws: int | None
    #: Whether means over people are right: nobody is censored early, enters view late, or was
    #: sampled for observation with a weight.
    complete: bool = True
    #: Source, target (`NONE` if an action decides) and timer of what can happen, or was seen to.
    routes: frozenset[tuple[int, int, int]] = frozenset()
    #: The timers that may fire without moving anybody, so that the stays do not show every firing.
    hidden_timers: frozenset[int] = frozenset()
    #: The timers whose firings a study did not record.
    unrecorded: frozenset[int] = frozenset()
    #: The names that functions may ask for, and the parameters that interventions switch.
    parameters: Mapping[str, Value] = field(default_factory=dict)
    variables: tuple[str, ...] = ()
    switched: tuple[str, ...] = ()
    #: Whether moves happen at the ends of cycles, and so belong to the time before.
    cycles: bool = False
    #: Amounts at events, such as the cost of a test, which join any outcome of the same name.
    charges: Mapping[str, Rewards] = field(default_factory=dict)
    #: The timers that start interventions.
    enrolling: frozenset[int] = frozenset()
    #: Whether people have unequal design weights. They are then all in one part.
    weighted: bool = False
    #: Whether somebody may enter a state twice.
    recurrent: bool = True
    #: For a discrete-time model: the length of a cycle, and when in it people move.
    chain: CycleTiming | None = None
    #: The variables and baseline columns that interventions force.
    forced: tuple[str, ...] = ()
    #: The unit of time, if it is known.
    unit: str | None = None

    @classmethod
    def of_model(cls, model: Definition, to: float, draws: int | None) -> "Outline":
        """The outline of a model's cohorts that are simulated up to the horizon `to`."""
        timers = model.timers
        routes = set()
        for timer in timers:
            routes |= {(source, timer.target, timer.code) for source in timer.sources}
            if timer.action and timer.action.moves:
                routes |= {(source, target, timer.code) for source, target in timer.action.moves}
        return cls(
            states=model.states,
            events=tuple(timer.name for timer in timers),
            absorbing=model.graph.absorbing,
            follow_up=to,
            interval=MONTE_CARLO,
            draws=draws,
            routes=frozenset(routes),
            hidden_timers=frozenset(timer.code for timer in timers if not timer.always_moves),
            parameters=model.parameters,
            variables=tuple(model.variables),
            switched=tuple(model.switches),
            charges=model.charges,
            chain=model.chain,
            unit=model.unit,
            forced=tuple(name for one in model.interventions for name in one.enrol.forced),
            recurrent=model.graph.recurrent,
            cycles=any(timer.stage is Stage.CYCLE for timer in timers),
            enrolling=frozenset(
                timer.code for timer in timers if timer.stage is Stage.INTERVENTION
            ),
        )

    def check_recorded(self, timer: int) -> None:
        """Refuse a timer whose firings a study did not record, since their count would be 0."""
        if timer in self.unrecorded:
            raise GemspyError(
                f"This study does not record the event {self.events[timer]!r}: it moves nobody, or "
                "falls between visits. Name states in its place, or use the cohort itself."
            )

    def can_move(self, source: int, target: int) -> bool:
        """Whether a move between two states is listed, or some action might make it."""
        return target in self.successors()[source]

    def successors(self) -> list[list[int]]:
        """For each state, those to which a move is listed, or to which some action might lead."""
        # A cycle lists its moves, while any other action may send people anywhere.
        unrestricted = {
            timer
            for timer in self.hidden_timers - self.enrolling
            if not self.chain or self.events[timer] != "cycle"
        }
        targets: list[set[int]] = [set() for _ in self.states]
        for source, target, timer in self.routes:
            if timer in unrestricted:
                targets[source].update(range(len(self.states)))
            elif target != NONE:
                targets[source].add(target)
        return [sorted(own) for own in targets]
