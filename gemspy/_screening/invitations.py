"""When a programme invites each person of a block, and which invitation they next follow.

An *age* here is a reading of the programme's clock, which may be the time since entry.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Index, Times, Value, is_zero, pick, spread
from gemspy._basics.checks import GemspyError
from gemspy._basics.times import due_at, earliest, slack, tidy, time_bits
from gemspy._people.block import Block
from gemspy._people.subset import Subset
from gemspy._random.keys import uniform
from gemspy._screening.accuracy import birth_of
from gemspy._screening.programme import Programme
from gemspy._workers.parallel import raise_if_cancelled

_MOST_INVITATIONS = 10_000
#: The most rounds that may lie ahead of somebody. More are taken for a mistake of units.
_MOST_ROUNDS = 1e7


@dataclass
class VisitLog:
    """People's invitations and tests, as batches of their positions and times."""

    invited: list[tuple[Index, Times]] = field(default_factory=list)
    tested: list[tuple[Index, Times]] = field(default_factory=list)


class Appointments(NamedTuple):
    """What follows a visit."""

    #: When the next test is due, whether or not anybody is then invited.
    due: Times
    #: The first invitation that is followed; infinite if there is none.
    followed: Times


class Invitations:
    """The invitations of a block's people, of whom each is invited up to the time `leaves`."""

    def __init__(
        self, programme: Programme, block: Block, leaves: Value, log: VisitLog | None
    ) -> None:
        self.log = log
        self._programme = programme
        self._everybody = Subset(block, np.arange(len(block.keys)), "screening")
        birth = block.start if programme.strategy.clock == "entry" else birth_of(self._everybody)
        #: When the programme's clock showed 0 for each person.
        self._birth = birth if np.any(birth) else 0.0
        self._leaves = leaves

    def first(self) -> Times:
        """The first invitation that each person follows, of those that fall after they join."""
        programme = self._programme
        people = self._everybody
        joins = people.block.start
        # Somebody who joins at an invitation's age, but for rounding, is in time for it.
        least = spread(joins - self._birth - slack(joins, self._birth), len(people))
        if programme.ages is not None:
            age = self._listed_from(least)
        else:
            assert programme.every is not None
            start = programme.start(people, joins)
            if people.setting.changes_with_time(programme.every.inputs()):
                age = self._stepped(start, least)
            else:
                every = programme.every(people, joins)
                n_missed = np.maximum(np.ceil((least - start) / every), 1)
                age = np.where(least > start, start + n_missed * every, start)
        return np.asarray(due_at(self._followed(people, age, recall=None), 0.0, joins))

    def after(
        self, subset: Subset, now: Times, *, rested: Value = False, recall: Times | None = None
    ) -> Appointments:
        """What follows a visit.

        Those who are `rested` had a negative confirmatory test. `recall` is the interval of
        surveillance, and NaN for those who go back to the routine.
        """
        programme = self._programme
        birth = pick(self._birth, subset.index)
        age = now - birth
        invited = self._next_routine(subset, age, now)
        rest = programme.rest if np.any(rested) else None
        if rest is not None:
            rest_ends = age + rest
            is_listed = programme.ages is not None
            next_age = self._listed_from(earliest(rest_ends)) if is_listed else rest_ends
            invited = np.where(rested, next_age, invited)
        if recall is not None:
            invited = np.where(np.isnan(recall), invited, age + recall)
        due = invited
        if programme.ages is not None:
            # After the last listed age nobody is invited, but an interval still runs.
            interval = self._last_interval(subset, now)
            if rest is not None:
                interval = np.where(rested, rest, interval)
            due = np.where(np.isinf(invited), age + interval, invited)
        return Appointments(due + birth, self._followed(subset, invited, recall))

    def check_pace(self, subset: Subset, now: Times, until: Times, interval: Times) -> None:
        """Refuse rounds that come so often that they would hardly ever get to the times `until`."""
        last_invitation = self._programme.stop + pick(self._birth, subset.index)
        time_left = np.minimum(until, last_invitation) - now
        endless = np.flatnonzero(time_left > _MOST_ROUNDS * interval)
        if len(endless) and self._programme.ages is None:
            row = endless[0]
            raise GemspyError(
                f"Screening every {interval[row]:.3g} for a further {time_left[row]:.3g} would "
                f"take over {_MOST_ROUNDS:,.0f} rounds for one person. Check the unit of every, "
                "and that stop or the horizon `to` is finite."
            )

    def _listed_from(self, least: Times) -> Times:
        """The first listed age from some ages on; infinite after the last."""
        ages = self._programme.ages
        assert ages is not None
        return np.append(ages, np.inf).take(np.searchsorted(ages, least))

    def _last_interval(self, subset: Subset, now: Times) -> Value:
        """The interval after the last listed age: `every`, or else the one before, or else 0."""
        programme = self._programme
        assert programme.ages is not None
        if programme.every is not None:
            return programme.every(subset, now)
        return programme.ages[-1] - programme.ages[-2] if len(programme.ages) > 1 else 0.0

    def _next_routine(self, subset: Subset, age: Times, now: Times) -> Times:
        programme = self._programme
        if programme.ages is not None:
            return self._listed_from(age + slack(now, age) + np.finfo(float).tiny)
        assert programme.every is not None
        return age + programme.every(subset, now)

    def _stepped(self, start: Value, least: Times) -> Times:
        """The first invitation from the ages `least` on, if the interval changes with time."""
        age = np.array(spread(start, len(least)), float)
        for _ in range(_MOST_INVITATIONS):
            early = np.flatnonzero(age < np.minimum(least, self._programme.stop))
            if not len(early):
                return age
            when = _time(age[early], pick(self._birth, early))
            age[early] = tidy(self._next_routine(self._everybody.take(early), age[early], when))
        raise GemspyError(
            f"every gives over {_MOST_INVITATIONS:,} invitations before somebody joins. Check its "
            "unit of time."
        )

    def _followed(self, subset: Subset, first: Value, recall: Times | None) -> Times:
        """The time of the first invitation from an age on that is followed; infinite if none."""
        programme = self._programme
        birth = pick(self._birth, subset.index)
        stop: Value = programme.stop
        if recall is not None:
            stop = np.where(np.isnan(recall), stop, programme.strategy.surveillance_stop)
        if not (programme.has_exact_sums and is_zero(birth)):
            first = tidy(first, birth)
        age = spread(first, len(subset))
        if programme.attendance.constant != 1:
            age = self._skip_missed(subset, np.array(age, float), stop, recall)
        time = _time(age, birth)
        is_invited = age < earliest(stop)
        if np.ndim(self._leaves):
            is_invited &= time < earliest(pick(self._leaves, subset.index))
        if self.log is not None:
            self.log.invited.append((subset.index[is_invited], time[is_invited]))
        return np.where(is_invited, time, np.inf)

    def _skip_missed(self, subset: Subset, age: Times, stop: Value, recall: Times | None) -> Times:
        """Move each age on by one interval for each invitation that is not followed."""
        birth = pick(self._birth, subset.index)
        asked = np.arange(len(subset))
        for _ in range(_MOST_INVITATIONS + 1):
            raise_if_cancelled()
            asked = asked[age[asked] < earliest(pick(stop, asked))]
            if not len(asked):
                break
            people = subset.take(asked)
            when = _time(age[asked], pick(birth, asked))
            draws = uniform(people.keys(), "attendance", time_bits(when))
            misses = draws >= self._programme.attendance(people, when)
            asked = asked[misses]
            when = when[misses]
            if not len(asked):
                break
            if self.log is not None:
                self.log.invited.append((subset.index[asked], when))
            next_age = self._next_routine(subset.take(asked), age[asked], when)
            if recall is not None:
                next_age = np.where(np.isnan(recall[asked]), next_age, age[asked] + recall[asked])
            age[asked] = np.where(when > subset.setting.to, np.inf, tidy(next_age))
        else:
            age[asked] = np.inf  # Whoever can never come is not asked for ever.
        return age


def _time(age: Times, birth: Value) -> Times:
    return age if is_zero(birth) else np.asarray(tidy(age + birth, birth))
