"""One-way sensitivity analysis: net benefit with each parameter at each end of its range."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Value
from gemspy._basics.checks import GemspyError, as_numbers, unknown
from gemspy._basics.inputs import Label
from gemspy._economics.analysis import Analysis, Scenario

#: From a parameter, or an entry such as ``"beta[1]"``, to its low and high values.
Ranges: TypeAlias = Mapping[str, tuple[float, float]]
_COLUMNS = ["low", "high", "at_low", "se_low", "at_high", "se_high"]


def ranges_of_draws(scenarios: Sequence[Scenario]) -> Ranges:
    """The 2.5% and 97.5% quantiles of each uncertain parameter that is a single number.

    If several scenarios have the parameter, they are those of the first.
    """
    ranges = {}
    for scenario in reversed(scenarios):
        for name, draws in scenario.drawn.items():
            if draws.ndim == 1:
                low, high = np.quantile(draws, [0.025, 0.975])
                ranges[name] = (float(low), float(high))
    return ranges


def is_shared(name: str, scenarios: Sequence[Scenario]) -> bool:
    """Whether the scenarios that have a parameter give it the same value."""
    parameters = [scenario.outline.parameters for scenario in scenarios]
    first, *rest = (own[name] for own in parameters if name in own)
    return all(np.array_equal(first, value) for value in rest)


def _changed_parameter(label: str, end: float, scenarios: Sequence[Scenario]) -> dict[str, Value]:
    """The name and new value of the parameter in which the number `label` is set to `end`."""
    known = {name: value for one in scenarios for name, value in one.outline.parameters.items()}
    # From the label of each single number to its parameter, and its position within that.
    entries = {}
    for name, given in known.items():
        for entry in range(np.size(given)):
            entries[f"{name}[{entry}]" if np.ndim(given) else name] = (name, entry)
    if label in known and label not in entries:
        raise GemspyError(
            f"A tornado varies single numbers, and {label!r} is a vector. Name an entry, such as "
            f"'{label}[0]'."
        )
    if label not in entries:
        raise unknown("parameter", label, entries, "ranges")
    name, entry = entries[label]
    if not is_shared(name, scenarios):
        raise GemspyError(
            f"The scenarios differ in {name!r}, so one value for both would undo that. "
            "Give ranges= without it, or make the difference a parameter of its own."
        )
    value = np.array(known[name])
    value.flat[entry] = end
    # Indexing with () makes a 0-d array a number, and leaves any other as it is.
    return {name: value[()]}


def _check_ranges(ranges: Ranges) -> None:
    """Check that there are ranges, and that each is a pair of numbers."""
    if not isinstance(ranges, Mapping) or not ranges:
        raise GemspyError("A tornado needs ranges={parameter: (low, high)}, or parameter draws.")
    for name, ends in ranges.items():
        if as_numbers(f"The range of {name!r}", ends).shape != (2,) or np.isnan(ends).any():
            raise GemspyError(f"The range of {name!r} must be (low, high); got {ends!r:.60}.")


def tornado_tables(
    analysis: Analysis, weights: Array, ranges: Ranges | None, rivals: Mapping[Label, str]
) -> dict[Label, pd.DataFrame]:
    """The table of `ComparedOutcomes.tornado` for each subgroup.

    `rivals` names the scenario that each subgroup sets against the first. `weights` has one row,
    which turns the outcomes into net benefit.
    """
    scenarios = [analysis.first, *(analysis.scenarios[name] for name in rivals.values())]
    if ranges is None:
        ranges = ranges_of_draws(scenarios)
    _check_ranges(ranges)
    # All the names are checked before the first model is run.
    changes = {
        label: [_changed_parameter(label, end, scenarios) for end in ends]
        for label, ends in ranges.items()
    }
    others = list(analysis.scenarios)[1:]

    def incremental_benefit(change: Mapping[str, Value]) -> dict[Label, tuple[float, float]]:
        """Each subgroup's estimate and standard error, with some parameters changed."""
        means = analysis.with_parameters(change).means()
        results = {}
        for group, rival in rivals.items():
            gain = means[group].estimates(weights, paired=True)
            row = others.index(rival)
            results[group] = (gain.estimate[row, 0], gain.se[row, 0])
        return results

    at_ends = {label: list(map(incremental_benefit, pair)) for label, pair in changes.items()}
    tables = {}
    for group, (base, _) in incremental_benefit({}).items():
        rows = [[*ranges[name], *low[group], *high[group]] for name, (low, high) in at_ends.items()]
        index = pd.Index(list(at_ends), name="parameter")
        table = pd.DataFrame(rows, index=index, columns=_COLUMNS)
        widths = (table["at_high"] - table["at_low"]).abs().to_numpy()
        tables[group] = table.iloc[np.argsort(-widths, kind="stable")].assign(base=base)
    return tables
