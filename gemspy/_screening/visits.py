"""The events that a strategy adds to a model, and what happens at each."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gemspy._basics.arrays import Array, Value, spread
from gemspy._basics.checks import GemspyError, listed, warn
from gemspy._basics.states import CODE, NONE
from gemspy._basics.times import earliest, time_bits
from gemspy._engine.hooks import Component
from gemspy._laws.schedules import Appointment
from gemspy._model.actions import Expectation, OwnAction
from gemspy._model.definition import Definition
from gemspy._model.rewards import Rewards
from gemspy._model.timers import Event
from gemspy._people.block import Block
from gemspy._people.subset import Subset
from gemspy._random.keys import uniform
from gemspy._screening.disease import Disease
from gemspy._screening.leadtime import DETECTED, NEXT_CONFIRM, NEXT_TEST, SYMPTOMS, LeadTime
from gemspy._screening.lesions import COUNT, TURNS, Lesions
from gemspy._screening.programme import CONFIRM, TEST, Programme
from gemspy._screening.tests import Accuracy

if TYPE_CHECKING:
    from gemspy._screening.strategy import Screening

_COUNTS = ("screen_tests", "confirm_tests", "false_positives", "false_positives_healthy")


def with_screening(model: Definition, strategy: "Screening") -> Definition:
    """The model with the strategy's events and variables."""
    if model.attached(Component) is not None:
        raise GemspyError("This model is screened already. Start from the one without screening.")
    disease = Disease.of(model, strategy.detect, strategy.diagnosed)
    programme = Programme(strategy, disease, model)
    _check(model, programme)
    variables: dict[str, Any] = {
        NEXT_TEST: np.inf,
        NEXT_CONFIRM: np.inf,
        **dict.fromkeys(_COUNTS, 0),
    }
    variables |= {DETECTED: np.inf, SYMPTOMS: np.inf}
    if taken := variables.keys() & model.variables.keys():
        raise GemspyError(
            f"Screening needs the variable names {listed(taken)}. Rename the model's."
        )
    during = [state + 1 for state in disease.invited(model)]
    events = [
        Event(test.role, during, Appointment(variable), _Visit(programme, test), clock="forward")
        for test, variable in zip(programme.tests, (NEXT_TEST, NEXT_CONFIRM), strict=False)
    ]
    charges = {
        name: Rewards(
            on_event={t.role: t.charges[name] for t in programme.tests if name in t.charges}
        )
        for name in ("cost", "qaly")
        if any(name in test.charges for test in programme.tests)
    }
    uncertain = {name: law for test in programme.tests for name, law in test.uncertain.items()}
    return Definition(
        replace(
            model.given,
            timers=[*model.given.timers, *events],
            variables=model.first_values | variables,
            uncertainty=[*model.uncertainty, uncertain],
            rewards=dict.fromkeys(charges, Rewards()) | model.rewards,
            charges=charges,
            attached=(disease, Component(partial(LeadTime, programme, strategy.survival))),
        )
    )


def _check(model: Definition, programme: Programme) -> None:
    strategy, disease, states = programme.strategy, programme.disease, model.states
    if strategy.confirm and strategy.confirm != strategy.test and _twins(programme):
        raise GemspyError(f"The two tests differ but share the name {strategy.test.name!r}.")
    for state in disease.leads if strategy.survival == "stage_shift" else ():
        if not model.graph.reachable([state]) & disease.diagnosed:
            raise GemspyError(
                "A stage shift counts from the diagnosis by symptoms, and none follows "
                f'{states[state]!r}. Name it in diagnosed=; or use survival="restart", if '
                "treatment acts from detection."
            )
    for timer in model.timers:
        if (
            timer.action
            and timer.target in disease.diagnosed
            and disease.leads.keys() & timer.sources
        ):
            warn(
                f"Detection does not run the action of {timer.name!r}, so what it sets does not "
                "follow the stage found. Let survival depend on the states of diagnosis instead."
            )


def _tested_anybody(block: Block) -> bool:
    return any(block.variables[name].any() for name in _COUNTS[:2])


def _twins(programme: Programme) -> bool:
    return len({test.label for test in programme.tests}) == 1


