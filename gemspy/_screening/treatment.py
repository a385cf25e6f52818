"""Treatment that starts at detection, while death waits for when symptoms would have come.

This takes two runs with the same random numbers. The first, under `LeadTime`, says when and of what
each detected person dies. In the second they really move to the diagnosis, and go through
what follows it. No timer kills them there: one that would, by the disease, only holds them in their
state. An appointment then brings the death of the first run.
"""

import numpy as np

from gemspy._basics.arrays import Index, Keys, Mask, Times, Value, pick, spread
from gemspy._basics.states import CODE, NONE
from gemspy._histories.parts import Part
from gemspy._model.actions import BuiltinAction
from gemspy._model.definition import Definition
from gemspy._model.graph import Graph, reachable
from gemspy._model.timers import Timer
from gemspy._people.block import Block
from gemspy._people.subset import Subset
from gemspy._screening.disease import Disease, moves_by_timer, successors_of
from gemspy._screening.programme import SYMPTOMS
from gemspy._screening.shown import ShownHistory

#: The event that brings that death, and the variable that holds its time.
DEATH = "death after detection"
DEATH_DUE = "death_due_at"


def states_of_treatment(model: Definition, disease: Disease) -> list[int]:
    """The living states from detection on, if anything but death happens in them; or else none."""
    after = reachable(successors_of(model), list(disease.leads.values()))
    living = sorted(state for state in after if not model.graph.absorbing[state])
    has_moves = any(
        source in living and (target in living or target in disease.diagnosed)
        for _, source, target in moves_by_timer(model)
    )
    has_own_events = any(
        timer.target == NONE
        and set(timer.sources) & set(living)
        and disease.leads.keys().isdisjoint(timer.sources)
        for timer in model.timers
    )
    return living if has_moves or has_own_events else []


class DeferredDeath(BuiltinAction):
    """The action of the event `DEATH`, whose target `Treatment` gives."""

    is_part_of_disease = False

    def __init__(self, moves: list[tuple[int, int]]) -> None:
        super().__init__("death as without lead time", frozenset())
        self.moves = moves

    def __call__(self, subset: Subset, t: Value | None = None) -> dict[str, Value]:
        """Nothing yet."""
        return {}


class Treatment(ShownHistory):
    """The second run, given the histories and the shifts of keys of the first."""

    def __init__(
        self, block: Block, graph: Graph, disease: Disease, first: Part, shifts: dict[str, Keys]
    ) -> None:
        super().__init__(block, graph)
        self.key_shifts = shifts
        self._disease = disease
        self._symptoms = first.variables[SYMPTOMS]
        # It is indexed by a state's code, and its last element by `NONE`.
        self._is_death = np.append(graph.absorbing, False)
        self._is_death[list(disease.diagnosed)] = False
        rows = np.flatnonzero(self._is_death[first.target])
        self._death_time = np.full(first.n, np.inf)
        self._death_state = np.full(first.n, NONE, CODE)
        self._death_timer = np.full(first.n, NONE, CODE)
        self._death_time[first.person[rows]] = first.exit[rows]
        self._death_state[first.person[rows]] = first.target[rows]
        self._death_timer[first.person[rows]] = first.event[rows]
        self._is_detected = np.zeros(first.n, bool)
        self._is_held = np.zeros(first.n, bool)
        self._timers = {timer.code: timer for active in graph.active for timer in active}

    def detect(self, index: Index, now: Times, state: int, target: int) -> dict[str, Value]:
        """Make the diagnosis, and the appointment with death."""
        self._is_detected[index] = True
        return {
            "state": target,
            DEATH_DUE: self._death_time[index],
            SYMPTOMS: self._symptoms[index],
        }

    def _is_barred(self, index: Index, targets: Value) -> Mask:
        """Whose move is not made: a detected person's death, or any move of one who is held."""
        is_fatal = self._is_detected[index] & self._is_death.take(np.asarray(targets))
        return np.asarray(is_fatal | (self._is_held[index] & (targets != NONE)))

    def overrule(self, timer: Timer, index: Index, changes: dict[str, Value]) -> dict[str, Value]:
        """Keep people in their state if their move is barred, and bring the deaths that are due."""
        if timer.name == DEATH:
            return {"state": self._death_state[index], DEATH_DUE: np.inf}
        chosen = changes.get("state", NONE)
        targets = spread(np.where(chosen == NONE, timer.target, chosen), len(index))
        is_barred = self._is_barred(index, targets)
        if not is_barred.any():
            return changes
        fatal_targets = [target for code, target in self._disease.deaths if code == timer.code]
        self._is_held[index[is_barred & np.isin(targets, fatal_targets)]] = True
        if timer.target != NONE:  # A transition that is not made sets nothing either.
            for name in changes.keys() - {"state"}:
                changes[name] = np.where(
                    is_barred, self.block.variables[name][index], changes[name]
                )
        current = self.block.past.state()[index]
        return changes | {"state": np.where(is_barred, current, chosen).astype(CODE)}

    def _sees_firing(self, timer: Timer, index: Index) -> Index:
        if timer.name == DEATH:
            return np.empty(0, np.intp)
        return np.flatnonzero(~self._is_barred(index, timer.target))

    def _by_cause(self, index: Index, now: Value) -> list[tuple[Timer, Index, Value]]:
        """People whose death is due, by the timer that killed them in the first run."""
        codes = self._death_timer[index]
        groups = {code: np.flatnonzero(codes == code) for code in np.unique(codes).tolist()}
        return [(self._timers[code], index[rows], pick(now, rows)) for code, rows in groups.items()]

    def firing(self, timer: Timer, index: Index, now: Value) -> None:
        """Show a death that is due as a firing of its own timer."""
        super().firing(timer, index, now)
        for cause, people, when in self._by_cause(index, now) if timer.name == DEATH else ():
            if self.inner and cause.target != NONE:
                self.inner.firing(cause, people, when)

    def fired(self, timer: Timer, index: Index, now: Value) -> None:
        """End that firing."""
        super().fired(timer, index, now)
        for cause, people, when in self._by_cause(index, now) if timer.name == DEATH else ():
            if self.inner and cause.target != NONE:
                self.inner.fired(cause, people, when)

    def moving(self, index: Index, now: Value, state: int, target: int) -> None:
        """Keep a move, and a death that was due under the name of its own timer."""
        if self.timer.name != DEATH:
            super().moving(index, now, state, target)
            return
        for cause, people, when in self._by_cause(index, now):
            self._show(people, when, state, target, cause.code)
