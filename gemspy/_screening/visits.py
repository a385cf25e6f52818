"""What happens at one use of a test."""

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Times, Value, pick, spread
from gemspy._basics.states import CODE, NONE
from gemspy._basics.times import earliest, time_bits
from gemspy._engine.control import Firing
from gemspy._model.actions import BuiltinAction, Expectation
from gemspy._people.block import Block
from gemspy._people.subset import Subset
from gemspy._random.keys import uniform
from gemspy._screening.leadtime import LeadTime
from gemspy._screening.lesions import COUNT, TURNS, Lesions
from gemspy._screening.programme import (
    CONFIRM,
    COUNTS,
    DETECTED,
    NEXT_CONFIRM,
    NEXT_TEST,
    TEST,
    Invitations,
    Programme,
)
from gemspy._screening.tests import Accuracy

#: A long series of visits is checked once in so many for whether it can end.
_VISITS_PER_CHECK = 1000


def _tested_anybody(block: Block) -> bool:
    return any(block.variables[name].any() for name in COUNTS[:2])


def _counted(subset: Subset, added: dict[str, Array]) -> dict[str, Array]:
    return {name: subset.variable(name) + more for name, more in added.items() if more.any()}


class Visit(BuiltinAction):
    """One use of a test. It fires for people who are all in one state."""

    def __init__(self, programme: Programme, test: Accuracy) -> None:
        super().__init__(
            test.role, test.inputs | programme.attendance.inputs() | programme.every.inputs()
        )
        self.programme, self.test, self.decides = programme, test, test is programme.tests[-1]
        self.moves = list(programme.disease.findable.items()) if self.decides else []
        self._sees_counts = not self.needs.isdisjoint(["status", *COUNTS])

    def expectations(self) -> dict[str, Expectation]:
        """That somebody is tested."""
        strategy = self.programme.strategy
        note = (
            f"The screening from {strategy.start:g} to {strategy.stop:g} tested nobody. Those are "
            "ages, or times if the baseline has no age: check them against the run, and attendance."
        )
        return {note: _tested_anybody}

    def _draw(
        self, subset: Subset, test: Accuracy, now: Times, what: str, number: Value = 0
    ) -> Array:
        label = f"{test.label}\0{what}" + "\0again" * (
            test.role == CONFIRM and self.programme.twins
        )
        return uniform(subset.keys(), label, time_bits(now) + number)

    def _flagged(self, subset: Subset, test: Accuracy, now: Times, number: Array) -> Array:
        if test.lesion is None:
            return np.zeros(len(subset), bool)
        return np.asarray(
            self._draw(subset, test, now, "lesion", number) < test.lesion(subset, now)
        )

    def attend(self, firing: Firing, invitations: Invitations, lead: LeadTime) -> dict[str, Array]:
        """The new values of the variables, and any new states."""
        programme, strategy, subset = self.programme, self.programme.strategy, firing.subset()
        now = spread(firing.now, len(subset))
        state = int(subset.block.past.state()[subset.index[0]])
        positive = self._draw(subset, self.test, now, "result") < self.test.chance(
            subset, state, now
        )
        ill = state in programme.disease.findable
        clear = spread(not ill, len(subset))
        changes: dict[str, Array] = {}
        seen = np.zeros(len(subset), int)
        # A positive screening test leaves this mark, which sets no appointment.
        follows = self.test.role == CONFIRM and subset.variable(NEXT_TEST) == -np.inf
        if state == programme.disease.lesion and self.test.lesion is not None:
            clear = subset.variable(COUNT) == 0
            seen = self._lesions(subset, now, follows, changes)
        false = positive & clear & np.logical_not(follows)
        added = {COUNTS[self.decides]: np.ones(len(subset), int), COUNTS[2]: false.astype(int)}
        if state != programme.disease.lesion:
            added[COUNTS[3]] = added[COUNTS[2]]
        # The routine interval may depend on what this visit has found.
        known = changes | _counted(subset, added) if programme.every.inputs() else {}
        with subset.block.variables.supposing(known, subset.index):
            after = subset.take(slice(None)) if known else subset
            if self.decides:
                changes |= self._afterwards(
                    after, state, now, positive & ill, seen, invitations, lead
                )
            else:
                positive = positive if ill else false | (seen > 0)
                later = invitations.next(
                    after, now, programme.routine, programme.routine, strategy.stop
                )
                changes[NEXT_TEST] = np.where(positive, -np.inf, later)
                changes[NEXT_CONFIRM] = np.where(positive, now, np.inf)
        if not ill and self._may_run_ahead(firing, state, lead):
            until = firing.next_due([NEXT_TEST, NEXT_CONFIRM, *COUNTS])
            if until is not None:
                who = np.flatnonzero(clear & (now < earliest(until)))
                self._run_ahead(
                    subset.take(who),
                    state,
                    who,
                    now[who],
                    earliest(until[who]),
                    invitations,
                    changes,
                    added,
                )
        return changes | _counted(subset, added)

    def _may_run_ahead(self, firing: Firing, state: int, lead: LeadTime) -> bool:
        programme = self.programme
        if self.test.role != TEST or self._sees_counts or firing.timer.conditions or lead.inner:
            return False
        sees_lesions = programme.tests[-1].lesion is not None and state == programme.disease.lesion
        return not sees_lesions or self.test.lesion is not None

    def _run_ahead(
        self,
        some: Subset,
        state: int,
        who: Index,
        now: Times,
        until: Times,
        invitations: Invitations,
        changes: dict[str, Array],
        added: dict[str, Array],
    ) -> None:
        """Do the coming visits of people with nothing to find, which are most of all visits.

        It saves the engine a step for each, and gives what those steps would.
        """
        longer, routine = self.programme.longer, self.programme.routine
        stop = self.programme.strategy.stop
        false = added[COUNTS[2]][who] > 0
        alarms, visits = false.astype(int), 1
        added.setdefault(COUNTS[1], np.zeros_like(added[COUNTS[2]]))
        first_visit = now
        while len(who):
            if visits % _VISITS_PER_CHECK == 0:
                invitations.check_pace(some, now, until, (now - first_visit) / (visits - 1))
            wait = longer if self.decides else np.where(false, longer, routine)
            now = invitations.next(some, now, wait, routine, stop)
            going, ended = np.flatnonzero(now < until), np.flatnonzero(now >= until)
            done = who.take(ended)
            changes[NEXT_TEST][done] = now.take(ended)
            added[COUNTS[self.decides]][done], added[COUNTS[2]][done] = visits, alarms.take(ended)
            if not self.decides:
                changes[NEXT_CONFIRM][done], added[COUNTS[1]][done] = np.inf, alarms.take(ended)
            who, until = who.take(going), until.take(going)
            now, alarms = now.take(going), alarms.take(going)
            first_visit = first_visit.take(going)
            if len(who):
                some, visits = some.take(going), visits + 1
                false = self._draw(some, self.test, now, "result") < self.test.chance(
                    some, state, now
                )
                alarms += false

    def _lesions(
        self, subset: Subset, now: Times, follows: Value, changes: dict[str, Array]
    ) -> Array:
        """Count the lesions that the test flags. One that decides also removes them."""
        lesions, seen = Lesions.of(subset.block), np.zeros(len(subset), int)
        turns = np.full(len(subset), np.inf)
        for who, lesion in lesions.present(subset.index):
            if not len(who):
                continue
            some, number = subset.take(who), lesions.number.take(lesion)
            flagged = self._flagged(some, self.test, now[who], number)
            if self.programme.strategy.targeted and np.any(follows):
                pointed_at = self._flagged(some, self.programme.tests[0], now[who], number)
                flagged &= pointed_at | np.logical_not(pick(follows, who))
            seen[who] += flagged
            if self.decides:
                lesions.turns[lesion[flagged]] = np.nan
                turns[who] = np.fmin(turns[who], lesions.turns.take(lesion))
        if self.decides:
            changes |= {COUNT: subset.variable(COUNT) - seen, TURNS: turns}
        return seen

    def _afterwards(
        self,
        subset: Subset,
        state: int,
        now: Times,
        found: Mask,
        removed: Array,
        invitations: Invitations,
        lead: LeadTime,
    ) -> dict[str, Array]:
        programme, strategy = self.programme, self.programme.strategy
        wait = np.full(len(subset), programme.longer, float)
        watched, cured = np.zeros(len(subset), bool), {}
        if state in programme.disease.cures:
            cured = {"state": np.where(found, programme.disease.cures[state], NONE).astype(CODE)}
            removed, found = found.astype(int), np.zeros(len(subset), bool)
        for least, interval in sorted((strategy.surveillance or {}).items()):
            wait[removed >= least], watched[removed >= least] = interval, True
        again = np.where(watched, wait, programme.routine)
        stop = np.where(watched, strategy.surveillance_stop, strategy.stop)
        later = np.where(found, np.inf, invitations.next(subset, now, wait, again, stop))
        changes: dict[str, Array] = {NEXT_TEST: later}
        if self.test.role == CONFIRM:
            changes = {
                NEXT_TEST: np.where(watched, np.inf, later),
                NEXT_CONFIRM: np.where(watched, later, np.inf),
            }
        if found.any():
            target = programme.disease.leads[state]
            changes[DETECTED] = np.where(found, now, subset.variable(DETECTED))
            if not lead.detect(subset.index[found], now[found], state, target):
                changes["state"] = np.where(found, target, NONE).astype(CODE)
        return changes | cured
