"""`Solution`, the result of `Model.solve`."""

from __future__ import annotations

from functools import cache, partial

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Times
from gemspy._basics.checks import GemspyError, as_times
from gemspy._basics.entry import entry_point
from gemspy._basics.inputs import Numbers, OneOrMore, State
from gemspy._basics.silence import ignoring
from gemspy._economics.outcomes import Outcomes
from gemspy._engine.request import Request
from gemspy._estimators.probabilities import StateProbabilities
from gemspy._expressions.routes import restarts_on_route_change
from gemspy._model.definition import Definition
from gemspy._model.discount import GivenDiscount
from gemspy._model.drawing import draws_frame
from gemspy._model.rewards import Rewards
from gemspy._results.curves import INCIDENCE, OCCUPANCY, TimeAxis
from gemspy._results.estimates import Estimates
from gemspy._results.grouping import GivenGroups, Grouping
from gemspy._solver.analysis import SolvedAnalysis, plot_times, solved_estimates
from gemspy._solver.curves import OccupancyQuestion
from gemspy._solver.population import SolverPopulation
from gemspy._workers.memory import require_memory

#: The memory to allow for each time and each pair of states.
_BYTES_PER_MATRIX_ELEMENT = 64


@entry_point
class Solution(StateProbabilities):
    """The probability of each state, from `Model.solve`.

    Attributes
    ----------
    cumulative_incidence : StateProbabilities
        The probability of having been in each state.
    length_of_stay : DataFrame
        The restricted mean time in each state up to the last of the times, as a table of estimates.
    error : float
        An estimate of the largest numerical error of a probability. That of a length of stay is
        this times the period.
    draws : DataFrame or None
        With ``draws=``, the parameters as drawn.
    seed : int or None
        With ``draws=``, their seed.

    Notes
    -----
    A discrete-time model is solved as a cohort trace, and a Markov model as a product of matrix
    exponentials. The first is exact but for rounding, and so is the second for piecewise constant
    hazards. Other models are solved by the Markov renewal equations or, for Cox models on the
    reset clock, by convolution. Where a method is not exact, its mesh of times is halved until
    successive answers agree within the tolerance. `error` comes from their difference, so it is an
    estimate and not a bound.

    Examples
    --------
    >>> import gemspy as gp
    >>> model = gp.Model(["alive", "dead"], [gp.Transition("alive", "dead", gp.Exponential(0.1))])
    >>> solution = model.solve([5, 10])
    >>> solution.probabilities["alive"].round(4).tolist()
    [0.6065, 0.3679]
    >>> solution.length_of_stay["estimate"].round(3).tolist()
    [6.321, 3.679]
    """

    def __init__(self, people: SolverPopulation, times: Times, grouping: Grouping) -> None:
        people.check_first_time(float(times.min()))
        curves, length_of_stay, self.error = _solve_curves(people, times, grouping)
        states = grouping.names
        step_times, plain_axis = plot_times(people, times)

        def at_step_times(kind: str) -> tuple[Times, Estimates]:
            # They were given with the solution itself.
            with ignoring():
                at_steps, _, _ = _solve_curves(people, step_times, grouping)
            return step_times, at_steps[kind]

        def axis(kind: str) -> TimeAxis:
            if step_times is times:
                return plain_axis
            # The further times that a plot needs are solved only if one is drawn.
            steps = cache(partial(at_step_times, kind))
            return TimeAxis(plain_axis.unit, stepwise=True, steps=steps)

        super().__init__(times, states, curves[OCCUPANCY], OCCUPANCY, axis(OCCUPANCY))
        self.cumulative_incidence = StateProbabilities(
            times, states, curves[INCIDENCE], INCIDENCE, axis(INCIDENCE)
        )
        self.length_of_stay = length_of_stay.table(pd.Index(states, name="state"))
        self.draws = draws_frame(people.drawn, people.draws, "draw") if people.draws else None
        self.seed = people.seed if people.draws else None
        self._people = people

    @restarts_on_route_change
    def outcomes(
        self, *, discount: GivenDiscount = 0.0, by: str | None = None, **rewards: Rewards
    ) -> Outcomes:
        """The mean discounted costs, QALYs or other totals, up to the last of the times.

        The solution's tolerance applies to their relative error. After ``given=``, they count from
        the time of the condition.

        Parameters
        ----------
        discount, by, **rewards
            As for `Histories.outcomes`.

        Returns
        -------
        Outcomes

        Examples
        --------
        >>> import gemspy as gp
        >>> death = gp.Transition("alive", "dead", gp.Exponential(0.1))
        >>> solution = gp.Model(["alive", "dead"], [death]).solve([10])
        >>> outcomes = solution.outcomes(cost=gp.Rewards({"alive": 100}))
        >>> outcomes.summary["estimate"].round(1).tolist()
        [632.1]
        """
        horizon = float(self.times.max())
        if not horizon > 0:
            raise GemspyError("Outcomes run up to the last of the times, so solve for one after 0.")
        # This is an analysis of one scenario, which has no name.
        analysis = SolvedAnalysis.of(
            populations={"": self._people},
            to=horizon,
            rewards={"": rewards or self._people.model.rewards},
            discount=discount,
            by=by,
        )
        return Outcomes(analysis)

    def _display(self) -> list[str | pd.DataFrame]:
        title = f"{self.type}, solved with a numerical error of about {self.error:.0e}"
        return [title, *super()._display()[1:]]


def solve(
    model: Definition,
    times: Numbers,
    request: Request,
    given: OneOrMore[State] | None,
    tolerance: float,
    states: GivenGroups | None = None,
) -> Solution:
    """Do the work of `Model.solve`: check the arguments, solve, and average over the people."""
    times = as_times(times)
    n_bytes = _BYTES_PER_MATRIX_ELEMENT * len(times) * len(model.states) ** 2
    require_memory(n_bytes, f"Solving at {len(times):,} times", "Ask for fewer times.")
    people = SolverPopulation(model, request, given=given, tolerance=tolerance)
    return Solution(people, times, Grouping.of(model.states, states))


def _solve_curves(
    people: SolverPopulation, times: Times, grouping: Grouping
) -> tuple[dict[str, Estimates], Estimates, float]:
    """The two kinds of curve, the lengths of stay, and their largest numerical error."""
    question = OccupancyQuestion(times, len(people.model.states), grouping=grouping.matrix)
    totals = people.totals(question)
    people.check_condition_met(question.unpack(totals.values).weight)

    occupancy, incidence, length_of_stay = question.means(totals.values[:, 0])
    curves = {
        OCCUPANCY: solved_estimates(occupancy, people),
        INCIDENCE: solved_estimates(incidence, people),
    }
    return curves, solved_estimates(length_of_stay, people), totals.error


def solved_means(
    model: Definition, times: Times, measure: str, request: Request, groups: Index | None
) -> Array:
    """The mean "probability", "incidence" or "time" in each state.

    The result has the shape (times, states, groups, draws). `groups` has each row's group.
    """
    people = SolverPopulation(model, request, given=None, tolerance=1e-5)
    # The time in a state is counted up to the last time of a question.
    horizons = np.split(times, len(times)) if measure == "time" else [times]
    results = []
    for own_times in horizons:
        question = OccupancyQuestion(own_times, len(model.states))
        occupancy, incidence, length_of_stay = question.means(
            people.totals(question, groups).values
        )
        means = {"probability": occupancy, "incidence": incidence, "time": length_of_stay[None]}
        results.append(means[measure])
    return np.concatenate(results)