class _Visit(OwnAction):
    """One use of a test. The engine calls it for people who are all in one state."""

    def __init__(self, programme: Programme, test: Accuracy) -> None:
        super().__init__(test.role, test.inputs | programme.attendance.inputs())
        self.programme, self.test, self.decides = programme, test, test is programme.tests[-1]
        self.moves = list(programme.disease.findable.items()) if self.decides else []
        if test.role == TEST and self.needs.isdisjoint(["status", *_COUNTS]):
            self.runs_ahead = frozenset([NEXT_TEST, NEXT_CONFIRM, *_COUNTS])

    def expectations(self) -> dict[str, Expectation]:
        strategy = self.programme.strategy
        note = (
            f"The screening from {strategy.start:g} to {strategy.stop:g} tested nobody. Those are "
            "ages, or times if the baseline has no age: check them against the run, and attendance."
        )
        return {note: _tested_anybody}

    def _draw(
        self, subset: Subset, test: Accuracy, now: Array, what: str, number: Value = 0
    ) -> Array:
        label = f"{test.label}\0{what}" + "\0again" * (
            test.role == CONFIRM and _twins(self.programme)
        )
        return uniform(subset.keys(), label, time_bits(now) + number)

    def _flagged(self, subset: Subset, test: Accuracy, now: Array, number: Array) -> Array:
        if test.lesion is None:
            return np.zeros(len(subset), bool)
        return np.asarray(
            self._draw(subset, test, now, "lesion", number) < test.lesion(subset, now)
        )

    def __call__(self, subset: Subset, t: Value = None) -> dict[str, Value]:
        programme, strategy, now = self.programme, self.programme.strategy, spread(t, len(subset))
        state = int(subset.block.past.state()[subset.index[0]])
        positive = self._draw(subset, self.test, now, "result") < self.test.chance(
            subset, state, now
        )
        ill = state in programme.disease.findable
        clear = spread(not ill, len(subset))
        changes: dict[str, Value] = {}
        seen = np.zeros(len(subset), int)
        # A positive screening test leaves this mark, which sets no appointment.
        follows = self.test.role == CONFIRM and subset.variable(NEXT_TEST) == -np.inf
        if state == programme.disease.lesion and self.test.lesion is not None:
            clear = subset.variable(COUNT) == 0
            seen = self._lesions(subset, now, follows, changes)
        age = now - programme.birth(subset)
        false = positive & clear & np.logical_not(follows)
        added = {_COUNTS[self.decides]: np.ones(len(subset), int), _COUNTS[2]: false.astype(int)}
        if self.decides:
            changes |= self._afterwards(subset, state, now, age, positive & ill, seen)
        else:
            positive = positive if ill else false | (seen > 0)
            later = programme.attended(subset, age + strategy.every, strategy.every, strategy.stop)
            changes[NEXT_TEST] = np.where(positive, -np.inf, later)
            changes[NEXT_CONFIRM] = np.where(positive, now, np.inf)
        if subset.undisturbed is not None and not ill:
            self._run_ahead(subset, state, np.flatnonzero(clear), now, changes, added)
        if state != programme.disease.lesion:
            added[_COUNTS[3]] = added[_COUNTS[2]]
        return changes | {k: subset.variable(k) + more for k, more in added.items() if more.any()}

    def _run_ahead(
        self,
        subset: Subset,
        state: int,
        who: Array,
        now: Array,
        changes: dict[str, Value],
        added: dict[str, Array],
    ) -> None:
        """Do the coming visits of people with nothing to find, which are most of all visits.

        It saves the engine a step for each, and gives what those steps would.
        """
        programme, strategy = self.programme, self.programme.strategy
        assert subset.undisturbed is not None
        sees_lesions = programme.tests[-1].lesion is not None and state == programme.disease.lesion
        if sees_lesions and self.test.lesion is None:
            return
        who = who[now[who] < earliest(subset.undisturbed[who])]
        some, calm, now = subset.take(who), earliest(subset.undisturbed[who]), now[who]
        false, longer = added[_COUNTS[2]][who] > 0, programme.longer
        alarms, visits = false.astype(int), 1
        added.setdefault(_COUNTS[1], np.zeros(len(subset), int))
        while len(who):
            wait = longer if self.decides else np.where(false, longer, strategy.every)
            now = programme.attended(
                some, now - programme.birth(some) + wait, strategy.every, strategy.stop
            )
            going, ended = np.flatnonzero(now < calm), np.flatnonzero(now >= calm)
            done = who.take(ended)
            changes[NEXT_TEST][done] = now.take(ended)
            added[_COUNTS[self.decides]][done], added[_COUNTS[2]][done] = visits, alarms.take(ended)
            if not self.decides:
                changes[NEXT_CONFIRM][done], added[_COUNTS[1]][done] = np.inf, alarms.take(ended)
            who, calm, now, alarms = (column.take(going) for column in (who, calm, now, alarms))
            if len(who):
                some, visits = some.take(going), visits + 1
                false = self._draw(some, self.test, now, "result") < self.test.chance(
                    some, state, now
                )
                alarms += false

    def _lesions(
        self, subset: Subset, now: Array, follows: Value, changes: dict[str, Value]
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
                flagged &= pointed_at | ~follows[who]
            seen[who] += flagged
            if self.decides:
                lesions.turns[lesion[flagged]] = np.nan
                turns[who] = np.fmin(turns[who], lesions.turns.take(lesion))
        if self.decides:
            changes |= {COUNT: subset.variable(COUNT) - seen, TURNS: turns}
        return seen

    def _afterwards(
        self, subset: Subset, state: int, now: Array, age: Array, found: Array, removed: Array
    ) -> dict[str, Value]:
        programme, strategy = self.programme, self.programme.strategy
        wait = np.full(len(subset), programme.longer)
        watched, cured = np.zeros(len(subset), bool), {}
        if state in programme.disease.cures:
            cured = {"state": np.where(found, programme.disease.cures[state], NONE).astype(CODE)}
            removed, found = found.astype(int), np.zeros(len(subset), bool)
        for least, interval in sorted((strategy.surveillance or {}).items()):
            wait[removed >= least], watched[removed >= least] = interval, True
        again = np.where(watched, wait, strategy.every)
        stop = np.where(watched, strategy.surveillance_stop, strategy.stop)
        later = np.where(found, np.inf, programme.attended(subset, age + wait, again, stop))
        changes: dict[str, Value] = {NEXT_TEST: later}
        if self.test.role == CONFIRM:
            changes = {
                NEXT_TEST: np.where(watched, np.inf, later),
                NEXT_CONFIRM: np.where(watched, later, np.inf),
            }
        if found.any():
            target = programme.disease.leads[state]
            changes[DETECTED] = np.where(found, now, subset.variable(DETECTED))
            if not subset.block.scratch[LeadTime].detect(
                subset.index[found], now[found], state, target
            ):
                changes["state"] = np.where(found, target, NONE).astype(CODE)
        return changes | cured
