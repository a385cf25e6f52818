"""Net benefit with one parameter at a time at each end of its range."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Value
from gemspy._basics.checks import GemspyError, as_numbers, unknown
from gemspy._basics.inputs import Label
from gemspy._economics.analysis import Analysis, Scenario

Ranges: TypeAlias = Mapping[str, tuple[float, float]]
_COLUMNS = ["low", "high", "at_low", "se_low", "at_high", "se_high"]


def ranges_of_draws(scenarios: Sequence[Scenario]) -> Ranges:
    """The 2.5% and 97.5% points of each drawn number; the first scenario's, if several have it."""
    drawn = {k: v for one in reversed(scenarios) for k, v in one.drawn.items() if v.ndim == 1}
    ends = {name: np.quantile(values, [0.025, 0.975]) for name, values in drawn.items()}
    return {name: (float(low), float(high)) for name, (low, high) in ends.items()}


def is_shared(name: str, scenarios: Sequence[Scenario]) -> bool:
    """Whether the scenarios that have a parameter give it the same value."""
    first, *rest = (s.outline.parameters[name] for s in scenarios if name in s.outline.parameters)
    return all(np.array_equal(first, value) for value in rest)


def _change(label: str, end: float, scenarios: Sequence[Scenario]) -> dict[str, Value]:
    """A parameter with a number, or with one entry such as ``beta[1]``, at an end of its range."""
    known = {k: v for one in scenarios for k, v in one.outline.parameters.items()}
    entries = {
        f"{name}[{k}]" if np.ndim(value) else name: (name, k)
        for name, value in known.items()
        for k in range(np.size(value))
    }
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
    return {name: value[()]}


def _check(ranges: Ranges) -> None:
    if not isinstance(ranges, Mapping) or not ranges:
        raise GemspyError("A tornado needs ranges={parameter: (low, high)}, or parameter draws.")
    for name, ends in ranges.items():
        if as_numbers(f"The range of {name!r}", ends).shape != (2,) or np.isnan(ends).any():
            raise GemspyError(f"The range of {name!r} must be (low, high); got {ends!r:.60}.")


def tornadoes(
    analysis: Analysis, weights: Array, ranges: Ranges | None, against: Mapping[Label, str]
) -> dict[Label, pd.DataFrame]:
    """For each group, the table of `ComparedOutcomes.tornado` for its scenario in `against`."""
    scenarios = [analysis.first, *(analysis.scenarios[name] for name in against.values())]
    ranges = ranges_of_draws(scenarios) if ranges is None else ranges
    _check(ranges)
    changes = {k: [_change(k, end, scenarios) for end in pair] for k, pair in ranges.items()}
    others = list(analysis.scenarios)[1:]

    def benefit(change: Mapping[str, Value]) -> dict[Label, list[float]]:
        means, rows = analysis.again(change).means(), {}
        for key, name in against.items():
            gain, at = means[key].estimates(weights, True), (others.index(name), 0)
            rows[key] = [gain.estimate[at], gain.se[at]]
        return rows

    ends = {name: list(map(benefit, pair)) for name, pair in changes.items()}
    tables = {}
    for key, (base, _) in benefit({}).items():
        rows = [[*ranges[name], *low[key], *high[key]] for name, (low, high) in ends.items()]
        table = pd.DataFrame(rows, pd.Index(list(ends), name="parameter"), _COLUMNS)
        widths = (table["at_high"] - table["at_low"]).abs().to_numpy()
        tables[key] = table.iloc[np.argsort(-widths, kind="stable")].assign(base=base)
    return tables
