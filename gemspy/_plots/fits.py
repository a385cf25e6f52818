"""A fitted model against its data."""

from collections.abc import Sequence
from dataclasses import dataclass

from gemspy._basics.arrays import Array
from gemspy._plots import style
from gemspy._results.estimates import SAMPLING, Estimates

_CLOCK_TITLES = {"reset": "Time in state", "forward": "Time", "age": "Age"}


@dataclass(frozen=True)
class FitPanel:
    """One transition's cumulative hazard, as seen and as fitted."""

    name: str
    family: str
    clock: str
    times: Array
    seen: Estimates
    fitted: Array


def plot_fit(panels: Sequence[FitPanel], ax: style.GivenAxes) -> Array:
    """A panel for each transition."""
    axes = style.panel_axes(ax, len(panels), share=False)
    for one, panel in zip(axes, panels, strict=True):
        grid, seen = panel.times, panel.seen
        one.fill_between(grid, seen.lower, seen.upper, step="post", color="#dddddd", linewidth=0)
        lines = one.step(grid, seen.estimate, where="post", color=style.INK, linewidth=1)
        lines += one.plot(grid, panel.fitted, color=style.colour(4, 5))
        style.tidy(one, _CLOCK_TITLES[panel.clock], "Cumulative hazard", panel.name)
        style.legend(one, lines, ["Nelson–Aalen", panel.family.replace("_", " ")])
        one.set_ylim(bottom=0)
    style.footnote(axes, f"Bands are the {SAMPLING}")
    return axes
