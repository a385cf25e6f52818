"""A fitted model against its data."""

from typing import Any

import numpy as np

from gemspy._analysis.fitting.result import Fit
from gemspy._core.estimates import SAMPLING
from gemspy._plots import style

CLOCK_TITLES = {"reset": "Time in state", "forward": "Time", "age": "Age"}


def plot_fit(fit: Fit, ax: Any) -> Any:
    """A panel for each transition."""
    axes = style.panel_axes(ax, len(fit._moves), share=False)
    for number, (one, move) in enumerate(zip(axes, fit._moves, strict=True)):
        spells = move.sample.spells
        even = np.linspace(spells.since.min(), spells.until.max(), 150)
        grid = np.union1d(
            even, np.quantile(spells.until[move.sample.ended], np.linspace(0, 1, 100))
        )
        seen = spells.nelson_aalen(move.move[1], grid, SAMPLING)
        one.fill_between(grid, seen.lower, seen.upper, step="post", color="#dddddd", linewidth=0)
        lines = one.step(grid, seen.estimate, where="post", color=style.INK, linewidth=1)
        lines += one.plot(grid, fit._fitted_hazard(number, grid), color=style.colour(4, 5))
        style.tidy(one, CLOCK_TITLES[move.clock], "Cumulative hazard", move.sample.name)
        style.legend(one, lines, ["Nelson–Aalen", move.sample.family.replace("_", " ")])
        one.set_ylim(bottom=0)
    style.footnote(axes, f"Bands are the {SAMPLING}")
    return axes
