"""The result of solving a model."""

from __future__ import annotations

import warnings
from functools import cache, partial

import pandas as pd

from gemspy._basics.arrays import Times
from gemspy._basics.checks import GemspyError, as_times
from gemspy._basics.inputs import Numbers, OneOrMore, State
from gemspy._economics.outcomes import Outcomes
from gemspy._engine.request import Request
from gemspy._estimators.probabilities import StateProbabilities
from gemspy._model.definition import Definition
from gemspy._model.discount import GivenDiscount
from gemspy._model.drawing import draws_frame
from gemspy._model.rewards import Rewards
from gemspy._results.curves import INCIDENCE, OCCUPANCY, TimeAxis
from gemspy._results.estimates import Estimates, across_draws
from gemspy._results.grouping import GivenGroups, Grouping
from gemspy._solver.analysis import Solving, exactly, steps_of
from gemspy._solver.curves import Occupancy
from gemspy._solver.population import People
from gemspy._workers.memory import require_memory


class Solution(StateProbabilities):
    """The probability of each state, from `Model.solve`.

    Attributes
    ----------
    cumulative_incidence : StateProbabilities
        The probability of having been in each state.
    length_of_stay : DataFrame
        The expected time in each state up to the last of the times, as a table of estimates.
    error : float
        An estimate of the largest numerical error of a probability. That of a length of stay is
        this times the period.
    draws : DataFrame or None
        With ``draws=``, the parameters as drawn.
    seed : int or None
        With ``draws=``, their seed.
    """

    def __init__(self, people: People, times: Times, grouping: Grouping) -> None:
        people.need_times_from_start(float(times.min()))
        (occupancy, incidence, spent), error = _estimates(people, times, grouping)
        states, (steps, axis) = grouping.names, steps_of(people, times)

        def at_steps(which: int) -> tuple[Times, Estimates]:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # They were given with the solution itself.
                return steps, _estimates(people, steps, grouping)[0][which]

        axes = [
            axis if steps is times else TimeAxis(axis.unit, True, cache(partial(at_steps, k)))
            for k in (0, 1)
        ]
        super().__init__(times, states, occupancy, OCCUPANCY, axes[0])
        self.cumulative_incidence = StateProbabilities(times, states, incidence, INCIDENCE, axes[1])
        self.length_of_stay = spent.table(pd.Index(states, name="state"))
        self._people, self.error = people, error
        self.draws = draws_frame(people.drawn, people.draws, "draw") if people.draws else None
        self.seed = people.seed if people.draws else None

    def outcomes(
        self, *, discount: GivenDiscount = 0.0, by: str | None = None, **rewards: Rewards
    ) -> Outcomes:
        """The mean discounted costs, QALYs or other totals, up to the last of the times.

        They are right to the solution's tolerance, as a share of each. After ``given=``, they count
        from the time of the condition.

        Parameters
        ----------
        discount, by, **rewards
            As for `Histories.outcomes`.

        Returns
        -------
        Outcomes
        """
        given, to = rewards or self._people.model.rewards, float(self.times.max())
        if not to > 0:
            raise GemspyError("Outcomes run up to the last of the times, so solve for one after 0.")
        return Outcomes(Solving.of({"": self._people}, to, {"": given}, discount, by))

    def _display(self) -> list[str | pd.DataFrame]:
        _, *rest = super()._display()
        return [f"{self.type}, solved with a numerical error of about {self.error:.0e}", *rest]


def _estimates(people: People, times: Times, grouping: Grouping) -> tuple[list[Estimates], float]:
    """Occupancy, incidence and the time spent; and their numerical error."""
    question = Occupancy(times, len(people.model.states), sums=grouping.matrix)
    totals = people.totals(question)
    people.need_somebody(question.parts(totals.values)[0])
    estimates = [
        across_draws(each.mean(axis=-1), each, 0 * each[..., :1])
        if people.draws
        else exactly(each[..., 0], people)
        for each in question.figures(totals.values[:, 0])
    ]
    return estimates, totals.error


def solve(
    model: Definition,
    times: Numbers,
    request: Request,
    given: OneOrMore[State] | None,
    tolerance: float,
    states: GivenGroups | None = None,
) -> Solution:
    """Check the arguments, solve, and average."""
    times = as_times(times)
    size = 64 * len(times) * len(model.states) ** 2
    require_memory(size, f"Solving at {len(times):,} times", "Ask for fewer times.")
    return Solution(
        People(model, request, given, tolerance), times, Grouping.of(model.states, states)
    )
