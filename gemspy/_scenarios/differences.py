"""The difference between two scenarios' curves, estimated from the same people under both.

The estimate is the mean of each person's own difference, and its standard error is that of a paired
comparison. Only the people whose histories differ add to that error.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.checks import as_times
from gemspy._basics.inputs import Numbers
from gemspy._estimators.jumps import CountingGrid
from gemspy._estimators.paired import paired_changes
from gemspy._estimators.probabilities import StateProbabilities
from gemspy._estimators.tally import Estimator
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._results.estimates import Estimates, moments_of_pseudo_values, of_means
from gemspy._results.grouping import Grouping
from gemspy._workers.memory import require_memory_for_times


def difference_estimator(
    scenario: Outline, reference: Outline, kind: str, times: Numbers, grouping: Grouping
) -> Estimator[Sequence[Part], Array, StateProbabilities]:
    """The estimator of a scenario's curves less the reference's.

    `kind` is occupancy or cumulative incidence. The estimator counts pairs of parts that hold the
    same people, of which the reference's comes first.
    """
    times = as_times(times, scenario.follow_up)
    grouping = grouping.within([*reference.states, *scenario.states])
    require_memory_for_times(len(times), len(times) * len(grouping.names) * (scenario.draws or 1))
    combined = replace(scenario, routes=scenario.routes | reference.routes)
    if scenario.chain != reference.chain:
        combined = replace(combined, chain=None)  # The two have no cycles in common.
    grid = CountingGrid(combined, times)
    names = grouping.names
    # The two models may number their states differently, so both are recoded to the curves.
    curve_of_state = dict(zip(grouping.curve_of_state, grouping.codes, strict=True))
    scenario_codes = np.array([curve_of_state[state] for state in scenario.states])
    reference_codes = np.array([curve_of_state[state] for state in reference.states])

    def count(parts: Sequence[Part]) -> Array:
        """The changes in the number of people, their summed differences and the summed squares.

        The shape is (3, grid points + 1, curves, draws). `finish` accumulates them over time. Under
        design weights there is one such array for each of the weights' powers 0, 1 and 2.
        """
        under_scenario = parts[1].recoded(scenario_codes)
        under_reference = parts[0].recoded(reference_codes)
        n_draws = scenario.draws or 1
        changes = partial(
            paired_changes, under_scenario, under_reference, kind, grid, len(names), n_draws
        )
        if not reference.weighted:
            return changes(None)
        return np.array([changes(under_reference.relative_weights**power) for power in range(3)])

    def finish(changes: Array) -> StateProbabilities:
        moments = np.cumsum(changes, axis=-3)
        if reference.weighted:
            moments = moments_of_pseudo_values(moments)

        def estimates_at(points: Array) -> Estimates:
            return of_means(moments[:, points], scenario.interval)

        title = f"Difference in {kind.lower()}"
        estimates = estimates_at(grid.positions)
        return StateProbabilities(times, names, estimates, title, grid.axis(estimates_at))

    return Estimator(count, finish)
