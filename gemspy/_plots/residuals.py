"""The plot of scaled Schoenfeld residuals, which shows whether a hazard ratio changes with time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Array, Times
from gemspy._plots import style
from gemspy._plots.fits import CLOCK_TITLES
from gemspy._results.estimates import Z

#: Events are averaged in at most so many groups, each of at least so many events.
_MAX_GROUPS = 8
_MIN_EVENTS = 15
_MAX_POINTS = 1000


class ResidualPanel(NamedTuple):
    """The scaled residuals of one coefficient, with the time and the weight of each event."""

    transition: str
    term: str
    clock: str
    times: Times
    residuals: Array
    weights: Array
    coefficient: float


def plot_residuals(panels: Sequence[ResidualPanel], unit: str | None, ax: style.GivenAxes) -> Array:
    """Draw a panel for each coefficient: its residuals, their means by time, and its estimate."""
    axes = style.panel_axes(ax, len(panels), share=False)
    for own_ax, panel in zip(axes, panels, strict=True):
        order = np.argsort(panel.times)
        shown = order[:: len(order) // _MAX_POINTS + 1]
        own_ax.plot(panel.times[shown], panel.residuals[shown], ".", color=style.BAND, markersize=3)
        own_ax.axhline(panel.coefficient, color=style.INK, linewidth=0.8, linestyle="--")
        n_groups = int(np.clip(len(order) // _MIN_EVENTS, 1, _MAX_GROUPS))
        for events in np.array_split(order, n_groups):
            shares = panel.weights[events] / panel.weights[events].sum()
            mean = shares @ panel.residuals[events]
            se = np.linalg.norm(shares * (panel.residuals[events] - mean))
            time = np.median(panel.times[events])
            own_ax.errorbar(time, mean, Z * se, fmt="o", color=style.FITTED, markersize=4)
        x_label = style.time_label(CLOCK_TITLES[panel.clock], unit)
        style.label_axes(own_ax, x_label, "Log hazard ratio", f"{panel.transition}\n{panel.term}")
    style.footnote(
        axes, "Scaled Schoenfeld residuals, with means by time and 95% intervals. Dashed: the fit."
    )
    return axes
