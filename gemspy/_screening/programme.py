"""When a strategy invites people, and when they come."""

from typing import TYPE_CHECKING

import numpy as np

from gemspy._basics.arrays import Array, Value, is_zero, pick, spread
from gemspy._basics.checks import matching
from gemspy._basics.times import due_at, earliest, slack, tidy, time_bits
from gemspy._functions.arguments import PROBABILITY, Argument
from gemspy._model.definition import Definition
from gemspy._people.subset import Subset
from gemspy._random.keys import uniform
from gemspy._screening.disease import Disease
from gemspy._screening.tests import Accuracy

if TYPE_CHECKING:
    from gemspy._screening.strategy import Screening

TEST, CONFIRM = "screening test", "confirmatory test"


class Programme:
    """A strategy, for the states of one model."""

    def __init__(self, strategy: "Screening", disease: Disease, model: Definition) -> None:
        self.strategy, self.disease = strategy, disease
        self.tests = [
            Accuracy(test, role, disease, model.states)
            for test, role in ((strategy.test, TEST), (strategy.confirm, CONFIRM))
            if test is not None
        ]
        self.attendance = Argument(strategy.attendance, "attendance", PROBABILITY)
        #: The interval after the deciding test has found nothing.
        self.longer = float(
            (strategy.confirm and strategy.after_negative_confirm) or strategy.every
        )
        lengths = [strategy.start, strategy.every, self.longer]
        #: Whether sums of its intervals are free of rounding.
        self.whole = all(x % 0.25 == 0 for x in [*lengths, *(strategy.surveillance or {}).values()])

    def birth(self, subset: Subset) -> Value:
        """When each person's age was 0; without ages, time 0."""
        block = subset.block
        if "birth" not in block.scratch:
            aged = matching("age", block.baseline) in block.baseline
            birth = Subset(block, np.arange(len(block.keys)), "screening").birth() if aged else 0.0
            block.scratch["birth"] = birth if np.any(birth) else 0.0
        return pick(block.scratch["birth"], subset.index)

    def first_visits(self, subset: Subset) -> Array:
        """The first invitation, on the strategy's grid of ages, that each person follows."""
        strategy = self.strategy
        margin = slack(subset.block.start, self.birth(subset))
        late = np.maximum(subset.block.start - self.birth(subset) - strategy.start, 0)
        age = strategy.start + np.ceil((late - margin) / strategy.every) * strategy.every
        times = self.attended(subset, age, strategy.every, strategy.stop)
        return np.asarray(due_at(times, 0.0, subset.block.start))

    def attended(self, subset: Subset, age: Value, again: Value, stop: Value) -> Array:
        """The time of the first invitation from an age on that is followed; infinite if none."""
        age = age if self.whole and is_zero(self.birth(subset)) else tidy(age, self.birth(subset))
        age, birth = np.array(spread(age, len(subset)), float), self.birth(subset)
        leaves = pick(subset.block.scratch.get("leaves", np.inf), subset.index)
        asked = np.arange(len(subset) * (self.attendance.constant != 1))
        while len(asked := asked[age[asked] < earliest(pick(stop, asked))]):
            some, when = subset.take(asked), self._time(age[asked], pick(birth, asked))
            comes = uniform(some.keys(), "attendance", time_bits(when)) < self.attendance(
                some, when
            )
            # Whoever can never come is not asked for ever.
            age[asked[~comes & (when > min(subset.setting.to, 1e4 * self.strategy.every))]] = np.inf
            asked = asked[~comes]
            age[asked] = tidy(age[asked] + pick(again, asked))
        time = self._time(age, birth)
        return np.where((age < earliest(stop)) & (time < earliest(leaves)), time, np.inf)

    @staticmethod
    def _time(age: Array, birth: Value) -> Value:
        return age if is_zero(birth) else tidy(age + birth, birth)
