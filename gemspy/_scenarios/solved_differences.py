"""The differences between the curves of solved scenarios, taken within each parameter draw."""

from collections.abc import Mapping

import numpy as np

from gemspy._basics.arrays import Array, Index, Times
from gemspy._basics.inputs import Label
from gemspy._estimators.probabilities import CurvesByGroup, StateProbabilities
from gemspy._results.curves import INCIDENCE
from gemspy._results.grouping import Grouping
from gemspy._solver.analysis import plot_times, solved_estimates
from gemspy._solver.curves import OccupancyQuestion
from gemspy._solver.population import SolverPopulation


def solved_differences(
    populations: Mapping[str, SolverPopulation],
    kind: str,
    times: Times,
    by: str | None,
    grouping: Grouping,
) -> CurvesByGroup:
    """Each scenario's occupancy or cumulative incidence, less that of the first."""
    first, *others = populations
    reference = populations[first]
    levels, groups = reference.groups(by)
    under_reference = _curves_by_name(reference, kind, times, groups, grouping)
    title = f"Difference in {kind.lower()}"
    results: dict[Label, StateProbabilities] = {}
    for scenario in others:
        people = populations[scenario]
        under_scenario = _curves_by_name(people, kind, times, groups, grouping)
        names = list(under_reference | under_scenario)
        # Nobody is in a state that their model does not have.
        differences = [under_scenario.get(name, 0) - under_reference.get(name, 0) for name in names]
        by_group = np.stack(differences, axis=1)
        _, axis = plot_times(people, times)
        for group, level in enumerate(levels):
            estimates = solved_estimates(by_group[:, :, group], people)
            key = scenario if by is None else (scenario, level)
            results[key] = StateProbabilities(times, names, estimates, title, axis)
    return CurvesByGroup("scenario" if by is None else f"scenario, {by}", results)


def _curves_by_name(
    people: SolverPopulation, kind: str, times: Times, groups: Index, grouping: Grouping
) -> dict[str, Array]:
    """One scenario's curves, each of shape (times, groups, draws)."""
    people.check_first_time(float(times.min()))
    states = people.model.states
    grouping = grouping.within(states)
    wants_incidence = kind == INCIDENCE
    question = OccupancyQuestion(
        times, len(states), incidence=wants_incidence, grouping=grouping.matrix
    )
    occupancy, incidence, _ = question.means(people.totals(question, groups).values)
    curves = incidence if wants_incidence else occupancy
    return {name: curves[:, position] for position, name in enumerate(grouping.names)}
