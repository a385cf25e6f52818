"""The table of numbers at risk under a plot."""

from collections.abc import Mapping

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError
from gemspy._plots import style
from gemspy._results.curves import Curves

#: With more rows than this, the states are added up.
_MOST_ROWS = 8
#: The height of a row, in points.
_ROW = 12.0


def need_numbers_at_risk(curves: Curves) -> None:
    """Refuse curves that have none."""
    if curves.axis.at_risk is None:
        raise GemspyError(
            "at_risk=True is for curves that were estimated from observed people in this session; "
            "simulated, solved and pickled curves have no numbers at risk. Leave it out."
        )


def write_numbers_at_risk(axes: Array, groups: Mapping[str, Curves]) -> float:
    """Write a row for each group and state under the lowest axes. Return their height in points."""
    lowest = [ax for ax in axes if (spec := ax.get_subplotspec()) is None or spec.is_last_row()]
    times, height = next(iter(groups.values())).times, 0.0
    for ax in lowest or axes[-1:]:
        ticks = ax.get_xticks()
        ticks = ticks[(ticks >= times[0] * (1 - 1e-9)) & (ticks <= times[-1] * (1 + 1e-9))]
        ticks = ticks if len(ticks) else times[:1]
        # The numbers stand under the ticks, which must therefore stay where they are.
        ax.set_xticks(ticks)
        rows = _rows(groups, ticks)
        look = {"textcoords": "offset points", "va": "top", "fontsize": "small", "color": style.INK}
        edge, under = ("axes fraction", ax.xaxis.label), ("data", ax.xaxis.label)
        ax.annotate("Number at risk", (0, 0), (0, -4), edge, fontweight="bold", **look)
        indent = 8 + 2.8 * max((len(f"{row[0]:,}") for row in rows.values()), default=0)
        for row, (name, numbers) in enumerate(rows.items(), 1):
            down = -4 - _ROW * row
            if ax is (lowest or axes[-1:])[0]:
                ax.annotate(style.literal(name), (0, 0), (-indent, down), edge, ha="right", **look)
            for tick, number in zip(ticks, numbers, strict=True):
                ax.annotate(f"{number:,}", (tick, 0), (0, down), under, ha="center", **look)
        height = 4 + _ROW * (len(rows) + 1)
    return height


def _rows(groups: Mapping[str, Curves], times: Array) -> dict[str, Array]:
    each = {level: c.axis.at_risk(times) for level, c in groups.items() if c.axis.at_risk}
    count = sum(map(len, each.values()))
    if count > _MOST_ROWS or count == len(each) > 1:
        return {level or "all": np.sum(list(own.values()), axis=0) for level, own in each.items()}
    return {
        ", ".join(filter(None, (state, level))): own[state]
        for state in next(iter(each.values()))
        for level, own in each.items()
    }
