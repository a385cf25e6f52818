"""The time between detection by screening and the diagnosis that symptoms would have brought.

A detected person's disease runs on unseen, so that screening can neither hasten nor put off a death
in that time. The history that is kept shows them as diagnosed from detection on.
"""

import numpy as np

from gemspy._basics.arrays import Index, Times, Value, pick, spread
from gemspy._basics.states import CODE, NONE
from gemspy._model.graph import Graph
from gemspy._model.timers import Timer
from gemspy._people.block import Block
from gemspy._random.keys import key_shift
from gemspy._screening.disease import Disease
from gemspy._screening.programme import SYMPTOMS
from gemspy._screening.shown import ShownHistory


class LeadTime(ShownHistory):
    """Hides the moves of the lead time. With `shifts_stage`, symptoms lead to the stage found."""

    def __init__(self, block: Block, graph: Graph, disease: Disease, *, shifts_stage: bool) -> None:
        super().__init__(block, graph)
        self._shifts_stage = shifts_stage
        # These are indexed by a state's code, and their last element by `NONE`.
        self._is_diagnosis = np.isin(range(len(graph.absorbing) + 1), list(disease.diagnosed))
        self._is_death = np.append(graph.absorbing, False) & ~self._is_diagnosis
        self._in_lead_time = np.zeros(block.past.n, bool)
        self._anybody_detected = False
        #: A detection that is to be shown once its firing is over.
        self._detection: tuple[Index, Times, int, int] | None = None

    def detect(self, index: Index, now: Times, state: int, target: int) -> dict[str, Value]:
        """Note a detection, which changes nothing in the disease."""
        self._detection = index, now, state, target
        return {}

    def fired(self, timer: Timer, index: Index, now: Value) -> None:
        """Show a detection as a move."""
        if self._detection is not None:
            if self.inner:
                self.inner.leaving(*self._detection)
            self._show(*self._detection, timer.code)
            self._in_lead_time[self._detection[0]] = True
            self._anybody_detected = True
            self._detection = None
        super().fired(timer, index, now)

    def overrule(self, timer: Timer, index: Index, changes: dict[str, Value]) -> dict[str, Value]:
        """Under a stage shift, symptoms lead to the stage that was found, at the same quantile."""
        if not (self._shifts_stage and self._anybody_detected):
            return changes
        chosen = changes.get("state", NONE)
        targets = np.where(chosen == NONE, timer.target, chosen)
        if not self._is_diagnosis[targets].any():
            return changes
        rows = np.flatnonzero(self._is_diagnosis[targets] & self._in_lead_time.take(index))
        if not len(rows):
            return changes
        people = index[rows]
        found = self.shown.state()[people]
        natural = spread(targets, len(index))[rows]
        for state, other in {*zip(found.tolist(), natural.tolist(), strict=True)}:
            self._take_over_draws(people[(found == state) & (natural == other)], state, other)
        states = np.array(spread(chosen, len(index)), CODE)
        states[rows] = found
        return changes | {"state": states}

    def _take_over_draws(self, people: Index, state: int, other: int) -> None:
        """Give the timers of a state the draws of those of another that have the same targets."""
        spare = [timer for timer in self.graph.active[other] if state not in timer.sources]
        for timer in self.graph.active[state]:
            twin = next((one for one in spare if one.target == timer.target), None)
            if twin is not None and other not in timer.sources:
                spare.remove(twin)
                if timer.name not in self.key_shifts:
                    self.key_shifts[timer.name] = np.zeros(self.shown.n, np.uint64)
                self.key_shifts[timer.name][people] = key_shift(timer.name, twin.name)

    def _sees_firing(self, timer: Timer, index: Index) -> Index:
        return self._sees_move(index, timer.target)

    def _sees_move(self, index: Index, target: int) -> Index:
        is_seen = ~self.graph.absorbing[self.shown.state().take(index)]
        if target != NONE and not self._is_death[target]:
            is_seen &= ~self._in_lead_time.take(index)
        return np.flatnonzero(is_seen)

    def _shown_moves(
        self, index: Index, now: Value, state: int, target: int
    ) -> list[tuple[Index, Value, int]]:
        if not self._anybody_detected:
            return [(index, now, state)]
        rows = self._sees_move(index, target)
        shown_states = self.shown.state()[index[rows]]
        moves = []
        for shown_state in np.flatnonzero(np.bincount(shown_states)).tolist():
            own = rows[shown_states == shown_state]
            if shown_state != target or shown_state == state:
                moves.append((index[own], pick(now, own), shown_state))
        return moves

    def moving(self, index: Index, now: Value, state: int, target: int) -> None:
        """Keep the moves that show. A diagnosis ends the lead time."""
        super().moving(index, now, state, target)
        if self._anybody_detected and self._is_diagnosis[target]:
            rows = np.flatnonzero(self._in_lead_time.take(index))
            self.changing(index[rows], pick(now, rows))
            self.block.variables[SYMPTOMS][index[rows]] = pick(now, rows)
            self._in_lead_time[index[rows]] = False
