"""The table of numbers at risk under a plot of curves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from gemspy._basics.arrays import Array, Times
from gemspy._basics.checks import GemspyError
from gemspy._plots import style
from gemspy._results.curves import Curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: With more rows than this, the states are added up.
_MOST_ROWS = 8
#: In points: the height of a row, the gap above the table, and half the width of a digit.
_ROW_HEIGHT = 12.0
_TOP_GAP = 4
_HALF_DIGIT = 2.8


def require_numbers_at_risk(curves: Curves) -> None:
    """Raise an error if these curves have no numbers at risk."""
    if curves.axis.at_risk is None:
        raise GemspyError(
            "at_risk=True is for curves that were estimated from observed people in this session; "
            "simulated, solved and pickled curves have no numbers at risk. Leave it out."
        )


def write_numbers_at_risk(axes: Array, groups: Mapping[str, Curves]) -> float:
    """Write a row for each group and state under the lowest axes. Return their height in points."""
    lowest = [ax for ax in axes if _in_last_row(ax)] or [axes[-1]]
    times = next(iter(groups.values())).times
    for ax in lowest:
        ticks = _fix_ticks(ax, times)
        rows = _numbers_by_row(groups, ticks)
        _write_table(ax, ticks, rows, name_rows=ax is lowest[0])
    return _TOP_GAP + _ROW_HEIGHT * (len(rows) + 1)


def _in_last_row(ax: Axes) -> bool:
    """Whether no other panel of its grid lies under these axes."""
    spec = ax.get_subplotspec()
    return spec is None or spec.is_last_row()


def _fix_ticks(ax: Axes, times: Times) -> Times:
    """Keep only the ticks within the times, and fix them, as the numbers stand under them."""
    ticks = ax.get_xticks()
    ticks = ticks[(ticks >= times[0] * (1 - 1e-9)) & (ticks <= times[-1] * (1 + 1e-9))]
    if not len(ticks):
        ticks = times[:1]
    ax.set_xticks(ticks)
    return ticks


def _numbers_by_row(groups: Mapping[str, Curves], times: Times) -> dict[str, Array]:
    """From each row's name to its numbers at risk: by state and group, or by group alone."""
    by_group = {
        group: curves.axis.at_risk(times) for group, curves in groups.items() if curves.axis.at_risk
    }
    count = sum(len(by_state) for by_state in by_group.values())
    one_state_each = count == len(by_group) > 1
    if count > _MOST_ROWS or one_state_each:
        return {
            group or "all": np.sum(list(by_state.values()), axis=0)
            for group, by_state in by_group.items()
        }
    rows = {}
    for state in next(iter(by_group.values())):
        for group, by_state in by_group.items():
            rows[", ".join(filter(None, (state, group)))] = by_state[state]
    return rows


def _write_table(ax: Axes, ticks: Times, rows: Mapping[str, Array], *, name_rows: bool) -> None:
    """Write the rows under the label of the x axis, with their names to the left if wanted."""

    def write(text: str, x: float, x_units: str, offset: tuple[float, float], **font: str) -> None:
        artist = ax.annotate(
            text,
            xy=(x, 0),
            xytext=offset,
            xycoords=(x_units, ax.xaxis.label),
            textcoords="offset points",
            va="top",
            fontsize="small",
            color=style.INK,
        )
        artist.update(font)

    write("Number at risk", 0, "axes fraction", (0, -_TOP_GAP), fontweight="bold")
    # The names must clear the first numbers, which are centred on the left edge.
    digits = max((len(f"{numbers[0]:,}") for numbers in rows.values()), default=0)
    indent = 8 + _HALF_DIGIT * digits
    for row, (name, numbers) in enumerate(rows.items(), 1):
        down = -_TOP_GAP - _ROW_HEIGHT * row
        if name_rows:
            write(style.escape_mathtext(name), 0, "axes fraction", (-indent, down), ha="right")
        for tick, number in zip(ticks, numbers, strict=True):
            write(f"{number:,}", tick, "data", (0, down), ha="center")
