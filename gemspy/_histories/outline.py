"""What an estimator is told about histories."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gemspy._basics.arrays import Mask, Value
from gemspy._basics.checks import GemspyError
from gemspy._basics.times import Stage
from gemspy._model.counting import Chain
from gemspy._model.definition import Definition
from gemspy._model.rewards import Rewards
from gemspy._results.estimates import MONTE_CARLO


@dataclass(frozen=True)
class Outline:
    """What an estimator has to know about histories besides their parts."""

    states: tuple[str, ...]
    events: tuple[str, ...]
    absorbing: Mask
    follow_up: float
    interval: str
    draws: int | None
    #: Whether plain means are right: nobody is censored early, enters view late, or has a weight.
    complete: bool = True
    #: Source, target (`NONE` if an action decides) and timer of what can happen, or was seen to.
    routes: frozenset[tuple[int, int, int]] = frozenset()
    #: The timers whose firings the stays do not all show.
    eventful: frozenset[int] = frozenset()
    #: The timers whose firings a study did not record.
    unrecorded: frozenset[int] = frozenset()
    #: The names that functions may ask for, and the parameters that interventions switch.
    parameters: Mapping[str, Value] = field(default_factory=dict)
    variables: tuple[str, ...] = ()
    switched: tuple[str, ...] = ()
    #: Whether moves happen at the ends of cycles, and so belong to the time before.
    cycles: bool = False
    charges: Mapping[str, Rewards] = field(default_factory=dict)
    #: The timers that start interventions.
    enrolling: frozenset[int] = frozenset()
    #: Whether people have unequal design weights. They are then all in one part.
    weighted: bool = False
    #: Whether somebody may enter a state twice.
    recurrent: bool = True
    #: When people move, if it is in cycles.
    chain: Chain | None = None
    #: The variables and baseline columns that interventions force.
    forced: tuple[str, ...] = ()
    #: The unit of time, if it is known.
    unit: str | None = None

    @classmethod
    def of_model(cls, model: Definition, to: float, draws: int | None) -> "Outline":
        """The outline of a model's cohorts."""
        timers = model.timers
        routes = {(s, t.target, t.code) for t in timers for s in t.sources}
        routes |= {(*pair, t.code) for t in timers if t.action for pair in t.action.moves or ()}
        return cls(
            model.states,
            tuple(timer.name for timer in timers),
            model.graph.absorbing,
            to,
            MONTE_CARLO,
            draws,
            routes=frozenset(routes),
            eventful=frozenset(t.code for t in timers if not t.always_shows),
            parameters=model.parameters,
            variables=tuple(model.variables),
            switched=tuple(model.switches),
            charges=model.charges,
            chain=model.chain,
            unit=model.unit,
            forced=tuple(name for one in model.interventions for name in one.enrol.forced),
            recurrent=model.graph.recurrent,
            cycles=any(t.stage is Stage.CYCLE for t in timers),
            enrolling=frozenset(t.code for t in timers if t.stage is Stage.INTERVENTION),
        )

    def check_recorded(self, timer: int) -> None:
        """Refuse to count what would wrongly come out as nothing."""
        if timer in self.unrecorded:
            raise GemspyError(
                f"This study does not record the event {self.events[timer]!r}: it moves nobody, or "
                "falls between visits. Name states in its place, or use the cohort itself."
            )

    def can_move(self, source: int, target: int) -> bool:
        """Whether a move is possible, as far as can be told."""
        # A cycle lists its moves, while any other action may send people anywhere.
        free = {
            k for k in self.eventful - self.enrolling if not self.chain or self.events[k] != "cycle"
        }
        return any(i == source and (j == target or timer in free) for i, j, timer in self.routes)
