"""A strategy within one model: its tests, when it invites people, and when they come."""

import numpy as np

from gemspy._basics.arrays import Times, Value, is_zero, pick, spread
from gemspy._basics.checks import GemspyError, is_number, matching
from gemspy._basics.times import due_at, earliest, slack, tidy, time_bits
from gemspy._functions.arguments import PROBABILITY, Argument
from gemspy._people.block import Block
from gemspy._people.subset import Subset
from gemspy._random.keys import uniform
from gemspy._screening.disease import Disease
from gemspy._screening.strategy import INTERVAL, Strategy
from gemspy._screening.tests import Accuracy
from gemspy._workers.parallel import raise_if_cancelled

TEST, CONFIRM = "screening test", "confirmatory test"
#: Variables: times, which are infinite if there is none, and counts.
NEXT_TEST, NEXT_CONFIRM = "next_test", "next_confirm"
DETECTED, SYMPTOMS = "detected_at", "symptoms_at"
COUNTS = ("screen_tests", "confirm_tests", "false_positives", "false_positives_healthy")
_MOST_INVITATIONS = 10_000
#: The most rounds that may lie ahead of somebody. More are taken for a mistake of units.
_MOST_ROUNDS = 1e7


class Programme:
    """A strategy, for the states of one model."""

    def __init__(self, strategy: Strategy, disease: Disease, states: tuple[str, ...]) -> None:
        self.strategy, self.disease = strategy, disease
        self.tests = [
            Accuracy(test, role, disease, states)
            for test, role in ((strategy.test, TEST), (strategy.confirm, CONFIRM))
            if test is not None
        ]
        #: Whether one test, by its name, has both roles.
        self.twins = len({test.label for test in self.tests}) == 1
        self.attendance = Argument(strategy.attendance, "attendance", PROBABILITY)
        self.every = Argument(strategy.every, "every", INTERVAL)
        #: The routine interval; NaN where it has to be worked out for each person.
        self.routine = float(strategy.every) if is_number(strategy.every) else np.nan
        #: The interval after the deciding test has found nothing.
        self.longer = float((strategy.confirm and strategy.after_negative_confirm) or self.routine)
        lengths = [strategy.start, self.routine, self.longer]
        lengths += (strategy.surveillance or {}).values()
        #: Whether sums of its intervals are free of rounding.
        self.whole = all(x % 0.25 == 0 for x in lengths)


class Invitations:
    """Those of a block's people. An interval that is NaN stands for the routine one."""

    def __init__(self, programme: Programme, block: Block, leaves: Value) -> None:
        self._programme, self._strategy = programme, programme.strategy
        self._everybody = Subset(block, np.arange(len(block.keys)), "screening")
        birth = (
            self._everybody.birth() if matching("age", block.baseline) in block.baseline else 0.0
        )
        #: When each person's age was 0, and when they are invited no more.
        self._birth, self._leaves = birth if np.any(birth) else 0.0, leaves

    def first(self) -> Times:
        """The first invitation that each person follows, of those that fall after they join."""
        people, start, birth = self._everybody, self._strategy.start, self._birth
        joins, routine = people.block.start, self._programme.routine
        # Somebody who joins at an invitation's age, but for rounding, is in time for it.
        due = joins - birth - slack(joins, birth)
        if people.setting.changes_with_time(self._programme.every.inputs()):
            age = self._stepped_up_to(spread(due, len(people)))
        else:
            every = self._interval(people, joins, routine)
            age = np.where(
                due > start, start + np.maximum(np.ceil((due - start) / every), 1) * every, start
            )
        return np.asarray(
            due_at(self._followed(people, age, routine, self._strategy.stop), 0.0, joins)
        )

    def next(self, subset: Subset, now: Times, wait: Value, again: Value, stop: Value) -> Times:
        """The first that is followed after a wait. Missed ones are repeated up to an age."""
        age = now - pick(self._birth, subset.index) + self._interval(subset, now, wait)
        return self._followed(subset, age, again, stop)

    def check_pace(self, subset: Subset, now: Times, until: Times, interval: Times) -> None:
        """Refuse rounds that come so often that they would hardly ever get to the times `until`."""
        last_invitation = self._strategy.stop + pick(self._birth, subset.index)
        time_left = np.minimum(until, last_invitation) - now
        endless = np.flatnonzero(time_left > _MOST_ROUNDS * interval)
        if len(endless):
            row = endless[0]
            raise GemspyError(
                f"Screening every {interval[row]:.3g} for a further {time_left[row]:.3g} would "
                f"take over {_MOST_ROUNDS:,.0f} rounds for one person. Check the unit of every, "
                "and that stop or the horizon `to` is finite."
            )

    def _interval(self, subset: Subset, now: Value, given: Value) -> Value:
        if not np.isnan(self._programme.routine):
            return given
        routine = np.isnan(given)
        if not routine.any():
            return given
        every = self._programme.every(subset, now)
        return every if routine.all() else np.where(routine, every, given)

    def _stepped_up_to(self, least: Times) -> Times:
        age = np.full(len(least), float(self._strategy.start))
        for _ in range(_MOST_INVITATIONS):
            if not len(early := np.flatnonzero(age < np.minimum(least, self._strategy.stop))):
                return age
            when = self._time(age[early], pick(self._birth, early))
            age[early] = tidy(
                age[early] + self._interval(self._everybody.take(early), when, np.nan)
            )
        raise GemspyError(
            f"every gives over {_MOST_INVITATIONS:,} invitations before somebody joins. Check its "
            "unit of time."
        )

    def _followed(self, subset: Subset, first: Value, again: Value, stop: Value) -> Times:
        """The time of the first invitation from an age on that is followed; infinite if none."""
        birth, attendance = pick(self._birth, subset.index), self._programme.attendance
        first = first if self._programme.whole and is_zero(birth) else tidy(first, birth)
        age = np.array(spread(first, len(subset)), float)
        asked, rounds = np.arange(len(subset) * (attendance.constant != 1)), 0
        while len(asked := asked[age[asked] < earliest(pick(stop, asked))]):
            raise_if_cancelled()
            some, when = subset.take(asked), self._time(age[asked], pick(birth, asked))
            missed = uniform(some.keys(), "attendance", time_bits(when)) >= attendance(some, when)
            asked, when, rounds = asked[missed], when[missed], rounds + 1
            if len(asked):
                every = self._interval(subset.take(asked), when, pick(again, asked))
                # Whoever can never come is not asked for ever.
                over = (when > subset.setting.to) | (rounds > _MOST_INVITATIONS)
                age[asked] = np.where(over, np.inf, tidy(age[asked] + every))
        time = self._time(age, birth)
        invited = (age < earliest(stop)) & (time < earliest(pick(self._leaves, subset.index)))
        return np.where(invited, time, np.inf)

    @staticmethod
    def _time(age: Times, birth: Value) -> Times:
        return age if is_zero(birth) else np.asarray(tidy(age + birth, birth))
