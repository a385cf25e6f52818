"""What happens at one use of a test.

The *deciding* test is the one that diagnoses and removes: the confirmatory test if there is one,
and otherwise the routine test itself.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Times, Value, spread
from gemspy._basics.checks import GemspyError
from gemspy._basics.states import CODE, NONE
from gemspy._basics.times import earliest, time_bits
from gemspy._engine.control import Firing
from gemspy._functions.function import Function
from gemspy._model.actions import BuiltinAction, Expectation
from gemspy._people.block import Block
from gemspy._people.subset import Subset
from gemspy._random.keys import uniform
from gemspy._screening.accuracy import Accuracy
from gemspy._screening.invitations import Invitations
from gemspy._screening.lesions import COUNT, TURNS, Lesions
from gemspy._screening.programme import (
    CONFIRM,
    CONFIRMS,
    COUNTS,
    DETECTED,
    FALSE_POSITIVES,
    FALSE_POSITIVES_HEALTHY,
    INTERVAL_END,
    NEXT_CONFIRM,
    NEXT_TEST,
    REMOVALS,
    SCREENS,
    TEST,
    TRUE_POSITIVES,
    Programme,
)

#: A long series of visits is checked once in so many for whether it can end.
_VISITS_PER_CHECK = 1000
#: A positive routine test leaves this in `NEXT_TEST`, which sets no appointment.
_AWAITS_CONFIRMATION = -np.inf
#: Told of people who are detected, the time, their state and the diagnosis. It gives the new values
#: of variables for them, with ``"state"`` if they are to make the move at once.
OnDetection: TypeAlias = Callable[[Index, Times, int, int], dict[str, Value]]


def _tested_anybody(block: Block) -> bool:
    return bool(block.variables[SCREENS].any() or block.variables[CONFIRMS].any())


def _totals(subset: Subset, added: dict[str, Array]) -> dict[str, Array]:
    """The new values of those counts to which anything is added."""
    return {name: subset.variable(name) + more for name, more in added.items() if more.any()}


def _put(changes: dict[str, Array], subset: Subset, rows: Index, new: dict[str, Value]) -> None:
    """Add new values for some rows to the changes of all. The others keep theirs."""
    for name, values in new.items():
        if name not in changes:
            stays = np.full(len(subset), NONE, CODE)
            changes[name] = stays if name == "state" else subset.variable(name)
        is_same_kind = (
            changes[name].dtype.kind in "biuf" and np.asarray(values).dtype.kind in "biuf"
        )
        dtype = np.result_type(changes[name], values) if is_same_kind else np.dtype(object)
        changes[name] = changes[name].astype(dtype)
        changes[name][rows] = values


class Visit(BuiltinAction):
    """One use of a test. It fires for people who are all in one state."""

    is_part_of_disease = False

    def __init__(self, programme: Programme, test: Accuracy) -> None:
        super().__init__(test.role, test.inputs | programme.inputs)
        self.programme = programme
        self.test = test
        self.decides = test is programme.tests[-1]
        self.moves = list(programme.disease.findable.items()) if self.decides else []
        self._count = CONFIRMS if self.decides else SCREENS
        self._reads_counts = not self.needs.isdisjoint(["status", INTERVAL_END, *COUNTS])

    def functions(self) -> list[Function[Any] | None]:
        """The user's action, if this test runs it."""
        return [self.programme.action] if self.decides and self.programme.action else []

    def expectations(self) -> dict[str, Expectation]:
        """That somebody is tested."""
        note = (
            f"The screening {self.programme.describe_ages()} tested nobody. Those are ages, or "
            "times if the baseline has no age: check them against the run, and attendance."
        )
        return {note: _tested_anybody}

    def attend(
        self,
        firing: Firing,
        invitations: Invitations,
        on_detection: OnDetection,
        *,
        is_watched: bool,
    ) -> dict[str, Array]:
        """The new values of the variables, and any new states.

        If the run `is_watched` by an observer, every visit has to fire by itself.
        """
        disease = self.programme.disease
        subset = firing.subset()
        n = len(subset)
        now = spread(firing.now, n)
        state = int(subset.block.past.state()[subset.index[0]])
        confirms = subset.variable(NEXT_TEST) == _AWAITS_CONFIRMATION
        if invitations.log is not None:
            invitations.log.tested.append((subset.index[~confirms], now[~confirms]))

        reacts = self.reacts(subset, state, now)
        is_ill = state in disease.findable
        is_clear = spread(not is_ill, n)
        n_seen = np.zeros(n, int)
        changes: dict[str, Array] = {}
        if state == disease.lesion and self.test.lesion is not None:
            is_clear = subset.variable(COUNT) == 0
            n_seen, changes = self._look_for_lesions(subset, now, confirms)
        is_false = reacts & is_clear & ~confirms
        is_true = reacts if is_ill else n_seen > 0
        added = {
            self._count: np.ones(n, int),
            FALSE_POSITIVES: is_false.astype(int),
            TRUE_POSITIVES: (is_true & ~confirms).astype(int),
        }
        if state != disease.lesion:
            added[FALSE_POSITIVES_HEALTHY] = added[FALSE_POSITIVES]
        if self.decides:
            added[REMOVALS] = is_true.astype(int) if state in disease.removals else n_seen

        # The routine interval may depend on what this visit has found.
        every = self.programme.every
        known = changes | _totals(subset, added) if every and every.inputs() else {}
        with subset.block.variables.supposing(known, subset.index):
            informed = subset.take(slice(None)) if known else subset
            if self.decides:
                changes |= self._after_decision(informed, state, now, added[REMOVALS], invitations)
            else:
                changes |= self._after_routine(informed, now, is_true | is_false, invitations)
        if self.decides and is_true.any():
            self._treat(subset, state, now, np.flatnonzero(is_true), changes, on_detection)
        if not is_ill and not is_watched and self._may_run_ahead(firing, state, invitations):
            until = firing.next_due([NEXT_TEST, NEXT_CONFIRM, INTERVAL_END, *COUNTS])
            if until is not None:
                rows = np.flatnonzero(is_clear & (now < earliest(until)))
                ahead = _RunAhead(self, invitations, state, changes, added)
                ahead.run(subset.take(rows), rows, now[rows], earliest(until[rows]))
        return changes | _totals(subset, added)

    def _uniform(
        self, subset: Subset, test: Accuracy, now: Times, what: str, number: Value = 0
    ) -> Array:
        label = f"{test.label}\0{what}"
        if test.role == CONFIRM and self.programme.has_one_label:
            label += "\0again"
        return uniform(subset.keys(), label, time_bits(now) + number)

    def reacts(self, subset: Subset, state: int, now: Times) -> Mask:
        """Whose result is positive, lesions aside."""
        draws = self._uniform(subset, self.test, now, "result")
        return np.asarray(draws < self.test.chance(subset, state, now))

    def _sees_lesion(self, subset: Subset, test: Accuracy, now: Times, number: Array) -> Mask:
        draws = self._uniform(subset, test, now, "lesion", number)
        return np.asarray(draws < test.chance_for_lesion(subset, now))

    def _look_for_lesions(
        self, subset: Subset, now: Times, confirms: Mask
    ) -> tuple[Array, dict[str, Array]]:
        """The number of lesions that the test sees, and the variables once it has removed them."""
        lesions = Lesions.of(subset.block)
        n_seen = np.zeros(len(subset), int)
        first_to_turn = np.full(len(subset), np.inf)
        for rows, lesion in lesions.present(subset.index):
            people = subset.take(rows)
            number = lesions.number.take(lesion)
            is_seen = self._sees_lesion(people, self.test, now[rows], number)
            if self.programme.strategy.targeted and confirms.any():
                was_seen = self._sees_lesion(people, self.programme.tests[0], now[rows], number)
                is_seen &= was_seen | ~confirms[rows]
            n_seen[rows] += is_seen
            if self.decides:
                lesions.turns[lesion[is_seen]] = np.nan
                first_to_turn[rows] = np.fmin(first_to_turn[rows], lesions.turns.take(lesion))
        if not self.decides:
            return n_seen, {}
        return n_seen, {COUNT: subset.variable(COUNT) - n_seen, TURNS: first_to_turn}

    def _after_routine(
        self, subset: Subset, now: Times, is_positive: Mask, invitations: Invitations
    ) -> dict[str, Array]:
        """The appointments after a test that does not decide."""
        is_referred = is_positive
        if self.programme.uptake.constant != 1:
            draws = uniform(subset.keys(), "confirm attendance", time_bits(now))
            is_referred = is_positive & (draws < self.programme.uptake(subset, now))
        changes = {
            NEXT_TEST: np.full(len(subset), _AWAITS_CONFIRMATION),
            NEXT_CONFIRM: np.where(is_referred, now, np.inf),
            INTERVAL_END: np.full(len(subset), -np.inf),
        }
        rows = np.flatnonzero(~is_referred)
        if len(rows):
            due, followed = invitations.after(subset.take(rows), now[rows])
            changes[NEXT_TEST][rows] = followed
            # A cancer after a positive test that was not followed up is no interval cancer.
            changes[INTERVAL_END][rows] = np.where(is_positive[rows], -np.inf, due)
        return changes

    def _after_decision(
        self, subset: Subset, state: int, now: Times, n_removed: Array, invitations: Invitations
    ) -> dict[str, Array]:
        """The appointments after the deciding test, for those whom it does not diagnose."""
        programme = self.programme
        recall = None
        if programme.strategy.surveillance and n_removed.any():
            recall = np.full(len(subset), np.nan)
            for least, interval in programme.recall_by_count:
                recall[n_removed >= least] = interval
            if state in programme.recall_by_state:
                recall[n_removed > 0] = programme.recall_by_state[state]
        due, followed = invitations.after(subset, now, rested=True, recall=recall)
        if self.test.role == TEST:
            return {NEXT_TEST: followed, INTERVAL_END: due}
        is_recalled = False if recall is None else ~np.isnan(recall)
        return {
            NEXT_TEST: np.where(is_recalled, np.inf, followed),
            NEXT_CONFIRM: np.where(is_recalled, followed, np.inf),
            INTERVAL_END: due,
        }

    def _treat(
        self,
        subset: Subset,
        state: int,
        now: Times,
        rows: Index,
        changes: dict[str, Array],
        on_detection: OnDetection,
    ) -> None:
        """Add to `changes` what follows for the rows in which something was found."""
        disease = self.programme.disease
        if self.programme.action is not None:
            chosen = self.programme.action(subset.take(rows), now[rows])
            if "state" in chosen:
                raise GemspyError(
                    "The action of a screening sets variables; detect= says the state."
                )
            _put(changes, subset, rows, chosen)
        if state in disease.removals:
            _put(changes, subset, rows, {"state": disease.removals[state]})
        elif state in disease.leads:
            found = on_detection(subset.index[rows], now[rows], state, disease.leads[state])
            found |= {DETECTED: now[rows], NEXT_TEST: np.inf, NEXT_CONFIRM: np.inf}
            _put(changes, subset, rows, found)

    def _may_run_ahead(self, firing: Firing, state: int, invitations: Invitations) -> bool:
        programme = self.programme
        if self.test.role != TEST or self._reads_counts or firing.timer.conditions:
            return False
        if invitations.log is not None or programme.uptake.constant != 1:
            return False
        sees_lesions = programme.tests[-1].lesion is not None and state == programme.disease.lesion
        return not sees_lesions or self.test.lesion is not None


