"""The time between detection by screening and the diagnosis that symptoms would have brought.

A detected person's disease runs on unseen, so that screening can neither hasten nor put off what
would have happened meanwhile. The history that is kept shows them as diagnosed from detection on.
"""

from collections.abc import Callable

import numpy as np

from gemspy._basics.arrays import Array, Index, Keys, Times, Value, pick, spread
from gemspy._basics.states import CODE, NONE
from gemspy._engine.observer import Observer
from gemspy._model.graph import Graph
from gemspy._model.timers import Timer
from gemspy._people.block import Block
from gemspy._people.past import LoggedMove, Past
from gemspy._random.keys import key_shift
from gemspy._screening.disease import Disease
from gemspy._screening.programme import DETECTED, SYMPTOMS


class LeadTime(Observer):
    """Keeps the history that shows, and passes on to another observer what happens in it."""

    def __init__(
        self,
        block: Block,
        graph: Graph,
        disease: Disease,
        survival: str | None,
        symptoms: Callable[[Index], Times],
    ) -> None:
        super().__init__(block)
        self.graph, self.survival, self._symptoms, past = graph, survival, symptoms, block.past
        self.diagnosed = np.isin(range(len(block.setting.states) + 1), list(disease.diagnosed))
        #: The moves that show even during the lead time.
        self.fatal = np.append(graph.absorbing, False) & ~self.diagnosed
        self.shown = Past(past.n, past.initial, past.first_entered)
        self.inner: Observer | None = None
        self.leading, self.anybody = np.zeros(past.n, bool), False
        self.found: tuple[Index, Times, int, int] | None = None
        #: For a timer's name, each person's shift of key that gives them another timer's draw.
        self.key_shifts: dict[str, Keys] = {}

    def detect(self, index: Index, now: Array, state: int, target: int) -> bool:
        """Note a detection. False if the people have to make the move for real."""
        if self.survival != "restart":
            self.found = index, now, state, target
        return self.survival != "restart"

    def route(self, timer: Timer, index: Index, chosen: Value) -> Value:
        """Under a stage shift, symptoms lead to the stage that was found, at the same quantile."""
        if self.survival != "stage_shift" or not self.anybody:
            return chosen
        target = np.where(chosen == NONE, timer.target, chosen)
        if not self.diagnosed[target].any():
            return chosen
        some = np.flatnonzero(self.diagnosed[target] & self.leading.take(index))
        people, routed = index[some], np.array(spread(chosen, len(index)), CODE)
        routed[some] = found = self.shown.state()[people]
        would = spread(target, len(index))[some]
        for state, other in {*zip(found.tolist(), would.tolist(), strict=True)}:
            self._take_over_draws(people[(found == state) & (would == other)], state, other)
        return routed if len(some) else chosen

    def _take_over_draws(self, people: Array, state: int, other: int) -> None:
        spare = [timer for timer in self.graph.active[other] if state not in timer.sources]
        for timer in (timer for timer in self.graph.active[state] if other not in timer.sources):
            twin = next((one for one in spare if one.target == timer.target), None)
            if twin is not None:
                spare.remove(twin)
                if timer.name not in self.key_shifts:
                    self.key_shifts[timer.name] = np.zeros(self.shown.n, np.uint64)
                self.key_shifts[timer.name][people] = key_shift(timer.name, twin.name)

    def _seen(self, index: Index, target: int) -> Array:
        """The positions of those whose move to a state shows."""
        seen = ~self.graph.absorbing[self.shown.state().take(index)]
        if target != NONE and not self.fatal[target]:
            seen &= ~self.leading.take(index)
        return np.flatnonzero(seen)

    def _moves(
        self, index: Index, now: Value, state: int, target: int
    ) -> list[tuple[Array, Value, int]]:
        """The people whose move shows, with its time and the state that they are shown to leave."""
        if not self.anybody:
            return [(index, now, state)]
        some = self._seen(index, target)
        states = self.shown.state()[index[some]]
        groups = {one: some[states == one] for one in np.flatnonzero(np.bincount(states)).tolist()}
        return [
            (index[g], pick(now, g), one)
            for one, g in groups.items()
            if one != target or one == state
        ]

    def _show(self, index: Index, now: Value, state: int, target: int) -> None:
        if self.inner and target != NONE:
            self.inner.moving(index, now, state, target)
        timer = NONE if target == NONE else self.timer.code
        self.shown.moves.append(
            LoggedMove(state, target, timer, index, self.shown.entered().take(index), now)
        )

    def firing(self, timer: Timer, index: Index, now: Value) -> None:
        """Pass on a firing, for those in whom it shows."""
        self.timer = timer
        if self.inner:
            some = self._seen(index, timer.target)
            self.firers = index[some], pick(now, some)
            if len(some):
                self.inner.firing(timer, *self.firers)

    def fired(self, timer: Timer, index: Index, now: Value) -> None:
        """Show a detection as a move."""
        if self.found is not None:
            if self.inner:
                self.inner.leaving(*self.found)
            self._show(*self.found)
            self.leading[self.found[0]], self.anybody, self.found = True, True, None
        if self.inner and len(self.firers[0]):
            self.inner.fired(timer, *self.firers)

    def leaving(self, index: Index, now: Value, state: int, target: int) -> None:
        """Pass on the moves that show."""
        if self.inner:
            for move in self._moves(index, now, state, target):
                self.inner.leaving(*move, target)

    def moving(self, index: Index, now: Value, state: int, target: int) -> None:
        """Keep the moves that show. A diagnosis ends the lead time."""
        for move in self._moves(index, now, state, target):
            self._show(*move, target)
        if self.anybody and self.diagnosed[target]:
            some = np.flatnonzero(self.leading.take(index))
            self.changing(index[some], pick(now, some))
            self.block.variables[SYMPTOMS][index[some]] = pick(now, some)
            self.leading[index[some]] = False

    def watches_variable(self, variable: str) -> bool:
        """Whether the observer behind does."""
        return self.inner is not None and self.inner.watches_variable(variable)

    def changing(self, index: Index, now: Value) -> None:
        """Pass it on."""
        if self.inner and len(index):
            self.inner.changing(index, now)

    def finish(self) -> None:
        """Censor the living. After a restart, look up when symptoms would have come."""
        states, variables = self.shown.state(), self.block.variables
        for state in np.flatnonzero(~self.graph.absorbing).tolist():
            self._show(np.flatnonzero(states == state), self.block.setting.to, state, NONE)
        if self.inner:
            self.inner.finish()
        detected = np.flatnonzero(variables[DETECTED] < np.inf)
        if self.survival == "restart" and len(detected):
            variables[SYMPTOMS][detected] = self._symptoms(detected)
