"""When a strategy invites people, and when they come."""

from typing import TYPE_CHECKING

import numpy as np

from gemspy._analysis.screening.disease import Disease
from gemspy._analysis.screening.tests import Accuracy
from gemspy._core.arguments import PROBABILITY, Argument
from gemspy._core.arrays import Array, Value, is_zero, pick, spread
from gemspy._core.checks import matching
from gemspy._core.scope import Scope
from gemspy._core.streams import uniform
from gemspy._core.times import (
    due_at,
    earliest,
    slack,
    tidy,
    time_bits,
)
from gemspy._model.model import Model

if TYPE_CHECKING:
    from gemspy._analysis.screening.strategy import Screening

TEST, CONFIRM = "screening test", "confirmatory test"


class Programme:
    """A strategy, for the states of one model."""

    def __init__(self, strategy: "Screening", disease: Disease, model: Model) -> None:
        self.strategy, self.disease = strategy, disease
        self.tests = [
            Accuracy(test, role, disease, model._states)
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

    def birth(self, scope: Scope) -> Value:
        """When each person's age was 0; without ages, time 0."""
        world = scope.world
        if "birth" not in world.scratch:
            aged = matching("age", world.baseline) in world.baseline
            birth = Scope(world, np.arange(len(world.keys)), "screening").birth() if aged else 0.0
            world.scratch["birth"] = birth if np.any(birth) else 0.0
        return pick(world.scratch["birth"], scope.index)

    def first_visits(self, scope: Scope) -> Array:
        """The first invitation, on the strategy's grid of ages, that each person follows."""
        strategy = self.strategy
        margin = slack(scope.world.start, self.birth(scope))
        late = np.maximum(scope.world.start - self.birth(scope) - strategy.start, 0)
        age = strategy.start + np.ceil((late - margin) / strategy.every) * strategy.every
        times = self.attended(scope, age, strategy.every, strategy.stop)
        return np.asarray(due_at(times, 0.0, scope.world.start))

    def attended(self, scope: Scope, age: Value, again: Value, stop: Value) -> Array:
        """The time of the first invitation from an age on that is followed; infinite if none."""
        age = age if self.whole and is_zero(self.birth(scope)) else tidy(age, self.birth(scope))
        age, birth = np.array(spread(age, len(scope)), float), self.birth(scope)
        leaves = pick(scope.world.scratch.get("leaves", np.inf), scope.index)
        asked = np.arange(len(scope) * (self.attendance.constant != 1))
        while len(asked := asked[age[asked] < earliest(pick(stop, asked))]):
            some, when = scope.take(asked), self._time(age[asked], pick(birth, asked))
            comes = uniform(some.keys(), "attendance", time_bits(when)) < self.attendance(
                some, when
            )
            # Whoever can never come is not asked for ever.
            age[asked[~comes & (when > min(scope.world.to, 1e4 * self.strategy.every))]] = np.inf
            asked = asked[~comes]
            age[asked] = tidy(age[asked] + pick(again, asked))
        time = self._time(age, birth)
        return np.where((age < earliest(stop)) & (time < earliest(leaves)), time, np.inf)

    @staticmethod
    def _time(age: Array, birth: Value) -> Value:
        return age if is_zero(birth) else tidy(age + birth, birth)
