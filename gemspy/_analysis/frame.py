"""What an estimator is told about histories, and about whom it is to follow."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gemspy._core.arrays import Array
from gemspy._core.checks import GemspyError, as_times, listed
from gemspy._core.estimates import MONTE_CARLO
from gemspy._core.histories import Histories
from gemspy._core.states import several, state_code
from gemspy._core.times import (
    Stage,
    earliest,
)
from gemspy._model.model import Model


@dataclass(frozen=True)
class Frame:
    """What an estimator has to know about histories besides their parts."""

    states: tuple[str, ...]
    events: tuple[str, ...]
    absorbing: Array
    follow_up: float
    interval: str
    draws: int | None
    #: Whether everybody is followed to the horizon.
    complete: bool = True
    #: Source, target (`NONE` if an action decides) and timer of what can happen, or was seen to.
    routes: frozenset[tuple[int, int, int]] = frozenset()
    #: The timers whose firings the stays do not all show.
    eventful: frozenset[int] = frozenset()
    #: The timers whose firings a study did not record.
    unrecorded: frozenset[int] = frozenset()
    #: The names that functions may ask for, and the parameters that interventions switch.
    parameters: Mapping[str, Any] = field(default_factory=dict)
    variables: tuple[str, ...] = ()
    switched: tuple[str, ...] = ()
    #: Whether moves happen at the ends of cycles, and so belong to the time before.
    cycles: bool = False
    charges: Mapping[str, Any] = field(default_factory=dict)
    #: The timers that start interventions.
    enrolling: frozenset[int] = frozenset()
    #: Whether people have unequal design weights. They are then all in one part.
    weighted: bool = False
    #: Whether somebody may enter a state twice.
    recurrent: bool = True

    @classmethod
    def of(cls, histories: Histories) -> "Frame":
        """The frame of some histories."""
        h, model = histories, histories.model
        if model is not None:
            return cls.of_model(model, h.follow_up, h._draws)
        frame = cls(
            h._states, h._events, h._absorbing, h.follow_up, h._interval, h._draws, h._complete
        )
        return replace(frame, **{"routes": h._routes, "weighted": h._weighted, **h._facts})

    @classmethod
    def of_model(cls, model: Model, to: float, draws: int | None) -> "Frame":
        """The frame of a model's cohorts."""
        timers = model._timers
        routes = {(s, t.target, t.code) for t in timers for s in t.sources}
        for timer in (timer for timer in timers if timer.action):
            known = timer.action and timer.action.moves
            routes |= {(*pair, timer.code) for pair in known or ()}
        return cls(
            model._states,
            tuple(timer.name for timer in timers),
            model._graph.absorbing,
            to,
            MONTE_CARLO,
            draws,
            routes=frozenset(routes),
            eventful=frozenset(t.code for t in timers if not t.always_shows),
            parameters=model._parameters,
            variables=tuple(model._variables),
            switched=tuple(model._switches),
            charges=model._extras.charges,
            recurrent=model._graph.recurrent,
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
        return any(
            i == source and (j == target or timer in self.eventful - self.enrolling)
            for i, j, timer in self.routes
        )


@dataclass(frozen=True)
class Landmark:
    """A time from which people are followed, and the states that they must then be in."""

    time: float
    given: Array | None

    @classmethod
    def of(cls, histories: Histories, start: float | None, given: Any) -> "Landmark | None":
        """Check the arguments ``start`` and ``given``."""
        if start is None and given is None:
            return None
        if start is None:
            start = min(float(np.min(part.start)) for part in histories._parts)
        if np.ndim(start):
            raise GemspyError(f"start must be one time; got {start!r:.60}.")
        codes = [
            state_code(histories._states, s, "given") for s in several(given) if given is not None
        ]
        time = float(as_times(start, histories.follow_up, "start")[0])
        return cls(time, None if given is None else np.array(codes))

    def check(self, times: Array, name: str = "times") -> None:
        """Refuse times before the landmark."""
        if times.min() < earliest(self.time):
            raise GemspyError(
                f"{name} begins at {times.min():.6g}, before start={self.time:.6g}. Both count "
                "from time 0: ask for times from start on."
            )

    def nobody(self, states: tuple[str, ...], group: str = "") -> GemspyError:
        """The error for an empty landmark."""
        where = "in view" if self.given is None else f"in {listed(states[c] for c in self.given)}"
        return GemspyError(
            f"Nobody{group} is {where} at time {self.time:.6g}, so there is nothing to condition "
            "on. Choose another start or state, or simulate more people."
        )