class _RunAhead:
    """Does the coming visits of people with nothing to find, which are most of all visits.

    It saves the engine a step for each, and puts in `changes` and `added` what those would give.
    """

    def __init__(
        self,
        visit: Visit,
        invitations: Invitations,
        state: int,
        changes: dict[str, Array],
        added: dict[str, Array],
    ) -> None:
        self._visit = visit
        self._invitations = invitations
        self._state = state
        self._changes = changes
        self._added = added
        added.setdefault(CONFIRMS, np.zeros_like(added[FALSE_POSITIVES]))

    def run(self, people: Subset, rows: Index, now: Times, until: Times) -> None:
        """Go on from a visit of the people in some rows, up to the times `until`."""
        visit = self._visit
        is_false = self._added[FALSE_POSITIVES][rows] > 0
        n_false = is_false.astype(int)
        first_visit = now
        n_visits = 1
        while len(rows):
            if n_visits % _VISITS_PER_CHECK == 0:
                self._invitations.check_pace(
                    people, now, until, (now - first_visit) / (n_visits - 1)
                )
            due, now = self._invitations.after(people, now, rested=visit.decides or is_false)
            ended = np.flatnonzero(now >= until)
            self._finish(rows[ended], due[ended], now[ended], n_visits, n_false[ended])
            going = np.flatnonzero(now < until)
            if not len(going):
                return
            people = people.take(going)
            rows = rows.take(going)
            now = now.take(going)
            until = until.take(going)
            first_visit = first_visit.take(going)
            is_false = visit.reacts(people, self._state, now)
            n_false = n_false.take(going) + is_false
            n_visits += 1

    def _finish(
        self, rows: Index, due: Times, followed: Times, n_visits: int, n_false: Array
    ) -> None:
        self._changes[NEXT_TEST][rows] = followed
        self._changes[INTERVAL_END][rows] = due
        self._added[FALSE_POSITIVES][rows] = n_false
        if self._visit.decides:
            self._added[CONFIRMS][rows] = n_visits
        else:
            self._added[SCREENS][rows] = n_visits
            self._added[CONFIRMS][rows] = n_false
            self._changes[NEXT_CONFIRM][rows] = np.inf
